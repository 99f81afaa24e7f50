"""One row of a results file as text, and back. docs/formats.md describes the format.

A checksum covers all but the label and the time. So numbers may be read leniently, however a spreadsheet spells
them: a wrong reading cannot pass.
"""

import json
import math
import re
import zlib
from collections.abc import Callable, Mapping
from dataclasses import fields
from decimal import Decimal
from typing import Any
from urllib.parse import quote, unquote

from sionna_scldpc.results.counts import Counts
from sionna_scldpc.results.experiment import Experiment, Parameters
from sionna_scldpc.results.rows import Row

VERSION = 2
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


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
# Version 2 added these. Under a header of version 1 they share the cell before them, so that no line need change.
_ADDED = COLUMNS[COLUMNS.index("failed_frames") + 1 : -1]
_FOLD = "/"
FIRST_COLUMNS = tuple(name for name in COLUMNS if name not in _ADDED)


def _checksum(values: Mapping[str, Any]) -> str:
    covered = [values[name] for name in COLUMNS if name in values and name not in ("label", "seconds", "checksum")]
    return f"{zlib.crc32(json.dumps(covered).encode()):08x}"


def format_row(row: Row, delimiter: str = ",", *, folded: bool = False) -> str:
    """The line for `row`. It starts with a quote and ends with the checksum, which tells a torn line from a whole.

    With `folded` it fits the columns of version 1.
    """
    values = vars(row.task) | vars(row.counts)
    values |= {"version": VERSION, "task": row.task.key, "seed": row.seed, "first_frame": row.first}
    values |= {"seconds": round(row.seconds, 4), "failed_frames": row.failures}
    values["parameters"] = _spell_pairs(row.task.parameters)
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
    if folded:
        cells["failed_frames"] = _FOLD.join([cells["failed_frames"], *map(cells.pop, _ADDED)])
    return delimiter.join(cells.values()) + "\n"


def _values(cells: Mapping[str, str]) -> dict[str, Any]:
    """The values of the columns that the row's version has."""
    shared = cells.get("failed_frames", "").split(_FOLD)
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


def parse_row(cells: Mapping[str, str]) -> Row:
    """The row with these cells; a `ValueError` says what is wrong with them."""
    values = _values(cells)
    if values["checksum"] != _checksum(values):
        rounded = [name for name in COLUMNS if _READERS[name] is _whole and "e" in cells.get(name, "").lower()]
        cause = (
            f"a spreadsheet rounded {rounded[0]} to {cells[rounded[0]]}" if rounded else "a cell was edited or rounded"
        )
        raise ValueError(f"the checksum does not match, so {cause}: use the original file, or delete the line")
    values["parameters"] = _read_pairs(values.get("parameters", ""))
    task = Experiment(**{field.name: values[field.name] for field in fields(Experiment) if field.name in values})
    counts = Counts(**{field.name: values[field.name] for field in fields(Counts) if field.name in values})
    seconds = values["seconds"] if math.isfinite(values["seconds"]) else 0.0
    label = "".join(letter if letter.isprintable() else " " for letter in values["label"]).strip() or task.algorithm
    return Row(label, task, values["seed"], values["first_frame"], counts, seconds, values["failed_frames"])
