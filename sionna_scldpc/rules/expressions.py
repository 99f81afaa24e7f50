"""A few lines of NumPy as a graph, which can be differentiated, and evaluated on vectors, tensors or arrays."""

from __future__ import annotations

import hashlib
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sionna_scldpc.kernels import vector_math
from sionna_scldpc.kernels.lanes import Value
from sionna_scldpc.rules.tensors import TensorMath
from sionna_scldpc.rules.terms import Term, number, where

Operations = Mapping[str, Callable[..., Any]]

# The gradients of an operation's arguments, from the gradient g of its result y. Rounding passes it unchanged.
_SLOPES: dict[str, Callable[..., Sequence[Term | None]]] = {
    "add": lambda g, y, a, b: (g, g),
    "subtract": lambda g, y, a, b: (g, -g),
    "multiply": lambda g, y, a, b: (g * b, g * a),
    "divide": lambda g, y, a, b: (g / b, -(g / b) * y),
    "absolute": lambda g, y, a: (where(a < 0, -g, g),),
    "exp": lambda g, y, a: (g * y,),
    "log": lambda g, y, a: (g / a,),
    "sqrt": lambda g, y, a: (0.5 * g / y,),
    "floor": lambda g, y, a: (g,),
    "rint": lambda g, y, a: (g,),
    "where": lambda g, y, condition, a, b: (None, where(condition, g, 0), where(condition, 0, g)),
    "input": lambda g, y: (),
    "constant": lambda g, y: (),
}
_OPERATORS: dict[str, Any] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "less": operator.lt,
    "less_equal": operator.le,
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
}


class Expression:
    """What `function` computes from `count` numbers: one number, or a tuple of them."""

    def __init__(self, function: Callable[..., Any], count: int) -> None:
        self.inputs = [Term("input", value=place) for place in range(count)]
        result = function(*self.inputs)
        self.outputs = [number(each) for each in (result if isinstance(result, tuple | list) else [result])]
        self._order = _in_order(self.outputs)

    def __call__(self, operations: Operations, *inputs: Any) -> list[Any]:
        values: dict[int, Any] = {}
        for term in self._order:
            if term.operation == "input":
                values[id(term)] = inputs[int(term.value)]
            elif term.operation == "constant":
                values[id(term)] = operations["constant"](term.value)
            else:
                values[id(term)] = operations[term.operation](*(values[id(each)] for each in term.arguments))
        return [values[id(term)] for term in self.outputs]

    def reads(self, place: int) -> bool:
        """Whether an output depends on this input."""
        return any(term is self.inputs[place] for term in self._order)

    @cached_property
    def transposed(self) -> Expression:
        """From the inputs and the gradients of the outputs, to the gradients of the inputs."""

        def backward(*arguments: Term) -> list[Term]:
            gradients: dict[int, Term] = {}

            def add(terms: Sequence[Term], shares: Sequence[Term | None]) -> None:
                for term, share in zip(terms, shares, strict=True):
                    if share is not None:
                        gradients[id(term)] = gradients[id(term)] + share if id(term) in gradients else share

            add(self.outputs, arguments[len(self.inputs) :])
            for term in reversed(self._order):
                if id(term) in gradients:
                    add(term.arguments, _SLOPES[term.operation](gradients[id(term)], term, *term.arguments))
            return [gradients.get(id(term), number(0)) for term in self.inputs]

        return Expression(backward, len(self.inputs) + len(self.outputs))

    @cached_property
    def digest(self) -> str:
        """A hash of the graph."""
        places = {id(term): place for place, term in enumerate(self._order)}
        steps = [(term.operation, term.value, [places[id(each)] for each in term.arguments]) for term in self._order]
        return hashlib.sha256(repr((steps, [places[id(term)] for term in self.outputs])).encode()).hexdigest()[:16]

    def __repr__(self) -> str:
        return f"Expression({self.digest})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


def _in_order(outputs: list[Term]) -> list[Term]:
    """The terms that the outputs need, each after its arguments."""
    order: dict[int, Term] = {}
    waiting = outputs[::-1]
    while waiting:
        if missing := [each for each in waiting[-1].arguments if id(each) not in order]:
            waiting += missing
        else:
            order.setdefault(id(waiting[-1]), waiting.pop())
    return list(order.values())


ON_ARRAYS: Operations = _OPERATORS | {
    "constant": np.float64,
    **{name: getattr(np, name) for name in ("absolute", "equal", "where", "exp", "log", "sqrt", "floor", "rint")},
}


def on_vectors(zero: Value) -> Operations:
    """The operations for vectors like `zero`."""
    return _OPERATORS | {
        "constant": zero.like,
        "absolute": abs,
        "equal": Value.equals,
        "where": lambda condition, then, otherwise: then.where(condition, otherwise),
        "exp": vector_math.exp,
        "log": vector_math.log,
        **{name: operator.methodcaller("call", name) for name in ("sqrt", "floor", "rint")},
    }


def on_tensors(math: TensorMath) -> Operations:
    """The operations for tensors, with the gradients of `_SLOPES`."""
    ops = math.ops
    return _OPERATORS | {
        "constant": math.number,
        "absolute": lambda x: math.split(x)[1],
        "floor": lambda x: ops.stop_gradient(ops.floor(x)) + (x - ops.stop_gradient(x)),
        "rint": lambda x: ops.stop_gradient(ops.round(x)) + (x - ops.stop_gradient(x)),
        **{name: getattr(ops, name) for name in ("equal", "where", "exp", "log", "sqrt")},
    }
