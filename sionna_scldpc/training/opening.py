"""The start of a run: its SNRs, its validation sets, and the untrained decoder's errors and work."""

import math

import numpy as np

from sionna_scldpc._arguments import warn
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.sharing import Values
from sionna_scldpc.kernels.noise import stream_key
from sionna_scldpc.training.checkpoints import RunState
from sionna_scldpc.training.descent import Adam
from sionna_scldpc.training.recipe import COLLECTING, SIZED_ERRORS, VALIDATING, Recipe
from sionna_scldpc.training.search import candidate_costs, search
from sionna_scldpc.training.windows import FrameCounts, Windows, joined

_FEWEST_ERRORS = 5
_BURSTS_A_SECOND = 60  # in a breakwater's validation set, for each second of a stage's work
_ROUGH_SHARE = 0.25
_ROUGH_SPREAD = 2.0
_HIGH_ERROR_RATE = 0.1
_LOW_ERROR_RATES = (3e-3, 3e-2)
_RANGE_DB = (-20.0, 60.0)
_CROSSING_ERRORS = 24
_MOST_TRIES = 16


def open_run(recipe: Recipe) -> tuple[dict[float, FrameCounts], RunState]:
    """The untrained decoder's validation counts by SNR, and the state that the first stage starts from."""
    values = recipe.parameters.values(recipe.start)
    points = _with_errors(recipe, recipe.ebno_db) if recipe.ebno_db else [_first_point(recipe, recipe.start, 2, 0.5)[0]]
    # A poor start would put the SNRs, and the sizes of the sets, where the trained decoder makes no errors.
    if recipe.moves[0] == "search" and not recipe.breakwater:
        recipe.meter.begin("a rough search")
        values = _roughly_trained(recipe, values, points)
    rough = recipe.algorithm(values)
    if recipe.ebno_db is None:
        recipe.meter.begin("finding the SNRs")
        points = _waterfall(recipe, rough, points[0])

    recipe.meter.begin(
        f"validating the untrained decoder at {', '.join(map('{:g}'.format, points))} dB", milestone=True
    )
    sets = {point: _validation_set(recipe, rough, point, len(points)) for point in points}
    sets = {point: each for point, each in sets.items() if each[0].errors.any()}
    if not sets:
        raise ValueError(f"ebno_db={points} gave no errors to validate on: use a lower ebno_db, or a larger effort")
    untrained = {point: counts for point, (counts, _) in sets.items()}
    state = RunState(Adam.start(values), [frames for _, frames in sets.values()])
    if recipe.limits_work:
        _measure_work(recipe, untrained, state)
    return untrained, state


def _with_errors(recipe: Recipe, points: list[float]) -> list[float]:
    """Those SNRs at which there is something to learn."""
    windows, fewest = recipe.judged, min(_FEWEST_ERRORS, recipe.settings.validation_errors or _FEWEST_ERRORS)
    frames, _ = recipe.limits(windows, 0, fewest)
    problems = {}
    for point in points:
        key = recipe.key("validation", point)
        (counts,) = windows.count([recipe.start], point, key, frames, enough=fewest, again=True)
        if (errors := int(counts.errors.sum())) < fewest:
            problems[point] = (
                f"ebno_db={point:g} gave {errors or 'no'} errors in {frames * windows.frame_stages:,} windows"
            )
    advice = "too few to train on: use a lower ebno_db, or a larger max_windows"
    if len(problems) == len(points):
        raise ValueError(f"{'; '.join(problems.values())}, {advice}")
    for problem in problems.values():
        warn(f"{problem}, {advice}. Training goes on without it.")
    return [point for point in points if point not in problems]


def _roughly_trained(recipe: Recipe, values: Values, points: list[float]) -> Values:
    """`values` with each table moved as a whole, if that is clearly better."""
    pools = recipe.collect(recipe.searched, values, points, "rough", _ROUGH_SHARE)
    if not pools:
        return values
    rng = np.random.default_rng(recipe.key("rough"))
    moved, _ = search(recipe, values, pools, rng, _ROUGH_SHARE * recipe.seconds, spread=_ROUGH_SPREAD, flat=True)
    pieces = joined(pools)
    before, after = candidate_costs(recipe, [values, moved], pieces.take(rng.permutation(pieces.size)[:256]))
    return moved if after < 0.9 * before else values


def _validation_set(recipe: Recipe, rough: Algorithm, point: float, points: int) -> tuple[FrameCounts, int]:
    """The untrained decoder's counts, and the frames that give the `rough` one enough errors."""
    windows, size, key = recipe.judged, recipe.settings.validation_errors, recipe.key("validation", point)
    share, enough = VALIDATING / points, size or SIZED_ERRORS
    if recipe.is_scarce:  # Its frames are drawn only once.
        share *= 3
    if recipe.breakwater:  # Later stages decode only the frames that fail.
        share *= 6
        enough = size or math.ceil(_BURSTS_A_SECOND * recipe.seconds / points)
    most, seconds = recipe.limits(windows, share, size)
    (counts,) = windows.count([rough], point, key, most, enough=enough, seconds=seconds, again=True)
    frames = len(counts.errors)
    if rough != recipe.start:
        (counts,) = windows.count([recipe.start], point, key, frames, seconds=2 * seconds, again=True)
    if counts.errors.sum() < _FEWEST_ERRORS:
        most = max(frames, recipe.limits(windows, 0, _FEWEST_ERRORS)[0])
        (counts,) = windows.count([recipe.start], point, key, most, enough=_FEWEST_ERRORS, again=True)
    return counts, max(frames, len(counts.errors))


def _measure_work(recipe: Recipe, untrained: dict[float, FrameCounts], state: RunState) -> None:
    """Failures cost so much work that they hide a decoder's slowness, so one more SNR lies beyond them."""
    low, high = min(untrained), max(untrained)
    state.easy_ebno_db = point = round(high + min(max(1.5 * (high - low), 0.3), 1.0), 2)
    most, seconds = recipe.limits(recipe.judged, 0.015)
    (easy,) = recipe.judged.count(
        [recipe.start], point, recipe.key("work"), min(most, 20_000), seconds=seconds, again=True
    )
    state.easy_frames = len(easy.updates)
    state.allowed_updates = [float(each.updates.mean()) for each in (*untrained.values(), easy)]


def _waterfall(recipe: Recipe, algorithm: Algorithm, guess: float) -> list[float]:
    """The first point, and any higher SNR at which a stage's work still collects enough failures."""
    first, frame_seconds = _first_point(recipe, algorithm, guess, 0.15)
    affordable = 60 * frame_seconds / (COLLECTING * recipe.seconds)
    if affordable > _HIGH_ERROR_RATE:
        return [first]
    rate = float(np.clip(affordable, *_LOW_ERROR_RATES))
    second, _ = crossing(recipe.judged, algorithm, rate, first + 0.15, 0.15, recipe.key("finding"))
    return [first, second] if first < second <= _RANGE_DB[1] else [first]


def _first_point(recipe: Recipe, algorithm: Algorithm, guess: float, step: float) -> tuple[float, float]:
    """Where a tenth of the frames fail, or of a link's dear ones a fifth; and the work of a frame there."""
    rate = _HIGH_ERROR_RATE * (2 if recipe.is_scarce else 1)
    point, frame_seconds = crossing(recipe.judged, algorithm, rate, guess, step, recipe.key("finding"))
    if not _RANGE_DB[0] <= point <= _RANGE_DB[1]:
        raise ValueError(
            f"no Eb/N0 from {_RANGE_DB[0]:g} to {_RANGE_DB[1]:g} dB makes {rate:.0%} of the frames fail: "
            "check that the decoder can decode this code and channel, or pass ebno_db"
        )
    return point, frame_seconds


def crossing(
    windows: Windows, algorithm: Algorithm, rate: float, guess: float, step: float, key: int
) -> tuple[float, float]:
    """An Eb/N0 at which about `rate` of the frames fail, or one out of range; and the work of a frame there.

    Steps that double find points on both sides, and interpolation in the logarithm of the rate closes in.
    """
    sides = {}  # by whether too many fail: the nearest (Eb/N0, log of the rate over the target)
    enough = _CROSSING_ERRORS / (2 if windows.source.is_scarce else 1)
    ebno_db = float(guess)
    for _ in range(_MOST_TRIES):
        spent = windows.meter.stopwatch()
        (counts,) = windows.count(
            [algorithm], ebno_db, stream_key(key, ebno_db), math.ceil(enough / rate), enough=enough
        )
        frames, failed = len(counts.errors), int(np.count_nonzero(counts.errors))
        frame_seconds = spent() / frames
        excess = math.log((failed + 0.5) / (frames + 0.5) / rate)
        if abs(excess) < math.log(1.4) and failed:
            break
        sides[excess > 0 and failed > 0] = ebno_db, excess
        if len(sides) == 2:
            (low, above), (high, below) = sides[True], sides[False]
            ebno_db = round(low + (high - low) * min(max(above / max(above - below, 1e-9), 0.2), 0.8), 2)
            if ebno_db in (low, high):
                break
            continue
        ebno_db = round(ebno_db + (step if True in sides else -step), 2)
        step *= 2
        if not _RANGE_DB[0] <= ebno_db <= _RANGE_DB[1]:
            break
    return round(ebno_db, 2), frame_seconds
