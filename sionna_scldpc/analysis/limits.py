"""What no code can beat: capacity, the normal approximation at a finite length, and the net coding gain.

Square Gray QAM is two Gray PAM signals, and BPSK one, so every integral is over one real dimension. With inputs x that
are equally likely, the information density in bits is

    coded modulation   i = log2 p(y | x) / p(y)
    BICM               i = Σ_j log2 p(y | bit j of x) / p(y)

Its mean is the capacity, and its variance the dispersion. A Rayleigh gain is new for each symbol, and is known.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import entr, erfc, ndtr, ndtri

from sionna_scldpc._arguments import flag, integer, one_of, real

Floats = NDArray[np.float64]

# The trapezoid rule converges exponentially on these integrands: over the noise, and over a fading gain in dB.
_NOISE = np.linspace(-8, 8, 129)
_NOISE_WEIGHTS = np.exp(-(_NOISE**2) / 2) / np.exp(-(_NOISE**2) / 2).sum()
_GAINS_DB = np.arange(-80, 17)
_CLEAN_DB = 50  # From this Es/N0 on, even 4096-QAM carries all its bits.
# The units of each channel's level; the first is the default. With an SNR, "bsc" is BPSK with hard decisions.
UNITS = {
    "awgn": ("ebno_db", "esno_db"),
    "rayleigh": ("ebno_db", "esno_db"),
    "bsc": ("probability", "ebno_db", "esno_db"),
    "bec": ("probability",),
}
_WORST_PROBABILITY = {"bsc": 0.5, "bec": 1.0}
_SYMBOL_SIZES = (1, 2, 4, 6, 8, 10, 12)
_MAX_BITS = 10**15


class Moments(NamedTuple):
    """Of the information density of one symbol, in bits and bits²."""

    capacity: float
    dispersion: float


def dimensions(bits: int) -> int:
    """The real dimensions of a symbol of this many bits."""
    return 1 if bits == 1 else 2


def erasure(probability: float) -> Moments:
    """The binary erasure channel."""
    return Moments(1 - probability, probability * (1 - probability))


def symmetric(probability: float) -> Moments:
    """The binary symmetric channel."""
    entropy = float(entr(probability) + entr(1 - probability)) / math.log(2)
    step = math.log2((1 - probability) / probability) if probability else 0.0
    return Moments(1 - entropy, probability * (1 - probability) * step**2)


@lru_cache(maxsize=4096)
def gaussian(esno_db: float, bits: int, bicm: bool) -> Moments:
    """BPSK or QAM on AWGN."""
    points, labels = _amplitudes(bits)
    points = points * math.sqrt(2 * 10 ** (esno_db / 10))  # in units of the noise's deviation
    received = points[:, None] + _NOISE  # [sent, noise]
    likelihoods = np.exp(-((received[..., None] - points) ** 2) / 2)  # [sent, noise, point]
    total = likelihoods.sum(axis=2)
    if bicm:
        alike = labels[:, None, :] == labels  # [sent, point, bit]
        density = np.log2(2 * (likelihoods @ alike) / total[..., None]).sum(axis=2)
    else:
        density = np.log2(len(points) * np.exp(-(_NOISE**2) / 2) / total)
    mean = float(density.mean(axis=0) @ _NOISE_WEIGHTS)
    variance = float(((density - mean) ** 2).mean(axis=0) @ _NOISE_WEIGHTS)
    return Moments(dimensions(bits) * mean, dimensions(bits) * variance)


def rayleigh(esno_db: float, bits: int, bicm: bool) -> Moments:
    """BPSK or QAM under fading: the dispersion adds the variance of the capacity to the mean dispersion."""
    levels = _GAINS_DB + round(esno_db)  # Whole decibels, so that every call shares the values of `gaussian`.
    gains = 10 ** ((levels - esno_db) / 10)
    weights = gains * np.exp(-gains)
    weights /= weights.sum()
    means, variances = np.array([gaussian(min(level, _CLEAN_DB), bits, bicm) for level in levels.tolist()]).T
    mean = float(weights @ means)
    return Moments(mean, float(weights @ (variances + (means - mean) ** 2)))


def uncoded_ber(esno_db: float, bits: int, *, fading: bool) -> float:
    """The bit error rate of deciding for the nearest point."""
    points, labels = _amplitudes(bits)
    wrong = (labels[:, None, :] != labels).mean(axis=2)  # [sent, decided]
    # Noise that crosses the border between two points, away from the sent one, changes the share of wrong bits.
    distances = (points[:-1] + points[1:]) / 2 - points[:, None]
    changes = np.diff(wrong, axis=1) * np.sign(distances)
    snr = distances**2 * 10 ** (esno_db / 10)
    crossings = 0.5 / (1 + snr + np.sqrt(snr * (1 + snr))) if fading else erfc(np.sqrt(snr)) / 2
    return float((changes * crossings).sum() / len(points))


def _amplitudes(bits: int) -> tuple[Floats, NDArray[np.int64]]:
    """One dimension's points in rising order, for symbols of energy 1, and their Gray labels `[point, bit]`."""
    width = bits // dimensions(bits)
    index = np.arange(2**width)
    points = 2.0 * index - index[-1]
    labels = (index ^ (index >> 1))[:, None] >> np.arange(width) & 1
    return points / math.sqrt(dimensions(bits) * np.mean(points**2)), labels


_MODULATED: dict[str, Callable[..., Moments]] = {"awgn": gaussian, "rayleigh": rayleigh}


@dataclass(frozen=True)
class Signalling:
    """A channel, its modulation, and the unit of its level. `rate` links Eb/N0 to Es/N0."""

    channel: str
    unit: str
    rate: float = 1.0
    bits: int = 1
    bicm: bool = True

    def __post_init__(self) -> None:
        one_of("unit", self.unit, UNITS[one_of("channel", self.channel, UNITS)])
        real("rate", self.rate, 0, 1, strict=True)
        flag("bicm", self.bicm)
        sizes = (1,) if self.channel in _WORST_PROBABILITY else _SYMBOL_SIZES
        if integer("num_bits_per_symbol", self.bits) not in sizes:
            raise ValueError(
                f"num_bits_per_symbol={self.bits} is not known for channel={self.channel!r}: "
                f"use {', '.join(map(str, sizes))}"
            )

    @property
    def levels(self) -> tuple[float, float]:
        """The range of levels."""
        return (0.0, _WORST_PROBABILITY[self.channel]) if self.unit == "probability" else (-100.0, 100.0)

    def esno_db(self, level: float) -> float:
        """Es/N0 at a level in dB."""
        return level + 10 * math.log10(self.rate * self.bits) if self.unit == "ebno_db" else level

    def moments(self, level: float) -> Moments:
        """The capacity and the dispersion of one symbol."""
        if self.unit == "probability":
            return {"bec": erasure, "bsc": symmetric}[self.channel](level)
        esno_db = self.esno_db(level)
        if self.channel == "bsc":
            return symmetric(float(erfc(10 ** (esno_db / 20))) / 2)
        return _MODULATED[self.channel](esno_db, self.bits, self.bicm)

    def margin(self, level: float, n: int) -> tuple[float, float]:
        """The mean and the deviation of the information in n sent bits, beyond the information bits.

        The normal approximation is  k = N C − √(N V) Q⁻¹(FER) + ½ log2 N  for N symbols. The last term counts real
        dimensions, so that QPSK equals BPSK, and the erasure channel lacks it.
        """
        symbols = n / self.bits
        capacity, dispersion = self.moments(level)
        bonus = 0.0 if self.channel == "bec" else math.log2(symbols * dimensions(self.bits)) / 2
        return symbols * capacity + bonus - self.rate * n, math.sqrt(symbols * dispersion)

    def least_fer(self, level: float, n: int) -> float:
        """The normal approximation of the best code's frame error rate."""
        mean, deviation = self.margin(level, n)
        return float(ndtr(-mean / deviation)) if deviation else float(mean < 0)

    def limit(self, n: int | None = None, fer: float = 0.5) -> float:
        """The level at which the capacity is the rate, or at which the best code of n bits reaches `fer`."""

        def surplus(level: float) -> float:
            if n is None:
                return self.moments(level).capacity - self.rate * self.bits
            mean, deviation = self.margin(level, n)
            return mean + deviation * float(ndtri(fer))

        if self.rate == 1:
            raise ValueError("rate=1.0 needs a channel without noise: use a rate below 1")
        # Far below capacity the approximation breaks down, and the sums lose their digits.
        low, high = self.levels if self.unit == "probability" else (-20.0 - 50.0 * (self.unit == "esno_db"), 100.0)
        if surplus(low) * surplus(high) >= 0:
            raise ValueError(f"rate={self.rate:g} with n={n} has no limit within reach: use more information bits")
        return _root(surplus, low, high)


def capacity(level: float, *, channel: str = "awgn", num_bits_per_symbol: int = 1, bicm: bool = True) -> float:
    """The bits that one symbol can carry, when all symbols are equally likely.

    Args:
        level: Es/N0 in dB, or the probability of "bsc" and "bec".
        channel: "awgn", "rayleigh" (a new, known gain for each symbol), "bsc" or "bec".
        num_bits_per_symbol: 1 for BPSK, or an even number up to 12 for Sionna's Gray QAM.
        bicm: Whether the decoder gets one LLR a bit, as in `simulate`. False gives the capacity of coded modulation.

    >>> round(capacity(0.187 - 3.010), 4), round(capacity(10.0, num_bits_per_symbol=4), 3)
    (0.5, 3.164)
    """
    unit = "probability" if one_of("channel", channel, UNITS) in _WORST_PROBABILITY else "esno_db"
    signalling = Signalling(channel, unit, bits=num_bits_per_symbol, bicm=bicm)
    return max(signalling.moments(real("level", level, *signalling.levels)).capacity, 0.0)


def shannon_limit(
    rate: float,
    *,
    channel: str = "awgn",
    num_bits_per_symbol: int = 1,
    bicm: bool = True,
    n: int | None = None,
    fer: float | None = None,
    unit: str | None = None,
) -> float:
    """The worst channel on which a code of this rate can work: the least Eb/N0 in dB, or the largest probability.

    Args:
        rate: Information bits for each sent bit.
        channel, num_bits_per_symbol, bicm: As for `capacity`.
        n, fer: The sent bits of a frame and its error rate, for the normal approximation at that length. Without
            them the limit is that of capacity.
        unit: Of the result: "ebno_db", "esno_db" or "probability". The default is the probability for "bsc" and "bec",
            and otherwise Eb/N0. In dB, "bsc" is BPSK on AWGN with hard decisions.

    >>> round(shannon_limit(1 / 2), 3), round(shannon_limit(1 / 2, n=128, fer=1e-4), 1)
    (0.187, 2.9)
    """
    unit = UNITS[one_of("channel", channel, UNITS)][0] if unit is None else unit
    signalling = Signalling(channel, unit, rate, num_bits_per_symbol, bicm)
    if n is None and fer is None:
        return signalling.limit()
    if n is None or fer is None:
        raise ValueError(f"n={n} and fer={fer} belong together: give both for a finite length, or neither")
    return signalling.limit(integer("n", n, signalling.bits, _MAX_BITS), real("fer", fer, 1e-300, 0.999))


def net_coding_gain(ebno_db: float, ber: float, *, channel: str = "awgn", num_bits_per_symbol: int = 1) -> float:
    """How many dB less Eb/N0 a code needs than the same modulation without a code.

    Args:
        ebno_db: Where the code reaches `ber`.
        ber: The bit error rate. Optical links quote 1e-15.
        channel: "awgn" or "rayleigh".
        num_bits_per_symbol: As for `capacity`.

    >>> round(net_coding_gain(3.1, 1e-15), 1)
    11.9
    """
    ebno_db, ber = real("ebno_db", ebno_db, -100, 100), real("ber", ber, 1e-30, 0.4)
    uncoded = Signalling(one_of("channel", channel, _MODULATED), "ebno_db", bits=num_bits_per_symbol)

    def excess(level: float) -> float:
        reached = uncoded_ber(uncoded.esno_db(level), uncoded.bits, fading=channel == "rayleigh")
        return math.log(max(reached, 1e-300) / ber)

    return _root(excess, -100, 400) - ebno_db


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    return float(brentq(function, low, high, xtol=1e-10))
