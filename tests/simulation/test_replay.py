import numpy as np
import pytest

import sionna_scldpc as sc
from tests.simulation.released import UNSENT
from tests.simulation.setting import GOOD, run


def test_failures_tell_their_classes():
    code = sc.Ensemble([np.ones((3, 6), int)]).lift(z=16, length=1)
    algorithm = sc.BeliefPropagation(num_iter=10, rule=sc.MinSum(0.75))
    point = sc.simulate(code, algorithm, 3.0, max_errors=20, progress=False)[0]
    classes = point.error_classes(code, algorithm)
    assert classes.total() == 20 and sum(a * count for (a, _), count in classes.items()) == point.bit_errors

    replay = point.replay(code, algorithm, point.failures[0])
    _, _, decoded, errors = replay
    assert replay.error_class == (len(errors), (code.pcm @ decoded.bits % 2).sum()) and replay.error_class in classes


@pytest.mark.parametrize("usual", [True, False], ids=["link_interleaver", "another"])
def test_a_point_with_an_interleaver_replays(usual, tmp_path):
    order = sc.link_interleaver(UNSENT, 4) if usual else np.random.default_rng(0).permutation(UNSENT.num_sent)
    options = {"code": UNSENT, "num_bits_per_symbol": 4, "channel": "block-fading", "max_errors": 5}
    [fresh] = run(GOOD, 8.0, **options, interleaver=order, path=tmp_path / "r.csv")
    [loaded] = sc.load_results(tmp_path / "r.csv")
    classes = fresh.error_classes(UNSENT, GOOD)
    assert sum(a * count for (a, _), count in classes.items()) == fresh.bit_errors
    assert loaded.error_classes(UNSENT, GOOD, interleaver=order) == classes
    if usual:
        assert loaded.error_classes(UNSENT, GOOD) == classes
    else:
        with pytest.raises(ValueError, match="pass that permutation as interleaver="):
            loaded.error_classes(UNSENT, GOOD)
    with pytest.raises(ValueError, match="another order"):
        fresh.replay(UNSENT, GOOD, 0, interleaver=order[::-1])
