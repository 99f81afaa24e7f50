"""One frame's decoding wave."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.figure import Figure

from sionna_scldpc._arguments import instance_of
from sionna_scldpc._files import PathLike
from sionna_scldpc.decoding.trace import Trace
from sionna_scldpc.plots._style import Target, finish, panels, paper_style, whole_ticks

_LEAST_SOFT_BER = 1e-6


def plot_trace(trace: Trace, *, ax: Target = None, path: PathLike | None = None) -> Figure:
    """Draw the window's way along the chain: its unsatisfied checks, and its wrong bits or else its soft BER.

    A wave that moves is a diagonal band with a clean left edge. Where it stalls, the band stands upright and fills.

    Args:
        trace: From `sionna_scldpc.trace`.
        ax: Two axes to draw on.
        path: A PNG, PDF or SVG file to write.
    """
    instance_of("trace", trace, Trace)
    if not len(trace):
        raise ValueError("the trace has no iterations: use num_iter=1 or more")

    def counts(values: np.ndarray) -> SymLogNorm:
        return SymLogNorm(1, vmin=0, vmax=max(np.nanmax(values), 10))

    unsatisfied = trace.unsatisfied
    shown: list[tuple[str, np.ndarray, Normalize]] = [("Unsatisfied checks", unsatisfied, counts(unsatisfied))]
    if trace.codeword is None:
        soft_ber = np.maximum(trace.soft_ber, _LEAST_SOFT_BER)
        shown.append(("Soft BER", soft_ber, LogNorm(_LEAST_SOFT_BER, 0.5)))
    else:
        shown.append(("Wrong bits", trace.errors, counts(trace.errors)))
    with paper_style():
        figure, both = panels(ax, 2, 7.2, 3.3, sharey=True)
        colours = colormaps["YlOrRd"].with_extremes(bad="0.92")
        for axes, (label, values, norm) in zip(both, shown, strict=True):
            extent = (-0.5, values.shape[1] - 0.5, 0.5, len(values) + 0.5)
            image = axes.imshow(
                values, colours, norm, aspect="auto", interpolation="nearest", origin="lower", extent=extent
            )
            axes.set(title=label, xlabel="Position")
            whole_ticks(axes.xaxis, axes.yaxis)
            figure.colorbar(image, ax=axes, format="%g")
        both[0].set_ylabel("Iteration, counted over all stages")
        return finish(figure, path)
