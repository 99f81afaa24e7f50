import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.floor.samples import floor_samples
from sionna_scldpc.training.boosting import boost

pytestmark = pytest.mark.filterwarnings("ignore:.* dB. the ")

RULE = sc.FixedPointMinSum(0.75, message_bits=5)
BLOCK = sc.Ensemble([np.ones((3, 6), int)]).lift(z=32, length=1)
FIRST = sc.BeliefPropagation(num_iter=10, rule=RULE).with_tables(weights=np.linspace(0.7, 0.8, 10)[:, None])


@pytest.fixture(scope="module")
def point():
    return sc.estimate_floor(BLOCK, FIRST, 6.0, max_frames=1, progress=False)[0]


def test_the_second_block_decodes_fresh_failures_and_leaves_the_first_alone(point):
    boosting = boost(BLOCK, FIRST, point, num_iter=10, samples=1000, steps=60)
    fresh = floor_samples(BLOCK, FIRST, point, 1000, seed=1, threads=1)
    left = fresh.weights @ sc.decode(BLOCK, boosting.algorithm, fresh.llr).bits.any(axis=1) / fresh.weights.sum()
    assert max(left, boosting.remaining) < boosting.untrained / 2

    llr = np.random.default_rng(0).normal(-4, np.sqrt(8), (300, BLOCK.n))
    before, after = (sc.decode(BLOCK, algorithm, llr) for algorithm in (FIRST, boosting.algorithm))
    stopped = before.iterations < 10
    assert 100 < stopped.sum() < 300 and np.array_equal(before.llr[stopped], after.llr[stopped])


def test_a_window_gets_a_second_block_in_each_stage():
    code = sc.Ensemble([[[2, 2]], [[1, 1]]]).lift(z=16, length=7, period=2).doped([3], fraction=0.5)
    window = sc.Window(size=3, num_iter=6, rule=RULE)
    point = sc.estimate_floor(code, window, 6.0, max_frames=1, progress=False)[0]
    boosting = boost(code, window, point, num_iter=6, samples=2000, steps=60)
    assert boosting.algorithm.num_iter == 12 and boosting.remaining < boosting.untrained
    assert (boosting.algorithm.tables.weights[:6] == 0.75).all()


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"algorithm": FIRST.replace(early_stop=False)}, "stop early"),
        ({"algorithm": FIRST.replace(llr_max=10)}, "another code or algorithm"),
        ({"sharing": "tied"}, "sharing='tied'"),
        ({"tables": "damping"}, "cannot train the table"),
    ],
)
def test_bad_input(point, changes, text):
    with pytest.raises(ValueError, match=text):
        boost(**{"code": BLOCK, "algorithm": FIRST, "ebno_db": point} | changes)
