import json

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import sionna_scldpc as sc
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


def test_the_table_shows_the_limits_and_a_real_decoder():
    options = ["--rule", "fixed-point", "--scale", 0.8, "--num-iter", 20, "--sent-bits", 128, "--fer", 1e-4]
    lines = run("components:3 3", *options).splitlines()[1:-1]
    rows = [line.rsplit(maxsplit=6) for line in lines]
    table = {name: list(map(float, cells)) for name, *cells in rows}
    assert table["Capacity"][2:] == pytest.approx([0.187, 0.5, 0, 14.80], abs=0.005)
    assert table["Uncoupled"][4] == pytest.approx(1.10 - 0.187, abs=0.01)
    assert table["Normal approximation"][2] > table["This decoder"][2] > table["Uncoupled"][2] + 0.2


def test_a_lookup_rule_has_the_threshold_of_the_function():
    found = json.loads(run("components:3 3", "--rule", "lookup", "--message-bits", 3, "--json"))["decoder"]
    assert found == sc.threshold(sc.Ensemble([[[3, 3]]]), channel="awgn", rule=sc.LookupMinSum(message_bits=3))


def test_the_wave_spares_a_file_of_another_kind(tmp_path):
    notes = tmp_path / "notes.png"
    notes.write_text("not a picture")
    with pytest.raises(FileExistsError, match="--force"):
        run("--length", 5, "--wave", notes)
    assert notes.read_text() == "not a picture"


def test_a_saved_ring_has_the_uncoupled_threshold(tmp_path):
    partition, powers = [[0] * 6, [1] * 6, [2] * 6], [[row * column % 7 for column in range(6)] for row in range(3)]
    sc.coupled_code(partition, powers, z=7, length=6, tail_biting=True).save(tmp_path / "ring.json")
    report = json.loads(run(tmp_path / "ring.json", "--channel", "bec", "--json"))
    assert [report["whole_chain"], report["capacity"]] == pytest.approx([0.4294, 0.5], abs=2e-4)


def test_a_file_brings_its_length_its_ends_and_its_doping(tmp_path):
    def report(source, *options):
        found = json.loads(run(source, "--channel", "bec", "--json", *options))
        return [found[key] for key in ("length", "whole_chain", "rate")]

    ensemble = sc.Ensemble.regular(3, 6)
    np.savetxt(tmp_path / "base.txt", ensemble.base_matrix(8), "%d")
    assert report(tmp_path / "base.txt") == pytest.approx([8, 0.5223, 6 / 16], abs=3e-4)
    assert report(tmp_path / "base.txt", "--length", 10) == pytest.approx([10, 0.505, 0.4], abs=6e-4)
    ensemble.lift(z=31, length=8, termination="reduced").save(tmp_path / "reduced.json")
    for suffix in ("", ",reversed=true"):
        assert report(f"{tmp_path}/reduced.json{suffix}") == pytest.approx([8, 0.4946, 7 / 16], abs=3e-4)
    doped = ensemble.lift(z=31, length=8).doped([3])
    doped.save(tmp_path / "doped.json")
    assert report(tmp_path / "doped.json") == pytest.approx([8, sc.threshold(doped, channel="bec"), 4 / 14])
    np.savetxt(tmp_path / "ring.txt", [[2, 2, 0, 0, 1, 1], [1, 1, 2, 2, 0, 0], [0, 0, 1, 1, 2, 2]], "%d")
    assert report(f"{tmp_path}/ring.txt,chain=3:1:1:2,tail_biting=true") == pytest.approx([3, 0.4294, 0.5], abs=3e-4)
