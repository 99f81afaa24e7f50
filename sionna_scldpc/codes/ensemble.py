"""Protograph ensembles of spatially coupled codes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sionna_scldpc._arguments import integer
from sionna_scldpc.codes._checks import frozen, index_set
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.lifting import lift


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Ensemble:
    """The protograph of a coupled chain. Immutable; equal ensembles compare and hash equal.

    Args:
        components: `[B0, …, Bw]`, matrices of one shape. Entry (c, v) of Bi counts the edges between variable v of
            position t and check c of position t + i. A flat list stands for a matrix of one row.
        punctured: The protograph variables (columns of a component) that are not sent, at any position.

    >>> ensemble = Ensemble([[[2, 2]], [[1, 1]]])
    >>> ensemble.base_matrix(2)
    array([[2, 2, 0, 0],
           [1, 1, 2, 2],
           [0, 0, 1, 1]])
    >>> ensemble.design_rate(), ensemble.design_rate(length=10)
    (0.5, 0.45)
    """

    components: NDArray[np.int64]  # [memory + 1, checks, variables]
    punctured: NDArray[np.int64]

    def __init__(self, components: ArrayLike, *, punctured: ArrayLike = ()) -> None:
        counts = _edge_counts(components)
        hidden = index_set("punctured", punctured, counts.shape[2], "protograph variable")
        if len(hidden) == counts.shape[2]:
            raise ValueError(f"punctured={hidden.tolist()} leaves nothing to send: keep a protograph variable")
        object.__setattr__(self, "components", frozen(counts))
        object.__setattr__(self, "punctured", hidden)

    @classmethod
    def regular(cls, dv: int, dc: int) -> Ensemble:
        """The (dv, dc)-regular ensemble of gcd(dv, dc) all-ones components.

        Coprime degrees would stay uncoupled that way: their dv × dc all-ones matrix is cut along its diagonal into
        two components.

        >>> Ensemble.regular(3, 6)
        Ensemble([[[1, 1]], [[1, 1]], [[1, 1]]])
        """
        dv, dc = integer("dv", dv, 2), integer("dc", dc, 2)
        if dc <= dv:
            raise ValueError(f"dv={dv} and dc={dc} leave no positive rate: use a check degree dc above dv")
        common = math.gcd(dv, dc)
        if common > 1:
            return cls(np.ones((common, dv // common, dc // common), np.int64))
        below = np.arange(dc) * dv < np.arange(1, dv + 1)[:, None] * dc
        return cls([below, ~below])

    @property
    def memory(self) -> int:
        """The coupling width w: a variable reaches the checks of its own position and of the next w."""
        return len(self.components) - 1

    def design_rate(self, length: int | None = None) -> float:
        """Variables less checks, over sent variables, of a terminated chain or (by default) an endless one.

        A lifted code has at least this rate; it has more where checks are dependent.
        """
        _, checks, variables = self.components.shape
        sent = variables - len(self.punctured)
        if length is None:
            return (variables - checks) / sent
        base = self.base_matrix(length)
        return (base.shape[1] - int(base.any(axis=1).sum())) / (int(length) * sent)

    def reversed(self) -> Ensemble:
        """The mirrored ensemble `[Bw, …, B0]`: what a window meets when it starts from the far end."""
        return Ensemble(self.components[::-1], punctured=self.punctured)

    def base_matrix(self, length: int) -> NDArray[np.int64]:
        """The edge counts of the terminated chain, `[(length + memory) * checks, length * variables]`."""
        length = integer("length", length)
        span, checks, variables = self.components.shape
        base = np.zeros((length + self.memory, checks, length, variables), np.int64)
        for position in range(length):
            base[position : position + span, :, position] = self.components
        return base.reshape(-1, length * variables)

    def lift(
        self,
        *,
        z: int,
        length: int,
        seed: int = 0,
        girth: int | None = None,
        kind: str = "circulant",
        period: int | str | None = "auto",
    ) -> Code:
        """A terminated code of this ensemble. The same arguments give the same code in every release.

        Args:
            z: The lifting factor: copies of each protograph node.
            length: Positions in the chain (L).
            seed: Chooses among the liftings.
            girth: The least acceptable girth; it is an error if the search does not reach it. By default the search
                aims for 8, settles for 6, and warns if 4-cycles remain. `code.girth` is what it reached.
            kind: Each edge becomes a "circulant" or a general "permutation". Circulants decode faster.
            period: The lifting repeats after this many positions: 1 is time-invariant and None time-varying. "auto"
                is 2 * (memory + 1). Short periods hurt circulants: a time-invariant (3, 6) code has 6-cycles and
                codewords of weight 6, whatever z is.

        >>> code = Ensemble.regular(3, 6).lift(z=100, length=100, seed=0)
        >>> code.n, code.m
        (20000, 10200)
        """
        return lift(self, z=z, length=length, seed=seed, girth=girth, kind=kind, period=period)

    def _key(self) -> tuple[Any, ...]:
        return self.components.shape, self.components.tobytes(), self.punctured.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ensemble) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __getstate__(self) -> dict[str, Any]:
        return {"components": self.components.tolist(), "punctured": self.punctured.tolist()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Ensemble.__init__(self, **state)

    def __repr__(self) -> str:
        punctured = f", punctured={self.punctured.tolist()}" if len(self.punctured) else ""
        return f"Ensemble({self.components.tolist()}{punctured})"


def _edge_counts(components: Any) -> NDArray[np.int64]:
    advice = "pass [B0, …, Bw], matrices of one shape, such as [[[2, 2]], [[1, 1]]]"
    try:
        matrices = [np.asarray(matrix) for matrix in components]
    except TypeError:
        raise TypeError(f"components={components!r} is not a list: {advice}") from None
    except ValueError:
        raise ValueError(f"components is ragged, with rows of different lengths: {advice}") from None
    shapes = [matrix.shape for matrix in matrices]
    if len(set(shapes)) > 1:
        raise ValueError(f"components is ragged, with shapes {shapes}: {advice}")
    counts = np.array(matrices)
    if counts.ndim not in (2, 3) or not counts.size:
        raise ValueError(f"components has shape {counts.shape}: {advice}")
    if counts.dtype.kind not in "biuf":
        raise TypeError(f"components holds {counts.dtype} values, not edge counts: {advice}")
    wrong = ~np.isfinite(counts) | (counts < 0) | (counts != np.floor(counts))
    if wrong.any():
        where = np.argwhere(wrong)[0].tolist()
        raise ValueError(f"components{where}={counts[wrong][0]} is not an edge count: use non-negative whole numbers")
    counts = counts.astype(np.int64).reshape(len(counts), -1, counts.shape[-1])
    for node, degrees in (("column", counts.sum(axis=(0, 1))), ("row", counts.sum(axis=(0, 2)))):
        if not degrees.all():
            raise ValueError(f"components has no edge in {node} {degrees.argmin()}: connect that node or remove it")
    return counts
