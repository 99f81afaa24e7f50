"""The base graphs of the shipped family, which `scripts/make_family.py` writes, and their shifts. Both are frozen.

All are raptor-like. The columns are information, then four parity columns that the first four checks fix. Each later
check adds a parity column of degree 1, which is not listed. The first two columns are never sent.

The first 46 rows of "bg1", the first 42 of "bg2" and their shifts are those of 3GPP TS 38.212, section 5.3.2.
"""

import hashlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._files import read_json
from sionna_scldpc.codes.files.base_graph import SET_OF_SIZE
from sionna_scldpc.kernels.compiling import kernel

Integers = NDArray[np.int64]

CORE = 4
PUNCTURED = 2
FREE = -1
_VARIABLE_WEIGHT = 24  # Divided by a variable's degree.
_MOST_WEIGHT = 2**18  # Of all longer cycles, which so count for less than one of length 4.
_THOROUGH_EDGES = 500  # Later edges, which serve only low rates, avoid only cycles of length 4: that is quicker.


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
    saved = read_json(Path(__file__).with_name("data") / "link-1.json", "family", 1)[name]
    counts = np.array([list(map(int, row)) for row in saved["rows"].split()])
    return BaseGraph(counts, np.array(saved["shifts"], np.int64))


def choose_shifts(edges: Integers, degrees: Integers, z: int, draw: int) -> Integers:
    """The shift of each of `edges`, rows of (check, variable, shift or `FREE`).

    Each edge takes the shift that closes the least weight of cycles of lengths 4, 6 and 8 with the edges before it. A
    cycle weighs more the shorter it is and the lower the `degrees` of its variables, as those make the trapping sets.
    An edge never depends on later ones, so a code of a lower rate contains those of the higher rates. `draw` seeds the
    ties.
    """
    seed = f"shifts link-1 {draw}" if draw else "shifts link-1"
    ties = np.frombuffer(hashlib.shake_128(seed.encode()).digest(4 * len(edges)), "<u4")
    check, variable, shifts = np.array(edges.T, np.int64, order="C")
    weights = np.maximum(_VARIABLE_WEIGHT // degrees, 1)[variable]
    for edge in np.flatnonzero(shifts == FREE):
        walks = np.zeros((edge, z), np.int64)
        first = np.flatnonzero(check[:edge] == check[edge])
        walks[first, shifts[first]] = 1
        last = np.flatnonzero(variable[:edge] == variable[edge])
        # With this edge, walks of lengths 1, 3, 5 and 7 would be a doubled entry, and cycles of lengths 4, 6 and 8.
        closed = np.zeros((4, z), np.int64)
        closed[0] = walks[last].sum(axis=0)
        for length in range(1, 4 if edge < _THOROUGH_EDGES else 2):
            _step(walks, variable, weights, shifts, np.zeros((variable.max() + 1, z), np.int64))
            _step(walks, check, np.ones_like(weights), (z - shifts) % z, np.zeros((check.max() + 1, z), np.int64))
            closed[length] = walks[last].sum(axis=0)
        longer = 64 * closed[2] + closed[3]
        costs = longer * _MOST_WEIGHT // (longer.max() + 1) + _MOST_WEIGHT * closed[1] + 2**60 * closed[0]
        if z % 2 == 0:  # Two parallel edges that lie z / 2 apart are a cycle of length 4 on their own.
            costs += 2**40 * np.roll(closed[0], z // 2)
        best = np.flatnonzero(costs == costs.min())
        shifts[edge] = best[ties[edge] % len(best)]
    return shifts


@kernel()
def _step(walks: Integers, nodes: Integers, weights: Integers, turns: Integers, sums: Integers) -> None:
    """Lead the walks on from the nodes that they reached, by every edge but the one that they came by.

    `walks[edge, copy]` is the weight of those that took this edge last and reached this copy of its node.
    """
    count, z = walks.shape
    for edge in range(count):
        total, came = sums[nodes[edge]], walks[edge]
        for copy in range(z):
            total[copy] += came[copy]
    onward = np.empty(z, np.int64)
    for edge in range(count):
        total, came, weight, turn = sums[nodes[edge]], walks[edge], weights[edge], turns[edge]
        for copy in range(z):
            onward[copy] = weight * (total[copy] - came[copy])
        for copy in range(z - turn):
            came[copy] = onward[copy + turn]
        for copy in range(turn):
            came[z - turn + copy] = onward[copy]
