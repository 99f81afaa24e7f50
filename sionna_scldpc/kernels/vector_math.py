"""Signs, lookups, exponentials and logarithms of the vectors of `lanes.py`."""

import math

from llvmlite import ir

from sionna_scldpc.kernels.lanes import FLOAT32, INT8, INT32, Value, element_of, size_of
from sionna_scldpc.kernels.processor import has_feature


def with_sign(value: Value, source: Value) -> Value:
    """`value`, negated where `source` has its sign bit set."""
    if value.is_float:
        return value ^ (source & source.like(-0.0))
    item = size_of(value.type)
    if value.type.count * item == 32 and has_feature("avx2"):  # LLVM does not find this instruction by itself.
        return value.call_exactly(f"llvm.x86.avx2.psign.{'b' if item == 1 else 'w'}", source | 1)
    return (-value).where(source < 0, value)


def look_up(entries: Value, index: Value) -> Value:
    """`entries[index]` for each lane, from a vector of 16 or more bytes."""
    builder, count, lanes, narrow = index.builder, entries.type.count, index.type.count, index.to(INT8)

    def repeated(first: int, length: int) -> Value:
        order = ir.VectorType(INT32, lanes)([first + lane % length for lane in range(lanes)])
        return Value(builder, builder.shuffle_vector(entries.raw, entries.raw, order))

    shuffles = {
        16: ("ssse3", "ssse3.pshuf.b.128"),
        32: ("avx2", "avx2.pshuf.b"),
        64: ("avx512bw", "avx512.pshuf.b.512"),
    }
    if count <= lanes and has_feature("avx512vbmi"):
        found = repeated(0, count).call_exactly(f"llvm.x86.avx512.permvar.qi.{8 * lanes}", narrow)
    elif lanes in shuffles and has_feature(shuffles[lanes][0]):  # This shuffle reads 16 entries.
        found = narrow
        for first in range(0, count, 16):
            piece = repeated(first, 16).call_exactly(f"llvm.x86.{shuffles[lanes][1]}", narrow)
            found = piece.where(narrow >= first, found)
    else:
        raw = narrow.raw
        for lane in map(INT32, range(lanes)):
            raw = builder.insert_element(
                raw, builder.extract_element(entries.raw, builder.extract_element(narrow.raw, lane)), lane
            )
        found = Value(builder, raw)
    return found.to(element_of(index.type))


def largest_exponent(limit: Value) -> Value:
    """`limit`, or less where exp(−limit) would underflow."""
    return limit.minimum(80 if element_of(limit.type) == FLOAT32 else 690)


def exp_negative(value: Value, limit: Value) -> Value:
    """exp(−min(value, limit)) for values of 0 or more; never so small that it underflows."""
    value = value.minimum(largest_exponent(limit))
    if element_of(value.type) != FLOAT32:
        return (-value).call("exp")
    rounder = 1.5 * 2**23  # Adding `rounder` rounds to an integer.
    halvings = value.multiply_add(1 / math.log(2), rounder)
    rest = value.multiply_add(-1 / math.log(2), halvings - rounder)
    series = value.like(math.log(2) ** 6 / math.factorial(6))
    for power in reversed(range(6)):
        series = series.multiply_add(rest, math.log(2) ** power / math.factorial(power))
    return (series.bits() - (halvings.bits() << 23)).bitcast(value.type)


def log_ratio(top: Value, bottom: Value) -> Value:
    """log(top / bottom), with one division."""
    if element_of(top.type) != FLOAT32:
        return (top / bottom).call("log")
    exponent = (top.bits() - bottom.bits() + 2**22) & -(2**23)
    bottom = (bottom.bits() + exponent).bitcast(top.type)
    ratio = (top - bottom) / (top + bottom)  # log = 2 atanh(ratio), and |ratio| ≤ 0.2
    square = ratio * ratio
    series = square.multiply_add(2 / 7, 2 / 5).multiply_add(square, 2 / 3).multiply_add(square, 2)
    return series.multiply_add(ratio, exponent.to(FLOAT32) * (math.log(2) / 2**23))


def exp(value: Value) -> Value:
    """exp(value). It levels off where a float would underflow or overflow."""
    ceiling = largest_exponent(value.like(math.inf))
    return exp_negative((-value).maximum(-ceiling), ceiling)


def log(value: Value) -> Value:
    """log(value), which is −∞ for 0 and less."""
    return log_ratio(value, value.like(1)).where(value < 1e37, math.inf).where(value > 0, -math.inf)
