"""A decoder layer's whole function in `keras.ops`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from keras import ops

from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.layers.ops.arithmetic import Arithmetic
from sionna_scldpc.layers.ops.decoding import decode
from sionna_scldpc.layers.ports import Ports
from sionna_scldpc.layers.task import Tensor, Tensors


@dataclass(frozen=True)
class DecodingProgram:
    """`[frames, sent bits]` LLRs to the layer's output. A frame that holds a NaN becomes NaN.

    Attributes:
        algorithm: Without tables; they arrive as constants, to which the variables named in `trained` are added.
    """

    ports: Ports
    algorithm: BeliefPropagation | Window
    trained: tuple[str, ...]
    dtype: str

    def __call__(self, llr: Tensor, weights: Sequence[Tensor], constants: Tensors) -> Tensor:
        ports, tables = self.ports, dict(constants)
        for name, values in zip(self.trained, weights, strict=True):
            tables[name] = tables[name] + ops.take(ops.pad(values, [(1, 0)]), tables.pop(f"{name}_source"), axis=0)

        arithmetic = Arithmetic(self.algorithm.rule, self.algorithm.llr_max, self.dtype)
        sent = ops.transpose(llr)
        erased = ops.zeros_like(sent[:1])
        rows = ops.concatenate([sent, erased, erased - self.algorithm.llr_max])
        channel = arithmetic.from_llr(ops.take(rows, ports.sources.astype(np.int32), axis=0))
        totals = decode(ports.code, self.algorithm, arithmetic, channel, tables)
        soft = arithmetic.to_llr(totals - channel if ports.extrinsic else totals)

        output = ops.transpose(ops.take(soft, ports.outputs.astype(np.int32), axis=0))
        output = ops.cast(output >= 0, self.dtype) if ports.hard_out else output
        return ops.where(ops.any(ops.isnan(llr), axis=1, keepdims=True), np.nan, output)
