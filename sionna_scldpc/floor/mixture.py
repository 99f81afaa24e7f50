"""The density from which noise is drawn, and the weight that makes up for it.

A failure on noise x counts p(x) / q(x), where p is the channel's density and q that of the whole mixture, with every
copy of every event. So no failure counts twice, however much events overlap, and the mean is the error rate for any q.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.floor.broad import BROAD_PARTS, BroadParts
from sionna_scldpc.floor.events import Copies, Event
from sionna_scldpc.floor.trials import Noises, Setting, Trials
from sionna_scldpc.kernels.mixture import EventTable, add_ratios, add_shifts

Reals = NDArray[np.float64]

_GROUP = 128  # Frames whose densities are computed together.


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
