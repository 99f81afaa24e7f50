"""The search for liftings without short cycles.

A seeded lifting must be the same in every release, so every choice here is frozen: it uses integers only, and
random numbers from a hash. A better search needs a new option of `Ensemble.lift`.
"""

import hashlib
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]

_MOST_ENTRIES = 20_000_000  # Bounds the memory that the walks of one length take.
_PARTNERS = 64  # Swaps tried for one entry of a permutation.


class WalkGraph:
    """The protograph of an endless chain, and its closed walks: each cycle of a lifted code lies above one of them.

    It holds the edges of one position. Edge `position * size + e` of the chain is edge e of that position's
    variables.

    Attributes:
        size: Edges a position.
        delay, check, variable: [size]. Edge e joins `variable[e]` to `check[e]` of `delay[e]` positions later.
    """

    def __init__(self, components: Indices) -> None:
        by_variable = components.transpose(2, 0, 1)
        self.variable, self.delay, self.check = (
            np.repeat(index, by_variable[by_variable > 0]) for index in np.nonzero(by_variable)
        )
        self.size = len(self.delay)
        self._nodes = max(components.shape[1:])

    def closed_walks(self, length: int, most: int | None = None) -> list[Indices] | None:
        """For each edge of position 0, the closed walks that leave its variable by it and never turn straight back.

        Each item is [walks, length], of edges of the chain. None if an edge has more than `most` walks.
        """
        if most is not None:
            most = min(most, _MOST_ENTRIES // (self.size * length))
        found = []
        for variable in np.unique(self.variable):
            # Two walks of half the length that end in one node close up.
            own = np.flatnonzero(self.variable == variable)
            halves = own[:, None]
            for step in range(1, length // 2):
                halves = self._extended(halves, at_check=step % 2 == 1)
                if most is not None and halves.size > _MOST_ENTRIES // 4:
                    return None
            position, edge = np.divmod(halves[:, -1], self.size)
            if length // 2 % 2:
                ends = (position + self.delay[edge]) * self._nodes + self.check[edge]
            else:
                ends = position * self._nodes + self.variable[edge]
            for first in own:
                mine = halves[:, 0] == first
                pairs = _matches(ends[mine], ends[~mine], None if most is None else 2 * most)
                if pairs is None:
                    return None
                out, back = halves[mine][pairs[0]], halves[~mine][pairs[1]]
                found.append(np.hstack([out, back[:, ::-1]])[out[:, -1] != back[:, -1]])
                if most is not None and len(found[-1]) > most:
                    return None
        return found

    def _extended(self, walks: Indices, *, at_check: bool) -> Indices:
        position, edge = np.divmod(walks[:, -1], self.size)
        node = self.check if at_check else self.variable
        pairs = _matches(node[edge], node, None)
        assert pairs is not None
        walk, following = pairs
        position = position[walk] + (self.delay[edge[walk]] - self.delay[following]) * at_check
        longer = np.column_stack([walks[walk], position * self.size + following])
        return longer[longer[:, -1] != longer[:, -2]]


def _matches(left: Indices, right: Indices, most: int | None) -> tuple[Indices, Indices] | None:
    """All (i, j) with left[i] == right[j], or None if there are more than `most`."""
    order = np.argsort(right, kind="stable")
    first = np.searchsorted(right[order], left, "left")
    counts = np.searchsorted(right[order], left, "right") - first
    total = int(counts.sum())
    if most is not None and total > most:
        return None
    offsets = np.repeat(first - (np.cumsum(counts) - counts), counts)
    return np.repeat(np.arange(len(left)), counts), order[np.arange(total) + offsets]


class Search:
    """Lifts the edges of `positions` positions, which repeat for ever if `periodic` and are the whole chain if not."""

    def __init__(self, graph: WalkGraph, *, z: int, positions: int, periodic: bool, seed: int, girth: int) -> None:
        self.graph, self.z, self.positions, self.periodic, self.seed = graph, z, positions, periodic, seed
        self.count = positions * graph.size
        self._draws = 0
        # A walk closes for about one lifting in z. Where an edge has far more than z walks of some length, no choice
        # avoids them all, and the search ignores that length and the longer ones.
        self._walks: dict[int, list[Indices]] = {}
        for length in range(2, girth + 1, 2):
            walks = graph.closed_walks(length, None if length <= 4 else 12 * z + 200)
            if walks is None:
                break
            self._walks[length] = walks

    def shifts(self, girth: int, patience: int) -> tuple[Indices, int]:
        """A circulant shift for each edge, and a girth that they are sure to have.

        Each edge in turn takes the shift that closes the fewest short cycles. Where some remain, further sweeps over
        the edges, at most `patience` for each cycle length, wander among equally good shifts.
        """
        shifts = np.full(self.count, -1, np.int64)
        reached = self._sweep_shifts(shifts, girth)
        for goal in range(6, min(girth, max(self._walks) + 2) + 1, 2):
            for _ in range(patience):
                if reached >= goal:
                    break
                reached = self._sweep_shifts(shifts, goal - 2)
            if reached < goal:
                break
        return shifts, reached

    def permutations(self, girth: int, patience: int) -> tuple[Indices, int]:
        """[edges, z], the variable that each check of an edge's block touches, and a girth that they are sure to have.

        Starts from random permutations and swaps away the entries that lie on a cycle, shortest cycles first.
        """
        tables = np.stack([np.argsort(self.random(self.z), kind="stable") for _ in range(self.count)])
        inverses = np.argsort(tables, axis=1, kind="stable")
        reached = 2
        while reached < girth and reached in self._walks:
            # Many walks an edge leave no swap that is good for both of its entries.
            hopeless = reached > 4 and max(map(len, self._walks[reached])) > 2 * self.z
            before = tables.copy()
            if hopeless or not self._repair(tables, inverses, reached, patience):
                return before, reached
            reached += 2
        return tables, reached

    def _repair(self, tables: Indices, inverses: Indices, longest: int, patience: int) -> bool:
        """Whether sweeps removed every cycle up to that length. They end after `patience` without clear progress."""
        fewest, stalled = None, 0
        while stalled < patience:
            swaps = self._sweep_permutations(tables, inverses, longest)
            if not swaps:
                return True
            if fewest is None or 10 * swaps < 9 * fewest:
                fewest, stalled = swaps, 0
            else:
                stalled += 1
        return False

    def random(self, count: int) -> Indices:
        self._draws += 1
        stream = hashlib.shake_128(f"lifting {self.seed} {self._draws}".encode())
        return np.frombuffer(stream.digest(4 * count), "<u4").astype(np.int64)

    def _pick(self, options: Indices) -> int:
        return int(options[self.random(1)[0] % len(options)])

    def walks_through(self, edge: int, longest: int) -> Iterator[tuple[int, Indices]]:
        """Each length up to `longest` with its walks, [walks, length], which start with `edge`."""
        own = edge % self.graph.size
        for length, by_edge in self._walks.items():
            if length <= longest:
                walks = by_edge[own] + (edge - own)
                if self.periodic:
                    yield length, walks % self.count
                else:
                    yield length, walks[((walks >= 0) & (walks < self.count)).all(axis=1)]

    def _sweep_shifts(self, shifts: Indices, longest: int) -> int:
        """Choose every shift anew; −1 marks one not chosen yet. Each cycle left is seen by the last of its edges."""
        z, reached = self.z, min(longest, max(self._walks)) + 2
        for edge in range(self.count):
            shifts[edge] = 0
            options = np.arange(z)
            for length, walks in self.walks_through(edge, longest):
                walks = walks[(shifts[walks] >= 0).all(axis=1)]
                cycles = self.closed_by(shifts, edge, walks)[options]
                options = options[cycles == cycles.min()]
                if cycles.min():
                    reached = min(reached, length)
            shifts[edge] = self._pick(options)
        return reached

    def closed_by(self, shifts: Indices, edge: int, walks: Indices) -> Indices:
        """For each shift of `edge`, how many of the walks close: those with passes × shift + rest = 0 (mod z)."""
        z, signs, own = self.z, 1 - 2 * (np.arange(walks.shape[1]) % 2), walks == edge
        passes, rests = own @ signs, np.where(own, 0, shifts[walks]) @ signs % z
        counts = np.zeros(z, np.int64)
        for times in np.unique(passes):
            counts += np.bincount(rests[passes == times], minlength=z)[-times * np.arange(z) % z]
        return counts

    def _closing(self, tables: Indices, inverses: Indices, edge: int, longest: int) -> list[Indices]:
        """For each length, [walks, z]: the variable that would close the walk if `edge` joined it to that check."""
        closing = []
        for length, walks in self.walks_through(edge, longest):
            nodes = np.arange(self.z)
            for step in range(1, length):
                nodes = (tables if step % 2 else inverses)[walks[:, step, None], nodes]
            closing.append(nodes)
        return closing

    def _sweep_permutations(self, tables: Indices, inverses: Indices, longest: int) -> int:
        """Swap each entry that lies on a cycle with its best partner, and return how many there were."""
        swaps = 0
        for edge, table in enumerate(tables):
            closing = self._closing(tables, inverses, edge, longest)
            for check in np.flatnonzero((np.concatenate(closing) == table).any(axis=0)):
                swaps += 1
                options = np.arange(self.z) if self.z <= _PARTNERS else self.random(_PARTNERS) % self.z
                for nodes in closing:
                    others = nodes[:, options]
                    change = np.bincount(nodes[:, check], minlength=self.z)[table[options]]
                    change += (others == table[check]).sum(axis=0) - (others == table[options]).sum(axis=0)
                    options = options[change == change.min()]
                partner = self._pick(options)
                table[[check, partner]] = table[[partner, check]]
            inverses[edge, table] = np.arange(self.z)
        return swaps


def array_shifts(graph: WalkGraph, components: Indices, z: int, positions: int) -> Indices | None:
    """The shifts row × column of an array code, unwrapped along the chain, or None where they would leave 4-cycles.

    They repeat after memory + 1 positions, and need single edges and a prime z no smaller than a node's reach.
    """
    span, checks, variables = components.shape
    is_prime = z > 1 and all(z % factor for factor in range(2, math.isqrt(z) + 1))
    if not is_prime or components.max() > 1 or z < span * max(checks, variables):
        return None
    position = np.arange(positions)[:, None]
    rows = (position + graph.delay) % span * checks + graph.check
    columns = position % span * variables + graph.variable
    return (rows * columns % z).ravel()
