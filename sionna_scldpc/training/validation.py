"""Judging a decoder against the untrained one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sionna_scldpc.runs.intervals import Estimate, proportion, ratio
from sionna_scldpc.training.samples import FrameCounts

_CONFIDENCE = 0.95
_DEVIATIONS = 1.96  # of a normal variable, for that confidence


def normalized_score(rates: ArrayLike, untrained_rates: ArrayLike) -> float:
    """The mean over the SNRs of the error rate over the untrained decoder's: the normalised loss of Yun et al."""
    return float(np.mean(np.divide(rates, untrained_rates)))


@dataclass(frozen=True)
class Performance:
    """One decoder at one SNR: its errors, the windows that could have had one, their rate, and its updates a frame."""

    errors: int
    windows: int
    rate: Estimate
    updates: Estimate


@dataclass(frozen=True)
class Comparison:
    """The trained and the untrained decoder on the same frames, which neither training nor selection has seen.

    Attributes:
        unit: What the rates count: "frames", "first windows", "windows after an error", or the "windows" up to a
            frame's first error.
        ebno_db, frames, untrained, trained: One entry for each SNR.
        errors: The trained decoder's errors over those that the untrained one's rates give, over all SNRs.
        updates: Likewise for the protograph check updates.
    """

    unit: str
    ebno_db: list[float]
    frames: list[int]
    untrained: list[Performance]
    trained: list[Performance]
    errors: Estimate
    updates: Estimate

    @property
    def gained(self) -> bool:
        """Whether there are fewer errors beyond doubt, or fewer updates and no sign of more errors."""
        return self.errors.high < 1 or (self.updates.high < 1 and self.errors.low <= 1)

    @property
    def verdict(self) -> str:
        """Errors and work in plain words."""
        if self.errors.high < 1:
            opening = "Fewer errors, for more work" if self.updates.low > 1 else "Fewer errors"
        elif self.errors.low > 1:
            opening = (
                "More errors, for less work" if self.updates.high < 1 else "Training gained nothing, and adds errors"
            )
        else:
            opening = "Less work, but no clear gain in errors" if self.gained else "Training gained nothing measurable"
        sentence = f"{opening}: {self.errors:.2f} times the untrained errors, {self.updates:.2f} times the updates."
        # Failed frames at a low SNR weigh most in the sum, and could hide the work at the others.
        points = zip(self.ebno_db, self.untrained, self.trained, strict=True)
        slower = [f"{point:g}" for point, before, after in points if after.updates.low > before.updates.value]
        if slower and self.updates.low <= 1:
            return f"{sentence} But it needs more updates at {', '.join(slower)} dB."
        return sentence

    def __repr__(self) -> str:
        rows = [("Eb/N0", "Frames", "Decoder", "Errors", f"Rate in {self.unit}", "Updates a frame")]
        for ebno_db, frames, *pair in zip(self.ebno_db, self.frames, self.untrained, self.trained, strict=True):
            heads = ((f"{ebno_db:g} dB", f"{frames:,}", "untrained"), ("", "", "trained"))
            for head, each in zip(heads, pair, strict=True):
                rows.append((*head, str(each.errors), f"{each.rate:.2e}", f"{each.updates:.1f}"))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join(["On fresh noise, with 95 % intervals:", *lines, self.verdict])


def comparison_of(kind: str, ebno_db: list[float], pairs: Sequence[Sequence[FrameCounts]]) -> Comparison:
    """The comparison of (untrained, trained) counts at each SNR."""
    units = {"frame": "frames", "first": "first windows", "after-error": "windows after an error"}
    units |= dict.fromkeys(("chain", "inner"), "windows")
    untrained, trained = ([_performance(kind, each) for each in side] for side in zip(*pairs, strict=True))
    errors = _paired_ratio([[(each.errors, each.windows) for each in pair] for pair in pairs])
    updates = _paired_ratio([[(each.updates, np.ones(len(each.updates))) for each in pair] for pair in pairs])
    return Comparison(
        units[kind], ebno_db, [len(pair[0].errors) for pair in pairs], untrained, trained, errors, updates
    )


def _performance(kind: str, counts: FrameCounts) -> Performance:
    errors, windows = int(counts.errors.sum()), int(counts.windows.sum())
    if not windows:
        rate = Estimate(0.0, 0.0, 1.0)
    elif kind == "after-error":  # These come in bursts.
        squares = counts.errors @ counts.errors, counts.errors @ counts.windows, counts.windows @ counts.windows
        rate = ratio(errors, windows, (int(squares[0]), int(squares[1]), int(squares[2])), _CONFIDENCE)
    else:
        rate = proportion(errors, windows, _CONFIDENCE)
    mean = float(counts.updates.mean())
    doubt = _DEVIATIONS * float(counts.updates.std()) / math.sqrt(max(len(counts.updates) - 1, 1))
    return Performance(errors, windows, rate, Estimate(mean, max(mean - doubt, 0.0), mean + doubt))


def _paired_ratio(pairs: Sequence[Sequence[tuple[np.ndarray, np.ndarray]]]) -> Estimate:
    """Σ events after over Σ (rate before × trials after), from (events, trials) by frame, before and after, by SNR.

    The interval is the delta method's for the logarithm. Frames are independent, and each is in both sums.
    """
    rates = [[events.sum() / max(trials.sum(), 1) for events, trials in pair] for pair in pairs]
    seen = sum(float(after[0].sum()) for _, after in pairs)
    expected = sum(float(before * after[1].sum()) for (before, _), (_, after) in zip(rates, pairs, strict=True))
    if not (seen and expected):  # Half an event stands in for none, and the counts are Poisson's.
        value, variance = (seen + 0.5) / (expected + 0.5), 1 / (seen + 0.5) + 1 / (expected + 0.5)
    else:
        value, variance = seen / expected, 0.0
        for (before, after), (rate_before, rate_after) in zip(pairs, rates, strict=True):
            scale = after[1].sum() / max(before[1].sum(), 1)
            change = (after[0] - rate_after * after[1]) / seen - scale * (
                before[0] - rate_before * before[1]
            ) / expected
            variance += float(np.square(change).sum())
    factor = math.exp(_DEVIATIONS * math.sqrt(variance))
    return Estimate(value, value / factor, value * factor)
