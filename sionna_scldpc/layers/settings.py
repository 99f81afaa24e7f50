"""Sionna's arguments, and what they mean here."""

import inspect
import math
import sys
from dataclasses import fields
from functools import lru_cache
from typing import Any

import keras
import numpy as np

from sionna_scldpc._arguments import integer, one_of
from sionna_scldpc._records import Record
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.tables import Tables
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.code import Code
from sionna_scldpc.layers.bridges import bridge

DTYPES = {"single": "float32", "double": "float64"}
HINTS = {
    **{field.name: f"set it in the algorithm, as in Window({field.name}=...)" for field in fields(Window)},
    "num_iter": "set it in the algorithm, as in Window(num_iter=20), or in the call",
    "llr_max": "set it in the algorithm, as in Window(llr_max=30.0)",
    "cn_update": "set the algorithm's rule, as in Window(rule=SumProduct())",
    "cn_schedule": "set the algorithm's schedule, as in Window(schedule='flooding')",
    "device": "the layer follows the device of its input",
}
_OTHERS_OF_SIONNA = {
    *("c2v_callbacks", "v2c_callbacks", "vn_update", "prune_pcm", "pcm"),
    *("hard_out", "return_infobits", "return_state", "harq_mode"),
}


def is_setting(kind: type, name: str) -> bool:
    """Whether a user who assigns this attribute of a layer of class `kind` expects the layer to compute otherwise."""
    if name.startswith("_") or hasattr(keras.layers.Layer, name) or name == "name":
        return False
    if isinstance(found := inspect.getattr_static(kind, name, None), property):
        return found.fset is None
    ours = [base for base in kind.__mro__ if base.__module__.startswith("sionna_scldpc.")]
    return name in HINTS or name in _OTHERS_OF_SIONNA or any(name in _argument_names(base) for base in ours)


def _argument_names(kind: Any) -> list[str]:
    return list(inspect.signature(kind.__init__).parameters)


def choose_precision(precision: str | None, dtype: Any) -> str:
    """The precision that Sionna's argument `precision` and Keras's argument `dtype` ask for."""
    if dtype is not None:
        name = keras.dtype_policies.get(dtype).name
        implied = {value: key for key, value in DTYPES.items()}.get(name)
        if implied is None or precision not in (None, implied):
            raise ValueError(f"dtype={name!r} does not fit: leave it out, and use precision='single' or 'double'")
        return implied
    if precision is None:  # As in Sionna, whose global setting can only have changed if it has been imported.
        return getattr(getattr(sys.modules.get("sionna.phy"), "config", None), "precision", "single")
    return one_of("precision", precision, DTYPES)


def constant_integer(name: str, value: Any) -> int:
    """`value` as an integer. As in Sionna, it may be a constant tensor, or a float such as `k / coderate`."""
    constant = bridge.static_value(value)
    if constant is None and value is not None:
        raise TypeError(f"{name} is a tensor whose value is unknown while tracing: pass a Python integer")
    if isinstance(constant, np.ndarray | np.generic) and not constant.ndim:
        constant = constant.item()
    if isinstance(constant, float) and math.isfinite(constant) and math.isclose(constant, round(constant)):
        constant = round(constant)
    return integer(name, constant)


def most_iterations(record: Record) -> int | None:
    """The rows of the shortest table that has an iteration axis, or None if there is no such table."""
    if isinstance(record, Tables):
        return min((len(table) for table in record.present().values() if len(table) > 1), default=None)
    return min(filter(None, map(most_iterations, record.parts().values())), default=None)


@lru_cache(maxsize=32)
def with_iterations(code: Code, algorithm: Algorithm, num_iter: int) -> Algorithm:
    """`algorithm` with `num_iter` iterations in each window, which use the first rows of the tables."""
    changed = _changed(algorithm, num_iter)
    if algorithm.passes_messages:  # A user's own may make its windows in any way.
        before, after = algorithm.outline(code).forward, changed.outline(code).forward
        tables = [[each.tables for each in (sweep.window, sweep.after_error) if each] for sweep in (before, after)]
        if after.window.num_iter != num_iter or [_changed(each, num_iter) for each in tables[0]] != tables[1]:
            raise ValueError(
                f"the outline of {type(algorithm).__name__} does not follow num_iter={num_iter} in a call: "
                "leave it out, and build a decoder for each number of iterations"
            )
    return changed


def _changed(record: Any, num_iter: int) -> Any:
    if isinstance(record, Tables):
        return record.replace(**{name: table[: max(num_iter, 1)] for name, table in record.present().items()})
    changes = {name: _changed(part, num_iter) for name, part in record.parts().items()}
    if isinstance(record, Algorithm):
        if "max_iter" in vars(record):  # Beside a window it is the count of a repeated stage, which is no smaller.
            changes["max_iter"] = max(record.max_iter, num_iter) if changes else num_iter  # type: ignore[attr-defined]
        if "num_iter" in vars(record):
            changes["num_iter"] = num_iter
    return record.replace(**changes)
