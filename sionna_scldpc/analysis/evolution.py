"""Density evolution on a terminated chain: does it decode at a given noise level, and how does the wave move?"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import integer, real
from sionna_scldpc.analysis.reliability import Floats, Scale, scale_of
from sionna_scldpc.codes.ensemble import Ensemble
from sionna_scldpc.kernels.evolution import settle

Stages = list[tuple[range, range]]

# A message that grows by less has stalled. The threshold moves by a few times this, in reliability.
_TOLERANCE = 2e-5


def checked_ensemble(ensemble: Any) -> Ensemble:
    """Return `ensemble` if it is one."""
    if not isinstance(ensemble, Ensemble):
        raise TypeError(
            f"ensemble is a {type(ensemble).__name__}: pass an Ensemble, such as Ensemble.regular(3, 6), "
            "since density evolution does not depend on a lifting"
        )
    return ensemble


class Evolution:
    """The edges of a chain's protograph, ordered by check, with parallel edges and alike variables merged."""

    def __init__(self, ensemble: Ensemble, length: int, scale: Scale) -> None:
        span, self.checks, width = ensemble.components.shape
        sent = ~np.isin(np.arange(width), ensemble.punctured)
        columns = np.vstack([ensemble.components.reshape(-1, width), sent])
        columns, self.copies = np.unique(columns, axis=1, return_counts=True)
        components, self.width = columns[:-1].reshape(span, self.checks, -1), len(self.copies)
        self.length, self.scale = length, scale
        lag, check, variable = np.nonzero(components)
        position = np.arange(length)[:, None]
        rows = ((position + lag) * self.checks + check).ravel()
        order = np.argsort(rows, kind="stable")
        self.rows = rows[order]
        self.variables = (position * self.width + variable).ravel()[order]
        self.at_variable = np.tile(components[lag, check, variable], length)[order].astype(np.float64)
        self.at_check = self.at_variable * self.copies[self.variables % self.width]
        self.starts = np.searchsorted(self.rows, np.arange((length + span - 1) * self.checks + 1))
        self.reach = (position + np.array([0, span])).repeat(self.width, axis=0) * self.checks
        self.sent = np.tile(columns[-1], length)

    def totals(self, channel: float, messages: Floats) -> Floats:
        """Each variable's a-posteriori reliability."""
        return channel * self.sent + np.bincount(self.variables, self.at_variable * messages, len(self.sent))

    def decodes(self, channel: float, goal: float, stages: Stages, messages: Floats) -> bool:
        """Run each stage to its fixed point, from `messages` and in place.

        A stage is the positions whose checks are active and the positions whose variables must then reach `goal`.
        """
        totals, scratch = self.totals(channel, messages), np.empty_like(messages)
        stale = np.ones(len(self.starts) - 1, bool)
        graph = self.scale.duals, self.starts, self.variables, self.at_check, self.at_variable, self.reach
        for active, targets in stages:
            first, stop = active.start * self.checks, min(active.stop * self.checks, len(stale))
            settle(*graph, messages, totals, stale, first, stop, goal + 6, _TOLERANCE, scratch)
            if totals[targets.start * self.width : targets.stop * self.width].min() < goal:
                return False
        return True


def decoding_wave(
    ensemble: Ensemble, level: float, *, channel: str, length: int = 100, num_iter: int = 5000
) -> NDArray[np.float64]:
    """Flooding belief propagation on the whole chain, iteration by iteration.

    Args:
        ensemble: The protograph.
        level: The erasure probability, or Es/N0 in dB.
        channel: "bec" or "awgn".
        length: Positions in the chain.
        num_iter: The most iterations. It ends sooner once the chain is decoded or nothing moves.

    Returns:
        `[iterations + 1, length]`: each position's mean of 1 − mutual information (on the erasure channel, its erasure
        probability), starting before the first iteration.

    >>> wave = decoding_wave(Ensemble.regular(3, 6), 0.46, channel="bec", length=20)
    >>> bool(wave[20, 0] < 1e-3 < 0.3 < wave[20, 10]), bool(wave[-1].max() < 1e-6)
    (True, True)
    """
    scale = scale_of(channel)
    chain = Evolution(checked_ensemble(ensemble), integer("length", length), scale)
    level = real("level", level, 0, 1, strict=True) if channel == "bec" else real("level", level, -100, 100)
    messages, history = np.zeros(len(chain.rows)), list[Floats]()
    for _ in range(integer("num_iter", num_iter) + 1):
        totals = chain.totals(scale.from_level(level), messages)
        history.append(np.average(scale.doubt(totals).reshape(chain.length, -1), axis=1, weights=chain.copies))
        if history[-1].max() < 1e-9 or (len(history) > 1 and np.allclose(history[-2], history[-1], 1e-7, 1e-12)):
            break
        duals = scale.dual(totals[chain.variables] - messages)
        messages = scale.dual(np.bincount(chain.rows, chain.at_check * duals)[chain.rows] - duals)
    return np.array(history)
