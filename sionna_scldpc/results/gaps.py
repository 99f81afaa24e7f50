"""How far a measured curve lies from the limits of its channel, rate and length."""

from __future__ import annotations

import math
from typing import NamedTuple

from sionna_scldpc.analysis.limits import UNITS, Signalling, net_coding_gain
from sionna_scldpc.results.experiment import Experiment


class CurveLimits(NamedTuple):
    """The limits that apply to one curve, as levels on the curve's own axis.

    Attributes:
        signalling: At the rate that was really sent.
        sent_bits: In a frame; 0 if that is not known.
        shift: What to add to a level of `signalling`. It is not 0 where Eb/N0 was counted at another rate.
    """

    signalling: Signalling
    sent_bits: int
    shift: float

    @classmethod
    def of(cls, experiment: Experiment) -> CurveLimits | None:
        """None for a channel whose capacity is not known here."""
        if experiment.channel not in UNITS or experiment.channel_hash:  # A user's channel may take any name.
            return None
        sent_bits = experiment.frame_sent_bits if experiment.frame_info_bits else 0
        rate = experiment.frame_info_bits / sent_bits if sent_bits else experiment.rate
        if not 0 < rate < 1:
            return None
        shift = 10 * math.log10(rate / experiment.rate) if experiment.unit == "ebno_db" else 0.0
        return cls(Signalling(experiment.channel, experiment.unit, rate, experiment.bits_per_symbol), sent_bits, shift)

    def capacity(self) -> float:
        """The level at which the capacity is the rate."""
        return self.signalling.limit() + self.shift

    def normal_approximation(self, fer: float) -> float:
        """The level at which the best code of this length reaches `fer`."""
        return self.signalling.limit(self.sent_bits, fer) + self.shift

    def least_fer(self, level: float) -> float:
        """The normal approximation of the best code's frame error rate."""
        return self.signalling.least_fer(level - self.shift, self.sent_bits)


class Gaps(NamedTuple):
    """A curve at one error rate, in dB or in probability. The interval of each is as wide as that of the crossing.

    Attributes:
        capacity: The distance to capacity.
        normal_approximation: The distance to the best code of the same length. None unless the metric is a frame error
            rate and the length is known.
        net_coding_gain: Over the same modulation without a code. None unless the metric is a bit error rate and the
            axis is in dB.
    """

    capacity: float
    normal_approximation: float | None
    net_coding_gain: float | None


def gaps(experiment: Experiment, level: float, target: float, metric: str) -> Gaps:
    """The gaps of a curve that meets the error rate `target` at `level`."""
    limits = CurveLimits.of(experiment)
    if limits is None:
        channels = ", ".join(map(repr, UNITS))
        raise ValueError(f"this curve has no known limits: they need a rate below 1 on one of {channels}")
    sign, signalling = -1 if experiment.unit == "probability" else 1, limits.signalling
    finite = gain = None
    if metric.endswith("fer") and limits.sent_bits:
        finite = sign * (level - limits.normal_approximation(target))
    if metric.endswith("ber") and experiment.unit != "probability":
        ebno_db = signalling.esno_db(level - limits.shift) - 10 * math.log10(signalling.rate * signalling.bits)
        # Without a code, decisions are hard anyway.
        channel = "awgn" if experiment.channel == "bsc" else experiment.channel
        gain = net_coding_gain(ebno_db, target, channel=channel, num_bits_per_symbol=signalling.bits)
    return Gaps(sign * (level - limits.capacity()), finite, gain)
