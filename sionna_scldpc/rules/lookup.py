"""Min-sum whose messages are indices into levels."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import integer, real
from sionna_scldpc.kernels.compiling import source_digest
from sionna_scldpc.kernels.lanes import Value
from sionna_scldpc.rules.base import Rule
from sionna_scldpc.rules.expressions import Expression, Operations, on_tensors
from sionna_scldpc.rules.fixed_point import Integers, integer_update
from sionna_scldpc.rules.form import Attenuate, Form, Messages
from sionna_scldpc.rules.min_sum import MIN_SUM
from sionna_scldpc.rules.tensors import Tensor, TensorMath

if TYPE_CHECKING:
    from sionna_scldpc.engine.emitter import Emitter, RowEdges

# Thresholds and levels by `message_bits`, from scripts/design_lookup.py.
_DESIGNS = {
    2: ((2.75,), (0.75, 3.5)),
    3: ((1.25, 2.5, 4.25), (0.25, 1.25, 2.5, 5.0)),
    4: ((0.5, 1.0, 1.5, 2.25, 3.0, 4.0, 5.5), (0.0, 0.25, 0.75, 1.25, 2.0, 2.75, 4.0, 5.75)),
}
_RAMPS = {2: 3.0, 3: 1.5, 4: 1.0}  # The LLRs over which a gradient sees a step rise.


@dataclass(frozen=True, eq=False)
class LookupMinSum(Integers, Rule):
    """Min-sum on messages of a few bits: a sign, and an index. docs/fixed-point.md gives the arithmetic bit for bit.

    A variable sends the number of thresholds that its magnitude reaches. A check sends the least index on its other
    edges, and a variable adds the level of that index. Each threshold and level is a table, by iteration and check.

    Attributes:
        message_bits: 2, 3 or 4, sign included.
        channel_bits: Width of channel values, sign included. Thresholds and levels have the same range.
        total_bits: Width of a variable's total. Up to 8 runs on 8-bit lanes. None means `channel_bits + 2`.
        step: The LLR of one integer unit. None lets the channel values reach about 8.
        thresholds: 2^(`message_bits` − 1) − 1 ascending LLRs. None takes a design by density evolution.
        levels: One LLR more than those. None takes that design's.

    >>> len(LookupMinSum(3).levels), LookupMinSum(3).step
    (4, 0.25)
    """

    command_name = "lookup"
    tables = ("active",)
    trainable: ClassVar[Any] = {"thresholds": (0.0, inf), "levels": (0.0, inf)}

    message_bits: int = 3
    channel_bits: int = field(default=6, kw_only=True)
    total_bits: int = field(default=None, kw_only=True)  # type: ignore[assignment]
    step: float = field(default=None, kw_only=True)  # type: ignore[assignment]
    thresholds: tuple[float, ...] = field(default=None, kw_only=True)  # type: ignore[arg-type]
    levels: tuple[float, ...] = field(default=None, kw_only=True)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        bits = integer("message_bits", self.message_bits, min(_DESIGNS), max(_DESIGNS))
        width = integer("channel_bits", self.channel_bits, bits + 1, 8)
        total_bits = width + 2 if self.total_bits is None else integer("total_bits", self.total_bits, width + 1, 16)
        step = 2.0 ** (4 - width) if self.step is None else real("step", self.step, 0, strict=True)
        self._set(message_bits=bits, channel_bits=width, total_bits=total_bits, step=step)
        for name, design in zip(("thresholds", "levels"), _DESIGNS[bits], strict=True):
            values = design if getattr(self, name) is None else getattr(self, name)
            if np.shape(values) != (len(design),):
                raise ValueError(f"{name}={values!r} does not suit message_bits={bits}: give {len(design)}, or None")
            self._set(**{name: tuple(real(name, value, 0) for value in values)})
        if list(self.thresholds) != sorted(self.thresholds):
            raise ValueError(f"thresholds={self.thresholds} do not ascend: sort them")

    @property
    def message_limit(self) -> int:
        """The largest magnitude of a channel value or level."""
        return 2 ** (self.channel_bits - 1) - 1

    def combine(self, left: Any, right: Any) -> Any:
        return np.minimum(left, right)

    def integers(self, parameters: Sequence[Any]) -> tuple[list[Any], list[Any]]:
        """The thresholds and the levels in units. A threshold is at least the one before it."""
        units, count = [np.rint(each * (1 / self.step)) for each in parameters], len(self.thresholds)
        for place in range(1, count):
            units[place] = np.maximum(units[place - 1], units[place])
        return units[:count], [np.minimum(np.maximum(0, level), self.message_limit + 0.0) for level in units[count:]]

    def _lookup(self, least: Any, *parameters: Any) -> Any:
        """l₀ + Σ (lₖ − lₖ₋₁) [least ≥ tₖ]. Rounding passes a gradient, so to that each step is a ramp about tₖ."""
        thresholds, levels = self.integers(parameters)
        result, slope = levels[0], self.step / _RAMPS[self.message_bits]
        for threshold, below, above in zip(thresholds, levels, levels[1:], strict=False):
            ramp = np.clip((least - threshold + 0.5) * slope, -0.5, 0.5)
            result = result + (above - below) * np.floor(ramp + 1)
        return result

    @property
    def _written_form(self) -> Form:  # type: ignore[override]
        lookup = Expression(self._lookup, 1 + len(self.parameters))
        gradient, tensors = partial(_gradient, lookup, self.step), partial(_tensors, lookup)
        key, entries = f"{source_digest(__name__)} {self.step}", max(self.message_limit + 1, 16)
        return Form(key, integer_update, gradient, tensors, lookup=lookup, entries=entries)

    def convert(self, table: Any, operations: Operations) -> None:
        own, lookup = table[:, :, 4:], self.form.lookup
        assert lookup is not None
        least = (0 * own + 1).cumsum(2) - 1
        (own[...],) = lookup(operations, least, *(own[:, :, place, None] for place in range(len(self.parameters))))

    def outputs(self) -> NDArray[np.int64]:
        """The magnitude that a check sends for each least magnitude up to the limit."""
        return self._lookup(np.arange(self.message_limit + 1), *self.thresholds, *self.levels).astype(np.int64)


def _gradient(
    lookup: Expression, step: float, emitter: Emitter, edges: RowEdges, incoming: Any, attenuate: Attenuate
) -> Messages:
    """That of min-sum, through the lookup. Here values are LLRs, and not units."""

    def through(edge: Any, magnitude: Value, sign: Value) -> Value:
        least = (magnitude * (1 / step)).call("rint")
        by_level = attenuate(edge, edges.evaluate(lookup, least)[0] * step, sign)
        return edges.undo(lookup, least, by_level * step)[0] * (1 / step)

    return MIN_SUM.gradient(emitter, edges, incoming, through)


def _tensors(
    lookup: Expression, math: TensorMath, values: Tensor, present: Tensor, limit: Tensor, parameters: Sequence[Tensor]
) -> tuple[Tensor, Tensor]:
    signs, magnitudes = math.split(values)  # Apart, since a least magnitude of 0 has a level, and so needs its sign.
    _, least = MIN_SUM.tensors(math, magnitudes, present, limit)
    return math.of_others(signs, operator.mul, math.number(1.0)), lookup(on_tensors(math), least, *parameters)[0]
