"""The protographs from which a search sets out."""

import itertools
from fractions import Fraction

import numpy as np

from sionna_scldpc.codes.ensemble import Ensemble
from sionna_scldpc.family.graphs import CORE, PUNCTURED, base_graph

_RATE_TOLERANCE = 0.005
_LIGHT_COUPLING = 0.25  # The share of the edges outside B0. A small window needs it low.


def plain_start(rate: float, sent: int) -> Ensemble:
    """A repeat-accumulate protograph of at least `sent` variables, with about this rate."""
    fractions = (Fraction(rate).limit_denominator(most) for most in itertools.count(2))
    near = next(fraction for fraction in fractions if abs(fraction - rate) <= _RATE_TOLERANCE)
    copies = max(-(-sent // near.denominator), -(-3 // (near.denominator - near.numerator)))
    info, checks = copies * near.numerator, copies * (near.denominator - near.numerator)
    base = np.zeros((checks, info + checks), np.int64)
    degree = max(3, -(-checks // info))
    np.add.at(base, (np.arange(degree * info) % checks, np.arange(degree * info) // degree), 1)
    base[[0, checks // 2, checks - 1], info] = 1
    for check in range(1, checks):
        base[check - 1 : check + 1, info + check] = 1
    return Ensemble([base])


def family_start(rate: float) -> Ensemble | None:
    """The shipped graph for long frames, which descends from 5G's base graph 1; None if no cut has about this rate."""
    graph = base_graph("long")
    checks = max(round(graph.info / rate) - graph.info + PUNCTURED, CORE)
    if abs(graph.info / (graph.info + checks - PUNCTURED) - rate) > 2 * _RATE_TOLERANCE:
        return None
    base = np.hstack([graph.counts[:checks], np.eye(checks, dtype=np.int64)[:, CORE:]])
    return Ensemble([base], punctured=range(PUNCTURED))


def for_window(start: Ensemble, window: int, memory: int) -> Ensemble:
    """`start` with its variables of degree 1 last: as a block for a window of 1, and otherwise coupled."""
    degrees = start.components.sum(axis=(0, 1))
    order = np.argsort(degrees == 1, kind="stable")
    components = start.components[:, :, order]
    punctured = np.flatnonzero(np.isin(order, start.punctured))
    if window == 1:
        return Ensemble(components.sum(axis=0, keepdims=True), punctured=punctured)
    ordered = Ensemble(components, punctured=punctured)
    if start.memory:
        return ordered
    shares = [1 - _LIGHT_COUPLING] + [_LIGHT_COUPLING / memory] * memory
    return ordered.spread(memory, shares=shares, variables=np.flatnonzero(degrees[order] > 2))
