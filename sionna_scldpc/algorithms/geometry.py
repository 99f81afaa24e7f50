"""The protograph that a window sees, read from a code's matrix."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

if TYPE_CHECKING:
    from sionna_scldpc.codes.code import Code


class WindowProtograph:
    """The edges of one position's protograph checks, in the middle of a chain.

    A check's edges take numbered slots, from the oldest position to the newest; these index the third axis of a
    weight table. Parallel edges are ordered by shift in a circulant code, and otherwise by column. Where positions
    differ, the protograph is their union.

    Attributes:
        check, lag, variable, slot: One entry for each protograph edge. `lag` is how many positions its variable lies
            behind its check.
        num_slots: The largest check degree.
        edge_slots: The slot of each one of `code.pcm`, in the order of `pcm.indices`.
    """

    def __init__(self, code: Code) -> None:
        chain = self.chain = code.chain
        z, span = code.z, (chain.memory + 1) * chain.variables
        rows = np.repeat(np.arange(code.m), np.diff(code.pcm.indptr))
        columns = code.pcm.indices.astype(np.int64)
        position, check = np.divmod(rows // z, chain.checks)
        place = columns // z - (position - chain.memory) * chain.variables  # 0 is the oldest position's first variable

        groups = rows * span + place  # Ascending, and equal for parallel edges.
        rank = np.arange(len(groups)) - np.searchsorted(groups, groups)
        if rank.any() and code.circulants is not None:
            rank[np.lexsort(((columns - rows) % z, groups))] = rank.copy()
        blocks, block_of = np.unique(check * span + place, return_inverse=True)
        counts = np.zeros(len(blocks), np.int64)
        np.maximum.at(counts, block_of, rank + 1)

        self.check, places = np.divmod(np.repeat(blocks, counts), span)
        self.lag, self.variable = chain.memory - places // chain.variables, places % chain.variables
        self.slot = np.arange(len(self.check)) - np.searchsorted(self.check, self.check)
        self.num_slots = int(self.slot.max(initial=0)) + 1
        self.edge_slots = self.slot[np.cumsum(counts) - counts][block_of] + rank

    def window_edges(self, size: int, mirrored: bool = False) -> tuple[NDArray[np.int64], ...]:
        """(check, slot, variable) of each edge of a window. Variables count from the oldest decided position.

        A `mirrored` window moves from the far end of the chain to its start.
        """
        position, chain = np.arange(size)[:, None], self.chain
        checks = position * chain.checks + self.check
        variables = (position + (self.lag if mirrored else chain.memory - self.lag)) * chain.variables + self.variable
        return checks.ravel(), np.tile(self.slot, size), variables.ravel()

    def window_matrix(self, size: int) -> csr_matrix:
        """Edge counts between a window's protograph checks and its undecided protograph variables."""
        checks, _, variables = self.window_edges(size)
        chain = self.chain
        shape = (size * chain.checks, (size + chain.memory) * chain.variables)
        matrix = csr_matrix((np.ones(len(checks), np.int64), (checks, variables)), shape)
        return matrix[:, chain.memory * chain.variables :]


@lru_cache(maxsize=16)
def has_parallel_edges(code: Code) -> bool:
    """Whether the z rows of some protograph check touch a column twice."""
    pcm, shape = code.pcm, (code.m // code.z, code.n)
    blocks = csr_matrix((np.ones(pcm.nnz, bool), pcm.indices.copy(), pcm.indptr[:: code.z].copy()), shape)
    blocks.sum_duplicates()
    return bool(blocks.nnz < pcm.nnz)


@lru_cache(maxsize=16)
def protograph(code: Code) -> WindowProtograph:
    """The cached `WindowProtograph` of a code."""
    return WindowProtograph(code)
