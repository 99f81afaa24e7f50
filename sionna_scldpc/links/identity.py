"""Calling a user's link, and identifying it by what it returns.

No walk over code and objects can know what a function depends on. So it is probed: called with fixed arguments.
"""

import hashlib
import inspect
import json
import threading
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from sionna_scldpc.links.reader import as_array

Link = Callable[..., Any]

# A user's functions run one at a time, also on the threads of a Dask worker: they may share buffers or a generator.
USER_CODE = threading.RLock()

_SEEDS = 2**31  # Every framework takes these.
_PROBE_DECIBELS = (-10.0, 1.0, 12.0)  # At the hopeless one, even decided bits show most settings.


def takes_seed(link: Link) -> bool:
    """Whether `link` has a parameter `seed`, so that its frames can be drawn again."""
    return "seed" in _parameter_names(link)


def call_link(link: Link, batch_size: int, snr_db: float, key: int) -> Any:
    """What `link` returns. If it takes a seed, it gets one that follows from `key`."""
    names = _parameter_names(link)
    options = {"seed": int(key) % _SEEDS} if "seed" in names else {}
    with USER_CODE:
        if {"batch_size", "ebno_db"} <= names:  # As `sim_ber` calls, and as a Keras model needs it.
            return link(batch_size=batch_size, ebno_db=snr_db, **options)
        return link(batch_size, snr_db, **options)


def link_identity(link: Link, batch_size: int, snr_db: Iterable[float] = ()) -> str | None:
    """The `fingerprint` that the user gave `link`, or else a hash of what it returns at fixed SNRs and at `snr_db`.

    It is None for a link with neither that nor a `seed`, of which nothing can be known.
    """
    if (declared := declared_fingerprint(link)) is not None:
        return declared
    if not takes_seed(link):
        return None
    answers = []
    for key, value in enumerate((*_PROBE_DECIBELS, *snr_db)):
        try:
            with np.errstate(all="ignore"):
                answers.append(digest(*call_link(link, batch_size, value, key)))
        except Exception as error:  # A link may be made for some SNRs only. At those, a fault shows as it is.
            answers.append(type(error).__name__)
    return text_digest(answers)


def declared_fingerprint(function: Any) -> str | None:
    """The text by which the user vouches that two functions are the same."""
    declared = getattr(function, "fingerprint", None)
    return str(declared) if isinstance(declared, str | int | float) else None


def digest(*values: Any) -> str:
    """A hash of the exact numbers in some arrays or tensors."""
    hasher = hashlib.sha256()
    for array in map(as_array, values):
        hasher.update(repr(array.shape).encode())
        hasher.update(np.asarray(array, "<f8").tobytes())
    return hasher.hexdigest()[:16]


def text_digest(texts: list[str]) -> str:
    """A hash of some strings."""
    return hashlib.sha256(json.dumps(texts).encode()).hexdigest()[:16]


def function_name(function: Any) -> str:
    """What to call a function, a partial one or an object in a table."""
    function = getattr(function, "func", function)
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def _parameter_names(function: Any) -> set[str]:
    """The names by which `function` takes arguments. A layer or a block takes those of its `call` or `forward`."""
    for candidate in (getattr(function, "call", None), getattr(function, "forward", None), function):
        try:
            parameters = inspect.signature(candidate).parameters.values()  # type: ignore[arg-type]
        except (TypeError, ValueError):
            continue
        if names := {each.name for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)}:
            return names
    return set()
