"""A binary linear code: its parity-check matrix, its place in a chain, and which bits are sent."""

from __future__ import annotations

import hashlib
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_matrix

from sionna_scldpc.codes.chain import Chain


class Code:
    """An immutable code. Equal codes compare and hash equal."""

    def __init__(
        self, pcm: Any, *, z: int = 1, chain: Chain | None = None, punctured: ArrayLike = (), known: ArrayLike = ()
    ) -> None:
        self.pcm = csr_matrix(pcm, dtype=np.int8)
        self.pcm.sort_indices()
        self.z = z
        self.m, self.n = self.pcm.shape
        self.chain = chain or Chain(1, 0, self.m // z, self.n // z)
        self.punctured = np.unique(np.asarray(punctured, np.int64))
        self.known = np.unique(np.asarray(known, np.int64))

    @cached_property
    def sent_positions(self) -> NDArray[np.int64]:
        """The columns that go over the channel, in order: all but the punctured and the known ones."""
        return np.setdiff1d(np.arange(self.n), np.concatenate([self.punctured, self.known]))

    @property
    def num_sent(self) -> int:
        """The number of bits that go over the channel."""
        return self.n - len(self.punctured) - len(self.known)

    @cached_property
    def circulants(self) -> NDArray[np.int64] | None:
        """One (protograph check, protograph variable, shift) a row, sorted; None unless every block is circulant.

        Check i of the block touches variable (i + shift) mod z.
        """
        z, entries = self.z, self.pcm.tocoo()
        rows, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
        keys, counts = np.unique(rows // z * self.n + columns // z * z + (columns - rows) % z, return_counts=True)
        if (counts != z).any():
            return None
        return np.stack([keys // self.n, keys % self.n // z, keys % z], axis=1)

    @cached_property
    def girth(self) -> int | float:
        """The length of the shortest cycle of the Tanner graph; infinite if there is none."""
        from scipy.sparse import bmat

        from sionna_scldpc.kernels.girth import shortest_cycle

        graph = bmat([[None, self.pcm.T], [self.pcm, None]], "csr")
        roots = np.arange(0, self.n, 1 if self.circulants is None else self.z)
        return shortest_cycle(graph.indptr.astype(np.int64), graph.indices.astype(np.int64), roots) or float("inf")

    @cached_property
    def fingerprint(self) -> str:
        """A hash of everything that defines the code, the same on every machine and in every release."""
        chain = self.chain
        sizes = [self.n, self.z, chain.length, chain.memory, chain.checks, chain.variables, len(self.punctured)]
        digest = hashlib.sha256()
        for part in (sizes, self.pcm.indptr, self.pcm.indices, self.punctured, self.known):
            digest.update(np.asarray(part, "<i8").tobytes())
        return digest.hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)
