"""Runs tasks on PyTorch."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import keras
import numpy as np
import torch

from sionna_scldpc.layers.bridges._torch_loops import (
    exact_ops,
    exporting,
    table,
    vector_jacobian,
)
from sionna_scldpc.layers.bridges._torch_operators import as_arrays, kernel_backward, kernel_forward
from sionna_scldpc.layers.task import Array, Task, Tensor, Tensors

__all__ = [
    "Constants",
    "VariableDict",
    "as_arrays",
    "as_tensor",
    "concatenate",
    "constant",
    "like",
    "pad",
    "run",
    "static_shape",
    "static_value",
    "take",
    "untraced",
]


def as_tensor(x: Any, dtype: str) -> Tensor:
    x = x if isinstance(x, torch.Tensor) else torch.tensor(np.ascontiguousarray(x).reshape(np.shape(x)))
    if x.is_complex():
        raise TypeError(f"the input is {x.dtype}: pass real bits or LLRs, such as a demapper's output")
    return x.to(getattr(torch, dtype))


def concatenate(tensors: Sequence[Tensor]) -> Tensor:
    return torch.cat([tensor.to(tensors[0].device) for tensor in tensors], dim=-1)


def pad(x: Tensor, count: int) -> Tensor:
    return torch.nn.functional.pad(x, (0, count))


def take(x: Tensor, indices: Array) -> Tensor:
    return pad(x, 1)[..., _on_device(indices, x)]


def like(x: Tensor, array: Array) -> Tensor:
    return _on_device(array, x).to(x.dtype)


def _on_device(array: Array, x: Tensor) -> Tensor:
    """An array that lives on is copied to a device only once."""
    return torch.as_tensor(array, device=x.device) if torch.compiler.is_compiling() else table(array, x)


def static_shape(x: Tensor) -> tuple[int, ...]:
    return tuple(x.shape)


def static_value(x: Any) -> Any:
    return x.item() if isinstance(x, torch.Tensor) and x.numel() == 1 else x


class Constants:
    def __init__(self, arrays: dict[str, Array]) -> None:
        self._arrays = arrays

    def assign(self, arrays: dict[str, Array]) -> None:
        self._arrays = arrays

    def read(self) -> Tensors:
        return {name: keras.ops.convert_to_tensor(array, array.dtype.name) for name, array in self._arrays.items()}


def untraced(function: Callable[..., Any]) -> Callable[..., Any]:
    return torch.compiler.disable(function)


def constant(method: Callable[..., Any]) -> Callable[..., Any]:
    return torch.compiler.assume_constant_result(method)


class VariableDict(torch.nn.ParameterDict):
    """Keras variables as a module's parameters. They follow when `load_state_dict(assign=True)` replaces those."""

    def __init__(self, variables: dict[str, keras.Variable]) -> None:
        super().__init__({name: variable.value for name, variable in variables.items()})
        self._variables = variables

    def _load_from_state_dict(self, *args: Any, **kwargs: Any) -> None:
        super()._load_from_state_dict(*args, **kwargs)
        for name, variable in self._variables.items():
            variable._value = self[name]


def run(task: Task, x: Tensor, weights: Sequence[Tensor], num_iter: int | None) -> Tensor:
    """Only `engine="ops"` takes the ops engine. On a GPU too its many small steps are launched one by one."""
    frames = x.reshape(-1, task.width_in)
    if not task.differentiable:
        frames, weights = frames.detach(), [weight.detach() for weight in weights]
    if exporting():
        y = _unrolled(task, num_iter, frames, *weights)
    elif torch.compiler.is_compiling() and task.engine != "ops":
        y = kernel_forward(frames, list(weights), task.handle, num_iter, task.width_out)
    elif torch.compiler.is_compiling():  # It would unroll every stage and iteration.
        y = _uncompiled(task, num_iter, frames, *weights)
    else:
        y = ForwardPass.apply(task, num_iter, frames, *weights)
    return y.reshape(*x.shape[:-1], task.width_out)


@torch.compiler.disable
def _uncompiled(*arguments: Any) -> Tensor:
    return ForwardPass.apply(*arguments)


def _unrolled(task: Task, num_iter: int | None, *inputs: Tensor) -> Tensor:
    """Every step as an operation of PyTorch's own, for a file that must run without this package."""
    if task.ops_problem:
        raise ValueError(f"{task.ops_problem}, so the layer cannot be exported: use model.save('model.keras')")
    if task.engine != "ops":
        raise ValueError(
            f"engine={task.engine!r} runs kernels that an exported program cannot hold: use model.save('model.keras'), "
            "or build the layers with engine='ops', which unrolls every iteration and suits small codes only"
        )
    with torch.no_grad():
        return ops_forward(task, num_iter, *inputs)


def ops_forward(task: Task, num_iter: int | None, x: Tensor, *weights: Tensor, upstream: Tensor = None) -> Tensor:
    if x.shape[0] == 0:  # Some operations refuse an empty batch.
        x = torch.cat([x, x.new_zeros(1, task.width_in)])
        upstream = None if upstream is None else upstream.new_zeros(1, task.width_out)
        return ops_forward(task, num_iter, x, *weights, upstream=upstream)[:0]
    with exact_ops(x.device):
        constants = task.constants.read() | ({} if upstream is None else {"upstream": upstream})
        return task.program(num_iter)(x, [weight.to(x.device) for weight in weights], constants)


class ForwardPass(torch.autograd.Function):
    """A task as one step of autograd, on either engine, in the form that the transforms of `torch.func` need.

    Inside a pass, tensors are plain again, so the kernels can read them and the ops engine can use autograd itself.
    """

    @staticmethod
    def forward(task: Task, num_iter: int | None, x: Tensor, *weights: Tensor) -> Tensor:
        if task.engine != "ops":
            return kernel_forward(x, list(weights), task.handle, num_iter, task.width_out)
        task.check(*as_arrays([x]))
        return ops_forward(task, num_iter, x, *weights)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.task, ctx.num_iter, *tensors = inputs
        ctx.save_for_backward(*tensors)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Any, ...]:
        return None, None, *_BackwardPass.apply(ctx.task, ctx.num_iter, upstream, *ctx.saved_tensors)

    @staticmethod
    def vmap(info: Any, axes: Sequence[int | None], *arguments: Any) -> tuple[Tensor, int]:
        return torch.stack(_each(ForwardPass, info.batch_size, axes, arguments)), 0


class _BackwardPass(torch.autograd.Function):
    @staticmethod
    def forward(task: Task, num_iter: int | None, upstream: Tensor, *inputs: Tensor) -> tuple[Tensor, ...]:
        if task.engine != "ops":
            return tuple(kernel_backward(list(inputs), upstream, task.handle, num_iter))

        def once(shown: Tensor) -> tuple[Tensor, ...]:
            return vector_jacobian(lambda *x: [ops_forward(task, num_iter, *x, upstream=shown)], inputs, [upstream])

        with exact_ops(upstream.device):
            return tuple(task.ops_backward(once, upstream.detach()))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        """Nothing is needed for a refusal."""

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor) -> NoReturn:
        raise NotImplementedError("the layers of sionna_scldpc have no second derivatives: detach the first")

    @staticmethod
    def vmap(info: Any, axes: Sequence[int | None], *arguments: Any) -> tuple[tuple[Tensor, ...], int]:
        results = _each(_BackwardPass, info.batch_size, axes, arguments)
        return tuple(map(torch.stack, zip(*results, strict=True))), 0


def _each(function: Any, count: int, axes: Sequence[int | None], arguments: Sequence[Any]) -> list[Any]:
    """The results for each index of the mapped `axes`. Every index may have weights of its own."""
    pairs = list(zip(arguments, axes, strict=True))
    return [
        function.apply(*(value if axis is None else value.select(axis, index) for value, axis in pairs))
        for index in range(count)
    ]
