"""What `keras.ops` cannot do, written once for each back end. `bridge` is how layers run.

run(task, x, weights, num_iter)
    Runs a `Task` on `[..., task.width_in]` with the engine that suits the place, differentiably.
as_tensor(x, dtype), as_arrays(tensors), concatenate(tensors), pad(x, count)
    Conversions, and joins along the last axis with tensors or zeros, that keep float64 and the device.
take(x, indices), like(x, array)
    `x[..., indices]`, where the index one past the end reads 0; and an array with the dtype and device of `x`.
static_shape(x), static_value(x)
    What is known while tracing, or None.
untraced(function)
    A decorator for code that builds layers: it runs at once, also while a function is traced.
constant(method)
    The same for a method from constants to a constant, which `torch.compile` runs without breaking its graph.
Constants(arrays)
    Arrays whose new values, given with `assign`, reach functions that were traced before. They are not weights.

`loops` is what programs of the ops engine are written with.

table(array, like)
    An array that never changes, as a tensor on the device of `like`. It is copied there once.
rows(x, indices)
    `x[indices]`, for indices that are in range.
accumulate(memory, steps)
    Step by step, adds the rows `steps[0, step]` of `memory` to its rows `steps[1, step]`. It may work in place.
barrier(*tensors)
    The same tensors, which a compiler must compute in full. XLA would otherwise repeat a check's work for each edge.
with_gradient(value, x, backward)
    `value`, whose only gradient is `backward(upstream)`, for `x`.
add_rows(target, rows, values)
    `target` with `values[i]` added to its row `rows[i]`.
scan(step, state, inputs, shared, finished=None) -> state, outputs
    Calls `state, output = step(index, state, inputs[index], shared)` along the first axis of `inputs`, and stacks the
    outputs. With `finished`, the loop ends once `finished(state)` holds, and has no outputs. The backward pass keeps
    only each step's state, and computes the step again.
sweep(update, memory, planes, inputs, reads, writes, turns) -> memory, planes
    A loop over layers, each of which touches few rows of a large memory. The lists hold an entry for each group of
    layers, and in round r a group's layers `turns[r, group] : turns[r + 1, group]` follow those of the group before.
    With `row` the layer's part of the dicts `planes[group]` and `inputs[group]`, it calls `change, new = update(group,
    layer, memory[reads[group][layer]], row)`, adds `change` to the rows `writes[group][layer]`, and puts `new` into the
    planes.

`state`, `inputs` and `shared` are nests of float tensors. A step may close over other tensors, which get no gradient.
"""

from importlib import import_module
from typing import Any

from sionna_scldpc.layers._framework import BACKEND

bridge: Any = import_module(f"{__name__}._{BACKEND}")
loops: Any = import_module(f"{__name__}._{BACKEND}_loops")
