"""Density evolution with one number a message: does a chain decode at a noise level, and how does the wave move?

The number is a *reliability*, which adds up over independent observations. On the erasure channel it is
−ln(erasure probability), and the evolution is exact. On AWGN it is the Es/N0 of a Gaussian LLR (σ² / 8), and the
evolution is protograph EXIT analysis with the J function integrated, not fitted.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import integer, one_of, real
from sionna_scldpc.analysis.protograph import EdgeList, Protograph, Stages, protograph_of
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.ensemble import Ensemble
from sionna_scldpc.kernels.evolution import GRID, settle

Floats = NDArray[np.float64]
MAX_ITERATIONS = 10**8
_MAX_WAVE_VALUES = 10**8
# A message that grows by less has stalled. The threshold moves by a few times this, in reliability.
TOLERANCE = 2e-5
_EDGES_A_CALL = 500_000  # Some hundredths of a second, after which Python can see Ctrl-C.


@dataclass(frozen=True, eq=False)
class Scale:
    """One channel's reliabilities.

    Attributes:
        duals: At each point of `GRID`, the reliability whose mutual information is 1 minus that point's.
        doubts: At each point of `GRID`, 1 − mutual information.
        to_level, from_level: Between a reliability and the erasure probability or the Es/N0 in dB.
        levels: The range of those.
    """

    duals: Floats
    doubts: Floats
    to_level: Callable[[float], float]
    from_level: Callable[[float], float]
    levels: tuple[float, float]

    def dual(self, reliability: Floats) -> Floats:
        return np.interp(reliability, GRID, self.duals)

    def doubt(self, reliability: Floats) -> Floats:
        return np.interp(reliability, GRID, self.doubts)

    def reliability(self, doubt: float) -> float:
        return float(np.interp(-doubt, -self.doubts, GRID))


def scale_of(channel: Any) -> Scale:
    """The scale of "bec" or "awgn"."""
    scales = {"bec": _erasure, "awgn": _gaussian}
    return scales[one_of("channel", channel, scales)]()


@cache
def _erasure() -> Scale:
    duals = np.log1p(1 / np.expm1(GRID))  # −ln(1 − e^−x), accurate at both ends
    return Scale(duals, np.exp(-GRID), lambda value: math.exp(-value), lambda level: -math.log(level), (0, 1))


@cache
def _gaussian() -> Scale:
    snr = np.concatenate([np.geomspace(1e-30, 1e-4, 200, endpoint=False), np.geomspace(1e-4, 70, 4000)])
    # 1 − J = E log2(1 + e^−L) for L ~ N(4 snr, 8 snr). Centred on L = 0, the integrand stays narrow at any SNR.
    points, step = np.linspace(-9, 9, 241, retstep=True)
    llr = np.sqrt(8 * snr)[:, None] * points
    integrand = np.exp(llr / 2 - points**2 / 2 - snr[:, None]) * np.logaddexp(0, -llr)
    doubt = integrand.sum(axis=1) * step / math.sqrt(2 * math.pi) / math.log(2)
    information = np.where(snr < 1e-4, (snr - snr**2) / math.log(2), 1 - doubt)
    logits = np.log(information / doubt)  # The dual has the opposite one.
    on_grid = np.interp(np.log(GRID), np.log(snr), logits)
    duals = np.exp(np.interp(-on_grid, logits, np.log(snr)))
    doubts = 1 / (1 + np.exp(on_grid))
    return Scale(duals, doubts, lambda value: 10 * math.log10(value), lambda db: 10 ** (db / 10), (-100, 100))


class Evolution:
    """Belief propagation with unlimited iterations on one chain, tried at one reliability after another."""

    def __init__(self, graph: EdgeList, stages: Stages, scale: Scale, target: float) -> None:
        self._graph = graph
        self._stages = stages
        self._scale = scale
        self._goal = scale.reliability(target)
        self._stalled = np.zeros(len(graph.rows))
        self.clean = 2 * self._goal  # A reliability that is as good as no noise.

    def decodes(self, channel: float) -> bool:
        """Whether each stage's fixed point meets the target. Call it only with channels better than any that failed."""
        graph, messages = self._graph, self._stalled.copy()
        totals = _totals(graph, _from_channel(graph, self._scale, channel), messages)
        scratch = np.empty_like(messages)
        stale = np.ones(len(graph.starts) - 1, bool)
        counts = graph.at_check.astype(np.float64), graph.at_variable.astype(np.float64)
        state = self._scale.duals, graph.starts, graph.variables, *counts, graph.reach, messages, totals, stale
        for active, targets in self._stages:
            while not settle(*state, *graph.checks_of(active), self._goal + 6, TOLERANCE, scratch, _EDGES_A_CALL):
                pass
            if totals[graph.variables_of(targets)].min(initial=math.inf) < self._goal:
                if len(self._stages) == 1:  # A better channel passes the point where a worse one stalled.
                    self._stalled = messages
                return False
        return True


def _from_channel(graph: EdgeList, scale: Scale, channel: float) -> Floats:
    """Each variable's reliability before decoding. One that is partly sent gets that of its mean information."""
    doubts = graph.punctured + graph.sent * np.interp(channel, GRID, scale.doubts)
    mixed = np.interp(-doubts, -scale.doubts, GRID)
    return np.select([graph.sent == 1, graph.punctured == 1], [channel, 0.0], mixed)


def _totals(graph: EdgeList, channel: Floats, messages: Floats) -> Floats:
    """Each variable's a-posteriori reliability."""
    return channel + np.bincount(graph.variables, graph.at_variable * messages, len(channel))


def decoding_wave(
    ensemble: Ensemble | Code | Protograph,
    level: float,
    *,
    channel: str,
    length: int | None = None,
    num_iter: int = 5000,
) -> NDArray[np.float64]:
    """Flooding belief propagation on the whole chain, iteration by iteration.

    Args:
        ensemble: The protograph, or a code that has one.
        level: The erasure probability, or Es/N0 in dB.
        channel: "bec" or "awgn".
        length: Positions in the chain. By default those of the code, or 100.
        num_iter: The most iterations. It ends sooner once the chain is decoded or nothing moves.

    Returns:
        `[iterations + 1, length]`: each position's mean of 1 − mutual information (on the erasure channel, its erasure
        probability), starting before the first iteration.

    >>> wave = decoding_wave(Ensemble.regular(3, 6), 0.46, channel="bec", length=20)
    >>> bool(wave[20, 0] < 1e-3 < 0.3 < wave[20, 10]), bool(wave[-1].max() < 1e-6)
    (True, True)
    """
    scale = scale_of(channel)
    protograph = protograph_of(ensemble, length)
    length = protograph.length
    level = real("level", level, *scale.levels, strict=scale.levels[0] == 0)
    num_iter = integer("num_iter", num_iter, 1, MAX_ITERATIONS)
    graph = EdgeList(protograph)
    received = _from_channel(graph, scale, scale.from_level(level))
    messages, history = np.zeros(len(graph.rows)), list[Floats]()
    for iteration in range(num_iter + 1):
        if iteration * length > _MAX_WAVE_VALUES:
            raise ValueError(
                f"num_iter={num_iter} with length={length} gives more than {_MAX_WAVE_VALUES:,} values: "
                f"use at most {_MAX_WAVE_VALUES // length} iterations"
            )
        totals = _totals(graph, received, messages)
        history.append(np.average(scale.doubt(totals).reshape(length, -1), axis=1, weights=graph.copies))
        if history[-1].max() < 1e-9 or (len(history) > 1 and np.allclose(history[-2], history[-1], 1e-7, 1e-12)):
            break
        duals = scale.dual(totals[graph.variables] - messages)
        messages = scale.dual(np.bincount(graph.rows, graph.at_check * duals)[graph.rows] - duals)
    return np.array(history)
