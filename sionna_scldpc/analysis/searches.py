"""Exhaustive searches of a code, which use its symmetries to meet few of the copies of a cycle or a set.

Variables that a circulant shift, or a turn of a ring by its period, maps onto each other share a *rank*. A search
starts at one variable of a rank, its *root*, and avoids lower ranks. What it finds with c variables of the root's rank
stands for (variables of that rank) / c copies. In a terminated chain only the first period has roots, and a find also
stands for each move by whole periods that keeps its last variable in the chain.

A search runs in short pieces, so that Ctrl-C is seen. Its cost is estimated beforehand in steps, each about one edge
looked at, so that it is refused alike on every machine.
"""

import math
import time
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from sionna_scldpc.codes.chain import to_circulants
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.periodic import common_period
from sionna_scldpc.kernels import tanner
from sionna_scldpc.kernels.tanner import Integers

_MOST_STEPS = 1e11
_STEPS_A_SECOND = 1.5e8
_PIECE = 5_000_000
_PILOT_STEPS = 2e7
_PILOT_ROOTS = 24
_EXAMPLES = 1000  # Of each class.


class GraphSearch:
    """One search, whose cost can be asked first. A subclass gives its kernels, and `new_state(graph, size)` for them.

    Args:
        code: The code.
        sizes: Of what is sought, ascending. The estimate of the cost tries the smaller ones.
        variables: The most variables in it.
        absent: Columns to leave out.
    """

    new_state: Callable[..., Any]
    kernels: tuple[Callable[..., int], Callable[..., int]]

    def __init__(self, code: Code, sizes: range, variables: int, absent: Integers) -> None:
        chain = code.ring or code.chain
        present = np.ones(code.n, bool)
        present[absent] = False
        matrix, width, period = code.pcm, chain.variables * code.z, common_period(code, present)
        if not code.ring:  # Only these positions can hold a find that starts in the first period.
            kept = min(period + (variables - 1) * chain.memory, chain.length)
            matrix = matrix[: (kept + chain.memory) * chain.checks * code.z, : kept * width]
            present = present[: kept * width]
        blocks = present.reshape(-1, code.z)
        self._z = code.z if (blocks == blocks[:, :1]).all() and to_circulants(matrix, code.z) is not None else 1
        self._turns = chain.length // period if code.ring else 1
        columns = np.arange(len(present))
        ranks = np.where(present, (columns % (period * width) if code.ring else columns) // self._z, -1)
        ranks = np.concatenate([ranks, np.full(matrix.shape[0], code.n)], dtype=np.int64)
        # Whole periods by which a find can move on, counting 0, if this is its last variable.
        copies = np.ones_like(columns) if code.ring else (chain.length - 1 - columns // width) // period + 1
        self.graph = tanner.TannerGraph(*tanner.node_lists(matrix), ranks, copies.astype(np.int64))
        self.sizes = sizes
        self.roots = [root for root in range(0, period * width, self._z) if present[root]]

    def run(
        self, size: int, *, stride: int = 1, max_steps: float = math.inf, max_seconds: float = math.inf
    ) -> tuple[Any, int | None]:
        """The state after a search from every `stride`-th root, and its steps: None if a limit stopped it."""
        (start, proceed), state = self.kernels, self.new_state(self.graph, size)
        steps, deadline = 0, math.inf
        for root in self.roots[::stride]:
            steps += start(self.graph, state, root)
            taken = _PIECE
            while taken >= _PIECE:
                if steps > max_steps or time.monotonic() > deadline:
                    return state, None
                taken = proceed(self.graph, state, _PIECE)
                steps += taken
                deadline = min(deadline, time.monotonic() + max_seconds)  # It starts once the kernels are compiled.
        return state, steps

    def cost(self) -> float:
        """The steps for the last size: smaller searches run from a few roots, and their growth is continued."""
        stride = max(len(self.roots) // _PILOT_ROOTS, 1)
        costs = [1.0]
        for size in self.sizes:
            if (steps := self.run(size, stride=stride, max_steps=_PILOT_STEPS)[1]) is None:
                break
            costs.append(max(steps, 1))
        estimate = costs[-1]
        if missing := len(self.sizes) + 1 - len(costs):
            recent = costs[-3:]  # Over two sizes, since odd and even ones grow differently.
            growth = (recent[-1] / recent[0]) ** (1 / (len(recent) - 1)) if len(recent) > 1 else _PILOT_STEPS
            estimate = max(estimate * growth, _PILOT_STEPS) * math.exp(min((missing - 1) * math.log(growth), 300))
        return estimate * len(self.roots) / max(len(self.roots[::stride]), 1)

    def check_cost(self, asked: str, advice: str) -> None:
        """Raise if the search is too large. `asked` names the arguments."""
        if (steps := self.cost()) > _MOST_STEPS:
            hours = steps / _STEPS_A_SECOND / 3600
            cost = f"{hours * 60:.0f} minutes" if hours < 2 else f"{hours:.2g} hours"
            raise ValueError(
                f"{asked} needs about {steps:.0e} steps on this code, some {cost}, "
                f"and the limit is {_MOST_STEPS:.0e}: {advice}"
            )

    def total(self, tally: Integers) -> int:
        """The number of copies in the code, from a tally by the number of variables of the root's rank."""
        shares = (Fraction(count, alike) for alike, count in enumerate(tally.tolist()) if count)
        return int(self._z * self._turns * sum(shares))

    def canonical(self, columns: Integers) -> tuple[int, ...]:
        """One name for all copies of a find, whose first column is its root: the least of them that holds the root."""
        return min(tuple(sorted(copy.tolist())) for copy in self._copies_at_root(columns))

    def _copies_at_root(self, columns: Integers) -> Iterator[Integers]:
        ranks, z = self.graph.ranks, self._z
        for column in columns[ranks[columns] == ranks[columns[0]]]:
            turned = (columns - (column - column % z - columns[0])) % len(self.graph.copies)
            yield turned - turned % z + (turned - column) % z


class CycleSearch(GraphSearch):
    """For the cycles up to this length."""

    kernels = tanner.start_walk, tanner.continue_walk

    def __init__(self, code: Code, max_length: int) -> None:
        super().__init__(code, range(4, max_length + 1, 2), max_length // 2, np.zeros(0, np.int64))
        self.new_state = tanner.new_walk

    def counts(self) -> dict[int, int]:
        """By length."""
        walk, _ = self.run(self.sizes[-1])
        return {length: self.total(walk.tally[length]) // 2 for length in self.sizes}


class SetSearch(GraphSearch):
    """For the sets of unknown bits up to this class: the leafless `elementary` ones, or all."""

    kernels = tanner.start_growth, tanner.continue_growth

    def __init__(self, code: Code, size: int, unsatisfied: int, *, elementary: bool = True) -> None:
        leaves = np.flatnonzero(elementary & (code.pcm.getnnz(axis=0) < 2))
        super().__init__(code, range(1, size + 1), size, np.concatenate([code.known, leaves]))
        self.new_state = partial(tanner.new_growth, unsatisfied=unsatisfied, elementary=elementary, examples=_EXAMPLES)
