"""MATLAB files, through SciPy. Its reader trusts their tags, and one wrong byte can crash it, so those are checked."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import scipy.io

from sionna_scldpc.codes._checks import MAX_BYTES, check_bytes, check_size
from sionna_scldpc.codes.files.arrays import choose_variable, damage

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_STRUCT_CLASS, _SPARSE_CLASS, _LAST_NUMERIC_CLASS, _COMPLEX_FLAG = 2, 5, 15, 0x800
_NUMBERS = {"double", "single", "logical", "sparse"} | {f"{u}int{b}" for u in ("", "u") for b in (8, 16, 32, 64)}


def load_mat(path: str, content: bytes, suffix: str, variable: str | None) -> Any:
    """The matrix in a .mat file; None if the file is none."""
    if b"\0" not in content[:_HEADER_BYTES] or not (content.startswith(b"MATLAB") or suffix == ".mat"):
        return None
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
    name = choose_variable(path, {name: shape for name, (shape, _) in numeric.items()}, variable)
    shape, kind = numeric[name]
    check_size(f"{path}, variable {name}", shape[0], math.prod(shape[1:]))
    if kind not in ("sparse", "logical"):  # A sparse logical matrix is listed as logical.
        check_bytes(f"{path}: variable {name}", math.prod(shape))
    with damage(path, "MATLAB file"):
        return scipy.io.loadmat(io.BytesIO(content), variable_names=[name])[name]


def _without_objects(content: bytes) -> tuple[bytes, list[str]]:
    """The file without the objects that SciPy cannot list, and the names of its structs' fields.

    It raises unless each numeric matrix has all its parts, of known types and within the file.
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
