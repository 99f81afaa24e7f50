"""Resuming, threads, clusters, the command and the plot."""

import json
import shlex
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import typer

import sionna_scldpc as sc
from sionna_scldpc.cli import floor as cli
from sionna_scldpc.floor import estimate_floor, load_floor
from sionna_scldpc.floor.estimate import Survey, _failed_frames, _stuck_sets
from tests.clusters import close_a_worker, lose_tasks, threaded_client

pytestmark = pytest.mark.filterwarnings("ignore:.* dB. (the|no) ")

CODE = sc.Ensemble([np.ones((2, 4), int)]).lift(z=7, length=1)
DECODER = sc.BeliefPropagation(num_iter=5, rule=sc.MinSum())
SAMPLE = Path(__file__).parents[1] / "samples" / "floor_v1.json"


def run(**options):
    return estimate_floor(CODE, {"BP": DECODER}, **{"ebno_db": 9.0, "max_frames": 5e4, "progress": False, **options})


@pytest.fixture(scope="module")
def whole():
    return run(threads=1)


def test_threads_and_resuming_change_nothing(whole, tmp_path):
    path = tmp_path / "floor.json"
    assert run(max_frames=1, path=path)[0].frames < whole[0].frames
    assert run(path=path, threads=3) == whole == load_floor(path)
    assert run(path=path, seed=1, max_frames=1) != whole and len(load_floor(path)) == 2


def test_a_cluster_that_loses_tasks_gives_the_local_estimate(whole, monkeypatch):
    with threaded_client() as client:
        lost = lose_tasks(monkeypatch, 3)
        assert run(client=client) == whole and len(lost) == 3


def test_an_estimate_survives_the_worker_that_holds_its_code(whole, monkeypatch):
    run_round = Survey.run_round

    def after_a_loss(survey):
        if len(survey.point.rounds) == 1:
            close_a_worker(client)
        run_round(survey)

    monkeypatch.setattr(Survey, "run_round", after_a_loss)
    with threaded_client() as client:
        assert run(client=client) == whole and len(client.nthreads()) == 1


def test_failures_under_an_interleaver_add_events():
    order = np.random.default_rng(0).permutation(CODE.n)
    options = {"channel": "block-fading", "interleaver": order, "max_errors": 20, "progress": False}
    simulated = sc.simulate(CODE, DECODER, 8.0, **options)
    replayed = [simulated[0].replay(CODE, DECODER, frame, interleaver=order) for frame in simulated[0].failures]
    sets = _stuck_sets(_failed_frames(simulated, CODE, order), CODE, DECODER)
    assert [columns.tolist() for columns in sets] == [frame.errors.tolist() for frame in replayed] and len(sets) == 20
    assert run(simulated=simulated, interleaver=order, max_frames=1) != run(max_frames=1)
    with pytest.raises(ValueError, match="interleaver only serves"):
        run(interleaver=order)


def test_ctrl_c_keeps_the_rounds_so_far(tmp_path, monkeypatch):
    run_round = Survey.run_round
    monkeypatch.setattr(Survey, "run_round", lambda self: (run_round(self), signal.raise_signal(signal.SIGINT)))
    floor = run(ebno_db=[9, 10], max_frames=1e9, path=tmp_path / "floor.json")
    assert floor.interrupted and [len(point.rounds) for point in floor] == [1]
    assert load_floor(tmp_path / "floor.json") == floor


def test_a_time_too_short_for_a_frame_says_so():
    with pytest.warns(UserWarning, match="no frame has failed"):
        floor = run(max_seconds=1e-9)
    assert floor[0].fer[1:] == (0, 1) and "no estimate" in str(floor)


def test_a_file_of_version_1_goes_on(whole, tmp_path):
    saved = load_floor(SAMPLE)[0]
    assert saved.fer.value == pytest.approx(whole[0].fer.value, rel=0.3)
    assert run(path=shutil.copy(SAMPLE, tmp_path))[0].rounds[:-1] == saved.rounds


@pytest.mark.parametrize(
    ("damage", "text"),
    [
        (lambda document: document.update(format="sionna_scldpc.code"), "has format"),
        (lambda document: document.update(version=2), "upgrade"),
        (lambda document: document["points"][0].pop("rounds"), "damaged"),
        (lambda document: document["points"][0]["events"].update(columns="AAAAAA=="), "damaged"),
    ],
)
def test_another_file_is_refused_and_kept(damage, text, tmp_path):
    document, path = json.loads(SAMPLE.read_text()), tmp_path / "floor.json"
    damage(document)
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=text):
        run(path=path)
    assert json.loads(path.read_text()) == document


def test_an_estimate_continues_its_curve_in_another_style(whole):
    decoders = {"other": DECODER.replace(num_iter=1), "same": DECODER}
    axes = whole.plot(sc.simulate(CODE, decoders, [2, 4], max_frames=500, progress=False)).axes[0]
    [estimate] = [line for line in axes.lines if line.get_linestyle() == "--"]
    legend = {line.get_label(): line for line in axes.get_legend().legend_handles}
    assert list(legend)[:3] == ["other", "same", "Estimate (importance sampling)"]
    assert estimate.get_color() == legend["same"].get_color() and estimate.get_markerfacecolor() == "white"
    assert axes.get_ylim()[0] < whole[0].fer.value < 0.01 < axes.get_ylim()[1]


def test_pgfplots_source_holds_the_interval(whole, tmp_path):
    whole.plot(path=tmp_path / "floor.tex")
    source = (tmp_path / "floor.tex").read_text()
    assert all(f"9 {limit:.6g}\n" in source for limit in whole[0].fer)


def test_estimates_of_the_information_bits_stay_apart(whole, tmp_path):
    path = tmp_path / "floor.json"
    run(path=path, max_frames=1)
    info = run(path=path, max_frames=1, info_only=True)
    assert [point.info_only for point in load_floor(path)] == [False, True]
    assert "for the information bits" in repr(info) and "for the information bits" not in repr(whole)

    simulated = sc.simulate(CODE, {"BP": DECODER}, 3.0, progress=False)
    [axes] = info.plot(simulated).axes
    heights = {float(y) for line in axes.lines for y in line.get_ydata()}
    assert simulated[0].info_fer.value in heights and simulated[0].fer.value not in heights
    assert axes.get_ylabel() == "FER of the information bits"
    with pytest.raises(ValueError, match="select one kind"):
        (whole + info).plot()
    with pytest.raises(ValueError, match="counts parity bits too"):
        info.plot(simulated, "bler")
    with pytest.raises(ValueError, match="has info_only=True"):
        sc.boost(CODE, DECODER, info[0])


def test_the_command(whole, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CODE.save("code.json")
    DECODER.save("BP.json")
    app = typer.Typer()
    app.command()(cli.command)
    with pytest.raises(SystemExit, match="0"):
        app(shlex.split("--code code.json -a BP.json --ebno 9 --max-frames 5e4 -o floor.json --plot floor.png -q"))
    assert load_floor("floor.json") == whole and Path("floor.png").exists()
    assert "does not cover the long bursts" in capsys.readouterr().out


def test_a_users_algorithm_does_not_resume_its_other_setting(tmp_path):
    class Mine(sc.Algorithm):
        def __init__(self, num_iter):
            vars(self)["num_iter"] = num_iter

        def outline(self, code):
            return DECODER.replace(num_iter=self.num_iter).outline(code)

    options = {"max_frames": 1, "path": tmp_path / "floor.json", "progress": False}
    raw, decoded = (estimate_floor(CODE, Mine(num_iter), 9.0, **options)[0] for num_iter in (0, 5))
    assert decoded.fer == run(max_frames=1)[0].fer and raw.fer.value > 1000 * decoded.fer.value
