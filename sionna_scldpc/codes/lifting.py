"""The search for liftings without short cycles.

A seeded lifting must be the same in every release, so every choice here is frozen: it uses integers only, and
random numbers from a hash. A better search needs a new option of `Ensemble.lift`.
"""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_matrix

from sionna_scldpc._arguments import integer, one_of
from sionna_scldpc.codes._checks import check_size
from sionna_scldpc.codes.chain import Chain, Indices

_MOST_WALKS = 50_000_000  # Closed walks of length 4 in a position, which a lifting must list.
_MOST_ENTRIES = 20_000_000  # Bounds the memory that the walks of one length take.
_PARTNERS = 64  # Swaps tried for one entry of a permutation.

Period = int | str | None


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
        self.edges = self.check, self.variable, self.delay
        self.size = len(self.delay)
        self._nodes = max(components.shape[1:])

    def closed_walks(self, length: int, most: float = math.inf) -> list[Indices] | None:
        """For each edge of position 0, the closed walks that leave its variable by it and never turn straight back.

        Each item is [walks, length], of edges of the chain. None if an edge has more than `most` walks.
        """
        if bounded := most < math.inf:
            most = min(most, _MOST_ENTRIES // (self.size * length))
        found = []
        for variable in np.unique(self.variable):
            # Two walks of half the length that end in one node close up.
            own = np.flatnonzero(self.variable == variable)
            halves = own[:, None]
            for step in range(1, length // 2):
                halves = self._extended(halves, at_check=step % 2 == 1)
                if bounded and halves.size > _MOST_ENTRIES // 4:
                    return None
            position, edge = np.divmod(halves[:, -1], self.size)
            if length // 2 % 2:
                ends = (position + self.delay[edge]) * self._nodes + self.check[edge]
            else:
                ends = position * self._nodes + self.variable[edge]
            for first in own:
                mine = halves[:, 0] == first
                pairs = _matches(ends[mine], ends[~mine], 2 * most)
                if pairs is None:
                    return None
                out, back = halves[mine][pairs[0]], halves[~mine][pairs[1]]
                found.append(np.hstack([out, back[:, ::-1]])[out[:, -1] != back[:, -1]])
                if len(found[-1]) > most:
                    return None
        return found

    def _extended(self, walks: Indices, *, at_check: bool) -> Indices:
        position, edge = np.divmod(walks[:, -1], self.size)
        node = self.check if at_check else self.variable
        pairs = _matches(node[edge], node, math.inf)
        assert pairs is not None
        walk, following = pairs
        position = position[walk] + (self.delay[edge[walk]] - self.delay[following]) * at_check
        longer = np.column_stack([walks[walk], position * self.size + following])
        return longer[longer[:, -1] != longer[:, -2]]


def _matches(left: Indices, right: Indices, most: float) -> tuple[Indices, Indices] | None:
    """All (i, j) with left[i] == right[j], or None if there are more than `most`."""
    order = np.argsort(right, kind="stable")
    first = np.searchsorted(right[order], left, "left")
    counts = np.searchsorted(right[order], left, "right") - first
    total = int(counts.sum())
    if total > most:
        return None
    offsets = np.repeat(first - (np.cumsum(counts) - counts), counts)
    return np.repeat(np.arange(len(left)), counts), order[np.arange(total) + offsets]


class Search:
    """Lifts the edges of `positions` positions, which repeat for ever if `periodic` and are the whole chain if not.

    A periodic search never sees the length, so that codes of different lengths share their lifting.
    """

    def __init__(self, components: Indices, chain: Chain, z: int, period: Period, seed: int, girth: int) -> None:
        check_size(f"z={z} and length={chain.length}", *chain.shape(z), int(components.sum()) * chain.length * z)
        self.period = lifting_period(period, chain)
        self.periodic, self.positions = self.period is not None, self.period or chain.length
        self.count = self.positions * int(components.sum())
        searched = replace(chain, length=self.positions, tail_biting=False)
        check_size(f"z={z} and period={self.period}", *searched.shape(z), self.count * z)
        if z < (parallel := components.max()):
            raise ValueError(f"z={z} is too small for {parallel} parallel edges: use {parallel} or more")
        _check_density(components)
        self.components, self.graph = components, WalkGraph(components)
        self.z, self.seed, self.girth = z, integer("seed", seed, 0), girth
        self._draws = 0
        # A walk closes for about one lifting in z. Where an edge has far more than z walks of some length, no choice
        # avoids them all, and the search ignores that length and the longer ones.
        self._walks: dict[int, list[Indices]] = {}
        for length in range(2, girth + 1, 2):
            walks = self.graph.closed_walks(length, math.inf if length <= 4 else 12 * z + 200)
            if walks is None:
                break
            self._walks[length] = walks

    def shifts(self, insistent: bool = False) -> tuple[Indices, int]:
        """A circulant shift for each edge, and a girth that they are sure to have.

        Each edge in turn takes the shift that closes the fewest short cycles. Where some remain, further sweeps over
        the edges wander among equally good shifts: for each cycle length a few, or ten times as many if `insistent`.
        """
        patience = min(max(1000 // self.count, 4), 30) * (10 if insistent else 1)
        shifts = np.full(self.count, -1, np.int64)
        reached = self._sweep_shifts(shifts, self.girth)
        for goal in range(6, min(self.girth, max(self._walks) + 2) + 1, 2):
            for _ in range(patience):
                if reached >= goal:
                    break
                reached = self._sweep_shifts(shifts, goal - 2)
            if reached < goal:
                break
        if reached < 6 and (algebraic := self._array_shifts()) is not None:
            return algebraic, 6
        return shifts, reached

    def _array_shifts(self) -> Indices | None:
        """The shifts row × column of an array code, unwrapped along the chain; None where they would leave 4-cycles.

        They repeat after memory + 1 positions, and need single edges and a prime z no smaller than a node's reach.
        """
        (span, checks, variables), graph, z = self.components.shape, self.graph, self.z
        is_prime = z > 1 and all(z % factor for factor in range(2, math.isqrt(z) + 1))
        if (self.period or 0) % span or not is_prime or self.components.max() > 1 or z < span * max(checks, variables):
            return None
        position = np.arange(self.positions)[:, None]
        rows = (position + graph.delay) % span * checks + graph.check
        columns = position % span * variables + graph.variable
        return (rows * columns % z).ravel()

    def circulants(self, shifts: Indices) -> Indices:
        """These shifts in the form of `permutations`."""
        return (np.arange(self.z) + shifts.reshape(self.positions, -1, 1)) % self.z

    def permutations(self, insistent: bool) -> tuple[Indices, int]:
        """The `tables` of `lifted_matrix`, and a girth that they are sure to have.

        Starts from random permutations and swaps away the entries that lie on a cycle, shortest cycles first.
        """
        tables = np.stack([np.argsort(self.random(self.z), kind="stable") for _ in range(self.count)])
        inverses = np.argsort(tables, axis=1, kind="stable")
        reached = 2
        while reached < self.girth and reached in self._walks:
            # Many walks an edge leave no swap that is good for both of its entries.
            hopeless = reached > 4 and max(map(len, self._walks[reached])) > 2 * self.z
            before = tables.copy()
            if hopeless or not self._repair(tables, inverses, reached, 20 if insistent else 4):
                tables = before
                break
            reached += 2
        return tables.reshape(self.positions, -1, self.z), reached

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


def lifting_period(period: Period, chain: Chain) -> int | None:
    """The positions after which the lifting repeats. They divide a ring's length, or its seam would have cycles."""
    if period is None:
        return chain.length if chain.tail_biting else None
    if isinstance(period, str):
        one_of("period", period, ("auto",))
        least = 2 * (chain.memory + 1) if chain.memory else 1
        if not chain.tail_biting:
            return least
        return next((count for count in range(least, chain.length) if chain.length % count == 0), chain.length)
    period = integer("period", period)
    if chain.tail_biting and chain.length % period:
        raise ValueError(f"period={period} does not divide the ring's length={chain.length}: use a divisor, or 'auto'")
    return period


def _check_density(components: Indices) -> None:
    block = csr_matrix(components.sum(axis=0), dtype=np.float64)
    if (walks := ((block @ block.T).data ** 2).sum() / len(components)) > _MOST_WALKS:
        raise ValueError(
            f"the ensemble is too dense to lift, with about {walks:.1e} closed walks of length 4 a position: "
            f"the limit is {_MOST_WALKS:.0e}, so use lower degrees"
        )
