"""Training with `tables="all"`: what it does to each error rate, and what a breakwater adds."""

import math
import time
from pathlib import Path

import sionna_scldpc as sc
from reproduction._common import by_case, measure

MATRICES = Path(__file__).resolve().parents[3] / "shared" / "matrices"
LAYERED = sc.BeliefPropagation(num_iter=10, rule=sc.MinSum(0.8))


def regular(dv, dc, z, length=50):
    return sc.Ensemble.regular(dv, dc).lift(z=z, length=length, seed=0)


def punctured_chain():
    """Asymmetric, with variables of degree 2 to 5; the one of degree 5 is not sent."""
    first = [[1, 1, 0, 1, 0], [1, 0, 1, 0, 1], [1, 1, 1, 0, 0]]
    second = [[1, 0, 1, 0, 1], [0, 1, 0, 1, 1], [1, 0, 0, 0, 0]]
    return sc.Ensemble([first, second], punctured=[0]).lift(z=64, length=24, seed=0)


# The code, the start, and the frames at each SNR.
CASES = {
    "wd": (lambda: regular(4, 8, 64, length=40), sc.load_preset("wd"), {2.3: 6000, 2.6: 30_000}),
    "4-8": (lambda: regular(4, 8, 100), sc.Window(size=8), {1.75: 6000, 2.0: 20_000}),
    "4-16": (lambda: regular(4, 16, 64), sc.Window(size=8), {2.72: 8000, 2.92: 24_000}),
    "fit": (lambda: sc.fit_code(7776, 10368), sc.Window(), {2.5: 6000, 2.65: 20_000}),
    "wimax": (lambda: sc.load_code(MATRICES / "WIMAX_288_576.alist"), LAYERED, {1.9: 100_000, 2.4: 500_000}),
    "5g": (lambda: sc.nr_code(1056, 2112), LAYERED, {1.7: 30_000, 1.95: 120_000}),
    "punctured": (punctured_chain, sc.Window(size=6, num_iter=30), {1.75: 4000, 2.05: 20_000}),
    "wifi": (lambda: sc.load_code(MATRICES / "WIFI_540_648.alist"), LAYERED, {3.3: 100_000, 3.9: 500_000}),
}
WITH_BREAKWATER = ("wd", "4-8", "4-16", "punctured")
SINGLE_WEIGHTS = (0.35, 0.5, 0.7)


def gap(name, folder, full):
    make_code, start, frames = CASES[name]
    path = folder / "training-gap" / f"{name}.csv"
    try:
        code = make_code()
    except FileNotFoundError as error:
        print(f"  No new counts: {error}")
        if not path.exists():
            return
    else:
        count(path, code, {"Start": start, "Sum-product": start.replace(rule=sc.SumProduct())}, frames, full)
        if "Trained" not in sc.load_results(path).labels:  # The counts are kept, and not the trained tables.
            train_and_count(name, path, code, full)
    results = sc.load_results(path)
    for ebno_db in frames:
        points = [results.point(label, ebno_db) for label in ("Start", "Trained", "Sum-product")]
        print(f"  {ebno_db} dB, {points[0].frames} frames: {share_closed(*points)}")
        for point in (point for point in results if point.is_at(ebno_db)):
            rates = f"FER {point.fer:.2e}  BLER {point.bler:.2e}  BER {point.ber:.2e}"
            print(f"    {point.label:<22}{point.frame_errors:>6}  {rates}  {point.check_updates:.1f} updates")


def count(path, code, decoders, frames, full):
    for ebno_db, limit in frames.items():
        measure(path, decoders, [ebno_db], full, errors=None, frames=limit, code=code, progress=False)


def train_and_count(name, path, code, full):
    _, start, frames = CASES[name]
    options, began = {"code": code, "tables": "all", "effort": 0.4 if full else 0.05}, time.process_time()
    history = sc.train(start, **options)
    print(f"  Trained in {time.process_time() - began:.0f} s of CPU time. {history}", flush=True)
    plain = history.algorithm
    count(path, code, {"Trained": plain}, frames, full)
    if name in WITH_BREAKWATER:
        decoders = {"Breakwater": sc.train_breakwater(plain, **options).algorithm}
        for weight in SINGLE_WEIGHTS:
            tables = plain.tables.replace(decision_weights=[[weight]])
            decoders[f"Decision weight {weight}"] = sc.Adaptive(plain, tables)
        count(path, code, decoders, {min(frames): frames[min(frames)]}, full)


def share_closed(start, trained, exact):
    """log(start / trained) over log(start / exact), with the range that the trained FER's interval gives it."""
    if not 0 < exact.fer.value < start.fer.value or not trained.frame_errors:
        return "no gap to measure"
    rates = trained.fer.value, trained.fer.high, trained.fer.low
    value, low, high = (
        math.log(start.fer.value / rate) / math.log(start.fer.value / exact.fer.value) for rate in rates
    )
    return f"{value:.0%} [{low:.0%}, {high:.0%}] of the gap closed"


FIGURES = by_case("gap", gap, CASES, 'The gap to sum-product that tables="all" closes')
