"""Sections II-B and IV of Yun et al., "Neural Window Decoder for SC-LDPC Codes": Figures 2, 11 and 12."""

from itertools import takewhile

import numpy as np

import sionna_scldpc as sc
from reproduction._common import STORED, checkpoints, measure, reference_code, show
from sionna_scldpc.bench.report import noisy_frames
from sionna_scldpc.engine import plan_for
from sionna_scldpc.plots.weights import plot_tables
from sionna_scldpc.training.schedules import greedy_schedule, insignificance_scores

WD = sc.load_preset("wd")


def learned(step):
    """A step's decoder from the run in which scripts/train_presets.py made the schedule of `nwd-scheduled`."""
    return sc.load_history(checkpoints(STORED) / "schedule" / f"{step}.json").algorithm


def activity(code, window, frames):
    """How often each update of the first window is performed."""
    counts = np.zeros((window.num_iter, window.size))
    for llr in noisy_frames(code, frames)[1]:
        for step in takewhile(lambda step: step.stage == 0, plan_for(code, window).watch(llr[None])):
            counts[step.iteration - 1, step.updated] += 1
    return counts / frames


def figure_2(folder, full):
    """The soft-BER and the pragmatic schedule, W = 8 and 24 iterations."""
    code, uniform = reference_code(), WD.replace(size=8, num_iter=24)
    decoders = {"Uniform": uniform, "Soft BER": uniform.replace(early_stop=sc.SoftBerStop())}
    decoders["Pragmatic"] = sc.pragmatic_schedule(code, uniform)
    tables = {"Soft BER: share of first windows": activity(code, decoders["Soft BER"], 500 if full else 20)}
    plot_tables(tables | {"Pragmatic": decoders["Pragmatic"].tables.active}, path=folder / "nwd-2.png")
    show(measure(folder / "nwd-2.csv", decoders, [2.2], full, errors=None, frames=3000))


def figure_11(folder, full):
    """Damping factors, reach counts and insignificance scores."""
    code, window = reference_code(), learned("damping")
    counts = sc.reach_counts(code, window, normalize=True)
    tables = {"Damping factors": window.tables.damping, "Normalised reach counts": counts}
    tables["log10(1 + insignificance score)"] = np.log10(1 + insignificance_scores(code, window))
    plot_tables(
        {name: np.where(counts > 0, table, np.nan) for name, table in tables.items()}, path=folder / "nwd-11.png"
    )
    for name, rows in (("1 to 5", slice(5)), ("7 to 10", slice(6, 10))):
        values = window.tables.damping[rows][counts[rows] > 0]
        print(f"  Iterations {name}: mean γ {values.mean():.2f}, {(values <= 0.1).sum()} of {values.size} at most 0.1")


def figure_12(folder, full):
    """FER under the learned schedules."""
    code, plain = reference_code(), {"WD": WD, "NWD": sc.load_preset("nwd-paper")}
    masks = {budget: greedy_schedule(code, learned("damping"), budget).tables.active for budget in (74, 64, 59, 55)}
    pragmatic = sc.pragmatic_schedule(code, WD).tables.active
    kept = np.where(masks[74], np.min([np.where(mask, budget, 99) for budget, mask in masks.items()], axis=0), np.nan)
    plot_tables({"The least budget that keeps each update": kept}, path=folder / "nwd-12a.png")
    print(f"  The schedule of 55 shares {(masks[55] & pragmatic).sum()} updates with the pragmatic one")
    results = sc.Results()
    for name, window in plain.items():
        decoders = {name: window} | {f"{name}, {budget}": window.with_tables(active=masks[budget]) for budget in masks}
        decoders[f"{name}, pragmatic"] = window.with_tables(active=pragmatic)
        if name == "NWD":
            decoders["NWD, 59, retrained"] = learned("schedule-59")
            decoders["nwd-scheduled"] = sc.load_preset("nwd-scheduled")
        results += measure(folder / "nwd-12.csv", decoders, [2.0, 2.2], full, errors=200, frames=20_000)
        results += measure(folder / "nwd-12.csv", decoders, [2.4], full, errors=None, frames=20_000)
    drawn = ("WD", "WD, 74", "WD, 59", "NWD", "NWD, 74", "NWD, 59", "nwd-scheduled")
    results.select(*drawn).plot(path=folder / "nwd-12b.png")
    show(point for point in results if point.is_at(2.4))


FIGURES = {"nwd-2": figure_2, "nwd-11": figure_11, "nwd-12": figure_12}
