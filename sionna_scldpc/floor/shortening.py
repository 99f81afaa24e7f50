"""A long periodic chain is estimated on a short one, so that the cost does not grow with its length.

A failure in the floor is local. Away from both ends, one period fails as often as another. So whole periods are cut
out of the middle, and a failure that starts in the stretch before the cut counts for those positions too.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_matrix

from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.codes.code import Code
from sionna_scldpc.floor.events import Columns, Copies, Event

_LEAST_STRETCH = 6  # Positions. Most failures then start in the same part as the event that caused them.
_LEAST_CUT = 1 / 3  # Of the chain. Less would gain too little.


@dataclass(frozen=True)
class Cut:
    """The `stretch` positions from `first` on stand for `removed` more. A position has `width` columns."""

    first: int = 0
    stretch: int = 1
    removed: int = 0
    width: int = 1

    def counts(self, positions: NDArray[np.int64]) -> NDArray[np.float64]:
        """How many positions of the long chain each of these stands for."""
        inside = (positions >= self.first) & (positions < self.first + self.stretch)
        return 1 + inside * (self.removed / self.stretch)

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
        algorithm.check(candidate)
    except ValueError:  # It has a table with a value for each check of the long chain.
        return code, Cut(width=width)
    return candidate, cut
