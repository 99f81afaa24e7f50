"""Where along a chain errors fall, and how they propagate."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sionna_scldpc._arguments import instance_of, integer, real
from sionna_scldpc._files import PathLike
from sionna_scldpc.plots._style import Target, add_legend, finish, literal, panels, paper_style, series, whole_ticks
from sionna_scldpc.plots.curves import FEW_CURVES, axis_name, draw_intervals
from sionna_scldpc.results.curves import Results
from sionna_scldpc.results.point import Point

_MAX_DEPTH = 10_000


def plot_events(
    results: Results,
    value: float | None = None,
    *,
    depth: int = 5,
    title: str | None = None,
    math: bool = False,
    ax: Target = None,
    path: PathLike | None = None,
) -> Figure:
    """Block errors by position, the lengths of bursts, and the propagation probabilities q_i, at one point.

    Args:
        results: From `simulate` or `load_results`. Curves of block codes and detached windows are left out.
        value: The point. It may be left out if there is only one.
        depth: The last state of the Markov model (J).
        title: A title above the panels; by default the point.
        math: Whether `$…$` in labels and the title is mathematics.
        ax: Axes to draw on, for the first one, two or three panels.
        path: Where to save the figure, as PNG, PDF, SVG or pgfplots source (.tex).
    """
    instance_of("results", results, Results)
    points, depth = _points_at(results, value), integer("depth", depth, 1, _MAX_DEPTH)
    name, decibels, _ = axis_name([point.experiment for point in points]).partition(" (dB)")
    heading = literal(title, math) if title else f"{name} = {points[0].value:g}{decibels and ' dB'}"
    with paper_style():
        figure, shown = panels(ax, 3, 9.6, 3.2, least=1, width_ratios=[3, 2, 2])
        handles = _draw_positions(shown[0], points, math)
        if len(shown) > 1:
            _draw_lengths(shown[1], points)
        if len(shown) > 2:
            _draw_states(shown[2], points, depth)
        whole_ticks(*(axes.xaxis for axes in shown[:2]))
        for axes in shown:
            axes.grid(True)
        add_legend(figure, shown, handles, grow=ax is None)
        (figure.suptitle if ax is None else shown[0].set_title)(heading)
        return finish(figure, path)


def _points_at(results: Results, value: float | None) -> list[Point]:
    chains = [point for point in results if point.experiment.frame_blocks > 1]
    if not chains:
        raise ValueError("the results hold no whole chain: simulate a coupled code with detached=False")
    values = sorted({point.value for point in chains})
    if value is None and len(values) == 1:
        return chains
    if value is not None and (found := [point for point in chains if point.is_at(real("value", value))]):
        return found
    raise ValueError(f"value={value} is not a point of these results: use one of {values}")


def _steps(index: int) -> dict[str, Any]:
    return series(index) | {"marker": None, "drawstyle": "steps-mid"}


def _draw_positions(axes: Axes, points: list[Point], math: bool) -> list[Line2D]:
    lines = []
    for index, point in enumerate(points):
        lines += axes.plot(point.position_errors / point.frames, label=literal(point.label, math), **_steps(index))
    axes.set(xlabel="Position", ylabel="Block error rate", ylim=(0, 1.25 * axes.get_ylim()[1]))
    return lines


def _draw_lengths(axes: Axes, points: list[Point]) -> None:
    for index, point in enumerate(points):
        reaching = np.trim_zeros(np.cumsum(point.burst_lengths[:0:-1])[::-1])
        style: dict[str, Any] = _steps(index) | {"marker": ".", "markersize": 3}
        axes.plot(np.arange(1, len(reaching) + 1), reaching / reaching[:1], **style)
    axes.set(xlabel="Burst length (blocks)", ylabel="Share of bursts at least this long", ylim=(0, 1.03))


def _draw_states(axes: Axes, points: list[Point], depth: int) -> None:
    for index, point in enumerate(points):
        x = np.arange(1, depth + 1) + (index - (len(points) - 1) / 2) * 0.3 / len(points)
        draw_intervals(axes, x, *np.array(point.q(depth)[1:]).T, crowded=len(points) > FEW_CURVES, **series(index))
    axes.set(xlabel="Wrong blocks in a row, $i$", ylabel="$q_i$", ylim=(0, 1.03), xlim=(0.5, depth + 0.5))
    ticks = [*range(1, depth, -(-depth // 8)), depth]
    axes.set_xticks(ticks, [*map(str, ticks[:-1]), f"≥ {depth}"])
