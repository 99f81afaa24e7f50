"""What simulated and estimated curves share: finding a curve or a point, and where a curve meets a target rate."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from operator import attrgetter
from typing import Any, Generic, Protocol, Self, TypeVar, overload

import numpy as np

from sionna_scldpc._arguments import one_of, real
from sionna_scldpc.channels.points import rounded
from sionna_scldpc.runs.intervals import Estimate

METRICS = {
    "fer": "FER",
    "bler": "BLER",
    "ber": "BER",
    "info_fer": "FER of the information bits",
    "info_ber": "BER of the information bits",
    "propagation": "P(error | error in the block before)",
}


class CurvePoint(Protocol):
    """What `Curves` needs of a point."""

    @property
    def label(self) -> str: ...
    @property
    def value(self) -> float: ...
    @property
    def unit(self) -> str: ...
    def estimate(self, metric: str = ..., *, confidence: float = ...) -> Estimate: ...
    def to_dict(self) -> dict[str, Any]: ...


P = TypeVar("P", bound=CurvePoint)


def forward(path: str, doc: str) -> Any:
    """A point's property that reads a field of one of its parts, such as "experiment.value"."""
    return property(lambda self: attrgetter(path)(self), doc=doc)


def rate_property(metric: str) -> Any:
    """A point's property that estimates this metric."""
    return property(lambda self: self.estimate(metric), doc=f"{METRICS[metric]}, with its 95 % interval.")


def rate_records(point: CurvePoint, metrics: Iterable[str]) -> dict[str, float]:
    """Each of these rates with its limits, under flat names."""
    rates = {metric: point.estimate(metric) for metric in metrics}
    return {metric + end: x for metric in rates for end, x in zip(("", "_low", "_high"), rates[metric], strict=True)}


class Curves(Generic[P]):
    """Points, curve by curve. An integer selects a point, and a label a curve.

    Attributes:
        interrupted: Whether Ctrl-C ended the run.
    """

    def __init__(self, points: Iterable[P], interrupted: bool) -> None:
        self._points = list(points)
        self.interrupted = interrupted

    def select(self, *labels: str) -> Self:
        """Only these curves, in this order."""
        chosen = [one_of("label", label, self.labels) for label in labels]
        points = (point for label in chosen for point in self if point.label == label)
        return type(self)(points, interrupted=self.interrupted)

    @property
    def metric(self) -> str:
        """The rate that crossings take by default."""
        return "fer"

    @property
    def labels(self) -> list[str]:
        """The names of the curves."""
        return list(dict.fromkeys(point.label for point in self))

    def __len__(self) -> int:
        return len(self._points)

    def __iter__(self) -> Iterator[P]:
        return iter(self._points)

    def __contains__(self, item: object) -> bool:
        return item in (self.labels if isinstance(item, str) else self._points)

    @overload
    def __getitem__(self, key: int) -> P: ...
    @overload
    def __getitem__(self, key: str) -> Self: ...
    def __getitem__(self, key: int | str) -> P | Self:
        return self.select(key) if isinstance(key, str) else self._points[key]

    def __eq__(self, other: object) -> bool:
        """Whether both hold the same curves, in any order."""
        if not isinstance(other, Curves):
            return NotImplemented
        mine, theirs = (sorted(each, key=lambda point: point.label) for each in (self, other))
        return mine == theirs

    def point(self, label: str, value: float) -> P:
        """The point of a curve at this value."""
        points = {point.value: point for point in self[label]}
        if (found := points.get(rounded(real("value", value)))) is None:
            raise ValueError(f"value={value} is not a point of {label!r}: use one of {list(points)}")
        return found

    def to_records(self) -> list[dict[str, Any]]:
        """One flat dict a point, as `pandas.DataFrame` takes them."""
        return [point.to_dict() for point in self]

    def crossing(self, label: str, target: float, *, metric: str | None = None, confidence: float = 0.95) -> Estimate:
        """The value, such as Eb/N0, at which a curve meets the rate `target`. It interpolates, never extrapolates."""
        curve, target = self[label], real("target", target, 0, 1, strict=True)
        metric = curve.metric if metric is None else metric
        rates = [point.estimate(metric, confidence=confidence) for point in curve]
        found = crossing([point.value for point in curve], rates, target)
        if found is None:
            seen = ", ".join(f"{rate.value:.2g}" for rate in rates)
            raise ValueError(
                f"target={target:g} is not between two points of {label!r} that have errors ({metric}: {seen}): "
                "add points or frames"
            )
        return found

    def gain(
        self, label: str, baseline: str, target: float, *, metric: str | None = None, confidence: float = 0.95
    ) -> Estimate:
        """How many dB less than `baseline` the curve `label` needs to meet `target`; or how much more probability.

        The interval takes the curves as independent, which is cautious when they shared their noise.
        """
        units = [self[name][0].unit for name in (label, baseline)]
        if units[0] != units[1]:
            raise ValueError(f"{label!r} is in {units[0]} and {baseline!r} in {units[1]}: simulate both in one unit")
        metric = self.select(*{label, baseline}).metric if metric is None else metric
        new, old = (self.crossing(name, target, metric=metric, confidence=confidence) for name in (label, baseline))
        return difference(new, old) if units[0] == "probability" else difference(old, new)


def crossing(values: Sequence[float], rates: Sequence[Estimate], target: float) -> Estimate | None:
    """The value at which the logarithm of the rate, interpolated linearly, meets `target`; None if it never does.

    The interval holds the values at which the interpolated rate's own interval holds `target`. A limit is infinite if
    no value on that side, up to one step beyond the measured points, is ruled out. Points without errors are left out.

    >>> print(crossing([1.0, 2.0], [Estimate(1e-2, 0.9e-2, 1.1e-2), Estimate(1e-4, 0.9e-4, 1.1e-4)], 1e-3))
    1.5 [1.48, 1.52]
    """
    usable = [(value, rate) for value, rate in zip(values, rates, strict=True) if rate.low > 0]
    x = np.array([value for value, _ in usable])
    logs = np.log(np.reshape([rate for _, rate in usable], (-1, 3)) / target)
    y, below, above = logs[:, 0], logs[:, 0] - logs[:, 1], logs[:, 2] - logs[:, 0]
    found = [
        x[left] + (x[right] - x[left]) * y[left] / (y[left] - y[right])
        for left, right in pairwise(range(len(x)))
        if y[left] * y[right] <= 0 and y[left] != y[right]
    ]
    if not found:
        return None
    value = float(np.median(found))  # A noisy, flat curve may cross several times.
    knots = [2 * x[0] - x[1], *x, 2 * x[-1] - x[-2]]
    grid = np.unique([value, *np.concatenate([np.linspace(*pair, 2001) for pair in pairwise(knots)])])
    left = np.clip(np.searchsorted(x, grid) - 1, 0, len(x) - 2)
    share = (grid - x[left]) / (x[left + 1] - x[left])
    line = (1 - share) * y[left] + share * y[left + 1]
    down, up = (np.hypot((1 - share) * side[left], share * side[left + 1]) for side in (below, above))
    outside = grid[(line - down > 0) | (line + up < 0)]
    # Only the stretch around the crossing counts: far beyond a point with few errors, nothing can be ruled out.
    low = float(outside[outside < value].max(initial=-math.inf))
    high = float(outside[outside > value].min(initial=math.inf))
    return Estimate(value, low, high)


def difference(first: Estimate, second: Estimate) -> Estimate:
    """`first` − `second`, taking their errors as independent."""
    value = first.value - second.value
    down = math.hypot(first.value - first.low, second.high - second.value)
    up = math.hypot(first.high - first.value, second.value - second.low)
    return Estimate(value, value - down, value + up)
