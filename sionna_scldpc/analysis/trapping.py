"""Short cycles, and trapping sets: the small sets of wrong bits on which a decoder gets stuck.

A search runs in short pieces, so that Ctrl-C is seen. Its cost is estimated beforehand in steps, each about one edge
looked at, so that it is refused alike on every machine.
"""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sionna_scldpc._arguments import instance_of, integer, real
from sionna_scldpc.analysis.symmetry import Symmetry
from sionna_scldpc.codes.code import Code
from sionna_scldpc.kernels.cycles import FAR, CycleWalk, TannerGraph, continue_walk, start_walk
from sionna_scldpc.kernels.trapping import COUNTERS, FRAME_FIELDS, Growth, continue_growth, start_growth

MAX_STEPS = 1e11
_STEPS_A_SECOND = 1.5e8
_PIECE = 5_000_000
_PILOT_STEPS = 2e7
_PILOT_ROOTS = 24
MAX_CYCLE_LENGTH = 64
MAX_SET_SIZE = 64
_EXAMPLES = 1000  # of each class


class Traversal(NamedTuple):
    """The two kernels of a search, and the graph and state on which they work."""

    start: Callable[..., int]
    proceed: Callable[..., int]
    graph: TannerGraph
    state: Any

    def run(self, roots: Sequence[int], *, max_steps: float = math.inf, max_seconds: float = math.inf) -> int | None:
        """Search from each root, and return the steps taken; None if a limit stopped it."""
        steps, deadline = 0, math.inf
        for root in roots:
            steps += self.start(self.graph, self.state, root)
            taken = _PIECE
            while taken >= _PIECE:
                if steps > max_steps or time.monotonic() > deadline:
                    return None
                taken = self.proceed(self.graph, self.state, _PIECE)
                steps += taken
                deadline = min(deadline, time.monotonic() + max_seconds)  # It starts once the kernels are compiled.
        return steps


def estimated_steps(traversal: Callable[[int], Traversal], sizes: range, roots: Sequence[int]) -> float:
    """The steps of `traversal(sizes[-1])`: smaller searches run from a few roots, and their growth is continued."""
    sample = roots[:: max(len(roots) // _PILOT_ROOTS, 1)]
    costs = [1.0]
    for size in sizes:
        steps = traversal(size).run(sample, max_steps=_PILOT_STEPS)
        if steps is None:
            break
        costs.append(max(steps, 1))
    estimate = costs[-1]
    if missing := len(sizes) + 1 - len(costs):
        recent = costs[-3:]  # Over two sizes, since odd and even ones grow differently.
        growth = (recent[-1] / recent[0]) ** (1 / (len(recent) - 1)) if len(recent) > 1 else _PILOT_STEPS
        estimate = max(estimate * growth, _PILOT_STEPS) * math.exp(min((missing - 1) * math.log(growth), 300))
    return estimate * len(roots) / max(len(sample), 1)


def refuse_beyond_limit(steps: float, asked: str, advice: str) -> None:
    """Raise if a search of this many steps is too large. `asked` names the arguments."""
    if steps > MAX_STEPS:
        hours = steps / _STEPS_A_SECOND / 3600
        cost = f"{hours * 60:.0f} minutes" if hours < 2 else f"{hours:.2g} hours"
        raise ValueError(
            f"{asked} needs about {steps:.0e} steps on this code, some {cost}, "
            f"and the limit is {MAX_STEPS:.0e}: {advice}"
        )


def count_cycles(code: Code, *, max_length: int) -> dict[int, int]:
    """The exact number of cycles of each even length from 4 to `max_length` in the graph of `code.pcm`.

    Circulants and periods are used, so the time hardly depends on z or on the length of a periodic chain. A count that
    would take more than about ten minutes is refused at once.

    >>> count_cycles(Code([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]]), max_length=8)
    {4: 3, 6: 4, 8: 0}
    """
    instance_of("code", code, Code)
    search = CycleSearch(code, integer("max_length", max_length, 4, MAX_CYCLE_LENGTH))
    refuse_beyond_limit(search.cost(), f"max_length={max_length}", "count shorter cycles")
    return search.run()


class CycleSearch:
    """One count, whose cost can be asked first."""

    def __init__(self, code: Code, max_length: int) -> None:
        self._lengths = range(4, max_length + 1, 2)
        self._symmetry = Symmetry(code, max_length // 2, np.zeros(0, np.int64))

    def cost(self) -> float:
        """The estimated steps."""
        return estimated_steps(self._traversal, self._lengths, self._symmetry.roots)

    def run(self) -> dict[int, int]:
        """The counts by length."""
        traversal = self._traversal(self._lengths[-1])
        traversal.run(self._symmetry.roots)
        return {length: self._symmetry.total(traversal.state.tally[length]) // 2 for length in self._lengths}

    def _traversal(self, length: int) -> Traversal:
        graph = self._symmetry.graph
        nodes = len(graph.ranks)
        walk = CycleWalk(
            distances=np.full(nodes, FAR, np.int64),
            visited=np.zeros(nodes, np.int64),
            on_path=np.zeros(nodes, bool),
            path=np.zeros(length, np.int64),
            cursors=np.zeros(length, np.int64),
            sizes=np.zeros(2, np.int64),
            tally=np.zeros((length + 1, length // 2 + 1), np.int64),
        )
        return Traversal(start_walk, continue_walk, graph, walk)


class TrappingSet(NamedTuple):
    """The columns of one set, its number of unsatisfied checks, and whether it is absorbing."""

    columns: tuple[int, ...]
    unsatisfied: int
    absorbing: bool


@dataclass(frozen=True)
class TrappingSets:
    """What `trapping_sets` found. A class (a, b) has a variables and b unsatisfied checks; one not found counts 0.

    Attributes:
        counts: `counts[a, b]` is the number of sets, symmetric copies included.
        absorbing: The same for the absorbing sets among them, in which each variable has more satisfied than
            unsatisfied checks.
        sets: One of each family of symmetric copies, by class. Of a large class, up to 1,000.
        exhaustive: False if `max_seconds` ended the search, which makes the counts lower bounds.
    """

    counts: Counter[tuple[int, int]]
    absorbing: Counter[tuple[int, int]]
    sets: tuple[TrappingSet, ...] = field(repr=False)
    exhaustive: bool

    def __str__(self) -> str:
        lines = [f"{'(a, b)':<10}{'sets':>14}{'absorbing':>14}"]
        lines += [f"{kind!s:<10}{self.counts[kind]:>14,}{self.absorbing[kind]:>14,}" for kind in sorted(self.counts)]
        return "\n".join([*lines, "Exhaustive." if self.exhaustive else "Stopped early: these are lower bounds."])


def trapping_sets(code: Code, *, max_size: int, max_unsatisfied: int, max_seconds: float | None = None) -> TrappingSets:
    """Count the leafless elementary trapping sets of a code.

    Such a set is connected, no check meets more than two of its variables, and each variable has at least two
    satisfied checks. Known bits cannot be wrong, and are in no set. Circulants and periods are used, so the time hardly
    depends on z or on the length of a periodic chain.

    Args:
        code: The code.
        max_size: The most variables (a).
        max_unsatisfied: The most unsatisfied checks (b).
        max_seconds: Stop after this time. Without it, a search of more than about ten minutes is refused at once.

    >>> found = trapping_sets(Code([[1, 1, 0], [0, 1, 1], [1, 0, 1], [1, 0, 0]]), max_size=3, max_unsatisfied=2)
    >>> found.counts[3, 1], found.sets
    (1, (TrappingSet(columns=(0, 1, 2), unsatisfied=1, absorbing=True),))
    """
    instance_of("code", code, Code)
    max_size = integer("max_size", max_size, 1, MAX_SET_SIZE)
    search = TrappingSearch(code, max_size, integer("max_unsatisfied", max_unsatisfied, 0, MAX_SET_SIZE))
    if max_seconds is not None:
        return search.run(real("max_seconds", max_seconds, 0, strict=True))
    asked = f"max_size={max_size} with max_unsatisfied={max_unsatisfied}"
    refuse_beyond_limit(search.cost(), asked, "lower them, or give max_seconds for a partial search")
    return search.run()


class TrappingSearch:
    """One search, whose cost can be asked first."""

    def __init__(self, code: Code, max_size: int, max_unsatisfied: int) -> None:
        self._sizes = range(1, max_size + 1)
        self._max_unsatisfied = max_unsatisfied
        leaves = np.flatnonzero(code.pcm.getnnz(axis=0) < 2)
        self._symmetry = Symmetry(code, max_size, np.concatenate([code.known, leaves]))

    def cost(self) -> float:
        """The estimated steps."""
        return estimated_steps(self._traversal, self._sizes, self._symmetry.roots)

    def run(self, max_seconds: float = math.inf) -> TrappingSets:
        """Search, until the end or for this long."""
        symmetry, traversal = self._symmetry, self._traversal(self._sizes[-1], _EXAMPLES)
        exhaustive = traversal.run(symmetry.roots, max_seconds=max_seconds) is not None
        growth = traversal.state
        counts, absorbing = Counter[tuple[int, int]](), Counter[tuple[int, int]]()
        sets: list[TrappingSet] = []
        for size, unsatisfied in np.argwhere(growth.found).tolist():
            tally = growth.tally[size, unsatisfied]
            counts[size, unsatisfied] = symmetry.total(tally.sum(axis=0))
            absorbing[size, unsatisfied] = symmetry.total(tally[1])
            rows = growth.examples[size, unsatisfied, : growth.found[size, unsatisfied], : size + 1]
            sets += sorted({TrappingSet(symmetry.canonical(row[1:]), unsatisfied, bool(row[0])) for row in rows})
        return TrappingSets(counts, +absorbing, tuple(sets), exhaustive)

    def _traversal(self, size: int, examples: int = 0) -> Traversal:
        return set_traversal(self._symmetry.graph, size, self._max_unsatisfied, elementary=True, examples=examples)


def set_traversal(graph: TannerGraph, size: int, unsatisfied: int, *, elementary: bool, examples: int) -> Traversal:
    """A search of `kernels.trapping`, ready to run."""
    nodes, degrees = len(graph.ranks), np.diff(graph.starts)
    depth, classes = size + unsatisfied + 1, (size + 1, unsatisfied + 1)
    shapes = {
        "members": size,
        "counts": nodes,
        "owners": nodes,
        "stamps": nodes,
        "touches": nodes,
        "histogram": degrees[: len(graph.copies)].max() + 1,
        "frames": (depth, FRAME_FIELDS),
        "trail": depth * degrees.max() + 1,
        "counters": COUNTERS,
        "tally": (*classes, 2, size + 1),
        "found": classes,
        "examples": (*classes, min(examples, 10**7 // (math.prod(classes) * (size + 1))), size + 1),
    }
    arrays = {name: np.zeros(shape, np.int64) for name, shape in shapes.items()}
    growth = Growth(elementary, unsatisfied, given_up=np.zeros(nodes, bool), **arrays)
    return Traversal(start_growth, continue_growth, graph, growth)
