"""Additive counts: those of two sets of frames add up to those of their union."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sionna_scldpc.analysis.propagation import count_bursts
from sionna_scldpc.kernels.link import INFO_ERRORS, POSITIONS

# The entries of `Counts.squares`. A chance is a wrong block with another block after it; a repeat, with a wrong one.
BLOCKS, BITS, INFO_BITS, REPEATS, REPEATS_BY_CHANCES, CHANCES = range(6)
WORK_NAMES = ("check_updates", "iterations", "latency", "edge_updates")  # As `Decoded` and `Counts` call them.


@dataclass(frozen=True)
class Counts:
    """Totals over frames. A tuple leaves out its trailing zeros.

    Attributes:
        squares: Sums of squared per-frame counts, from which the intervals of bursty errors come.
        position_errors: Wrong blocks at each position.
        position_bit_errors: Wrong bits at each position.
        bursts: Runs of 1, 2, … wrong blocks.
        cut_bursts: Those of them that reach the end of the frame.
        edge_updates: Summed over `edge_frames` frames, since rows of version 1 and functions do not count them. So
            that such rows equal the same frames counted today, neither takes part in comparisons.
    """

    frames: int = 0
    frame_errors: int = 0
    block_errors: int = 0
    bit_errors: int = 0
    info_frame_errors: int = 0
    info_bit_errors: int = 0
    check_updates: int = 0
    iterations: int = 0
    latency: int = 0
    squares: tuple[int, ...] = ()
    position_errors: tuple[int, ...] = ()
    position_bit_errors: tuple[int, ...] = ()
    bursts: tuple[int, ...] = ()
    cut_bursts: tuple[int, ...] = ()
    edge_updates: int = field(default=0, compare=False)
    edge_frames: int = field(default=0, compare=False)

    @classmethod
    def of(cls, frames: int, failures: NDArray[np.int64], work: ArrayLike) -> Counts:
        """The counts of `frames` frames, from the records and totals that `record_failures` gives."""
        totals = dict(zip(WORK_NAMES, np.asarray(work).tolist(), strict=True))
        totals["edge_frames"] = frames if totals["latency"] else 0
        if not len(failures):
            return cls(frames, **totals)
        errors, info = failures[:, POSITIONS:], failures[:, INFO_ERRORS]
        wrong = errors > 0
        blocks, bits = wrong.sum(1), errors.sum(1)
        repeats, chances = (wrong[:, 1:] & wrong[:, :-1]).sum(1), blocks - wrong[:, -1]
        bursts, cut_bursts = count_bursts(wrong)
        squares = [blocks @ blocks, bits @ bits, info @ info, repeats @ repeats, repeats @ chances, chances @ chances]
        return cls(
            frames=frames,
            frame_errors=len(failures),
            block_errors=int(blocks.sum()),
            bit_errors=int(bits.sum()),
            info_frame_errors=int(np.count_nonzero(info)),
            info_bit_errors=int(info.sum()),
            squares=_trimmed(squares),
            position_errors=_trimmed(wrong.sum(0)),
            position_bit_errors=_trimmed(errors.sum(0)),
            bursts=_trimmed(bursts),
            cut_bursts=_trimmed(cut_bursts),
            **totals,
        )

    def square(self, index: int) -> int:
        """One entry of `squares`."""
        return self.squares[index] if index < len(self.squares) else 0

    def __add__(self, other: Counts) -> Counts:
        totals = {}
        for name, mine in vars(self).items():
            theirs = getattr(other, name)
            if isinstance(mine, tuple) and mine and theirs:
                mine, theirs = tuple(map(sum, zip_longest(mine, theirs, fillvalue=0))), ()
            totals[name] = mine + theirs
        return Counts(**totals)  # type: ignore[arg-type]


def _trimmed(values: ArrayLike) -> tuple[int, ...]:
    items = np.asarray(values).tolist()
    while items and not items[-1]:
        items.pop()
    return tuple(items)
