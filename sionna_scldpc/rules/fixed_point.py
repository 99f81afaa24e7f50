"""Min-sum on integers."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from sionna_scldpc._arguments import integer, real
from sionna_scldpc.kernels.lanes import Value, Variable, element_of
from sionna_scldpc.kernels.vector_math import look_up, with_sign
from sionna_scldpc.rules.base import MAX_WEIGHT
from sionna_scldpc.rules.expressions import Operations
from sionna_scldpc.rules.form import Form, Messages, Weights
from sionna_scldpc.rules.min_sum import MIN_SUM, MinSum
from sionna_scldpc.rules.tensors import Tensor, TensorMath

if TYPE_CHECKING:
    from sionna_scldpc.engine.emitter import Emitter, RowEdges

WEIGHT_FRACTION_BITS = 5


def integer_update(emitter: Emitter, edges: RowEdges, incoming: Any, weights: Weights) -> Messages:
    """Yield each edge with its outgoing message. Scaling integers is dear, so only the two least are scaled."""
    spec, largest = emitter.spec, emitter.zero.like(2 ** (8 * emitter.item - 1) - 1)
    least, second, parity = Variable(largest), Variable(largest), Variable(emitter.zero)
    for edge in edges:
        magnitude = abs(incoming[edge])
        second.value = second.value.minimum(least.value.maximum(magnitude))
        least.value = least.value.minimum(magnitude)
        parity.value ^= incoming[edge]
    shared = spec.weight_axes == 2
    low, high = (each.value.minimum(emitter.limit) for each in (least, second))
    if spec.rule.lookup:
        low, high = (with_sign(look_up(edges.table.entries, each), parity.value) for each in (low, high))
    elif shared:
        low, high = (with_sign(_attenuate(emitter, each, *weights(None)), parity.value) for each in (low, high))
    edges.forget()
    for edge in edges:
        message = high.where(abs(incoming[edge]).equals(least.value), low)
        message = message if shared else with_sign(_attenuate(emitter, message, *weights(edge)), parity.value)
        yield edge, with_sign(message, incoming[edge])


def _attenuate(emitter: Emitter, magnitude: Value, weight: Value, bias: Value) -> Value:
    """min(max(magnitude × weight + bias, 0) >> 5, limit). Before the limit it fits an unsigned lane."""
    narrow, lanes = element_of(magnitude.type), magnitude.type.count
    wide = ir.IntType(2 * narrow.width)

    def scaled(values: Value) -> Value:
        values = values * weight.to(wide) + bias.to(wide)
        return (values.maximum(0) if emitter.spec.offsets else values) >> WEIGHT_FRACTION_BITS

    if isinstance(weight.type, ir.VectorType):
        return scaled(magnitude.to(wide)).to(narrow).call("umin", emitter.limit)
    pairs = magnitude.bitcast(ir.VectorType(wide, lanes // 2))  # Even and odd lanes apart: no shuffles.
    even, odd = pairs & (2**narrow.width - 1), pairs >> narrow.width
    return (scaled(even) | scaled(odd) << narrow.width).bitcast(magnitude.type).call("umin", emitter.limit)


class Integers:
    """The number format of a rule on integers. One unit stands for an LLR of `step`."""

    step: float
    total_bits: int
    message_bits: int

    @property
    def fixed_point(self) -> Integers:
        return self

    @property
    def dtype(self) -> str:
        """The integers that hold a total."""
        return "int8" if self.total_bits <= 8 else "int16"

    def can_saturate(self, variable_degree: int) -> bool:
        """Whether the total of a variable with so many edges can reach beyond its limit."""
        return (variable_degree + 1) * self.message_limit > self.total_limit

    @property
    def message_limit(self) -> int:
        """The largest magnitude of a channel value or message."""
        return 2 ** (self.message_bits - 1) - 1

    @property
    def total_limit(self) -> int:
        """The largest magnitude of a total."""
        return 2 ** (self.total_bits - 1) - 1

    def convert(self, table: Any, operations: Operations) -> None:
        """Turn an `[entry, edge, field, copy]` array or tensor of floats into the kernels' integers."""
        raise NotImplementedError

    def integer_product(self, math: TensorMath, least: Tensor, weights: Tensor, offsets: Tensor) -> Tensor:
        """The weighted magnitude, for tensors of floats that hold integers. `offsets` are in steps."""
        return least


@dataclass(frozen=True, eq=False)
class FixedPointMinSum(Integers, MinSum):
    """Min-sum on integers, as hardware runs it. docs/fixed-point.md gives the arithmetic bit for bit.

    Attributes:
        message_bits: Width of channel values and messages, sign included.
        total_bits: Width of a variable's total. Up to 8 runs on 8-bit lanes, up to 16 on 16-bit lanes.
            None means `message_bits + 2`.
        step: The LLR of one integer unit. None picks one that suits `message_bits`.

    >>> FixedPointMinSum(0.75, message_bits=6).message_limit
    31
    """

    command_name = "fixed-point"
    tables = ("weights", "offsets", "active")
    # Rounding passes a gradient unchanged, so all but the update is that of floats.
    _written_form = Form.written_in(__name__, integer_update, MIN_SUM.gradient, MIN_SUM.tensors)

    message_bits: int = field(default=6, kw_only=True)
    total_bits: int = field(default=None, kw_only=True)  # type: ignore[assignment]
    step: float = field(default=None, kw_only=True)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        bits = integer("message_bits", self.message_bits, 2, 14)
        total_bits = bits + 2 if self.total_bits is None else integer("total_bits", self.total_bits, bits + 1, 16)
        # Each further bit goes half to the range and half to the resolution.
        step = round(2 ** (2 - bits / 2), 4) if self.step is None else real("step", self.step, 0, strict=True)
        self._set(message_bits=bits, total_bits=total_bits, step=step)

    def integer_weights(self, weights: Any) -> Any:
        """An array of weights in units of 1/32."""
        return (weights.clip(0, MAX_WEIGHT) * 2**WEIGHT_FRACTION_BITS).round()

    def integer_biases(self, weights: Any, offsets: Any) -> Any:
        """What is added to weight × magnitude before the shift by 5 bits: half a unit less the weighted offset."""
        units = (offsets / self.step).clip(0, self.message_limit)
        return 2 ** (WEIGHT_FRACTION_BITS - 1) - (self.integer_weights(weights) * units).round()

    def convert(self, table: Any, operations: Operations) -> None:
        weights, offsets = table[:, :, 0], table[:, :, 1]
        offsets[...] = self.integer_biases(weights, offsets)
        weights[...] = self.integer_weights(weights)

    def outputs(self) -> NDArray[np.int64]:
        """The magnitude that a check sends for each least magnitude up to the limit."""
        scale, least = np.float64(self.scale), np.arange(self.message_limit + 1)
        scaled = least * self.integer_weights(scale) + self.integer_biases(scale, np.float64(self.offset))
        return (scaled.astype(np.int64) >> WEIGHT_FRACTION_BITS).clip(0, self.message_limit)

    def integer_product(self, math: TensorMath, least: Tensor, weights: Tensor, offsets: Tensor) -> Tensor:
        ops, unit = math.ops, 2**WEIGHT_FRACTION_BITS
        weights = ops.round(ops.clip(weights, 0.0, MAX_WEIGHT) * unit)
        biases = unit // 2 - ops.round(weights * ops.clip(offsets, 0.0, float(self.message_limit)))
        return ops.floor(ops.maximum(least * weights + biases, 0.0) / unit)
