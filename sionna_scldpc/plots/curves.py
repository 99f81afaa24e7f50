"""Error-rate curves with their confidence intervals."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path

from sionna_scldpc._arguments import one_of
from sionna_scldpc._files import PathLike
from sionna_scldpc.plots._style import finish, literal, new_figure, paper_style, series
from sionna_scldpc.simulation.point import METRICS
from sionna_scldpc.simulation.results import Results
from sionna_scldpc.simulation.rows import Task

_AXES = {"ebno_db": "$E_b/N_0$ (dB)", "esno_db": "$E_s/N_0$ (dB)"}
_PROBABILITIES = {"bec": "Erasure probability", "bsc": "Crossover probability"}
_ARROW = Path([(-2, 0), (2, 0), (0, 0), (0, -5), (-1.3, -3.2), (0, -5), (1.3, -3.2)], [1, 2, 1, 2, 1, 2, 2])
_BOUND: dict[str, Any] = {"marker": _ARROW, "markersize": 16, "markerfacecolor": "none", "linestyle": "none"}


def plot_curves(
    results: Results,
    metric: str | Iterable[str] | None = None,
    *,
    confidence: float = 0.95,
    title: str | None = None,
    path: PathLike | None = None,
) -> Figure:
    """One panel a metric, one curve a label. An arrow hangs from the upper bound of a point without errors.

    Args:
        results: From `simulate` or `load_results`.
        metric: One or more of "fer", "bler", "ber", "info_fer", "info_ber" and "propagation". By default "fer", or
            "bler" for detached windows.
        confidence: Of the intervals.
        title: A title above the panels.
        path: Where to save the figure, as PNG, PDF or SVG.
    """
    tasks = [point.task for point in results]
    name = axis_name(tasks)
    if metric is None:
        metric = "bler" if all(task.scope == "window" for task in tasks) else "fer"
    metrics = [one_of("metric", one, METRICS) for one in ([metric] if isinstance(metric, str) else metric)]
    if not metrics:
        raise ValueError(f"metric={metric!r} is empty: name at least one, such as 'fer'")
    rates = {f"{task.rate:.4g}" for task in tasks}
    if len(rates) == 1 and tasks[0].unit == "ebno_db":
        name += f" at rate {rates.pop()}"
    with paper_style():
        figure = new_figure(1.2 + 3.6 * len(metrics))
        panels = figure.subplots(1, len(metrics), squeeze=False)[0]
        bounds = [_draw(axes, results, one, confidence) for axes, one in zip(panels, metrics, strict=True)]
        for axes in panels:
            axes.set_xlabel(name)
        handles = [Line2D([], [], label=literal(label), **series(i)) for i, label in enumerate(results.labels)]
        if any(bounds):
            arrow: dict[str, Any] = _BOUND | {"markersize": 12}
            handles.append(Line2D([], [], color="0.3", label="No errors: upper bound", **arrow))
        panels[0].legend(handles=handles)
        if title:
            figure.suptitle(literal(title))
        return finish(figure, path)


def axis_name(tasks: list[Task]) -> str:
    """The name of the channel parameter that all of `tasks` share."""
    if not tasks:
        raise ValueError("the results hold no points: simulate some frames first")
    if len(units := {task.unit for task in tasks}) > 1:
        raise ValueError(f"the curves mix {' and '.join(sorted(units))}: select labels that share one unit")
    names = {_AXES.get(task.unit) or _PROBABILITIES[task.channel] for task in tasks}
    return names.pop() if len(names) == 1 else "Erasure or crossover probability"


def _draw(axes: Axes, results: Results, metric: str, confidence: float) -> bool:
    """Draw one panel, and return whether it shows an upper bound."""
    defined = bounded = False
    for index, label in enumerate(results.labels):
        table = [(point.value, *point.estimate(metric, confidence=confidence)) for point in results[label]]
        x, rate, low, high = np.array(table).T
        style, clean = series(index), (rate == 0) & (metric != "propagation")
        seen = ~clean & ~np.isnan(rate)
        bars = [rate[seen] - low[seen], high[seen] - rate[seen]]
        axes.errorbar(x[seen], rate[seen], bars, capsize=2, elinewidth=0.7, markeredgewidth=0.7, **style)
        axes.plot(x[clean], high[clean], color=style["color"], **_BOUND)
        defined, bounded = defined or (seen | clean).any(), bounded or clean.any()
    if not defined:
        raise ValueError(f"metric={metric!r} is not defined at any of these points: use 'fer', 'bler' or 'ber'")
    if metric == "propagation":
        axes.set_ylim(0, 1)
    else:
        axes.set_yscale("log")
        axes.set_ylim(top=min(axes.get_ylim()[1], 1.3))
        axes.grid(which="minor", color="0.94")
    axes.set_ylabel(METRICS[metric])
    axes.grid()
    return bounded
