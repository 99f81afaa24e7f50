"""An interleaver against fading, for any code. The family's links depend on it, so it is frozen."""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from sionna_scldpc._arguments import instance_of, integer
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.rate_matching import symbol_borders
from sionna_scldpc.family.defaults import position_ends
from sionna_scldpc.family.graphs import Integers


def link_interleaver(code: Code, num_bits_per_symbol: int = 1, *, depth: int | None = None) -> Integers:
    """A permutation of the sent bits that spreads any run of symbols evenly over positions and protograph columns.

    Send `sent[..., permutation]`, and undo it with `llr[..., np.argsort(permutation)]`. As in 5G, the first columns of
    a position get the first bits of a symbol, which QAM protects best.

    Args:
        code: Any code.
        num_bits_per_symbol: 1 for BPSK.
        depth: How many positions are mixed at a time. A window then waits for up to depth − 1 positions more: see
            `interleaver_delay`. By default all are, but uncoupled positions, which are decoded one by one, stay apart.

    >>> link_interleaver(Code(np.ones((1, 10))), 2).tolist()
    [0, 6, 3, 9, 1, 7, 4, 5, 2, 8]
    """
    ends, bits = symbol_borders(code, num_bits_per_symbol), int(num_bits_per_symbol)
    chain = code.ring or code.chain
    depth = (chain.length if chain.memory else 1) if depth is None else integer("depth", depth)
    borders = np.append(ends[:-1:depth], ends[-1])
    blocks = code.sent_positions // code.z % chain.variables
    parts = []
    for start, stop in itertools.pairwise(np.unique(borders).tolist()):
        levels = start + np.argsort(blocks[start:stop], kind="stable").reshape(bits, -1)
        symbols = levels.shape[1]
        # Each level starts elsewhere, so that a symbol's bits are not the same copy of several circulants.
        order = (
            np.arange(symbols)[:, None] * _golden_step(symbols) + np.arange(bits) * math.isqrt(symbols // 2)
        ) % symbols
        parts.append(levels[np.arange(bits), order].ravel())
    return np.concatenate(parts)


def interleaver_delay(code: Code, permutation: ArrayLike) -> int:
    """The most sent bits by which `permutation` delays the end of a position, and with it a window's decision.

    >>> import sionna_scldpc as sc
    >>> code = sc.Ensemble.regular(3, 6).lift(z=100, length=20)
    >>> [interleaver_delay(code, link_interleaver(code, 4, depth=depth)) for depth in (1, 5)]
    [0, 799]
    """
    instance_of("code", code, Code)
    order = np.asarray(permutation)
    if order.shape != (code.num_sent,) or not np.array_equal(np.sort(order), np.arange(code.num_sent)):
        raise ValueError(f"permutation of shape {order.shape} does not hold each of 0 to {code.num_sent - 1} once")
    waited = np.append(0, np.maximum.accumulate(np.argsort(order)) + 1)
    ends = position_ends(code, code.chain.length)
    return int((waited[ends] - ends).max())


def _golden_step(count: int) -> int:
    """A step near count / φ that visits all of 0 to count − 1. Any run of its multiples is spread almost evenly."""
    near = (math.isqrt(5 * count**2) - count) // 2
    steps = (step for step in range(max(near - 16, 1), near + 64) if math.gcd(step, count) == 1)
    return min(steps, key=lambda step: (_largest_quotient(count, step), abs(step - near)))


def _largest_quotient(count: int, step: int) -> int:
    """Of the continued fraction of step / count. The smaller it is, the less the multiples of the step bunch."""
    return max(count // step, _largest_quotient(step, count % step)) if step else 0
