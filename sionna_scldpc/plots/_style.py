"""What every plot shares: a figure fit for a paper, literal labels and atomic saving.

with paper_style():
    figure, [axes] = panels(ax, 1)
    axes.plot(x, y, label=literal(name), **series(0))
    return finish(figure, path)
"""

import io
import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator

from sionna_scldpc._arguments import flag, instance_of
from sionna_scldpc._files import PathLike, atomic_path, write_text
from sionna_scldpc.plots._pgfplots import pgfplots_source

Target = Axes | Sequence[Axes] | None  # The `ax` of a plot; an array from `subplots` serves too.

# The first seven are distinct under the common kinds of colour blindness. Markers keep series apart in black and white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#882255", "#999933", "#7F7F7F")
_MARKERS = "os^DP<>Xph*"  # No triangle points down: that one marks a point without errors.
_LINES = ("-", "--", "-.", ":")
_SUFFIXES = (".png", ".pdf", ".svg", ".tex")
_LEGEND_INSIDE = 4  # A legend with more entries goes beside the axes.
_FORMULAS = MathTextParser("path")
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.linewidth": 0.7,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "grid.color": "0.85",
    "grid.linewidth": 0.5,
    "legend.fontsize": 8,
    "legend.edgecolor": "0.8",
    "legend.framealpha": 0.9,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "text.usetex": False,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "svg.hashsalt": "scldpc",
}


class _Figure(Figure):
    """Shows itself in a notebook without pyplot, which would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=130)
        return image.getvalue()


def paper_style() -> AbstractContextManager[None]:
    """A context in which to build a figure. The user's own Matplotlib settings return afterwards."""
    return matplotlib.rc_context(_STYLE)


def new_figure(width: float = 4.8, height: float = 3.6) -> Figure:
    """An empty figure of this size in inches, which needs no display."""
    return _Figure(figsize=(width, height), layout="constrained")


def panels(
    ax: Target, count: int, width: float = 4.8, height: float = 3.6, *, least: int | None = None, **layout: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and the axes to draw on: those of `ax`, or else `count` new ones, by default in a row.

    `ax` may hold as few as `least`, for a plot that can leave out its last panels.
    """
    if ax is None:
        figure = new_figure(width, height)
        layout.setdefault("ncols", count)
        return figure, list(figure.subplots(squeeze=False, **layout).flat)
    given = list(np.array(ax, object).flat)
    if not all(isinstance(axes, Axes) for axes in given):
        raise TypeError(f"ax={ax!r} is not a Matplotlib Axes: pass one from subplots(), or a list of them")
    least = count if least is None else least
    if not least <= len(given) <= count:
        needed = count if least == count else f"{least} to {count}"
        raise ValueError(f"ax holds {len(given)} axes: pass {needed}, one for each panel")
    return given[0].figure.figure, given  # A subfigure's own figure is the whole.


def add_legend(figure: Figure, axes: Sequence[Axes], handles: Sequence[Artist], *, grow: bool) -> None:
    """A short legend inside the first panel, or a long one beside the last. `grow` widens the figure to make room."""
    if sum(str(handle.get_label()).count("\n") + 1 for handle in handles) <= _LEGEND_INSIDE:
        axes[0].legend(handles=handles)
        return
    beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0, "frameon": False}
    legend = axes[-1].legend(handles=handles, ncols=-(-len(handles) // 20), **beside)
    if grow:
        width, height = np.divide(legend.get_window_extent().size, figure.dpi)
        figure.set_size_inches(figure.get_figwidth() + width, max(figure.get_figheight(), height + 0.8))


def whole_ticks(*axes: Axis) -> None:
    """Mark only whole numbers on these, which count positions, bits or iterations."""
    for axis in axes:
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def series(index: int) -> dict[str, Any]:
    """The colour, marker and line style of the `index`-th curve."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _LINES[index // 7 % len(_LINES)],
    }


def literal(text: str, math: bool = False) -> str:
    """`text` as Matplotlib must get it: `_` hides no legend entry, and `$` starts a formula only with `math`."""
    instance_of("the label or title", text, str)
    escaped = text if flag("math", math) else text.replace("$", r"\$")
    if math and "$" in text:
        try:
            _FORMULAS.parse(text.replace("\n", " "))
        except ValueError:
            raise ValueError(f"{text!r} is not valid mathematics: correct what lies between the $ signs") from None
    return "\u200b" + escaped if escaped.startswith("_") else escaped


def picture_format(path: PathLike) -> str:
    """The suffix of `path`, if `finish` can write that format."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path={path!r} is not a file name: pass one such as 'curves.pdf'")
    suffix = Path(path).suffix.lower()
    if suffix not in _SUFFIXES:
        raise ValueError(f"path={str(path)!r} has no known picture format: end it in {', '.join(_SUFFIXES)}")
    return suffix


def finish(figure: Figure, path: PathLike | None = None) -> Figure:
    """Save `figure` atomically if there is a `path`, in the format of its suffix, and return it."""
    if path is None:
        return figure
    if (suffix := picture_format(path)) == ".tex":
        write_text(path, pgfplots_source(figure))
    else:
        undated = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}.get(suffix)  # Equal plots, equal files.
        with paper_style(), atomic_path(path) as temporary:
            figure.savefig(temporary, dpi=200, metadata=undated)
    return figure
