"""The rounds of one point: sample with the events known, then learn more."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri

from sionna_scldpc.floor import search, walks
from sionna_scldpc.floor.events import MOST_COLUMNS, Columns, Copies, Event
from sionna_scldpc.floor.mixture import Mixture, Reals
from sionna_scldpc.floor.point import FloorPoint
from sionna_scldpc.floor.sampling import Failures, rehearse, sample
from sionna_scldpc.floor.tally import WeightTally
from sionna_scldpc.floor.trials import Setting
from sionna_scldpc.floor.workers import Workers
from sionna_scldpc.kernels.noise import stream_key

_GROWTH, _MOST_TASKS = 1.25, 256  # Of the sampling in a round.
_WALKING, _MEASURING = 0.5, 0.15  # Frames for each kind of learning, for each one sampled.
_MOST_SETS, _MOST_WALKS = 200, 400  # A round.
_SCREENED = 3  # Sets of the graph that a round screens, for each other one that it measures.
_NEGLIGIBLE = 1e-2  # Of the error rate: a family of copies that would give less is not measured.


class Survey:
    """Adds rounds to `point`. A round's mixture depends on earlier rounds alone, so each is unbiased.

    Args:
        graph_sets: The graph's sets, which all points of a code share.
    """

    def __init__(self, setting: Setting, point: FloorPoint, workers: Workers, graph_sets: list[Columns]) -> None:
        self.setting, self.point = setting, point
        self._workers = workers
        self._copies = Copies.of(setting.code)
        if not all(map(self._copies.holds, point.catalog.events)):
            raise ValueError("a saved event lies outside the code, so its file is damaged: estimate into a new file")
        self._is_sent = np.isin(np.arange(setting.code.n), setting.code.sent_positions)
        self._graph_sets = graph_sets
        list(workers.map(rehearse, [(setting, self._copies)]))

    def begin(self, sets: Sequence[Columns]) -> None:
        """Search before the first round, or before further ones if there are `sets` from failed frames."""
        if sets or not self.point.rounds:
            self._add(*self._search("begin", sets, min(self.setting.task_frames // len(search.STAIRS), _MOST_SETS)))

    def run_round(self) -> None:
        """Sample and learn, as far as the workers go before they stop."""
        tasks = min(math.ceil(2 * _GROWTH ** min(len(self.point.rounds), 100)), _MOST_TASKS)
        frames = tasks * self.setting.task_frames
        walkers = min(max(round(_WALKING * frames / walks.STEPS), 2), _MOST_WALKS)
        count = min(max(round(_MEASURING * frames / len(search.STAIRS)), 8), _MOST_SETS)
        failures = self._sample(tasks, max(walkers, count))
        if failures is None or self._workers.stopped:
            return
        stuck = (search.stuck_set(self.setting.code, wrong) for wrong in failures.wrong[:count])
        measured, guesses = self._search("round", [columns for columns in stuck if columns is not None], count)
        causes, shares = self._walk(failures.heaviest(walkers))
        # The causes of heavy failures are known to matter, whatever their distance suggests.
        self._add([*measured, *causes], np.append(guesses, 3 * shares))

    def _key(self, *labels: str | int) -> int:
        return stream_key(self.point.seed, "floor", self.point.value, len(self.point.rounds), *labels)

    def _map(self, function: Callable[..., Any], purpose: str, tasks: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
        keyed = [(self.setting, self._key(purpose, index), *task) for index, task in enumerate(tasks)]
        for result, seconds in self._workers.map(function, keyed):
            self.point = replace(self.point, seconds=self.point.seconds + seconds)
            yield result

    def _sample(self, tasks: int, keep: int) -> Failures | None:
        catalog, rounds = self.point.catalog, self.point.rounds
        mixture = Mixture(self.setting, self._copies, catalog.events, catalog.probabilities())
        task = mixture, self.point.light_weight, min(keep, 4 * keep // tasks + 2)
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
        tasks = [(failures.noise[piece], failures.wrong[piece], self._workers.deadline) for piece in pieces]
        found = chain.from_iterable(self._map(walks.find_causes, "walk", tasks))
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
        fresh = self._graph_sets[point.graph_sets :][: _SCREENED * max(count, task_frames // len(search.STAIRS))]
        rounds = min(len(point.rounds), MOST_COLUMNS)
        largest = min(12 + 2 * rounds if point.catalog.events else 12 * (rounds + 1), MOST_COLUMNS)
        found = self._map(search.try_impulses, f"{purpose} impulses", [(min(count, 64), largest)] * -(-count // 64))
        impulses = list(chain.from_iterable(found))[:count]
        known = {copies.name(event.columns) for event in point.catalog.events}
        events: list[Event] = []
        sets = [*sets, *(copies.moved(columns, random) for columns in fresh), *impulses]
        for generation in range(2):
            named = {copies.name(sent): sent for columns in sets if len(sent := columns[self._is_sent[columns]])}
            new = [columns for name, columns in named.items() if name not in known][: count if generation else None]
            known |= named.keys()
            size = min(max(task_frames // len(search.STAIRS), 16), 256)
            tasks = [(new[first : first + size], reach) for first in range(0, len(new), size)]
            results = list(self._map(search.measure_sets, f"{purpose} sets {generation}", tasks))
            events += [copies.spread(event) for measured, _ in results for event in measured]
            sets = [columns for _, stuck in results for columns in stuck]
        if not self._workers.stopped:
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
