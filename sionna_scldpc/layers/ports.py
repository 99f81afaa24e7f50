"""Where a decoder layer's inputs and outputs lie among the code's columns."""

import numpy as np

from sionna_scldpc.codes.code import Code
from sionna_scldpc.layers.task import Array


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
