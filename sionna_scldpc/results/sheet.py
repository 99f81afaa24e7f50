"""A results file as text, and back, also after a crash or a trip through a spreadsheet. See docs/formats.md.

A checksum covers all of a row but the label and the time. So numbers may be read leniently, however a spreadsheet
spells them: a wrong reading cannot pass.
"""

import csv
import io
import json
import math
import re
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from decimal import Decimal
from itertools import zip_longest
from typing import Any
from urllib.parse import quote, unquote

from sionna_scldpc._files import PathLike, decode_text
from sionna_scldpc.results.counts import Counts, Row
from sionna_scldpc.results.experiment import Experiment, Parameters

VERSION = 2
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_DELIMITERS = ",;\t|"
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_CHECKSUM = re.compile(rb"[,;\t|]\W*x[0-9a-f]{8}\b", re.IGNORECASE)
_LISTS = 6  # Cells in brackets, in version 1. They follow the hashes, whose first half looks like a checksum.
_LONGEST_CELL = 2**31 - 1  # A long chain's errors by position exceed the csv module's default.


def _whole(text: str) -> int:
    if re.fullmatch(r"\d+([.,]\d+)?[eE]\+?\d\d?", text):
        return int(Decimal(text.replace(",", ".")))
    return int(re.sub(r"[\s.,'’]", "", re.sub(r"[.,]0(0|000+)?$", "", text)))


def _real(text: str) -> float:
    text = re.sub(r"\s", "", text).replace("−", "-")
    return float(re.sub(r"[.,](?=.*[.,])", "", text).replace(",", "."))


def _series(text: str) -> tuple[int, ...]:
    if text[:1] + text[-1:] != "[]":
        raise ValueError
    return tuple(map(int, text[1:-1].split()))


def _hash(text: str) -> str:
    return text.lower().removeprefix("x")


def _late_hash(text: str) -> str:
    """A hash behind the lists. It starts with h, or a line torn in its middle would seem to end in a checksum."""
    return text.lower().removeprefix("h")


def _pairs(text: str) -> str:
    if text[:1] + text[-1:] != "[]":
        raise ValueError
    return text[1:-1].replace(",", ".")  # Its own commas are escaped, so this one was a decimal point.


def _spell_pairs(parameters: Parameters) -> str:
    """`name=value` between spaces, with nothing in it that a CSV reader could trip over."""
    words = []
    for name, value in parameters.items():
        text = value if isinstance(value, str) and _literal(value) == value else json.dumps(value)
        words.append(f"{quote(name, safe='')}={quote(text, safe='')}")
    return " ".join(words)


def _read_pairs(text: str) -> Parameters:
    pairs = (word.partition("=") for word in text.split())
    return {unquote(name): _literal(unquote(value)) for name, _, value in pairs}


def _literal(text: str) -> Any:
    """A number, a boolean or a quoted string as JSON has them, and any other text as it is."""
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return text
    return value if isinstance(value, bool | int | float | str) else text


# In the order of the file. Hashes start with a letter and lists with a bracket, so neither looks like a number.
_READERS: dict[str, Callable[[str], Any]] = {
    "label": lambda text: text.removeprefix("'"),
    "version": _whole,
    "task": _hash,
    "channel": str.lower,
    "unit": str.lower,
    "value": _real,
    "rate": _real,
    "scope": str.lower,
    "codewords": str.lower,
    "seed": _whole,
    "first_frame": _whole,
    **dict.fromkeys(["frames", "frame_errors", "block_errors", "bit_errors"], _whole),
    **dict.fromkeys(["info_frame_errors", "info_bit_errors", "check_updates", "iterations", "latency"], _whole),
    "seconds": _real,
    **dict.fromkeys(["frame_blocks", "frame_bits", "frame_info_bits"], _whole),
    "code": _hash,
    "algorithm": _hash,
    **dict.fromkeys(["squares", "position_errors", "position_bit_errors", "bursts", "cut_bursts"], _series),
    "failed_frames": _series,
    "bits_per_symbol": _whole,
    "demapping": str.lower,
    "channel_hash": _late_hash,
    "interleaver": _late_hash,
    **dict.fromkeys(["revision", "frame_sent_bits", "edge_updates", "edge_frames"], _whole),
    "parameters": _pairs,
    "checksum": _hash,
}
COLUMNS = tuple(_READERS)
HEADER = ",".join(COLUMNS) + "\n"
# Version 2 added these. A release wrote them into the cell before them, where the header was of version 1.
_ADDED = COLUMNS[COLUMNS.index("failed_frames") + 1 : -1]
_FIRST_COLUMNS = tuple(name for name in COLUMNS if name not in _ADDED)


def _checksum(values: Mapping[str, Any]) -> str:
    covered = [values[name] for name in COLUMNS if name in values and name not in ("label", "seconds", "checksum")]
    return f"{zlib.crc32(json.dumps(covered).encode()):08x}"


def format_row(row: Row, delimiter: str = ",") -> str:
    """The line for `row`. It starts with a quote and ends with the checksum, which tells a torn line from a whole."""
    values = vars(row.experiment) | vars(row.counts)
    values |= {"version": VERSION, "task": row.experiment.key, "seed": row.seed, "first_frame": row.first}
    values |= {"seconds": round(row.seconds, 4), "failed_frames": row.failures}
    witnesses = "_".join(f"{frame}x{bits}" for frame, bits in row.witnesses)
    replay: Parameters = {"probe": f"h{row.probe}", "witnesses": f"w{witnesses}"} if row.probe else {}
    values["parameters"] = _spell_pairs(row.experiment.parameters | replay)
    values["checksum"] = _checksum(values)
    label = "'" * row.label.startswith(_FORMULA_STARTS) + row.label
    values["label"] = '"' + label.replace('"', '""') + '"'
    spell: dict[object, Callable[[Any], str]] = {
        _hash: "x{}".format,
        _late_hash: "h{}".format,
        _series: lambda items: f"[{' '.join(map(str, items))}]",
        _pairs: "[{}]".format,
    }
    cells = {name: spell.get(reader, str)(values[name]) for name, reader in _READERS.items()}
    return delimiter.join(cells.values()) + "\n"


def _values(cells: Mapping[str, str]) -> dict[str, Any]:
    """The values of the columns that the row's version has."""
    shared = cells.get("failed_frames", "").split("/")
    if len(shared) == 1 + len(_ADDED):
        cells = {**cells, **dict(zip(("failed_frames", *_ADDED), shared, strict=True))}
    values: dict[str, Any] = {}
    for name, reader in _READERS.items():
        if name in _ADDED and values["version"] < 2:
            continue
        if name in _ADDED and name not in cells:
            raise ValueError(f"the column {name!r} of version {values['version']} is missing: use a copy that has it")
        text = cells.get(name, "")
        try:
            values[name] = reader(text if name == "label" else text.removeprefix("'"))
        except ValueError:
            raise ValueError(f"{name}={text[:40]!r} cannot be read: restore the cell, or delete the line") from None
        if name == "version" and values[name] > VERSION:
            raise ValueError(f"version {text} is newer than this release reads ({VERSION}): upgrade sionna_scldpc")
    return values


def _parse_row(cells: Mapping[str, str]) -> Row:
    """The row with these cells; a `ValueError` says what is wrong with them."""
    values = _values(cells)
    if values["checksum"] != _checksum(values):
        rounded = [name for name in COLUMNS if _READERS[name] is _whole and "e" in cells.get(name, "").lower()]
        cause = (
            f"a spreadsheet rounded {rounded[0]} to {cells[rounded[0]]}" if rounded else "a cell was edited or rounded"
        )
        raise ValueError(f"the checksum does not match, so {cause}: use the original file, or delete the line")
    parameters = values["parameters"] = _read_pairs(values.get("parameters", ""))
    probe = str(parameters.pop("probe", "")).removeprefix("h")
    pairs = re.findall(r"(\d+)x(\d+)", str(parameters.pop("witnesses", "")))
    witnesses = tuple((int(frame), int(bits)) for frame, bits in pairs)
    experiment = Experiment(**{field.name: values[field.name] for field in fields(Experiment) if field.name in values})
    counts = Counts(**{field.name: values[field.name] for field in fields(Counts) if field.name in values})
    seconds = values["seconds"] if math.isfinite(values["seconds"]) else 0.0
    label = "".join(letter if letter.isprintable() else " " for letter in values["label"]).strip()
    seed, first, failures = values["seed"], values["first_frame"], values["failed_frames"]
    return Row(label or experiment.algorithm, experiment, seed, first, counts, seconds, failures, probe, witnesses)


@dataclass(frozen=True)
class Sheet:
    """The content of a results file.

    Attributes:
        rows: Its rows, which may overlap.
        columns: The names in its last header; none if the file is empty.
        delimiter: What separates cells.
        torn: The bytes at its end that belong to an unfinished line.
        is_utf8: Whether it has the encoding of new rows.
        extra: Something in it that is no part of a row, and that writing the rows again would lose; or empty.
    """

    rows: list[Row]
    columns: tuple[str, ...] = ()
    delimiter: str = ","
    torn: int = 0
    is_utf8: bool = True
    extra: str = ""


def parse_sheet(data: bytes, path: PathLike) -> Sheet:
    """Read the bytes of a results file; `path` serves the messages."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive, not CSV text: save it as CSV")
    if any(header.encode().startswith(data.rstrip(b"\0")) for header in (HEADER[:-1], ",".join(_FIRST_COLUMNS))):
        return Sheet([], torn=len(data))
    is_utf8 = not data.startswith((b"\xff\xfe", b"\xfe\xff"))
    data = data if is_utf8 else decode_text(data).encode()
    tail = data[max(data.rfind(b"\n"), data.rfind(b"\r")) + 1 :]
    torn = len(tail) if tail != data and _is_torn(tail) else 0
    data = data[: len(data) - torn]
    text = decode_text(data).replace("\ufeff", "")  # Files joined with `cat` repeat the mark.
    if text.count("\ufffd") > data.count("\ufffd".encode()):  # Excel's plain CSV, with a label that is not ASCII.
        text, is_utf8 = data.decode("cp1252", "replace"), False
    for skipped, line in enumerate(_LINE.finditer(text)):
        for delimiter in _DELIMITERS:
            if _header(line[0].split(delimiter)):
                rows, columns, extra = _rows(text[line.start() :], delimiter, path, skipped)
                if text[: line.start()].strip(_DELIMITERS + ' "\r\n'):
                    extra = "text above its header"
                return Sheet(rows, columns, delimiter, torn, is_utf8, extra)
    raise ValueError(f"{path} is not a results file: no line names the columns {', '.join(COLUMNS[:3])}, …, checksum")


def _is_torn(line: bytes) -> bool:
    """Whether a line starts as ours do, or as the zeros that a power cut leaves, and lacks its end."""
    return line.startswith((b'"', b"\0")) and not (line.count(b"]") >= _LISTS and _CHECKSUM.search(line))


def _header(cells: list[str]) -> tuple[str, ...]:
    """The column names, if these cells are a header."""
    names = tuple(re.sub(r"[\s-]+", "_", cell.strip().strip("\"'").strip().lower()) for cell in cells)
    return names if len(set(names) & set(COLUMNS)) > len(_FIRST_COLUMNS) // 2 else ()


def _rows(text: str, delimiter: str, path: PathLike, skipped: int) -> tuple[list[Row], tuple[str, ...], str]:
    """The rows; the columns of the last header, under which new rows would stand; and `Sheet.extra`."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    columns: tuple[str, ...] = ()
    extra = ""
    try:
        for cells in reader:
            named = {name: cell.strip() for name, cell in reversed(list(zip(columns, cells, strict=False)))}
            if not _CHECKSUM.match(b"," + named.get("checksum", "").encode()):
                if header := _header(cells):  # Files joined with `cat` repeat it.
                    columns = header
                    if missing := [name for name in _FIRST_COLUMNS if name not in columns]:
                        raise ValueError(f"the column {missing[0]!r} is missing: use a copy with all its columns")
                    if others := set(columns) - {*COLUMNS, ""}:
                        extra = f"a column {min(others)!r}"
                    continue
                if not any(re.search(r"x[0-9a-f]{16}", cell, re.IGNORECASE) for cell in cells):
                    if any(cell.strip() for cell in cells):  # A note, or a row of totals.
                        extra = f"a note on line {skipped + reader.line_num}"
                    continue
            rows.append(_parse_row(named))
            unnamed = (cell.strip() for name, cell in zip_longest(columns, cells, fillvalue="") if not name)
            if any(cell and not cell.isdecimal() for cell in unnamed):  # Numbers there are a table's index.
                extra = f"a note on line {skipped + reader.line_num}"
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}, line {skipped + reader.line_num}: {error}") from None
    return rows, columns, extra
