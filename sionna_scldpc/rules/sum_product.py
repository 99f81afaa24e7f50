"""The sum-product rule."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_scldpc.kernels.lanes import Value, Variable
from sionna_scldpc.kernels.vector_math import exp_negative, largest_exponent, log_ratio, with_sign
from sionna_scldpc.rules.base import Rule
from sionna_scldpc.rules.form import Attenuate, Form, Messages, Weights
from sionna_scldpc.rules.tensors import Tensor, TensorMath

if TYPE_CHECKING:
    from sionna_scldpc.engine.emitter import Emitter, RowEdges

_NEGLIGIBLE = 1e-30  # Smaller gradients become 0, since denormal numbers are slow.
_STRONGEST = 60.0  # As tensors, odds and their gradients stay within float32 up to this LLR.


def _update(emitter: Emitter, edges: RowEdges, incoming: Any, weights: Weights) -> Messages:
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
        top = numerator.value.multiply_add(denominators[edge], denominator.value * numerators[edge])
        bottom = denominator.value.multiply_add(denominators[edge], numerator.value * numerators[edge])
        magnitude = log_ratio(bottom, top)
        if not edges.unrolled:  # A check with one edge combines nothing, and is certain.
            magnitude = magnitude.where(top > 0, emitter.limit)
        include(numerator, denominator, odds[edge])
        message = (magnitude * weights(edge)[0]).minimum(emitter.limit)
        yield edge, with_sign(message, parity.value ^ incoming[edge])


def _gradient(emitter: Emitter, edges: RowEdges, incoming: Any, attenuate: Attenuate) -> Messages:
    """With q = exp(−|LLR|) and t = (1 − q) / (1 + q), an output's t is the product of the other inputs'.

    So its slope by an input is the product of the remaining t, times q / (1 + q)² of the input over that of the output.
    Nothing is divided by a t, which is 0 for an LLR of 0.
    """
    zero, one, parity = emitter.zero, emitter.zero.like(1), Variable(emitter.zero)
    ceiling = largest_exponent(emitter.limit)
    balance = exp_negative(ceiling * 0.5, ceiling)  # It keeps 1 / q within the range of floats.
    odds, after, pulls = edges.array(), edges.array(), edges.array()

    def combined(left: Value, right: Value) -> Value:
        return (left + right) / left.multiply_add(right, 1)

    others = Variable(zero)
    for edge in edges.backward():
        odds[edge], after[edge] = exp_negative(abs(incoming[edge]), ceiling), others.value
        others.value = combined(others.value, odds[edge])
        parity.value ^= incoming[edge]

    # A product of t and a sum of pulls, each times the other t: over the edges before one, and then over those after.
    tanhs, products, sums = edges.array(), edges.array(), edges.array()
    before, product, total = Variable(zero), Variable(one), Variable(zero)

    def include(edge: Any) -> None:
        total.value = total.value.multiply_add(tanhs[edge], product.value * pulls[edge])
        product.value *= tanhs[edge]

    for edge in edges:
        outgoing = combined(before.value, after[edge])
        before.value, some = combined(before.value, odds[edge]), outgoing > 0  # A check with one edge is certain.
        magnitude = log_ratio(one, outgoing.where(some, 1)).where(some, emitter.limit)
        gradient = attenuate(edge, magnitude, parity.value ^ incoming[edge])
        pulls[edge] = (gradient * (outgoing + 1) * (outgoing + 1) * (balance / outgoing)).where(some, 0)
        tanhs[edge], products[edge], sums[edge] = (one - odds[edge]) / (odds[edge] + 1), product.value, total.value
        include(edge)
    product.value, total.value = one, zero
    for edge in edges.backward():
        slope = odds[edge] / (balance * (odds[edge] + 1) * (odds[edge] + 1))
        gradient = sums[edge].multiply_add(product.value, products[edge] * total.value) * slope
        include(edge)
        passes = (abs(incoming[edge]) < ceiling) & (abs(gradient) > _NEGLIGIBLE)
        yield edge, with_sign(gradient.where(passes, 0), incoming[edge])


def _tensors(
    math: TensorMath, values: Tensor, present: Tensor, limit: Tensor, parameters: Any = ()
) -> tuple[Tensor, Tensor]:
    """On the odds exp(−|LLR|) the rule has no pole, and stays accurate for strong LLRs."""
    ops = math.ops
    signs, magnitudes = math.split(values)
    signs = math.of_others(signs, operator.mul, math.number(1.0))
    odds = ops.where(present, ops.exp(-magnitudes), 0.0)
    odds = math.of_others(odds, lambda left, right: (left + right) / (1 + left * right), math.number(0.0))
    # The odds vanish for a check of degree 1, and for LLRs so strong that min-sum is close.
    floor = math.number(float(np.exp(-_STRONGEST)))
    least = limit if math.limit < _STRONGEST else math.of_others(magnitudes, ops.minimum, limit)
    return signs, ops.where(odds < floor, least, -ops.log(ops.maximum(odds, floor)))


@dataclass(frozen=True, eq=False)
class SumProduct(Rule):
    """The exact rule: a check sends 2 atanh(∏ tanh(v / 2)) over its other edges."""

    command_name = "sum-product"
    tables = ("weights", "damping", "decision_weights", "active")
    _written_form = Form.written_in(__name__, _update, _gradient, _tensors)

    def combine(self, left: Any, right: Any) -> Any:
        return np.logaddexp(0, left + right) - np.logaddexp(left, right)
