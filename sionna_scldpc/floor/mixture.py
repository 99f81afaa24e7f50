"""The density from which noise is drawn, and the weight that makes up for it.

A failure on noise x counts p(x) / q(x), where p is the channel's density and q that of the whole mixture, with every
copy of every event. So no failure counts twice, however much events overlap, and the mean is the error rate for any q.
Some frames have the channel's own noise, which bounds every weight.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.floor.events import Copies, Event, neighbours
from sionna_scldpc.floor.trials import Noises, Setting, Trials
from sionna_scldpc.kernels.mixture import EventTable, add_ratios, add_shifts

Reals = NDArray[np.float64]

_WHOLE_LEVELS = (0.0, 3.0, 6.0)
_LOCAL_LEVELS = (5.0, 7.5)
_PUSH = np.float32(1.4)  # In a region, in standard deviations.
# The centre's push and a neighbour's, where 1 is from the signal to the threshold; the mean number of the latter; and
# the level of a small push on all other neighbours.
_CLUSTERS = ((2.3, 1.3, 0.1, 0.0), (1.9, 1.6, 1.0, 2.5), (1.5, 1.3, 2.5, 2.0))

_LOCAL = len(_WHOLE_LEVELS)
_CLUSTER = _LOCAL + 2 * len(_LOCAL_LEVELS)  # Each level, and each cluster, comes twice: anywhere, and at the start.
BROAD_PARTS = _CLUSTER + 2 * len(_CLUSTERS)
# How the frames that explore are divided. A lone bit seldom fails, and a region shows itself soon if it matters.
EXPLORATION = np.array([1.0] * _CLUSTER + [2, 8] + [2] * (2 * len(_CLUSTERS) - 2))

_GROUP = 128  # Frames whose densities are computed together.

_MOST_EVENTS = 4000
_BROAD_FRAMES = (0.25, 0.8)  # The least and the most of the frames that the broad parts get together.
_EVEN, _EVEN_BROAD = 0.2, 0.6  # Of the frames, spread evenly: a part that seems harmless keeps its chance.
_NEWCOMERS = 0.3  # The most that one round's new events take of the shares.


class BroadParts:
    """The parts of the mixture that need no list of events. They find what the list lacks, and bound its weight.

    A *region* pushes each of its bits with one small probability, which moves it as a whole by its *level* in standard
    deviations. The first is the channel itself. In a chain a failure has a local cause, so most regions are a few
    positions: anywhere, or at the start, where a window has had the fewest iterations.

    A *cluster* pushes one bit hard, a few of the bits that share a check with it too, and the others a little. Decoders
    that decide early fail so, on sets that the graph does not single out.
    """

    def __init__(self, setting: Setting) -> None:
        code = setting.code
        chain = code.ring or code.chain
        self._code, self._length, self._span = code, chain.length, min(2 * chain.memory + 1, chain.length)
        self._is_sent = np.isin(np.arange(code.n), code.sent_positions)
        positions, width = np.arange(chain.length), code.n // chain.length
        # [anywhere or at the start, ...]: the chances of a region's first position, and of a cluster's centre.
        self._firsts = _normalised([setting.cut.counts(positions + self._span // 2), positions == 0])
        ends = (positions <= chain.memory) + 0.15 * ((positions < self._span) | (positions == chain.length - 1)) + 1e-9
        self._centres = _normalised(np.repeat([setting.cut.counts(positions), ends], width, axis=1) * self._is_sent)
        levels = np.append(_WHOLE_LEVELS, np.repeat(_LOCAL_LEVELS, 2) * math.sqrt(chain.length / self._span))
        self._chances = np.minimum(levels / math.sqrt(code.num_sent * math.expm1(_PUSH**2)), 0.9).astype(np.float32)
        degree = max(neighbours(code).nnz / code.num_sent, 1)
        self._clusters = [
            (centre / setting.sigma, push / setting.sigma, min(count / degree, 0.5), min(level / degree**0.5, 1))
            for centre, push, count, level in _CLUSTERS
        ]

    def push(self, noise: Noises, parts: NDArray[np.int64], random: np.random.Generator) -> None:
        """Turn the channel's noise into that of each row's part, where that is a broad one."""
        for part in range(1, BROAD_PARTS):
            rows = np.flatnonzero(parts == part)
            if len(rows):
                (self._push_regions if part < _CLUSTER else self._push_clusters)(noise, rows, part, random)

    def _push_regions(self, noise: Noises, rows: NDArray[np.int64], part: int, random: np.random.Generator) -> None:
        positions = np.arange(self._length)[None]
        if part >= _LOCAL:  # The last regions wrap round.
            firsts = random.choice(self._length, (len(rows), 1), p=self._firsts[(part - _LOCAL) % 2])
            positions = (firsts + np.arange(self._span)) % self._length
        blocks = noise.reshape(len(noise), self._length, -1)
        draws = random.random((len(rows), positions.shape[1], blocks.shape[2]), np.float32)
        blocks[rows[:, None], positions] += _PUSH * (draws < self._chances[part])

    def _push_clusters(self, noise: Noises, rows: NDArray[np.int64], part: int, random: np.random.Generator) -> None:
        kind, place = divmod(part - _CLUSTER, 2)
        centre_push, push, chance, halo = self._clusters[kind]
        centres = random.choice(noise.shape[1], len(rows), p=self._centres[place])
        near = neighbours(self._code)[centres]
        noise[rows, centres] += centre_push
        pushes = np.where(random.random(near.nnz) < chance, push, halo)
        noise[np.repeat(rows, np.diff(near.indptr)), near.indices] += pushes

    def log_ratios(self, noise: Noises) -> Reals:
        """`[parts, frames]`: the logarithm of each part's density over the channel's."""
        ratios, noise = np.zeros((BROAD_PARTS, len(noise))), np.ascontiguousarray(noise.T)
        excess = np.exp(np.minimum(_log_ratio(noise, _PUSH), 80)) - 1
        excess[~self._is_sent] = 0  # The decoder never sees their noise.
        excess = excess.reshape(self._length, len(noise) // self._length, noise.shape[1])
        for part in (*range(1, _LOCAL), *range(_LOCAL, _CLUSTER, 2)):
            positions = np.log(1 + self._chances[part] * excess).sum(axis=1).astype(np.float64)
            if part < _LOCAL:
                ratios[part] = positions.sum(axis=0)
            else:
                regions = np.sum([np.roll(positions, -offset, axis=0) for offset in range(self._span)], axis=0)
                ratios[part : part + 2] = _log_means(self._firsts, regions)
        for kind, (centre_push, push, chance, halo) in enumerate(self._clusters):
            hard, soft = _log_ratio(noise, push) + math.log(chance), _log_ratio(noise, halo) + math.log1p(-chance)
            each = np.maximum(hard, soft) + np.log(1 + np.exp(-np.minimum(np.abs(hard - soft), 60)))
            clusters = _log_ratio(noise, centre_push) + neighbours(self._code) @ each
            clusters[~self._is_sent] = -np.inf
            ratios[_CLUSTER + 2 * kind :][:2] = _log_means(self._centres.astype(np.float32), clusters)
        return ratios


def _log_ratio(noise: Noises, shift: float | np.float32) -> Noises:
    return np.float32(shift) * noise - np.float32(shift * shift / 2)


def _log_means(chances: NDArray[np.floating], logs: NDArray[np.floating]) -> Reals:
    """log(`chances` @ exp(`logs`)). Terms far below the largest count as e^−60 of it, and so as nothing."""
    largest = logs.max(axis=0)
    return np.log(np.einsum("pi,if->pf", chances, np.exp(np.maximum(logs - largest, -60))), dtype=np.float64) + largest


def _normalised(rows: object) -> Reals:
    values = np.array(rows, np.float64)
    return values / values.sum(axis=1, keepdims=True)


class Mixture:
    """The broad parts, then the events, drawn with these `probabilities`."""

    def __init__(self, setting: Setting, copies: Copies, events: Sequence[Event], probabilities: Reals) -> None:
        self.probabilities = probabilities
        self._broad = BroadParts(setting)
        starts = np.cumsum([0, *(len(event.columns) for event in events)])
        columns = np.concatenate([np.zeros(0, np.int64), *(event.columns for event in events)])
        shifts = np.concatenate([np.zeros(0, np.float32), *(event.shifts for event in events)])
        shifts /= np.float32(setting.sigma)
        energies = np.diff(np.cumsum(np.append(0, shifts.astype(np.float64) ** 2))[starts])
        turns = np.array([event.turns for event in events], np.int64)
        first_turns = np.cumsum(turns) - turns
        owners = np.repeat(np.arange(len(events)), turns)
        numbers = np.arange(len(owners)) - first_turns[owners]
        # A turn is drawn as often as it counts. Its failures may start a position sooner or later.
        positions = (columns[starts[owners]] + numbers * copies.step) // setting.cut.width
        counts = np.sum([setting.cut.counts(positions + offset) for offset in (-1, 0, 0, 1)], axis=0)
        chances = probabilities[BROAD_PARTS + owners] * counts / np.bincount(owners, counts)[owners]
        biases = np.log(chances / copies.z) - energies[owners] / 2
        self._table = EventTable(starts, columns, shifts, turns, first_turns, biases, copies.z, copies.step)
        # What can be drawn: each broad part, and each turn of each event.
        self._limits = np.cumsum(np.append(probabilities[:BROAD_PARTS], chances))
        self._parts = np.append(np.arange(BROAD_PARTS), BROAD_PARTS + owners)
        self._turns = np.append(np.zeros(BROAD_PARTS, np.int64), numbers)

    def draw(self, trials: Trials, frames: int) -> tuple[Noises, NDArray[np.int64], Reals]:
        """Noise, the part that drew each frame, and the logarithm of its event's term in q / p (−inf if broad)."""
        drawn = np.searchsorted(self._limits, trials.random.random(frames) * self._limits[-1])
        parts, noise = self._parts[drawn], trials.noise(frames)
        self._broad.push(noise, parts, trials.random)
        copies = self._turns[drawn] * self._table.z + trials.random.integers(self._table.z, size=frames)
        log_terms = np.full(frames, -np.inf)
        add_shifts(noise, self._table, parts - BROAD_PARTS, copies, log_terms)
        return noise, parts, log_terms

    def log_bounds(self, log_terms: Reals) -> Reals:
        """The logarithm of a lower bound on q / p that costs nothing: each frame's own term, and the channel's."""
        return np.logaddexp(np.log(self.probabilities[0]), log_terms)

    def weigh(self, noise: Noises, log_terms: Reals, factors: Reals) -> tuple[Reals, Reals]:
        """`factors` × p / q for each frame, and their sum divided among the parts by each one's share in q."""
        weights, masses = np.empty(len(noise)), np.zeros(len(self.probabilities))
        for first in range(0, len(noise), _GROUP):
            group = slice(first, first + _GROUP)
            broad = self._broad.log_ratios(noise[group]) + np.log(self.probabilities[:BROAD_PARTS, None])
            log_known = np.maximum(broad.max(axis=0), log_terms[group])
            ratios = np.zeros((len(masses), len(log_known)))
            ratios[:BROAD_PARTS] = np.exp(broad - log_known)
            if len(self._table.turns):
                add_ratios(np.ascontiguousarray(noise[group].T), self._table, log_known, ratios[BROAD_PARTS:])
            totals = ratios.sum(axis=0)
            weights[group] = factors[group] * np.exp(-log_known) / totals
            masses += np.einsum("pf,f->p", ratios, weights[group] / totals)
        return weights, masses


@dataclass(frozen=True, eq=False)
class Catalog:
    """Events, largest first, and the share of the error rate that falls to each broad part and to each event."""

    events: Sequence[Event] = ()
    shares: Reals = field(default_factory=lambda: np.zeros(BROAD_PARTS))

    def probabilities(self) -> Reals:
        """For the mixture. They are flatter than the shares, which are noisy."""
        broad, listed = self.shares[:BROAD_PARTS], self.shares[BROAD_PARTS:]
        if not self.events:
            return _flattened(broad, _EVEN_BROAD, EXPLORATION)
        portion = np.clip(broad.sum(), *_BROAD_FRAMES)
        broad, listed = _flattened(broad, _EVEN_BROAD, EXPLORATION), _flattened(listed, _EVEN, np.ones(len(listed)))
        return np.append(portion * broad, (1 - portion) * listed)

    def updated(self, masses: Reals, effective: float, surprise: float) -> Catalog:
        """With shares nearer to those of a sample.

        They are the nearer, the more `effective` failures it had, and the higher its `surprise`: its rate over the
        usual one. So a part that fails seldom and heavily keeps its share through the rounds in which it does not.
        """
        if not masses.sum():
            return self
        trust = 0.2 + 0.4 * effective / (effective + 50)
        trust = trust * surprise / (1 - trust + trust * surprise)
        return replace(self, shares=(1 - trust) * self.shares + trust * masses / masses.sum())

    def extended(self, events: Sequence[Event], guesses: Reals, copies: Copies, surprise: float = 1.0) -> Catalog:
        """With more events, whose shares are in the ratio of `guesses`. The least go, until the density is cheap."""
        if not events:
            return self
        portion = min(_NEWCOMERS * min(surprise, 2), 2 * len(events) / len(self.events)) if self.events else 1.0
        broad = self.shares[:BROAD_PARTS]
        newcomers = max(1 - broad.sum(), 0.1) * portion * guesses / guesses.sum()
        listed, events = np.append(self.shares[BROAD_PARTS:] * (1 - portion), newcomers), [*self.events, *events]
        order = np.argsort(-listed, kind="stable")[:_MOST_EVENTS]
        costs = np.cumsum([copies.cost(events[index]) for index in order])
        order = order[: max(int(np.searchsorted(costs, 6e5 + 600 * copies.n)), 1)]
        shares = np.append(broad, listed[order])
        return Catalog([events[index] for index in order], shares / shares.sum())


def _flattened(shares: Reals, even: float, prior: Reals) -> Reals:
    powers = shares**0.75 if shares.any() else prior
    return (1 - even) * powers / powers.sum() + even * prior / prior.sum()
