"""Checks of a parity-check matrix and of its division into positions, and its expansion from circulants."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from sionna_scldpc.codes._checks import check_size, frozen, number_array
from sionna_scldpc.codes.chain import Chain


def binary_matrix(pcm: Any) -> csr_matrix:
    """A copy of `pcm` in canonical form, with read-only arrays."""
    advice = "pass a matrix of zeros and ones, dense or scipy.sparse"
    pcm = number_array("pcm", pcm, advice)
    if len(pcm.shape) != 2 or 0 in pcm.shape:
        raise ValueError(f"pcm has shape {pcm.shape}: {advice}, with at least one row and one column")
    check_size("pcm", *pcm.shape)
    matrix = csr_matrix(pcm, dtype=np.float64, copy=True)
    matrix.check_format()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if len(wrong := np.flatnonzero(matrix.data != 1)):
        row, column = np.searchsorted(matrix.indptr, wrong[0], "right") - 1, matrix.indices[wrong[0]]
        raise ValueError(
            f"pcm[{row}, {column}]={matrix.data[wrong[0]]:g} is not binary: {advice}, or give edge counts to Ensemble"
        )
    matrix = csr_matrix((np.ones(matrix.nnz, np.int8), matrix.indices, matrix.indptr), matrix.shape)
    matrix.has_canonical_format = True  # Keeps SciPy from sorting the read-only arrays in place.
    for array in (matrix.data, matrix.indices, matrix.indptr):
        frozen(array)
    return matrix


def fitting_chain(pcm: csr_matrix, z: int, chain: Chain | None) -> Chain:
    """`chain` if it describes `pcm`; without one, the chain of a block code."""
    m, n = pcm.shape
    if m % z or n % z:
        raise ValueError(f"z={z} does not divide the shape {pcm.shape} of pcm: use a common divisor, such as 1")
    if chain is None:
        return Chain(1, 0, m // z, n // z)
    if not isinstance(chain, Chain):
        raise TypeError(f"chain={chain!r} is not a Chain: pass Chain(length, memory, checks, variables) or None")
    rows, columns = chain.checks * z, chain.variables * z
    if (shape := chain.shape(z)) != pcm.shape:
        raise ValueError(f"chain={chain} with z={z} has shape {shape}, but pcm has {pcm.shape}: correct chain or z")
    entries = pcm.tocoo()
    delays = entries.row // rows - entries.col // columns
    if chain.tail_biting:
        delays %= chain.length
    if len(outside := np.flatnonzero((delays < 0) | (delays > chain.memory))):
        row, column = entries.row[outside[0]], entries.col[outside[0]]
        raise ValueError(
            f"pcm[{row}, {column}] joins a check of position {row // rows} to a variable of position "
            f"{column // columns}, outside the band of chain={chain}: order rows and columns by position"
        )
    return chain


def from_circulants(where: str, circulants: NDArray[np.int64], checks: int, variables: int, z: int) -> csr_matrix:
    """Expand rows of (protograph check, protograph variable, shift), as in `Code.circulants`."""
    check_size(where, checks * z, variables * z, len(circulants) * z)
    check, variable, shift = circulants.T[:, :, None]
    copies = np.arange(z)
    rows, columns = (check * z + copies).ravel(), (variable * z + (copies + shift) % z).ravel()
    return csr_matrix((np.ones(len(rows), np.int8), (rows, columns)), shape=(checks * z, variables * z))
