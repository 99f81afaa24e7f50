"""Running one point: hand out chunks, add them up in frame order, and stop at an exact frame.

Because of that order, the counts depend neither on the workers nor on how the frames were cut into chunks.
"""

import math
import time
import warnings
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from sionna_scldpc.channels.points import OperatingPoint
from sionna_scldpc.kernels.link import FRAME
from sionna_scldpc.results.experiment import Experiment
from sionna_scldpc.results.journal import Journal
from sionna_scldpc.results.rows import MAX_FAILURES, Row, joined
from sionna_scldpc.simulation.chunks import Chunk, Outcome
from sionna_scldpc.simulation.executors import Executor
from sionna_scldpc.simulation.limits import Limits

_POLL_SECONDS = 0.1
_SAVE_SECONDS = 1.0, 60.0  # The first and the longest wait between two saves.


@dataclass
class Tally:
    """One decoder's progress at one point."""

    label: str
    task: Experiment
    limits: Limits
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
        self.errors = sum(row.counts.frame_errors for row in recorded)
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
        if self.done:
            return
        wanted = self.limits.max_errors - self.errors if self.frames >= self.limits.min_frames else math.inf
        counts = outcome.counts(chunk, None if math.isinf(wanted) else int(wanted))
        failures = tuple(outcome.failures[: min(counts.frame_errors, MAX_FAILURES), FRAME].tolist())
        seconds = outcome.seconds * counts.frames / (chunk.end - chunk.first)
        row = Row(self.label, self.task, chunk.seed, chunk.first, counts, seconds, failures)
        self.unsaved = joined([*self.unsaved, row])
        self.frames += counts.frames
        self.errors += counts.frame_errors


class Collector:
    """Runs `tallies`, which are keyed by the index of their receiver, at one point."""

    def __init__(
        self, tallies: dict[int, Tally], point: OperatingPoint, seed: int, executor: Executor, journal: Journal
    ) -> None:
        self.tallies, self.frames = list(tallies.values()), 0
        self._by_receiver = tallies
        self._point, self._seed, self._executor, self._journal = point, seed, executor, journal
        self._running: deque[tuple[Chunk, Any]] = deque()
        self._frames_a_second, self._started = 0.0, math.inf

    @property
    def seconds(self) -> float:
        """The time since the first chunk came back, which leaves out compiling and waiting for workers."""
        return max(time.monotonic() - self._started, 0.0)

    def run(self, go_on: Callable[[], bool]) -> None:
        """Count until every tally is done, time is up, or `go_on`, which is called often, returns False."""
        self._journal.add([])
        self._restart()
        save_at, max_seconds = _SAVE_SECONDS[0], self.tallies[0].limits.max_seconds
        try:
            while go_on() and self.seconds < max_seconds and not all(tally.done for tally in self.tallies):
                self._hand_out()
                self._receive()
                if self.seconds >= save_at:
                    save_at = self.seconds + min(max(self.seconds / 4, _SAVE_SECONDS[0]), _SAVE_SECONDS[1])
                    if self._save():
                        warnings.warn(
                            f"another process is simulating the same frames, so work is wasted: "
                            f"give each process its own seed (this one has seed={self._seed})",
                            stacklevel=4,
                        )
                        self._restart()
        finally:
            self._cancel()
            self._save()

    def _hand_out(self) -> None:
        # The first chunk runs alone: it compiles the kernels and measures the speed.
        slots = self._executor.slots()
        while len(self._running) < (2 * slots + 1 if self.frames else 1):
            waiting = {index: tally for index, tally in self._by_receiver.items() if tally.room() > 0}
            if not waiting:
                return
            first = min(tally.cursor for tally in waiting.values())
            size = self._executor.chunk_frames(self._frames_a_second, self.frames)
            sizes = [tally.cursor - first or tally.room() for tally in waiting.values()]
            frames = int(min(size, *sizes))
            indices = tuple(index for index, tally in waiting.items() if tally.cursor == first)
            for index in indices:
                waiting[index].hand_out(frames)
            chunk = Chunk(self._point, self._seed, first, first + frames, indices)
            self._running.append((chunk, self._executor.submit(chunk)))

    def _receive(self) -> None:
        chunk, future = self._running[0]
        try:
            outcomes = future.result(_POLL_SECONDS)
        except TimeoutError:
            return
        self._running.popleft()
        for index, outcome in outcomes.items():
            self._by_receiver[index].count(chunk, outcome)
        frames = chunk.end - chunk.first
        self._frames_a_second = frames / max(sum(outcome.seconds for outcome in outcomes.values()), 1e-6)
        self._started = min(self._started, time.monotonic())
        self.frames += frames

    def _save(self) -> bool:
        """Record what is unsaved. Return whether another writer has added to this point."""
        changed = self._journal.add([row for tally in self.tallies for row in tally.unsaved])
        for tally in self.tallies:
            tally.recorded, tally.unsaved = self._journal.recorded[tally.task], []
        return any(tally.task in changed for tally in self.tallies)

    def _restart(self) -> None:
        self._cancel()
        for tally in self.tallies:
            tally.restart(self._journal.recorded[tally.task])

    def _cancel(self) -> None:
        self._executor.cancel([future for _, future in self._running])
        self._running.clear()
