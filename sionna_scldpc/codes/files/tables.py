"""Plain tables of numbers: a 0/1 matrix, or an exponent matrix with a shift or −1 for each circulant block."""

import itertools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from scipy.special import bdtrc

from sionna_scldpc._arguments import warn
from sionna_scldpc.codes._checks import check_size
from sionna_scldpc.codes.chain import from_circulants
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.files.reading import Found, Gap, Line, Request, joined_header, split_cells
from sionna_scldpc.codes.protographs import has_regular_blocks

_FILLERS = {"binary": 0, "exponents": -1}
Where = Callable[[int], str]  # From a table's row to its place in the file.
Terms = Sequence[tuple[int, int, int]]  # (row, column, shift) of the circulants beyond a block's first.

_MOST_PARALLEL_EDGES = 8
_WIMAX_COLUMNS, _WIMAX_Z = 24, 96
_LONGEST_ALIGNED = 400  # Characters in a line of a table that someone laid out with spaces.


def below_size_header(lines: list[Line]) -> list[Line] | None:
    """The rows of a table whose first line gives its numbers of rows and columns, in either order; else None."""
    header, *body = joined_header(lines)
    if body and len(body[0].values) > 2 and sorted(header.values) == sorted([len(body), len(body[0].values)]):
        return body
    return None


def read_table(lines: list[Line], request: Request) -> Found:
    """Read a 0/1 matrix or an exponent matrix from lines of text."""
    if body := below_size_header(lines):
        lines = body
    else:
        _refuse_other_header(lines)
        check_one_table(lines, trusted=request.format is not None)
        form = "binary" if max(max(line.values) for line in lines) <= 1 else "exponents"
        advice = f'write its number, or pass format="{form}" if empty cells stand for zeros of the parity-check matrix'
        lines = filled(lines, _FILLERS.get(request.format or ""), advice)
    table = rectangle(lines, len(lines[0].values), "as in the first row")
    if request.format is None and not body:
        _check_for_numbering(table, lines[0].where)
    return interpret(table, request, lambda row: lines[row].where, later_terms(lines))


def _refuse_other_header(lines: list[Line]) -> None:
    header, *body = joined_header(lines)
    widths = {len(line.values) for line in body}
    if (
        len(body) > 1
        and len(widths) == 1
        and len(header.values) <= min(4, len(body[0].values) - 2)
        and max(header.values) > 1
    ):
        raise ValueError(
            f"{header.where} looks like a header, but {header.values} is not the size of the table below it, "
            f"{len(body)} × {widths.pop()}: rows may be missing, so copy the file again, or correct the header"
        )


def _check_for_numbering(table: NDArray[np.int64], where: str) -> None:
    """A first row or column that counts up may only number the others."""

    def counts_up(values: NDArray[np.int64]) -> bool:
        return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())

    if counts_up(table[0]) and table.shape[1] > 3:
        shifts = ", or pass format='exponents' if they are shifts" if table[1:].max(initial=2) > 1 else ""
        raise ValueError(
            f"{where} counts {table[0, 0]} to {table[0, -1]}, so it could be column numbers: delete the line{shifts}"
        )
    if counts_up(table[:, 0]):
        message = f"{where}: the first column counts {table[0, 0]} to {table[-1, 0]}, so it could be row numbers"
        if table[:, 1:].max(initial=0) <= 1:
            raise ValueError(f"{message}: delete it")
        if len(table) > 3:
            warn(f"{message}. It is read as shifts: delete it, or pass format='exponents' if that is right")


def interpret(table: NDArray[Any], request: Request, where: Where, terms: Terms = ()) -> Found:
    """Take a dense table as a 0/1 matrix or as exponents: as the request says, or else as its values show."""
    name, z = request.name, request.z
    check_size(name, *table.shape)
    other = (table != 0) & (table != 1)
    if request.format == "binary":
        refuse_entries(table, other, where, "a parity-check matrix holds only 0 and 1")
        if terms:
            raise ValueError(f"{where(terms[0][0])}: entry {terms[0][1] + 1} is a sum: a 0/1 matrix has single numbers")
    if request.format != "exponents" and not other.any() and not terms:
        return _binary(table, request)
    if table.dtype.kind == "f":
        refuse_entries(
            table,
            ~np.isfinite(table) | (table != np.round(table)),
            where,
            "use whole numbers, with -1 for a block of zeros",
        )
    if z is None:
        advice = "For an exponent matrix, pass its lifting size as z"
        if may_be_edge_counts(table):
            advice = f"For edge counts, use load_ensemble. {advice}"
        if table.min() >= 0 and np.diff(np.sort(table)).all():
            advice += '. If each line lists the columns of one check, pass format="rows"'
        refuse_entries(table, other, where, f"a parity-check matrix holds only 0 and 1. {advice}")
        raise ValueError(f"{name} is an exponent matrix: pass its lifting size as z")
    pcm = expand(table, z, request, where, terms)
    if request.format is None and not terms:
        _check_for_circulant_lines(table, request)
    return Found(pcm, z)


def _check_for_circulant_lines(table: NDArray[Any], request: Request) -> None:
    """CCSDS lists the shifts of one block on each line. Transposed, such a table would load as another code."""
    rows, columns = table.shape
    if rows <= columns or table.min() < 0 or not (columns <= 2 or (np.diff(table) > 0).all()):
        return
    message = (
        f"{request.name} is a tall table of {'two' if columns == 2 else columns} columns, so it may list the shifts of "
        "one circulant a line, as CCSDS does. If so, write a line for each row of blocks, with each block as a sum "
        "such as 6+19"
    )
    if request.transpose is None:
        raise ValueError(f"{message}. A table of single shifts needs a line for each row of blocks too")
    warn(f"{message}. It is read as a table of single shifts")


def _binary(table: NDArray[Any], request: Request) -> Found:
    name, z = request.name, request.z
    check_size(name, table.shape[0], table.shape[1], int(np.count_nonzero(table)))
    pcm = csr_matrix(table != 0, dtype=np.int8)
    # A table of shifts is most unlikely to be sparse and made of z × z permutations as well.
    if request.format is None and z not in (None, 1) and not (4 * pcm.nnz <= table.size and has_regular_blocks(pcm, z)):
        raise ValueError(
            f"{name} holds only 0 and 1, so with z={z} it is ambiguous. If it is a protograph to lift, use "
            "load_ensemble. If it is the parity-check matrix itself or its shifts, pass format='binary' or "
            "format='exponents'"
        )
    request.refuse("a matrix of zeros and ones", "modulo", "one_based")
    return Found(pcm)


def table_text(table: NDArray[Any], separator: str = " ") -> str:
    """One line a row."""
    return "".join(separator.join(map(str, row.tolist())) + "\n" for row in table)


def later_terms(lines: list[Line]) -> Terms:
    """The terms after the first of each sum in `lines`."""
    return [(row, *term) for row, line in enumerate(lines) for term in line.later_terms]


def expand(table: NDArray[Any], z: int, request: Request, where: Where, terms: Terms = ()) -> csr_matrix:
    """The parity-check matrix of a table of whole numbers."""
    check_size(request.name, table.shape[0] * z, table.shape[1] * z)
    refuse_entries(table, (table < -1) | (table >= 10**18), where, "use -1 for a block of zeros, or a shift")
    table = table.astype(np.int64)
    first = int(bool(request.one_based))
    entries = np.column_stack([np.argwhere(table >= first), table[table >= first]])
    entries = np.concatenate([entries, np.array(terms, np.int64).reshape(-1, 3)])
    outside = (entries[:, 2] < first) | ((entries[:, 2] >= z + first) & (not request.modulo))
    if outside.any():
        row, column, shift = entries[outside.argmax()]
        raise ValueError(f"{where(row)}: entry {column + 1} is {shift}: {_range_advice(table, z, first)}")
    entries[:, 2] = (entries[:, 2] - first) % z
    circulants, counts = np.unique(entries, axis=0, return_counts=True)
    if (counts > 1).any():
        row, column, _ = circulants[counts.argmax()]
        raise ValueError(f"{where(row)}: entry {column + 1} holds one shift twice, which would cancel: keep one")
    if request.one_based is None and not terms:
        _warn_of_other_meanings(table, z, request)
    return from_circulants(request.name, circulants, table.shape[0], table.shape[1], z)


def _range_advice(table: NDArray[np.int64], z: int, first: int) -> str:
    """Any table loads with modulo=True, so that is advised only for one that is surely of such shifts."""
    allowed = f"with z={z}, a shift is from {first} to {z - 1 + first}, and {first - 1} is a block of zeros"
    has_zeros, has_minus_ones = (table == 0).any(), (table == -1).any()
    # Lists may be padded at their ends, but only a table of shifts has gaps within its rows.
    has_gaps = ((table[:, :-1] < first) & (table[:, 1:] >= first)).any()
    if not first and table.max() == z and not (has_zeros and has_minus_ones):
        return f"{allowed}. The largest is {z}: if shifts count from 1, and 0 is a block of zeros, pass one_based=True"
    if not has_gaps:
        return f"{allowed}. Check z, and that these are shifts: an address table, as of DVB or ATSC, is not read"
    if table.shape[1] == _WIMAX_COLUMNS and table.max() < _WIMAX_Z:
        return (
            f"{allowed}. Check z: Wi-Fi has a table for each. WiMAX's are for z={_WIMAX_Z}, and a shift s becomes "
            f"s * z // {_WIMAX_Z}, or s % z at rate 2/3 A: convert them first"
        )
    return f"{allowed}. Check z. Only if the table's source says that shifts count modulo z, pass modulo=True"


def may_be_edge_counts(table: NDArray[Any]) -> bool:
    """Whether a table's numbers would suit a protograph."""
    return bool(table.min() >= 0 and table.max() <= _MOST_PARALLEL_EDGES and table.any(axis=0).all())


def _warn_of_other_meanings(table: NDArray[np.int64], z: int, request: Request) -> None:
    """A table without −1 has no block of zeros, which is rare unless its zeros mean that."""
    if table.min() < 0 or not table.any(axis=0).all():
        return
    if may_be_edge_counts(table) and 3 * table.max() < z:
        if request.format is None:
            warn(
                f"{request.name} holds only numbers up to {table.max()} for z={z}, which look like edge counts, and is "
                "read as shifts. For edge counts use load_ensemble, and lift the result; "
                'for shifts pass format="exponents"'
            )
    elif table.any(axis=1).all() and bdtrc(np.count_nonzero(table == 0) - 1, table.size, 1 / z) < 0.02:
        counts = ". If the numbers are edge counts, use load_ensemble" if may_be_edge_counts(table) else ""
        warn(
            f"{request.name} has many zeros and no -1, so 0 may mean no block. It is read as shift 0. If shifts count "
            f"from 1 and 0 is no block, pass one_based=True; if 0 is a shift, pass one_based=False{counts}"
        )


def refuse_entries(table: NDArray[Any], bad: NDArray[np.bool_], where: Where, advice: str) -> None:
    """Raise at the first entry that is `bad`."""
    if bad.any():
        row, column = divmod(int(bad.argmax()), table.shape[1])
        raise ValueError(f"{where(row)}: entry {column + 1} is {table[row, column]}: {advice}")


def exponents(code: Code) -> NDArray[np.int64]:
    """The exponent matrix of `code`: each block's shift, or −1."""
    circulants = code.circulants
    if circulants is None or len(np.unique(circulants[:, :2], axis=0)) < len(circulants):
        raise ValueError(
            f"this code has no exponent matrix, since not every block of z={code.z} is zero or one shifted identity: "
            "save it as .json or .alist"
        )
    table = np.full((code.m // code.z, code.n // code.z), -1)
    table[circulants[:, 0], circulants[:, 1]] = circulants[:, 2]
    return table


def rectangle(lines: list[Line], width: int, reason: str) -> NDArray[np.int64]:
    """The numbers of lines that must each have `width` of them."""
    for line in lines:
        if len(line.values) != width:
            raise ValueError(
                f"{line.where}: expected {width} entries, {reason}, but found {len(line.values)}: "
                "the file is damaged or has another form, so compare it with its source"
            )
    return np.array([line.values for line in lines], np.int64).reshape(-1, width)


def filled(lines: list[Line], filler: int | None, advice: str) -> list[Line]:
    """The lines of a table that states no size, with `filler` in its empty cells; None refuses those with `advice`."""
    grid, by_marks = _occupied_cells(lines)
    used = sorted({place for cells in grid for place, occupied in enumerate(cells) if occupied})
    spans = [cells[used[0] : used[-1] + 1] for cells in grid]
    is_padded = len(set(map(len, spans))) == 1 and not all(map(all, spans))
    has_own_mark = any(-1 in line.values for line in lines)
    # Extra tabs may only line the numbers up: if all rows are whole, and alike or with their own mark for no block.
    is_whole = not by_marks and len({len(line.values) for line in lines}) == 1
    is_aligned = is_whole and (has_own_mark or len(used) == len(lines[0].values))
    if (is_padded or any(map(_has_hole, spans))) and not is_aligned:
        if filler is None or has_own_mark:
            line, cells = next((line, cells) for line, cells in zip(lines, spans, strict=True) if not all(cells))
            advice = "write its number" if has_own_mark else advice
            raise ValueError(f"{line.where}: entry {used[0] + cells.index(False) + 1} is empty: {advice}")
        lines = [_filled(line, cells, used, filler) for line, cells in zip(lines, grid, strict=True)]
    steps = np.diff(used)
    if len(set(steps)) > 1:
        _warn_of_empty_column(lines[0], used[steps.argmax()] + 2)
    if all(len(cells) > used[-1] + 1 for cells in grid):
        _warn_of_empty_column(lines[0], used[-1] + 2)
    if by_marks and used[0]:
        _warn_of_empty_column(lines[0], 1)
    return lines


def check_whole_list(lines: list[Line]) -> None:
    """Refuse words or empty cells among the lines of a list, which has no size that would show what is missing."""
    grid, by_marks = _occupied_cells(lines)
    margin = min((cells.index(True) for cells in grid if True in cells), default=0)
    for index, (line, cells) in enumerate(zip(lines, grid, strict=True)):
        if index and line.gap == Gap.TITLE:
            raise ValueError(f"{line.where} follows a line of words within the list: keep one whole list in a file")
        if by_marks and _has_hole(cells[margin:]):
            raise ValueError(f"{line.where}: entry {cells.index(False, margin) + 1} is empty: write its number")


def _has_hole(cells: list[bool]) -> bool:
    """Whether an empty cell comes before one that is not."""
    return any(cells[cells.index(False) :]) if False in cells else False


def _warn_of_empty_column(line: Line, column: int) -> None:
    warn(
        f"{line.where}: column {column} is empty here and in every other row, and is left out. "
        "If it belongs to the matrix, write its numbers"
    )


def _filled(line: Line, cells: list[bool], used: list[int], filler: int) -> Line:
    places = np.searchsorted(used, np.flatnonzero(cells))
    values = np.full(len(used), filler)
    values[places] = line.values
    later_terms = tuple((int(places[index]), term) for index, term in line.later_terms)
    return line._replace(values=values.tolist(), later_terms=later_terms)


def _occupied_cells(lines: list[Line]) -> tuple[list[list[bool]], bool]:
    """Which cells of each line hold a number, and whether marks such as commas divide them, and not white space."""
    grid = [list(map(bool, split_cells(line.text))) for line in lines]
    if not all(map(all, grid)):
        return grid, True
    grid = [[bool(cell.strip(" \xa0\"'")) for cell in line.text.split("\t")] for line in lines]
    if all(sum(cells) == len(line.values) for cells, line in zip(grid, lines, strict=True)):
        return grid, False
    return _aligned_cells(lines) or [[True] * len(line.values) for line in lines], False


def _aligned_cells(lines: list[Line]) -> list[list[bool]] | None:
    """The cells of a table whose columns are lined up with spaces, if it is one."""
    texts = [line.text for line in lines]
    if max(map(len, texts)) > _LONGEST_ALIGNED or not any(re.search(r"\d {3}", text.strip()) for text in texts):
        return None
    inked = "".join("x" if "".join(column).strip() else " " for column in itertools.zip_longest(*texts, fillvalue=" "))
    columns = [slice(*match.span()) for match in re.finditer("x+", inked)]
    grid = [[bool(text[column].strip()) for column in columns] for text in texts]
    return grid if all(sum(cells) == len(line.values) for cells, line in zip(grid, lines, strict=True)) else None


def blocks(lines: list[Line], gap: Gap) -> list[list[Line]]:
    """The lines in groups, divided wherever at least `gap` stands between two."""
    starts = [0, *(index for index, line in enumerate(lines) if index and line.gap >= gap), len(lines)]
    return [lines[start:stop] for start, stop in itertools.pairwise(starts)]


def check_one_table(lines: list[Line], *, trusted: bool) -> None:
    """Refuse lines that are surely several tables, and warn of those that may be, unless the caller is `trusted`."""
    titled, parts = blocks(lines, Gap.TITLE), blocks(lines, Gap.BLANK)
    if len(titled) > 1:
        parts = titled
    elif len(parts) == 1 or min(map(len, parts)) == 1:
        return
    alike = len({tuple(len(line.values) for line in part) for part in parts}) == 1
    twins = alike and len(parts) == 2
    smaller, larger = sorted(max(max(line.values) for line in part) for part in parts[:2])
    count = "two" if len(parts) == 2 else len(parts)
    message = f"{parts[1][0].where} starts a new table: the file holds {count} tables. Give each a file of its own"
    if twins:
        message += ". A partition and its circulant powers go to coupled_code(partition, powers, z=, length=)"
    if alike:
        message += ". For components B0, B1, … of edge counts, use load_ensemble"
    widths = {len(part[0].values) for part in parts}
    if len(titled) > 1 or len(widths) > 1 or (twins and 0 < smaller <= 3 < larger and not trusted):
        raise ValueError(message)
    if not trusted and (twins or len(blocks(lines, Gap.COMMENT)) > 1):
        warn(f"{message}. They are read as one table; remove the lines between them if that is right")
