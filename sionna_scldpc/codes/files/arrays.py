"""Matrices in memory and in NumPy and SciPy files. Nothing is ever unpickled."""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse
from numpy.typing import NDArray

from sionna_scldpc.codes._checks import check_bytes, check_size, whole_array
from sionna_scldpc.codes.files.lists import check_for_lists, read_pairs, read_rows
from sionna_scldpc.codes.files.reading import LIST_FORMATS, Found, Request
from sionna_scldpc.codes.files.tables import interpret
from sionna_scldpc.codes.files.text import Line


def read_array(matrix: Any, request: Request) -> Found:
    """Read a dense table, lists of positions, or a sparse 0/1 matrix."""
    name = request.name
    if request.format in LIST_FORMATS:
        return (read_rows if request.format == "rows" else read_pairs)(_as_lines(name, matrix), request)
    if not scipy.sparse.issparse(matrix):
        try:
            matrix = np.asarray(matrix)
        except ValueError:
            raise ValueError(
                f"{name} has rows of different lengths: give a rectangular matrix, "
                'or pass format="rows" if each lists the columns of one check'
            ) from None
    if matrix.ndim == 3:
        raise ValueError(
            f"{name} is a 3-D array of shape {matrix.shape}, perhaps the components of a coupled code. For edge "
            "counts, use load_ensemble. Shifts B of shape (checks, variables, w + 1) couple over L positions as "
            "load_code(sum(numpy.kron(numpy.eye(L + w, L, -i), B[:, :, i] + 1) for i in range(w + 1)) - 1, z)"
        )
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ValueError(f"{name} has shape {matrix.shape} and type {matrix.dtype}: give a 2-D matrix of real numbers")
    if isinstance(matrix, np.ndarray):
        if request.format is None and matrix.size and 1 < matrix.max() < 2**53 and (matrix % 1 == 0).all():
            check_for_lists(_as_lines(name, matrix), request)
        return interpret(matrix, request, lambda row: f"{name}, row {row + 1}")
    if request.format == "exponents":
        raise ValueError(
            f"{name} is sparse, and cannot tell shift 0 from no block: give the exponents as a dense table"
        )
    request.refuse("a sparse matrix", "modulo", "one_based")
    check_size(name, matrix.shape[0], matrix.shape[1], matrix.nnz)
    with damage(name, "sparse matrix"):
        if hasattr(matrix, "check_format"):  # SciPy's own loops trust the indices.
            matrix.copy().check_format(full_check=True)
            if (np.diff(matrix.indptr) < 0).any():
                raise ValueError("its index pointers fall")
        entries = matrix.astype(np.float64).tocoo(copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    if len(bad := np.flatnonzero(entries.data != 1)):
        raise ValueError(
            f"{name}, row {entries.row[bad[0]] + 1}: entry {entries.col[bad[0]] + 1} is {entries.data[bad[0]]:g}: "
            "a sparse parity-check matrix holds only 0 and 1, and a non-binary code cannot be read"
        )
    return Found(scipy.sparse.csr_matrix(entries, dtype=np.int8))


def _as_lines(name: str, lists: Any) -> list[Line]:
    if not isinstance(lists, list | tuple | np.ndarray) or not np.iterable(lists) or not len(lists):
        raise ValueError(f"{name} is a {type(lists).__name__} without lists of positions: leave format out")
    places = (f"{name}, row {row + 1}" for row in range(len(lists)))
    return [
        Line(where, whole_array(where, [values], -(2**53))[0].tolist() if np.size(values) else [])
        for where, values in zip(places, lists, strict=True)
    ]


def load_array(name: str, content: bytes, variable: str | None) -> Any:
    """The matrix in a .npy or .npz file, told apart by content; None if the file is neither."""
    if content.startswith(b"\x93NUMPY"):
        return _load_npy(name, io.BytesIO(content))
    if content.startswith(b"PK\x03\x04"):
        return _load_npz(name, content, variable)
    return None


@contextmanager
def damage(name: str | Path, kind: str) -> Iterator[None]:
    """The libraries' readers raise a dozen types of error for a damaged file."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"{name} is not a readable {kind} ({error}): it may be truncated, so save it again") from None


def _load_npy(name: str, file: IO[bytes]) -> NDArray[Any]:
    with damage(name, "NumPy array"):
        first_version = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise ValueError(
            f"{name} holds pickled objects, which could run code when loaded: "
            "save a plain array with numpy.save, or a sparse one with scipy.sparse.save_npz"
        )
    check_bytes(f"{name}: its array of shape {shape}", math.prod(shape) * dtype.itemsize)
    with damage(name, "NumPy array"):
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _load_npz(path: str, content: bytes, variable: str | None) -> Any:
    with damage(path, "NumPy archive"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    with archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise ValueError(f"{path} is a zip archive or workbook with no NumPy array: unpack it, or save it as CSV")
        check_bytes(f"{path}, unpacked,", sum(member.file_size for member in members))
        arrays = {}
        for member in members:
            with damage(path, "NumPy archive"):
                file = archive.open(member)
            with file:
                arrays[member.filename.removesuffix(".npy")] = _load_npy(path, file)
    if {"format", "shape", "data"} <= set(arrays):
        with damage(path, "SciPy sparse file"):
            rows, columns = map(int, arrays["shape"])
        check_size(path, rows, columns)
        with damage(path, "SciPy sparse file"):
            return scipy.sparse.load_npz(io.BytesIO(content))
    return arrays[choose_variable(path, {name: array.shape for name, array in arrays.items()}, variable)]


def choose_variable(path: str, shapes: dict[str, tuple[int, ...]], variable: str | None) -> str:
    """The name of the matrix to take from a file. Stacks of matrices count if they are asked for, or all there is."""
    arrays = [name for name, shape in shapes.items() if len(shape) in (2, 3) and math.prod(shape) > 1]
    matrices = [name for name in arrays if len(shapes[name]) == 2 or name == variable] or arrays
    if variable is not None:
        chosen = [name for name in matrices if name == variable]
    else:
        chosen = [name for name in matrices if name in ("H", "pcm")] or matrices
    if len(chosen) == 1:
        return chosen[0]
    if not matrices:
        raise ValueError(
            f"{path} holds no numeric matrix: save the parity-check matrix as a plain array, not an object"
        )
    asked = "several matrices" if variable is None else f"no matrix {variable!r}"
    raise ValueError(f"{path} holds {asked}: pass variable= one of {', '.join(map(repr, matrices))}")
