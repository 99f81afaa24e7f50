"""The protograph of a chain or ring, with its ends and its doping, as both kinds of density evolution read it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import integer
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.ensemble import Ensemble
from sionna_scldpc.codes.protographs import code_components, column_shares

MAX_LENGTH = 100_000
MAX_EDGES = 5_000_000
_USUAL_LENGTH = 100

# A stage is the positions whose checks are active, and the positions whose variables must then be decoded.
Stages = list[tuple[range, range]]


@dataclass(frozen=True, eq=False)
class Protograph:
    """All that a threshold depends on, of an ensemble or of a code.

    Attributes:
        components: `[memory + 1, checks, variables]`, as in `Ensemble`.
        length: Positions.
        punctured, known: `[length, variables]`, or one row for all positions: that share of each variable's bits.
        first_checks, last_checks: `[memory, checks]`: whether a check is kept, in the first positions and in those
            after the last variables.
        tail_biting: Whether it is a ring.
    """

    components: NDArray[np.int64]
    length: int
    punctured: NDArray[np.float64]
    known: NDArray[np.float64]
    first_checks: NDArray[np.bool_]
    last_checks: NDArray[np.bool_]
    tail_biting: bool = False

    @property
    def memory(self) -> int:
        return len(self.components) - 1

    @property
    def is_uniform(self) -> bool:
        """Whether all positions puncture and know the same."""
        return len(self.known) == 1

    def typical(self) -> Protograph:
        """With every position like most of them, and so without doping."""
        punctured, known = (np.median(shares, axis=0, keepdims=True) for shares in (self.punctured, self.known))
        return replace(self, punctured=punctured, known=known)

    def uncoupled(self) -> Protograph:
        """With the one component B0 + … + Bw."""
        block, no_checks = self.components.sum(axis=0, keepdims=True), self.last_checks[:0]
        return replace(self, components=block, first_checks=no_checks, last_checks=no_checks)

    def closed(self) -> Protograph:
        """As a ring. If its positions are alike, no wave can start anywhere, and it evolves as if uncoupled."""
        return replace(self.uncoupled() if self.is_uniform else self, tail_biting=True)

    def reversed(self) -> Protograph:
        """As a decoder meets it from the far end."""
        return replace(
            self,
            components=self.components[::-1],
            punctured=self.punctured[::-1],
            known=self.known[::-1],
            first_checks=self.last_checks[::-1],
            last_checks=self.first_checks[::-1],
        )

    def is_symmetric(self) -> bool:
        """Whether it looks the same from both ends."""
        return all(map(np.array_equal, vars(self).values(), vars(self.reversed()).values()))

    def design_rate(self) -> float:
        """Unknown variables less the checks that meet any, over sent variables."""
        graph = EdgeList(self)
        copies = np.tile(graph.copies, self.length)
        checks = np.count_nonzero(np.bincount(graph.rows[graph.known[graph.variables] < 1]))
        return float((copies @ (1 - graph.known) - checks) / (copies @ graph.sent))


def protograph_of(source: Any, length: int | None = None) -> Protograph:
    """Of an ensemble or a code, with `length` positions: by default those of the code, or 100."""
    if isinstance(source, Ensemble):
        _, checks, variables = source.components.shape
        punctured = np.isin(np.arange(variables), source.punctured)[None].astype(np.float64)
        kept = np.ones((source.memory, checks), bool)
        source = Protograph(source.components, _USUAL_LENGTH, punctured, 0 * punctured, kept, kept)
    elif isinstance(source, Code):
        source = _of_code(source)
    elif not isinstance(source, Protograph):
        raise TypeError(
            f"ensemble is a {type(source).__name__}: pass an Ensemble, such as Ensemble.regular(3, 6), or a Code"
        )
    length = integer("length", source.length if length is None else length, 1, MAX_LENGTH)
    if length != source.length and not source.is_uniform:
        raise ValueError(
            f"length={length} does not suit a code whose {source.length} positions differ in their known or punctured "
            "bits: leave it out, or build the code with that length"
        )
    return replace(source, length=length)


def _of_code(code: Code) -> Protograph:
    components, last_checks = code_components(code)
    shares = np.stack(column_shares(code))
    punctured, known = shares[:, :1] if (shares == shares[:, :1]).all() else shares
    length = (code.ring or code.chain).length
    chain = Protograph(components, length, punctured, known, np.ones_like(last_checks), last_checks)
    return chain.closed() if code.ring else chain


class EdgeList:
    """The edges of a protograph, ordered by check, with parallel edges and alike variables merged.

    Attributes:
        checks, width: The checks and the merged variables of one position.
        copies: How many variables each merged one stands for.
        rows, variables: Each edge's two ends.
        at_check, at_variable: How many alike edges each one stands for at either end.
        starts: Each check's first edge.
        reach: `[variables, 2]`: the range of checks that holds a variable's neighbours.
        sent, punctured, known: That share of each variable's bits.
    """

    def __init__(self, protograph: Protograph) -> None:
        length, memory = protograph.length, protograph.memory
        span, self.checks, width = protograph.components.shape
        patterns = np.unique(np.vstack([-protograph.punctured, protograph.known]), axis=0)
        columns = np.vstack([protograph.components.reshape(-1, width), patterns])
        _, chosen, self.copies = np.unique(columns, axis=1, return_index=True, return_counts=True)
        self.width = len(chosen)
        components = protograph.components[:, :, chosen]
        lag, check, variable = np.nonzero(components)
        if len(lag) * length > MAX_EDGES:
            raise ValueError(
                f"length={length} gives a protograph of {len(lag) * length:,} edges, and the limit is {MAX_EDGES:,}: "
                "use a shorter chain"
            )
        kept = np.ones((length + memory * (not protograph.tail_biting), self.checks), bool)
        kept[:memory] &= protograph.first_checks
        kept[len(kept) - memory :] &= protograph.last_checks
        position = np.arange(length)[:, None]
        rows = ((position + lag) * self.checks + check).ravel() % kept.size
        order = np.argsort(rows, kind="stable")
        order = order[kept.ravel()[rows[order]]]
        self.rows = rows[order]
        self.variables = (position * self.width + variable).ravel()[order]
        self.at_variable = np.tile(components[lag, check, variable], length)[order]
        self.at_check = self.at_variable * self.copies[self.variables % self.width]
        self.starts = np.searchsorted(self.rows, np.arange(kept.size + 1))
        self.reach = (position + np.array([0, span])).repeat(self.width, axis=0) * self.checks
        self.reach[self.reach[:, 1] > kept.size] = 0, kept.size  # These go round the ring.
        self.punctured, self.known = (
            np.broadcast_to(shares[:, chosen], (length, self.width)).flatten()
            for shares in (protograph.punctured, protograph.known)
        )
        self.sent = np.maximum(1 - self.punctured - self.known, 0)

    def checks_of(self, positions: range) -> tuple[int, int]:
        """The first check of these positions, and the one after their last."""
        return positions.start * self.checks, min(positions.stop * self.checks, len(self.starts) - 1)

    def variables_of(self, positions: range) -> slice:
        """The variables of these positions."""
        return slice(positions.start * self.width, positions.stop * self.width)
