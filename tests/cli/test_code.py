import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

import sionna_scldpc as sc
from sionna_scldpc.cli._codes import resolve_code, resolve_ensemble
from sionna_scldpc.cli.code import app

MATRICES = Path(__file__).parents[1] / "samples" / "matrices"


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def test_build_convert_and_describe(tmp_path):
    run("build", "regular:3,6", tmp_path / "a.json", "--z", 31, "--length", 10, "--seed", 2)
    run("convert", tmp_path / "a.json", tmp_path / "a,b.csv")
    source = f"{tmp_path}/a,b.csv,z=31"
    assert resolve_code(source) == sc.Ensemble.regular(3, 6).lift(z=31, length=10, seed=2)
    facts = json.loads(run("describe", source, "--json"))
    assert {"cycles", "trapping_sets", "codewords"} <= set(facts)
    assert (facts["n"], facts["m"], facts["k"]) == (620, 372, 250)
    assert facts["check_degrees"] == {"2": 62, "4": 62, "6": 248}
    assert "620 of degree 3" in run("describe", source, "--no-search", "--picture", tmp_path / "a.png", "--window", 4)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_convert_says_what_it_loses(tmp_path):
    with pytest.warns(UserWarning, match="124 punctured bits"):
        run("convert", "regular:3,6,z=31,length=4,punctured=0", tmp_path / "a.alist")


def test_names_of_codes_and_ensembles(tmp_path, reference_code):
    assert resolve_code("reference") == reference_code
    assert resolve_code("reference,length=5").n == 1000
    assert resolve_ensemble("reference") == sc.Ensemble.regular(3, 6)
    assert resolve_ensemble("reference,punctured=1") == sc.Ensemble([[1, 1]] * 3, punctured=[1])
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
        ("regular:3,6,z=5,length=5,reversed=yes", "reversed=yes.*true or false"),
        ("regular:3,6,z=5,length=5,termination=some", "full, reduced, or the checks"),
        ("regular:3,6,size=5", "size=5 is not known"),
        ("regular:3,6,z=5,z=6", "twice"),
        ("refrence", "neither a file nor"),
    ],
)
def test_a_bad_name_says_how_to_write_it(text, message):
    with pytest.raises((ValueError, OSError), match=message):
        resolve_code(text)


def test_options_of_files_reach_the_reader():
    facts = json.loads(run("describe", f"{MATRICES}/punctured_table.txt,z=7,punctured=0+1", "--json", "--no-search"))
    assert [facts[name] for name in ("n", "m", "ones", "k", "punctured")] == [42, 21, 91, 21, 14]
    assert resolve_code(f"{MATRICES}/shifts_above_z.txt,z=8,modulo=True").n == 48
    assert resolve_code(f"{MATRICES}/shifts_from_one.txt,z=7,one_based=true").n == 42
    assert resolve_code(f'{MATRICES}/row_lists.txt,format="rows"').pcm.nnz == 24
    assert resolve_code(f"{MATRICES}/coordinate_pairs.txt,format=pairs").pcm.nnz == 18
    with pytest.raises(ValueError, match="block column 6"):
        resolve_code(f"{MATRICES}/punctured_table.txt,z=7,punctured=6")


def test_a_file_is_punctured_like_its_ensemble(tmp_path):
    run("convert", "regular:3,6,z=31,length=4", tmp_path / "a.csv", "--format", "binary")
    assert resolve_code(f"{tmp_path}/a.csv,punctured=1") == resolve_code("regular:3,6,z=31,length=4,punctured=1")
    assert resolve_ensemble(f"{tmp_path}/a.csv") == sc.Ensemble.regular(3, 6)


def test_a_ring_from_a_table_of_edge_counts(tmp_path):
    run("build", MATRICES / "coupled_base_matrix.txt", tmp_path / "a.json", "--z", 31, "--length", 8, "--tail-biting")
    ring = resolve_code("components:2 2/1 1,z=31,length=8,tail_biting=true")
    assert resolve_code(f"{tmp_path}/a.json") == ring
    assert json.loads(run("describe", tmp_path / "a.json", "--json", "--no-search"))["chain"]["length"] == 8
    with pytest.warns(UserWarning, match="ring's positions"):
        run("convert", tmp_path / "a.json", tmp_path / "a.alist")
    assert resolve_code(f"{tmp_path}/a.alist,chain=8:1:1:2,tail_biting=true") == ring


def test_the_5g_code_has_a_name():
    assert resolve_code("nr:500,1000,bg=bg1") == sc.nr_code(500, 1000, bg="bg1")


@pytest.mark.parametrize(
    "command",
    [
        ["build", "regular:3,6", "{}.csv", "--z", 31, "--length", 4],
        ["convert", "regular:3,6,z=31,length=4", "{}.csv"],
        ["describe", "regular:3,6,z=31,length=4", "--no-search", "--picture", "{}.svg"],
    ],
)
def test_a_file_of_another_kind_is_overwritten_only_by_force(tmp_path, command):
    results = (MATRICES.parent / "results_v1.csv").read_bytes()
    [path] = [tmp_path / part.format("run") for part in map(str, command) if "{}" in part]
    command = [path if "{}" in str(part) else part for part in command]
    path.write_bytes(results)
    with pytest.raises(FileExistsError, match="--force"):
        run(*command)
    assert path.read_bytes() == results
    run(*command, "--force")
    assert path.read_bytes() != results
    run(*command)
