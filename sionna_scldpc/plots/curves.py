"""Error-rate curves with their confidence intervals, and the limits beside them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import offset_copy

from sionna_scldpc._arguments import flag, instance_of, one_of, real, warn
from sionna_scldpc._files import PathLike
from sionna_scldpc.analysis.limits import UNITS
from sionna_scldpc.plots._style import Target, add_legend, finish, literal, panels, paper_style, series
from sionna_scldpc.results.base import METRICS
from sionna_scldpc.results.curves import CurveLimits, Results
from sionna_scldpc.results.experiment import Experiment

FEW_CURVES = 4  # With more, the intervals are drawn faintly.
_AXES = {"ebno_db": "$E_b/N_0$ (dB)", "esno_db": "$E_s/N_0$ (dB)"}
_ARROW = Path([(-2, 0), (2, 0), (0, 0), (0, -5), (-1.3, -3.2), (0, -5), (1.3, -3.2)], [1, 2, 1, 2, 1, 2, 2])
_BOUND: dict[str, Any] = {"marker": _ARROW, "markersize": 16, "markerfacecolor": "none", "linestyle": "none"}
_CLEAN: dict[str, Any] = {"marker": "v", "markersize": 5, "markerfacecolor": "white", "linestyle": "none"}
_GREY = "0.25"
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
        metric: One or more of "fer", "bler", "ber", "info_fer", "info_ber" and "propagation". By default
            `results.metric`, or "bler" for detached windows.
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
    experiments = [point.experiment for point in results]
    name, metrics = axis_name(experiments), _metrics(metric, results)
    rates = {f"{experiment.rate:.4g}" for experiment in experiments}
    if len(rates) == 1 and experiments[0].unit == "ebno_db" and experiments[0].rate:
        name += f" at rate {rates.pop()}"
    labels = [literal(label, math) for label in results.labels]
    if target is not None:
        target = real("target", target, 0, 1, strict=True)
        notes = _describe_gaps(results, target, metrics[0])
        labels = [f"{label}\n{note}" for label, note in zip(labels, notes, strict=True)]
    handles = [Line2D([], [], label=label, **series(index)) for index, label in enumerate(labels)]
    with paper_style():
        figure, shown = panels(ax, len(metrics), 1.2 + 3.6 * len(metrics))
        clean = [_draw(axes, results, one, confidence, bounds) for axes, one in zip(shown, metrics, strict=True)]
        if any(clean):
            style = _BOUND | {"markersize": 12} if bounds else _CLEAN
            handles.append(Line2D([], [], color="0.3", label="No errors" + ": upper bound" * bounds, **style))
        if limits:
            handles += _draw_limits(dict(zip(metrics, shown, strict=True)), results)
        if target is not None:
            caption = f"Gaps at {METRICS[metrics[0]]} {target:g}"
            handles.append(shown[0].axhline(target, color="0.5", linewidth=0.6, label=caption))
        for axes in shown:
            axes.set_xlabel(name)
        add_legend(figure, shown, handles, grow=ax is None)
        if title:
            (figure.suptitle if ax is None and len(shown) > 1 else shown[0].set_title)(literal(title, math))
        return finish(figure, path)


def axis_name(experiments: list[Experiment]) -> str:
    """The name of the channel parameter that all of `experiments` share."""
    if not experiments:
        raise ValueError("the results hold no points: simulate some frames first")
    if len(units := {experiment.unit for experiment in experiments}) > 1:
        raise ValueError(f"the curves mix {' and '.join(sorted(units))}: select labels that share one unit")
    if experiments[0].unit != "probability":
        return _AXES[experiments[0].unit]
    names = {literal(experiment.axis_label) for experiment in experiments}
    return names.pop() if len(names) == 1 else "Probability"


def draw_intervals(axes: Axes, x: Any, y: Any, low: Any, high: Any, *, crowded: bool, **style: Any) -> None:
    """A curve with a bar for each interval. Among many curves the bars are faint, and lie behind all lines."""
    spans = np.maximum([y - low, high - y], 0)
    _, _, [bars] = axes.errorbar(x, y, spans, capsize=0 if crowded else 2, elinewidth=0.7, markeredgewidth=0.7, **style)
    if crowded:
        bars.set(alpha=0.5, zorder=1.8)


def _metrics(metric: Any, results: Results) -> list[str]:
    if metric is None:
        metric = "bler" if all(point.experiment.scope == "window" for point in results) else results.metric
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


def _draw_limits(shown: dict[str, Axes], results: Results) -> list[Line2D]:
    """Draw on the panel of each metric, and return the legend's entries. Limits that differ take a curve's colour."""
    found = {label: CurveLimits.of(results[label][0].experiment) for label in results.labels}
    colours: dict[CurveLimits, str] = {}
    for index, limits in enumerate(found.values()):
        if limits is not None:
            colours.setdefault(limits, series(index)["color"])
    channels = ", ".join(map(repr, UNITS))
    if not colours:
        raise ValueError(f"limits=True knows none for these curves: it needs a rate below 1 on one of {channels}")
    if unknown := [label for label, limits in found.items() if limits is None]:
        warn(f"no limits are drawn for {unknown}: they are known for {channels}")
    frame_panels = [axes for metric, axes in shown.items() if metric.endswith("fer")]
    if frame_panels and (lengthless := [label for label, limits in found.items() if limits and not limits.sent_bits]):
        warn(f"no normal approximation is drawn for {lengthless}: their length is not recorded")
    handles = [Line2D([], [], color=_GREY, linestyle=":", label="Capacity")]
    if frame_panels and any(limits.sent_bits for limits in colours):
        handles.append(Line2D([], [], color=_GREY, linestyle="--", linewidth=0.9, label="Normal approximation"))
    for limits, colour in colours.items():
        colour = colour if len(colours) > 1 or unknown else _GREY
        for axes in shown.values():
            axes.axvline(limits.capacity(), color=colour, linestyle=":")
        for axes in frame_panels if limits.sent_bits else ():
            bottom, top = axes.get_ylim()
            levels = np.linspace(limits.normal_approximation(0.9), limits.normal_approximation(min(bottom, 0.1)), 40)
            axes.plot(levels, [limits.least_fer(x) for x in levels], color=colour, linestyle="--", linewidth=0.9)
            axes.set_ylim(bottom, top, auto=None)
    return handles


def _describe_gaps(results: Results, target: float, metric: str) -> list[str]:
    """For each curve, a line that gives its gaps at the error rate `target`."""
    notes = []
    for label in results.labels:
        try:
            results.crossing(label, target, metric=metric)
        except ValueError:
            notes.append(f"does not cross {target:g}")
            continue
        found = results.gaps(label, target, metric=metric)
        amount = "{:.4f}" if results[label][0].unit == "probability" else "{:.2f} dB"
        parts = [f"{amount.format(found.capacity)} from capacity"]
        if found.normal_approximation is not None:
            parts.append(f"{amount.format(found.normal_approximation)} from the normal approximation")
        if found.net_coding_gain is not None:
            parts.append(f"net coding gain {found.net_coding_gain:.2f} dB")
        notes.append("\n".join(parts))
    return notes
