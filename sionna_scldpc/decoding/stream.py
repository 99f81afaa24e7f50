"""Decoding one position at a time."""

from __future__ import annotations

import copy
import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sionna_scldpc._arguments import flag
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.periodic import KNOWN, endless_marks
from sionna_scldpc.decoding.result import Decoded, checks_hold
from sionna_scldpc.engine import Stream
from sionna_scldpc.engine.inputs import as_frames, check_pair, real_dtype, refuse_nan


class StreamDecoder:
    """Decodes position by position in constant memory. Its outputs, joined, equal those of `decode`.

    Position t comes out when position t + W − 1 goes in.

    Args:
        code: The code to follow.
        algorithm: A `Window`, an `Adaptive` decoder with the parity detector, a `WindowExtension`, or another
            that never moves back. W is its largest window.
        terminated: If true, the stream ends with the code's last position. If false, it follows a periodic code for
            ever, as `StreamEncoder` does.
        precision: "single" or "double".

    >>> import sionna_scldpc as sc
    >>> code = sc.Ensemble.regular(3, 6).lift(z=20, length=10)
    >>> decoder = StreamDecoder(code, sc.Window(size=4), terminated=False)
    >>> [decoder.push(np.full(40, -3.0)).bits.size for _ in range(6)], decoder.flush().bits.size
    ([0, 0, 0, 40, 40, 40], 120)
    """

    def __init__(self, code: Code, algorithm: Algorithm, *, terminated: bool = True, precision: str = "single") -> None:
        check_pair(code, algorithm)
        algorithm.check(code)
        algorithm = algorithm.pinned(code)
        outline = algorithm.outline(code)
        if outline.whole_chain or outline.revisits:
            raise TypeError(
                f"algorithm is a {algorithm.type_name}, which needs positions that a stream has given out or not "
                "yet received: pass Window(...), Adaptive(...) or WindowExtension(...)"
            )
        if outline.goes_round(code):
            raise ValueError(
                "a ring's first position is decided last, so it is no stream: use decode, or a terminated chain"
            )
        if outline.needs_codeword:
            raise ValueError("detector='genie' needs the whole codeword: use detector='parity' in a stream")
        self._terminated, self._size = flag("terminated", terminated), outline.span
        memory, ring = code.chain.memory, 0
        self._bits = code.z * code.chain.variables
        if terminated:
            self._known = list(np.isin(np.arange(code.n), code.known).reshape(-1, self._bits))
        else:
            self._known = [marks == KNOWN for marks in endless_marks(code)]
            # The state is a ring of whole periods, so the window can jump back by one ring and see the same graph.
            period = code.period or 1
            ring = -(-(self._size + 2 * memory) // period) * period
            code = code.with_length(ring + self._size + 3 * memory)
        self._code, self._real = code, real_dtype(precision)
        self._stream = Stream(code, outline, self._real, ring)
        self._ring, self._jump_at = ring, ring + 2 * memory
        self.reset()

    def _fresh(self) -> StreamDecoder:
        """A new stream that shares what was compiled."""
        twin = object.__new__(StreamDecoder)
        vars(twin).update(vars(self), _stream=copy.copy(self._stream))
        twin.reset()
        return twin

    def reset(self) -> None:
        """Start a new stream, which may have another batch shape."""
        self._batch: tuple[int, ...] | None = None
        self._stream.reset(0)
        self._position = self._arriving = self._front = 0  # The last two are places in the plan's chain.
        self._recent: NDArray[np.uint8] | None = None  # The decisions of the last w positions.
        self._done = False

    @property
    def position(self) -> int:
        """The index of the next position to push."""
        return self._position

    @property
    def done(self) -> bool:
        """Whether the stream has ended, with its last position or with `flush`."""
        return self._done

    def push(self, llr: ArrayLike) -> Decoded:
        """Take the `[..., z * n_v]` LLRs of the next position, with 0 for punctured bits.

        The result covers the positions that are now decided: none at first, then one, and at the end of a terminated
        chain all that are left. A refused input leaves the stream as it was.
        """
        if self._done:
            raise ValueError(f"the stream ended after {self._position} positions: call reset() to start another")
        frames, batch = as_frames(llr, {self._bits: "the bits of one position"}, self._real)
        if self._batch not in (None, batch):
            raise ValueError(f"llr has batch shape {batch}, but the stream has {self._batch}: keep to that")
        refuse_nan(frames)
        if (known := self._known[self._position % len(self._known)]).any():
            frames = np.where(known, -np.inf, frames).astype(frames.dtype)
        return self._take(frames, batch)

    @property
    def _room(self) -> int:
        """The most positions of an endless stream that `_take` accepts now: those up to the window's next jump."""
        return self._jump_at + self._size - 1 - self._arriving

    def _take(self, frames: NDArray[Any], batch: tuple[int, ...]) -> Decoded:
        """`push` for the checked LLRs of one or more positions, with those of known bits in place."""
        if self._batch is None:
            self._batch = batch
            self._stream.reset(len(frames))
        count = frames.shape[1] // self._bits
        end = self._arriving + count
        self._done = self._terminated and end == self._code.chain.length
        result = self._advance(frames, end if self._done else max(end + 1 - self._size, 0))
        self._position, self._arriving = self._position + count, end
        if self._ring and self._front == self._jump_at:
            self._front, self._arriving = self._front - self._ring, self._arriving - self._ring
        return result

    def flush(self) -> Decoded:
        """End the stream, and decide the waiting positions with the checks that have arrived."""
        self._done = True
        nothing = np.empty((math.prod(self._batch or ()), 0), self._real)
        return self._advance(nothing, self._arriving)

    def _advance(self, frames: NDArray[Any], stop: int) -> Decoded:
        output = self._stream.advance(frames, self._arriving, self._front, stop)
        test = partial(checks_hold, self._code, front=self._front, before=self._recent)
        known = output.bits.copy() if self._recent is None else np.concatenate([self._recent, output.bits], axis=1)
        self._recent = known[:, max(known.shape[1] - self._code.chain.memory * self._bits, 0) :]
        self._front = stop
        return Decoded.of(output, self._batch or (), test)
