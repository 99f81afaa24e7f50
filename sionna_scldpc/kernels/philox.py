"""Philox4x32-10 and the Box-Muller transform as LLVM vector code, 256 numbers at a time.

Philox is the counter-based generator of Salmon, Moraes, Dror and Shaw (2011). Number 64·b + 16·j + i of a frame comes
from word j of the counter (16·b + i, 0, frame low, frame high). Only integer operations and correctly rounded float
operations are used, none of them fused, so every processor gives the same bits. Saved results depend on those bits.
"""

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

_GROUP = 16
_LANES = 4 * _GROUP  # Four groups side by side hide the latency of the rounds; the order of the numbers is the same.
BLOCK = 4 * _LANES
_LONGS, _WORDS, _FLOATS = (ir.VectorType(kind, _LANES) for kind in (ir.IntType(64), ir.IntType(32), ir.FloatType()))
_LOW = 0xFFFFFFFF

# Taylor series, each cut where the next term is below float32 rounding.
_ATANH = [1 / (2 * i + 1) for i in range(5)]
_SINE = [(-1) ** i / math.factorial(2 * i + 1) for i in range(5)]
_COSINE = [(-1) ** i / math.factorial(2 * i) for i in range(5)]


def _constant(kind: Any, value: float) -> Any:
    return kind([float(np.float32(value)) if kind is _FLOATS else value] * _LANES)


def _splat(b: Any, kind: Any, scalar: Any) -> Any:
    first = b.insert_element(kind(ir.Undefined), scalar, ir.IntType(32)(0))
    return b.shuffle_vector(first, first, _constant(_WORDS, 0))


def _philox(b: Any, key: Any, frame: Any, block: Any) -> list[Any]:
    """Four vectors of words. Each word rides in a 64-bit lane whose upper half is ignored, which saves shuffles."""
    low, half = _constant(_LONGS, _LOW), _constant(_LONGS, 32)
    key, frame = _splat(b, _LONGS, key), _splat(b, _LONGS, frame)
    index = b.add(_splat(b, _LONGS, b.mul(block, block.type(_LANES))), _LONGS(list(range(_LANES))))
    x = [index, _constant(_LONGS, 0), frame, b.lshr(frame, half)]
    keys = [key, b.lshr(key, half)]
    for _ in range(10):
        first = b.mul(b.and_(x[0], low), _constant(_LONGS, 0xD2511F53))
        second = b.mul(b.and_(x[2], low), _constant(_LONGS, 0xCD9E8D57))
        x = [
            b.xor(b.lshr(second, half), b.xor(x[1], keys[0])),
            second,
            b.xor(b.lshr(first, half), b.xor(x[3], keys[1])),
            first,
        ]
        keys = [b.add(keys[0], _constant(_LONGS, 0x9E3779B9)), b.add(keys[1], _constant(_LONGS, 0xBB67AE85))]
    return [b.trunc(word, _WORDS) for word in x]


def _affine(b: Any, x: Any, scale: float, offset: float) -> Any:
    return b.fadd(b.fmul(x, _constant(_FLOATS, scale)), _constant(_FLOATS, offset))


def _polynomial(b: Any, x: Any, coefficients: Sequence[float]) -> Any:
    total = _constant(_FLOATS, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = b.fadd(b.fmul(total, x), _constant(_FLOATS, coefficient))
    return total


def _field(b: Any, word: Any, start: int, width: int) -> Any:
    """Bits `start` to `start + width` of each word, as floats."""
    return b.sitofp(b.and_(b.lshr(word, _constant(_WORDS, start)), _constant(_WORDS, 2**width - 1)), _FLOATS)


def _radius(b: Any, uniform: Any) -> Any:
    """sqrt(−2 ln u), from u = 2^e · m with m near 1 and ln m = 2 atanh((m − 1) / (m + 1))."""
    bits, one = b.bitcast(uniform, _WORDS), _constant(_FLOATS, 1)
    exponent = b.ashr(b.sub(bits, _constant(_WORDS, 0x3F3504F3)), _constant(_WORDS, 23))  # The bits of sqrt(1/2).
    mantissa = b.bitcast(b.sub(bits, b.shl(exponent, _constant(_WORDS, 23))), _FLOATS)
    ratio = b.fdiv(b.fsub(one, mantissa), b.fadd(mantissa, one))
    series = b.fmul(ratio, _polynomial(b, b.fmul(ratio, ratio), [4 * c for c in _ATANH]))
    square = b.fsub(series, b.fmul(b.sitofp(exponent, _FLOATS), _constant(_FLOATS, 2 * math.log(2))))
    root = get_or_insert_function(b.module, ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.sqrt.v{_LANES}f32")
    return b.call(root, [square])


def _box_muller(b: Any, first: Any, second: Any) -> list[Any]:
    """Two normal vectors from two of words: 42 bits for the radius, which reaches 7.7σ, and 22 for the angle."""
    fine = _affine(b, _field(b, second, 0, 11), 2.0**-42, 2.0**-43)
    radius = _radius(b, b.fadd(b.fmul(_field(b, first, 1, 31), _constant(_FLOATS, 2.0**-31)), fine))
    # 20 bits place the angle within ±π/4; one bit mirrors it in the diagonal and one in the origin.
    angle = _affine(b, _field(b, second, 11, 20), math.pi / 2 * 2.0**-20, math.pi / 2 * (2.0**-21 - 0.5))
    square = b.fmul(angle, angle)
    sine, cosine = b.fmul(angle, _polynomial(b, square, _SINE)), _polynomial(b, square, _COSINE)
    radius = b.bitcast(b.xor(b.bitcast(radius, _WORDS), b.shl(first, _constant(_WORDS, 31))), _FLOATS)
    swap = b.icmp_signed("<", second, _constant(_WORDS, 0))
    return [b.fmul(radius, b.select(swap, sine, cosine)), b.fmul(radius, b.select(swap, cosine, sine))]


def _block_writer(transform: Callable[..., list[Any]]) -> Any:
    """An intrinsic that writes `transform(builder, words, shift, scale)` to 256 entries of `out` from `offset` on."""

    @intrinsic
    def write(_: Any, out: Any, offset: Any, key: Any, frame: Any, block: Any, shift: Any, scale: Any) -> Any:
        def emit(context: Any, b: Any, signature: Any, args: Any) -> None:
            data = b.gep(context.make_array(out)(context, b, args[0]).data, [args[1]])
            vectors = transform(b, _philox(b, *args[2:5]), *(_splat(b, _FLOATS, scalar) for scalar in args[5:]))
            for index, (start, vector) in enumerate(product(range(0, _LANES, _GROUP), vectors)):
                lanes = ir.VectorType(ir.IntType(32), _GROUP)(list(range(start, start + _GROUP)))
                group, address = b.shuffle_vector(vector, vector, lanes), b.gep(data, [ir.IntType(32)(index * _GROUP)])
                b.store(group, b.bitcast(address, group.type.as_pointer()), align=4)

        return types.none(out, types.intp, types.uint64, types.int64, types.int64, types.float32, types.float32), emit

    return write


def _normal(b: Any, words: list[Any], mean: Any, std: Any) -> list[Any]:
    return [b.fadd(b.fmul(x, std), mean) for x in _box_muller(b, *words[:2]) + _box_muller(b, *words[2:])]


write_normals = _block_writer(_normal)
write_words = _block_writer(lambda b, words, shift, scale: words)
