"""Appending to a results file that other processes may be appending to as well."""

import os
from collections import defaultdict
from collections.abc import Iterable
from io import FileIO
from pathlib import Path

from filelock import FileLock

from sionna_scldpc._files import PathLike, write_text
from sionna_scldpc.results.counts import Row, joined
from sionna_scldpc.results.experiment import Experiment
from sionna_scldpc.results.sheet import COLUMNS, HEADER, Sheet, format_row, parse_sheet

_MARK = 64  # Bytes kept from the end of what was read. If they change, the file was replaced.


def locked(path: PathLike) -> FileLock:
    """The lock that every writer of `path` takes. The system releases it when its holder dies."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder: give a file name")
    target.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(target.with_name(f".{target.name}.lock"))


def write_rows(path: PathLike, rows: Iterable[Row]) -> None:
    """Replace a results file by these rows, atomically. Hold its lock."""
    write_text(path, HEADER + "".join(map(format_row, rows)))


class Journal:
    """What is on record under one seed: in the file at `path`, or without one only in memory.

    Attributes:
        recorded: The rows of each experiment.
        earlier: The rows, of any seed, that the file held when it was opened.
    """

    def __init__(self, path: PathLike | None, seed: int) -> None:
        self.recorded: dict[Experiment, list[Row]] = defaultdict(list)
        self.earlier: list[Row] = []
        self._path = None if path is None else Path(path).absolute()
        self._seed = seed
        self._offset = 0  # How much of the file has been read.
        self._mark = b""
        self._layout = Sheet([])
        if self._path is not None:
            with locked(self._path), open(self._path, "a+b", buffering=0) as file:
                self.earlier = self._read_news(file, self._path)
                self._append(file, [])
            self._remember(self.earlier)

    def add(self, rows: list[Row]) -> set[Experiment]:
        """Record those of `rows` whose frames no other writer has recorded. Return what others have added to."""
        if self._path is None:
            self._remember(rows)
            return set()
        with locked(self._path):
            if rows and self._layout.columns[: len(COLUMNS)] != COLUMNS:
                self._migrate(self._path)
            with open(self._path, "a+b", buffering=0) as file:
                changed = self._remember(self._read_news(file, self._path))
                fresh = [row for row in rows if not any(map(row.overlaps, self.recorded[row.experiment]))]
                self._append(file, fresh)
        self._remember(fresh)
        return changed

    def _migrate(self, path: Path) -> None:
        """Write a file of version 1 or with other columns again, unless that would lose something of the user's."""
        if path.exists() and not (sheet := parse_sheet(path.read_bytes(), path)).extra:
            write_rows(path, sheet.rows)
            self._offset, self._mark = 0, b""

    def _remember(self, rows: list[Row]) -> set[Experiment]:
        """Return the experiments whose frames on record have changed."""
        news = defaultdict(list)
        for row in rows:
            if row.seed == self._seed:
                news[row.experiment].append(row)
        changed = set()
        for experiment, added in news.items():
            before = self.recorded[experiment]
            after = self.recorded[experiment] = joined(before + added)
            if [(row.first, row.end) for row in after] != [(row.first, row.end) for row in before]:
                changed.add(experiment)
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
        if not sheet.is_utf8:
            raise ValueError(
                f"{path} was saved with another encoding than UTF-8, so no rows can be added: "
                f"run `scldpc merge {path} --output NEW.csv` and go on with that file"
            )
        if sheet.torn:
            file.truncate(file.tell() - sheet.torn)
        self._layout = Sheet([], sheet.columns, sheet.delimiter)
        return sheet.rows

    def _append(self, file: FileIO, rows: list[Row]) -> None:
        size = file.seek(0, os.SEEK_END)
        columns, delimiter = self._layout.columns, self._layout.delimiter
        text = "".join(format_row(row, delimiter) for row in rows)
        if not size or (text and columns[: len(COLUMNS)] != COLUMNS):  # Rows go under a header that fits them.
            text = HEADER.replace(",", delimiter) + text
            self._layout = Sheet([], COLUMNS, delimiter)
        if size and text:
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
