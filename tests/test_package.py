"""The package as it is installed and started."""

import ast
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import sionna_scldpc as sc
from sionna_scldpc.cli import main
from tests.cases import small_code

ROOT = Path(__file__).parents[1]


def test_the_wheel_holds_the_presets_and_runs_outside_the_checkout(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "sionna_scldpc", source / "sionna_scldpc", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", tmp_path / "site", source]
    subprocess.run(install, check=True)
    program = "import sys, sionna_scldpc as sc; print(sc.__file__, sc.load_preset('nwd').size, 'keras' in sys.modules)"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    output = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment, text=True)
    assert output.split() == [str(tmp_path / "site" / "sionna_scldpc" / "__init__.py"), "10", "False"]
    modules = [
        {path.relative_to(top) for path in top.glob("sionna_scldpc/**/*.py")} for top in (ROOT, tmp_path / "site")
    ]
    assert modules[0] == modules[1] and (tmp_path / "site" / "bin" / "scldpc").exists()


@pytest.fixture
def small_benchmarks(monkeypatch):
    """Every case runs on a few frames of one small code, since each further graph would compile kernels of its own."""
    code = small_code()
    for owner, name in ((sc.Ensemble, "lift"), (sc, "nr_code"), (sc, "link_code")):
        monkeypatch.setattr(owner, name, lambda *_, **__: code)
    monkeypatch.setattr("sionna_scldpc.bench.kernels._BITS_A_BATCH", 1)


def test_the_benchmark_of_streams_finds_constant_memory(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["bench", "streams", "--quick"])
    assert float(re.findall(r"([\d.]+) x", capsys.readouterr().out)[0]) < 2


@pytest.mark.usefixtures("small_benchmarks")
def test_the_benchmark_divides_by_the_yardstick(tmp_path, capsys):
    (tmp_path / "yardstick.py").write_text("print('0.5 ns per edge update')")
    with pytest.raises(SystemExit, match="0"):
        main(["bench", "kernels", "--quick", "--yardstick", str(tmp_path / "yardstick.py")])
    rows = re.findall(r"([\d.]+) ns +([\d.]+) x the yardstick", capsys.readouterr().out)
    assert len(rows) == 14
    assert [float(ratio) for _, ratio in rows] == pytest.approx([2 * float(ns) for ns, _ in rows], abs=0.01)


@pytest.mark.usefixtures("small_benchmarks")
def test_the_benchmark_of_real_graphs_has_a_row_for_each_case(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["bench", "graphs", "--quick"])
    output = capsys.readouterr().out
    assert len(re.findall(r"layered +[\d.]+ +[\d.]+ ns", output)) == 4
    assert len(re.findall(r"[\d.]+ Mbit/s, \d+ of \d+ frames wrong", output)) == 4


def test_a_type_checker_sees_the_public_names(tmp_path):
    api = pytest.importorskip("mypy.api")
    lines = ["import sionna_scldpc as sc", "sc.Windoww(size=3)", "sc.Window(sise=3)", "sc.Window(size=3).num_iter + 1"]
    (tmp_path / "program.py").write_text("\n".join(lines))
    options = ["--config-file", str(ROOT / "pyproject.toml"), "--cache-dir", str(ROOT / ".mypy_cache")]
    report = api.run([*options, str(ROOT / "sionna_scldpc"), str(tmp_path / "program.py")])[0]
    assert re.findall(r"program.py:(\d): error", report) == ["2", "3"]


def test_no_two_classes_share_a_name():
    trees = {path: ast.parse(path.read_text()) for path in ROOT.glob("sionna_scldpc/**/*.py")}
    trees = {path: tree for path, tree in trees.items() if path.name != "_torch.py"}  # It mirrors the other bridge.
    names = Counter(node.name for tree in trees.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
