"""Redundancy versions. Each set of them has a mother code, for which a layer makes a task of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sionna_scldpc._arguments import integer
from sionna_scldpc.algorithms.sharing import Trainable, window_of
from sionna_scldpc.codes.code import Code
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.parameters import TableVariables, with_set
from sionna_scldpc.layers.task import Array, Tensor

Shape = tuple[int | None, ...]
# The mother code of some versions, and the `[version, n]` columns that they send, in the order of sending.
MotherCode = Callable[[Sequence[int]], tuple[Code, Array]]


def checked_versions(rv: Any) -> tuple[int, ...]:
    """The `rv` of a call as integers."""
    if not isinstance(rv, list | tuple | range | np.ndarray) or getattr(rv, "ndim", 1) != 1 or not len(rv):
        raise ValueError(f"rv={rv!r} is not a list of redundancy versions: use Python integers, as in rv=[0, 2]")
    return tuple([integer("rv", bridge.static_value(version), 0, 3) for version in rv])


@dataclass(frozen=True, eq=False)
class Transmissions:
    """Where the bits of some versions lie among the sent bits of their mother, on which `task` works.

    Attributes:
        places: `[version, n]`: the place of each bit.
        sources: For each version and place, the bit that is sent there, or n for none. No version sends a place twice.
        first: The places of version 0, if the mother has it.
    """

    versions: tuple[int, ...]
    task: Any
    places: Array
    sources: list[Array]
    first: Array | None

    def combined(self, llr: Tensor) -> Tensor:
        """The mother's LLRs, each the sum over its transmissions."""
        if (shape := bridge.static_shape(llr)) is None:
            raise ValueError("harq_mode=True needs to know the rank of the input: give it a shape in the signature")
        if len(self.frame_axes(shape)) == len(shape) - 1:
            return bridge.take(llr, self.sources[0])
        parts = [bridge.take(llr[..., index, :], sources) for index, sources in enumerate(self.sources)]
        return sum(parts[1:], parts[0])

    def frame_axes(self, shape: Shape) -> Shape:
        """`shape` without its axes of versions and bits. As in Sionna, a single version may lack its axis."""
        count, n = self.places.shape
        stacked = count > 1 or (len(shape) > 2 and shape[-2] == 1)
        wanted = (count, n) if stacked else (n,)
        if shape[-len(wanted) :] != wanted:
            raise ValueError(
                f"the input has shape {shape}, and rv={list(self.versions)}: its last axes must have the lengths "
                f"{list(wanted)}, as from encoder(bits, rv=...)"
            )
        return shape[: -len(wanted)]


class Mothers:
    """A layer's tasks for the mother codes, each made when it is first needed.

    A mother has only the checks of its versions, so a first transmission costs no more than it does without HARQ.
    Keras does not look into this object, so a layer that is built may still add to it.

    Args:
        with_first: Whether every mother has version 0.

    Attributes:
        tasks: The task for each sorted set of versions that has been met.
    """

    def __init__(self, mother_code: MotherCode, make_task: Callable[[Code], Any], with_first: bool = False) -> None:
        self._mother_code = mother_code
        self._make_task = make_task
        self._always = {0} if with_first else set()
        self.tasks: dict[tuple[int, ...], Any] = {}

    def find(self, rv: Any) -> Transmissions:
        """What a call with these versions needs."""
        return getattr(self, self._prepare(checked_versions(rv)))

    @bridge.constant
    def _prepare(self, versions: tuple[int, ...]) -> str:
        """The name of an attribute with the `Transmissions`. `torch.compile` would not see a dict grow as it traces."""
        name = f"_versions_{''.join(map(str, versions))}"
        if not hasattr(self, name):
            key = tuple(sorted({*versions, *self._always}))
            mother, columns = self._mother_code(key)
            if key not in self.tasks:
                self.tasks[key] = self._make_task(mother)
            by_version = dict(zip(key, np.searchsorted(mother.sent_positions, columns), strict=True))
            places = np.array([by_version[version] for version in versions])
            sources = np.full((len(places), mother.num_sent), places.shape[1])
            np.put_along_axis(sources, places, np.arange(places.shape[1]), axis=1)
            setattr(self, name, Transmissions(versions, self.tasks[key], places, list(sources), by_version.get(0)))
        return name


def widened_algorithm(algorithm: Any, code: Code, mother: Code) -> Any:
    """`algorithm` of `code`, for a `mother` with version 0. Added checks have no entries, and follow the plain rule."""
    if not isinstance(algorithm, Trainable):
        return algorithm
    for breakwater in (False, True)[: len(algorithm.outline(code).windows)]:
        window = window_of(code, algorithm, breakwater)
        if present := window.tables.present():
            plain = window.with_tables(**dict.fromkeys(present))
            tables = {name: _widened(table, plain.table(name).item(), code, mother) for name, table in present.items()}
            algorithm = with_set(algorithm, breakwater, **tables, geometry=None)
    return algorithm


def widened_variables(variables: TableVariables, code: Code, mother: Code) -> TableVariables:
    """The same variables, in the tables of `widened_algorithm`."""
    sets = []
    for each in variables.sets:
        indices = {name: _widened(index, -1, code, mother) for name, index in each.indices.items()}
        sets.append(replace(each, code=mother, indices=indices))
    return replace(variables, sets=tuple(sets))


def _widened(table: Array, fill: Any, code: Code, mother: Code) -> Array:
    """In each position, a mother's checks start with those of the code. An axis that all checks share stays."""
    if table.shape[1] == 1:
        return table
    own, wider = ((each.ring or each.chain).checks for each in (code, mother))
    by_position = table.reshape(len(table), -1, own, *table.shape[2:])
    padding = [(0, 0), (0, 0), (0, wider - own)] + [(0, 0)] * (table.ndim - 2)
    return np.pad(by_position, padding, constant_values=fill).reshape(len(table), -1, *table.shape[2:])
