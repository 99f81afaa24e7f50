"""Square QAM over a flat channel, from bits to LLRs.

The receiver knows the gain h, so it turns the symbol back and has two real channels, each with the levels a_j:

    y = g·a + z,    g = √(2·|h|²·Es/N0),    z normal,    metric_j = −(y − g·a_j)² / 2
    exact LLR = log Σ_{bit of j is 1} exp(metric_j) − log Σ_{bit of j is 0} exp(metric_j)

Max-log keeps the largest term of each sum. As for the noise, every operation is correctly rounded and none is fused,
so that every processor gives the same bits.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sionna_scldpc.kernels.compiling import kernel
from sionna_scldpc.kernels.lanes import FLOAT32, INT32, INT64, Value, Variable, loop, spread, when
from sionna_scldpc.kernels.noise import polynomial

_LANES = 32  # Two or four registers side by side hide the latency of the polynomials.
_VECTOR = ir.VectorType(FLOAT32, _LANES)
_TILE = 16 * _LANES
# Terms are scaled by 2¹¹⁵, so that float32 holds them down to exp(−160). From an LLR of 140 on, the smaller sum is
# taken about its own largest term. Only the nearest level on either side matters there.
_SCALE_BITS, _LEAST_METRIC, _FAR = 115, -160.0, 140.0
_LN2_HIGH = 355 / 512  # So short that its multiples are exact.
_EXP = [1 / math.factorial(i) for i in range(8)]
_ATANH = [2 / (2 * i + 1) for i in range(7)]


def _scaled_exp(x: Value) -> Value:
    """2¹¹⁵·exp(x) for x ≤ 0, from x = e·ln 2 + r with |r| ≤ ln 2 / 2."""
    x = x.maximum(_LEAST_METRIC)
    exponent = (x * (1 / math.log(2)) - 0.5).to(INT32)
    whole = exponent.to(FLOAT32)
    rest = x - whole * _LN2_HIGH - whole * (math.log(2) - _LN2_HIGH)
    return polynomial(rest, _EXP) * ((exponent + (127 + _SCALE_BITS)) << 23).bitcast(x.type)


def _log_ratio(top: Value, bottom: Value) -> Value:
    """ln(top / bottom), from their exponents and ln(m / n) = 2 atanh((m − n) / (m + n)) for their mantissas."""
    exponent = ((top.bits() >> 23) - (bottom.bits() >> 23)).to(FLOAT32)
    m, n = ((x & 0x007FFFFF) | 0x3F800000 for x in (top, bottom))
    ratio = (m - n) / (m + n)
    return exponent * math.log(2) + ratio * polynomial(ratio * ratio, _ATANH)


def _at(address: Value, index: Value | int, width: int = _LANES) -> Value:
    return address + address.like(index) * (4 * width)


def _demap(tile: Value, levels: Value, bits: Value, exact: Value, metrics: Value, llr: Value) -> None:
    """One vector of axes. `tile` points at their a, g and z, and `llr` at their LLRs, in planes of `_TILE` numbers."""
    builder, count = tile.builder, bits.like(1) << bits
    amplitude, gain, noise = (_at(tile, plane, _TILE).load(_VECTOR) for plane in range(3))
    terms, lowest = _at(metrics, count), spread(builder, -math.inf, _VECTOR)
    best = Variable(lowest)
    for label in loop(0, count):
        distance = gain * (amplitude - _at(levels, label, 1).load(FLOAT32)) + noise
        metric = distance * distance * -0.5
        _at(metrics, label).store(metric)
        best.value = best.value.maximum(metric)
    with when(exact):
        for label in loop(0, count):
            _at(terms, label).store(_scaled_exp(_at(metrics, label).load(_VECTOR) - best.value))
    for bit in loop(0, bits):
        mask = count >> (bit + 1)
        largest, second = (Variable(lowest), Variable(lowest)), (Variable(lowest), Variable(lowest))
        sums = Variable(lowest.like(0)), Variable(lowest.like(0))
        for index in loop(0, count >> 1):
            zero = index + (index & -mask)  # The index, with a 0 pushed in at this bit.
            for side, label in enumerate((zero, zero + mask)):
                metric = _at(metrics, label).load(_VECTOR)
                second[side].value = second[side].value.maximum(largest[side].value.minimum(metric))
                largest[side].value = largest[side].value.maximum(metric)
                sums[side].value = sums[side].value + _at(terms, label).load(_VECTOR)
        max_log = largest[1].value - largest[0].value
        _at(llr, bit, _TILE).store(max_log)
        with when(exact):
            gaps = [second[side].value - largest[side].value for side in (0, 1)]
            far_sum = _scaled_exp(gaps[0].where(max_log > 0, gaps[1])) + 2.0**_SCALE_BITS
            ones, zeros = far_sum.where(max_log < -_FAR, sums[1].value), far_sum.where(max_log > _FAR, sums[0].value)
            _at(llr, bit, _TILE).store(_log_ratio(ones, zeros) + max_log.where(abs(max_log) > _FAR, 0))


@intrinsic
def _demap_tile(_: Any, tile: Any, count: Any, levels: Any, exact: Any, scratch: Any, llr: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        arrays = {
            index: context.make_array(signature.args[index])(context, builder, args[index]) for index in (0, 2, 4, 5)
        }
        tile, levels, scratch, llr = (Value(builder, builder.ptrtoint(array.data, INT64)) for array in arrays.values())
        bits = Value(builder, builder.extract_value(arrays[5].shape, 0))
        for start in loop(0, Value(builder, args[1]), _LANES):
            _demap(_at(tile, start, 1), levels, bits, Value(builder, args[3]), scratch, _at(llr, start, 1))

    return types.none(tile, types.int64, levels, types.boolean, scratch, llr), emit


@kernel()
def send_qam(words: Any, columns: Any, levels: Any, power: Any, snr: Any, normals: Any, exact: bool, llr: Any) -> None:
    """Write the LLRs of the `columns` of `words`, `[bit of an axis, axes]`, to the same columns of `llr`.

    Axes 2s and 2s + 1 make symbol s. `normals` is `[frames, axes]`, and `power` is `[frames or 1, symbols]`.
    """
    bits, axes = columns.shape
    tile, planes = np.zeros((3, _TILE), np.float32), np.zeros((bits, _TILE), np.float32)
    labels, scratch = np.zeros(_TILE, np.uint8), np.zeros((2 * len(levels), _LANES), np.float32)
    for row in range(len(words)):
        word, out = words[row], llr[row]
        for start in range(0, axes, _TILE):
            count = min(_TILE, axes - start)
            labels[:] = 0
            for bit in range(bits):
                places = columns[bit, start:]
                for axis in range(count):
                    labels[axis] = 2 * labels[axis] + word[places[axis]]
            powers, noise = power[row % len(power), start // 2 :], normals[row, start:]
            for axis in range(count):
                tile[0, axis] = levels[labels[axis]]
            for symbol in range(count // 2):
                tile[1, 2 * symbol] = tile[1, 2 * symbol + 1] = np.sqrt(np.float32(2) * snr * powers[symbol])
            for axis in range(count):
                tile[2, axis] = noise[axis]
            _demap_tile(tile, count, levels, exact, scratch, planes)
            for bit in range(bits):
                places = columns[bit, start:]
                for axis in range(count):
                    out[places[axis]] = planes[bit, axis]
