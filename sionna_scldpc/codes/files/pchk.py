"""The binary .pchk files of Radford Neal's LDPC software."""

import numpy as np
from scipy.sparse import coo_matrix

from sionna_scldpc.codes._checks import check_size

MAGIC = b"\x80P\0\0"


def load_pchk(name: str, content: bytes) -> coo_matrix:
    """After the magic number and the two sizes, each row is its number negated and then its columns. A 0 ends it."""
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
    return coo_matrix((np.ones(ones.sum()), (row[ones] - 1, entries[ones] - 1)), (rows, columns))
