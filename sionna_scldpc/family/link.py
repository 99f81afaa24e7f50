"""The shipped family, "link-1". Its codes are frozen: every choice here must stay as it is."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sionna_scldpc._arguments import integer
from sionna_scldpc.codes._checks import frozen, whole_number
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.limits import MAX_SIDE
from sionna_scldpc.codes.nr import lifting_size, standard_graph
from sionna_scldpc.family.graphs import CORE, base_graph
from sionna_scldpc.family.layout import FrameLayout
from sionna_scldpc.family.shifts import Integers

_FEWEST_BITS, _MOST_5G_BITS = 12, 8448
_MOST_SENT_PER_BIT = 10
_LANES = 16  # A multiple of this fills the decoder's vectors.
_RING_SIZES = range(320, 512 + 1, _LANES)
_MOST_KNOWN_PERCENT = 2  # More would shorten away a part of the graph, and cost threshold.
_SHORTEST_LONG_BLOCK = 3000  # Information bits. Shorter blocks keep 5G's graphs, whose shifts were tuned for them.
# For each redundancy version: the part of the stream that it sends, and whether from twins of the checks.
_VERSIONS = {0: (0, False), 2: (1, False), 3: (0, True), 1: (1, True)}


def link_code(k: int, n: int, *, latency: int | None = None) -> Code:
    """The code of the shipped family with k information bits and n sent bits. It is the same in every release.

    Up to k = 8448 a frame is too short for coupling to pay. The code is then one position: the 5G NR code of 3GPP
    TS 38.212, with checks of our own below its lowest rates. A longer frame is one tail-biting ring of a protograph
    that was designed for it. `default_algorithm` gives the decoder.

    Args:
        k: Information bits, 12 or more.
        n: Sent bits, for a rate k / n from 0.1 to 0.95.
        latency: The sent bits that a decoder may wait for. If n is more, the code is a chain of as few positions as
            keep to that, for a window of one position. They are not coupled: no coupling that we tried did better.

    >>> link_code(1000, 2000).chain.is_block
    True
    >>> code = link_code(30_000, 40_000)
    >>> code.k, code.num_sent, code.ring.length
    (30000, 40000, 4)
    """
    return _mother(_layout(k, n, latency), (0,))[0]


def harq_code(k: int, n: int, rv: Sequence[int] = (0, 1, 2, 3), *, latency: int | None = None) -> tuple[Code, Integers]:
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
    return _mother(_layout(k, n, latency), tuple(integer("rv", version, 0, 3) for version in rv))


@lru_cache(maxsize=4)
def _mother(layout: FrameLayout, versions: tuple[int, ...]) -> tuple[Code, Integers]:
    # The checks are those of both parts of the stream, and then a twin of each that lies outside the core.
    checks = layout.checks_for(layout.stream(1)[1])
    rows = np.r_[:checks, CORE:checks]
    position, columns = layout.stream(0)[0], []
    for part, twin in map(_VERSIONS.__getitem__, versions):
        column = layout.stream(part)[1]
        has_twin = twin & (column >= (layout.info_blocks + CORE) * layout.z)
        columns.append(column + has_twin * (checks - CORE) * layout.z)
    used = np.unique(np.array(columns) // layout.z) - layout.info_blocks
    code, sent = layout.code(rows, np.union1d(np.arange(CORE), used[used >= 0]), position, np.array(columns))
    return code, frozen(sent)


def _layout(k: int, n: int, latency: int | None) -> FrameLayout:
    k, n = whole_number("k", k, _FEWEST_BITS, MAX_SIDE), whole_number("n", n, 1, MAX_SIDE)
    fewest, most = -(-20 * k // 19), _MOST_SENT_PER_BIT * k
    if not fewest <= n <= most:
        raise ValueError(f"k={k} and n={n} give rate {k / n:.4g}, outside 0.1 to 0.95: use n from {fewest} to {most}")
    if latency is not None and (latency := whole_number("latency", latency)) < n:
        return _chain(k, n, latency)
    if k <= _MOST_5G_BITS:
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
    graph = standard_graph(-(-k // length), -(-n // length))
    return FrameLayout(k, n, graph, lifting_size(-(-k // length), graph), length)
