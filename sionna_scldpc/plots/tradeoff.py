"""The SNR that each decoder needs, against what it costs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from sionna_scldpc._arguments import flag, instance_of, one_of
from sionna_scldpc._files import PathLike
from sionna_scldpc.plots._style import Target, add_legend, finish, literal, panels, paper_style, series
from sionna_scldpc.plots.curves import axis_name, draw_intervals
from sionna_scldpc.results.base import METRICS
from sionna_scldpc.results.curves import CurveLimits, Results

_COSTS = {"latency": "Latency (sent bits)", "work": "Work (edge updates an information bit)"}


def plot_tradeoff(
    results: Results | Mapping[str, Results],
    target: float,
    *,
    against: str = "latency",
    metric: str | None = None,
    confidence: float = 0.95,
    title: str | None = None,
    limits: bool = False,
    math: bool = False,
    ax: Target = None,
    path: PathLike | None = None,
) -> Figure:
    """Where each curve meets an error rate, with its interval, against the latency or the work at that point.

    An interval without an end is drawn as far as the measured points.

    Args:
        results: One mark for each curve. In `{name: results}`, the curves of each entry are joined by a line.
        target: The error rate, which each curve must cross.
        against: "latency" in sent bits, or "work" in edge updates an information bit.
        metric, confidence, title, math, ax, path: As for `plot_curves`.
        limits: Draw the capacity.
    """
    one_of("against", against, _COSTS)
    instance_of("results", results, Results, Mapping)
    families = {label: results[label] for label in results.labels} if isinstance(results, Results) else results
    for name, family in families.items():
        instance_of(f"results[{name!r}]", family, Results)
    experiments = [point.experiment for family in families.values() for point in family]
    metric = sum(families.values(), Results()).metric if metric is None else metric
    quantity = f"{axis_name(experiments)} for {METRICS[one_of('metric', metric, METRICS)]} {target:g}"
    marks = [
        sorted(_mark(one, label, target, against, metric, confidence) for label in one.labels)
        for one in families.values()
    ]
    with paper_style():
        figure, [axes] = panels(ax, 1)
        handles = []
        for index, (name, table) in enumerate(zip(families, marks, strict=True)):
            style: dict[str, Any] = series(index) | ({"linestyle": "none"} if len(table) == 1 else {})
            draw_intervals(axes, *np.reshape(table, (-1, 4)).T, crowded=False, **style)
            handles.append(Line2D([], [], label=literal(name, math), **style))
        if flag("limits", limits):
            known = [CurveLimits.of(experiment) for experiment in {experiment.curve for experiment in experiments}]
            if None in known:
                raise ValueError("limits=True knows no capacity for one of these channels: leave it out")
            for level in sorted({one.capacity() for one in known if one}):
                axes.axhline(level, color="0.25", linestyle=":")
            handles.append(Line2D([], [], color="0.25", linestyle=":", label="Capacity"))
        axes.set(xscale="log", xlabel=_COSTS[against], ylabel=quantity)
        low, high = axes.get_xlim()
        if high < 100 * low:  # Powers of ten alone would leave the axis almost bare.
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 5 * low else "all"))
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(True)
        add_legend(figure, [axes], handles, grow=ax is None)
        if title:
            axes.set_title(literal(title, math))
        return finish(figure, path)


def _mark(
    results: Results, label: str, target: float, against: str, metric: str, confidence: float
) -> tuple[float, float, float, float]:
    """The cost, and the crossing with its limits."""
    crossing = results.crossing(label, target, metric=metric, confidence=confidence)
    cost = dict(zip(_COSTS, results.cost(label, target, metric=metric), strict=True))[against]
    if not cost > 0:
        raise ValueError(f"the {against} of {label!r} is not recorded: simulate it again, with a built-in decoder")
    levels = [point.value for point in results[label]]
    low, high = np.nan_to_num([crossing.low, crossing.high], neginf=levels[0], posinf=levels[-1])
    return cost, crossing.value, low, high
