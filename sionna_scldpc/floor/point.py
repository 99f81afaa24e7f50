"""One estimated point: its rates, what causes them, and the reasons to doubt them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sionna_scldpc._arguments import one_of
from sionna_scldpc.channels.points import rounded
from sionna_scldpc.floor.catalog import Catalog
from sionna_scldpc.floor.events import MOST_COLUMNS
from sionna_scldpc.floor.tally import METRICS, WeightTally
from sionna_scldpc.results.experiment import Experiment
from sionna_scldpc.runs.intervals import UNKNOWN, Estimate, checked_confidence, proportion

INFO_SCOPE = "info"  # Of a task in which only information bits count.
_FEW_FAILURES = 50
_HEAVY_FRAME = 0.1
_DRIFT = 1.25
_LOST = 3  # So many times the estimate, if the rounds that it leaves out were counted.


@dataclass(frozen=True)
class FloorPoint:
    """The estimate for one decoder at one Eb/N0.

    Attributes:
        label: The curve's name.
        task: What was estimated.
        seed: Of the noise.
        rounds: The sums of each round of sampling.
        catalog: The error events that the rounds have found.
        graph_sets: How many of the graph's trapping sets were tried.
        seconds: Processor time.
    """

    label: str
    task: Experiment
    seed: int
    rounds: tuple[WeightTally, ...] = field(default=(), repr=False)
    catalog: Catalog = field(default_factory=Catalog, repr=False, compare=False)
    graph_sets: int = field(default=0, repr=False)
    seconds: float = field(default=0.0, compare=False)

    @property
    def value(self) -> float:
        """Eb/N0 in dB."""
        return self.task.value

    @property
    def unit(self) -> str:
        return self.task.unit

    @property
    def rate(self) -> float:
        """The code rate that links Eb/N0 to the noise."""
        return self.task.rate

    @property
    def info_only(self) -> bool:
        """Whether the rates count only information bits. The classes are those of all wrong bits either way."""
        return self.task.scope == INFO_SCOPE

    @property
    def frames(self) -> int:
        """Frames sampled in all rounds."""
        return sum(tally.frames for tally in self.rounds)

    @property
    def fer(self) -> Estimate:
        """The frame error rate, with its 95 % interval."""
        return self.estimate("fer")

    @property
    def bler(self) -> Estimate:
        """The rate of positions with a wrong bit."""
        return self.estimate("bler")

    @property
    def ber(self) -> Estimate:
        """The rate of wrong bits."""
        return self.estimate("ber")

    def estimate(self, metric: str = "fer", *, confidence: float = 0.95) -> Estimate:
        """One of "fer", "bler" and "ber". The interval is that of the sampling: it knows no event that was missed."""
        sums, confidence = self._tally.sums[one_of("metric", metric, METRICS)], checked_confidence(confidence)
        if not self.frames:
            return UNKNOWN
        if not sums.squares:
            return Estimate(0.0, 0.0, proportion(0, self._tally.plain_frames, confidence).high)
        return sums.estimate(self._tally.frames, confidence)

    @property
    def effective_failures(self) -> float:
        """The frame errors that plain Monte Carlo would need for the same interval."""
        return self._tally.sums["fer"].effective

    @property
    def classes(self) -> dict[tuple[int, int], float]:
        """The share of the FER that ends with a wrong bits and b unsatisfied checks, largest first; without bursts."""
        return {kind: self._share(weight) for kind, weight in self._tally.classes.most_common()}

    @property
    def bursts(self) -> float:
        """The share of the FER that ends with more than 64 wrong bits."""
        return max(self._share(self._tally.sums["fer"].total - self._tally.classes.total()), 0.0)

    @property
    def unlisted(self) -> float:
        """The share of the FER that is counted, but belongs to none of the events found."""
        return self._share(self._tally.unlisted)

    @property
    def light_weight(self) -> float:
        """Below it, `sampling.sample` weighs a failure only by chance: a few times the last round's mean."""
        return 4 * self.rounds[-1].sums["fer"].total / max(self.rounds[-1].failures, 1) if self.rounds else 0.0

    @property
    def drifts(self) -> bool:
        """Whether the later half of the frames gives a clearly higher rate than the earlier."""
        earlier, later = (sum(part, WeightTally()) for part in _split(_split(self.rounds, 1 / 3)[1], 1 / 2))
        if not (earlier.frames and later.failures):
            return False
        deviation = math.sqrt(sum(part.sums["fer"].squares / part.frames**2 for part in (earlier, later)))
        return later.mean > max(_DRIFT * earlier.mean, earlier.mean + 2.5 * deviation)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the estimate."""
        sums, longer = self._tally.sums["fer"], "give it more time"
        if not sums.squares:
            return [f"no frame has failed, so there is no estimate: {longer}, or start from a lower Eb/N0"]
        doubts = []
        if sums.effective < _FEW_FAILURES or sums.largest > _HEAVY_FRAME * sums.total:
            doubts.append(
                f"the weights are degenerate ({sums.effective:.0f} effective failures, and one frame carries "
                f"{self._share(sums.largest):.0%}), which usually makes an estimate too low: {longer}"
            )
        reasons = {
            "the estimate is still rising": self.drifts,
            "the search has only begun": len(self.rounds) < 4,
            "early frames gave far more than it explains": sum(self.rounds, WeightTally()).mean
            > _LOST * self._tally.mean,
        }
        if any(reasons.values()):
            doubts.append(
                f"the list of events looks incomplete, since {max(reasons, key=reasons.__getitem__)}: {longer}"
            )
        if self.unlisted > 0.5:
            doubts.append(
                f"the list of events looks incomplete, since {self.unlisted:.0%} of the rate belongs to none of them: "
                "this may still be the waterfall, so compare with simulate"
            )
        if self.bursts > 0.5:
            doubts.append(
                f"{self.bursts:.0%} of the rate is bursts of over {MOST_COLUMNS} bits, of which only those with a "
                "small seed are covered: compare with simulate"
            )
        return doubts

    def is_at(self, value: float) -> bool:
        """Whether this is the point that `estimate_floor` makes of `value`."""
        return self.value == rounded(value)

    def to_dict(self) -> dict[str, Any]:
        """The point as one flat record of numbers and strings."""
        record = {"label": self.label, "code": self.task.code, "algorithm": self.task.algorithm, "seed": self.seed}
        names = ("unit", "value", "rate", "info_only", "frames", "effective_failures", "bursts", "unlisted", "seconds")
        record |= {name: getattr(self, name) for name in names}
        for metric in METRICS:
            record |= zip((metric, f"{metric}_low", f"{metric}_high"), self.estimate(metric), strict=True)
        return self.task.parameters | record | {"warnings": "; ".join(self.warnings)}

    @cached_property
    def _tally(self) -> WeightTally:
        """The first third of the frames is left out: its events were the fewest, so it misses the most.

        While the rate still rises, so is the second third.
        """
        counted = _split(self.rounds, 1 / 3)[1]
        return sum(_split(counted, 1 / 2)[1] if self.drifts else counted, WeightTally())

    def _share(self, weight: float) -> float:
        return weight / (self._tally.sums["fer"].total or math.inf)


def _split(rounds: tuple[WeightTally, ...], share: float) -> tuple[tuple[WeightTally, ...], tuple[WeightTally, ...]]:
    """The rounds within the first `share` of the frames, and the others."""
    ends = np.cumsum([tally.frames for tally in rounds])
    count = int((ends <= share * ends.max(initial=0)).sum())
    return rounds[:count], rounds[count:]
