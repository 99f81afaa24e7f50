"""A decoder layer's whole function in `keras.ops`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from keras import ops

from sionna_scldpc.algorithms.tables import TABLES
from sionna_scldpc.layers.ops.arithmetic import Arithmetic, straight_through
from sionna_scldpc.layers.ops.check_update import CheckUpdate
from sionna_scldpc.layers.ops.decoding import ChainDecoder
from sionna_scldpc.layers.ops.windows import WindowPair
from sionna_scldpc.layers.ports import Ports
from sionna_scldpc.layers.task import Tensor, Tensors


@dataclass(frozen=True)
class DecodingProgram:
    """`[frames, sent bits]` LLRs to the layer's output. A frame that holds a NaN becomes NaN.

    The weights are the variables of the tables, and then those of `check_update`. The constants are those of
    `ops_constants`, and in a backward pass the "upstream" gradient.

    Attributes:
        stateful: Whether the state follows the LLRs, in the input and in the output.
    """

    ports: Ports
    windows: WindowPair
    dtype: str
    gradient_limit: float | None
    check_update: CheckUpdate | None
    stateful: bool

    def __call__(self, x: Tensor, weights: Sequence[Tensor], constants: Tensors) -> Tensor:
        ports, window, length = self.ports, self.windows.plain, len(self.ports.inputs)
        arithmetic = Arithmetic(window.rule, window.llr_limit, self.dtype, self._limits(constants), self.check_update)
        decoder = ChainDecoder(ports.code, self.windows, arithmetic, self._tables(weights, constants, arithmetic))

        given = ops.transpose(x)
        erased = ops.zeros_like(given[:1])
        rows = ops.concatenate([given[:length], erased, erased - window.llr_limit])
        channel = arithmetic.from_llr(ops.take(rows, ports.sources.astype(np.int32), axis=0))
        if self.windows.whole_chain:
            totals, planes = decoder.whole(channel, arithmetic.from_state(given[length:]) if self.stateful else None)
        else:
            totals = decoder.sliding(channel)
        soft = arithmetic.to_llr(totals - channel if ports.extrinsic else totals)

        output = ops.take(soft, ports.outputs.astype(np.int32), axis=0)
        output = ops.cast(output >= 0, self.dtype) if ports.hard_out else output
        if ports.return_converged:
            output = ops.concatenate([output, ports.ops_converged(totals)])
        invalid = ops.any(ops.isnan(given[:length]), axis=0)
        if self.stateful:
            output = ops.concatenate([output, arithmetic.to_state(planes)])
            invalid = invalid | ~ops.all(ops.isfinite(given[length:]), axis=0)
        return ops.transpose(ops.where(invalid, np.nan, output))

    def _limits(self, constants: Tensors) -> Tensor | None:
        """For each frame, the most that a check passes back to an edge."""
        if self.gradient_limit is None or "upstream" not in constants:
            return None
        return ops.max(ops.abs(constants["upstream"]), axis=1) * self.gradient_limit

    def _tables(self, weights: Sequence[Tensor], constants: Tensors, arithmetic: Arithmetic) -> Tensors:
        tables = {name: constants[name] for name in (*TABLES, "adaptive") if name in constants}
        count = len(weights) - (len(self.check_update.variables) if self.check_update else 0)
        if network := [ops.cast(ops.reshape(weight, (-1,)), self.dtype) for weight in weights[count:]]:
            tables["network"] = ops.concatenate(network)
        flat = ops.pad(ops.concatenate(weights[:count]), [(1, 0)]) if count else None
        for name, kind in TABLES.items():
            if f"{name}_source" in constants:
                table = tables[name] + ops.take(flat, constants[f"{name}_source"], axis=0)
                if kind.bounded:  # A PyTorch optimiser applies no constraint.
                    table = straight_through(ops.clip(table, *map(arithmetic.number, kind.bounds)), table)
                tables[name] = table
        return tables
