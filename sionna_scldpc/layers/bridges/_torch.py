"""Runs tasks on PyTorch."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import keras
import numpy as np
import torch

from sionna_scldpc.layers.task import Array, Task, Tensor, Tensors


def as_tensor(x: Any, dtype: str) -> Tensor:
    x = x if isinstance(x, torch.Tensor) else torch.tensor(np.ascontiguousarray(x).reshape(np.shape(x)))
    if x.is_complex():
        raise TypeError(f"the input is {x.dtype}: pass real bits or LLRs, such as a demapper's output")
    return x.to(getattr(torch, dtype))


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


def run(task: Task, x: Tensor, weights: Sequence[Tensor], num_iter: int | None) -> Tensor:
    frames = x.reshape(-1, task.width_in)
    if not task.differentiable:
        frames, weights = frames.detach(), [weight.detach() for weight in weights]
    if task.engine == "ops" or (task.engine == "auto" and not task.ops_problem and x.device.type == "cuda"):
        y = _ops(task, frames, weights, num_iter)
    else:
        y = _forward(frames, list(weights), task.handle, num_iter, task.width_out)
    return y.reshape(*x.shape[:-1], task.width_out)


@torch.compiler.disable  # It would unroll every stage and iteration.
def _ops(task: Task, x: Tensor, weights: Sequence[Tensor], num_iter: int | None) -> Tensor:
    task.check(*as_arrays([x]))
    with keras.device(str(x.device)):
        return task.program(num_iter)(x, [weight.to(x.device) for weight in weights], task.constants.read())


def as_arrays(tensors: Sequence[Tensor]) -> list[Array]:
    return [tensor.detach().cpu().numpy() for tensor in tensors]


@torch.library.custom_op("sionna_scldpc::forward", mutates_args=())
def _forward(
    x: torch.Tensor, weights: list[torch.Tensor], handle: str, num_iter: int | None, width: int
) -> torch.Tensor:
    y = Task.named(handle).forward(as_arrays([x])[0], as_arrays(weights), num_iter)
    return torch.from_numpy(np.ascontiguousarray(y)).to(x.device)


@torch.library.custom_op("sionna_scldpc::backward", mutates_args=())
def _backward(
    inputs: list[torch.Tensor], upstream: torch.Tensor, handle: str, num_iter: int | None
) -> list[torch.Tensor]:
    x, *weights = as_arrays(inputs)
    gradients = Task.named(handle).backward(x, weights, num_iter, *as_arrays([upstream]))
    return [torch.from_numpy(np.ascontiguousarray(g)).to(t.device) for g, t in zip(gradients, inputs, strict=True)]


def _remember(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    x, weights, handle, ctx.num_iter, _ = inputs
    ctx.task = Task.named(handle)  # Keeps it alive until the backward pass.
    ctx.save_for_backward(x, *weights)


def _differentiate(ctx: Any, upstream: Tensor) -> tuple[Any, ...]:
    for_x, *for_weights = _backward(list(ctx.saved_tensors), upstream, ctx.task.handle, ctx.num_iter)
    return for_x, for_weights, None, None, None


_forward.register_fake(lambda x, weights, handle, num_iter, width: x.new_empty((x.shape[0], width)))
_backward.register_fake(lambda inputs, upstream, handle, num_iter: [t.new_empty(t.shape) for t in inputs])
_forward.register_autograd(_differentiate, setup_context=_remember)


def barrier(*tensors: Tensor) -> tuple[Tensor, ...]:
    return tensors


def add_rows(target: Tensor, rows: Tensor, values: Tensor) -> Tensor:
    return target.index_add(0, rows.flatten(), values.flatten(0, rows.ndim - 1))


def _rows(inputs: Tensors) -> list[Tensors]:
    return [dict(zip(inputs, row, strict=True)) for row in zip(*map(torch.unbind, inputs.values()), strict=True)]


class _Rematerialised(torch.autograd.Function):
    """Keeps a function's inputs only. Nested `torch.utils.checkpoint` calls took gigabytes on a long chain."""

    @staticmethod
    def forward(ctx: Any, function: Callable[..., list[Tensor]], *inputs: Tensor) -> tuple[Tensor, ...]:
        ctx.function = function
        ctx.save_for_backward(*inputs)
        return tuple(function(*inputs))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, *upstream: Tensor) -> tuple[Tensor, ...]:
        inputs = [tensor.detach().requires_grad_() for tensor in ctx.saved_tensors]
        with torch.enable_grad(), keras.device(str(inputs[0].device)):
            total = sum((y * gradient).sum() for y, gradient in zip(ctx.function(*inputs), upstream, strict=True))
        return None, *torch.autograd.grad(total, inputs, allow_unused=True)


def _rematerialised(step: Callable[..., tuple[Tensors, Tensor]], *groups: Tensors) -> tuple[Tensors, Tensor]:
    """`step(*groups)`, where the first group is the state."""
    keys = [list(group) for group in groups]

    def flat(*tensors: Tensor) -> list[Tensor]:
        remaining = iter(tensors)
        state, output = step(*({name: next(remaining) for name in names} for names in keys))
        return [state[name] for name in keys[0]] + ([] if output is None else [output])

    results = iter(_Rematerialised.apply(flat, *(tensor for group in groups for tensor in group.values())))
    return {name: next(results) for name in keys[0]}, next(results, None)


def scan(
    step: Callable[..., tuple[Tensors, Tensor]],
    state: Tensors,
    inputs: Tensors,
    shared: Tensors,
    finished: Callable[[Tensors], Tensor] | None = None,
) -> tuple[Tensors, Tensor]:
    outputs = []
    for index, row in enumerate(_rows(inputs)):
        if finished is not None and finished(state):
            break
        state, output = _rematerialised(partial(step, index), state, row, shared)
        outputs.append(output)
    return state, torch.stack(outputs) if finished is None else None


def sweep(
    update: Callable[..., tuple[Tensor, Tensor]], memory: Tensor, reads: Tensor, writes: Tensor, inputs: Tensors
) -> tuple[Tensor, Tensor]:
    memory, outputs = memory.clone(), []
    for index, row in enumerate(_rows(inputs)):
        change, output = update(index, memory[reads[index]], row)
        memory.index_add_(0, writes[index].flatten(), change.flatten(0, writes.ndim - 2))
        outputs.append(output)
    return memory, torch.stack(outputs)
