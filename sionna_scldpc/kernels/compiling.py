"""Numba compilation with a disk cache that notices edits to other files."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba


@cache
def source_digest(*modules: str) -> str:
    """A short hash of the named modules of this package."""
    sources = b"".join(Path(__file__).with_name(f"{module}.py").read_bytes() for module in modules)
    return hashlib.sha256(sources).hexdigest()[:12]


def kernel(*calls_into: str, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` without the GIL and with a disk cache.

    Numba's cache watches only the function's own file. Name in `calls_into` the other kernel modules whose code is
    compiled into it; their hash becomes part of the cache's file name.
    """

    def compile_lazily(function: Callable[..., Any]) -> Any:
        if calls_into:
            function.__qualname__ += f"_{source_digest(*calls_into)}"
        return numba.njit(nogil=True, cache=True, error_model="numpy", **options)(function)

    return compile_lazily
