"""One row of a results file as text, and back. docs/simulation.md describes the format.

A checksum covers all but the label and the time. So numbers may be read leniently, however a spreadsheet spells
them: a wrong reading cannot pass.
"""

import json
import math
import re
import zlib
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from decimal import Decimal
from typing import Any

from sionna_scldpc.simulation.counts import Counts
from sionna_scldpc.simulation.rows import Row, Task

VERSION = 1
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
    "checksum": _hash,
}
COLUMNS = tuple(_READERS)
HEADER = ",".join(COLUMNS) + "\n"


def _checksum(values: Mapping[str, Any]) -> str:
    covered = [values[name] for name in COLUMNS if name not in ("label", "seconds", "checksum")]
    return f"{zlib.crc32(json.dumps(covered).encode()):08x}"


def format_row(row: Row, delimiter: str = ",") -> str:
    """The line for `row`. It starts with a quote and ends with the checksum, which tells a torn line from a whole."""
    values = asdict(row.task) | vars(row.counts)
    values |= {"version": VERSION, "task": row.task.key, "seed": row.seed, "first_frame": row.first}
    values |= {"seconds": round(row.seconds, 4), "failed_frames": row.failures}
    values["checksum"] = _checksum(values)
    label = "'" * row.label.startswith(_FORMULA_STARTS) + row.label
    values["label"] = '"' + label.replace('"', '""') + '"'
    spell: dict[object, Callable[[Any], str]] = {
        _hash: "x{}".format,
        _series: lambda items: f"[{' '.join(map(str, items))}]",
    }
    return delimiter.join(spell.get(reader, str)(values[name]) for name, reader in _READERS.items()) + "\n"


def parse_row(cells: Mapping[str, str]) -> Row:
    """The row with these cells; a `ValueError` says what is wrong with them."""
    values = {}
    for name, reader in _READERS.items():
        text = cells.get(name, "")
        try:
            values[name] = reader(text if name == "label" else text.removeprefix("'"))
        except ValueError:
            raise ValueError(f"{name}={text[:40]!r} cannot be read: restore the cell, or delete the line") from None
        if name == "version" and values[name] > VERSION:
            raise ValueError(f"version {text} is newer than this release reads ({VERSION}): upgrade sionna_scldpc")
    if values["checksum"] != _checksum(values):
        rounded = [name for name in COLUMNS if _READERS[name] is _whole and "e" in cells[name].lower()]
        cause = (
            f"a spreadsheet rounded {rounded[0]} to {cells[rounded[0]]}" if rounded else "a cell was edited or rounded"
        )
        raise ValueError(f"the checksum does not match, so {cause}: use the original file, or delete the line")
    task = Task(**{field.name: values[field.name] for field in fields(Task)})
    counts = Counts(**{field.name: values[field.name] for field in fields(Counts)})
    seconds = values["seconds"] if math.isfinite(values["seconds"]) else 0.0
    label = "".join(letter if letter.isprintable() else " " for letter in values["label"]).strip() or task.algorithm
    return Row(label, task, values["seed"], values["first_frame"], counts, seconds, values["failed_frames"])
