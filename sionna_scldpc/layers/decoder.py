"""The decoder layer for any algorithm."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NoReturn, Self

import keras
from scipy.sparse import csr_matrix

from sionna_scldpc._arguments import flag, real, warn
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.files import algorithm_from_dict
from sionna_scldpc.algorithms.geometry import protograph
from sionna_scldpc.codes.code import Code
from sionna_scldpc.engine import GRADIENT_LIMIT
from sionna_scldpc.engine.inputs import check_pair
from sionna_scldpc.family.defaults import default_algorithm
from sionna_scldpc.layers.base import CodingLayer
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.core import DecoderCore, check_algorithm
from sionna_scldpc.layers.decoding_task import Decoding
from sionna_scldpc.layers.encoder import SCLDPCEncoder
from sionna_scldpc.layers.harq import Mothers, Transmissions, widened_algorithm, widened_variables
from sionna_scldpc.layers.ops.check_update import CheckUpdate, load_check_update
from sionna_scldpc.layers.parameters import TableVariables
from sionna_scldpc.layers.ports import Ports
from sionna_scldpc.layers.settings import UNSET, chosen_algorithm, read_only
from sionna_scldpc.layers.task import Array, Tensor
from sionna_scldpc.rules import Rule


@keras.saving.register_keras_serializable("sionna_scldpc")
class SCLDPCDecoder(CodingLayer):
    """Decodes what an `SCLDPCEncoder` sent, with a fixed algorithm.

    Args:
        encoder: Gives the code and the interleaver.
        algorithm: Any algorithm, such as a preset. None means `default_algorithm`, with the encoder's latency. For a
            soft output that stops later, so that its LLRs grow as those of Sionna do.
        hard_out: Whether to return bits rather than LLRs. Only LLRs have gradients.
        return_infobits: Whether to return the k information bits rather than the n sent bits, in the input's order.
        num_iter, cn_update, cn_schedule, llr_max: As in Sionna. Each changes that setting of the default algorithm.
            `cn_update` may also be a `Rule`.
        extrinsic: Whether the soft output is only what the checks add to each bit's input.
        return_state: Whether to return the state too. Only whole-code decoding has one.
        return_converged: Whether to return, last, whether each frame's decisions satisfy every check.
        harq_mode: Whether a call takes several transmissions, and adds up their LLRs. The sent bits of the output are
            then those of redundancy version 0.
        check_update: A Keras layer or a function in the place of the rule, with its scale and offset. It maps the
            `[frames, checks, slots]` messages that checks get, as log p(0)/p(1), to those that they send. A second
            parameter gets 1 for each slot that holds an edge. It runs on the ops engine.
        gradient_limit: What a check passes back to an edge is clipped to this, times the frame's largest upstream
            gradient; in a frame whose gradient grows beyond that, to 1 times. None gives exact gradients, which are
            chaotic and can overflow where a frame does not converge.
        engine: "auto", "kernel", "ops" or "gpu".
        precision: "single" or "double". None follows `sionna.phy.config.precision`.
        **kwargs: `name` and `trainable`, as for any Keras layer.

    Input:
        llr: `[..., n]` LLRs, log p(1)/p(0). With `harq_mode`, `[..., len(rv), n]`.
        rv: With `harq_mode`, the redundancy version of each transmission. None means `[0]`.
        num_iter: Optional. The iterations for this call, as a constant; tables give their first rows.
        msg_v2c: Optional. The state of an earlier call, to go on from. The name is Sionna's; the state here holds the
            checks' messages, so new LLRs take effect at once.

    Output:
        `[..., k]` or `[..., n]` floats; with `return_state` also the `[..., edges]` state, and with
        `return_converged` also `[...]` booleans.

    >>> import numpy as np
    >>> import sionna_scldpc as sc
    >>> encoder = SCLDPCEncoder(sc.Ensemble.regular(3, 6).lift(z=100, length=20, seed=0))
    >>> bits = np.random.default_rng(0).integers(0, 2, (3, encoder.k))
    >>> llr = 4 * encoder(bits) - 2
    >>> np.array_equal(SCLDPCDecoder(encoder, sc.load_preset("wd"))(llr), bits)
    True
    """

    _task: Decoding
    _input_name = "the encoder's n"

    encoder: SCLDPCEncoder = read_only("_encoder", "The encoder whose output this layer decodes.")
    code: Code = read_only("_encoder.code", "The encoder's code.")
    k: int = read_only("_encoder.k", "Information bits a frame.")
    n: int = read_only("_encoder.n", "Sent bits a frame.")
    coderate: float = read_only("_encoder.coderate", "k / n.")
    pcm: csr_matrix = read_only("_encoder.pcm", "The code's parity-check matrix.")
    z: int = read_only("_encoder.z", "The code's lifting factor.")
    num_cns: int = read_only("_encoder.code.m", "The rows of `pcm`.")
    num_vns: int = read_only("_encoder.code.n", "The columns of `pcm`.")
    num_edges: int = read_only("_encoder.pcm.nnz", "The ones of `pcm`.")
    hard_out: bool = read_only("_hard_out", "Whether the output is bits.")
    return_infobits: bool = read_only("_return_infobits", "Whether the output covers only the information bits.")
    extrinsic: bool = read_only("_extrinsic", "Whether the input is subtracted from the output.")
    return_state: bool = read_only("_return_state", "Whether the output is followed by the state.")
    return_converged: bool = read_only("_return_converged", "Whether the last output tells which frames converged.")
    gradient_limit: float | None = read_only("_gradient_limit", "The bound on what a check passes back.")

    def __init__(
        self,
        encoder: SCLDPCEncoder,
        algorithm: Algorithm | None = None,
        hard_out: bool = True,
        return_infobits: bool = True,
        *,
        num_iter: int | None = None,
        cn_update: str | Rule | None = None,
        cn_schedule: str | None = None,
        llr_max: float | None = UNSET,
        extrinsic: bool = False,
        return_state: bool = False,
        return_converged: bool = False,
        harq_mode: bool = False,
        check_update: Callable[..., Tensor] | None = None,
        gradient_limit: float | None = GRADIENT_LIMIT,
        engine: str = "auto",
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        if check_update is not None and engine == "kernel":
            raise ValueError("engine='kernel' cannot run a check_update: use engine='ops', or write it as a Rule")
        engine = "ops" if check_update is not None and engine == "auto" else engine
        super().__init__(engine=engine, precision=precision, **kwargs)
        code, self._encoder = code_of(encoder), encoder
        self._hard_out = flag("hard_out", hard_out)
        self._return_infobits = flag("return_infobits", return_infobits)
        self._extrinsic = flag("extrinsic", extrinsic)
        self._return_state = flag("return_state", return_state)
        self._return_converged = flag("return_converged", return_converged)
        if extrinsic and hard_out:
            raise ValueError("extrinsic=True asks for LLRs, and hard_out=True for bits: add hard_out=False")
        if gradient_limit is not None:
            gradient_limit = real("gradient_limit", gradient_limit, 0, strict=True)
        self._gradient_limit = gradient_limit

        keywords = {"num_iter": num_iter, "cn_update": cn_update, "cn_schedule": cn_schedule, "llr_max": llr_max}
        default = default_algorithm(code, latency=encoder.latency).replace
        algorithm = chosen_algorithm(code, algorithm, default, hard_out, check_update, **keywords)
        check_pair(code, algorithm)
        check_algorithm(code, algorithm, has_check_update=check_update is not None)
        self._warn_of_latency(algorithm)

        update = None
        if check_update is not None:
            update = CheckUpdate(check_update, protograph(code).num_slots, self.compute_dtype)
        # In a list Keras finds the layer, and PyTorch does not list its parameters a second time.
        self._inner_layers = [check_update] if isinstance(check_update, keras.Layer) else []
        task = self._task_for(code, encoder.columns, *self._make_variables(algorithm), update)
        self._core = task.core
        if return_state:
            self._need_state(task, "return_state=True")
        self._mothers = self._make_mothers() if flag("harq_mode", harq_mode) else None
        self._start(task)

    def _task_for(
        self, code: Code, columns: Array, algorithm: Algorithm, variables: TableVariables, update: CheckUpdate | None
    ) -> Decoding:
        outputs = ("hard_out", "return_infobits", "extrinsic", "return_converged")
        ports = Ports(code, columns, **{name: getattr(self, name) for name in outputs})
        core = DecoderCore(ports, algorithm, variables, self.precision, self.gradient_limit, update)
        task = Decoding(self.engine, core)
        task.with_state.ops_problem = self._fit_for_engine(task).ops_problem
        if self.return_state:
            self._fit_for_engine(task.with_state)
        return task

    def _make_mothers(self) -> Mothers:
        self.encoder._need_versions("harq_mode=True")
        code, core = self.code, self._core

        def make_task(mother: Code) -> Decoding:
            algorithm = widened_algorithm(core.algorithm, code, mother)
            check_algorithm(mother, algorithm, has_check_update=core.check_update is not None)
            variables = widened_variables(core.variables, code, mother)
            return self._task_for(mother, mother.sent_positions, algorithm, variables, core.check_update)

        # Tables and sent outputs are those of version 0.
        windows = core.algorithm.outline(code).windows if core.algorithm.passes_messages else []
        with_first = not self.return_infobits or any(window.tables.present() for window in windows)
        return Mothers(self.encoder._mother_code, make_task, with_first)

    def _warn_of_latency(self, algorithm: Algorithm) -> None:
        latency = self.encoder.latency
        if latency is not None and (wait := self.encoder._wait(_positions_awaited(self.code, algorithm))) > latency:
            warn(
                f"{type(algorithm).__name__} waits for up to {wait} sent bits before it decides, beyond the encoder's "
                f"latency={latency}: use the default decoder, which keeps to it, or a Window(size=1)"
            )

    def _make_variables(self, algorithm: Algorithm) -> tuple[Algorithm, TableVariables]:
        """Add the layer's variables; return the algorithm that they belong in, and their places in its tables."""
        return algorithm, TableVariables()

    def _table_values(self) -> list[Tensor]:
        return []

    def _network(self) -> list[keras.Variable]:
        return [variable for layer in self._inner_layers for variable in layer.weights]

    def _parameter_name(self, variable: keras.Variable) -> str:
        """The automatic names inside a check update differ from copy to copy."""
        places = [place for place, each in enumerate(self._network()) if each is variable]
        return f"check_update_{places[0]}" if places else super()._parameter_name(variable)

    @property
    def algorithm(self) -> Algorithm:
        """What the layer runs, as plain data that `decode` and `simulate` take and that can be saved."""
        if self.check_update is not None:
            raise ValueError("no algorithm can hold a check_update: use the layer itself, and train it with Keras")
        return self._current()

    def _current(self) -> Algorithm:
        return self._core.current(bridge.as_arrays(self._table_values()))

    @property
    def num_iter(self) -> int:
        """The most iterations: of a stage, for a window."""
        algorithm: Any = self._core.algorithm
        return algorithm.outline(self.code).window.num_iter if algorithm.passes_messages else algorithm.max_iter

    @property
    def llr_max(self) -> float | None:
        """What LLRs and messages are clipped to. None for bit flipping."""
        algorithm = self._core.algorithm
        return algorithm.outline(self.code).window.llr_limit if algorithm.passes_messages else None

    @property
    def harq_mode(self) -> bool:
        """Whether a call takes redundancy versions."""
        return self._mothers is not None

    @property
    def check_update(self) -> Callable[..., Tensor] | None:
        """The layer or function in the rule's place, if any."""
        return self._core.check_update and self._core.check_update.function

    @property
    def output_positions(self) -> Array:
        """For each output, its position in the chain. `BlockErrorLoss` takes them as `blocks`."""
        chain = self.code.ring or self.code.chain
        return self._core.ports.outputs // (chain.variables * self.code.z)

    def call(
        self,
        llr: Tensor,
        num_iter: int | None = None,
        *,
        rv: Sequence[int] | None = None,
        msg_v2c: Tensor = None,
        training: bool | None = None,
    ) -> Tensor:
        num_iter = None if num_iter is None else self._core.checked_iterations(num_iter)
        sent = self._transmissions(rv)
        task = self._task if sent is None else sent.task
        x = self._input(llr) if sent is None else sent.combined(bridge.as_tensor(llr, self.compute_dtype))
        if self.return_state or msg_v2c is not None:
            self._need_state(task, "msg_v2c")
            task, x = task.with_state, _with_state(x, msg_v2c, task.state_length, self.compute_dtype)
        weights = [*self._table_values(), *map(self._tensor_of, self._network())]
        result = bridge.run(task, x, weights, num_iter)

        # A task has one output: the bits or LLRs, then whether they converged, and then the state.
        end = task.width_out - (task.state_length if task.stateful else 0)
        width = end - self.return_converged
        output = result if width == task.width_out else result[..., :width]
        if sent is not None and not self.return_infobits:
            output = bridge.take(output, sent.first)
        if self.hard_out and task.stateful:
            output = keras.ops.stop_gradient(output)
        if self.hard_out and training is True:
            output = _refusing_gradients(output, [x, *weights])
        state = result[..., end:] if self.return_state else None
        return self._outputs(output, state, result[..., width] > 0 if self.return_converged else None)

    def _outputs(self, output: Any, state: Any, converged: Any) -> Any:
        """Those that were asked for."""
        extras = [state] * self.return_state + [converged] * self.return_converged
        return (output, *extras) if extras else output

    def _transmissions(self, rv: Any) -> Transmissions | None:
        if self._mothers is not None:
            return self._mothers.find([0] if rv is None else rv)
        if rv is not None:
            raise ValueError(f"rv={rv!r} needs a decoder that combines transmissions: build it with harq_mode=True")
        return None

    def _need_state(self, task: Decoding, argument: str) -> None:
        if not task.state_length:
            raise ValueError(
                f"{argument} needs a decoder that keeps all its messages, and {type(self._core.algorithm).__name__} "
                "does not: use BeliefPropagation"
            )

    def _output_shapes(self, input_shape: Any, rv: Any) -> tuple[tuple[Any, ...], ...]:
        sent = self._transmissions(rv)
        frames = self._frame_axes(input_shape) if sent is None else sent.frame_axes(tuple(input_shape))
        task = self._task if sent is None else sent.task
        return (*frames, self.k if self.return_infobits else self.n), (*frames, task.state_length), frames

    def compute_output_shape(self, input_shape: Any) -> Any:
        return self._outputs(*self._output_shapes(input_shape, None))

    def compute_output_spec(self, llr: Any, *args: Any, rv: Sequence[int] | None = None, **kwargs: Any) -> Any:
        dtypes = (self.compute_dtype, self.compute_dtype, "bool")
        return self._outputs(*map(keras.KerasTensor, self._output_shapes(llr.shape, rv), dtypes))

    def get_config(self) -> dict[str, Any]:
        self._core.algorithm.check_saveable()
        return super().get_config() | {
            "encoder": keras.saving.serialize_keras_object(self.encoder),
            "algorithm": self._current().to_dict(),
            "hard_out": self.hard_out,
            "return_infobits": self.return_infobits,
            "extrinsic": self.extrinsic,
            "return_state": self.return_state,
            "return_converged": self.return_converged,
            "harq_mode": self.harq_mode,
            "check_update": self._core.check_update and self._core.check_update.config(),
            "gradient_limit": self.gradient_limit,
        }

    @classmethod
    @bridge.untraced
    def from_config(cls, config: dict[str, Any]) -> Self:
        arguments = cls._arguments(config)
        encoder = keras.saving.deserialize_keras_object(arguments.pop("encoder"))
        if arguments.get("check_update") is not None:
            arguments["check_update"] = load_check_update(arguments["check_update"])
        return cls(encoder, algorithm=algorithm_from_dict(arguments.pop("algorithm")), **arguments)


def _positions_awaited(code: Code, algorithm: Any) -> int:
    """How many positions, its own among them, may have to arrive before one is decided for good."""
    if not algorithm.passes_messages:
        return algorithm.size or code.chain.length
    outline = algorithm.outline(code)
    if outline.backward is not None:
        return code.chain.length
    return outline.span + max((retry.back for retry in outline.forward.retries), default=0)


def code_of(encoder: SCLDPCEncoder) -> Code:
    """The code of `encoder`, once that is known to be an encoder."""
    if not isinstance(encoder, SCLDPCEncoder):
        raise TypeError(f"encoder is a {type(encoder).__name__}: pass an SCLDPCEncoder, such as SCLDPCEncoder(code)")
    return encoder.code


def _with_state(llr: Tensor, state: Tensor, length: int, dtype: str) -> Tensor:
    """`[..., n]` LLRs followed by their `[..., length]` state. None stands for zeros, which are a fresh start."""
    if state is None:
        return bridge.pad(llr, length)
    state = bridge.as_tensor(state, dtype)
    shape, found = bridge.static_shape(llr), bridge.static_shape(state)
    if shape is not None and found is not None:
        wanted = (*shape[:-1], length)
        sizes = zip(wanted, found, strict=False)
        if len(found) != len(wanted) or any(None not in pair and pair[0] != pair[1] for pair in sizes):
            raise ValueError(f"msg_v2c has shape {found}: pass the {wanted} state that this decoder returned")
    return bridge.concatenate([llr, state])


def _refusing_gradients(bits: Tensor, sources: Sequence[Tensor]) -> Tensor:
    """`bits`, which raise once a gradient for `sources` is taken through them. A metric may still read them."""

    def backward(*arguments: Any, upstream: Tensor = None) -> NoReturn:
        raise ValueError(
            "the loss depends on a decoder's bits, which have no gradient: build the decoder with hard_out=False, "
            "or put keras.ops.stop_gradient around bits that serve as labels"
        )

    @keras.ops.custom_gradient
    def refusing(bits: Tensor, *sources: Tensor) -> tuple[Tensor, Any]:
        return bits, backward

    return refusing(bits, *(source[...] for source in sources))  # The index reads a TensorFlow variable.
