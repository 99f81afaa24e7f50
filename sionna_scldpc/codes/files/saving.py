"""`save_code`: a code to a file, in the format that its suffix names."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from numpy.typing import NDArray

from sionna_scldpc._arguments import one_of, warn
from sionna_scldpc._files import PathLike, atomic_path, write_json, write_text
from sionna_scldpc.codes._checks import check_bytes
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.files import native
from sionna_scldpc.codes.files.alist import alist_text
from sionna_scldpc.codes.files.qc import qc_text
from sionna_scldpc.codes.files.reading import TABLE_FORMATS
from sionna_scldpc.codes.files.tables import exponents, table_text

# The formats that each suffix can hold, the default first.
_SUFFIXES = {
    ".json": ("json",),
    ".alist": ("alist",),
    ".qc": ("qc",),
    ".txt": ("exponents", "binary", "alist", "qc"),
    ".csv": ("exponents", "binary"),
    ".npy": TABLE_FORMATS,
    ".npz": ("binary",),
    ".mat": TABLE_FORMATS,
}


def save_code(code: Code, path: PathLike, *, format: str | None = None) -> None:
    """Write `code` atomically. Only .json keeps everything; a warning names what another format loses.

    Args:
        code: The code.
        path: Its suffix chooses the format: .json, .alist, .qc, .txt and .csv (exponents, or 0/1 if z is 1), .npy
            (dense), .npz (SciPy sparse) or .mat (a sparse variable H).
        format: "binary" or "exponents" for .txt, .csv, .npy and .mat; also "alist" or "qc" for .txt.

    >>> import tempfile
    >>> from sionna_scldpc import Ensemble, load_code
    >>> code = Ensemble.regular(3, 6).lift(z=31, length=8, seed=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_code(code, f"{folder}/chain.alist")
    ...     load_code(f"{folder}/chain.alist") == code
    True
    """
    if not isinstance(code, Code):
        raise TypeError(f"code is a {type(code).__name__}, not a Code: call save_code(load_code(matrix), path)")
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path={path!r} is not a file name: pass a string or a Path")
    suffix = Path(path).suffix.lower()
    if suffix not in _SUFFIXES:
        raise ValueError(f"path={str(path)!r} has no known suffix: end it with one of {', '.join(_SUFFIXES)}")
    if format is None:
        format = "binary" if code.z == 1 and "binary" in _SUFFIXES[suffix] else _SUFFIXES[suffix][0]
    elif one_of("format", format, ("json", "alist", "qc", *TABLE_FORMATS)) not in _SUFFIXES[suffix]:
        raise ValueError(f"format={format!r} does not suit a {suffix} file: use {' or '.join(_SUFFIXES[suffix])}")
    if format == "json":
        write_json(path, native.KIND, native.VERSION, native.code_to_dict(code))
        return
    if format in TABLE_FORMATS:
        _save_table(code, path, suffix, format)
    else:
        write_text(path, alist_text(code.pcm) if format == "alist" else qc_text(code))
    counts = {"punctured": len(code.punctured) * (format != "qc"), "known": len(code.known)}
    lost = [f"the {count} {name} bits" for name, count in counts.items() if count]
    lost += ["the information positions"] * (code._chosen_info is not None) + ["the ring's positions"] * bool(code.ring)
    lost += ["the doping's period"] * bool(code.doping)
    if lost:
        warn(f"{path} does not record {' and '.join(lost)}: save the code as .json to keep them")


def _save_table(code: Code, path: PathLike, suffix: str, format: str) -> None:
    with atomic_path(path) as temporary, open(temporary, "wb") as file:
        if suffix == ".npz":
            scipy.sparse.save_npz(file, code.pcm)
        elif suffix == ".mat":
            matrix = code.pcm if format == "binary" else exponents(code)
            scipy.io.savemat(file, {"H": matrix.astype(np.float64)}, do_compression=True)
        elif suffix == ".npy":
            np.save(file, _table(code, format, 1))
        else:
            file.write(table_text(_table(code, format, 2), "," if suffix == ".csv" else " ").encode())


def _table(code: Code, format: str, bytes_each: int) -> NDArray[Any]:
    if format == "exponents":
        return exponents(code)
    check_bytes(f"a dense matrix of {code.m} × {code.n}", code.m * code.n * bytes_each + 128)
    return code.pcm.toarray()
