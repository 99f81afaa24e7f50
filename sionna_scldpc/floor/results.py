"""Curves of estimated points."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, overload

from sionna_scldpc._arguments import one_of, real
from sionna_scldpc._files import PathLike
from sionna_scldpc.floor.point import FloorPoint
from sionna_scldpc.results.base import crossing
from sionna_scldpc.results.curves import Results
from sionna_scldpc.results.table import aligned_table, describe
from sionna_scldpc.runs.intervals import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SCOPE = "Importance sampling around local error events. It does not cover the long bursts of the waterfall."


class FloorResults:
    """Estimates, curve by curve. `floor[0]` is a `FloorPoint`, `floor["WD"]` one curve, and `print` gives a table.

    Attributes:
        interrupted: Whether Ctrl-C ended the run.
    """

    def __init__(self, points: Iterable[FloorPoint] = (), *, interrupted: bool = False) -> None:
        self.interrupted = interrupted
        curves: dict[tuple[str, str, int], dict[float, FloorPoint]] = defaultdict(dict)
        for point in points:
            curve = curves[point.label, point.task.curve.key, point.seed]
            curve[point.value] = max(curve.get(point.value, point), point, key=lambda each: each.frames)
        uses = Counter(label for label, *_ in curves)
        self._points = [
            replace(curve[value], label=f"{label} ({key[:6]}, seed {seed})") if uses[label] > 1 else curve[value]
            for (label, key, seed), curve in curves.items()
            for value in sorted(curve)
        ]

    @property
    def labels(self) -> list[str]:
        """The names of the curves."""
        return list(dict.fromkeys(point.label for point in self))

    def __len__(self) -> int:
        return len(self._points)

    def __iter__(self) -> Iterator[FloorPoint]:
        return iter(self._points)

    def __contains__(self, item: object) -> bool:
        return item in (*self.labels, *self._points)

    @overload
    def __getitem__(self, key: int) -> FloorPoint: ...
    @overload
    def __getitem__(self, key: str) -> FloorResults: ...
    def __getitem__(self, key: int | str) -> FloorPoint | FloorResults:
        return self.select(key) if isinstance(key, str) else self._points[key]

    def __add__(self, other: FloorResults) -> FloorResults:
        """The curves of both. Of a point that both hold, the one with more frames stays."""
        if not isinstance(other, FloorResults):
            return NotImplemented
        return FloorResults([*self, *other], interrupted=self.interrupted or other.interrupted)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FloorResults) and self._points == other._points

    def __repr__(self) -> str:
        groups = defaultdict(list)
        for point in self:
            scope = " for the information bits" if point.info_only else ""
            groups[f"Estimated{scope}: {describe(point.task)}"].append(_cells(point))
        tables = "\n\n".join(aligned_table(title, rows) for title, rows in groups.items())
        doubts = [f"{point.label} at {point.value:g} dB: {doubt}" for point in self for doubt in point.warnings]
        return "\n".join([tables, _SCOPE, *doubts]) if groups else "Nothing estimated"

    def select(self, *labels: str) -> FloorResults:
        """Only these curves, in this order."""
        chosen = [one_of("label", label, self.labels) for label in labels]
        points = (point for label in chosen for point in self if point.label == label)
        return FloorResults(points, interrupted=self.interrupted)

    def point(self, label: str, value: float) -> FloorPoint:
        """The point of a curve at this Eb/N0."""
        points = {point.value: point for point in self[label]}
        if found := [point for point in points.values() if point.is_at(real("value", value))]:
            return found[0]
        raise ValueError(f"value={value} was not estimated for {label!r}: use one of {list(points)}")

    def to_records(self) -> list[dict[str, Any]]:
        """One flat dict a point, as `pandas.DataFrame` takes them."""
        return [point.to_dict() for point in self]

    def crossing(self, label: str, target: float, *, metric: str = "fer", confidence: float = 0.95) -> Estimate:
        """The Eb/N0 at which a curve meets the rate `target`. It interpolates, never extrapolates."""
        rates = {point.value: point.estimate(metric, confidence=confidence) for point in self[label]}
        if found := crossing(list(rates), list(rates.values()), real("target", target, 0, 1, strict=True)):
            return found
        seen = ", ".join(f"{rate.value:.2g}" for rate in rates.values())
        raise ValueError(f"target={target:g} is not between two estimates of {label!r} ({metric}: {seen}): add points")

    def plot(
        self,
        simulated: Results | None = None,
        metric: str = "fer",
        *,
        confidence: float = 0.95,
        title: str | None = None,
        ax: Axes | None = None,
        path: PathLike | None = None,
    ) -> Figure:
        """The estimates as dashed lines with open markers, and a band for the interval. A point in doubt is crossed.

        Args:
            simulated: Monte Carlo curves, which the estimates continue in the same colours.
            metric: "fer", "bler" or "ber".
            confidence: Of the intervals.
            title: A title above the plot.
            ax: Axes to draw on.
            path: Where to save the figure.
        """
        from sionna_scldpc.plots.floors import plot_floor

        return plot_floor(self, simulated, metric, confidence=confidence, title=title, ax=ax, path=path)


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
