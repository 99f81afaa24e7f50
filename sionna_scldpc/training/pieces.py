"""Pieces of frames: a window worth training on, with the stages around it that it needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.code import Code
from sionna_scldpc.engine import AnyPlan, new_plan

_INNER_WINDOWS = 6
_MOST_STEADY_ITERATIONS = 30


class Pool(NamedTuple):
    """Pieces in the form of `Plan.run`, with the first stage of each and the stage for which it was chosen."""

    llr: NDArray[np.float32]
    starts: NDArray[np.int64]
    chosen: NDArray[np.int64]

    @property
    def size(self) -> int:
        return len(self.starts)

    def take(self, picks: NDArray[np.int64]) -> "Pool":
        return Pool(self.llr[picks], self.starts[picks], self.chosen[picks])


def joined(pools: Sequence[Pool]) -> Pool:
    return Pool(*map(np.concatenate, zip(*pools, strict=True)))


def draw_batch(pools: Sequence[Pool], size: int, rng: np.random.Generator) -> Pool:
    """Equal shares of the pools, ordered by start, since only pieces that start alike can share a vector."""
    share = -(-size // len(pools))
    batch = joined([pool.take(rng.choice(pool.size, share, replace=pool.size < share)) for pool in pools])
    return batch.take(np.argsort(batch.starts, kind="stable"))


@dataclass(frozen=True)
class Cutter:
    """The shape of the frames and pieces for one kind of window.

    The kinds are the "first" window; those of a "chain" without error so far; its "inner" ones; those "after-error";
    and the whole "frame", which counts as a chain of one position. That serves a decoder of the `whole_code`, and a
    window that goes round a ring.
    """

    code: Code
    window: Window
    kind: str
    target_size: int
    whole_code: bool = False

    def plan(self, algorithm: Algorithm, target_size: int = 1) -> AnyPlan:
        """A plan for one use. The cache would cost a hash of the tables, and push out the plans that others use."""
        return new_plan(self.code, algorithm, "single", target_size)

    @property
    def is_steady(self) -> bool:
        """Whether few iterations lead to each decision. Over many, a window that does not converge is chaotic."""
        alone = self.whole_code or (self.window.messages == "reset" and self.kind != "frame")
        return alone and self.window.num_iter <= _MOST_STEADY_ITERATIONS

    @property
    def length(self) -> int:
        return 1 if self.kind == "frame" else self.code.chain.length

    @property
    def lead(self) -> int:
        """Decided positions at the head of a piece."""
        return 0 if self.kind == "frame" else self.code.chain.memory

    @property
    def window_size(self) -> int:
        return 1 if self.kind == "frame" else self.window.size

    @property
    def position_bits(self) -> int:
        return self.code.n // self.length

    @property
    def frame_stages(self) -> int:
        """Stages decoded in each frame."""
        stages = {"first": 1, "frame": 1, "chain": self.length, "after-error": self.length}
        return (stages | {"inner": min(self.length, _INNER_WINDOWS * self.window_size)})[self.kind]

    @property
    def frame_llrs(self) -> int:
        return min(self.frame_stages + self.window_size - 1, self.length) * self.position_bits

    @property
    def skips_start(self) -> bool:
        """Whether a window counts only if all the stages that a piece replays lie before it."""
        return self.kind in ("inner", "after-error")

    @property
    def gradient_span(self) -> tuple[int, int]:
        """(stages before the chosen one, all stages). They rebuild what it inherits, and share in the gradient."""
        if self.kind in ("first", "frame"):
            return 0, 1
        extra = int(self.kind == "after-error")  # A piece's first stage knows of no error, and uses the plain tables.
        only_decisions = (self.window.messages, self.window.decided) == ("reset", "decision")
        stages = self.lead + 1 + extra if only_decisions else self.window_size
        stages = max(1 + extra, min(stages, self.length // 2 if self.skips_start else self.length))
        return stages - 1, stages

    @property
    def search_span(self) -> tuple[int, int]:
        """Likewise for the search. With kept messages, another decoder may meet the same stall some stages later."""
        if self.kind in ("first", "frame") or self.window.messages == "reset":
            return self.gradient_span
        stages = min(3 * self.window_size // 2 + 1, self.frame_stages)
        return min(self.window_size + 1, stages // 2 if self.skips_start else stages), stages

    def piece_llrs(self, stages: int) -> int:
        return (self.lead + stages + self.window_size - 1) * self.position_bits

    def cut(
        self,
        llr: NDArray[np.float32],
        decided: NDArray[np.float32],
        frames: NDArray[np.int64],
        chosen: NDArray[np.int64],
        span: tuple[int, int],
    ) -> Pool:
        """The pieces around stage `chosen[i]` of frame `frames[i]`. `decided` is `[frame, position, bit]`."""
        before, stages = span
        llr = llr.reshape(len(llr), -1, self.position_bits)
        starts = np.clip(chosen - before, 0, self.frame_stages - stages)
        offsets = np.arange(-self.lead, stages + self.window_size - 1)
        positions = np.clip(starts[:, None] + offsets, 0, llr.shape[1] - 1)
        pieces = llr[frames[:, None], positions]
        pieces[:, : self.lead] = decided[frames[:, None], positions[:, : self.lead]]
        return Pool(pieces.reshape(len(starts), self.piece_llrs(stages)), starts, chosen)

    def arguments(self, pool: Pool, stages: int) -> dict[str, Any]:
        """What `Plan.run` and `Plan.vjp` need for these pieces."""
        return {} if self.kind == "frame" else {"starts": pool.starts, "stages": stages}

    def targets(self, pool: Pool) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """`[piece, target]`: the positions of a piece that the loss covers, and whether they lie within the chain."""
        in_chain = pool.chosen[:, None] + np.arange(self.target_size)
        return in_chain - pool.starts[:, None] + self.lead, in_chain < self.length
