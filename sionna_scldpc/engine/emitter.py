"""Access to the registers, graph tables and slots of `machine.py` from code that is being emitted."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from copy import copy
from typing import Any

from llvmlite import ir

from sionna_scldpc.engine import machine as m
from sionna_scldpc.kernels.lanes import FLOAT64, INT8, INT32, INT64, TYPES, Value, Variable, loop, size_of, spread
from sionna_scldpc.kernels.processor import has_feature, vector_bytes
from sionna_scldpc.rules.expressions import Expression, on_vectors

FEW_CHUNKS = 8
_MOST_IN_REGISTERS = {32: 8, 64: 24}  # edges of a row, by vector width: AVX-512 has twice the registers
_MOST_ADDRESSES = 8
_LIMITS = m.MESSAGE_LIMIT, m.TOTAL_LIMIT


class Emitter:
    """The view that one operation has of the machine."""

    def __init__(self, builder: ir.IRBuilder, spec: m.Spec, address: Value, mask: Value) -> None:
        self.builder, self.spec, self.mask, self._address = builder, spec, mask, address
        self.element, self.real = TYPES[spec.dtype], TYPES[spec.real]
        self.vector, self.reals = ir.VectorType(self.element, spec.lanes), ir.VectorType(self.real, spec.lanes)
        self.item, self.fixed = size_of(self.element), spec.dtype.startswith("int")
        self.registers = [(address + 8 * register).load(INT64) for register in range(m.LOG_LENGTH)]
        self.width = self.number(spec.width)
        self.slot_bytes = self.number(spec.slot_bytes)
        self.num_chunks = -(-spec.width // spec.lanes)
        self.zero = self.number(0, self.vector)
        self.limit, self.total_limit = (self.zero.like(self.parameter(r).to(self.element)) for r in _LIMITS)
        self.lane_mask = mask.to(ir.IntType(spec.lanes)).bitcast(ir.VectorType(ir.IntType(1), spec.lanes))

    def number(self, value: Value | float, kind: ir.Type = INT64) -> Value:
        return spread(self.builder, value, kind)

    def for_last_vector(self) -> Emitter:
        """This emitter, with vectors a quarter as wide if that covers the end of a slot; those are cheaper to move."""
        lanes = self.spec.lanes // 4
        if not 0 < self.spec.width % self.spec.lanes <= lanes or lanes * self.item < 16 or self.spec.weight_axes == 4:
            return self
        narrow = copy(self)
        narrow.vector = ir.VectorType(self.element, lanes)
        narrow.zero = self.number(0, narrow.vector)
        narrow.limit, narrow.total_limit = (narrow.zero.like(self.parameter(r).to(self.element)) for r in _LIMITS)
        return narrow

    def parameter(self, register: int) -> Value:
        return self.registers[register].bitcast(FLOAT64).to(self.real)

    @property
    def scalar_limit(self) -> Value:
        """The largest magnitude of a message."""
        return self.parameter(m.MESSAGE_LIMIT)

    @property
    def tape_lines(self) -> int:
        """The lines that RECORD writes for each edge."""
        return 2 + self.spec.amends

    def heard(self, message: Value) -> Value:
        """From the address of an edge's message slot, that of what its check last heard."""
        return message + self.registers[m.HEARD] * self.slot_bytes

    def set_register(self, register: int, value: Value) -> None:
        (self._address + 8 * register).store(value)

    def opaque_zero(self) -> Value:
        """A vector that LLVM cannot see is 0, so that it does not turn a few stores into a call of memset."""
        return self.zero.like(self.registers[m.ZERO].to(self.element))

    def cases(self, value: Value, known: Iterable[int]) -> Iterator[int | None]:
        """Emit a switch: the body of `for case in cases(...)` once for each known value, and with None for the rest."""
        other, done = self.builder.append_basic_block("other"), self.builder.append_basic_block("done")
        switch = self.builder.switch(value.raw, other)
        for case in (*known, None):
            block = other if case is None else self.builder.append_basic_block(f"case_{case}")
            if case is not None:
                switch.add_case(case, block)
            self.builder.position_at_end(block)
            yield case
            self.builder.branch(done)
        self.builder.position_at_end(done)

    def _field(self, table: int, fields: int, index: Value, field: int) -> Value:
        return (self.registers[table] + index * (4 * fields) + 4 * field).load(INT32).to(INT64)

    def row(self, index: Value, field: int) -> Value:
        return self._field(m.ROWS, m.ROW_FIELDS, index, field)

    def edge(self, index: Value, field: int) -> Value:
        return self._field(m.EDGES, m.EDGE_FIELDS, index, field)

    def column(self, index: Value, field: int) -> Value:
        return self._field(m.COLUMNS, m.COLUMN_FIELDS, index, field)

    def link(self, index: Value, field: int) -> Value:
        return self._field(m.LINKS, m.LINK_FIELDS, index, field)

    def links(self, column: Value) -> Iterator[Value]:
        """Loop over a column's links."""
        first = self.column(column, m.COLUMN_LINK)
        return loop(first, first + self.column(column, m.COLUMN_DEGREE))

    def slot(self, index: Value, plane: int = 0) -> Value:
        """The address of a slot, or of the one in another plane of the same column."""
        index = index + self.registers[m.PLANE] * plane if plane else index
        return self.registers[m.STATE] + index * self.slot_bytes

    def chunks(self, unroll: int = 2) -> Iterator[Value]:
        """Loop over the first element of each vector of a slot."""
        lanes, count = self.spec.lanes, self.num_chunks
        if count <= unroll:
            return (self.number(chunk * lanes) for chunk in range(count))
        return loop(0, self.width, lanes)

    def chunk_groups(self) -> Iterator[list[Value]]:
        """`chunks` in groups that fit in registers."""
        lanes, (groups, rest) = self.spec.lanes, divmod(self.num_chunks, FEW_CHUNKS)
        for group in loop(0, self.number(groups)) if groups else ():
            yield [(group * FEW_CHUNKS + chunk) * lanes for chunk in range(FEW_CHUNKS)]
        if rest:
            yield [self.number((groups * FEW_CHUNKS + chunk) * lanes) for chunk in range(rest)]

    def read(self, address: Value, index: Value) -> Value:
        """The vector of a slot that starts at element `index`."""
        return (address + index * self.item).load(self.vector)

    def rotated(self, table: int, first: Value, place: Value | int, index: Value) -> Value:
        """The address of vector `index` of the totals or messages that edge or link `first + place` sees."""
        entry = self.registers[table] + first * (4 * self.num_chunks) + place * (4 * self.num_chunks)
        offset = (entry + (index >> self.spec.lanes.bit_length() - 3)).load(INT32)
        return self.registers[m.STATE] + offset.to(INT64, signed=False)

    def running_sum(self, first: Value, place: Value | int) -> tuple[Value, Value]:
        """The addresses that a summing update reads and writes for edge `first + place`."""
        entry = self.registers[m.EDGE_SUMS] + first * 8 + place * 8
        source, target = ((entry + field).load(INT32).to(INT64, signed=False) for field in (0, 4))
        return self.registers[m.STATE] + source, self.registers[m.STATE] + target

    def write(self, address: Value, index: Value, value: Value) -> None:
        """Store a vector in a slot. Frames outside the mask keep their values."""
        if self.spec.masked:
            value = self.blend(value, self.lane_mask, self.read(address, index))
        (address + index * self.item).store(value)

    def blend(self, new: Value, condition: Value, old: Value) -> Value:
        """`new` where `condition` holds. LLVM is kept from making it a masked store, which is slow before AVX-512."""
        blended = new.where(condition, old)
        return blended if has_feature("avx512bw") else blended | self.opaque_zero()

    def close(self, address: Value, first: Value | None = None) -> None:
        """Repeat a slot's first vector after its end, once it is written and before it is read rotated."""
        if self.spec.circulant:
            (address + self.width * self.item).store(address.load(self.vector) if first is None else first)

    def lanes_below(self, count: Value) -> Value:
        """A mask of the first `count` lanes."""
        kind = ir.IntType(8 * self.item)
        numbers = Value(self.builder, ir.VectorType(kind, self.spec.lanes)(list(range(self.spec.lanes))))
        return numbers < count.minimum(self.spec.lanes).to(kind)

    def add(self, left: Value, right: Value) -> Value:
        return left.call("sadd.sat", right).clip(self.total_limit) if self.spec.saturate else left + right

    def subtract(self, left: Value, right: Value) -> Value:
        return left.call("ssub.sat", right).clip(self.total_limit) if self.spec.saturate else left - right

    def to_llr(self, value: Value) -> Value:
        return value.to(self.real) * self.parameter(m.STEP) if self.fixed else value


class RuleTable:
    """The weights, offsets, damping factor and decision weight of a row, and the rule's own parameters."""

    def __init__(self, emitter: Emitter, row: Value, entry: Value) -> None:
        self._emitter, self._row, registers = emitter, row, emitter.registers
        axes = emitter.spec.weight_axes
        self._copies = registers[m.TABLE_COPIES] if axes == 4 else emitter.number(1)
        entry = entry + emitter.row(row, m.ROW_CHECK) * registers[m.TABLE_CHECK_STEP]
        self._entry = entry * registers[m.TABLE_EDGES] if axes > 2 else entry
        weight, offset, self.damping, self.decision_weight = (self._load(field) for field in range(m.RULE_FIELDS))
        self._shared = weight, offset
        form = emitter.spec.rule
        if form.entries and emitter.fixed:
            first = registers[m.TABLE] + self._place(m.RULE_FIELDS, None, None) * size_of(emitter.real)
            self.entries = first.load(ir.VectorType(emitter.real, form.entries)).to(INT32).to(INT8)
        else:
            self.parameters = [self._load(m.RULE_FIELDS + place) for place in range(len(form.parameters))]
        self.by_lane = axes == 4 and emitter.spec.circulant  # Whether each lane has a weight of its own.

    def _place(self, field: int, edge: Any, index: Value | None) -> Value:
        emitter, entry, axes = self._emitter, self._entry, self._emitter.spec.weight_axes
        if edge is not None and axes > 2:
            entry = entry + emitter.edge(emitter.row(self._row, m.ROW_EDGE) + edge, m.EDGE_WEIGHT)
        place = (entry * (m.RULE_FIELDS + emitter.spec.rule.fields) + field) * self._copies
        if edge is not None and axes == 4:
            place = place + (index if index is not None and self.by_lane else emitter.row(self._row, m.ROW_COPY))
        return place

    def _load(self, field: int, edge: Any = None, index: Value | None = None) -> Value:
        emitter = self._emitter
        kind: ir.Type = emitter.reals if index is not None and self.by_lane else emitter.real
        return (emitter.registers[m.TABLE] + self._place(field, edge, index) * size_of(kind)).load(kind)

    def weights(self, edge: Any, index: Value) -> tuple[Value, Value]:
        """The weight and the offset of an edge's vector."""
        if self._emitter.spec.weight_axes == 2:
            return self._shared
        return self._load(m.WEIGHT, edge, index), self._load(m.OFFSET, edge, index)

    def add_gradient(self, field: int, gradient: Value, edge: Any = None, index: Value | None = None) -> None:
        """Add the sum of the lanes to a field's gradient; with `index`, add each lane to that of its own copy."""
        gradient = (gradient.sum() if index is None else gradient).to(FLOAT64)
        address = self._emitter.registers[m.TABLE_GRADIENT] + self._place(field, edge, index) * 8
        address.store(address.load(gradient.type) + gradient)


class RowEdges:
    """The edges of one row. `for edge in edges` unrolls a known degree, and emits a loop for any other.

    Attributes:
        table: The row's values, while it is updated.
        by_field: The sums of their gradients, while the update is undone.
    """

    table: RuleTable
    by_field: dict[int, Variable]

    def __init__(self, emitter: Emitter, degree: int | Value) -> None:
        self.emitter, self.degree, self.unrolled = emitter, degree, isinstance(degree, int)
        self.arrays_in_use = 0

    def __iter__(self) -> Iterator[Any]:
        return iter(range(self.degree)) if isinstance(self.degree, int) else loop(0, self.degree)

    def backward(self) -> Iterator[Any]:
        last = self.degree - 1
        return (last - edge for edge in self)

    def evaluate(self, expression: Expression, *inputs: Value) -> list[Value]:
        """One of the rule's expressions, with the row's parameters."""
        return expression(on_vectors(inputs[0]), *inputs, *map(inputs[0].like, self.table.parameters))

    def undo(self, expression: Expression, *values: Value) -> list[Value]:
        """From the inputs and the outputs' gradients, the inputs' gradients. Those of the parameters are added up."""
        count, parameters = len(values) - len(expression.outputs), map(values[0].like, self.table.parameters)
        gradients = expression.transposed(on_vectors(values[0]), *values[:count], *parameters, *values[count:])
        # Where a rule has a pole, as at an LLR of 0, it passes no gradient.
        gradients = [each.where(abs(each) < math.inf, 0) for each in gradients]
        for place in range(count, len(gradients)):
            if expression.reads(place):
                self.by_field[m.RULE_FIELDS + place - count].value += gradients[place]
        return gradients[:count]

    def array(self) -> Any:
        """Room for one value an edge: registers if the row is unrolled, and otherwise scratch memory."""
        return {} if self.unrolled else self.memory()

    def roomy_array(self) -> Any:
        """An `array` that is in scratch memory too if the row has more edges than there are registers for."""
        return self.memory() if self.is_long else self.array()

    @property
    def is_long(self) -> bool:
        return not isinstance(self.degree, int) or self.degree > _MOST_IN_REGISTERS[vector_bytes()]

    @property
    def keeps_addresses(self) -> bool:
        """Whether there is an integer register for each edge."""
        return isinstance(self.degree, int) and self.degree <= _MOST_ADDRESSES

    def forget(self) -> None:
        """In a long row, make LLVM load values again from here on. It would keep them all, and spill them."""
        if self.unrolled and self.is_long:
            self.emitter.builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)

    def memory(self) -> Any:
        """Scratch memory for one value an edge."""
        self.arrays_in_use += 1
        spec = self.emitter.spec
        assert self.arrays_in_use <= spec.scratch_vectors
        size = spec.lanes * self.emitter.item
        return _Scratch(
            self.emitter.registers[m.SCRATCH] + size * (self.arrays_in_use - 1), size * spec.scratch_vectors
        )


class _Scratch:
    def __init__(self, address: Value, step: int) -> None:
        self._address, self._step = address, step

    def __setitem__(self, edge: Value | int, value: Value) -> None:
        self._type = value.type
        (self._address + edge * self._step).store(value)

    def __getitem__(self, edge: Value | int) -> Value:
        return (self._address + edge * self._step).load(self._type)
