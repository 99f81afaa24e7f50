"""The unit of record: the counts of one task over one range of one seed's frames."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from sionna_scldpc.results.counts import Counts
from sionna_scldpc.results.experiment import Experiment

MAX_FAILURES = 1000  # Failed frames whose index a row keeps.
REPEATED_NOISE = (
    ", so frames may be counted twice and the intervals be too narrow: seed it differently for each run, "
    "or give it a parameter seed"
)


@dataclass(frozen=True)
class Row:
    """The counts of frames `first` to `end` − 1, the processor time that they took, and the first that failed."""

    label: str
    task: Experiment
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
            task = row.task.described_by(last.task)
            result[-1] = replace(row, task=task, first=last.first, counts=counts, seconds=seconds, failures=failures)
        else:
            result.append(row)
    return result
