"""Arrays in the files of NumPy, SciPy, MATLAB, Matrix Market and Radford Neal. Nothing is ever unpickled."""

import io
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from numpy.typing import NDArray

from sionna_scldpc._arguments import warn
from sionna_scldpc.codes._checks import MAX_BYTES, check_bytes, check_size

MARKET_BANNER = re.compile(r"%+MatrixMarket[^\S\n]+matrix", re.IGNORECASE)
# Of MATLAB's files.
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_STRUCT_CLASS, _SPARSE_CLASS, _LAST_NUMERIC_CLASS, _COMPLEX_FLAG = 2, 5, 15, 0x800
_NUMBERS = {"double", "single", "logical", "sparse"} | {f"{u}int{b}" for u in ("", "u") for b in (8, 16, 32, 64)}


def load_array(name: str, content: bytes, suffix: str, variable: str | None) -> Any:
    """The matrix in a binary file, told apart by content; None if the file is of no such form."""
    if content.startswith(b"PK\x03\x04"):
        return _load_npz(name, content, variable)
    reader = {b"\x93NUM": _load_npy, b"\x80P\0\0": _load_pchk}.get(content[:4])
    if not reader and b"\0" in content[:_HEADER_BYTES] and (content.startswith(b"MATLAB") or suffix == ".mat"):
        return _load_mat(name, content, variable)
    warn_of_variable(name, variable)
    return reader(name, content) if reader else None


def warn_of_variable(name: str, variable: str | None) -> None:
    """For a source that holds a single matrix."""
    if variable is not None:
        warn(f"variable={variable!r} has no effect, since {name} holds no named matrices: leave it out")


@contextmanager
def damage(name: str, kind: str) -> Iterator[None]:
    """The libraries' readers raise a dozen types of error for a damaged file."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"{name} is not a readable {kind} ({error}): it may be truncated, so save it again") from None


def _load_npy(name: str, content: bytes) -> NDArray[Any]:
    file = io.BytesIO(content)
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
        return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)


def _load_npz(path: str, content: bytes, variable: str | None) -> Any:
    with damage(path, "NumPy archive"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        raise ValueError(f"{path} is a zip archive or workbook with no NumPy array: unpack it, or save it as CSV")
    check_bytes(f"{path}, unpacked,", sum(member.file_size for member in members))
    with damage(path, "NumPy archive"):
        files = {member.filename.removesuffix(".npy"): archive.read(member) for member in members}
    arrays = {name: _load_npy(path, files.pop(name)) for name in list(files)}
    if {"format", "shape", "data"} <= set(arrays):
        warn_of_variable(path, variable)
        with damage(path, "SciPy sparse file"):
            return scipy.sparse.load_npz(io.BytesIO(content))
    return arrays[_choose_variable(path, {name: array.shape for name, array in arrays.items()}, variable)]


def _choose_variable(path: str, shapes: dict[str, tuple[int, ...]], variable: str | None) -> str:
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


def _load_mat(path: str, content: bytes, variable: str | None) -> Any:
    if content.startswith(b"MATLAB 7.3"):
        raise ValueError(f"{path} is a MATLAB 7.3 (HDF5) file: save it again with save(FILE, 'H', '-v7')")
    with damage(path, "MATLAB file"):
        content, fields = _without_objects(content)
        listed = scipy.io.whosmat(io.BytesIO(content))
    numeric = {
        name: (shape, kind) for name, shape, kind in listed if kind in _NUMBERS and name != "__function_workspace__"
    }
    others = [f"the {kind} {name}" for name, _, kind in listed if kind in ("struct", "cell")]
    matrices = {name for name, (shape, _) in numeric.items() if math.prod(shape) > 1}
    wanted = {"H", "pcm"} if variable is None else {variable}
    if others and not wanted & matrices and (variable or not matrices or wanted & set(fields)):
        within = f", with the fields {', '.join(fields)}" * bool(fields)
        raise ValueError(
            f"{path} holds {' and '.join(others)}{within}, and a matrix within one "
            "is not read: save it as a variable of its own, as in H = s.H; save(FILE, 'H')"
        )
    name = _choose_variable(path, {name: shape for name, (shape, _) in numeric.items()}, variable)
    shape, kind = numeric[name]
    check_size(f"{path}, variable {name}", shape[0], math.prod(shape[1:]))
    if kind not in ("sparse", "logical"):  # A sparse logical matrix is listed as logical.
        check_bytes(f"{path}: variable {name}", math.prod(shape))
    with damage(path, "MATLAB file"):
        return scipy.io.loadmat(io.BytesIO(content), variable_names=[name])[name]


def _without_objects(content: bytes) -> tuple[bytes, list[str]]:
    """The file without the objects that SciPy cannot list, and the names of its structs' fields.

    SciPy trusts the tags, and one wrong byte can crash it. So this raises unless each numeric matrix has all its parts,
    of known types and within the file.
    """
    if 0 in content[:4]:  # Level 4 has no tags.
        return content, []
    order = "<" if content[126:128] == b"IM" else ">"
    kept, fields = [content[:_HEADER_BYTES]], []
    for outer, stored in _elements(memoryview(content)[_HEADER_BYTES:], order):
        kind, body = outer, stored
        if kind == _COMPRESSED:
            kind, body = next(_elements(memoryview(zlib.decompressobj().decompress(body, MAX_BYTES)), order))
        if kind != _MATRIX:
            raise ValueError(f"a variable has type {kind}")
        (flags,) = struct.unpack_from(order + "I", body, 8)
        if flags & 0xFF > _LAST_NUMERIC_CLASS:
            continue
        parts = list(_elements(body[16:], order))[2:]  # After the shape and the name.
        if flags & 0xFF == _STRUCT_CLASS:
            fields += bytes(parts[1][1]).decode("latin-1").replace("\0", " ").split()
        elif flags & 0xFF >= _SPARSE_CLASS:
            wanted = (3 if flags & 0xFF == _SPARSE_CLASS else 1) + bool(flags & _COMPLEX_FLAG)
            if len(parts) != wanted or not all(kind in _NUMBER_TYPES for kind, _ in parts):
                raise ValueError("a matrix has damaged tags")
        kept += [struct.pack(order + "II", outer, len(stored)), bytes(stored)]
    return b"".join(kept), fields


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while len(data) >= 8:
        kind, size = struct.unpack_from(order + "II", data)
        if kind >> 16:  # Up to four bytes, packed into the tag.
            yield kind & 0xFFFF, data[4:8]
            data = data[8:]
        elif size > len(data) - 8:
            raise ValueError("an element is cut short")
        else:
            yield kind, data[8 : 8 + size]
            data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def load_market(name: str, text: str) -> Any:
    """The dense or sparse matrix of a text that holds the `MARKET_BANNER`."""
    lines = [" ".join(line.split()) for line in MARKET_BANNER.split(text, maxsplit=1)[1].split("\n")]
    entries = [line for line in lines[1:] if line and not line.startswith("%")]
    # SciPy's reader stops at the first character of a number that it does not expect, and so would take 0,5 for 0.
    number = r"-?\d+" if "real" not in lines[0].lower() else r"[-+]?[\d.]+([eE][-+]?\d+)?"
    if bad := next((line for line in entries if not re.fullmatch(rf"(\d+ )*{number}", line, re.ASCII)), None):
        raise ValueError(f"{name}: the line {bad[:40]!r} is not one of a Matrix Market file: save the matrix again")
    content = "\n".join([f"%%MatrixMarket matrix {lines[0]}", *entries, ""]).encode()
    with damage(name, "Matrix Market file"):
        rows, columns, count, layout, *_ = scipy.io.mminfo(io.BytesIO(content))
    check_size(name, rows, columns, count if layout == "coordinate" else 0)
    check_bytes(f"{name}: its array", 8 * count)
    with damage(name, "Matrix Market file"):
        return scipy.io.mmread(io.BytesIO(content))


def _load_pchk(name: str, content: bytes) -> scipy.sparse.coo_matrix:
    """Neal's: a magic number and two sizes, then each row's number negated and its columns. A 0 ends it."""
    numbers = np.frombuffer(content[: len(content) // 4 * 4], "<i4").astype(np.int64)
    if len(content) % 4 or len(numbers) < 5 or numbers[-1] != 0:
        raise ValueError(f"{name} is a .pchk file without its end: it is truncated, so copy it again")
    rows, columns = numbers[1:3].tolist()
    check_size(name, rows, columns)
    entries = numbers[3:-1]
    if entries[0] >= 0 or not entries.all() or entries.min() < -rows or entries.max() > columns:
        raise ValueError(f"{name} is a damaged .pchk file, with entries outside its {rows} × {columns}: copy it again")
    row = -entries[entries < 0][np.cumsum(entries < 0) - 1]
    ones = entries > 0
    return scipy.sparse.coo_matrix((np.ones(ones.sum()), (row[ones] - 1, entries[ones] - 1)), (rows, columns))
