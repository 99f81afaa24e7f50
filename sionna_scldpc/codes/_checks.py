"""Checks of arguments and of sizes, which come before anything of that size is allocated; and read-only arrays."""

import math
import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix, issparse

from sionna_scldpc._arguments import integer

MAX_SIDE = 20_000_000
MAX_ONES = 100_000_000
MAX_BYTES = 2**31


def check_size(where: str, rows: int, columns: int, ones: int = 0) -> None:
    """Refuse a matrix that is empty or beyond the limits. `where` names the arguments or the line that ask for it."""
    if not (0 < rows <= MAX_SIDE and 0 < columns <= MAX_SIDE):
        raise ValueError(
            f"{where}: a matrix of {rows:,} rows and {columns:,} columns is out of range: "
            f"the limit is 1 to {MAX_SIDE:,} of each"
        )
    if ones > MAX_ONES:
        raise ValueError(f"{where}: a matrix with {ones:,} ones is too large: the limit is {MAX_ONES:,}")


def check_bytes(where: str, size: int, advice: str = "save it as a sparse matrix") -> None:
    """Refuse a file or a dense array that is beyond the limit."""
    if size > MAX_BYTES:
        raise ValueError(f"{where} takes {size:,} bytes and the limit is {MAX_BYTES:,}: {advice}")


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Make `array`, which the caller owns, read-only."""
    array.flags.writeable = False
    return array


def whole_number(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    """Like `integer`, but a float such as `n * coderate` passes if it is whole to within rounding."""
    if (
        isinstance(value, float | np.floating)
        and math.isfinite(value)
        and math.isclose(value, round(value), rel_tol=1e-12)
    ):
        value = round(value)
    return integer(name, value, low, high)


def index_set(name: str, values: Any, count: int, unit: str) -> NDArray[np.int64]:
    """`values` as sorted, distinct, read-only indices below `count`; `unit` says what they index."""
    if isinstance(values, range) and values:  # Its ends are enough to refuse it, whatever its length.
        index_set(name, [values[0], values[-1]], count, unit)
    indices = np.atleast_1d(np.asarray(sorted(values) if isinstance(values, set | frozenset) else values))
    if indices.size and (indices.dtype.kind not in "iu" or indices.ndim > 1):
        raise TypeError(
            f"{name} holds {indices.dtype} values of shape {indices.shape}: pass a flat list of {unit} indices"
        )
    if indices.size and len(outside := indices[(indices < 0) | (indices >= count)]):
        raise ValueError(f"{name} holds {unit} {outside[0]}, which is out of range: use 0 to {count - 1}")
    indices = np.sort(indices.astype(np.int64))
    return frozen(indices[np.diff(indices, prepend=-1) > 0])


def number_array(name: str, values: Any, advice: str) -> Any:
    """`values` as a dense array of real numbers, unless it is a sparse one."""
    try:
        array = values if issparse(values) else np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} is ragged, with rows of different lengths: {advice}") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} holds {array.dtype} values: {advice}")
    return array


def whole_array(name: str, values: Any, low: int) -> NDArray[np.int64]:
    """`values` as a table of whole numbers, `low` or more."""
    advice = f"pass a table of whole numbers, {low} or more"
    table = number_array(name, values, advice)
    if issparse(table):
        raise TypeError(f"{name} is sparse, and cannot tell 0 from no entry: {advice}, as a dense array")
    if table.ndim != 2 or not table.size:
        raise ValueError(f"{name} has shape {table.shape}: {advice}")
    numbers = table.astype(np.float64)
    if len(wrong := np.argwhere(~((numbers >= low) & (numbers < 2**53)) | (numbers != np.floor(numbers)))):
        raise ValueError(f"{name}{wrong[0].tolist()}={table[tuple(wrong[0])]} is out of range: {advice}")
    return table.astype(np.int64)


def info_set(values: Any, n: int, known: NDArray[np.int64]) -> NDArray[np.int64]:
    """`values` as information positions. Sorting them would reorder the user's bits, so they must come sorted."""
    info = index_set("info_positions", values, n, "column")
    if not isinstance(values, set | frozenset) and not np.array_equal(info, np.atleast_1d(values)):
        raise ValueError(f"info_positions={reprlib.repr(values)} is not ascending: sort it, with each column once")
    if len(both := np.intersect1d(info, known, assume_unique=True)):
        raise ValueError(f"column {both[0]} is in both info_positions and known: keep it in one of them")
    return info


def bit_array(bits: Any, count: int, meaning: str) -> NDArray[np.uint8]:
    """`bits` as contiguous uint8 of shape [..., count]; `meaning` says where `count` comes from."""
    array = np.asarray(bits)
    if array.shape[-1:] != (count,):
        raise ValueError(f"bits has shape {array.shape}: its last axis must have length {count}, {meaning}")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"bits holds {array.dtype} values: pass zeros and ones as integers, floats or booleans")
    if array.dtype == np.uint8 and array.max(initial=0) <= 1:
        return np.ascontiguousarray(array)
    ones = np.ascontiguousarray(array == 1)
    if np.count_nonzero(ones) != np.count_nonzero(array != 0):
        raise ValueError(f"bits holds {array[~ones & (array != 0)][0]}, which is not binary: use only 0 and 1")
    return ones.view(np.uint8)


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
