"""The decoding wave of a coupled chain."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sionna_scldpc._files import PathLike
from sionna_scldpc.analysis.evolution import decoding_wave
from sionna_scldpc.analysis.thresholds import threshold
from sionna_scldpc.codes.ensemble import Ensemble
from sionna_scldpc.plots._style import finish, new_figure, paper_style

_CURVES = 7


def plot_wave(
    ensemble: Ensemble, level: float | None = None, *, channel: str, length: int = 100, path: PathLike | None = None
) -> Figure:
    """Draw how whole-chain decoding eats into the chain from its ends, by density evolution.

    Args:
        ensemble: The protograph.
        level: The erasure probability, or Es/N0 in dB. By default a little better than the threshold: 3 % less
            erasure, or 0.2 dB more.
        channel: "bec" or "awgn".
        length: Positions in the chain.
        path: A PNG, PDF or SVG file to write.
    """
    if level is None:
        limit = threshold(ensemble, channel=channel, length=length)
        level = 0.97 * limit if channel == "bec" else limit + 0.2
    wave = decoding_wave(ensemble, level, channel=channel, length=length)
    last = len(wave) - 1
    quantity = "Erasure probability" if channel == "bec" else "1 − mutual information"
    setting = f"ε = {level:.4g}" if channel == "bec" else f"$E_s/N_0$ = {level:.2f} dB".replace("-", "−")
    with paper_style():
        figure = new_figure(7.2, 3.3)
        profiles, image = figure.subplots(1, 2)
        iterations = np.unique(np.linspace(0, last, _CURVES + 1).round().astype(int)[1:])
        for iteration, colour in zip(iterations, colormaps["viridis"](np.linspace(0, 0.85, _CURVES)), strict=False):
            profiles.plot(wave[iteration], color=colour, label=f"{iteration:,}", marker="o" if length == 1 else None)
        profiles.set(xlabel="Position", ylabel=quantity, ylim=(0, 1.05 * wave[0].max()))
        profiles.grid()
        figure.legend(title="Iteration", loc="outside lower center", ncols=_CURVES, frameon=False)
        shown = image.imshow(wave, aspect="auto", origin="lower", cmap="Blues", vmin=0, interpolation="nearest")
        image.set(xlabel="Position", ylabel="Iteration")
        for axis in (profiles.xaxis, image.xaxis, image.yaxis):
            axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        figure.colorbar(shown, label=quantity)
        outcome = "decoded after" if wave[-1].max() < 1e-6 else "not decoded after"
        figure.suptitle(f"{setting}: {outcome} {last:,} iterations", fontsize=9)
        return finish(figure, path)
