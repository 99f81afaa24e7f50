"""Makes the layers known to Keras without importing it.

Keras loads a saved layer only if its class is registered, and does not import other packages to find one.
"""

import os
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any


def sionna_version() -> str | None:
    """The version of the installed Sionna, read without importing it."""
    from importlib import metadata

    for name in ("sionna-no-rt", "sionna"):
        try:
            return metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return None


def backend_for(sionna: str | None) -> str | None:
    """The Keras back end that this version of Sionna runs on."""
    return None if sionna is None else "tensorflow" if int(sionna.split(".")[0]) < 2 else "torch"


def register_with_keras(names: list[str]) -> None:
    """Register the layers of these names now if Keras is loaded, and else as soon as it is."""
    if hasattr(sys.modules.get("keras"), "saving"):
        _register(sys.modules["keras"], names)
    else:
        sys.meta_path.insert(0, _KerasWatcher(names))


def _register(keras: ModuleType, names: list[str]) -> None:
    for name in names:
        keras.saving.get_custom_objects().setdefault(f"sionna_scldpc>{name}", _stand_in(name))


def _stand_in(name: str) -> type:
    """A class that loads the real one, which then takes its place in the registry."""

    def from_config(config: dict[str, Any]) -> Any:
        return getattr(import_module("sionna_scldpc.layers"), name).from_config(config)

    return type(name, (), {"from_config": staticmethod(from_config)})


class _KerasWatcher:
    """An import hook that acts once: it defaults the back end before Keras loads, and registers the layers after."""

    def __init__(self, names: list[str]) -> None:
        self.names = names

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name) if name == "keras" else None
        if spec is None or spec.loader is None:
            return None
        loader: Any = spec.loader
        execute = loader.exec_module

        def exec_module(keras: ModuleType) -> None:
            if backend := backend_for(sionna_version()):
                os.environ.setdefault("KERAS_BACKEND", backend)
            execute(keras)
            _register(keras, self.names)
            sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not self]

        loader.exec_module = exec_module
        return spec
