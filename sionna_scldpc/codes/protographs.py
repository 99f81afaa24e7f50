"""From a bare matrix back to its structure: the lifting size, the chain and the protograph."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from sionna_scldpc.codes._checks import check_bytes, check_size
from sionna_scldpc.codes.chain import Chain, to_circulants
from sionna_scldpc.codes.periodic import unwrapped

if TYPE_CHECKING:
    from sionna_scldpc.codes.code import Code

_MOST_BEFORE_A_TAIL = 256  # Protograph variables a position, up to which a shorter last position is looked for.
_MOST_EMPTY_CHECKS = 32  # Averaged over the positions.


def protograph(pcm: csr_matrix, z: int) -> csr_matrix:
    """The number of ones in each z × z block."""
    entries = pcm.tocoo()
    shape = pcm.shape[0] // z, pcm.shape[1] // z
    return csr_matrix((np.ones(pcm.nnz, np.int64), (entries.row // z, entries.col // z)), shape=shape)


def has_regular_blocks(pcm: csr_matrix, z: int) -> bool:
    """Whether each z × z block has the same number of ones in all its rows and columns."""
    if pcm.shape[0] % z or pcm.shape[1] % z:
        return False
    return _rows_alike(pcm, z) and _rows_alike(pcm.T.tocsr(), z)


def _rows_alike(matrix: csr_matrix, z: int) -> bool:
    degrees = np.diff(matrix.indptr)
    if np.ptp(degrees.reshape(-1, z), axis=1).any():
        return False
    # Each one against the one in the same place of the row before, except in a block's first row.
    blocks = matrix.sorted_indices().indices // z
    step = np.repeat(degrees * (np.arange(len(degrees)) % z > 0), degrees)
    return np.array_equal(blocks, blocks[np.arange(matrix.nnz) - step])


def repeated(base: csr_matrix, chain: Chain) -> csr_matrix:
    """The protograph of a chain or ring with the first position of `base` at every position."""
    entries, position = base[:, : chain.variables].tocoo(), np.arange(chain.length)[:, None]
    rows = (entries.row + position * chain.checks).ravel() % base.shape[0]
    columns = (entries.col + position * chain.variables).ravel()
    return csr_matrix((np.tile(entries.data, chain.length), (rows, columns)), base.shape)


def first_components(base: csr_matrix, chain: Chain) -> NDArray[np.int64]:
    """`[B0, …, Bw]` of the first position."""
    rows = (chain.memory + 1) * chain.checks
    check_bytes("the protograph of a position", 8 * rows * chain.variables, "give the code's lifting size z")
    return base[:rows, : chain.variables].toarray().reshape(-1, chain.checks, chain.variables)


def code_components(code: Code) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """`[B0, …, Bw]` of a code, and `[memory, checks]`: False for each check that its termination drops."""
    chain, z = code.ring or code.chain, code.z
    pcm = unwrapped(code.pcm, chain, z) if code.ring else code.pcm
    chain = replace(chain, tail_biting=False)
    base = protograph(pcm, z)
    if (z == 1 and chain.is_block) or not has_regular_blocks(pcm, z) or not _repeats_to_the_end(base, chain):
        raise ValueError(
            f"this code, with z={z}, is not a lifting of one repeated protograph: name its ensemble's components"
        )
    components = first_components(base, chain) // z
    has_edges = base.getnnz(axis=1).reshape(-1, chain.checks)[chain.length :] > 0
    # The check i positions after the last one has edges in the components from i on, or it is empty anyway.
    could_have = components.sum(axis=2)[:0:-1].cumsum(axis=0)[::-1] > 0
    return components, has_edges | ~could_have | bool(code.ring)


def column_shares(code: Code) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """`[position, protograph variable]`: the share of its bits that is punctured, and the share that is known."""
    length = (code.ring or code.chain).length
    punctured, known = (
        np.bincount(columns // code.z, minlength=code.n // code.z).reshape(length, -1) / code.z
        for columns in (code.punctured, code.known)
    )
    return punctured, known


def ensemble_arguments(code: Code) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The components and the punctured variables of `Code.ensemble`."""
    components, _ = code_components(code)
    hidden, known = (shares.mean(axis=0) for shares in column_shares(code))
    if (hidden % 1).any() or (known % 1).any():
        raise ValueError(
            "this code has partly punctured or partly known protograph variables, which no ensemble describes: pass "
            "the code itself to threshold. The ensemble before rate matching and doping is Code(code.pcm, z=code.z, "
            f"chain=code.{'ring' if code.ring else 'chain'}).ensemble"
        )
    components = components[:, :, known == 0]
    return components[:, components.any(axis=(0, 2))], np.flatnonzero(hidden[known == 0])


def _repeats_to_the_end(base: csr_matrix, chain: Chain) -> bool:
    """Whether every position has the same components, but for whole checks that the termination lacks."""
    differing = np.flatnonzero((repeated(base, chain) != base).getnnz(axis=1))
    return bool((differing >= chain.length * chain.checks).all() and not base[differing].nnz)


def find_z(pcm: csr_matrix) -> int:
    """The largest size of circulant blocks; failing that, the least size of permutation blocks that form a chain."""
    sizes = [z for z in _divisors(math.gcd(*pcm.shape, pcm.nnz))[1:] if has_regular_blocks(pcm, z)]
    circulant = next((z for z in reversed(sizes) if to_circulants(pcm, z) is not None), None)
    return circulant or next((z for z in sizes if find_chain(pcm, z)), 1)


def find_chain(pcm: csr_matrix, z: int) -> Chain | None:
    """The terminated chain with the most positions that `pcm` fits, or None for a block code.

    Most matrices fit a band of two or three positions by chance. So a chain must either repeat the same protograph
    at every position, or be at least four times as long as its band is wide.
    """
    base = protograph(pcm, z)
    long_bands = (chain for chain, _ in _bands(base) if chain.memory and chain.length >= 4 * (chain.memory + 1))
    return repeating_chain(base) or next(long_bands, None)


def repeating_chain(base: csr_matrix) -> Chain | None:
    """The terminated chain with the most positions that repeats one protograph in the edge counts `base`."""
    return next((chain for chain, tight in _bands(base) if tight and not (repeated(base, chain) != base).nnz), None)


def incomplete_chain(pcm: csr_matrix, z: int) -> Chain | None:
    """The long chain with the narrowest band that `filled_up` makes of a matrix; None if there is none."""
    base = protograph(pcm, z)
    fitting = (chain for chain in _long_chains(base) if _rows_above(base, chain) is not None)
    return min(fitting, key=lambda chain: ((chain.memory + 1) * chain.variables, sum(chain.shape())), default=None)


def _long_chains(base: csr_matrix) -> Iterator[Chain]:
    """Those of about the protograph's shape that are just wide enough for its rows, and four times as long."""
    rows, columns = base.shape
    _, firsts, lasts = _extents(base)
    for variables in range(lasts[0] + 1, columns // 4 + 1) if base.nnz else ():
        if columns % variables and variables > _MOST_BEFORE_A_TAIL:
            continue
        length = -(-columns // variables)
        widest = int((lasts // variables - firsts // variables).max())
        for memory in range(max(widest, 1), min(widest + 2, length // 4)):
            fewest = -(-rows // (length + memory))
            for checks in range(fewest, min(rows // (length - memory), fewest + _MOST_EMPTY_CHECKS) + 1):
                yield Chain(length, memory, checks, variables)


def chain_advice(code: Code) -> str:
    """How to give a block code the chain that a window needs."""
    if (chain := incomplete_chain(code.pcm, code.z)) is None:
        return "give the chain's block sizes when loading the code"
    rows, columns = np.subtract(chain.shape(code.z), (code.m, code.n))
    lacking = f"{rows} empty check(s) at the ends" + f" and {columns} known bit(s) after its tail" * bool(columns)
    return (
        f"make it a chain with load_code(code, chain={chain}), which puts back {lacking} and sends the same bits. On "
        f"the command line, add ,chain={chain.length}:{chain.memory}:{chain.checks}:{chain.variables},z={code.z}"
    )


def filled_up(pcm: csr_matrix, z: int, chain: Chain) -> csr_matrix | None:
    """The matrix with the empty rows at its ends, and the empty columns in its last position, that `chain` needs.

    None if it needs none, or if no such rows and columns make it fit.
    """
    (m, n), (rows, columns) = pcm.shape, chain.shape(z)
    if chain.tail_biting or m % z or n % z or (m, n) == (rows, columns) or not 0 <= columns - n < chain.variables * z:
        return None
    check_size(f"chain={chain}", rows, columns)
    if (above := _rows_above(protograph(pcm, z), chain)) is None:
        return None
    entries = pcm.tocoo()
    return csr_matrix((entries.data, (entries.row + above * z, entries.col)), (rows, columns))


def _rows_above(base: csr_matrix, chain: Chain) -> int | None:
    """The fewest empty rows above a protograph that bring it into the band of `chain`; None if none do."""
    used, firsts, lasts = _extents(base)
    above = int((lasts // chain.variables * chain.checks - used).max(initial=0))
    lags = (used + above) // chain.checks - firsts // chain.variables
    return above if above + base.shape[0] <= chain.shape()[0] and (lags <= chain.memory).all() else None


def _extents(base: csr_matrix) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """The rows that are not empty, and the first and the last column of each."""
    used = np.flatnonzero(np.diff(base.indptr))
    return used, base.indices[base.indptr[used]], base.indices[base.indptr[used + 1] - 1]


def _bands(base: csr_matrix) -> Iterator[tuple[Chain, bool]]:
    """Each chain that holds all edges, the longest first, and whether its first and last components have any."""
    entries, (rows, columns) = base.tocoo(), base.shape
    if not base.nnz:
        return
    first_row_reach = base[0].indices.max(initial=0)  # Rules out most sizes without a pass over the matrix.
    for length in reversed(_divisors(columns)[1:]):
        variables = columns // length
        for checks in reversed(_divisors(rows)):
            memory = rows // checks - length
            if memory < 0 or first_row_reach >= variables:
                continue
            lag = entries.row // checks - entries.col // variables
            if lag.min() >= 0 and lag.max() <= memory:
                yield Chain(length, memory, checks, variables), lag.min() == 0 and lag.max() == memory


def _divisors(number: int) -> list[int]:
    small = [divisor for divisor in range(1, math.isqrt(number) + 1) if number % divisor == 0]
    return sorted({*small, *(number // divisor for divisor in small)})
