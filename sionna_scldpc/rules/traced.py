"""The forms of a rule that is written in NumPy alone.

An edge's outgoing magnitude is finish(before ⊕ after, own). `before` combines the summaries of the edges before it,
from the first on, and `after` those of the edges after it, from the last on.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_scldpc.kernels.compiling import source_digest
from sionna_scldpc.kernels.lanes import Value, Variable
from sionna_scldpc.kernels.vector_math import with_sign
from sionna_scldpc.rules.expressions import ON_ARRAYS, on_tensors
from sionna_scldpc.rules.form import Attenuate, Form, Messages, Weights
from sionna_scldpc.rules.tensors import SLOTS, Tensor, TensorMath
from sionna_scldpc.rules.terms import Term, where

if TYPE_CHECKING:
    from sionna_scldpc.engine.emitter import Emitter, RowEdges
    from sionna_scldpc.rules.base import Rule

_PROBES = np.array([0.0, 0.01, 0.5, 1.0, 3.0, 10.0, 20.0])


class TracedRule:
    """A rule's methods as expressions. A summary is a list of `size` numbers, and a flag is 1 or 0.

    Each expression takes the rule's parameters after the inputs below.

    Attributes:
        summarize: From a magnitude to its summary.
        merge: From two summaries, and for each a flag that it stands for any edge at all, to their combination.
        finish: From a summary, its flag, the edge's own magnitude and the limit, to the outgoing magnitude.
    """

    def __init__(self, rule: Rule) -> None:
        self.summarize = rule.traced(lambda rule, magnitude: rule.summarize(magnitude), 1)
        self.size = size = len(self.summarize.outputs)

        def packed(parts: Sequence[Term]) -> Any:
            return parts[0] if size == 1 else tuple(parts)

        def merge(rule: Rule, *inputs: Term) -> list[Term]:
            left, right, (has_left, has_right) = inputs[:size], inputs[size:-2], inputs[-2:]
            both = rule.combine(packed(left), packed(right))
            both = both if isinstance(both, tuple | list) else [both]
            if len(both) != size:
                raise TypeError(f"combine gives {len(both)} values and summarize {size}: give the same number in both")
            parts = zip(both, left, right, strict=True)
            return [where(has_left, where(has_right, ab, a), b) for ab, a, b in parts]

        def finish(rule: Rule, *inputs: Term) -> Term:
            some, own, limit = inputs[size:]
            magnitude = rule.finish(packed(inputs[:size]), own)
            if isinstance(magnitude, tuple | list):
                raise TypeError(f"finish gives {len(magnitude)} values: define it to turn a summary into one magnitude")
            # A check with one edge is certain. A NaN stays one, for `_refuse_nan` to find.
            return where(some, where(limit < magnitude, limit, where(magnitude < 0, 0, magnitude)), limit)

        self.merge = rule.traced(merge, 2 * size + 2)
        self.finish = rule.traced(finish, size + 3)
        self._refuse_nan(type(rule).__name__, [each.value for each in rule.parameters.values()])

    def form(self) -> Form:
        key = " ".join([source_digest(__name__), self.summarize.digest, self.merge.digest, self.finish.digest])
        return Form(key, self._update, self._gradient, self._tensors, arrays=1 + 5 * self.size, traced=self)

    def _refuse_nan(self, name: str, values: list[float]) -> None:
        """The kernels would clip a NaN, and go on without a word."""
        left, right = np.meshgrid(_PROBES, _PROBES)
        with np.errstate(all="ignore"):
            summaries = [*self.summarize(ON_ARRAYS, left, *values), *self.summarize(ON_ARRAYS, right, *values)]
            others = self.merge(ON_ARRAYS, *summaries, 1.0, 1.0, *values)
            (result,) = self.finish(ON_ARRAYS, *others, 1.0, left, 20.0, *values)
        if (wrong := np.isnan(result + left)).any():
            raise ValueError(
                f"{name} gives NaN for the magnitudes {left[wrong][0]:g} and {right[wrong][0]:g}: guard its "
                "logarithms and divisions with np.maximum, since punctured bits send 0"
            )

    def _update(self, emitter: Emitter, edges: RowEdges, incoming: Any, weights: Weights) -> Messages:
        row = _Row(self, emitter, edges, incoming)
        for edge, _, others in row.others():
            (magnitude,) = edges.evaluate(self.finish, *others, *row.finish_inputs(edge))
            weight, offset = weights(edge)
            magnitude = (magnitude - offset).maximum(0) if emitter.spec.offsets else magnitude
            yield edge, with_sign((magnitude * weight).minimum(emitter.limit), row.parity ^ incoming[edge])

    def _gradient(self, emitter: Emitter, edges: RowEdges, incoming: Any, attenuate: Attenuate) -> Messages:
        row, size = _Row(self, emitter, edges, incoming), self.size
        befores, by_before, by_summary = (_Summaries(edges, size) for _ in range(3))
        by_own, one = edges.array(), emitter.zero.like(1)

        def undo_merge(*inputs: Value) -> tuple[list[Value], list[Value]]:
            gradients = edges.undo(self.merge, *inputs)
            return gradients[:size], gradients[size:-2]

        carried = _Running([emitter.zero] * size)  # The gradient of what follows the edge before this one.
        for edge, before, others in row.others():
            inputs, after = [*others, *row.finish_inputs(edge)], row.afters[edge]
            gradient = attenuate(edge, edges.evaluate(self.finish, *inputs)[0], row.parity ^ incoming[edge])
            *by_others, _, by_own[edge], _ = edges.undo(self.finish, *inputs, gradient)
            by_before[edge], by_after = undo_merge(
                *before, *after, row.any_before(edge), row.any_after(edge), *by_others
            )
            by_summary[edge], passed = undo_merge(
                *row.summaries[edge], *after, one, row.any_after(edge), *carried.get()
            )
            carried.set(map(operator.add, passed, by_after))
            befores[edge] = before

        carried = _Running([emitter.zero] * size)  # The gradient of what precedes the edge after this one.
        for edge in edges.backward():
            passed, shares = undo_merge(*befores[edge], *row.summaries[edge], row.any_before(edge), one, *carried.get())
            carried.set(map(operator.add, passed, by_before[edge]))
            (gradient,) = edges.undo(self.summarize, row.magnitude(edge), *map(operator.add, shares, by_summary[edge]))
            gradient = (gradient + by_own[edge]).where(abs(incoming[edge]) < emitter.limit, 0)
            yield edge, with_sign(gradient, incoming[edge])

    def _tensors(
        self, math: TensorMath, values: Tensor, present: Tensor, limit: Tensor, parameters: Sequence[Tensor] = ()
    ) -> tuple[Tensor, Tensor]:
        ops, operations = math.ops, on_tensors(math)
        signs, magnitudes = math.split(values)
        blank = ops.zeros_like(magnitudes)
        parts = [*self.summarize(operations, magnitudes, *parameters), ops.cast(present, math.dtype)]
        slots = list(zip(*(ops.split(part + blank, values.shape[SLOTS], SLOTS) for part in parts), strict=True))

        def merged(left: Sequence[Tensor], right: Sequence[Tensor]) -> list[Tensor]:
            """Of two summaries that are each followed by their flag."""
            summary = self.merge(operations, *left[:-1], *right[:-1], left[-1], right[-1], *parameters)
            return [*math.barrier(*summary), ops.maximum(left[-1], right[-1])]

        nothing = [*slots[0][:-1], ops.zeros_like(slots[0][-1])]
        befores, afters = [nothing], [nothing]
        for place in range(1, len(slots)):
            befores.append(merged(befores[-1], slots[place - 1]))
            afters.insert(0, merged(slots[-place], afters[0]))
        sides = ([ops.concatenate(part, axis=SLOTS) for part in zip(*side, strict=True)] for side in (befores, afters))
        (result,) = self.finish(operations, *merged(*sides), magnitudes, limit, *parameters)
        return math.of_others(signs, operator.mul, math.number(1.0)), result


class _Summaries:
    """Room for a summary on each edge."""

    def __init__(self, edges: RowEdges, size: int) -> None:
        self._parts = [edges.array() for _ in range(size)]

    def __getitem__(self, edge: Any) -> list[Value]:
        return [part[edge] for part in self._parts]

    def __setitem__(self, edge: Any, summary: Sequence[Value]) -> None:
        for part, value in zip(self._parts, summary, strict=True):
            part[edge] = value


class _Running:
    """A summary that changes in a loop."""

    def __init__(self, summary: Sequence[Value]) -> None:
        self._parts = [Variable(value) for value in summary]

    def get(self) -> list[Value]:
        return [part.value for part in self._parts]

    def set(self, summary: Any) -> None:
        for part, value in zip(self._parts, summary, strict=True):
            part.value = value


class _Row:
    """One vector of one check: its parity, each edge's summary, and the combination of those after each edge."""

    def __init__(self, rule: TracedRule, emitter: Emitter, edges: RowEdges, incoming: Any) -> None:
        self._rule, self._emitter, self._edges, self._incoming = rule, emitter, edges, incoming
        self._one = emitter.zero.like(1)
        self.summaries, self.afters = _Summaries(edges, rule.size), _Summaries(edges, rule.size)
        parity, after = Variable(emitter.zero), self._nothing()
        for edge in edges.backward():
            parity.value ^= incoming[edge]
            self.summaries[edge] = edges.evaluate(rule.summarize, self.magnitude(edge))
            self.afters[edge] = after.get()
            after.set(edges.evaluate(rule.merge, *self.summaries[edge], *after.get(), self._one, self.any_after(edge)))
        self.parity = parity.value

    def _nothing(self) -> _Running:
        """A summary of no edge. Its flag keeps it out of every result, so any valid one will do."""
        return _Running(self._edges.evaluate(self._rule.summarize, self._one))

    def _flag(self, condition: Value | bool) -> Value:
        return self._one.where(condition, 0) if isinstance(condition, Value) else self._one.like(condition)

    def any_before(self, edge: Any) -> Value:
        return self._flag(edge > 0)

    def any_after(self, edge: Any) -> Value:
        return self._flag(edge < self._edges.degree - 1)

    def magnitude(self, edge: Any) -> Value:
        return abs(self._incoming[edge]).minimum(self._emitter.limit)

    def finish_inputs(self, edge: Any) -> list[Value]:
        return [self._flag(self._edges.degree > 1), self.magnitude(edge), self._emitter.limit]

    def others(self) -> Iterator[tuple[Any, list[Value], list[Value]]]:
        """Loop over the edges, with the combination of those before each, and that of all others."""
        merge, running = partial(self._edges.evaluate, self._rule.merge), self._nothing()
        for edge in self._edges:
            before, some = running.get(), self.any_before(edge)
            running.set(merge(*before, *self.summaries[edge], some, self._one))
            yield edge, before, merge(*before, *self.afters[edge], some, self.any_after(edge))
