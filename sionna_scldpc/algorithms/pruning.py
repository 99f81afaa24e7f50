"""Which check updates, and which weights, can affect a window's target."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import integer
from sionna_scldpc.algorithms.geometry import protograph
from sionna_scldpc.algorithms.stopping import ParityStop, SoftBerStop

if TYPE_CHECKING:
    from sionna_scldpc.algorithms.window import Window
    from sionna_scldpc.codes.code import Code

_MOST_UPDATES = 10**6


class Reach(NamedTuple):
    """What a window has to compute."""

    updates: NDArray[np.bool_]  # [iteration, check]
    edges: NDArray[np.bool_]  # [iteration, check, slot]: messages that are used
    positions: NDArray[np.int64]  # [iteration]: how many positions' totals are read after it


def worth_pruning(code: Code, window: Window) -> bool:
    """Whether a stage has few enough updates to list. Of more, nearly all reach the target anyway."""
    return window.num_iter * window.size * code.chain.checks <= _MOST_UPDATES


def reach(code: Code, window: Window, target_size: int = 1, *, mirrored: bool = False) -> Reach:
    """The active updates of `window` that can reach its first `target_size` positions or its stopping rule.

    Kept messages reach the targets of later stages, so only a window that resets them loses any update.
    A `mirrored` window moves from the far end, and so sees the protograph's components in the other order.
    """
    chain, graph = code.chain, protograph(code)
    target_size = integer("target_size", target_size, 1, window.size)
    checks, slots, variables = graph.window_edges(window.size, mirrored)
    shape = (window.num_iter, window.size * chain.checks)
    active = np.broadcast_to(True if window.tables.active is None else window.tables.active, shape)
    position = np.arange((window.size + chain.memory) * chain.variables) // chain.variables - chain.memory
    live = (position >= 0) | (window.decided == "active")

    stop = window.stop
    if window.messages == "keep" or isinstance(stop, SoftBerStop):
        target_size = window.size
    needed = live & (position < target_size)  # Active decided variables keep their messages for later stages.
    layers = range(shape[1]) if window.schedule == "layered" else [slice(None)]
    edges = np.zeros((*shape, graph.num_slots), bool)
    positions = np.zeros(window.num_iter, np.int64)
    for iteration in reversed(range(window.num_iter)):
        if isinstance(stop, ParityStop) and stop.min_iter <= iteration + 1 < window.num_iter:
            needed |= live & (position < window.tested_positions(chain.memory))
        positions[iteration] = position[needed].max() + 1
        saturated = (needed == live).all()
        for layer in reversed([slice(None)] if saturated else layers):
            mine = layer if isinstance(layer, slice) else checks == layer
            used = needed[variables[mine]] & active[iteration, checks[mine]]
            edges[iteration, checks[mine], slots[mine]] = used
            needed[variables[mine][edges[iteration].any(axis=1)[checks[mine]]]] = True
            needed &= live
    return Reach(np.asarray(edges.any(axis=2)), edges, positions)
