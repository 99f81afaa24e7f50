"""A rule's traced arithmetic as Triton functions."""

from __future__ import annotations

import hashlib
import linecache
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import triton
import triton.language as tl
from triton.language.extra import libdevice

from sionna_scldpc.engine.machine import RULE_FIELDS
from sionna_scldpc.rules import Rule, SumProduct
from sionna_scldpc.rules.expressions import ON_ARRAYS, Expression
from sionna_scldpc.rules.form import Form
from sionna_scldpc.rules.traced import TracedRule

_SOURCES = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "less": "{} < {}",
    "less_equal": "{} <= {}",
    "equal": "{} == {}",
    "and": "{} & {}",
    "or": "{} | {}",
    "not": "{} == 0",
    "absolute": "tl.abs({})",
    "where": "tl.where({}, {}, {})",
    "sqrt": "tl.sqrt({})",
    "floor": "tl.floor({})",
    # A tie goes to the even neighbour. A float that is too large for this is whole.
    "rint": "tl.where(tl.abs({0}) < whole, (tl.abs({0}) + whole - whole) * tl.where({0} < 0, -1, 1), {0})",
    # As on the CPU, it levels off before it underflows or overflows.
    "exp": "tl.exp(tl.minimum(tl.maximum({}, -ceiling), ceiling))",
    "log": "tl.where({0} > 0, log({0}), float('-inf'))",
}


class _Chances(Rule):
    """Sum-product on the chances that a sign is wrong and right. Nothing cancels, and an LLR of 0 gives exactly 0."""

    def summarize(self, magnitude: Any) -> Any:
        odds = np.exp(-magnitude)
        right = 1 / (1 + odds)
        return odds * right, right

    def combine(self, left: Any, right: Any) -> Any:
        return left[0] * right[1] + left[1] * right[0], left[0] * right[0] + left[1] * right[1]

    def finish(self, others: Any, own: Any) -> Any:
        return np.log(others[1]) - np.log(others[0])


def rule_functions(rule: Rule, degrees: Sequence[int], real: np.dtype[Any]) -> tuple[Any, Any]:
    """`Variant.others` and `Variant.amend`."""
    form, others, amend = rule.form, None, None
    if traced := _Chances().form.traced if form.key == SumProduct().form.key else form.traced:
        lines = ["def function(magnitudes, limit, entry, copies):"]
        for degree in degrees:
            body = _Source(form)
            results = "".join(f"{name}, " for name in _outgoing(traced, degree, body))
            lines.append("\n        ".join([f"if len(magnitudes) == {degree}:", *body.lines, f"result = ({results})"]))
        others = _compiled("\n    ".join([*lines, "return result"]), real)
    if form.amend is not None:
        body = _Source(form)
        (result,) = body.evaluate(form.amend, "message", "previous")
        amend = _compiled(
            "\n    ".join(["def function(message, previous, entry, copies):", *body.lines, f"return {result}"]), real
        )
    return others, amend


class _Source:
    """Lines of Triton. A value is a name in them, or a number that is already known."""

    def __init__(self, form: Form) -> None:
        self.lines: list[str] = []
        fields = range(RULE_FIELDS, RULE_FIELDS + len(form.parameters))
        self._parameters = [self.named(f"tl.load(entry + {field} * copies)") for field in fields]

    def evaluate(self, expression: Expression, *inputs: Any) -> list[Any]:
        return expression({name: partial(self._step, name) for name in ON_ARRAYS}, *inputs, *self._parameters)

    def named(self, value: Any) -> str:
        if not isinstance(value, str):
            kind = "tl.int1" if isinstance(value, bool | np.bool_) else "number"
            return f"tl.full((), float('{float(value)}'), number).to({kind})"
        self.lines.append(f"v{len(self.lines)} = {value}")
        return f"v{len(self.lines) - 1}"

    def _step(self, operation: str, *arguments: Any) -> Any:
        if operation == "where" and not isinstance(arguments[0], str):
            return arguments[1 if arguments[0] else 2]
        if not any(isinstance(each, str) for each in arguments):
            return ON_ARRAYS[operation](*arguments)
        return self.named(_SOURCES[operation].format(*(a if isinstance(a, str) else self.named(a) for a in arguments)))


def _outgoing(rule: TracedRule, degree: int, source: _Source) -> list[str]:
    """The magnitudes that a check sends, combined in the order that `rules/traced.py` gives."""

    def combined(left: Any, right: Any) -> Any:
        return source.evaluate(rule.merge, *left, *right, 1.0, 1.0) if left and right else left or right

    if degree == 1:  # A check with one edge is certain.
        return ["limit"]
    magnitudes = [source.named(f"tl.minimum(magnitudes[{edge}], limit)") for edge in range(degree)]
    summaries = [source.evaluate(rule.summarize, magnitude) for magnitude in magnitudes]
    befores, afters = [None], [None]
    for place in range(1, degree):
        befores.append(combined(befores[-1], summaries[place - 1]))
        afters.insert(0, combined(summaries[-place], afters[0]))
    edges = zip(befores, afters, magnitudes, strict=True)
    return [source.evaluate(rule.finish, *combined(*sides), 1.0, own, "limit")[0] for *sides, own in edges]


@cache
def _compiled(source: str, real: np.dtype[Any]) -> Any:
    """The function of this source. Triton reads it back through `linecache`, and knows it by its module's name."""
    single = real == np.float32
    name = "rule_" + hashlib.sha256(f"{source} {real}".encode()).hexdigest()[:16]
    log = "libdevice.fast_logf(" if single and not triton.knobs.runtime.interpret else "tl.log("
    source = source.replace("log(", log) + "\n"
    scope: dict[str, Any] = {
        "__name__": name,
        "tl": tl,
        "libdevice": libdevice,
        "number": tl.constexpr(tl.float32 if single else tl.float64),
        "ceiling": tl.constexpr(80.0 if single else 690.0),
        "whole": tl.constexpr(2.0 ** np.finfo(real).nmant),
    }
    linecache.cache[name] = len(source), None, source.splitlines(keepends=True), name
    exec(compile(source, name, "exec"), scope)
    return triton.jit(scope["function"])
