"""The record of a training run, and its result against the untrained decoder."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from sionna_scldpc._files import PathLike
from sionna_scldpc.runs.checkpoints import Amount, Count
from sionna_scldpc.runs.intervals import Estimate, bursty, proportion
from sionna_scldpc.runs.tables import text_table
from sionna_scldpc.training.windows import FrameCounts, Integers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Performance:
    """One decoder at one SNR.

    Attributes:
        errors, windows, rate: The wrong ones among the comparison's `unit`, all of them, and their ratio: the BLER.
        updates: Protograph check updates a frame.
        frame_errors, bit_errors, fer, ber: None only in a checkpoint from before they were counted.
    """

    errors: Count
    windows: Count
    rate: Estimate
    updates: Estimate
    frame_errors: Count | None = None
    bit_errors: Count | None = None
    fer: Estimate | None = None
    ber: Estimate | None = None

    @classmethod
    def of(cls, counts: FrameCounts, blocks: int, bits: int) -> Performance:
        """From frames that each have so many `blocks` and `bits`."""
        frames, failed = len(counts.blocks), int(np.count_nonzero(counts.blocks))

        def rate(wrong: Integers, size: int) -> Estimate:
            return bursty(int(wrong.sum()), int(wrong @ wrong), failed, frames, size, _CONFIDENCE)

        mean = float(counts.updates.mean())
        doubt = _deviations(frames) * float(counts.updates.std()) / math.sqrt(max(frames - 1, 1))
        return cls(
            errors=int(counts.blocks.sum()),
            windows=frames * blocks,
            rate=rate(counts.blocks, blocks),
            updates=Estimate(mean, max(mean - doubt, 0.0), mean + doubt),
            frame_errors=failed,
            bit_errors=int(counts.bits.sum()),
            fer=proportion(failed, frames, _CONFIDENCE),
            ber=rate(counts.bits, bits),
        )


@dataclass(frozen=True)
class Comparison:
    """The trained and the untrained decoder on the same whole frames, which neither training nor selection has seen.

    Attributes:
        unit: What `errors` counts: "blocks", the positions of a frame. An older checkpoint names its kind of window.
        ebno_db, frames, untrained, trained: One entry for each SNR.
        errors: The trained decoder's wrong blocks over the untrained one's, summed over the SNRs. It is `bler` too.
        updates, fer, ber: Likewise for the protograph check updates, the failed frames and the wrong bits.
    """

    unit: str
    ebno_db: list[float]
    frames: list[Count]
    untrained: list[Performance]
    trained: list[Performance]
    errors: Estimate
    updates: Estimate
    fer: Estimate | None = None
    ber: Estimate | None = None

    def __post_init__(self) -> None:
        if not len(self.ebno_db) == len(self.frames) == len(self.untrained) == len(self.trained):
            raise ValueError("the comparison has not one entry for each SNR")

    @classmethod
    def of(cls, pairs: dict[float, list[FrameCounts]], counted: NDArray[np.bool_]) -> Comparison:
        """From (untrained, trained) counts by SNR, of frames in which these `[block, bit]` count."""
        sizes = int(counted.any(axis=1).sum()), int(counted.sum())
        untrained, trained = ([Performance.of(each[side], *sizes) for each in pairs.values()] for side in (0, 1))
        fer, bler, ber, updates = (
            paired_ratio([(events(before), events(after)) for before, after in pairs.values()])
            for events in (lambda c: np.sign(c.blocks), lambda c: c.blocks, lambda c: c.bits, lambda c: c.updates)
        )
        frames = [len(pair[0].blocks) for pair in pairs.values()]
        return cls("blocks", list(pairs), frames, untrained, trained, bler, updates, fer, ber)

    @property
    def bler(self) -> Estimate:
        """The ratio of the block error rates."""
        return self.errors

    @property
    def raised(self) -> list[str]:
        """The error rates that are higher beyond doubt, in all or at one SNR."""
        ratios = self._rates(self.errors, self)
        raised = [name for name, ratio in ratios.items() if ratio.low > 1]
        for point, *pair in zip(self.ebno_db, self.untrained, self.trained, strict=True):
            before, after = (self._rates(each.rate, each) for each in pair)
            higher = [name for name in ratios if after[name].low > before[name].high and ratios[name].low <= 1]
            raised += [f"{name} at {point:g} dB" for name in higher]
        return raised

    @property
    def gained(self) -> bool:
        """Whether an error rate or the work is lower beyond doubt, and no error rate is higher."""
        return not self.raised and (self._has_fewer_errors or self.updates.high < 1)

    @property
    def verdict(self) -> str:
        """Errors and work in plain words."""
        if self.raised and self._has_fewer_errors:
            opening = f"Some errors are rarer, but the {' and the '.join(self.raised)} rose"
        elif self.raised:
            opening = "More errors, for less work" if self.updates.high < 1 else "Training adds errors"
        elif self._has_fewer_errors:
            opening = "Fewer errors, for more work" if self.updates.low > 1 else "Fewer errors"
        else:
            opening = "Less work, but no clear gain in errors" if self.gained else "Training gained nothing measurable"
        ratios = self._rates(self.errors, self) | {"updates": self.updates}
        sentence = f"{opening}: {', '.join(f'{ratio:.2f} times the {name}' for name, ratio in ratios.items())}."
        # Failed frames at a low SNR weigh most in the sum, and could hide the work at the others.
        points = zip(self.ebno_db, self.untrained, self.trained, strict=True)
        slower = [f"{point:g}" for point, before, after in points if after.updates.low > before.updates.value]
        if slower and self.updates.low <= 1:
            return f"{sentence} But it needs more updates at {', '.join(slower)} dB."
        return sentence

    @property
    def _has_fewer_errors(self) -> bool:
        return any(ratio.high < 1 for ratio in self._rates(self.errors, self).values())

    def _rates(self, of_unit: Estimate, others: Performance | Comparison) -> dict[str, Estimate]:
        if others.fer is None or others.ber is None:
            return {f"error rate in {self.unit}": of_unit}
        return {"FER": others.fer, "BLER": of_unit, "BER": others.ber}

    def __repr__(self) -> str:
        rows = []
        for point, frames, *pair in zip(self.ebno_db, self.frames, self.untrained, self.trained, strict=True):
            for name, each in zip(("untrained", "trained"), pair, strict=True):
                errors = each.errors if each.frame_errors is None else each.frame_errors
                row = {"Eb/N0": f"{point:g} dB", "Decoder": name, "Failed": f"{errors:,} of {frames:,}"}
                row |= {heading: f"{rate:.1e}" for heading, rate in self._rates(each.rate, each).items()}
                rows.append(row | {"Updates a frame": f"{each.updates.value:.1f}"})
        return f"{text_table(rows, title='On fresh frames, with 95 % intervals:', left=2)}\n{self.verdict}"


def paired_ratio(pairs: Sequence[tuple[NDArray[Any], NDArray[Any]]]) -> Estimate:
    """Σ after over Σ before, from each frame's events (before, after), in groups of frames that are alike.

    The interval is the delta method's for the logarithm. Frames are independent, and each is in both sums.
    """
    before, after = (float(sum(side.sum() for side in sides)) for sides in zip(*pairs, strict=True))
    frames = sum(int(np.count_nonzero(first + second)) for first, second in pairs)
    if before and after:
        value = after / before
        variance = sum(float(np.var(second / after - first / before)) * len(first) for first, second in pairs)
    else:  # Half a usual frame's events stand in for none, and the frames that have any are Poisson's.
        value = (frames + 0.5) / 0.5 if after else 0.5 / (frames + 0.5)
        variance = 2 + 1 / (frames + 0.5)
    factor = math.exp(_deviations(frames) * math.sqrt(variance))
    return Estimate(value, value / factor, value * factor)


def _deviations(frames: int) -> float:
    """Half an interval, in standard deviations that were estimated from so many frames."""
    return float(stdtrit(max(frames - 1, 2), (1 + _CONFIDENCE) / 2))


@dataclass(frozen=True)
class TrainingStage:
    """One round of training, with its validation counts by SNR. Stage 0 is the untrained decoder.

    Attributes:
        loss: The mean training loss of its steps, or the mean cost of its search; None if it had neither.
        score: The validation score, which picks the best stage.
        errors, windows: The failed frames, and the windows up to each frame's first error. With `judge="windows"`,
            the wrong ones of the windows trained on, and all of them.
        seconds: Time on the clock.
        frames, block_errors, bit_errors: Empty with `judge="windows"`.
    """

    loss: float | None
    score: Amount
    errors: list[Count]
    windows: list[Count]
    seconds: Amount
    frames: list[Count] = field(default_factory=list)
    block_errors: list[Count] = field(default_factory=list)
    bit_errors: list[Count] = field(default_factory=list)

    @property
    def rates(self) -> list[float]:
        """`errors` over `windows` at each SNR. Unlike the FER, it still tells decoders apart where most frames fail."""
        return [errors / max(windows, 1) for errors, windows in zip(self.errors, self.windows, strict=True)]

    @property
    def all_rates(self) -> NDArray[np.float64]:
        """`[rate, SNR]`: `rates`, and where whole frames are judged the wrong blocks and the wrong bits a frame."""
        bursts = np.divide([self.block_errors, self.bit_errors], self.frames) if self.frames else []
        return np.array([self.rates, *bursts])


@dataclass
class History:
    """What a trainer returns.

    Attributes:
        algorithm: The decoder that training ended with: that of `best_stage`, with a schedule's mask if one was made.
        ebno_db: The SNRs that had errors to train on.
        stages: The untrained decoder, and then each stage.
        best_stage: The index of the stage that was kept.
        comparison: Errors and work against the decoder that the trainer was given. None until the run has ended.
        skipped_steps: Steps without a finite gradient, or with none at all.
        rolled_back: The stages that diverged. Each time training went back to the best one, with half the step.
        too_slow: The stages that need more updates than the untrained decoder at some SNR. One of them is kept only if
            no other stage gains.
        harmful: The stages that raise one of the error rates. None of them is kept.
    """

    algorithm: Any
    ebno_db: list[float]
    stages: list[TrainingStage] = field(default_factory=list)
    best_stage: Count = 0
    comparison: Comparison | None = None
    skipped_steps: Count = 0
    rolled_back: list[Count] = field(default_factory=list)
    too_slow: list[Count] = field(default_factory=list)
    harmful: list[Count] = field(default_factory=list)

    def __repr__(self) -> str:
        first, best = self.stages[0], self.stages[self.best_stage]
        lines = [
            f"Kept stage {self.best_stage} of {len(self.stages) - 1}: score {best.score:.3g}, from {first.score:.3g}."
        ]
        if self.skipped_steps:
            lines.append(f"Steps skipped for want of a finite gradient: {self.skipped_steps}.")
        notes = {
            "diverged and were rolled back": self.rolled_back,
            "add updates at some SNR": self.too_slow,
            "raise an error rate": self.harmful,
        }
        lines += [f"Stages that {note}: {', '.join(map(str, stages))}." for note, stages in notes.items() if stages]
        return "\n".join(lines if self.comparison is None else [*lines, str(self.comparison)])

    def plot(self, path: PathLike | None = None) -> Figure:
        """Validation error rates and training loss by stage."""
        from sionna_scldpc.plots.history import plot_history

        return plot_history(self, path=path)


class Histories(dict[str, History]):
    """The histories of a pipeline's steps, by name.

    Attributes:
        comparison: Errors and work of the finished decoder against the one that the pipeline was given.
    """

    comparison: Comparison | None = None

    def __repr__(self) -> str:
        parts = [f"{name}: {history}" for name, history in self.items()]
        return "\n".join([*parts, f"All steps together: {self.comparison}"] if len(self) > 1 else parts)
