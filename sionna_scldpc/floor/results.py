"""Estimated points, the reasons to doubt them, their curves, and the file from which a run can go on."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_scldpc._arguments import integer, one_of
from sionna_scldpc._files import PathLike
from sionna_scldpc._signatures import PlotMethod
from sionna_scldpc.floor.events import MOST_COLUMNS, Event
from sionna_scldpc.floor.mixture import BROAD_PARTS, Catalog
from sionna_scldpc.floor.sampling import METRICS, Sums, WeightTally
from sionna_scldpc.results.base import Curves, forward, rate_property, rate_records
from sionna_scldpc.results.experiment import Experiment
from sionna_scldpc.results.journal import locked
from sionna_scldpc.runs.checkpoints import Amount, CheckpointFormat, Count
from sionna_scldpc.runs.intervals import UNKNOWN, Estimate, checked_confidence, proportion
from sionna_scldpc.runs.tables import titled_tables

if TYPE_CHECKING:
    from sionna_scldpc.plots.floors import plot_floor
else:
    plot_floor = PlotMethod("floors", "plot_floor")

INFO_SCOPE = "info"  # Of an experiment in which only information bits count.
_FEW_FAILURES = 50
_HEAVY_FRAME = 0.1
_DRIFT = 1.25
_LOST = 3  # So many times the estimate, if the rounds that it leaves out were counted.
_SCOPE = "Importance sampling around local error events. It does not cover the long bursts of the waterfall."

_EVENT_ARRAYS = {"sizes": "<i4", "turns": "<i4", "columns": "<i4", "shifts": "<f4", "shares": "<f8"}


class DoubtfulEstimate(UserWarning):
    """One of a point's `warnings`."""


@dataclass(frozen=True)
class FloorPoint:
    """The estimate for one decoder at one Eb/N0.

    Attributes:
        label: The curve's name.
        experiment: What was estimated.
        seed: Of the noise.
        rounds: The sums of each round of sampling.
        catalog: The error events that the rounds have found.
        graph_sets: How many of the graph's trapping sets were tried.
        seconds: Processor time.
    """

    label: str
    experiment: Experiment
    seed: int
    rounds: tuple[WeightTally, ...] = field(default=(), repr=False)
    catalog: Catalog = field(default_factory=Catalog, repr=False, compare=False)
    graph_sets: int = field(default=0, repr=False)
    seconds: float = field(default=0.0, compare=False)

    value = forward("experiment.value", "Eb/N0 in dB.")
    unit = forward("experiment.unit", 'Always "ebno_db".')
    rate = forward("experiment.rate", "The code rate that links Eb/N0 to the noise.")
    fer, bler, ber = map(rate_property, METRICS)

    @property
    def info_only(self) -> bool:
        """Whether the rates count only information bits. The classes are those of all wrong bits either way."""
        return self.experiment.scope == INFO_SCOPE

    @property
    def frames(self) -> int:
        """Frames sampled in all rounds."""
        return sum(tally.frames for tally in self.rounds)

    def estimate(self, metric: str = "fer", *, confidence: float = 0.95) -> Estimate:
        """One of "fer", "bler" and "ber". The interval is that of the sampling: it knows no event that was missed."""
        sums, confidence = self._tally.sums[one_of("metric", metric, METRICS)], checked_confidence(confidence)
        if not self.frames:
            return UNKNOWN
        if not sums.squares:
            return Estimate(0.0, 0.0, proportion(0, self._tally.plain_frames, confidence).high)
        return sums.estimate(self._tally.frames, confidence)

    @property
    def effective_failures(self) -> float:
        """The frame errors that plain Monte Carlo would need for the same interval."""
        return self._tally.sums["fer"].effective

    @property
    def classes(self) -> dict[tuple[int, int], float]:
        """The share of the FER that ends with a wrong bits and b unsatisfied checks, largest first; without bursts."""
        return {kind: self._share(weight) for kind, weight in self._tally.classes.most_common()}

    @property
    def bursts(self) -> float:
        """The share of the FER that ends with more than 64 wrong bits."""
        return max(self._share(self._tally.sums["fer"].total - self._tally.classes.total()), 0.0)

    @property
    def unlisted(self) -> float:
        """The share of the FER that is counted, but belongs to none of the events found."""
        return self._share(self._tally.unlisted)

    @property
    def light_weight(self) -> float:
        """Below it, `sampling.sample` weighs a failure only by chance: a few times the last round's mean."""
        return 4 * self.rounds[-1].sums["fer"].total / max(self.rounds[-1].failures, 1) if self.rounds else 0.0

    @property
    def drifts(self) -> bool:
        """Whether the later half of the frames gives a clearly higher rate than the earlier."""
        earlier, later = (sum(part, WeightTally()) for part in _split(_split(self.rounds, 1 / 3)[1], 1 / 2))
        if not (earlier.frames and later.failures):
            return False
        deviation = math.sqrt(sum(part.sums["fer"].squares / part.frames**2 for part in (earlier, later)))
        return later.mean > max(_DRIFT * earlier.mean, earlier.mean + 2.5 * deviation)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the estimate."""
        sums, longer = self._tally.sums["fer"], "give it more time"
        if not sums.squares:
            return [f"no frame has failed, so there is no estimate: {longer}, or start from a lower Eb/N0"]
        doubts = []
        if sums.effective < _FEW_FAILURES or sums.largest > _HEAVY_FRAME * sums.total:
            doubts.append(
                f"the weights are degenerate ({sums.effective:.0f} effective failures, and one frame carries "
                f"{self._share(sums.largest):.0%}), which usually makes an estimate too low: {longer}"
            )
        reasons = {
            "the estimate is still rising": self.drifts,
            "the search has only begun": len(self.rounds) < 4,
            "early frames gave far more than it explains": sum(self.rounds, WeightTally()).mean
            > _LOST * self._tally.mean,
        }
        if any(reasons.values()):
            doubts.append(
                f"the list of events looks incomplete, since {max(reasons, key=reasons.__getitem__)}: {longer}"
            )
        if self.unlisted > 0.5:
            doubts.append(
                f"the list of events looks incomplete, since {self.unlisted:.0%} of the rate belongs to none of them: "
                "this may still be the waterfall, so compare with simulate"
            )
        if self.bursts > 0.5:
            doubts.append(
                f"{self.bursts:.0%} of the rate is bursts of over {MOST_COLUMNS} bits, of which only those with a "
                "small seed are covered: compare with simulate"
            )
        return doubts

    def to_dict(self) -> dict[str, Any]:
        """The point as one flat record of numbers and strings."""
        experiment = self.experiment
        record = {"label": self.label, "code": experiment.code, "algorithm": experiment.algorithm, "seed": self.seed}
        names = ("unit", "value", "rate", "info_only", "frames", "effective_failures", "bursts", "unlisted", "seconds")
        record |= {name: getattr(self, name) for name in names}
        return experiment.parameters | record | rate_records(self, METRICS) | {"warnings": "; ".join(self.warnings)}

    @cached_property
    def _tally(self) -> WeightTally:
        """The first third of the frames is left out: its events were the fewest, so it misses the most.

        While the rate still rises, so is the second third.
        """
        counted = _split(self.rounds, 1 / 3)[1]
        return sum(_split(counted, 1 / 2)[1] if self.drifts else counted, WeightTally())

    def _share(self, weight: float) -> float:
        return weight / (self._tally.sums["fer"].total or math.inf)


def _split(rounds: tuple[WeightTally, ...], share: float) -> tuple[tuple[WeightTally, ...], tuple[WeightTally, ...]]:
    """The rounds within the first `share` of the frames, and the others."""
    ends = np.cumsum([tally.frames for tally in rounds])
    count = int((ends <= share * ends.max(initial=0)).sum())
    return rounds[:count], rounds[count:]


class FloorResults(Curves[FloorPoint]):
    """Estimates, curve by curve. `floor[0]` is a `FloorPoint`, `floor["WD"]` one curve, and `print` gives a table."""

    plot = plot_floor

    def __init__(self, points: Iterable[FloorPoint] = (), *, interrupted: bool = False) -> None:
        curves: dict[tuple[str, str, int], dict[float, FloorPoint]] = defaultdict(dict)
        for point in points:
            curve = curves[point.label, point.experiment.curve.key, point.seed]
            curve[point.value] = max(curve.get(point.value, point), point, key=lambda each: each.frames)
        uses = Counter(label for label, *_ in curves)
        labelled = [
            replace(curve[value], label=f"{label} ({key[:6]}, seed {seed})") if uses[label] > 1 else curve[value]
            for (label, key, seed), curve in curves.items()
            for value in sorted(curve)
        ]
        super().__init__(labelled, interrupted)

    def __add__(self, other: FloorResults) -> FloorResults:
        """The curves of both. Of a point that both hold, the one with more frames stays."""
        if not isinstance(other, FloorResults):
            return NotImplemented
        return FloorResults([*self, *other], interrupted=self.interrupted or other.interrupted)

    def __repr__(self) -> str:
        tables = titled_tables((_title(point), _cells(point)) for point in self)
        doubts = [f"{point.label} at {point.value:g} dB: {doubt}" for point in self for doubt in point.warnings]
        return "\n".join([tables, _SCOPE, *doubts]) if tables else "Nothing estimated"


def _title(point: FloorPoint) -> str:
    return f"Estimated for {'the information' if point.info_only else 'all'} bits: {point.experiment.description}"


def _cells(point: FloorPoint) -> dict[str, str]:
    fer = point.fer
    shares = [(f"({a}, {b})", share) for (a, b), share in point.classes.items()] + [("bursts", point.bursts)]
    largest = [f"{name} {share:.0%}" for name, share in sorted(shares, key=lambda item: -item[1])[:3] if share > 0.005]
    return {
        "label": point.label,
        "Eb/N0": f"{point.value:g}",
        "frames": f"{point.frames:,}",
        "effective": f"{point.effective_failures:,.0f}",
        "FER": f"{fer.value:.2e}" if fer.value else f"<{fer.high:.1e}",
        "95 % interval": f"{fer.low:.1e} {fer.high:.1e}",
        "BER": f"{point.ber.value:.2e}" if fer.value else "-",
        "largest classes": ", ".join(largest) or "-",
    }


@dataclass
class _Round:
    frames: tuple[Count, Count, Count]  # All, the plain ones and the failed ones.
    fer: tuple[Amount, Amount, Amount]
    bler: tuple[Amount, Amount, Amount]
    ber: tuple[Amount, Amount, Amount]
    unlisted: Amount
    classes: list[Count | Amount]  # a, b and the weight of each.


@dataclass
class _Point:
    label: str
    seed: Count
    graph_sets: Count
    seconds: Amount
    task: Experiment
    rounds: list[_Round]
    events: dict[str, bytes]


@dataclass
class _File:
    points: list[_Point]


_FORMAT = CheckpointFormat("floor", 1, _File, "restore it, or estimate into a new file")


def load_floor(path: PathLike) -> FloorResults:
    """Read a file that `estimate_floor` wrote."""
    return FloorResults(_points(path, _FORMAT.read(path)))


def saved_points(path: PathLike | None) -> list[FloorPoint]:
    """The points of earlier runs, under the labels that they were saved with."""
    saved = _FORMAT.resume(path)
    return _points(path, saved) if path and saved else []


def save_point(path: PathLike, point: FloorPoint) -> None:
    """Put the point into the file, atomically. The others stay, and so does its own if another run got further."""
    with locked(path):
        points = {(saved.experiment, saved.seed): saved for saved in saved_points(path)}
        if point.frames >= points.get((point.experiment, point.seed), point).frames:
            points[point.experiment, point.seed] = point
        _FORMAT.write(path, _File(list(map(_packed, points.values()))))


def _packed(point: FloorPoint) -> _Point:
    events = point.catalog.events
    arrays = {
        "sizes": [len(event.columns) for event in events],
        "turns": [event.turns for event in events],
        "columns": np.concatenate([[], *(event.columns for event in events)]),
        "shifts": np.concatenate([[], *(event.shifts for event in events)]),
        "shares": point.catalog.shares,
    }
    packed = {name: np.asarray(arrays[name]).astype(kind).tobytes() for name, kind in _EVENT_ARRAYS.items()}
    rounds = [
        _Round(
            frames=(tally.frames, tally.plain_frames, tally.failures),
            unlisted=tally.unlisted,
            classes=[number for kind, weight in tally.classes.items() for number in (*kind, weight)],
            **{metric: astuple(tally.sums[metric]) for metric in METRICS},
        )
        for tally in point.rounds
    ]
    return _Point(point.label, point.seed, point.graph_sets, point.seconds, point.experiment, rounds, packed)


def _points(path: PathLike, saved: _File) -> list[FloorPoint]:
    points = []
    with _FORMAT.checking(path):
        for each in saved.points:
            rounds = tuple(map(_tally, each.rounds))
            catalog = _catalog(each.events)
            points.append(FloorPoint(each.label, each.task, each.seed, rounds, catalog, each.graph_sets, each.seconds))
    return points


def _tally(saved: _Round) -> WeightTally:
    sums = {metric: Sums(*getattr(saved, metric)) for metric in METRICS}
    triples = zip(*(saved.classes[start::3] for start in range(3)), strict=True)
    classes: Any = Counter({(integer("a", a), integer("b", b, 0)): weight for a, b, weight in triples})
    return WeightTally(*saved.frames, sums, saved.unlisted, classes)


def _catalog(packed: dict[str, bytes]) -> Catalog:
    sizes, turns, columns, shifts, shares = (np.frombuffer(packed[name], kind) for name, kind in _EVENT_ARRAYS.items())
    lengths_fit = len(columns) == len(shifts) == sizes.sum() and len(sizes) == len(shares) - BROAD_PARTS
    in_range = (sizes > 0).all() and (turns > 0).all() and (columns >= 0).all() and (shares >= 0).all()
    if not (lengths_fit and in_range and np.isfinite(shifts).all() and np.isfinite(shares).all()):
        raise ValueError("its events do not fit together")
    spans = [slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)]
    events = [
        Event(columns[span].astype(np.int64), shifts[span], count)
        for span, count in zip(spans, turns.tolist(), strict=True)
    ]
    return Catalog(events, shares.copy())
