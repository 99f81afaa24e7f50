"""Access to the registers, graph tables and slots of `machine.py` from code that is being emitted."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from llvmlite import ir

from sionna_scldpc.kernels import machine as m
from sionna_scldpc.kernels.lanes import FLOAT64, INT32, INT64, TYPES, Value, loop, size_of, spread


class Emitter:
    """The view that one operation has of the machine."""

    def __init__(self, builder: ir.IRBuilder, spec: m.Spec, address: Value, mask: Value) -> None:
        self.builder, self.spec, self.mask = builder, spec, mask
        self.element, self.real = TYPES[spec.dtype], TYPES[spec.real]
        self.vector, self.reals = ir.VectorType(self.element, spec.lanes), ir.VectorType(self.real, spec.lanes)
        self.item, self.fixed = size_of(self.element), spec.dtype.startswith("int")
        self.registers = [(address + 8 * register).load(INT64) for register in range(m.LOG_LENGTH)]
        self.width = self.registers[m.WIDTH] if spec.circulant else self.number(spec.lanes)
        self.slot_bytes = self.registers[m.SLOT_BYTES] if spec.circulant else self.number(spec.lanes * self.item)
        self.zero = self.number(0, self.vector)
        self.limit = self.zero.like(self.parameter(m.MESSAGE_LIMIT).to(self.element))
        self.total_limit = self.zero.like(self.parameter(m.TOTAL_LIMIT).to(self.element))
        self.lane_mask = mask.to(ir.IntType(spec.lanes)).bitcast(ir.VectorType(ir.IntType(1), spec.lanes))

    def number(self, value: Value | float, kind: ir.Type = INT64) -> Value:
        return spread(self.builder, value, kind)

    def parameter(self, register: int) -> Value:
        return self.registers[register].bitcast(FLOAT64).to(self.real)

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

    def slot(self, index: Value) -> Value:
        """The address of a slot."""
        return self.registers[m.STATE] + index * self.slot_bytes

    def chunks(self) -> Iterator[Value]:
        """Loop over the first element of each vector of a slot."""
        return loop(0, self.width, self.spec.lanes) if self.spec.circulant else iter([self.number(0)])

    def wrapped(self, index: Value) -> Value:
        """`index` mod z, for an index from −z to z − 1."""
        return index.where(index >= 0, index + self.width)

    def read(self, address: Value, index: Value, shift: Value | None = None) -> Value:
        """The vector of a slot that starts at element (index + shift) mod z."""
        if shift is not None and self.spec.circulant:
            index = self.wrapped(index + (shift - self.width))
        return (address + index * self.item).load(self.vector)

    def write(self, address: Value, index: Value, value: Value) -> None:
        """Store a vector in a slot. Frames outside the mask keep their values."""
        if not self.spec.circulant:
            value = value.where(self.lane_mask, self.read(address, index))
        (address + index * self.item).store(value)

    def close(self, address: Value) -> None:
        """Repeat a slot's first vector after its end, once it is written and before it is read rotated."""
        if self.spec.circulant:
            (address + self.width * self.item).store(address.load(self.vector))

    @property
    def rotates(self) -> bool:
        """Whether totals move between slots and rotations."""
        return self.spec.circulant and self.spec.in_place

    def current_total(self, slot: Value) -> tuple[Value, Value]:
        """The slot that holds the totals of the column whose first slot is `slot`, and their rotation."""
        if not self.rotates:
            return slot + m.TOTAL, self.number(0)
        header = self.slot(slot + m.HEADER)
        return header.load(INT32).to(INT64), (header + 4).load(INT32).to(INT64)

    def total(self, slot: Value, shift: Value) -> tuple[Value, Value]:
        """The address and the shift with which to `read` a column's totals, rotated by `shift`."""
        current, rotation = self.current_total(slot)
        return self.slot(current), self.wrapped(shift - rotation) if self.rotates else shift

    def move_total(self, slot: Value, current: Value, rotation: Value) -> None:
        if self.rotates:
            header = self.slot(slot + m.HEADER)
            header.store(current.to(INT32))
            (header + 4).store(rotation.to(INT32))

    def add(self, left: Value, right: Value) -> Value:
        return left.call("sadd.sat", right).clip(self.total_limit) if self.spec.saturate else left + right

    def subtract(self, left: Value, right: Value) -> Value:
        return left.call("ssub.sat", right).clip(self.total_limit) if self.spec.saturate else left - right

    def to_llr(self, value: Value) -> Value:
        return value.to(self.real) * self.parameter(m.STEP) if self.fixed else value


class RowEdges:
    """The edges of one row. `for edge in edges` unrolls a known degree, and emits a loop for any other."""

    def __init__(self, emitter: Emitter, degree: int | Value) -> None:
        self.emitter, self.degree, self.unrolled = emitter, degree, isinstance(degree, int)
        self._arrays = 0

    def __iter__(self) -> Iterator[Any]:
        return iter(range(self.degree)) if isinstance(self.degree, int) else loop(0, self.degree)

    def backward(self) -> Iterator[Any]:
        last = self.degree - 1
        return (last - edge for edge in self)

    def array(self) -> Any:
        """Room for one value an edge: registers if the row is unrolled, and otherwise scratch memory."""
        if self.unrolled:
            return {}
        self._arrays += 1
        assert self._arrays <= m.SCRATCH_VECTORS
        return _Scratch(self.emitter.registers[m.SCRATCH] + 64 * (self._arrays - 1))


class _Scratch:
    def __init__(self, address: Value) -> None:
        self._address = address

    def __setitem__(self, edge: Value, value: Value) -> None:
        self._type = value.type
        (self._address + edge * (64 * m.SCRATCH_VECTORS)).store(value)

    def __getitem__(self, edge: Value) -> Value:
        return (self._address + edge * (64 * m.SCRATCH_VECTORS)).load(self._type)
