import math
import os

import numpy as np
import pytest
from scipy import stats

import sionna_scldpc as sc
from sionna_scldpc.simulation.search import required_ebno
from tests.simulation.setting import BOTH, CODE, GOOD, run

RAW = sc.BeliefPropagation(num_iter=0, rule=sc.MinSum())


def with_rate(fer):
    """A link whose frames of one bit fail with the probability `fer(ebno_db)`."""

    def link(batch_size, ebno_db, seed):
        return np.zeros((batch_size, 1)), np.random.default_rng(seed).random((batch_size, 1)) < fer(ebno_db)

    return {"link": link, "batch_size": 4096}


@pytest.mark.parametrize(
    ("fer", "answer", "precision"),
    [
        (lambda x: stats.norm.sf((x - 2) / 0.05), 2 + 0.05 * stats.norm.isf(0.02), 0.01),
        (lambda x: stats.norm.sf(x + 9), stats.norm.isf(0.02) - 9, 0.1),
        (lambda x: 1 - math.exp(-(10 ** (-x / 10))), -10 * math.log10(-math.log(0.98)), 1.0),
    ],
    ids=["waterfall", "below the start", "outage"],
)
def test_the_interval_is_as_narrow_as_asked_and_covers_the_answer(fer, answer, precision):
    seeds = range(100, 100 + int(os.getenv("SCLDPC_SEARCHES", "12")))
    found = [required_ebno(target=0.02, precision=precision, seed=seed, **with_rate(fer))["link"] for seed in seeds]
    assert all(max(one.high - one.value, one.value - one.low) <= precision for one in found)
    covered, close = (
        sum(one.low <= answer <= one.high for one in found),
        sum(abs(one.value - answer) <= precision for one in found),
    )
    print(f"Of {len(seeds)} searches, {covered} cover the answer and {close} lie within the precision of it")
    assert covered >= stats.binom.ppf(0.001, len(seeds), 0.95)


def test_a_bit_error_rate_needs_its_textbook_snr():
    found = required_ebno(CODE, RAW, 1e-4, metric="ber", unit="esno_db", confidence=0.999, precision=0.1)
    [estimate] = found.values()
    assert found.reached and estimate.low < 10 * math.log10(stats.norm.isf(1e-4) ** 2 / 2) < estimate.high


def test_a_search_is_made_of_ordinary_points_and_resumes(tmp_path):
    path = tmp_path / "r.csv"
    found = required_ebno(CODE, BOTH, 0.05, precision=0.1, path=path, threads=1)
    assert found["good"].high < found["poor"].low and found["good"] == found.results.crossing("good", 0.05)
    point = found.results[-1]
    assert run({"poor": BOTH["poor"]}, point.value, max_errors=None, max_frames=point.frames)[0] == point
    assert found.results.cost("good", 0.05).latency_bits == 192 and "FER of 0.05: AWGN" in str(found)
    before = path.read_bytes()
    again = required_ebno(CODE, BOTH, 0.05, precision=0.1, path=path, threads=3)
    assert again == found and path.read_bytes() == before and sc.load_results(path) == found.results


def test_equal_algorithms_share_their_points():
    found = required_ebno(CODE, {"a": GOOD, "b": GOOD}, 0.3, precision=0.3)
    assert found.reached and found["b"] == found.results.crossing("a", 0.3)


def test_a_limit_or_a_floor_ends_the_search_with_a_warning():
    with pytest.warns(UserWarning, match="short of precision"):
        found = required_ebno(CODE, GOOD, 0.1, precision=0.01, max_frames=100)
    assert not found.reached and max(point.frames for point in found.results) == 100
    with pytest.warns(UserWarning, match="levels off"):
        [estimate] = required_ebno(target=1e-3, **with_rate(lambda x: 0.1)).values()
    assert math.isnan(estimate.value) and estimate[1:] == (100, math.inf)


def test_a_cliff_is_found():
    [estimate] = required_ebno(target=0.1, **with_rate(lambda x: x < 1.7)).values()
    assert estimate.low < 1.7 <= estimate.high < estimate.low + 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": 1}, "target=1"),
        ({"precision": 0}, "precision=0"),
        ({"metric": "propagation"}, "metric="),
        ({"metric": "info_fer", "detached": True}, "not defined"),
        ({"channel": "bec"}, "as probability"),
        ({"max_errors": 5}, "'max_errors' is not known"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        required_ebno(CODE, GOOD, **{"target": 0.1} | options)
