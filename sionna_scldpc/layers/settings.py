"""Sionna's arguments, and what they mean here."""

import inspect
import math
import sys
from collections.abc import Callable
from dataclasses import fields
from functools import partial, reduce
from typing import Any

import keras
import numpy as np

from sionna_scldpc._arguments import integer, one_of
from sionna_scldpc._records import Record
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.stopping import ParityStop
from sionna_scldpc.algorithms.tables import Tables
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.code import Code
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.rules import MinSum, Rule, SumProduct

DTYPES = {"single": "float32", "double": "float64"}
UNSET: Any = ...  # The default of `llr_max`, whose None has a meaning in Sionna.
HINTS = {
    **{field.name: f"set it in the algorithm, as in Window({field.name}=...)" for field in fields(Window)},
    "num_iter": "give it to a decoder's constructor, or in the call",
    **dict.fromkeys(("cn_update", "cn_schedule", "llr_max"), "give it to a decoder's constructor"),
    "vn_update": "variables always add their messages, so leave it out",
    "prune_pcm": "a code holds only the checks that it needs, so leave it out",
    **dict.fromkeys(
        ("c2v_callbacks", "v2c_callbacks"), "train weights with NeuralWindowDecoder, or record messages with sc.trace"
    ),
    "device": "the layer follows the device of its input",
}
_OUTPUT_SETTINGS = {"hard_out", "return_infobits", "return_state", "harq_mode"}
_RULES = {
    "boxplus": SumProduct(),
    "boxplus-phi": SumProduct(),
    "minsum": MinSum(),
    "min": MinSum(),
    "offset-minsum": MinSum(offset=0.5),
}
_SIONNAS_FUNCTIONS = {
    "cn_update_tanh": "boxplus",
    "cn_update_phi": "boxplus-phi",
    "cn_update_minsum": "minsum",
    "cn_update_offset_minsum": "offset-minsum",
}
_SIONNAS_ITERATIONS = 20


def read_only(path: str, doc: str) -> Any:
    """A property that reads the attribute at this dotted path. A traced function could not follow an assignment."""
    names = path.split(".")
    return property(lambda layer: reduce(getattr, names, layer), doc=doc)


def is_setting(kind: type, name: str) -> bool:
    """Whether a user who assigns this attribute of a layer of class `kind` expects the layer to compute otherwise."""
    if name.startswith("_") or hasattr(keras.layers.Layer, name) or name == "name":
        return False
    if isinstance(found := inspect.getattr_static(kind, name, None), property):
        return found.fset is None
    ours = [base for base in kind.__mro__ if base.__module__.startswith("sionna_scldpc.")]
    return name in HINTS or name in _OUTPUT_SETTINGS or any(name in _argument_names(base) for base in ours)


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


def constant_integer(name: str, value: Any, low: int = 1) -> int:
    """`value` as an integer. As in Sionna, it may be a constant tensor, or a float such as `k / coderate`."""
    constant = bridge.static_value(value)
    if constant is None and value is not None:
        raise TypeError(f"{name} is a tensor whose value is unknown while tracing: pass a Python integer")
    if isinstance(constant, np.ndarray | np.generic) and not constant.ndim:
        constant = constant.item()
    if isinstance(constant, float) and math.isfinite(constant) and math.isclose(constant, round(constant)):
        constant = round(constant)
    return integer(name, constant, low)


def chosen_algorithm(
    code: Code, algorithm: Any, default: Callable[..., Any], hard_out: bool, check_update: Any, **keywords: Any
) -> Any:
    """The user's `algorithm`, or else `default(**fields)`, with the fields that a decoder's `keywords` set."""
    given = {name: value for name, value in keywords.items() if value is not (UNSET if name == "llr_max" else None)}
    if given and algorithm is not None:
        raise ValueError(
            f"{' and '.join(given)} would change the default algorithm, and you gave one of your own: "
            "change that one instead, with algorithm.replace(...)"
        )
    if "cn_update" in given and check_update is not None:
        raise ValueError(f"cn_update={given['cn_update']!r} and check_update both set the rule: drop one of the two")
    if algorithm is not None:
        return algorithm
    changes = {}
    for name, value in given.items():
        field, check = _KEYWORDS[name]
        changes[field] = check(name, value)
    return default(**changes) if hard_out else _confident(default(**changes), code)


def _rule(name: str, value: Any) -> Rule:
    if isinstance(value, Rule):
        return value
    if inspect.isfunction(value) and value.__module__.startswith("sionna."):
        value = _SIONNAS_FUNCTIONS.get(value.__name__, value)
    if callable(value):
        raise TypeError(
            f"{name}={value!r} would need Sionna's layout of messages: pass a rule such as MinSum(0.8), or write the "
            "function for check_update=, as docs/layers.md shows"
        )
    return _RULES[one_of(name, value, _RULES)]


# For each keyword of a decoder: the algorithm's field, and what makes its value. The algorithm checks the others.
_KEYWORDS: dict[str, tuple[str, Callable[[str, Any], Any]]] = {
    "num_iter": ("num_iter", partial(constant_integer, low=0)),
    "cn_update": ("rule", _rule),
    "cn_schedule": ("schedule", partial(one_of, options=("flooding", "layered"))),
    "llr_max": ("llr_max", lambda name, value: bridge.static_value(value)),
    "window_size": ("size", constant_integer),
    "messages": ("messages", lambda name, value: value),
}


def _confident(algorithm: Any, code: Code) -> Any:
    """A default algorithm of `code` for soft outputs: it stops only once it is as confident as Sionna's.

    The checks of a clean frame hold after one iteration, which leaves the LLR of a punctured bit near 0.
    """
    if not algorithm.early_stop:
        return algorithm
    least, positions = _SIONNAS_ITERATIONS, None
    if isinstance(algorithm, Window):
        positions = algorithm.tested_positions((code.ring or code.chain).memory)
        if algorithm.size > 1:  # Most positions are iterated on in many stages. The first needs this many in its one.
            least //= 4 if algorithm.schedule == "layered" else 2
    stop = least < algorithm.num_iter and ParityStop(positions=positions, min_iter=least)
    return algorithm.replace(early_stop=stop)


def most_iterations(record: Record) -> int | None:
    """The rows of the shortest table that has an iteration axis, or None if there is no such table."""
    if isinstance(record, Tables):
        return min((len(table) for table in record.present().values() if len(table) > 1), default=None)
    return min(filter(None, map(most_iterations, record.parts().values())), default=None)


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
