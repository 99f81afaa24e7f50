"""Density evolution with whole densities, on a grid of LLRs: for min-sum, quantisation, few iterations and the BSC."""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import erfc, ndtr

from sionna_scldpc._arguments import integer, one_of, real, warn
from sionna_scldpc.analysis.evolution import MAX_ITERATIONS, TOLERANCE
from sionna_scldpc.analysis.protograph import EdgeList, Stages
from sionna_scldpc.kernels.densities import Beliefs, EdgeLists, Floats, Grid, Integers, iterate
from sionna_scldpc.rules import FixedPointMinSum, LookupMinSum, MinSum, SumProduct

_RULES = (SumProduct, MinSum, FixedPointMinSum, LookupMinSum)  # A subclass may compute something else.
_COARSEST_STEP = 0.25
_MOST_LEVELS = 600  # Magnitudes on the grid of a rule in floating point.
_SUM_RANGE = 40.0  # Beyond this LLR, and twice `llr_max`, a partial sum counts as saturated.
MAX_PRODUCTS = 4e9  # In one iteration on all active checks: under a second, so that Ctrl-C is seen.
_MAX_VALUES = 10**8  # In the densities of all edges.
_PATIENCE = 100  # Iterations without progress after which messages count as oscillating, which min-sum's can.


def crossover(snr: float) -> float:
    """The error probability of a hard decision at this Es/N0, which serves as the reliability of the BSC."""
    return float(erfc(math.sqrt(snr))) / 2


@dataclass(frozen=True)
class EvolvedDecoder:
    """The decoder to evolve. The fields are the arguments of `threshold`."""

    channel: str
    rule: Any = None
    num_iter: int | None = None
    schedule: str = "flooding"
    llr_max: float | None = None

    def __post_init__(self) -> None:
        one_of("channel", self.channel, ("bec", "awgn", "bsc"))
        one_of("schedule", self.schedule, ("flooding", "layered"))
        if self.rule is not None and type(self.rule) not in _RULES:
            known = ", ".join(kind.__name__ for kind in _RULES)
            raise TypeError(f"rule={self.rule!r} has no density evolution: pass one of {known}")
        if self.num_iter is not None:
            integer("num_iter", self.num_iter, 1, MAX_ITERATIONS)
        if self.llr_max is not None:
            real("llr_max", self.llr_max, 1, 100)

    @property
    def is_ideal(self) -> bool:
        """Whether this is exact belief propagation without limits. Its fixed point is the same on any schedule."""
        return self.rule is None and self.num_iter is None and self.llr_max is None

    def grid(self, reliability: float, degree: int, fineness: int) -> Grid:
        """The tables at one reliability of the channel.

        Args:
            reliability: −ln(erasure probability), or else Es/N0.
            degree: The largest of a variable.
            fineness: In floating point, the steps to the deviation of a channel LLR.
        """
        rule: Any = SumProduct() if self.rule is None else self.rule
        llr_max = 20.0 if self.llr_max is None else float(self.llr_max)
        if self.channel == "bec" and self.rule is None:
            rule, step, limit, wide = MinSum(), llr_max, 1, 1  # A message is known or erased.
        elif rule.fixed_point:
            step, limit = rule.step, rule.message_limit
            wide = min(rule.total_limit, (degree + 1) * limit)
        else:
            step = self._step(reliability, llr_max, fineness)
            limit = max(round(llr_max / step), 1)
            wide = min(max(2 * limit, round(_SUM_RANGE / step)), (degree + 1) * limit)
        magnitudes = np.minimum(np.arange(limit + 2), limit)
        outputs = rule.outputs()[magnitudes] if rule.fixed_point else rule.scale * (magnitudes - rule.offset / step)
        partners = _box_plus_partners(limit, step) if type(rule) is SumProduct else np.arange(limit + 2)[:, None]
        channel = self._channel(reliability, step, min(round(llr_max / step), limit), wide)
        weights = np.exp(-np.clip(np.arange(-limit, limit + 1) * step, -20, 20) / 2)
        return Grid(channel, partners, np.clip(outputs, 0, limit).astype(np.float64), weights)

    def _step(self, reliability: float, llr_max: float, fineness: int) -> float:
        """A step that resolves the channel's LLRs, and divides the largest value that has a mass of its own."""
        step = max(min(math.sqrt(8 * reliability) / fineness, _COARSEST_STEP), llr_max / _MOST_LEVELS)
        value = min(_hard_llr(reliability), llr_max) if self.channel == "bsc" else llr_max
        return value / math.ceil(value / step) if value > step else step

    def _channel(self, reliability: float, step: float, limit: int, wide: int) -> Floats:
        """The density of a channel value, rounded and clipped to ±`limit`."""
        density = np.zeros(2 * wide + 1)
        if self.channel == "awgn":
            borders = (np.arange(-limit, limit) + 0.5) * step
            below = ndtr((borders - 4 * reliability) / math.sqrt(8 * reliability))
            density[wide - limit : wide + limit + 1] = np.diff(below, prepend=0, append=1)
        elif self.channel == "bsc":
            value = min(round(_hard_llr(reliability) / step), limit)
            density[wide - value] += crossover(reliability)
            density[wide + value] += 1 - crossover(reliability)
        elif self.channel == "bec":
            density[wide] += math.exp(-reliability)
            density[wide + limit] -= math.expm1(-reliability)
        else:
            raise AssertionError(self.channel)
        return density


def _hard_llr(snr: float) -> float:
    return math.log(1 / crossover(snr) - 1)


@lru_cache(maxsize=8)
def _box_plus_partners(limit: int, step: float) -> Integers:
    """`Grid.partners` for  a ⊞ b = a + ln(1 + e^−(a + b)) − ln(1 + e^−(b − a)),  a ≤ b, rounded to the grid."""
    index = np.arange(limit + 2)
    smaller, larger = index[:, None] * step, index * step
    drops = np.rint((np.logaddexp(0, smaller - larger) - np.logaddexp(0, -smaller - larger)) / step)
    drops[:, -1] = 0  # The infinite magnitude.
    drops = np.triu(drops)
    allowed = np.arange(int(drops.max()) + 1)
    return index[:, None] + (drops[:, :, None] > allowed).sum(axis=1)


class DensityEvolution:
    """One decoder on one chain, tried at one reliability after another."""

    clean = 32.0  # A reliability that is as good as no noise.

    def __init__(self, graph: EdgeList, stages: Stages, decoder: EvolvedDecoder, target: float, fineness: int) -> None:
        self._graph = graph
        self._stages = stages
        self._decoder = decoder
        self._target = target
        self._fineness = fineness
        self._degree = int(np.bincount(graph.variables, graph.at_variable).max())
        links = np.argsort(graph.variables, kind="stable")
        link_starts = np.searchsorted(graph.variables[links], np.arange(len(graph.sent) + 1))
        fields = (getattr(graph, name) for name in EdgeLists._fields[:-2])
        self._edges = EdgeLists._make([*fields, link_starts, links])
        self._check_size(decoder.grid(0.5, self._degree, fineness))
        if decoder.rule is not None and decoder.rule.fixed_point and decoder.rule.can_saturate(self._degree):
            warn(
                f"total_bits={decoder.rule.total_bits} lets a variable of degree {self._degree} saturate, and the "
                "threshold leaves out what a decoder loses by that: use more total_bits"
            )

    def decodes(self, reliability: float) -> bool:
        """Whether every stage brings its variables to the target."""
        graph = self._graph
        grid = self._decoder.grid(reliability, self._degree, self._fineness)
        state = self._start(grid)
        return all(self._run(grid, state, active, graph.variables_of(targets)) for active, targets in self._stages)

    def _check_size(self, grid: Grid) -> None:
        graph, size = self._graph, len(grid.weights)
        first, stop = graph.checks_of(self._stages[0][0])
        active = slice(graph.starts[first], graph.starts[stop])
        sums = 3 * graph.at_variable[active]
        if self._decoder.schedule == "layered":  # A variable is updated after each of its checks.
            sums = sums * np.bincount(graph.variables)[graph.variables[active]]
        products = float(sums.sum()) * size * len(grid.channel) / 2
        if products > MAX_PRODUCTS or 2 * len(graph.rows) * size > _MAX_VALUES:
            raise ValueError(
                f"densities of {size:,} values on {len(graph.rows):,} edges need about {products:.1g} products an "
                f"iteration, and the limits are {MAX_PRODUCTS:.0g} products and {_MAX_VALUES:.0g} values: "
                "use a shorter chain, a window, or fewer message_bits"
            )

    def _start(self, grid: Grid) -> Beliefs:
        """The state before the first iteration: variables send their channel values, and checks send 0."""
        graph, limit, middle = self._graph, len(grid.weights) // 2, len(grid.channel) // 2
        silent, certain = (np.eye(1, 2 * limit + 1, value) for value in (limit, 2 * limit))
        channels = np.vstack([grid.channel[middle - limit : middle + limit + 1], silent, certain])
        received = np.column_stack([graph.sent, graph.punctured, graph.known]) @ channels
        to_check = received[graph.variables]
        errors = np.column_stack([received[:, :limit].sum(axis=1), received[:, limit]])
        stale = np.ones(len(graph.starts) - 1, bool), np.zeros(len(received), bool)
        return Beliefs(to_check, silent.repeat(len(graph.rows), axis=0), np.zeros(len(graph.rows)), errors, *stale)

    def _run(self, grid: Grid, state: Beliefs, active: range, targets: slice) -> bool:
        """Run one stage, and return whether it reached the target."""
        decoder = self._decoder
        first, stop = self._graph.checks_of(active)
        layer = {"layered": 1, "flooding": stop - first}[decoder.schedule]
        shares = np.array([1.0, 1.0 if decoder.channel == "bec" else 0.5])  # A total of 0 is erased, or a coin toss.
        least, best = math.inf, 0
        for iteration in itertools.count() if decoder.num_iter is None else range(decoder.num_iter):
            moved = iterate(self._edges, grid, state, first, stop, layer, TOLERANCE)
            reached = (state.errors[targets] @ shares).max() <= self._target
            if (doubt := state.doubts.sum()) < least - TOLERANCE:
                least, best = doubt, iteration
            # A window goes on after its target is decoded, since the next stage starts from its messages.
            if not moved or (reached and len(self._stages) == 1) or iteration > best + _PATIENCE:
                break
        return bool(reached)
