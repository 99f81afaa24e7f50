"""Where a measured curve meets a target rate."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sionna_scldpc.runs.intervals import Estimate


def crossing(values: Sequence[float], rates: Sequence[Estimate], target: float) -> Estimate | None:
    """The value at which the logarithm of the rate, interpolated linearly, meets `target`; None if it never does.

    The interval holds the values at which the interpolated rate's own interval holds `target`. A limit is infinite if
    no value on that side, up to one step beyond the measured points, is ruled out. Points without errors are left out.

    >>> print(crossing([1.0, 2.0], [Estimate(1e-2, 0.9e-2, 1.1e-2), Estimate(1e-4, 0.9e-4, 1.1e-4)], 1e-3))
    1.5 [1.48, 1.52]
    """
    usable = [(value, rate) for value, rate in zip(values, rates, strict=True) if rate.low > 0]
    x = np.array([value for value, _ in usable])
    logs = np.log(np.reshape([rate for _, rate in usable], (-1, 3)) / target)
    y, below, above = logs[:, 0], logs[:, 0] - logs[:, 1], logs[:, 2] - logs[:, 0]
    found = [
        x[left] + (x[right] - x[left]) * y[left] / (y[left] - y[right])
        for left, right in pairwise(range(len(x)))
        if y[left] * y[right] <= 0 and y[left] != y[right]
    ]
    if not found:
        return None
    value = float(np.median(found))  # A noisy, flat curve may cross several times.
    knots = [2 * x[0] - x[1], *x, 2 * x[-1] - x[-2]]
    grid = np.unique([value, *np.concatenate([np.linspace(*pair, 2001) for pair in pairwise(knots)])])
    left = np.clip(np.searchsorted(x, grid) - 1, 0, len(x) - 2)
    share = (grid - x[left]) / (x[left + 1] - x[left])
    line = (1 - share) * y[left] + share * y[left + 1]
    down, up = (np.hypot((1 - share) * side[left], share * side[left + 1]) for side in (below, above))
    outside = grid[(line - down > 0) | (line + up < 0)]
    # Only the stretch around the crossing counts: far beyond a point with few errors, nothing can be ruled out.
    low = float(outside[outside < value].max(initial=-math.inf))
    high = float(outside[outside > value].min(initial=math.inf))
    return Estimate(value, low, high)


def difference(first: Estimate, second: Estimate) -> Estimate:
    """`first` − `second`, taking their errors as independent."""
    value = first.value - second.value
    down = math.hypot(first.value - first.low, second.high - second.value)
    up = math.hypot(first.high - first.value, second.value - second.low)
    return Estimate(value, value - down, value + up)
