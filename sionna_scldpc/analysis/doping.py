"""The doping that lets an endless stream come back after it has lost its wave."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import replace
from typing import Any

import numpy as np

from sionna_scldpc._arguments import instance_of, integer, real
from sionna_scldpc.analysis.evolution import Evolution, scale_of
from sionna_scldpc.analysis.protograph import EdgeList, Protograph, protograph_of
from sionna_scldpc.analysis.thresholds import threshold
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.periodic import full_period, why_not_periodic

_TARGET = 1e-6
_STEPS = 4  # In which a protograph variable is doped.


def doped_stream(code: Code, window: int, *, cost: float = 0.01, margin_db: float = 0.2, channel: str = "awgn") -> Code:
    """The code with the least recurring doping from which a new wave sets out, after the old one was lost.

    The test is density evolution, beside the threshold of the window on the terminated chain. A stream comes back
    at the first doping that lies a window or more after the end of a stall or of an erased burst.

    Args:
        code: A periodic chain that has a protograph.
        window: Positions in the decoder's window.
        cost: The most of the endless stream's rate to give up. It sets the period.
        margin_db: How far above that threshold the stream will run, at least. Less needs more doping. On the erasure
            channel it scales −ln(erasure probability).
        channel: "awgn" or "bec".

    >>> import sionna_scldpc as sc
    >>> doped_stream(sc.Ensemble.regular(3, 6).lift(z=100, length=20), 10).doping
    Doping(period=102, positions=2, bits=100)
    """
    instance_of("code", code, Code)
    if code.doping:
        raise ValueError(f"this code has {code.doping} already: start from the code without it")
    if full_period(code) is None or not code.chain.memory:
        reason = why_not_periodic(code) if code.chain.memory or code.ring else "its positions are not coupled"
        raise ValueError(f"this code makes no endless stream with a wave, because {reason}")
    window = integer("window", window, code.chain.memory + 1, 1000)
    cost, scale = real("cost", cost, 1e-4, 0.5), scale_of(channel)
    chain = protograph_of(code).typical()
    chain = replace(chain, length=5 * window + chain.memory, last_checks=np.ones_like(chain.last_checks))
    margin = 10 ** (real("margin_db", margin_db, 0.01, 10) / 10)
    reliability = margin * scale.from_level(threshold(chain, channel=channel, window=window))

    def restarts(positions: int, steps: int) -> bool:
        doped = range(window - positions, window)  # All positions after these must be decoded.
        stages = [(range(at, at + window), range(at, at + (at >= window))) for at in range(3 * window)]
        return Evolution(EdgeList(_opened(chain, doped, steps)), stages, scale, _TARGET).decodes(reliability)

    most = _STEPS * code.chain.variables  # All of w positions are a termination, which needs no test.
    found = [(chain.memory, most)]
    for positions in range(1, chain.memory + 1):
        steps = 1 + bisect_left(range(1, most + 1), True, key=lambda steps: restarts(positions, steps))
        found += [(positions, steps)] * (steps <= most)
    positions, steps = min(found, key=math.prod)

    doped = _opened(chain, range(1), steps)
    sent = (1 - doped.known - doped.punctured).sum(axis=1)  # Of a doped position, and of the others.
    info = code.chain.variables - code.chain.checks - doped.known.sum(axis=1)
    least_rate = (1 - cost) * info[1] / sent[1]
    plain_positions = positions * (least_rate * sent[0] - info[0]) / (cost * info[1])
    period = math.ceil((positions + max(plain_positions, window)) / (code.period or 1)) * (code.period or 1)
    options: dict[str, Any] = {"doping": (period, positions, math.ceil(steps * code.z / _STEPS))}
    return Code(code.pcm, **code._options | options)


def _opened(chain: Protograph, doped: range, steps: int) -> Protograph:
    """The chain without the checks that meet what came before it, and with so many steps of some positions doped."""
    known = np.repeat(chain.known, chain.length, axis=0)
    known[doped] = np.maximum(known[doped], np.clip(steps / _STEPS - np.arange(known.shape[1]), 0, 1))
    punctured = np.minimum(chain.punctured, 1 - known)
    meets_earlier = chain.components.sum(axis=2)[:0:-1].cumsum(axis=0)[::-1] > 0
    return replace(chain, known=known, punctured=punctured, first_checks=~meets_earlier)
