"""Where a decoder layer's inputs and outputs lie among the code's columns."""

from functools import cached_property

import numpy as np
from keras import ops

from sionna_scldpc.codes.code import Code
from sionna_scldpc.layers.task import Array, Tensor


class Ports:
    """Both ends of a decoder layer.

    Attributes:
        inputs, outputs: The column of each input and of each output.
        sources: For each column, its input; one past the last for a punctured column, and two for a known one.
        return_converged: Whether the outputs are followed by a 1 if the decisions satisfy every check, and else by a 0.
        width_out: The outputs, with that one.
    """

    def __init__(
        self,
        code: Code,
        inputs: Array,
        *,
        hard_out: bool,
        return_infobits: bool,
        extrinsic: bool,
        return_converged: bool = False,
    ) -> None:
        self.code, self.inputs, self.hard_out, self.extrinsic = code, inputs, hard_out, extrinsic
        self.outputs = code.info_positions if return_infobits else inputs
        self.return_converged = return_converged
        self.width_out = len(self.outputs) + return_converged
        self.sources = np.full(code.n, len(inputs))
        self.sources[code.known] += 1
        self.sources[inputs] = np.arange(len(inputs))
        self._plain_in, self._plain_out = (np.array_equal(c, np.arange(code.n)) for c in (inputs, self.outputs))

    def whole(self, llr: Array) -> Array:
        """LLRs for all n columns, 0 for the punctured ones. The kernels set the known columns themselves."""
        if self._plain_in:
            return llr
        whole = llr.take(self.sources, axis=1, mode="clip")
        whole[:, self.code.punctured] = 0
        return whole

    def output(self, values: Array) -> Array:
        """The layer's outputs among values for all n columns."""
        return values if self._plain_out else values.take(self.outputs, axis=1, mode="clip")

    def upstream(self, gradient: Array) -> Array:
        """The gradient for all n columns, from that for the layer's outputs."""
        if self._plain_out:
            return gradient
        whole = np.zeros((len(gradient), self.code.n), gradient.dtype)
        whole[:, self.outputs] = gradient
        return whole

    def ops_converged(self, totals: Tensor) -> Tensor:
        """`[1, frames]`: 1 where the signs of `[n, frames]` totals, log p(0)/p(1), satisfy every check, and else 0."""
        ones = ops.pad(ops.cast(totals <= 0, "int32"), [(0, 1), (0, 0)])
        odd = [ops.max(ops.sum(ops.take(ones, columns, axis=0), axis=1) % 2, axis=0) for columns in self._checks]
        return ops.cast(sum(odd) == 0, totals.dtype)[None]

    @cached_property
    def _checks(self) -> list[Array]:
        """The `[check, edge]` columns of the checks of each degree. Column n is no bit."""
        pcm = self.code.pcm
        degrees, columns = np.diff(pcm.indptr), pcm.indices.astype(np.int32)
        groups = [pcm.indptr[:-1][degrees == degree, None] + np.arange(degree) for degree in set(degrees) - {0}]
        return [columns[edges] for edges in groups] or [np.full((1, 1), self.code.n, np.int32)]
