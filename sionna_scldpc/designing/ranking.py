"""Ranks the finalists of a search by simulation, and spends little on those that clearly lose."""

import math
from typing import Any

from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.codes.code import Code
from sionna_scldpc.results.curves import Results
from sionna_scldpc.runs.intervals import Estimate
from sionna_scldpc.simulation.run import simulate
from sionna_scldpc.simulation.search import required_ebno

_TRIAL_ERRORS = 16
_TRIAL_GRID_DB = 1 / 16  # The points of `required_ebno` lie on it too, so that candidates meet the same noise.


class Ranking:
    """Measures one candidate after another. `run` holds the arguments that `simulate` and `required_ebno` share."""

    def __init__(self, target: float, metric: str, precision: float, run: dict[str, Any]) -> None:
        self._target, self._metric, self._precision, self._run = target, metric, precision, run
        self._bar_db = math.inf  # A candidate that misses the target here has lost.
        self._trial_bits = 0  # As many information bits as the leader had at its longest point.
        self.results = Results()

    def measure(self, label: str, code: Code, algorithm: Algorithm, threshold_db: float) -> Estimate:
        """The Eb/N0 that a candidate needs; only a lower bound, with NaN as the value, if it has clearly lost."""
        decoder = {label: algorithm}
        if math.isfinite(self._bar_db):
            frames = max(self._trial_bits // code.k, _TRIAL_ERRORS)
            trial = simulate(code, decoder, self._bar_db, max_errors=_TRIAL_ERRORS, max_frames=frames, **self._run)
            if trial.interrupted:
                raise KeyboardInterrupt
            if trial[0].estimate(self._metric).low > self._target:
                self.results += trial
                return Estimate(math.nan, self._bar_db, math.inf)
        goal: dict[str, Any] = {"metric": self._metric, "precision": self._precision}
        goal["start"] = math.floor(2 * threshold_db) / 2
        found = required_ebno(code, decoder, self._target, **goal, **self._run)
        if found.results.interrupted:
            raise KeyboardInterrupt
        self.results += found.results
        bar_db = found[label].high + self._precision
        if bar_db < self._bar_db - _TRIAL_GRID_DB:
            self._bar_db = math.ceil(bar_db / _TRIAL_GRID_DB) * _TRIAL_GRID_DB
            self._trial_bits = code.k * max(point.frames for point in found.results)
        return found[label]
