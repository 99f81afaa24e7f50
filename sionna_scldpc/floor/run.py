"""`estimate_floor`: error rates below the reach of Monte Carlo."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sionna_scldpc._arguments import flag, instance_of, integer, real
from sionna_scldpc._files import PathLike, check_output
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.channels.points import OperatingPoint, given_points
from sionna_scldpc.channels.transmitter import Transmitter
from sionna_scldpc.codes.code import Code
from sionna_scldpc.floor import search, suspects
from sionna_scldpc.floor.catalog import Catalog
from sionna_scldpc.floor.events import Columns
from sionna_scldpc.floor.files import save_point, saved_points
from sionna_scldpc.floor.point import INFO_SCOPE, FloorPoint
from sionna_scldpc.floor.results import FloorResults
from sionna_scldpc.floor.shortening import shortened
from sionna_scldpc.floor.survey import Survey
from sionna_scldpc.floor.trials import Setting, noise_deviation
from sionna_scldpc.floor.workers import Workers, open_workers
from sionna_scldpc.links.builtin import BuiltInLink
from sionna_scldpc.results.curves import Results
from sionna_scldpc.simulation.decoders import checked_decoder, labelled
from sionna_scldpc.simulation.progress import open_display
from sionna_scldpc.simulation.receiver import Receiver

DEFAULT_SECONDS = 60.0
_MAX_EBNO_DB = 20.0  # Beyond it, the squares of weights underflow.
_LEAST_ROUNDS = 8  # Early rounds can agree with each other, and all lack the same event.
_SAVE_SECONDS = 10.0
_REPLAYS = 200


def estimate_floor(
    code: Code,
    algorithm: Algorithm | Mapping[str, Algorithm],
    ebno_db: ArrayLike,
    *,
    max_seconds: float | None = None,
    max_frames: float | None = None,
    precision: float = 0.05,
    info_only: bool = False,
    simulated: Results | None = None,
    rate: float | None = None,
    seed: int = 0,
    path: PathLike | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool | Callable[[FloorResults], object] | None = None,
) -> FloorResults:
    """Estimate error rates in the floor, for BPSK on the AWGN channel, by importance sampling.

    Noise is drawn around the error events that this decoder has on this code. They come from the graph, from impulses
    and from failed frames, and the list grows as the run goes on. It does not cover the long bursts of the waterfall,
    which `simulate` measures. A point that is in doubt has `warnings`, and gives them as Python warnings too.

    Ctrl-C ends the run and returns what was estimated, with `interrupted` set.

    Args:
        code: A block code, a chain or a ring.
        algorithm: Any message-passing algorithm, or a dict from label to algorithm.
        ebno_db: The points. Each starts from the events of the one below it.
        max_seconds: The time that this call may spend on each point, after compiling and the search of the graph. By
            default 60, or with `max_frames` no limit.
        max_frames: No round starts once a point has sampled this many frames. Unlike a time, it gives the same result
            on any number of threads or workers.
        precision: A point ends once its 95 % interval reaches no further than this share of its FER; 0 never does.
        info_only: Whether only information bits count, as in the `info_fer` and `info_ber` of `simulate`. The floor of
            a code like 5G's can lie mostly in its parity bits.
        simulated: Results of `simulate` on this code. Their failed frames are decoded again, and add events.
        rate: The rate that defines Eb/N0; by default `code.coderate`.
        seed: Chooses the noise.
        path: A JSON file that keeps the points. Those that it holds for this seed go on from where they were.
        threads: Local threads; by default one a core.
        client: A `dask.distributed.Client` to run on instead.
        progress: As for `simulate`.

    A code of one word and its complement fails with probability Q(√(2 Eb/N0)), which is 9.0e-9 at 12 dB:

    >>> import sionna_scldpc as sc
    >>> repetition = sc.Code([[1, 1, 0], [0, 1, 1]])
    >>> point = estimate_floor(repetition, sc.BeliefPropagation(), 12.0, max_frames=2e5)[0]
    >>> f"{point.fer.value:.0e}", round(point.classes[3, 0], 1)
    ('9e-09', 1.0)
    """
    instance_of("code", code, Code)
    algorithms = {label: _checked(label, one, code) for label, one in labelled("algorithms", algorithm).items()}
    values = sorted(given_points("estimate_floor", ("ebno_db",), 0, {"ebno_db": ebno_db})[1])
    real("ebno_db", values[-1], high=_MAX_EBNO_DB)
    limits = _Limits.checked(max_seconds, max_frames, precision)
    rate = round(real("rate", code.coderate if rate is None else rate, 1e-9, 1), 9)  # As in `simulate`.
    seed = integer("seed", seed, 0)
    failed = _failed_frames(simulated, code)
    chosen = np.isin(np.arange(code.n), code.info_positions) if flag("info_only", info_only) else None
    if path is not None:
        check_output(path, "floor", force=True)  # Reading it refuses any other kind of file.
    saved = {point.task: point for point in (saved_points(path) if path is not None else ()) if point.seed == seed}
    link, graph_sets = BuiltInLink.build(Transmitter(code)), cache(suspects.graph_sets)
    done: list[FloorPoint] = []

    with open_workers(threads, client) as workers, open_display(progress) as display:  # type: ignore[arg-type]

        def show(point: FloorPoint) -> None:
            status = f"{point.label} at {point.value:g} dB: FER {point.fer:.2g} from {point.frames:,} frames"
            display.update(lambda: (FloorResults([*done, point]), status))  # type: ignore[arg-type, return-value]

        for label, decoder in algorithms.items():
            below: FloorPoint | None = None
            short, cut = shortened(code, decoder, chosen)
            short_chosen = None if chosen is None else cut.without_middle(chosen)
            stuck = [cut.to_short(columns) for columns in _stuck_sets(failed, code, decoder)]
            stuck = [columns for columns in stuck if columns[-1] < short.n]
            for value in values:
                task = Receiver.of_code(link, decoder, code).experiment(OperatingPoint("ebno_db", value, rate))
                task = replace(task, scope=INFO_SCOPE) if info_only else task
                fresh = FloorPoint(label, task, seed, catalog=below.catalog if below else Catalog())
                below = replace(saved.get(task, fresh), label=label)
                if not workers.interrupted.is_set() and (failed or not limits.reached(below)):
                    setting = Setting(short, decoder, noise_deviation(value, rate), cut, short_chosen)
                    survey = Survey(setting, below, workers, graph_sets(short))
                    below = _estimate(survey, workers, stuck, limits, path, show)
                if below.frames or not workers.interrupted.is_set():
                    done.append(below)
    for point in done:
        for doubt in point.warnings:
            warnings.warn(f"{point.label} at {point.value:g} dB: {doubt}", stacklevel=2)
    return FloorResults(done, interrupted=workers.interrupted.is_set())


@dataclass(frozen=True)
class _Limits:
    """When a point ends."""

    seconds: float
    frames: float
    precision: float

    @classmethod
    def checked(cls, max_seconds: float | None, max_frames: float | None, precision: float) -> _Limits:
        frames = math.inf if max_frames is None else real("max_frames", max_frames, 1)
        if max_seconds is None:
            seconds = DEFAULT_SECONDS if max_frames is None else math.inf
        else:
            seconds = real("max_seconds", max_seconds, 0, strict=True)
        return cls(seconds, frames, real("precision", precision, 0, 1))

    def reached(self, point: FloorPoint) -> bool:
        precise = point.fer.high <= (1 + self.precision) * point.fer.value and not point.drifts
        return point.frames >= self.frames or (len(point.rounds) >= _LEAST_ROUNDS and precise)


def _estimate(
    survey: Survey,
    workers: Workers,
    sets: list[Columns],
    limits: _Limits,
    path: PathLike | None,
    show: Callable[[FloorPoint], None],
) -> FloorPoint:
    """Run rounds until a limit is reached. What they gave is saved now and then, and after an error."""
    workers.deadline = time.time() + limits.seconds
    saved = time.monotonic()
    try:
        survey.begin(sets)
        while not (workers.stopped or limits.reached(survey.point)):
            survey.run_round()
            show(survey.point)
            if path is not None and time.monotonic() > saved + _SAVE_SECONDS:
                save_point(path, survey.point)
                saved = time.monotonic()
    finally:
        workers.deadline = math.inf
        if path is not None and (survey.point.frames or survey.point.catalog.events):
            save_point(path, survey.point)
    return survey.point


def _checked(label: str, decoder: Any, code: Code) -> Algorithm:
    algorithm = checked_decoder(f"algorithm {label!r}", decoder, code)
    if not (isinstance(algorithm, Algorithm) and algorithm.passes_messages):
        raise TypeError(
            f"algorithm {label!r} is no message-passing algorithm: pass Window(...), BeliefPropagation(...) or one "
            "built on them, or measure it with simulate"
        )
    return algorithm


def _failed_frames(simulated: Results | None, code: Code) -> Sequence[Callable[..., Any]]:
    """Replays of the failures at the highest SNRs, which are the most like those of the floor."""
    if simulated is None:
        return []
    instance_of("simulated", simulated, Results)
    points = [point for point in simulated if point.task.code == code.fingerprint and point.task.scope == "code"]
    if not points:
        raise ValueError(
            f"simulated has no whole frames of the code {code.fingerprint}: simulate this code, or drop it"
        )
    points.sort(key=lambda point: point.fer.value)
    return [partial(point.replay, frame=frame) for point in points for frame in point.failures][:_REPLAYS]


def _stuck_sets(replays: Sequence[Callable[..., Any]], code: Code, algorithm: Algorithm) -> list[Columns]:
    found = (search.stuck_set(code, np.isin(np.arange(code.n), replay(code, algorithm).errors)) for replay in replays)
    return [columns for columns in found if columns is not None]
