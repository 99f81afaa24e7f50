"""Rows of cells as aligned text."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

Cells = Mapping[str, str]  # From a column's heading to its text.


def text_table(rows: Iterable[Cells], *, title: str | None = None, left: int = 1) -> str:
    """Headings and rows, with the first `left` columns flush left. A cell that a row lacks is a dash.

    >>> print(text_table([{"code": "ring", "FER": "0.25"}, {"code": "chain"}], title="At 2 dB"))
    At 2 dB
    code    FER
    ring   0.25
    chain     -
    """
    rows = list(rows)
    headings = list(dict.fromkeys(heading for row in sorted(rows, key=len, reverse=True) for heading in row))
    lines = [headings, *([row.get(heading, "-") for heading in headings] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    formats = [f"{'<' if index < left else '>'}{width}" for index, width in enumerate(widths)]
    aligned = ["  ".join(map(format, line, formats)).rstrip() for line in lines]
    return "\n".join(aligned if title is None else [title, *aligned])


def titled_tables(rows: Iterable[tuple[str, Cells]]) -> str:
    """One table for each title among these (title, cells)."""
    groups = defaultdict(list)
    for title, cells in rows:
        groups[title].append(cells)
    return "\n\n".join(text_table(group, title=title) for title, group in groups.items())
