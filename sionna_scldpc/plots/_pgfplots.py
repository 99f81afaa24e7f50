"""A figure as pgfplots source: one axis a panel, with the data in tables."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

_HEADER = "% sionna_scldpc.picture version 1\n% Needs \\usepackage{pgfplots} and \\pgfplotsset{compat=1.16} or later.\n"
_MOST_CELLS = 80  # Along each side of an image. TeX runs out of memory beyond some thousands in all.
_MARKS = {"o": "*", ".": "*", "s": "square*", "^": "triangle*", "D": "diamond*", "P": "+", "X": "x", "p": "pentagon*"}
_MARKS |= {"h": "oplus", "*": "star", "<": "triangle*", ">": "triangle*"}
_TURNS = {"<": 90, ">": 270}
_DASHES = {"-": "solid", "--": "dashed", "-.": "dashdotted", ":": "dotted", "None": "only marks"}
_ESCAPES = {character: "\\" + character for character in "#%&_{}$"}
_ESCAPES |= {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "\n": r"\\{}",
    "\u200b": "",
}
_ESCAPES |= {"−": "$-$", "×": r"$\times$", "≥": r"$\geq$", "ε": r"$\varepsilon$", "|": "$|$", "<": "$<$", ">": "$>$"}


def pgfplots_source(figure: Figure) -> str:
    """A `tikzpicture` for `\\input`, with the panels in a row."""
    shown = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    lines = [r"\begin{tikzpicture}"]
    for index, axes in enumerate(shown):
        options = [f"name=panel{index}", *_axis_options(axes)]
        if index:
            gap = 2 if any(image.colorbar for image in shown[index - 1].images) else 0.3
            corner = f"panel{index - 1}.outer east |- panel0.south"
            options.append(f"at={{({corner})}}, anchor=left of south west, xshift={gap}cm")
        elif figure.get_suptitle():
            options.append(f"title={{{_tex(figure.get_suptitle())}}}")
        body = (
            _images(axes, options)
            + _bands(axes)
            + _lines(axes)
            + _legend(axes, figure if index == 0 else None, options)
        )
        lines += [r"\begin{axis}[", *(f"  {option}," for option in options), "]", *body, r"\end{axis}"]
    return _HEADER + "\n".join([*lines, r"\end{tikzpicture}"]) + "\n"


def _axis_options(axes: Axes) -> list[str]:
    options = ["width=7.5cm, height=6.5cm, unbounded coords=jump, filter discard warning=false"]
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        start, end = axis.get_view_interval()
        options.append(f"{name}label={{{_tex(axis.get_label().get_text())}}}")
        options.append(f"{name}min={min(start, end):.6g}, {name}max={max(start, end):.6g}")
        if isinstance(formatter := axis.get_major_formatter(), FuncFormatter):  # Ticks that a plot chose itself.
            ticks = axis.get_majorticklocs()
            texts = ",".join(f"{{{_tex(text)}}}" for text in formatter.format_ticks(list(ticks)))
            options.append(f"{name}tick={{{','.join(f'{tick:.6g}' for tick in ticks)}}}, {name}ticklabels={{{texts}}}")
        options += [f"{name}mode=log"] * (axis.get_scale() == "log") + [f"{name} dir=reverse"] * bool(start > end)
    return (
        options + [f"title={{{_tex(axes.get_title())}}}"] * bool(axes.get_title()) + ["grid=major"] * (not axes.images)
    )


def _bands(axes: Axes) -> list[str]:
    body = []
    for band in (each for each in axes.collections if isinstance(each, PolyCollection)):
        [colour] = np.atleast_2d(band.get_facecolor())
        style = f"draw=none, fill={_colour(colour)}, fill opacity={colour[3]:.2f}, forget plot"
        for path in band.get_paths():
            body += [rf"\addplot[{style}] table {{", "x y", *_rows(np.asarray(path.vertices)), "};"]
    return body


def _lines(axes: Axes) -> list[str]:
    bars = {container[0]: container[2][0].get_segments() for container in axes.containers if len(container[2])}
    caps = {cap for container in axes.containers for cap in container[1]}
    body = []
    for line in (line for line in axes.lines if line not in caps and np.size(line.get_xydata())):
        points = np.array(line.get_xydata(), float)
        if line.get_transform() != axes.transData:  # It is placed on the frame.
            points = axes.transData.inverted().transform(line.get_transform().transform(points))
        style, columns, table = f"{_style(line)}, forget plot", "x y", "table"
        if line in bars:
            ends = np.array([bar[:, 1] if len(bar) else [np.nan] * 2 for bar in bars[line]])
            points, columns = np.hstack([points, np.where(np.isnan(ends), points[:, 1:], ends)]), "x y low high"
            style += ", error bars/.cd, y dir=both, y explicit, error bar style={solid, thin, opacity=0.5}"
            table += r"[y error minus expr=\thisrow{y}-\thisrow{low}, y error plus expr=\thisrow{high}-\thisrow{y}]"
            points = points[np.isfinite(points[:, 1])]
        body += [rf"\addplot[{style}] {table} {{", columns, *_rows(points), "};"] if len(points) else []
    return body


def _images(axes: Axes, options: list[str]) -> list[str]:
    body = []
    for image in axes.images:
        values: Any = np.ma.filled(np.ma.asarray(image.get_array(), float), np.nan)
        left, right, bottom, top = image.get_extent()
        first, last = (bottom, top) if image.origin == "lower" else (top, bottom)
        rows, columns = (np.unique(np.linspace(0, size - 1, _MOST_CELLS).round().astype(int)) for size in values.shape)
        if len(rows) < 2 or len(columns) < 2:
            raise ValueError(f"pgfplots cannot draw an image of shape {values.shape}: save the figure as PDF or PNG")
        x = left + (columns + 0.5) * (right - left) / values.shape[1]
        y = first + (rows + 0.5) * (last - first) / values.shape[0]
        cells = np.stack([*np.meshgrid(x, y), values[np.ix_(rows, columns)]], axis=-1).reshape(-1, 3)
        colours = "; ".join(f"rgb=({_rgb(image.cmap(share))})" for share in np.linspace(0, 1, 9))
        low, high = image.get_clim()
        options.append(f"colormap={{scale}}{{{colours}}}, point meta min={low:.6g}, point meta max={high:.6g}")
        options.append("axis on top" + ", colorbar" * (image.colorbar is not None))
        body += [
            f"% {len(rows)} of {values.shape[0]} rows and {len(columns)} of {values.shape[1]} columns",
            rf"\addplot[matrix plot*, mesh/cols={len(columns)}, point meta=explicit, forget plot] table[meta=value] {{",
            "x y value",
            *_rows(cells),
            "};",
        ]
        half = np.array([x[1] - x[0], y[1] - y[0]]) / 2
        for centre in cells[np.isnan(cells[:, 2]), :2]:  # pgfplots would colour a missing value as 0.
            corners = (f"(axis cs:{corner[0]:.6g},{corner[1]:.6g})" for corner in (centre - half, centre + half))
            body.append(rf"\fill[black!20] {' rectangle '.join(corners)};")
    return body


def _legend(axes: Axes, figure: Figure | None, options: list[str]) -> list[str]:
    legend = axes.get_legend() or next(iter(figure.legends if figure else ()), None)
    if legend is None:
        return []
    options.append(
        r"legend pos=outer north east, legend cell align=left, legend style={font=\small, cells={align=left}}"
    )
    title = legend.get_title().get_text()
    body = [r"\addlegendimage{empty legend}", rf"\addlegendentry{{{_tex(title)}}}"] if title else []
    for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
        style = _style(handle) if isinstance(handle, Line2D) else "empty legend"
        body += [rf"\addlegendimage{{{style}}}", rf"\addlegendentry{{{_tex(text.get_text())}}}"]
    return body


def _style(line: Line2D) -> str:
    marker = line.get_marker()
    if isinstance(marker, str) and marker in _MARKS:
        mark = f"mark={_MARKS[marker]}, mark options={{solid, rotate={_TURNS.get(marker, 0)}}}"
    elif marker in (None, "None", "none", ""):
        mark = "mark=none"
    else:  # The marks of points without errors.
        mark = "mark=triangle, mark options={solid, rotate=180}"
    parts = [f"color={_colour(line.get_color())}", _DASHES[str(line.get_linestyle())], mark]
    return ", ".join(parts + ["const plot mark mid"] * (line.get_drawstyle() == "steps-mid"))


def _colour(colour: Any) -> str:
    red, green, blue = _rgb(colour).split(",")
    return f"{{rgb,1:red,{red};green,{green};blue,{blue}}}"


def _rgb(colour: Any) -> str:
    return ",".join(f"{part:.3f}" for part in to_rgb(colour))


def _rows(table: Iterable[Iterable[float]]) -> list[str]:
    return [" ".join(f"{value:.6g}" for value in row) for row in table]


def _tex(text: str) -> str:
    """Matplotlib's text for TeX: formulas stay, and the rest is escaped."""
    parts = re.split(r"(?<!\\)\$", text)
    if len(parts) % 2 == 0:  # An odd number of $ signs starts no formula.
        parts = [text]
    plain = str.maketrans(_ESCAPES)
    return "".join(
        f"${part}$" if index % 2 else part.replace(r"\$", "$").translate(plain) for index, part in enumerate(parts)
    )
