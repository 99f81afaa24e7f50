"""What the layers share: precision, engine, input checks and the format of their configs."""

import sys
from typing import Any

import keras

from sionna_scldpc._arguments import integer, one_of
from sionna_scldpc.layers._framework import BACKEND
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.task import Task, Tensor

CONFIG_VERSION = 1
DTYPES = {"single": "float32", "double": "float64"}


class CodingLayer(keras.layers.Layer):
    """A layer that runs one `Task` along the last axis, in a precision that no mixed policy changes."""

    _task: Task
    _input_name: str

    def __init__(self, *, engine: str = "auto", precision: str | None = None, **kwargs: Any) -> None:
        precision = _precision(precision, kwargs.pop("dtype", None))
        for name in kwargs.keys() - {"name", "trainable"}:
            raise TypeError(f"{type(self).__name__} takes no argument {name}: {_HINTS.get(name, 'see docs/layers.md')}")
        super().__init__(dtype=DTYPES[precision], autocast=False, **kwargs)
        self._precision, self._engine = precision, one_of("engine", engine, ("auto", "kernel", "ops"))
        # Keras would narrow float64 on PyTorch, and refuse `decoder(llr, 5)`.
        self._convert_input_args, self._allow_non_tensor_positional_args = False, True

    @property
    def precision(self) -> str:
        """Either "single" or "double"."""
        return self._precision

    @property
    def engine(self) -> str:
        """One of "auto", "kernel" and "ops"."""
        return self._engine

    def _start(self, task: Task) -> None:
        """Finish construction. The layer is built at once, so that an optimiser can be made before the first call."""
        x64_mode = getattr(keras.config, "x64_mode", lambda: "off")
        if self.precision == "double" and BACKEND == "torch" and x64_mode() == "off":
            task.ops_problem = task.ops_problem or (
                "keras.ops narrows precision='double' on PyTorch without keras.config.set_x64_mode('explicit_x64')"
            )
        if self.engine == "ops" and task.ops_problem:
            raise ValueError(f"{task.ops_problem}, so engine='ops' cannot run: use engine='auto'")
        self._task = task
        self.supports_jit = self.engine != "kernel" and not task.ops_problem
        self.build(None)

    def build(self, input_shape: Any) -> None:
        self.built = True

    def _track_variables(self) -> None:
        """On PyTorch, name parameters without the layer's automatic name, so that a `state_dict` fits any copy."""
        import torch

        self._torch_params = torch.nn.ParameterDict({variable.name: variable.value for variable in self.variables})

    def _run(self, x: Any, weights: list[Tensor], num_iter: int | None = None) -> Tensor:
        x = bridge.as_tensor(x, self.compute_dtype)
        if (shape := bridge.static_shape(x)) is not None:
            self.compute_output_shape(shape)
        return bridge.run(self._task, x, weights, num_iter)

    def compute_output_shape(self, input_shape: Any) -> tuple[Any, ...]:
        shape, width = tuple(input_shape), self._task.width_in
        if not shape or (shape[-1] is not None and shape[-1] != width):
            raise ValueError(f"the input has shape {shape}: its last axis must have length {width}, {self._input_name}")
        return (*shape[:-1], self._task.width_out)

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


# For the arguments of Sionna's LDPC classes that have another place here.
_HINTS = {
    "num_iter": "set it in the algorithm, as in Window(num_iter=20), or in the call",
    "llr_max": "set it in the algorithm, as in Window(llr_max=30.0)",
    "cn_update": "set the algorithm's rule, as in Window(rule=SumProduct())",
    "cn_schedule": "set the algorithm's schedule, as in Window(schedule='flooding')",
    "device": "the layer follows the device of its input",
}


def _precision(precision: str | None, dtype: Any) -> str:
    if dtype is not None:
        name = keras.dtype_policies.get(dtype).name
        implied = {value: key for key, value in DTYPES.items()}.get(name)
        if implied is None or precision not in (None, implied):
            raise ValueError(f"dtype={name!r} does not fit: leave it out, and use precision='single' or 'double'")
        return implied
    if precision is None:  # As in Sionna, whose global setting can only have changed if it has been imported.
        return getattr(getattr(sys.modules.get("sionna.phy"), "config", None), "precision", "single")
    return one_of("precision", precision, DTYPES)
