"""What decoding returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.codes.code import Code
from sionna_scldpc.engine import Output

ParityTest = Callable[[NDArray[np.uint8]], NDArray[np.bool_]]


@dataclass(frozen=True, eq=False)
class Decoded:
    """Decisions for all n bits of each frame, and the work that they took.

    Attributes:
        bits: `[..., n]` decisions, 1 where `llr` is 0 or more.
        llr: `[..., n]` a-posteriori LLRs, log p(1)/p(0).
        check_updates: `[...]` protograph checks updated.
        iterations: `[...]` iterations, summed over the stages.
        latency: `[...]` positions that must arrive before the first one is output.
        edge_updates: `[...]` messages computed, one for each edge of each updated check.
        state: `[..., edges]` messages from the checks, in the order of `code.pcm.indices`, if they were asked for. A
            rule that amends appends what the checks last heard.
    """

    bits: NDArray[np.uint8]
    llr: NDArray[np.floating[Any]]
    check_updates: NDArray[np.int64]
    iterations: NDArray[np.int64]
    latency: NDArray[np.int64]
    edge_updates: NDArray[np.int64]
    state: NDArray[np.floating[Any]] | None = None
    _parity_test: ParityTest | None = field(default=None, repr=False)

    @property
    def converged(self) -> NDArray[np.bool_]:
        """`[...]` whether the decisions satisfy every check. A wrong codeword does too.

        For a part of a frame, from a stream or from `decode_window`, the checks are those that this part completes.
        """
        if self._parity_test is None:
            raise ValueError("these decisions come from a function that names no checks: test them with code.pcm")
        return self._parity_test(self.bits)

    def frame(self, index: int) -> Self:
        """The result for one index of the first axis."""
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **{name: value[index, ...] for name, value in arrays.items()})  # type: ignore[arg-type]

    @classmethod
    def of(cls, output: Output, leading: tuple[int, ...], test: ParityTest, length: int | None = None) -> Self:
        """The first `length` bits of an output, with `leading` in place of its axis of frames."""
        fields = {"bits": output.bits[:, :length], "llr": output.llr[:, :length], **output.counts._asdict()}
        fields |= {} if output.state is None else {"state": output.state}
        shaped = {name: value.reshape(leading + value.shape[1:]) for name, value in fields.items()}
        return cls(**shaped, _parity_test=test)


def checks_hold(
    code: Code, bits: NDArray[np.uint8], front: int = 0, before: NDArray[np.uint8] | None = None
) -> NDArray[np.bool_]:
    """Whether the `[..., bits]` of some positions from `front` on satisfy the checks that they complete.

    Those checks also touch the `[frames, bits]` decisions `before` them. The last position completes the chain's tail.
    """
    width, height = code.z * code.chain.variables, code.z * code.chain.checks
    frames = bits.reshape(np.prod(bits.shape[:-1], dtype=int), bits.shape[-1])
    end = front * width + frames.shape[1]
    frames = frames if before is None else np.concatenate([before, frames], axis=1)
    rows = slice(front * height, code.m if end == code.n and bits.shape[-1] else end // width * height)
    parities = code.pcm[rows, end - frames.shape[1] : end] @ frames.T & 1
    return np.reshape(~parities.any(axis=0), bits.shape[:-1])
