"""Loops with backward passes of their own.

TensorFlow's gradient of a loop stores every intermediate value, and XLA cannot compile it for nested loops with an
unknown batch size. These store one state a step and compute the step again on the way back.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any

import tensorflow as tf

from sionna_scldpc._arguments import warn
from sionna_scldpc.layers.task import Array, Tensor, Tensors

try:
    from tensorflow.compiler.tf2xla.python.xla import optimization_barrier
except ImportError:  # It is private. The kernel engine does not need it, and the ops engine only for speed.
    optimization_barrier = None

_each = tf.nest.map_structure
_differentiating = ContextVar("differentiating", default=False)


def _with_flag(value: bool, function: Callable[..., Any], *arguments: Any) -> Any:
    token = _differentiating.set(value)
    try:
        return function(*arguments)
    finally:
        _differentiating.reset(token)


def vector_jacobian(function: Callable[..., Any], arguments: list[Any], upstream: Any) -> list[Any]:
    """The gradients for `arguments`, given the gradient for the result of `function(*arguments)`."""
    arguments = _each(tf.identity, arguments)  # One tensor may stand in two places.
    with tf.GradientTape(watch_accessed_variables=False) as tape:
        tape.watch(arguments)
        result = _with_flag(True, function, *arguments)
    gradients = tape.gradient(tf.nest.flatten(result), arguments, tf.nest.flatten(upstream))
    return _dense(gradients, arguments)


def _dense(gradients: Any, like: Any) -> Any:
    return _each(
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
        warn(
            f"TensorFlow {tf.__version__} lacks XLA's optimization barrier, so the ops engine is slower: "
            "use engine='kernel' where you can"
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
    body: Callable[[Tensor, Any], tuple[Any, Any]],
    carry: Any,
    size: int,
    kinds: Any,
    finished: Callable[[Any], Tensor] | None = None,
    backward_from: Tensor | None = None,
) -> tuple[Tensor, Any, Any]:
    """Run `carry, outputs = body(index, carry)`; return the steps taken, the carry and the stacked outputs.

    `kinds` has the nesting and the types of the outputs.
    """
    count = size if backward_from is None else backward_from

    def going(step: Tensor, carry: Any, arrays: Any) -> Tensor:
        return step < count if finished is None else (step < count) & ~finished(carry)

    def advance(step: Tensor, carry: Any, arrays: Any) -> tuple[Tensor, Any, Any]:
        index = step if backward_from is None else count - 1 - step
        new, outputs = _with_flag(False, body, index, carry)
        _each(lambda after, before: after.set_shape(before.shape), new, carry)
        return step + 1, new, _each(lambda array, output: array.write(index, output), arrays, outputs)

    arrays = _each(lambda kind: tf.TensorArray(kind.dtype, size), kinds)
    steps, carry, arrays = tf.while_loop(going, advance, (tf.constant(0), carry, arrays), parallel_iterations=1)
    return steps, carry, _each(lambda array: array.stack(), arrays)


def _at(inputs: Any, index: Tensor) -> Any:
    return _each(lambda tensor: tf.gather(tensor, index), inputs)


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
    step: Callable[..., tuple[Any, Tensor]],
    state: Any,
    inputs: Any,
    shared: Any,
    finished: Callable[[Any], Tensor] | None = None,
) -> tuple[Any, Tensor]:
    first = tf.nest.flatten(inputs)[0]

    def both(record: bool, state: Any, inputs: Any, shared: Any) -> tuple[Any, Callable[[Any], Any]]:
        def plain(index: Tensor, *arguments: Any) -> tuple[Any, list[Tensor]]:
            new, output = step(index, *arguments)
            return new, [] if finished else [output]

        def forward(index: Tensor, state: Any) -> tuple[Any, Any]:
            new, outputs = plain(index, state, _at(inputs, index), shared)
            return new, (outputs, state if record else [])

        kinds = [] if finished else [first], state if record else []
        steps, final, (outputs, saved) = _loop(forward, state, first.shape[0], kinds, finished)

        def backward(upstream: Any) -> tuple[Any, Any, Any]:
            def back(index: Tensor, carry: Any) -> tuple[Any, Any]:
                for_state, for_inputs, for_shared = vector_jacobian(
                    lambda *arguments: plain(index, *arguments),
                    [_at(saved, index), _at(inputs, index), shared],
                    (carry[0], _at(upstream[1], index)),
                )
                return (for_state, _each(tf.add, carry[1], for_shared)), for_inputs

            start = upstream[0], _each(tf.zeros_like, shared)
            _, (for_state, for_shared), for_inputs = _loop(back, start, first.shape[0], inputs, backward_from=steps)
            return for_state, for_inputs, for_shared

        return (final, outputs), backward

    final, outputs = _with_backward(both, state, inputs, shared)
    return final, None if finished else outputs[0]


def _in_turns(
    visit: Callable[..., tuple[Tensor, Any]], memory: Tensor, stores: list[Any], turns: Array, order: int
) -> tuple[Tensor, list[Any]]:
    """Calls `memory, row = visit(group, layer, memory, stores[group])`, and puts `row` into that store in place.

    An `order` of 1 goes forwards, and one of −1 backwards.
    """

    def one_layer(group: int, layer: Tensor, memory: Tensor, store: Any) -> tuple[Tensor, Tensor, Any]:
        memory, row = _with_flag(False, visit, group, layer, memory, store)
        store = _each(lambda old, new: tf.tensor_scatter_nd_update(old, layer[None, None], new[None]), store, row)
        return layer + order, memory, store

    def one_round(number: Tensor, memory: Tensor, stores: list[Any]) -> tuple[Tensor, Tensor, list[Any]]:
        bounds, stores = tf.constant(turns[::order] - (order < 0)), list(stores)
        for group in range(len(stores))[::order]:
            stop = bounds[number + 1, group]
            _, memory, stores[group] = tf.while_loop(
                lambda layer, *_, stop=stop: order * layer < order * stop,
                partial(one_layer, group),
                (bounds[number, group], memory, stores[group]),
            )
        return number + 1, memory, stores

    _, memory, stores = tf.while_loop(lambda number, *_: number < len(turns) - 1, one_round, (0, memory, stores))
    return memory, stores


def sweep(
    update: Callable[..., tuple[Tensor, Tensors]],
    memory: Tensor,
    planes: list[Tensors],
    inputs: list[Tensors],
    reads: list[Tensor],
    writes: list[Tensor],
    turns: Array,
) -> tuple[Tensor, list[Tensors]]:
    def both(record: bool, memory: Tensor, planes: list[Tensors], inputs: list[Tensors]) -> tuple[Any, Any]:
        def forward(group: int, layer: Tensor, memory: Tensor, store: Any) -> tuple[Tensor, Any]:
            # Behind barriers, all is read before anything is written, and XLA needs no copy of the whole.
            seen, old = _each(_held, (rows(memory, reads[group][layer]), _at(store[0], layer)))
            change, new = _each(_held, update(group, layer, seen, old | _at(inputs[group], layer)))
            return add_rows(memory, writes[group][layer], change), (new, [seen] * record)

        def blank(indices: Tensor) -> Tensor:
            return tf.zeros((*indices.shape, tf.shape(memory)[1]), memory.dtype)

        stores = [(each, [blank(indices)] if record else []) for each, indices in zip(planes, reads, strict=True)]
        final, stores = _in_turns(forward, memory, stores, turns, 1)

        def back(group: int, layer: Tensor, for_memory: Tensor, store: Any) -> tuple[Tensor, Any]:
            for_seen, *for_row = vector_jacobian(
                lambda seen, old, row: update(group, layer, seen, old | row),
                _at([*stores[group][1], planes[group], inputs[group]], layer),
                _each(_held, (rows(for_memory, writes[group][layer]), _at(store[0], layer))),
            )
            return add_rows(for_memory, reads[group][layer], _held(for_seen)), _each(_held, tuple(for_row))

        def backward(upstream: Any) -> tuple[Tensor, list[Tensors], list[Tensors]]:
            start = list(zip(upstream[1], _each(tf.zeros_like, inputs), strict=True))
            for_memory, found = _in_turns(back, upstream[0], start, turns, -1)
            return for_memory, [each[0] for each in found], [each[1] for each in found]

        return (final, [store[0] for store in stores]), backward

    return _with_backward(both, memory, planes, inputs)  # type: ignore[no-any-return]
