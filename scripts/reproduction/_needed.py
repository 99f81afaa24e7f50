"""The Eb/N0 that a code needs, from two points on either side of the target: what the comparisons with 5G share."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri

import sionna_scldpc as sc
from reproduction._common import measure
from sionna_scldpc.results.base import difference

TARGET = 1e-2


def needed(
    path,
    label,
    code,
    algorithm,
    start,
    step,
    full,
    *,
    errors,
    target=TARGET,
    metric="info_fer",
    share=1,
    to_the_end=False,
):
    """Step from `start` until the target is bracketed, and print the counts.

    A frame holds `share` independent things whose errors `metric` counts. A point ends at `errors` failed frames, or
    at the frames in which the target would give that many. `to_the_end` always takes those frames, for a decoder that
    often leaves only parity bits wrong.
    """
    results, value, sides = sc.Results(), start, set()
    frames = math.ceil(errors / target / share)
    limits = {"errors": None if to_the_end else errors, "frames": frames, "code": code, "progress": False}
    while len(sides) < 2:
        results += measure(path, {label: algorithm}, [value], full, **limits)
        above = results.point(label, value).estimate(metric).value > target
        sides.add(above)
        value = round(value + (step if above else -step), 4)
    trials = np.array([point.frames * share for point in results])
    failed = np.rint(trials * [point.estimate(metric).value for point in results])
    found = fitted(np.array([point.value for point in results]), failed, trials, target)
    rows = zip(failed, trials, results, strict=True)
    counts = ", ".join(f"{bad:.0f} of {count} at {point.value:g} (work {point.work:.0f})" for bad, count, point in rows)
    print(f"  {label:<36}{found:.3f} dB; {counts}", flush=True)
    return found


def fitted(x, failed, trials, target):
    """Where a waterfall Q(slope · (x − x0)) meets the target, by maximum likelihood, with its 95 % profile interval.

    Unlike a line between two points, this uses every count, including a point without errors.
    """
    span = x.max() - x.min()
    crossings = np.linspace(x.min() - span, x.max() + span, 1201)
    slopes = np.geomspace(0.02, 8, 400)[:, None, None] / span
    quantiles = ndtri(target) - slopes * (x - crossings[:, None])  # [slope, crossing, point]
    profile = (failed * log_ndtr(quantiles) + (trials - failed) * log_ndtr(-quantiles)).sum(axis=2).max(axis=0)
    inside = profile >= profile.max() - 1.92
    low = -math.inf if inside[0] else crossings[inside].min()
    high = math.inf if inside[-1] else crossings[inside].max()
    return sc.Estimate(float(crossings[profile.argmax()]), float(low), float(high))


def show_gain(rival, ours):
    print(f"  {'':<36}gain {difference(rival, ours):+.3f} dB", flush=True)


def segment_target(segments):
    """The error rate of each of several independent blocks at which a frame of them meets the target."""
    return 1 - (1 - TARGET) ** (1 / segments)
