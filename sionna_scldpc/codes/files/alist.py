"""MacKay's alist format: sizes, largest degrees, degrees, each column's rows, then each row's columns."""

import itertools
from collections import deque

import numpy as np
from scipy.sparse import csr_matrix

from sionna_scldpc.codes._checks import check_size
from sionna_scldpc.codes.files.reading import Found, Gap, Line, Request, from_lists, refuse_sums, to_lists

_NON_BINARY = "only binary codes can be read"


def looks_like_alist(lines: list[Line]) -> bool:
    """Whether the file starts with two lines of two numbers, as no table of a code does."""
    if not all(len(line.values) == 2 for line in lines[:2]):
        return False
    return any(len(line.values) != 2 for line in lines) or (len(lines) <= 2 and min(lines[0].values) > 1)


def refuse_non_binary(lines: list[Line]) -> None:
    """Raise if the header is "columns rows q", above the degrees, with or without their largest values."""
    if len(lines) < 5 or len(lines[0].values) != 3:
        return
    n, m, q = lines[0].values
    widths = [len(line.values) for line in lines[1:4]]
    # Without the largest degrees, the lines might be a .qc file whose second row is cut.
    has_degrees = widths[:2] == [n, m] and min(lines[1].values) > 0 and q.bit_count() == 1
    if q > 2 and n != m and (widths == [2, n, m] or has_degrees):
        raise ValueError(f"{lines[0].where}: this is the alist of a non-binary code, over GF({q}): {_NON_BINARY}")


def read_alist(lines: list[Line], request: Request) -> Found:
    """Read an alist, padded or not, and check its two halves against each other."""
    request.refuse("an alist", "modulo", "one_based")
    refuse_non_binary(lines)
    refuse_sums(lines, "an alist")
    reader = _Reader(lines)
    header, (n, m) = reader.pair("the numbers of columns and rows")
    check_size(header, m, n)
    _, (column_limit, row_limit) = reader.pair("the largest column and row degrees")
    column_degrees = reader.degrees("column", n, min(column_limit, m))
    row_degrees = reader.degrees("row", m, min(row_limit, n))
    ones = sum(column_degrees)
    check_size(reader.where, m, n, ones)
    if ones != sum(row_degrees):
        raise ValueError(
            f"{reader.where}: the row degrees add up to {sum(row_degrees)} and the column degrees to {ones}: "
            "they must agree"
        )
    degrees = column_degrees + row_degrees
    if [np.count_nonzero(line.values) for line in reader.lines] == [2 * degree for degree in degrees]:
        raise ValueError(
            f"{reader.lines[0].where}: each entry has a value, as in the alist of a non-binary code: {_NON_BINARY}"
        )
    reader.find_first_index(degrees, max(m, n))
    columns = reader.neighbours("column", column_degrees, m)
    rows = reader.neighbours("row", row_degrees, n)
    pcm = from_lists([row.values for row in rows], n)
    excess = (pcm - from_lists([column.values for column in columns], m).T).tocoo()
    if excess.nnz:
        first = np.flatnonzero(excess.data > 0)[0]
        row, column = excess.row[first], excess.col[first]
        raise ValueError(
            f"{rows[row].where}: row {row + 1} lists column {column + 1}, but that column "
            f"({columns[column].where.rpartition(', ')[2]}) does not list the row: correct one of them"
        )
    return Found(pcm, info_positions=_info_positions(list(reader.lines), pcm))


def _info_positions(lines: list[Line], pcm: csr_matrix) -> list[int]:
    """What follows the rows: AFF3CT writes the number of information bits there, and then their columns, from 0."""
    if not lines:
        return []
    numbers = [value for line in lines for value in line.values]
    counted = lines[0].values == [len(numbers) - 1]
    positions = numbers[1:] if counted else numbers
    fewest = 1 if counted or lines[0].gap >= Gap.COMMENT else max(3, abs(pcm.shape[1] - pcm.shape[0]))
    in_range = all(0 <= position <= max(pcm.shape) for position in positions)
    if not (in_range and fewest <= len(set(positions)) == len(positions)):
        raise ValueError(
            f"{lines[0].where}: numbers follow the last of the {pcm.shape[0]} rows, and are not the count and the "
            "columns of the information bits: keep one matrix in a file"
        )
    wide = pcm if pcm.shape[0] <= pcm.shape[1] else pcm.T.tocsr()
    if len(positions) == wide.shape[0] and max(positions) < wide.shape[1]:
        block = wide[:, positions]
        if (block.getnnz(axis=0) == 1).all() and (block.getnnz(axis=1) == 1).all():
            raise ValueError(
                f"{lines[0].where}: the information positions hold an identity, so this is a generator matrix: "
                "load the code's parity-check matrix instead"
            )
    return positions


class _Reader:
    def __init__(self, lines: list[Line]) -> None:
        self.lines = deque(lines)
        self.where = lines[0].where
        self.first = 1

    def find_first_index(self, degrees: list[int], size: int) -> None:
        """Some writers count from 0. Then a 0 stands among a node's entries, and the last index is never named."""
        entries = [line.values[:degree] for line, degree in zip(self.lines, filter(None, degrees), strict=False)]
        if all(degrees) and any(0 in node for node in entries) and max(itertools.chain(*entries)) == size - 1:
            self.first = 0

    def take(self, wanted: str) -> list[int]:
        if not self.lines:
            raise ValueError(f"{self.where}: the file ends here, before {wanted}: it is truncated, so copy it again")
        line = self.lines.popleft()
        self.where = line.where
        return line.values

    def pair(self, wanted: str) -> tuple[str, list[int]]:
        if len(values := self.take(wanted)) != 2:
            raise ValueError(f"{self.where}: expected 2 numbers of an alist header, {wanted}, but found {len(values)}")
        return self.where, values

    def degrees(self, kind: str, count: int, limit: int) -> list[int]:
        """The next `count` degrees, which some writers wrap over several lines."""
        degrees: list[int] = []
        start = self.lines[0].where if self.lines else self.where
        widths = []
        while len(degrees) < count:
            values = self.take(f"the last of the {count} {kind} degrees")
            widths.append(len(values))
            degrees += values
            bad = next((degree for degree in values if not 0 <= degree <= limit), None)
            if len(degrees) > count or (len(widths) > 1 and bad is not None):
                raise ValueError(
                    f"{start}: the header calls for {count} {kind} degrees, but this line has {widths[0]}: "
                    "check the header, which gives columns first and then rows"
                )
            if bad is not None:
                raise ValueError(f"{self.where}: {kind} degree {bad} is out of range: the header allows 0 to {limit}")
        return degrees

    def neighbours(self, kind: str, degrees: list[int], limit: int) -> list[Line]:
        """One line a node, counted from 0 and without its padding."""
        nodes, widest = [], max(degrees)
        for node, degree in enumerate(degrees, 1):
            if degree == 0 and not (self.lines and _is_empty_node(self.lines[0].values)):  # Its line was blank.
                nodes.append(Line(self.where, []))
                continue
            values = self.take(f"{kind} {node} of {len(degrees)}")
            is_padded = len(values) >= widest and set(values[degree:]) in ({-1}, {0}, {1})
            if is_padded and not (self.first and 0 in values[:degree]):
                values = values[:degree]
            entries = [entry - self.first for entry in values if entry or not self.first]
            if len(entries) != degree:
                raise ValueError(
                    f"{self.where}: {kind} {node} has degree {degree} but lists {len(entries)} entries: "
                    "look for a cut or missing line, and count entries from 1"
                )
            if (bad := next((entry for entry in entries if not 0 <= entry < limit), None)) is not None:
                raise ValueError(
                    f"{self.where}: entry {bad + self.first} of {kind} {node} is out of range: "
                    f"use {self.first} to {limit - 1 + self.first}"
                )
            if len(set(entries)) < degree:
                raise ValueError(f"{self.where}: {kind} {node} lists an entry twice: make them distinct")
            nodes.append(Line(self.where, entries))
        return nodes


def _is_empty_node(values: list[int]) -> bool:
    """Whether a line is all padding. A single 1 is an entry."""
    return set(values) in ({-1}, {0}, {1}) and values != [1]


def alist_text(pcm: csr_matrix) -> str:
    """The alist of `pcm`, padded with zeros."""
    halves = to_lists(pcm.T.tocsr()), to_lists(pcm)
    degrees = [[len(node) for node in half] for half in halves]
    widths = [max(half) for half in degrees]
    lines = [[pcm.shape[1], pcm.shape[0]], widths, *degrees]
    for half, width in zip(halves, widths, strict=True):
        lines += [[entry + 1 for entry in node] + [0] * (width - len(node)) for node in half]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)
