"""`scldpc merge`: join results files."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    files: Annotated[list[Path], typer.Argument(help="Results files.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A results file to make or add to.")] = None,
) -> None:
    """Add up results files, counting no frame twice, and print their table."""
    from sionna_scldpc.results.curves import load_results, merge_results

    typer.echo(load_results(*files) if output is None else merge_results(*files, output=output))
