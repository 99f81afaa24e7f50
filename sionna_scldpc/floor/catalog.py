"""The events known so far, and how often each is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sionna_scldpc.floor.broad import BROAD_PARTS, EXPLORATION
from sionna_scldpc.floor.events import Copies, Event
from sionna_scldpc.floor.mixture import Reals

_MOST_EVENTS = 4000
_BROAD_FRAMES = (0.25, 0.8)  # The least and the most of the frames that the broad parts get together.
_EVEN, _EVEN_BROAD = 0.2, 0.6  # Of the frames, spread evenly: a part that seems harmless keeps its chance.
_NEWCOMERS = 0.3  # The most that one round's new events take of the shares.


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
