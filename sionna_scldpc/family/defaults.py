"""The decoder that suits a code."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import instance_of, real
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.algorithms.stopping import MOST_ITERATIONS, ParityStop
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes._checks import whole_number
from sionna_scldpc.codes.code import Code
from sionna_scldpc.family.streams import Member, member_of
from sionna_scldpc.rules import LookupMinSum, SumProduct

_MOST_SHORT_BITS = 2048  # Up to here, one in six frames that fail after 100 iterations decodes in the next 100.
_FEWEST_TO_STOP = 4  # With fewer iterations a stage, a test of the checks costs more than it saves.


def default_algorithm(
    code: Code, *, latency: int | None = None, work: float | None = None, message_bits: int | None = None
) -> Algorithm:
    """The decoder that the layers use when given none. It goes by the code's structure, so it serves a loaded one.

    A block code or a ring gets `BeliefPropagation()`, and a chain of uncoupled positions the same on one position at a
    time. Those of `link_code` and `nr_code` with up to 2,048 information bits get twice the iterations. A coupled chain
    gets `Window()`, of at least three times the positions that a check spans, and with sum-product if a variable has
    fewer than three checks. A `stream_code` gets its own window: with sum-product, or under `work` or `message_bits`
    with its trained tables.

    Args:
        code: Any code.
        latency: The most sent bits that the decoder may wait for. A coupled chain then gets the largest window that
            spans no more, with sum-product. It is an error if no decoder keeps to it.
        work: The most edge updates for an information bit, in any frame or stream. It sets the iterations.
        message_bits: 2, 3 or 4, for `LookupMinSum` as the rule.

    >>> import sionna_scldpc as sc
    >>> default_algorithm(sc.Ensemble.regular(3, 6).lift(z=100, length=50), latency=1500).size
    7
    """
    instance_of("code", code, Code)
    latency = None if latency is None else whole_number("latency", latency)
    member = member_of(code)
    algorithm = _unlimited(code, latency, member)
    if message_bits is not None:
        algorithm = algorithm.replace(rule=LookupMinSum(message_bits))
    if work is None:
        return member.trained(algorithm, message_bits) if member and message_bits else algorithm
    # A bound on k spares a long chain its elimination.
    least_k = code.n - len(code.known) - code.m
    k = least_k if code.chain.memory and least_k > 0 else code.k
    budget, fewest = math.floor(real("work", work, 0, strict=True) * k), code.chain.memory + 1
    if (updates := min(budget // code.pcm.nnz, MOST_ITERATIONS)) < fewest:
        needed = math.ceil(fewest * code.pcm.nnz / k)
        raise ValueError(f"work={work} is less than any decoder of this code needs: allow {needed} or more")
    if not code.chain.memory:
        return algorithm.replace(num_iter=updates)
    size = min(algorithm.size, updates if member is None else member.window)
    iterations = max(updates // size, 1)
    window = algorithm.replace(size=size, num_iter=iterations, early_stop=iterations >= _FEWEST_TO_STOP)
    if member is not None:
        window = window if updates >= 2 * size else member.scheduled(window, updates, message_bits)
        window = member.trained(window, message_bits)
    return window.replace(warm_up=min(_spare_iterations(code, window, budget), updates))


def _unlimited(code: Code, latency: int | None, member: Member | None) -> Any:
    chain = code.chain
    # Uncoupled positions with information bits of the encoder's choice keep their released default.
    if latency is None and member is None and not chain.is_block and (chain.memory or code._chosen_info is None):
        window = Window(size=max(Window().size, 3 * (chain.memory + 1)))
        # A scale below 1 shrinks a message at each step along variables of degree 2, which leaves a floor.
        return (
            window if np.bincount(code.pcm.indices, minlength=code.n).min() > 2 else window.replace(rule=SumProduct())
        )
    if latency is not None and latency < window_span(code, chain.memory + 1):
        raise ValueError(
            f"latency={latency} is less than the {window_span(code, chain.memory + 1)} sent bits that any decoder of "
            "this code waits for: allow that many, or make the code with link_code(k, n, latency=...)"
        )
    is_short = code._chosen_info is not None and len(code._chosen_info) <= _MOST_SHORT_BITS * chain.length
    num_iter = BeliefPropagation().num_iter * (2 if is_short and not chain.memory else 1)
    if chain.is_block:
        return BeliefPropagation(num_iter=num_iter)
    settings: dict[str, Any] = {"num_iter": num_iter, "rule": SumProduct(), "decided": "active"}
    if not chain.memory:
        return Window(size=1, early_stop=ParityStop(), **settings)
    size = chain.memory + 1
    if member:  # Its window serves the endless stream, however short this chain is.
        size = member.window if latency is None else min(latency // window_span(code, 1), 4 * member.window)
    while not member and latency and size < chain.length and window_span(code, size + 1) <= latency:
        size += 1
    return Window(size=size, early_stop=ParityStop(positions=max(size // 2, chain.memory) + 1), **settings)


def _spare_iterations(code: Code, window: Window, budget: int) -> int:
    """The iterations of warm-up that the budget has left: the stages pass over a chain's first checks less often."""
    chain, rows = code.chain, code.chain.checks * code.z
    edges_before = code.pcm.indptr[np.minimum(np.arange(chain.length + window.size + 1) * rows, code.m)].astype(int)
    places = np.arange(window.size)
    updates = window.table("active", (window.num_iter, window.size)).sum(axis=0)
    spent = updates @ (edges_before[places + chain.length] - edges_before[places])
    return int((budget - spent) // edges_before[window.size - 1])


def window_span(code: Code, size: int) -> int:
    """The most sent bits that `size` positions in a row hold. A ring counts as one position."""
    ends = position_ends(code, code.chain.length)
    size = min(size, code.chain.length)
    return int((ends[size:] - ends[:-size]).max())


def position_ends(code: Code, length: int) -> NDArray[np.intp]:
    """How many sent bits lie before each of `length` positions, and then how many there are."""
    return np.searchsorted(code.sent_positions, np.arange(length + 1) * (code.n // length))
