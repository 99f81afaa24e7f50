"""Reading a results file, also after a crash or a trip through a spreadsheet."""

import codecs
import csv
import io
import re
from dataclasses import dataclass

from sionna_scldpc._files import PathLike
from sionna_scldpc.results.columns import COLUMNS, FIRST_COLUMNS, HEADER, parse_row
from sionna_scldpc.results.rows import Row

_DELIMITERS = ",;\t|"
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_CHECKSUM = re.compile(rb"[,;\t|]\W*x[0-9a-f]{8}\b", re.IGNORECASE)
_LISTS = 6  # Cells in brackets, in version 1. They follow the hashes, whose first half looks like a checksum.
_LONGEST_CELL = 2**31 - 1  # A long chain's errors by position exceed the csv module's default.


@dataclass(frozen=True)
class Sheet:
    """The content of a results file.

    Attributes:
        rows: Its rows, which may overlap.
        columns: The names in its last header; none if the file is empty.
        delimiter: What separates cells.
        torn: The bytes at its end that belong to an unfinished line.
        appendable: Whether it has the encoding and the column order of new rows.
    """

    rows: list[Row]
    columns: tuple[str, ...] = ()
    delimiter: str = ","
    torn: int = 0
    appendable: bool = True


def parse_sheet(data: bytes, path: PathLike) -> Sheet:
    """Read the bytes of a results file; `path` serves the messages."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive, not CSV text: save it as CSV")
    if any(header.encode().startswith(data.rstrip(b"\0")) for header in (HEADER[:-1], ",".join(FIRST_COLUMNS))):
        return Sheet([], torn=len(data))
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if wide:
        data = data.decode("utf-16", "replace").encode()
    tail = data[max(data.rfind(b"\n"), data.rfind(b"\r")) + 1 :]
    torn = len(tail) if tail != data and _is_torn(tail) else 0
    data = data[: len(data) - torn]
    try:
        text, unicode = data.decode("utf-8"), not wide
    except UnicodeDecodeError:
        text, unicode = data.decode("cp1252", "replace"), False
    text = text.replace("\ufeff", "")
    for skipped, line in enumerate(_LINE.finditer(text)):
        for delimiter in _DELIMITERS:
            if columns := _header(line[0].split(delimiter)):
                rows, columns = _rows(text[line.start() :], delimiter, path, skipped)
                in_order = any(columns[: len(order)] == order for order in (COLUMNS, FIRST_COLUMNS))
                return Sheet(rows, columns, delimiter, torn, unicode and in_order)
    raise ValueError(f"{path} is not a results file: no line names the columns {', '.join(COLUMNS[:3])}, …, checksum")


def _is_torn(line: bytes) -> bool:
    """Whether a line starts as ours do, or as the zeros that a power cut leaves, and lacks its end."""
    return line.startswith((b'"', b"\0")) and not (line.count(b"]") >= _LISTS and _CHECKSUM.search(line))


def _header(cells: list[str]) -> tuple[str, ...]:
    """The column names, if these cells are a header."""
    names = tuple(re.sub(r"[\s-]+", "_", cell.strip().strip("\"'").strip().lower()) for cell in cells)
    return names if len(set(names) & set(COLUMNS)) > len(FIRST_COLUMNS) // 2 else ()


def _rows(text: str, delimiter: str, path: PathLike, skipped: int) -> tuple[list[Row], tuple[str, ...]]:
    """The rows, and the columns of the last header, under which new rows would stand."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    columns: tuple[str, ...] = ()
    try:
        for cells in reader:
            named = {name: cell.strip() for name, cell in reversed(list(zip(columns, cells, strict=False)))}
            if not _CHECKSUM.match(b"," + named.get("checksum", "").encode()):
                if header := _header(cells):  # Files joined with `cat` repeat it.
                    columns = header
                    if missing := [name for name in FIRST_COLUMNS if name not in columns]:
                        raise ValueError(f"the column {missing[0]!r} is missing: use a copy with all its columns")
                    continue
                if not any(re.search(r"x[0-9a-f]{16}", cell, re.IGNORECASE) for cell in cells):
                    continue  # A blank line, a note or a row of totals.
            rows.append(parse_row(named))
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}, line {skipped + reader.line_num}: {error}") from None
    return rows, columns
