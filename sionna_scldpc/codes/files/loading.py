"""`load_code`: opens a source, tells its form by its content, and makes a `Code` with its lifting size and chain."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix, issparse

from sionna_scldpc._arguments import flag, instance_of, integer, one_of, warn
from sionna_scldpc.codes._checks import MAX_BYTES, check_bytes, check_size, index_set, whole_array
from sionna_scldpc.codes.chain import Chain
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.files import alist, arrays, base_graph, lists, native, qc, tables
from sionna_scldpc.codes.files.reading import LIST_FORMATS, TABLE_FORMATS, Found, Line, Request, file_text, number_lines
from sionna_scldpc.codes.protographs import filled_up, find_chain, find_z

FORMATS = ("alist", "qc", *TABLE_FORMATS, *LIST_FORMATS)
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}
_READERS = {  # Every other form is a plain table.
    "alist": alist.read_alist,
    "qc": qc.read_qc,
    "base graph": base_graph.read_base_graph,
    "rows": lists.read_rows,
    "pairs": lists.read_pairs,
}


def load_code(
    source: Any,
    z: int | None = None,
    *,
    format: str | None = None,
    chain: Chain | None = None,
    transpose: bool | None = None,
    variable: str | None = None,
    punctured: ArrayLike | None = None,
    known: ArrayLike | None = None,
    modulo: bool | None = None,
    one_based: bool | None = None,
) -> Code:
    """Read a code from a file or from a matrix in memory.

    Args:
        source: The path of a saved code (.json), an alist, an AFF3CT .qc file, a text or CSV table, a 5G base
            graph, or a .npy, .npz, .mat, .mtx or .pchk file, perhaps compressed; or a dense or sparse matrix. A table
            holds the 0/1 matrix or its exponents.
        z: The lifting size. An exponent matrix needs it; for a 0/1 matrix it is found if not given.
        format: "alist", "qc", "binary" or "exponents", where the content leaves a doubt. "rows" reads a list
            of columns for each check, and "pairs" a row and a column for each one of the matrix.
        chain: The block sizes of a coupled chain; found if not given. A matrix that lacks empty checks at its ends,
            or a part of its last position, is filled up with empty rows and known columns.
        transpose: True if the source has a row for each bit. By default a block code with more rows than columns is
            refused as a likely transpose; False accepts it.
        variable: The matrix to take from a .mat or .npz file that holds several.
        punctured: Columns that are not sent, in place of those that the file names.
        known: Columns fixed to 0 and not sent, in place of those that the file names.
        modulo: Whether shifts count modulo z. By default they do in a .qc file, and elsewhere must be below z.
        one_based: Whether shifts count from 1, with 0 for no block; by default not. For "rows" and "pairs", whether
            indices count from 1; by default they do unless there is an index 0.

    >>> code = load_code([[0, 1, -1, 2], [2, -1, 0, 1]], z=3)
    >>> code.m, code.n
    (6, 12)
    >>> load_code(code.pcm).z
    3
    """
    request = Request(
        source_name(source),
        None if z is None else integer("z", z),
        None if format is None else one_of("format", format, FORMATS),
        variable,
        None if modulo is None else flag("modulo", modulo),
        None if one_based is None else flag("one_based", one_based),
        None if transpose is None else flag("transpose", transpose),
    )
    if chain is not None:
        instance_of("chain", chain, Chain)
    name, found = request.name, _read(open_source(source, request), request)
    if z is not None and found.z not in (None, z):
        raise ValueError(f"z={z} differs from the z={found.z} that {name} states: leave z out")
    if isinstance(found, Code):
        pcm, options = found.pcm, found._options
        if known is not None and not np.array_equal(known, found.known):
            options["info_positions"] = None
    else:
        pcm = _transposed(name, found) if transpose else found.pcm
        options = _structure(name, pcm, request.z or found.z, chain, transpose) | {"punctured": found.punctured}
    given: dict[str, Any] = {"chain": chain, "punctured": punctured, "known": known}
    options |= {key: value for key, value in given.items() if value is not None}
    try:
        if chain and (whole := filled_up(pcm, options["z"], chain)) is not None:
            known = index_set("known", options.get("known", ()), pcm.shape[1], "column")
            pcm, options["known"] = whole, np.append(known, np.arange(pcm.shape[1], whole.shape[1]))
        code = Code(pcm, **options)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return _with_info(name, code, found) if isinstance(found, Found) and found.info_positions else code


def _structure(
    name: str, pcm: csr_matrix, z: int | None, chain: Chain | None, transpose: bool | None
) -> dict[str, Any]:
    """z and the chain of a bare matrix, as far as they are not given."""
    if not pcm.nnz:
        raise ValueError(f"{name} has no ones: give a parity-check matrix")
    m, n = pcm.shape
    z = z or (max(n // (chain.length * chain.variables), 1) if chain else find_z(pcm))
    if m % z or n % z:
        raise ValueError(f"z={z} does not divide the {m} rows and {n} columns of {name}: leave z out to have it found")
    chain = chain or find_chain(pcm, z)
    if m > n and chain is None and transpose is None:
        raise ValueError(
            f"{name} has more rows ({m}) than columns ({n}), so it is likely transposed: "
            "if each row is a bit and each column a check, pass transpose=True; "
            "if it really has more checks than bits, transpose=False"
        )
    return {"z": z, "chain": chain}


def _transposed(name: str, found: Found) -> csr_matrix:
    """Of an exponent matrix, the table is transposed and each shift stays as written."""
    if len(found.punctured):
        raise ValueError(f"transpose=True does not apply to {name}, whose puncturing line fixes the columns")
    if found.z is None:
        return found.pcm.T.tocsr()
    entries, z = found.pcm.tocoo(), found.z
    rows, columns = entries.col // z * z + entries.row % z, entries.row // z * z + entries.col % z
    return csr_matrix((entries.data, (rows, columns)), shape=entries.shape[::-1])


def _with_info(name: str, code: Code, found: Found) -> Code:
    """The code with the information positions of its file. The matrix is right without them, so faults only warn."""
    positions = sorted(found.info_positions)
    options: dict[str, Any] = code._options | {"info_positions": positions}
    try:
        chosen = Code(code.pcm, **options)
        is_default = np.array_equal(chosen.info_positions, code.info_positions)
    except ValueError as error:
        warn(f"{name}: the information positions after the matrix are not used, because {str(error).split(':')[0]}")
        return code
    if positions != list(found.info_positions):
        warn(f"{name} lists its information positions out of order, and the encoder fills them in ascending order")
    return code if is_default else chosen


class Text(NamedTuple):
    """The numbers of a text file, and its suffix in lower case."""

    lines: list[Line]
    suffix: str


def source_name(source: Any) -> str:
    """What messages call a source."""
    return str(source) if isinstance(source, str | os.PathLike) else "the matrix"


def open_source(source: Any, request: Request) -> Any:
    """A saved `Code`, a `Text`, or a matrix: the one in the file, or `source` itself."""
    name = request.name
    if not isinstance(source, str | os.PathLike):
        arrays.warn_of_variable(name, request.variable)
        return source
    content, suffix = _unpacked(Path(source))
    if (array := arrays.load_array(name, content, suffix, request.variable)) is not None:
        return array
    text = file_text(name, content)
    if re.match(r'\s*\{\s*"', text) or (suffix == ".json" and not text.lstrip().startswith("[")):
        return native.read_native(name, text)
    if arrays.MARKET_BANNER.search(text):
        return arrays.load_market(name, text)
    return Text(number_lines(name, text), suffix)


def _read(opened: Any, request: Request) -> Code | Found:
    """Read what `open_source` gave."""
    is_ignored = isinstance(opened, Code) or (request.format in ("alist", "qc") and not isinstance(opened, Text))
    if request.format and is_ignored:
        warn(f"format={request.format!r} has no effect, since {request.name} has another form: leave it out")
    if isinstance(opened, Code):
        request.refuse("a saved code", "modulo", "one_based", "transpose")
        return opened
    if not isinstance(opened, Text):
        return _read_array(opened, request)
    form = request.format or text_form(opened, request.z)
    if form == "table" and not tables.below_size_header(opened.lines):
        lists.check_for_lists(opened.lines, request)
    return _READERS.get(form, tables.read_table)(opened.lines, request)


def _read_array(matrix: Any, request: Request) -> Found:
    """Read a dense table, lists of positions, or a sparse 0/1 matrix."""
    name = request.name
    if request.format in LIST_FORMATS:
        return _READERS[request.format](_as_lines(name, matrix), request)
    if not issparse(matrix):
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
            lists.check_for_lists(_as_lines(name, matrix), request)
        return tables.interpret(matrix, request, lambda row: f"{name}, row {row + 1}")
    if request.format == "exponents":
        raise ValueError(
            f"{name} is sparse, and cannot tell shift 0 from no block: give the exponents as a dense table"
        )
    request.refuse("a sparse matrix", "modulo", "one_based")
    check_size(name, matrix.shape[0], matrix.shape[1], matrix.nnz)
    with arrays.damage(name, "sparse matrix"):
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
    return Found(csr_matrix(entries, dtype=np.int8))


def _as_lines(name: str, rows: Any) -> list[Line]:
    if not isinstance(rows, list | tuple | np.ndarray) or not np.iterable(rows) or not len(rows):
        raise ValueError(f"{name} is a {type(rows).__name__} without lists of positions: leave format out")
    places = (f"{name}, row {row + 1}" for row in range(len(rows)))
    return [
        Line(where, whole_array(where, [values], -(2**53))[0].tolist() if np.size(values) else [])
        for where, values in zip(places, rows, strict=True)
    ]


def text_form(text: Text, z: int | None) -> str:
    """The form that the suffix or the first lines show. Without a header it is "table", whatever the numbers mean."""
    lines = text.lines
    alist.refuse_non_binary(lines)
    if text.suffix in (".alist", ".qc"):
        return text.suffix[1:]
    if tables.below_size_header(lines):
        return "table"
    if base_graph.looks_like_base_graph(lines):
        return "base graph"
    form = "alist" if alist.looks_like_alist(lines) else "qc" if qc.looks_like_qc(lines, z) else "table"
    tests = lists.looks_like_pairs, lists.looks_like_rows, lists.looks_like_addresses
    if form != "table" and any(test(lines) for test in tests):
        return "table"  # Short first lines of a list pass for a header.
    return form


def _unpacked(path: Path) -> tuple[bytes, str]:
    """The file's content and suffix, both without any compression."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder: give a matrix file")
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist: give the path of a matrix file")
    check_bytes(str(path), path.stat().st_size)
    content = path.read_bytes()
    for magic, library in _COMPRESSIONS.items():
        if content.startswith(magic):
            # A first pass keeps nothing, so that a small file cannot fill the memory.
            with arrays.damage(str(path), "compressed file"), library.open(io.BytesIO(content)) as file:
                size = file.seek(MAX_BYTES + 1)
            check_bytes(f"{path}, unpacked,", size)
            content = library.decompress(content)
    name = re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())
    return content, Path(name).suffix
