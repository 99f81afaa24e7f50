"""Encoding as one matrix product a position."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from keras import ops

from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.periodic import full_period
from sionna_scldpc.codes.position_matrices import position_matrices
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.ops.arithmetic import straight_through
from sionna_scldpc.layers.task import Array, Tensor, Tensors


def dense_entries(code: Code) -> int:
    """About how many entries the code's position matrices have."""
    chain = code.chain
    distinct = min(chain.length, (full_period(code) or chain.length) + chain.memory + 1)
    return distinct * (chain.memory + 1) * (chain.variables * code.z) ** 2


class EncodingProgram:
    """`[frames, k]` bits to the codewords' `columns`. A frame with a value other than 0 or 1 becomes NaN."""

    def __init__(self, code: Code, columns: Array, dtype: str) -> None:
        self.code, self.columns, self.dtype = code, columns, dtype

    @cached_property
    def _tables(self) -> tuple[Array, Array, Array]:
        """Each position's kind; for each kind, the parity columns and their equations at eight bits a byte."""
        matrices, kinds = position_matrices(self.code)
        size = matrices.shape[2]
        parities = [np.flatnonzero(np.diagonal(matrix[-size:]) == 0) for matrix in matrices]
        columns = np.zeros((len(matrices), max(1, *map(len, parities))), np.int32)
        equations = np.zeros((*columns.shape, -(-matrices.shape[1] // 8)), np.uint8)
        for kind, parity in enumerate(parities):
            columns[kind, : len(parity)] = parity
            equations[kind, : len(parity)] = np.packbits(matrices[kind][:, parity].T, axis=1)
        return kinds.astype(np.int32), columns, equations

    def __call__(self, bits: Tensor, weights: Sequence[Tensor], constants: Tensors) -> Tensor:
        code, chain, size = self.code, self.code.chain, self.code.chain.variables * self.code.z
        kinds, columns, equations = map(ops.convert_to_tensor, self._tables)
        source = np.full(code.n, code.k, np.int32)
        source[code.info_positions] = np.arange(code.k)
        systematic = ops.take(ops.pad(ops.transpose(bits), [(0, 1), (0, 0)]), source, axis=0)

        def step(position: Tensor, state: Tensors, row: Tensors, shared: Tensors) -> tuple[Tensors, Tensor]:
            kind, word = ops.take(kinds, position), ops.concatenate([state["history"], row["bits"]])
            packed = ops.cast(ops.take(equations, kind, axis=0), "int32")
            matrix = ops.bitwise_and(packed[..., None], 128 >> np.arange(8, dtype=np.int32)) > 0
            matrix = ops.reshape(ops.cast(matrix, "float32"), (packed.shape[0], -1))
            sums = ops.matmul(matrix, ops.pad(word, [(0, -(chain.memory + 1) * size % 8), (0, 0)]))
            done = bridge.add_rows(row["bits"], ops.take(columns, kind, axis=0), sums - 2 * ops.floor(sums / 2))
            return {"history": ops.concatenate([state["history"], done])[size:]}, done

        frames = ops.shape(bits)[0]
        given = ops.reshape(ops.cast(ops.stop_gradient(systematic), "float32"), (chain.length, size, frames))
        history = ops.tile(ops.zeros_like(given[0]), (chain.memory + 1, 1))[size:]
        words = ops.reshape(bridge.scan(step, {"history": history}, {"bits": given}, {})[1], (code.n, frames))
        words = straight_through(ops.cast(words, self.dtype), systematic)
        sent = ops.transpose(ops.take(words, self.columns.astype(np.int32), axis=0))
        return ops.where(ops.all((bits == 0) | (bits == 1), axis=1, keepdims=True), sent, np.nan)
