"""The checks that a triangle leaves over, solved as in Richardson and Urbanke's encoder (2001).

A first pass runs through the triangle with some free columns at 0, and sums up the g checks of the gap. A dense
g × g matrix turns those sums into the values of these columns. A second pass through the triangle completes the word.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_matrix

from sionna_scldpc.codes._checks import check_bytes
from sionna_scldpc.codes.encoding.equations import Equations, starts_of
from sionna_scldpc.kernels import sparse_gf2
from sionna_scldpc.kernels.gf2 import Bytes, Indices, Words

_SPARE_COLUMNS = 1024  # Tried beyond the g that the gap needs at least. The result does not depend on it.


def close_gap(triangle: Equations, gap: csr_matrix, order: Indices) -> Equations:
    """Equations that also meet the checks `gap`.

    `order` holds all given columns of `triangle`. Each becomes a parity bit unless those before it make it needless.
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
        table = np.vstack([pack(_lanes(words[tried])) for words in _sums(first_pass, weights)])[:count]
        words = table.shape[1]
        table = np.hstack([table, weights])
        solved = np.concatenate([solved, tried[pivot_columns(table, words, len(solved))]])
        weights = table[:, words:]
    if not len(solved):
        return triangle

    given = np.setdiff1d(np.sort(triangle.given), solved, assume_unique=True)
    row, word = np.nonzero(weights[: len(solved)])
    starts, offsets = starts_of(np.bincount(row)), n + 64 * word - solved[row]
    dense = Equations(n, given, solved, starts, offsets.astype(np.int32), weights[row, word])
    return Equations.joined(n, given, [first_pass, dense, triangle], count)


def pivot_columns(table: Words, words: int, rank: int = 0) -> Indices:
    """Reduce the first `words` words of `table` in place, with pivots in the rows from `rank` on."""
    pivots = [np.zeros(0, np.int64)]
    for word in range(words):
        if rank < len(table):
            pivots.append(64 * word + sparse_gf2.reduce_word(table, word, rank))
            rank += len(pivots[-1])
    return np.concatenate(pivots)


def pack(bits: Bytes) -> Words:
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
        sums[first_pass.width :] = pack(_unpack(weights[start : start + 64]).T[: first_pass.scratch])[:, 0]
        sparse_gf2.substitute_back(first_pass.pivots, first_pass.starts, first_pass.offsets, first_pass.masks, sums)
        yield sums


def _still_useful(first_pass: Equations, unmet: Words, order: Indices) -> Indices:
    """The columns of `order` that one of the sums `unmet` holds. Where none is left, those checks are redundant."""
    held = np.zeros(first_pass.width + first_pass.scratch, np.uint64)
    for sums in _sums(first_pass, unmet):
        held |= sums
    return order[held[order] != 0]
