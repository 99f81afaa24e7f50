"""The check-node rules, and the way in and out of their number format. Inside, LLRs are log p(0)/p(1)."""

import numpy as np
from keras import ops

from sionna_scldpc.algorithms.rules import MAX_WEIGHT, WEIGHT_FRACTION_BITS, FixedPointMinSum, Rule, SumProduct
from sionna_scldpc.layers.task import Tensor

SLOTS = -3  # Messages are [..., slot, copy, frame].


def straight_through(exact: Tensor, smooth: Tensor) -> Tensor:
    """The value of `exact` with the gradient of `smooth`."""
    return ops.stop_gradient(exact) + (smooth - ops.stop_gradient(smooth))


class Arithmetic:
    """One rule at one precision. Fixed point runs on floats that hold integers."""

    def __init__(self, rule: Rule, llr_max: float, dtype: str) -> None:
        self.rule, self.llr_max, self.dtype = rule, llr_max, dtype
        self.fixed = rule if isinstance(rule, FixedPointMinSum) else None
        self.limit = self.fixed.message_limit if self.fixed else llr_max

    def number(self, value: float) -> Tensor:
        """A scalar that, unlike a Python float, keeps its precision in every operation."""
        return ops.convert_to_tensor(value, self.dtype)

    def clip(self, values: Tensor, limit: float) -> Tensor:
        return ops.clip(values, self.number(-limit), self.number(limit))

    def from_llr(self, llr: Tensor) -> Tensor:
        values = -self.clip(llr, self.llr_max)
        if self.fixed is None:
            return values
        units = ops.round(ops.cast(values, "float32") * float(np.float32(1 / self.fixed.step)))
        return self.clip(straight_through(ops.cast(units, self.dtype), values / self.fixed.step), self.limit)

    def to_llr(self, values: Tensor) -> Tensor:
        return self.clip(-values * self.fixed.step if self.fixed else -values, self.llr_max)

    def saturate(self, totals: Tensor) -> Tensor:
        return self.clip(totals, self.fixed.total_limit) if self.fixed else totals

    def check_messages(self, incoming: Tensor, present: Tensor, weights: Tensor, offsets: Tensor) -> Tensor:
        """What each check sends on each edge. Slots that are not `present` take no part."""
        signs = 1 - 2 * ops.cast((incoming < 0) & present, self.dtype)  # Unlike sign(0), never 0.
        limit = self.number(self.limit)
        magnitudes = incoming * signs
        magnitudes = ops.where(present & (magnitudes < limit), magnitudes, limit)

        # One edge is singled out as the weakest, so that a tie sends no edge a gradient from its own message.
        weakest = _first_least(ops.stop_gradient(magnitudes))
        least = ops.sum(ops.where(weakest, magnitudes, 0.0), SLOTS, keepdims=True)
        second = ops.min(ops.where(weakest, limit, magnitudes), SLOTS, keepdims=True)
        others = ops.where(weakest, second, least)

        if isinstance(self.rule, SumProduct):
            result = weights * self._sum_product(magnitudes, present, weakest, others)
        else:
            offsets = offsets / self.fixed.step if self.fixed else offsets
            result = weights * ops.where(others < offsets, 0.0, others - offsets)
            if self.fixed:
                result = straight_through(self._integer_product(others, weights, offsets), result)
        return ops.where(result > limit, limit, result) * signs * ops.prod(signs, SLOTS, keepdims=True)

    def _integer_product(self, least: Tensor, weights: Tensor, offsets: Tensor) -> Tensor:
        unit = 2**WEIGHT_FRACTION_BITS
        weights = ops.round(ops.clip(weights, 0.0, MAX_WEIGHT) * unit)
        biases = unit // 2 - ops.round(weights * ops.clip(offsets, 0.0, float(self.limit)))
        return ops.floor(ops.maximum(least * weights + biases, 0.0) / unit)

    def _sum_product(self, magnitudes: Tensor, present: Tensor, weakest: Tensor, others: Tensor) -> Tensor:
        """φ(Σ φ) over the other edges. The weakest edge's term can dwarf the rest, so it is never subtracted."""
        tiny = self.number(1e-15 if self.dtype == "float32" else 1e-100)  # φ has a finite gradient from here on.

        def phi(x: Tensor) -> Tensor:
            x = straight_through(ops.maximum(x, tiny), x)
            return ops.log1p(-2 * ops.exp(-x) / ops.expm1(-x))

        terms = ops.where(present, phi(magnitudes), 0.0)
        largest = ops.sum(ops.where(weakest, terms, 0.0), SLOTS, keepdims=True)
        rest = ops.sum(ops.where(weakest, 0.0, terms), SLOTS, keepdims=True)
        sums = ops.where(weakest, rest, rest - terms + largest)
        result = phi(sums)
        result = straight_through(ops.where(others > 0, result, 0.0), result)  # An erasure gives exactly 0.
        return ops.where(sums < tiny, others, result)  # Where φ underflows, min-sum is close.


def _first_least(magnitudes: Tensor) -> Tensor:
    count = magnitudes.shape[SLOTS]
    slots = ops.reshape(ops.arange(count, dtype="int32"), (count, 1, 1))
    ties = magnitudes == ops.min(magnitudes, SLOTS, keepdims=True)
    return slots == ops.min(ops.where(ties, slots, count), SLOTS, keepdims=True)
