"""What the reproductions of message-passing decoders share."""

from functools import cache, partial
from pathlib import Path

import sionna_scldpc as sc
from sionna_scldpc.results.counts import joined
from sionna_scldpc.results.journal import write_rows

# Training draws from other streams and the search for `best` from another seed, so no decoder has seen this noise.
SEED = 0
ROOT = Path(__file__).resolve().parents[2]
STORED = (ROOT / "docs" / "results").resolve()


def checkpoints(folder):
    """Where the trainings behind the results in `folder` are kept. Those of the docs are no part of the manual."""
    return ROOT / "scripts" / "checkpoints" if folder.resolve() == STORED else folder / "training"


def by_case(prefix, run, cases, title):
    """A figure for each case, which calls `run(case, folder, full)`."""
    figures = {}
    for case in cases:
        figure = figures[f"{prefix}-{case}"] = partial(run, case)
        figure.__doc__ = f"{title}: {case}."
    return figures


@cache
def reference_code():
    return sc.Ensemble.regular(3, 6).lift(z=100, length=100, seed=0)


def measure(path, algorithms, points, full, *, errors, frames, code=None, unit="ebno_db", **options):
    """Simulate on random codewords, resumably. A quick run has a hundredth of the frames.

    On every code a point ends at `errors` failed frames, wherever their wrong bits lie.
    """
    limits = {"max_errors": errors, "max_frames": frames if full else max(frames // 100, 16), "info_only": False}
    results = sc.simulate(
        code or reference_code(), algorithms, **{unit: points}, path=path, seed=SEED, **limits, **options
    )
    write_rows(path, joined(sc.load_results(path)._rows))  # One row a point.
    return results


def show(results, metric="fer", stages=100):
    for point in results:
        errors = f"{point.frame_errors} of {point.frames} frames"
        work = f"{point.check_updates / stages:.1f} updates a stage"
        print(f"  {point.label:<36}{point.value:6.2f} dB  {metric} {point.estimate(metric):.3g}  ({errors}; {work})")


def show_gains(results, baseline, target, metric="fer"):
    for label in results.labels:
        try:
            crossing = results.crossing(label, target, metric=metric)
            gain = (
                ""
                if label == baseline
                else f", a gain of {results.gain(label, baseline, target, metric=metric):.3f} dB"
            )
            print(f"  {label:<36}{metric} {target:g} at {crossing:.3f} dB{gain}")
        except ValueError:
            print(f"  {label:<36}does not cross {metric} {target:g} between its points")


def around(path, label, algorithm, target, start, full, *, errors, step=0.1, code=None, **options):
    """A curve from `start` in steps, until two neighbouring points lie on either side of the FER `target`."""
    results, value, sides = sc.Results(), start, set()
    while len(sides) < 2:
        frames = round(errors / target)
        results += measure(path, {label: algorithm}, [value], full, errors=errors, frames=frames, code=code, **options)
        above = results.point(label, value).fer.value > target
        sides.add(above)
        value = round(value + (step if above else -step), 4)
    return results
