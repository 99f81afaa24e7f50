"""Estimates against rates that are known exactly, and against plain Monte Carlo."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logsumexp, ndtr
from scipy.stats import norm

import sionna_scldpc as sc
from sionna_scldpc.floor import FloorPoint, FloorResults, estimate_floor
from sionna_scldpc.floor.discovery import graph_sets
from sionna_scldpc.floor.events import Copies, Event
from sionna_scldpc.floor.mixture import BROAD_PARTS, BroadParts, Mixture
from sionna_scldpc.floor.sampling import METRICS, Sums, WeightTally, sample
from sionna_scldpc.floor.trials import Cut, Setting, Trials, noise_deviation, shortened

pytestmark = pytest.mark.filterwarnings("ignore:.* dB. (the|no) ")

REPETITION = sc.Code([[1, 1, 0], [0, 1, 1]])
MIN_SUM = sc.BeliefPropagation(num_iter=5, rule=sc.MinSum())


def estimate(code, algorithm, ebno_db, **options):
    return estimate_floor(code, algorithm, ebno_db, **{"max_frames": 6e4, "progress": False, **options})


def test_a_rate_of_1e_12_is_exact_for_repetition_codes_side_by_side():
    code = sc.Code(np.kron(REPETITION.pcm.toarray(), np.eye(8, dtype=int)), z=8)
    point = estimate(code, MIN_SUM.replace(llr_max=None), 14.3)[0]
    one = ndtr(-math.sqrt(2 * 10**1.43))
    assert 5e-13 < 8 * one < 2e-12
    assert point.fer.value == pytest.approx(8 * one, rel=0.1, abs=0)
    assert point.ber.value == pytest.approx(one, rel=0.1, abs=0)
    assert point.classes[3, 0] > 0.999 and point.unlisted < 0.01


def test_ties_in_fixed_point_count_as_they_do_for_random_words():
    rule = sc.FixedPointMinSum(message_bits=3, step=8.0)
    sigma = noise_deviation(10.0, 1 / 3)
    edges = np.array([-np.inf, *np.arange(-2.5, 3), np.inf]) * rule.step
    one = np.diff(norm.cdf(edges, 2 / sigma**2, 2 / sigma))
    totals = np.convolve(np.convolve(one, one), one)  # Of −9 to 9.
    wrong, tied = totals[:9].sum(), totals[9]
    assert tied > 5 * wrong  # So the all-zero word alone would give nearly twice the rate.
    point = estimate(REPETITION, MIN_SUM.replace(rule=rule, llr_max=None), 10.0, max_frames=2e5)[0]
    assert point.fer.value == pytest.approx(wrong + tied / 2, rel=0.15)


def _punctured():
    ensemble = sc.Ensemble([[[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 2, 1]]], punctured=[1])
    return ensemble.lift(z=16, length=1, girth=4), MIN_SUM.replace(num_iter=8, rule=sc.MinSum(0.8)), 6.5


def _doped_chain():
    code = sc.Ensemble([[[2, 2]], [[1, 1]]]).lift(z=16, length=7, period=2).doped([3], fraction=0.5)
    return code, sc.Window(size=3, num_iter=6, rule=sc.FixedPointMinSum(0.75, message_bits=5)), 6.0


@pytest.mark.parametrize("case", [_punctured, _doped_chain])
def test_it_agrees_with_monte_carlo(case):
    code, algorithm, ebno_db = case()
    simulated = sc.simulate(code, algorithm, ebno_db, max_errors=100, max_frames=1e6, progress=False)
    point = estimate(code, algorithm, ebno_db, simulated=simulated, max_frames=1)[0]
    assert simulated[0].frame_errors == 100 and simulated[0].fer.value < 3e-3
    for metric in METRICS:
        assert 0.6 < point.estimate(metric).value / simulated[0].estimate(metric).value < 1.6
    assert point.effective_failures > 100 * point.frames / simulated[0].frames


def test_information_bits_alone_have_the_exact_rate_beneath_a_higher_floor():
    # One check ties the information bit to a parity bit. Three more ask for a 0, and with a weight of 0 leave their
    # bits to the channel.
    code = sc.Code([[1, 1, 0, 0, 0], *np.eye(5, dtype=int)[2:]])
    weights = np.array([[1.0, 0.0, 0.0, 0.0]])
    decoder = sc.BeliefPropagation(num_iter=1, rule=sc.MinSum(), llr_max=None).with_tables(weights=weights)
    sigma = noise_deviation(17.0, 1 / 5)
    everything, info = (estimate(code, decoder, 17.0, info_only=choice)[0] for choice in (False, True))
    assert everything.fer.value == pytest.approx(3 * ndtr(-1 / sigma), rel=0.15, abs=0)
    assert info.fer.value == pytest.approx(ndtr(-math.sqrt(2) / sigma), rel=0.15, abs=0)
    assert info.ber.value == pytest.approx(info.fer.value, abs=0) and info.classes[2, 0] > 0.99


def test_information_bits_of_a_shortened_chain_agree_with_monte_carlo():
    code = sc.Ensemble([[[2, 2]], [[1, 1]]]).lift(z=15, length=40)
    window = sc.Window(size=3, num_iter=3, rule=sc.MinSum(0.75), early_stop=False)
    assert shortened(code, window, np.isin(np.arange(code.n), code.info_positions))[1].removed
    simulated = sc.simulate(code, window, 5.5, max_errors=200, max_frames=1e6, progress=False)[0]
    point = estimate(code, window, 5.5, max_frames=1, info_only=True)[0]
    for metric in ("fer", "ber"):
        assert 0.7 < point.estimate(metric).value / simulated.estimate(f"info_{metric}").value < 1.4


@pytest.mark.parametrize("tail_biting", [False, True])
def test_the_weight_is_that_of_the_density_written_out(tail_biting):
    code = sc.Ensemble([[[1, 1]], [[1, 1]]]).lift(z=5, length=6, period=2, girth=4, tail_biting=tail_biting)
    copies, setting = Copies.of(code), Setting(code, MIN_SUM, 0.7)
    assert (copies.z, copies.step) == (5, 20)
    local = Event(np.array([3, 44, 45, 46, 59]), np.float32([0.5, 1, 0.2, 0.4, 0.9]))
    events = [local, copies.spread(Event(np.array([21, 29, 47]), np.float32([1, 0.5, 0.7])))]
    assert events[1].turns == (3 if tail_biting else 2)
    chances = np.array([0.3, *[1e-300] * (BROAD_PARTS - 1), 0.2, 0.5])
    mixture = Mixture(setting, copies, events, chances)
    noise, _, log_terms = mixture.draw(Trials(setting, 0), 200)
    weights, masses = mixture.weigh(noise, log_terms, np.ones(200))

    terms = [math.log(0.3) + norm.logpdf(noise).sum(axis=1)]
    for event, chance in zip(events, chances[-2:], strict=True):
        mean = np.zeros(code.n)
        mean[event.columns] = event.shifts / 0.7
        for turn, rotation in np.ndindex(event.turns, 5):
            moved = np.roll(np.roll(mean.reshape(-1, 5), rotation, axis=1).ravel(), 20 * turn)
            terms.append(math.log(chance / event.turns / 5) + norm.logpdf(noise - moved).sum(axis=1))
    np.testing.assert_allclose(weights, np.exp(norm.logpdf(noise).sum(axis=1) - logsumexp(terms, axis=0)), rtol=1e-4)
    assert masses.sum() == pytest.approx(weights.sum())


def test_the_weights_of_all_frames_average_one():
    chain = sc.Ensemble([[[1, 1]], [[1, 1]]]).lift(z=3, length=6, period=1, girth=4)
    code = sc.Code(chain.pcm, z=3, chain=chain.chain, punctured=[1], known=[9])
    setting, copies = Setting(code, MIN_SUM, 0.9, Cut(2, 2, 20, 6)), Copies.of(code)
    event = copies.spread(Event(np.array([0, 8]), np.float32([1, 1])))
    chances = np.append(np.full(BROAD_PARTS, 0.6 / BROAD_PARTS), 0.4)
    mixture = Mixture(setting, copies, [event], chances)
    noise, _, log_terms = mixture.draw(Trials(setting, 0), 100_000)
    weights, _ = mixture.weigh(noise, log_terms, np.ones(len(noise)))
    assert weights.mean() == pytest.approx(1, abs=0.025) and weights.max() <= 1 / chances[0]

    # Each broad part draws what its density says: among its own frames and another's, it claims half.
    broad, random = BroadParts(setting), np.random.default_rng(0)
    for part in range(1, BROAD_PARTS):
        noise = random.standard_normal((8000, code.n), np.float32)
        broad.push(noise, np.resize([part, part % (BROAD_PARTS - 1) + 1], 8000), random)
        own, other = broad.log_ratios(noise)[[part, part % (BROAD_PARTS - 1) + 1]]
        assert expit(own - other).mean() == pytest.approx(0.5, abs=0.015)


def test_a_long_chain_has_the_rates_of_its_short_stand_in():
    code = sc.Ensemble([[[2, 2]], [[1, 1]]]).lift(z=16, length=60, period=2).doped([0], fraction=0.5)
    window = sc.Window(size=3, num_iter=6, rule=sc.FixedPointMinSum(0.75, message_bits=5))
    assert shortened(code, window)[0] == code.with_length(14)
    assert shortened(code.doped([30]), window)[0].chain.length == 60
    simulated = sc.simulate(code, window, 4.5, max_errors=100, max_frames=1e6, progress=False)
    point = estimate(code, window, 4.5, max_frames=1)[0]
    for metric in METRICS:
        assert 0.6 < point.estimate(metric).value / simulated[0].estimate(metric).value < 1.6


def test_an_error_that_propagates_lasts_through_the_removed_positions():
    wrong = np.array([[0, 0, 4, 0, 0, 0, 0], [0, 3, 3, 3, 3, 3, 3], [0, 0, 3, 3, 3, 3, 3], [0, 0, 0, 0, 0, 3, 3]])
    counts, blocks, bits = Cut(first=2, stretch=1, removed=10).tallied(wrong)
    assert counts.tolist() == [11, 1, 11, 1]
    assert blocks == pytest.approx([1, 16, np.mean(range(5, 16)), 2]) and bits == pytest.approx(blocks * [4, 3, 3, 3])


def test_the_graph_gives_the_worst_sets_of_the_tanner_code_first():
    code = sc.load_code(np.array([[1, 2, 4, 8, 16], [5, 10, 20, 9, 18], [25, 19, 7, 14, 28]]), 31)
    classes = [(len(bits), int((code.pcm[:, bits].sum(axis=1) % 2).sum())) for bits in graph_sets(code)]
    assert {(5, 3), (8, 2)} <= set(classes[:10]) and classes.count((8, 2)) == 465 // 31


def test_a_task_without_failures_counts_its_frames():
    setting = Setting(REPETITION, MIN_SUM, 0.01)
    plain = np.append(1, np.full(BROAD_PARTS - 1, 1e-300))
    tally = sample(setting, 0, Mixture(setting, Copies.of(REPETITION), [], plain), 0.0, 5).tally
    assert (tally.frames, tally.failures, tally.mean) == (setting.task_frames, 0, 0) and tally.plain_frames


def test_equal_weights_give_the_exact_poisson_interval():
    assert Sums.of(np.ones(10)).estimate(1000, 0.95) == pytest.approx((0.01, 0.004795, 0.018390), rel=1e-3)


def _point(*rounds, unlisted=0.0, size=4):
    tallies = []
    for weights in map(np.array, rounds):
        sums, classes = dict.fromkeys(METRICS, Sums.of(weights)), {(size, 2): weights.sum()} if size <= 64 else {}
        tallies.append(WeightTally() + WeightTally(10_000, 100, len(weights), sums, unlisted * weights.sum()))
        tallies[-1].classes.update(classes)
    task = sc.simulate(REPETITION, MIN_SUM, 3.0, max_frames=1, progress=False)[0].experiment
    return FloorPoint("curve", task, 0, tuple(tallies))


EVEN = [1e-6] * 200


@pytest.mark.parametrize(
    ("rounds", "options", "doubt"),
    [
        ([EVEN] * 6, {}, None),
        ([[]] * 6, {}, "no frame has failed"),
        ([EVEN] * 2, {}, "only begun"),
        ([EVEN] * 3 + [[*EVEN, 2e-4]] + [EVEN] * 2, {}, "degenerate"),
        ([EVEN] * 4 + [EVEN * 2] * 2, {}, "still rising"),
        ([[0.1]] + [EVEN] * 5, {}, "early frames gave far more"),
        ([EVEN] * 6, {"unlisted": 0.8}, "80% of the rate belongs to none"),
        ([EVEN] * 6, {"size": 100}, "100% of the rate is bursts"),
    ],
)
def test_each_doubt_is_told(rounds, options, doubt):
    point = _point(*rounds, **options)
    assert [doubt in text for text in point.warnings] == ([True] if doubt else [])
    assert all(text in str(FloorResults([point])) for text in point.warnings)


def test_results_are_indexed_like_those_of_simulate():
    with pytest.warns(UserWarning, match="only begun"):
        floor = estimate(REPETITION, {"a": MIN_SUM, "b": MIN_SUM.replace(num_iter=0)}, [12, 10], max_frames=1)
    assert [(point.label, point.value) for point in floor] == [("a", 10), ("a", 12), ("b", 10), ("b", 12)]
    assert isinstance(floor[0].fer, sc.Estimate) and floor["b"][1] == floor.point("b", 12) == floor[-1]
    assert floor["a"] + floor["b"] + floor == floor and "a" in floor
    assert floor.to_records()[1]["fer"] == floor[1].fer.value
    assert floor.crossing("a", ndtr(-math.sqrt(2 * 10**1.1))).value == pytest.approx(11, abs=0.2)
    assert len(FloorResults([floor[0], replace(floor[0], seed=1)]).labels) == 2


def test_a_precise_point_ends_before_its_time(monkeypatch):
    monkeypatch.setattr("sionna_scldpc.floor.estimate._LEAST_ROUNDS", 4)
    point = estimate_floor(REPETITION, MIN_SUM, 10.0, max_seconds=1e6, progress=False)[0]
    assert point.fer.high < 1.05 * point.fer.value and not point.warnings


@pytest.mark.parametrize(
    ("changes", "error", "text"),
    [
        ({"algorithm": sc.BitFlipping()}, TypeError, "no message-passing"),
        ({"algorithm": sc.Window()}, ValueError, "block code"),
        ({"code": "code"}, TypeError, "pass Code"),
        ({"ebno_db": []}, ValueError, "not a list of points"),
        ({"ebno_db": 50}, ValueError, "at most 20"),
        ({"max_seconds": 0}, ValueError, "max_seconds=0"),
        ({"precision": -1}, ValueError, "precision=-1"),
        ({"simulated": sc.Results()}, ValueError, "simulate this code"),
        ({"client": "address"}, TypeError, "not a Dask client"),
    ],
)
def test_bad_input(changes, error, text):
    with pytest.raises(error, match=text):
        estimate_floor(**{"code": REPETITION, "algorithm": MIN_SUM, "ebno_db": 8.0} | changes)
