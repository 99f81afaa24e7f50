"""The operations of `machine.py` that run over rows."""

from typing import Any

from llvmlite import ir

from sionna_scldpc.kernels import machine as m
from sionna_scldpc.kernels.check_rules import RULES
from sionna_scldpc.kernels.emitter import Emitter, RowEdges
from sionna_scldpc.kernels.lanes import INT64, Value, Variable, loop, size_of, when


def update(emitter: Emitter, start: Value, stop: Value, entry: Value, first_live: Value) -> None:
    """UPDATE. Rows of an unrolled degree come in two forms, so that those without a held column test nothing."""
    builder = emitter.builder
    for row in loop(start, stop):
        degree = emitter.row(row, m.ROW_DEGREE)
        holds = (emitter.row(row, m.ROW_OLDEST) < first_live).to(INT64, signed=False)
        other, done = builder.append_basic_block("any_degree"), builder.append_basic_block("row_done")
        switch = builder.switch((degree * 2 + holds).raw, other)
        for known in emitter.spec.degrees:
            for held in (False, True) if emitter.spec.holds else (False,):
                block = builder.append_basic_block(f"degree_{known}")
                switch.add_case(2 * known + held, block)
                builder.position_at_end(block)
                _update_row(emitter, row, RowEdges(emitter, known), entry, first_live if held else None)
                builder.branch(done)
        builder.position_at_end(other)
        _update_row(emitter, row, RowEdges(emitter, degree), entry, first_live if emitter.spec.holds else None)
        builder.branch(done)
        builder.position_at_end(done)


def _update_row(emitter: Emitter, row: Value, edges: RowEdges, entry: Value, first_live: Value | None) -> None:
    spec, first_edge = emitter.spec, emitter.row(row, m.ROW_EDGE)
    first_message = emitter.slot(emitter.row(row, m.ROW_MESSAGE))
    sources, shifts, targets, columns, incoming = (edges.array() for _ in range(5))

    def live(edge: Any) -> Value | bool:
        return True if first_live is None else columns[edge] >= first_live

    def message(edge: Any) -> Value:
        return first_message + emitter.slot_bytes * edge

    for edge in edges:
        slot, shift = emitter.edge(first_edge + edge, m.EDGE_SLOT), emitter.edge(first_edge + edge, m.EDGE_SHIFT)
        columns[edge] = emitter.edge(first_edge + edge, m.EDGE_COLUMN)
        sources[edge], shifts[edge] = emitter.total(slot, shift)
        targets[edge] = sources[edge]
        if emitter.rotates:
            other = slot * 2 + (m.TOTAL + m.SPARE) - emitter.current_total(slot)[0]
            targets[edge] = emitter.slot(other)
            with when(live(edge)):
                emitter.move_total(slot, other, shift)

    table = _RuleTable(emitter, row, entry)
    for index in emitter.chunks():
        for edge in edges:
            old = emitter.read(message(edge), index)
            if first_live is not None and spec.send_decisions:
                old = old.where(columns[edge] >= first_live, 0)
            incoming[edge] = emitter.subtract(emitter.read(sources[edge], index, shifts[edge]), old)
        for edge, new in RULES[spec.rule](emitter, edges, incoming, lambda edge, at=index: table.weights(edge, at)):
            with when(live(edge)):
                if spec.damped:
                    new = emitter.read(message(edge), index) * table.damping + new * (-table.damping + 1)
                emitter.write(message(edge), index, new)
                if spec.in_place:
                    emitter.write(targets[edge], index, emitter.add(incoming[edge], new))
    for edge in edges:
        with when(live(edge)):
            emitter.close(targets[edge] if spec.in_place else message(edge))


class _RuleTable:
    """One row's entry of the rule table."""

    def __init__(self, emitter: Emitter, row: Value, entry: Value) -> None:
        self._emitter, self._row, registers = emitter, row, emitter.registers
        axes, item = emitter.spec.weight_axes, size_of(emitter.real)
        self._field_bytes = registers[m.TABLE_COPIES] * item if axes == 4 else emitter.number(item)
        entry = entry + emitter.row(row, m.ROW_CHECK) * registers[m.TABLE_CHECK_STEP]
        entry = entry * registers[m.TABLE_EDGES] if axes > 2 else entry
        self._address = registers[m.TABLE] + entry * self._field_bytes * m.RULE_FIELDS
        weight, offset, self.damping = (self._load(self._address, field, emitter.real) for field in range(3))
        self._shared = weight, offset

    def _load(self, address: Value, field: int, kind: ir.Type) -> Value:
        return (address + self._field_bytes * field).load(kind)

    def weights(self, edge: Any, index: Value) -> tuple[Value, Value]:
        emitter, spec = self._emitter, self._emitter.spec
        if spec.weight_axes == 2:
            return self._shared
        slot = emitter.edge(emitter.row(self._row, m.ROW_EDGE) + edge, m.EDGE_WEIGHT)
        address, kind = self._address + slot * self._field_bytes * m.RULE_FIELDS, emitter.real
        if spec.weight_axes == 4:
            copy, kind = (index, emitter.reals) if spec.circulant else (emitter.row(self._row, m.ROW_COPY), kind)
            address = address + copy * size_of(kind)
        return self._load(address, m.WEIGHT, kind), self._load(address, m.OFFSET, kind)


def syndrome(emitter: Emitter, start: Value, stop: Value, source: Value, result: Variable) -> None:
    """SYNDROME. It returns as soon as every frame is known to fail."""
    lanes = ir.IntType(emitter.spec.lanes)
    for row in loop(start, stop):
        with when(result.value.differs(emitter.mask)):
            first = emitter.row(row, m.ROW_EDGE)
            for index in emitter.chunks():
                parity = Variable(emitter.zero > 0)
                for edge in loop(first, first + emitter.row(row, m.ROW_DEGREE)):
                    slot, shift = emitter.edge(edge, m.EDGE_SLOT), emitter.edge(edge, m.EDGE_SHIFT)
                    address, rotated = emitter.total(slot, shift)
                    address = address.where(source.equals(m.TOTAL), emitter.slot(slot + m.DECISION))
                    parity.value ^= emitter.read(address, index, rotated.where(source.equals(m.TOTAL), shift)) <= 0
                failing = parity.value.bitcast(lanes).to(INT64, signed=False)
                if emitter.spec.circulant:
                    failing = failing.differs(0).to(INT64, signed=False)
                result.value |= failing & emitter.mask


def record(emitter: Emitter, start: Value, stop: Value, tape: Value, first_live: Value) -> None:
    """RECORD. Each edge adds two lines to the tape, as LLRs: what comes in, and the check's last message."""
    line = (emitter.width + (emitter.spec.lanes - 1) & -emitter.spec.lanes) * size_of(emitter.real)
    head = Variable(tape)
    for row in loop(start, stop):
        for place in loop(0, emitter.row(row, m.ROW_DEGREE)):
            edge = emitter.row(row, m.ROW_EDGE) + place
            source, shift = emitter.total(emitter.edge(edge, m.EDGE_SLOT), emitter.edge(edge, m.EDGE_SHIFT))
            for index in emitter.chunks():
                old = emitter.read(emitter.slot(emitter.row(row, m.ROW_MESSAGE) + place), index)
                if emitter.spec.send_decisions:
                    old = old.where(emitter.edge(edge, m.EDGE_COLUMN) >= first_live, 0)
                address = head.value + index * size_of(emitter.real)
                address.store(emitter.to_llr(emitter.subtract(emitter.read(source, index, shift), old)))
                (address + line).store(emitter.to_llr(old))
            head.value += line * 2
