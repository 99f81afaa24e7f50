"""What a rule's form for tensors is written with. The ops engine supplies the framework."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Tensor = Any
SLOTS = -3  # Messages are [..., slot, copy, frame].


@dataclass(frozen=True)
class TensorMath:
    """Arithmetic on messages of one precision.

    Attributes:
        ops: `keras.ops`.
        barrier: Returns its arguments, which a compiler must then compute in full.
        limit: The largest magnitude of a message.
    """

    ops: Any
    barrier: Callable[..., Any]
    dtype: str
    limit: float

    def number(self, value: float) -> Tensor:
        """A scalar that, unlike a Python float, keeps its precision in every operation."""
        return self.ops.convert_to_tensor(value, self.dtype)

    def split(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Signs and magnitudes. Zero counts as positive: a sign of 0 would wipe out a check and its gradient."""
        signs = 1 - 2 * self.ops.cast(values < 0, self.dtype)
        return signs, values * signs

    def of_others(self, values: Tensor, combine: Callable[[Tensor, Tensor], Tensor], neutral: Tensor) -> Tensor:
        """For each slot, the values of all other slots combined.

        It goes by halves, so nothing is ever taken out again: there is no cancellation, and a tie sends no edge a
        gradient from its own message.
        """
        ops, count = self.ops, values.shape[SLOTS]
        if count == 1:
            return ops.zeros_like(values) + neutral
        half = count // 2
        left, right = values[..., :half, :, :], values[..., half : 2 * half, :, :]
        if count == 2:
            return self.barrier(ops.concatenate([right, left], SLOTS))[0]
        pairs = combine(left, right)
        pairs = ops.concatenate([pairs, values[..., -1:, :, :]], SLOTS) if count % 2 else pairs
        outside = self.of_others(self.barrier(pairs)[0], combine, neutral)
        results = [combine(outside[..., :half, :, :], partner) for partner in (right, left)]
        return self.barrier(ops.concatenate(results + [outside[..., half:, :, :]] * (count % 2), SLOTS))[0]
