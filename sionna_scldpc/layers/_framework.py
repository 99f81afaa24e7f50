"""Points Keras at the framework of the installed Sionna, and imports it."""

import os
import sys
from importlib import import_module

from sionna_scldpc._arguments import warn
from sionna_scldpc.layers import _installed
from sionna_scldpc.layers._installed import backend_for, major


def choose_backend(sionna: str | None, chosen: str | None, installed: list[str]) -> str:
    """The Keras back end for this Sionna version, given the user's choice, if any, and the installed frameworks."""
    if sionna is not None and major(sionna) < 1:
        raise ImportError(
            f"Sionna {sionna} is built on Keras 2, and the layers need Keras 3 with Sionna 1 or 2: run "
            "pip install 'sionna>=1.2,<2', best in a new environment. All but the layers works without Sionna"
        )
    needed = backend_for(sionna)
    where = f'before Keras is first imported, or change "backend" in {_installed.keras_config_path()}'
    if chosen and needed and chosen != needed:
        raise ImportError(
            f"Keras is set to the back end {chosen!r}, but Sionna {sionna} runs on {needed!r}: "
            f"set the environment variable KERAS_BACKEND={needed} {where}"
        )
    if chosen and chosen not in ("tensorflow", "torch"):
        raise ImportError(
            f"the layers do not run on the Keras back end {chosen!r}: set KERAS_BACKEND to tensorflow or torch {where}"
        )
    backend = chosen or needed or next(iter(installed), None)
    if backend is None:
        raise ImportError(
            "the layers need TensorFlow or PyTorch, and neither is installed: in a clone of sionna_scldpc, run "
            "pip install '.[tensorflow]' for Sionna 1 or pip install '.[torch]' for Sionna 2. To have the full sionna "
            "with its ray tracer, run pip install sionna in their place: the extras would overwrite its files"
        )
    if backend not in installed:
        caution = f". This package's extras could overwrite the files of your Sionna {sionna}" if sionna else ""
        raise ImportError(f"the layers need {backend}, which is not installed: run pip install {backend}{caution}")
    return backend


def sionna_version() -> str | None:
    """The version of the installed Sionna, with a warning if there are two."""
    versions = _installed.sionna_versions()
    if len(set(versions.values())) > 1:
        warn(
            f"sionna {versions['sionna']} and sionna-no-rt {versions['sionna-no-rt']} are both installed, and one has "
            "overwritten the other's files: run pip uninstall sionna sionna-no-rt, and install only one of them"
        )
    return next(iter(versions.values()), None)


def _start_keras() -> str:
    keras = sys.modules.get("keras")
    chosen = keras.backend.backend() if keras else _installed.chosen_backend()
    backend = choose_backend(sionna_version(), chosen, _installed.frameworks())
    if major(version := _installed.versions("keras").get("keras", "3")) < 3:
        raise ImportError(
            f"the layers need Keras 3, and Keras {version} is installed: run pip install --upgrade keras {backend}"
        )
    if not keras:
        os.environ["KERAS_BACKEND"] = backend
        import_module("keras")
    return backend


BACKEND = _start_keras()
