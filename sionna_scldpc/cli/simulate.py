"""`scldpc simulate`: error-rate curves."""

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from sionna_scldpc.cli._algorithms import ALGORITHM_HELP, resolve_algorithms
from sionna_scldpc.cli._codes import CodeOption, resolve_code
from sionna_scldpc.cli._points import parse_points
from sionna_scldpc.cli._warnings import plain_warnings

_INTERRUPTED = 130


def _points_option(name: str, text: str) -> Any:
    return Option(name, metavar="POINTS", help=text, rich_help_panel="Channel")


def _limit_option(text: str) -> Any:
    return Option(metavar="N", help=text, rich_help_panel="When a point ends")


def command(
    algorithm: Annotated[list[str], Option("--algorithm", "-a", help=f"{ALGORITHM_HELP} Repeat it to compare.")],
    code: CodeOption = "reference",
    ebno: Annotated[list[str] | None, _points_option("--ebno", "Eb/N0 in dB: 2.0,2.2 or START:STOP:STEP.")] = None,
    esno: Annotated[list[str] | None, _points_option("--esno", "Es/N0 in dB instead.")] = None,
    probability: Annotated[list[str] | None, _points_option("--probability", "Of an erasure or a crossover.")] = None,
    channel: Annotated[str, Option(help="awgn, rayleigh, bsc or bec.", rich_help_panel="Channel")] = "awgn",
    codewords: Annotated[str, Option(help="random or zero.", rich_help_panel="Channel")] = "random",
    rate: Annotated[float | None, Option(help="Define Eb/N0 at this rate.", rich_help_panel="Channel")] = None,
    detached: Annotated[bool, Option("--detached", help="Decode only the first window.")] = False,
    max_errors: Annotated[int, _limit_option("Frame errors; 0 for no limit.")] = 100,
    min_frames: Annotated[float, _limit_option("Frames to simulate whatever the errors.")] = 0,
    max_frames: Annotated[float | None, _limit_option("Frames: 1e5, or with --max-seconds no limit.")] = None,
    max_seconds: Annotated[float | None, _limit_option("Seconds on each point.")] = None,
    seed: Annotated[int, Option(help="Chooses the noise. Counts of different seeds add up.")] = 0,
    output: Annotated[Path | None, Option("--output", "-o", help="A results CSV to make or resume.")] = None,
    plot: Annotated[Path | None, Option(help="Save the curves as PNG, PDF or SVG.")] = None,
    threads: Annotated[int | None, Option(help="Local threads; by default one a core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    quiet: Annotated[bool, Option("--quiet", "-q", help="Show no progress.")] = False,
) -> None:
    """Measure error rates of several algorithms on the same noise. Ctrl-C keeps what was counted."""
    from sionna_scldpc.simulation import simulate

    axes = {"ebno_db": ("--ebno", ebno), "esno_db": ("--esno", esno), "probability": ("--probability", probability)}
    points: dict[str, Any] = {unit: parse_points(flag, texts) for unit, (flag, texts) in axes.items() if texts}
    if len(points) != 1:
        raise ValueError("give the points with one of --ebno, --esno and --probability, as in --ebno 2.0:2.6:0.2")
    for flag, count in (("--min-frames", min_frames), ("--max-frames", max_frames)):
        if count is not None and not float(count).is_integer() and (flag, count) != ("--max-frames", math.inf):
            raise ValueError(f"{flag} {count} is not a whole number: use one such as 5000 or 1e6")
    if plot is not None:
        from sionna_scldpc.plots._style import picture_format

        picture_format(plot)
    algorithms, resolved = resolve_algorithms(algorithm), resolve_code(code)
    with plain_warnings(), _termination_as_interrupt(), ExitStack() as stack:
        results = simulate(
            resolved,
            algorithms,
            **points,
            channel=channel,
            codewords=codewords,
            detached=detached,
            rate=rate,
            max_errors=max_errors or None,
            min_frames=int(min_frames),
            max_frames=max_frames,
            max_seconds=max_seconds,
            seed=seed,
            path=output,
            threads=threads,
            client=None if scheduler is None else stack.enter_context(_connect(scheduler)),
            progress=not quiet,
        )
    typer.echo(results)
    if plot is not None and results:
        results.plot(path=plot)
    if results.interrupted:
        raise typer.Exit(_INTERRUPTED)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: install sionna-scldpc[cluster]") from None
    return Client(address, set_as_default=False)


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """A batch system ends a job with SIGTERM, which should keep the counts as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
