"""The tables that make a decoder neural, damped or scheduled."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import integer
from sionna_scldpc._records import Record
from sionna_scldpc.rules import MAX_WEIGHT, Rule


@dataclass(frozen=True)
class TableKind:
    """What all parts of the package agree on about one table.

    Attributes:
        default: The value that an unset table stands for, given the rule.
        bounds: The least and the greatest value that training gives it.
        axes: The most of the axes [iteration, protograph check, edge, copy] that it can have; 0 for one number.
        bounded: Whether a value outside the bounds is an error.
    """

    default: Callable[[Rule], float]
    bounds: tuple[float, float]
    axes: int = 2
    bounded: bool = False
    trainable: bool = True


TABLES = {
    "weights": TableKind(lambda rule: rule.scale, (0.0, MAX_WEIGHT), axes=4),
    "offsets": TableKind(lambda rule: rule.offset, (0.0, math.inf), axes=3),
    "damping": TableKind(lambda rule: 0.0, (0.0, 1.0), bounded=True),
    "decision_weights": TableKind(lambda rule: 1.0, (0.0, MAX_WEIGHT)),
    "channel_weight": TableKind(lambda rule: 1.0, (0.125, 8.0), axes=0, bounded=True),
    "active": TableKind(lambda rule: True, (0.0, 1.0), bounded=True, trainable=False),
}
_OWN = TableKind(lambda rule: math.nan, (-math.inf, math.inf))  # What `Tables` knows of a rule's table.


def table_kinds(rule: Rule) -> dict[str, TableKind]:
    """The built-in tables, and those of the rule's own parameters."""
    kinds = dict(TABLES)
    for name, parameter in rule.parameters.items():
        if name in kinds or hasattr(Tables, name):
            raise ValueError(f"the trainable field {name} has the name of a part of Tables: give it another name")
        kinds[name] = TableKind(lambda rule, name=name: rule.parameters[name].value, parameter.bounds)  # type: ignore[misc]
    return kinds


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Tables(Record):
    """Values for each check update of a window, or of a whole code, indexed `[iteration, protograph check]`.

    Checks count from the window's front. An axis of length 1 is shared: `[1, checks]` ties the iterations, and
    `[iterations, 1]` the checks.

    Attributes:
        weights: Replace the rule's scale. A third axis runs over a check's protograph edges, from the oldest
            position to the newest, and a fourth over the z copies of the check.
        offsets: Replace the rule's offset. They too may have a third axis.
        damping: γ in [0, 1]; a message becomes γ · old + (1 − γ) · new.
        decision_weights: Multiply the decision LLRs that decided variables send to the check. Above 1 they lower the
            chance of a first error, and make an error likelier to spread.
        channel_weight: One number, which multiplies the input LLRs. In fixed point it sets their resolution.
        active: False skips an update, so that the check's last messages stand.
        geometry: (coupling width, protograph checks, protograph variables) of the codes that the tables were made
            for. Other codes are refused. None accepts any code of the right size.
        **own: Replace the fields that a rule calls `trainable`.

    >>> Tables(weights=[[0.7], [0.8], [0.9]])
    Tables(weights=<3×1>)
    """

    weights: NDArray[np.float64] | None = None
    offsets: NDArray[np.float64] | None = None
    damping: NDArray[np.float64] | None = None
    decision_weights: NDArray[np.float64] | None = None
    channel_weight: NDArray[np.float64] | None = None
    active: NDArray[np.bool_] | None = None
    geometry: tuple[int, int, int] | None = None

    takes_any_field = True

    def __init__(self, *, geometry: Any = None, **tables: Any) -> None:
        for name in tables.keys() - TABLES.keys():
            if hasattr(Tables, name) or name.startswith("_") or name == "type":
                raise ValueError(f"{name!r} cannot name a table: use one of {', '.join(TABLES)}, or a rule's field")
        names = [name for name in (*TABLES, *sorted(tables.keys() - TABLES.keys())) if tables.get(name) is not None]
        self._set(**{name: _checked(name, tables[name]) for name in names}, geometry=geometry, _names=names)
        if self.geometry is not None:
            if not isinstance(self.geometry, tuple | list) or len(self.geometry) != 3:
                raise ValueError(f"geometry={self.geometry!r} is not (coupling width, checks, variables): give three")
            self._set(geometry=tuple(integer("geometry", size, 0) for size in self.geometry))

    def present(self) -> dict[str, NDArray[Any]]:
        """The tables that are set, by name."""
        return {name: getattr(self, name) for name in vars(self)["_names"]}

    def replace(self, **changes: Any) -> Self:
        return type(self)(**self.present() | {"geometry": self.geometry} | changes)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            name: table.tolist() for name, table in self.present().items() if name not in TABLES
        }

    def __repr__(self) -> str:
        shapes = (f"{name}=<{'×'.join(map(str, table.shape))}>" for name, table in self.present().items())
        return f"Tables({', '.join(shapes)})"


def spread(table: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """`table` repeated over the axes that it shares, including those that it lacks at the end."""
    return np.broadcast_to(table.reshape(table.shape + (1,) * (len(shape) - table.ndim)), shape)


def _checked(name: str, value: Any) -> NDArray[Any]:
    try:
        table = np.array(value, np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} is not a rectangular array of numbers: give [iterations, checks] values") from None
    kind = TABLES.get(name, _OWN)
    if not kind.axes:
        if table.size != 1:
            raise ValueError(f"{name} has shape {table.shape}: give one number")
        table = table.reshape(1, 1)
    if not 2 <= table.ndim <= max(kind.axes, 2) or not table.size:
        raise ValueError(f"{name} has shape {table.shape}: give [iterations, checks], with 1 for a shared axis")
    low, high = kind.bounds
    if not kind.trainable:
        valid, allowed = (table == 0) | (table == 1), "True or False"
    elif kind.bounded:
        valid, allowed = (table >= low) & (table <= high), f"values from {low:g} to {high:g}"
    else:
        valid, allowed = np.isfinite(table), "finite numbers"
    if not valid.all():
        where = np.argwhere(~valid)[0].tolist()
        raise ValueError(f"{name}{where} is {table[tuple(where)]}: use {allowed}")
    table = table if kind.trainable else table.astype(bool)
    table.flags.writeable = False
    return table
