"""Bit-packed elimination over GF(2), and bit-sliced substitution into its result.

A band goes through an echelon table. Any other sparse matrix becomes a triangle and a small dense part.
"""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numpy.typing import NDArray

from sionna_scldpc.kernels.compiling import kernel

Indices = NDArray[np.int64]
Words = NDArray[np.uint64]
Bytes = NDArray[np.uint8]

LANES = 64  # Frames that one word holds.
EMPTY, COMBINED, ORIGINAL = 0, 1, 2  # What a row of the echelon table holds.
_ONE = np.uint64(1)
_TILE = 2048  # Words that stay in the L1 cache while frames are packed or unpacked.


@kernel()
def insert_rows(table: Words, states: Bytes, starts: Indices, bits: Indices) -> None:
    """Add rows to an echelon table, whose row b ends in bit b and is undefined after that bit's word.

    Row r has ones at `bits[starts[r] : starts[r + 1]]`, where negative entries do not count. Dependent rows vanish.
    """
    row = np.empty(table.shape[1], np.uint64)
    for index in range(len(starts) - 1):
        row[:] = 0
        for entry in range(starts[index], starts[index + 1]):
            if bits[entry] >= 0:
                row[bits[entry] >> 6] |= _ONE << np.uint64(bits[entry] & 63)
        state, top = ORIGINAL, len(row) - 1
        while top >= 0:
            if row[top] == 0:
                top -= 1
                continue
            lead = 64 * top + 63 - np.int64(leading_zeros(row[top]))
            held, holds = table[lead], states[lead]
            if holds == EMPTY:
                for word in range(top + 1):
                    held[word] = row[word]
                states[lead] = state
                break
            if state > holds:
                # The sparse row takes the place. Otherwise the dense rows of the termination would fill in all others.
                for word in range(top + 1):
                    held[word], row[word] = row[word], row[word] ^ held[word]
                states[lead] = state
            else:
                for word in range(top + 1):
                    row[word] ^= held[word]
            state = COMBINED


@kernel()
def retire_rows(table: Words, states: Bytes, columns: Indices, step: int) -> tuple[Indices, Indices, Indices, Words]:
    """Take out the rows that end in the last `step` words, and move the others up by `step` words.

    Bit 0 of word i stands for column `columns[i]`. Returns (pivots, sizes, offsets, masks) as `substitute` reads them,
    with `sizes` the number of terms in each row.
    """
    first = len(states) - 64 * step
    rows = terms = 0
    for lead in range(first, len(states)):
        if states[lead] != EMPTY:
            rows += 1
            table[lead, lead >> 6] ^= _ONE << np.uint64(lead & 63)
            for word in range((lead >> 6) + 1):
                terms += table[lead, word] != 0
    pivots, sizes = np.empty(rows, np.int64), np.empty(rows, np.int64)
    offsets, masks = np.empty(terms, np.int64), np.empty(terms, np.uint64)
    rows = terms = 0
    for lead in range(first, len(states)):
        if states[lead] != EMPTY:
            pivots[rows], before = columns[lead >> 6] + (lead & 63), terms
            for word in range((lead >> 6) + 1):
                if table[lead, word] != 0:
                    offsets[terms], masks[terms] = columns[word] - pivots[rows], table[lead, word]
                    terms += 1
            sizes[rows] = terms - before
            rows += 1
            states[lead] = EMPTY
    for lead in range(first - 1, -1, -1):
        if states[lead] != EMPTY:
            moved = lead + 64 * step
            for word in range((moved >> 6) + 1):
                table[moved, word] = table[lead, word - step] if word >= step else np.uint64(0)
            states[moved], states[lead] = states[lead], EMPTY
    return pivots, sizes, offsets, masks


@kernel()
def substitute(
    given: Bytes,
    columns: Indices,
    pivots: Indices,
    starts: Indices,
    offsets: NDArray[np.int32],
    masks: Words,
    width: int,
    scratch: int,
    out: Bytes,
) -> None:
    """Complete words of `width` bits, and write their last bits to `out`, [frames, at most width].

    Column `columns[i]` is `given[:, i]`. Then, in order, column `pivots[r]` is the sum of the columns
    `pivots[r] + offsets[t] + b`, over t in `starts[r] : starts[r + 1]` and the set bits b of `masks[t]`. Others are 0.
    The sums may keep partial results in `scratch` further columns, and may set a column twice.
    """
    values, tile = np.empty(width + scratch, np.uint64), np.empty(_TILE, np.uint64)  # Bit f belongs to frame f.
    for frame in range(0, len(given), LANES):
        lanes = min(LANES, len(given) - frame)
        values[:] = 0
        for start in range(0, len(columns), _TILE):
            size = min(_TILE, len(columns) - start)
            tile[:size] = 0
            for lane in range(lanes):
                source = given[frame + lane, start : start + size]
                for i in range(size):
                    tile[i] |= np.uint64(source[i]) << np.uint64(lane)
            for i in range(size):
                values[columns[start + i]] = tile[i]

        for row in range(len(pivots)):
            total = np.uint64(0)
            for term in range(starts[row], starts[row + 1]):
                base, mask = np.uint64(pivots[row] + offsets[term]), masks[term]
                while mask:
                    total ^= values[base + trailing_zeros(mask)]
                    mask &= mask - _ONE
            values[pivots[row]] = total

        for start in range(0, out.shape[1], _TILE):
            words = values[width - out.shape[1] + start :]
            for lane in range(lanes):
                target = out[frame + lane, start : start + _TILE]
                for i in range(len(target)):
                    target[i] = words[i] >> np.uint64(lane) & _ONE


@kernel()
def triangulate(starts: Indices, columns: Indices, column_starts: Indices, rows: Indices) -> Indices:
    """[pivots, 2]: rows and columns in an order that makes them a lower triangle. The matrix comes as CSR and CSC.

    Each step takes a row with the fewest columns left, pivots on the last of them, and sets the others aside.
    """
    count = len(starts) - 1
    degree = np.empty(count, np.int64)
    # A stack of rows for each degree. A row is pushed again whenever its degree falls, and stale entries are skipped.
    top = np.full(len(column_starts), -1, np.int64)
    below, row_of = np.empty(count + len(rows), np.int64), np.empty(count + len(rows), np.int64)
    is_left = np.ones(len(column_starts) - 1, np.bool_)
    for row in range(count):
        degree[row] = starts[row + 1] - starts[row]
        below[row], row_of[row] = top[degree[row]], row
        top[degree[row]] = row

    pivots = np.empty((min(count, len(is_left)), 2), np.int64)
    found, pushed, least = 0, count, 1
    while least < len(top):
        if top[least] < 0:
            least += 1
            continue
        row = row_of[top[least]]
        top[least] = below[top[least]]
        if degree[row] != least:
            continue
        for column in columns[starts[row] : starts[row + 1]]:
            if is_left[column]:
                is_left[column] = False
                pivots[found, 0], pivots[found, 1] = row, column
                for other in rows[column_starts[column] : column_starts[column + 1]]:
                    degree[other] -= 1
                    below[pushed], row_of[pushed] = top[degree[other]], other
                    top[degree[other]] = pushed
                    pushed += 1
        found += 1
        least = 1
    return pivots[:found]


@kernel()
def substitute_back(pivots: Indices, starts: Indices, offsets: NDArray[np.int32], masks: Words, sums: Words) -> None:
    """Rewrite 64 sums of columns so that they hold no pivot: the transpose of `substitute`.

    Bit s of `sums[c]` says whether column c is in sum s.
    """
    for row in range(len(pivots) - 1, -1, -1):
        holders = sums[pivots[row]]
        if holders:
            sums[pivots[row]] = 0
            for term in range(starts[row], starts[row + 1]):
                base, mask = np.uint64(pivots[row] + offsets[term]), masks[term]
                while mask:
                    sums[base + trailing_zeros(mask)] ^= holders
                    mask &= mask - _ONE


@kernel()
def reduce_word(table: Words, word: int, rank: int) -> Indices:
    """Gauss–Jordan elimination on the 64 columns of one word. Returns the bits that became pivots, of rows `rank` on.

    The rows from `rank` on must be zero before that word. Each row is visited once, since the table outgrows the cache.
    """
    count = len(table)
    bits, found = np.empty(64, np.int64), 0
    reduced = np.empty(count, np.uint64)  # What each row's word will be.
    for row in range(count):
        reduced[row] = table[row, word]
    for bit in range(64):
        mask, new = _ONE << np.uint64(bit), rank + found
        row = new
        while row < count and not reduced[row] & mask:
            row += 1
        if row == count:
            continue
        for index in range(word, table.shape[1]):
            table[row, index], table[new, index] = table[new, index], table[row, index]
        reduced[row], reduced[new] = reduced[new], reduced[row]
        for other in range(new + 1, count):
            if reduced[other] & mask:
                reduced[other] ^= reduced[new]
        bits[found] = bit
        _clear(table, word, new, rank, bits[:found])
        for other in range(rank, new):
            _clear(table, word, other, new, bits[found : found + 1])
        found += 1
    for row in range(count):
        if not rank <= row < rank + found:
            _clear(table, word, row, rank, bits[:found])
    return bits[:found]


@kernel()
def _clear(table: Words, word: int, row: int, first: int, bits: Indices) -> None:
    """Clear `bits` of a row's word by adding their pivot rows, which start at `first`."""
    target = table[row, word:]
    for pivot in range(len(bits)):
        if target[0] >> np.uint64(bits[pivot]) & _ONE:
            source = table[first + pivot, word:]
            for index in range(len(target)):
                target[index] ^= source[index]
