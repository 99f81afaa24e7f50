"""The walks of a search: where each starts, what it may change, and the rounds of annealing that improve it."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from sionna_scldpc._arguments import integer
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.algorithms.stopping import ParityStop
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.ensemble import Ensemble
from sionna_scldpc.designing.score import Counts, Evolver
from sionna_scldpc.family.graphs import CORE, PUNCTURED, base_graph
from sionna_scldpc.rules import Rule
from sionna_scldpc.runs.checkpoints import CheckpointFormat, Count
from sionna_scldpc.runs.progress import Display
from sionna_scldpc.runs.workers import Workers

_RATE_TOLERANCE = 0.005
_LIGHT_COUPLING = 0.25  # The share of the edges outside B0. A small window needs it low.

_ROUNDS = 20
_MOST_ITERATIONS = 100
# A finite lifting needs about twice the iterations of an infinite one, and a window shares them among its stages.
_SCORED_ITERATIONS = 50
_LATE_WEIGHT = 3.0
_TEMPERATURES_DB = np.geomspace(5e-3, 1e-4, _ROUNDS)
_DB_AN_EDGE = 0.04  # For e times the edges. It drops those that are of no use.
_PARALLEL_EDGES = 2  # Three circulants in one block close cycles of length 6.


def plain_start(rate: float, sent: int) -> Ensemble:
    """A repeat-accumulate protograph of at least `sent` variables, with about this rate."""
    fractions = (Fraction(rate).limit_denominator(most) for most in itertools.count(2))
    near = next(fraction for fraction in fractions if abs(fraction - rate) <= _RATE_TOLERANCE)
    copies = max(-(-sent // near.denominator), -(-3 // (near.denominator - near.numerator)))
    info, checks = copies * near.numerator, copies * (near.denominator - near.numerator)
    base = np.zeros((checks, info + checks), np.int64)
    degree = max(3, -(-checks // info))
    np.add.at(base, (np.arange(degree * info) % checks, np.arange(degree * info) // degree), 1)
    base[[0, checks // 2, checks - 1], info] = 1
    for check in range(1, checks):
        base[check - 1 : check + 1, info + check] = 1
    return Ensemble([base])


def family_start(rate: float) -> Ensemble | None:
    """The shipped graph for long frames, which descends from 5G's base graph 1; None if no cut has about this rate."""
    graph = base_graph("long")
    checks = max(round(graph.info / rate) - graph.info + PUNCTURED, CORE)
    if abs(graph.info / (graph.info + checks - PUNCTURED) - rate) > 2 * _RATE_TOLERANCE:
        return None
    base = np.hstack([graph.counts[:checks], np.eye(checks, dtype=np.int64)[:, CORE:]])
    return Ensemble([base], punctured=range(PUNCTURED))


def for_window(start: Ensemble, window: int, memory: int) -> Ensemble:
    """`start` with its variables of degree 1 last: as a block for a window of 1, and otherwise coupled."""
    degrees = start.components.sum(axis=(0, 1))
    order = np.argsort(degrees == 1, kind="stable")
    components = start.components[:, :, order]
    punctured = np.flatnonzero(np.isin(order, start.punctured))
    if window == 1:
        return Ensemble(components.sum(axis=0, keepdims=True), punctured=punctured)
    ordered = Ensemble(components, punctured=punctured)
    if start.memory:
        return ordered
    shares = [1 - _LIGHT_COUPLING] + [_LIGHT_COUPLING / memory] * memory
    return ordered.spread(memory, shares=shares, variables=np.flatnonzero(degrees[order] > 2))


# The score of a protograph. Where that is above the bound, it may return any value above the bound.
Score = Callable[[Counts, float], float]


@dataclass(frozen=True)
class Space:
    """The protographs that a search may visit, as bounds on the components `[memory + 1, checks, variables]`.

    Attributes:
        low, high: Bounds of each entry. Equal bounds fix it.
        allows: Whether the degrees of a protograph are acceptable.
    """

    low: Counts
    high: Counts
    allows: Callable[[Counts], bool]


def anneal(
    start: Counts, space: Space, score: Score, *, steps: int, temperature: float, generator: np.random.Generator
) -> tuple[Counts, float]:
    """Where `steps` moves of a Metropolis walk end, and the score there. `temperature` has the unit of the score.

    SciPy's optimisers move all entries at once and need each candidate's exact score. Here a move changes one or two
    edges, which keeps the degrees valid, and one evolution at the worst score that could pass refuses most candidates.
    """
    free = np.argwhere(space.low < space.high)
    current, value = start, score(start, math.inf)
    for _ in range(steps if len(free) else 0):
        candidate = _neighbour(current, space, free, generator)
        if candidate is None:
            continue
        bound = value + temperature * generator.exponential()
        if (found := score(candidate, bound)) <= bound:
            current, value = candidate, found
    return current, value


def _neighbour(current: Counts, space: Space, free: Counts, generator: np.random.Generator) -> Counts | None:
    """Add an edge, drop one, or move one to another check, variable or component. None if no try gave a valid one."""
    movable = np.argwhere(current > space.low)
    for _ in range(20):
        candidate = current.copy()
        kind, first, second = generator.integers([8, max(len(movable), 1), len(free)])
        place = free[second].copy()
        if kind and len(movable):
            candidate[tuple(movable[first])] -= 1
            if kind > 1:
                kept = [0, 1] if kind < 6 else [2] if kind == 6 else [1, 2]
                place[kept] = movable[first][kept]
        if kind != 1:
            candidate[tuple(place)] += 1
        fits = candidate[tuple(place)] <= space.high[tuple(place)]
        if fits and (candidate != current).any() and space.allows(candidate):
            return candidate
    return None


@dataclass(frozen=True)
class Walk:
    """What one walk searches for.

    Attributes:
        start: With its variables of degree 1 last.
        window, length: Positions in the window and in the chain; both 1 for a block code.
        latency: Sent bits in the window.
        work: The most edge updates for an information bit, or None.
        target: Of the evolution.
    """

    label: str
    start: Ensemble
    window: int
    length: int
    latency: int
    work: float | None
    target: float

    @property
    def z(self) -> int:
        return self.latency // (self.window * (self.start.components.shape[2] - len(self.start.punctured)))

    @property
    def settings(self) -> dict[str, Any]:
        """What a checkpoint holds of the walk."""
        start = {"components": self.start.components.tolist(), "punctured": self.start.punctured.tolist()}
        sizes = {"window": self.window, "length": self.length, "latency": self.latency}
        return {"label": self.label, **start, **sizes, "work": self.work, "target": self.target}

    def advance(self, components: Counts, round_: int, steps: int, seed: int) -> Counts:
        """The protograph after one more round, which depends on nothing but the arguments."""
        # Early rounds count a part of an iteration, which smooths the score. Later ones count less and less of it.
        sharpness = 32 ** (round_ / (_ROUNDS - 1))
        near = self._threshold(components, sharpness, 0.0)

        def score(candidate: Counts, bound: float) -> float:
            nonlocal near
            added = _DB_AN_EDGE * math.log(candidate.sum()) - self._rate_db(candidate)
            if math.isfinite(bound):
                near = bound - added
                if math.isinf(self._evolver.iterations(candidate, near, self._iterations(candidate, sharpness))):
                    return math.inf
            return added + self._threshold(candidate, sharpness, near)

        generator = np.random.default_rng([seed, round_, *self.label.encode()])
        temperature = float(_TEMPERATURES_DB[round_])
        return anneal(components, self._space(), score, steps=steps, temperature=temperature, generator=generator)[0]

    def threshold_db(self, components: Counts) -> float:
        """The score as an Eb/N0."""
        return self._threshold(components, math.inf, 0.0) - self._rate_db(components)

    def can_reach(self, components: Counts) -> bool:
        """Whether a protograph from a file can be one of this walk's."""
        space = self._space()
        return components.shape == space.low.shape and bool(
            ((space.low <= components) & (components <= space.high)).all()
        )

    def lifted(self, components: Counts, rule: Rule, seed: int) -> tuple[Code, Algorithm]:
        """A code, and the decoder that keeps to the latency and the work."""
        code = Ensemble(components, punctured=self.start.punctured).lift(z=self.z, length=self.length, seed=seed)
        num_iter = int(min(self._affordable(components), _MOST_ITERATIONS))
        if self.window == 1:
            return code, BeliefPropagation(num_iter=num_iter, rule=rule)
        stop = ParityStop(positions=max(self.window // 2, code.chain.memory) + 1)
        return code, Window(size=self.window, num_iter=num_iter, rule=rule, early_stop=stop, decided="active")

    @property
    def _evolver(self) -> Evolver:
        start = self.start.components
        watched = int(np.count_nonzero(start.sum(axis=(0, 1)) > 1))
        unhurried = self._affordable(start) * self.window >= _SCORED_ITERATIONS
        punctured = tuple(self.start.punctured.tolist())
        return Evolver(watched, punctured, self.window, self.target, _LATE_WEIGHT if unhurried else 1.0)

    def _threshold(self, components: Counts, sharpness: float, near: float) -> float:
        most = self._iterations(components, sharpness)
        if most < 1:
            return math.inf
        return self._evolver.threshold(components, most, near if math.isfinite(near) else 0.0, tolerance=1e-4)

    def _iterations(self, components: Counts, sharpness: float) -> float:
        part, whole = math.modf(min(self._affordable(components), _SCORED_ITERATIONS / math.sqrt(self.window)))
        return whole + part**sharpness

    def _affordable(self, components: Counts) -> float:
        """The iterations a stage that the budget pays for."""
        if self.work is None:
            return math.inf
        return self.work * self._info(components) / (int(components.sum()) * self.window)

    def _info(self, components: Counts) -> float:
        """Information variables a position, less what termination takes."""
        span, checks, variables = components.shape
        used = np.asarray(components.any(axis=2))
        added = int((span - 1 - used[::-1].argmax(axis=0) - used.argmax(axis=0)).sum())
        return max(variables - checks - added / self.length, 1e-9)

    def _rate_db(self, components: Counts) -> float:
        return 10 * math.log10(self._info(components) / (components.shape[2] - len(self.start.punctured)))

    def _space(self) -> Space:
        """Against floors, a variable keeps three edges to checks without a variable of degree 1, or all that it had."""
        start = self.start.components
        single = start.sum(axis=(0, 1)) == 1
        core = start[:, :, single].sum(axis=(0, 2)) == 0
        least = np.minimum(start[:, core].sum(axis=(0, 1)), 3)
        low = start * (single | (core[:, None] & (least < 3)))
        high = np.where(single, start, np.maximum(start, _PARALLEL_EDGES))

        def allows(found: Counts) -> bool:
            connected = found[0].any() and found[-1].any() and found.sum(axis=(0, 2)).min() >= 2
            return bool(connected and (found[:, core].sum(axis=(0, 1)) >= least).all())

        return Space(low, high, allows)


@dataclass
class _Search:
    settings: dict[str, Any]
    rounds: Count
    protographs: list[list[list[list[Count]]]]


_FORMAT = CheckpointFormat("design", 1, _Search, "delete it to search again")


def run_walks(
    walks: list[Walk], steps: int, seed: int, path: Path | None, workers: Workers, display: Display
) -> list[Counts]:
    """The protograph at the end of each walk. Each round is saved to `path`."""
    settings = {"steps": steps, "seed": seed, "walks": [walk.settings for walk in walks]}
    done = 0
    protographs = [walk.start.components for walk in walks]
    if path and (saved := _FORMAT.resume(path, settings=settings)):
        with _FORMAT.checking(path):
            done = integer("rounds", saved.rounds, 0, _ROUNDS)
            protographs = [np.array(each, np.int64) for each in saved.protographs]
            if len(protographs) != len(walks) or not all(map(Walk.can_reach, walks, protographs)):
                raise ValueError("its protographs do not belong to its walks")
    display.show("Searching", share=done / _ROUNDS)
    for round_ in range(done, _ROUNDS):
        tasks = [(*each, round_, math.ceil(steps / _ROUNDS), seed) for each in zip(walks, protographs, strict=True)]
        protographs = list(workers.map(Walk.advance, tasks))
        if workers.interrupted.is_set():
            break
        if path:
            _FORMAT.write(path, _Search(settings, round_ + 1, [each.tolist() for each in protographs]))
        best = min(map(Walk.threshold_db, walks, protographs))
        status = f"Round {round_ + 1} of {_ROUNDS}: the best threshold is {best:.3f} dB"
        display.show(status, share=(round_ + 1) / _ROUNDS, milestone=True)
    if workers.interrupted.is_set():
        raise KeyboardInterrupt
    return protographs
