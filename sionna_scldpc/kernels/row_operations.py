"""The operations of `machine.py` that run over rows."""

from functools import reduce
from operator import or_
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
    first_message, table = emitter.slot(emitter.row(row, m.ROW_MESSAGE)), _RuleTable(emitter, row, entry)
    columns = edges.array()
    for edge in edges if first_live is not None else ():
        columns[edge] = emitter.edge(first_edge + edge, m.EDGE_COLUMN)

    def live(edge: Any) -> Value | bool:
        return True if first_live is None else columns[edge] >= first_live

    def message(edge: Any) -> Value:
        return first_message + emitter.slot_bytes * edge

    def update_vector(index: Value, valid: Value | None, emitter: Emitter = emitter) -> None:
        arrays_in_use = edges.arrays_in_use
        sources, totals, incoming = edges.array(), edges.array(), edges.array()
        for edge in edges:
            old = emitter.read(message(edge), index)
            sources[edge] = emitter.rotated(m.EDGE_READS, first_edge, edge, index)
            totals[edge] = sources[edge].load(emitter.vector)
            incoming[edge] = emitter.subtract(totals[edge], old)
            if first_live is not None and spec.send_decisions:
                decision = totals[edge] if emitter.fixed else totals[edge] * table.decision_weight
                incoming[edge] = incoming[edge].where(columns[edge] >= first_live, decision)
        for edge, new in RULES[spec.rule](emitter, edges, incoming, lambda edge: table.weights(edge, index)):
            with when(live(edge)):
                if spec.damped:
                    new = emitter.read(message(edge), index) * table.damping + new * (-table.damping + 1)
                emitter.write(message(edge), index, new)
                if spec.in_place:
                    total = emitter.add(incoming[edge], new)
                    sources[edge].store(total if valid is None else total.where(valid, totals[edge]))
                elif spec.circulant and index.raw == emitter.number(0).raw:
                    emitter.close(message(edge), new)
        edges.arrays_in_use = arrays_in_use

    if not spec.circulant:
        update_vector(emitter.number(0), emitter.lane_mask if spec.masked else None)
    elif not spec.in_place:
        last = emitter.num_chunks - 1
        for chunk in loop(1, emitter.number(last)):
            update_vector(chunk * spec.lanes, None)
        if last:
            update_vector(emitter.number(last * spec.lanes), None, emitter.for_last_vector())
        update_vector(emitter.number(0), None)
    else:
        # The last vector ends with the first checks again. It goes first, and puts their totals back unchanged.
        whole, rest = divmod(spec.width, spec.lanes)
        if rest:
            update_vector(emitter.number(whole * spec.lanes), emitter.lanes_below(emitter.number(rest)))
        for chunk in loop(0, emitter.number(whole)):
            update_vector(chunk * spec.lanes, None)
        for edge in edges:
            with when(live(edge)):
                _mend_seam(emitter, first_edge + edge)


def _mend_seam(emitter: Emitter, edge: Value) -> None:
    """Make a column's first vector of totals and its repetition agree, after the edge wrote to part of each."""
    total = emitter.slot(emitter.edge(edge, m.EDGE_SLOT))
    wrapped = emitter.lanes_below(emitter.edge(edge, m.EDGE_WRAPPED))
    first = emitter.read(total, emitter.width).where(wrapped, total.load(emitter.vector))
    total.store(first)
    emitter.close(total, first)


class _RuleTable:
    """One row's entry of the rule table."""

    def __init__(self, emitter: Emitter, row: Value, entry: Value) -> None:
        self._emitter, self._row, registers = emitter, row, emitter.registers
        axes, item = emitter.spec.weight_axes, size_of(emitter.real)
        self._field_bytes = registers[m.TABLE_COPIES] * item if axes == 4 else emitter.number(item)
        entry = entry + emitter.row(row, m.ROW_CHECK) * registers[m.TABLE_CHECK_STEP]
        entry = entry * registers[m.TABLE_EDGES] if axes > 2 else entry
        self._address = registers[m.TABLE] + entry * self._field_bytes * m.RULE_FIELDS
        fields = (self._load(self._address, field, emitter.real) for field in range(m.RULE_FIELDS))
        weight, offset, self.damping, self.decision_weight = fields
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
            first, offset = emitter.row(row, m.ROW_EDGE), source * emitter.registers[m.PLANE] * emitter.slot_bytes
            for group in emitter.chunk_groups():
                parities = [Variable(emitter.zero > 0) for _ in group]
                for edge in loop(first, first + emitter.row(row, m.ROW_DEGREE)):
                    for index, parity in zip(group, parities, strict=True):
                        address = emitter.rotated(m.EDGE_READS, edge, 0, index) + offset
                        parity.value ^= address.load(emitter.vector) <= 0
                odd = reduce(or_, (parity.value for parity in parities))
                failing = odd.bitcast(lanes).to(INT64, signed=False)
                if emitter.spec.circulant:
                    failing = failing.differs(0).to(INT64, signed=False)
                result.value |= failing & emitter.mask


def record(emitter: Emitter, start: Value, stop: Value, tape: Value, first_live: Value) -> None:
    """RECORD. Each edge adds two lines of LLRs to the tape: its unweighted input, and the check's last message."""
    line = (emitter.width + (emitter.spec.lanes - 1) & -emitter.spec.lanes) * size_of(emitter.real)
    head = Variable(tape)
    for row in loop(start, stop):
        for place in loop(0, emitter.row(row, m.ROW_DEGREE)):
            edge = emitter.row(row, m.ROW_EDGE) + place
            for index in emitter.chunks():
                old = emitter.read(emitter.slot(emitter.row(row, m.ROW_MESSAGE) + place), index)
                if emitter.spec.send_decisions:
                    old = old.where(emitter.edge(edge, m.EDGE_COLUMN) >= first_live, 0)
                address = head.value + index * size_of(emitter.real)
                total = emitter.rotated(m.EDGE_READS, edge, 0, index).load(emitter.vector)
                address.store(emitter.to_llr(emitter.subtract(total, old)))
                (address + line).store(emitter.to_llr(old))
            head.value += line * 2
