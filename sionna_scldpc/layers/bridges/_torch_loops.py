"""Loops in eager PyTorch, which store one state a step and compute the step again on the way back."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any

import keras
import torch

from sionna_scldpc.layers.task import Array, Tensor, Tensors

_tables: dict[tuple[int, torch.device], Tensor] = {}


@torch.compiler.assume_constant_result  # Traced by `torch.compile`, PyTorch 2.9 always answers yes.
def exporting() -> bool:
    """Whether the operations are recorded for a file, which must hold the steps that any input takes."""
    return torch.compiler.is_exporting() or torch.jit.is_tracing()


@contextmanager
def exact_ops(device: torch.device) -> Iterator[None]:
    """Runs `keras.ops` on `device` without autocast, whose bfloat16 cannot count beyond 256."""
    with keras.device(str(device)):
        if torch.amp.is_autocast_available(device.type) and torch.is_autocast_enabled(device.type):
            with torch.autocast(device.type, enabled=False):
                yield
        else:
            yield


def vector_jacobian(function: Callable[..., Any], arguments: Any, upstream: Any) -> tuple[Tensor, ...]:
    """The gradients for `arguments`, given those for the tensors that `function(*arguments)` returns."""
    arguments = [tensor.detach().requires_grad_() for tensor in arguments]
    with torch.enable_grad():
        total = sum((y * gradient).sum() for y, gradient in zip(function(*arguments), upstream, strict=True))
    return torch.autograd.grad(total, arguments, materialize_grads=True)


class _GivenGradient(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, value: Tensor, x: Tensor, backward: Callable[[Tensor], Tensor]) -> Tensor:
        ctx.backward_pass = backward
        return value.clone()

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[None, Tensor, None]:
        return None, ctx.backward_pass(upstream), None


def with_gradient(value: Tensor, x: Tensor, backward: Callable[[Tensor], Tensor]) -> Tensor:
    return _GivenGradient.apply(value.detach(), x, backward) if torch.is_grad_enabled() and x.requires_grad else value


def barrier(*tensors: Tensor) -> tuple[Tensor, ...]:
    return tensors


def table(array: Array, like: Tensor) -> Tensor:
    key = id(array), like.device
    if type(like) is not torch.Tensor or exporting():  # A tracer's stand-in must not outlive its trace.
        return torch.tensor(array, device=like.device)
    if key not in _tables:
        with torch.inference_mode(False):
            _tables[key] = torch.tensor(array, device=like.device)
        weakref.finalize(array, _tables.pop, key)
    return _tables[key]


def rows(x: Tensor, indices: Tensor) -> Tensor:
    return x.index_select(0, indices.flatten()).unflatten(0, indices.shape)


def accumulate(memory: Tensor, steps: Tensor) -> Tensor:
    memory = memory.contiguous()
    for reads, writes in steps.unbind(1):
        memory.index_add_(0, writes, memory.index_select(0, reads))
    return memory


def add_rows(target: Tensor, rows: Tensor, values: Tensor) -> Tensor:
    return target.index_add(0, rows.flatten(), values.flatten(0, rows.ndim - 1))


def _each(inputs: Any) -> list[Any]:
    """A nest of tensors, taken apart along their first axis."""
    parts = map(torch.unbind, keras.tree.flatten(inputs))
    return [keras.tree.pack_sequence_as(inputs, row) for row in zip(*parts, strict=True)]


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
        with exact_ops(upstream[0].device):  # A GPU's backward pass runs on a thread of its own.
            return None, *vector_jacobian(ctx.function, ctx.saved_tensors, upstream)


def _rematerialised(step: Callable[..., tuple[Any, Tensor]], *arguments: Any) -> tuple[Any, Tensor]:
    """`step(*arguments)`, where the first argument is the state."""
    if not torch.is_grad_enabled():
        return step(*arguments)
    nesting = keras.tree.map_structure(lambda _: 0, arguments)
    count = len(keras.tree.flatten(nesting[0]))

    def flat(*tensors: Tensor) -> list[Tensor]:
        state, output = step(*keras.tree.pack_sequence_as(nesting, tensors))
        return [*keras.tree.flatten(state), *([] if output is None else [output])]

    results = _Rematerialised.apply(flat, *keras.tree.flatten(arguments))
    return keras.tree.pack_sequence_as(nesting[0], results[:count]), next(iter(results[count:]), None)


def scan(
    step: Callable[..., tuple[Any, Tensor]],
    state: Any,
    inputs: Any,
    shared: Any,
    finished: Callable[[Any], Tensor] | None = None,
) -> tuple[Any, Tensor]:
    outputs = []
    for index, row in enumerate(_each(inputs)):
        if finished is not None and not exporting() and finished(state):
            break
        state, output = _rematerialised(partial(step, index), state, row, shared)
        outputs.append(output)
    return state, torch.stack(outputs) if finished is None else None


def sweep(
    update: Callable[..., tuple[Tensor, Tensors]],
    memory: Tensor,
    planes: list[Tensors],
    inputs: list[Tensors],
    reads: list[Tensor],
    writes: list[Tensor],
    turns: Array,
) -> tuple[Tensor, list[Tensors]]:
    memory, layers = memory.clone(), [_each(old | given) for old, given in zip(planes, inputs, strict=True)]
    for starts, stops in pairwise(turns.tolist()):
        for group, own in enumerate(layers):
            for layer in range(starts[group], stops[group]):
                change, own[layer] = update(group, layer, memory[reads[group][layer]], own[layer])
                memory.index_add_(0, writes[group][layer].flatten(), change.flatten(0, -2))
    return memory, [keras.tree.map_structure(lambda *parts: torch.stack(parts), *own) for own in layers]
