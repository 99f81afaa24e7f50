"""The search behind `Ensemble.lift(optimize=...)`: shifts that leave few small trapping sets and light codewords.

Like the first search, it is frozen: it uses integers only, and counts its effort in steps.
"""

from dataclasses import replace

import numpy as np

from sionna_scldpc._arguments import warn
from sionna_scldpc.codes.chain import Chain, Indices, edge_blocks
from sionna_scldpc.codes.lifting import Search, WalkGraph
from sionna_scldpc.kernels.ears import MOST_SIZE, MOST_UNSATISFIED, count_sets, ear_lengths, new_beam

_STEPS = 1_500_000_000  # For each unit of effort.
_STEPS_A_VISIT = 200_000  # What a visit costs beside its searches.
_MOST_SWEEPS = 60  # For each unit of effort. A small protograph gains little from more.
_SHIFTS_A_VISIT = 4
_CYCLE_STEPS = 200_000


def polished(search: Search, chain: Chain, shifts: Indices, girth: int, effort: int) -> Indices:
    """Shifts of less harm, and of at least this `girth`.

    It sweeps over the edges, and tries shifts that close no shorter cycle. To get out of local minima, a shift may
    raise the harm at its variable: by a quarter at first, and not at all in the last third. The best sweep counts.
    """
    graph, shifts = search.graph, shifts.copy()
    harm = Harm(graph, _searched_chain(search, chain), search.z, search.positions, shifts, girth)
    best, least = shifts.copy(), harm.total()
    first = least
    budget, visits, most_visits = effort * _STEPS, 0, effort * _MOST_SWEEPS * search.count

    def steps_left() -> int:
        return min(budget - harm.steps - visits * _STEPS_A_VISIT, budget - budget * visits // most_visits)

    while least and steps_left() > 0:
        for edge in range(search.count):
            if (left := steps_left()) <= 0:
                break
            visits += 1
            variable = edge // graph.size * chain.variables + int(graph.variable[edge % graph.size])
            options = _options(search, shifts, edge, girth)[:_SHIFTS_A_VISIT]
            present = harm.at(variable) if len(options) else 0
            limit = present + present * max(3 * left - budget, 0) // (8 * budget)
            for shift in options.tolist() if present else ():
                harm.set_shift(edge, shift)
                if (tried := harm.at(variable)) <= limit:
                    shifts[edge], limit = shift, tried
            harm.set_shift(edge, int(shifts[edge]))
        if (total := harm.total()) < least:
            best, least = shifts.copy(), total
    if least and (least == first or visits < search.count):
        outcome = f"reached only {visits} of {search.count} circulants" if visits < search.count else "gained nothing"
        warn(f"optimize={effort} {outcome}: raise it, or use a larger z or a shorter period")
    return best


def _searched_chain(search: Search, chain: Chain) -> Chain:
    """For a periodic chain of any length, a ring so long that no set reaches round it. Else the chain itself."""
    if chain.tail_biting or not search.periodic:
        return chain
    return replace(
        chain, length=(MOST_SIZE * chain.memory // search.positions + 1) * search.positions, tail_biting=True
    )


def _options(search: Search, shifts: Indices, edge: int, girth: int) -> Indices:
    """The edge's other shifts that keep the girth, in random order, which favours those with few cycles of it."""
    allowed, cycles = np.arange(search.z) != shifts[edge], np.zeros(search.z, np.int64)
    for length, walks in search.walks_through(edge, girth):
        counts = search.closed_by(shifts, edge, walks)
        if length < girth:
            allowed &= counts == 0
        else:
            cycles = counts
    options = np.flatnonzero(allowed)
    spread = 4 + int(cycles[options].min(initial=2**31)) // 2
    return options[np.argsort(cycles[options] + search.random(len(options)) % spread, kind="stable")]


class Harm:
    """The graph of `chain`, whose `shifts` repeat after `period` positions. A *variable* is one of the period's.

    Its harm is what its small trapping sets and codewords weigh. A set of a variables and b unsatisfied checks counts
    4^−(a + 4b), and four times that if it is absorbing: a fit to the shares that min-sum gives the classes of a (3, 6)
    code.
    """

    def __init__(self, graph: WalkGraph, chain: Chain, z: int, period: int, shifts: Indices, girth: int) -> None:
        self.variables, self.steps = period * chain.variables, 0
        self._z, self._period, self._edges = z, period, graph.size
        rows, columns = chain.shape(z)
        # [position, edge]: the first node of each of the edge's two blocks. Variables come before checks.
        checks, variables = edge_blocks(chain, graph.edges)
        self._variable_nodes, self._check_nodes = variables * z, columns + checks * z
        ends = np.stack([self._variable_nodes, self._check_nodes])[..., None] + np.arange(z)
        self._slots = np.argsort(np.argsort(ends.ravel(), kind="stable")).reshape(ends.shape)
        starts = np.append(0, np.cumsum(np.bincount(ends.ravel(), minlength=columns + rows)))
        self._beam = new_beam(starts, columns)
        for edge, shift in enumerate(shifts.tolist()):
            self.set_shift(edge, shift)
        self._first_ear, self._later_ear, branching = ear_lengths(self._beam, girth, _CYCLE_STEPS)
        self._steps_a_size = 1500 * branching

    def set_shift(self, edge: int, shift: int) -> None:
        place = slice(edge // self._edges, None, self._period), edge % self._edges
        copies, neighbours = np.arange(self._z), self._beam.neighbours
        neighbours[self._slots[0][place]] = self._check_nodes[place][:, None] + (copies - shift) % self._z
        neighbours[self._slots[1][place]] = self._variable_nodes[place][:, None] + (copies + shift) % self._z

    def at(self, variable: int) -> int:
        """Of the sets that hold one copy of this variable."""
        beam = self._beam
        self.steps += count_sets(beam, variable * self._z, self._first_ear, self._later_ear, self._steps_a_size)
        weighted = beam.counts + 3 * beam.absorbing
        return sum(
            int(weighted[size, unsatisfied]) << 2 * (MOST_SIZE - size + 4 * (MOST_UNSATISFIED - unsatisfied))
            for size, unsatisfied in np.argwhere(weighted).tolist()
        )

    def total(self) -> int:
        """Of all variables."""
        return sum(map(self.at, range(self.variables)))
