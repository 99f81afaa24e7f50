"""The encoder as a few large steps, for frameworks that cannot loop over bits. The codewords are `code.encode`'s."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix, diags, hstack, identity, vstack

from sionna_scldpc.codes.encoding import sparse
from sionna_scldpc.codes.encoding.equations import Equations, starts_of
from sionna_scldpc.kernels.compiling import kernel
from sionna_scldpc.kernels.gf2 import Indices

if TYPE_CHECKING:
    from sionna_scldpc.codes.code import Code

Assignments = list[tuple[Indices, csr_matrix]]  # In order, each of these columns becomes the sum that its row selects.

_STEP_COST = 1024  # A step takes about as long as this many terms.
_LARGEST_STEP = 2**17  # Terms. It bounds the memory of a step.
_FEW_LEVELS = 24  # So many may each have a step of their own size. More must share one, to be compiled as a loop.
_LEAST_PROGRESS = 1 / 16  # The share of the parity columns that a round of merging must remove.


@dataclass(frozen=True, eq=False)
class Schedule:
    """Additions, modulo 2, on a memory of `size` values. It starts as the information bits, followed by zeros.

    Attributes:
        runs: Tables `[2, step, term]`. In turn, each step adds its values `[0, step]` to its values `[1, step]`.
        places: For each of the code's columns, the value that holds it in the end.
    """

    size: int
    runs: list[NDArray[np.int32]]
    places: Indices


@dataclass(frozen=True, eq=False)
class _Sums:
    """Values: the k information bits, a zero, and one for each row of `terms`, which sums those of lower levels."""

    terms: csr_matrix
    levels: Indices
    places: Indices

    @property
    def first(self) -> int:
        """The value of the first sum."""
        return int(self.terms.shape[1] - self.terms.shape[0])

    @property
    def depth(self) -> int:
        return int(self.levels.max(initial=0))

    @property
    def cost(self) -> int:
        return int(self.terms.nnz) + _STEP_COST * self.depth


def schedule(code: Code) -> Schedule:
    """The cheaper of two ways to the parity bits: merging checks, and the equations of the code's own encoder.

    Merging solves 5G, the family and accumulators in a number of levels that is at most logarithmic. The own
    equations are linear in the length of any chain.
    """
    own = code._encoder.equations
    merged = _by_merging(code, largest_gap=int(np.sqrt(8 * len(own.masks))))
    ways = [] if merged is None else [_levelled(code, merged)]
    if not ways or len(own.masks) + _STEP_COST < ways[0].cost:
        ways.append(_levelled(code, [_expanded(own)]))
    sums = min(ways, key=lambda way: way.cost)
    while shallower := _halved(sums):
        sums = shallower

    order = np.argsort(sums.levels, kind="stable")
    terms = sums.terms[order]
    pairs = np.stack([terms.indices, np.repeat(sums.first + order, np.diff(terms.indptr))]).astype(np.int32)
    ends = terms.indptr[np.searchsorted(sums.levels[order], np.arange(1, sums.depth), side="right")]
    levels = [level for level in np.split(pairs, ends, axis=1) if level.size]
    runs = [[level] for level in levels] if len(levels) <= _FEW_LEVELS else [levels]
    return Schedule(terms.shape[1], [_steps(run, zero=code.k) for run in runs], sums.places[: code.n])


def _by_merging(code: Code, largest_gap: int) -> Assignments | None:
    """Eliminate parity columns of degree 1 and 2, which adds no ones, and solve the rest as a triangle with a gap.

    Column n + i holds the sum of check i over the information bits, and later over the checks merged into it.
    """
    n, pcm = code.n, code.pcm.astype(np.int8)
    kinds = np.ones(n, np.int8)
    kinds[code.known] = 0
    kinds[code.info_positions] = 2
    checks = n + np.arange(code.m)
    forward = [(checks, _odd(pcm @ diags(kinds == 2, dtype=np.int8)))]
    backward: Assignments = []
    rest, rng = _odd(pcm @ diags(kinds == 1, dtype=np.int8)), np.random.default_rng(0)

    def own_sums(columns: Indices) -> csr_matrix:
        return identity(n + code.m, np.int8, "csr")[columns]

    while len(parity := np.flatnonzero(rest.getnnz(axis=0))):
        rows, columns = _independent_pivots(rest, rng)
        if len(rows) < _LEAST_PROGRESS * len(parity):
            break
        others = np.delete(np.arange(len(checks)), rows)
        merging = rest[others][:, columns]  # [other check, pivot row]
        changed = np.flatnonzero(merging.getnnz(axis=1))
        targets = checks[others[changed]]
        forward.append((targets, own_sums(targets) + merging[changed] @ own_sums(checks[rows])))
        backward.insert(
            0, (columns, _odd(_widened(rest[rows], n + code.m) + own_sums(checks[rows]) + own_sums(columns)))
        )
        rest, checks = _odd(rest[others] + merging @ rest[rows]), checks[others]
    else:
        return forward + backward

    system = hstack([rest, own_sums(checks)[:, n:]], "csr").sorted_indices()
    triangle, gap = sparse.split_among(system, parity, checks)
    if gap.shape[0] > largest_gap:
        return None
    return [*forward, _expanded(sparse.close_gap(triangle, gap, triangle.given[triangle.given < n])), *backward]


def _independent_pivots(matrix: csr_matrix, rng: np.random.Generator) -> tuple[Indices, Indices]:
    """Rows and columns of pivots, in columns of degree 1 or 2 of which no two share a row."""
    by_column = matrix.tocsc()
    degrees = np.diff(by_column.indptr)
    columns = rng.permutation(np.flatnonzero((degrees == 1) | (degrees == 2)))
    rows = by_column.indices[[by_column.indptr[columns], by_column.indptr[columns + 1] - 1]]  # [2, column]
    turns = np.arange(len(columns))
    firsts = np.full(matrix.shape[0], len(columns))
    np.minimum.at(firsts, rows.ravel(), np.tile(turns, 2))
    chosen = (firsts[rows] == turns).all(axis=0)
    lighter = np.diff(matrix.indptr)[rows].argmin(axis=0)
    return rows[lighter, turns][chosen], columns[chosen]


def _odd(matrix: csr_matrix) -> csr_matrix:
    """A new `matrix`, modulo 2."""
    matrix.data &= 1
    matrix.eliminate_zeros()
    return matrix


def _widened(matrix: csr_matrix, width: int) -> csr_matrix:
    return csr_matrix((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], width))


def _expanded(equations: Equations) -> tuple[Indices, csr_matrix]:
    """The sums with an entry for each set bit of their masks."""
    octets = equations.masks.astype("<u8").view(np.uint8)
    used = np.flatnonzero(octets)
    octet, bit = np.nonzero(np.unpackbits(octets[used, None], axis=1, bitorder="little"))
    term, place = np.divmod(used[octet], 8)
    bases = np.repeat(equations.pivots, np.diff(equations.starts)) + equations.offsets
    parts = np.ones(len(term), np.int8), bases[term] + 8 * place + bit, np.searchsorted(term, equations.starts)
    return equations.pivots, csr_matrix(parts, (len(equations.pivots), equations.width + equations.scratch))


def _levelled(code: Code, assignments: Assignments) -> _Sums:
    """Each assignment as a value of its own, on the lowest level that it can have."""
    width = max(code.n + code.m, *(rows.shape[1] for _, rows in assignments))
    targets = np.concatenate([columns for columns, _ in assignments]).astype(np.int64)
    rows = vstack([_widened(rows, width) for _, rows in assignments], "csr")
    places = np.full(width, code.k)
    places[code.info_positions] = np.arange(code.k)
    sources, levels = rows.indices.astype(np.int64), np.zeros(code.k + 1 + len(targets), np.int64)
    _rename(targets, rows.indptr.astype(np.int64), sources, places, levels)
    terms = _odd(csr_matrix((sources != code.k, sources, rows.indptr), (len(targets), len(levels)), np.int8))
    return _Sums(terms, levels[code.k + 1 :], places)


@kernel()
def _rename(targets: Indices, starts: Indices, sources: Indices, places: Indices, levels: Indices) -> None:
    """Turn `sources` from columns into values. `places` follows which value each column holds."""
    for row in range(len(targets)):
        value = len(levels) - len(targets) + row
        levels[value] = 1
        for term in range(starts[row], starts[row + 1]):
            sources[term] = places[sources[term]]
            levels[value] = max(levels[value], levels[sources[term]] + 1)
        places[targets[row]] = value


def _halved(sums: _Sums) -> _Sums | None:
    """Levels joined in pairs, by writing out the first one's sums in the second; None if that does not pay."""
    terms, levels = sums.terms, (sums.levels + 1) // 2
    within = terms[:, sums.first :]
    within.data *= np.repeat(levels, np.diff(within.indptr)) == levels[within.indices]
    within.eliminate_zeros()
    added = np.diff(terms.indptr)[within.indices].sum(dtype=np.int64)
    if sums.depth <= _FEW_LEVELS or added > _STEP_COST * (sums.depth // 2):
        return None
    replaced = csr_matrix((within.data, within.indices + sums.first, within.indptr), terms.shape)
    return _Sums(_odd(terms + replaced + within @ terms), levels, sums.places)


def _steps(levels: list[NDArray[np.int32]], zero: int) -> NDArray[np.int32]:
    """`[2, step, term]`: the levels cut into steps of one size, and filled up with terms that add `zero` to itself."""
    counts = np.array([level.shape[1] for level in levels])
    sizes = -(-counts.max() // np.unique(np.geomspace(1, counts.max()).astype(int)))
    size = min(sizes[sizes <= _LARGEST_STEP], key=lambda size: (-(-counts // size)).sum() * (size + _STEP_COST))
    starts = size * starts_of(-(-counts // size))
    table = np.full((2, starts[-1]), zero, np.int32)
    for start, level in zip(starts, levels, strict=False):
        table[:, start : start + level.shape[1]] = level
    return table.reshape(2, -1, size)
