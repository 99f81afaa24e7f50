"""The decoder that suits a code."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import instance_of
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.algorithms.stopping import ParityStop
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes._checks import whole_number
from sionna_scldpc.codes.code import Code
from sionna_scldpc.rules import SumProduct

_MOST_SHORT_BITS = 2048  # Up to here, one in six frames that fail after 100 iterations decodes in the next 100.


def default_algorithm(code: Code, *, latency: int | None = None) -> Algorithm:
    """The decoder that the layers use when given none. It goes by the code's structure, so it serves a loaded one.

    A block code or a ring gets `BeliefPropagation()`, and a chain of uncoupled positions the same on one position at a
    time. Those of `link_code` and `nr_code` with up to 2,048 information bits get twice the iterations. A coupled chain
    gets `Window()`, of at least three times the positions that a check spans, and with sum-product if a variable has
    fewer than three checks.

    Args:
        code: Any code.
        latency: The most sent bits that the decoder may wait for. A coupled chain then gets the largest window that
            spans no more, with sum-product. It is an error if no decoder keeps to it.

    >>> import sionna_scldpc as sc
    >>> default_algorithm(sc.Ensemble.regular(3, 6).lift(z=100, length=50), latency=1500).size
    7
    """
    instance_of("code", code, Code)
    chain = code.chain
    # Uncoupled positions with information bits of the encoder's choice keep their released default.
    if latency is None and not chain.is_block and (chain.memory or code._chosen_info is None):
        window = Window(size=max(Window().size, 3 * (chain.memory + 1)))
        # A scale below 1 shrinks a message at each step along variables of degree 2, which leaves a floor.
        return (
            window if np.bincount(code.pcm.indices, minlength=code.n).min() > 2 else window.replace(rule=SumProduct())
        )
    if latency is not None and (latency := whole_number("latency", latency)) < window_span(code, chain.memory + 1):
        raise ValueError(
            f"latency={latency} is less than the {window_span(code, chain.memory + 1)} sent bits that any decoder of "
            "this code waits for: allow that many, or make the code with link_code(k, n, latency=...)"
        )
    is_short = code._chosen_info is not None and len(code._chosen_info) <= _MOST_SHORT_BITS * chain.length
    num_iter = BeliefPropagation().num_iter * (2 if is_short and not chain.memory else 1)
    if chain.is_block:
        return BeliefPropagation(num_iter=num_iter)
    settings: dict[str, Any] = {"num_iter": num_iter, "rule": SumProduct(), "decided": "active"}
    if latency is None or not chain.memory:
        return Window(size=1, early_stop=ParityStop(), **settings)
    size = chain.memory + 1
    while size < chain.length and window_span(code, size + 1) <= latency:
        size += 1
    return Window(size=size, early_stop=ParityStop(positions=max(size // 2, chain.memory) + 1), **settings)


def window_span(code: Code, size: int) -> int:
    """The most sent bits that `size` positions in a row hold. A ring counts as one position."""
    ends = position_ends(code, code.chain.length)
    size = min(size, code.chain.length)
    return int((ends[size:] - ends[:-size]).max())


def position_ends(code: Code, length: int) -> NDArray[np.intp]:
    """How many sent bits lie before each of `length` positions, and then how many there are."""
    return np.searchsorted(code.sent_positions, np.arange(length + 1) * (code.n // length))
