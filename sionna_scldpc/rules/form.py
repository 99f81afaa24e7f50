"""A check rule in the forms that the two engines run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Self

from sionna_scldpc.kernels.compiling import source_digest
from sionna_scldpc.kernels.lanes import Value
from sionna_scldpc.rules.expressions import Expression
from sionna_scldpc.rules.tensors import Tensor

Messages = Iterator[tuple[Any, Value]]  # Each edge of a check, with a vector.
Weights = Callable[[Any], tuple[Value, Value]]  # An edge's weight and offset; those of None serve the whole check.
Attenuate = Callable[[Any, Value, Value], Value]


@dataclass(frozen=True)
class Form:
    """The code of a rule. Forms with equal keys compute the same, and share their compiled kernels.

    Attributes:
        update: `(emitter, edges, incoming, weights)` emits vector code, and yields each edge's outgoing message.
        gradient: `(emitter, edges, incoming, attenuate)` yields the gradient of each edge's incoming message.
            `attenuate(edge, magnitude, sign)` turns the unweighted magnitude of an edge's outgoing message into its
            gradient; `sign` has that message's sign bit.
        tensors: `(math, values, present, limit, parameters)` gives the signs and the unweighted magnitudes of all
            outgoing messages. Slots that are not `present` hold the limit.
        arrays: The most values for each edge that the vector code keeps, beside those of the engine.
        amend: `(message, previous, *parameters)` gives what a check hears on an edge; None for a rule without memory.
        parameters: The names of the rule's own tables. Vector code finds their values in `edges.parameters`.
        lookup: `(magnitude, *parameters)` gives what becomes of min-sum's magnitude, for a rule that looks that up.
        entries: The integer magnitudes that a lookup covers. The integer rule table holds them for its parameters.
        traced: The `TracedRule`, unless the form is written by hand.
    """

    key: str
    update: Callable[..., Messages] = field(compare=False, repr=False)
    gradient: Callable[..., Messages] = field(compare=False, repr=False)
    tensors: Callable[..., tuple[Tensor, Tensor]] = field(compare=False, repr=False)
    arrays: int = 8
    amend: Expression | None = None
    parameters: tuple[str, ...] = ()
    lookup: Expression | None = None
    entries: int = 0
    traced: Any = field(default=None, compare=False, repr=False)

    @property
    def fields(self) -> int:
        """The rule's own fields in the rule table."""
        return max(len(self.parameters), self.entries)

    @classmethod
    def written_in(cls, module: str, update: Any, gradient: Any, tensors: Any) -> Self:
        """The form that a module of this package writes out by hand."""
        return cls(f"{module} {source_digest(module)}", update, gradient, tensors)
