"""Lines of whole numbers, however an editor or a spreadsheet saved them. Every text format is read through here."""

import codecs
import re
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

_LINE_END = re.compile(r"\r*\n|\r")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//|```")  # A spreadsheet's #DIV/0! must not hide its row.
_NUMBER = re.compile(r"[+-]?(\d{1,18}(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_PLAIN = re.compile(r"[-0-9 \t]*")
# Typeset minus signs; quotes and the brackets of a pasted array; marks of no width.
_TIDY = str.maketrans(dict.fromkeys("−–—", "-") | dict.fromkeys("\"'[]{}", " ") | dict.fromkeys("\ufeff\u200b\x1a", ""))


class Line(NamedTuple):
    """The numbers on one line, and "FILE, line N" for messages."""

    where: str
    values: list[int]


def read_text(path: Path) -> str:
    """The file as text, in UTF-8 or UTF-16. Other encodings differ only in comments and titles."""
    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise ValueError(
            f"{path} is not a text file, nor a NumPy, SciPy or MATLAB one: unpack it, or save it as UTF-8 text or CSV"
        )
    return text


def number_lines(name: str, text: str) -> list[Line]:
    """The lines of `text` that hold numbers, without comments, blank lines, title rows and row labels."""
    rows = []
    for number, line in enumerate(_LINE_END.split(text), 1):
        if any(cells := _cells(line)):
            rows.append((f"{name}, line {number}", cells))
    first = next((index for index, (_, cells) in enumerate(rows) if not _is_title(cells)), None)
    if first is None:
        raise ValueError(f"{name} holds no line of numbers: give an alist, a .qc file or a table of whole numbers")
    rows = rows[first:]
    width = len(rows[0][1])
    if len(rows) > 1 and rows[0][1] in (["", *map(str, range(start, start + width - 1))] for start in (0, 1)):
        # A data frame's numbered columns, above its row labels.
        labels = [cells[0] for _, cells in rows[1:]]
        if all(labels):
            rows = [(where, cells[1:]) for where, cells in rows[1:]]
    margin = min(next((index for index, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    return [Line(where, _integers(where, cells[margin:])) for where, cells in rows]


def _cells(line: str) -> list[str]:
    if _PLAIN.fullmatch(line):
        return line.split()
    line = _COMMENT.split(line, maxsplit=1)[0].translate(_TIDY).rstrip(",;| \t\xa0")
    separator = next((mark for mark in ";,|" if mark in line), None)
    return [cell.strip() for cell in line.split(separator)]


def _is_title(cells: list[str]) -> bool:
    """Whether a leading line is words. One that is mostly numbers is a damaged row, which must not vanish."""
    words = " ".join(cells).split()
    numeric = [word == "-" or bool(_NUMBER.fullmatch(word)) for word in words]
    if not any(character.isalpha() for word in words for character in word):
        return not any(map(str.isdigit, "".join(words))) and not all(word == "-" for word in words)  # A rule: ----
    return 2 * sum(numeric) <= len(words) or (words[0][0].isalpha() and len(words[0]) > 3 and len(words) <= 4)


def _integers(where: str, cells: list[str]) -> list[int]:
    try:
        if _PLAIN.fullmatch("".join(cells)) and max(map(len, cells), default=0) <= 18:
            return list(map(int, cells))
    except ValueError:
        pass  # The slow path names the cell.
    return [_integer(where, index, cell) for index, cell in enumerate(cells, 1)]


def _integer(where: str, index: int, cell: str) -> int:
    if cell == "-":  # The standards' mark for a block of zeros.
        return -1
    if not cell:
        raise ValueError(f"{where}: entry {index} is empty: write 0, or -1 for a block of zeros in an exponent matrix")
    if re.fullmatch(r"[1-9]\d{0,2}[.,]000", cell):
        raise ValueError(f"{where}: entry {index} is {cell!r}, which may be in thousands: write it with digits only")
    spelled = re.sub(r",(?=0+$)", ".", cell)
    if _NUMBER.fullmatch(spelled) and (value := Decimal(spelled)) == int(value) and abs(value) < 10**18:
        return int(value)
    raise ValueError(f"{where}: entry {index} is {cell[:30]!r}: expected a whole number of at most 18 digits")
