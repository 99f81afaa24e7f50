"""Appending to a results file that other processes may be appending to as well."""

import os
from collections import defaultdict
from collections.abc import Iterable
from io import FileIO
from pathlib import Path

from filelock import FileLock

from sionna_scldpc._files import PathLike
from sionna_scldpc.results.columns import FIRST_COLUMNS, HEADER, format_row
from sionna_scldpc.results.experiment import Experiment
from sionna_scldpc.results.rows import Row, joined
from sionna_scldpc.results.sheet import Sheet, parse_sheet

_MARK = 64  # Bytes kept from the end of what was read. If they change, the file was replaced.


def locked(path: PathLike) -> FileLock:
    """The lock that every writer of `path` takes. The system releases it when its holder dies."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder: give a file name")
    target.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(target.with_name(f".{target.name}.lock"))


class Journal:
    """What is on record for some curves under one seed: in the file at `path`, or without one only in memory.

    Attributes:
        recorded: The rows of each point of those curves.
        headings: The label and the task of every row that was met, of any curve and seed.
    """

    def __init__(self, path: PathLike | None, tasks: Iterable[Experiment], seed: int) -> None:
        self.recorded: dict[Experiment, list[Row]] = defaultdict(list)
        self.headings: dict[object, tuple[str, Experiment]] = {}
        self._curves = {task.curve for task in tasks}
        self._path, self._seed = None if path is None else Path(path).absolute(), seed
        self._offset, self._mark, self._layout = 0, b"", Sheet([])
        self.add([])

    def add(self, rows: list[Row]) -> set[Experiment]:
        """Record those of `rows` whose frames no other writer has recorded. Return the tasks that others added to."""
        if self._path is None:
            self._remember(rows)
            return set()
        with locked(self._path), open(self._path, "a+b", buffering=0) as file:
            changed = self._remember(self._read_news(file, self._path))
            fresh = [row for row in rows if not any(map(row.overlaps, self.recorded[row.task]))]
            self._append(file, fresh)
        self._remember(fresh)
        return changed

    def _remember(self, rows: list[Row]) -> set[Experiment]:
        for row in rows:
            self.headings[row.label, row.task, row.task.parameters.get("link_start")] = row.label, row.task
        mine = [row for row in rows if row.seed == self._seed and row.task.curve in self._curves]
        changed = set()
        for task in {row.task for row in mine}:
            before = self.recorded[task]
            self.recorded[task] = joined(before + [row for row in mine if row.task == task])
            if [(row.first, row.end) for row in self.recorded[task]] != [(row.first, row.end) for row in before]:
                changed.add(task)
        return changed

    def _read_news(self, file: FileIO, path: Path) -> list[Row]:
        """The rows written since the last visit. A torn line at the end is cut off: its writer is dead."""
        file.seek(self._offset - len(self._mark))
        data, layout, sheet = file.readall(), self._layout, None
        if self._offset and data.startswith(self._mark):
            try:
                sheet = parse_sheet(
                    (layout.delimiter.join(layout.columns) + "\n").encode() + data[len(self._mark) :], path
                )
            except ValueError:
                sheet = None  # Reading from the top gives the message its line number.
        if sheet is None:
            file.seek(0)
            sheet = parse_sheet(file.readall(), path)
        if not sheet.appendable:
            raise ValueError(
                f"{path} was saved with another encoding or column order, so no rows can be added: "
                f"run `scldpc merge {path} --output NEW.csv` and go on with that file"
            )
        if sheet.torn:
            file.truncate(file.tell() - sheet.torn)
        self._layout = Sheet([], sheet.columns, sheet.delimiter)
        return sheet.rows

    def _append(self, file: FileIO, rows: list[Row]) -> None:
        size = file.seek(0, os.SEEK_END)
        folded = self._layout.columns[: len(FIRST_COLUMNS)] == FIRST_COLUMNS
        text = "".join(format_row(row, self._layout.delimiter, folded=folded) for row in rows)
        if not size:
            text, self._layout = HEADER + text, parse_sheet(HEADER.encode(), "")
        elif text:
            file.seek(size - 1)
            text = "\n" * (file.read(1) not in b"\r\n") + text
        data = memoryview(text.encode())
        try:
            while data:
                data = data[file.write(data) or 0 :]
            if text:
                os.fsync(file.fileno())
        except OSError as error:
            file.truncate(size)
            reason = f"{error.strerror}: cannot add to {self._path}. Its rows are intact: make room and run again"
            raise OSError(error.errno, reason) from None
        self._offset = file.seek(0, os.SEEK_END)
        file.seek(max(self._offset - _MARK, 0))
        self._mark = file.readall()
