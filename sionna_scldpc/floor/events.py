"""Error events, and their copies under a code's symmetries."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix, diags

from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.periodic import common_period

Columns = NDArray[np.int64]

MOST_COLUMNS = 64
_MOST_NEIGHBOURS = 2e7  # Of all bits together.


@dataclass(frozen=True, eq=False)
class Event:
    """Noise that is typical of one way to fail.

    Attributes:
        columns: The bits that it pushes, ascending, in the first copy.
        shifts: How far each is pushed: 1 is from the signal to the threshold. They hardly depend on the SNR.
        turns: The places along the chain, one period apart, over which it is spread.
    """

    columns: Columns
    shifts: NDArray[np.float32]
    turns: int = 1


@dataclass(frozen=True)
class Copies:
    """How a set of columns maps onto its likes: by rotation within blocks of `z`, and by turns of `step` columns.

    The decoder need not share these symmetries. Copies are drawn at random and decoded where they lie, so a symmetry
    that it lacks costs variance and causes no bias.
    """

    n: int
    z: int
    step: int
    ring: bool

    @classmethod
    def of(cls, code: Code) -> "Copies":
        z = 1 if code.circulants is None else code.z
        if code.ring:
            return cls(code.n, z, code.n // code.ring.length * common_period(code, np.ones(code.n, bool)), True)
        length, period = code.chain.length, code.period
        if period is None and length > code.chain.memory > 0:  # A reduced termination hides the period.
            period = Code(code.pcm, z=code.z, chain=code.chain).with_length(length - code.chain.memory).period
        return cls(code.n, z, code.n // length * (period or length), False)

    def spread(self, event: Event) -> Event:
        """The event at every place where it fits."""
        if self.ring:
            return replace(event, turns=self.n // self.step)
        columns = event.columns - event.columns[0] // self.step * self.step
        return Event(columns, event.shifts, (self.n - 1 - int(columns[-1])) // self.step + 1)

    def moved(self, columns: Columns, random: np.random.Generator) -> Columns:
        """The columns at a random one of their places."""
        event = self.spread(Event(columns, np.zeros(0, np.float32)))
        return np.sort((event.columns + random.integers(event.turns) * self.step) % self.n)

    def name(self, columns: Columns) -> bytes:
        """What all copies of ascending columns share, apart from those that cross a ring's seam."""
        columns = columns - columns[0] // self.step * self.step
        anchors = columns[columns // self.z == columns[0] // self.z, None]
        return min(row.tobytes() for row in np.sort(columns - columns % self.z + (columns - anchors) % self.z))

    def holds(self, event: Event) -> bool:
        """Whether an event from a file can be one of this code's."""
        columns = event.columns
        return bool((np.diff(columns) > 0).all()) and columns[-1] < self.n and event.turns <= self.spread(event).turns

    def cost(self, event: Event) -> int:
        """The products that its density takes for one frame."""
        return (len(event.columns) + 3) * event.turns * self.z


@lru_cache(maxsize=2)
def neighbours(code: Code) -> csr_matrix:
    """[n, n]: 1 where two sent bits share a check. It is empty if it would be too large."""
    is_sent = np.isin(np.arange(code.n), code.sent_positions)
    if (code.pcm.getnnz(axis=1).astype(np.float64) ** 2).sum() > _MOST_NEIGHBOURS:
        return csr_matrix((code.n, code.n), dtype=np.float32)
    checks = code.pcm.astype(np.float32) @ diags(is_sent.astype(np.float32))
    shared = (checks.T @ checks).tocsr()
    return csr_matrix(shared - diags(shared.diagonal()) > 0, dtype=np.float32)
