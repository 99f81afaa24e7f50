"""Gradients of the check rules, for one row.

`tape` is `[edge, (incoming, old message), lane]`. `lines` holds five `[edge, lane]` arrays: the gradient of the damped
messages and the weights, which are read; the gradients of the incoming messages and of the weights, which are written;
and scratch. Each function returns the gradients of the offset and of the damping factor.
"""

import math
from typing import Any

import numpy as np

from sionna_scldpc.kernels.compiling import kernel

SCRATCH_LINES = 7  # for each edge of the row


@kernel(_nrt=False)
def ordered_sum(values: Any) -> float:
    """A sum in a fixed order, so that training gives the same weights whatever the vector width."""
    first = second = third = fourth = values.dtype.type(0)
    for start in range(len(values) // 4):
        first, second = first + values[4 * start], second + values[4 * start + 1]
        third, fourth = third + values[4 * start + 2], fourth + values[4 * start + 3]
    for index in range(len(values) // 4 * 4, len(values)):
        first += values[index]
    return np.float64(first + second + third + fourth)


@kernel(_nrt=False, fastmath={"nsz", "nnan", "ninf"})
def min_sum_gradient(tape: Any, lines: Any, limit: Any, offset: Any, damping: Any) -> tuple[float, float]:
    """Where magnitudes tie, the first edge takes the gradient. Each lane loop is simple enough to vectorise."""
    upstream, weights, by_incoming, by_weight, scratch = lines
    least, second, parity, first_edge, second_edge = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    width, real = len(least), scratch.dtype.type
    zero, one, limit = real(0), real(1), real(limit)
    for i in range(width):
        least[i], second[i], parity[i], first_edge[i], second_edge[i] = limit, limit, one, -one, -one
    for edge in range(len(tape)):
        incoming, number = tape[edge, 0], real(edge)
        for i in range(width):
            magnitude, low, high, low_edge, high_edge = (
                abs(incoming[i]),
                least[i],
                second[i],
                first_edge[i],
                second_edge[i],
            )
            second_edge[i] = low_edge if magnitude < low else (number if magnitude < high else high_edge)
            first_edge[i] = number if magnitude < low else low_edge
            second[i], least[i] = min(high, max(low, magnitude)), min(low, magnitude)
        for i in range(width):
            parity[i] *= -one if incoming[i] < 0 else one

    by_offset, by_damping = scratch[5], scratch[6]
    for i in range(width):
        by_offset[i] = by_damping[i] = zero
    for edge in range(len(tape)):
        incoming, old, number = tape[edge, 0], tape[edge, 1], real(edge)
        given, weight = upstream[edge], weights[edge]
        reduced, sign = (
            by_weight[edge],
            by_incoming[edge],
        )  # The last loop leaves the weight's and magnitude's gradients.
        for i in range(width):
            low, high = least[i], second[i]
            reduced[i] = (high if first_edge[i] == number else low) - offset
        for i in range(width):
            sign[i] = parity[i] * (-one if incoming[i] < 0 else one)
        for i in range(width):
            by_damping[i] += given[i] * (old[i] - sign[i] * min(weight[i] * max(reduced[i], zero), limit))
        for i in range(width):
            magnitude, factor = reduced[i], weight[i]
            passed = given[i] * (one - damping) * sign[i] * (one if factor * max(magnitude, zero) < limit else zero)
            reduced[i] = passed * max(magnitude, zero)
            sign[i] = passed * factor * (one if magnitude >= 0 else zero)

    by_least, by_second = least, second
    for i in range(width):
        by_least[i] = by_second[i] = zero
    for edge in range(len(tape)):
        to_magnitude, number = by_incoming[edge], real(edge)
        for i in range(width):
            own = to_magnitude[i] * (one if first_edge[i] == number else zero)
            by_offset[i] -= to_magnitude[i]
            by_second[i] += own
            by_least[i] += to_magnitude[i] - own
    for edge in range(len(tape)):
        incoming, result, number = tape[edge, 0], by_incoming[edge], real(edge)
        for i in range(width):
            total = by_least[i] * (one if first_edge[i] == number else zero)
            total += by_second[i] * (one if second_edge[i] == number else zero)
            result[i] = -total if incoming[i] < 0 else total
    return ordered_sum(by_offset), ordered_sum(by_damping)


@kernel(_nrt=False)
def sum_product_gradient(tape: Any, lines: Any, limit: Any, damping: Any) -> tuple[float, float]:
    """The gradient in terms of q = exp(−|LLR|), for which two messages combine to (q₁ + q₂) / (1 + q₁q₂)."""
    upstream, weights, by_incoming, by_weight, scratch = lines
    degree, by_damping = len(tape), 0.0
    ceiling = min(limit, 80.0 if scratch.itemsize == 4 else 690.0)
    for i in range(scratch.shape[1]):
        # Each edge's odds, and the combinations of all edges before it and after it.
        odds, before, after, by_after = (
            scratch[:, i],
            scratch[degree:, i],
            scratch[2 * degree :, i],
            scratch[3 * degree :, i],
        )
        parity, combined, moved = 1.0, 0.0, False
        for edge in range(degree):
            moved |= upstream[edge, i] != 0
            by_incoming[edge, i] = by_weight[edge, i] = 0
        if not moved:
            continue
        for edge in range(degree):
            odds[edge], before[edge] = math.exp(-min(abs(tape[edge, 0, i]), ceiling)), combined
            combined = (combined + odds[edge]) / (1 + combined * odds[edge])
            parity *= -1.0 if tape[edge, 0, i] < 0 else 1.0
        combined = by_combined = 0.0
        for edge in range(degree - 1, -1, -1):
            early, sign = np.float64(before[edge]), parity * (-1.0 if tape[edge, 0, i] < 0 else 1.0)
            others = (early + combined) / (1 + early * combined)
            magnitude = -math.log(others) if degree > 1 else limit
            message = weights[edge, i] * magnitude
            by_damping += upstream[edge, i] * (tape[edge, 1, i] - sign * min(message, limit))
            passed = upstream[edge, i] * (1 - damping) * sign * (message < limit)
            by_weight[edge, i] = passed * magnitude
            # Gradients are kept times the odds they belong to, as plain ones would overflow float32.
            by_others = -passed * weights[edge, i] / (others * (1 + early * combined) ** 2) if degree > 1 else 0.0
            after[edge], by_after[edge] = combined, by_others * (1 - early * early) * combined
            step = by_combined / (1 + early * odds[edge]) ** 2
            by_incoming[edge, i] = step * (1 - early * early) * odds[edge]
            by_combined = step * (1 - np.float64(odds[edge]) ** 2) + by_others * (1 - combined * combined)
            combined = (combined + odds[edge]) / (1 + combined * odds[edge])
        by_combined = 0.0
        for edge in range(degree):
            late, value = np.float64(after[edge]), tape[edge, 0, i]
            step = by_combined / (1 + late * odds[edge]) ** 2
            total = by_incoming[edge, i] + step * (1 - late * late) * odds[edge]
            by_incoming[edge, i] = 0 if abs(value) >= ceiling else total if value < 0 else -total
            by_combined = step * (1 - np.float64(odds[edge]) ** 2) + (by_after[edge] / late if late > 0 else 0.0)
    return 0.0, by_damping
