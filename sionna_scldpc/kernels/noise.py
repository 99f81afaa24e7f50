"""Random numbers that are a function of a key and a frame index, and of nothing else.

Every `fill_*` function writes row i of `out` from (`key`, `frames[i]`). A shorter row is a prefix of a longer one.
They share one sequence of words, so give each purpose its own key. All are serial and release the GIL.

The words are those of Philox4x32-10, the counter-based generator of Salmon, Moraes, Dror and Shaw (2011). Number
64·b + 16·j + i of a frame comes from word j of the counter (16·b + i, 0, frame low, frame high). Only integer
operations and correctly rounded float operations are used, none of them fused, so every processor gives the same bits.
Saved results depend on those bits.

>>> out = np.empty((2, 1000), np.float32)
>>> fill_normal(out, stream_key(0, "noise", 2.0), np.array([7, 7]))
>>> bool((out[0] == out[1]).all())
True
"""

import hashlib
import json
import math
import numbers
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from sionna_scldpc._arguments import integer
from sionna_scldpc.kernels.compiling import kernel
from sionna_scldpc.kernels.lanes import FLOAT32, INT32, INT64, Value

_GROUP = 16
_LANES = 4 * _GROUP  # Four groups side by side hide the latency of the rounds; the order of the numbers is the same.
BLOCK = 4 * _LANES
# Taylor series, each cut where the next term is below float32 rounding.
_ATANH = [4 / (2 * i + 1) for i in range(5)]
_SINE = [(-1) ** i / math.factorial(2 * i + 1) for i in range(5)]
_COSINE = [(-1) ** i / math.factorial(2 * i) for i in range(5)]


def stream_key(seed: int, *labels: str | float) -> int:
    """A 64-bit key for `seed` and a purpose. Equal numbers give equal keys, whatever their type: 2 is 2.0."""
    text = json.dumps([integer("seed", seed, 0), *map(_canonical, labels)])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little")


def _canonical(label: str | float) -> str | float:
    if isinstance(label, str):
        return label
    if not isinstance(label, numbers.Real):
        raise TypeError(f"label={label!r} cannot name a stream: use a string or a number")
    return int(label) if isinstance(label, numbers.Integral) or float(label).is_integer() else float(label)


def fill_normal(
    out: NDArray[np.float32], key: int, frames: NDArray[np.int64], mean: float = 0.0, std: float = 1.0
) -> None:
    """Normal numbers, with tails out to 7.7σ."""
    _normals(out, np.uint64(key), _checked(out, np.float32, frames), np.float32(mean), np.float32(std))


def fill_words(out: NDArray[np.uint32], key: int, frames: NDArray[np.int64]) -> None:
    """Uniform 32-bit words."""
    _words(out, np.uint64(key), _checked(out, np.uint32, frames))


def fill_uniform(out: NDArray[np.float32], key: int, frames: NDArray[np.int64]) -> None:
    """Uniform multiples of 2⁻²⁴ in [0, 1)."""
    _uniforms(out, np.uint64(key), _checked(out, np.float32, frames))


def fill_bernoulli(
    out: NDArray[np.float32], key: int, frames: NDArray[np.int64], probability: float, hit: float, miss: float
) -> None:
    """The value `hit` with `probability`, to within 2⁻³³, and `miss` otherwise."""
    frames = _checked(out, np.float32, frames)
    _choices(out, np.uint64(key), frames, round(probability * 2**32), np.float32(hit), np.float32(miss))


def fill_bits(out: NDArray[np.uint8], key: int, frames: NDArray[np.int64]) -> None:
    """Fair bits, one a byte."""
    _bits(out, np.uint64(key), _checked(out, np.uint8, frames))


def _checked(out: NDArray[Any], dtype: type, frames: NDArray[np.int64]) -> NDArray[np.int64]:
    frames = np.ascontiguousarray(frames, np.int64)
    if out.dtype != dtype or out.ndim != 2 or frames.shape != out.shape[:1] or not out.flags.c_contiguous:
        raise ValueError(
            f"out is {out.dtype} {list(out.shape)} for frames of shape {list(frames.shape)}: "
            f"pass a contiguous {dtype.__name__} array with one row a frame"
        )
    return frames


def _philox(key: Value, frame: Value, block: Value) -> list[Value]:
    """Four vectors of words. Each word rides in a 64-bit lane whose upper half is ignored, which saves shuffles."""
    lanes = Value(key.builder, ir.VectorType(INT64, _LANES)(list(range(_LANES))))

    def high(value: Value) -> Value:
        return Value(value.builder, value.builder.lshr(value.raw, value.like(32).raw))

    x = [lanes + block * _LANES, lanes.like(0), lanes.like(frame), lanes.like(high(frame))]
    keys = [lanes.like(key), lanes.like(high(key))]
    for _ in range(10):
        first, second = (x[0] & 0xFFFFFFFF) * 0xD2511F53, (x[2] & 0xFFFFFFFF) * 0xCD9E8D57
        x = [high(second) ^ (x[1] ^ keys[0]), second, high(first) ^ (x[3] ^ keys[1]), first]
        keys = [keys[0] + 0x9E3779B9, keys[1] + 0xBB67AE85]
    return [word.to(INT32) for word in x]


def polynomial(x: Value, coefficients: list[float]) -> Value:
    """By Horner's rule, without a fused operation."""
    total = x.like(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _field(word: Value, start: int, width: int) -> Value:
    """Bits `start` to `start + width` of each word, as floats."""
    return (word >> start & 2**width - 1).to(FLOAT32)


def _radius(uniform: Value) -> Value:
    """sqrt(−2 ln u), from u = 2^e · m with m near 1 and ln m = 2 atanh((m − 1) / (m + 1))."""
    exponent = (uniform.bits() - 0x3F3504F3) >> 23  # The bits of sqrt(1/2).
    mantissa = (uniform.bits() - (exponent << 23)).bitcast(uniform.type)
    ratio = (mantissa.like(1) - mantissa) / (mantissa + 1)
    return (ratio * polynomial(ratio * ratio, _ATANH) - exponent.to(FLOAT32) * (2 * math.log(2))).call("sqrt")


def _box_muller(first: Value, second: Value) -> list[Value]:
    """Two normal vectors from two of words: 42 bits for the radius, which reaches 7.7σ, and 22 for the angle."""
    fine = _field(second, 0, 11) * 2.0**-42 + 2.0**-43
    # 20 bits place the angle within ±π/4; one bit mirrors it in the origin and one in the diagonal.
    radius = _radius(_field(first, 1, 31) * 2.0**-31 + fine) ^ (first << 31)
    angle = _field(second, 11, 20) * (math.pi / 2 * 2.0**-20) + math.pi / 2 * (2.0**-21 - 0.5)
    square, swap = angle * angle, second < 0
    sine, cosine = angle * polynomial(square, _SINE), polynomial(square, _COSINE)
    return [radius * sine.where(swap, cosine), radius * cosine.where(swap, sine)]


def _block_writer(transform: Callable[[list[Value], Value, Value], list[Value]]) -> Any:
    """An intrinsic that writes `transform(words, mean, std)` to `BLOCK` entries of `out` from `offset` on."""

    @intrinsic
    def write(_: Any, out: Any, offset: Any, key: Any, frame: Any, block: Any, mean: Any, std: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            data = Value(builder, builder.ptrtoint(context.make_array(out)(context, builder, args[0]).data, INT64))
            offset, key, frame, block, mean, std = (Value(builder, argument) for argument in args[1:])
            vectors = transform(_philox(key, frame, block), mean, std)
            for index, (start, vector) in enumerate(product(range(0, _LANES, _GROUP), vectors)):
                lanes = ir.VectorType(INT32, _GROUP)(list(range(start, start + _GROUP)))
                group = Value(builder, builder.shuffle_vector(vector.raw, vector.raw, lanes))
                (data + (offset + index * _GROUP) * 4).store(group)

        return types.none(out, types.int64, types.uint64, types.int64, types.int64, types.float32, types.float32), emit

    return write


def _normal(words: list[Value], mean: Value, std: Value) -> list[Value]:
    return [x * std + mean for x in _box_muller(*words[:2]) + _box_muller(*words[2:])]


write_normals = _block_writer(_normal)
write_words = _block_writer(lambda words, mean, std: words)


@kernel()
def _normals(out: Any, key: Any, frames: Any, mean: Any, std: Any) -> None:
    whole, rest = divmod(out.shape[1], BLOCK)
    last = np.empty(BLOCK, np.float32)
    for row in range(len(frames)):
        for block in range(whole):
            write_normals(out, row * out.shape[1] + block * BLOCK, key, frames[row], block, mean, std)
        if rest:
            write_normals(last, 0, key, frames[row], whole, mean, std)
            target = out[row, whole * BLOCK :]
            for index in range(rest):
                target[index] = last[index]


@kernel()
def _row_of_words(length: int, key: Any, frame: int) -> Any:
    words = np.empty(length + BLOCK, np.uint32)
    for block in range(-(-length // BLOCK)):
        write_words(words, block * BLOCK, key, frame, block, np.float32(0), np.float32(0))
    return words


@kernel()
def _words(out: Any, key: Any, frames: Any) -> None:
    for row in range(len(frames)):
        words = _row_of_words(out.shape[1], key, frames[row])
        for index in range(out.shape[1]):
            out[row, index] = words[index]


@kernel()
def _uniforms(out: Any, key: Any, frames: Any) -> None:
    for row in range(len(frames)):
        words = _row_of_words(out.shape[1], key, frames[row])
        for index in range(out.shape[1]):
            out[row, index] = np.float32(np.int32(words[index] >> 8)) * np.float32(2.0**-24)


@kernel()
def _choices(out: Any, key: Any, frames: Any, limit: int, hit: Any, miss: Any) -> None:
    for row in range(len(frames)):
        words = _row_of_words(out.shape[1], key, frames[row])
        for index in range(out.shape[1]):
            out[row, index] = hit if words[index] < limit else miss


@kernel()
def _bits(out: Any, key: Any, frames: Any) -> None:
    # Each 64 words are 256 bytes, and each of their 8 bit planes fills 256 entries.
    length, span = out.shape[1], 256
    for row in range(len(frames)):
        source = _row_of_words(-(-length // (8 * span)) * span // 4, key, frames[row]).view(np.uint8)
        for piece in range(-(-length // span)):
            plane, target = source[piece // 8 * span :], out[row, piece * span : (piece + 1) * span]
            mask = np.uint8(1 << piece % 8)
            for index in range(len(target)):
                target[index] = plane[index] & mask != 0
