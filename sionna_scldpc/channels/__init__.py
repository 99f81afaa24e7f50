"""Channels and modulations. Importing `models` is what makes their names known."""

from sionna_scldpc.channels.base import CERTAIN, Channel
from sionna_scldpc.channels.models import Awgn, BinaryErasure, BinarySymmetric, BlockFading, Rayleigh, Rician

__all__ = ["CERTAIN", "Awgn", "BinaryErasure", "BinarySymmetric", "BlockFading", "Channel", "Rayleigh", "Rician"]
