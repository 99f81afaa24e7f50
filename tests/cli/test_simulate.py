import shlex
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

import sionna_scldpc as sc
from sionna_scldpc.channels import Rician
from sionna_scldpc.cli import main
from sionna_scldpc.cli._algorithms import resolve_algorithm, resolve_algorithms
from sionna_scldpc.simulation.search import required_ebno
from tests.simulation.setting import CODE, GOOD, run

SIMULATE = "simulate --code regular:3,6,z=16,length=12,seed=0 -a good=window:size=6,num_iter=10 "


@pytest.fixture
def scldpc(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line):
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(line))
        return ended.value.code, *capsys.readouterr()

    return call


def test_simulate_merge_and_plot(scldpc, tmp_path):
    line = SIMULATE + "-a poor=window:size=4,num_iter=3 --ebno 2:2.6:0.3,3.5 --max-errors 30 "
    expected = run(ebno_db=[2, 2.3, 2.6, 3.5])
    status, table, log = scldpc(line + "-o a.csv --plot a.svg")
    assert (status, table) == (0, f"{expected}\n") and "Point 4 of 4" in log
    assert scldpc(line + "-o b.csv --seed 1 -q")[::2] == (0, "")
    assert scldpc("merge a.csv b.csv a.csv -o all.csv")[0] == 0
    assert [point.frame_errors for point in sc.load_results("all.csv")] == [60] * 8
    assert scldpc("plot a.csv b.csv --metric ber --metric fer --label poor -o b.svg")[0] == 0
    assert scldpc("plot all.csv --events 2.3 -o c.svg")[0] == 0
    assert ["poor" in (tmp_path / f"{name}.svg").read_text("utf-8") for name in "abc"] == [True] * 3
    assert "good" not in (tmp_path / "b.svg").read_text("utf-8")


def test_on_a_5g_code_the_commands_go_by_the_information_bits(scldpc, tmp_path):
    line = "simulate --code nr:100,300 -a bp:num_iter=3,rule=fixed-point --ebno 4 --max-errors 5 -q "
    assert "info FER" in scldpc(line + "-o a.csv")[1] and "info FER" in scldpc("merge a.csv")[1]
    assert "info FER" not in scldpc(line + "--all-bits -o b.csv")[1]
    [info], [every] = sc.load_results("a.csv"), sc.load_results("b.csv")
    assert info.counts.info_frame_errors == every.frame_errors == 5 < info.frame_errors
    assert scldpc("plot a.csv -o a.svg")[0] == 0
    assert "FER of the information bits" in (tmp_path / "a.svg").read_text("utf-8")


def test_qam_on_a_channel_with_options(scldpc):
    line = SIMULATE + "--ebno 7 --max-errors 30 -m 4 --demapping max-log --channel rician:k_factor=9 --interleaver link"
    options = {"num_bits_per_symbol": 4, "demapping": "max-log", "channel": Rician(9)}
    options["interleaver"] = sc.link_interleaver(CODE, 4)
    assert scldpc(line)[:2] == (0, f"{run({'good': GOOD}, 7, **options)}\n")


def test_a_search(scldpc):
    expected = required_ebno(CODE, {"good": GOOD}, 0.02, metric="bler", precision=0.2, unit="esno_db", start=-2)
    line = SIMULATE + "--target 0.02 --metric bler --precision 0.2 --esno -2 -o r.csv"
    assert scldpc(line)[:2] == (0, f"{expected}\n") and sc.load_results("r.csv") == expected.results


def test_a_plot_does_not_replace_results(scldpc, tmp_path):
    run(path="old.svg")
    before, line = (tmp_path / "old.svg").read_bytes(), SIMULATE + "--ebno 2 -q -o r.csv --plot old.svg"
    status, _, error = scldpc(line)
    assert status == 1 and "holds simulation results" in error and not (tmp_path / "r.csv").exists()
    assert (tmp_path / "old.svg").read_bytes() == before
    assert scldpc(line + " --force")[0] == 0 and b"<svg" in (tmp_path / "old.svg").read_bytes()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (SIMULATE, "--ebno"),
        (SIMULATE + "--ebno 1:0.5:3", "START:STOP:STEP"),
        (SIMULATE + "--ebno 0:0.5:3", "START:STOP:STEP"),
        (SIMULATE + "--ebno two", "not a number"),
        (SIMULATE + "--ebno 2 --max-frames 0.5", "not a whole number"),
        (SIMULATE + "--ebno 2 -o r.csv --plot a.gif", ".png"),
        (SIMULATE + "--ebno 2 -o .", "is a folder"),
        (SIMULATE + "--ebno 2 -a good=wd", "two algorithms have the label 'good'"),
        (SIMULATE + "--ebno 2 -a missing.json", "names no algorithm"),
        (SIMULATE + "--ebno 2 -a bp:iterations=3", "no option 'iterations'"),
        (SIMULATE + "--ebno 2 -a bp:num_iter=many", "num_iter='many'"),
        (SIMULATE + "--ebno 2 -a bp:scale=0.8", "set rule=min-sum"),
        (SIMULATE + "--ebno 2 -a bp:100", "name=value"),
        (SIMULATE + "--ebno 4000 -o r.csv", "at most 100"),
        (SIMULATE + "--ebno 2 --max-frames 1e30", "out of range"),
        (SIMULATE + "--ebno 2 -o a.svg --plot a.svg", "both name"),
        (SIMULATE + "--ebno 2 --channel rician:k=1", "k_factor"),
        (SIMULATE + "--ebno 2 --precision 0.1", "add --target"),
        (SIMULATE + "--ebno 2,3 --target 0.1", "as a start"),
        (SIMULATE + "--target 0.1 --max-errors 5", "drop those limits"),
        ("merge missing.csv -o r.csv", "missing.csv"),
        ("plot wd --metric ber -o a.png", "not a results file"),
    ],
)
def test_bad_input_gives_one_line_and_no_file(scldpc, tmp_path, line, message):
    status, output, error = scldpc(line)
    assert (status, output, error.count("\n")) == (1, "", 1) and message in error
    assert not list(tmp_path.iterdir())


def test_plot_tells_algorithms_from_checkpoints(scldpc, tmp_path, monkeypatch):
    drawn = []
    for module, name, function in [
        ("plots.weights", "plot_weights", lambda algorithm, path: drawn.append(algorithm)),
        ("plots.history", "plot_history", lambda history, path: drawn.append(history)),
    ]:
        monkeypatch.setitem(sys.modules, f"sionna_scldpc.{module}", SimpleNamespace(**{name: function}))
    monkeypatch.setattr(sc, "load_history", "history of {}".format)
    sc.Window(size=7).save("a.json")
    (tmp_path / "b.json").write_text('{"format": "sionna_scldpc.checkpoint"}')
    assert [scldpc(f"plot {name} -o a.png")[0] for name in ("wd", "a.json", "b.json")] == [0, 0, 0]
    assert drawn == [sc.load_preset("wd"), sc.Window(size=7), "history of b.json"]


def test_algorithm_specs(tmp_path):
    wd = sc.load_preset("wd")
    wd.save(file := tmp_path / "a=b:c.json")
    assert resolve_algorithms([str(file), "W=10: old=wd", "==1+1=wd", "wd:messages=keep"]) == {
        "a=b:c": wd,
        "W=10: old": wd,
        "==1+1": wd,
        "wd:messages=keep": wd.replace(messages="keep"),
    }
    for text, expected in {
        "bp:num_iter=100,rule=sum-product": sc.BeliefPropagation(num_iter=100, rule=sc.SumProduct()),
        f"{file}:scale=.85, early-stop=True": wd.replace(rule=sc.MinSum(0.85), early_stop=True),
        "window:rule=fixed-point,message_bits=5": sc.Window(rule=sc.FixedPointMinSum(message_bits=5)),
        "forward-backward:variant=turbo,size=8": sc.ForwardBackward(sc.Window(size=8), variant="turbo"),
        "window-shift": sc.WindowShift(sc.Window()),
    }.items():
        assert resolve_algorithm(text) == expected


def test_termination_keeps_the_counts(tmp_path):
    path = tmp_path / "r.csv"
    line = [sys.executable, "-m", "sionna_scldpc", *SIMULATE.split(), "--ebno", "3", "-o", str(path)]
    with subprocess.Popen([*line, "--max-errors", "0", "--max-seconds", "100"], stdout=subprocess.PIPE) as process:
        while process.poll() is None and not (path.exists() and path.read_bytes().count(b"\n") > 1):
            time.sleep(0.02)
        process.terminate()
        table = process.communicate()[0].decode()
    assert process.returncode == 130 and table == f"{sc.load_results(path)}\n"
