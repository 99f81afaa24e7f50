"""`engine="gpu"`: what it can run, and a decoder's variables as the fused kernel's table.

Triton and PyTorch are imported only once a layer uses this engine.
"""

from __future__ import annotations

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sionna_scldpc.algorithms.stopping import SoftBerStop
from sionna_scldpc.layers._framework import BACKEND
from sionna_scldpc.layers.task import Task, Tensor

_DECODERS: WeakKeyDictionary[Task, dict[Any, _Decoder]] = WeakKeyDictionary()


def gpu_problem(task: Any) -> str | None:
    """Why `task` cannot run on this engine, or None."""
    if BACKEND != "torch":
        return "the fused kernel serves PyTorch, and on TensorFlow it is XLA that reaches a GPU"
    if not hasattr(task, "core"):  # An encoder needs no kernel.
        return None
    if not find_spec("triton"):
        return "Triton is missing (pip install triton)"
    code, algorithm = task.core.ports.code, task.core.algorithm
    if task.core.check_update is not None:
        return "a check_update is no traced rule"
    if code.circulants is None:
        return "the code is not lifted by circulants"
    if not algorithm.passes_messages:
        return f"{algorithm.type_name} passes no messages"
    outline = algorithm.outline(code)
    if outline.turns_back:
        return f"{algorithm.type_name} repeats stages, which the fused kernel does not"
    if any(isinstance(window.stop, SoftBerStop) for window in outline.windows):
        return "the fused kernel has no SoftBerStop"
    return None


def decode(task: Any, x: Tensor, weights: Sequence[Tensor], num_iter: int | None) -> Tensor:
    """What `Decoding.forward` gives, on the device of `x`."""
    import torch

    core, decoders = task.core, _DECODERS.setdefault(task, {})
    llr, state = x[:, : len(core.ports.inputs)], x[:, len(core.ports.inputs) :] if task.stateful else None
    algorithm, key = core.algorithm.pinned(core.ports.code), (num_iter, x.device)
    if key not in decoders or decoders[key].algorithm != algorithm:
        decoders[key] = _Decoder(task, algorithm, num_iter, llr)
    result = decoders[key].plan.run(llr, decoders[key].table(weights), state)
    parts = [result.values, *[result.converged[:, None]] * core.ports.return_converged, *[result.state] * task.stateful]
    return torch.cat(parts, dim=1) if len(parts) > 1 else result.values


class _Decoder:
    """A plan, and the variable that each entry of its table is."""

    def __init__(self, task: Any, algorithm: Any, num_iter: int | None, llr: Tensor) -> None:
        import torch
        from triton import knobs

        from sionna_scldpc.engine.gpu.plan import Ends, gpu_plan, table_values

        if not (llr.is_cuda or knobs.runtime.interpret):
            raise ValueError(
                f"engine='gpu' got LLRs on the device {llr.device}: move them to a GPU, or use engine='auto'"
            )
        if problem := gpu_problem(task):
            raise ValueError(f"{problem}, so engine='gpu' cannot run: use engine='auto'")
        self.algorithm = algorithm
        core, ports, code = task.core, task.core.ports, task.core.ports.code
        # Variables that hold their own numbers, as fractions that any table can hold, show where they land.
        ends = np.cumsum([0, *core.variables.sizes.values()])
        unit = 0.5 / (ends[-1] + 1)
        numbers = np.split(np.arange(1, ends[-1] + 1) * unit, ends[1:])[:-1]
        numbered, blank = (core.current([0.5 + each * on for each in numbers], num_iter).outline(code) for on in (1, 0))
        table = table_values(code, blank)
        places = np.rint((table_values(code, numbered) - table) / unit).astype(np.int64)
        places = np.where(places, places - 1, ends[-1] + np.arange(table.size))
        self._fixed, self._places = (torch.tensor(each, device=llr.device) for each in (table, places))
        options = {"hard_out": ports.hard_out, "extrinsic": ports.extrinsic, "judges": ports.return_converged}
        self.plan = gpu_plan(code, blank, Ends.of(code, ports.inputs, ports.outputs, **options), llr, task.stateful)

    def table(self, weights: Sequence[Tensor]) -> Tensor:
        """The rule table that these variables make, or None for a fixed decoder."""
        import torch

        on_device = [weight.to(self._fixed.device) for weight in weights]
        return torch.cat([*on_device, self._fixed])[self._places] if weights else None
