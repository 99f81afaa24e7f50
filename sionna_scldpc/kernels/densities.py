"""Density evolution on a protograph, with whole densities of integer LLRs that are positive for the right bit.

A message has the values −M … M. A variable convolves densities, in a wider range −W … W. A check combines them as
magnitudes 0 … M + 1, the last of which is infinite: a row holds P(+i) + P(−i) and then P(+i) − P(−i), and both halves
combine by the same rule.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.kernels.compiling import kernel

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
_NEGLIGIBLE = 1e-17


class EdgeLists(NamedTuple):
    """The fields of `analysis.protograph.EdgeList`, and each variable's edges."""

    starts: Integers
    rows: Integers
    variables: Integers
    at_check: Integers
    at_variable: Integers
    sent: Floats
    punctured: Floats
    known: Floats
    link_starts: Integers
    links: Integers


class Grid(NamedTuple):
    """The channel and the check rule on one grid."""

    channel: Floats  # [2 W + 1]
    partners: Integers  # [M + 2, drops] the least magnitude from i on with which i combines to i − drop or more
    outputs: Floats  # [M + 2] what a combined magnitude is sent as; a fraction is shared between two values
    weights: Floats  # [2 M + 1] a message's mean of these tells whether it has moved


class Beliefs(NamedTuple):
    """The state of an evolution."""

    to_check: Floats  # [edges, 2 M + 1]
    to_variable: Floats  # [edges, 2 M + 1]
    doubts: Floats  # [edges] the logarithm of the weighted mean of `to_variable`, when it last moved
    errors: Floats  # [variables, 2] the probabilities of a total below 0, and of 0
    stale_checks: NDArray[np.bool_]
    stale_variables: NDArray[np.bool_]


@kernel()
def _support(density: Floats) -> tuple[int, int]:
    low, high = 0, len(density)
    while low < high and density[low] < _NEGLIGIBLE:
        low += 1
    while low < high and density[high - 1] < _NEGLIGIBLE:
        high -= 1
    return low, high


@kernel()
def _clip(wide: Floats, out: Floats) -> None:
    """Saturate a density to the range of `out`, and make its sum 1 again: rounding errors would grow without end."""
    cut = (len(wide) - len(out)) // 2
    for index in range(len(out)):
        out[index] = wide[cut + index]
    for index in range(cut):
        out[0] += wide[index]
        out[-1] += wide[-1 - index]
    factor = 1 / out.sum()
    for index in range(len(out)):
        out[index] *= factor


@kernel()
def _add(first: Floats, second: Floats) -> Floats:
    """The density of a saturating sum."""
    wide, out = np.zeros(2 * len(first) - 1), np.empty(len(first))
    low, high = _support(second)
    part = second[low:high]
    start, stop = _support(first)
    for index in range(start, stop):
        probability = first[index]
        shifted = wide[index + low : index + high]
        for place in range(len(part)):
            shifted[place] += probability * part[place]
    _clip(wide, out)
    return out


@kernel()
def _box_plus(first: Floats, second: Floats, partners: Integers) -> Floats:
    """The density of what a check makes of two inputs: each pair, counted at its smaller magnitude i."""
    size = len(partners)
    out, tails = np.zeros(2 * size), np.zeros((2, size + 1))
    for base in (0, size):
        for i in range(size - 1, -1, -1):
            tails[0, i] = tails[0, i + 1] + first[base + i]
            tails[1, i] = tails[1, i + 1] + second[base + i]
            one, other = first[base + i], second[base + i]
            counted = 0.0
            for drop in range(partners.shape[1]):
                partner = partners[i, drop]
                pairs = one * tails[1, partner] + other * tails[0, partner]
                if partner == i:
                    out[base + i - drop] += pairs - one * other - counted
                    break
                out[base + i - drop] += pairs - counted
                counted = pairs
    return out


@kernel()
def _combine(first: Floats, second: Floats, partners: Integers, at_check: bool) -> Floats:
    """Two inputs of a node as one. An empty density stands for no input."""
    if len(first) == 0:
        return second
    if len(second) == 0:
        return first
    return _box_plus(first, second, partners) if at_check else _add(first, second)


@kernel()
def _all_but_one(start: Floats, inputs: Floats, counts: Integers, partners: Integers, at_check: bool) -> Any:
    """For each input, `start` combined with all the others, and last with all. An input comes `counts` times."""
    nothing = np.zeros(0)
    outputs, whole = [start], [nothing]
    for index in range(len(inputs)):
        others = nothing
        for _ in range(counts[index] - 1):
            others = _combine(others, inputs[index], partners, at_check)
        whole.append(_combine(others, inputs[index], partners, at_check))
        outputs[index] = _combine(outputs[index], others, partners, at_check)
        outputs.append(_combine(outputs[index], inputs[index], partners, at_check))
    later = nothing
    for index in range(len(inputs) - 2, -1, -1):
        later = _combine(later, whole[index + 2], partners, at_check)
        outputs[index] = _combine(outputs[index], later, partners, at_check)
    return outputs


@kernel()
def _update_variable(graph: EdgeLists, grid: Grid, state: Beliefs, variable: int) -> None:
    edges = graph.links[graph.link_starts[variable] : graph.link_starts[variable + 1]]
    middle, limit = len(grid.channel) // 2, len(grid.weights) // 2
    inputs, counts = np.zeros((len(edges), len(grid.channel))), np.empty(len(edges), np.int64)
    for index, edge in enumerate(edges):
        counts[index] = graph.at_variable[edge]
        for value in range(2 * limit + 1):
            inputs[index, middle - limit + value] = state.to_variable[edge, value]
    channel = graph.sent[variable] * grid.channel
    channel[middle] += graph.punctured[variable]
    channel[-1] += graph.known[variable]
    outputs = _all_but_one(channel, inputs, counts, grid.partners, np.bool_(False))
    for index, edge in enumerate(edges):
        _clip(outputs[index], state.to_check[edge])
        state.stale_checks[graph.rows[edge]] = True
    state.errors[variable, 0] = outputs[-1][:middle].sum()
    state.errors[variable, 1] = outputs[-1][middle]
    state.stale_variables[variable] = False


@kernel()
def _update_check(graph: EdgeLists, grid: Grid, state: Beliefs, check: int, tolerance: float) -> None:
    first, stop = graph.starts[check], graph.starts[check + 1]
    limit, size = len(grid.weights) // 2, len(grid.partners)
    inputs = np.zeros((stop - first, 2 * size))
    for index in range(stop - first):
        density = state.to_check[first + index]
        inputs[index, 0] = density[limit]
        for i in range(1, limit + 1):
            inputs[index, i] = density[limit + i] + density[limit - i]
            inputs[index, size + i] = density[limit + i] - density[limit - i]
    outputs = _all_but_one(np.zeros(0), inputs, graph.at_check[first:stop], grid.partners, np.bool_(True))
    certain = np.zeros(2 * size)
    certain[size - 1] = certain[-1] = 1.0
    for edge in range(first, stop):
        combined = outputs[edge - first] if len(outputs[edge - first]) else certain
        density = state.to_variable[edge]
        density[:] = 0.0
        for i in range(size):
            below = min(int(grid.outputs[i]), limit - 1)
            share = grid.outputs[i] - below
            for sign in (1, -1):
                probability = max(combined[i] + sign * combined[size + i], 0.0) / 2
                density[limit + sign * below] += (1 - share) * probability
                density[limit + sign * (below + 1)] += share * probability
        mean = 0.0
        for value in range(len(density)):
            mean += density[value] * grid.weights[value]
        if abs(math.log(mean) - state.doubts[edge]) > tolerance:
            state.doubts[edge] = math.log(mean)
            state.stale_variables[graph.variables[edge]] = True
    state.stale_checks[check] = False


@kernel()
def iterate(graph: EdgeLists, grid: Grid, state: Beliefs, first: int, stop: int, layer: int, tolerance: float) -> bool:
    """One iteration on checks `first` to `stop`, in layers of `layer` checks. Returns whether any message moved.

    Only nodes whose inputs have moved are updated, which confines the work to the decoding wave.
    """
    moved = False
    for start in range(first, stop, layer):
        end = min(start + layer, stop)
        for check in range(start, end):
            if state.stale_checks[check]:
                _update_check(graph, grid, state, check, tolerance)
        for variable in graph.variables[graph.starts[start] : graph.starts[end]]:
            if state.stale_variables[variable]:
                _update_variable(graph, grid, state, variable)
                moved = True
    return moved
