"""The parity-check matrix, with a decoder's window."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from sionna_scldpc._arguments import instance_of, integer
from sionna_scldpc._files import PathLike
from sionna_scldpc.codes.code import Code
from sionna_scldpc.plots._style import COLOURS, Target, finish, panels, paper_style, picture_format, whole_ticks

_PIXELS = 800  # Along the longer side. A larger matrix is drawn in cells of several bits.


def plot_matrix(
    code: Code,
    *,
    window: int | None = None,
    position: int | None = None,
    ax: Target = None,
    path: PathLike | None = None,
) -> Figure:
    """Draw the ones of `code.pcm`, and shade its punctured and known columns.

    Args:
        code: The code.
        window: Mark a window of this many positions, and add a close view of it.
        position: The window's target position, from 0. By default the window is in the middle of the chain.
        ax: Axes to draw on: one for the whole matrix, and with a window perhaps another for its close view.
        path: A PNG, PDF or SVG file to write.

    >>> from sionna_scldpc import Ensemble
    >>> len(plot_matrix(Ensemble.regular(3, 6).lift(z=31, length=20), window=6).axes)
    2
    """
    instance_of("code", code, Code)
    if path is not None and picture_format(path) == ".tex":
        raise ValueError(f"path={str(path)!r} asks for pgfplots, which cannot hold a matrix: save it as PDF or PNG")
    chain = code.chain
    height, width = chain.checks * code.z, chain.variables * code.z  # Of one position.
    if window is not None:
        if chain.is_block:
            kind = "ring" if code.ring else "block code"
            raise ValueError(f"window={window} needs a coupled chain, and this is a {kind}: leave it out")
        window = integer("window", window, chain.memory + 1, 10**6)
        middle = max(chain.length - window, 0) // 2
        position = middle if position is None else integer("position", position, 0, chain.length - 1)
    elif position is not None:
        raise ValueError(f"position={position} places a window: pass window as well")
    with paper_style():
        panel = float(np.clip(5.6 * code.m / code.n, 1.0, 4.0)) + 0.9
        count = 1 if window is None else 2
        figure, views = panels(ax, count, 6.4, count * panel, least=1, nrows=count, ncols=1)
        _draw(views[0], code, range(code.m), range(code.n))
        views[0].set_title(f"{code.m:,} checks × {code.n:,} bits" + (f", z = {code.z}" if code.z > 1 else ""))
        if window is not None and position is not None:
            rows = range(position * height, min((position + window) * height, code.m))
            target, stop = position * width, min((position + window) * width, code.n)
            decided = max(position - chain.memory, 0) * width
            near_rows = range(
                max(rows.start - chain.memory * height, 0), min(rows.stop + chain.memory * height, code.m)
            )
            for axes in views[1:]:
                _draw(axes, code, near_rows, range(max(decided - width, 0), min(stop + width, code.n)))
                axes.set_title(f"Window of {window} positions at position {position}")
            for axes in views:
                _shade(axes, rows, range(decided, target), COLOURS[0], "decided")
                _shade(axes, rows, range(target, target + width), COLOURS[1], "target")
                _shade(axes, rows, range(target + width, stop), COLOURS[2], "look-ahead")
        handles, labels = views[0].get_legend_handles_labels()
        if distinct := dict(zip(labels, handles, strict=True)):
            if ax is None:
                figure.legend(distinct.values(), distinct.keys(), loc="outside lower center", ncols=5, frameon=False)
            else:
                views[0].legend(distinct.values(), distinct.keys(), loc="upper right")  # A chain leaves it empty.
        return finish(figure, path)


def _draw(axes: Axes, code: Code, rows: range, columns: range) -> None:
    entries = code.pcm[rows.start : rows.stop, columns.start : columns.stop].tocoo()
    cell = -(-max(len(rows), len(columns)) // _PIXELS)
    image = np.zeros((-(-len(rows) // cell), -(-len(columns) // cell)), np.float32)
    image[entries.row // cell, entries.col // cell] = 1
    left, top = columns.start - 0.5, rows.start - 0.5
    extent = (left, left + image.shape[1] * cell, top + image.shape[0] * cell, top)
    axes.imshow(image, cmap="Greys", vmin=0, vmax=1, extent=extent, interpolation="nearest")
    for name, chosen, colour in (("punctured", code.punctured, COLOURS[4]), ("known", code.known, COLOURS[3])):
        runs = [run for run in np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1) if len(run)]
        if runs:
            spans = [(run[0] - 0.5, len(run)) for run in runs]
            axes.broken_barh(spans, (top, len(rows)), color=colour, alpha=0.25, linewidth=0, label=name)
    axes.set(xlim=(left, left + len(columns)), ylim=(top + len(rows), top), xlabel="Bit", ylabel="Check")
    whole_ticks(axes.xaxis, axes.yaxis)


def _shade(axes: Axes, rows: range, columns: range, colour: str, label: str) -> None:
    if columns:
        corner = (columns.start - 0.5, rows.start - 0.5)
        axes.add_patch(Rectangle(corner, len(columns), len(rows), fc=(colour, 0.22), ec=colour, lw=0.8, label=label))
