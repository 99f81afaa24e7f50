"""Decoding thresholds of protograph ensembles: the worst channel that an infinite lifting survives."""

from dataclasses import dataclass

import numpy as np

from sionna_scldpc._arguments import integer, real
from sionna_scldpc.analysis.evolution import Evolution, Stages, checked_ensemble
from sionna_scldpc.analysis.reliability import Scale, scale_of
from sionna_scldpc.codes.ensemble import Ensemble

_RESOLUTION, _MARGIN = 2e-4, 6e-4  # Relative, in reliability.
_WORTHWHILE = {"bec": 0.001, "awgn": 0.02}  # The least gain for which reversing is advised.


def threshold(
    ensemble: Ensemble, *, channel: str, length: int = 100, window: int | None = None, target: float = 1e-6
) -> float:
    """The belief-propagation threshold of a terminated chain, with unlimited iterations.

    Args:
        ensemble: The protograph. One of a single component, such as `Ensemble([[[3, 3]]])`, is uncoupled.
        channel: "bec" for density evolution on the erasure channel; "awgn" for protograph EXIT analysis with BPSK.
        length: Positions in the chain (L).
        window: Positions in a sliding window (W), which keeps its messages. None decodes the whole chain at once.
        target: What every variable must reach: an erasure probability, or 1 − mutual information.

    Returns:
        The largest erasure probability, or the least Es/N0 in dB.

    >>> round(threshold(Ensemble.regular(3, 6), channel="bec", length=50), 3)
    0.488
    >>> round(threshold(Ensemble([[[3, 3]]]), channel="bec"), 3)
    0.429
    """
    memory, length = checked_ensemble(ensemble).memory, integer("length", length)
    if window is not None and (window := integer("window", window)) <= memory:
        raise ValueError(f"window={window} is too small for coupling width {memory}: use {memory + 1} or more")
    if memory == 0:
        length = 1  # The positions are independent and alike.
    scale, short = scale_of(channel), 8 * (memory + 1)
    bad = 0.0
    if length > 1.5 * short:
        # Near the threshold the wave crawls, and most thresholds have settled long before the full length. What defeats
        # a short chain defeats a long one, so one run of the long chain just above that point is usually enough.
        bad, good = _Trial(ensemble, scale, short, _stages(short, memory, window), target).bracket()
    trial = _Trial(ensemble, scale, length, _stages(length, memory, window), target)
    if bad and trial.decodes(bad * (1 + _MARGIN)):
        return scale.to_level((bad + good) / 2)
    return scale.to_level(sum(trial.bracket(bad * (1 + _MARGIN), _MARGIN if bad else _RESOLUTION)) / 2)


def _stages(length: int, memory: int, window: int | None) -> Stages:
    if window is None:
        return [(range(length + memory), range(length))]
    return [(range(position, position + window), range(position, position + 1)) for position in range(length)]


def _activation(ensemble: Ensemble, channel: str, target: float) -> float:
    """The threshold of a wave that must travel five constraint lengths from the left end, with no end on the right."""
    scale, distance = scale_of(channel), 5 * (ensemble.memory + 1)
    trial = _Trial(ensemble, scale, 3 * distance, [(range(3 * distance), range(distance))], target)
    return scale.to_level(sum(trial.bracket()) / 2)


class _Trial:
    """One decoder on one chain, tried at one channel reliability after another."""

    def __init__(self, ensemble: Ensemble, scale: Scale, length: int, stages: Stages, target: float) -> None:
        self.goal = scale.reliability(real("target", target, 1e-12, 0.1))
        self.ensemble, self.stages, self.chain = ensemble, stages, Evolution(ensemble, length, scale)
        self.stalled = np.zeros(len(self.chain.rows))

    def decodes(self, channel: float) -> bool:
        """Call it only with channels better than the last that failed."""
        messages = self.stalled.copy()
        decoded = self.chain.decodes(channel, self.goal, self.stages, messages)
        if not decoded and len(self.stages) == 1:  # A better channel passes the point where a worse one stalled.
            self.stalled = messages
        return decoded

    def bracket(self, bad: float = 0.0, resolution: float = _RESOLUTION) -> tuple[float, float]:
        """A reliability that fails and one just above it that decodes."""
        good = 2 * self.goal
        if not self.decodes(good):
            raise ValueError(
                f"the variables punctured={self.ensemble.punctured.tolist()} are not recovered even without noise: "
                "puncture fewer, or use a larger window"
            )
        while good - bad > resolution * good and good > 1e-6:
            middle = (bad + good) / 2
            bad, good = (bad, middle) if self.decodes(middle) else (middle, good)
        return bad, good


@dataclass(frozen=True)
class ThresholdReport:
    """An ensemble's thresholds, each an erasure probability or an Es/N0 in dB.

    Attributes:
        channel: "bec" or "awgn".
        uncoupled: Of the block ensemble B0 + … + Bw.
        whole_chain: Of the terminated chain.
        left, right: Activation thresholds, at which a decoding wave sets out from that end and keeps going. A window
            decoder rides the left wave only.
        windowed, reversed_windowed: With the window, for the ensemble and for its reverse; None without a window.
    """

    channel: str
    uncoupled: float
    whole_chain: float
    left: float
    right: float
    windowed: float | None
    reversed_windowed: float | None

    @property
    def advice(self) -> str | None:
        """Advice to reverse the ensemble, if that helps the given window (or, with none given, a large one)."""
        forward, backward, decoder = self.left, self.right, "a large window"
        if self.windowed is not None and self.reversed_windowed is not None:
            forward, backward, decoder = self.windowed, self.reversed_windowed, "this window"
        gain = backward - forward if self.channel == "bec" else forward - backward
        if gain < _WORTHWHILE[self.channel]:
            return None
        amount = f"{gain:.4f} in erasure probability" if self.channel == "bec" else f"{gain:.2f} dB"
        return f"Reverse the ensemble: {decoder} gains {amount}."


def threshold_report(
    ensemble: Ensemble, *, channel: str, length: int = 100, window: int | None = None, target: float = 1e-6
) -> ThresholdReport:
    """All the thresholds of an ensemble. The arguments are those of `threshold`.

    >>> threshold_report(Ensemble([[4, 4], [1, 1]]), channel="awgn", length=20).advice
    'Reverse the ensemble: a large window gains 1.15 dB.'
    """
    mirror = checked_ensemble(ensemble).reversed()
    block = Ensemble(ensemble.components.sum(axis=0, keepdims=True), punctured=ensemble.punctured)

    def of(which: Ensemble, size: int | None = None) -> float:
        return threshold(which, channel=channel, length=length, window=size, target=target)

    windowed = (None, None) if window is None else (of(ensemble, window), of(mirror, window))
    left = _activation(ensemble, channel, target)
    right = left if mirror == ensemble else _activation(mirror, channel, target)
    return ThresholdReport(channel, of(block), of(ensemble), left, right, *windowed)
