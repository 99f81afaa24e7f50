"""The decoder layer whose tables are variables."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from typing import Any, Self

import keras

from sionna_scldpc._arguments import flag, instance_of, integer, one_of
from sionna_scldpc._signatures import forwards_to
from sionna_scldpc.algorithms.adaptive import Adaptive
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.algorithms.files import algorithm_from_dict
from sionna_scldpc.algorithms.sharing import Trainable
from sionna_scldpc.algorithms.tables import TABLES
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.core import check_algorithm, ops_problem
from sionna_scldpc.layers.decoder import SCLDPCDecoder, code_of
from sionna_scldpc.layers.encoder import SCLDPCEncoder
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
from sionna_scldpc.layers.task import Tensor
from sionna_scldpc.rules import MinSum

_TRAINABLE = (Window, Adaptive, BeliefPropagation)
_FROM_ALGORITHM = ("window_size", "num_iter", "messages")


@keras.saving.register_keras_serializable("sionna_scldpc")
class NeuralWindowDecoder(SCLDPCDecoder):
    """The neural window decoder of Yun et al.: min-sum with a trainable weight on each check update.

    Untrained, it is flooding min-sum with all weights 0.75 and no early stop. `from_algorithm` starts from any other
    window, or from `BeliefPropagation`, which also serves block codes. Input and output are those of
    `SCLDPCDecoder`.

    Args:
        encoder: Gives the code and the interleaver.
        window_size: Positions in the window (W).
        num_iter: Iterations a stage.
        messages: "keep" or "reset" the messages when the window shifts.
        hard_out: Whether to return bits rather than LLRs. Only LLRs have gradients.
        return_infobits: Whether to return the k information bits rather than the n sent bits.
        tables: The tables that are variables: "all", or some of "weights", "offsets", "damping", "decision_weights".
        sharing: One weight for each iteration and "check" (of the protograph), "protograph_edge" or "edge"; one for
            each "iteration"; one for each check, "tied" across iterations; or one for each iteration and node "degree"
            or "edge_type". Other tables go by check where weights go by edge, unless a dict gives each its own.
        target_size: Positions that training looks at (T). Weights that cannot reach them do not exist.
        **kwargs: `extrinsic`, `return_state`, `check_update`, `gradient_limit`, `engine` and `precision`, as in
            `SCLDPCDecoder`; `name` and `trainable`, as for any Keras layer.

    >>> import sionna_scldpc as sc
    >>> encoder = SCLDPCEncoder(sc.Ensemble.regular(3, 6).lift(z=100, length=20, seed=0))
    >>> NeuralWindowDecoder(encoder, messages="reset").count_params()
    84
    """

    def __init__(
        self,
        encoder: SCLDPCEncoder,
        window_size: int = 10,
        num_iter: int = 10,
        messages: str = "keep",
        hard_out: bool = True,
        return_infobits: bool = True,
        *,
        tables: str | Iterable[str] = "weights",
        sharing: Sharing = "check",
        target_size: int = 1,
        **kwargs: Any,
    ) -> None:
        algorithm, layout = kwargs.pop("_start_from", (None, None))
        algorithm = algorithm or Window(
            size=integer("window_size", window_size),
            num_iter=integer("num_iter", num_iter),
            rule=MinSum(0.75),
            schedule="flooding",
            early_stop=False,
            messages=messages,
        )
        code = code_of(encoder)
        self._names = tuple(variable_names(code, algorithm, tables))
        self._sharing = checked_sharing(sharing)
        self._target_size = integer("target_size", target_size, 1, algorithm.outline(code).window.size)
        self._layout = layout or layout_of(algorithm, self._names)
        super().__init__(encoder, algorithm, hard_out, return_infobits, **kwargs)

    @classmethod
    @bridge.untraced
    @forwards_to(__init__, SCLDPCDecoder.__init__, without=(*_FROM_ALGORITHM, "harq_mode"))
    def from_algorithm(
        cls,
        encoder: SCLDPCEncoder,
        algorithm: Trainable,
        *,
        tables: str | Iterable[str] = "weights",
        sharing: Sharing | None = None,
        train_offsets: bool = False,
        **options: Any,
    ) -> Self:
        """A decoder that starts as `algorithm`: its rule, schedule, stopping and tables.

        Args:
            algorithm: A `Window`, an `Adaptive` or a `BeliefPropagation`.
            tables: As in the constructor. An `Adaptive` also has "breakwater_weights" and so on, and "breakwater" for
                all of those.
            sharing: None follows the shapes of the algorithm's tables, and is "check" if it has no weights.
            train_offsets: Adds "offsets" to `tables`.

        The other keywords are those of the constructor.
        """
        instance_of("algorithm", algorithm, *_TRAINABLE)
        code = code_of(encoder)
        window = algorithm.outline(code).window
        integer("num_iter", window.num_iter)
        for name in options.keys() & _FROM_ALGORITHM:
            raise TypeError(f"{name} comes from the algorithm: change it there, with algorithm.replace(...)")
        if flag("train_offsets", train_offsets) and "offsets" not in window.trainable_tables:
            raise ValueError(f"train_offsets=True has no meaning for rule={window.rule!r}: use MinSum()")
        names = variable_names(code, algorithm, tables) + ["offsets"] * bool(train_offsets)
        sharing = fitting_sharing(code, algorithm, names) if sharing is None else sharing
        return cls(encoder, tables=names, sharing=sharing, _start_from=(algorithm, None), **options)

    def _make_variables(self, algorithm: Algorithm) -> tuple[Algorithm, TableVariables]:
        variables = TableVariables.of(self.code, self._layout, self._names, self.sharing, self.target_size)
        algorithm = variables.fitted(algorithm)
        for name, values in zip(self._names, variables.values(algorithm), strict=True):
            variable = self.add_weight(
                name=name if name.startswith(BREAKWATER) else f"check_{name}",
                shape=values.shape,
                initializer=lambda shape, dtype, values=values: bridge.as_tensor(values, dtype),
                constraint=Clipped(*TABLES[name.removeprefix(f"{BREAKWATER}_")].bounds),
            )
            setattr(self, f"_{name}_variable", variable)
        return algorithm, variables

    def _table_values(self) -> list[Tensor]:
        return [self._tensor_of(self.table_variable(name)) for name in self._names]

    def table_variable(self, name: str) -> keras.Variable:
        """The flat variable of one of `tables`, to give it a regularizer or to freeze it."""
        return getattr(self, f"_{one_of('name', name, self._names)}_variable")

    @property
    def tables(self) -> tuple[str, ...]:
        """The tables that are variables, in the order of those."""
        return self._names

    @property
    def trained_tables(self) -> tuple[str, ...]:
        """Those of `tables` that are not breakwater tables."""
        return tuple(tables_among(self._names, breakwater=False))

    @property
    def sharing(self) -> Sharing:
        """Which updates share a weight."""
        return self._sharing if isinstance(self._sharing, str) else dict(self._sharing)

    @property
    def target_size(self) -> int:
        """Positions that training looks at."""
        return self._target_size

    def set_algorithm(self, algorithm: Trainable) -> None:
        """Become `algorithm`, which has this decoder's window size and iterations, and tables that fit its sharing.

        The variables are assigned in place. Functions that were traced before see all the new tables, including a
        schedule and breakwater tables. With the kernel engine they see every other change too; the ops engine needs a
        new trace for those, and warns.
        """
        self._check_successor(algorithm)
        core, tasks = self._core, (self._task, self._stateful_task)
        algorithm, before = core.variables.fitted(algorithm), core.graph_key
        core.set_algorithm(algorithm)
        for name, values in zip(self._names, core.variables.values(algorithm), strict=True):
            self.table_variable(name).assign(bridge.as_tensor(values, self.compute_dtype))
        if any(task.traced for task in tasks) and core.graph_key != before:
            for task in tasks:
                task.traced = False
            warnings.warn(
                "the new algorithm differs in more than its tables' values, and functions that were traced with the "
                "ops engine will not follow it: make a new tf.function",
                stacklevel=2,
            )

    def _check_successor(self, algorithm: Trainable) -> None:
        instance_of("algorithm", algorithm, *_TRAINABLE)
        code, way_out = self.code, "use NeuralWindowDecoder.from_algorithm"
        if self._core.state_length(algorithm) != self._state_length:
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
        }

    @classmethod
    def _from_parts(cls, encoder: SCLDPCEncoder, algorithm: Any, arguments: dict[str, Any]) -> Self:
        layout = algorithm_from_dict(arguments.pop("layout"))
        for each in (algorithm, layout):
            instance_of("algorithm", each, *_TRAINABLE)
        if arguments.pop("train_offsets", False):  # Version 1.
            arguments["tables"] = ["weights", "offsets"]
        return cls(encoder, _start_from=(algorithm, layout), **arguments)


@keras.saving.register_keras_serializable("sionna_scldpc")
class Clipped(keras.constraints.Constraint):
    """Clips each value to the range from `low` to `high`. None stands for no upper bound, since JSON has no ∞."""

    def __init__(self, low: float, high: float | None) -> None:
        self.low, self.high = low, math.inf if high is None else high

    def __call__(self, values: Tensor) -> Tensor:
        return keras.ops.clip(values, self.low, self.high)

    def get_config(self) -> dict[str, Any]:
        return {"low": self.low, "high": None if self.high == math.inf else self.high}
