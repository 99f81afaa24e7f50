"""The fingerprint of a user's decoder or link: a hash of its code and of the settings and weights that it reaches.

Counts add up under this hash, so it errs toward change. It follows closures, defaults, the globals that the code
reads, the user's other modules, and the attributes of the user's objects, of Sionna's blocks and of layers. An
installed package's code counts by its name, and its objects by their public numbers and arrays. Whatever a call itself
alters, such as a counter, a log or a random generator, is state and no setting, and is left out.
"""

import dis
import functools
import hashlib
import json
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from enum import Enum
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from sionna_scldpc._behaviour import behaviour_digest
from sionna_scldpc._records import Record
from sionna_scldpc.codes.code import Code
from sionna_scldpc.links.reader import as_array

Snapshot = str | dict[str, "Snapshot"]

_PLAIN = (bool, int, float, complex, str, bytes, type(None), np.generic, range, slice, Enum, PurePath)
_LIBRARY_FOLDERS = (Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1])
_OPEN_PACKAGES = ("sionna.", "scipy.sparse.", "types.", "argparse.")  # Their objects' attributes are settings.
_WRAPPED = ("__wrapped__", "python_function", "pyfunc")
_LAYER_PARTS = ("weights", "layers", "_parameters", "_buffers", "_modules", "algorithm", "check_update")
# Automatic names, and what frameworks note for themselves.
_IGNORED = ("name", "_name", "_path", "_parent_path", "_seed", "_build_shapes_dict", "_tracked", "_torch_params")
_MAX_DEPTH = 40


def rehearsed_fingerprint(label: str, function: Any, call: Callable[[int], object]) -> str:
    """The fingerprint of `function`, which `call(0)` and `call(1)` run.

    The second call is needed only if the first alters something. A string attribute `fingerprint` stands for all that
    is found. The `label` counts too, so two functions that differ in nothing that can be seen stay apart.
    """
    before = snapshot(function)
    call(0)
    after = snapshot(function)
    if after != before:  # That may be state, or a layer that has built itself.
        call(1)
        after = _steady(after, snapshot(function))
    return hashlib.sha256(json.dumps([label, after], sort_keys=True).encode()).hexdigest()[:16]


def snapshot(thing: Any) -> Snapshot:
    """What decides the behaviour of `thing` just now, as a tree of strings."""
    seen: dict[int, Any] = {}  # It keeps the objects, since an id may be used again once its owner is gone.

    def visit(thing: Any, depth: int) -> Snapshot:
        if (leaf := _leaf(thing)) is not None:
            return leaf
        if depth > _MAX_DEPTH or (id(thing) in seen and not isinstance(thing, tuple)):
            return f"again {type(thing).__name__}"
        seen[id(thing)] = thing
        return {name: visit(part, depth + 1) for name, part in _parts(thing)}

    return visit(thing, 0)


def _steady(first: Snapshot, second: Snapshot) -> Snapshot:
    """What two snapshots have in common."""
    if isinstance(first, dict) and isinstance(second, dict) and first.keys() == second.keys():
        return {name: _steady(part, second[name]) for name, part in first.items()}
    return first if first == second else "state"


def _leaf(thing: Any) -> str | None:
    if isinstance(thing, _PLAIN):
        return repr(thing)
    if isinstance(thing, CodeType):
        return behaviour_digest(thing)
    if isinstance(thing, ModuleType):
        return thing.__name__
    if isinstance(thing, type):
        return None if _is_users_module(thing.__module__) else f"{thing.__module__}.{thing.__qualname__}"
    if isinstance(thing, set | frozenset):
        return repr(sorted(repr(item) for item in thing if isinstance(item, _PLAIN)))
    if isinstance(fingerprint := _attribute(thing, "fingerprint"), str):
        return fingerprint
    if isinstance(thing, np.ndarray) or hasattr(type(thing), "numpy"):
        try:
            values = as_array(thing)
        except Exception:  # A symbolic tensor, or a variable that is not built. Each framework has its own error.
            return "tensor"
        if values.dtype != object:
            return f"{values.dtype}{values.shape}{hashlib.sha256(values.tobytes()).hexdigest()}"
    return None


def _parts(thing: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(thing, Mapping):
        for index, (key, value) in enumerate(list(thing.items())):
            yield f"{index} {key if isinstance(key, _PLAIN) else ''!r}", value
    elif isinstance(thing, list | tuple | np.ndarray):
        items = thing.ravel() if isinstance(thing, np.ndarray) else thing
        yield from ((str(index), item) for index, item in enumerate(items))
    elif isinstance(thing, FunctionType):
        yield from _function_parts(thing)
    elif isinstance(thing, MethodType):
        yield from {"function": thing.__func__, "self": thing.__self__}.items()
    elif isinstance(thing, functools.partial):
        yield from {"function": thing.func, "arguments": thing.args, "keywords": thing.keywords}.items()
    elif isinstance(thing, property):
        yield "getter", thing.fget
    elif isinstance(thing, type):
        for index, base in enumerate(thing.__mro__):
            members = vars(base).items() if _is_users_module(base.__module__) else ()
            for name, member in members:
                if name == "__call__" or not name.startswith(("__", "_abc_")):
                    yield f"{index} {name}", member
    else:
        yield from _object_parts(thing)


def _function_parts(function: FunctionType) -> Iterator[tuple[str, Any]]:
    code = function.__code__
    if _is_library_file(code.co_filename):
        yield "name", f"{function.__module__}.{function.__qualname__}"
        yield "wrapped", vars(function).get("__wrapped__")
        return
    yield from {"code": code, "defaults": function.__defaults__, "keywords": function.__kwdefaults__}.items()
    steps = list(_instructions(code))
    named = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    values = {name: function.__globals__[name] for name in sorted(named) if name in function.__globals__}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:
            continue  # It is not assigned yet.
    values |= {step.argval: sys.modules.get(step.argval) for step in steps if step.opname == "IMPORT_NAME"}
    attributes = sorted({step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM")})
    waiting, modules = list(values.items()), set()
    for name, value in waiting:
        yield f"reads {name}", value
        if isinstance(value, ModuleType) and value not in modules and _is_users_module(value.__name__):
            modules.add(value)
            waiting += [(f"{name}.{each}", vars(value)[each]) for each in attributes if each in vars(value)]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _object_parts(thing: Any) -> Iterator[tuple[str, Any]]:
    kind = type(thing)
    yield "class", kind
    for name in _WRAPPED:
        if (inner := _attribute(thing, name)) is not None:
            yield "wrapped", inner
            return
    layer = hasattr(kind, "weights") or hasattr(kind, "state_dict")
    package = f"{kind.__module__}."
    opened = _is_users_module(kind.__module__) or package.startswith(_OPEN_PACKAGES)
    if package.startswith("sionna_scldpc."):
        if not layer:
            yield "settings", _records_in(thing)
            return
        opened = True
    if not (opened or layer):
        yield "called", _attribute(thing, "__name__")  # Such as a NumPy function or a data type.
        for name, value in sorted((_attribute(thing, "__dict__") or {}).items()):
            if not name.startswith("_") and isinstance(value, (*_PLAIN, np.ndarray)):
                yield f".{name}", value
        return
    slots = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ()) if not name.startswith("__")]
    for name in sorted({*getattr(thing, "__dict__", ()), *slots, *_LAYER_PARTS * layer}):
        ignored = name.startswith(("__", "_self_")) or (name in _IGNORED and (layer or name == "_seed"))
        if not ignored and (opened or name in _LAYER_PARTS or not name.startswith("_")):
            yield f".{name}", _attribute(thing, name)


def _records_in(thing: Any) -> set[str]:
    """The fingerprints of the codes and algorithms in one of the package's objects, which decide what it does."""
    found, seen, waiting = set(), set(), [thing]
    while waiting:
        part = waiting.pop()
        if isinstance(part, Code | Record):
            found.add(part.fingerprint)
        elif isinstance(part, tuple):
            waiting += part
        elif type(part).__module__.startswith("sionna_scldpc.") and id(part) not in seen:
            seen.add(id(part))
            waiting += getattr(part, "__dict__", {}).values()
    return found


def _attribute(thing: Any, name: str) -> Any:
    try:
        return getattr(thing, name, None)
    except Exception:  # A property of somebody else's class may raise anything.
        return None


@functools.cache
def _is_library_file(name: str) -> bool:
    path = Path(name)
    installed = {"site-packages", "dist-packages"} & set(path.parts) or name.startswith("<frozen")
    return bool(installed) or any(path.is_relative_to(folder) for folder in _LIBRARY_FOLDERS)


def _is_users_module(name: str) -> bool:
    file = getattr(sys.modules.get(name), "__file__", None)
    if file is None:
        package = sys.modules.get(name.partition(".")[0])
        if name.partition(".")[0] in sys.builtin_module_names:
            return False
        file = getattr(package, "__file__", None)
    return name == "__main__" or file is None or not _is_library_file(file)
