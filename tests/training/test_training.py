import numpy as np
import pytest
from matplotlib.figure import Figure

import sionna_scldpc as sc
from sionna_scldpc.cli import main
from sionna_scldpc.plots.weights import plot_weights
from sionna_scldpc.training.descent import block_error_loss
from sionna_scldpc.training.schedules import greedy_schedule
from tests.cases import small_code, window
from tests.training.setting import ARGUMENTS, PAPER, POOR, QUICK, frame_errors, train


@pytest.mark.parametrize(
    ("start", "options"),
    [
        (POOR, {}),
        (POOR, PAPER),
        (POOR, {"method": "search", "steps": 4}),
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
    options = {"judge": "windows", "train_decision_weights": True}
    first, chain = (train(start, windows=kind, **options).algorithm for kind in ("first", "chain"))
    assert (first.tables.decision_weights == 0.3).all()
    assert chain.tables.decision_weights[:, :2].mean() > 0.6 and (chain.tables.decision_weights[:, 2:] == 0.3).all()


def test_pruned_weights_do_not_move():
    start = POOR.replace(size=7, num_iter=2)
    weights = train(start).algorithm.tables.weights
    np.testing.assert_array_equal(weights != 0.4, sc.reach_counts(small_code(), start) > 0)


def test_the_score_is_the_papers_normalised_loss():
    for normalize in (True, False):
        first, *_, last = train(normalize=normalize, **PAPER).stages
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


def test_the_seed_decides_and_threads_do_not(monkeypatch):
    first = train().algorithm
    monkeypatch.setenv("SCLDPC_THREADS", "3")
    assert train().algorithm == first != train(seed=1).algorithm


def test_an_snr_without_errors():
    with pytest.raises(ValueError, match=r"ebno_db=15 gave no errors in 19,998 windows.*lower ebno_db"):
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
        ({"algorithm": sc.BitFlipping()}, "pass a NeuralWindowDecoder"),
        ({"algorithm": sc.BeliefPropagation(), "windows": "first"}, "windows has no meaning"),
        ({"algorithm": window(rule=sc.SumProduct()), "tables": ["offsets"]}, "cannot train the table 'offsets'"),
        ({"tables": 3}, "tables=3 is not a list"),
        ({"ebno_db": "2,3"}, "ebno_db='2,3' is not a number"),
        ({"checkpoint": 3}, "checkpoint=3 is not a path"),
        ({"batch_size": 10**9}, "batch_size=1000000000 is out of range"),
        ({"batch_size": 10**6, "algorithm": window(size=2000)}, "batch_size=1000000 needs more"),
        ({"effort": 0}, "effort=0.0 is out of range"),
        ({"channel": "bec"}, "has no ebno_db"),
        ({"channel": "rayleigh", "link": print}, "channel has no effect beside link"),
        ({"link_batch_size": 8}, "no effect without a link"),
        ({"link": lambda size, ebno_db: (np.zeros((size, 360)), np.full((size, 360), np.nan))}, "NaN"),
        ({"link": lambda size, ebno_db: (np.zeros((size, 7)), np.zeros((size, 360)))}, r"shapes \(64, 7\)"),
        ({"link": lambda size, ebno_db: (np.zeros((size, 360)), np.eye(size, 360))}, "decided bits"),
        ({"link": lambda size, ebno_db: (np.zeros((size, 360)), np.full((size, 360), 2.0))}, r"log p\(1\)/p\(0\)"),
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
    assert "ebno_db=15 gave no errors" in capsys.readouterr().err
    scheduled = sc.load_algorithm(tmp_path / "out.json")
    with pytest.raises(SystemExit, match="0"):
        main([*arguments, "--budget", "12", "--breakwater", "3"])
    assert sc.load_algorithm(tmp_path / "out.json").window == scheduled


def test_both_weight_sets_share_a_colour_scale_on_the_users_axes():
    axes, plain = Figure().subplots(1, 2), window().with_tables(weights=[[0.7]])
    plot_weights(sc.Adaptive(plain, sc.Tables(weights=[[1.25]])), ax=axes)
    assert [each.images[0].get_clim() for each in axes] == [(0.25, 1.25)] * 2


def test_plots(tmp_path):
    history = train(checkpoint=tmp_path / "run.json")
    assert list(history.plot().axes[1].lines[0].get_ydata()) == [stage.score for stage in history.stages]
    sc.BeliefPropagation(num_iter=2).with_tables(weights=np.ones((2, 11, 6))).save(whole := tmp_path / "whole.json")
    for source in (str(tmp_path / "run.json"), str(whole), "nwd-adaptive", "nwd-scheduled", "best", "wd"):
        with pytest.raises(SystemExit, match="0"):
            main(["plot", source, "-o", str(tmp_path / "plot.svg")])
        assert "<svg" in (tmp_path / "plot.svg").read_text()
        (tmp_path / "plot.svg").unlink()
