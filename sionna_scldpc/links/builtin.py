"""The package's own link: codewords of a whole code, or of its detached first window, sent over a channel."""

import threading
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.channels.points import OperatingPoint
from sionna_scldpc.channels.transmitter import Transmitter
from sionna_scldpc.codes.code import Code
from sionna_scldpc.kernels.noise import fill_bits
from sionna_scldpc.links.reader import Batch

LANES = 16
PROBE_FRAMES = 16
_BATCH_BITS = 2**18  # Enough to hide Python's share of a call, and few enough to stay in the cache.
_scratch = threading.local()


def names_information(code: Code) -> bool:
    """Whether a code says where its information lies, as 5G's and the family's do. Its rates are of those bits.

    Such a code has parity bits of degree 1, which a decoder may leave wrong at no cost to the user.
    """
    return code._options["info_positions"] is not None


def default_rate(code: Code, detached: bool) -> float:
    """The rate that defines Eb/N0: the code's own, or for a detached window that of the uncoupled ensemble."""
    if not detached:
        return code.coderate
    return (1 - code.chain.checks / code.chain.variables) * code.n / (code.n - len(code.punctured))


def window_size(algorithm: Any, code: Code) -> int:
    """The positions in the detached window of `algorithm`."""
    outline = algorithm.outline(code) if isinstance(algorithm, Algorithm) and algorithm.passes_messages else None
    if outline is None or outline.whole_chain or outline.turns_back:
        raise ValueError(f"detached=True cannot run {type(algorithm).__name__}: pass a Window, or detached=False")
    return min(outline.window.size, code.chain.length)


def batch_frames(bits: int) -> int:
    """How many frames of this many bits go to the kernels at once."""
    return max(_BATCH_BITS // bits // LANES, 1) * LANES


@dataclass(frozen=True, eq=False)
class BuiltInLink:
    """An encoder and a transmitter. A frame depends on the point, the seed and its number, and on nothing else.

    Attributes:
        transmitter: The code, the modulation and the channel.
        source: The code whose words are sent: the transmitter's, or the part of it that lies in the detached window.
        detached: Whether only the first position is decoded and counted.
        random: Whether codewords are random rather than all zero.
        batch_size: The most frames of a batch.
    """

    transmitter: Transmitter
    source: Code
    detached: bool
    random: bool
    batch_size: int

    @classmethod
    def build(
        cls, transmitter: Transmitter, window: int | None = None, random: bool = True, batch_size: int | None = None
    ) -> "BuiltInLink":
        """The link for the whole code, or for its first `window` positions."""
        code = source = transmitter.code
        if window is not None and window < code.chain.length:
            rows = window * code.z * code.chain.checks
            columns = window * code.z * code.chain.variables
            punctured, known = (part[part < columns] for part in (code.punctured, code.known))
            source = Code(code.pcm[:rows, :columns], z=code.z, punctured=punctured, known=known)
        return cls(transmitter, source, window is not None, random, batch_size or batch_frames(source.n))

    def send(self, point: OperatingPoint, seed: int, first: int, end: int) -> Batch:
        """The next batch of the frames `first` to `end` − 1. It is valid until this thread asks again."""
        shape = self.batch_size, self.source.n
        # Fresh buffers for every batch would cost a page fault each 4 kB.
        if not hasattr(_scratch, "batch") or _scratch.batch.llr.shape != shape:
            _scratch.batch = Batch(np.zeros(shape, np.uint8), np.empty(shape, np.float32))
        return self._fill(Batch(*(buffer[: end - first] for buffer in _scratch.batch)), point, seed, first)

    def frames(self, point: OperatingPoint, seed: int, first: int, count: int) -> Batch:
        """Any number of frames, in arrays of their own."""
        shape = count, self.source.n
        return self._fill(Batch(np.zeros(shape, np.uint8), np.empty(shape, np.float32)), point, seed, first)

    def first_frames(self, point: OperatingPoint, seed: int) -> Batch:
        """The frames by which a point is recognised. They come in the run's batches, which a channel may feel."""
        size = self.batch_size
        batches = [self.frames(point, seed, first, size) for first in range(0, PROBE_FRAMES, size)]
        return Batch(*(np.concatenate(part)[:PROBE_FRAMES] for part in zip(*batches, strict=True)))

    def _fill(self, zeros: Batch, point: OperatingPoint, seed: int, first: int) -> Batch:
        transmitter, llr = self.transmitter, zeros.llr
        frames = np.arange(first, first + len(llr))
        key = partial(point.key, transmitter.channel.name, seed)
        words = None
        if self.random:
            bits = np.empty((len(frames), self.source.k), np.uint8)
            fill_bits(bits, key("bits"), frames)
            words = np.ascontiguousarray(self.source.encode(bits, threads=1))
        transmitter.send(llr, words, transmitter.level(point.unit, point.value, point.rate), key, frames)
        return zeros if words is None else Batch(words, llr)
