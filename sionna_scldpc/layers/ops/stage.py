"""The iterations of one window."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from keras import ops

from sionna_scldpc.algorithms.stopping import ParityStop
from sionna_scldpc.layers.bridges import loops
from sionna_scldpc.layers.ops.arithmetic import Arithmetic
from sionna_scldpc.layers.ops.graph import Edges, Group, WindowPair
from sionna_scldpc.layers.task import Array, Tensor, Tensors
from sionna_scldpc.rules.tensors import SLOTS


class State(NamedTuple):
    """What an iteration changes.

    Attributes:
        totals: `[variable, frame]`.
        planes: For each group of checks their "messages", and for a rule that amends what they last "heard". Each is
            `[layer, slot, copy, frame]`, a layer being one protograph check.
    """

    totals: Tensor
    planes: list[Tensors]

    @property
    def messages(self) -> list[Tensor]:
        return [planes["messages"] for planes in self.planes]


class WindowStage:
    """The window whose first checks are those of position `front`. Frames with an `alarm` run the second of the pair.

    Its variables start `memory` positions before the front. A variable's base is its channel value plus all messages
    from outside.

    Attributes:
        columns, present, decided: For each group and each of its slots in the window: the variable, whether there is
            one, and whether it lies before the front.
    """

    def __init__(self, windows: WindowPair, arithmetic: Arithmetic, edges: Edges, front: Tensor, alarm: Tensor) -> None:
        self.windows, self.arithmetic, self.edges, self.alarm = windows, arithmetic, edges, alarm
        self.chain, self.width = windows.chain, edges.position_width
        self.num_variables = (windows.size + self.chain.memory) * self.width
        # Where totals can saturate, the order of their terms matters, and each term gets a row of its own.
        fixed, self.num_terms = arithmetic.fixed, edges.variable_degree + 1
        self.saturates = fixed is not None and self.num_terms * fixed.message_limit > fixed.total_limit

        steps = ops.arange(windows.size, dtype="int32")
        # Behind a barrier, XLA does not work out the tables of a whole code as it compiles.
        (positions,) = loops.barrier(ops.minimum(front + steps, self.chain.check_positions))

        def inside(table: Array) -> Tensor:
            return loops.rows(loops.table(table, alarm), positions)

        def by_layer(table: Tensor) -> Tensor:
            return ops.reshape(table, (-1, *table.shape[2:]))

        relative = [inside(group.columns) for group in edges.groups]
        self.columns = [by_layer(ops.maximum(each, 0) + steps[:, None, None, None] * self.width) for each in relative]
        self.present = [by_layer(each[..., : edges.distinct_copies] >= 0)[..., None] for each in relative]
        self.decided = [
            (each < self.chain.memory * self.width)[..., : edges.distinct_copies, None] for each in self.columns
        ]
        self.writable = self.present
        if windows.plain.decided != "active" and self.chain.memory:
            self.writable = [present & ~decided for present, decided in zip(self.present, self.decided, strict=True)]
        if self.saturates:
            ranks = (by_layer(inside(group.ranks)) + 1 for group in edges.groups)
            self.term_rows = [each * self.num_variables + at for each, at in zip(ranks, self.columns, strict=True)]

    def totals(self, base: Tensor, messages: Sequence[Tensor]) -> Tensor:
        """`base` plus `messages`, which may be those of each group's first layers only."""
        if not self.saturates:
            return _added(base, self.columns, messages)
        return self._sum(ops.split(self._terms(base, messages), self.num_terms))

    def _terms(self, base: Tensor, messages: Sequence[Tensor]) -> Tensor:
        return _added(ops.pad(base, [(0, (self.num_terms - 1) * self.num_variables), (0, 0)]), self.term_rows, messages)

    def _sum(self, terms: list[Tensor]) -> Tensor:
        total = terms[0]
        for term in terms[1:]:
            total = self.arithmetic.saturate(total + term)
        return total

    def unsatisfied(self, totals: Tensor, positions: int) -> Tensor:
        """1 for each frame in which a check of the first `positions` fails, else 0."""
        (ones,) = loops.barrier(totals <= 0)
        failing = []
        for group, columns, present in zip(self.edges.groups, self.columns, self.present, strict=True):
            layers = positions * len(group.checks)
            (terms,) = loops.barrier(loops.rows(ones, columns[:layers]) & present[:layers])
            (odd,) = loops.barrier(ops.sum(ops.cast(terms, "int32"), SLOTS) & 1)
            failing.append(ops.max(odd, axis=(0, 1)))
        return ops.cast(ops.max(ops.stack(failing), axis=0), self.arithmetic.dtype)

    def restarted(self, base: Tensor, state: State) -> State:
        """`state` without what the window's checks have told its undecided variables, if it resets its messages."""
        if not any(self.windows.resets):
            return state
        position = np.arange(self.num_variables)[:, None] // self.width - self.chain.memory
        masks = [(position >= 0) & (position < size) for size in dict.fromkeys(self.windows.resets)]
        cleared = self._pick([ops.convert_to_tensor(mask) for mask in masks])
        kept = [
            {name: ops.where(loops.rows(cleared, columns), 0.0, plane) for name, plane in planes.items()}
            for columns, planes in zip(self.columns, state.planes, strict=True)
        ]
        return State(ops.where(cleared, base, state.totals), kept)

    def iterate(self, base: Tensor, state: State, tables: Tensors) -> State:
        """Run the iterations. Tables are `[iteration, layer, window, slot, copy]`, beside the "network" if any."""
        windows = self.windows
        if not windows.num_iter:
            return state
        schedule = {"flooding": self._flooding, "layered": self._layered}[windows.plain.schedule]

        def step(iteration: Tensor, carry: tuple[State, Tensor], rows: list[Tensors], shared: Tensors) -> Any:
            state, running = carry
            new = schedule(shared, state, rows, self._is_running(iteration, running))
            going_on = [self._goes_on(stop, iteration, new.totals) for stop in dict.fromkeys(windows.stops)]
            return (new, running * self._pick(going_on)), None

        rows = [self._tables_of(group, tables) for group in self.edges.groups]
        shared = {name: table for name, table in tables.items() if name == "network"} | {"base": base}
        start = state, ops.ones_like(base[0])
        return loops.scan(step, start, rows, shared, lambda carry: ops.all(carry[1] == 0))[0][0]  # type: ignore[no-any-return]

    def _tables_of(self, group: Group, tables: Tensors) -> Tensors:
        own = {name: table[:, :, :, : group.slots] for name, table in tables.items() if name != "network"}
        if len(self.edges.groups) == 1:
            return own
        layers = np.arange(self.windows.size)[:, None] * self.chain.checks + group.checks
        return {name: ops.take(table, layers.ravel().astype(np.int32), axis=1) for name, table in own.items()}

    def _pick(self, values: Sequence[Any]) -> Tensor:
        """For each frame the value of its window."""
        return values[0] if len(values) == 1 else ops.where(self.alarm > 0, values[1], values[0])

    def _is_running(self, iteration: Tensor, running: Tensor) -> Tensor | None:
        """The frames that take part in this iteration, or None if all always do."""
        counts = list(dict.fromkeys(window.num_iter for window in self.windows.members))
        if len(counts) > 1:
            return (running > 0) & (iteration < self._pick(counts))
        return running > 0 if any(self.windows.stops) else None

    def _goes_on(self, stop: ParityStop | None, iteration: Tensor, totals: Tensor) -> Tensor:
        if stop is None:
            return ops.ones_like(totals[0])
        assert stop.positions is not None
        return ops.where(iteration + 1 < stop.min_iter, 1.0, self.unsatisfied(totals, stop.positions))

    def _flooding(self, shared: Tensors, state: State, rows: list[Tensors], running: Tensor | None) -> State:
        planes = []
        for group, (old, row) in enumerate(zip(state.planes, rows, strict=True)):
            incoming = self.arithmetic.saturate(loops.rows(state.totals, self.columns[group]) - old["messages"])
            planes.append(
                self._update(incoming, old | row | shared, self.present[group], self.writable[group], running)[0]
            )
        return State(self.totals(shared["base"], [each["messages"] for each in planes]), planes)

    def _layered(self, shared: Tensors, state: State, rows: list[Tensors], running: Tensor | None) -> State:
        saturate, by_terms = self.arithmetic.saturate, self.saturates and self.edges.parallel

        def update(group: int, layer: Tensor, seen: Tensor, row: Tensors) -> tuple[Tensor, Tensors]:
            seen, old = self._sum(ops.unstack(seen)) if by_terms else seen, row["messages"]
            incoming = saturate(seen - old)
            new, updated = self._update(incoming, row, self.present[group][layer], self.writable[group][layer], running)
            if self.saturates and not by_terms:
                return ops.where(updated, saturate(incoming + new["messages"]) - seen, 0.0), new
            return new["messages"] - old, new

        if "network" in shared:  # A sweep differentiates only what it gets layer by layer.
            rows = [rows[0] | {"network": ops.tile(shared["network"][None], (self.columns[0].shape[0], 1))}]
        turns = self.edges.turns(self.windows.size)
        if not by_terms:
            return State(*loops.sweep(update, state.totals, state.planes, rows, self.columns, self.columns, turns))
        starts = range(0, self.num_terms * self.num_variables, self.num_variables)
        reads = [ops.stack([columns + start for start in starts], axis=1) for columns in self.columns]
        terms = self._terms(shared["base"], state.messages)
        terms, planes = loops.sweep(update, terms, state.planes, rows, reads, self.term_rows, turns)
        return State(self._sum(ops.split(terms, self.num_terms)), planes)

    def _update(
        self, incoming: Tensor, row: Tensors, present: Tensor, writable: Tensor, running: Tensor | None
    ) -> tuple[Tensors, Tensor]:
        """The planes of one layer or of all after an update, and where that took place. `row` holds them before."""
        arithmetic, new = self.arithmetic, {}

        def entry(name: str) -> Tensor:
            return self._pick([table[..., None] for table in ops.unstack(row[name], axis=-3)])

        if "decision_weights" in row:
            incoming = ops.where(writable, incoming, entry("decision_weights") * incoming)
        heard, parameters = arithmetic.guarded(incoming), [entry(key) for key in arithmetic.parameters.values()]
        if arithmetic.amends:
            amended = arithmetic.amend(heard, arithmetic.guarded(row["heard"]), parameters)
            heard = new["heard"] = ops.where(writable, amended, heard)
        signs, magnitudes = arithmetic.check_rule(heard, present, parameters, row.get("network"))
        offsets = entry("offsets") if "offsets" in row else arithmetic.number(0.0)
        new["messages"] = arithmetic.weighted(signs, magnitudes, entry("weights"), offsets)
        if "damping" in row:
            new["messages"] = entry("damping") * row["messages"] + (1 - entry("damping")) * new["messages"]
        updated = writable & (entry("active") > 0) if "active" in row else writable
        updated = updated if running is None else updated & running
        return {name: ops.where(updated, values, row[name]) for name, values in new.items()}, updated


def _added(target: Tensor, rows: Sequence[Tensor], values: Sequence[Tensor]) -> Tensor:
    for places, terms in zip(rows, values, strict=True):
        target = loops.add_rows(target, places[: terms.shape[0]], terms)
    return target
