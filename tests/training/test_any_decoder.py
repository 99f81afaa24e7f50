"""Training away from the paper's setting, and what it reports."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.engine import new_plan
from sionna_scldpc.runs.progress import Display
from sionna_scldpc.training import descent, frames
from sionna_scldpc.training.history import paired_ratio
from sionna_scldpc.training.loop import Run, compare
from sionna_scldpc.training.pipeline import Trainer
from sionna_scldpc.training.recipe import Step
from sionna_scldpc.training.windows import FrameCounts
from tests.cases import small_code, window
from tests.examples.my_window import SecondWind
from tests.training.setting import POOR, QUICK, frame_errors, train

BRIEF = {"tables": "all", "effort": 0.01, "stages": 2, "progress": False}
RING = {"partition": [[0, 1, 0, 1, 0, 1], [1, 0, 1, 0, 1, 0], [0, 0, 1, 1, 1, 0]], "z": 17, "length": 6}
RING["powers"] = np.outer(range(3), range(6))


def recipe_for(algorithm, code=None, **options):
    step = Step("step", algorithm, None, [2.0], breakwater=isinstance(algorithm, sc.Adaptive))
    return Trainer(algorithm, 1, code=code or small_code(), **options)._recipe(step, {}, Display())


def counts(blocks, bits, updates):
    ones = np.ones(100, int)
    return FrameCounts(ones, ones, blocks * ones, bits * ones, updates * ones)


def simulated(code, decoders, ebno_db, frames=4000):
    labelled = {str(index): decoder for index, decoder in enumerate(decoders)}
    return sc.simulate(code, labelled, ebno_db, max_errors=None, max_frames=frames, seed=5, progress=False)


@pytest.mark.parametrize(
    ("make_code", "start", "sending"),
    [
        (small_code, sc.Window(size=5, num_iter=20, rule=sc.MinSum(1.0)), {}),
        (
            small_code,
            sc.Window(size=5, num_iter=20, rule=sc.MinSum(0.4)),
            {"channel": "rayleigh", "num_bits_per_symbol": 4},
        ),
        (lambda: sc.nr_code(200, 400), sc.BeliefPropagation(num_iter=6, rule=sc.MinSum(1.0)), {}),
        (
            lambda: sc.link_code(400, 800, latency=400),
            sc.Window(size=1, num_iter=6, rule=sc.MinSum(1.0), early_stop=sc.ParityStop(), decided="active"),
            {},
        ),
        (lambda: sc.coupled_code(**RING, tail_biting=True), sc.Window(size=4, num_iter=8, rule=sc.MinSum(0.4)), {}),
    ],
    ids=["chain", "fading", "block", "uncoupled", "ring"],
)
def test_with_no_snr_given_errors_fall_and_work_does_not_rise(make_code, start, sending):
    code = make_code()
    history = sc.train(start, code=code, **BRIEF, **sending)
    decoders, limits = {"before": start, "after": history.algorithm}, {"max_errors": None, "max_frames": 3000}
    before, after = sc.simulate(code, decoders, history.ebno_db[0], **limits, **sending, progress=False)
    assert after.fer.high < before.fer.low and after.ber.value < before.ber.value
    assert after.check_updates <= before.check_updates or history.best_stage in history.too_slow
    assert 0.02 < after.fer.value < 0.3
    assert history.comparison.errors.high < 1 and "Fewer errors" in str(history)
    assert {"weights", "offsets", "damping"} <= set(history.algorithm.tables.present())


def test_chaotic_windows_have_finite_gradients_and_train():
    code, start = sc.Ensemble.regular(4, 16).lift(z=32, length=12, seed=0), sc.Window(size=6, rule=sc.MinSum(1.0))
    history = sc.train(start, [3.4], code=code, **QUICK | {"stages": 2, "learning_rate": 0.02})
    assert history.skipped_steps == 0 and history.comparison.errors.high < 1


def test_one_wild_piece_has_no_more_say_than_the_others():
    by_piece = np.array([[1.0, 0], [1.0, 0], [0, 1e12], [np.nan, 1], [0, 0]])
    np.testing.assert_allclose(descent.clipped_sum({"weights": by_piece})["weights"], [2, 1])


def test_skipped_steps_are_reported_and_so_is_the_lack_of_a_gain(monkeypatch):
    def not_finite(recipe, values, batch, num_iter):
        return 0.5, {name: np.full(len(vector), np.nan) for name, vector in values.items()}

    monkeypatch.setattr(descent, "loss_and_gradients", not_finite)
    with pytest.warns(UserWarning, match="gained nothing"):
        history = train()
    assert history.skipped_steps == 24 and "finite gradient: 24" in str(history)
    assert "gained nothing" in history.comparison.verdict and not history.comparison.gained


def test_a_run_that_diverges_goes_back_and_on_with_a_smaller_step():
    history = train(window(num_iter=4, rule=sc.MinSum(0.6)), learning_rate=2, stages=8, steps=4)
    assert history.rolled_back[0] == 1 and history.stages[1].score > 1.5 and "rolled back: 1" in str(history)
    assert history.stages[history.best_stage].score < 0.9


def test_a_schedule_that_adds_errors_says_so(capsys):
    histories = sc.train_pipeline(window(), [3], code=small_code(), budget=3, **QUICK | {"stages": 1, "progress": True})
    assert histories.comparison.errors.low > 1 and histories.comparison.updates.high < 0.3
    assert "All steps together" in str(histories) and "More errors, for less work" in str(histories)
    shown = capsys.readouterr().err
    assert "compiles the kernels" in shown and "stage 1 of 1" in shown and "all steps: More errors" in shown


def test_less_work_in_all_does_not_hide_more_at_one_snr():
    pairs = {1.0: [counts(1, 1, 900), counts(1, 1, 500)], 2.0: [counts(1, 1, 100), counts(1, 1, 120)]}
    verdict = sc.Comparison.of(pairs, np.ones((4, 9), bool)).verdict
    assert verdict.endswith("updates. But it needs more updates at 2 dB.")


def test_fewer_failed_frames_with_longer_bursts_are_no_gain():
    fails = np.arange(100) % 3 == 0
    comparison = sc.Comparison.of({2.0: [counts(1, 1, 5), counts(2 * fails, 20 * fails, 5)]}, np.ones((4, 9), bool))
    assert [each.value for each in (comparison.fer, comparison.bler, comparison.ber)] == [0.34, 0.68, 6.8]
    assert not comparison.gained and "the BER rose" in comparison.verdict
    assert comparison.trained[0].ber.value == pytest.approx(680 / 3600)


def test_the_interval_of_the_ratio_covers_the_truth():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(300):
        hardness = rng.random(2000)
        before, after = hardness < 0.08, (hardness < 0.04) ^ (rng.random(2000) < 0.01)
        ratio = paired_ratio([tuple(failed * rng.geometric(0.2, 2000) for failed in (before, after))])
        covered += ratio.low < (0.04 * 0.99 + 0.96 * 0.01) / 0.08 < ratio.high
    assert 273 <= covered <= 296


@pytest.mark.parametrize(
    ("code", "start"),
    [
        (small_code(), window(num_iter=4, rule=sc.FixedPointMinSum(0.75, message_bits=4))),
        (small_code(), sc.BeliefPropagation(num_iter=5, rule=sc.MinSum(0.8))),
        (sc.nr_code(200, 400), sc.BeliefPropagation(num_iter=3, rule=sc.FixedPointMinSum(0.75, message_bits=5))),
    ],
    ids=["fixed point", "whole chain", "information bits"],
)
def test_the_report_has_the_rates_that_a_simulation_finds(code, start):
    options = QUICK | {"stages": 1, "validation_errors": 1500, "max_windows": 10**6, "steps": 1}
    found = recipe_for(start, code, **options)
    reported = compare(found, start, start, [3.5]).untrained[0]
    point = simulated(code, [start], 3.5, 30_000)[0]
    theirs = (
        (point.info_fer, point.info_fer, point.info_ber) if code.chain.is_block else (point.fer, point.bler, point.ber)
    )
    for ours, other in zip((reported.fer, reported.rate, reported.ber), theirs, strict=True):
        assert ours.low < other.high and other.low < ours.high


def test_decision_weights_and_a_breakwater_lower_every_rate():
    code, start = sc.Ensemble.regular(4, 8).lift(z=24, length=20, seed=0), window(size=6, num_iter=6)
    options = {"code": code, "effort": 0.02, "stages": 2, "progress": False}
    history = sc.train(start, [3.2], tables="all", **options)
    assert all(name in str(history) for name in ("FER", "BLER", "BER"))
    trusting = history.algorithm.with_tables(decision_weights=[[2.5]])
    adaptive = sc.train_breakwater(trusting, [3.2], tables="weights", **options).algorithm
    singles = [sc.Adaptive(trusting, trusting.tables.replace(decision_weights=[[each]])) for each in (0.4, 0.7, 1)]
    before, after, unguarded, guarded, *rivals = simulated(
        code, [start, history.algorithm, trusting, adaptive, *singles], 3.5
    )
    assert (
        after.fer.high < before.fer.low and after.bler.value < before.bler.value and after.ber.value < before.ber.value
    )
    assert guarded.ber.high < unguarded.ber.low
    assert guarded.bler.low < min(each.bler.value for each in rivals)


def test_a_stage_that_raises_a_rate_is_not_kept():
    recipe = recipe_for(window(), **QUICK)
    run = Run(recipe, None, None, {})
    first = run.history.stages[0]
    longer = replace(first, score=0.9, errors=[first.errors[0] // 3], bit_errors=[2 * first.bit_errors[0]])
    run._keep_or_drop(POOR, longer)
    assert (run.history.best_stage, run.history.harmful) == (0, [1]) and "raise an error rate: 1" in str(run.history)


def test_an_argument_changes_one_thing():
    plain = recipe_for(window())
    for options in ({"tables": "weights"}, {"tables": "all"}, {"train_offsets": True}, {"effort": 1}):
        other = recipe_for(window(), **options)
        assert (other.settings, other.moves, other.seconds) == (plain.settings, plain.moves, plain.seconds)
        assert other.parameters.sharings["weights"] == "check"
    assert len(recipe_for(window(), settings=sc.TrainingSettings(stages=20), tables="all").moves) == 20


@dataclass(frozen=True)
class Wrapped(sc.Algorithm):
    inner: sc.Algorithm
    forgets: bool = False

    def outline(self, code):
        return (self.inner.with_tables(weights=None) if self.forgets else self.inner).outline(code)


@pytest.mark.parametrize(
    "start",
    [
        SecondWind(POOR, back=1, growth=1),
        sc.ForwardBackward(POOR),
        Wrapped(sc.BeliefPropagation(num_iter=5, rule=sc.MinSum(0.3))),
    ],
    ids=["retries", "two sweeps", "whole code"],
)
def test_any_algorithm_trains_and_keeps_its_type(start, tmp_path):
    history = train(start, method="search", steps=4, stages=2, checkpoint=tmp_path / "run.json")
    before, after = frame_errors([start, history.algorithm])
    assert type(history.algorithm) is type(start) and after < 0.7 * before
    assert sc.load_history(tmp_path / "run.json") == history


def test_the_channel_weight_stays_out_of_the_breakwater():
    start = POOR.replace(rule=sc.FixedPointMinSum(0.4, message_bits=4))
    options = QUICK | {"stages": 1, "method": "search", "tables": "all", "breakwater_ebno_db": 3}
    final = sc.train_pipeline(start, [3], code=small_code(), **options)["breakwater"].algorithm
    assert final.window.tables.channel_weight != 1 and final.breakwater.channel_weight is None


def test_an_algorithm_that_drops_its_tables_is_refused():
    with pytest.raises(ValueError, match="drops the tables"):
        train(Wrapped(POOR, forgets=True))


@pytest.mark.parametrize("kind", ["first", "chain", "inner", "after-error"])
@pytest.mark.parametrize("code", ["circulant", "permutation"])
def test_collected_windows_fail_again_when_cut_out(code, kind):
    if kind == "after-error":
        windows = recipe_for(sc.Adaptive(window(), sc.Tables()), small_code(code)).stepped
    else:
        windows = recipe_for(window(), small_code(code), windows=kind).stepped
    pool = windows.collect(window(), 2.0, 0, 10_000, size=50, below=0)
    output = windows.run(new_plan(windows.code, window()), pool.llr, **windows.placed(pool)).llr
    wrong = output.reshape(50, -1, windows.position_bits).max(axis=2) >= 0
    targets = pool.chosen - pool.starts + windows.lead
    assert wrong[range(50), targets].all()
    assert (wrong[range(50), targets - 1] == (kind == "after-error"))[pool.chosen > 0].all()


def test_samples_come_from_the_whole_of_a_long_chain():
    recipe = recipe_for(window(messages="keep"), small_code().with_length(40))
    pool = recipe.stepped.collect(recipe.start, 4.0, 0, 10_000, size=3000, below=np.inf)
    assert set(pool.chosen) == set(range(40))


def test_every_stream_of_a_link_is_used_at_the_batch_size_asked_for():
    code, sizes = small_code(), []

    def link(batch_size, ebno_db):
        first = 3 * sum(sizes)
        sizes.append(batch_size)
        llr = np.broadcast_to(
            -1.0 - np.arange(first, first + 3 * batch_size).reshape(-1, 3, 1), (batch_size, 3, code.n)
        )
        return np.zeros(llr.shape), llr

    windows = recipe_for(window(), link=link, link_batch_size=5).frames
    drawn = [windows.draw(2.0, key, range(20), again=True)[:, 0] for key in (0, 1, 0, 2)]
    assert sizes == [5] * 4 and np.array_equal(drawn.pop(2), drawn[0])
    assert (-np.concatenate(drawn)).tolist() == list(range(1, 61))


def test_a_slow_link_is_asked_for_fewer_frames(monkeypatch):
    code, rng, drawn = small_code(), np.random.default_rng(0), {0.0: 0, 1e-2: 0}
    for delay in drawn:

        def link(batch_size, ebno_db, delay=delay):
            drawn[delay] += batch_size
            mean = 4 * code.coderate * 10 ** (ebno_db / 10)
            return np.zeros((batch_size, code.n)), rng.normal(-mean, (2 * mean) ** 0.5, (batch_size, code.n))

        monkeypatch.setattr(frames, "time", SimpleNamespace(process_time=lambda delay=delay: delay * drawn[delay]))
        assert sc.train(POOR, code=code, link=link, **BRIEF | {"tables": "weights"}).comparison.errors.high < 1
    assert drawn[1e-2] < drawn[0.0] / 3


def test_smoothing_lets_neighbours_outvote_one_value():
    recipe, gradient, moves = recipe_for(POOR), np.ones(15), []
    gradient[5], gradient[0] = -1, 0
    for pooling in (None, lambda name, vector: descent.pooled(recipe, name, vector)):
        adam = descent.Adam.start({"weights": np.ones(15)})
        adam.step({"weights": gradient}, 0.1, recipe.parameters.bounds, pooling)
        moves.append(adam.values["weights"] - 1)
    np.testing.assert_allclose(moves[0], -0.1 * gradient)
    assert moves[1][6] < moves[1][5] < 0 == moves[1][0]
