"""Showing a run while it goes: live in a terminal or notebook, as lines in a log, or through a user's function."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from typing import Any

from sionna_scldpc._arguments import flag

Progress = bool | Callable[[Any], object] | None

_REFRESH_SECONDS = 0.25
_NOTEBOOK_SECONDS = 1.0
_LOG_SECONDS = 30.0
_BAR = 20


class Display:
    """By default it shows nothing.

    Args:
        interval: The seconds after which something new is `due`.
        draw: Replaces what is shown by a status and the results. Without it, a status is written as a line.
        write: Adds a line that stays.
    """

    def __init__(
        self,
        interval: float = float("inf"),
        draw: Callable[[str, Any], object] | None = None,
        write: Callable[[str], object] | None = None,
    ) -> None:
        self._interval = interval
        self._draw = draw
        self._write = write
        self._opened = self._shown = time.monotonic()

    @property
    def due(self) -> bool:
        """Whether it is time to show something new. A fast loop asks this before it calls `show`."""
        return time.monotonic() >= self._shown + self._interval

    def show(self, status: str, results: Any = None, *, share: float | None = None, milestone: bool = False) -> None:
        """Replace what is shown.

        Args:
            status: One line. A log gets it if it is `due`, or a `milestone`.
            results: What there is so far. It is printed above the status, or handed to the user's function.
            share: How much of the run is done, from 0 to 1, for a bar.
        """
        if self._draw:
            if share is not None:
                elapsed = timedelta(seconds=round(time.monotonic() - self._opened))
                status = f"[{'#' * round(_BAR * min(share, 1)):.<{_BAR}}] {elapsed} {status}"
            self._draw(status, results)
            self._shown = time.monotonic()
        elif milestone or self.due:
            self.say(status)

    def say(self, text: str) -> None:
        """Write a line that stays."""
        if self._write:
            self._write(text)
            self._shown = time.monotonic()


def _text(status: str, results: Any) -> str:
    return status if results is None else f"{results}\n{status}"


@contextmanager
def open_display(progress: Progress) -> Iterator[Display]:
    """By default a live display where there can be one. True also writes to a log, and False shows nothing.

    A live display is removed at the end.
    """
    if callable(progress):
        yield Display(_REFRESH_SECONDS, lambda _, results: progress(results))
    elif progress is not None and not flag("progress", progress):
        yield Display()
    elif _in_notebook():
        from IPython.display import Pretty, display

        handle = display(Pretty(""), display_id=True)
        try:
            yield Display(_NOTEBOOK_SECONDS, lambda *shown: handle.update(Pretty(_text(*shown))), print)
        finally:
            handle.update(Pretty(""))
    elif sys.stderr is not None and sys.stderr.isatty():
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        # Left to itself, `Live` would send what a user's link prints to the standard error stream.
        redirect = sys.stdout is not None and sys.stdout.isatty()
        with Live(console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=redirect) as live:

            def draw(status: str, results: Any) -> None:
                visible = "\n".join(_text(status, results).splitlines()[1 - live.console.height :])
                live.update(Text(visible, no_wrap=True, overflow="crop"), refresh=True)

            yield Display(_REFRESH_SECONDS, draw, lambda text: live.console.print(Text(text)))
    else:
        yield Display(_LOG_SECONDS, write=partial(print, file=sys.stderr, flush=True)) if progress else Display()


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")
