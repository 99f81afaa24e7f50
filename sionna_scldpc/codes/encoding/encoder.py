"""Chooses the elimination that suits a code. The choice fixes the information positions, so it is frozen."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_matrix, diags

from sionna_scldpc.codes.chain import Chain
from sionna_scldpc.codes.encoding import sparse
from sionna_scldpc.codes.encoding.banded import Eliminator, Steps
from sionna_scldpc.codes.encoding.equations import Equations
from sionna_scldpc.kernels.gf2 import Indices

if TYPE_CHECKING:
    from sionna_scldpc.codes.code import Code

_WIDEST_BAND = 2**18  # Columns. The table of a banded elimination has their square in bits.
_SHORT_BLOCK = 2**13  # Up to this length, the dense elimination of a block code is as quick as the sparse one.
# The largest gap to accept for the preferred parity columns, by what comes next. Its cost grows with the cube.
_GAP_BEFORE_TABLE = 2**14
_GAP_BEFORE_ANY_PARITY = 2**12


class Encoder:
    """The systematic encoder of a code.

    Attributes:
        equations: From the information bits to the whole codeword.
    """

    def __init__(self, code: Code) -> None:
        self._is_block = code.chain.is_block
        solved = _solve(code) if code._chosen_info is None else _solve_for(code, code._chosen_info)
        self._steps = solved if isinstance(solved, Steps) else None
        self.equations = solved.equations if isinstance(solved, Steps) else solved

    def step(self, position: int) -> Equations:
        """The equations of one position, whose word is the `memory` positions before, all given, and then this one."""
        if self._is_block:
            return self.equations
        if self._steps is None:
            raise ValueError(
                "this code cannot be encoded position by position, since its info_positions make a parity bit depend "
                f"on later positions, or memory + 1 positions have over {_WIDEST_BAND:,} bits: use code.encode"
            )
        return self._steps.step(position)


def _solve(code: Code) -> Steps | Equations:
    """Parity bits stand as late as they can, and in punctured columns first, wherever that is affordable."""
    if code.ring and _fits_table(code.ring, code.z):
        return _solve_ring(code, code.ring)
    if code.chain.is_block and code.n > _SHORT_BLOCK:
        order = np.concatenate([code.sent_positions, code.punctured])[::-1]
        largest_gap = _GAP_BEFORE_TABLE if _fits_table(code.chain, code.z) else _GAP_BEFORE_ANY_PARITY
        if equations := sparse.with_preferred_parity(_without_known(code), order, largest_gap):
            return equations
    if _fits_table(code.chain, code.z):
        return Steps(Eliminator(code.pcm, code.chain, code.z, code.known, code.punctured))
    return sparse.with_any_parity(_without_known(code), np.delete(np.arange(code.n), code.known))


def _solve_for(code: Code, info: Indices) -> Steps | Equations:
    """The equations with these information positions."""
    parity = np.delete(np.arange(code.n), np.concatenate([info, code.known]))
    if not code.chain.is_block and _fits_table(code.chain, code.z):
        steps = Steps(Eliminator(code.pcm, code.chain, code.z, code.known, parity))
        if np.array_equal(steps.equations.given, info):
            return steps
    equations = sparse.with_parity(_without_known(code), parity, info)
    if len(equations.given) != len(info):
        raise ValueError(
            f"info_positions holds {len(info)} columns, and the code has k={len(equations.given)}: "
            "give that many, or leave them out"
        )
    if len(tied := np.setdiff1d(info, equations.given, assume_unique=True)):
        raise ValueError(
            f"info_positions holds column {tied[0]}, which the checks tie to its other columns: "
            "give columns that can take any values, or leave them out"
        )
    return equations


def _solve_ring(code: Code, ring: Chain) -> Equations:
    """The checks that wrap around are the gap, which so does not grow with the length. The others form a band."""
    pcm, size = _without_known(code), ring.variables * code.z
    wrapping = ring.memory * ring.checks * code.z
    band = pcm.copy()
    band.data[: band.indptr[wrapping]] = 0
    band.eliminate_zeros()
    triangle = Steps(Eliminator(band, ring, code.z, code.known, np.zeros(0, np.int64))).equations
    # The first positions have no parity bits yet. Like the others, they get them in their last columns.
    position, column = np.divmod(triangle.given, size)
    order = np.lexsort((position, -column, np.maximum(position, ring.memory - 1)))
    return sparse.close_gap(triangle, pcm[:wrapping], triangle.given[order])


def _fits_table(chain: Chain, z: int) -> bool:
    return (chain.memory + 1) * chain.variables * z <= _WIDEST_BAND


def _without_known(code: Code) -> csr_matrix:
    free = np.ones(code.n, np.int8)
    free[code.known] = 0
    return (code.pcm @ diags(free, dtype=np.int8)).tocsr().sorted_indices()
