"""Argument checks whose errors name the argument, the value and the way out; and warnings."""

import math
import numbers
import operator
import sys
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

# A warning passes over the frames of these packages.
_NOT_THE_USER = {"sionna_scldpc", "contextlib", "functools", "keras", "sionna", "tensorflow", "torch"}


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's line that led here, however deep the caller lies."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def integer(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    """Return `value` as an `int` in [low, high]. NumPy and tensor integers pass; floats and booleans do not."""
    allowed = f"{low} or more" if high is None else f"{low} to {high}"
    try:
        if isinstance(value, bool | np.bool_):
            raise TypeError
        result = operator.index(value)
    except TypeError:
        raise TypeError(f"{name}={value!r} is not an integer: use a whole number, {allowed}") from None
    if result < low or (high is not None and result > high):
        raise ValueError(f"{name}={result} is out of range: use {allowed}")
    return result


def real(name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False) -> float:
    """Return `value` as a finite `float` in [low, high], or in (low, high] if `strict`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={value!r} is not a number: pass a float")
    result = float(value)
    if not (math.isfinite(result) and low <= result <= high) or (strict and result == low):
        bounds = [f"{'above' if strict else 'at least'} {low:g}"] * (low > -math.inf)
        bounds += [f"at most {high:g}"] * (high < math.inf)
        raise ValueError(f"{name}={result} is out of range: use {', '.join(['a finite number', *bounds])}")
    return result


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name}={value!r} is not known: use one of {', '.join(map(repr, options))}")
    return value


def flag(name: str, value: Any) -> bool:
    """Return `value` as a `bool`; a string such as "no" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}={value!r} is not a boolean: use True or False")
    return bool(value)


def instance_of(name: str, value: Any, *kinds: type) -> None:
    """Raise unless `value` is one of `kinds`."""
    if not isinstance(value, kinds):
        shown = f"the class {value.__name__}" if isinstance(value, type) else repr(value)
        raise TypeError(f"{name} is {shown}: pass {' or '.join(f'{kind.__name__}(...)' for kind in kinds)}")
