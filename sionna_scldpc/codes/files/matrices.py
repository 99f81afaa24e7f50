"""Size limits, and the sparse matrices that every reader ends with."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_matrix

MAX_SIDE = 20_000_000
MAX_ONES = 100_000_000
MAX_BYTES = 2**31


class Found(NamedTuple):
    """A matrix, and what else its file states."""

    pcm: csr_matrix
    z: int | None = None
    punctured: ArrayLike = ()


def check_size(where: str, rows: int, columns: int, ones: int = 0) -> None:
    """Refuse a matrix that is empty or beyond the limits. Call it before allocating anything of that size."""
    if not (0 < rows <= MAX_SIDE and 0 < columns <= MAX_SIDE):
        raise ValueError(
            f"{where}: a matrix of {rows:,} rows and {columns:,} columns is out of range: "
            f"the limit is 1 to {MAX_SIDE:,} of each"
        )
    if ones > MAX_ONES:
        raise ValueError(f"{where}: a matrix with {ones:,} ones is too large: the limit is {MAX_ONES:,}")


def check_bytes(where: str, size: int) -> None:
    """Refuse a file, or an array unpacked from one, that is beyond the limit."""
    if size > MAX_BYTES:
        raise ValueError(f"{where} takes {size:,} bytes and the limit is {MAX_BYTES:,}: save it as a sparse matrix")


def from_lists(lists: Sequence[Sequence[int]], width: int) -> csr_matrix:
    """The matrix whose row i has ones at `lists[i]`."""
    starts = np.cumsum([0, *map(len, lists)])
    columns = np.fromiter(itertools.chain.from_iterable(lists), np.int64, starts[-1])
    return csr_matrix((np.ones(len(columns), np.int8), columns, starts), shape=(len(lists), width)).sorted_indices()


def to_lists(matrix: csr_matrix) -> list[list[int]]:
    """The columns of each row's ones, ascending."""
    columns = matrix.sorted_indices().indices.tolist()
    return [columns[start:stop] for start, stop in itertools.pairwise(matrix.indptr.tolist())]


def from_circulants(where: str, circulants: NDArray[np.int64], checks: int, variables: int, z: int) -> csr_matrix:
    """Expand rows of (protograph check, protograph variable, shift), as in `Code.circulants`."""
    check_size(where, checks * z, variables * z, len(circulants) * z)
    check, variable, shift = circulants.T[:, :, None]
    copies = np.arange(z)
    rows, columns = (check * z + copies).ravel(), (variable * z + (copies + shift) % z).ravel()
    return csr_matrix((np.ones(len(rows), np.int8), (rows, columns)), shape=(checks * z, variables * z))
