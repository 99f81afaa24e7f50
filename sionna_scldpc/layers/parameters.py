"""Which of a decoder's tables are variables, and how the two stand for each other."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sionna_scldpc._arguments import one_of
from sionna_scldpc.algorithms.geometry import protograph
from sionna_scldpc.algorithms.sharing import SHARINGS, Parameters, parameters, sharing_of, window_of
from sionna_scldpc.algorithms.tables import TABLES
from sionna_scldpc.algorithms.unrolling import sliding_view
from sionna_scldpc.codes.code import Code
from sionna_scldpc.layers.task import Array

BREAKWATER = "breakwater"
_MOST_UPDATES = 10**6
_MOST_ENTRIES = 10**8
Sharing = str | Mapping[str, str]


@dataclass(frozen=True)
class TableVariables:
    """The flat variables of a decoder: one for each trained table of the plain set, and then of the breakwater set.

    A variable has the name of its table, after "breakwater_" in the second set.
    """

    sets: tuple[Parameters, ...] = ()
    target_size: int = 1

    @classmethod
    def of(cls, code: Code, algorithm: Any, names: Sequence[str], sharing: Sharing, target_size: int) -> Self:
        """The variables of these `names`, without the entries that cannot reach the target of `algorithm`."""
        _refuse_huge(code, algorithm, sharing)
        sets = (
            parameters(code, algorithm, tables, sharing, target_size=target_size, breakwater=breakwater)
            for breakwater in (False, True)
            if (tables := tables_among(names, breakwater))
        )
        return cls(tuple(sets), target_size)

    def _each(self) -> Iterator[tuple[str, Parameters, str]]:
        """Each variable's name, set and table."""
        for each in self.sets:
            for table in each.indices:
                yield f"{BREAKWATER}_{table}" if each.breakwater else table, each, table

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each variable, in their order."""
        return {name: each.sizes[table] for name, each, table in self._each()}

    def sources(self, table: str) -> dict[int, Array]:
        """By set, the place of each entry of `table` when all variables are joined, counted from 1; 0 for none."""
        sources, start = {}, 1
        for _, each, name in self._each():
            if name == table:
                sources[int(each.breakwater)] = np.where(each.indices[name] < 0, 0, each.indices[name] + start)
            start += each.sizes[name]
        return sources

    def values(self, algorithm: Any) -> list[Array]:
        """What the variables hold to make `algorithm`."""
        return [values for each in self.sets for values in each.values(algorithm).values()]

    def filled(self, algorithm: Any, values: Sequence[Array]) -> Any:
        """`algorithm` with the variables' `values` in its tables."""
        remaining = iter(values)
        for each in self.sets:
            algorithm = each.apply(algorithm, {name: _allowed(name, next(remaining)) for name in each.indices})
        return algorithm

    def fitted(self, algorithm: Any) -> Any:
        """`algorithm` with its trained tables in the variables' shapes, and marked as made for this geometry."""
        for each in self.sets:
            window = window_of(each.code, algorithm, each.breakwater)
            options: dict[str, Any] = {"target_size": self.target_size, "breakwater": each.breakwater}
            used = parameters(each.code, algorithm, each.indices, each.sharings, **options).indices
            tables = {}
            for name, index in each.indices.items():
                try:
                    table = window.table(name, index.shape)
                except ValueError:
                    raise ValueError(
                        f"{name} of shape {window.table(name).shape} do not fit sharing={each.sharings[name]!r}, which "
                        f"has the shape {index.shape}: build a decoder for them with NeuralWindowDecoder.from_algorithm"
                    ) from None
                # An entry that is no variable keeps its value only where this algorithm reads it.
                default = window.table_kinds[name].default(window.rule)
                tables[name] = np.where((index >= 0) | (used[name] >= 0), table, default)
            algorithm = with_set(algorithm, each.breakwater, **tables)
            algorithm = each.apply(algorithm, each.values(algorithm))
        return algorithm


def _updates(code: Code, algorithm: Any) -> int:
    """The check updates of a stage."""
    window = window_of(code, algorithm)
    chain = code.ring if code.ring and algorithm.outline(code).goes_round(code) else code.chain
    return window.num_iter * window.size * chain.checks


def _refuse_huge(code: Code, algorithm: Any, sharing: Sharing) -> None:
    window, updates = window_of(code, algorithm), _updates(code, algorithm)
    sharings = {sharing} if isinstance(sharing, str) else set(sharing.values())
    code = sliding_view(code) if algorithm.outline(code).goes_round(code) else code
    entries = updates * protograph(code).num_slots * (code.z if "edge" in sharings else 1)
    if (updates > _MOST_UPDATES and sharings != {"iteration"}) or entries > _MOST_ENTRIES:
        raise ValueError(
            f"window_size={window.size}, num_iter={window.num_iter} and sharing={sharing!r} make {updates:,} check "
            f"updates with {entries:,} table entries, and a trainable decoder takes {_MOST_UPDATES:,} and "
            f"{_MOST_ENTRIES:,}: use smaller values, or a coarser sharing"
        )


def _allowed(name: str, values: Array) -> Array:
    """A PyTorch optimiser applies no constraint, so values that a table cannot hold act as the nearest that it can."""
    return values.clip(*TABLES[name].bounds) if name in TABLES and TABLES[name].bounded else values


def with_set(algorithm: Any, breakwater: bool, **tables: Any) -> Any:
    """`algorithm` with some tables of its plain set or of its breakwater set replaced."""
    if breakwater:
        return algorithm.replace(breakwater=algorithm.breakwater.replace(**tables))
    return algorithm.with_tables(**tables)


def tables_among(names: Iterable[str], breakwater: bool) -> list[str]:
    """The tables of one set that these variables stand for."""
    return [name.removeprefix(f"{BREAKWATER}_") for name in names if name.startswith(BREAKWATER) == breakwater]


def variable_names(code: Code, algorithm: Any, tables: str | Iterable[str] | None) -> list[str]:
    """What a layer's argument `tables` asks for, in the order of the variables."""
    outline = algorithm.outline(code)
    plain, usual = list(outline.window.trainable_tables), list(outline.window.all_tables)
    if tables is None:
        return ["weights"] if "weights" in plain else usual
    # The LLRs come in once, so the second set has no weight for them.
    second = [f"{BREAKWATER}_{name}" for name in plain if name != "channel_weight" and outline.forward.after_error]
    choices = {name: [name] for name in plain + second} | {"all": usual + second}
    choices |= {BREAKWATER: second} if second else {}
    if not isinstance(tables, Iterable):
        raise TypeError(f"tables={tables!r} is not a list of names: use some of {list(choices)}")
    asked = [tables] if isinstance(tables, str) else list(tables)
    for name in asked:
        if name not in list(choices):
            way_out = ", or start from an Adaptive" if str(name).startswith(BREAKWATER) and not second else ""
            raise ValueError(f"this decoder cannot train the table {name!r}: use some of {list(choices)}{way_out}")
    return [name for name in plain + second if any(name in choices[each] for each in asked)]


def fitting_sharing(code: Code, algorithm: Any, names: Sequence[str]) -> Sharing:
    """The sharing of the plain weights; or one for each table, if some of these variables need a finer one."""
    common = sharing_of(algorithm)
    if window_of(code, algorithm).tables.weights is None and _updates(code, algorithm) > _MOST_UPDATES:
        common = "iteration"
    finer: dict[str, str] = {}
    for breakwater in (False, True):
        for name in tables_among(names, breakwater):
            shape = window_of(code, algorithm, breakwater).table(name).shape
            sharing = finer.get(name, common)
            axes = {"edge": 4, "protograph_edge": 3}.get(sharing, 2) if name == "weights" or name in finer else 2
            shared = {"iteration": shape[1], "tied": shape[0]}.get(sharing, 1)
            if len(shape) > axes or shared > 1:
                finer[name] = {2: "check", 3: "protograph_edge", 4: "edge"}[len(shape)]
    if not finer:
        return common
    others = "check" if "edge" in common else common
    return dict.fromkeys(algorithm.outline(code).window.trainable_tables, others) | {"weights": common} | finer


def checked_sharing(sharing: Sharing, tables: Collection[str]) -> Sharing:
    """`sharing`, if it is a known name, or a dict from `tables` to such names."""
    if not isinstance(sharing, Mapping):
        return one_of("sharing", sharing, SHARINGS)
    return {
        one_of("a key of sharing", table, tables): one_of(f"sharing[{table!r}]", each, SHARINGS)
        for table, each in sharing.items()
    }


def layout_of(code: Code, algorithm: Any, names: Sequence[str]) -> Any:
    """All of `algorithm` that decides which entries these variables have: its settings and its schedules."""
    untrained = dict.fromkeys([*window_of(code, algorithm).trainable_tables, "geometry"])
    layout = algorithm.with_tables(**untrained)
    if tables_among(names, breakwater=True):
        return with_set(layout, True, **untrained)
    return layout.parts().get("window", layout)
