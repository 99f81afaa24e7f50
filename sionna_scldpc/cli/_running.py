"""What the commands that run for long share: their points, their cluster, their ending and their picture."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from sionna_scldpc._files import check_output

INTERRUPTED = 130
_MAX_POINTS = 10_000


def parse_points(flag: str, texts: list[str]) -> list[float]:
    """The numbers in the values of option `flag`: lists such as 2.0,2.2, and ranges START:STOP:STEP."""
    points = []
    for part in ",".join(texts).replace(",", " ").split():
        try:
            numbers = [float(number) for number in part.split(":")]
        except ValueError:
            numbers = []
        if len(numbers) == 3 and numbers[2] and 1 - 1e-9 <= (numbers[1] - numbers[0]) / numbers[2] < _MAX_POINTS:
            start, stop, step = numbers
            numbers = [start + index * step for index in range(int((stop - start) / step + 1e-9) + 1)]
        elif len(numbers) != 1:
            raise ValueError(f"{flag} {part} is not a number or a range: write 2.0,2.2 or START:STOP:STEP, as 1:3:0.25")
        points += numbers
    return points


@contextmanager
def long_run(scheduler: str | None = None) -> Iterator[Any]:
    """Yield a client of this Dask scheduler, or None. SIGTERM, with which a batch system ends a job, acts as Ctrl-C."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, previous)
        yield None if scheduler is None else stack.enter_context(_connect(scheduler))


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: install sionna-scldpc[cluster]") from None
    return Client(address, set_as_default=False)


def check_plot(plot: Path, output: Path | None, force: bool) -> None:
    """Refuse a `--plot` that could not be saved after the run."""
    from sionna_scldpc.plots._style import picture_format

    if output is not None and output.resolve() == plot.resolve():
        raise ValueError(f"--plot and --output both name {plot}: give the picture its own file")
    picture_format(plot)
    check_output(plot, "picture", force=force)
