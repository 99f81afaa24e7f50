"""A reader's request and its answer, and lines of whole numbers, however an editor or a spreadsheet saved them."""

import enum
import itertools
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from sionna_scldpc._arguments import warn
from sionna_scldpc._files import decode_text

TABLE_FORMATS = ("binary", "exponents")
LIST_FORMATS = ("rows", "pairs")

_LINE_END = re.compile(r"\r*\n|\r")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//|```")  # A spreadsheet's #DIV/0! must not hide its row.
_C_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_COMPONENT_NAME = re.compile(r"\W*B_?\d+\W*")
_NAMED_FIELDS = re.compile(r"^[ \t]*- *\{? *(?:row|col|shift)\w*: *\d", re.MULTILINE | re.IGNORECASE)
_HEXADECIMAL = re.compile(r"(0x)?[0-9A-F]{1,4}", re.IGNORECASE)
_UNSENT = re.compile(r"\s*(punctur|shorten)[^:]*:(.*)", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(\d{1,18}(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_SUM = re.compile(r"\d{1,18}([+&]\d{1,18})+", re.ASCII)  # Several circulants in one block.
_PLAIN = re.compile(r"[-0-9 \t]*")
_SPARSE_ENTRY = re.compile(r"\s*\((\d+),\s*(\d+)\)\s+(\S+)\s*")  # As MATLAB and SciPy print one.
_MISSING = {"nan", "na", "n/a", "null", "none", "inf"}
# Typeset minus signs; quotes and stray brackets; marks of no width.
_TIDY = str.maketrans(dict.fromkeys("−–—", "-") | dict.fromkeys("\"'[]{}", " ") | dict.fromkeys("\ufeff\u200b\x1a", ""))
_ARRAY = re.compile(r"^[ \t]*(?:[^\n=]*=[ \t]*)?(?:[\w.]+\()*[\[{][\s\[{\"'.]*[-\d]", re.MULTILINE)
_DIMENSIONS = re.compile(r"(?<=\w)(\[\w*\])+")
_WRAPPING = re.compile(r"dtype=[\w.'\"<]+|shape=\([^)]*\)|[\w.]+\(|\)")
_COLUMN_RANGE = re.compile(r"\s*Columns? \d+( (through|and) \d+)?:?\s*")
_WRAPPED_WIDTH = 60  # NumPy breaks a row only after more characters than this.
_NEW_TABLE = "table"  # Any title would do.


class Request(NamedTuple):
    """The source's name for messages, and the options of `load_code` that say how to read it."""

    name: str
    z: int | None = None
    format: str | None = None
    variable: str | None = None
    modulo: bool | None = None
    one_based: bool | None = None
    transpose: bool | None = None

    def refuse(self, form: str, *options: str) -> None:
        """Raise if one of `options`, which mean nothing for this form, is switched on."""
        for option in options:
            if getattr(self, option):
                raise ValueError(f"{option}=True does not apply to {self.name}, {form}: leave it out")


class Found(NamedTuple):
    """A matrix, and what else its file states."""

    pcm: csr_matrix
    z: int | None = None
    punctured: Sequence[int] | NDArray[np.int64] = ()
    info_positions: Sequence[int] = ()


def from_lists(lists: Sequence[Sequence[int]], width: int) -> csr_matrix:
    """The matrix whose row i has ones at `lists[i]`."""
    starts = np.cumsum([0, *map(len, lists)])
    columns = np.fromiter(itertools.chain.from_iterable(lists), np.int64, starts[-1])
    return csr_matrix((np.ones(len(columns), np.int8), columns, starts), shape=(len(lists), width)).sorted_indices()


def to_lists(matrix: csr_matrix) -> list[list[int]]:
    """The columns of each row's ones, ascending."""
    columns = matrix.sorted_indices().indices.tolist()
    return [columns[start:stop] for start, stop in itertools.pairwise(matrix.indptr.tolist())]


class Gap(enum.IntEnum):
    """What stands between a line of numbers and the one before."""

    NOTHING, BLANK, COMMENT, TITLE = range(4)


class Line(NamedTuple):
    """The numbers on one line.

    Attributes:
        where: "FILE, line N", for messages.
        values: The numbers of the cells that are not empty.
        later_terms: (index in `values`, number) for each term after the first of a sum such as 3+6.
        text: The line without its comment and its label.
    """

    where: str
    values: list[int]
    later_terms: tuple[tuple[int, int], ...] = ()
    text: str = ""
    gap: Gap = Gap.NOTHING


def file_text(name: str, content: bytes) -> str:
    """The text of a file, with plain line ends."""
    text = decode_text(content)
    if text.startswith("IT++"):
        raise ValueError(f"{name} is a binary file of IT++, which is not read: save an alist, with save_alist")
    if "\0" in text:
        raise ValueError(
            f"{name} is not a text file, nor a NumPy, SciPy or MATLAB one: unpack it, or save it as UTF-8 text or CSV"
        )
    return _LINE_END.sub("\n", text)


def number_lines(name: str, text: str) -> list[Line]:
    """The lines of `text` that hold numbers, without comments, blank lines, titles and row labels."""
    if len(_NAMED_FIELDS.findall(text)) > 1:
        raise ValueError(
            f"{name} is a YAML list of circulants with named fields, which is not read: write the row, the column and "
            'the shift of each on a line, and pass format="pairs" with z'
        )
    text = _C_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    parts = [_COMMENT.split(line, maxsplit=1) for line in text.split("\n")]
    rows, gap, footer = [], Gap.NOTHING, None
    for number, line in unwrap(name, [part[0] for part in parts]):
        where, cells = f"{name}, line {number}", split_cells(line)
        if not any(cells):
            gap = max(gap, _gap_of_comment("".join(parts[number - 1][1:])))
        elif unsent := _UNSENT.match(line):
            if unsent[2].strip(",; \t"):
                warn(f"{where} names bits that are not sent, and is not read: pass them as punctured= or known=")
        elif not is_title(cells):
            rows.append((Line(where, [], (), line, gap), cells))
            gap, footer = Gap.NOTHING, None
        elif any(map(str.isalpha, line)):
            gap, footer = Gap.TITLE, footer or where
    if not rows:
        raise ValueError(f"{name} holds no line of numbers: give an alist, a .qc file or a table of whole numbers")
    if footer:
        warn(f"{footer}: the words after the last line of numbers are ignored")
    return [_with_numbers(*row) for row in _split_digits(_without_labels(rows))]


def refuse_sums(lines: list[Line], form: str) -> None:
    """Raise if a cell is a sum such as 3+6, which only a table of shifts can hold."""
    if line := next((line for line in lines if line.later_terms), None):
        raise ValueError(f"{line.where}: entry {line.later_terms[0][0] + 1} is a sum, and {form} has single numbers")


def joined_header(lines: list[Line]) -> list[Line]:
    """The lines, with two or three leading lines of one number each as one."""
    count = next((index for index, line in enumerate(lines[:4]) if len(line.values) != 1), 0)
    if count < 2:
        return lines
    return [lines[0]._replace(values=[line.values[0] for line in lines[:count]]), *lines[count:]]


def _with_numbers(line: Line, cells: list[str]) -> Line:
    values, later_terms = integers(line.where, cells)
    if not values:
        raise ValueError(f"{line.where} has a label and no numbers: copy the file again, or delete an empty row")
    return line._replace(values=values, later_terms=later_terms)


def _gap_of_comment(comment: str) -> Gap:
    if _COMPONENT_NAME.fullmatch(comment):
        return Gap.TITLE
    return Gap.COMMENT if any(map(str.isalpha, comment)) else Gap.BLANK


def _without_labels(rows: list[tuple[Line, list[str]]]) -> list[tuple[Line, list[str]]]:
    """Drop a data frame's numbered columns and the row labels below them, or row labels that are not numbers."""
    if len(rows) < 2:
        return rows
    header = [cell for cell in rows[0][1] if cell]
    numbered = len(header) > 1 and header in (list(map(str, range(start, start + len(header)))) for start in (0, 1))
    if numbered and all(cells[0] for _, cells in rows[1:]):
        indented = rows[0][1][0] == "" or rows[0][0].text[:1].isspace()
        if indented and len(rows[1][1]) == len(header) + 1:
            return [_unlabelled(*row) for row in rows[1:]]
    labels = {cells[0] for _, cells in rows}
    if len(labels) == len(rows) and all(re.fullmatch(r"[A-Za-z_ ]+\d+:?|\d+:", label) for label in labels):
        return [_unlabelled(*row) for row in rows]
    return rows


def _unlabelled(line: Line, cells: list[str]) -> tuple[Line, list[str]]:
    rest = line.text.partition(cells[0])[2]
    return line._replace(text=re.sub(r"^[\"']? *[,;|\t]", "", rest)), cells[1:]


def _split_digits(rows: list[tuple[Line, list[str]]]) -> list[tuple[Line, list[str]]]:
    """A matrix may be written without separators, as 1101100, perhaps below a header."""
    body = rows[1:] if len(rows[0][1]) > 1 else rows
    lengths = {len(cells[0]) if len(cells) == 1 and not cells[0].strip("01") else 0 for _, cells in body}
    if not lengths or min(lengths) < 3:
        return rows
    return rows[: len(rows) - len(body)] + [(line._replace(text=""), list(cells[0])) for line, cells in body]


def split_cells(line: str) -> list[str]:
    """The cells of a line without its comment. Those between commas, semicolons or bars may be empty."""
    if _PLAIN.fullmatch(line):
        return line.split()
    if entry := _SPARSE_ENTRY.fullmatch(line):
        return list(entry.groups())
    line = line.translate(_TIDY)
    if " & " in line or line.rstrip().endswith("\\\\"):  # A row of a LaTeX table.
        line = re.sub(r"\$|\\\\|\\hline", "", line).replace("&", "|")
    line = re.sub(r"(?<=\d) \+ (?=\d)", "+", line)
    bare = line.rstrip(",;| \t\xa0")
    separator = next((mark for mark in ";,|" if mark in bare), None)
    if separator is None or (separator == "," and re.search(r"\d,0+\t", bare)):  # Decimal commas between tabs.
        return bare.split()
    if separator == "|":  # Bars frame a Markdown table, or divide a matrix into parts.
        bare = bare.strip().removeprefix("|")
        return bare.replace("|", " ").split() if re.search(r"\d\s+-?\d", bare) else _stripped(bare.split("|"))
    return _stripped(bare.split(separator)) + [""] * line[len(bare) :].count(separator)


def _stripped(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells]


def _is_number(cell: str) -> bool:
    """Whether a cell is meant as an entry of a matrix."""
    return cell == "-" or bool(_NUMBER.fullmatch(cell) or _SUM.fullmatch(cell))


def is_title(cells: list[str]) -> bool:
    """Whether a line is words. One that is mostly numbers is a damaged row, which must not vanish."""
    if _PLAIN.fullmatch(joined := "".join(cells)) and joined.strip("-"):
        return False
    words = " ".join(cells).split()
    if not any(map(str.isalpha, joined)):
        return not any(map(str.isdigit, joined)) and not all(word == "-" for word in words)  # A rule: ----
    if len(cells) > 1 and " " in cells[0] and all(map(_is_number, [cells[0].split()[-1], *cells[1:]])):
        return False
    if len(words) > 2 and all(map(_HEXADECIMAL.fullmatch, words)) and any(map(str.isdigit, words)):
        return False
    numbers = sum(_is_number(word) or word.lower() in _MISSING or word.startswith("#") for word in words)
    return 2 * numbers <= len(words) or (words[0][0].isalpha() and len(words[0]) > 3 and len(words) <= 4)


def integers(where: str, cells: list[str]) -> tuple[list[int], tuple[tuple[int, int], ...]]:
    """The numbers of the cells that are not empty. Of a sum such as 3+6, the later terms come apart, with its index."""
    try:
        if _PLAIN.fullmatch("".join(cells)) and max(map(len, cells), default=0) <= 18:
            return list(map(int, cells)), ()
    except ValueError:
        pass  # The slow path names the cell.
    values: list[int] = []
    later_terms = []
    for index, cell in enumerate(cells, 1):
        if _SUM.fullmatch(cell):
            first, *others = map(int, re.split("[+&]", cell))
            later_terms += [(len(values), term) for term in others]
            values.append(first)
        elif cell:
            values.append(_integer(where, index, cell))
    return values, tuple(later_terms)


def _integer(where: str, index: int, cell: str) -> int:
    if cell == "-":  # The standards' mark for a block of zeros.
        return -1
    if re.fullmatch(r"[1-9]\d{0,2}[.,]000", cell):
        raise ValueError(f"{where}: entry {index} is {cell!r}, which may be in thousands: write it with digits only")
    spelled = re.sub(r",(?=0+$)", ".", cell)
    if _NUMBER.fullmatch(spelled) and (value := Decimal(spelled)) == int(value) and abs(value) < 10**18:
        return int(value)
    if _HEXADECIMAL.fullmatch(cell) and not _NUMBER.fullmatch(cell):
        raise ValueError(
            f"{where}: entry {index} is {cell!r}: write hexadecimal numbers in decimal, and no block as -1"
        )
    if cell.lower() in _MISSING:
        raise ValueError(
            f"{where}: entry {index} is {cell!r}: write its number, or -1 for a block of zeros among shifts"
        )
    raise ValueError(f"{where}: entry {index} is {cell[:30]!r}: expected a whole number of at most 18 digits")


def unwrap(name: str, lines: list[str]) -> Iterator[tuple[int, str]]:
    """The text with one row a line, each with the number of the line that it starts on."""
    text = "\n".join(lines)
    if "Columns 1 through" in text and sum(bool(_COLUMN_RANGE.fullmatch(line)) for line in lines) > 1:
        yield from _side_by_side(name, lines)
        return
    if not ("[" in text or "{" in text) or not _ARRAY.search(text):
        yield from enumerate(lines, 1)
        return
    pieces = re.split(r"([\[\]{}])", _DIMENSIONS.sub("", text))
    texts, steps = pieces[::2], [0, *(1 if bracket in "[{" else -1 for bracket in pieces[1::2]), 0]
    number, depth, table_ended = 1, 0, False
    for index, piece in enumerate(texts):
        depth += steps[index]
        if depth < 0:
            raise ValueError(f"{name}, line {number}: a bracket closes that was never opened: copy the whole array")
        if (steps[index], steps[index + 1]) == (1, -1):
            if table_ended:
                yield number, _NEW_TABLE
            nested = depth > 1 and not texts[index - 1].rstrip().endswith("=")  # Not so an array within a struct.
            rows = list(_rows(name, number, piece, nested=nested, alone=len(texts) == 3))
            yield from rows
            table_ended = len(rows) > 1
        else:
            table_ended |= (steps[index], steps[index + 1]) == (-1, -1)
            yield from _between(name, number, piece, depth)
        number += piece.count("\n")
    if depth:
        raise ValueError(f"{name}, line {number}: the file ends within brackets: it is truncated, so copy it again")


def _side_by_side(name: str, lines: list[str]) -> Iterator[tuple[int, str]]:
    """MATLAB prints a wide matrix in parts, each under a line such as "Columns 1 through 13"."""
    parts: list[list[tuple[int, str]]] = []
    for number, line in enumerate(lines, 1):
        if _COLUMN_RANGE.fullmatch(line):
            parts.append([])
        elif parts and line.strip():
            parts[-1].append((number, line))
    if len(set(map(len, parts))) > 1:
        raise ValueError(f"{name}: the parts of the printout have different numbers of rows: copy the whole matrix")
    for row in zip(*parts, strict=True):
        yield row[0][0], " ".join(word for _, line in row for word in line.split())


def _rows(name: str, number: int, piece: str, *, nested: bool, alone: bool) -> Iterator[tuple[int, str]]:
    """The rows within a pair of brackets that holds no other."""
    if not nested:
        piece = re.sub(r"\.\.\.[ \t]*\n", "\r", piece)  # MATLAB continues a row so.
    _refuse_shortened(name, number, piece)
    wrapped = not alone and ";" not in piece and "\n" in piece and piece.index("\n") > _WRAPPED_WIDTH
    ends_rows = not nested and bool(re.search(r"\d[\s,]+-?\d", piece))  # Or the semicolons divide the entries.
    for line in [piece] if nested or wrapped else piece.split("\n"):
        for row in line.split(";") if ends_rows else [line]:
            if row := " ".join(row.split()).rstrip(",;"):
                yield number, row
        number += line.count("\r") + 1


def _between(name: str, number: int, piece: str, depth: int) -> Iterator[tuple[int, str]]:
    """What stands outside the rows: titles, the names of arrays, and punctuation."""
    if depth:
        _refuse_shortened(name, number, piece)
    lines = piece.split("\n")
    for offset, line in enumerate(lines):
        line = _WRAPPING.sub(" ", line).strip(",; \t")
        if line or (not depth and 0 < offset < len(lines) - 1):
            yield number + offset, _NEW_TABLE if line.endswith("=") else line


def _refuse_shortened(name: str, number: int, piece: str) -> None:
    if (place := piece.find("...")) >= 0:
        number += piece.count("\n", 0, place)
        raise ValueError(
            f"{name}, line {number}: the printout leaves out entries at '...': save the whole array, with numpy.savetxt"
        )
