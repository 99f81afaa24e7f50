"""The unit of record: the counts of one task over one range of one seed's frames."""

from __future__ import annotations

import hashlib
import json
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import astuple, dataclass, replace
from functools import cached_property

from sionna_scldpc.simulation.counts import Counts

MAX_FAILURES = 1000  # Failed frames whose index a row keeps.


@dataclass(frozen=True)
class Task:
    """All that decides the counts of a frame, apart from its seed and index.

    Attributes:
        code: The code's fingerprint.
        algorithm: The algorithm's fingerprint.
        channel: "awgn", "rayleigh", "bsc" or "bec".
        unit: "ebno_db", "esno_db" or "probability".
        value: The point, in that unit.
        rate: The code rate that links Eb/N0 to Es/N0.
        scope: "code", or "window" for a detached window.
        codewords: "random" or "zero".
        frame_blocks: Blocks (positions) counted in each frame.
        frame_bits: Bits counted in each frame.
        frame_info_bits: Information bits among them; 0 in a detached window.
    """

    code: str
    algorithm: str
    channel: str
    unit: str
    value: float
    rate: float
    scope: str
    codewords: str
    frame_blocks: int
    frame_bits: int
    frame_info_bits: int

    @cached_property
    def key(self) -> str:
        """A hash of the task."""
        return hashlib.sha256(json.dumps(astuple(self)).encode()).hexdigest()[:16]

    @property
    def curve(self) -> Task:
        """What the points of one curve share."""
        return replace(self, value=0.0)


@dataclass(frozen=True)
class Row:
    """The counts of frames `first` to `end` − 1, the processor time that they took, and the first that failed."""

    label: str
    task: Task
    seed: int
    first: int
    counts: Counts
    seconds: float
    failures: tuple[int, ...]

    @property
    def end(self) -> int:
        return self.first + self.counts.frames

    def overlaps(self, other: Row) -> bool:
        """Whether both rows count some frame."""
        return (self.task, self.seed) == (other.task, other.seed) and self.first < other.end and other.first < self.end


def disjoint(rows: Iterable[Row]) -> list[Row]:
    """The choice of rows that counts the most frames and none twice. It never looks at the errors."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.task, row.seed].append(row)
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
        if last and (last.task, last.seed, last.end) == (row.task, row.seed, row.first):
            failures = (last.failures + row.failures)[:MAX_FAILURES]
            counts, seconds = last.counts + row.counts, last.seconds + row.seconds
            result[-1] = replace(row, first=last.first, counts=counts, seconds=seconds, failures=failures)
        else:
            result.append(row)
    return result
