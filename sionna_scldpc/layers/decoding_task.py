"""A decoder layer's function, for both engines."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from keras import ops

from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.decoding.batch import decode
from sionna_scldpc.decoding.result import checks_hold
from sionna_scldpc.engine import AnyPlan, plan_for
from sionna_scldpc.engine.inputs import as_state, refuse_nan, whole_frames
from sionna_scldpc.layers.core import DecoderCore, ops_problem
from sionna_scldpc.layers.ops.program import DecodingProgram
from sionna_scldpc.layers.task import Array, Task, Tensor

# A frame whose gradient grows beyond the layer's limit is chaotic: that gradient is noise, and drowns the others. With
# this limit it is of use again. All frames cannot have it, since it would bend the exact gradient of a tame one.
_CHAOTIC_LIMIT = 1.0


class Decoding(Task):
    """Runs `core`. If it is `stateful`, a frame's state follows its LLRs, in the input and in the output.

    Attributes:
        state_length: The values in a frame's state; 0 for an algorithm that has none.
        with_state: The stateful task on the same core.
    """

    def __init__(self, engine: str, core: DecoderCore, *, stateful: bool = False) -> None:
        ports, self.state_length = core.ports, core.state_length(core.algorithm)
        added = self.state_length if stateful else 0
        super().__init__(engine, len(ports.inputs) + added, ports.width_out + added)
        self.with_state: Decoding = self if stateful else Decoding(engine, core, stateful=True)
        self.core, self.stateful = core, stateful
        self.constants = core.constants
        self.ops_problem = ops_problem(ports.code, core.algorithm)
        self.differentiable = core.algorithm.passes_messages and (stateful or not ports.hard_out)

    def check(self, x: Array) -> None:
        refuse_nan(self._split(x)[0])

    def _split(self, x: Array) -> tuple[Array, Array | None]:
        """The LLRs and the state."""
        llr, state = np.split(x, [len(self.core.ports.inputs)], axis=1)
        return llr, as_state(state, state.shape, x.dtype) if self.stateful else None

    def _prepared(self, algorithm: Algorithm, x: Array, extrinsic: bool) -> tuple[AnyPlan, Array, Array | None]:
        """The plan, with the frames and the state that it takes."""
        ports, (llr, state) = self.core.ports, self._split(x)
        plan = plan_for(ports.code, algorithm, self.core.precision, extrinsic=extrinsic, stateful=self.stateful)
        return plan, whole_frames(ports.code, ports.whole(llr), plan.real)[0], state

    def forward(self, x: Array, weights: Sequence[Array], num_iter: int | None) -> Array:
        ports, algorithm = self.core.ports, self.core.current(weights, num_iter)
        bits, soft, state = self._decoded(algorithm, x, ports.extrinsic)
        parts = [ports.output(bits if ports.hard_out else soft)]
        if ports.return_converged:
            # The kernels' bits are the signs of their output, and extrinsic signs are no decisions.
            decisions = self._decoded(algorithm, x, False)[0] if ports.extrinsic else bits
            parts.append(checks_hold(ports.code, decisions)[:, None])
        parts += [] if state is None else [state]
        return parts[0].astype(x.dtype, copy=False) if len(parts) == 1 else np.concatenate(parts, 1, dtype=x.dtype)

    def _decoded(self, algorithm: Algorithm, x: Array, extrinsic: bool) -> tuple[Array, Array, Array | None]:
        """The bits and LLRs of all columns, and the state."""
        if not algorithm.passes_messages:
            llr = self.core.ports.whole(x)
            decoded = decode(self.core.ports.code, algorithm, llr, precision=self.core.precision)
            return decoded.bits, decoded.llr - llr if extrinsic else decoded.llr, None
        plan, frames, state = self._prepared(algorithm, x, extrinsic)
        result = plan.run(frames, state=state)
        return result.bits, result.llr, result.state

    def backward(self, x: Array, weights: Sequence[Array], num_iter: int | None, upstream: Array) -> list[Array]:
        algorithm, limit = self.core.current(weights, num_iter), self.core.gradient_limit
        by_input, *by_tables = self._gradients(algorithm, x, upstream, limit)
        if limit is None or limit <= _CHAOTIC_LIMIT:
            return [by_input, *by_tables]
        chaotic = np.abs(by_input).max(axis=1) > limit * np.abs(upstream).max(axis=1)
        if chaotic.any():
            by_input[chaotic], *by_tables = self._gradients(algorithm, x[chaotic], upstream[chaotic], _CHAOTIC_LIMIT)
        if chaotic.any() and by_tables and not chaotic.all():
            others = self._gradients(algorithm, x[~chaotic], upstream[~chaotic], limit)[1:]
            by_tables = [first + second for first, second in zip(by_tables, others, strict=True)]
        return [by_input, *by_tables]

    def ops_backward(self, once: Callable[[Tensor], Sequence[Tensor]], upstream: Tensor) -> Sequence[Tensor]:
        first, limit = once(upstream), self.core.gradient_limit
        if limit is None or limit <= _CHAOTIC_LIMIT or upstream.shape[0] == 0:
            return first
        by_input, by_output = (ops.max(ops.abs(each), axis=1, keepdims=True) for each in (first[0], upstream))
        chaotic = by_input > limit * by_output
        smaller = ops.where(chaotic, upstream * (_CHAOTIC_LIMIT / limit), upstream)  # The limits follow it.
        return ops.cond(ops.any(chaotic), lambda: once(smaller), lambda: first)

    def _gradients(self, algorithm: Algorithm, x: Array, upstream: Array, limit: float | None) -> list[Array]:
        """One backward pass of the kernels, for the input and for each variable."""
        ports, sets = self.core.ports, self.core.variables.sets
        plan, frames, state = self._prepared(algorithm, x, ports.extrinsic)
        by_output, _, by_state = np.split(upstream, [len(ports.outputs), ports.width_out], axis=1)
        by_output = np.zeros_like(by_output) if ports.hard_out else by_output
        vjp = partial(plan.vjp, state=state, state_upstream=by_state if self.stateful else None, limit=limit)
        needed = [each.breakwater for each in sets] or [False]
        passes = [vjp(frames, ports.upstream(by_output), breakwater=second) for second in needed]

        by_input = passes[0].llr.take(ports.inputs, axis=1)
        results = [by_input if passes[0].state is None else np.concatenate([by_input, passes[0].state], axis=1)]
        for each, found in zip(sets, passes, strict=False):
            tables = {name: np.zeros(index.shape) for name, index in each.indices.items()}
            for name, table in tables.items():  # A call with fewer iterations reads the first rows only.
                table[: len(found.tables[name])] = found.tables[name]
            results += each.gradients(tables).values()
        return [result.astype(x.dtype, copy=False) for result in results]

    def program(self, num_iter: int | None) -> DecodingProgram:
        return self.core.program(num_iter, self.stateful)
