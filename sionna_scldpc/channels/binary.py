"""The binary erasure and binary symmetric channels."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.channels.base import CERTAIN, Channel
from sionna_scldpc.channels.noise import Noise
from sionna_scldpc.kernels.link import mirror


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
