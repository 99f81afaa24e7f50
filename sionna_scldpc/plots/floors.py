"""Estimated error floors, as the continuation of simulated curves."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sionna_scldpc._arguments import instance_of, one_of
from sionna_scldpc._files import PathLike
from sionna_scldpc.floor import FloorResults, sampling
from sionna_scldpc.plots._style import Target, add_legend, finish, literal, panels, paper_style, series
from sionna_scldpc.plots.curves import axis_name, plot_curves
from sionna_scldpc.results.base import METRICS
from sionna_scldpc.results.curves import Results

_ESTIMATE: dict[str, Any] = {"linestyle": "--", "markerfacecolor": "white", "zorder": 1.9}
_DOUBT: dict[str, Any] = {"linestyle": "none", "marker": "x", "markersize": 9, "color": "0.2", "markeredgewidth": 0.7}


def plot_floor(
    floor: FloorResults,
    simulated: Results | None = None,
    metric: str = "fer",
    *,
    confidence: float = 0.95,
    title: str | None = None,
    ax: Target = None,
    path: PathLike | None = None,
) -> Figure:
    """Estimates as dashed lines with open markers and a band for the interval. A point with warnings is crossed.

    Args:
        floor: From `estimate_floor` or `load_floor`.
        simulated: Monte Carlo curves. An estimate takes the colour of the one with its code, algorithm and rate.
        metric: "fer", "bler" or "ber". Beside estimates with `info_only`, simulated rates count only those bits too.
        confidence: Of the intervals.
        title: A title above the plot.
        ax: Axes to draw on.
        path: Where to save the figure, as for `plot_curves`.
    """
    instance_of("floor", floor, FloorResults)
    metric, simulated = one_of("metric", metric, sampling.METRICS), Results() if simulated is None else simulated
    instance_of("simulated", simulated, Results)
    if not any(point.fer.value > 0 for point in floor):
        raise ValueError("floor holds no estimate: give estimate_floor more time, or a lower Eb/N0")
    shown = _simulated_metric(floor, metric, bool(simulated))
    name = axis_name([point.experiment for point in (*floor, *simulated)])
    labels = simulated.labels
    curves = {replace(point.experiment.curve, codewords="random"): labels.index(point.label) for point in simulated}
    with paper_style():
        figure, [axes] = panels(ax, 1)
        axes.set(xlabel=name, ylabel=METRICS.get(shown, METRICS[metric]), yscale="log")
        doubts = []
        for label in floor.labels:
            index = curves.get(replace(floor[label][0].experiment.curve, scope="code"), len(labels))
            labels += [label] * (index == len(labels))
            doubts.append(_draw(axes, floor[label], metric, confidence, series(index)))
        if simulated:
            plot_curves(simulated, shown, confidence=confidence, ax=axes)
        handles = [Line2D([], [], label=literal(label), **series(index)) for index, label in enumerate(labels)]
        handles.append(Line2D([], [], label="Estimate (importance sampling)", color="0.3", marker="o", **_ESTIMATE))
        handles += [Line2D([], [], label="Estimate with a warning", **_DOUBT)] * any(doubts)
        axes.grid(True)
        add_legend(figure, [axes], handles, grow=ax is None)
        if title:
            axes.set_title(literal(title))
        return finish(figure, path)


def _simulated_metric(floor: FloorResults, metric: str, has_curves: bool) -> str:
    """The name that `Results` have for what the estimates count."""
    if not any(point.info_only for point in floor):
        return metric
    if others := [point.label for point in floor if not point.info_only]:
        raise ValueError(f"{others[0]!r} counts all bits, and other estimates have info_only=True: select one kind")
    if has_curves and metric == "bler":
        raise ValueError("metric='bler' of a simulation counts parity bits too: with info_only, use 'fer' or 'ber'")
    return f"info_{metric}"


def _draw(axes: Axes, curve: FloorResults, metric: str, confidence: float, style: dict[str, Any]) -> bool:
    """Draw one curve, and return whether it has a point with a warning."""
    table = np.array([(one.value, *one.estimate(metric, confidence=confidence), len(one.warnings)) for one in curve])
    x, rate, low, high, warnings = table[table[:, 1] > 0].T
    axes.plot(x, rate, **style | _ESTIMATE)
    axes.fill_between(x, low, high, color=style["color"], alpha=0.2, linewidth=0.8)
    if warnings.any():
        axes.plot(x[warnings > 0], rate[warnings > 0], **_DOUBT)
    return bool(warnings.any())
