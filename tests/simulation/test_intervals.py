import numpy as np
import pytest
from scipy import stats

from sionna_scldpc.results.base import crossing
from sionna_scldpc.runs import intervals
from sionna_scldpc.runs.intervals import bursty, proportion, ratio
from sionna_scldpc.simulation.counting import Chunk, run_chunk
from sionna_scldpc.simulation.setup import Setup, SimulationOptions
from tests.simulation.setting import CODE, GOOD, run

TRIALS = 1000
LEAST = 0.95 - 3 * np.sqrt(0.05 * 0.95 / TRIALS)


def coverage(estimates, truth):
    return np.mean([estimate.low <= truth <= estimate.high for estimate in estimates])


@pytest.fixture(scope="module")
def failures():
    """Bit errors by position in the failed frames of a real window decoder."""
    setup = Setup(CODE, GOOD, {"ebno_db": 2.5}, SimulationOptions())
    return run_chunk(setup.receivers, Chunk(setup.points[0], 0, 0, 10_000, (0,)))[0].failures[:, -12:]


@pytest.mark.parametrize(("errors", "trials"), [(0, 50), (1, 50), (17, 50), (50, 50), (100, 10**9)])
def test_independent_errors_get_the_exact_interval(errors, trials):
    exact = stats.binomtest(errors, trials).proportion_ci(0.9)
    assert proportion(errors, trials, 0.9)[1:] == pytest.approx(exact, rel=1e-3)
    # Errors that always fill their frame carry no more information than the frames do.
    assert bursty(7 * errors, 49 * errors, errors, trials, 7, 0.9)[1:] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("errors", [998, 999, 1000, 1001])
@pytest.mark.parametrize("trials", [1001, 10_098, 200_000_000, 10**15])
def test_each_limit_leaves_its_tail_of_the_binomial_law(errors, trials):
    """SciPy 1.17 inverts the beta distribution wrongly at a = 1000."""
    for _, low, high in (proportion(errors, trials, 0.95), bursty(errors, errors, errors, trials, 1, 0.95)):
        assert low < errors / trials <= high
        assert stats.binom.sf(errors - 1, trials, low) == pytest.approx(0.025, rel=1e-3)
        assert errors == trials or stats.binom.cdf(errors, trials, high) == pytest.approx(0.025, rel=1e-3)


@pytest.mark.parametrize("wrong", [0.25, 0.0, np.nan])
def test_no_quantile_is_taken_on_trust(wrong, monkeypatch):
    cases = [(0, 50), (17, 50), (50, 50), (3, 10**12)]
    expected = [proportion(*case, 0.999) for case in cases]
    monkeypatch.setattr(intervals, "betaincinv", lambda *_: wrong)
    np.testing.assert_allclose([proportion(*case, 0.999) for case in cases], expected, rtol=1e-6)


@pytest.mark.parametrize("errors", [3, 30, 100])
def test_coverage_when_stopping_on_errors(errors):
    frames = errors + np.random.default_rng(0).negative_binomial(errors, 0.01, TRIALS)
    assert coverage((proportion(errors, count, 0.95) for count in frames), 0.01) > LEAST


@pytest.mark.parametrize("expected", [1, 10, 100, 1000])
@pytest.mark.parametrize("level", ["blocks", "bits"])
def test_coverage_of_bursty_errors(failures, level, expected):
    sizes, size = ((failures > 0).sum(1), 12) if level == "blocks" else (failures.sum(1), CODE.n)
    rng, frames, truth = np.random.default_rng(0), 50 * expected, sizes.mean() / 50 / size
    samples = [rng.choice(sizes, count) for count in rng.binomial(frames, 1 / 50, TRIALS)]
    covered = coverage((bursty(x.sum(), x @ x, len(x), frames, size, 0.95) for x in samples), truth)
    assert covered > LEAST and (expected < 100 or covered < 0.985)
    assert coverage((proportion(x.sum(), frames * size, 0.95) for x in samples), truth) < 0.9 or expected == 1


@pytest.mark.parametrize("count", [5, 30, 300])
def test_coverage_of_the_propagation_probability(failures, count):
    wrong, rng = failures > 0, np.random.default_rng(0)
    pairs = np.stack([(wrong[:, 1:] & wrong[:, :-1]).sum(1), wrong[:, :-1].sum(1)], axis=1)
    samples = (rng.choice(pairs, count).T for _ in range(TRIALS))
    estimates = (ratio(a.sum(), b.sum(), (a @ a, a @ b, b @ b), 0.95) for a, b in samples)
    covered = coverage(estimates, pairs[:, 0].sum() / pairs[:, 1].sum())
    assert covered > LEAST and (count < 300 or covered < 1)


@pytest.mark.parametrize("truth", [1.1, 1.5, 2.0])
def test_coverage_of_a_crossing(truth):
    rng, values = np.random.default_rng(0), [0.0, 1.0, 2.0, 3.0]
    frames = 100 + rng.negative_binomial(100, 0.1 ** (np.array(values) + 1), (300, 4))
    found = (crossing(values, [proportion(100, n, 0.95) for n in row], 0.1 ** (truth + 1)) for row in frames)
    assert 0.91 < coverage(found, truth) < 0.99


def test_a_flat_curve_has_an_unbounded_crossing():
    found = crossing([1, 2], [proportion(11, 100, 0.95), proportion(9, 100, 0.95)], 0.1)
    assert 1 < found.value < 2 and (found.low, found.high) == (-np.inf, np.inf)


def test_the_gain_of_a_known_shift():
    """Calling the rate twice as high moves a curve 3.01 dB to the left."""
    old = run({"old": GOOD}, [3, 4, 5], rate=0.4, max_errors=300)
    results = old + run({"new": GOOD}, [0, 1, 2], rate=0.8, max_errors=300)
    gain = results.gain("new", "old", 0.02, confidence=0.999)
    assert 2.7 < gain.low < 3.01 < gain.high < 3.3
    with pytest.raises(ValueError, match="target=1e-09 is not between"):
        results.crossing("old", 1e-9)
    with pytest.raises(ValueError, match="use one of 'old', 'new'"):
        results.crossing("other", 0.02)
