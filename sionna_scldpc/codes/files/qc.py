"""AFF3CT's .qc format: "columns rows z", the exponents, and an optional line with 0 for each punctured block column."""

import numpy as np

from sionna_scldpc.codes._checks import check_size
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.files.reading import Found, Line, Request, joined_header, refuse_sums
from sionna_scldpc.codes.files.tables import expand, exponents, later_terms, rectangle, refuse_entries, table_text


def looks_like_qc(lines: list[Line], z: int | None) -> bool:
    """Whether three sizes stand above a table."""
    header, *body = joined_header(lines)
    if len(header.values) != 3 or not body or min(header.values) < 1 or max(header.values) == 1:
        return False
    if len(body[0].values) != 3:
        return True
    # The header has the width of a row, so only its fit can tell.
    rows = len(body) - (len(body) > 1 and set(body[-1].values) == {0, 1})  # Without a puncturing line.
    fits = header.values[0] == 3 and header.values[1] in (rows, len(body))
    stated = header.values[2] if fits else _z_in_another_order(header.values, body)
    return stated is not None and z in (None, stated)


def read_qc(lines: list[Line], request: Request) -> Found:
    """Read the file. Shifts count modulo z, as in AFF3CT. Another order of the header passes if it fits the table."""
    header, *body = joined_header(lines)
    if len(header.values) != 3:
        raise ValueError(
            f"{header.where}: expected the 3 numbers of a .qc header (columns, rows, z) but found "
            f"{len(header.values)}: for a table with no header, pass z and format='exponents'"
        )
    refuse_sums([header], "a header")
    columns, rows, z = header.values
    if (
        body
        and [columns, rows] != [len(body[0].values), len(body)]
        and (other := _z_in_another_order(header.values, body))
    ):
        columns, rows, z = len(body[0].values), len(body), other
    elif request.modulo is None:
        request = request._replace(modulo=True)
    if z < 1:
        raise ValueError(f"{header.where}: z={z} is out of range: use 1 or more")
    check_size(header.where, rows * z, columns * z)
    _check_shape(header, body, rows, columns)
    table = rectangle(body, columns, "as the header says")
    sent = table[rows:]
    refuse_sums(body[rows:], "the puncturing line")
    refuse_entries(
        sent,
        (sent != 0) & (sent != 1),
        lambda _: body[rows].where,
        f"after the header's {rows} rows comes the puncturing line, of 1 (sent) and 0 (punctured)",
    )
    pcm = expand(table[:rows], z, request, lambda row: body[row].where, later_terms(body))
    return Found(pcm, z, np.flatnonzero(np.repeat(sent.ravel() == 0, z)))


def _z_in_another_order(header: list[int], body: list[Line]) -> int | None:
    """z, if the header is z before or after the table's two sizes, which may be counted in bits."""
    shape = sorted([len(body), len(body[0].values)])
    if all(0 <= value <= 1 for line in body for value in line.values):  # The third number might count the ones.
        return None
    for z, sizes in ((header[2], header[:2]), (header[0], header[1:])):
        if sorted(sizes) in (shape, [size * z for size in shape]):
            return z
    return None


def _check_shape(header: Line, body: list[Line], rows: int, columns: int) -> None:
    if body and (width := len(body[0].values)) != columns and len({len(line.values) for line in body}) == 1:
        cause = "so one of them is likely transposed" if width == rows else "so the header has another order or meaning"
        raise ValueError(
            f"{header.where}: the header gives {columns} columns and {rows} rows, but the table has {width} columns, "
            f"{cause}: the header is columns, rows, z"
        )
    if len(body) < rows:
        raise ValueError(
            f"{[header, *body][-1].where}: the file ends here, after {len(body)} of {rows} rows: "
            "it is truncated, so copy it again"
        )
    if len(body) > rows + 1:
        raise ValueError(
            f"{body[rows + 1].where}: numbers follow the {rows} rows and the puncturing line: "
            "check the header, which is columns, rows, z, and keep one matrix in a file"
        )


def qc_text(code: Code) -> str:
    """The .qc file of `code`, with a puncturing line if it needs one."""
    table = exponents(code)
    text = f"{table.shape[1]} {table.shape[0]} {code.z}\n\n{table_text(table)}"
    if not len(code.punctured):
        return text
    counts = np.bincount(code.punctured // code.z, minlength=table.shape[1])
    if (counts % code.z).any():
        raise ValueError(f"a .qc file punctures whole blocks of z={code.z}, and this code does not: save it as .json")
    return f"{text}\n{table_text((counts == 0).astype(int)[None])}"
