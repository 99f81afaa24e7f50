"""Additive counts, and the rows in which they are kept: one experiment over one range of one seed's frames."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sionna_scldpc.kernels.link import INFO_ERRORS, POSITIONS
from sionna_scldpc.links.decoders import WORK_NAMES
from sionna_scldpc.results.experiment import Experiment

# The entries of `Counts.squares`. A chance is a wrong block with another block after it; a repeat, with a wrong one.
BLOCKS, BITS, INFO_BITS, REPEATS, REPEATS_BY_CHANCES, CHANCES = range(6)
MAX_FAILURES = 1000  # Failed frames whose index a row keeps.
MAX_WITNESSES = 3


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


@dataclass(frozen=True)
class Row:
    """The counts of frames `first` to `end` − 1, the processor time that they took, and the first that failed.

    Where a user's code made the counts, `probe` and `witnesses` let a later run tell whether it has changed.

    Attributes:
        probe: `Receiver.probe` of this point.
        witnesses: A few failed frames, each with its number of wrong bits.
        interleaver: An unusual order of sending. A file keeps only its hash.
    """

    label: str
    experiment: Experiment
    seed: int
    first: int
    counts: Counts
    seconds: float
    failures: tuple[int, ...]
    probe: str = ""
    witnesses: tuple[tuple[int, int], ...] = ()
    interleaver: NDArray[np.int64] | None = field(default=None, compare=False)

    @property
    def end(self) -> int:
        return self.first + self.counts.frames

    def overlaps(self, other: Row) -> bool:
        """Whether both rows count some frame."""
        same_frames = (self.experiment, self.seed) == (other.experiment, other.seed)
        return same_frames and self.first < other.end and other.first < self.end


def disjoint(rows: Iterable[Row]) -> list[Row]:
    """The choice of rows that counts the most frames and none twice. It never looks at the errors."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.experiment, row.seed].append(row)
    return [row for group in groups.values() for row in _best_cover(group)]


def _best_cover(rows: list[Row]) -> list[Row]:
    rows = sorted(rows, key=lambda row: row.end)
    ends = [row.end for row in rows]
    before = [bisect_right(ends, row.first) for row in rows]  # How many rows end before each one starts.
    best = [0]  # Entry i: the most frames to be had from the first i rows.
    for row, count in zip(rows, before, strict=True):
        best.append(max(best[-1], best[count] + row.counts.frames))
    chosen, count = [], len(rows)
    while count:
        if best[count] == best[count - 1]:
            count -= 1
        else:
            chosen.append(rows[count - 1])
            count = before[count - 1]
    return chosen[::-1]


def joined(rows: Iterable[Row]) -> list[Row]:
    """`disjoint(rows)`, with neighbouring ranges added up."""
    result: list[Row] = []
    for row in disjoint(rows):
        last = result[-1] if result else None
        if last and (last.experiment, last.seed, last.end) == (row.experiment, row.seed, row.first):
            result[-1] = replace(
                row,
                experiment=row.experiment if row.experiment.parameters else last.experiment,
                first=last.first,
                counts=last.counts + row.counts,
                seconds=last.seconds + row.seconds,
                failures=(last.failures + row.failures)[:MAX_FAILURES],
                witnesses=(last.witnesses + row.witnesses)[:MAX_WITNESSES],
            )
        else:
            result.append(row)
    return result


def count_bursts(block_errors: ArrayLike) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Histograms of all bursts, and of those cut off by the end of their frame. Entry i counts length i + 1.

    Args:
        block_errors: `[frames, positions]`, nonzero where a block is wrong.

    >>> [part.tolist() for part in count_bursts([[1, 0, 1, 1], [1, 1, 0, 0]])]
    [[1, 2, 0, 0], [0, 1, 0, 0]]
    """
    wrong = np.asarray(block_errors) != 0
    positions = wrong.shape[1]
    padded = np.zeros((len(wrong), positions + 2), bool)
    padded[:, 1:-1] = wrong
    starts, ends = np.nonzero(padded[:, 1:] != padded[:, :-1])[1].reshape(-1, 2).T
    lengths = ends - starts - 1
    return np.bincount(lengths, minlength=positions), np.bincount(lengths[ends == positions], minlength=positions)


def count_transitions(
    bursts: Sequence[int], cut_bursts: Sequence[int], blocks: int, depth: int
) -> list[tuple[int, int]]:
    """For each state from 0 to `depth` (J): the wrong blocks decoded in that state, and all blocks decoded in it.

    In the Markov model of Yun, Kwak, Kim, Kim and No, the decoder is in state i when the last i blocks were wrong and
    the one before was right, and q_i is the probability that the next block is wrong too. The last state holds every
    longer run. A frame starts in state 0.

    Args:
        bursts: The first histogram of `count_bursts`.
        cut_bursts: The second.
        blocks: The number of blocks, right or wrong.
        depth: The last state.

    >>> count_transitions([1, 2], [0, 1], blocks=8, depth=1)
    [(3, 4), (2, 4)]
    """
    size = max(len(bursts), depth) + 1
    whole, cut = (np.array([*histogram] + [0] * (size - len(histogram))) for histogram in (bursts, cut_bursts))
    reaching = np.cumsum(whole[::-1])[::-1]  # Entry i: bursts that reach state i + 1.
    errors, visits = reaching[1:].tolist(), (reaching - cut)[:-1].tolist()
    exact = list(zip(errors[: depth - 1], visits[: depth - 1], strict=True))
    return [(int(reaching[0]), blocks - sum(visits)), *exact, (sum(errors[depth - 1 :]), sum(visits[depth - 1 :]))]
