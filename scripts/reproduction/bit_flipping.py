"""Figures 3 and 4 and Table I of Kang, Xie, Yang and Yuan, "Reliability-Based Windowed Decoding"."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import scipy.stats

import sionna_scldpc as sc
from sionna_scldpc.plots._style import finish, new_figure, paper_style, series
from sionna_scldpc.results.base import crossing, difference

TABLE_EBNO_DB = [5.2, 5.4, 5.6, 5.8, 6.0, 6.2]
TABLE = {"MBF-PMR": [132, 59, 29, 21, 17, 13], "SBF-PMR": [132, 57, 29, 22, 18, 15], "RBWD": [129, 48, 17, 11, 8, 7]}


def decoders(size):
    proposed = sc.BitFlipping(size=size, max_iter=200)
    return {
        "Full block": sc.BitFlipping(size=None, max_iter=2000),
        "RBWD": proposed,
        "Target check": proposed.replace(stop="target"),
        "SBF-PMR": proposed.replace(stop="window"),
        "MBF-PMR": proposed.replace(stop="window", flips="multi"),
        "Keep all": proposed.replace(stop="window", reservation="all"),
        "Keep none": proposed.replace(stop="window", reservation="none"),
    }


def high_rate_code():
    return sc.Ensemble.regular(7, 49).lift(z=97, length=56, seed=0)


def error_rates(stem, code, size, ebno_db, frames, targets, full):
    limits = {"min_frames": 100, "max_errors": 150, "max_frames": frames} if full else {"max_frames": 8}
    results = sc.simulate(code, decoders(size), ebno_db, path=stem.with_suffix(".csv"), **limits)
    results.plot(["ber", "fer"], title=f"n = {code.n:,}, W = {size}", path=stem.with_suffix(".png"))
    for point in results:
        counts = f"{point.bit_errors} bits in {point.frame_errors} of {point.frames} frames"
        print(f"{point.label:<13}{point.value:4.1f} dB  BER {point.ber:.1e}  ({counts})")
    for target in targets:
        window, block = (ber_crossing(results[label], target) for label in ("RBWD", "Full block"))
        if window and block:
            print(f"RBWD trails the full block at BER {target:g} by {difference(window, block):.3f} dB")
    # In the floor, were the wrong bits left uncorrected, or flipped by the decoder?
    for label in ("RBWD", "SBF-PMR"):
        point = [point for point in results[label] if point.frame_errors >= min(20, point.frames // 4)][-1]
        replays = [point.replay(code, decoders(size)[label], frame) for frame in point.failures[:60]]
        spoiled = [right for one in replays for right in ((one.llr >= 0) == one.codeword)[one.errors]]
        print(
            f"{label} at {point.value} dB: {len(replays)} failed frames have {len(spoiled)} wrong bits, "
            f"of which the channel had {sum(spoiled)} right"
        )


def ber_crossing(curve, target):
    """From the two points around `target` alone, so that a far point with few errors does not widen the interval."""
    for pair in pairwise(curve):
        if pair[0].ber.value >= target > pair[1].ber.value > 0:
            return crossing([point.value for point in pair], [point.ber for point in pair], target)
    return None


def figure_3(folder: Path, full: bool) -> None:
    """The (7, 49) code."""
    ebno_db = [5.2, 5.3, 5.4, 5.5, 5.6, 5.7, 5.8, 6.0, 6.2] if full else [5.2, 5.4, 5.6]
    error_rates(folder / "bf-3", high_rate_code(), 14, ebno_db, 12_000, [1e-3, 1e-4, 1e-5, 1e-6, 1e-7], full)


def figure_4(folder: Path, full: bool) -> None:
    """The (3, 6) code."""
    code = sc.Ensemble.regular(3, 6).lift(z=176, length=108, seed=0)
    ebno_db = [5, 6, 7, 8, 9, 10] if full else [5, 6, 7]
    error_rates(folder / "bf-4", code, 6, ebno_db, 4000, [1e-3, 1e-4, 1e-5, 1e-6], full)


def table_1(folder: Path, full: bool) -> None:
    """I_avg on the (7, 49) code, with Eb/N0 at the uncoupled rate 6/7, and how far it lags the published values."""
    code, rate, ebno_db = high_rate_code(), 6 / 7, np.array([5.0, *TABLE_EBNO_DB, 6.4, 6.6])
    chosen = {label: one for label, one in decoders(14).items() if label in (*TABLE, "Target check")}
    # A stalled window uses whatever it is allowed, so halving the limit counts those windows.
    halved = {f"{label}, half": chosen[label].replace(max_iter=100) for label in ("RBWD", "SBF-PMR")}
    seeds, frames = (range(5), 80) if full else (range(2), 2)
    options = {"rate": rate, "max_errors": None, "max_frames": frames, "path": folder / "bf-table-1.csv"}
    runs = [sc.simulate(code, chosen | halved, ebno_db, seed=seed, **options) for seed in seeds]
    batches = {
        label: np.array([[point.iterations / code.chain.length for point in run[label]] for run in runs])
        for label in chosen | halved
    }
    means = {label: values.mean(axis=0) for label, values in batches.items()}
    spreads = {
        label: scipy.stats.sem(values) * scipy.stats.t.ppf(0.975, len(runs) - 1) for label, values in batches.items()
    }

    def show(name, cells):
        print(f"{name:<30}" + "".join(f"{cell:>14}" for cell in cells))

    print(f"{len(runs) * frames} frames a point; ± is a 95 % interval from {len(runs)} batches")
    show("Eb/N0 (dB)", TABLE_EBNO_DB)
    for label in chosen:
        show(
            label,
            [f"{mean:.1f} ± {spread:.1f}" for mean, spread in zip(means[label], spreads[label], strict=True)][1:7],
        )
        published = TABLE.get(label, TABLE["RBWD"])
        show("  published" + ("" if label in TABLE else " RBWD"), published)
        reached = np.interp(-np.log(published), -np.log(means[label]), ebno_db, left=np.nan, right=np.nan)
        show("  lag (dB)", ["off the grid" if np.isnan(lag) else f"{lag:+.2f}" for lag in reached - TABLE_EBNO_DB])
        if (half := means.get(f"{label}, half")) is not None:
            stalled = ((means[label] - half) / 100)[1:7]
            show("  windows stalled", [f"{share:.1%}" for share in stalled])
            rest = (means[label][1:7] - 200 * stalled) / np.maximum(1 - stalled, 1e-9)
            show("  I_avg of the others", [f"{value:.1f}" for value in rest])
    print(
        f"At the code's own rate, {code.coderate:.4f}, each lag is {10 * np.log10(rate / code.coderate):.3f} dB more."
    )

    with paper_style():
        figure = new_figure(6.4)
        axes = figure.subplots()
        for index, label in enumerate(chosen):
            axes.errorbar(ebno_db, means[label], spreads[label], label=label, **series(index))
            if label in TABLE:
                style = series(index) | {"linestyle": ":", "markerfacecolor": "none"}
                axes.plot(TABLE_EBNO_DB, TABLE[label], label=f"{label}, published", **style)
        axes.set(xlabel="$E_b/N_0$ (dB) at rate 6/7", ylabel="Iterations a window", yscale="log")
        axes.grid(which="both")
        figure.legend(loc="outside right upper")
        finish(figure, folder / "bf-table-1.png")


FIGURES = {"bf-3": figure_3, "bf-4": figure_4, "bf-table-1": table_1}
