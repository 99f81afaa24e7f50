"""Sums of weights, and the estimates that follow from them."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from sionna_scldpc.runs.intervals import Estimate

METRICS = ("fer", "bler", "ber")


@dataclass(frozen=True)
class Sums:
    """Of the weighted errors of frames: their sum, the sum of their squares, and the largest."""

    total: float = 0.0
    squares: float = 0.0
    largest: float = 0.0

    @classmethod
    def of(cls, values: NDArray[np.float64]) -> Sums:
        return cls(float(values.sum()), float((values**2).sum()), float(values.max(initial=0)))

    def __add__(self, other: Sums) -> Sums:
        return Sums(self.total + other.total, self.squares + other.squares, max(self.largest, other.largest))

    @property
    def effective(self) -> float:
        """The errors of plain Monte Carlo that would give the same relative variance."""
        return self.total**2 / self.squares if self.squares else 0.0

    def estimate(self, frames: int, confidence: float) -> Estimate:
        """The mean, with the gamma interval of a weighted Poisson sum. Its upper limit adds one more largest value."""

        def limit(total: float, squares: float, quantile: float) -> float:
            return float(gammaincinv(total**2 / squares, quantile)) * squares / total / frames

        tail = (1 - confidence) / 2
        high = limit(self.total + self.largest, self.squares + self.largest**2, 1 - tail)
        return Estimate(min(self.total / frames, 1.0), min(limit(self.total, self.squares, tail), 1.0), min(high, 1.0))


@dataclass(frozen=True)
class WeightTally:
    """What some frames gave. Tallies add up.

    Attributes:
        frames: Frames drawn.
        plain_frames: Those among them that had the channel's own noise.
        failures: Frames with a wrong bit.
        sums: For each of `METRICS`.
        unlisted: The part of the failures' weight that falls to the broad parts, and so to no event.
        classes: The weight of each (a, b), for failures that are no bursts.
    """

    frames: int = 0
    plain_frames: int = 0
    failures: int = 0
    sums: dict[str, Sums] = field(default_factory=lambda: dict.fromkeys(METRICS, Sums()))
    unlisted: float = 0.0
    classes: Counter[tuple[int, int]] = field(default_factory=Counter)

    def __add__(self, other: WeightTally) -> WeightTally:
        return WeightTally(
            self.frames + other.frames,
            self.plain_frames + other.plain_frames,
            self.failures + other.failures,
            {metric: self.sums[metric] + other.sums[metric] for metric in METRICS},
            self.unlisted + other.unlisted,
            self.classes + other.classes,
        )

    @property
    def mean(self) -> float:
        """The frame error rate."""
        return self.sums["fer"].total / self.frames if self.frames else math.nan
