"""A window decoder that switches to a second weight set after an error."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from sionna_scldpc._arguments import instance_of, one_of
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.outline import DETECTORS, Outline, Sweep
from sionna_scldpc.algorithms.tables import Tables
from sionna_scldpc.algorithms.window import Window

if TYPE_CHECKING:
    from sionna_scldpc.codes.code import Code


@dataclass(frozen=True, eq=False)
class Adaptive(Algorithm):
    """The adaptive decoder of Yun et al.: a stage that follows a detected block error uses the breakwater tables.

    Attributes:
        window: The decoder of every other stage. It may have a fixed scale or tables of its own.
        breakwater: The tables that replace the window's.
        detector: "parity" looks for an unsatisfied check one position behind the window, where checks touch decided
            bits only. "genie" compares the last decided position with the sent codeword, which `decode` must be given.
    """

    window: Window
    breakwater: Tables
    _: KW_ONLY
    detector: str = "parity"

    def __post_init__(self) -> None:
        instance_of("window", self.window, Window)
        instance_of("breakwater", self.breakwater, Tables)
        one_of("detector", self.detector, DETECTORS)
        if self.breakwater.channel_weight == self.window.table("channel_weight"):  # A copy must not go stale.
            self._set(breakwater=self.breakwater.replace(channel_weight=None))
        _ = self.after_error  # Checks the tables against the window.

    @property
    def size(self) -> int:
        """Positions in the window."""
        return self.window.size

    @property
    def after_error(self) -> Window:
        """The window with the breakwater tables."""
        return self.window.replace(tables=self.breakwater)

    def outline(self, code: Code) -> Outline:
        return Outline(Sweep(self.window, after_error=self.after_error, detector=self.detector))


def plain_window(algorithm: Window | Adaptive) -> Window:
    """The window that runs while no error is detected."""
    return algorithm.window if isinstance(algorithm, Adaptive) else algorithm
