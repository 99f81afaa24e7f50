"""`scldpc export`: tables and test vectors for hardware."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import sionna_scldpc as sc
from sionna_scldpc._files import check_output
from sionna_scldpc.cli._algorithms import resolve_algorithm
from sionna_scldpc.cli._codes import CodeOption, resolve_code


def command(
    algorithm: Annotated[
        str, typer.Argument(help="A fixed-point window decoder: a file, or nwd-paper:rule=fixed-point.")
    ],
    output: Annotated[Path, Option("--output", "-o", help="The folder to write to.")],
    code: CodeOption = "reference",
    ebno: Annotated[float, Option(help="Eb/N0 of the test vectors in dB.")] = 2.0,
    frames: Annotated[int, Option(help="How many test vectors.")] = 4,
    seed: Annotated[int, Option(help="Chooses the codewords and the noise.")] = 0,
    force: Annotated[bool, Option("--force", help="Overwrite files of another kind in the folder.")] = False,
) -> None:
    """Write a fixed-point decoder's weights, schedule and test vectors as plain text."""
    from sionna_scldpc.hardware.export import export_files

    window: Any = resolve_algorithm(algorithm)
    resolved = resolve_code(code)
    for path, kind in export_files(resolved, window, output).items():
        check_output(path, kind, force=force)
    paths = sc.export_fixed_point(resolved, window, output, ebno_db=ebno, frames=frames, seed=seed)
    typer.echo(f"Wrote {', '.join(path.name for path in paths)} to {output}")
