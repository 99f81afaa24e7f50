import errno
import importlib
import os
import pkgutil
import subprocess
import sys
import types
import warnings
from pathlib import Path

import pytest
from numba.core import config

from sionna_scldpc import kernels
from sionna_scldpc.kernels import compiling, store
from sionna_scldpc.kernels.sources import SOURCES, SourceTree

ROOT = Path(__file__).parents[2]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # Numba reads its variables again when it compiles.
    monkeypatch.setattr(store, "_warned", False)
    yield tmp_path / "scldpc-kernels"
    monkeypatch.undo()
    config.reload_config()


def adder(amount, key="given"):
    def add(value):
        return value + amount

    return compiling.c_function(add, "int64(int64)", key and f"{key} {amount}")


def test_a_c_function_is_cached_under_its_key(cache):
    compiled = [adder(1), adder(2), adder(1), adder(2), adder(3, None), adder(4, None)]
    assert [function.ctypes(10) for function in compiled] == [11, 12, 11, 12, 13, 14]
    assert [function.cache_hits for function in compiled] == [0, 0, 1, 1, 0, 0]
    assert len(list(cache.iterdir())) == 2


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[:-100], flip_a_bit])
def test_a_damaged_file_is_rebuilt(cache, damage):
    adder(1)
    (path,) = cache.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    rebuilt = adder(1)
    assert (rebuilt.cache_hits, rebuilt.ctypes(1), adder(1).cache_hits) == (0, 2, 1)


def test_a_sound_file_under_another_name_is_not_loaded(cache):
    store.save("one", b"code")
    (cache / "one.nbc").rename(cache / "two.nbc")
    assert store.load("two") is None


@pytest.mark.parametrize("fault", ["no folder", "full disk"])
def test_without_a_cache_it_compiles_and_says_so_once(cache, monkeypatch, fault):
    def fill(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    if fault == "no folder":
        cache.touch()
    else:
        monkeypatch.setattr(Path, "write_bytes", fill)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        compiled = [adder(1), adder(2)]
    assert [function.ctypes(1) for function in compiled] == [2, 3]
    assert ["NUMBA_CACHE_DIR" in str(warning.message) for warning in caught] == [True]
    assert not list(cache.parent.rglob("*.tmp"))


def test_the_users_folder_serves_when_the_packages_is_not_writable(tmp_path, monkeypatch):
    (tmp_path / "package").touch()
    monkeypatch.setattr(store, "folders", lambda: [tmp_path / "package", tmp_path / "user"])
    store.save("entry", b"code")
    assert store.load("entry") == b"code"


def test_the_entries_longest_unused_make_room(cache, monkeypatch):
    monkeypatch.setattr(store, "MAX_BYTES", 3500)
    for age, name in enumerate(["used", "old", "new"]):
        store.save(name, bytes(1000))
        os.utime(cache / f"{name}.nbc", (age, age))
    for name in ["abandoned.tmp", "unfinished.tmp"]:
        (cache / name).touch()
    os.utime(cache / "abandoned.tmp", (0, 0))
    store.load("used")
    store.save("newest", bytes(1000))
    assert sorted(path.stem for path in cache.iterdir()) == ["new", "newest", "unfinished", "used"]


GIRTH = """
import numpy as np
from sionna_scldpc.kernels.tanner import shortest_cycle
square = np.arange(0, 9, 2), np.array([1, 3, 0, 2, 1, 3, 0, 2]), np.array([0])
print(shortest_cycle(*square), sum(shortest_cycle.stats.cache_hits.values()))
"""


def test_processes_share_a_cache_and_processors_do_not(tmp_path):
    def start(**variables):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)} | variables
        return subprocess.Popen([sys.executable, "-c", GIRTH], env=environment, cwd=ROOT, stdout=subprocess.PIPE)

    together = [start(), start()]
    assert [process.communicate()[0].split()[0] for process in together] == [b"4", b"4"]
    later = [start(), start(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")]
    assert [process.communicate()[0].split() for process in later] == [[b"4", b"1"], [b"4", b"0"]]


@pytest.fixture
def package(tmp_path):
    files = {
        "__init__.py": "",
        "__init__.pyi": "from .lazy import LAZY",
        "lazy.py": "LAZY = 1",
        "unused.py": "",
        "a/__init__.py": "from .leaf import VALUE",
        "a/leaf.py": "VALUE = 1",
        "a/middle.py": "from . import leaf",
    }
    for name, text in files.items():
        (tmp_path / "box" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "box" / name).write_text(text)
    return tmp_path / "box"


@pytest.mark.parametrize(
    ("statement", "edited"),
    [
        ("import box.a.leaf", "a/leaf.py"),
        ("import os, box.a.leaf as leaf", "a/leaf.py"),
        ("from box.a import (  # (two)\n    middle,\n)", "a/leaf.py"),
        ("from box.a import VALUE", "a/leaf.py"),
        ("from box.a import VALUE", "a/__init__.py"),
        ("from .a.leaf import *", "a/leaf.py"),
        ("def late():\n    try: pass\n    except OSError: from box.a import \\\n leaf", "a/leaf.py"),
        ("from box import LAZY", "lazy.py"),
    ],
)
def test_the_hash_follows_every_form_of_import(package, statement, edited):
    (package / "kernel.py").write_text(statement)
    before = SourceTree(package).digest("box.kernel")
    (package / "unused.py").write_text("OTHER = 2")
    assert SourceTree(package).digest("box.kernel") == before
    (package / edited).write_text((package / edited).read_text() + "\nOTHER = 2")
    assert SourceTree(package).digest("box.kernel") != before


def test_a_file_edited_under_a_running_process_shares_no_hash(package):
    running = SourceTree(package)
    before = SourceTree(package).digest("box.a.middle")
    (package / "a/leaf.py").write_text("VALUE = 22")
    assert running.digest("box.a.middle") not in (before, SourceTree(package).digest("box.a.middle"))


def test_the_hash_covers_all_that_a_kernels_module_has_loaded():
    for found in pkgutil.iter_modules(kernels.__path__, f"{kernels.__name__}."):
        values = vars(importlib.import_module(found.name)).values()
        homes = {v.__name__ if isinstance(v, types.ModuleType) else getattr(v, "__module__", "") for v in values}
        assert {home for home in homes if home.startswith("sionna_scldpc")} <= SOURCES.reach(found.name)
