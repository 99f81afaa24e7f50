"""Write LLVM vector code as Python expressions.

Numba's own loops do not vectorise reliably. A `Value` wraps one LLVM scalar or vector, and its operators emit
instructions. LLVM lowers the vectors to AVX-512, AVX2 or NEON, whichever Numba targets.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils

INT8, INT16, INT32, INT64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))
FLOAT32, FLOAT64 = ir.FloatType(), ir.DoubleType()
TYPES = {"int8": INT8, "int16": INT16, "float32": FLOAT32, "float64": FLOAT64}


def element_of(kind: ir.Type) -> ir.Type:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def size_of(kind: ir.Type) -> int:
    """Bytes in one element."""
    element = element_of(kind)
    return element.width // 8 if isinstance(element, ir.IntType) else 4 if element == FLOAT32 else 8


def _arithmetic(integer: str, floating: str = "") -> Any:
    def emit(self: Value, other: Value | float) -> Value:
        instruction = getattr(self.builder, floating if self.is_float else integer)
        return Value(self.builder, instruction(self.raw, self.like(other).raw))

    return emit


def _bitwise(name: str) -> Any:
    def emit(self: Value, other: Value | int) -> Value:
        right = other.bits() if isinstance(other, Value) else self.bits().like(other)
        return Value(self.builder, getattr(self.builder, name)(self.bits().raw, right.raw)).bitcast(self.type)

    return emit


def _comparison(operator: str) -> Any:
    def emit(self: Value, other: Value | float) -> Value:
        compare = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return Value(self.builder, compare(operator, self.raw, self.like(other).raw))

    return emit


class Value:
    """A scalar or a vector. The right operand may be a Python number, or a scalar that is spread over the lanes."""

    def __init__(self, builder: ir.IRBuilder, raw: ir.Value) -> None:
        self.builder, self.raw, self.type = builder, raw, raw.type
        self.is_float = not isinstance(element_of(raw.type), ir.IntType)

    __add__, __sub__ = _arithmetic("add", "fadd"), _arithmetic("sub", "fsub")
    __mul__, __truediv__ = _arithmetic("mul", "fmul"), _arithmetic("sdiv", "fdiv")
    __lshift__, __rshift__ = _arithmetic("shl"), _arithmetic("ashr")
    __and__, __or__, __xor__ = _bitwise("and_"), _bitwise("or_"), _bitwise("xor")
    __lt__, __le__, __gt__, __ge__ = (_comparison(operator) for operator in ("<", "<=", ">", ">="))
    equals, differs = _comparison("=="), _comparison("!=")

    def __neg__(self) -> Value:
        return self.like(0) - self

    def __invert__(self) -> Value:
        return Value(self.builder, self.builder.not_(self.raw))

    def __abs__(self) -> Value:
        return self.call("fabs") if self.is_float else self.where(self > 0, -self)

    def like(self, other: Value | float) -> Value:
        """`other` in this value's type."""
        return spread(self.builder, other, self.type)

    def where(self, condition: Value, otherwise: Value | float) -> Value:
        """This value where `condition` holds."""
        return Value(self.builder, self.builder.select(condition.raw, self.raw, self.like(otherwise).raw))

    def minimum(self, other: Value | float) -> Value:
        return self.where(self < other, other)

    def maximum(self, other: Value | float) -> Value:
        return self.where(self > other, other)

    def clip(self, limit: Value) -> Value:
        return self.minimum(limit).maximum(-limit)

    def call(self, intrinsic: str, *others: Value | float) -> Value:
        """An LLVM intrinsic whose arguments and result all have this value's type."""
        lanes = f"v{self.type.count}" if isinstance(self.type, ir.VectorType) else ""
        return self.call_exactly(
            f"llvm.{intrinsic}.{lanes}{'f' if self.is_float else 'i'}{8 * size_of(self.type)}", *others
        )

    def call_exactly(self, name: str, *others: Value | float) -> Value:
        """`call`, given the intrinsic's whole name."""
        signature = ir.FunctionType(self.type, [self.type] * (1 + len(others)))
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return Value(self.builder, self.builder.call(function, [self.raw, *(self.like(x).raw for x in others)]))

    def multiply_add(self, factor: Value | float, term: Value | float) -> Value:
        return self.call("fmuladd", factor, term)

    def sum(self) -> Value:
        """The sum of the lanes, in a fixed order."""
        half = self.type.count // 2
        if not half:
            return Value(self.builder, self.builder.extract_element(self.raw, INT32(0)))
        masks = (ir.VectorType(INT32, half)(list(range(first, first + half))) for first in (0, half))
        low, high = (Value(self.builder, self.builder.shuffle_vector(self.raw, self.raw, mask)) for mask in masks)
        return (low + high).sum()

    def mask(self, condition: Value) -> Value:
        """In this value's type, all ones where `condition` holds and all zeros elsewhere."""
        return self.bits().like(condition.to(element_of(self.bits().type))).bitcast(self.type)

    def bitcast(self, kind: ir.Type) -> Value:
        return Value(self.builder, self.builder.bitcast(self.raw, kind))

    def bits(self) -> Value:
        """The same bits as integers."""
        return self.bitcast(self._of(ir.IntType(8 * size_of(self.type)))) if self.is_float else self

    def to(self, element: ir.Type, signed: bool = True) -> Value:
        """The same numbers as another element type."""
        if element == element_of(self.type):
            return self
        if not isinstance(element, ir.IntType):
            name = "sitofp" if not self.is_float else "fpext" if element == FLOAT64 else "fptrunc"
        elif self.is_float:
            name = "fptosi"
        else:
            name = "trunc" if element.width < element_of(self.type).width else "sext" if signed else "zext"
        return Value(self.builder, getattr(self.builder, name)(self.raw, self._of(element)))

    def _of(self, element: ir.Type) -> ir.Type:
        return ir.VectorType(element, self.type.count) if isinstance(self.type, ir.VectorType) else element

    def load(self, kind: ir.Type) -> Value:
        """What lies at this address."""
        pointer = self.builder.inttoptr(self.raw, kind.as_pointer())
        return Value(self.builder, self.builder.load(pointer, align=size_of(kind), typ=kind))

    def prefetch(self) -> None:
        """Ask for this address to be brought into the cache. It need not be valid."""
        pointer = self.builder.inttoptr(self.raw, INT8.as_pointer())
        signature = ir.FunctionType(ir.VoidType(), [pointer.type, INT32, INT32, INT32])
        function = cgutils.get_or_insert_function(self.builder.module, signature, "llvm.prefetch.p0")
        self.builder.call(function, [pointer, INT32(0), INT32(3), INT32(1)])

    def store(self, value: Value) -> None:
        """Write to this address."""
        pointer = self.builder.inttoptr(self.raw, value.type.as_pointer())
        self.builder.store(value.raw, pointer, align=size_of(value.type))


def spread(builder: ir.IRBuilder, value: Value | float, kind: ir.Type) -> Value:
    """A number or a scalar, repeated over the lanes of `kind`."""
    vector = isinstance(kind, ir.VectorType)
    if not isinstance(value, Value):
        number = int(value) if isinstance(element_of(kind), ir.IntType) else float(value)
        return Value(builder, kind([number] * kind.count if vector else number))
    if not vector or value.type == kind:
        return value
    first = builder.insert_element(kind(ir.Undefined), value.raw, INT32(0))
    return Value(builder, builder.shuffle_vector(first, first, ir.VectorType(INT32, kind.count)([0] * kind.count)))


def transpose(rows: list[Value]) -> list[Value]:
    """Transpose a square of vectors, whose side is a power of two, by interleaving its halves again and again."""
    side, builder = len(rows), rows[0].builder
    order = [lane + half for lane in range(side) for half in (0, side)]
    masks = [ir.VectorType(INT32, side)(lanes) for lanes in (order[:side], order[side:])]
    for _ in range(side.bit_length() - 1):
        pairs = zip(rows[: side // 2], rows[side // 2 :], strict=True)
        rows = [Value(builder, builder.shuffle_vector(a.raw, b.raw, mask)) for a, b in pairs for mask in masks]
    return rows


class Variable:
    """A value that changes in a loop. LLVM keeps it in a register."""

    def __init__(self, initial: Value) -> None:
        self._builder, self._type = initial.builder, initial.type
        self._cell = cgutils.alloca_once(initial.builder, initial.type)
        self.value = initial

    @property
    def value(self) -> Value:
        return Value(self._builder, self._builder.load(self._cell, typ=self._type))

    @value.setter
    def value(self, value: Value) -> None:
        self._builder.store(value.raw, self._cell)


def loop(start: Value | int, stop: Value, step: int = 1) -> Iterator[Value]:
    """Emit a counted loop: the body of `for i in loop(...)` runs once here and `stop − start` times in the kernel."""
    builder = stop.builder
    with cgutils.for_range_slice(builder, stop.like(start).raw, stop.raw, stop.type(step)) as (index, _):
        yield Value(builder, index)
        header = builder.append_basic_block("next")
        builder.branch(header)
        builder.position_at_end(header)
    # Unrolling or vectorising a loop that is vector code already only costs compile time.
    back_edge = header.terminator
    hint = builder.module.add_metadata([ir.MetaDataString(builder.module, "llvm.loop.unroll.disable")])
    node = builder.module.add_metadata([ir.MetaDataString(builder.module, header.name + builder.function.name), hint])
    node.operands = (node, hint)
    back_edge.set_metadata("llvm.loop", node)


def runs(start: Value, stop: Value, length: Callable[[Value], Value]) -> Iterator[tuple[Value, Value]]:
    """Emit a loop over consecutive ranges that cover `start:stop`. `length(first)` gives the most that one may have."""
    builder, first = stop.builder, Variable(start)
    test, body, done = (builder.append_basic_block(name) for name in ("test", "run", "done"))
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch((first.value < stop).raw, body, done)
    builder.position_at_end(body)
    begin = first.value
    first.value = end = (begin + length(begin)).minimum(stop)
    yield begin, end
    builder.branch(test)
    builder.position_at_end(done)


@contextmanager
def when(condition: Value | bool) -> Iterator[None]:
    """Emit a block that runs only if `condition` holds. A plain True emits no test."""
    if condition is True:
        yield
    else:
        assert isinstance(condition, Value)
        with condition.builder.if_then(condition.raw):
            yield
