"""Figures 3 and 4 of Tarable, Ferrari and Barletta, "Two is Better than One", with its work and latency formulas."""

import math
from functools import cache

import numpy as np

import sionna_scldpc as sc
from reproduction._common import measure, show
from sionna_scldpc.plots._style import finish, new_figure, paper_style

LENGTH, SIZE = 100, 20
WD = sc.Window(size=SIZE, num_iter=3, rule=sc.SumProduct(), schedule="layered", early_stop=False, decided="active")
WD = WD.replace(warm_up=30)  # As much work as sliding the window in from before the chain.
DECODERS = {"Whole chain": sc.BeliefPropagation(num_iter=300), "WD": WD, "Window shift": sc.WindowShift(WD)}
DECODERS |= {variant.capitalize(): sc.ForwardBackward(WD, variant) for variant in ("full", "turbo", "channel")}
# Es/N0 in dB. Each decoder goes on until its word error rate is near 1e-3.
POINTS = {"Whole chain": [-2.3, -2.2, -2.1, -2.05]} | dict.fromkeys(
    ["WD", "Window shift"], (-2.2, -2.1, -2.0, -1.9, -1.8)
)
POINTS["Full"] = [-2.3, -2.2, -2.1, -2.05, -2.0]
POINTS |= dict.fromkeys(["Turbo", "Channel"], (*POINTS["Full"], -1.925))


@cache
def paper_code():
    return sc.Ensemble.regular(5, 10).lift(z=300, length=LENGTH, seed=0, girth=6)


def curves(folder, full):
    options = {"errors": 40, "frames": 6000, "code": paper_code(), "unit": "esno_db"}
    parts = (measure(folder / "fb-3.csv", {label: DECODERS[label]}, POINTS[label], full, **options) for label in POINTS)
    return sum(parts, sc.Results())


def figure_3(folder, full):
    """BER and word error rate on the (5, 10, 4) code."""
    results = curves(folder, full)
    results.plot(["ber", "fer"], path=folder / "fb-3.png")
    show(results)
    show(results, "ber")
    for label in results.labels:
        try:
            high, low = (results.crossing(label, target, metric="ber") for target in (1e-2, 3e-4))
            print(f"  {label:<14}BER 1e-2 at {high:.3f} dB and 3e-4 at {low:.3f} dB:", end=" ")
            print(f"{math.log10(1e-2 / 3e-4) / (low.value - high.value):.1f} decades a dB")
        except ValueError:
            print(f"  {label:<14}needs more frames for a slope")


def formulas(folder, full):
    """Average work and latency against (1 + P_W) Z and W + P_W L, on the same frames."""
    decoders = {label: DECODERS[label] for label in ("WD", "Full", "Turbo", "Channel")}
    options = {"errors": None, "frames": 400, "code": paper_code(), "unit": "esno_db"}
    results = measure(folder / "fb-work.csv", decoders, [-2.1, -2.0], full, **options)
    for point in results.select("Full", "Turbo", "Channel"):
        forward = results.point("WD", point.value)
        failing = forward.fer.value
        print(
            f"  {point.label:<8}{point.value} dB  P_W = {forward.fer:.3f} ({forward.frame_errors} of {forward.frames})",
            end="",
        )
        print(f"  work {point.check_updates / forward.check_updates:.3f} against {1 + failing:.3f}", end="")
        print(f"  latency {point.latency:.1f} against {SIZE + failing * LENGTH:.1f}")


def figure_4(folder, full):
    """Where the errors of failed frames lie."""
    results, code = curves(folder, full), paper_code()
    labels = [label for label in results.labels if label != "Window shift"]
    with paper_style():
        figure = new_figure(11, 3)
        for axes, label in zip(figure.subplots(1, len(labels)), labels, strict=True):
            # The highest SNR with enough failures to show.
            point = max(results[label], key=lambda point: (min(point.frame_errors, 20), point.value))
            events = np.zeros((max(min(point.frame_errors, 40), 1), 2 * LENGTH), bool)
            for row, frame in zip(events, point.failures, strict=False):
                row[point.replay(code, DECODERS[label], frame).errors // code.z] = True
            axes.imshow(events, aspect="auto", cmap="Greys", interpolation="nearest")
            axes.set(title=f"{label}, {point.value} dB", xlabel="Protograph variable", ylabel="Failed frame")
            print(
                f"  {label:<14}{point.value} dB: {events.sum(axis=1).mean():.0f} of 200 protograph variables wrong;",
                end=" ",
            )
            print(
                f"of {len(events)} frames, {events[:, :20].any(axis=1).sum()} have errors in the first tenth", end=" "
            )
            print(f"and {events[:, -20:].any(axis=1).sum()} in the last")
        finish(figure, folder / "fb-4.png")


FIGURES = {"fb-3": figure_3, "fb-work": formulas, "fb-4": figure_4}
