import json

import pytest
from typer.testing import CliRunner

import sionna_scldpc as sc
from sionna_scldpc.cli._codes import resolve_code, resolve_ensemble
from sionna_scldpc.cli.code import app


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def test_build_convert_and_describe(tmp_path):
    run("build", "regular:3,6", tmp_path / "a.json", "--z", 31, "--length", 10, "--seed", 2)
    run("convert", tmp_path / "a.json", tmp_path / "a,b.csv")
    source = f"{tmp_path}/a,b.csv,z=31"
    assert resolve_code(source) == sc.Ensemble.regular(3, 6).lift(z=31, length=10, seed=2)
    facts = json.loads(run("describe", source, "--json"))
    assert (facts["n"], facts["m"], facts["k"]) == (620, 372, 250)
    assert facts["check_degrees"] == {"2": 62, "4": 62, "6": 248}
    assert "620 of degree 3" in run("describe", source, "--picture", tmp_path / "a.png", "--window", 4)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_convert_says_what_it_loses(tmp_path):
    assert "Warning" in run("convert", "regular:3,6,z=31,length=4,punctured=0", tmp_path / "a.alist")


def test_names_of_codes_and_ensembles(tmp_path, reference_code):
    assert resolve_code("reference") == reference_code
    assert resolve_code("reference,length=5").n == 1000
    assert resolve_ensemble("reference") == sc.Ensemble.regular(3, 6)
    ensemble = sc.Ensemble([[[1, 1, 0], [0, 1, 1]], [[2, 0, 1], [1, 1, 1]]], punctured=[1])
    assert resolve_ensemble("components:1 1 0;0 1 1/2,0,1;1,1,1,punctured=1") == ensemble
    sc.save_code(ensemble.lift(z=41, length=5), tmp_path / "a.json")
    assert resolve_ensemble(f"{tmp_path}/a.json,reversed=true") == ensemble.reversed()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("regular:3,6", "lacks z and length"),
        ("regular:3,z=5,length=5", "like regular:3,6"),
        ("regular:3,6,z=many,length=5", "z=many.*whole number"),
        ("regular:3,6,size=5", "size=5 is not known"),
        ("regular:3,6,z=5,z=6", "twice"),
        ("refrence", "neither a file nor"),
    ],
)
def test_a_bad_name_says_how_to_write_it(text, message):
    with pytest.raises((ValueError, OSError), match=message):
        resolve_code(text)
