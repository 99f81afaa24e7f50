"""What the user has installed and chosen, and the hook that tells Keras of the layers. It imports no framework."""

import json
import os
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

# What Keras writes to keras.json on its first import, whichever back end it runs on.
_STOCK_CONFIG = {"floatx": "float32", "epsilon": 1e-07, "backend": "tensorflow", "image_data_format": "channels_last"}


def versions(*names: str) -> dict[str, str]:
    """The version of each of these distributions that is installed."""
    from importlib import metadata  # It is slow to import, and `import sionna_scldpc` does not need it.

    return {name: found.version for name in names for found in list(metadata.distributions(name=name))[:1]}


def sionna_versions() -> dict[str, str]:
    """Sionna's distributions, which own the same files. The first is the one that this package's extras install."""
    return versions("sionna-no-rt", "sionna")


def major(version: str) -> int:
    """The first number of a version."""
    return int(version.split(".")[0])


def backend_for(sionna: str | None) -> str | None:
    """The Keras back end that this version of Sionna runs on."""
    if sionna is None:
        return None
    return "tensorflow" if major(sionna) < 2 else "torch"


def frameworks() -> list[str]:
    """The installed frameworks that the layers run on."""
    return [name for name in ("tensorflow", "torch") if find_spec(name)]


def keras_config_path() -> Path:
    """Where Keras looks for its settings."""
    home = os.path.expanduser("~")
    folder = os.getenv("KERAS_HOME", os.path.join(home if os.access(home, os.W_OK) else "/tmp", ".keras"))
    return Path(os.path.expanduser(folder), "keras.json")


def chosen_backend() -> str | None:
    """The back end that the user has set, in the environment or in keras.json."""
    if backend := os.getenv("KERAS_BACKEND"):
        return backend
    try:
        config = json.loads(keras_config_path().read_text())
    except (OSError, ValueError):  # Keras reads nothing from such a file either.
        return None
    if not isinstance(config, dict) or config == _STOCK_CONFIG:
        return None
    backend = config.get("backend")
    # Without TensorFlow, that name is left over from the stock file, in which something else was changed.
    return None if backend == "tensorflow" and backend not in frameworks() else backend


def default_keras_backend() -> None:
    """Point Keras, before it is imported, at the framework of the installed Sionna, unless the user has chosen one."""
    backend = backend_for(next(iter(sionna_versions().values()), None))
    if backend in frameworks() and not chosen_backend():
        os.environ["KERAS_BACKEND"] = backend


def register_with_keras(names: list[str]) -> None:
    """Register the layers of these names now if Keras is loaded, and else as soon as it is.

    Keras loads a saved layer only if its class is registered, and does not import other packages to find one.
    """
    if _has_registry(sys.modules.get("keras")):
        _register(sys.modules["keras"], names)
    else:
        sys.meta_path.insert(0, _KerasWatcher(names))


def _has_registry(keras: ModuleType | None) -> bool:
    """False while Keras is being imported, and for an old Keras, which is refused only once a layer is used."""
    return hasattr(getattr(keras, "saving", None), "get_custom_objects")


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
            default_keras_backend()
            execute(keras)
            if _has_registry(keras):
                _register(keras, self.names)
            sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not self]

        loader.exec_module = exec_module
        return spec
