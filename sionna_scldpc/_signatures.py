"""Signatures that are written once: of functions that pass `**options` on, and of the `plot` methods."""

import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])


def forwards_to(*targets: Callable[..., Any], without: tuple[str, ...] = ()) -> Callable[[_Function], _Function]:
    """Show the optional arguments of `targets` in place of a function's `**options`, to `help` and in the manual.

    The function itself is unchanged, so it still knows which options were given.

    >>> def inner(x, *, gain=2): ...
    >>> @forwards_to(inner)
    ... def outer(y, **options): ...
    >>> str(inspect.signature(outer))
    '(y, *, gain=2)'
    """

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        shown = {name: each for name, each in signature.parameters.items() if each.kind is not each.VAR_KEYWORD}
        for target in targets:
            for name, each in inspect.signature(target).parameters.items():
                if each.default is not each.empty and name not in without:
                    shown.setdefault(name, each.replace(kind=each.KEYWORD_ONLY))
        function.__signature__ = signature.replace(parameters=list(shown.values()))  # type: ignore[attr-defined]
        return function

    return decorate


class PlotMethod:
    """A function of `plots` as a method, with its own signature and docstring. Matplotlib loads on first use."""

    def __init__(self, module: str, name: str) -> None:
        self._module = module
        self._name = name

    def __get__(self, instance: Any, owner: type) -> Any:
        return getattr(import_module(f"sionna_scldpc.plots.{self._module}"), self._name).__get__(instance, owner)
