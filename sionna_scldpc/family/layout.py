"""How a frame of the family divides into positions, and the matrix of those."""

from dataclasses import dataclass

import numpy as np

from sionna_scldpc.codes._matrix import from_circulants
from sionna_scldpc.codes.chain import Chain
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.limits import check_size
from sionna_scldpc.family.graphs import CORE, PUNCTURED, VERSION, base_graph
from sionna_scldpc.family.shifts import FREE, Integers, choose_shifts


@dataclass(frozen=True)
class FrameLayout:
    """k information bits and n sent bits, dealt evenly to `length` copies of a base graph that is lifted by z.

    A position's columns are its information, filled up with known zeros, and then a parity block for each check. Its
    *stream* is the order in which it sends them: all but the first two blocks and the known zeros.

    The positions form rings of `ring` each, an even number. With 1 they stand alone. Several rings make a chain, and
    each ring is then one position of the code.
    """

    k: int
    n: int
    graph: str
    z: int
    length: int = 1
    ring: int = 1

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

    def stream(self, part: int) -> tuple[Integers, Integers]:
        """The position of each of n bits, and its column there. Part 0 starts the streams, and part 1 goes on."""
        position = np.repeat(np.arange(self.length), self.sent_bits)
        first = np.cumsum(self.sent_bits) - self.sent_bits
        column = np.arange(self.n) + (part * self.sent_bits - first)[position] + PUNCTURED * self.z
        info = self.info_bits[position]
        return position, np.where(column < info, column, column - info + self.info_blocks * self.z)

    def checks_for(self, columns: Integers) -> int:
        """How many of the graph's checks it takes to make these columns."""
        return max(int(columns.max()) // self.z - self.info_blocks + 1, CORE)

    def code(self, rows: Integers, kept: Integers, position: Integers, column: Integers) -> tuple[Code, Integers]:
        """A code, and the columns in it of the bits that it sends.

        Args:
            rows: The row of the base graph that each check copies. A check's shifts depend on those before it.
            kept: The checks that stay in the code, ascending.
            position, column: The bits to send, with the columns counted as if all checks stayed.
        """
        z, info = self.z, self.info_blocks
        checks, variables = len(kept), info + len(kept)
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

        places = (block_column[:, :, None] * z + np.arange(z)).reshape(self.length, -1)
        block, copy = np.divmod(column, z)
        block = np.where(block < info, block, info + np.searchsorted(kept, block - info))
        sent = np.sort(places[position, block * z + copy])
        is_info = np.arange(variables * z) < self.info_bits[:, None]
        known = places[~is_info & (np.arange(variables * z) < info * z)]
        punctured = np.delete(np.arange(places.size), np.concatenate([known, sent.ravel()]))
        columns = {"punctured": punctured, "known": np.sort(known), "info_positions": np.sort(places[is_info])}
        return Code(pcm, z=z, chain=chain, **columns), sent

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
            shifts = choose_shifts(edges, np.repeat(degrees, phases), self.z, VERSION)
        used, added = np.isin(check, kept), np.arange(CORE, len(kept))
        return (
            np.concatenate([np.searchsorted(kept, check[used]), added]),
            np.concatenate([variable[used], info + added]),
            np.concatenate([delay[used], 0 * added]),
            np.pad(shifts.reshape(-1, phases)[used].T, [(0, 0), (0, len(added))]),
        )
