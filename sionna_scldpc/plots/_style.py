"""What every plot shares: a figure fit for a paper, literal labels and atomic saving.

with paper_style():
    figure = new_figure()
    figure.subplots().plot(x, y, label=literal(name), **series(0))
    return finish(figure, path)
"""

import io
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from sionna_scldpc._files import PathLike, atomic_path

# Distinct under the common kinds of colour blindness; the markers keep series apart in black and white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>P"
_LINES = ("-", "--", "-.", ":")
_SUFFIXES = (".png", ".pdf", ".svg")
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


def series(index: int) -> dict[str, Any]:
    """The colour, marker and line style of the `index`-th curve."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _LINES[index // len(COLOURS) % len(_LINES)],
    }


def literal(text: str) -> str:
    """`text` as Matplotlib must get it to show it unchanged: `$` starts no formula and `_` hides no legend entry."""
    escaped = text.replace("$", r"\$")
    return "\u200b" + escaped if escaped.startswith("_") else escaped


def picture_format(path: PathLike) -> str:
    """The suffix of `path`, if `finish` can write that format."""
    suffix = Path(path).suffix.lower()
    if suffix not in _SUFFIXES:
        raise ValueError(f"path={str(path)!r} has no known picture format: end it in {', '.join(_SUFFIXES)}")
    return suffix


def finish(figure: Figure, path: PathLike | None = None) -> Figure:
    """Save `figure` atomically if there is a `path`, in the format of its suffix, and return it."""
    if path is not None:
        suffix = picture_format(path)
        undated = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}.get(suffix)  # Equal plots, equal files.
        with paper_style(), atomic_path(path) as temporary:
            figure.savefig(temporary, dpi=200, metadata=undated)
    return figure
