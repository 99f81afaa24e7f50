"""`scldpc merge`: join results files."""

from pathlib import Path
from typing import Annotated

import typer

import sionna_scldpc as sc


def command(
    files: Annotated[list[Path], typer.Argument(help="Results files.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A results file to make or add to.")] = None,
) -> None:
    """Add up results files, counting no frame twice, and print their table."""
    typer.echo(sc.load_results(*files) if output is None else sc.merge_results(*files, output=output))
