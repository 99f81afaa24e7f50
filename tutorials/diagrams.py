"""The tutorials' drawings of graphs and links. They are here so that the notebooks' cells can be about the codes."""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch
from numpy.typing import ArrayLike

import sionna_scldpc as sc

BLUE, ORANGE, GREEN = "#0072B2", "#D55E00", "#009E73"
_FAINT = "0.85"
# A block's first character says whose it is: this package's, trained, or neither.
_FILLS = {"*": ("#D6EAF8", BLUE), "~": ("#FDE8D7", ORANGE), "": ("#F2F2F2", "#666666")}
_ARROW = {"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0, "linewidth": 1.1}
_HALF_WIDTH, _HALF_HEIGHT = 0.37, 0.24


def set_style() -> None:
    """Make the notebooks' own plots look like the package's."""
    colours = [BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9"]
    plt.rcParams.update({"font.size": 9, "axes.titlesize": 9, "figure.dpi": 110, "figure.constrained_layout.use": True})
    plt.rcParams.update({"axes.prop_cycle": plt.cycler(color=colours), "legend.fontsize": 8, "grid.color": "0.88"})
    plt.close(plt.figure())  # Starts the notebook's way of showing figures, so that all get the same resolution.


def _canvas(width: float, height: float, xlim: tuple[float, float], ylim: tuple[float, float]) -> Axes:
    axes = plt.subplots(figsize=(width, height))[1]
    axes.set(xlim=xlim, ylim=ylim)
    axes.axis("off")
    return axes


def _nodes(axes: Axes, x: ArrayLike, y: ArrayLike, marker: str, fill: object = "white", size: float = 90) -> None:
    axes.scatter(*np.broadcast_arrays(x, y), s=size, marker=marker, c=fill, edgecolors="0.15", linewidths=0.9, zorder=3)


def _note(axes: Axes, x: float, y: float, text: str, colour: str = "0.15", align: str = "center") -> None:
    axes.text(x, y, text, ha=align, va="center", color=colour, size=8.5)


# Tanner graphs


def _places(count: int, each: int) -> np.ndarray:
    """The x of `count` nodes, `each` of which stand around every whole number."""
    index = np.arange(count)
    return index // each + 0.8 * ((index % each + 0.5) / each - 0.5)


def _edges(axes: Axes, base: np.ndarray, shape: tuple[int, int], y: float, colours: ArrayLike) -> tuple:
    """Draw a base matrix's edges, between variables at height y and checks above. Return the x of both."""
    checks, variables = _places(base.shape[0], shape[0]), _places(base.shape[1], shape[1])
    along = np.linspace(0, 1, 20)
    for row, column in np.argwhere(base):
        for bend in np.arange(base[row, column]) - (base[row, column] - 1) / 2:
            x = variables[column] + along * (checks[row] - variables[column]) + 0.07 * bend * np.sin(np.pi * along)
            colour = np.broadcast_to(colours, base.shape)[row, column]
            axes.plot(x, y + along, color=colour, linewidth=0.9, zorder=1 if colour == _FAINT else 2)
    return checks, variables


def coupling(ensemble: sc.Ensemble, length: int, uncoupled: bool = True) -> None:
    """Copies of the block protograph, and below them the chain. An edge's colour is its component."""
    shape, last = ensemble.components.shape[1:], length + ensemble.memory - 1
    top = 3.55 if uncoupled else 1.45
    axes = _canvas(8, 0.85 * (top + 0.6), (-1.5, last + 1.7), (-0.6, top))
    copies = np.kron(np.eye(length, dtype=int), ensemble.components.sum(axis=0))
    chain = ensemble.base_matrix(length)
    rows, columns = np.indices(chain.shape)
    by_component = np.array([BLUE, ORANGE, GREEN])[(rows // shape[0] - columns // shape[1]) % 3]
    graphs = [(copies, 2.1, "0.35", "Uncoupled")] * uncoupled + [(chain, 0, by_component, "Coupled")]
    for base, y, colours, title in graphs:
        checks, variables = _edges(axes, base, shape, y, colours)
        degrees = base.sum(axis=1)
        _nodes(axes, variables, y, "o")
        _nodes(axes, checks, y + 1, "s", np.where(degrees < degrees.max(), "#F0E442", "white"))
        for x, degree in zip(checks, degrees, strict=True):
            _note(axes, x, y + 1.27, str(degree))
        _note(axes, -0.5, y + 1.27, "Check degree", align="right")
        axes.text(-0.5, y + 0.5, title, ha="right", va="center", weight="bold")
    for position in range(last + 1):
        _note(axes, position, -0.35, str(position))
    _note(axes, -0.5, -0.35, "Position", align="right")
    for component, colour in zip(range(ensemble.memory + 1), (BLUE, ORANGE, GREEN), strict=False):
        axes.plot([], color=colour, label=f"Edges of $B_{component}$")
    axes.legend(loc="upper left", bbox_to_anchor=(last + 0.1, 0.85), bbox_transform=axes.transData, frameon=False)
    plt.show()


def window(ensemble: sc.Ensemble, length: int, size: int, stage: int) -> None:
    """The window of one stage, on the chain's graph."""
    shape, base, end = ensemble.components.shape[1:], ensemble.base_matrix(length), stage + size
    axes = _canvas(8, 2.3, (-0.6, length + ensemble.memory - 0.4), (-0.95, 1.6))
    rows, columns = np.indices(base.shape)
    check_at, variable_at = rows // shape[0], columns // shape[1]
    colours = np.where((check_at < stage) | (check_at >= end), _FAINT, np.where(variable_at < stage, BLUE, GREEN))
    checks, variables = _edges(axes, base, shape, 0, colours)
    position = variable_at[0]
    fills = np.select([position < stage, position == stage, position < end], [BLUE, ORANGE, GREEN], "white")
    _nodes(axes, variables, 0, "o", fills, 60)
    _nodes(axes, checks, 1, "s", np.where((check_at[:, 0] >= stage) & (check_at[:, 0] < end), GREEN, "white"), 60)
    frame = {"boxstyle": "round,pad=0.02", "facecolor": "#E8F6F1", "edgecolor": GREEN, "zorder": 0}
    axes.add_patch(FancyBboxPatch((stage - 0.48, -0.2), size - 0.04, 1.4, **frame))
    _note(axes, stage + (size - 1) / 2, 1.42, f"The window of stage t = {stage}, with W = {size}", GREEN)
    axes.annotate("", (end + 0.5, 1.42), (end - 0.5, 1.42), arrowprops=_ARROW | {"color": GREEN})
    for place in range(length + ensemble.memory):
        _note(axes, place, -0.42, str(place))
    _note(axes, (stage - 1) / 2, -0.75, "Decided", BLUE)
    _note(axes, stage, -0.75, "Target", ORANGE)
    _note(axes, (stage + end) / 2, -0.75, "Updated, to help the target", GREEN)
    _note(axes, (end + length - 1) / 2, -0.75, "Not yet needed", "0.4")
    plt.show()


def unrolled(code: sc.Code, algorithm: sc.Window) -> None:
    """One stage of a flooding window as a network, for a chain with one check a position."""
    reaches = sc.reach_counts(code, algorithm) > 0
    (layers, size), memory = reaches.shape, code.chain.memory
    axes = _canvas(8, 3.3, (-0.3, layers + 1.9), (size + 0.9, -0.3))
    for layer, check in np.argwhere(reaches[1:]):
        for source in range(max(check - memory, 0), min(check + memory + 1, size)):
            axes.plot([layer + 1, layer + 2], [source + 1, check + 1], color="#9CC7E4", linewidth=0.6)
    for check in range(memory + 1):
        axes.plot([layers, layers + 1], [check + 1, 1], color=ORANGE, linewidth=0.9)
    layer, check = np.indices(reaches.shape).reshape(2, -1)
    _nodes(axes, layer + 1, check + 1, "s", np.where(reaches.ravel(), BLUE, "white"), 50)
    _nodes(axes, [layers + 1], [1], "o", ORANGE)
    _note(axes, layers + 1.2, 1, "Target", ORANGE, "left")
    _note(
        axes,
        layers + 0.3,
        size - 1.5,
        f"White: {(~reaches).sum()} updates\nthat cannot\nreach the target",
        align="left",
    )
    for number in range(1, layers + 1):
        _note(axes, number, 0.2, str(number))
    for number in range(1, size + 1):
        _note(axes, 0.6, number, str(number))
    _note(axes, (layers + 1) / 2, -0.5, "Iteration ℓ")
    axes.text(0.2, (size + 1) / 2, "Protograph check", rotation=90, ha="center", va="center", size=8.5)
    plt.show()


def _clear_spot(line: np.ndarray, others: list[np.ndarray]) -> complex:
    """The point on a line's middle part that is furthest from other lines. A line is two complex numbers."""
    start, end = line
    spots = start + (end - start) * np.linspace(0.3, 0.7, 21)
    taken = np.concatenate([np.linspace(*other, 50) for other in others])
    return spots[abs(spots[:, None] - taken).min(axis=1).argmax()]


def trapping_sets(code: sc.Code, sets: list) -> None:
    """Each set's bits on a circle, with the checks that they satisfy inside and the others outside."""
    panels = plt.subplots(1, len(sets), figsize=(3 * len(sets), 2.8), squeeze=False)[1][0]
    for axes, one in zip(panels, sets, strict=True):
        part = code.pcm[:, list(one.columns)].toarray()
        bits = np.exp(2j * np.pi * np.arange(part.shape[1]) / part.shape[1])
        neighbours = [bits[row > 0] for row in part if row.any()]
        for ends in neighbours:
            others = [other for other in neighbours if len(other) == 2 and other is not ends]
            check = 1.45 * ends[0] if len(ends) == 1 else _clear_spot(ends, others)
            for end in ends:
                axes.plot([end.real, check.real], [end.imag, check.imag], color="0.4", linewidth=0.9)
            _nodes(axes, [check.real], [check.imag], "s", ORANGE if len(ends) == 1 else "white", 55)
        _nodes(axes, bits.real, bits.imag, "o", BLUE)
        title = f"({len(bits)}, {(part.sum(axis=1) % 2).sum()}) set"
        axes.set(title=title, aspect="equal", xlim=(-1.6, 1.6), ylim=(-1.6, 1.6))
        axes.axis("off")
    plt.show()


# Block diagrams, on a grid of whole numbers


def _block(axes: Axes, x: float, y: float, text: str) -> None:
    mark = text[0] if text[0] in _FILLS else ""
    fill, edge = _FILLS[mark]
    style = {"boxstyle": "round,pad=0,rounding_size=0.04", "facecolor": fill, "edgecolor": edge}
    axes.add_patch(FancyBboxPatch((x - _HALF_WIDTH, y - _HALF_HEIGHT), 2 * _HALF_WIDTH, 2 * _HALF_HEIGHT, **style))
    _note(axes, x, y, text.removeprefix(mark), "black")


def _arrow(axes: Axes, *points: tuple[float, float], label: str = "", colour: str = "0.2") -> None:
    """An arrow from the edge of the block at the first point, by way of any corners, to that at the last."""
    path = np.array(points, float)
    for end, neighbour in ((0, 1), (-1, -2)):
        path[end] += np.sign(path[neighbour] - path[end]) * (_HALF_WIDTH, _HALF_HEIGHT)
    axes.plot(*path[:-1].T, color=colour, linewidth=1.1)
    axes.annotate("", path[-1], path[-2], arrowprops=_ARROW | {"color": colour})
    start, end = max(pairwise(path), key=lambda ends: np.abs(ends[1] - ends[0]).sum())
    x, y = (start + end) / 2
    if start[1] == end[1]:
        _note(axes, x - 0.12 * (len(points) == 3), y + 0.14, label, colour)
    else:
        _note(axes, x + 0.04, y, label, colour, "left")


def _link(sender: list[str], channel: str, receiver: list[str], signals: list[str], below: float = 0) -> Axes:
    """The sender from left to right, the channel, and the receiver on the way back. `signals` name the arrows."""
    count = len(sender)
    axes = _canvas(min(1.6 * (count + 1), 8.2), 1.9 + 0.95 * below, (-0.45, count + 0.45), (-0.35 - below, 1.35))
    top = [(x, 1) for x in range(count)]
    bottom = [(count - 1 - x, 0) for x in range(len(receiver))]
    for place, text in zip([*top, (count, 0.5), *bottom], [*sender, channel, *receiver], strict=True):
        _block(axes, *place, text)
    paths = [*pairwise(top), (top[-1], (count, 1), (count, 0.5)), ((count, 0.5), (count, 0), bottom[0])]
    for path, signal in zip([*paths, *pairwise(bottom)], signals, strict=True):
        _arrow(axes, *path, label=signal)
    return axes


def awgn_link() -> None:
    sender = ["BinarySource", "*SCLDPCEncoder", "Mapper"]
    receiver = ["Demapper", "*SCLDPCDecoder", "Count errors"]
    _link(sender, "AWGN", receiver, ["$u$", "$c$", "$x$", "$y$", r"$\lambda$", r"$\hat u$"])
    plt.show()


def training_loop() -> None:
    forth = ["Noisy windows\nat each SNR", "*Decode with the\npresent weights", "Keep those that\nfail, or nearly"]
    back = ["~Adam steps\non the loss", "Validate on\nfixed noise", "Keep the best\nweights"]
    axes = _link(forth, "Pool", back, [r"$\lambda$", "$m$", "", "batches", r"$\alpha$", ""])
    _arrow(axes, (1, 0), (1, 1), label="next stage", colour=ORANGE)
    plt.show()


def ofdm_link() -> None:
    sender = ["Bits", "*Encoder and\ninterleaver", "16-QAM\nmapper", "Resource grid\nwith pilots"]
    receiver = ["Channel\nestimator", "LMMSE\nequaliser", "Demapper", "*Deinterleaver\nand decoder"]
    signals = ["$u$", "$c$", "$x$", "", "$y$", r"$y, \hat h$", r"$\hat x, \nu$", r"$\lambda$"]
    _link(sender, "TDL-A and noise,\n2 antennas", receiver, signals)
    plt.show()


def mimo_link() -> None:
    sender = ["Bits of\n4 streams", "*4 encoders", "4 mappers"]
    receiver = ["MMSE-PIC\ndetector", "*4 decoders", "Decisions, after\nthe last pass"]
    signals = ["$u$", "$c$", "$x$", "$y, H$", r"$\lambda$", r"$\hat u$"]
    axes = _link(sender, "4 × 4 fading\nand noise", receiver, signals, below=0.45)
    _arrow(axes, (1, 0), (1, -0.62), (2, -0.62), (2, 0), label="extrinsic LLRs $E$, as priors", colour=ORANGE)
    plt.show()


def _gradient(axes: Axes, start: float, end: float) -> None:
    axes.annotate("", (end, -0.42), (start, -0.42), arrowprops=_ARROW | {"color": ORANGE, "linestyle": "--"})
    _note(axes, (start + end) / 2, -0.57, "gradient", ORANGE)


def constellation_link() -> None:
    sender = ["Bits", "*Encoder", "~Mapper with\nlearned points"]
    receiver = ["~Demapper with\nthe same points", "*Window decoder,\nsoft output", "Cross-entropy"]
    _gradient(_link(sender, "AWGN", receiver, ["$u$", "$c$", "$x$", "$y$", r"$\lambda$", r"$\Lambda$"], 0.35), 0, 3)
    plt.show()


def neural_receiver_link() -> None:
    sender = ["Bits", "*Encoder", "16-QAM\nmapper"]
    receiver = ["~Neural\ndemapper", "~Neural window\ndecoder", "Loss"]
    signals = ["$u$", "$c$", "$x$", "$y$", r"$\lambda$", r"$\Lambda$"]
    _gradient(_link(sender, "Twist and\nnoise", receiver, signals, 0.35), 0, 2)
    plt.show()


def optical_link() -> None:
    sender = ["Bits", "*Encoder of\nrate 0.8", "BPSK on each\nquadrature"]
    receiver = ["*LLRs, rounded\nto 6 bits", "*4-bit\nwindow decoder", "BER of\n$10^{-15}$"]
    _link(sender, "Fibre, equalised:\nAWGN", receiver, ["$u$", "$c$", "$x$", "$y$", "$q$", r"$\hat u$"])
    plt.show()
