"""The encoder layer's function and its gradients, for both engines.

Flipping information bit i changes it by 1 − 2 u_i, and parity bit j by G_ij (1 − 2 x_j), where G is the generator
matrix over GF(2). With g the gradient for the sent bits, the parity bits' part of the exact gradient for u_i is

    (1 − 2 u_i) Σ_j G_ij (1 − 2 x_j) g_j.

The sum is over the reals, so it cannot follow the encoder's sparse recursion, in which paths cancel in pairs.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from keras import ops

from sionna_scldpc.codes._checks import bit_array
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.encoding.parallel import schedule
from sionna_scldpc.layers.bridges import bridge, loops
from sionna_scldpc.layers.task import Array, OpsFunction, Task, Tensor, Tensors

_SLACK = 1e-6  # How far the rounding errors of a straight-through estimator may carry a bit beyond 0 or 1.
_MOST_GENERATOR_BITS = 2**31
_TILE = 128  # Rows of G that are unpacked at a time.
_BITS_OF_A_BYTE = 128 >> np.arange(8, dtype=np.int32)
_MOST_QUICK_TERMS = 2**22  # The tables of a larger encoder take seconds to make.


class Encoding(Task):
    """Encodes to the codewords' `columns`. If `exact`, it rounds its input, and parity bits pass gradients too."""

    def __init__(self, engine: str, code: Code, columns: Array, *, exact: bool) -> None:
        super().__init__(engine, code.k, len(columns))
        self._code = code
        self._columns = columns
        self._exact = exact
        self._whole = np.array_equal(columns, np.arange(code.n))
        outputs = np.full(code.n, len(columns), np.int32)  # A punctured bit reads a 0 after the last output.
        outputs[columns] = np.arange(len(columns))
        self._info_outputs = outputs[code.info_positions]
        parity = np.delete(outputs, code.info_positions)
        self._parity_outputs = parity[parity < len(columns)] if exact else parity[:0]  # Those that pass gradients.
        if code.k * len(self._parity_outputs) > _MOST_GENERATOR_BITS:
            raise ValueError(
                f"gradient='exact' needs a matrix of {code.k:,} information bits by {len(self._parity_outputs):,} "
                f"parity bits, above the limit of {_MOST_GENERATOR_BITS:,} entries: use a shorter code, or "
                "gradient='systematic'"
            )
        self.constants = bridge.Constants({})
        self.slow_to_trace = len(code._encoder.equations.masks) > _MOST_QUICK_TERMS

    def check(self, x: Array) -> None:
        self._bits(x)

    def _bits(self, x: Array) -> Array:
        if not self._exact:
            try:
                return bit_array(x, self.width_in, "the encoder's k")
            except ValueError as error:
                raise ValueError(f"{error}, or gradient='exact', which rounds values between them") from None
        if len(outside := x[~((x >= -_SLACK) & (x <= 1 + _SLACK))]):
            raise ValueError(f"bits holds {outside[0]}, which is no bit or probability: use values from 0 to 1")
        return (x >= 0.5).view(np.uint8)

    @cached_property
    def _generator(self) -> Array:
        """G for the sent parity bits, `[tile, row, byte]`. Rows beyond k are 0."""
        code, columns = self._code, self._columns[self._parity_outputs]
        tiles = np.zeros((-(-code.k // _TILE), _TILE, -(-len(columns) // 8)), np.uint8)
        for index, tile in enumerate(tiles):
            units = np.eye(_TILE, code.k, index * _TILE, np.uint8)
            tile[:] = np.packbits(code.encode(units).take(columns, axis=1), axis=1)
        return tiles

    def forward(self, x: Array, weights: Sequence[Array], num_iter: int | None) -> Array:
        words = self._code.encode(self._bits(x))
        return (words if self._whole else words.take(self._columns, axis=1)).astype(x.dtype)

    def backward(self, x: Array, weights: Sequence[Array], num_iter: int | None, upstream: Array) -> list[Array]:
        direct = np.pad(upstream, [(0, 0), (0, 1)]).take(self._info_outputs, axis=1)
        if not len(self._parity_outputs):
            return [direct]
        changes = ((1 - 2 * self.forward(x, [], None)) * upstream).take(self._parity_outputs, axis=1)
        sums = []
        for tile in self._generator:
            first = int(np.argmax(np.append(tile.any(axis=0), True)))  # Encoding is causal, so half of G is 0.
            reached = changes[:, 8 * first :]
            rows = np.unpackbits(tile[:, first:], axis=1, count=reached.shape[1])
            sums.append(reached @ rows.T.astype(x.dtype))
        return [direct + (1 - 2 * self._bits(x).astype(x.dtype)) * np.concatenate(sums, axis=1)[:, : self.width_in]]

    def program(self, num_iter: int | None) -> OpsFunction:
        return self._differentiable

    def _differentiable(self, x: Tensor, weights: Sequence[Tensor], constants: Tensors) -> Tensor:
        return loops.with_gradient(self.tensor_forward(x), x, lambda upstream: self.tensor_backward(x, upstream))

    @cached_property
    def _schedule(self) -> tuple[int, list[Array], Array]:
        """The size of the memory, the runs of additions, and the place of each output."""
        steps = schedule(self._code)
        return steps.size, steps.runs, steps.places[self._columns].astype(np.int32)

    def tensor_forward(self, x: Tensor) -> Tensor:
        """`forward` in `keras.ops`, without reading a value. A frame that the kernels would refuse becomes NaN."""
        size, runs, places = self._schedule
        memory = ops.pad(ops.transpose(ops.cast(x >= 0.5, "int32")), [(0, size - self.width_in), (0, 0)])
        for run in runs:  # An overflow keeps the parity of a sum.
            memory = loops.accumulate(memory, loops.table(run, x))
        sent = ops.cast(ops.transpose(loops.rows(memory, loops.table(places, x)) & 1), x.dtype)
        valid = (x >= -_SLACK) & (x <= 1 + _SLACK) if self._exact else (x == 0) | (x == 1)
        return ops.where(ops.all(valid, axis=1, keepdims=True), sent, sent * np.nan)

    def tensor_backward(self, x: Tensor, upstream: Tensor) -> Tensor:
        """`backward` in `keras.ops`. It needs no automatic differentiation."""
        direct = loops.rows(ops.pad(ops.transpose(upstream), [(0, 1), (0, 0)]), loops.table(self._info_outputs, x))
        if not len(self._parity_outputs):
            return ops.transpose(direct)
        changes = ops.transpose((1 - 2 * self.tensor_forward(x)) * upstream)
        changes = loops.rows(changes, loops.table(self._parity_outputs, x))
        changes = ops.pad(changes, [(0, -len(self._parity_outputs) % 8), (0, 0)])
        tiles, masks = loops.table(self._generator, x), loops.table(_BITS_OF_A_BYTE, x)

        def step(index: Tensor, state: Tensors, row: Tensors, shared: Tensors) -> tuple[Tensors, Tensor]:
            ones = (ops.cast(tiles[index], "int32")[..., None] & masks) > 0
            return state, row["signs"] * ops.matmul(ops.reshape(ops.cast(ones, x.dtype), (_TILE, -1)), changes)

        k, frames = self.width_in, ops.shape(x)[0]
        signs = ops.pad(ops.transpose(1 - 2 * ops.cast(x >= 0.5, x.dtype)), [(0, -k % _TILE), (0, 0)])
        _, sums = loops.scan(step, {}, {"signs": ops.reshape(signs, (tiles.shape[0], _TILE, frames))}, {})
        return ops.transpose(direct + ops.reshape(sums, (tiles.shape[0] * _TILE, frames))[:k])
