"""Decoding thresholds of protograph ensembles: the worst channel that an infinite lifting survives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sionna_scldpc._arguments import integer, real
from sionna_scldpc.analysis.densities import DensityEvolution, EvolvedDecoder, crossover
from sionna_scldpc.analysis.evolution import Evolution, scale_of
from sionna_scldpc.analysis.protograph import EdgeList, Protograph, Stages, protograph_of
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.ensemble import Ensemble

_MAX_WINDOW = 1_000_000
# For each channel: the sign of a gain, the least one for which reversing is advised, and how to word it.
_GAINS = {
    "bec": (1, 0.001, "{:.4f} in erasure probability"),
    "bsc": (1, 0.0005, "{:.4f} in crossover probability"),
    "awgn": (-1, 0.02, "{:.2f} dB"),
}


def threshold(
    ensemble: Ensemble | Code | Protograph,
    *,
    channel: str,
    length: int | None = None,
    window: int | None = None,
    target: float = 1e-6,
    rule: Any = None,
    num_iter: int | None = None,
    schedule: str = "flooding",
    llr_max: float | None = None,
) -> float:
    """The decoding threshold of a terminated chain: by default for belief propagation with unlimited iterations.

    The default is computed in about a second, on AWGN by protograph EXIT analysis. With `rule`, `num_iter` or
    `llr_max`, and on "bsc", whole densities are evolved, which is exact but for their grid, and slower.

    Args:
        ensemble: The protograph; one of a single component, such as `Ensemble([[[3, 3]]])`, is uncoupled. Or a code
            that has one, which brings its termination and its punctured and known bits.
        channel: "bec", "bsc", or "awgn" with BPSK.
        length: Positions in the chain (L). By default those of the code, or 100.
        window: Positions in a sliding window (W), which keeps its messages. None decodes the whole chain at once.
        target: What every variable must reach: an erasure probability, or else a bit error probability (in EXIT
            analysis, 1 − mutual information).
        rule: `SumProduct()`, `MinSum(scale, offset)` or `FixedPointMinSum(...)`.
        num_iter: The most iterations, on the whole chain or in each stage of the window.
        schedule: "flooding" or "layered".
        llr_max: Where channel values and messages are clipped. With whole densities the default is the decoders', 20.

    Returns:
        The largest erasure or crossover probability, or the least Es/N0 in dB.

    >>> round(threshold(Ensemble.regular(3, 6), channel="bec", length=50), 3)
    0.488
    >>> round(threshold(Ensemble([[[3, 3]]]), channel="bec"), 3)
    0.429
    """
    decoder = EvolvedDecoder(channel, rule, num_iter, schedule, llr_max)
    protograph, window = _checked(ensemble, length, window)
    return ThresholdSearch(protograph, decoder, real("target", target, 1e-12, 0.1)).of_chain(window)


def _checked(source: Any, length: int | None, window: int | None) -> tuple[Protograph, int | None]:
    protograph = protograph_of(source, length)
    if window is None:
        return protograph, None
    if protograph.tail_biting:
        raise ValueError(
            f"window={window} has a threshold only on a terminated chain, and this code is a ring: leave it out"
        )
    if (window := integer("window", window, 1, _MAX_WINDOW)) <= protograph.memory:
        raise ValueError(
            f"window={window} is too small for coupling width {protograph.memory}: use {protograph.memory + 1} or more"
        )
    return protograph, window


@dataclass(frozen=True)
class ThresholdReport:
    """An ensemble's thresholds under belief propagation, each a probability or an Es/N0 in dB.

    Attributes:
        channel: "bec", "bsc" or "awgn".
        uncoupled: Of the block ensemble B0 + … + Bw, without doping.
        whole_chain: Of the chain, with its termination and doping.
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
        sign, worthwhile, amount = _GAINS[self.channel]
        gain = sign * (backward - forward)
        return None if gain < worthwhile else f"Reverse the ensemble: {decoder} gains {amount.format(gain)}."


def threshold_report(
    ensemble: Ensemble | Code | Protograph,
    *,
    channel: str,
    length: int | None = None,
    window: int | None = None,
    target: float = 1e-6,
) -> ThresholdReport:
    """All the belief-propagation thresholds of an ensemble. The arguments are those of `threshold`.

    >>> threshold_report(Ensemble([[4, 4], [1, 1]]), channel="awgn", length=20).advice
    'Reverse the ensemble: a large window gains 1.15 dB.'
    """
    decoder, target = EvolvedDecoder(channel), real("target", target, 1e-12, 0.1)
    protograph, window = _checked(ensemble, length, window)
    forward = ThresholdSearch(protograph, decoder, target)
    backward = ThresholdSearch(protograph.reversed(), decoder, target)
    symmetric = protograph.is_symmetric()
    whole_chain = forward.of_chain()
    windowed = reversed_windowed = None
    if window is not None:
        windowed = forward.of_chain(window)
        reversed_windowed = windowed if symmetric else backward.of_chain(window)
    left = right = block = ThresholdSearch(protograph.typical().uncoupled(), decoder, target).of_chain()
    if protograph.memory and not protograph.tail_biting:
        left = forward.of_activation()
        right = left if symmetric else backward.of_activation()
    return ThresholdReport(channel, block, whole_chain, left, right, windowed, reversed_windowed)


class SearchEffort(NamedTuple):
    """How finely to search. The first two are relative, in reliability."""

    resolution: float
    margin: float  # above a short chain's threshold, at which the long one is tried
    fineness: int = 0  # of the grid of whole densities


_ONE_NUMBER = SearchEffort(2e-4, 6e-4)
_FINE_DENSITIES = SearchEffort(2e-4, 6e-4, 32)  # For a small block ensemble.
_COARSE_DENSITIES = SearchEffort(2e-3, 4e-3, 12)  # A wave near its threshold needs thousands of iterations.
_FEW_EDGES = 50


class ThresholdSearch:
    """The bisections for the thresholds of one protograph under one decoder."""

    def __init__(self, protograph: Protograph, decoder: EvolvedDecoder, target: float) -> None:
        self._protograph = protograph
        self._decoder = decoder
        self._target = target
        small = protograph.memory == 0 and protograph.components.sum() <= _FEW_EDGES
        self._effort = _FINE_DENSITIES if small else _COARSE_DENSITIES
        if decoder.is_ideal and decoder.channel != "bsc":
            self._effort = _ONE_NUMBER

    def of_chain(self, window: int | None = None) -> float:
        """The threshold of the whole chain, decoded at once or by a window."""
        chain, effort = self._protograph, self._effort
        if chain.memory == 0 and chain.is_uniform:
            chain = replace(chain, length=1)  # The positions are independent and alike.
        trial = self._trial(chain, _stages(chain, window))
        short = replace(chain, length=8 * (chain.memory + 1))
        depends_on_length = not chain.is_uniform or (window is None and self._decoder.num_iter is not None)
        if chain.length <= 1.5 * short.length or depends_on_length:
            return self._level(*self._bracket(trial, 0.0, effort.resolution))
        # Near the threshold the wave crawls, and most thresholds have settled long before the full length. What defeats
        # a short chain defeats a long one, so one run of the long chain just above that point is usually enough.
        bad, good = self._bracket(self._trial(short, _stages(short, window)), 0.0, effort.resolution)
        if not bad or trial.decodes(bad * (1 + effort.margin)):
            return self._level(bad, good)
        return self._level(*self._bracket(trial, bad * (1 + effort.margin), effort.margin))

    def of_activation(self) -> float:
        """The threshold of a wave that must travel five constraint lengths from the left end of an open chain."""
        distance = 5 * (self._protograph.memory + 1)
        chain = replace(self._protograph.typical(), length=3 * distance)
        trial = self._trial(chain, [(range(chain.length), range(distance))])
        return self._level(*self._bracket(trial, 0.0, self._effort.resolution))

    def _trial(self, chain: Protograph, stages: Stages) -> Evolution | DensityEvolution:
        graph = EdgeList(chain)
        if self._effort is _ONE_NUMBER:
            return Evolution(graph, stages, scale_of(self._decoder.channel), self._target)
        return DensityEvolution(graph, stages, self._decoder, self._target, self._effort.fineness)

    def _bracket(self, trial: Evolution | DensityEvolution, bad: float, resolution: float) -> tuple[float, float]:
        """A reliability that fails and one just above it that decodes."""
        good = trial.clean
        if not trial.decodes(good):
            punctured = np.flatnonzero(self._protograph.punctured.any(axis=0)).tolist()
            which = f"the variables punctured={punctured}" if punctured else "some variables"
            advice = "puncture fewer, keep more checks, or use a larger window"
            if not self._decoder.is_ideal:
                advice += ", more iterations, a larger llr_max or a smaller offset"
            raise ValueError(f"{which} are not recovered even without noise: {advice}")
        while good - bad > resolution * good and good > 1e-6:
            middle = (bad + good) / 2
            bad, good = (bad, middle) if trial.decodes(middle) else (middle, good)
        return bad, good

    def _level(self, bad: float, good: float) -> float:
        channel = self._decoder.channel
        return (crossover if channel == "bsc" else scale_of(channel).to_level)((bad + good) / 2)


def _stages(chain: Protograph, window: int | None) -> Stages:
    if window is None:
        return [(range(chain.length + chain.memory), range(chain.length))]
    return [(range(position, position + window), range(position, position + 1)) for position in range(chain.length)]
