"""One task of importance sampling."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from sionna_scldpc.analysis.failures import error_classes
from sionna_scldpc.floor.broad import BROAD_PARTS
from sionna_scldpc.floor.events import MOST_COLUMNS, Copies, Event
from sionna_scldpc.floor.mixture import Mixture, Reals
from sionna_scldpc.floor.tally import Sums, WeightTally
from sionna_scldpc.floor.trials import Noises, Setting, Trials, Wrong

_LEAST_CHANCE = 0.02


class Failures(NamedTuple):
    """Failed frames, the heaviest first."""

    weights: Reals
    noise: Noises
    wrong: Wrong

    def heaviest(self, count: int) -> "Failures":
        order = np.argsort(-self.weights, kind="stable")[:count]
        return Failures(self.weights[order], self.noise[order], self.wrong[order])

    def joined(self, other: "Failures") -> "Failures":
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
