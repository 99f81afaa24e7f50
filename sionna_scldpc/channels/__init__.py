"""Channels and modulations. Importing a channel's module is what makes its name known."""

from sionna_scldpc.channels.base import CERTAIN, Channel
from sionna_scldpc.channels.binary import BinaryErasure, BinarySymmetric
from sionna_scldpc.channels.fading import Awgn, BlockFading, Rayleigh, Rician

__all__ = ["CERTAIN", "Awgn", "BinaryErasure", "BinarySymmetric", "BlockFading", "Channel", "Rayleigh", "Rician"]
