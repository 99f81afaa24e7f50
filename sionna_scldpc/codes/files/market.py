"""Matrix Market files, through SciPy."""

import io
import re
from typing import Any

import scipy.io

from sionna_scldpc.codes._checks import check_bytes, check_size
from sionna_scldpc.codes.files.arrays import damage

BANNER = re.compile(r"%+MatrixMarket[^\S\n]+matrix", re.IGNORECASE)


def load_market(name: str, text: str) -> Any:
    """The dense or sparse matrix of a text that holds the `BANNER`."""
    lines = [" ".join(line.split()) for line in BANNER.split(text, maxsplit=1)[1].split("\n")]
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
