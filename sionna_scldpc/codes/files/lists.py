"""Lists of positions: the columns of each check ("rows"), or the row and column of each one or circulant ("pairs").

They look like tables of shifts. Read as those, they would give a wrong code without a word.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import warn
from sionna_scldpc.codes._checks import check_size
from sionna_scldpc.codes.chain import from_circulants
from sionna_scldpc.codes.files.reading import Found, Gap, Line, Request, from_lists, joined_header, refuse_sums
from sionna_scldpc.codes.files.tables import blocks, check_whole_list, rectangle, refuse_entries

_FEWEST_UNSORTED_ROWS = 8  # Fewer are more likely an exponent matrix.


def looks_like_rows(lines: list[Line]) -> bool:
    """Whether the lines are sparse sets of numbers that together leave out almost none."""
    lines, _ = _bare(lines)
    rows = [_without_trailing(line.values, 0) for line in lines]
    if len(rows) < 3 or not all(row and min(row) >= 0 and len(set(row)) == len(row) for row in rows):
        return False
    columns = set(itertools.chain(*rows))
    if len(columns) < 0.95 * max(columns) or len(columns) < 1.5 * max(map(len, rows)):
        return False
    return len(rows) >= _FEWEST_UNSORTED_ROWS or all(row == sorted(row) for row in rows)


def looks_like_addresses(lines: list[Line]) -> bool:
    """Whether the lines are a table of DVB-S2's kind: distinct numbers after a count, or in ever shorter rows."""
    bare = _without_counts(lines)
    rows = [_without_trailing(_without_trailing(line.values, -1), 0) or line.values for line in bare]
    if len(rows) < 3 or not all(row and min(row) >= 0 and len(set(row)) == len(row) for row in rows):
        return False
    if bare is not lines:
        return True
    widths = list(map(len, rows))
    if widths != sorted(widths, reverse=True) or widths[0] == widths[-1]:
        return False
    counting = sum(row[0] == before[0] + 1 for before, row in itertools.pairwise(rows))
    return 2 * counting >= len(rows) or widths[-2] == widths[-1]


def read_rows(lines: list[Line], request: Request) -> Found:
    """Read the lists, which may have a header of sizes, a count before each, and padding after it."""
    request.refuse("a list of columns", "modulo")
    refuse_sums(lines, "a list of columns")
    lines, stated = _bare(lines)
    check_whole_list(lines)
    first = int(_counts_from_one(lines, request) if request.one_based is None else request.one_based)
    rows = []
    for line in lines:
        row = _without_trailing(line.values, 0) if first else line.values
        if min(row, default=first) < first or len(set(row)) < len(row):
            raise ValueError(
                f"{line.where}: expected distinct column numbers, from {first}: check format and one_based"
            )
        rows.append([column - first for column in row])
    columns = set(itertools.chain(*rows))
    n = max(max(columns, default=0) + 1, stated)
    check_size(request.name, len(rows), n)
    check_all_columns_used(request.name, len(columns), n)
    if len(rows) > 3 and [row[:1] for row in rows] == [[index] for index in range(len(rows))]:
        warn(
            f"{request.name}: each line starts with its own number, which is read as a column. If it is none, delete it"
        )
    return Found(from_lists(rows, n))


def check_all_columns_used(name: str, used: int, n: int) -> None:
    """Columns without a check show that a list has been misunderstood."""
    message = f"{name} names only {used} of the {n} columns up to its last"
    if used < 0.9 * n:
        raise ValueError(f"{message}, so it is no whole parity-check matrix: check format, or convert it to an alist")
    if used < n:
        warn(f"{message}, so some bits have no check: check format and one_based")


def _bare(lines: list[Line]) -> tuple[list[Line], int]:
    """The lines without header, counts and padding by −1, and the number of columns if the header gives it (else 0)."""
    header, *body = joined_header(lines)
    stated = 0
    if body and 2 <= len(header.values) <= 3 and len(body) in header.values[:2]:
        counted = _without_counts(body)
        largest = max(max(line.values, default=0) for line in counted)
        size = sum(header.values[:2]) - len(body)
        stated = size if size in (largest, largest + 1) else 0
    lines = _without_counts(body if stated else lines)
    return [line._replace(values=_without_trailing(line.values, -1)) for line in lines], stated


def _without_counts(lines: list[Line]) -> list[Line]:
    """If each line starts with the count of its numbers, and has only padding after them: those numbers."""
    rows = [line.values for line in lines]
    if len(rows) < 3 or not all(row and 0 <= row[0] < len(row) and set(row[row[0] + 1 :]) <= {0, -1} for row in rows):
        return lines
    return [line._replace(values=line.values[1 : line.values[0] + 1]) for line in lines]


def _without_trailing(values: list[int], padding: int) -> list[int]:
    return list(itertools.dropwhile(lambda value: value == padding, reversed(values)))[::-1]


def _counts_from_one(lines: list[Line], request: Request) -> bool:
    rows = [line.values for line in lines]
    if any(0 in _without_trailing(row, 0) or row == [0] for row in rows):
        return False
    padded = [_without_trailing(row, 0) for row in rows if 0 in row]
    if padded and len(set(map(len, rows))) > 1:
        return False  # Padding would have made the lines equally long.
    if all(row == sorted(row) for row in padded) or any(row.count(0) > 1 for row in rows):
        return True
    raise ValueError(
        f"{request.name} has 0 only at the ends of lines: pass one_based=True if that is padding, "
        "or one_based=False if it is the first column"
    )


def looks_like_pairs(lines: list[Line]) -> bool:
    """Whether the first two numbers of the lines are distinct places, which fill most rows and columns of a matrix."""
    _, body = _split_header(lines)
    if len(body) < 5 or {len(line.values) for line in body} not in ({2}, {3}):
        return False
    places = np.array([line.values[:2] for line in body])
    if places.min() < 0 or len(np.unique(places, axis=0)) < len(places):
        return False
    return all(max(2, 0.9 * axis.max()) <= len(np.unique(axis)) < len(places) for axis in places.T)


def read_pairs(lines: list[Line], request: Request) -> Found:
    """Read the places, which may have a header of sizes. A third number is the entry or, given z, the shift."""
    refuse_sums(lines, "a list of places")
    header, body = _split_header(lines)
    check_whole_list(body)
    table = rectangle(body, 3 if len(body[0].values) == 3 else 2, "a row and a column")
    first = int(table[:, :2].min() > 0 if request.one_based is None else request.one_based)
    places = table[:, :2] - first
    refuse_entries(table[:, :2], places < 0, lambda row: body[row].where, f"rows and columns count from {first}")
    _, firsts = np.unique(places, axis=0, return_index=True)
    shifts = _shifts(table, body, request)
    if shifts is None and len(repeated := np.delete(np.arange(len(places)), firsts)):
        raise ValueError(f"{body[repeated[0]].where} repeats an earlier place: keep one")
    rows, columns = (places.max(axis=0) + 1).tolist()
    if header and len(header.values) == 3 and header.values[2] != len(body):
        raise ValueError(
            f"{header.where} announces {header.values[2]} entries, and {len(body)} follow: copy the file again"
        )
    if header and len(header.values) > 1:
        rows, columns = sorted(header.values[:2], reverse=rows > columns)
        outside = places >= [rows, columns]
        refuse_entries(table[:, :2], outside, lambda row: body[row].where, "it is beyond the header: check one_based")
    if shifts is None:
        request.refuse("a list of ones", "modulo")
        places = places[table[:, 2] == 1] if table.shape[1] == 3 else places
    check_all_columns_used(request.name, len(np.unique(places[:, 1])), columns)
    if shifts is None:
        return Found(from_circulants(request.name, np.pad(places, [(0, 0), (0, 1)]), rows, columns, 1))
    z = request.z or 1
    return Found(from_circulants(request.name, np.column_stack([places, shifts]), rows, columns, z), z)


def _shifts(table: NDArray[np.int64], lines: list[Line], request: Request) -> NDArray[np.int64] | None:
    """The third column as shifts; None if there is none, or if it holds the entries of a binary matrix."""
    if table.shape[1] == 2 or np.isin(table[:, 2], (0, 1)).all():
        return None
    z, third = request.z, np.arange(3) == 2
    if z is None:
        advice = (
            "a non-binary matrix cannot be read. If the third numbers are shifts of circulants, pass their size as z"
        )
        refuse_entries(table, third & (table != 0) & (table != 1), lambda row: lines[row].where, advice)
    assert z is not None
    advice = f"with z={z}, a shift is from 0 to {z - 1}. Check z, and that the third numbers are shifts"
    outside = (table < 0) | ((table >= z) & (not request.modulo))
    refuse_entries(table, third & outside, lambda row: lines[row].where, advice)
    return table[:, 2] % z


def _split_header(lines: list[Line]) -> tuple[Line | None, list[Line]]:
    """The header gives the number of entries, or the two sizes, or the sizes and then that number."""
    header, *body = joined_header(lines)
    if not body or {len(line.values) for line in body} not in ({2}, {3}):
        return None, lines
    places = np.array([line.values[:2] for line in body])
    sizes, largest = header.values[:2], places.max(axis=0)
    spare = np.sort(sizes) - np.sort(largest) if len(sizes) == 2 else np.array([-1])
    if header.values == [len(body)]:
        return header, body
    if spare.min() < int(places.min() == 0):
        return None, lines
    if len(header.values) == 3 and (len(body[0].values) == 2 or header.values[2] == len(body)):
        return header, body
    # The last place of the matrix looks like its sizes, but would not come first in a sorted list.
    is_sorted = (np.diff(places, axis=0) >= 0).all(axis=0).any()
    is_header = len(header.values) == 2 and (is_sorted or spare.min() > 0 or len(body[0].values) == 3)
    return (header, body) if is_header else (None, lines)


def check_for_lists(lines: list[Line], request: Request) -> None:
    """Name the form of lines that look like lists: in an error, or in a warning if they do fit the z that was given."""
    largest = max(max(line.values) for line in lines)
    if largest <= 1:
        return
    if looks_like_pairs(lines):
        raise ValueError(
            f'{request.name} looks like a list of places, a row and a column on each line: pass format="pairs"'
        )
    fits = len({len(line.values) for line in lines}) == 1 and request.z and largest < request.z
    if looks_like_rows(lines):
        message = f'{request.name} looks like lists of columns, a line for each check: pass format="rows"'
    elif any(map(looks_like_addresses, blocks(lines, Gap.TITLE))):
        message = (
            f"{request.name} looks like an ATSC or DVB address table, with the checks of every 360th information bit, "
            "perhaps after a count and before padding. It does not state the size of its code, so load the code's "
            "alist instead"
        )
        fits = fits and len(lines) <= len(lines[0].values)
    else:
        return
    if not fits:
        raise ValueError(message)
    warn(f'{message}. It is read as shifts; if that is right, pass format="exponents"')
