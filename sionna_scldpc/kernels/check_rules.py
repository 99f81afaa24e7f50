"""The arithmetic of a check: from the messages coming in on its edges to those going out, a vector at a time."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir

from sionna_scldpc.kernels import machine as m
from sionna_scldpc.kernels.emitter import Emitter, RowEdges
from sionna_scldpc.kernels.lanes import FLOAT32, Value, Variable, element_of

# Gives (weight, offset) for an edge; for None if the check has one pair for all its edges.
Weights = Callable[[Any], tuple[Value, Value]]
WEIGHT_FRACTION_BITS = 5


def min_sum(emitter: Emitter, edges: RowEdges, incoming: Any, weights: Weights) -> Iterator[tuple[Any, Value]]:
    """Yield each edge with its outgoing message: the least magnitude before it, against the least after it."""
    spec, cap, parity = emitter.spec, emitter.limit, Variable(emitter.zero)
    if spec.weight_axes == 2:  # Clip the input by so much that the output needs no clipping.
        weight, offset = weights(None)
        cap = cap.like(emitter.parameter(m.MESSAGE_LIMIT) / weight.maximum(1e-30) + offset).minimum(cap)
    # Magnitudes compare as integers do, and more execution units take integer minima.
    magnitudes, after, least = edges.array(), edges.array(), Variable(cap.bits())
    for edge in edges.backward():
        magnitudes[edge], after[edge] = abs(incoming[edge]).bits(), least.value
        least.value = least.value.minimum(magnitudes[edge])
        parity.value ^= incoming[edge]
    least = Variable(cap.bits().like(2 ** (8 * emitter.item - 1) - 1))
    for edge in edges:
        message, (weight, offset) = least.value.minimum(after[edge]).bitcast(cap.type), weights(edge)
        least.value = least.value.minimum(magnitudes[edge])
        message = (message - offset).maximum(0) if spec.offsets else message
        if spec.weight_axes == 2:
            message = message * with_sign(cap.like(weight), parity.value)
        else:
            message = with_sign((message * weight).minimum(cap), parity.value)
        yield edge, with_sign(message, incoming[edge])


def integer_min_sum(emitter: Emitter, edges: RowEdges, incoming: Any, weights: Weights) -> Iterator[tuple[Any, Value]]:
    """Yield each edge with its outgoing message. Scaling integers is dear, so only the two least are scaled."""
    least, second, parity = Variable(emitter.limit), Variable(emitter.limit), Variable(emitter.zero)
    for edge in edges:
        magnitude = abs(incoming[edge])
        second.value = second.value.minimum(least.value.maximum(magnitude))
        least.value = least.value.minimum(magnitude)
        parity.value ^= incoming[edge]
    shared, limit = emitter.spec.weight_axes == 2, emitter.parameter(m.MESSAGE_LIMIT)
    low, high = (_attenuate(x.value, *weights(None), limit) if shared else x.value for x in (least, second))
    for edge in edges:
        message = high.where(abs(incoming[edge]).equals(least.value), low)
        message = message if shared else _attenuate(message, *weights(edge), limit)
        yield edge, (-message).where((parity.value ^ incoming[edge]) < 0, message)


def with_sign(value: Value, source: Value) -> Value:
    """`value`, negated where `source` has its sign bit set."""
    return value ^ (source & source.like(-0.0))


def _attenuate(magnitude: Value, weight: Value, bias: Value, limit: Value) -> Value:
    """min(max(magnitude × weight + bias, 0) >> 5, limit), in twice the width."""
    narrow, lanes = element_of(magnitude.type), magnitude.type.count
    wide = ir.IntType(2 * narrow.width)

    def scaled(values: Value) -> Value:
        return ((values * weight.to(wide) + bias.to(wide)).maximum(0) >> WEIGHT_FRACTION_BITS).minimum(limit.to(wide))

    if isinstance(weight.type, ir.VectorType):
        return scaled(magnitude.to(wide)).to(narrow)
    pairs = magnitude.bitcast(ir.VectorType(wide, lanes // 2))  # Even and odd lanes apart: no shuffles.
    even, odd = pairs & (2**narrow.width - 1), pairs >> narrow.width
    return (scaled(even) | scaled(odd) << narrow.width).bitcast(magnitude.type)


def sum_product(emitter: Emitter, edges: RowEdges, incoming: Any, weights: Weights) -> Iterator[tuple[Any, Value]]:
    """Yield each edge with its outgoing message.

    With q = exp(−|LLR|), two messages combine to (q₁ + q₂) / (1 + q₁q₂). Kept as a fraction, that needs only sums
    and products of positive numbers: nothing cancels at any LLR, and an input of 0 gives outputs of exactly 0.
    """
    zero, one, parity = emitter.zero, emitter.zero.like(1), Variable(emitter.zero)
    odds, numerators, denominators = edges.array(), edges.array(), edges.array()

    def include(numerator: Variable, denominator: Variable, factor: Value) -> None:
        top = denominator.value.multiply_add(factor, numerator.value)
        bottom = numerator.value.multiply_add(factor, denominator.value)
        if not edges.unrolled:  # Each factor can double the fraction's terms.
            shrink = one.where(bottom < 2.0**20, 2.0**-19)
            top, bottom = top * shrink, bottom * shrink
        numerator.value, denominator.value = top, bottom

    numerator, denominator = Variable(zero), Variable(one)
    for edge in edges:
        odds[edge] = exp_negative(abs(incoming[edge]), emitter.limit)
        parity.value ^= incoming[edge]
    for edge in edges.backward():
        numerators[edge], denominators[edge] = numerator.value, denominator.value
        include(numerator, denominator, odds[edge])
    numerator, denominator = Variable(zero), Variable(one)
    for edge in edges:
        top = numerator.value * denominators[edge] + denominator.value * numerators[edge]
        bottom = denominator.value * denominators[edge] + numerator.value * numerators[edge]
        magnitude = log_ratio(bottom, top)
        if not edges.unrolled:  # A check with one edge combines nothing, and is certain.
            magnitude = magnitude.where(top > 0, emitter.limit)
        include(numerator, denominator, odds[edge])
        message = (magnitude * weights(edge)[0]).minimum(emitter.limit)
        yield edge, with_sign(message, parity.value ^ incoming[edge])


def largest_exponent(limit: Value) -> Value:
    """`limit`, or less where exp(−limit) would underflow."""
    return limit.minimum(80 if element_of(limit.type) == FLOAT32 else 690)


def exp_negative(value: Value, limit: Value) -> Value:
    """exp(−min(value, limit)) for values of 0 or more; never so small that it underflows."""
    value = value.minimum(largest_exponent(limit))
    if element_of(value.type) != FLOAT32:
        return (-value).call("exp")
    rounder = 1.5 * 2**23  # Adding `rounder` rounds to an integer.
    halvings = value.multiply_add(1 / math.log(2), rounder)
    rest = value.multiply_add(-1 / math.log(2), halvings - rounder)
    series = value.like(math.log(2) ** 6 / math.factorial(6))
    for power in reversed(range(6)):
        series = series.multiply_add(rest, math.log(2) ** power / math.factorial(power))
    return (series.bits() - (halvings.bits() << 23)).bitcast(value.type)


def log_ratio(top: Value, bottom: Value) -> Value:
    """log(top / bottom), with one division."""
    if element_of(top.type) != FLOAT32:
        return (top / bottom).call("log")
    exponent = (top.bits() - bottom.bits() + 2**22) & -(2**23)
    bottom = (bottom.bits() + exponent).bitcast(top.type)
    ratio = (top - bottom) / (top + bottom)  # log = 2 atanh(ratio), and |ratio| ≤ 0.2
    square = ratio * ratio
    series = square.multiply_add(2 / 7, 2 / 5).multiply_add(square, 2 / 3).multiply_add(square, 2)
    return series.multiply_add(ratio, exponent.to(FLOAT32) * (math.log(2) / 2**23))


RULES = {"min-sum": min_sum, "integer min-sum": integer_min_sum, "sum-product": sum_product}
