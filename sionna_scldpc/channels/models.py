"""The shipped channels: Gaussian noise, alone or after known fading, and the binary erasure and symmetric ones."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import integer, real
from sionna_scldpc.channels.base import CERTAIN, Channel, Noise
from sionna_scldpc.kernels.link import mirror, square_gains

_MAX_K_FACTOR = 1e12
_MAX_SYMBOLS = 2**40


@dataclass(frozen=True, eq=False)
class Awgn(Channel):
    """Gaussian noise of variance N0 / 2 on each axis, and no fading."""

    type_name = command_name = "awgn"
    keyed_by_name = True

    @property
    def label(self) -> str:
        return "AWGN"

    def power(self, noise: Noise) -> float:
        return 1.0


@dataclass(frozen=True, eq=False)
class Rayleigh(Channel):
    """An independent complex normal gain of mean power 1 on each symbol, known to the receiver."""

    type_name = command_name = "rayleigh"
    keyed_by_name = True

    @property
    def label(self) -> str:
        return "Rayleigh fading"

    def power(self, noise: Noise) -> NDArray[np.float32]:
        return _rician_power(noise, noise.width, 0.0)


@dataclass(frozen=True, eq=False)
class Rician(Channel):
    """A fixed gain plus an independent complex normal one on each symbol, of mean power 1 and known to the receiver.

    Args:
        k_factor: The power of the fixed part over that of the other, K, as a ratio. 0 is Rayleigh fading.

    >>> Rician(k_factor=10).label
    'Rician fading, K = 10'
    """

    type_name = command_name = "rician"

    k_factor: float = 4.0

    def __post_init__(self) -> None:
        self._set(k_factor=real("k_factor", self.k_factor, 0, _MAX_K_FACTOR))

    @property
    def label(self) -> str:
        return f"Rician fading, K = {self.k_factor:g}"

    def power(self, noise: Noise) -> NDArray[np.float32]:
        return _rician_power(noise, noise.width, self.k_factor)


@dataclass(frozen=True, eq=False)
class BlockFading(Channel):
    """One gain for each block of consecutive symbols. Gains are independent, of mean power 1 and known to the receiver.

    Args:
        blocks: The blocks of a frame, which are as equal as they can be. It is 2 unless `length` is given.
        length: The symbols of a block, in place of `blocks`. A frame's last block may be shorter.
        k_factor: The Rician factor K of the gains. 0 is Rayleigh fading.

    >>> BlockFading(length=100).label
    'Block fading, 100 symbols a block'
    """

    type_name = command_name = "block-fading"

    _: KW_ONLY
    blocks: int | None = None
    length: int | None = None
    k_factor: float = 0.0

    def __post_init__(self) -> None:
        if self.length is None:
            self._set(blocks=integer("blocks", 2 if self.blocks is None else self.blocks, 1, _MAX_SYMBOLS))
        elif self.blocks is None:
            self._set(length=integer("length", self.length, 1, _MAX_SYMBOLS))
        else:
            raise ValueError(f"blocks={self.blocks} and length={self.length} both size the blocks: give one of them")
        self._set(k_factor=real("k_factor", self.k_factor, 0, _MAX_K_FACTOR))

    @property
    def label(self) -> str:
        if self.length:
            size = f"{self.length:,} symbol{'s' * (self.length > 1)} a block"
        else:
            size = f"{self.blocks:,} block{'s' * (self.blocks != 1)} a frame"
        return f"Block fading, {size}" + f", K = {self.k_factor:g}" * bool(self.k_factor)

    def power(self, noise: Noise) -> NDArray[np.float32]:
        symbols = np.arange(noise.width)
        if self.length is not None:
            block = symbols // self.length
        elif self.blocks is not None and self.blocks <= noise.frame_width:
            block = symbols * self.blocks // noise.frame_width
        else:
            raise ValueError(f"blocks={self.blocks} is more than the {noise.frame_width} symbols of a frame: use fewer")
        return np.repeat(_rician_power(noise, block[-1] + 1, self.k_factor), np.bincount(block), axis=1)


def _rician_power(noise: Noise, count: int, k_factor: float) -> NDArray[np.float32]:
    """`count` independent values a frame of |h|² = ((√(2K) + x)² + y²) / (2(K + 1)), with normal x and y."""
    power = noise.normal(count, stream="real gain")
    imaginary = noise.normal(count, stream="imaginary gain")
    square_gains(power, imaginary, np.float32(math.sqrt(2 * k_factor)), np.float32(0.5 / (k_factor + 1)))
    return power


@dataclass(frozen=True, eq=False)
class BinaryErasure(Channel):
    """Each bit arrives certain, or with an LLR of 0."""

    type_name = command_name = "bec"
    keyed_by_name = True
    units = ("probability",)
    probability_label = "Erasure probability"

    @property
    def label(self) -> str:
        return "BEC"

    def llr(self, bits: NDArray[np.uint8], level: float, noise: Noise) -> NDArray[np.float32]:
        llr = noise.choice(level, 0.0, -CERTAIN, stream="noise")
        mirror(llr, bits)
        return llr


@dataclass(frozen=True, eq=False)
class BinarySymmetric(Channel):
    """Each bit flips with the crossover probability. A point in dB stands for hard decisions on BPSK in AWGN."""

    type_name = command_name = "bsc"
    keyed_by_name = True
    units = ("probability", "ebno_db", "esno_db")
    max_probability = 0.5
    probability_label = "Crossover probability"

    @property
    def label(self) -> str:
        return "BSC"

    def level(self, unit: str, value: float, info_bits_per_symbol: float) -> float:
        """The crossover probability, Q(√(2 Es/N0))."""
        level = super().level(unit, value, info_bits_per_symbol)
        return level if unit == "probability" else math.erfc(math.sqrt(level)) / 2

    def llr(self, bits: NDArray[np.uint8], level: float, noise: Noise) -> NDArray[np.float32]:
        magnitude = min(math.log((1 - level) / level), CERTAIN) if level else CERTAIN
        llr = noise.choice(level, magnitude, 0.0 - magnitude, stream="noise")
        mirror(llr, bits)
        return llr
