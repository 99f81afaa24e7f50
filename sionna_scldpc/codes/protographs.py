"""From a bare matrix back to its structure: the lifting size, the chain and the protograph."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from sionna_scldpc.codes._checks import check_bytes
from sionna_scldpc.codes.chain import Chain
from sionna_scldpc.codes.periodic import unwrapped

if TYPE_CHECKING:
    from sionna_scldpc.codes.code import Code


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


def repeats(base: csr_matrix, chain: Chain) -> bool:
    """Whether every position of a chain's protograph has the same component matrices."""
    later, earlier = base[chain.checks :, chain.variables :], base[: -chain.checks, : -chain.variables]
    return bool((later != earlier).nnz == 0)


def first_components(base: csr_matrix, chain: Chain) -> NDArray[np.int64]:
    """`[B0, …, Bw]` of the first position."""
    rows = (chain.memory + 1) * chain.checks
    check_bytes("the protograph of a position", 8 * rows * chain.variables, "give the code's lifting size z")
    return base[:rows, : chain.variables].toarray().reshape(-1, chain.checks, chain.variables)


def ensemble_arguments(code: Code) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The components and the punctured variables of `Code.ensemble`."""
    chain, z = code.ring or code.chain, code.z
    pcm = unwrapped(code.pcm, chain, z) if code.ring else code.pcm
    chain = replace(chain, tail_biting=False)
    base = protograph(pcm, z)
    if (z == 1 and chain.is_block) or not has_regular_blocks(pcm, z) or not _repeats_to_the_end(base, chain):
        raise ValueError(
            f"this code, with z={z}, is not a lifting of one repeated protograph: name its ensemble's components"
        )
    hidden, known = (
        np.bincount(columns // z % chain.variables, minlength=chain.variables) / (z * chain.length)
        for columns in (code.punctured, code.known)
    )
    if (hidden % 1).any() or (known % 1).any():
        raise ValueError(
            "this code has partly punctured or partly known protograph variables, which no ensemble describes: "
            "name its components, or take the ensemble before rate matching, Code(code.pcm, z=code.z, "
            f"chain=code.{'ring' if code.ring else 'chain'}).ensemble"
        )
    components = first_components(base, chain)[:, :, known == 0] // z
    return components[:, components.any(axis=(0, 2))], np.flatnonzero(hidden[known == 0])


def _repeats_to_the_end(base: csr_matrix, chain: Chain) -> bool:
    """Like `repeats`, but the termination may lack whole checks."""
    entries = base[:, : chain.variables].tocoo()
    position = np.arange(chain.length)[:, None]
    rows, columns = (entries.row + position * chain.checks).ravel(), (entries.col + position * chain.variables).ravel()
    full = csr_matrix((np.tile(entries.data, chain.length), (rows, columns)), base.shape)
    differing = np.flatnonzero((full != base).getnnz(axis=1))
    return bool((differing >= chain.length * chain.checks).all() and not base[differing].nnz)


def find_z(pcm: csr_matrix) -> int:
    """The largest size of circulant blocks; failing that, the least size of permutation blocks that form a chain."""
    sizes = [z for z in _divisors(math.gcd(*pcm.shape, pcm.nnz))[1:] if has_regular_blocks(pcm, z)]
    circulant = next((z for z in reversed(sizes) if _is_circulant(pcm, z)), None)
    return circulant or next((z for z in sizes if find_chain(pcm, z)), 1)


def _is_circulant(pcm: csr_matrix, z: int) -> bool:
    rows, columns = (np.roll(np.arange(size).reshape(-1, z), 1, axis=1).ravel() for size in pcm.shape)
    return bool((pcm[rows][:, columns] != pcm).nnz == 0)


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
    return next((chain for chain, tight in _bands(base) if tight and repeats(base, chain)), None)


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
