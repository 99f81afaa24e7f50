"""Showing a run while it goes, and stopping it cleanly."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sionna_scldpc.results.curves import Results

_REFRESH_SECONDS = 0.25
_LOG_SECONDS = 60.0

Show = Callable[[Results, str], object]


class Display:
    """Passes the results so far and a status line to `show`, at most once in `interval` seconds."""

    def __init__(self, show: Show | None = None, interval: float = _REFRESH_SECONDS) -> None:
        self._show, self._interval, self._due = show, interval, time.monotonic() + interval

    def update(self, state: Callable[[], tuple[Results, str]], *, now: bool = False) -> None:
        if self._show and (now or time.monotonic() >= self._due):
            self._show(*state())
            self._due = time.monotonic() + self._interval


@contextmanager
def open_display(progress: bool | Callable[[Results], object] | None) -> Iterator[Display]:
    """A live table in a terminal or notebook, lines in a log, or calls of a function. The table goes at the end."""
    if callable(progress):
        yield Display(lambda results, _: progress(results))
    elif progress is False:
        yield Display()
    elif _in_notebook():
        from IPython.display import Pretty, display

        handle = display(Pretty(""), display_id=True)
        try:
            yield Display(lambda results, status: handle.update(Pretty(f"{results}\n{status}")), 1.0)
        finally:
            handle.update(Pretty(""))
    elif sys.stderr is not None and sys.stderr.isatty():
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        with Live(console=Console(stderr=True), auto_refresh=False, transient=True) as live:

            def show(results: Results, status: str) -> None:
                lines = [*str(results).splitlines(), status][1 - live.console.height :]
                live.update(Text("\n".join(lines), no_wrap=True, overflow="crop"), refresh=True)

            yield Display(show)
    else:
        yield Display(
            (lambda _, status: print(status, file=sys.stderr, flush=True)) if progress else None, _LOG_SECONDS
        )


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Let the first Ctrl-C set an event instead of raising between two steps of the bookkeeping. A second raises."""
    interrupted = threading.Event()

    def handle(*_: Any) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        interrupted.set()

    signals = [signal.SIGINT, signal.SIGTERM] if threading.current_thread() is threading.main_thread() else []
    signals = [number for number in signals if signal.getsignal(number) is signal.default_int_handler]
    for number in signals:
        signal.signal(number, handle)
    try:
        yield interrupted
    finally:
        for number in signals:
            signal.signal(number, signal.default_int_handler)
