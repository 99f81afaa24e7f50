import json

import pytest
import typer
from typer.testing import CliRunner

from sionna_scldpc.cli.threshold import command


def run(*arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def test_json_has_the_published_thresholds():
    report = json.loads(run("regular:3,6", "--channel", "bec", "--length", 10, "--json"))
    assert [report[key] for key in ("uncoupled", "whole_chain", "left")] == pytest.approx(
        [0.429, 0.505, 0.488], abs=1e-3
    )


def test_the_table_advises_and_the_wave_is_drawn(tmp_path):
    output = run("components:4 4/1 1", "--length", 20, "--window", 8, "--wave", tmp_path / "wave.png")
    assert "Window, W = 8" in output
    assert "Reverse the ensemble" in output
    assert (tmp_path / "wave.png").read_bytes().startswith(b"\x89PNG")
