"""The shipped family, and the 5G code in it. They are frozen: another choice needs a new name in `FAMILIES`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_matrix

from sionna_scldpc._arguments import integer, one_of, warn
from sionna_scldpc.codes._checks import MAX_SIDE, check_size, frozen, whole_number
from sionna_scldpc.codes.chain import Chain, from_circulants
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.files.base_graph import SET_OF_SIZE
from sionna_scldpc.family.graphs import CORE, FREE, PUNCTURED, Integers, base_graph, choose_shifts

FAMILY = "link-2"
FAMILIES = ("link-1", FAMILY)
# Where the first draw of the long graph's shifts leaves light codewords: z, and the draw that "link-2" takes.
# `scripts/check_family.py` finds them.
REDRAWN = {69: 17, 72: 7, 74: 29, 76: 2, 79: 16, 84: 3, 88: 8, 100: 2, 102: 2}
REDRAWN |= dict.fromkeys([94, 112, 115, 124, 145, 213, 318], 1)

_FEWEST_BITS = 12
_MOST_5G_BITS = {"bg1": 8448, "bg2": 3840}
_MOST_5G_SENT_PER_BIT = {"bg1": 3, "bg2": 5}
_MOST_SENT_PER_BIT = 10
_LANES = 16  # A multiple of this fills the decoder's vectors.
_RING_SIZES = range(320, 512 + 1, _LANES)
_MOST_KNOWN_PERCENT = 2  # More would shorten away a part of the graph, and cost threshold.
_SHORTEST_LONG_BLOCK = 3000  # Information bits. Shorter blocks keep 5G's graphs, whose shifts were tuned for them.
# For each redundancy version: the part of the stream that it sends, and whether from twins of the checks.
_VERSIONS = {0: (0, False), 2: (1, False), 3: (0, True), 1: (1, True)}


def link_code(k: int, n: int, *, latency: int | None = None, family: str = FAMILY) -> Code:
    """The code of the shipped family with k information bits and n sent bits.

    Up to k = 8448 a frame is too short for coupling to pay. The code is then one position: the 5G NR code of 3GPP
    TS 38.212, with checks of our own below its lowest rates, and with base graph 1 where base graph 2 would lose bits
    even without noise. A longer frame is one tail-biting ring of a protograph that was designed for it.
    `default_algorithm` gives the decoder.

    Args:
        k: Information bits, 12 or more.
        n: Sent bits, for a rate k / n from 0.1 to 0.95.
        latency: The sent bits that a decoder may wait for. If n is more, the code is a chain of as few positions as
            keep to that, for a window of one position. They are not coupled: no coupling that we tried did better.
        family: A family's codes are the same in every release. "link-1" differs from "link-2" only where its code is
            bad: it has light codewords, or fails without noise.

    >>> link_code(1000, 2000).chain.is_block
    True
    >>> code = link_code(30_000, 40_000)
    >>> code.k, code.num_sent, code.ring.length
    (30000, 40000, 4)
    """
    return _mother(_layout(k, n, latency, family), (0,))[0]


def harq_code(
    k: int, n: int, rv: Sequence[int] = (0, 1, 2, 3), *, latency: int | None = None, family: str = FAMILY
) -> tuple[Code, Integers]:
    """The mother code of `link_code(k, n)`, and the columns `[len(rv), n]` that each redundancy version sends.

    Version 0 sends the bits of `link_code`, and version 2 goes on where it ends. Versions 3 and 1 are their twins: the
    same protograph rows with other shifts, and so other parity bits. Like 0, version 3 can be decoded alone. The bits
    of a version do not depend on the others in `rv`, and the code has only the checks that these versions need.

    To decode, add up the LLRs of each column, and leave the others at 0.

    >>> mother, columns = harq_code(1000, 2000, [0, 2])
    >>> mother == link_code(1000, 4000), columns.shape
    (True, (2, 2000))
    """
    if isinstance(rv, str) or np.ndim(rv) != 1 or not len(rv):
        raise ValueError(f"rv={rv!r} is not a list of redundancy versions: use one such as [0, 2]")
    return _mother(_layout(k, n, latency, family), tuple(integer("rv", version, 0, 3) for version in rv))


def nr_code(k: int, n: int, *, bg: str | None = None) -> Code:
    """The 5G NR code, whose sent bits are those of Sionna's `LDPC5GEncoder(k, n)`.

    The information stands in the first k columns, of which 2z are punctured. Blocks of z filler bits, and blocks of
    parity bits that are never sent, are left out with their checks, so a decoder spends no work on them.

    Args:
        k: Information bits, from 12 to 8448.
        n: Sent bits. The rate k / n is at most 0.95, and at least 1/3 with base graph 1 and 1/5 with base graph 2.
        bg: "bg1" or "bg2"; by default the standard's choice.

    >>> code = nr_code(1000, 2000)
    >>> code.k, code.num_sent, code.z
    (1000, 2000, 104)
    """
    k = whole_number("k", k, 12, _MOST_5G_BITS["bg1"])
    n = whole_number("n", n)
    bg = _standard_graph(k, n) if bg is None else one_of("bg", bg, _MOST_5G_BITS)
    if k > _MOST_5G_BITS[bg]:
        raise ValueError(f"k={k} is too large for bg={bg!r}: use at most {_MOST_5G_BITS[bg]}, or bg='bg1'")
    fewest, most = -(-20 * k // 19), k * _MOST_5G_SENT_PER_BIT[bg]
    if not fewest <= n <= most:
        raise ValueError(
            f"k={k} and n={n} give rate {k / n:.4g}, and {bg} reaches from 1/{_MOST_5G_SENT_PER_BIT[bg]} to 0.95: "
            f"use n of {fewest} or more, and at most {most}"
        )
    layout = FrameLayout(k, n, bg, _lifting_size(k, bg))
    if not _decodes(layout):
        warn(
            f"the 5G code with k={k}, n={n} and {bg} punctures so many bits that message passing fails even without "
            "noise: use link_code(k, n), or a larger n"
        )
    return _mother(layout, (0,))[0]


@lru_cache(maxsize=4)
def _mother(layout: FrameLayout, versions: tuple[int, ...]) -> tuple[Code, Integers]:
    return layout.code(versions)


def _layout(k: int, n: int, latency: int | None, family: str) -> FrameLayout:
    layout = _first_layout(k, n, latency)
    if one_of("family", family, FAMILIES) == "link-1":
        return layout
    if layout.graph == "long":
        return replace(layout, draw=REDRAWN.get(layout.z, 0))
    if working := _working(layout):
        return working
    enough = next(
        more for more in itertools.count(layout.n, layout.length) if _working(_first_layout(k, more, latency))
    )
    raise ValueError(
        f"k={k} and n={n} with latency={latency} leave a position too few parity bits to decode: use n={enough}"
    )


def _working(layout: FrameLayout) -> FrameLayout | None:
    """The layout if it decodes without noise, or else the same frame on base graph 1, which punctures fewer bits."""
    other = replace(layout, graph="bg1", z=_lifting_size(int(layout.info_bits.max()), "bg1"))
    return next(filter(_decodes, [layout, other]), None)


@lru_cache(maxsize=64)
def _decodes(layout: FrameLayout) -> bool:
    """Whether every position of a 5G graph recovers its punctured information from a frame without noise."""
    sizes = set(zip(layout.info_bits.tolist(), layout.sent_bits.tolist(), strict=True))
    # With all parity bits of the core, one check gives the first punctured column, and another the second.
    doubtful = (FrameLayout(k, n, layout.graph, layout.z) for k, n in sizes if n - k < (CORE - PUNCTURED) * layout.z)
    return all(_decodes_without_noise(position.code((0,))[0]) for position in doubtful)


def _decodes_without_noise(code: Code) -> bool:
    """Whether message passing recovers the punctured information bits, each from a check that lacks no other bit."""
    missing = np.zeros(code.n, np.int64)
    missing[code.punctured] = 1
    while (solving := code.pcm @ missing == 1).any():
        missing[code.pcm[solving].indices] = 0
    return not missing[code._chosen_info].any()


def _first_layout(k: int, n: int, latency: int | None) -> FrameLayout:
    """That of "link-1"."""
    k, n = whole_number("k", k, _FEWEST_BITS, MAX_SIDE), whole_number("n", n, 1, MAX_SIDE)
    fewest, most = -(-20 * k // 19), _MOST_SENT_PER_BIT * k
    if not fewest <= n <= most:
        raise ValueError(f"k={k} and n={n} give rate {k / n:.4g}, outside 0.1 to 0.95: use n from {fewest} to {most}")
    if latency is not None and (latency := whole_number("latency", latency)) < n:
        return _chain(k, n, latency)
    if k <= _MOST_5G_BITS["bg1"]:
        return _standard(k, n, 1)
    # The ring has the usual z that leaves the fewest known bits. If those are too many, it is the shortest that fits.
    pair = 2 * base_graph("long").info
    pairs, z = min(((-(-k // (pair * z)), z) for z in _RING_SIZES), key=lambda size: (size[0] * size[1], size))
    if 100 * (pair * pairs * z - k) > _MOST_KNOWN_PERCENT * k:
        pairs = -(-k // (pair * _RING_SIZES[-1]))
        z = -(-k // (pair * pairs))
    return FrameLayout(k, n, "long", z, 2 * pairs, ring=2 * pairs)


def _chain(k: int, n: int, latency: int) -> FrameLayout:
    pair = 2 * base_graph("long").info
    length = max(-(-n // latency), -(-k // (pair * _RING_SIZES[-1])))
    if k // length < _FEWEST_BITS:
        raise ValueError(
            f"latency={latency} leaves a position fewer than {_FEWEST_BITS} information bits: "
            f"use {-(-n // (k // _FEWEST_BITS))} or more"
        )
    if k // length < _SHORTEST_LONG_BLOCK:
        return _standard(k, n, length)
    return FrameLayout(k, n, "long", -(-k // (pair * length)), 2 * length, ring=2)


def _standard(k: int, n: int, length: int) -> FrameLayout:
    graph = _standard_graph(-(-k // length), -(-n // length))
    return FrameLayout(k, n, graph, _lifting_size(-(-k // length), graph), length)


def _standard_graph(k: int, n: int) -> str:
    """TS 38.212, section 7.2.2, which would also segment a k that is too long for base graph 2."""
    short = k <= 292 or (k <= 3824 and k / n <= 0.67)
    return "bg2" if short or (4 * k <= n and k <= _MOST_5G_BITS["bg2"]) else "bg1"


def _lifting_size(k: int, bg: str) -> int:
    """TS 38.212, section 5.2.2: short blocks fill fewer columns of base graph 2."""
    columns = base_graph(bg).info
    if bg == "bg2":
        columns = next(count for above, count in ((640, 10), (560, 9), (192, 8), (0, 6)) if k > above)
    return min(z for z in SET_OF_SIZE if columns * z >= k)


@dataclass(frozen=True)
class FrameLayout:
    """k information bits and n sent bits, dealt evenly to `length` copies of a base graph that is lifted by z.

    A position's columns are its information, filled up with known zeros, and then a parity block for each check. Its
    *stream* is the order in which it sends them: all but the first two blocks and the known zeros.

    The positions form rings of `ring` each, an even number. With 1 they stand alone. Several rings make a chain, and
    each ring is then one position of the code. `draw` seeds the shifts that the graph leaves free.
    """

    k: int
    n: int
    graph: str
    z: int
    length: int = 1
    ring: int = 1
    draw: int = 0

    @property
    def info_bits(self) -> Integers:
        """Of each position."""
        return np.diff(np.arange(self.length + 1) * self.k // self.length)

    @property
    def sent_bits(self) -> Integers:
        """Of each position, in one transmission."""
        return np.diff(np.arange(self.length + 1) * self.n // self.length)

    @property
    def info_blocks(self) -> int:
        return -(-int(self.info_bits.max()) // self.z)

    def code(self, versions: tuple[int, ...]) -> tuple[Code, Integers]:
        """The mother code of these redundancy versions, and the columns `[version, n]` in it that they send."""
        z, info = self.z, self.info_blocks
        # The checks are those of both parts of the stream, and then a twin of each that lies outside the core.
        count = max(self._checks_sent(1).stop, CORE)
        rows = np.r_[:count, CORE:count]
        kept = np.arange(CORE)
        for part, twin in map(_VERSIONS.__getitem__, versions):
            own = self._checks_sent(part)
            kept = np.union1d(kept, np.arange(max(own.start, CORE), own.stop) + twin * (count - CORE))
        pcm, chain, places = self._matrix(rows, kept)

        position = np.repeat(np.arange(self.length), self.sent_bits)
        place = np.arange(self.n) - (np.cumsum(self.sent_bits) - self.sent_bits)[position]
        sent = np.empty((len(versions), self.n), np.int64)
        for columns, (part, twin) in zip(sent, map(_VERSIONS.__getitem__, versions), strict=True):
            block, copy = np.divmod(self._column(position, place + part * self.sent_bits[position]), z)
            block += twin * (block >= info + CORE) * (count - CORE)
            block = np.where(block < info, block, info + np.searchsorted(kept, block - info))
            columns[:] = np.sort(places[position, block * z + copy])

        column = np.arange(places.shape[1])
        is_info = column < self.info_bits[:, None]
        known = np.sort(places[~is_info & (column < info * z)])
        punctured = np.delete(np.arange(places.size), np.concatenate([known, sent.ravel()]))
        code = Code(pcm, z=z, chain=chain, punctured=punctured, known=known, info_positions=np.sort(places[is_info]))
        return code, frozen(sent)

    def _column(self, position: Integers, place: Integers) -> Integers:
        """Of the bit at this place of a position's stream."""
        column, info = place + PUNCTURED * self.z, self.info_bits[position]
        return np.where(column < info, column, column - info + self.info_blocks * self.z)

    def _checks_sent(self, part: int) -> range:
        """The checks whose parity bits a part of the streams holds. Part 0 starts the streams, and part 1 goes on."""
        position = np.arange(self.length)
        first = self._column(position, part * self.sent_bits).min()
        last = self._column(position, (part + 1) * self.sent_bits - 1).max()
        return range(first // self.z - self.info_blocks, last // self.z - self.info_blocks + 1)

    def _matrix(self, rows: Integers, kept: Integers) -> tuple[csr_matrix, Chain, Integers]:
        """The matrix, its chain, and `[position, column of the position]`: where each column lies in the matrix.

        Args:
            rows: The row of the base graph that each check copies. A check's shifts depend on those before it.
            kept: The checks that stay in the code, ascending.
        """
        z, checks, variables = self.z, len(kept), self.info_blocks + len(kept)
        if 1 < self.ring == self.length:
            chain = Chain(self.length, 1, checks, variables, tail_biting=True)
        else:
            chain = Chain(self.length // self.ring, 0, self.ring * checks, self.ring * variables)
        where = f"k={self.k} and n={self.n}"
        check_size(where, *chain.shape(z))
        # [position, node]: its block row or column. In a chain the positions of a ring take turns, node by node.
        joined = self.length // chain.length
        block_row, block_column = (
            np.arange(self.length * count).reshape(-1, count, joined).swapaxes(1, 2).reshape(-1, count)
            for count in (checks, variables)
        )
        check, variable, delay, shifts = self._circulants(rows, kept)
        start = np.arange(self.length)[:, None]
        end = start - start % self.ring + (start + delay) % self.ring
        blocks = block_row[end, check], block_column[start, variable], shifts[start[:, 0] % len(shifts)]
        pcm = from_circulants(where, np.stack(blocks, axis=-1).reshape(-1, 3), *chain.shape(), z)
        return pcm, chain, (block_column[:, :, None] * z + np.arange(z)).reshape(self.length, -1)

    def _circulants(self, rows: Integers, kept: Integers) -> tuple[Integers, Integers, Integers, Integers]:
        """The check, variable and delay of each circulant of a position, and the shifts `[phase, circulant]`."""
        graph, info = base_graph(self.graph), self.info_blocks
        edges = graph.edges(rows[: kept[-1] + 1], self.z)
        edges = edges[(edges[:, 1] < info) | (edges[:, 1] >= graph.info)]
        edges[edges[:, 1] >= graph.info, 1] -= graph.info - info
        # The shifts that are given all lie in the first checks, and come first so that the others can avoid them.
        check, variable, shift = edges[np.argsort(edges[:, 2] == FREE, kind="stable")].T
        # On a ring, every other edge of an information column goes to the next position. Parity columns stay in
        # their own, so each position is encoded as a block would be.
        earlier = np.tril(variable == variable[:, None], -1).sum(axis=1)
        delay = (earlier + variable) % 2 * (variable < info) * (self.ring > 1)
        # Even and odd positions have shifts of their own. With one set, any shifts would leave codewords of weight 14
        # at high rates, by the permanent bound of two information columns and two parity columns of degree 2.
        phases = min(self.ring, 2)
        phase = np.arange(phases)
        ends = check[:, None] * phases + (phase + delay[:, None]) % phases, variable[:, None] * phases + phase
        edges = np.stack(np.broadcast_arrays(*ends, shift[:, None]), axis=-1).reshape(-1, 3)
        shifts = edges[:, 2]
        if (shift == FREE).any():
            # The degrees at rate 1/2 serve all rates, whose shifts so agree.
            degrees = np.delete(graph.counts[: graph.info + PUNCTURED].sum(axis=0), np.s_[info : graph.info])
            shifts = choose_shifts(edges, np.repeat(degrees, phases), self.z, self.draw)
        used, added = np.isin(check, kept), np.arange(CORE, len(kept))
        return (
            np.concatenate([np.searchsorted(kept, check[used]), added]),
            np.concatenate([variable[used], info + added]),
            np.concatenate([delay[used], 0 * added]),
            np.pad(shifts.reshape(-1, phases)[used].T, [(0, 0), (0, len(added))]),
        )
