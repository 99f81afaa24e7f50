"""Decoding chosen noise: the only way in which an estimate meets the decoder."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.codes.code import Code
from sionna_scldpc.engine import plan_for
from sionna_scldpc.floor.shortening import Cut
from sionna_scldpc.kernels.noise import fill_normal
from sionna_scldpc.links.builtin import batch_frames

Noises = NDArray[np.float32]  # [frames, n], in standard deviations; positive values push a bit towards an error.
Wrong = NDArray[np.bool_]  # [frames, n]

_DIFFERENT_WORDS = 128


@dataclass(frozen=True)
class Setting:
    """A decoder on BPSK with Gaussian noise of deviation `sigma`, for a signal of ±1.

    `code` is what the `cut` left. Errors count in the columns `chosen`, or with None in all that are not known.
    """

    code: Code
    algorithm: Algorithm
    sigma: float
    cut: Cut = field(default_factory=Cut)
    chosen: NDArray[np.bool_] | None = field(default=None, compare=False)

    @property
    def task_frames(self) -> int:
        """The frames of one task, which takes about a tenth of a second unless the code is long."""
        return min(max(2**22 // self.code.n // 64, 1), 256) * 64

    @property
    def counted_bits(self) -> float:
        """The bits of the long chain whose errors count."""
        columns = np.arange(self.code.n)
        counted = np.delete(columns, self.code.known) if self.chosen is None else columns[self.chosen]
        free = np.bincount(counted // self.cut.width)
        return float(free @ self.cut.counts(np.arange(len(free))))

    def counted(self, wrong: Wrong) -> Wrong:
        """The wrong bits that count."""
        return wrong if self.chosen is None else wrong & self.chosen

    def llr(self, noise: Noises) -> NDArray[np.float32]:
        """What the receiver sees of the all-zero word."""
        llr = noise * np.float32(2 / self.sigma)
        llr -= np.float32(2 / self.sigma**2)
        llr[:, self.code.punctured] = 0
        return llr


def noise_deviation(ebno_db: float, rate: float) -> float:
    """Sigma for a signal of ±1."""
    return math.sqrt(10 ** (-ebno_db / 10) / (2 * rate))


@lru_cache(maxsize=4)
def _first_equal(code: Code) -> Code:
    """A worker gets a new copy of the code with each task. The first has done the encoder's elimination."""
    return code


class Trials:
    """One task's random numbers and decoder.

    The words are random, since a total of 0 decides 1: fixed point and punctured bits treat 0 and 1 differently.
    """

    def __init__(self, setting: Setting, key: int) -> None:
        self.setting = setting
        self.code = code = _first_equal(setting.code)
        self.random = np.random.default_rng(key)
        self.batch_size = batch_frames(code.n)
        self.frames = 0
        self._key, self._drawn = key, 0
        self._plan = plan_for(code, setting.algorithm)
        bits = self.random.integers(0, 2, (min(self.batch_size, _DIFFERENT_WORDS), code.k), np.uint8)
        self._words = np.resize(code.encode(bits, threads=1), (self.batch_size, code.n))
        self._signs = 1 - 2 * self._words.astype(np.float32)

    def noise(self, frames: int) -> Noises:
        """Fresh noise of the channel."""
        noise = np.empty((frames, self.code.n), np.float32)
        fill_normal(noise, self._key, np.arange(self._drawn, self._drawn + frames))
        self._drawn += frames
        return noise

    def wrong(self, noise: Noises) -> Wrong:
        """All wrong bits of the frames in which one counts. A row has the same word in every call."""
        wrong = np.empty(noise.shape, bool)
        for first in range(0, len(noise), self.batch_size):
            llr = self.setting.llr(noise[first : first + self.batch_size])
            llr *= self._signs[: len(llr)]
            llr[:, self.code.known] = -np.inf
            words = self._words[: len(llr)]
            output = self._plan.run(llr, codeword=words if self._plan.outline.needs_codeword else None, threads=1)
            np.not_equal(output.bits, words, out=wrong[first : first + len(llr)])
        wrong[:, self.code.known] = False
        if self.setting.chosen is not None:
            wrong[~self.setting.counted(wrong).any(axis=1)] = False
        self.frames += len(noise)
        return wrong
