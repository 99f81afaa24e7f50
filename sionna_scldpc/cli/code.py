"""`scldpc code`: build, convert and describe codes."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

import sionna_scldpc as sc
from sionna_scldpc._files import check_output
from sionna_scldpc.cli._codes import CODE_HELP, ENSEMBLE_HELP, resolve_code, resolve_ensemble

app = typer.Typer(help="Build, convert and describe codes.", no_args_is_help=True)

Source = Annotated[str, typer.Argument(metavar="CODE", help=CODE_HELP)]
Output = Annotated[
    Path, typer.Argument(help="The file to write: .json (keeps everything), .alist, .qc, .txt, .csv, .npy, .npz, .mat.")
]
Format = Annotated[str | None, typer.Option(help="What a .txt, .csv, .npy or .mat output holds: binary or exponents.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite a file of another kind.")]


@app.command()
def build(
    ensemble: Annotated[str, typer.Argument(help=ENSEMBLE_HELP)],
    output: Output,
    z: Annotated[int, typer.Option("--z", help="The lifting size.")],
    length: Annotated[int, typer.Option(help="Positions in the chain.")],
    seed: Annotated[int, typer.Option(help="Chooses among the liftings.")] = 0,
    girth: Annotated[int | None, typer.Option(help="The least acceptable girth.")] = None,
    kind: Annotated[str, typer.Option(help="What each edge becomes: circulant or permutation.")] = "circulant",
    tail_biting: Annotated[bool, typer.Option("--tail-biting", help="Join the ends into a ring.")] = False,
    termination: Annotated[str, typer.Option(help="The checks after the last position: full or reduced.")] = "full",
    optimize: Annotated[bool, typer.Option("--optimize", help="Spend ten seconds on a lower floor.")] = False,
    format: Format = None,
    force: Force = False,
) -> None:
    """Lift an ensemble and save the code."""
    check_output(output, "code", force=force)
    code = resolve_ensemble(ensemble).lift(
        z=z,
        length=length,
        seed=seed,
        girth=girth,
        kind=kind,
        tail_biting=tail_biting,
        termination=termination,
        optimize=optimize,
    )
    _save(code, output, format)


@app.command()
def convert(source: Source, output: Output, format: Format = None, force: Force = False) -> None:
    """Save a code in another format."""
    check_output(output, "code", force=force)
    _save(resolve_code(source), output, format)


@app.command()
def describe(
    source: Source,
    picture: Annotated[Path | None, typer.Option(help="Draw the matrix into this PNG, PDF or SVG file.")] = None,
    window: Annotated[int | None, typer.Option(help="Mark a window of this many positions in the picture.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    search: Annotated[bool, typer.Option(help="Look for short cycles, trapping sets and light codewords.")] = True,
    force: Force = False,
) -> None:
    """Print a code's size, rate, degrees, girth, structure and weak spots."""
    if window is not None and picture is None:
        raise ValueError(f"--window {window} marks a window in the picture: add --picture FILE")
    if picture is not None:
        check_output(picture, "picture", force=force)
    code = resolve_code(source)
    facts = _facts(code)
    if search:
        from sionna_scldpc.analysis.weaknesses import weaknesses

        facts |= weaknesses(code, as_text=not as_json)
    if picture is not None:
        from sionna_scldpc.plots.matrix import plot_matrix

        plot_matrix(code, window=window, path=picture)
    if as_json:
        typer.echo(json.dumps(facts))
        return
    for name, value in facts.items():
        if isinstance(value, dict):
            pattern = "{1} of degree {0}" if name.endswith("degrees") else "{0} {1}"
            value = ", ".join(pattern.format(*item) for item in value.items())
        elif isinstance(value, bool):
            value = "yes" if value else "no"
        elif isinstance(value, float):
            value = f"{value:.4f}"
        typer.echo(f"{name.replace('_', ' '):<17}{'none' if value is None else value}")


def _facts(code: sc.Code) -> dict[str, Any]:
    import numpy as np

    from sionna_scldpc.codes.files.native import chain_sizes

    def degrees(axis: int) -> dict[int, int]:
        values, counts = np.unique(code.pcm.getnnz(axis=axis), return_counts=True)
        return dict(zip(values.tolist(), counts.tolist(), strict=True))

    return {
        "n": code.n,
        "m": code.m,
        "k": code.k,
        "rate": code.coderate,
        "sent": code.num_sent,
        "punctured": len(code.punctured),
        "known": len(code.known),
        "ones": code.pcm.nnz,
        "variable_degrees": degrees(0),
        "check_degrees": degrees(1),
        "girth": None if math.isinf(code.girth) else code.girth,
        "z": code.z,
        "blocks": None if code.z == 1 else "not circulant" if code.circulants is None else "circulant",
        "chain": None if (code.ring or code.chain).is_block else chain_sizes(code),
        "tail_biting": code.ring is not None,
        "fingerprint": code.fingerprint,
    }


def _save(code: sc.Code, output: Path, format: str | None) -> None:

    sc.save_code(code, output, format=format)
    typer.echo(f"Wrote {output}: n = {code.n}, m = {code.m}, z = {code.z}")
