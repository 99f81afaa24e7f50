"""A check of a MATLAB file's tags. SciPy's reader trusts them, and one wrong byte can crash the interpreter."""

import struct
import zlib
from collections.abc import Iterator

from sionna_scldpc.codes._checks import MAX_BYTES

_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_SPARSE_CLASS, _LAST_NUMERIC_CLASS, _COMPLEX_FLAG = 5, 15, 0x800


def check_tags(content: bytes) -> None:
    """Raise unless each numeric matrix of a level 5 file has all its parts, of known types and within the file."""
    if 0 in content[:4]:  # Level 4 has no tags.
        return
    order = "<" if content[126:128] == b"IM" else ">"
    for kind, body in _elements(memoryview(content)[128:], order):
        if kind == _COMPRESSED:
            kind, body = next(_elements(memoryview(zlib.decompressobj().decompress(body, MAX_BYTES)), order))
        if kind != _MATRIX:
            raise ValueError(f"a variable has type {kind}")
        (flags,) = struct.unpack_from(order + "I", body, 8)
        if _SPARSE_CLASS <= flags & 0xFF <= _LAST_NUMERIC_CLASS:
            parts = list(_elements(body[16:], order))[2:]  # After the shape and the name.
            wanted = (3 if flags & 0xFF == _SPARSE_CLASS else 1) + bool(flags & _COMPLEX_FLAG)
            if len(parts) != wanted or not all(kind in _NUMBER_TYPES for kind, _ in parts):
                raise ValueError("a matrix has damaged tags")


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
