"""The transposes of the operations in `machine.py`. They run on a second machine, whose state holds gradients.

In that state the values of a slot past its width are 0 between operations.
"""

from collections.abc import Iterator
from typing import Any, Self

from sionna_scldpc.engine import machine as m
from sionna_scldpc.engine.column_operations import live_neighbours
from sionna_scldpc.engine.emitter import Emitter, RowEdges, RuleTable
from sionna_scldpc.engine.io_operations import array_place, column_slot, pieces, selected
from sionna_scldpc.kernels.lanes import Value, Variable, loop, when
from sionna_scldpc.kernels.vector_math import with_sign


def _add(address: Value, gradient: Value) -> None:
    address.store(address.load(gradient.type) + gradient)


def _active(emitter: Emitter, gradient: Value) -> Value:
    return gradient.where(emitter.lane_mask, 0) if emitter.spec.masked else gradient


def _take(emitter: Emitter, slot: Value, index: Value) -> Value:
    """Remove the gradient of a vector that the operation overwrote."""
    gradient = emitter.read(slot, index)
    emitter.write(slot, index, emitter.zero)
    return _active(emitter, gradient)


def _fold(emitter: Emitter, slot: Value) -> None:
    """The transpose of `Emitter.close`."""
    if emitter.spec.circulant:
        _add(slot, _take(emitter, slot, emitter.width))


def undo_restart(emitter: Emitter, start: Value, stop: Value) -> None:
    """RESTART."""
    zero = emitter.opaque_zero()
    for column in loop(start, stop):
        channel, total = column_slot(emitter, column, m.CHANNEL), column_slot(emitter, column, m.TOTAL)
        for index in emitter.chunks():
            _add(channel + index * emitter.item, _take(emitter, total, index))
        for link in emitter.links(column):
            message = emitter.slot(emitter.link(link, m.LINK_MESSAGE))
            for index in emitter.chunks():
                emitter.write(message, index, zero)
                if emitter.spec.amends:
                    emitter.write(emitter.heard(message), index, zero)


def undo_refresh(emitter: Emitter, start: Value, stop: Value) -> None:
    """REFRESH."""
    for column in loop(start, stop):
        channel, total = column_slot(emitter, column, m.CHANNEL), column_slot(emitter, column, m.TOTAL)
        for group in emitter.chunk_groups():
            gradients = [_take(emitter, total, index) for index in group]
            for index, gradient in zip(group, gradients, strict=True):
                _add(channel + index * emitter.item, gradient)
            for link in emitter.links(column):
                for index, gradient in zip(group, gradients, strict=True):
                    _add(emitter.rotated(m.LINK_READS, link, 0, index), gradient)
        for link in emitter.links(column) if emitter.spec.circulant else ():
            _fold(emitter, emitter.slot(emitter.link(link, m.LINK_MESSAGE)))


def undo_refresh_neighbours(emitter: Emitter, start: Value, stop: Value, first_live: Value) -> None:
    """REFRESH_NEIGHBOURS."""
    for column in live_neighbours(emitter, start, stop, first_live):
        undo_refresh(emitter, column, column + 1)


def undo_update(emitter: Emitter, start: Value, stop: Value, entry: Value, first_live: Value) -> None:
    """UPDATE, last row first. It takes from the end of the tape what RECORD put there."""
    head = Variable(emitter.registers[m.TAPE])
    for step in loop(0, stop - start):
        row = stop - 1 - step
        if emitter.spec.in_place:  # That is the same function as an update followed by a refresh of its columns.
            undo_refresh_neighbours(emitter, row, row + 1, first_live)
        degree = emitter.row(row, m.ROW_DEGREE)
        head.value -= degree * emitter.registers[m.TAPE_LINE] * emitter.tape_lines
        for known in emitter.cases(degree, emitter.spec.degrees):
            _undo_row(
                emitter, row, RowEdges(emitter, degree if known is None else known), entry, first_live, head.value
            )
    emitter.set_register(m.TAPE, head.value)


def _undo_row(emitter: Emitter, row: Value, edges: RowEdges, entry: Value, first_live: Value, tape: Value) -> None:
    spec, zero, table = emitter.spec, emitter.zero, RuleTable(emitter, row, entry)
    first_edge, first_message = emitter.row(row, m.ROW_EDGE), emitter.slot(emitter.row(row, m.ROW_MESSAGE))
    line, fresh = emitter.registers[m.TAPE_LINE], -table.damping + 1
    sums = {field: Variable(zero) for field in range(m.RULE_FIELDS + len(table.parameters))}
    edges.table, edges.by_field = table, sums
    limits = emitter.registers[m.GRADIENT_LIMITS]
    gradient_limit = zero.like(limits.load(emitter.real if spec.circulant else emitter.vector))
    # The fields that each edge has a sum of its own for, over the row's vectors.
    fields = [m.WEIGHT] * (not table.by_lane) + [m.OFFSET] * spec.offsets
    live, by_edge = edges.array(), {field: edges.memory() for field in fields if spec.weight_axes > 2}
    for edge in edges:
        live[edge] = zero.mask(emitter.edge(first_edge + edge, m.EDGE_COLUMN) >= first_live)
        for by_field in by_edge.values():
            by_field[edge] = zero

    def collect(field: int, edge: Any, gradient: Value) -> None:
        if field in by_edge:
            by_edge[field][edge] += gradient
        else:
            sums[field].value += gradient

    def only_live(value: Value, edge: Any) -> Value:
        return value & live[edge] if spec.holds else value

    def if_decision(value: Value, edge: Any) -> Value:
        """`value`, times the decision weight on an edge that carries a decision."""
        if not spec.send_decisions:
            return value
        return value * (zero.like(1) & live[edge] | zero.like(table.decision_weight) & ~live[edge].bits())

    def undo_vector(index: Value) -> None:
        def taped(edge: Any, field: int) -> Value:
            return emitter.read(tape + line * (edge * emitter.tape_lines + field), index)

        def attenuate(edge: Any, magnitude: Value, sign: Value) -> Value:
            upstream = only_live(_active(emitter, emitter.read(first_message + emitter.slot_bytes * edge, index)), edge)
            signed, (weight, offset) = with_sign(upstream, sign), table.weights(edge, index)
            reduced = (magnitude - offset).maximum(0) if spec.offsets else magnitude
            passed = (signed * fresh if spec.damped else signed).where(reduced * weight < emitter.limit, 0)
            if spec.damped:
                sums[m.DAMPING].value += upstream * taped(edge, 1) - signed * (reduced * weight).minimum(emitter.limit)
            if table.by_lane:
                table.add_gradient(m.WEIGHT, passed * reduced, edge, index)
            else:
                collect(m.WEIGHT, edge, passed * reduced)
            gradient = passed * weight
            if spec.offsets:
                gradient = gradient.where(magnitude >= offset, 0)
                collect(m.OFFSET, edge, -gradient.where(magnitude > 0, 0))  # An erasure stays one at any offset.
            return gradient

        def undo_amend(edge: Any, cell: Value, by_heard: Value) -> Value:
            """The gradient of an edge's input. What the check heard went to the rule, and to its next update."""
            stored = cell.load(emitter.vector)
            later = only_live(_active(emitter, stored), edge)
            by_amended = only_live(by_heard, edge) + later
            by_input, by_previous = edges.undo(spec.rule.amend, taped(edge, 0), taped(edge, 2), by_amended)
            cell.store(stored - later + only_live(by_previous.clip(gradient_limit), edge))
            return by_input & live[edge] | by_heard & ~live[edge].bits()

        incoming = edges.array()
        for edge in edges:
            heard = if_decision(taped(edge, 0), edge)
            if spec.amends:
                (amended,) = edges.evaluate(spec.rule.amend, heard, taped(edge, 2))
                heard = amended & live[edge] | heard & ~live[edge].bits()
            incoming[edge] = heard + 0  # The sum turns −0 into 0.
        for edge, gradient in spec.rule.gradient(emitter, edges, incoming, attenuate):
            message = first_message + emitter.slot_bytes * edge + index * emitter.item
            gradient = undo_amend(edge, emitter.heard(message), gradient) if spec.amends else gradient
            gradient = gradient.clip(gradient_limit)
            held = message.load(emitter.vector)
            replaced = only_live(_active(emitter, held), edge)
            subtracted = only_live(gradient, edge) if spec.send_decisions else gradient
            message.store(held - (replaced * fresh if spec.damped else replaced) - subtracted)
            if spec.send_decisions:
                sums[m.DECISION_WEIGHT].value += (gradient ^ subtracted) * taped(edge, 0)
            _add(emitter.rotated(m.EDGE_READS, first_edge, edge, index), if_decision(gradient, edge))

    for index in emitter.chunks(1):
        undo_vector(index)
    for edge in edges:
        _fold(emitter, emitter.slot(emitter.edge(first_edge + edge, m.EDGE_SLOT)))
        for field, by_field in by_edge.items():
            table.add_gradient(field, by_field[edge], edge)
    shared = spec.weight_axes == 2
    in_use = shared, shared and spec.offsets, spec.damped, spec.send_decisions
    for field, gradient in sums.items():
        if field >= m.RULE_FIELDS or in_use[field]:
            table.add_gradient(field, gradient.value)


class _Exchanged:
    """A piece of what LOAD and EMIT move: a vector of a circulant, or else one frame's value."""

    def __init__(self, emitter: Emitter, column: Value, index: Value) -> None:
        self._emitter, self._column, self._index = emitter, column, index
        self._kind = emitter.vector if emitter.spec.circulant else emitter.real

    @classmethod
    def each(cls, emitter: Emitter, start: Value, stop: Value) -> Iterator[Self]:
        for column in loop(start, stop):
            for index in pieces(emitter) if emitter.spec.circulant else loop(0, emitter.width):
                with when(emitter.spec.circulant or selected(emitter, index)):
                    yield cls(emitter, column, index)

    def in_array(self, register: int) -> Value:
        return array_place(self._emitter, register, self._column, self._index, self._emitter.item)

    def in_state(self, plane: int) -> Value:
        return column_slot(self._emitter, self._column, plane) + self._index * self._emitter.item

    def magnitude(self, register: int) -> Value:
        return abs(self.in_array(register).load(self._kind))

    def take(self, address: Value) -> Value:
        """Remove a gradient, so that a piece that overlaps this one finds none."""
        gradient = address.load(self._kind)
        address.store(gradient.like(0))
        return gradient


def undo_load(emitter: Emitter, start: Value, stop: Value) -> None:
    """LOAD."""
    limit = emitter.parameter(m.LLR_MAX).minimum(emitter.parameter(m.MESSAGE_LIMIT))
    for piece in _Exchanged.each(emitter, start, stop):
        gradient = -piece.take(piece.in_state(m.CHANNEL))
        _add(piece.in_array(m.INPUT_GRADIENT), gradient.where(piece.magnitude(m.INPUT) <= limit, 0))


def undo_emit(emitter: Emitter, start: Value, stop: Value, flags: Value) -> None:
    """EMIT. It uses up the output's gradient, which belongs to the last EMIT of a column."""
    with when((flags & m.REMEMBER).differs(0)):
        for piece in _Exchanged.each(emitter, start, stop):
            _add(piece.in_state(m.TOTAL), piece.take(piece.in_state(m.DECISION)))
    for piece in _Exchanged.each(emitter, start, stop):
        channel, total, decision = (piece.in_state(plane) for plane in (m.CHANNEL, m.TOTAL, m.DECISION))
        gradient = -piece.take(piece.in_array(m.OUTPUT_GRADIENT))
        gradient = gradient.where(piece.magnitude(m.OUTPUT) < emitter.parameter(m.LLR_MAX), 0)
        _add(total, gradient)
        with when((flags & m.COMBINE).differs(0)):
            _add(decision, gradient)
            _add(channel, -gradient)
        with when(emitter.registers[m.EXTRINSIC].differs(0)):
            _add(channel, -gradient)
