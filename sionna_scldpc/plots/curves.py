"""Error-rate curves with their confidence intervals."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import offset_copy

from sionna_scldpc._arguments import flag, instance_of, one_of, real
from sionna_scldpc._files import PathLike
from sionna_scldpc.plots._limits import describe_gaps, draw_limits
from sionna_scldpc.plots._style import Target, add_legend, finish, literal, panels, paper_style, series
from sionna_scldpc.results.curves import Results
from sionna_scldpc.results.point import METRICS

if TYPE_CHECKING:
    from sionna_scldpc.results.experiment import Experiment

FEW_CURVES = 4  # With more, the intervals are drawn faintly.
_AXES = {"ebno_db": "$E_b/N_0$ (dB)", "esno_db": "$E_s/N_0$ (dB)"}
_ARROW = Path([(-2, 0), (2, 0), (0, 0), (0, -5), (-1.3, -3.2), (0, -5), (1.3, -3.2)], [1, 2, 1, 2, 1, 2, 2])
_BOUND: dict[str, Any] = {"marker": _ARROW, "markersize": 16, "markerfacecolor": "none", "linestyle": "none"}
_CLEAN: dict[str, Any] = {"marker": "v", "markersize": 5, "markerfacecolor": "white", "linestyle": "none"}
_EDGE = 0.025  # The height of the marks for points without errors, as a share of the axes.


def plot_curves(
    results: Results,
    metric: str | Iterable[str] | None = None,
    *,
    confidence: float = 0.95,
    title: str | None = None,
    limits: bool = False,
    target: float | None = None,
    bounds: bool = False,
    math: bool = False,
    ax: Target = None,
    path: PathLike | None = None,
) -> Figure:
    """One panel a metric, one curve a label. A point without errors is an open triangle on the lower edge.

    Args:
        results: From `simulate` or `load_results`.
        metric: One or more of "fer", "bler", "ber", "info_fer", "info_ber" and "propagation". By default "fer", or
            "bler" for detached windows.
        confidence: Of the intervals.
        title: A title above the panels.
        limits: Draw the capacity, and beside frame error rates the normal approximation.
        target: An error rate of the first metric. The legend gives each curve's gaps there, and its net coding gain.
        bounds: Draw a point without errors at its upper bound. For a bit or block error rate that bound is far above
            the likely value, since it allows for long bursts.
        math: Whether `$…$` in labels and the title is mathematics.
        ax: Axes to draw on, one for each metric.
        path: Where to save the figure, as PNG, PDF, SVG or pgfplots source (.tex).
    """
    instance_of("results", results, Results)
    limits, bounds = flag("limits", limits), flag("bounds", bounds)
    tasks = [point.task for point in results]
    name, metrics = axis_name(tasks), _metrics(metric, tasks)
    rates = {f"{task.rate:.4g}" for task in tasks}
    if len(rates) == 1 and tasks[0].unit == "ebno_db" and tasks[0].rate:
        name += f" at rate {rates.pop()}"
    labels = [literal(label, math) for label in results.labels]
    if target is not None:
        target = real("target", target, 0, 1, strict=True)
        notes = describe_gaps(results, target, metrics[0])
        labels = [f"{label}\n{note}" for label, note in zip(labels, notes, strict=True)]
    handles = [Line2D([], [], label=label, **series(index)) for index, label in enumerate(labels)]
    with paper_style():
        figure, shown = panels(ax, len(metrics), 1.2 + 3.6 * len(metrics))
        clean = [_draw(axes, results, one, confidence, bounds) for axes, one in zip(shown, metrics, strict=True)]
        if any(clean):
            style = _BOUND | {"markersize": 12} if bounds else _CLEAN
            handles.append(Line2D([], [], color="0.3", label="No errors" + ": upper bound" * bounds, **style))
        if limits:
            handles += draw_limits(dict(zip(metrics, shown, strict=True)), results)
        if target is not None:
            caption = f"Gaps at {METRICS[metrics[0]]} {target:g}"
            handles.append(shown[0].axhline(target, color="0.5", linewidth=0.6, label=caption))
        for axes in shown:
            axes.set_xlabel(name)
        add_legend(figure, shown, handles, grow=ax is None)
        if title:
            (figure.suptitle if ax is None and len(shown) > 1 else shown[0].set_title)(literal(title, math))
        return finish(figure, path)


def axis_name(tasks: list[Experiment]) -> str:
    """The name of the channel parameter that all of `tasks` share."""
    if not tasks:
        raise ValueError("the results hold no points: simulate some frames first")
    if len(units := {task.unit for task in tasks}) > 1:
        raise ValueError(f"the curves mix {' and '.join(sorted(units))}: select labels that share one unit")
    if tasks[0].unit != "probability":
        return _AXES[tasks[0].unit]
    names = {literal(task.axis_label) for task in tasks}
    return names.pop() if len(names) == 1 else "Probability"


def draw_intervals(axes: Axes, x: Any, y: Any, low: Any, high: Any, *, crowded: bool, **style: Any) -> None:
    """A curve with a bar for each interval. Among many curves the bars are faint, and lie behind all lines."""
    spans = np.maximum([y - low, high - y], 0)
    _, _, [bars] = axes.errorbar(x, y, spans, capsize=0 if crowded else 2, elinewidth=0.7, markeredgewidth=0.7, **style)
    if crowded:
        bars.set(alpha=0.5, zorder=1.8)


def _metrics(metric: Any, tasks: list[Experiment]) -> list[str]:
    if metric is None:
        metric = "bler" if all(task.scope == "window" for task in tasks) else "fer"
    names = metric if isinstance(metric, Iterable) and not isinstance(metric, str) else [metric]
    if not (metrics := [one_of("metric", name, METRICS) for name in names]):
        raise ValueError(f"metric={metric!r} is empty: name at least one, such as 'fer'")
    return metrics


def _draw(axes: Axes, results: Results, metric: str, confidence: float, bounds: bool) -> bool:
    """Draw one panel, and return whether it has a point without errors."""
    crowded, measured = len(results.labels) > FEW_CURVES, False
    clean_curves: dict[float, list[int]] = defaultdict(list)  # At each level, the curves without errors.
    for index, label in enumerate(results.labels):
        table = [(point.value, *point.estimate(metric, confidence=confidence)) for point in results[label]]
        x, rate, low, high = np.array(table).T
        clean = (rate == 0) & (metric != "propagation")
        seen = ~clean & ~np.isnan(rate)
        style = series(index) | ({"markersize": 3.5, "linewidth": 1.0} if crowded else {})
        draw_intervals(axes, x[seen], rate[seen], low[seen], high[seen], crowded=crowded, **style)
        if bounds:
            axes.plot(x[clean], high[clean], color=style["color"], **_BOUND)
        for level in x[clean].tolist():
            clean_curves[level].append(index)
        measured |= seen.any() or (bounds and clean.any())
    if not measured and not clean_curves:
        raise ValueError(f"metric={metric!r} is not defined at any of these points: use 'fer', 'bler' or 'ber'")
    if metric == "propagation":
        axes.set_ylim(0, 1)
    else:
        if not measured and axes.get_yscale() != "log":
            axes.set_ylim(0.1 / max(point.frames for point in results), 1)
        axes.set_yscale("log")
        if clean_curves and not bounds:
            _mark_clean(axes, clean_curves)
        if axes.get_autoscaley_on():
            axes.autoscale_view()
            axes.set_ylim(top=min(axes.get_ylim()[1], 1.3), auto=None)
        axes.grid(which="minor", color="0.94")
    axes.set_ylabel(METRICS[metric])
    axes.grid(True)
    return bool(clean_curves)


def _mark_clean(axes: Axes, clean_curves: dict[float, list[int]]) -> None:
    """Mark points without errors on the lower edge, side by side and below all that was measured."""
    for level, curves in clean_curves.items():
        for place, index in enumerate(curves):
            shift = min(5, 30 / len(curves)) * (place - (len(curves) - 1) / 2)
            edge = offset_copy(axes.get_xaxis_transform(), axes.figure, shift, units="points")  # type: ignore[arg-type]
            axes.add_artist(Line2D([level], [_EDGE], transform=edge, color=series(index)["color"], **_CLEAN))
    axes.update_datalim([(level, 1) for level in clean_curves], updatey=False)
    axes.set_ymargin(3 * _EDGE)
    axes.autoscale_view()
