"""Points Keras at the framework of the installed Sionna, and imports it."""

import os
import sys
from importlib import import_module
from importlib.util import find_spec

from sionna_scldpc.layers._registration import backend_for, sionna_version

_EXTRAS = "pip install 'sionna-scldpc[tensorflow]' for Sionna 1, or 'sionna-scldpc[torch]' for Sionna 2"


def choose_backend(sionna: str | None, chosen: str | None, installed: list[str]) -> str:
    """The Keras back end for this Sionna version, given the user's choice, if any, and the installed frameworks."""
    needed = backend_for(sionna)
    if chosen and needed and chosen != needed:
        raise ImportError(
            f"Keras is set to the back end {chosen!r}, but Sionna {sionna} runs on {needed!r}: "
            f"set the environment variable KERAS_BACKEND={needed} before Keras is first imported"
        )
    if chosen and chosen not in ("tensorflow", "torch"):
        raise ImportError(
            f"the layers do not run on the Keras back end {chosen!r}: set KERAS_BACKEND to tensorflow or torch"
        )
    backend = chosen or needed or next(iter(installed), None)
    if backend is None or backend not in installed:
        raise ImportError(f"the layers need {backend or 'TensorFlow or PyTorch'}, which is not installed: {_EXTRAS}")
    return backend


def _start_keras() -> str:
    installed = [name for name in ("tensorflow", "torch") if find_spec(name)]
    if "keras" in sys.modules:
        return choose_backend(sionna_version(), sys.modules["keras"].backend.backend(), installed)
    backend = os.environ["KERAS_BACKEND"] = choose_backend(sionna_version(), os.getenv("KERAS_BACKEND"), installed)
    import_module("keras")
    return backend


BACKEND = _start_keras()
