"""Decoding chosen noise: the only way in which an estimate meets the decoder.

A long periodic chain is decoded as a short one, so that the cost does not grow with its length. A failure in the floor
is local, and away from both ends one period fails as often as another. So whole periods are cut out of the middle, and
a failure that starts in the stretch before the cut counts for those positions too.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_matrix

from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.codes.code import Code
from sionna_scldpc.engine import plan_for
from sionna_scldpc.floor.events import Columns, Copies, Event
from sionna_scldpc.kernels.noise import fill_normal
from sionna_scldpc.links.builtin import batch_frames

_LEAST_STRETCH = 6  # Positions. Most failures then start in the same part as the event that caused them.
_LEAST_CUT = 1 / 3  # Of the chain. Less would gain too little.

Noises = NDArray[np.float32]  # [frames, n], in standard deviations; positive values push a bit towards an error.
Wrong = NDArray[np.bool_]  # [frames, n]

_DIFFERENT_WORDS = 128


@dataclass(frozen=True)
class Cut:
    """The `stretch` positions from `first` on stand for `removed` more. A position has `width` columns."""

    first: int = 0
    stretch: int = 1
    removed: int = 0
    width: int = 1

    @property
    def most(self) -> float:
        """How many positions of the long chain one of the stretch stands for."""
        return 1 + self.removed / self.stretch

    def counts(self, positions: NDArray[np.int64]) -> NDArray[np.float64]:
        """How many positions of the long chain each of these stands for."""
        inside = (positions >= self.first) & (positions < self.first + self.stretch)
        return np.where(inside, self.most, 1.0)

    def without_middle(self, values: NDArray[Any]) -> NDArray[Any]:
        """From a value for each column of the long chain, those of the short one."""
        seam = (self.first + self.stretch) * self.width
        return np.delete(values, slice(seam, seam + self.removed * self.width))

    def to_short(self, columns: Columns) -> Columns:
        """Ascending columns of the long chain, at a like place in the short one."""
        beyond = max(int(columns[0]) // self.width - self.first, 0)
        return columns - min(beyond - beyond % self.stretch, self.removed) * self.width

    def to_long(self, event: Event, copies: Copies) -> Event:
        """An event of the short chain, in the long one that has these `copies`."""
        if not self.removed:
            return event
        if event.turns > 1:
            return copies.spread(event)
        is_behind = event.columns[0] // self.width >= self.first + self.stretch
        return replace(event, columns=event.columns + is_behind * self.removed * self.width)

    def tallied(self, wrong: NDArray[np.int64]) -> tuple[NDArray[np.float64], ...]:
        """From `[failures, positions]` wrong bits: the failures that each stands for, and their mean wrong positions
        and bits. An error that propagates across the far margin is taken to last through the removed positions too.
        """
        hit = wrong > 0
        starts, blocks = hit.argmax(axis=1), hit.sum(axis=1)
        lasting = hit[:, -2:].any(axis=1) & (starts < self.first + self.stretch)
        further = lasting * np.where(starts < self.first, self.removed, self.removed / 2)
        growth = 1 + further / (hit.shape[1] - starts)
        return self.counts(starts), blocks * growth, wrong.sum(axis=1) * growth


def shortened(code: Code, algorithm: Algorithm, chosen: NDArray[np.bool_] | None = None) -> tuple[Code, Cut]:
    """The chain that is decoded in place of `code`: the code itself, unless it is long and its middle repeats.

    If only the columns `chosen` count, they must repeat too.
    """
    chain, outline = code.chain, algorithm.outline(code)
    width = code.n // chain.length
    # The start is felt for a window's length, and the end as soon as the window of a failure's last bit reaches it.
    head = 3 * chain.memory + 2 if outline.whole_chain else max(window.size for window in outline.windows)
    middle = chain.length - 2 * head - chain.memory
    if code.ring or not chain.memory or middle < _LEAST_STRETCH:
        return code, Cut(width=width)
    marks = np.zeros(code.n, np.int8)
    marks[code.punctured], marks[code.known] = 1, 2
    inner = (marks if chosen is None else marks + 4 * chosen).reshape(chain.length, width)[head : head + middle]
    least = Copies.of(code).step // width
    period = next((p for p in range(least, middle, least) if (inner[p:] == inner[:-p]).all()), middle)
    stretch = math.ceil(_LEAST_STRETCH / period) * period
    removed = (middle - stretch) // period * period
    if removed < _LEAST_CUT * chain.length:
        return code, Cut(width=width)

    short, seam = replace(chain, length=chain.length - removed), (head + stretch) * width
    cut = Cut(head, stretch, removed, width)
    kept = cut.without_middle(np.arange(code.n))
    matrix = code.pcm.tocsc()[:, kept]
    rows = matrix.indices - (np.arange(matrix.nnz) >= matrix.indptr[seam]) * removed * chain.checks * code.z
    punctured, known = (np.flatnonzero(marks[kept] == mark) for mark in (1, 2))
    pcm = csc_matrix((matrix.data, rows, matrix.indptr), short.shape(code.z))
    candidate = Code(pcm, z=code.z, chain=short, punctured=punctured, known=known)
    try:
        algorithm.pinned(code).check(candidate)
    except ValueError:  # It has a table for each check of the long chain, or is a user's outline of all of it.
        return code, Cut(width=width)
    return candidate, cut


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


class Trials:
    """One task's random numbers and decoder.

    The words are random, since a total of 0 decides 1: fixed point and punctured bits treat 0 and 1 differently.
    """

    def __init__(self, setting: Setting, key: int) -> None:
        self.setting = setting
        self.code = code = setting.code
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
