"""The base graphs of the shipped family, which `scripts/make_family.py` writes.

All are raptor-like. The columns are information, then four parity columns that the first four checks fix. Each later
check adds a parity column of degree 1, which is not listed. The first two columns are never sent.

The first 46 rows of "bg1", the first 42 of "bg2" and their shifts are those of 3GPP TS 38.212, section 5.3.2.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from sionna_scldpc._files import read_json
from sionna_scldpc.codes.files.base_graph import SET_OF_SIZE
from sionna_scldpc.family.shifts import FREE, Integers

VERSION = "link-1"
CORE = 4
PUNCTURED = 2


@dataclass(frozen=True, eq=False)
class BaseGraph:
    """Edge counts `[checks, columns]`, and the standard's shifts `[set of lifting sizes, edge]` for the first edges."""

    counts: Integers
    shifts: Integers

    @property
    def info(self) -> int:
        return self.counts.shape[1] - CORE

    def edges(self, rows: Integers, z: int) -> Integers:
        """(check, column, shift or `FREE`) for checks that copy these `rows`. Beyond its last, the graph repeats."""
        extension = len(self.counts) - CORE
        counts = self.counts[np.where(rows < CORE, rows, CORE + (rows - CORE) % extension)]
        check, column = (np.repeat(index, counts[counts > 0]) for index in np.nonzero(counts))
        shift = np.full(len(check), FREE)
        if self.shifts.size:
            given = min(self.shifts.shape[1], np.count_nonzero(rows[check] == check))
            shift[:given] = self.shifts[SET_OF_SIZE[z], :given] % z
        else:
            # As in base graph 1, the sum of the core's checks gives its first parity column, for any z.
            parity = (check < CORE) & (column >= self.info)
            shift[parity] = (column[parity] == self.info) & (check[parity] != 1)
        return np.column_stack([check, column, shift])


@cache
def base_graph(name: str) -> BaseGraph:
    """The graph named "bg1", "bg2" or "long"."""
    saved = read_json(Path(__file__).with_name("data") / f"{VERSION}.json", "family", 1)[name]
    counts = np.array([list(map(int, row)) for row in saved["rows"].split()])
    return BaseGraph(counts, np.array(saved["shifts"], np.int64))
