"""Runs tasks on TensorFlow."""

import inspect
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial, wraps
from typing import Any

import numpy as np
import tensorflow as tf

from sionna_scldpc._arguments import warn
from sionna_scldpc.layers.bridges._tensorflow_loops import vector_jacobian
from sionna_scldpc.layers.task import Array, OpsFunction, Task, Tensor, Tensors

# Both are internal calls. Without the first, `engine="auto"` uses the ops engine in every graph.
_for_device: Any = getattr(tf.__internal__, "execute_fn_for_device", None)
_xla_context = getattr(tf.__internal__, "get_enclosing_xla_context", lambda: None)
# XLA quotes the name of an operation that it cannot compile, which is all that is left to say once a graph is traced.
_KERNEL_NAME = "scldpc_kernel_engine_needs_jit_compile_False"
_TRACED_WITH_KERNELS = (
    "The function was traced with the kernels of sionna_scldpc, which a SavedModel cannot hold: let the export "
    "trace the layers itself, or build the layers with engine='ops'."
)
_ALL_FRAMES = 2**30
_EXPORTERS = ("keras.src.export.", "tensorflow.python.saved_model.save", "tensorflow.lite.")


@contextmanager
def _outside_graphs() -> Iterator[None]:
    """Run as if no function were being traced.

    `tf.init_scope` alone leaves the variable creators of `tf.function` in place, which refuse a second trace.
    """
    graphs = list(_open_graphs())
    creators = getattr(graphs[0], "_variable_creator_stack", None) if graphs else None  # It is private.
    with tf.init_scope():
        if creators is None:
            yield
            return
        graphs[0]._variable_creator_stack = graphs[-1].outer_graph._variable_creator_stack
        try:
            yield
        finally:
            graphs[0]._variable_creator_stack = creators


def untraced(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def at_once(*args: Any, **kwargs: Any) -> Any:
        with _outside_graphs():
            return function(*args, **kwargs)

    return tf.autograph.experimental.do_not_convert(at_once)


def _exporting() -> bool:
    """Whether the graph is traced in order to be saved.

    Keras traces a model before TensorFlow starts to save it, and sets no flag, so only the callers tell. Where this
    misses an export, `_refuse_saving` catches it.
    """
    callers = traceback.walk_stack(inspect.currentframe())
    return any(frame.f_globals.get("__name__", "").startswith(_EXPORTERS) for frame, _ in callers)


def _refuse_saving(reason: str) -> None:
    """Make `tf.saved_model.save` fail with `reason` on the functions that are being traced."""
    for graph in _open_graphs():
        graph.mark_as_unsaveable(reason)


def _keep_alive(*objects: Any) -> None:
    """Tie `objects` to the functions that are being traced.

    A graph holds variables weakly, and nothing else holds those of a layer that was built inside it.
    """
    for graph in _open_graphs():
        graph._sionna_scldpc_objects = [*getattr(graph, "_sionna_scldpc_objects", ()), *objects]


def _open_graphs() -> Iterator[Any]:
    """The graphs of the functions, loops and branches that are being traced, from the inside out."""
    graph = None if tf.executing_eagerly() else tf.compat.v1.get_default_graph()
    while hasattr(graph, "outer_graph"):
        yield graph
        graph = graph.outer_graph  # type: ignore[union-attr]


constant = untraced


def as_tensor(x: Any, dtype: str) -> Tensor:
    x = tf.convert_to_tensor(x if tf.is_tensor(x) else np.asarray(x))
    if x.dtype.is_complex:
        raise TypeError(f"the input is {x.dtype.name}: pass real bits or LLRs, such as a demapper's output")
    return tf.cast(x, dtype)


def as_arrays(tensors: Sequence[Tensor]) -> list[Array]:
    return [tensor.numpy() for tensor in tensors]


def concatenate(tensors: Sequence[Tensor]) -> Tensor:
    return tf.concat(list(tensors), axis=-1)


def pad(x: Tensor, count: int) -> Tensor:
    return concatenate([x, tf.zeros(tf.concat([tf.shape(x)[:-1], [count]], 0), x.dtype)])


def take(x: Tensor, indices: Array) -> Tensor:
    return tf.gather(concatenate([x, tf.zeros_like(x[..., :1])]), indices, axis=-1)


def like(x: Tensor, array: Array) -> Tensor:
    return tf.constant(array, x.dtype)


def static_shape(x: Tensor) -> tuple[int | None, ...] | None:
    return None if x.shape.rank is None else tuple(x.shape)


def static_value(x: Any) -> Any:
    return tf.get_static_value(x) if tf.is_tensor(x) else x


class Constants:
    def __init__(self, arrays: dict[str, Array]) -> None:
        self._variables: dict[str, tf.Variable] = {}
        self._retired: list[tf.Variable] = []  # Traced functions hold variables weakly, and fail without them.
        self.assign(arrays)

    def assign(self, arrays: dict[str, Array]) -> None:
        with _outside_graphs():
            if {k: v.shape for k, v in arrays.items()} != {k: tuple(v.shape) for k, v in self._variables.items()}:
                self._retired += self._variables.values()
                self._variables = {name: tf.Variable(array, trainable=False) for name, array in arrays.items()}
            for name, array in arrays.items():
                self._variables[name].assign(array)

    def read(self) -> Tensors:
        return {name: tf.identity(variable) for name, variable in self._variables.items()}

    def variables(self) -> dict[str, tf.Variable]:
        """All that a traced function may read, under names for a SavedModel."""
        return {f"table_{index}": each for index, each in enumerate([*self._retired, *self._variables.values()])}


def run(task: Task, x: Tensor, weights: Sequence[Tensor], num_iter: int | None) -> Tensor:
    x = tf.ensure_shape(x, x.shape[:-1].concatenate([task.width_in]))
    frames = tf.reshape(x, [-1, task.width_in])
    engine = _engine(task, frames)
    constants = {} if engine == "kernel" else task.constants.read()
    if engine == "ops" and tf.executing_eagerly():
        task.check(frames.numpy())
    elif engine == "ops":
        task.traced = True
    else:
        _refuse_saving(_TRACED_WITH_KERNELS)
    _keep_alive(task, *weights)

    def choose(kernel: Callable[[], Any], ops: Callable[[], Any]) -> Any:
        # A graph may be compiled long after it is traced, so the choice is left to the graph. Differentiating through
        # that choice crashes TensorFlow: it is made once in each pass instead.
        return {"kernel": kernel, "ops": ops, "auto": lambda: _for_device({"CPU": kernel}, ops)}[engine]()

    def forward(frames: Tensor, *weights: Tensor) -> Tensor:
        def kernel(frames: Array, *weights: Array) -> list[Array]:
            return [task.forward(frames, weights, num_iter)]

        shape = (frames.shape[0], task.width_out)
        return choose(
            lambda: _on_host(kernel, [frames, *weights], [shape])[0],
            lambda: tf.ensure_shape(_compiled(task.program(num_iter))[0](frames, weights, constants), shape),
        )

    @tf.custom_gradient
    def differentiable(*inputs: Tensor) -> tuple[Tensor, Callable[[Tensor], list[Tensor]]]:
        def kernel(upstream: Array, frames: Array, *weights: Array) -> list[Array]:
            return task.backward(frames, weights, num_iter, upstream)

        def backward(upstream: Tensor) -> list[Tensor]:
            upstream = tf.convert_to_tensor(upstream)

            def ops() -> list[Tensor]:
                once = partial(_compiled(task.program(num_iter))[1], list(inputs), constants, upstream)
                return list(task.ops_backward(once, upstream))

            return choose(lambda: _on_host(kernel, [upstream, *inputs], [tensor.shape for tensor in inputs]), ops)

        return forward(*map(tf.stop_gradient, inputs)), backward

    inputs = [frames, *map(tf.identity, weights)]
    y = differentiable(*inputs) if task.differentiable else tf.stop_gradient(forward(*map(tf.stop_gradient, inputs)))
    y = tf.reshape(y, tf.concat([tf.shape(x)[:-1], [task.width_out]], 0))
    y.set_shape(x.shape[:-1].concatenate([task.width_out]))
    return y


def _engine(task: Task, x: Tensor) -> str:
    """The engine to use; "auto" where only the running graph can tell."""
    eager = tf.executing_eagerly()
    under_xla = not eager and _xla_context() is not None
    if task.engine == "ops":
        return "ops"
    for_export = not eager and _exporting()
    if task.engine == "kernel" or task.ops_problem:
        reason = task.ops_problem or 'engine="kernel" was chosen over engine="auto"'
        if for_export:
            raise ValueError(f"{reason}, so the layer cannot be exported: use model.save('model.keras')")
        if under_xla:
            raise ValueError(
                f"{reason}, so the layer cannot run under XLA: use jit_compile=False or graph_mode='graph'"
            )
        return "kernel"
    if eager:
        return "kernel" if tf.DeviceSpec.from_string(x.device).device_type in ("CPU", None) else "ops"
    if under_xla or for_export:
        return "ops"
    if task.slow_to_trace:
        return "kernel"
    if _for_device is None:
        warn(
            f"TensorFlow {tf.__version__} cannot leave the choice of engine to the graph, so engine='auto' takes the "
            "ops engine, which is slow on a CPU: use engine='kernel' there"
        )
        return "ops"
    return "auto"


def _on_host(function: Callable[..., list[Array]], inputs: list[Tensor], shapes: list[Any]) -> list[Tensor]:
    if tf.executing_eagerly():  # A direct call keeps the types of errors.
        return [tf.convert_to_tensor(result) for result in function(*as_arrays(inputs))]
    results = tf.numpy_function(function, inputs, [inputs[0].dtype] * len(shapes), name=_KERNEL_NAME)
    results = tf.nest.flatten(results)
    for result, shape in zip(results, shapes, strict=True):
        result.set_shape(shape)
    return results


def _in_parts(
    function: Callable[[Callable[[Tensor], Tensor], Tensor], list[Tensor]], x: Tensor, most: int, sums: list[Tensor]
) -> list[Tensor]:
    """Calls `function(select, is_own)` for `most` frames of `x` at a time; joins its first result and sums the others.

    The last part is filled up with copies of a frame, for which `is_own` is 0. No part is empty, which scatters refuse.
    """
    frames = tf.shape(x)[0]
    size = tf.maximum(tf.minimum(frames, most), 1)
    count = tf.maximum(-(-frames // size), 1)
    places = tf.reshape(tf.range(count * size), [count, size])

    def step(index: Tensor, joined: Any, sums: list[Tensor]) -> tuple[Tensor, Any, list[Tensor]]:
        def select(values: Tensor) -> Tensor:
            return tf.gather(tf.pad(values, [[0, 1], [0, 0]]), tf.minimum(places[index], tf.maximum(frames - 1, 0)))

        first, *terms = function(select, tf.cast(places[index, :, None] < frames, x.dtype))
        return index + 1, joined.write(index, first), list(map(tf.add, sums, terms))

    _, joined, sums = tf.while_loop(lambda index, *_: index < count, step, (0, tf.TensorArray(x.dtype, count), sums))
    return [tf.reshape(joined.stack(), [count * size, -1])[:frames], *sums]


@lru_cache(maxsize=32)
def _compiled(program: OpsFunction) -> tuple[Callable[..., Tensor], Callable[..., list[Tensor]]]:
    """The forward and backward pass. They always use XLA, since loops of small steps are slow without it."""
    # On a CPU, a few frames at a time stay in the cache, and wait only for their own slowest. A GPU wants all at once.
    only_cpu = all(device.device_type == "CPU" for device in tf.config.get_visible_devices())
    most = (getattr(program, "cached_frames", None) if only_cpu else None) or _ALL_FRAMES

    def forward(x: Tensor, weights: Sequence[Tensor], constants: Tensors) -> Tensor:
        return _in_parts(lambda select, _: [program(select(x), weights, constants)], x, most, [])[0]

    def backward(inputs: list[Tensor], constants: Tensors, upstream: Tensor, shown: Tensor) -> list[Tensor]:
        x, *weights = inputs

        def part(select: Callable[[Tensor], Tensor], is_own: Tensor) -> list[Tensor]:
            known = constants | {"upstream": select(shown)}
            return vector_jacobian(
                lambda x, *rest: program(x, rest, known), [select(x), *weights], select(upstream) * is_own
            )

        for_x, *for_weights = _in_parts(part, x, most, [tf.zeros_like(weight) for weight in weights])
        return [tf.ensure_shape(for_x, x.shape), *for_weights]

    compile_ = tf.function(jit_compile=True, autograph=False)
    return compile_(forward), compile_(backward)
