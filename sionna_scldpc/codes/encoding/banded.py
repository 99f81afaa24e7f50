"""Solves a code's checks for its parity bits, from the last position to the first.

Each row is reduced until its last column is one that no other row ends in. That column is a parity bit and follows
from earlier columns, so encoding is causal. Adding two rows that end in the same position never widens the band:
only memory + 1 positions are in play at a time, and the cost is linear in the length.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_matrix

from sionna_scldpc.codes.chain import Chain
from sionna_scldpc.codes.encoding.equations import Equations, starts_of
from sionna_scldpc.kernels import gf2
from sionna_scldpc.kernels.gf2 import Indices

if TYPE_CHECKING:
    from sionna_scldpc.codes.code import Code


class Eliminator:
    """An echelon table over memory + 1 positions, which `step` moves towards the start of the chain.

    Within a position, the columns `preferred` become parity bits first.
    """

    def __init__(self, pcm: csr_matrix, chain: Chain, z: int, known: Indices, preferred: Indices) -> None:
        self.length, self.size = chain.length, chain.variables * z
        self.history, self._rows = chain.memory * self.size, chain.checks * z
        self._free = np.ones((chain.length, self.size), bool)
        self._free.flat[known] = False

        # A position's preferred columns get words of their own after the others.
        words = -(-self.size // 64)
        position, column = np.divmod(np.arange(pcm.shape[1]), self.size)
        word_of = column // 64
        word_of[preferred] += words
        used, word_of = np.unique(word_of, return_inverse=True)
        self._step = len(used)
        self._columns = (np.arange(chain.memory + 1)[:, None] * self.size + used % words * 64).ravel()
        self._bit_of = (position * self._step + word_of) * 64 + column % 64
        self._bit_of[known] = np.iinfo(np.int64).min // 2
        self._starts, self._indices = pcm.indptr.astype(np.int64), pcm.indices

        self._table = np.empty((64 * len(self._columns), len(self._columns)), np.uint64)
        self._states = np.zeros(len(self._table), np.uint8)

    @property
    def pending(self) -> int:
        """Independent rows that the steps so far have passed on to earlier positions."""
        return int(np.count_nonzero(self._states))

    def step(self, position: int) -> Equations:
        """Add the checks that end in `position`, and solve for that position's parity bits.

        The word of the result is the `memory` positions before, all given, and then this one.
        """
        stop = None if position == self.length - 1 else (position + 1) * self._rows + 1
        starts = self._starts[position * self._rows : stop]
        first_word = (position + 1) * self._step - len(self._columns)
        bits = self._bit_of[self._indices[starts[0] : starts[-1]]] - 64 * first_word
        gf2.insert_rows(self._table, self._states, starts - starts[0], bits)
        pivots, sizes, offsets, masks = gf2.retire_rows(self._table, self._states, self._columns, self._step)
        given = np.concatenate([np.ones(self.history, bool), self._free[position]])
        given[pivots] = False
        return Equations(len(given), np.flatnonzero(given), pivots, starts_of(sizes), offsets.astype(np.int32), masks)


def endless_steps(code: Code, period: int) -> list[Equations]:
    """The equations of each position of one period, for the chain that continues `code` and never terminates."""
    first = code.chain.memory
    code = code.with_length(first + period + 1)
    eliminator = Eliminator(code.pcm, code.chain, code.z, code.known, code.punctured)
    # Later checks can constrain a position where B0 is singular. The space of such constraints only grows from
    # period to period, so it is complete once its dimension stands still.
    while True:
        before = eliminator.pending
        steps = [eliminator.step(first + phase) for phase in reversed(range(period))]
        if eliminator.pending == before:
            return [steps[(first - 1 - position) % period] for position in range(period)]


class Steps:
    """The equations of all positions, joined."""

    def __init__(self, eliminator: Eliminator) -> None:
        self._size, self._history = eliminator.size, eliminator.history
        steps = []
        for position in reversed(range(eliminator.length)):
            step, origin = eliminator.step(position), position * self._size - self._history
            steps.append(replace(step, given=step.given[self._history :] + origin, pivots=step.pivots + origin))
        steps.reverse()
        self._first_given = starts_of([len(step.given) for step in steps])
        self._first_pivot = starts_of([len(step.pivots) for step in steps])
        given = np.concatenate([step.given for step in steps])
        self.equations = Equations.joined(eliminator.length * self._size, given, steps)

    def step(self, position: int) -> Equations:
        """The equations of one position, as `Eliminator.step` gave them."""
        whole, origin = self.equations, position * self._size - self._history
        info = whole.given[self._first_given[position] : self._first_given[position + 1]] - origin
        first, last = self._first_pivot[position : position + 2]
        terms = slice(whole.starts[first], whole.starts[last])
        return Equations(
            self._history + self._size,
            np.concatenate([np.arange(self._history), info]),
            whole.pivots[first:last] - origin,
            whole.starts[first : last + 1] - terms.start,
            whole.offsets[terms],
            whole.masks[terms],
        )
