import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.cli import main
from sionna_scldpc.training.loss import block_error_loss
from sionna_scldpc.training.optimizer import Adam
from sionna_scldpc.training.samples import Sampler
from sionna_scldpc.training.schedules import greedy_schedule
from sionna_scldpc.training.sources import AwgnSource
from tests.cases import small_code, window

QUICK = {"stages": 3, "steps": 8, "batch_size": 32, "pool_size": 40, "validation_errors": 100, "learning_rate": 0.05}
QUICK |= {"max_windows": 20_000, "progress": False}
POOR = window(rule=sc.MinSum(0.4), num_iter=4)
ARGUMENTS = ["train", "--code", "regular:3,6,z=20,length=9,seed=1", "-a", "wd:size=4,num_iter=4,scale=0.4", "-q"]
ARGUMENTS += ["--ebno", "2,3", "--steps", "4", "--pool-size", "30", "--batch-size", "16", "--max-windows", "5000"]


def train(algorithm=POOR, ebno_db=(2.5, 3.5), code="circulant", **options):
    return sc.train(algorithm, ebno_db, code=small_code(code), **QUICK | options)


def frame_errors(algorithms, code="circulant", ebno_db=4.5):
    labelled = {str(index): algorithm for index, algorithm in enumerate(algorithms)}
    results = sc.simulate(small_code(code), labelled, ebno_db, max_errors=None, max_frames=3000, seed=9)
    return [point.frame_errors for point in results]


@pytest.mark.parametrize(
    ("start", "options"),
    [
        (POOR, {}),
        (POOR, {"active": False, "normalize": False, "target_size": 4}),
        (POOR, {"windows": "chain", "sharing": "protograph_edge", "train_offsets": True, "target_size": 2}),
        (POOR, {"train_offsets": True, "train_damping": True}),
        (POOR, {"code": "two-checks", "sharing": "tied"}),
        (POOR, {"code": "permutation", "sharing": "iteration", "windows": "chain"}),
        (POOR.replace(messages="keep", schedule="layered", num_iter=2), {}),
        (POOR.replace(rule=sc.FixedPointMinSum(0.4, message_bits=5)), {}),
    ],
)
def test_training_helps_on_fresh_random_codewords(start, options):
    history = train(start, **options)
    before, after = frame_errors([start, history.algorithm], options.get("code", "circulant"))
    assert after < 0.7 * before
    assert history.stages[history.best_stage].score == min(stage.score for stage in history.stages)


def test_decision_weights_are_learnt_within_a_chain_only():
    start = window(num_iter=4).with_tables(decision_weights=[[0.3]])
    first, chain = (train(start, windows=kind, train_decision_weights=True).algorithm for kind in ("first", "chain"))
    assert (first.tables.decision_weights == 0.3).all()
    assert chain.tables.decision_weights[:, :2].mean() > 0.6 and (chain.tables.decision_weights[:, 2:] == 0.3).all()


def test_smoothing_lets_neighbours_outvote_one_value():
    gradient, moves = np.ones((5, 5, 2)), {}
    gradient[2, 2, 0], gradient[0, 0] = -1, 0
    for smoothing in (0, 1.5):
        adam = Adam.start({"weights": np.ones(gradient.shape)})
        adam.step({"weights": gradient}, 0.1, smoothing)
        moves[smoothing] = adam.values["weights"] - 1
    np.testing.assert_allclose(moves[0], -0.1 * gradient)
    assert moves[1.5][2, 2, 1] < moves[1.5][2, 2, 0] < 0 and not moves[1.5][0, 0].any()


def test_pruned_weights_do_not_move():
    start = POOR.replace(size=7, num_iter=2)
    weights = train(start).algorithm.tables.weights
    np.testing.assert_array_equal(weights != 0.4, sc.reach_counts(small_code(), start) > 0)


def test_the_score_is_the_papers_normalised_loss():
    for normalize in (True, False):
        first, *_, last = train(normalize=normalize).stages
        assert last.score == pytest.approx(np.mean(np.divide(last.rates, first.rates if normalize else 1)))


def test_the_loss_tends_to_the_block_error_rate_and_has_its_gradient():
    llr = np.random.default_rng(0).normal(-4, 2, (50, 30))
    everything = np.ones(llr.shape, bool)
    assert block_error_loss(llr, everything, 1e-4)[0] == pytest.approx((llr.max(axis=1) > 0).mean())
    direction = np.random.default_rng(1).normal(size=llr.shape)
    up, down = (block_error_loss(llr + step * direction, everything, 1.0, 1.0)[0] for step in (1e-6, -1e-6))
    assert (block_error_loss(llr, everything, 1.0, 1.0)[1] * direction).sum() == pytest.approx(
        (up - down) / 2e-6, rel=1e-3
    )


@pytest.mark.parametrize("kind", ["first", "chain", "after-error"])
@pytest.mark.parametrize("code", ["circulant", "permutation"])
def test_collected_windows_fail_again_when_cut_out(code, kind):
    code = small_code(code)
    sampler = Sampler(code, window(), AwgnSource(code, 0.5), kind, 1)
    pool = sampler.collect(window(), 2.0, 0, 10_000, 50, below=0)
    output = sampler.plan(window()).run(pool.llr, starts=pool.starts, stages=sampler.piece_stages).llr
    assert len(pool.starts) == 50 and (output[:, sampler.targets(pool.starts)[0]].max(axis=1) >= 0).all()
    if kind != "first":
        target = sampler.targets(pool.starts)[0].start
        before = output[:, target - 2 * code.z : target].max(axis=1) >= 0
        assert (before == (kind == "after-error")).all()


def test_the_seed_decides_and_threads_do_not(monkeypatch):
    first = train().algorithm
    monkeypatch.setenv("SCLDPC_THREADS", "3")
    assert train().algorithm == first != train(seed=1).algorithm


def test_a_killed_run_resumes_to_the_same_weights(tmp_path):
    arguments, checkpoint = [*ARGUMENTS, "--stages", "60"], tmp_path / "killed.checkpoints" / "weights.json"
    with subprocess.Popen(
        [sys.executable, "-m", "sionna_scldpc", *arguments, "-o", tmp_path / "killed.json"]
    ) as process:
        while process.poll() is None and not (checkpoint.exists() and len(sc.load_history(checkpoint).stages) > 2):
            time.sleep(0.005)
        process.kill()
    kept = sc.load_history(checkpoint).stages
    assert 2 < len(kept) < 61
    for name in ("killed", "whole"):
        with pytest.raises(SystemExit, match="0"):
            main([*arguments, "-o", str(tmp_path / f"{name}.json")])
    assert sc.load_algorithm(tmp_path / "killed.json") == sc.load_algorithm(tmp_path / "whole.json")
    assert sc.load_history(checkpoint).stages[: len(kept)] == kept


def test_a_checkpoint_of_another_run_is_refused_and_kept(tmp_path):
    path = tmp_path / "run.json"
    history, text = train(checkpoint=path), path.read_text()
    for options, message in (
        ({"seed": 1}, "seed=0"),
        ({"algorithm": window()}, "decoder="),
        ({"ebno_db": 2}, "ebno_db"),
    ):
        with pytest.raises(ValueError, match=f"from a run with {message}"):
            train(checkpoint=path, **options)
    assert path.read_text() == text
    assert train(history.algorithm, checkpoint=path) == history
    assert len(train(checkpoint=path, stages=5).stages) == 6
    short = json.loads(text)
    del short["resume"]["optimizer"]["first"]["weights"][0]
    for broken in (text.replace('"stages"', '"gone"'), text.replace('"optimizer"', '"gone"'), json.dumps(short)):
        path.write_text(broken)
        with pytest.raises(ValueError, match="damaged checkpoint"):
            train(checkpoint=path)


def test_a_released_checkpoint_opens_and_resumes(tmp_path):
    path = tmp_path / "run.json"
    path.write_bytes((Path(__file__).parents[1] / "samples" / "checkpoint-v1.json").read_bytes())
    saved, history = json.loads(path.read_text()), sc.load_history(path)
    assert history.algorithm.to_dict() == saved["algorithm"] and list(map(vars, history.stages)) == saved["stages"]
    assert train(checkpoint=path, stages=4).stages[:-1] == history.stages


def test_an_snr_without_errors():
    with pytest.raises(ValueError, match=r"ebno_db=15 gave no errors in 20,000 windows.*lower ebno_db"):
        train(ebno_db=[15])
    with pytest.warns(UserWarning, match="ebno_db=15 gave no errors"):
        assert train(ebno_db=[3, 15]).ebno_db == [3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ebno_db": []}, "ebno_db is empty"),
        ({"ebno_db": [np.nan]}, "ebno_db=nan"),
        ({"target_size": 5}, "target_size=5.*1 to 4"),
        ({"epochs": 3}, "epochs is not a training option"),
        ({"algorithm": sc.BeliefPropagation()}, "pass a NeuralWindowDecoder"),
        ({"link": lambda size, ebno_db: (np.zeros((size, 7)), np.zeros((size, 360)))}, r"shapes \(64, 7\)"),
        ({"link": lambda size, ebno_db: (np.zeros((size, 360)), np.ones((size, 360)))}, r"log p\(1\)/p\(0\)"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        train(**options)


def test_training_on_a_fading_link_with_random_codewords():
    code, rng = small_code(), np.random.default_rng(0)

    def link(batch_size, ebno_db):
        bits, variance = rng.integers(0, 2, (batch_size, code.k)), 10 ** (-ebno_db / 10) / (2 * code.coderate)
        gain = rng.rayleigh(0.5**0.5, (batch_size, code.n))
        received = gain * (2.0 * code.encode(bits) - 1) + variance**0.5 * rng.normal(size=gain.shape)
        return bits, 2 * gain * received / variance

    trained, (bits, llr) = train(link=link, ebno_db=[5]).algorithm, link(2000, 7)
    before, after = ((sc.decode(code, a, llr).bits != code.encode(bits)).any(axis=1).sum() for a in (POOR, trained))
    assert after < 0.7 * before


@pytest.mark.parametrize("budget", [84, 74, 59, 55, 1])
def test_greedy_schedules_meet_any_budget(reference_code, budget):
    damped = sc.load_preset("wd").with_tables(damping=np.random.default_rng(0).random((10, 10)))
    scheduled = greedy_schedule(reference_code, damped, budget)
    assert scheduled.tables.damping is None
    assert sc.decode_window(reference_code, scheduled, np.zeros(2000)).check_updates == budget


def test_the_most_insignificant_last_update_goes_first(reference_code):
    damping = np.zeros((10, 10))
    damping[2, 4], damping[6, 8], damping[5, 9] = 1.0, 0.2, 0.2  # The first is not its check's last update.
    damping[7, 6] = 0.9
    wd = sc.load_preset("wd")
    counts = sc.reach_counts(reference_code, wd, normalize=True)
    expected = max([(6, 8), (5, 9), (7, 6)], key=lambda place: damping[place] / counts[place])
    active = greedy_schedule(reference_code, wd.with_tables(damping=damping), 83).tables.active
    assert np.argwhere((counts > 0) & ~active).tolist() == [list(expected)]


def test_a_heavier_penalty_damps_more(tmp_path):
    means = []
    for penalty in (1e-5, 1e-1):
        options = {"budget": 9, "penalty": penalty, "retrain": False, "checkpoint": tmp_path / str(penalty)}
        history = sc.learn_schedule(window(), [3], code=small_code(), **QUICK | options)
        assert sc.count_updates(small_code(), history.algorithm) == 9
        means.append(sc.load_history(options["checkpoint"] / "damping.json").algorithm.tables.damping.mean())
    assert means[1] > means[0] + 0.2


@pytest.mark.parametrize(("code", "messages"), [("circulant", "reset"), ("two-checks", "keep")])
def test_the_pipeline(code, messages, tmp_path):
    code, start = small_code(code), POOR.replace(messages=messages)
    options = QUICK | {
        "code": code,
        "budget": 12 * code.chain.checks,
        "checkpoint": tmp_path,
        "breakwater_ebno_db": [3],
    }
    histories = sc.train_pipeline(start, [2.5, 3.5], **options)
    assert list(histories) == ["weights", "damping", "schedule", "breakwater"]
    final, last = histories["breakwater"].algorithm, histories["breakwater"]
    assert final.window == histories["schedule"].algorithm != final.after_error
    assert sc.count_updates(code, final.window) == sc.count_updates(code, final.after_error) == options["budget"]
    assert last.stages[last.best_stage].score < 1
    assert sc.train_pipeline(start, [2.5, 3.5], **options) == histories


def test_a_failing_step_loses_no_earlier_one(tmp_path, capsys):
    arguments = [*ARGUMENTS, "--stages", "2", "-o", str(tmp_path / "out.json")]
    with pytest.raises(SystemExit, match="1"):
        main([*arguments, "--budget", "99"])
    assert "budget=99 is out of range: use 1 to 15" in capsys.readouterr().err and not list(tmp_path.iterdir())
    with pytest.raises(SystemExit, match="1"):
        main([*arguments, "--budget", "12", "--breakwater", "15"])
    assert "ebno_db=15 gave no errors after an error" in capsys.readouterr().err
    scheduled = sc.load_algorithm(tmp_path / "out.json")
    with pytest.raises(SystemExit, match="0"):
        main([*arguments, "--budget", "12", "--breakwater", "3"])
    assert sc.load_algorithm(tmp_path / "out.json").window == scheduled


def test_plots(tmp_path):
    history = train(checkpoint=tmp_path / "run.json")
    assert list(history.plot().axes[1].lines[0].get_ydata()) == [stage.score for stage in history.stages]
    for source in (str(tmp_path / "run.json"), "nwd-adaptive", "nwd-scheduled", "best", "wd"):
        with pytest.raises(SystemExit, match="0"):
            main(["plot", source, "-o", str(tmp_path / "plot.svg")])
        assert "<svg" in (tmp_path / "plot.svg").read_text()
        (tmp_path / "plot.svg").unlink()
