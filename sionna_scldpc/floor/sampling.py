"""One task of importance sampling, and the sums of weights that it gives."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from sionna_scldpc.floor.events import MOST_COLUMNS, Copies, Event
from sionna_scldpc.floor.mixture import BROAD_PARTS, Mixture, Reals
from sionna_scldpc.floor.trials import Noises, Setting, Trials, Wrong
from sionna_scldpc.results.point import error_classes
from sionna_scldpc.runs.intervals import Estimate

METRICS = ("fer", "bler", "ber")

_LEAST_CHANCE = 0.02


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
        plain_frames: Those among them that had the channel's own noise; of a cut chain, as many whole ones as they
            are worth.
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


class Failures(NamedTuple):
    """Failed frames, the heaviest first."""

    weights: Reals
    noise: Noises
    wrong: Wrong

    def heaviest(self, count: int) -> Failures:
        order = np.argsort(-self.weights, kind="stable")[:count]
        return Failures(self.weights[order], self.noise[order], self.wrong[order])

    def joined(self, other: Failures) -> Failures:
        return Failures(*map(np.concatenate, zip(self, other, strict=True)))  # type: ignore[arg-type]


class Sample(NamedTuple):
    """A tally, the weight that falls to each part of the mixture, and the failures that it explained worst."""

    tally: WeightTally
    masses: Reals
    failures: Failures


def sample(setting: Setting, key: int, mixture: Mixture, light: float, keep: int) -> Sample:
    """Decode `setting.task_frames` frames from the mixture, and keep the `keep` heaviest failures.

    Weighing costs more than decoding. So a failure that is sure to weigh less than `light` is weighed only by chance,
    and then stands for those that were not.
    """
    trials, code = Trials(setting, key), setting.code
    batches, plain_frames = [], 0
    while (left := setting.task_frames - trials.frames) > 0:
        noise, parts, log_terms = mixture.draw(trials, min(trials.batch_size, left))
        wrong = trials.wrong(noise)
        failed = wrong.any(axis=1)
        batches.append((noise[failed], wrong[failed], log_terms[failed]))
        plain_frames += int((parts == 0).sum())
    noise, wrong, log_terms = map(np.concatenate, zip(*batches, strict=True))
    failures = len(noise)
    plain_frames = int(plain_frames / setting.cut.most)
    length = code.chain.length
    by_position = setting.counted(wrong).reshape(failures, length, code.n // length).sum(axis=2)
    counts, blocks, bits = setting.cut.tallied(by_position)
    most = counts * np.exp(-mixture.log_bounds(log_terms))
    chances = np.clip(most / light, _LEAST_CHANCE, 1) if light else np.ones(failures)
    kept = trials.random.random(failures) < chances
    noise, wrong = noise[kept], wrong[kept]
    weights, masses = mixture.weigh(noise, log_terms[kept], (counts / chances)[kept])

    shares = {
        "fer": np.ones(len(weights)),
        "bler": blocks[kept] / (length + setting.cut.removed),
        "ber": bits[kept] / setting.counted_bits,
    }
    classes: Any = Counter()
    for (size, unsatisfied), weight in zip(error_classes(code, wrong), weights.tolist(), strict=True):
        if size <= MOST_COLUMNS:
            classes[size, unsatisfied] += weight
    sums = {metric: Sums.of(weights * share) for metric, share in shares.items()}
    tally = WeightTally(trials.frames, plain_frames, failures, sums, float(masses[:BROAD_PARTS].sum()), classes)
    return Sample(tally, masses, Failures(weights, noise, wrong).heaviest(keep))


def rehearse(setting: Setting, copies: Copies) -> None:
    """Compile all that a task needs, so that a time limit is not spent on it."""
    trials, parts = Trials(setting, 0), BROAD_PARTS + 1
    event = Event(setting.code.sent_positions[:1].copy(), np.ones(1, np.float32))
    mixture = Mixture(setting, copies, [event], np.full(parts, 1 / parts))
    noise, _, log_terms = mixture.draw(trials, trials.batch_size)
    trials.wrong(noise)
    trials.wrong(noise[:1])  # A small batch may take the other layout.
    mixture.weigh(noise, log_terms, np.ones(len(noise)))
