"""Protograph ensembles of spatially coupled codes."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sionna_scldpc._arguments import integer, one_of, real, warn
from sionna_scldpc.codes._checks import check_bytes, frozen, index_set
from sionna_scldpc.codes.chain import Chain, Indices, Termination, lifted_matrix
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.lifting import Search, lifting_period
from sionna_scldpc.codes.permanents import repeated_weight

_MOST_EDGES = 1_000_000  # Of a position.
_MOST_GIRTH = 64
_MOST_EFFORT = 1000
# A codeword is very light if it has at most so many ones, in a frame of at least so many bits for each.
_VERY_LIGHT, _BITS_A_LIGHT_BIT = 12, 100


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
        _check_edges(f"dv={dv} and dc={dc}", dv * dc // common)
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
        length = integer("length", length)
        # A check with edges in component i exists at positions i to i + length − 1.
        steps = (np.diff(np.flatnonzero(used)).tolist() for used in self.components.sum(axis=2).T)
        rows = sum(length + sum(min(step, length) for step in check) for check in steps)
        return (length * variables - rows) / (length * sent)

    def reversed(self) -> Ensemble:
        """The mirrored ensemble `[Bw, …, B0]`: what a window meets when it starts from the far end."""
        return Ensemble(self.components[::-1], punctured=self.punctured)

    def spread(
        self, memory: int, *, shares: ArrayLike | None = None, variables: ArrayLike | None = None, seed: int = 0
    ) -> Ensemble:
        """Edge spreading: a coupled ensemble whose components add up to this block protograph.

        Args:
            memory: The coupling width w.
            shares: The part of the edges that each of the w + 1 components gets; by default the same.
            variables: The protograph variables whose edges are spread; by default all. The others stay in B0.
            seed: Chooses among the spreadings.

        >>> Ensemble([[[3, 3]]]).spread(2)
        Ensemble([[[1, 1]], [[1, 1]], [[1, 1]]])
        """
        if self.memory:
            raise ValueError(
                f"this ensemble is coupled already, with memory {self.memory}: spread its block protograph, "
                "Ensemble([ensemble.components.sum(axis=0)], punctured=ensemble.punctured)"
            )
        # A seeded spreading must be the same in every release, so every choice here is frozen.
        base, memory, seed = self.components[0], integer("memory", memory), integer("seed", seed, 0)
        check_bytes(f"an ensemble of memory={memory}", 8 * (memory + 1) * base.size, "use a smaller memory")
        columns = base.shape[1]
        chosen = np.arange(columns) if variables is None else index_set("variables", variables, columns, "variable")
        if (edges := base[:, chosen].sum()) <= memory:
            raise ValueError(f"memory={memory} needs more than the {edges} edges to spread: use more variables or less")
        wanted = _shares(shares, memory)

        components = np.zeros((memory + 1, *base.shape), np.int64)
        components[0] = base
        components[0][:, chosen] = 0
        dealt = np.zeros(memory + 1)
        for variable in _shuffled(chosen, f"{seed}"):
            checks = _shuffled(np.repeat(np.arange(len(base)), base[:, variable]), f"{seed} {variable}")
            # The variable's edges go to the components that are furthest behind their share, so each variable and the
            # whole protograph come close to the shares. Among those, each check takes the one that it lacks most.
            delays = []
            for _ in checks:
                delays.append(int(np.argmax(wanted * (dealt.sum() + 1) - dealt)))
                dealt[delays[-1]] += 1
            for check in checks:
                held = components[:, check, chosen].sum(axis=1)
                delay = delays.pop(int(np.argmax((wanted * (held.sum() + 1) - held)[delays])))
                components[delay, check, variable] += 1
        if not (components[0].any() and components[-1].any()):
            raise ValueError(f"shares={shares!r} leave the first or last component without an edge: raise its share")
        return Ensemble(components, punctured=self.punctured)

    def base_matrix(self, length: int) -> NDArray[np.int64]:
        """The edge counts of the terminated chain, `[(length + memory) * checks, length * variables]`."""
        span, checks, variables = self.components.shape
        chain = Chain(length, self.memory, checks, variables)
        check_bytes(f"a base matrix of length={length}", 8 * math.prod(chain.shape()), "use a shorter chain")
        base = np.zeros((chain.check_positions, checks, chain.length, variables), np.int64)
        for position in range(chain.length):
            base[position : position + span, :, position] = self.components
        return base.reshape(chain.shape())

    def lift(
        self,
        *,
        z: int,
        length: int,
        seed: int = 0,
        girth: int | None = None,
        kind: str = "circulant",
        period: int | str | None = "auto",
        tail_biting: bool = False,
        termination: Termination = "full",
        optimize: bool | int = False,
    ) -> Code:
        """A code of this ensemble. The same arguments give the same code in every release.

        Args:
            z: The lifting factor: copies of each protograph node.
            length: Positions in the chain (L).
            seed: Chooses among the liftings.
            girth: The least acceptable girth; it is an error if the search does not reach it. By default the search
                aims for 8, settles for 6, and warns if 4-cycles remain. `code.girth` is what it reached.
            kind: Each edge becomes a "circulant" or a general "permutation". Circulants decode faster.
            period: The lifting repeats after this many positions: 1 is time-invariant and None time-varying. "auto"
                is 2 * (memory + 1). Short periods hurt circulants: a time-invariant (3, 6) code has codewords of
                weight 6, whatever z is, and gets a warning. A ring takes the next period that divides its length.
            tail_biting: Join the ends into a ring, which loses no rate.
            termination: The checks after the last position: "full" for all, "reduced" for only those that leave each
                variable two edges (three if it is punctured), or a list of those to keep, counted from 0.
            optimize: Go on to change the shifts of the circulants, so that few small absorbing sets, short cycles and
                light codewords remain. That lowers the floor. True takes about ten seconds, and a whole number that
                many times as long.

        >>> code = Ensemble.regular(3, 6).lift(z=100, length=100, seed=0)
        >>> code.n, code.m
        (20000, 10200)
        """
        z, components = integer("z", z), self.components
        chain = Chain(length, self.memory, *components.shape[1:], tail_biting=tail_biting)
        one_of("kind", kind, ("circulant", "permutation"))
        is_flag = isinstance(optimize, bool | np.bool_)
        effort = int(optimize) if is_flag else integer("optimize", optimize, 0, _MOST_EFFORT)
        if effort and kind != "circulant":
            raise ValueError(f"optimize={optimize} chooses the shifts of circulants: drop it, or kind={kind!r}")
        target = 8 if girth is None else integer("girth", girth, 4, _MOST_GIRTH)
        if target % 2:
            raise ValueError(f"girth={target} is impossible, since every cycle has even length: use {target + 1}")

        search = Search(components, chain, z, period, seed, target)
        reached, circulant = 0, False
        if kind == "permutation":
            tables, reached = search.permutations(insistent=girth is not None)
        if reached < min(target, 6):  # At a very small z, circulants are likelier to avoid 4-cycles.
            shifts, circulant_girth = search.shifts(insistent=girth is not None)
            if effort:
                from sionna_scldpc.codes.polishing import polished  # Numba loads only when it is needed.

                shifts = polished(search, chain, shifts, circulant_girth, effort)
            if circulant := circulant_girth > reached:
                tables, reached = search.circulants(shifts), circulant_girth
        pcm, punctured = lifted_matrix(chain, search.graph.edges, tables, self.punctured, termination)
        code = Code(pcm, z=z, chain=chain, punctured=punctured)

        if chain.tail_biting and chain.memory:  # The search does not see the cycles that go round the ring.
            reached = min(reached, 2 * -(-chain.length // chain.memory))
        if girth is None and reached < 6 and code.girth < 6:
            warn(f"the lifting with z={z} has 4-cycles, which hurt decoding: use a larger z, or girth=4 to accept them")
        if circulant and z > 1:
            _warn_of_light_codewords(components, chain, search.period, min(_VERY_LIGHT, code.n // _BITS_A_LIGHT_BIT))
        if girth is not None and reached < target and code.girth < target:
            raise ValueError(
                f"girth={target} was not reached with z={z}, only girth {code.girth}: "
                f"{_way_out(components, kind, search.period, target)}, or ask for girth={code.girth}"
            )
        return code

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


def _warn_of_light_codewords(components: Indices, chain: Chain, period: int | None, most: int) -> None:
    length = math.inf if chain.tail_biting else chain.length
    if not (weight := repeated_weight(components, period or chain.length + chain.memory, length, most)):
        return
    way_out = 'kind="permutation"'
    if np.count_nonzero(components.sum(axis=(0, 1)) <= 2) > chain.checks:  # Their cycles are codewords of any lifting.
        way_out = "fewer variables of degree 2"
    elif not repeated_weight(components, lifting_period("auto", chain) or 1, length, most):
        way_out = f'period="auto", or {way_out}'
    warn(
        f"circulants{f' of period={period}' * bool(chain.memory)} give this ensemble codewords of weight {weight} or "
        f"less, whatever z is, and so a high error floor: use {way_out}"
    )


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


def _check_edges(where: str, edges: float) -> None:
    if edges > _MOST_EDGES:
        raise ValueError(f"{where} give {edges:,.0f} edges a position: the limit is {_MOST_EDGES:,}")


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
    _check_edges("components", counts.sum(dtype=np.float64))
    counts = counts.astype(np.int64).reshape(len(counts), -1, counts.shape[-1])
    for node, degrees in (("column", counts.sum(axis=(0, 1))), ("row", counts.sum(axis=(0, 2)))):
        if not degrees.all():
            raise ValueError(f"components has no edge in {node} {degrees.argmin()}: connect that node or remove it")
    return counts


def _shares(shares: ArrayLike | None, memory: int) -> NDArray[np.float64]:
    if shares is None:
        return np.full(memory + 1, 1 / (memory + 1))
    if np.shape(shares) != (memory + 1,):
        raise ValueError(f"shares={shares!r} does not suit memory={memory}: give {memory + 1} numbers")
    weights = np.array([real("a share", share, 0) for share in np.asarray(shares).tolist()])
    if not weights.any():
        raise ValueError(f"shares={shares!r} are all 0: give each component's part of the edges")
    return weights / weights.sum()


def _shuffled(values: NDArray[np.int64], name: str) -> NDArray[np.int64]:
    keys = np.frombuffer(hashlib.shake_128(f"spreading {name}".encode()).digest(4 * len(values)), "<u4")
    return values[np.argsort(keys, kind="stable")]
