"""`required_ebno`: the SNR at which a decoder meets an error rate, found to a stated precision.

The search brackets the target with few errors a point, narrows the bracket until a straight line through it is a fair
model of the curve, and then doubles the errors at both ends until the crossing is known well enough.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from sionna_scldpc._arguments import one_of, real, warn
from sionna_scldpc._signatures import forwards_to
from sionna_scldpc.channels.points import MAX_DECIBELS, UNIT_NAMES, rounded
from sionna_scldpc.codes.code import Code
from sionna_scldpc.results.base import METRICS, crossing
from sionna_scldpc.results.curves import Results, cost_at, cost_cells
from sionna_scldpc.results.point import Point
from sionna_scldpc.runs.intervals import Estimate, checked_confidence
from sionna_scldpc.runs.tables import titled_tables
from sionna_scldpc.simulation.run import Campaign, Decoders, Function, open_campaign
from sionna_scldpc.simulation.setup import Limits, Setup, SimulationOptions, count_limit, time_limit

_FIRST_ERRORS = 16
_FIRST_STEP, _LONGEST_STEP = 0.5, 8.0  # In dB.
_WIDEST = 4  # A final bracket spans at most this many precisions,
_STEEPEST = 5  # and at most this factor in the rate.
_NARROWEST = 2.0**-10  # In dB. Closer points would run into their six digits.
_RATES = [metric for metric in METRICS if metric != "propagation"]


@dataclass(frozen=True)
class Requirements(Mapping[str, Estimate]):
    """The SNR in dB that each decoder needs. `found["WD"]` is an `Estimate`, and `print` gives a table.

    Attributes:
        estimates: By label. The value is NaN where a limit came before the target was bracketed.
        results: The points that were simulated.
        target: The error rate.
        metric: Which rate that is.
        precision: What was asked for, in dB.
        confidence: Of the intervals.
    """

    estimates: dict[str, Estimate]
    results: Results
    target: float
    metric: str
    precision: float
    confidence: float

    @property
    def reached(self) -> bool:
        """Whether every interval lies within the precision of its value."""
        return all(_is_precise(estimate, self.precision) for estimate in self.values())

    def __getitem__(self, label: str) -> Estimate:
        return self.estimates[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self.estimates)

    def __len__(self) -> int:
        return len(self.estimates)

    def __repr__(self) -> str:
        rows = []
        for label, estimate in self.items():
            curve = [point for point in self.results if point.label == label]
            if curve:
                cells = {"label": label, UNIT_NAMES[curve[0].unit]: f"{estimate.value:.3f}"}
                cells[f"{100 * self.confidence:g} % interval"] = f"{estimate.low:.3f} {estimate.high:.3f}"
                cells["frames"] = f"{sum(point.frames for point in curve):,}"
                title = f"{METRICS[self.metric]} of {self.target:g}: {curve[0].experiment.description}"
                rows.append((title, cells | cost_cells(*cost_at(curve, estimate.value))))
        return titled_tables(rows) or "No frames counted"


@forwards_to(SimulationOptions)
def required_ebno(
    code: Code | Function | None = None,
    algorithms: Decoders | None = None,
    target: float = 1e-2,
    *,
    metric: str | None = None,
    precision: float = 0.05,
    confidence: float = 0.95,
    start: float = 1.0,
    unit: str = "ebno_db",
    max_frames: float | None = None,
    max_seconds: float | None = None,
    **options: Any,
) -> Requirements:
    """Find the Eb/N0 at which each decoder's error rate is `target`. The rate must fall as the SNR grows.

    A search that a limit or Ctrl-C cuts short warns, and returns the interval that it has. With `path` it resumes.

    Args:
        code: As for `simulate`.
        algorithms: As for `simulate`.
        target: The error rate.
        metric: "fer", "bler", "ber", "info_fer" or "info_ber". By default "fer", or with `info_only` "info_fer".
        precision: How far in dB either end of the interval may lie from the estimate.
        confidence: Of the interval.
        start: The first SNR to try. Too low a one costs little.
        unit: "ebno_db", or "esno_db" to search for Es/N0.
        max_frames: The most frames at one point.
        max_seconds: The most time for each decoder.

    The keywords from `channel` on are those of `simulate`.

    >>> import sionna_scldpc as sc
    >>> code = sc.Ensemble.regular(3, 6).lift(z=20, length=10, seed=0)
    >>> needed = required_ebno(code, {"WD": sc.Window()}, 0.1, precision=0.1)["WD"]
    >>> 2 < needed.low < needed.value < needed.high < needed.low + 0.2
    True
    """
    goal = _Goal(
        target=real("target", target, 1e-15, 0.999),
        metric=one_of("metric", "fer" if metric is None else metric, _RATES),
        precision=real("precision", precision, 4 * _NARROWEST, MAX_DECIBELS),
        confidence=checked_confidence(confidence),
        max_frames=count_limit("max_frames", max_frames),
        max_seconds=time_limit(max_seconds),
    )
    for name in options:
        one_of("an option of required_ebno", name, SimulationOptions.__dataclass_fields__)
    axes = {one_of("unit", unit, ("ebno_db", "esno_db")): real("start", start, -MAX_DECIBELS, MAX_DECIBELS)}
    if metric is not None and not metric.startswith("info"):
        if options.get("info_only"):
            raise ValueError(f"metric={metric!r} counts parity bits, and info_only=True does not: drop one of the two")
        options["info_only"] = False
    setup = Setup(code, algorithms, axes, SimulationOptions(**options))
    if metric is None and all(experiment.info_only for experiment in setup.experiments):
        goal = replace(goal, metric="info_fer")
    if goal.metric.startswith("info") and not all(receiver.masks[1].any() for receiver in setup.receivers):
        raise ValueError(
            f"metric={metric!r} is not defined here, since no information bits are counted: use 'fer' or 'ber'"
        )
    estimates = {}
    with open_campaign(setup, []) as campaign:
        for label in setup.labels:
            estimates[label] = _Bracketing(campaign, label, goal).run()
        results = campaign.results()
    for label, estimate in estimates.items():
        if not _is_precise(estimate, goal.precision) and not results.interrupted:
            warn(
                f"the search for {label!r} ended at {estimate:.3f} dB, short of precision={goal.precision:g}: raise "
                "max_frames or max_seconds, and look in its results for a rate that levels off before the target",
            )
    return Requirements(estimates, results, goal.target, goal.metric, goal.precision, goal.confidence)


@dataclass(frozen=True)
class _Goal:
    target: float
    metric: str
    precision: float
    confidence: float
    max_frames: float
    max_seconds: float


class _Bracketing:
    """The search for one label."""

    def __init__(self, campaign: Campaign, label: str, goal: _Goal) -> None:
        self._campaign = campaign
        self._start = campaign.setup.points[0]
        self._label = label
        self._goal = goal
        self._errors = _FIRST_ERRORS  # What a point at the target rate should get.
        self._effort: dict[float, int] = {}  # `_errors` when each point was last measured.
        self._step = _FIRST_STEP
        self._points: list[Point] = []

    def run(self) -> Estimate:
        value: float | None = self._start.value
        deadline = time.monotonic() + self._goal.max_seconds
        while value is not None and not self._campaign.interrupted and (left := deadline - time.monotonic()) > 0:
            limits = Limits(self._errors, 0, min(self._frames(), self._goal.max_frames), left)
            self._campaign.measure(replace(self._start, value=value), limits, f"Search for {self._label}", self._label)
            self._effort[value] = self._errors
            self._points = [point for point in self._campaign.results() if point.label == self._label]
            value = self._next() if self._points else None
        return self._estimate()

    def _rate(self, point: Point) -> Estimate:
        return point.estimate(self._goal.metric, confidence=self._goal.confidence)

    def _frames(self) -> int:
        """The frames in which the target rate would give `_errors` failed ones, judged by the nearest known point."""
        rated = [point for point in self._points if self._rate(point).value > 0]
        share = 1.0
        if rated:
            nearest = min(rated, key=lambda point: abs(math.log(self._rate(point).value / self._goal.target)))
            share = nearest.errors / nearest.frames / self._rate(nearest).value
        return math.ceil(self._errors / min(self._goal.target * share, 1))

    def _bracket(self) -> tuple[Point, Point] | None:
        """Neighbours on either side of the target; the middle pair, if a noisy curve has several."""
        target = self._goal.target
        pairs = [(a, b) for a, b in pairwise(self._points) if self._rate(a).value > target >= self._rate(b).value]
        return pairs[len(pairs) // 2] if pairs else None

    def _next(self) -> float | None:
        """The point to measure next, or None at the end."""
        goal, bracket = self._goal, self._bracket()
        if bracket is None:
            return self._outward()
        left, right = bracket
        for point in bracket:
            if self._effort.get(point.value, 0) < self._errors:
                return point.value
        width = right.value - left.value
        steep = self._rate(left).value > _STEEPEST * self._rate(right).value
        if width > 1.5 * _NARROWEST and (steep or width > _WIDEST * goal.precision * (1 + 1e-3)):
            return rounded((left.value + right.value) / 2)
        exhausted = all(point.frames >= goal.max_frames for point in bracket)
        if exhausted or _is_precise(self._estimate(), goal.precision):
            return None
        self._errors *= 2
        return left.value

    def _outward(self) -> float | None:
        """A step beyond the points, toward the target."""
        upward = self._rate(self._points[-1]).value > self._goal.target
        edge = self._points[-1 if upward else 0].value
        if len(self._points) > 1 and self._errors == _FIRST_ERRORS:
            self._step = min(2 * self._step, _LONGEST_STEP)
        value = rounded(min(max(edge + (self._step if upward else -self._step), -MAX_DECIBELS), MAX_DECIBELS))
        return None if value == edge else value

    def _estimate(self) -> Estimate:
        """The crossing; or without one, the bounds that single points give."""
        target, rates = self._goal.target, [self._rate(point) for point in self._points]
        values = [point.value for point in self._points]
        if (found := crossing(values, rates, target)) is not None:
            return found
        low = max((x for x, rate in zip(values, rates, strict=True) if rate.low > target), default=-math.inf)
        above = [x for x, rate in zip(values, rates, strict=True) if rate.high < target and x > low]
        high = min(above, default=math.inf)
        return Estimate((low + high) / 2 if math.isfinite(high - low) else math.nan, low, high)


def _is_precise(estimate: Estimate, precision: float) -> bool:
    return estimate.value - estimate.low <= precision and estimate.high - estimate.value <= precision
