"""What a check rule is."""

from __future__ import annotations

from dataclasses import fields, replace
from functools import cached_property
from types import FunctionType
from typing import TYPE_CHECKING, Any, ClassVar, Self

from sionna_scldpc._arguments import real
from sionna_scldpc._records import Record, is_shipped
from sionna_scldpc.rules.expressions import Expression
from sionna_scldpc.rules.form import Form
from sionna_scldpc.rules.traced import TracedRule

if TYPE_CHECKING:
    from sionna_scldpc.rules.fixed_point import FixedPointMinSum

MAX_WEIGHT = 4.0
_CHECK_METHODS = ("summarize", "combine", "finish")
_METHODS = (*_CHECK_METHODS, "amend")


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
        tables: The names of the tables that have a meaning for the rule.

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
    def fixed_point(self) -> FixedPointMinSum | None:
        """The number format of a rule that works on integers, and else None."""
        return None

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
            form = replace(form, amend=Expression(lambda message, previous: -self.amend(-message, -previous), 2))
        return form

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
