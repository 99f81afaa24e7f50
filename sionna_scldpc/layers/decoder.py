"""The decoder layer for any algorithm."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NoReturn, Self

import keras

from sionna_scldpc._arguments import flag, real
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
from sionna_scldpc.layers.harq import Combiner
from sionna_scldpc.layers.ops.check_update import CheckUpdate, load_check_update
from sionna_scldpc.layers.parameters import TableVariables
from sionna_scldpc.layers.ports import Ports
from sionna_scldpc.layers.task import Array, Tensor


@keras.saving.register_keras_serializable("sionna_scldpc")
class SCLDPCDecoder(CodingLayer):
    """Decodes what an `SCLDPCEncoder` sent, with a fixed algorithm.

    Args:
        encoder: Gives the code and the interleaver.
        algorithm: Any algorithm, such as a preset. None means `default_algorithm`, with the encoder's latency.
        hard_out: Whether to return bits rather than LLRs. Only LLRs have gradients.
        return_infobits: Whether to return the k information bits rather than the n sent bits, in the input's order.
        extrinsic: Whether the soft output is only what the checks add to each bit's input.
        return_state: Whether to return the state too. Only whole-code decoding has one.
        harq_mode: Whether a call takes several transmissions, and adds up their LLRs. The sent bits of the output are
            then those of redundancy version 0.
        check_update: A Keras layer or a function in the place of the rule, with its scale and offset. It maps the
            `[frames, checks, slots]` messages that checks get, as log p(0)/p(1), to those that they send. A second
            parameter gets 1 for each slot that holds an edge. It runs on the ops engine.
        gradient_limit: What a check passes back to an edge is clipped to this, times the frame's largest upstream
            gradient; in a frame whose gradient grows beyond that, to 1 times. None gives exact gradients, which are
            chaotic and can overflow where a frame does not converge.
        engine: "auto", "kernel" or "ops".
        precision: "single" or "double". None follows `sionna.phy.config.precision`.
        **kwargs: `name` and `trainable`, as for any Keras layer.

    Input:
        llr: `[..., n]` LLRs, log p(1)/p(0). With `harq_mode`, `[..., len(rv), n]`.
        rv: With `harq_mode`, the redundancy version of each transmission. None means `[0]`.
        num_iter: Optional. The iterations for this call, as a constant; tables give their first rows.
        msg_v2c: Optional. The state of an earlier call, to go on from. The name is Sionna's; the state here holds the
            checks' messages, so new LLRs take effect at once.

    Output:
        `[..., k]` or `[..., n]` floats, and with `return_state` the `[..., edges]` state.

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

    def __init__(
        self,
        encoder: SCLDPCEncoder,
        algorithm: Algorithm | None = None,
        hard_out: bool = True,
        return_infobits: bool = True,
        *,
        extrinsic: bool = False,
        return_state: bool = False,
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
        code = code_of(encoder)
        algorithm = default_algorithm(code, latency=encoder.latency) if algorithm is None else algorithm
        check_pair(code, algorithm)
        check_algorithm(code, algorithm, has_check_update=check_update is not None)
        outputs = {"hard_out": hard_out, "return_infobits": return_infobits, "extrinsic": extrinsic}
        self._hard_out, self._return_infobits, self._extrinsic = (flag(*item) for item in outputs.items())
        if extrinsic and hard_out:
            raise ValueError("extrinsic=True asks for LLRs, and hard_out=True for bits: add hard_out=False")
        self._encoder, self._return_state = encoder, flag("return_state", return_state)
        limit = None if gradient_limit is None else real("gradient_limit", gradient_limit, 0, strict=True)
        update = None
        if check_update is not None:
            update = CheckUpdate(check_update, protograph(code).num_slots, self.compute_dtype)
        # In a list Keras finds the layer, and PyTorch does not list its parameters a second time.
        self._inner_layers = [check_update] if isinstance(check_update, keras.Layer) else []

        ports = Ports(code, encoder.columns, **outputs)
        self._core = core = DecoderCore(ports, *self._make_variables(algorithm), self.precision, limit, update)
        self._state_length = core.state_length(algorithm)
        self._stateful_task = Decoding(self.engine, core, stateful=True)
        if return_state:
            self._need_state("return_state=True")
        self._combiner = self._make_combiner() if flag("harq_mode", harq_mode) else None
        self._start(Decoding(self.engine, core, stateful=False))
        self._stateful_task.ops_problem = self._task.ops_problem

    def _make_combiner(self) -> Combiner:
        mothers, algorithm = self.encoder._need_versions("harq_mode=True"), self._core.algorithm
        if self.check_update is not None or self._table_values():
            raise ValueError(
                "harq_mode=True adds checks for which this decoder's variables or check_update were not made: "
                "use SCLDPCDecoder with an algorithm"
            )
        names = ("hard_out", "return_infobits", "extrinsic", "return_state", "gradient_limit", "engine", "precision")
        options = {name: getattr(self, name) for name in names}

        def make_layer(mother: Code) -> SCLDPCDecoder:
            return SCLDPCDecoder(SCLDPCEncoder(mother), algorithm, **options)

        return Combiner(mothers.with_layers(make_layer), self.return_infobits, self.return_state)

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
    def encoder(self) -> SCLDPCEncoder:
        """The encoder whose output this layer decodes."""
        return self._encoder

    @property
    def code(self) -> Code:
        """The encoder's code."""
        return self._encoder.code

    @property
    def algorithm(self) -> Algorithm:
        """What the layer runs, as plain data that `decode` and `simulate` take and that can be saved."""
        if self.check_update is not None:
            raise ValueError("no algorithm can hold a check_update: use the layer itself, and train it with Keras")
        return self._current()

    def _current(self) -> Algorithm:
        return self._core.current(bridge.as_arrays(self._table_values()))

    @property
    def hard_out(self) -> bool:
        """Whether the output is bits."""
        return self._hard_out

    @property
    def return_infobits(self) -> bool:
        """Whether the output covers the information bits rather than the sent bits."""
        return self._return_infobits

    @property
    def extrinsic(self) -> bool:
        """Whether the input is subtracted from the output."""
        return self._extrinsic

    @property
    def return_state(self) -> bool:
        """Whether the output is followed by the state."""
        return self._return_state

    @property
    def harq_mode(self) -> bool:
        """Whether a call takes redundancy versions."""
        return self._combiner is not None

    @property
    def check_update(self) -> Callable[..., Tensor] | None:
        """The layer or function in the rule's place, if any."""
        return self._core.check_update and self._core.check_update.function

    @property
    def gradient_limit(self) -> float | None:
        """The most that a check passes back to an edge, over the frame's largest upstream gradient."""
        return self._core.gradient_limit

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
        llr = bridge.as_tensor(llr, self.compute_dtype)
        if self._combiner is not None or rv is not None:
            return self._need_combiner(rv).decode(llr, rv, num_iter=num_iter, msg_v2c=msg_v2c, training=training)
        weights = [*self._table_values(), *map(self._tensor_of, self._network())]
        if self.return_state or msg_v2c is not None:
            output, state = self._run_with_state(llr, msg_v2c, weights, num_iter)
        else:
            output = self._run(llr, weights, num_iter)
        if self.hard_out and training is True:
            output = refusing_gradients(output, [llr, *weights])
        return (output, state) if self.return_state else output

    def _run_with_state(
        self, llr: Tensor, state: Tensor, weights: list[Tensor], num_iter: int | None
    ) -> tuple[Tensor, Tensor]:
        self._need_state("msg_v2c")
        if (shape := bridge.static_shape(llr)) is not None:
            self.compute_output_shape(shape)
        joined = with_state(llr, state, self._state_length, self.compute_dtype)
        result, width = bridge.run(self._stateful_task, joined, weights, num_iter), self._task.width_out
        output = keras.ops.stop_gradient(result[..., :width]) if self.hard_out else result[..., :width]
        return output, result[..., width:]

    def _need_state(self, argument: str) -> None:
        if not self._state_length:
            raise ValueError(
                f"{argument} needs a decoder that keeps all its messages, and {type(self._core.algorithm).__name__} "
                "does not: use BeliefPropagation"
            )

    def _need_combiner(self, rv: Any) -> Combiner:
        if self._combiner is None:
            raise ValueError(f"rv={rv!r} needs a decoder that combines transmissions: build it with harq_mode=True")
        return self._combiner

    def compute_output_spec(self, llr: Any, *args: Any, rv: Sequence[int] | None = None, **kwargs: Any) -> Any:
        if self._combiner is None and rv is None:
            return super().compute_output_spec(llr, *args, **kwargs)
        return self._need_combiner(rv).output_spec(llr, rv)

    def _trackable_children(self, save_type: str = "checkpoint", **kwargs: Any) -> dict[str, Any]:
        children = super()._trackable_children(save_type, **kwargs)
        return children | self._combiner.layers() if self._combiner and save_type == "savedmodel" else children

    def compute_output_shape(self, input_shape: Any) -> tuple[Any, ...]:
        shape = super().compute_output_shape(input_shape)
        return (shape, (*shape[:-1], self._state_length)) if self.return_state else shape

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "encoder": keras.saving.serialize_keras_object(self.encoder),
            "algorithm": self._current().to_dict(),
            "hard_out": self.hard_out,
            "return_infobits": self.return_infobits,
            "extrinsic": self.extrinsic,
            "return_state": self.return_state,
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
        return cls._from_parts(encoder, algorithm_from_dict(arguments.pop("algorithm")), arguments)

    @classmethod
    def _from_parts(cls, encoder: SCLDPCEncoder, algorithm: Any, arguments: dict[str, Any]) -> Self:
        return cls(encoder, algorithm, **arguments)


def code_of(encoder: SCLDPCEncoder) -> Code:
    """The code of `encoder`, once that is known to be an encoder."""
    if not isinstance(encoder, SCLDPCEncoder):
        raise TypeError(f"encoder is a {type(encoder).__name__}: pass an SCLDPCEncoder, such as SCLDPCEncoder(code)")
    return encoder.code


def with_state(llr: Tensor, state: Tensor, length: int, dtype: str) -> Tensor:
    """`[..., n]` LLRs followed by their `[..., length]` state. None stands for zeros, which are a fresh start."""
    if state is None:
        state = keras.ops.repeat(keras.ops.zeros_like(llr[..., :1]), length, axis=-1)
    state = bridge.as_tensor(state, dtype)
    shape, found = bridge.static_shape(llr), bridge.static_shape(state)
    if shape is not None and found is not None:
        wanted = (*shape[:-1], length)
        sizes = zip(wanted, found, strict=False)
        if len(found) != len(wanted) or any(None not in pair and pair[0] != pair[1] for pair in sizes):
            raise ValueError(f"msg_v2c has shape {found}: pass the {wanted} state that this decoder returned")
    return bridge.concatenate([llr, state])


def refusing_gradients(bits: Tensor, sources: Sequence[Tensor]) -> Tensor:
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
