"""The decoder layer whose tables are variables."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from typing import Any, Self

import keras

from sionna_scldpc._arguments import flag, instance_of, integer, one_of, warn
from sionna_scldpc._signatures import forwards_to
from sionna_scldpc.algorithms.adaptive import Adaptive
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.algorithms.files import algorithm_from_dict
from sionna_scldpc.algorithms.sharing import Trainable
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.family.defaults import default_algorithm
from sionna_scldpc.family.streams import member_of
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.core import check_algorithm, ops_problem
from sionna_scldpc.layers.decoder import SCLDPCDecoder, code_of
from sionna_scldpc.layers.encoder import SCLDPCEncoder
from sionna_scldpc.layers.harq import widened_algorithm
from sionna_scldpc.layers.parameters import (
    BREAKWATER,
    Sharing,
    TableVariables,
    checked_sharing,
    fitting_sharing,
    layout_of,
    tables_among,
    variable_names,
)
from sionna_scldpc.layers.settings import UNSET, chosen_algorithm, read_only
from sionna_scldpc.layers.task import Tensor
from sionna_scldpc.rules import MinSum, Rule

_TRAINABLE = (Window, Adaptive, BeliefPropagation)
_PAPERS_WINDOW = Window(size=10, num_iter=10, rule=MinSum(0.75), schedule="flooding", early_stop=False)
_FROM_ALGORITHM = ("window_size", "num_iter", "messages", "cn_update", "cn_schedule", "llr_max")


@keras.saving.register_keras_serializable("sionna_scldpc")
class NeuralWindowDecoder(SCLDPCDecoder):
    """A decoder with a trainable weight on each check update. Input and output are those of `SCLDPCDecoder`.

    Untrained, it is the code's default decoder on a block, a ring, uncoupled positions or a `stream_code`. On another
    coupled chain it is the neural window decoder of Yun et al.: 10 iterations of flooding min-sum in a window of 10
    positions, with all weights 0.75 and no early stop. `from_algorithm` starts from any other decoder.

    Args:
        encoder: Gives the code and the interleaver.
        window_size: Positions in the window (W). On a ring it asks for a window that goes round.
        num_iter: The most iterations; for a window, of each stage.
        messages: "keep" or "reset" the messages when the window shifts.
        hard_out: Whether to return bits rather than LLRs. Only LLRs have gradients.
        return_infobits: Whether to return the k information bits rather than the n sent bits.
        tables: The tables that are variables: "all", or some of "weights", "offsets", "damping", "decision_weights",
            "channel_weight" and the rule's own. None means "weights", or all tables of a rule that has no weights.
        sharing: One weight for each iteration and "check" (of the protograph), "protograph_edge" or "edge"; one for
            each "iteration"; one for each check, "tied" across iterations; or one for each iteration and node "degree"
            or "edge_type". Other tables go by check where weights go by edge, unless a dict gives each its own.
            None follows the shapes of the algorithm's tables. Without any it is "check", or "iteration" where that
            would make over 10⁶ weights.
        target_size: Positions that training looks at (T). Weights that cannot reach them do not exist.
        cn_update, cn_schedule, llr_max: As in `SCLDPCDecoder`.
        algorithm: What to start from, in the place of the default; see `from_algorithm`.
        **kwargs: `harq_mode`, `engine` and the other keywords of `SCLDPCDecoder`.

    >>> import sionna_scldpc as sc
    >>> encoder = SCLDPCEncoder(sc.Ensemble.regular(3, 6).lift(z=100, length=20, seed=0))
    >>> NeuralWindowDecoder(encoder, messages="reset").count_params()
    84
    >>> NeuralWindowDecoder(SCLDPCEncoder(500, 1000), num_iter=10, cn_update="minsum").algorithm.rule
    MinSum(scale=1.0, offset=0.0)
    """

    tables: tuple[str, ...] = read_only("_names", "The tables that are variables, in the order of those.")
    target_size: int = read_only("_target_size", "Positions that training looks at.")

    def __init__(
        self,
        encoder: SCLDPCEncoder,
        window_size: int | None = None,
        num_iter: int | None = None,
        messages: str | None = None,
        hard_out: bool = True,
        return_infobits: bool = True,
        *,
        tables: str | Iterable[str] | None = None,
        sharing: Sharing | None = None,
        target_size: int = 1,
        cn_update: str | Rule | None = None,
        cn_schedule: str | None = None,
        llr_max: float | None = UNSET,
        algorithm: Trainable | None = None,
        **kwargs: Any,
    ) -> None:
        code = code_of(encoder)
        keywords = {"num_iter": num_iter, "cn_update": cn_update, "cn_schedule": cn_schedule, "llr_max": llr_max}
        keywords |= {"window_size": window_size, "messages": messages}
        default = partial(_untrained, encoder)
        algorithm = chosen_algorithm(code, algorithm, default, hard_out, kwargs.get("check_update"), **keywords)
        instance_of("algorithm", algorithm, *_TRAINABLE)
        window = algorithm.outline(code).window
        integer("num_iter", window.num_iter)
        self._names = tuple(variable_names(code, algorithm, tables))
        sharing = fitting_sharing(code, algorithm, self._names) if sharing is None else sharing
        self._sharing = checked_sharing(sharing, window.table_kinds)
        self._target_size = integer("target_size", target_size, 1, window.size)
        self._layout = kwargs.pop("_layout", None) or layout_of(code, algorithm, self._names)
        super().__init__(encoder, algorithm, hard_out, return_infobits, **kwargs)

    @classmethod
    @bridge.untraced
    @forwards_to(__init__, SCLDPCDecoder.__init__, without=_FROM_ALGORITHM)
    def from_algorithm(
        cls,
        encoder: SCLDPCEncoder,
        algorithm: Trainable,
        *,
        tables: str | Iterable[str] | None = None,
        train_offsets: bool = False,
        **options: Any,
    ) -> Self:
        """A decoder that starts as `algorithm`: its rule, schedule, stopping and tables.

        Args:
            algorithm: A `Window`, an `Adaptive` or a `BeliefPropagation`.
            tables: As in the constructor. An `Adaptive` also has "breakwater_weights" and so on, and "breakwater" for
                all of those.
            train_offsets: Adds "offsets" to `tables`.

        The other keywords are those of the constructor.
        """
        instance_of("algorithm", algorithm, *_TRAINABLE)
        code = code_of(encoder)
        window = algorithm.outline(code).window
        if flag("train_offsets", train_offsets) and "offsets" not in window.trainable_tables:
            raise ValueError(f"train_offsets=True has no meaning for rule={window.rule!r}: use MinSum()")
        names = variable_names(code, algorithm, tables) + ["offsets"] * bool(train_offsets)
        return cls(encoder, algorithm=algorithm, tables=names, **options)

    def _make_variables(self, algorithm: Algorithm) -> tuple[Algorithm, TableVariables]:
        variables = TableVariables.of(self.code, self._layout, self._names, self.sharing, self.target_size)
        algorithm = variables.fitted(algorithm)
        kinds = algorithm.outline(self.code).window.table_kinds
        for name, values in zip(self._names, variables.values(algorithm), strict=True):
            variable = self.add_weight(
                name=name if name.startswith((BREAKWATER, "channel_")) else f"check_{name}",
                shape=values.shape,
                initializer=lambda shape, dtype, values=values: bridge.as_tensor(values, dtype),
                constraint=Clipped(*kinds[name.removeprefix(f"{BREAKWATER}_")].bounds),
            )
            setattr(self, f"_{name}_variable", variable)
        return algorithm, variables

    def _table_values(self) -> list[Tensor]:
        return [self._tensor_of(self.table_variable(name)) for name in self._names]

    def table_variable(self, name: str) -> keras.Variable:
        """The flat variable of one of `tables`, to give it a regularizer or to freeze it."""
        return getattr(self, f"_{one_of('name', name, self._names)}_variable")

    @property
    def trained_tables(self) -> tuple[str, ...]:
        """Those of `tables` that are not breakwater tables."""
        return tuple(tables_among(self._names, breakwater=False))

    @property
    def sharing(self) -> Sharing:
        """Which updates share a weight."""
        return self._sharing if isinstance(self._sharing, str) else dict(self._sharing)

    def set_algorithm(self, algorithm: Trainable) -> None:
        """Become `algorithm`, which has this decoder's window size and iterations, and tables that fit its sharing.

        The variables are assigned in place. Functions that were traced before see all the new tables, including a
        schedule and breakwater tables. With the kernel engine they see every other change too; the ops engine needs a
        new trace for those, and warns.
        """
        self._check_successor(algorithm)
        self._warn_of_latency(algorithm)
        variables, stale = self._core.variables, False
        algorithm = variables.fitted(algorithm)
        for task in self._tasks():
            core, before = task.core, task.core.graph_key
            core.set_algorithm(
                algorithm if task is self._task else widened_algorithm(algorithm, self.code, core.ports.code)
            )
            if core.graph_key != before:
                stale |= task.traced or task.with_state.traced
                task.traced = task.with_state.traced = False
        for name, values in zip(self._names, variables.values(algorithm), strict=True):
            self.table_variable(name).assign(bridge.as_tensor(values, self.compute_dtype))
        if stale:
            warn(
                "the new algorithm differs in more than its tables' values, and functions that were traced with the "
                "ops engine will not follow it: make a new tf.function"
            )

    def _check_successor(self, algorithm: Trainable) -> None:
        instance_of("algorithm", algorithm, *_TRAINABLE)
        code, way_out = self.code, "use NeuralWindowDecoder.from_algorithm"
        if self._core.state_length(algorithm) != self._task.state_length:
            raise ValueError(f"{algorithm!r} keeps other messages than this decoder's algorithm: {way_out}")
        new, own = algorithm.outline(code).window, self._layout.outline(code).window
        if (new.size, new.num_iter) != (own.size, own.num_iter):
            raise ValueError(
                f"the algorithm has size={new.size} and num_iter={new.num_iter}, and the decoder "
                f"{own.size} and {own.num_iter}: {way_out}"
            )
        check_algorithm(code, algorithm, has_check_update=self.check_update is not None)
        if (problem := ops_problem(code, algorithm)) and not self._task.ops_problem:
            raise ValueError(f"{problem}, unlike this decoder's algorithm: {way_out}")

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "layout": self._layout.to_dict(),
            "tables": list(self.tables),
            "sharing": self.sharing,
            "target_size": self.target_size,
            "regularizers": {name: _saved_regularizer(self.table_variable(name)) for name in self.tables},
            "frozen": [name for name in self.tables if not self.table_variable(name).trainable],
        }

    @classmethod
    @bridge.untraced
    def from_config(cls, config: dict[str, Any]) -> Self:
        config = dict(config)
        if config.pop("train_offsets", False):  # Version 1.
            config["tables"] = ["weights", "offsets"]
        regularizers, frozen = config.pop("regularizers", {}), config.pop("frozen", [])  # From version 3 on.
        config["_layout"] = algorithm_from_dict(config.pop("layout"))
        instance_of("layout", config["_layout"], *_TRAINABLE)
        decoder = super().from_config(config)
        for name, regularizer in regularizers.items():
            decoder.table_variable(name).regularizer = keras.regularizers.get(regularizer)
        for name in frozen:
            decoder.table_variable(name).trainable = False
        return decoder


def _untrained(encoder: SCLDPCEncoder, **changes: Any) -> Any:
    """The decoder that suits the encoder, with these changes to its fields."""
    code = encoder.code
    default: Any = default_algorithm(code, latency=encoder.latency)
    if code.chain.memory and not member_of(code):
        size = _PAPERS_WINDOW.size if code.chain.memory < _PAPERS_WINDOW.size else default.size
        return _PAPERS_WINDOW.replace(**{"size": size} | changes)
    if isinstance(default, BeliefPropagation) and changes.keys() & {"size", "messages"}:
        if code.ring is None:
            raise ValueError("window_size and messages have no meaning for a block code: leave them out")
        default = Window(num_iter=default.num_iter, rule=default.rule, schedule=default.schedule)
    return default.replace(**changes)


def _saved_regularizer(variable: keras.Variable) -> Any:
    try:
        return variable.regularizer and keras.regularizers.serialize(variable.regularizer)
    except NotImplementedError:  # Keras would refuse to save the trained weights too.
        warn(
            f"the regularizer of {variable.name} is left out of the file, since {type(variable.regularizer).__name__} "
            "has no get_config: define that, under @keras.saving.register_keras_serializable()"
        )
        return None


@keras.saving.register_keras_serializable("sionna_scldpc")
class Clipped(keras.constraints.Constraint):
    """Clips each value to the range from `low` to `high`. None stands for no bound, since JSON has no ∞."""

    def __init__(self, low: float | None, high: float | None) -> None:
        self.low = -math.inf if low is None else low
        self.high = math.inf if high is None else high

    def __call__(self, values: Tensor) -> Tensor:
        return keras.ops.clip(values, self.low, self.high)

    def get_config(self) -> dict[str, Any]:
        return {name: bound if math.isfinite(bound) else None for name, bound in vars(self).items()}
