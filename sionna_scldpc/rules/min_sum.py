"""The min-sum rule."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import permutations
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_scldpc.kernels.lanes import Value, Variable
from sionna_scldpc.kernels.vector_math import with_sign
from sionna_scldpc.rules.base import Rule
from sionna_scldpc.rules.form import Attenuate, Form, Messages, Weights
from sionna_scldpc.rules.tensors import Tensor, TensorMath

if TYPE_CHECKING:
    from sionna_scldpc.engine.emitter import Emitter, RowEdges

_LARGEST_TREE = 8  # A tree of minima takes the fewest instructions, for as long as it fits the registers.


def _update(emitter: Emitter, edges: RowEdges, incoming: Any, weights: Weights) -> Messages:
    """Yield each edge with its outgoing message."""
    spec, cap, parity = emitter.spec, emitter.limit, Variable(emitter.zero)
    if spec.weight_axes == 2:  # Clip the input by so much that the output needs no clipping.
        weight, offset = weights(None)
        cap = cap.like(emitter.scalar_limit / weight.maximum(1e-30) + offset).minimum(cap)

    def attenuated(least: Value, edge: Any) -> Value:
        """The outgoing message for a least magnitude, but for the sign of the edge's own."""
        message, (weight, offset) = least.bitcast(cap.type), weights(edge)
        message = (message - offset).maximum(0) if spec.offsets else message
        if spec.weight_axes == 2:
            return message * with_sign(cap.like(weight), parity.value)
        return with_sign((message * weight).minimum(cap), parity.value)

    def magnitude(edge: Any) -> Value:
        return abs(incoming[edge]).bits()  # They compare as integers do, which more execution units take.

    if edges.unrolled and edges.degree <= _LARGEST_TREE:
        for edge in edges:
            parity.value ^= incoming[edge]
        for edge, others in _least_of_the_others({edge: magnitude(edge) for edge in edges}, cap.bits()):
            yield edge, with_sign(attenuated(others, edge), incoming[edge])
        return

    least, second = Variable(cap.bits()), Variable(cap.bits())
    for edge in edges:
        second.value = second.value.minimum(least.value.maximum(magnitude(edge)))
        least.value = least.value.minimum(magnitude(edge))
        parity.value ^= incoming[edge]
    shared = spec.weight_axes == 2
    low, high = (attenuated(each.value, None) if shared else each.value for each in (least, second))
    edges.forget()
    for edge in edges:
        message = high.where(magnitude(edge).equals(least.value), low)
        yield edge, with_sign(message if shared else attenuated(message, edge), incoming[edge])


def _least_of_the_others(values: dict[int, Value], cap: Value) -> Iterator[tuple[int, Value]]:
    """Yield each edge with the least of `cap` and the other edges' values, from a tree of minima."""

    def least(part: list[int]) -> Value:
        return values[part[0]] if len(part) == 1 else Value.minimum(*map(least, _halves(part)))

    def descend(part: list[int], outside: Value) -> Iterator[tuple[int, Value]]:
        if len(part) == 1:
            yield part[0], outside
        for half, other in permutations(_halves(part)) if len(part) > 1 else ():
            yield from descend(half, outside.minimum(least(other)))

    return descend(list(values), cap)


def _halves(part: list[int]) -> tuple[list[int], list[int]]:
    middle = max(len(part) // 4 * 2, 1)
    return part[:middle], part[middle:]


def _gradient(emitter: Emitter, edges: RowEdges, incoming: Any, attenuate: Attenuate) -> Messages:
    """Only the two least magnitudes get a gradient. Where magnitudes tie, the first edge takes it."""
    zero, limit = emitter.zero, emitter.limit
    least, second, parity = Variable(limit), Variable(limit), Variable(zero)
    for edge in edges:
        magnitude = abs(incoming[edge])
        second.value = second.value.minimum(least.value.maximum(magnitude))
        least.value = least.value.minimum(magnitude)
        parity.value ^= incoming[edge]

    def finder(wanted: Value) -> Callable[[Value], Value]:
        """Gives all ones in the lanes where it first sees `wanted`. A clipped magnitude is never found."""
        open_lanes = Variable(zero.mask(wanted < limit))

        def find(magnitude: Value) -> Value:
            found = open_lanes.value & zero.mask(magnitude.equals(wanted))
            open_lanes.value ^= found
            return found

        return find

    is_least, by_all, by_second, find = edges.array(), Variable(zero), Variable(zero), finder(least.value)
    for edge in edges:
        magnitude = abs(incoming[edge])
        is_least[edge] = find(magnitude)
        others = second.value.where(magnitude.equals(least.value), least.value)
        gradient = attenuate(edge, others, parity.value ^ incoming[edge])
        own = gradient & is_least[edge]
        by_second.value += own
        by_all.value += gradient ^ own
    find = finder(second.value)
    for edge in edges:
        is_second = find(abs(incoming[edge]) | is_least[edge])  # All ones is a NaN, which equals nothing.
        yield edge, with_sign(by_all.value & is_least[edge] | by_second.value & is_second, incoming[edge])


def _tensors(
    math: TensorMath, values: Tensor, present: Tensor, limit: Tensor, parameters: Any = ()
) -> tuple[Tensor, Tensor]:
    ops = math.ops

    def signed_minimum(left: Tensor, right: Tensor) -> Tensor:
        """The lesser magnitude, with the product of the signs."""
        signed_left = ops.where(right < 0, -left, left)
        signed_right = ops.where(left < 0, -right, right)
        return ops.where(ops.abs(left) <= ops.abs(right), signed_left, signed_right)

    return math.split(math.of_others(values, signed_minimum, limit))


MIN_SUM = Form.written_in(__name__, _update, _gradient, _tensors)


@dataclass(frozen=True, eq=False)
class MinSum(Rule):
    """Min-sum: a check sends `scale · max(m − offset, 0)`, m being the least magnitude on its other edges.

    >>> MinSum(0.75)
    MinSum(scale=0.75, offset=0.0)
    """

    command_name = "min-sum"
    _written_form = MIN_SUM

    scale: float = 1.0
    offset: float = 0.0

    def combine(self, left: Any, right: Any) -> Any:
        return np.minimum(left, right)
