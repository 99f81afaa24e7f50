"""What `simulate` finds on endless streams: error events, their length, the BER; and the file that keeps them."""

from __future__ import annotations

import math
from dataclasses import asdict, astuple, dataclass, field, replace
from operator import add
from typing import Any

from sionna_scldpc._arguments import one_of
from sionna_scldpc._files import PathLike
from sionna_scldpc.channels.points import UNIT_NAMES
from sionna_scldpc.results.base import Curves
from sionna_scldpc.results.journal import locked
from sionna_scldpc.runs.checkpoints import CheckpointFormat, Count
from sionna_scldpc.runs.intervals import Estimate, bursty, checked_confidence, proportion
from sionna_scldpc.runs.tables import text_table


@dataclass(frozen=True)
class StreamTask:
    """All that the counts of a point depend on, and the sizes that turn them into rates.

    Attributes:
        code, algorithm, channel: Fingerprints.
        revision: Of the algorithm on this code.
        rate: The one that defines Eb/N0.
        positions: Those that count, of each stream.
        window: The decoder's span in positions.
        doped: Whether some positions have more known bits than others.
        sent_bits, info_bits, code_bits: The means of a position. `code_bits` are all that are not known.
    """

    code: str
    algorithm: str
    channel: str
    revision: int
    unit: str
    value: float
    rate: float
    seed: int
    positions: int
    window: int
    doped: bool
    z: int
    sent_bits: float
    info_bits: float
    code_bits: float


@dataclass(frozen=True)
class StreamCounts:
    """Sums over independent streams. A length is in positions; `lost` streams were still wrong at their end."""

    streams: Count = 0
    failed: Count = 0
    lost: Count = 0
    events: Count = 0
    length: Count = 0
    length_squares: Count = 0
    bit_errors: Count = 0
    bit_error_squares: Count = 0
    edge_updates: Count = 0

    def __add__(self, other: StreamCounts) -> StreamCounts:
        return StreamCounts(*map(add, astuple(self), astuple(other)))


@dataclass(frozen=True)
class StreamPoint:
    """One decoder at one point. An error event starts at a wrong position, and ends before a window of right ones."""

    label: str
    task: StreamTask
    counts: StreamCounts = field(default_factory=StreamCounts)

    @property
    def value(self) -> float:
        return self.task.value

    @property
    def unit(self) -> str:
        return self.task.unit

    @property
    def bits(self) -> float:
        """The sent bits that were counted."""
        return self.counts.streams * self.task.positions * self.task.sent_bits

    @property
    def exposure(self) -> int:
        """The positions at which an event could start. So a stream that stays lost does not lower `events`."""
        return self.counts.streams * self.task.positions - self.counts.length + self.counts.events

    @property
    def events(self) -> Estimate:
        """Error events for each bit that is sent outside one."""
        return self.estimate("events")

    @property
    def length(self) -> Estimate:
        """The mean length of an event, in positions. It is too low if streams were `counts.lost`."""
        return self.estimate("length")

    @property
    def ber(self) -> Estimate:
        """The rate of wrong bits."""
        return self.estimate("ber")

    @property
    def work(self) -> float:
        """The mean of edge updates for each information bit."""
        stages = self.counts.streams * (self.task.positions + self.task.window - 1)
        return self.counts.edge_updates / (stages * self.task.info_bits or math.nan)

    def estimate(self, metric: str = "events", *, confidence: float = 0.95) -> Estimate:
        """One of "events", "length" and "ber"."""
        metric, confidence = one_of("metric", metric, ("events", "length", "ber")), checked_confidence(confidence)
        task, counts = self.task, self.counts
        if metric == "events":
            return Estimate(*(each / task.sent_bits for each in proportion(counts.events, self.exposure, confidence)))
        if metric == "length":
            sums = counts.length, counts.length_squares, counts.events, counts.events
            return Estimate(*(each * task.positions for each in bursty(*sums, task.positions, confidence)))
        size = round(task.positions * task.code_bits)
        return bursty(counts.bit_errors, counts.bit_error_squares, counts.failed, counts.streams, size, confidence)

    def to_dict(self) -> dict[str, Any]:
        """The point as one flat record of numbers and strings."""
        record = {"label": self.label, **asdict(self.task), **asdict(self.counts), "bits": self.bits, "work": self.work}
        for metric, name in {"events": "event_rate", "length": "mean_length", "ber": "ber"}.items():
            record |= zip((name, f"{name}_low", f"{name}_high"), self.estimate(metric), strict=True)
        return record


class StreamResults(Curves[StreamPoint]):
    """What `simulate(terminated=False)` returns. It is indexed like `Results`, and `crossing` goes by `events`."""

    @property
    def metric(self) -> str:
        return "events"

    def __repr__(self) -> str:
        rows = [
            {
                "decoder": point.label,
                UNIT_NAMES[point.unit]: f"{point.value:g}",
                "sent bits": f"{point.bits:.3g}",
                "events": f"{point.counts.events:,}",
                "events a bit": f"{point.events:.2g}",
                "positions an event": f"{point.length:.0f}" if point.counts.events else "-",
                "lost": f"{point.counts.lost:,} of {point.counts.streams:,}",
                "BER": f"{point.ber:.2g}",
                "work": f"{point.work:.1f}",
            }
            for point in self
        ]
        return text_table(rows, title=f"Endless streams of rate {self[0].task.rate:.4f}") if rows else "Nothing counted"


@dataclass
class _StreamFile:
    points: list[StreamPoint]


_FORMAT = CheckpointFormat("streams", 1, _StreamFile, "restore it, or simulate into a new file")


def resumed(path: PathLike | None, fresh: StreamPoint) -> StreamPoint:
    """The point with the counts that the file holds for its task, if any."""
    saved = (_FORMAT.resume(path) or _StreamFile([])).points
    return next((replace(fresh, counts=point.counts) for point in saved if point.task == fresh.task), fresh)


def save_point(path: PathLike, point: StreamPoint) -> None:
    """Put the point into the file, atomically. The others stay, and so does its own if another run got further."""
    with locked(path):
        points = {saved.task: saved for saved in (_FORMAT.resume(path) or _StreamFile([])).points}
        points[point.task] = max(point, points.get(point.task, point), key=lambda each: each.counts.streams)
        _FORMAT.write(path, _StreamFile(list(points.values())))
