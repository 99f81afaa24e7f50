"""A binary linear code: its parity-check matrix, its place in a chain, and which bits are sent."""

from __future__ import annotations

import copy
import hashlib
import math
import os
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_matrix

from sionna_scldpc._arguments import integer, real
from sionna_scldpc.codes import periodic
from sionna_scldpc.codes._checks import binary_matrix, bit_array, frozen, index_set, info_set
from sionna_scldpc.codes.chain import Chain, fitting_chain, from_circulants, to_circulants
from sionna_scldpc.codes.protographs import ensemble_arguments

if TYPE_CHECKING:
    from sionna_scldpc.codes.encoding.encoder import Encoder
    from sionna_scldpc.codes.ensemble import Ensemble


class Code:
    """An immutable code. Equal codes compare and hash equal.

    Most codes come from `Ensemble.lift`, `coupled_code`, `fit_code`, `nr_code` or `load_code`.

    Args:
        pcm: The parity-check matrix, m × n, dense or sparse. Its rows may be dependent.
        z: The lifting factor: the matrix divides into z × z blocks.
        chain: How the blocks divide into positions. By default this is a block code. A tail-biting chain
            becomes `code.ring`, and `code.chain` is then one position.
        punctured: Columns that are not sent.
        known: Columns that are fixed to 0 and not sent: shortening and doping.
        info_positions: The columns that hold the information bits, ascending; by default the encoder chooses them.
        doping: `(period, positions, bits)`: in the last `positions` of every `period` positions, the first `bits` bits
            are known too. That holds at any length and in an endless stream. `doped_stream` works it out.

    >>> code = Code([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
    >>> code.n, code.k, code.girth
    (7, 4, 4)
    >>> code.encode([1, 0, 0, 0])
    array([1, 0, 0, 0, 1, 1, 0], dtype=uint8)
    """

    m: int
    n: int
    z: int
    chain: Chain
    ring: Chain | None
    punctured: NDArray[np.int64]
    known: NDArray[np.int64]
    doping: periodic.Doping | None
    _pcm: csr_matrix
    _chosen_info: NDArray[np.int64] | None

    def __init__(
        self,
        pcm: Any,
        *,
        z: int = 1,
        chain: Chain | None = None,
        punctured: ArrayLike = (),
        known: ArrayLike = (),
        info_positions: ArrayLike | None = None,
        doping: tuple[int, int, int] | None = None,
    ) -> None:
        pcm, z = binary_matrix(pcm), integer("z", z)
        m, n = map(int, pcm.shape)
        chain = fitting_chain(pcm, z, chain)
        punctured, known = index_set("punctured", punctured, n, "column"), index_set("known", known, n, "column")
        if len(both := np.intersect1d(punctured, known, assume_unique=True)):
            raise ValueError(f"column {both[0]} is in both punctured and known: keep it in one of them")
        if doping is not None:
            doping = periodic.Doping.checked(doping, chain, z)
            known = frozen(np.union1d(known, doping.columns(chain.length, chain.variables * z)))
            punctured = frozen(np.setdiff1d(punctured, known, assume_unique=True))
        if len(punctured) + len(known) == n:
            raise ValueError(f"punctured and known cover all {n} columns: leave at least one to send")
        info = None if info_positions is None else info_set(info_positions, n, known)
        ring = chain if chain.tail_biting else None
        if ring:
            chain = fitting_chain(pcm, z, None)
        vars(self).update(_pcm=pcm, m=m, n=n, z=z, chain=chain, ring=ring)
        vars(self).update(punctured=punctured, known=known, doping=doping, _chosen_info=info)

    @property
    def pcm(self) -> csr_matrix:
        """The parity-check matrix with all n columns. Its arrays are read-only: edit a `.copy()`."""
        return copy.copy(self._pcm)

    @property
    def _options(self) -> dict[str, Any]:
        """The keyword arguments that make this code from its matrix."""
        columns = {"punctured": self.punctured, "known": self.known, "info_positions": self._chosen_info}
        return {"z": self.z, "chain": self.ring or self.chain, "doping": self.doping, **columns}

    @cached_property
    def sent_positions(self) -> NDArray[np.int64]:
        """The columns that go over the channel, in order: all but the punctured and the known ones."""
        return frozen(np.delete(np.arange(self.n), np.concatenate([self.punctured, self.known])))

    @property
    def num_sent(self) -> int:
        """The number of bits that go over the channel."""
        return self.n - len(self.punctured) - len(self.known)

    @cached_property
    def _encoder(self) -> Encoder:
        from sionna_scldpc.codes.encoding.encoder import Encoder  # Numba loads only when it is needed.

        return Encoder(self)

    @property
    def k(self) -> int:
        """The number of information bits: the columns that are not known, less their rank."""
        return len(self._encoder.equations.given)

    @property
    def coderate(self) -> float:
        """Information bits for each sent bit."""
        return self.k / self.num_sent

    @property
    def info_positions(self) -> NDArray[np.int64]:
        """The k columns, in order, at which `encode` puts the information bits."""
        return frozen(self._encoder.equations.given.view())

    def encode(self, bits: ArrayLike, threads: int | None = None) -> NDArray[np.uint8]:
        """The codewords, [..., n], of information bits [..., k]. `[..., code.sent_positions]` of them are sent."""
        info = bit_array(bits, self.k, "the code's k")
        batch = info.shape[:-1]
        words = self._encoder.equations.solve(info.reshape(math.prod(batch), self.k), self.n, threads=threads)
        return words.reshape(*batch, self.n)

    @cached_property
    def circulants(self) -> NDArray[np.int64] | None:
        """One (protograph check, protograph variable, shift) a row, sorted; None unless every block is circulant.

        Check i of the block touches variable (i + shift) mod z.
        """
        return to_circulants(self._pcm, self.z)

    @cached_property
    def girth(self) -> int | float:
        """The length of the shortest cycle of the Tanner graph; infinite if there is none."""
        from sionna_scldpc.kernels.tanner import node_lists, shortest_cycle

        # Every cycle has a copy that starts in the first period, and in the first column of a circulant.
        columns = (self.period or self.chain.length) * self.chain.variables * self.z
        roots = np.arange(0, columns, 1 if self.circulants is None else self.z)
        return shortest_cycle(*node_lists(self._pcm), roots) or math.inf

    @cached_property
    def period(self) -> int | None:
        """The fewest positions after which the matrix repeats; None if it does not repeat within its length."""
        return periodic.matrix_period(self)

    @cached_property
    def ensemble(self) -> Ensemble:
        """The ensemble that this code is a lifting of, whatever its termination. A ValueError says why it has none."""
        from sionna_scldpc.codes.ensemble import Ensemble  # It imports this module.

        components, punctured = ensemble_arguments(self)
        return Ensemble(components, punctured=punctured)

    def with_length(self, length: int) -> Code:
        """The same lifting, terminated or closed to a ring after `length` positions.

        Any code can be cut. To grow, its matrix must repeat, and so must its punctured and known bits, if it has any.
        """
        chain = replace(self.ring or self.chain, length=length)
        source = self
        if self.ring:
            opened: dict[str, Any] = {"chain": replace(self.ring, tail_biting=False), "info_positions": None}
            source = Code(periodic.unwrapped(self._pcm, self.ring, self.z), **self._options | opened)
        pcm, punctured, known = periodic.continued(source, chain)
        return Code(pcm, z=self.z, chain=chain, punctured=punctured, known=known, doping=self.doping)

    def doped(self, positions: ArrayLike, *, fraction: float = 1.0) -> Code:
        """The code with variable-node doping: known zeros, which stop error propagation and lower k.

        Args:
            positions: The positions to dope, counted from 0.
            fraction: The share of each one's bits, spread evenly over the position.
        """
        chain = self.ring or self.chain
        size = chain.variables * self.z
        chosen = index_set("positions", positions, chain.length, "position")
        count = round(real("fraction", fraction, 0, 1, strict=True) * size)
        if not count:
            raise ValueError(f"fraction={fraction} dopes none of a position's {size} bits: use {1 / size:.3g} or more")
        known = np.union1d(self.known, chosen[:, None] * size + np.arange(count) * size // count)
        punctured = np.setdiff1d(self.punctured, known)
        return Code(self._pcm, z=self.z, chain=chain, punctured=punctured, known=known, doping=self.doping)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the code to a file; the same as `save_code(code, path)`."""
        from sionna_scldpc.codes.files import save_code

        save_code(self, path)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of everything that defines the code, the same on every machine and in every release."""
        chain = self.chain
        sizes = [self.n, self.z, chain.length, chain.memory, chain.checks, chain.variables, len(self.punctured)]
        digest = hashlib.sha256()
        for part in (sizes, self._pcm.indptr, self._pcm.indices, self.punctured, self.known):
            digest.update(np.asarray(part, "<i8").tobytes())
        if self.ring:
            digest.update(b"ring" + np.array([self.ring.length, self.ring.memory], "<i8").tobytes())
        if self._chosen_info is not None:
            digest.update(b"info" + self._chosen_info.astype("<i8").tobytes())
        if self.doping:
            digest.update(b"doping" + np.array(self.doping, "<i8").tobytes())
        return digest.hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        # Without k, which would start the elimination.
        parts = [f"n={self.n}", f"m={self.m}", f"z={self.z}"]
        chain = self.ring or self.chain
        parts += [f"length={chain.length}", f"memory={chain.memory}"] * (not chain.is_block)
        parts += ["tail-biting"] * chain.tail_biting
        parts += [f"{name}={len(getattr(self, name))}" for name in ("punctured", "known") if len(getattr(self, name))]
        parts += [str(self.doping)] * bool(self.doping)
        return f"<Code {', '.join(parts)}, fingerprint={self.fingerprint}>"

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError(f"a Code is immutable, so {name} cannot change: make a new one with Code(...)")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name)

    def __getstate__(self) -> dict[str, Any]:
        if self.z == 1 or self.circulants is None:
            return {"pcm": self._pcm, **self._options}
        return {"circulants": self.circulants.astype(np.min_scalar_type(self.n)), **self._options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "circulants" in state:
            circulants = state.pop("circulants").astype(np.int64)
            checks, variables = state["chain"].shape()
            state["pcm"] = from_circulants("the code", circulants, checks, variables, state["z"])
        Code.__init__(self, **state)

    def __deepcopy__(self, memo: object) -> Code:
        return self
