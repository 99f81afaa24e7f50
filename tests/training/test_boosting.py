import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.training.boosting import boost
from tests.training.test_any_decoder import RING

pytestmark = pytest.mark.filterwarnings("ignore::sionna_scldpc.floor.results.DoubtfulEstimate")

RULE = sc.FixedPointMinSum(0.75, message_bits=5)
BLOCK = sc.Ensemble([np.ones((3, 6), int)]).lift(z=32, length=1)
FIRST = sc.BeliefPropagation(num_iter=10, rule=RULE).with_tables(weights=np.linspace(0.7, 0.8, 10)[:, None])


@pytest.fixture(scope="module")
def point():
    return sc.estimate_floor(BLOCK, FIRST, 6.0, max_frames=1, progress=False)[0]


def test_the_second_block_decodes_fresh_failures_and_leaves_the_first_alone(point):
    boosting = boost(BLOCK, FIRST, point, num_iter=10, samples=1000, steps=60)
    assert boosting.remaining < boosting.untrained / 2 and not boosting.waterfall.raised

    llr = np.random.default_rng(0).normal(-4, np.sqrt(8), (300, BLOCK.n))
    before, after = (sc.decode(BLOCK, algorithm, llr) for algorithm in (FIRST, boosting.algorithm))
    stopped = before.iterations < 10
    assert 100 < stopped.sum() < 300 and np.array_equal(before.llr[stopped], after.llr[stopped])


def test_what_remains_of_a_windows_floor_is_what_monte_carlo_finds():
    code = sc.Ensemble([[[2, 2]], [[1, 1]]]).lift(z=16, length=7, period=2).doped([3], fraction=0.5)
    window = sc.Window(size=3, num_iter=4, rule=RULE)
    boosting = boost(code, window, 5.0, num_iter=6, samples=1000, steps=40)
    assert boosting.algorithm.num_iter == 10 and (boosting.algorithm.tables.weights[:4] == 0.75).all()
    decoders = {"first": window, "boosted": boosting.algorithm}
    first, boosted = sc.simulate(code, decoders, 5.0, max_errors=None, max_frames=100_000, progress=False)
    assert boosted.fer.low / first.fer.high < boosting.remaining < boosted.fer.high / first.fer.low < 1


@pytest.mark.filterwarnings("ignore:training did not beat")
def test_a_window_on_a_ring():
    boosting = boost(
        sc.coupled_code(**RING, tail_biting=True),
        sc.Window(size=4, num_iter=2, rule=RULE),
        5.0,
        num_iter=2,
        samples=100,
        steps=2,
    )
    assert boosting.remaining < 1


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
