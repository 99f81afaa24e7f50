"""`estimate_floor`: error rates below the reach of Monte Carlo, point by point and round by round."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri

from sionna_scldpc._arguments import flag, instance_of, integer, real, warn
from sionna_scldpc._files import PathLike
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.channels.points import OperatingPoint, given_points
from sionna_scldpc.channels.transmitter import Transmitter
from sionna_scldpc.codes.code import Code
from sionna_scldpc.floor import discovery
from sionna_scldpc.floor.events import MOST_COLUMNS, Columns, Copies, Event
from sionna_scldpc.floor.mixture import Catalog, Mixture, Reals
from sionna_scldpc.floor.results import INFO_SCOPE, DoubtfulEstimate, FloorPoint, FloorResults, save_point, saved_points
from sionna_scldpc.floor.sampling import Failures, WeightTally, rehearse, sample
from sionna_scldpc.floor.trials import Setting, noise_deviation, shortened
from sionna_scldpc.kernels.noise import stream_key
from sionna_scldpc.links.builtin import BuiltInLink
from sionna_scldpc.links.decoders import Receiver, checked_decoder, labelled
from sionna_scldpc.links.user import LINK
from sionna_scldpc.results.curves import Results
from sionna_scldpc.results.experiment import Experiment
from sionna_scldpc.runs.progress import open_display
from sionna_scldpc.runs.workers import Workers, open_workers

_DEFAULT_SECONDS = 60.0
_MAX_EBNO_DB = 20.0  # Beyond it, the squares of weights underflow.
_LEAST_ROUNDS = 8  # Early rounds can agree with each other, and all lack the same event.
_SAVE_SECONDS = 10.0
_REPLAYS = 200

_GROWTH, _MOST_TASKS = 1.25, 256  # Of the sampling in a round.
_WALKING, _MEASURING = 0.5, 0.15  # Frames for each kind of learning, for each one sampled.
_MOST_SETS, _MOST_WALKS = 200, 400  # A round.
_SCREENED = 3  # Sets of the graph that a round screens, for each other one that it measures.
_NEGLIGIBLE = 1e-2  # Of the error rate: a family of copies that would give less is not measured.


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
    interleaver: ArrayLike | None = None,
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
        interleaver: The one that `simulated` was sent with, where `Point.replay` needs it.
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
    failed = _failed_frames(simulated, code, interleaver)
    chosen = np.isin(np.arange(code.n), code.info_positions) if flag("info_only", info_only) else None
    saved = {point.experiment: point for point in saved_points(path) if point.seed == seed}
    link = BuiltInLink.build(Transmitter(code))
    graph_sets = cache(discovery.graph_sets)
    done: list[FloorPoint] = []

    with open_workers(threads, client) as workers, open_display(progress) as display:

        def show(point: FloorPoint, ended: bool) -> None:
            status = f"{point.label} at {point.value:g} dB: FER {point.fer:.2g} from {point.frames:,} frames"
            if ended or display.due:
                display.show(status, FloorResults([*done, point]), milestone=ended)

        for label, given in algorithms.items():
            receiver, decoder = Receiver.of_code(link, given, code), given.pinned(code)
            below: FloorPoint | None = None
            short, cut = shortened(code, decoder, chosen)
            short_chosen = None if chosen is None else cut.without_middle(chosen)
            stuck = [cut.to_short(columns) for columns in _stuck_sets(failed, code, decoder)]
            stuck = [columns for columns in stuck if columns[-1] < short.n]
            for value in values:
                experiment = Experiment.of(receiver, OperatingPoint("ebno_db", value, rate))
                experiment = replace(experiment, scope=INFO_SCOPE) if info_only else experiment
                fresh = FloorPoint(label, experiment, seed, catalog=below.catalog if below else Catalog())
                below = replace(saved.get(experiment, fresh), label=label)
                if not workers.interrupted.is_set() and (failed or not limits.reached(below)):
                    setting = Setting(short, decoder, noise_deviation(value, rate), cut, short_chosen)
                    survey = Survey(setting, below, workers, graph_sets(short))
                    below = _estimate(survey, stuck, limits, path, show)
                if below.frames or not workers.interrupted.is_set():
                    done.append(below)
    for point in done:
        for doubt in point.warnings:
            warn(f"{point.label} at {point.value:g} dB: {doubt}", DoubtfulEstimate)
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
            seconds = _DEFAULT_SECONDS if max_frames is None else math.inf
        else:
            seconds = real("max_seconds", max_seconds, 0, strict=True)
        return cls(seconds, frames, real("precision", precision, 0, 1))

    def reached(self, point: FloorPoint) -> bool:
        precise = point.fer.high <= (1 + self.precision) * point.fer.value and not point.drifts
        return point.frames >= self.frames or (len(point.rounds) >= _LEAST_ROUNDS and precise)


def _estimate(
    survey: Survey,
    sets: list[Columns],
    limits: _Limits,
    path: PathLike | None,
    show: Callable[[FloorPoint, bool], None],
) -> FloorPoint:
    """Run rounds until a limit is reached. What they gave is saved now and then, and after an error."""
    survey.deadline = time.monotonic() + limits.seconds
    saved = time.monotonic()
    try:
        survey.begin(sets)
        while not (survey.stopped() or limits.reached(survey.point)):
            survey.run_round()
            show(survey.point, False)
            if path is not None and time.monotonic() > saved + _SAVE_SECONDS:
                save_point(path, survey.point)
                saved = time.monotonic()
    finally:
        if path is not None and (survey.point.frames or survey.point.catalog.events):
            save_point(path, survey.point)
    show(survey.point, True)
    return survey.point


def _checked(label: str, decoder: Any, code: Code) -> Algorithm:
    algorithm = checked_decoder(f"algorithm {label!r}", decoder, code)
    if not (isinstance(algorithm, Algorithm) and algorithm.passes_messages):
        raise TypeError(
            f"algorithm {label!r} is no message-passing algorithm: pass Window(...), BeliefPropagation(...) or one "
            "built on them, or measure it with simulate"
        )
    return algorithm


def _failed_frames(
    simulated: Results | None, code: Code, interleaver: ArrayLike | None
) -> Sequence[Callable[..., Any]]:
    """Replays of the failures at the highest SNRs, which are the most like those of the floor."""
    if simulated is None:
        if interleaver is not None:
            raise ValueError("interleaver only serves to send the frames of simulated again: pass those, or drop it")
        return []
    instance_of("simulated", simulated, Results)
    points = [
        point for point in simulated if point.experiment.code == code.fingerprint and point.experiment.scope == "code"
    ]
    from_links = sorted({point.label for point in points if point.experiment.channel == LINK})
    points = sorted((point for point in points if point.experiment.channel != LINK), key=lambda point: point.fer.value)
    if not points:
        raise ValueError(
            f"simulated has no whole frames of the code {code.fingerprint} that can be sent again: "
            "simulate this code without link=, or drop it"
        )
    if from_links:
        warn(f"the failures of {from_links} add no events, since the frames of a link= cannot be sent again")
    return [
        partial(point.replay, frame=frame, interleaver=interleaver if point.experiment.interleaver else None)
        for point in points
        for frame in point.failures
    ][:_REPLAYS]


def _stuck_sets(replays: Sequence[Callable[..., Any]], code: Code, algorithm: Algorithm) -> list[Columns]:
    found = (
        discovery.stuck_set(code, np.isin(np.arange(code.n), replay(code, algorithm).errors)) for replay in replays
    )
    return [columns for columns in found if columns is not None]


class Survey:
    """Adds rounds to `point`. A round's mixture depends on earlier rounds alone, so each is unbiased.

    Args:
        graph_sets: The graph's sets, which all points of a code share.

    Attributes:
        deadline: The `time.monotonic()` at which it stops.
    """

    def __init__(self, setting: Setting, point: FloorPoint, workers: Workers, graph_sets: list[Columns]) -> None:
        self.setting = setting
        self.point = point
        self.deadline = math.inf
        self._workers = workers
        self._shared_setting = workers.share(setting)
        self._copies = Copies.of(setting.code)
        if not all(map(self._copies.holds, point.catalog.events)):
            raise ValueError("a saved event lies outside the code, so its file is damaged: estimate into a new file")
        self._is_sent = np.isin(np.arange(setting.code.n), setting.code.sent_positions)
        self._graph_sets = graph_sets
        list(workers.map(rehearse, [(self._shared_setting, self._copies)]))

    def stopped(self) -> bool:
        return self._workers.interrupted.is_set() or time.monotonic() > self.deadline

    def begin(self, sets: Sequence[Columns]) -> None:
        """Search before the first round, or before further ones if there are `sets` from failed frames."""
        if sets or not self.point.rounds:
            self._add(*self._search("begin", sets, min(self.setting.task_frames // len(discovery.STAIRS), _MOST_SETS)))

    def run_round(self) -> None:
        """Sample and learn, as far as the workers go before they stop."""
        tasks = min(math.ceil(2 * _GROWTH ** min(len(self.point.rounds), 100)), _MOST_TASKS)
        frames = tasks * self.setting.task_frames
        walkers = min(max(round(_WALKING * frames / discovery.WALK_STEPS), 2), _MOST_WALKS)
        count = min(max(round(_MEASURING * frames / len(discovery.STAIRS)), 8), _MOST_SETS)
        failures = self._sample(tasks, max(walkers, count))
        if failures is None or self.stopped():
            return
        stuck = (discovery.stuck_set(self.setting.code, wrong) for wrong in failures.wrong[:count])
        measured, guesses = self._search("round", [columns for columns in stuck if columns is not None], count)
        causes, shares = self._walk(failures.heaviest(walkers))
        # The causes of heavy failures are known to matter, whatever their distance suggests.
        self._add([*measured, *causes], np.append(guesses, 3 * shares))

    def _key(self, *labels: str | int) -> int:
        return stream_key(self.point.seed, "floor", self.point.value, len(self.point.rounds), *labels)

    def _map(self, function: Callable[..., Any], purpose: str, tasks: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
        keyed = [(function, self._shared_setting, self._key(purpose, index), *task) for index, task in enumerate(tasks)]
        for result, seconds in self._workers.map(_timed, keyed, self.stopped):
            self.point = replace(self.point, seconds=self.point.seconds + seconds)
            yield result

    def _sample(self, tasks: int, keep: int) -> Failures | None:
        catalog, rounds = self.point.catalog, self.point.rounds
        mixture = Mixture(self.setting, self._copies, catalog.events, catalog.probabilities())
        task = self._workers.share(mixture), self.point.light_weight, min(keep, 4 * keep // tasks + 2)
        tally, masses, failures = WeightTally(), np.zeros(len(catalog.shares)), None
        for part in self._map(sample, "sample", [task] * tasks):
            tally += part.tally
            masses += part.masses
            failures = part.failures if failures is None else failures.joined(part.failures).heaviest(keep)
        if tally.frames:
            self.point = replace(self.point, rounds=(*rounds, tally))
            catalog = catalog.updated(masses, tally.sums["fer"].effective, self._surprise())
            self.point = replace(self.point, catalog=catalog)
        return failures

    def _surprise(self) -> float:
        """The last round's rate over that of the few before it, within bounds."""
        usual = sum(self.point.rounds[-7:-1], WeightTally()).mean
        return min(max(self.point.rounds[-1].mean / usual, 0.1), 10) if usual > 0 else 1.0

    def _walk(self, failures: Failures) -> tuple[list[Event], Reals]:
        """The causes of these failures, with shares that add up to 1."""
        size = min(max(self.setting.task_frames // 128, 2), 64)
        pieces = (slice(first, first + size) for first in range(0, len(failures.weights), size))
        tasks = [(failures.noise[piece], failures.wrong[piece], self._workers.cancelled) for piece in pieces]
        found = chain.from_iterable(self._map(discovery.find_causes, "walk", tasks))
        events: list[Event] = []
        shares: list[float] = []
        for causes, weight in zip(found, failures.weights.tolist(), strict=False):
            # One twin stays where it was found, for what is peculiar to the ends of a chain or to a doped position.
            twins = [*causes, *(spread for spread in map(self._copies.spread, causes) if spread.turns > 1)]
            events += twins
            shares += [math.sqrt(weight + 1e-300) / len(twins) for _ in twins]
        return events, np.array(shares) / (sum(shares) or 1)

    def _search(self, purpose: str, sets: Sequence[Columns], count: int) -> tuple[list[Event], Reals]:
        """Measure these sets, some of the graph's and `count` from impulses, and then those that they led to."""
        point, copies, task_frames = self.point, self._copies, self.setting.task_frames
        random = np.random.default_rng(self._key(purpose, "places"))
        reach = self._reach()
        fresh = self._graph_sets[point.graph_sets :][: _SCREENED * max(count, task_frames // len(discovery.STAIRS))]
        rounds = min(len(point.rounds), MOST_COLUMNS)
        largest = min(12 + 2 * rounds if point.catalog.events else 12 * (rounds + 1), MOST_COLUMNS)
        found = self._map(discovery.try_impulses, f"{purpose} impulses", [(min(count, 64), largest)] * -(-count // 64))
        impulses = list(chain.from_iterable(found))[:count]
        known = {copies.name(event.columns) for event in point.catalog.events}
        events: list[Event] = []
        sets = [*sets, *(copies.moved(columns, random) for columns in fresh), *impulses]
        for generation in range(2):
            named = {copies.name(sent): sent for columns in sets if len(sent := columns[self._is_sent[columns]])}
            new = [columns for name, columns in named.items() if name not in known][: count if generation else None]
            known |= named.keys()
            size = min(max(task_frames // len(discovery.STAIRS), 16), 256)
            tasks = [(new[first : first + size], reach) for first in range(0, len(new), size)]
            results = list(self._map(discovery.measure_sets, f"{purpose} sets {generation}", tasks))
            events += [copies.spread(event) for measured, _ in results for event in measured]
            sets = [columns for _, stuck in results for columns in stuck]
        if not self.stopped():
            self.point = replace(self.point, graph_sets=point.graph_sets + len(fresh))
        return events, self._guesses(events)

    def _reach(self) -> float | None:
        """The length of a push beyond which a set is negligible, once a rate is known."""
        rates = [tally.mean for tally in self.point.rounds[-3:]]
        if not rates or not min(rates):
            return None
        copies = (
            self._copies.z * (self._copies.n + self.setting.cut.removed * self.setting.cut.width) / self._copies.step
        )
        return -self.setting.sigma * float(ndtri(_NEGLIGIBLE * min(*rates, 1e-3) / copies))

    def _guesses(self, events: Sequence[Event]) -> Reals:
        """Shares by distance, with a sum of at most 1; less if the largest known events are much nearer."""
        if not events:
            return np.zeros(0)
        rivals = [*events, *self.point.catalog.events[:20]]
        distances = np.array([np.linalg.norm(event.shifts) for event in rivals]) / self.setting.sigma
        # The square root allows for a distance that is only roughly known.
        log_rates = (log_ndtr(-distances) + np.log([event.turns for event in rivals])) / 2
        guesses = np.exp(np.maximum(log_rates - log_rates.max(), -30))
        return guesses[: len(events)] / guesses.sum()

    def _add(self, events: Sequence[Event], guesses: Reals) -> None:
        catalog = self.point.catalog.extended(events, guesses, self._copies, self._surprise())
        self.point = replace(self.point, catalog=catalog)


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.thread_time()
    return function(*arguments), time.thread_time() - start
