"""A cheap score of a protograph: EXIT analysis of the layered schedule, with a strict target and limited iterations."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.analysis.evolution import Floats, scale_of
from sionna_scldpc.kernels.compiling import kernel
from sionna_scldpc.kernels.evolution import _dual

Counts = NDArray[np.int64]

_STALLED = 1e-4  # An iteration that adds less than this share to all reliabilities is the last.
_WORST_DB = 20.0
_LATE = 1.1  # Few errors are left once every information bit has gained this much reliability over the channel.


@dataclass(frozen=True)
class Evolver:
    """Counts the iterations that an infinite lifting needs, in some tens of microseconds.

    A protograph is its components, `[memory + 1, checks, variables]`.

    Attributes:
        info: The first `info` variables must reach the target.
        punctured: The variables that are not sent.
        window: Positions in the window; 1 for a block protograph.
        target: 1 − mutual information.
        late_weight: What an iteration counts for once few errors are left. A finite code that is slow there stalls
            with a handful of wrong bits, so a weight above 1 trades threshold for a steeper curve.
    """

    info: int
    punctured: tuple[int, ...] = ()
    window: int = 1
    target: float = 1e-7
    late_weight: float = 1.0

    def iterations(self, components: Counts, esno_db: float, most: float) -> float:
        """The mean iterations a stage, with a fraction for the last one; infinite if that is over `most`."""
        channel = np.full(components.shape[2], 10 ** (esno_db / 10))
        channel[list(self.punctured)] = 0
        stages = 1 if len(components) == 1 else 2 * self.window + 2
        arguments = self.info, self.window, stages, _goal(self.target), float(self.late_weight), float(most)
        return _iterations(scale_of("awgn").duals, np.ascontiguousarray(components), channel, *arguments)

    def threshold(self, components: Counts, most: float, near: float = 0.0, tolerance: float = 5e-4) -> float:
        """The least Es/N0 in dB at which `most` iterations are enough. It is found sooner if it is close to `near`."""

        def decodes(esno_db: float) -> bool:
            return math.isfinite(self.iterations(components, esno_db, most))

        step = -0.01 if decodes(near) else 0.01
        while decodes(near + step) == (step < 0):
            near += step
            step *= 3
            if abs(near) > _WORST_DB:
                return math.inf
        low, high = sorted([near, near + step])
        while high - low > tolerance:
            middle = (low + high) / 2
            low, high = (low, middle) if decodes(middle) else (middle, high)
        return high


@cache
def _goal(target: float) -> float:
    return scale_of("awgn").reliability(target)


@kernel()
def _edges(components: Counts, positions: int) -> tuple[Counts, Counts, Floats]:
    """Each check's first edge, each edge's variable, and how many parallel edges it stands for."""
    span, checks, width = components.shape
    starts = np.zeros(positions * checks + 1, np.int64)
    variables = np.empty(positions * np.count_nonzero(components), np.int64)
    counts = np.empty(len(variables))
    edge = 0
    for position in range(positions):
        for check in range(checks):
            for delay in range(min(span, position + 1)):
                for variable in range(width):
                    if components[delay, check, variable]:
                        variables[edge] = (position - delay) * width + variable
                        counts[edge] = components[delay, check, variable]
                        edge += 1
            starts[position * checks + check + 1] = edge
    return starts, variables, counts


@kernel()
def _iterations(
    table: Floats,
    components: Counts,
    channel: Floats,
    info: int,
    window: int,
    stages: int,
    goal: float,
    late_weight: float,
    most: float,
) -> float:
    _, checks, width = components.shape
    positions = window + stages - 1
    starts, variables, counts = _edges(components, positions)
    messages, duals = np.zeros(len(variables)), np.empty(len(variables))
    totals = np.empty(positions * width)
    for position in range(positions):
        totals[position * width : (position + 1) * width] = channel

    # The first stage of a chain starts a whole window afresh, so it has a budget of its own.
    counted = max(stages - 1, 1)
    late = channel.max() + _LATE
    spent = 0.0
    for stage in range(stages):
        allowed = most * (counted if stage else window)
        if stage == 1:
            spent = 0.0
        least = totals[stage * width : stage * width + info].min()
        while least < goal:
            gained = 0.0
            for check in range(stage * checks, (stage + window) * checks):
                total = 0.0
                for edge in range(starts[check], starts[check + 1]):
                    duals[edge] = _dual(table, totals[variables[edge]] - messages[edge])
                    total += counts[edge] * duals[edge]
                for edge in range(starts[check], starts[check + 1]):
                    growth = min(_dual(table, total - duals[edge]), goal) - messages[edge]
                    messages[edge] += growth
                    totals[variables[edge]] += counts[edge] * growth
                    gained += growth
            before, least = least, totals[stage * width : stage * width + info].min()
            share = 1.0 if least < goal else (goal - before) / (least - before)
            late_share = 1.0 if before >= late else max(least - late, 0.0) / max(least - before, 1e-12)
            spent += share * (1 + (late_weight - 1) * late_share)
            if spent > allowed or gained < _STALLED * channel.max():
                return np.inf
    return spent / counted
