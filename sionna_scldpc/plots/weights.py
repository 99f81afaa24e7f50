"""Tables by iteration and check: weights, damping, schedules."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sionna_scldpc._files import PathLike
from sionna_scldpc.algorithms.adaptive import Adaptive, plain_window
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.algorithms.pruning import reach
from sionna_scldpc.algorithms.tables import Tables
from sionna_scldpc.algorithms.unrolling import sliding_view
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.code import Code
from sionna_scldpc.plots._style import Target, finish, literal, panels, paper_style, whole_ticks

_MOST_PRINTED_VALUES = 150


def plot_tables(
    tables: dict[str, NDArray[Any]], *, centre: float | None = None, ax: Target = None, path: PathLike | None = None
) -> Figure:
    """One panel for each `[iteration, check]` table. NaN is left blank; `centre` is the weight drawn white.

    A table and its breakwater form share a colour scale. `ax` holds one axes for each table.
    """
    kinds = {title: title.lower().removeprefix("breakwater ") for title in tables}
    with paper_style():
        figure, all_axes = panels(ax, len(tables), 3.9 * len(tables), 3.3)
        for axes, (title, table) in zip(all_axes, tables.items(), strict=True):
            values, (rows, columns) = np.ma.masked_invalid(table.astype(float)), table.shape
            alike = np.concatenate(
                [each[np.isfinite(each)] for name, each in tables.items() if kinds[name] == kinds[title]]
            )
            colours: dict[str, Any] = {"cmap": "Blues", "vmin": 0, "vmax": float(alike.max(initial=0)) or 1}
            if centre is not None and kinds[title] == "weights":
                colours = {"cmap": "RdBu", "norm": CenteredNorm(centre, np.abs(alike - centre).max(initial=0.05))}
            image = axes.imshow(values, aspect="auto", extent=(0.5, columns + 0.5, rows + 0.5, 0.5), **colours)
            axes.set(title=literal(title), xlabel="Protograph check", ylabel="Iteration", facecolor="0.85")
            axes.patch.set(hatch="////", edgecolor="white")  # Not to be taken for a pale value.
            whole_ticks(axes.xaxis, axes.yaxis)
            if table.dtype == bool:
                continue
            figure.colorbar(image, ax=axes)
            for row, column in np.argwhere(np.isfinite(table)) if table.size <= _MOST_PRINTED_VALUES else ():
                shade, value = sum(image.to_rgba(table[row, column])[:3]), table[row, column]
                text = f"{value:.2f}" if abs(value) < 10 else f"{value:.0f}" if abs(value) < 1e4 else ">1e4"
                axes.text(
                    column + 1, row + 1, text, ha="center", va="center", size=5.5, color="k" if shade > 1.5 else "w"
                )
        return finish(figure, path)


def plot_weights(
    algorithm: Algorithm, code: Code | None = None, *, ax: Target = None, path: PathLike | None = None
) -> Figure:
    """A decoder's tables. Skipped updates are blank, and with `code` so are those that it prunes.

    Tables by edge are averaged over each check. `ax` holds one axes for each table.
    """
    if isinstance(algorithm, BeliefPropagation):  # Its tables are those of a window with one position.
        algorithm = Window(
            size=1, num_iter=algorithm.num_iter, rule=algorithm.rule, tables=algorithm.tables or Tables()
        )
        code = None
    if not isinstance(algorithm, Window | Adaptive) or not plain_window(algorithm).num_iter:
        raise ValueError(f"{algorithm!r} has no weight table: plot a Window, an Adaptive or a BeliefPropagation")
    windows = {"": plain_window(algorithm)}
    windows |= {"breakwater ": algorithm.after_error} if isinstance(algorithm, Adaptive) else {}
    tables = {}
    for prefix, window in windows.items():
        active = window.table("active") if code is None else reach(sliding_view(code), window).updates
        present = [name for name in window.tables.present() if name != "active"]
        for name in dict.fromkeys(["weights"] * ("weights" in window.trainable_tables or not present) + present):
            table = window.table(name)
            table = np.where(active, table.mean(axis=tuple(range(2, table.ndim))), np.nan)
            shape = (window.num_iter, max(table.shape[1], window.size))
            tables[(prefix + name).replace("_", " ").capitalize()] = np.broadcast_to(table, shape)
    return plot_tables(tables, centre=windows[""].rule.scale, ax=ax, path=path)
