"""Where along a chain errors fall, and how they propagate."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sionna_scldpc._arguments import integer, real
from sionna_scldpc._files import PathLike
from sionna_scldpc.plots._style import finish, literal, new_figure, paper_style, series
from sionna_scldpc.plots.curves import axis_name
from sionna_scldpc.simulation.point import Point
from sionna_scldpc.simulation.results import Results


def plot_events(
    results: Results,
    value: float | None = None,
    *,
    depth: int = 5,
    title: str | None = None,
    path: PathLike | None = None,
) -> Figure:
    """Block errors by position, the lengths of bursts, and the propagation probabilities q_i, at one point.

    Args:
        results: From `simulate` or `load_results`. Curves of block codes and detached windows are left out.
        value: The point. It may be left out if there is only one.
        depth: The last state of the Markov model (J).
        title: A title above the panels; by default the point.
        path: Where to save the figure, as PNG, PDF or SVG.
    """
    points, depth = _points_at(results, value), integer("depth", depth)
    name, decibels, _ = axis_name([point.task for point in points]).partition(" (dB)")
    with paper_style():
        figure = new_figure(9.6, 3.2)
        positions, lengths, states = figure.subplots(1, 3, width_ratios=[3, 2, 2])
        for index, point in enumerate(points):
            style = series(index)
            line = {"color": style["color"], "linestyle": style["linestyle"], "drawstyle": "steps-mid"}
            positions.plot(point.position_errors / point.frames, label=literal(point.label), **line)
            reaching = np.trim_zeros(np.cumsum(point.burst_lengths[:0:-1])[::-1])
            lengths.plot(np.arange(1, len(reaching) + 1), reaching / reaching[:1], marker=".", markersize=3, **line)
            _draw_states(states, point, depth, (index - (len(points) - 1) / 2) * 0.3 / len(points), index)
        positions.set(xlabel="Position", ylabel="Block error rate", ylim=(0, 1.25 * positions.get_ylim()[1]))
        positions.legend()
        lengths.set(xlabel="Burst length (blocks)", ylabel="Share of bursts at least this long", ylim=(0, 1.03))
        states.set(xlabel="Wrong blocks in a row, $i$", ylabel="$q_i$", ylim=(0, 1.03), xlim=(0.5, depth + 0.5))
        ticks = [*range(1, depth, -(-depth // 8)), depth]
        states.set_xticks(ticks, [*map(str, ticks[:-1]), f"≥ {depth}"])
        for axes in (positions, lengths):
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        for axes in (positions, lengths, states):
            axes.grid()
        figure.suptitle(literal(title) if title else f"{name} = {points[0].value:g}{decibels and ' dB'}")
        return finish(figure, path)


def _points_at(results: Results, value: float | None) -> list[Point]:
    chains = [point for point in results if point.task.frame_blocks > 1]
    if not chains:
        raise ValueError("the results hold no whole chain: simulate a coupled code with detached=False")
    values = sorted({point.value for point in chains})
    if value is None and len(values) == 1:
        return chains
    if value is not None and (found := [point for point in chains if point.is_at(real("value", value))]):
        return found
    raise ValueError(f"value={value} is not a point of these results: use one of {values}")


def _draw_states(axes: Axes, point: Point, depth: int, shift: float, index: int) -> None:
    q, low, high = np.array(point.q(depth)[1:]).T
    x = np.arange(1, depth + 1) + shift
    axes.errorbar(x, q, [q - low, high - q], capsize=2, elinewidth=0.7, markeredgewidth=0.7, **series(index))
