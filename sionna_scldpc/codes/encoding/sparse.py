"""Encoders without a band: a triangle of the matrix's own sparse rows, and a small gap (Richardson and Urbanke, 2001).

A first pass runs through the triangle with some free columns at 0, and sums up the g checks of the gap. A dense
g × g matrix turns those sums into the values of these columns. A second pass through the triangle completes the word.

`pcm` has no ones in its known columns here. The choice of parity columns fixes the codewords, so it is frozen.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_matrix

from sionna_scldpc.codes._checks import check_bytes
from sionna_scldpc.codes.encoding.equations import Equations, starts_of
from sionna_scldpc.kernels import gf2
from sionna_scldpc.kernels.gf2 import Bytes, Indices, Words

_SPARE_COLUMNS = 1024  # Tried beyond the g that the gap needs at least. The result does not depend on it.
_FEW_CHECKS = 2**8
_MOST_DEPENDENT_COLUMNS = 2**12  # Beyond this, holding to the preferred columns takes minutes.


def with_parity(pcm: csr_matrix, parity: Indices, others: Indices) -> Equations:
    """Equations that solve for as many of the columns `parity` as they can, and then for `others`, in that order."""
    return _closed(*split_among(pcm, parity, others), parity, others)


def with_preferred_parity(pcm: csr_matrix, order: Indices, largest_gap: int) -> Equations | None:
    """Equations whose parity columns are the first independent ones of `order`; None where those are too hard to find.

    They give the codewords of a dense elimination in that order.
    """
    likely, others = np.split(order, [np.count_nonzero(np.diff(pcm.indptr))])
    triangle, gap = split_among(pcm, likely, others)
    # In a band, many checks lie before all those columns. Dense elimination is quick there, since rows stay short.
    beyond = np.count_nonzero(gap[:, likely].getnnz(axis=1) == 0)
    if gap.shape[0] > largest_gap or beyond > max(len(likely) // 8, _FEW_CHECKS):
        return None
    equations = _closed(triangle, gap, likely, others)
    spare = np.flatnonzero(np.isin(equations.given, likely))
    if not len(spare):
        return equations
    if len(spare) > _MOST_DEPENDENT_COLUMNS:
        return None

    # Some codewords lie wholly in the likely columns. Each makes its least preferred column an information bit.
    words = []
    for start in range(0, len(spare), 64):
        units = spare[start : start + 64, None] == np.arange(len(equations.given))
        words.append(_pack(equations.solve(units.view(np.uint8), equations.width)[:, likely[::-1]]))
    info = likely[::-1][_pivot_columns(np.vstack(words), words[0].shape[1])]
    info = np.union1d(info, np.delete(equations.given, spare))
    return equations if np.array_equal(info, equations.given) else with_parity(pcm, np.setdiff1d(order, info), info)


def with_any_parity(pcm: csr_matrix, columns: Indices) -> Equations:
    """Equations with a small gap, whichever of `columns` that makes parity bits."""
    # A column with one check left can be solved for last. Where there is none, checks move to the gap.
    parity, rows = _triangle(pcm.T.tocsr())[::-1].T
    triangle, gap = _split(pcm, rows, parity, columns)
    scattered = np.argsort(triangle.given * 2_654_435_761 % 2**32)  # Neighbours would serve the same few checks.
    return close_gap(triangle, gap, triangle.given[scattered])


def _triangle(matrix: csr_matrix) -> Indices:
    by_row, by_column = matrix.sorted_indices(), matrix.tocsc()
    arrays = by_row.indptr, by_row.indices, by_column.indptr, by_column.indices
    return gf2.triangulate(*(array.astype(np.int64) for array in arrays))


def split_among(pcm: csr_matrix, parity: Indices, others: Indices) -> tuple[Equations, csr_matrix]:
    """A triangle whose pivots are among the columns `parity`, and the checks of the gap."""
    rows, places = _triangle(pcm[:, parity]).T
    return _split(pcm, rows, parity[places], np.concatenate([parity, others]))


def _split(pcm: csr_matrix, rows: Indices, pivots: Indices, columns: Indices) -> tuple[Equations, csr_matrix]:
    """The triangle of these rows and pivots, and all other checks."""
    # Finding the distinct values, which NumPy does by hashing, would take most of the time on a long code.
    given = np.setdiff1d(np.sort(columns), pivots, assume_unique=True)
    others = np.setdiff1d(np.flatnonzero(np.diff(pcm.indptr)), rows, assume_unique=True)
    return Equations.from_rows(pcm.shape[1], given, pivots, pcm[rows]), pcm[others]


def _closed(triangle: Equations, gap: csr_matrix, parity: Indices, others: Indices) -> Equations:
    return close_gap(triangle, gap, np.concatenate([parity[np.isin(parity, triangle.given)], others]))


def close_gap(triangle: Equations, gap: csr_matrix, order: Indices) -> Equations:
    """Equations that also meet the checks `gap`.

    `order` holds given columns of `triangle`. Each becomes a parity bit unless those before it make it needless.
    """
    n, count = triangle.width, gap.shape[0]
    if not count:
        return triangle
    check_bytes(
        f"the dense part of this code's encoder, for {count:,} checks,",
        count * count // 4,
        "use a shorter code, or one whose parity columns are nearly triangular",
    )
    sums = Equations.from_rows(n, triangle.given, n + np.arange(count), gap)
    first_pass = Equations.joined(n, triangle.given, [triangle, sums], count)

    # Each row of `weights` selects checks of the gap. The sum of the first ones holds one column of `solved` each.
    weights = np.zeros((count, -(-count // 64)), np.uint64)
    weights[np.arange(count), np.arange(count) // 64] = np.uint64(1) << (np.arange(count) % 64).astype(np.uint64)
    solved = np.zeros(0, np.int64)
    while len(order := _still_useful(first_pass, weights[len(solved) :], order)):
        tried, order = np.split(order, [count + _SPARE_COLUMNS])
        table = np.vstack([_pack(_lanes(words[tried])) for words in _sums(first_pass, weights)])[:count]
        words = table.shape[1]
        table = np.hstack([table, weights])
        solved = np.concatenate([solved, tried[_pivot_columns(table, words, len(solved))]])
        weights = table[:, words:]
    if not len(solved):
        return triangle

    given = np.setdiff1d(np.sort(triangle.given), solved, assume_unique=True)
    row, word = np.nonzero(weights[: len(solved)])
    starts, offsets = starts_of(np.bincount(row)), n + 64 * word - solved[row]
    dense = Equations(n, given, solved, starts, offsets.astype(np.int32), weights[row, word])
    return Equations.joined(n, given, [first_pass, dense, triangle], count)


def _pivot_columns(table: Words, words: int, rank: int = 0) -> Indices:
    """Reduce the first `words` words of `table` in place, with pivots in the rows from `rank` on."""
    pivots = [np.zeros(0, np.int64)]
    for word in range(words):
        if rank < len(table):
            pivots.append(64 * word + gf2.reduce_word(table, word, rank))
            rank += len(pivots[-1])
    return np.concatenate(pivots)


def _pack(bits: Bytes) -> Words:
    """Each row of `bits` as words, filled up with zeros."""
    packed = np.zeros((len(bits), -(-bits.shape[1] // 64) * 8), np.uint8)
    packed[:, : -(-bits.shape[1] // 8)] = np.packbits(bits, axis=1, bitorder="little")
    return packed.view("<u8")


def _unpack(words: Words) -> Bytes:
    return np.unpackbits(np.ascontiguousarray(words, "<u8").view(np.uint8), axis=1, bitorder="little")


def _lanes(words: Words) -> Bytes:
    """[64, len(words)]: each bit of each word."""
    octets = np.ascontiguousarray(words.astype("<u8").view(np.uint8).reshape(-1, 8).T)
    bits = octets[:, None] >> np.arange(8, dtype=np.uint8)[:, None] & 1
    return bits.astype(np.uint8, copy=False).reshape(64, -1)


def _sums(first_pass: Equations, weights: Words) -> Iterator[Words]:
    """For 64 rows of `weights` at a time, a word for each column: the sums of checks that hold it, pivots replaced."""
    for start in range(0, len(weights), 64):
        sums = np.zeros(first_pass.width + first_pass.scratch, np.uint64)
        sums[first_pass.width :] = _pack(_unpack(weights[start : start + 64]).T[: first_pass.scratch])[:, 0]
        gf2.substitute_back(first_pass.pivots, first_pass.starts, first_pass.offsets, first_pass.masks, sums)
        yield sums


def _still_useful(first_pass: Equations, unmet: Words, order: Indices) -> Indices:
    """The columns of `order` that one of the sums `unmet` holds. Where none is left, those checks are redundant."""
    held = np.zeros(first_pass.width + first_pass.scratch, np.uint64)
    for sums in _sums(first_pass, unmet):
        held |= sums
    return order[held[order] != 0]
