"""`scldpc bench`: speed and memory, as ratios taken in one run."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Option


def command(
    parts: Annotated[
        list[str] | None,
        typer.Argument(help="Any of kernels, graphs, simulation, streams, keras, links, xla and gpu; by default all."),
    ] = None,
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
    from sionna_scldpc.bench import xla
    from sionna_scldpc.bench.report import PARTS, Bench

    bench = Bench(typer.echo, yardstick, quick)
    known = {part: getattr(bench, part) for part in PARTS}
    known["xla"] = partial(xla.report, typer.echo, k, frames, quick=quick)
    chosen = [one_of("part", part, known) for part in parts or known]
    if (k or frames) and "xla" not in chosen:
        raise ValueError("-k and --frames choose the cases of the part xla: add that part, or leave them out")
    for part, measure in known.items():
        if part in chosen:
            measure()
