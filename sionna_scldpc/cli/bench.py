"""`scldpc bench`: speed and memory, as ratios taken in one run."""

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

# Each part is a function of that name, in this module of `bench`.
_PARTS = {"kernels": "kernels", "graphs": "kernels", "simulation": "simulation", "streams": "simulation"}
_PARTS |= {"keras": "layers", "links": "layers", "xla": "xla", "gpu": "gpu"}


def command(
    parts: Annotated[list[str] | None, typer.Argument(help=f"Any of {', '.join(_PARTS)}; by default all.")] = None,
    yardstick: Annotated[
        Path | None,
        Option(exists=True, dir_okay=False, help="A Python program to run and compare with, which prints 'N ns …'."),
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Shorter runs, with noisier figures.")] = False,
    k: Annotated[list[int] | None, Option("-k", min=12, help="For xla: information bits a frame. Repeatable.")] = None,
    frames: Annotated[list[int] | None, Option(min=1, help="For xla: frames a batch. Repeatable.")] = None,
) -> None:
    """Measure decoding speed beside Sionna's XLA decoder. Run it on an idle machine."""
    from sionna_scldpc._arguments import one_of
    from sionna_scldpc.bench.report import Bench

    chosen = [one_of("part", part, _PARTS) for part in parts or _PARTS]
    if (k or frames) and "xla" not in chosen:
        raise ValueError("-k and --frames choose the cases of the part xla: add that part, or leave them out")
    bench = Bench(typer.echo, quick, yardstick, k, frames)
    for part in chosen:
        try:
            getattr(import_module(f"sionna_scldpc.bench.{_PARTS[part]}"), part)(bench)
        except ImportError as error:
            typer.echo(f"The part {part} is not measured: {error}")
