"""Turns an ensemble into a code, and says if that is a poor one."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_matrix

from sionna_scldpc._arguments import integer, one_of, warn
from sionna_scldpc.codes._checks import MAX_GIRTH, MAX_WALKS, check_size
from sionna_scldpc.codes.chain import Chain
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.girth_search import Indices, Search, WalkGraph, array_shifts
from sionna_scldpc.codes.permanents import repeated_weight
from sionna_scldpc.codes.termination import Termination, terminated_code

if TYPE_CHECKING:
    from sionna_scldpc.codes.ensemble import Ensemble

_MOST_EFFORT = 1000
# A codeword is very light if it has at most so many ones, in a frame of at least so many bits for each.
_VERY_LIGHT, _BITS_A_LIGHT_BIT = 12, 100


def lift(
    ensemble: Ensemble,
    *,
    z: int,
    length: int,
    seed: int,
    girth: int | None,
    kind: str,
    period: int | str | None,
    tail_biting: bool = False,
    termination: Termination = "full",
    optimize: bool | int = False,
    quiet: bool = False,
) -> Code:
    """See `Ensemble.lift`. With `quiet`, the caller must report a poor lifting."""
    z, length, seed = integer("z", z), integer("length", length), integer("seed", seed, 0)
    kind = one_of("kind", kind, ("circulant", "permutation"))
    effort = int(optimize) if isinstance(optimize, bool | np.bool_) else integer("optimize", optimize, 0, _MOST_EFFORT)
    if effort and kind != "circulant":
        raise ValueError(f"optimize={optimize} chooses the shifts of circulants: drop it, or kind={kind!r}")
    components = ensemble.components
    chain = Chain(length, ensemble.memory, *components.shape[1:], tail_biting=tail_biting)
    edges = int(components.sum())
    check_size(f"z={z} and length={length}", *chain.shape(z), edges * length * z)
    period = _period(period, chain)
    if period is not None:
        check_size(
            f"z={z} and period={period}", *replace(chain, length=period, tail_biting=False).shape(z), edges * period * z
        )
    target = 8 if girth is None else integer("girth", girth, 4, MAX_GIRTH)
    if target % 2:
        raise ValueError(f"girth={target} is impossible, since every cycle has even length: use {target + 1}")
    if z < (parallel := components.max()):
        raise ValueError(f"z={z} is too small for {parallel} parallel edges: use {parallel} or more")

    _check_density(components)

    # A periodic search never sees the length, so that codes of different lengths share their lifting.
    graph, positions = WalkGraph(components), period or length
    search = Search(graph, z=z, positions=positions, periodic=period is not None, seed=seed, girth=target)
    reached, circulant = 0, False
    if kind == "permutation":
        tables, reached = search.permutations(target, 4 if girth is None else 20)
    if reached < min(target, 6):  # At a very small z, circulants are the permutations most likely to avoid 4-cycles.
        patience = min(max(1000 // search.count, 4), 30) * (1 if girth is None else 10)
        shifts, circulant_girth = search.shifts(target, patience)
        if circulant_girth < 6 and (period is None or period % len(components) == 0):
            algebraic = array_shifts(graph, components, z, positions)
            if algebraic is not None:
                shifts, circulant_girth = algebraic, 6
        if effort:
            from sionna_scldpc.codes.polishing import polished  # Numba loads only when it is needed.

            shifts = polished(search, chain, shifts, circulant_girth, effort)
        if circulant_girth > reached:
            tables, reached = (np.arange(z) + shifts[:, None]) % z, circulant_girth
            circulant = True
    pcm = _assemble(chain, graph, tables.reshape(positions, graph.size, z))
    code = terminated_code(pcm, z, chain, ensemble.punctured, termination)
    if chain.tail_biting and chain.memory:  # The search does not see the cycles that go round the ring.
        reached = min(reached, 2 * -(-length // chain.memory))

    if not quiet and girth is None and reached < 6 and code.girth < 6:
        message = f"the lifting with z={z} has 4-cycles, which hurt decoding: use a larger z, or girth=4 to accept them"
        warn(message)
    if not quiet and circulant and z > 1:
        _warn_of_light_codewords(components, chain, period, min(_VERY_LIGHT, code.n // _BITS_A_LIGHT_BIT))
    if girth is not None and reached < target and code.girth < target:
        raise ValueError(
            f"girth={target} was not reached with z={z}, only girth {code.girth}: "
            f"{_way_out(components, kind, period, target)}, or ask for girth={code.girth}"
        )
    return code


def _warn_of_light_codewords(components: Indices, chain: Chain, period: int | None, most: int) -> None:
    length = math.inf if chain.tail_biting else chain.length
    if not (weight := repeated_weight(components, period or chain.length + chain.memory, length, most)):
        return
    way_out = 'kind="permutation"'
    if np.count_nonzero(components.sum(axis=(0, 1)) <= 2) > chain.checks:  # Their cycles are codewords of any lifting.
        way_out = "fewer variables of degree 2"
    elif not repeated_weight(components, _period("auto", chain) or 1, length, most):
        way_out = f'period="auto", or {way_out}'
    warn(
        f"circulants{f' of period={period}' * bool(chain.memory)} give this ensemble codewords of weight {weight} or "
        f"less, whatever z is, and so a high error floor: use {way_out}"
    )


def _check_density(components: Indices) -> None:
    block = csr_matrix(components.sum(axis=0), dtype=np.float64)
    if (walks := ((block @ block.T).data ** 2).sum() / len(components)) > MAX_WALKS:
        raise ValueError(
            f"the ensemble is too dense to lift, with about {walks:.1e} closed walks of length 4 a position: "
            f"the limit is {MAX_WALKS:.0e}, so use lower degrees"
        )


def _period(period: int | str | None, chain: Chain) -> int | None:
    """The positions after which the lifting repeats. They divide a ring's length, or its seam would have cycles."""
    if period is None:
        return chain.length if chain.tail_biting else None
    if isinstance(period, str):
        one_of("period", period, ("auto",))
        least = 2 * (chain.memory + 1) if chain.memory else 1
        if not chain.tail_biting:
            return least
        return next((count for count in range(least, chain.length) if chain.length % count == 0), chain.length)
    period = integer("period", period)
    if chain.tail_biting and chain.length % period:
        raise ValueError(f"period={period} does not divide the ring's length={chain.length}: use a divisor, or 'auto'")
    return period


def _assemble(chain: Chain, graph: WalkGraph, tables: Indices) -> csr_matrix:
    """`tables` is [period, edge, z]: the variable that each check of the edge's block touches."""
    z, position = tables.shape[2], np.arange(chain.length)[:, None]
    checks = (position + graph.delay) % chain.check_positions * chain.checks + graph.check
    rows = (checks * z)[..., None] + np.arange(z)
    columns = ((position * chain.variables + graph.variable) * z)[..., None] + tables[position[:, 0] % len(tables)]
    return csr_matrix((np.ones(rows.size, np.int8), (rows.ravel(), columns.ravel())), chain.shape(z))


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
