"""Encoding one position at a time."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sionna_scldpc._arguments import flag
from sionna_scldpc.codes._checks import bit_array
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.encoding.banded import endless_steps
from sionna_scldpc.codes.encoding.equations import Equations
from sionna_scldpc.codes.periodic import SENT, endless_marks


class StreamEncoder:
    """Encodes position by position, and keeps only the last `memory` positions.

    Args:
        code: The code to follow.
        terminated: If true, the stream ends after the code's last position, and the outputs joined are
            `code.encode` of the inputs joined. If false, it continues a periodic code for ever.

    >>> from sionna_scldpc import Ensemble
    >>> encoder = StreamEncoder(Ensemble.regular(3, 6).lift(z=20, length=10), terminated=False)
    >>> for _ in range(50):
    ...     block = encoder.push(np.ones(encoder.num_info_bits))
    >>> encoder.position, encoder.num_info_bits, block.shape
    (50, 20, (40,))
    """

    def __init__(self, code: Code, *, terminated: bool = True) -> None:
        if not isinstance(code, Code):
            raise TypeError(f"code is of type {type(code).__name__}: pass a Code, such as ensemble.lift(...) returns")
        self._code, self._terminated = code, flag("terminated", terminated)
        self._size = code.chain.variables * code.z
        self._kept = code.chain.memory * self._size
        if not terminated:
            self._marks = endless_marks(code)
            self._cycle = endless_steps(code, len(self._marks))
        self.reset()

    def reset(self) -> None:
        """Start a new stream, which may have another batch shape."""
        self._history: NDArray[np.uint8] | None = None  # [..., memory * bits a position]
        self._move_to(0)

    @property
    def code(self) -> Code:
        """The code that the stream follows."""
        return self._code

    @property
    def coderate(self) -> float:
        """Information bits for each sent bit. An endless stream loses rate to its doping only."""
        if self._terminated:
            return self._code.coderate
        info = sum(len(step.given) - self._kept for step in self._cycle)
        return float(info / sum(np.count_nonzero(marks == SENT) for marks in self._marks))

    @property
    def position(self) -> int:
        """The index of the next position."""
        return self._position

    @property
    def done(self) -> bool:
        """Whether a terminated stream has given out its last position."""
        return self._next is None

    @property
    def num_info_bits(self) -> int:
        """How many bits the next `push` takes. It falls, possibly to 0, where the chain terminates or is doped."""
        return 0 if self._next is None else len(self._next.given) - self._kept

    @property
    def info_positions(self) -> NDArray[np.int64]:
        """Where the next `push` will put its input, among the bits that it returns."""
        return np.zeros(0, np.int64) if self._next is None else self._next.given[self._kept :] - self._kept

    @property
    def sent_positions(self) -> NDArray[np.int64]:
        """Which of the bits that the next `push` returns go over the channel: all but the punctured and the known."""
        if not self._terminated:
            return np.flatnonzero(self._marks[self._position % len(self._marks)] == SENT)
        sent, first = self._code.sent_positions, self._position * self._size
        return sent[slice(*np.searchsorted(sent, [first, first + self._size]))] - first

    def push(self, bits: ArrayLike) -> NDArray[np.uint8]:
        """Encode `[..., num_info_bits]` bits into all z * n_v bits of the next position, punctured and known included.

        A refused input leaves the stream as it was.
        """
        if self._next is None:
            raise ValueError(
                f"the stream ended after {self._position} positions: call reset(), or use terminated=False"
            )
        info = bit_array(bits, self.num_info_bits, f"num_info_bits at position {self._position}")
        batch = info.shape[:-1]
        history = np.zeros((*batch, self._kept), np.uint8) if self._history is None else self._history
        if history.shape[:-1] != batch:
            raise ValueError(f"bits has batch shape {batch}, but the stream has {history.shape[:-1]}: keep to that")
        given = np.concatenate([history, info], axis=-1).reshape(math.prod(batch), len(self._next.given))
        block = self._next.solve(given, self._size).reshape(*batch, self._size)
        self._history = np.concatenate([history, block], axis=-1)[..., self._size :]
        self._move_to(self._position + 1)
        return block

    def _move_to(self, position: int) -> None:
        self._position = position
        self._next: Equations | None = None
        if not self._terminated:
            self._next = self._cycle[position % len(self._cycle)]
        elif position < self._code.chain.length:
            self._next = self._code._encoder.step(position)
