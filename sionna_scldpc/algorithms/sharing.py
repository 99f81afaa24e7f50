"""Which entries of a decoder's tables are parameters, and which share one. Layers and trainers both use this."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from sionna_scldpc._arguments import integer, one_of
from sionna_scldpc.algorithms.adaptive import Adaptive
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.algorithms.edge_types import EdgeTraits, edge_classes, edge_traits
from sionna_scldpc.algorithms.pruning import reach
from sionna_scldpc.algorithms.tables import Tables, spread
from sionna_scldpc.algorithms.unrolling import sliding_view
from sionna_scldpc.algorithms.window import Window

if TYPE_CHECKING:
    from sionna_scldpc.codes.code import Code

SHARINGS = ("check", "protograph_edge", "edge", "iteration", "tied", "degree", "edge_type", "single")

Trainable = Window | BeliefPropagation | Adaptive
Values = dict[str, NDArray[np.float64]]
_Same = TypeVar("_Same", bound=Algorithm)


@dataclass(frozen=True, eq=False)
class Parameters:
    """A map from the entries of some tables to one flat vector of parameters for each. `parameters` makes it.

    Attributes:
        indices: By table, in its shape: each entry's place in the vector, or −1 where it cannot affect the target.
        sharings: By table, the sharing that gave them.
        breakwater: Whether the tables are the second set of an `Adaptive`.
        window_size: The positions that the tables cover, or None for a whole code.
        bounds: By table, the least and the greatest value that training gives it.
    """

    code: Code
    indices: dict[str, NDArray[np.int64]]
    sharings: dict[str, str]
    breakwater: bool
    window_size: int | None
    bounds: dict[str, tuple[float, float]]

    @property
    def entries(self) -> int:
        """The entries of all tables together."""
        return sum(index.size for index in self.indices.values())

    @property
    def traits(self) -> EdgeTraits:
        """What tells the tables' edges apart."""
        return edge_traits(_seen_by(self.code, self.window_size), self.window_size)

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The length of each vector."""
        return {name: int(index.max()) + 1 for name, index in self.indices.items()}

    def values(self, algorithm: Algorithm) -> Values:
        """The parameters of an algorithm whose tables are no finer than the sharing."""
        values = {}
        for name, table in self._tables(algorithm).items():
            index = self.indices[name]
            values[name] = np.zeros(self.sizes[name])
            values[name][index[index >= 0]] = table[index >= 0]
            if (values[name][index[index >= 0]] != table[index >= 0]).any():
                raise ValueError(
                    f"{name} differ between entries that sharing={self.sharings[name]!r} ties: use a finer sharing"
                )
        return values

    def apply(self, algorithm: _Same, values: Mapping[str, NDArray[Any]]) -> _Same:
        """`algorithm` with these parameters in tables of the shapes of `indices`. Other entries stay as they are."""
        tables: dict[str, Any] = {}
        for name, table in self._tables(algorithm).items():
            new = self.spread(name, values[name])
            # An entry that training has not moved keeps the digits that a float32 variable drops.
            tables[name] = np.where((self.indices[name] < 0) | (table.astype(new.dtype) == new), table, new)
        chain = _seen_by(self.code, self.window_size).chain
        tables["geometry"] = (chain.memory, chain.checks, chain.variables)
        changed: Any = algorithm
        if self.breakwater:
            return changed.replace(breakwater=changed.breakwater.replace(**tables))
        return changed.with_tables(**tables)

    def gradients(self, by_table: Mapping[str, NDArray[Any]]) -> Values:
        """The parameters' gradients from those of the tables. Leading axes, such as one of frames, pass through."""
        gradients = {}
        for name, index in self.indices.items():
            leading = by_table[name].shape[: -index.ndim]
            sums = by_table[name].reshape(-1, index.size) @ self._members[name]
            gradients[name] = sums.reshape(*leading, self.sizes[name])
        return gradients

    @cached_property
    def counts(self) -> Values:
        """How many entries share each parameter."""
        return {name: np.bincount(index[index >= 0]).astype(float) for name, index in self.indices.items()}

    def spread(self, name: str, vector: NDArray[Any]) -> NDArray[Any]:
        """The table of one vector, with 0 where there is no parameter."""
        return np.append(vector, vector.dtype.type(0))[self.indices[name]]

    def means(self, name: str, table: NDArray[Any]) -> NDArray[np.float64]:
        """The mean of each parameter's entries in a table, which may share axes."""
        entries = spread(table, self.indices[name].shape).reshape(1, -1)
        return (entries @ self._members[name])[0] / self.counts[name]

    @cached_property
    def _members(self) -> dict[str, csr_matrix]:
        """`[entry, parameter]`: 1 where the entry is that parameter."""
        members = {}
        for name, index in self.indices.items():
            entries = np.flatnonzero(index >= 0)
            ones = np.ones(len(entries))
            members[name] = csr_matrix((ones, (entries, index.flat[entries])), (index.size, self.sizes[name]))
        return members

    def _tables(self, algorithm: Algorithm) -> Values:
        window = window_of(self.code, algorithm, self.breakwater)
        return {name: window.table(name, index.shape) for name, index in self.indices.items()}


def parameters(
    code: Code,
    algorithm: Algorithm,
    tables: str | Iterable[str] = ("weights",),
    sharing: str | Mapping[str, str] = "check",
    *,
    target_size: int = 1,
    breakwater: bool = False,
) -> Parameters:
    """The parameters of some of an algorithm's tables.

    Args:
        tables: Their names, or "all" that the algorithm allows.
        sharing: One value for each iteration and "check", "protograph_edge" or "edge"; for each "iteration"; for each
            check, "tied" across iterations; for each iteration, window position and pair of node "degree"s; or for each
            iteration, window position and "edge_type", which also tells punctured variables, checks by their punctured
            and degree-1 neighbours, and the components of a chain apart; or a "single" one. "protograph_edge" and
            "edge" refine only the weights, unless a dict gives each table its own sharing.
        target_size: Positions of a window that count. Entries that cannot reach them get no parameter.
        breakwater: Whether to take the second set of an `Adaptive`.

    >>> import sionna_scldpc as sc
    >>> code = sc.Ensemble.regular(3, 6).lift(z=100, length=20, seed=0)
    >>> parameters(code, sc.load_preset("wd"), ["weights", "offsets"], "protograph_edge").sizes
    {'weights': 418, 'offsets': 84}
    """
    window = window_of(code, algorithm, breakwater)
    integer("num_iter", window.num_iter)
    size = None if algorithm.outline(code).whole_chain else window.size
    seen = _seen_by(code, size)
    edges = reach(seen, window, target_size).edges
    sharings = sharing_by_table(table_names(window, tables), sharing)
    kinds = window.table_kinds
    indices = {name: _index(seen, size, edges, each, kinds[name].axes) for name, each in sharings.items()}
    return Parameters(code, indices, sharings, breakwater, size, {name: kinds[name].bounds for name in indices})


def window_of(code: Code, algorithm: Algorithm, breakwater: bool = False) -> Window:
    """The window that holds the plain or the breakwater tables; for a whole code, one as long as the code."""
    if not breakwater:
        return algorithm.outline(code).window
    if not isinstance(algorithm, Adaptive):
        raise ValueError(f"a {type(algorithm).__name__} has no breakwater tables: pass an Adaptive")
    return algorithm.after_error


def table_names(window: Window, tables: str | Iterable[str]) -> list[str]:
    """`tables` as a list of names that this window can train."""
    allowed = list(window.trainable_tables)
    if isinstance(tables, str):
        tables = window.all_tables if tables == "all" else [tables]
    if not isinstance(tables, Iterable):
        raise TypeError(f"tables={tables!r} is not a list of names: use 'all', or some of {allowed}")
    names = list(tables)
    if not names:
        raise ValueError(f"tables is empty: use 'all', or some of {allowed}")
    for name in names:
        if name not in allowed:
            raise ValueError(f"this decoder cannot train the table {name!r}: use 'all', or some of {allowed}")
    return list(dict.fromkeys(names))


def sharing_of(algorithm: Any) -> str:
    """Which updates share a weight, judged by the shape of the weight table; "check" if there is none."""
    plain = algorithm.window if isinstance(algorithm, Adaptive) else algorithm
    weights = None if plain.tables is None else plain.tables.weights
    return Window(size=1, num_iter=plain.num_iter, tables=Tables(weights=weights)).sharing


def _seen_by(code: Code, window_size: int | None) -> Code:
    """The code whose protograph the tables follow: a window sees a ring as a chain."""
    return code if window_size is None else sliding_view(code)


def sharing_by_table(names: Iterable[str], sharing: str | Mapping[str, str]) -> dict[str, str]:
    """What the argument `sharing` of `parameters` means for each of these tables."""
    if isinstance(sharing, Mapping):
        return {name: one_of(f"sharing[{name!r}]", sharing.get(name), SHARINGS) for name in names}
    by_edge = one_of("sharing", sharing, SHARINGS) in ("protograph_edge", "edge")
    return {name: "check" if by_edge and name != "weights" else sharing for name in names}


def _index(code: Code, size: int | None, edges: NDArray[np.bool_], sharing: str, axes: int) -> NDArray[np.int64]:
    """The index of a table with at most so many `axes`. `edges` are the `[iteration, check, slot]` that are used."""
    if not axes:
        return np.zeros((1, 1), np.int64)
    updates = np.asarray(edges.any(axis=2))
    finest = edges if axes > 2 else updates
    if sharing in ("degree", "edge_type"):
        classes = edge_classes(edge_traits(code, size), sharing, by_edge=axes > 2)
        labels = (np.arange(len(edges))[:, None, None] * classes.size + classes).reshape(finest.shape)
        return _numbered(labels, finest)
    used = {
        "check": lambda: updates,
        "protograph_edge": lambda: finest,
        "edge": lambda: np.repeat(edges[..., None], code.z, axis=3) if axes > 3 else finest,
        "iteration": lambda: updates.max(axis=1, keepdims=True),
        "tied": lambda: updates.max(axis=0, keepdims=True),
        "single": lambda: updates.max(keepdims=True),
    }[sharing]()
    return _numbered(np.arange(used.size).reshape(used.shape), used)


def _numbered(labels: NDArray[np.int64], used: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Each used entry's rank among the distinct labels."""
    index = np.full(used.shape, -1, np.int64)
    index[used] = np.unique(labels[used], return_inverse=True)[1]
    return index
