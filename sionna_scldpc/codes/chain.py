"""The geometry of a coupled chain, and the matrix that a protograph's edges make on it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from sionna_scldpc._arguments import flag, integer, one_of
from sionna_scldpc.codes._checks import check_size, frozen, index_set

Indices = NDArray[np.int64]
Edges = tuple[Indices, Indices, Indices]  # Of a position: each one's protograph check, variable and delay.
Termination = str | Sequence[int]


@dataclass(frozen=True)
class Chain:
    """How a parity-check matrix divides into positions, counted in protograph nodes of z rows or columns each.

    Columns run position by position, and so do rows. The checks of position t touch the variables of positions
    t − memory to t. A block code is a chain of length 1 and memory 0.

    Attributes:
        length: Positions that hold variables (L).
        memory: The coupling width (w).
        checks: Protograph checks a position (n_c).
        variables: Protograph variables a position (n_v).
        tail_biting: Whether the chain is a ring, whose positions count modulo `length`.
    """

    length: int
    memory: int
    checks: int
    variables: int
    tail_biting: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        for name, least in (("length", 1), ("memory", 0), ("checks", 1), ("variables", 1)):
            object.__setattr__(self, name, integer(name, getattr(self, name), least))
        object.__setattr__(self, "tail_biting", flag("tail_biting", self.tail_biting))
        if self.tail_biting and self.length <= self.memory:
            raise ValueError(
                f"length={self.length} is too short for a ring of memory {self.memory}: use {self.memory + 1} or more"
            )

    @property
    def check_positions(self) -> int:
        """Positions that hold checks: termination adds `memory` to the length, and a ring adds none."""
        return self.length if self.tail_biting else self.length + self.memory

    @property
    def is_block(self) -> bool:
        """Whether the code is uncoupled, so that no window can slide over it."""
        return self.length == 1 and self.memory == 0

    def shape(self, z: int = 1) -> tuple[int, int]:
        """The rows and columns of the matrix, lifted by z."""
        return self.check_positions * self.checks * z, self.length * self.variables * z

    def __repr__(self) -> str:
        sizes = f"length={self.length}, memory={self.memory}, checks={self.checks}, variables={self.variables}"
        return f"Chain({sizes}{', tail_biting=True' * self.tail_biting})"


def fitting_chain(pcm: csr_matrix, z: int, chain: Chain | None) -> Chain:
    """`chain` if it describes `pcm`; without one, the chain of a block code."""
    m, n = pcm.shape
    if m % z or n % z:
        raise ValueError(f"z={z} does not divide the shape {pcm.shape} of pcm: use a common divisor, such as 1")
    if chain is None:
        return Chain(1, 0, m // z, n // z)
    if not isinstance(chain, Chain):
        raise TypeError(f"chain={chain!r} is not a Chain: pass Chain(length, memory, checks, variables) or None")
    rows, columns = chain.checks * z, chain.variables * z
    if (shape := chain.shape(z)) != pcm.shape:
        raise ValueError(f"chain={chain} with z={z} has shape {shape}, but pcm has {pcm.shape}: correct chain or z")
    entries = pcm.tocoo()
    delays = entries.row // rows - entries.col // columns
    if chain.tail_biting:
        delays %= chain.length
    if len(outside := np.flatnonzero((delays < 0) | (delays > chain.memory))):
        row, column = entries.row[outside[0]], entries.col[outside[0]]
        raise ValueError(
            f"pcm[{row}, {column}] joins a check of position {row // rows} to a variable of position "
            f"{column // columns}, outside the band of chain={chain}: order rows and columns by position"
        )
    return chain


def from_circulants(where: str, circulants: Indices, checks: int, variables: int, z: int) -> csr_matrix:
    """Expand rows of (protograph check, protograph variable, shift), as in `Code.circulants`."""
    check_size(where, checks * z, variables * z, len(circulants) * z)
    check, variable, shift = circulants.T[:, :, None]
    copies = np.arange(z)
    rows, columns = (check * z + copies).ravel(), (variable * z + (copies + shift) % z).ravel()
    return csr_matrix((np.ones(len(rows), np.int8), (rows, columns)), shape=(checks * z, variables * z))


def to_circulants(pcm: csr_matrix, z: int) -> Indices | None:
    """See `Code.circulants`."""
    entries, n = pcm.tocoo(), pcm.shape[1]
    rows, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
    keys, counts = np.unique(rows // z * n + columns // z * z + (columns - rows) % z, return_counts=True)
    return frozen(np.stack([keys // n, keys % n // z, keys % z], axis=1)) if (counts == z).all() else None


def edge_blocks(chain: Chain, edges: Edges) -> tuple[Indices, Indices]:
    """`[position, edge]`: the block row and the block column of each edge along the chain."""
    check, variable, delay = edges
    position = np.arange(chain.length)[:, None]
    return (position + delay) % chain.check_positions * chain.checks + check, position * chain.variables + variable


def lifted_matrix(
    chain: Chain, edges: Edges, tables: Indices, hidden: Indices, termination: Termination = "full"
) -> tuple[csr_matrix, Indices]:
    """The matrix of a chain or ring, and the columns of the protograph variables `hidden`, which are punctured.

    `tables` is `[period, edge, z]`: the variable that each check of the edge's block touches. A check that
    `termination` drops stays as an empty row, so that all positions keep one size.
    """
    period, _, z = tables.shape
    rows, columns = edge_blocks(chain, edges)
    is_hidden = np.isin(np.arange(chain.length * chain.variables) % chain.variables, hidden)
    position, edge = np.nonzero(_kept_edges(chain, rows, columns, is_hidden, termination))
    checks = rows[position, edge, None] * z + np.arange(z)
    variables = columns[position, edge, None] * z + tables[position % period, edge]
    pcm = csr_matrix((np.ones(checks.size, np.int8), (checks.ravel(), variables.ravel())), chain.shape(z))
    return pcm, np.flatnonzero(np.repeat(is_hidden, z))


def _kept_edges(
    chain: Chain, rows: Indices, columns: Indices, is_hidden: NDArray[np.bool_], termination: Termination
) -> NDArray[np.bool_]:
    """Which blocks stay. "reduced" drops checks from the last on, while each variable keeps two edges, or three."""
    if isinstance(termination, str) and one_of("termination", termination, ("full", "reduced")) == "full":
        return np.ones(rows.shape, bool)
    if chain.tail_biting:
        raise ValueError(f"termination={termination!r} does not apply to a ring, which has no end: leave it out")
    tail, dropped = np.arange(chain.length * chain.checks, chain.shape()[0]), []
    if isinstance(termination, str):
        spare = np.bincount(columns.ravel()) - 2 - is_hidden
        for check in tail[::-1]:
            variables, counts = np.unique(columns[-chain.memory :][rows[-chain.memory :] == check], return_counts=True)
            if (counts <= spare[variables]).all():
                spare[variables] -= counts
                dropped.append(check)
    else:
        dropped = np.delete(tail, index_set("termination", termination, len(tail), "check")).tolist()
    kept = ~np.isin(rows, dropped)
    if len(loose := np.setdiff1d(columns[~kept], columns[kept])):
        position, variable = divmod(loose[0], chain.variables)
        raise ValueError(
            f"termination={termination!r} leaves variable {variable} of position {position} without a check: keep more"
        )
    return kept
