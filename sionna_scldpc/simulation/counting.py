"""Counting one point: hand out chunks of frames, add them up in frame order, and stop at an exact frame.

Because of that order, the counts depend neither on the workers nor on how the frames were cut into chunks.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import warn
from sionna_scldpc.channels.points import UNIT_NAMES, OperatingPoint
from sionna_scldpc.kernels.link import FRAME, INFO_ERRORS, POSITIONS, WORK, record_failures
from sionna_scldpc.links.builtin import LANES, BuiltInLink
from sionna_scldpc.links.decoders import WORK_NAMES, Receiver
from sionna_scldpc.links.reader import Batch
from sionna_scldpc.links.user import UserLink
from sionna_scldpc.results.counts import MAX_FAILURES, MAX_WITNESSES, Counts, Row, joined
from sionna_scldpc.results.experiment import Experiment
from sionna_scldpc.results.journal import Journal
from sionna_scldpc.runs.workers import Task, Workers, check_workers, has_ended
from sionna_scldpc.simulation.setup import Limits, Setup

_SAVE_SECONDS = 1.0, 60.0  # The first and the longest wait between two saves.


@dataclass(frozen=True)
class Chunk:
    """Frames `first` to `end` − 1 of a point, for the receivers with these indices."""

    point: OperatingPoint
    seed: int
    first: int
    end: int
    receivers: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one decoder made of a chunk: the records of `record_failures`, the totals of work, and processor time."""

    failures: NDArray[np.int64]
    work: NDArray[np.int64]
    seconds: float

    def wrong_bits(self, failures: int | None = None) -> tuple[tuple[int, int], ...]:
        """The number and the wrong bits of each failed frame, or of the first so many."""
        return tuple((int(record[FRAME]), int(record[POSITIONS:].sum())) for record in self.failures[:failures])

    def counts(self, chunk: Chunk, failures: int | None = None) -> Counts:
        """The counts of the chunk, or of its frames up to and including so many failed ones."""
        if failures is None:
            return Counts.of(chunk.end - chunk.first, self.failures, self.work)
        last = self.failures[failures - 1]
        return Counts.of(int(last[FRAME]) + 1 - chunk.first, self.failures[:failures], last[WORK:POSITIONS])


def run_chunk(
    receivers: list[Receiver], chunk: Chunk, cancelled: threading.Event | None = None, threads: int | None = None
) -> dict[int, Outcome]:
    """The outcome for each receiver of `chunk`. It is incomplete, and to be dropped, once `cancelled` is set.

    With `threads` this is the process's only chunk, whose decoders may use that many.
    """
    outcomes: dict[int, Outcome] = {}
    for link in dict.fromkeys(receivers[index].link for index in chunk.receivers):
        sharing = {index: receivers[index] for index in chunk.receivers if receivers[index].link is link}
        outcomes |= _run_link(link, sharing, chunk, cancelled, threads)
    return outcomes


def _run_link(
    link: BuiltInLink | UserLink,
    receivers: dict[int, Receiver],
    chunk: Chunk,
    cancelled: threading.Event | None,
    threads: int | None,
) -> dict[int, Outcome]:
    clock = time.thread_time if threads is None else time.process_time
    failures: dict[int, list[NDArray[np.int64]]] = {index: [] for index in receivers}
    work = {index: np.zeros(len(WORK_NAMES), np.int64) for index in receivers}
    seconds = dict.fromkeys(receivers, 0.0)
    first = chunk.first
    while first < chunk.end:
        start = clock()
        batch = link.send(chunk.point, chunk.seed, first, chunk.end)
        sending = (clock() - start) / len(receivers)
        for index, receiver in receivers.items():
            if cancelled and cancelled.is_set():
                return {}
            start = clock()
            records = _failures(receiver, batch, first, work[index], threads or 1)
            if len(records) or not failures[index]:
                failures[index].append(records.copy())
            seconds[index] += clock() - start + sending
        first += len(batch.llr)
    return {index: Outcome(np.concatenate(failures[index]), work[index], seconds[index]) for index in receivers}


def _failures(receiver: Receiver, batch: Batch, first: int, work: NDArray[np.int64], threads: int) -> NDArray[np.int64]:
    """Decode a batch, add to `work`, and return the records of the frames that failed."""
    decoded = receiver.decode(batch, threads)
    costs = np.array([getattr(decoded, name) for name in WORK_NAMES], np.int64)
    records = np.empty((len(batch.llr), POSITIONS + receiver.blocks), np.int64)
    bits = np.ascontiguousarray(decoded.bits)
    return records[: record_failures(bits, batch.words, receiver.masks, first, costs, work, records)]


@dataclass
class Tally:
    """One curve's progress at one point. Its `errors` are the failed frames that `max_errors` counts."""

    label: str
    experiment: Experiment
    limits: Limits
    probe: str = ""  # Its rows' `probe`, if they get one.
    recorded: list[Row] = field(default_factory=list)
    unsaved: list[Row] = field(default_factory=list)
    frames: int = 0
    errors: int = 0
    planned: int = 0  # Frames counted or handed out.
    cursor: int = 0  # The first frame that is neither.

    def restart(self, recorded: list[Row]) -> None:
        """Go on from what is on record, forgetting what was handed out."""
        self.recorded, self.unsaved = recorded, []
        self.frames = self.planned = sum(row.counts.frames for row in recorded)
        self.errors = sum(self._errors(row.counts) for row in recorded)
        self.cursor = 0
        self.hand_out(0)

    @property
    def done(self) -> bool:
        limits = self.limits
        return self.frames >= limits.max_frames or (
            self.errors >= limits.max_errors and self.frames >= limits.min_frames
        )

    def room(self) -> float:
        """How many frames from the cursor on may go into one chunk."""
        limit = self.limits.min_frames if self.planned < self.limits.min_frames else self.limits.max_frames
        gaps = [row.first - self.cursor for row in self.recorded if row.first > self.cursor]
        return 0 if self.done else min([limit - self.planned, *gaps])

    def hand_out(self, frames: int) -> None:
        self.planned += frames
        self.cursor += frames
        for row in self.recorded:
            if row.first <= self.cursor < row.end:
                self.cursor = row.end

    def count(self, chunk: Chunk, outcome: Outcome) -> None:
        """Add a chunk, up to the frame that brings the last error wanted."""
        if self.done:
            return
        wanted = self.limits.max_errors - self.errors if self.frames >= self.limits.min_frames else math.inf
        info_errors = outcome.failures[:, INFO_ERRORS]
        errors = np.flatnonzero(info_errors) if self.experiment.info_only else np.arange(len(info_errors))
        counts = outcome.counts(chunk, int(errors[int(wanted) - 1]) + 1 if wanted <= len(errors) else None)
        failures = tuple(outcome.failures[: min(counts.frame_errors, MAX_FAILURES), FRAME].tolist())
        witnesses = outcome.wrong_bits(min(counts.frame_errors, MAX_WITNESSES)) if self.probe else ()
        seconds = outcome.seconds * counts.frames / (chunk.end - chunk.first)
        row = Row(
            self.label, self.experiment, chunk.seed, chunk.first, counts, seconds, failures, self.probe, witnesses
        )
        self.unsaved = joined([*self.unsaved, row])
        self.frames += counts.frames
        self.errors += self._errors(counts)

    def _errors(self, counts: Counts) -> int:
        return counts.info_frame_errors if self.experiment.info_only else counts.frame_errors


class Collector:
    """Runs `tallies`, which are keyed by the index of their receiver, at one point.

    Args:
        receivers: Those of `setup`, as `workers.share` gave them.

    Attributes:
        frames: How many it has had decoded.
    """

    def __init__(
        self, tallies: dict[int, Tally], setup: Setup, workers: Workers, receivers: Any, journal: Journal
    ) -> None:
        first = next(iter(tallies.values()))
        self.frames = 0
        self._tallies = tallies
        self._point = first.experiment.point
        self._limits = first.limits
        self._setup = setup
        self._workers = workers
        self._receivers = receivers
        self._journal = journal
        self._running: deque[tuple[Chunk, Task]] = deque()
        self._frames_a_second = 0.0
        self._started = math.inf

    @property
    def seconds(self) -> float:
        """The time since the first chunk came back, which leaves out compiling and waiting for workers."""
        return max(time.monotonic() - self._started, 0.0)

    def run(self, go_on: Callable[[], bool]) -> None:
        """Count until every tally is done, time is up, or `go_on`, which is called often, returns False."""
        self._journal.add([])
        self._restart()
        save_at, tallies = _SAVE_SECONDS[0], self._tallies.values()
        try:
            while go_on() and self.seconds < self._limits.max_seconds and not all(tally.done for tally in tallies):
                self._hand_out()
                self._receive()
                if self.seconds >= save_at:
                    save_at = self.seconds + min(max(self.seconds / 4, _SAVE_SECONDS[0]), _SAVE_SECONDS[1])
                    if self._save():
                        warn(
                            f"another process is simulating the same frames, so work is wasted: "
                            f"give each process its own seed (this one has seed={self._setup.seed})"
                        )
                        self._restart()
        finally:
            self._cancel()
            self._save()

    def status(self) -> str:
        """One line: how far the point is, how fast it goes and how long it may still take."""
        tallies, seconds, limits = list(self._tallies.values()), self.seconds, self._limits
        left = 0.0  # Frames to go, if the error rates stay as they are.
        for tally in tallies:
            needed = tally.frames * limits.max_errors / tally.errors if tally.errors else math.inf
            left = max(left, min(max(needed, limits.min_frames), limits.max_frames) - tally.frames)
        frames = max(tally.frames for tally in tallies)
        share = min(max(frames / ((frames + left) or 1), seconds / limits.max_seconds), 1)
        parts = [f"{UNIT_NAMES[self._point.unit]} = {self._point.value:g}: {share:.0%}"]
        parts.append(f"{frames:,} frames, {min(tally.errors for tally in tallies):,} errors")
        if seconds > 0.05:
            speed = self.frames / seconds
            bits = tallies[0].experiment.frame_sent_bits or tallies[0].experiment.frame_bits
            parts.append(f"{speed:,.0f} frames/s, {speed * bits / 1e6:,.1f} Mbit/s")
            if 0 < (wait := min(left / speed, limits.max_seconds - seconds)) < math.inf:
                parts.append(f"{wait // 3600:.0f}:{wait // 60 % 60:02.0f}:{int(wait % 60):02d} left")
        return ", ".join(parts)

    def _hand_out(self) -> None:
        # The first chunk runs alone: it compiles the kernels and measures the speed.
        workers, setup = self._workers, self._setup
        while len(self._running) < (2 * workers.slots() + 1 if self.frames else 1):
            waiting = {index: tally for index, tally in self._tallies.items() if tally.room() > 0}
            if not waiting:
                return
            first = min(tally.cursor for tally in waiting.values())
            sizes = [tally.cursor - first or tally.room() for tally in waiting.values()]
            frames = int(min(self._chunk_frames(), *sizes))
            indices = tuple(index for index, tally in waiting.items() if tally.cursor == first)
            for index in indices:
                waiting[index].hand_out(frames)
            chunk = Chunk(self._point, setup.seed, first, first + frames, indices)
            threads = check_workers(setup.options.threads, None) if setup.in_caller else None
            self._running.append((chunk, workers.submit(run_chunk, self._receivers, chunk, workers.cancelled, threads)))

    def _chunk_frames(self) -> int:
        """Enough to hide the cost of a task. Chunks grow with the frames counted, so few lie past the last error."""
        if self._setup.in_caller:
            return self._setup.receivers[0].link.batch_size
        slots, remote = self._workers.slots(), self._workers.cancelled is None
        seconds = max(1.0, 0.02 * slots) if remote else max(0.1, 0.005 * slots)
        return max(int(min(self._frames_a_second * seconds, self.frames / slots / 2)) // LANES, 1) * LANES

    def _receive(self) -> None:
        chunk, task = self._running[0]
        if not has_ended(task):
            return
        outcomes = task.result()
        self._running.popleft()
        for index, outcome in outcomes.items():
            self._tallies[index].count(chunk, outcome)
        frames = chunk.end - chunk.first
        self._frames_a_second = frames / max(sum(outcome.seconds for outcome in outcomes.values()), 1e-6)
        self._started = min(self._started, time.monotonic())
        self.frames += frames

    def _save(self) -> bool:
        """Record what is unsaved. Return whether another writer has added to this point."""
        changed = self._journal.add([row for tally in self._tallies.values() for row in tally.unsaved])
        for tally in self._tallies.values():
            tally.recorded, tally.unsaved = self._journal.recorded[tally.experiment], []
        return any(tally.experiment in changed for tally in self._tallies.values())

    def _restart(self) -> None:
        self._cancel()
        for tally in self._tallies.values():
            tally.restart(self._journal.recorded[tally.experiment])

    def _cancel(self) -> None:
        self._workers.cancel([task for _, task in self._running])
        self._running.clear()
