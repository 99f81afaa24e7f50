"""The decoding wave of a coupled chain."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from sionna_scldpc._arguments import one_of, real
from sionna_scldpc._files import PathLike
from sionna_scldpc.analysis.evolution import decoding_wave
from sionna_scldpc.analysis.protograph import Protograph
from sionna_scldpc.analysis.thresholds import threshold
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.ensemble import Ensemble
from sionna_scldpc.plots._style import Target, finish, panels, paper_style, whole_ticks

_CURVES = 7
# For each channel: what the wave shows, its level in words, and a level a little better than a threshold.
_CHANNELS = {
    "bec": ("Erasure probability", "ε = {:.4g}", lambda limit: 0.97 * limit),
    "awgn": ("1 − mutual information", "$E_s/N_0$ = {:.2f} dB", lambda limit: limit + 0.2),
}


def plot_wave(
    ensemble: Ensemble | Code | Protograph,
    level: float | None = None,
    *,
    channel: str,
    length: int | None = None,
    vmax: float | None = None,
    ax: Target = None,
    path: PathLike | None = None,
) -> Figure:
    """Draw how whole-chain decoding eats into the chain from its ends, by density evolution.

    Args:
        ensemble: The protograph, or a code that has one.
        level: The erasure probability, or Es/N0 in dB. By default a little better than the threshold: 3 % less
            erasure, or 0.2 dB more.
        channel: "bec" or "awgn".
        length: Positions in the chain. By default those of the code, or 100.
        vmax: The top of the profiles' axis and of the colour scale. Give waves that are compared the same.
        ax: Axes to draw on: one for the profiles, and perhaps another for the image of all iterations.
        path: Where to save the figure, as PNG, PDF, SVG or pgfplots source (.tex).
    """
    quantity, setting, near = _CHANNELS[one_of("channel", channel, _CHANNELS)]
    if level is None:
        level = near(threshold(ensemble, channel=channel, length=length))
    wave = decoding_wave(ensemble, level, channel=channel, length=length)
    top = 1.05 * wave[0].max() if vmax is None else real("vmax", vmax, 0, strict=True)
    last = len(wave) - 1
    outcome = "decoded after" if wave[-1].max() < 1e-6 else "not decoded after"
    heading = f"{setting.format(level).replace('-', '−')}: {outcome} {last:,} iterations"
    with paper_style():
        figure, (profiles, *images) = panels(ax, 2, 7.2, 3.3, least=1)
        iterations = np.unique(np.linspace(0, last, _CURVES + 1).round().astype(int)[1:])
        marker = "o" if wave.shape[1] == 1 else None
        for iteration, colour in zip(iterations, colormaps["viridis"](np.linspace(0, 0.85, _CURVES)), strict=False):
            profiles.plot(wave[iteration], color=colour, label=f"{iteration:,}", marker=marker)
        profiles.set(xlabel="Position", ylabel=quantity, ylim=(0, top))
        profiles.grid(True)
        whole_ticks(profiles.xaxis)
        for image in images:
            shown = image.imshow(wave, aspect="auto", origin="lower", cmap="Blues", interpolation="nearest")
            shown.set_clim(0, top)
            image.set(xlabel="Position", ylabel="Iteration")
            whole_ticks(image.xaxis, image.yaxis)
            figure.colorbar(shown, ax=image, label=quantity)
        if ax is None:
            figure.legend(title="Iteration", loc="outside lower center", ncols=_CURVES, frameon=False)
            figure.suptitle(heading, fontsize=9)
        else:
            profiles.legend(title="Iteration", loc="lower center", ncols=2)
            profiles.set_title(heading)
        return finish(figure, path)
