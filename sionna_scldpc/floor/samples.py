"""The floor's own failures, for training."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import real
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.codes.code import Code
from sionna_scldpc.floor.estimate import estimate_floor
from sionna_scldpc.floor.events import Copies
from sionna_scldpc.floor.mixture import Mixture, Reals
from sionna_scldpc.floor.results import DoubtfulEstimate, FloorPoint
from sionna_scldpc.floor.sampling import sample
from sionna_scldpc.floor.trials import Setting, noise_deviation, shortened
from sionna_scldpc.kernels.noise import stream_key
from sionna_scldpc.runs.workers import open_workers

_MOST_LLRS = 2**27
_LEAST_SAMPLES = 100
_SEARCH_TASKS = 12  # Four rounds, unless the code is long.
_SEARCH_FRAMES = 20_000
_FRAMES_A_FAILURE = 300  # The most.


@dataclass(frozen=True)
class FloorSamples:
    """LLRs `[frames, n]` of the all-zero word on which a decoder fails, and each one's weight in its error rate."""

    llr: NDArray[np.float32]
    weights: Reals

    def split(self, *shares: float) -> list[FloorSamples]:
        """Parts with these shares of the frames, and the rest."""
        cuts = (np.cumsum(shares) * len(self.llr)).astype(int)
        return list(map(FloorSamples, np.split(self.llr, cuts), np.split(self.weights, cuts)))


def floor_samples(
    code: Code, algorithm: Algorithm, point: float | FloorPoint, count: int, *, seed: int, threads: int | None
) -> FloorSamples:
    """Up to `count` failures in random order, at an Eb/N0 or from the events of an estimate."""
    if not isinstance(point, FloorPoint):
        frames = max(_SEARCH_TASKS * Setting(code, algorithm, 1.0).task_frames, _SEARCH_FRAMES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DoubtfulEstimate)  # Only the events are needed, not their rate.
            floor = estimate_floor(
                code, algorithm, real("ebno_db", point), max_frames=frames, seed=seed, threads=threads, progress=False
            )
        if floor.interrupted:
            raise KeyboardInterrupt
        point = floor[0]
    if (point.experiment.code, point.experiment.algorithm) != (code.fingerprint, algorithm.pinned(code).fingerprint):
        raise ValueError(f"the point of {point.label!r} is of another code or algorithm: pass theirs, or an Eb/N0")
    if point.info_only:
        raise ValueError(f"the point of {point.label!r} has info_only=True: pass one that counts all bits, or an Eb/N0")
    setting = Setting(code, algorithm, noise_deviation(point.value, point.rate))
    copies, (_, cut) = Copies.of(code), shortened(code, algorithm)
    events = [cut.to_long(event, copies) for event in point.catalog.events]
    mixture = Mixture(setting, copies, events, point.catalog.probabilities())
    count = min(count, max(_MOST_LLRS // code.n, _LEAST_SAMPLES))
    keys = (
        stream_key(seed, "floor samples", task) for task in range(_FRAMES_A_FAILURE * count // setting.task_frames + 1)
    )
    noise, weights = [], []
    with open_workers(threads, None) as workers:
        tasks = [(setting, key, mixture, point.light_weight, setting.task_frames) for key in keys]
        for part in workers.map(sample, tasks):
            noise.append(part.failures.noise)
            weights += part.failures.weights.tolist()
            if len(weights) >= count:
                break
    if workers.interrupted.is_set():
        raise KeyboardInterrupt
    if len(weights) < _LEAST_SAMPLES:
        raise ValueError(f"only {len(weights)} failures were found at ebno_db={point.value:g}: use a lower one")
    chosen = np.random.default_rng(stream_key(seed, "floor samples")).permutation(len(weights))[:count]
    llr = setting.llr(np.concatenate(noise)[chosen])
    llr[:, code.known] = -np.inf
    return FloorSamples(llr, np.array(weights)[chosen])
