"""A code's edges as rectangular tables of indices, and the pair of windows that moves over them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sionna_scldpc.algorithms.geometry import protograph
from sionna_scldpc.algorithms.stopping import ParityStop
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.chain import Chain
from sionna_scldpc.codes.code import Code
from sionna_scldpc.layers.task import Array

# Each group is compiled on its own, so it must save this share of the slots, and this many in a position.
_LEAST_SAVED_SHARE = 0.05
_LEAST_SAVED_SLOTS = 2048


@dataclass(frozen=True, eq=False)
class Group:
    """Protograph checks of similar degree. Its tables are `[check position, check, slot, copy]`.

    They have one more position than the code, without edges, which stands for all beyond the chain.

    Attributes:
        checks: Which of a position's protograph checks they are.
        numbers: The edge's place in `code.pcm.indices`; −1 for no edge.
        columns: The edge's variable, counted from the first one that its check position can touch; −1 for no edge.
        ranks: How many earlier checks touch that variable. Saturating sums go in this order.
    """

    checks: Array
    numbers: Array
    columns: Array
    ranks: Array

    @property
    def slots(self) -> int:
        return int(self.columns.shape[2])


class Edges:
    """All edges of a code, in groups that leave few slots empty.

    Args:
        by_protograph_slot: Whether an edge keeps its slot in the protograph, as tables for single edges need.
        one_group: Whether all checks must have the same slots.

    Attributes:
        group_of: The group of each of a position's protograph checks.
        position_width: The variables of a position.
        variable_degree: The most edges of a variable.
        distinct_copies: 1 if the copies of a slot all lead to the same position or to none, and else z. XLA makes no
            vector code of a step that spreads a value for each copy over a few frames.
        parallel: Whether the z checks of some protograph check touch a variable twice.
    """

    def __init__(self, code: Code, by_protograph_slot: bool, one_group: bool) -> None:
        chain, z, pcm = code.chain, code.z, code.pcm
        rows, columns = np.repeat(np.arange(code.m), np.diff(pcm.indptr)), pcm.indices
        slots = protograph(code).edge_slots if by_protograph_slot else np.arange(len(rows)) - pcm.indptr[rows]
        layer, copy = np.divmod(rows, z)
        position, check = np.divmod(layer, chain.checks)
        self.position_width = chain.variables * z

        order = np.argsort(columns, kind="stable")
        ranks = np.empty(len(rows), np.int64)
        ranks[order] = np.arange(len(rows)) - np.searchsorted(columns[order], columns[order])
        self.variable_degree = int(ranks.max(initial=0)) + 1
        self.parallel = bool(((np.diff(layer[order]) == 0) & (np.diff(columns[order]) == 0)).any())

        degrees = np.ones(chain.checks, np.int64)
        np.maximum.at(degrees, check, slots + 1)
        widths = [int(degrees.max())] if one_group else _group_widths(degrees, z)
        self.group_of = (degrees[:, None] <= widths).sum(axis=1) - 1
        # Each table of edges ends in the value for no edge.
        relative = np.append(columns - (position - chain.memory) * self.position_width, -1).astype(np.int32)
        ranks = np.append(ranks, 0).astype(np.int32)
        self.groups = []
        for number, width in enumerate(widths):
            checks, own = np.flatnonzero(self.group_of == number), np.flatnonzero(self.group_of[check] == number)
            numbers = np.full((chain.check_positions + 1, len(checks), width, z), -1, np.int32)
            numbers[position[own], np.searchsorted(checks, check[own]), slots[own], copy[own]] = own
            self.groups.append(Group(checks, numbers, relative[numbers], ranks[numbers]))
        reaches = (group.columns // self.position_width for group in self.groups)
        self.distinct_copies = 1 if all((each == each[..., :1]).all() for each in reaches) else z

    def turns(self, positions: int) -> Array:
        """`[round + 1, group]`: how many of a group's layers come before each round, in which the groups take turns."""
        groups = np.tile(self.group_of, positions)
        rounds = np.cumsum(np.diff(groups, prepend=0) < 0)
        counts = np.zeros((rounds[-1] + 2, len(self.groups)), np.int32)
        np.add.at(counts, (rounds + 1, groups), 1)
        return counts.cumsum(axis=0, dtype=np.int32)


def _group_widths(degrees: Array, z: int) -> list[int]:
    """The slots of each group, descending. Groups are added for as long as one pays."""

    def slots(widths: Sequence[int]) -> int:
        ascending = np.sort(widths)
        return z * int(ascending[np.searchsorted(ascending, degrees)].sum())

    widths = [int(degrees.max())]
    while True:
        more = min(([*widths, int(width)] for width in np.unique(degrees)), key=slots)
        if slots(widths) - slots(more) < max(_LEAST_SAVED_SHARE * slots(widths), _LEAST_SAVED_SLOTS):
            return sorted(widths, reverse=True)
        widths = more


edges = lru_cache(maxsize=16)(Edges)


@dataclass(frozen=True)
class WindowPair:
    """The plain window, and the one after an error if there is one. They have no tables, which arrive as tensors.

    Both run as one window of the larger size and iteration count, in which each frame leaves out what is not its own.
    """

    chain: Chain
    members: tuple[Window, ...]
    whole_chain: bool = False

    @property
    def plain(self) -> Window:
        return self.members[0]

    @property
    def sizes(self) -> list[int]:
        """Beyond the chain a window finds nothing. One position more leaves room for a warm-up of the whole chain."""
        return [min(window.size, self.chain.check_positions + 1) for window in self.members]

    @property
    def size(self) -> int:
        return max(self.sizes)

    @property
    def num_iter(self) -> int:
        return max(window.num_iter for window in self.members)

    @property
    def stops(self) -> list[ParityStop | None]:
        """With their positions filled in."""
        stops: list[Any] = [(each.stop, each.tested_positions(self.chain.memory)) for each in self.members]
        return [stop and stop.replace(positions=positions) for stop, positions in stops]

    @property
    def resets(self) -> list[int]:
        """The positions whose messages each window clears first."""
        return [size * (window.messages == "reset") for size, window in zip(self.sizes, self.members, strict=True)]
