"""Loops with backward passes of their own.

TensorFlow's gradient of a loop stores every intermediate value, and XLA cannot compile it for nested loops with an
unknown batch size. These store one state a step and compute the step again on the way back.
"""

import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any

import tensorflow as tf

from sionna_scldpc.layers.task import Array, Tensor, Tensors

try:
    from tensorflow.compiler.tf2xla.python.xla import optimization_barrier
except ImportError:  # It is private. The kernel engine does not need it, and the ops engine only for speed.
    optimization_barrier = None

_differentiating = ContextVar("differentiating", default=False)


def _with_flag(value: bool, function: Callable[..., Any], *arguments: Any) -> Any:
    token = _differentiating.set(value)
    try:
        return function(*arguments)
    finally:
        _differentiating.reset(token)


def vector_jacobian(function: Callable[..., Any], arguments: list[Any], upstream: Any) -> list[Any]:
    """The gradients for `arguments`, given the gradient for the result of `function(*arguments)`."""
    arguments = tf.nest.map_structure(tf.identity, arguments)  # One tensor may stand in two places.
    with tf.GradientTape(watch_accessed_variables=False) as tape:
        tape.watch(arguments)
        result = _with_flag(True, function, *arguments)
    gradients = tape.gradient(tf.nest.flatten(result), arguments, tf.nest.flatten(upstream))
    return _dense(gradients, arguments)


def _dense(gradients: Any, like: Any) -> Any:
    return tf.nest.map_structure(
        lambda gradient, x: tf.zeros_like(x) if gradient is None else tf.convert_to_tensor(gradient), gradients, like
    )


def barrier(*tensors: Tensor) -> list[Tensor]:
    def each(tensor: Tensor) -> Tensor:
        if tf.executing_eagerly() or not tensor.shape.rank:
            return tensor
        if not tensor.dtype.is_floating:
            return _held(tensor)
        return _with_backward(lambda _, x: (_held(x), _held), tensor)

    return [*map(each, tensors)]


def _held(tensor: Tensor) -> Tensor:
    if optimization_barrier is None:
        warnings.warn(
            f"TensorFlow {tf.__version__} lacks XLA's optimization barrier, so the ops engine is slower: "
            "use engine='kernel' where you can",
            stacklevel=1,
        )
        return tensor
    return optimization_barrier(tensor)[0]


def with_gradient(value: Tensor, x: Tensor, backward: Callable[[Tensor], Tensor]) -> Tensor:
    return _with_backward(lambda _, x: (tf.stop_gradient(value), backward), x)


def table(array: Array, like: Tensor) -> Tensor:
    return tf.constant(array)


def rows(x: Tensor, indices: Tensor) -> Tensor:
    return tf.gather(x, indices)


def accumulate(memory: Tensor, steps: Tensor) -> Tensor:
    def step(index: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        (terms,) = barrier(rows(memory, steps[0, index]))  # Or XLA would copy the memory, to read while it writes.
        return index + 1, add_rows(memory, steps[1, index], terms)

    return tf.while_loop(lambda index, _: index < steps.shape[1], step, (0, memory))[1]


def add_rows(target: Tensor, rows: Tensor, values: Tensor) -> Tensor:
    return tf.tensor_scatter_nd_add(target, rows[..., None], values)


def _loop(
    body: Callable[[Tensor, Any], tuple[Any, Tensors]],
    carry: Any,
    like: Tensors,
    names: Iterable[str],
    finished: Callable[[Any], Tensor] | None = None,
    backward_from: Tensor | None = None,
) -> tuple[Tensor, Any, Tensors]:
    """Run `carry, outputs = body(index, carry)` along `like`; return the steps taken, the carry and stacked outputs."""
    first = next(iter(like.values()))
    size = first.shape[0]
    count = size if backward_from is None else backward_from

    def going(step: Tensor, carry: Any, arrays: Any) -> Tensor:
        return step < count if finished is None else (step < count) & ~finished(carry)

    def advance(step: Tensor, carry: Any, arrays: Any) -> tuple[Tensor, Any, Any]:
        index = step if backward_from is None else count - 1 - step
        new, outputs = _with_flag(False, body, index, carry)
        tf.nest.map_structure(lambda after, before: after.set_shape(before.shape), new, carry)
        return step + 1, new, {name: array.write(index, outputs[name]) for name, array in arrays.items()}

    arrays = {name: tf.TensorArray(first.dtype, size) for name in names}
    steps, carry, arrays = tf.while_loop(going, advance, (tf.constant(0), carry, arrays), parallel_iterations=1)
    return steps, carry, {name: array.stack() for name, array in arrays.items()}


def _at(inputs: Tensors, index: Tensor) -> Tensors:
    return {name: tf.gather(tensor, index) for name, tensor in inputs.items()}


def _with_backward(function: Callable[..., tuple[Any, Callable[[Any], Any]]], *arguments: Any) -> Any:
    """`tf.custom_gradient` for nested arguments and results. `function` returns its result and its backward pass."""
    if not _differentiating.get():
        return function(False, *arguments)[0]
    results = []

    @tf.custom_gradient
    def flat(*tensors: Tensor) -> tuple[list[Tensor], Callable[..., list[Tensor]]]:
        result, backward = function(True, *tf.nest.pack_sequence_as(arguments, [*map(tf.stop_gradient, tensors)]))
        results.append(result)

        def flat_backward(*upstream: Tensor) -> list[Tensor]:
            return tf.nest.flatten(backward(_dense(tf.nest.pack_sequence_as(result, upstream), result)))

        return tf.nest.flatten(result), flat_backward

    tensors = tf.nest.flatten(flat(*tf.nest.flatten(arguments)))
    return tf.nest.pack_sequence_as(results[0], tensors)


def scan(
    step: Callable[..., tuple[Tensors, Tensor]],
    state: Tensors,
    inputs: Tensors,
    shared: Tensors,
    finished: Callable[[Tensors], Tensor] | None = None,
) -> tuple[Tensors, Tensor]:
    emitted = ["output"] if finished is None else []

    def both(record: bool, state: Tensors, inputs: Tensors, shared: Tensors) -> tuple[Any, Callable[[Any], Any]]:
        def plain(index: Tensor, *arguments: Tensors) -> tuple[Tensors, Tensors]:
            new, output = step(index, *arguments)
            return new, dict.fromkeys(emitted, output)

        def forward(index: Tensor, state: Tensors) -> tuple[Tensors, Tensors]:
            new, outputs = plain(index, state, _at(inputs, index), shared)
            return new, outputs | state

        steps, final, saved = _loop(forward, state, inputs, [*emitted, *(state if record else ())], finished)
        outputs = {name: saved.pop(name) for name in emitted}

        def backward(upstream: tuple[Tensors, Tensors]) -> tuple[Tensors, Tensors, Tensors]:
            def back(index: Tensor, carry: tuple[Tensors, Tensors]) -> tuple[Any, Tensors]:
                for_state, for_inputs, for_shared = vector_jacobian(
                    lambda *arguments: plain(index, *arguments),
                    [_at(saved, index), _at(inputs, index), shared],
                    (carry[0], _at(upstream[1], index)),
                )
                return (for_state, tf.nest.map_structure(tf.add, carry[1], for_shared)), for_inputs

            start = upstream[0], tf.nest.map_structure(tf.zeros_like, shared)
            _, (for_state, for_shared), for_inputs = _loop(back, start, inputs, inputs, backward_from=steps)
            return for_state, for_inputs, for_shared

        return (final, outputs), backward

    final, outputs = _with_backward(both, state, inputs, shared)
    return final, outputs.get("output")


def sweep(
    update: Callable[..., tuple[Tensor, Tensor]], memory: Tensor, reads: Tensor, writes: Tensor, inputs: Tensors
) -> tuple[Tensor, Tensor]:
    def both(record: bool, memory: Tensor, inputs: Tensors) -> tuple[Any, Callable[[Any], Any]]:
        def forward(index: Tensor, memory: Tensor) -> tuple[Tensor, Tensors]:
            values = tf.gather(memory, tf.gather(reads, index))
            change, output = update(index, values, _at(inputs, index))
            return add_rows(memory, tf.gather(writes, index), change), {"output": output, "values": values}

        steps, final, saved = _loop(forward, memory, inputs, ["output", "values"] if record else ["output"])

        def backward(upstream: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensors]:
            def back(index: Tensor, for_memory: Tensor) -> tuple[Tensor, Tensors]:
                for_values, for_inputs = vector_jacobian(
                    lambda *arguments: update(index, *arguments),
                    [tf.gather(saved["values"], index), _at(inputs, index)],
                    (tf.gather(for_memory, tf.gather(writes, index)), tf.gather(upstream[1], index)),
                )
                return add_rows(for_memory, tf.gather(reads, index), for_values), for_inputs

            return _loop(back, upstream[0], inputs, inputs, backward_from=steps)[1:]

        return (final, saved["output"]), backward

    return _with_backward(both, memory, inputs)
