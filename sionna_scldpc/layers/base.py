"""What the layers share: precision, engine, input checks and the format of their configs."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import keras

from sionna_scldpc._arguments import integer, one_of
from sionna_scldpc.layers._framework import BACKEND
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.harq import Mothers
from sionna_scldpc.layers.settings import DTYPES, HINTS, choose_precision, is_setting, read_only
from sionna_scldpc.layers.task import Task, Tensor

CONFIG_VERSION = 3
_Task = TypeVar("_Task", bound=Task)


class CodingLayer(keras.layers.Layer):
    """A layer that runs one `Task` along the last axis, in a precision that no mixed policy changes."""

    _task: Task
    _mothers: Mothers | None
    _input_name: str
    _constructed = False

    precision: str = read_only("_precision", 'Either "single" or "double".')
    engine: str = read_only("_engine", 'One of "auto", "kernel", "ops" and "gpu".')

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "__init__" in vars(cls):
            cls.__init__ = _constructor(cls.__init__)  # type: ignore[method-assign]

    def __init__(self, *, engine: str = "auto", precision: str | None = None, **kwargs: Any) -> None:
        precision = choose_precision(precision, kwargs.pop("dtype", None))
        for name in kwargs.keys() - {"name", "trainable"}:
            raise TypeError(f"{type(self).__name__} takes no argument {name}: {HINTS.get(name, 'see docs/layers.md')}")
        super().__init__(dtype=DTYPES[precision], autocast=False, **kwargs)
        self._precision, self._engine = precision, one_of("engine", engine, ("auto", "kernel", "ops", "gpu"))
        # Keras would narrow float64 on PyTorch, and refuse `decoder(llr, 5)`.
        self._convert_input_args, self._allow_non_tensor_positional_args = False, True

    def __setattr__(self, name: str, value: Any) -> None:
        # What a subclass has set in its own constructor stays its own.
        if self._constructed and name not in vars(self) and is_setting(type(self), name):
            hint = HINTS.get(name, "build a new layer with the value that you want")
            raise AttributeError(f"{name} of a {type(self).__name__} cannot be set to {value!r}: {hint}")
        if name == "dtype_policy" and self._constructed and keras.dtype_policies.get(value).name != self.dtype:
            raise AttributeError(f"dtype_policy cannot be set to {value!r}: build a new layer with precision=")
        super().__setattr__(name, value)

    def _start(self, task: Task) -> None:
        """Finish construction. The layer is built at once, so that an optimiser can be made before the first call."""
        self._task = self._fit_for_engine(task)
        self.supports_jit = self.engine != "kernel" and not task.ops_problem
        self.build(None)

    def _fit_for_engine(self, task: _Task) -> _Task:
        """`task`, if the chosen engine can run it."""
        x64_mode = getattr(keras.config, "x64_mode", lambda: "off")
        if self.precision == "double" and BACKEND == "torch" and x64_mode() == "off":
            task.ops_problem = task.ops_problem or (
                "keras.ops narrows precision='double' on PyTorch without keras.config.set_x64_mode('explicit_x64')"
            )
        if self.engine == "ops" and task.ops_problem:
            raise ValueError(f"{task.ops_problem}, so engine='ops' cannot run: use engine='auto'")
        if self.engine == "gpu":
            from sionna_scldpc.layers.gpu import gpu_problem

            if problem := gpu_problem(task):
                raise ValueError(f"{problem}, so engine='gpu' cannot run: use engine='auto'")
        return task

    def build(self, input_shape: Any) -> None:
        self.built = True

    def _tensor_of(self, variable: keras.Variable) -> Tensor:
        """What `variable`, of this layer or of one inside it, holds in this call.

        PyTorch swaps a module's parameters without telling Keras, so `variable.value` may be out of date.
        """
        value = variable.value
        # Keras itself stands in for the stored tensor in a stateless or a symbolic call.
        if BACKEND == "torch" and value is variable._value:
            return bridge.as_tensor(self.torch_params[self._parameter_name(variable)], variable.dtype)
        return value

    def _parameter_name(self, variable: keras.Variable) -> str:
        """It leaves out this layer's automatic name, so that a `state_dict` fits any copy."""
        own = [*self._trainable_variables, *self._non_trainable_variables]
        return variable.name if any(variable is other for other in own) else variable.path

    def _track_variables(self) -> None:
        """Keras's hook on PyTorch, which makes the variables the module's parameters."""
        self._torch_params = bridge.VariableDict({self._parameter_name(each): each for each in self.variables})

    def _trackable_children(self, save_type: str = "checkpoint", **kwargs: Any) -> dict[str, Any]:
        """TensorFlow's hook. A SavedModel needs the tables that its graph reads; a checkpoint holds weights only."""
        children = super()._trackable_children(save_type, **kwargs)
        for index, task in enumerate(self._tasks() if save_type == "savedmodel" else ()):
            children |= {f"task_{index}_{name}": table for name, table in task.constants.variables().items()}
        return children

    def _tasks(self) -> list[Any]:
        """The layer's own task, and those for the redundancy versions that it has met."""
        return [self._task, *(self._mothers.tasks.values() if self._mothers else ())]

    def _input(self, x: Any) -> Tensor:
        """`x` as a tensor for the layer's own task."""
        x = bridge.as_tensor(x, self.compute_dtype)
        if (shape := bridge.static_shape(x)) is not None:
            self._frame_axes(shape)
        return x

    def _frame_axes(self, input_shape: Any) -> tuple[Any, ...]:
        shape, width = tuple(input_shape), self._task.width_in
        if not shape or (shape[-1] is not None and shape[-1] != width):
            raise ValueError(f"the input has shape {shape}: its last axis must have length {width}, {self._input_name}")
        return shape[:-1]

    def get_config(self) -> dict[str, Any]:
        shared = {"name": self.name, "trainable": self.trainable, "engine": self.engine, "precision": self.precision}
        return {"version": CONFIG_VERSION, **shared}

    @staticmethod
    def _arguments(config: dict[str, Any]) -> dict[str, Any]:
        """A copy of `config` without its version, once that is checked."""
        config = dict(config)
        if (version := integer("version", config.pop("version", None))) > CONFIG_VERSION:
            raise ValueError(
                f"the layer was saved with format version {version}, and this release reads up to {CONFIG_VERSION}: "
                "upgrade sionna_scldpc"
            )
        return config


def _constructor(initialise: Callable[..., None]) -> Callable[..., None]:
    """`__init__` of a layer, run outside any graph that is being traced. The layer's settings are fixed after it."""

    @bridge.untraced
    @wraps(initialise)
    def construct(layer: CodingLayer, *args: Any, **kwargs: Any) -> None:
        initialise(layer, *args, **kwargs)
        if type(layer).__init__ is construct:
            layer._constructed = True

    construct.__signature__ = inspect.signature(initialise)  # Keras does not look behind `wraps`.
    return construct
