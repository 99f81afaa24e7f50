"""Turns an ensemble into a terminated code."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_matrix

from sionna_scldpc._arguments import integer, one_of
from sionna_scldpc.codes.chain import Chain
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.search import Search, array_shifts
from sionna_scldpc.codes.walks import Indices, Protograph

if TYPE_CHECKING:
    from sionna_scldpc.codes.ensemble import Ensemble


def lift(
    ensemble: Ensemble,
    *,
    z: int,
    length: int,
    seed: int,
    girth: int | None,
    kind: str,
    period: int | str | None,
    warn: bool = True,
) -> Code:
    """See `Ensemble.lift`. Without `warn`, the caller must report 4-cycles."""
    z, length, seed = integer("z", z), integer("length", length), integer("seed", seed, 0)
    kind = one_of("kind", kind, ("circulant", "permutation"))
    if isinstance(period, str):
        one_of("period", period, ("auto",))
        period = 2 * (ensemble.memory + 1) if ensemble.memory else 1
    elif period is not None:
        period = integer("period", period)
    target = 8 if girth is None else integer("girth", girth, 4)
    if target % 2:
        raise ValueError(f"girth={target} is impossible, since every cycle has even length: use {target + 1}")
    components = ensemble.components
    if z < (parallel := components.max()):
        raise ValueError(f"z={z} is too small for {parallel} parallel edges: use {parallel} or more")

    # A periodic search never sees the length, so that codes of different lengths share their lifting.
    graph, positions = Protograph(components), period or length
    search = Search(graph, z=z, positions=positions, periodic=period is not None, seed=seed, girth=target)
    reached = 0
    if kind == "permutation":
        tables, reached = search.permutations(target, 4 if girth is None else 20)
    if reached < min(target, 6):  # At a very small z, circulants are the permutations most likely to avoid 4-cycles.
        patience = min(max(1000 // search.count, 4), 30) * (1 if girth is None else 10)
        shifts, circulant_girth = search.shifts(target, patience)
        if circulant_girth < 6 and (period is None or period % len(components) == 0):
            algebraic = array_shifts(graph, components, z, positions)
            if algebraic is not None:
                shifts, circulant_girth = algebraic, 6
        if circulant_girth > reached:
            tables, reached = (np.arange(z) + shifts[:, None]) % z, circulant_girth
    code = _assemble(ensemble, graph, tables.reshape(positions, graph.size, z), length)

    if warn and girth is None and reached < 6 and code.girth < 6:
        message = f"the lifting with z={z} has 4-cycles, which hurt decoding: use a larger z, or girth=4 to accept them"
        warnings.warn(message, stacklevel=3)
    if girth is not None and reached < target and code.girth < target:
        raise ValueError(
            f"girth={target} was not reached with z={z}, only girth {code.girth}: "
            f"{_way_out(components, kind, period, target)}, or ask for girth={code.girth}"
        )
    return code


def _assemble(ensemble: Ensemble, graph: Protograph, tables: Indices, length: int) -> Code:
    """`tables` is [period, edge, z]: the variable that each check of the edge's block touches."""
    z = tables.shape[2]
    _, checks, variables = ensemble.components.shape
    position = np.arange(length)[:, None]
    rows = (((position + graph.delay) * checks + graph.check) * z)[..., None] + np.arange(z)
    columns = ((position * variables + graph.variable) * z)[..., None] + tables[np.arange(length) % len(tables)]
    shape = ((length + ensemble.memory) * checks * z, length * variables * z)
    pcm = csr_matrix((np.ones(rows.size, np.int8), (rows.ravel(), columns.ravel())), shape)
    punctured = ((position * variables + ensemble.punctured) * z)[..., None] + np.arange(z)
    return Code(pcm, z=z, chain=Chain(length, ensemble.memory, checks, variables), punctured=punctured.ravel())


def _way_out(components: Indices, kind: str, period: int | None, girth: int) -> str:
    if kind == "circulant":
        # Circulants commute, so three parallel edges close a 6-cycle. A short period makes edges act as parallel.
        if girth > 6 and components.max() >= 3:
            return 'three parallel circulants always close a 6-cycle, so use kind="permutation"'
        if girth > 6 and period and max(components[i::period].sum(axis=0).max() for i in range(period)) >= 3:
            return f"circulants of period={period} always close a 6-cycle here, so use a longer period"
        if girth > 12:
            return 'circulants rarely allow more than 12, so use kind="permutation" and a much larger z'
    return "use a larger z or another seed"
