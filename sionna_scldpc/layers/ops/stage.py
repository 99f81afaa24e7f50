"""The iterations of one window."""

import numpy as np
from keras import ops

from sionna_scldpc.algorithms.stopping import ParityStop
from sionna_scldpc.algorithms.tables import TABLES
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.ops.arithmetic import Arithmetic
from sionna_scldpc.layers.ops.edges import Edges
from sionna_scldpc.layers.ops.windows import WindowPair, pick
from sionna_scldpc.layers.task import Tensor, Tensors
from sionna_scldpc.rules.tensors import SLOTS


class WindowStage:
    """The window whose first checks are those of position `front`. Frames with an `alarm` run the second of the pair.

    Its variables, `[variable, frame]`, start `memory` positions before the front. Its messages are `[layer, slot, copy,
    frame]`, a layer being one protograph check. A variable's base is its channel value plus all messages from outside.
    A state holds the variables' "totals", the checks' "messages", and for a rule that amends what they last "heard".
    """

    def __init__(self, windows: WindowPair, arithmetic: Arithmetic, edges: Edges, front: Tensor, alarm: Tensor) -> None:
        self.windows, self.arithmetic, self.alarm = windows, arithmetic, alarm
        self.chain, self.width = windows.chain, edges.position_width
        positions = front + ops.arange(windows.size, dtype="int32")

        def inside(table: np.ndarray, beyond: int) -> Tensor:
            padded = np.concatenate([table, np.full_like(table[:1], beyond)])
            rows = ops.take(ops.convert_to_tensor(padded), ops.minimum(positions, len(table)), axis=0)
            return ops.reshape(rows, (-1, *table.shape[2:]))

        columns = inside(edges.columns, -1)
        starts = np.repeat(np.arange(windows.size, dtype=np.int32) * self.width, self.chain.checks)
        self.columns = ops.maximum(columns, 0) + ops.convert_to_tensor(starts[:, None, None])
        self.present = (columns >= 0)[..., None]
        self.decided = (self.columns < self.chain.memory * self.width)[..., None]
        self.writable = self.present if windows.plain.decided == "active" else self.present & ~self.decided

        # Where totals can saturate, the order of their terms matters, and each term gets a row of its own.
        fixed, self.num_terms, self.parallel = arithmetic.fixed, edges.variable_degree + 1, edges.parallel
        self.saturates = fixed is not None and self.num_terms * fixed.message_limit > fixed.total_limit
        self.num_variables = (windows.size + self.chain.memory) * self.width
        if self.saturates:
            self.term_rows = (inside(edges.ranks, 0) + 1) * self.num_variables + self.columns

    def totals(self, base: Tensor, messages: Tensor) -> Tensor:
        """`base` plus `messages`, which may be those of the first layers only."""
        if not self.saturates:
            return bridge.add_rows(base, self.columns[: messages.shape[0]], messages)
        return self._sum(ops.split(self._terms(base, messages), self.num_terms))

    def _terms(self, base: Tensor, messages: Tensor) -> Tensor:
        empty = ops.pad(base, [(0, (self.num_terms - 1) * self.num_variables), (0, 0)])
        return bridge.add_rows(empty, self.term_rows[: messages.shape[0]], messages)

    def _sum(self, terms: list[Tensor]) -> Tensor:
        total = terms[0]
        for term in terms[1:]:
            total = self.arithmetic.saturate(total + term)
        return total

    def unsatisfied(self, totals: Tensor, positions: int) -> Tensor:
        """1 for each frame in which a check of the first `positions` fails, else 0."""
        layers = positions * self.chain.checks
        ones = (ops.take(ops.stop_gradient(totals), self.columns[:layers], axis=0) <= 0) & self.present[:layers]
        odd = ops.prod(1 - 2 * ops.cast(ones, self.arithmetic.dtype), SLOTS) < 0
        return ops.cast(ops.any(odd, axis=(0, 1)), self.arithmetic.dtype)

    def restarted(self, base: Tensor, state: Tensors) -> Tensors:
        """`state` without what the window's checks have told its undecided variables, if it resets its messages."""
        if not any(self.windows.resets):
            return state
        position = np.arange(self.num_variables)[:, None] // self.width - self.chain.memory
        masks = [(position >= 0) & (position < size) for size in dict.fromkeys(self.windows.resets)]
        cleared = pick(self.alarm, [ops.convert_to_tensor(mask) for mask in masks])
        on_edges = ops.take(cleared, self.columns, axis=0)
        kept = {name: ops.where(on_edges, 0.0, state[name]) for name in self.arithmetic.planes}
        return kept | {"totals": ops.where(cleared, base, state["totals"])}

    def iterate(self, base: Tensor, state: Tensors, tables: Tensors) -> Tensors:
        """Run the iterations. Tables are `[iteration, layer, window, slot, copy]`, beside the "network" if any."""
        windows, planes = self.windows, self.arithmetic.planes
        if not windows.num_iter:
            return state
        schedule = {"flooding": self._flooding, "layered": self._layered}[windows.plain.schedule]

        def step(iteration: Tensor, state: Tensors, row: Tensors, shared: Tensors) -> tuple[Tensors, None]:
            row = row | {name: state[name] for name in planes}
            new = schedule(shared, state["totals"], row, self._is_running(iteration, state["running"]))
            going_on = [self._goes_on(stop, iteration, new["totals"]) for stop in dict.fromkeys(windows.stops)]
            return new | {"running": state["running"] * pick(self.alarm, going_on)}, None

        rows = {name: table for name, table in tables.items() if name in TABLES}
        shared = {name: tables[name] for name in tables.keys() - rows.keys()} | {"base": base}
        state = state | {"running": ops.ones_like(base[0])}
        state = bridge.scan(step, state, rows, shared, lambda state: ops.all(state["running"] == 0))[0]
        return {name: state[name] for name in ("totals", *planes)}

    def _is_running(self, iteration: Tensor, running: Tensor) -> Tensor | None:
        """The frames that take part in this iteration, or None if all always do."""
        counts = list(dict.fromkeys(window.num_iter for window in self.windows.members))
        if len(counts) > 1:
            return (running > 0) & (iteration < pick(self.alarm, counts))
        return running > 0 if any(self.windows.stops) else None

    def _goes_on(self, stop: ParityStop | None, iteration: Tensor, totals: Tensor) -> Tensor:
        if stop is None:
            return ops.ones_like(totals[0])
        failing = self.unsatisfied(totals, stop.positions or 0)
        return ops.where(iteration + 1 < stop.min_iter, 1.0, failing)

    def _flooding(self, shared: Tensors, totals: Tensor, row: Tensors, running: Tensor | None) -> Tensors:
        incoming = self.arithmetic.saturate(ops.take(totals, self.columns, axis=0) - row["messages"])
        new, _ = self._update(incoming, row | shared, self.present, self.writable, running)
        return new | {"totals": self.totals(shared["base"], new["messages"])}

    def _layered(self, shared: Tensors, totals: Tensor, row: Tensors, running: Tensor | None) -> Tensors:
        saturate, planes, by_terms = self.arithmetic.saturate, self.arithmetic.planes, self.saturates and self.parallel

        def update(layer: Tensor, seen: Tensor, row: Tensors) -> tuple[Tensor, Tensor]:
            seen, old = self._sum(ops.unstack(seen)) if by_terms else seen, row["messages"]
            present, writable = (ops.take(mask, layer, axis=0) for mask in (self.present, self.writable))
            incoming = saturate(seen - old)
            new, updated = self._update(incoming, row, present, writable, running)
            change = new["messages"] - old
            if self.saturates and not by_terms:
                change = ops.where(updated, saturate(incoming + new["messages"]) - seen, 0.0)
            return change, ops.stack([new[name] for name in planes])

        if "network" in shared:  # A sweep differentiates only what it gets layer by layer.
            row = row | {"network": ops.tile(shared["network"][None], (self.columns.shape[0], 1))}
        if by_terms:
            reads = ops.stack([self.columns + term * self.num_variables for term in range(self.num_terms)], axis=1)
            terms, new = bridge.sweep(update, self._terms(shared["base"], row["messages"]), reads, self.term_rows, row)
            totals = self._sum(ops.split(terms, self.num_terms))
        else:
            totals, new = bridge.sweep(update, totals, self.columns, self.columns, row)
        return dict(zip(planes, ops.unstack(new, axis=1), strict=True)) | {"totals": totals}

    def _update(
        self, incoming: Tensor, row: Tensors, present: Tensor, writable: Tensor, running: Tensor | None
    ) -> tuple[Tensors, Tensor]:
        """The planes of one layer or of all after an update, and where that took place. `row` holds them before."""
        arithmetic, new = self.arithmetic, {}

        def entry(name: str) -> Tensor:
            return pick(self.alarm, [table[..., None] for table in ops.unstack(row[name], axis=-3)])

        if "decision_weights" in row:
            incoming = ops.where(writable, incoming, entry("decision_weights") * incoming)
        heard = arithmetic.guarded(incoming)
        if arithmetic.amends:
            heard = new["heard"] = ops.where(writable, arithmetic.amend(heard, arithmetic.guarded(row["heard"])), heard)
        offsets = entry("offsets") if "offsets" in row else arithmetic.number(0.0)
        new["messages"] = arithmetic.check_messages(heard, present, entry("weights"), offsets, row.get("network"))
        if "damping" in row:
            new["messages"] = entry("damping") * row["messages"] + (1 - entry("damping")) * new["messages"]
        updated = writable & (entry("active") > 0) if "active" in row else writable
        updated = updated if running is None else updated & running
        return {name: ops.where(updated, values, row[name]) for name, values in new.items()}, updated
