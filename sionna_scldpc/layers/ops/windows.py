"""The windows of an outline, as the ops engine runs them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from keras import ops

from sionna_scldpc.algorithms.stopping import ParityStop
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.chain import Chain
from sionna_scldpc.layers.task import Tensor


@dataclass(frozen=True)
class WindowPair:
    """The plain window, and the one after an error if there is one. They have no tables, which arrive as tensors.

    Both run as one window of the larger size and iteration count, in which each frame leaves out what is not its own.
    """

    chain: Chain
    members: tuple[Window, ...]
    whole_chain: bool = False

    @property
    def plain(self) -> Window:
        return self.members[0]

    @property
    def sizes(self) -> list[int]:
        """Beyond the chain a window finds nothing. One position more leaves room for a warm-up of the whole chain."""
        return [min(window.size, self.chain.check_positions + 1) for window in self.members]

    @property
    def size(self) -> int:
        return max(self.sizes)

    @property
    def num_iter(self) -> int:
        return max(window.num_iter for window in self.members)

    @property
    def stops(self) -> list[ParityStop | None]:
        """With their positions filled in."""
        stops: list[Any] = [(each.stop, each.tested_positions(self.chain.memory)) for each in self.members]
        return [stop and stop.replace(positions=positions) for stop, positions in stops]

    @property
    def resets(self) -> list[int]:
        """The positions whose messages each window clears first."""
        return [size * (window.messages == "reset") for size, window in zip(self.sizes, self.members, strict=True)]


def pick(alarm: Tensor, values: Sequence[Any]) -> Tensor:
    """For each frame the value of its window. Frames with an `alarm` run the second."""
    return values[0] if len(values) == 1 else ops.where(alarm > 0, values[1], values[0])
