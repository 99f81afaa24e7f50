"""Finds how a code repeats along its chain, and continues it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_matrix, csr_matrix

from sionna_scldpc._arguments import integer
from sionna_scldpc.codes._checks import check_size
from sionna_scldpc.codes.chain import Chain

if TYPE_CHECKING:
    from sionna_scldpc.codes.code import Code

SENT, PUNCTURED, KNOWN = range(3)


class Doping(NamedTuple):
    """Known bits that recur for ever: the first `bits` bits of the last `positions` in every `period` positions."""

    period: int
    positions: int
    bits: int

    @classmethod
    def checked(cls, given: Any, chain: Chain, z: int) -> Doping:
        if not isinstance(given, tuple | list) or len(given) != 3:
            raise ValueError(f"doping={given!r} is not (period, positions, bits): give three whole numbers")
        if chain.tail_biting or chain.is_block:
            raise ValueError(f"doping={given!r} repeats along a chain: on a ring or a block code, use code.doped")
        period = integer("doping's period", given[0], 2, 10**6)
        positions = integer("doping's positions", given[1], 1, period - 1)
        return cls(period, positions, integer("doping's bits", given[2], 1, chain.variables * z))

    def covers(self, position: Any) -> Any:
        """Whether a position is doped, or each of an array."""
        return position % self.period >= self.period - self.positions

    def columns(self, length: int, size: int) -> NDArray[np.int64]:
        """Those that it makes known in `length` positions of `size` bits."""
        return (np.flatnonzero(self.covers(np.arange(length)))[:, None] * size + np.arange(self.bits)).ravel()


def matrix_period(code: Code) -> int | None:
    """See `Code.period`."""
    return _smallest_period(_patterns(code.pcm, code.chain, code.z), code.chain.length - 1)


def common_period(code: Code, present: NDArray[np.bool_]) -> int:
    """The positions after which a chain or ring repeats, together with a flag for each column; or else its length."""
    chain = code.ring or code.chain
    patterns = _patterns(unwrapped(code.pcm, chain, code.z) if code.ring else code.pcm, chain, code.z)
    period = _smallest_period(zip(patterns, map(bytes, present.reshape(chain.length, -1)), strict=True), chain.length)
    return period if period and not (code.ring and chain.length % period) else chain.length


def _patterns(pcm: csr_matrix, chain: Chain, z: int) -> Iterator[tuple[bytes, bytes]]:
    """Each position's columns, with their rows counted from its first one."""
    columns, size, rows = pcm.tocsc(), chain.variables * z, chain.checks * z
    for position in range(chain.length):
        starts = columns.indptr[position * size : (position + 1) * size + 1]
        yield (starts - starts[0]).tobytes(), (columns.indices[starts[0] : starts[-1]] - position * rows).tobytes()


def full_period(code: Code) -> int | None:
    """The period of the matrix together with its punctured and known bits, or None."""
    marks = _marks_period(code)
    if not (code.period and marks and code._chosen_info is None):
        return None
    return math.lcm(code.period, marks, code.doping.period if code.doping else 1)


def endless_marks(code: Code) -> list[NDArray[np.uint8]]:
    """The `SENT`, `PUNCTURED` or `KNOWN` of each bit, for each position of one period. Equal ones are one array."""
    if (period := full_period(code)) is None:
        raise ValueError(f"terminated=False cannot continue this code, because {why_not_periodic(code)}")
    plain = list(_marks(code)[: _marks_period(code)])
    doping = code.doping or Doping(1, 0, 0)
    doped = [np.concatenate([np.full(doping.bits, KNOWN, np.uint8), row[doping.bits :]]) for row in plain]
    return [(doped if doping.covers(position) else plain)[position % len(plain)] for position in range(period)]


def why_not_periodic(code: Code) -> str:
    """The reason that `full_period` is None, with the way out."""
    if code.ring:
        return "it is a ring, which has no end to go on from: lift it without tail_biting"
    if code._chosen_info is not None:
        return "its info_positions end with it: start from the code without them"
    if code.period is None:
        return (
            f"its matrix does not repeat within its {code.chain.length} positions: "
            "lift it with a period and a full termination, at a length above that period"
        )
    return "its punctured or known bits do not repeat along the chain: start from the code without them"


def continued(code: Code, chain: Chain) -> tuple[csr_matrix, NDArray[np.int64], NDArray[np.int64]]:
    """The matrix, the punctured and the known columns of a terminated code, as a chain or ring of another length."""
    length, size, rows = chain.length, chain.variables * code.z, chain.checks * code.z
    check_size(f"length={length}", *chain.shape(code.z), code.pcm.nnz * length // code.chain.length)
    period = marks_period = code.chain.length
    if length > code.chain.length:
        if full_period(code) is None:
            raise ValueError(f"length={length} is longer than the code, and {why_not_periodic(code)}")
        period, marks_period = code.period or 0, _marks_period(code) or 0
    position, column = np.divmod(np.arange(length * size), size)
    copied = code.pcm.tocsc()[:, position % period * size + column]
    moves = np.repeat((position - position % period) * rows, np.diff(copied.indptr))
    shape = chain.shape(code.z)
    marks = _marks(code)[np.arange(length) % marks_period]
    pcm = csc_matrix((copied.data, (copied.indices + moves) % shape[0], copied.indptr), shape)
    return pcm.tocsr(), np.flatnonzero(marks == PUNCTURED), np.flatnonzero(marks == KNOWN)


def unwrapped(pcm: csr_matrix, ring: Chain, z: int) -> csr_matrix:
    """A ring's matrix cut open into a terminated chain: the edges that wrap around go to checks after the end."""
    entries = pcm.tocoo()
    wraps = entries.row // (ring.checks * z) < entries.col // (ring.variables * z)
    shape = replace(ring, tail_biting=False).shape(z)
    return csr_matrix((entries.data, (entries.row + wraps * pcm.shape[0], entries.col)), shape)


def _marks(code: Code) -> NDArray[np.uint8]:
    """[length, bits a position], as they would be without `code.doping`."""
    marks = np.zeros(code.n, np.uint8)
    marks[code.punctured], marks[code.known] = PUNCTURED, KNOWN
    rows = marks.reshape(code.chain.length, -1)
    if code.doping:
        rows[code.doping.covers(np.arange(len(rows))), : code.doping.bits] = rows[0, : code.doping.bits]
    return rows


def _marks_period(code: Code) -> int | None:
    # The pattern must come twice in full: one doped position in the middle of a chain is not a period.
    return _smallest_period((row.tobytes() for row in _marks(code)), max(code.chain.length // 2, 1))


def _smallest_period(patterns: Iterable[Hashable], longest: int) -> int | None:
    names: dict[Any, int] = {}
    labels = np.array([names.setdefault(pattern, len(names)) for pattern in patterns])
    return next((p for p in range(len(names), longest + 1) if (labels[p:] == labels[:-p]).all()), None)
