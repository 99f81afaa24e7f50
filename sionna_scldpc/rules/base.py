"""What a check rule is."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import cached_property
from types import FunctionType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from sionna_scldpc._arguments import real
from sionna_scldpc._records import Record, is_shipped
from sionna_scldpc.rules.expressions import Expression
from sionna_scldpc.rules.form import Form
from sionna_scldpc.rules.traced import TracedRule

if TYPE_CHECKING:
    from sionna_scldpc.rules.fixed_point import Integers

MAX_WEIGHT = 4.0
_CHECK_METHODS = ("summarize", "combine", "finish")
_METHODS = (*_CHECK_METHODS, "amend")


class Parameter(NamedTuple):
    """One number of a rule's `trainable` fields."""

    field: str
    value: float
    bounds: tuple[float, float]


class Rule(Record):
    """The arithmetic of a check. A subclass that defines `combine` runs on both engines, saves, loads and trains.

    On each edge a check sends the product of the signs on its other edges, with the magnitude
    `finish(combine(summarize(m₁), combine(summarize(m₂), …)), own)` of theirs. The decoder then takes off the offset,
    applies the weight, and clips.

    Write the methods in NumPy, element by element. They are called with symbols, and what they do is compiled
    into the vector kernels and into `keras.ops`, with its gradient. For parameters, make the subclass a
    `@dataclass(frozen=True)`. Fields named `scale` and `offset` are the decoder's weight and offset where no table
    gives one.

    Attributes:
        tables: The names of the built-in tables that have a meaning for the rule.
        trainable: The names of fields that are tables too, by iteration and check. The methods then see a symbol in
            the field's place. A dict gives each the (least, greatest) value that training may try. A field that holds
            a tuple makes a table of each item: `levels_0`, `levels_1` and so on.

    >>> import numpy as np, sionna_scldpc as sc
    >>> class HalfHarmonic(Rule):
    ...     def combine(self, left, right):
    ...         return left * right / np.maximum(left + right, 1e-9)
    >>> sc.decode(sc.Code([[1, 1, 1]]), sc.BeliefPropagation(rule=HalfHarmonic()), [0, -2, -6]).llr
    array([-1.5, -2. , -6. ], dtype=float32)
    """

    scale = 1.0
    offset = 0.0
    tables: ClassVar[tuple[str, ...]] = ("weights", "offsets", "damping", "decision_weights", "active")
    trainable: ClassVar[Collection[str]] = ()
    _written_form: ClassVar[Form | None] = None  # Faster code for the check methods of the class that sets it.

    def __post_init__(self) -> None:
        self._set(scale=real("scale", self.scale, 0, MAX_WEIGHT, strict=True), offset=real("offset", self.offset, 0))

    def summarize(self, magnitude: Any) -> Any:
        """What `combine` needs to know of one incoming magnitude: a value, or a tuple of values."""
        return magnitude

    def combine(self, left: Any, right: Any) -> Any:
        """The summary of two groups of edges, from the summary of each."""
        raise TypeError(
            f"{type(self).__name__} does not say how magnitudes combine: define combine(self, left, right), "
            "as docs/extending.md shows"
        )

    def finish(self, others: Any, own: Any) -> Any:
        """The outgoing magnitude of an edge, from the summary of the other edges and its own incoming magnitude."""
        return others

    def amend(self, message: Any, previous: Any) -> Any:
        """What a check hears of the LLR that comes in on an edge. `previous` is what it heard last, and 0 at first."""
        return message

    @property
    def fixed_point(self) -> Integers | None:
        """The number format of a rule that works on integers, and else None."""
        return None

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The numbers in the `trainable` fields, by the names of their tables."""
        own = [each.name for each in fields(self) if each.name not in ("scale", "offset")]
        if isinstance(self.trainable, str):
            raise TypeError(f"trainable={self.trainable!r} is not a tuple of names: write ({self.trainable!r},)")
        parameters: dict[str, Parameter] = {}
        for name in self.trainable:
            if name not in own:
                raise ValueError(
                    f"trainable names {name!r}: name fields of the @dataclass, from {own}. The scale and the offset "
                    "are the tables weights and offsets already"
                )
            low, high = self.trainable[name] if isinstance(self.trainable, Mapping) else (-math.inf, math.inf)
            value = getattr(self, name)
            items = {f"{name}_{i}": item for i, item in enumerate(value)} if np.ndim(value) else {name: value}
            parameters |= {key: Parameter(name, real(key, item, low, high), (low, high)) for key, item in items.items()}
        return parameters

    def _fields_of(self, values: Sequence[Any]) -> dict[str, Any]:
        """The trainable fields that hold `values` in place of the `parameters`."""
        given = iter(values)
        fields = {name: getattr(self, name) for name in self.trainable}
        return {name: tuple(next(given) for _ in old) if np.ndim(old) else next(given) for name, old in fields.items()}

    def traced(self, function: Callable[..., Any], count: int) -> Expression:
        """What `function(rule, *inputs)` computes from `count` inputs, and from the parameters after them."""

        def on_symbols(*symbols: Any) -> Any:
            rule = self._copy()
            rule._set(**self._fields_of(symbols[count:]))
            return function(rule, *symbols[:count])

        return Expression(on_symbols, count + len(self.parameters))

    @property
    def unweighted(self) -> Self:
        """The rule with a scale of 1 and no offset: all that the windows of one decoder must agree on."""
        return self._with(scale=1.0, offset=0.0)

    def _with(self, **values: float) -> Self:
        return self.replace(**{each.name: values[each.name] for each in fields(self) if each.name in values})

    @property
    def form(self) -> Form:
        """The rule as the engines run it. A user's rule is traced anew each time, unless it is `pinned`."""
        return self._steady_form if self._is_steady else self._traced_form()

    def pinned(self) -> Self:
        """A copy that keeps today's arithmetic, whatever its methods would read later. It is safe as a cache's key."""
        return self._pinned()

    @cached_property
    def _steady_form(self) -> Form:
        return self._traced_form()

    def _traced_form(self) -> Form:
        self._refuse_unused_code()
        author = next(base for base in type(self).__mro__ if "_written_form" in vars(base))
        form = None if self._overrides(author, _CHECK_METHODS) else self._written_form
        amends = self._overrides(Rule, ("amend",))
        if self.fixed_point and (amends or form is None):
            raise TypeError(f"{type(self).__name__} changes a fixed-point rule, and has no integer form: use MinSum")
        if form is None:
            form = TracedRule(self).form()
            if form != TracedRule(self._with(scale=self.scale / 2, offset=self.offset + 1)).form():
                raise TypeError(
                    f"{type(self).__name__} computes with its scale or offset, which the decoder applies as well: "
                    "leave that to the decoder, or give the field another name"
                )
        if amends:  # Inside the engines an LLR has the other sign.
            form = replace(form, amend=self.traced(lambda rule, new, previous: -rule.amend(-new, -previous), 2))
        if self.trainable and not self.fixed_point:
            self._refuse_hidden_parameters()
        return replace(form, parameters=tuple(self.parameters))

    def _refuse_hidden_parameters(self) -> None:
        """A table stands in for a field only where a method reads the field itself."""

        def everything(rule: Rule, left: Any, right: Any) -> list[Any]:
            summary = rule.combine(rule.summarize(left), rule.summarize(right))
            return [rule.finish(summary, left), rule.amend(left, right)]

        traced, values = self.traced(everything, 2), [each.value for each in self.parameters.values()]
        for place, (name, (_, value, (low, high))) in enumerate(self.parameters.items()):
            nearby = min(value + 1e-3, high) if value < high else max(value - 1e-3, low)
            moved = self._copy()
            moved._set(**self._fields_of([*values[:place], nearby, *values[place + 1 :]]))
            with suppress(ValueError):  # Its own checks may refuse that value.
                moved.__post_init__()
            if not traced.reads(2 + place) or moved.traced(everything, 2) != traced:
                raise TypeError(
                    f"{type(self).__name__} calls {name} trainable, and its methods do not read it, or read something "
                    "that was computed from it beforehand: compute with the field inside the methods"
                )

    def __getstate__(self) -> dict[str, Any]:
        # A pinned rule of the user's takes its arithmetic along, since a worker may hold other settings.
        dropped = "_steady_form" if is_shipped(type(self)) else None
        return {name: value for name, value in vars(self).items() if name != dropped}

    def _overrides(self, base: type, methods: tuple[str, ...]) -> bool:
        return any(getattr(type(self), name) is not getattr(base, name) for name in methods)

    def _refuse_unused_code(self) -> None:
        """A subclass whose methods nothing calls would decode as its base does."""
        shipped = next(base for base in type(self).__mro__ if is_shipped(base))
        if shipped is Rule or self._overrides(shipped, _METHODS):
            return
        for name in sorted(set(dir(type(self))) - set(dir(shipped))):
            if isinstance(getattr(type(self), name), FunctionType) and name != "__annotate_func__":
                raise TypeError(
                    f"{type(self).__name__} would decode as {shipped.__name__}, since no decoder calls its method "
                    f"{name}: define {', '.join(_METHODS[:-1])} or {_METHODS[-1]}, as docs/extending.md shows"
                )

    def _behaviour(self) -> str:
        """The traced arithmetic, which is the same in every Python and sees through any helper."""
        traced = TracedRule(self)
        return repr((traced.summarize, traced.merge, traced.finish, self.form.amend, self.scale, self.offset))
