"""The operations of `machine.py` that run over rows."""

from functools import reduce
from operator import or_
from typing import Any

from llvmlite import ir

from sionna_scldpc.engine import machine as m
from sionna_scldpc.engine.emitter import FEW_CHUNKS, Emitter, RowEdges, RuleTable
from sionna_scldpc.kernels.lanes import INT64, Value, Variable, loop, runs, size_of, when


def update(emitter: Emitter, start: Value, stop: Value, entry: Value, first_live: Value) -> None:
    """UPDATE. Rows of an unrolled degree come in two forms, so that those without a held column test nothing."""
    spec = emitter.spec
    for first, end in runs(start, stop, lambda row: emitter.row(row, m.ROW_ALIKE)):
        degree, shared = emitter.row(first, m.ROW_DEGREE), RuleTable(emitter, first, entry)
        holds = (emitter.row(first, m.ROW_OLDEST) < first_live).to(INT64, signed=False)
        unrolled = (2 * known + held for known in spec.degrees for held in range(1 + spec.holds))
        for case in emitter.cases(degree * 2 + holds, unrolled):
            known, held = (degree, spec.holds) if case is None else divmod(case, 2)
            for row in [first] if spec.circulant else loop(first, end):
                table = shared if spec.weight_axes == 2 else RuleTable(emitter, row, entry)
                _update_row(emitter, row, RowEdges(emitter, known), table, first_live if held else None)


def _update_row(emitter: Emitter, row: Value, edges: RowEdges, table: RuleTable, first_live: Value | None) -> None:
    spec, first_edge = emitter.spec, emitter.row(row, m.ROW_EDGE)
    first_message = emitter.slot(emitter.row(row, m.ROW_MESSAGE))
    edges.table, columns = table, edges.array()
    for edge in edges if first_live is not None else ():
        columns[edge] = emitter.edge(first_edge + edge, m.EDGE_COLUMN)

    def live(edge: Any) -> Value | bool:
        return True if first_live is None else columns[edge] >= first_live

    def message(edge: Any) -> Value:
        return first_message + emitter.slot_bytes * edge

    def update_vector(index: Value, valid: Value | None, emitter: Emitter = emitter) -> None:
        arrays_in_use = edges.arrays_in_use
        totals, incoming = edges.array(), edges.roomy_array()

        def source(edge: Any) -> Value:
            return emitter.rotated(m.EDGE_READS, first_edge, edge, index)

        sources = edges.array()
        for edge in edges:
            old = emitter.read(message(edge), index)
            sources[edge] = source(edge)
            totals[edge] = sources[edge].load(emitter.vector)
            incoming[edge] = emitter.subtract(totals[edge], old)
            if first_live is not None and spec.send_decisions:
                decision = totals[edge] if emitter.fixed else totals[edge] * table.decision_weight
                incoming[edge] = incoming[edge].where(columns[edge] >= first_live, decision)
        heard = edges.array() if spec.amends else incoming
        for edge in edges if spec.amends else ():
            cell = emitter.heard(message(edge))
            (amended,) = edges.evaluate(spec.rule.amend, incoming[edge], emitter.read(cell, index))
            heard[edge] = amended if first_live is None else amended.where(columns[edge] >= first_live, incoming[edge])
            with when(live(edge)):
                emitter.write(cell, index, amended)
        for edge, new in spec.rule.update(emitter, edges, heard, lambda edge: table.weights(edge, index)):
            with when(live(edge)):
                if spec.damped:
                    new = emitter.read(message(edge), index) * table.damping + new * (-table.damping + 1)
                emitter.write(message(edge), index, new)
                if spec.in_place:
                    total = emitter.add(incoming[edge], new)
                    (sources[edge] if edges.keeps_addresses else source(edge)).store(
                        total if valid is None else emitter.blend(total, valid, totals[edge])
                    )
                elif spec.summing:
                    so_far, target = emitter.running_sum(first_edge, edge)
                    emitter.write(target, index, emitter.add(emitter.read(so_far, index), new))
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
    first = emitter.blend(emitter.read(total, emitter.width), wrapped, total.load(emitter.vector))
    total.store(first)
    emitter.close(total, first)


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


def record(emitter: Emitter, start: Value, stop: Value, first_live: Value) -> None:
    """RECORD. Each edge adds lines of LLRs to the tape: its unweighted input, the check's last message, and for a rule
    that amends what the check last heard.
    """
    line, head = emitter.registers[m.TAPE_LINE], Variable(emitter.registers[m.TAPE])
    for row in loop(start, stop):
        degree, first, tape = emitter.row(row, m.ROW_DEGREE), emitter.row(row, m.ROW_EDGE), head.value
        first_message = emitter.row(row, m.ROW_MESSAGE)
        head.value += degree * line * emitter.tape_lines
        for place in loop(0, degree.where(head.value <= emitter.registers[m.TAPE_END], 0)):
            live = emitter.edge(first + place, m.EDGE_COLUMN) >= first_live
            for index in emitter.chunks(2 * FEW_CHUNKS):
                old = emitter.read(emitter.slot(first_message + place), index)
                old = old.where(live, 0) if emitter.spec.send_decisions else old
                address = tape + place * line * emitter.tape_lines + index * size_of(emitter.real)
                total = emitter.rotated(m.EDGE_READS, first, place, index).load(emitter.vector)
                address.store(emitter.to_llr(emitter.subtract(total, old)))
                (address + line).store(emitter.to_llr(old))
                if emitter.spec.amends:
                    (address + line * 2).store(emitter.read(emitter.heard(emitter.slot(first_message + place)), index))
    emitter.set_register(m.TAPE, head.value)
