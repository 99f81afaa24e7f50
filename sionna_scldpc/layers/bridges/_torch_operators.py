"""The kernels of the CPU and of the GPU as PyTorch operators, which `torch.compile` takes into its graphs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from sionna_scldpc.layers import gpu
from sionna_scldpc.layers.bridges._torch_loops import exact_ops
from sionna_scldpc.layers.task import Array, Task, Tensor

# A replayed CUDA graph would skip the work on the host, and return the results of the first call.
_TAGS = (torch.Tag.cudagraph_unsafe,)


def as_arrays(tensors: Sequence[Tensor]) -> list[Array]:
    return [tensor.detach().cpu().numpy() for tensor in tensors]


@torch.library.custom_op("sionna_scldpc::forward", mutates_args=(), tags=_TAGS)
def kernel_forward(
    x: torch.Tensor, weights: list[torch.Tensor], handle: str, num_iter: int | None, width: int
) -> torch.Tensor:
    task: Any = Task.named(handle)
    if task.engine == "gpu":
        if hasattr(task, "core"):
            return gpu.decode(task, x, weights, num_iter)
        with exact_ops(x.device):
            return task.tensor_forward(x).contiguous() if len(x) else x.new_empty((0, width))
    y = task.forward(as_arrays([x])[0], as_arrays(weights), num_iter)
    return torch.from_numpy(np.ascontiguousarray(y)).to(x.device)


@torch.library.custom_op("sionna_scldpc::backward", mutates_args=(), tags=_TAGS)
def kernel_backward(
    inputs: list[torch.Tensor], upstream: torch.Tensor, handle: str, num_iter: int | None
) -> list[torch.Tensor]:
    task: Any = Task.named(handle)
    if not hasattr(task, "core") and len(upstream) and task.engine == "gpu":
        with exact_ops(upstream.device):
            return [task.tensor_backward(inputs[0], upstream).contiguous()]
    x, *weights = as_arrays(inputs)
    gradients = task.backward(x, weights, num_iter, *as_arrays([upstream]))
    return [torch.from_numpy(np.ascontiguousarray(g)).to(t.device) for g, t in zip(gradients, inputs, strict=True)]


def _remember(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    x, weights, handle, ctx.num_iter, _ = inputs
    ctx.task = Task.named(handle)  # Keeps it alive until the backward pass.
    ctx.save_for_backward(x, *weights)


def _differentiate(ctx: Any, upstream: Tensor) -> tuple[Any, ...]:
    for_x, *for_weights = kernel_backward(list(ctx.saved_tensors), upstream, ctx.task.handle, ctx.num_iter)
    return for_x, for_weights, None, None, None


kernel_forward.register_fake(lambda x, weights, handle, num_iter, width: x.new_empty((x.shape[0], width)))
kernel_backward.register_fake(lambda inputs, upstream, handle, num_iter: [t.new_empty(t.shape) for t in inputs])
kernel_forward.register_autograd(_differentiate, setup_context=_remember)
