"""`Ensemble.lift(optimize=...)`."""

import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.cli._codes import resolve_code
from sionna_scldpc.codes import polishing
from sionna_scldpc.codes.chain import Chain
from sionna_scldpc.codes.lifting import WalkGraph
from sionna_scldpc.codes.polishing import Harm

BLOCK = sc.Ensemble([np.ones((3, 6), int)])
CHAIN = sc.Ensemble([[[2, 2]], [[1, 1]]])


@pytest.fixture(autouse=True)
def little_effort(monkeypatch):
    monkeypatch.setattr(polishing, "_STEPS", polishing._STEPS // 25)


def test_the_quick_search_finds_the_published_sets_of_the_tanner_code():
    shifts = np.array([[1, 2, 4, 8, 16], [5, 10, 20, 9, 18], [25, 19, 7, 14, 28]]).T.ravel()
    harm = Harm(WalkGraph(np.ones((1, 3, 5), int)), Chain(1, 0, 3, 5), 31, 1, shifts, 8)
    harm.at(0)
    for (size, unsatisfied), count in {(4, 4): 465, (5, 3): 155, (8, 2): 465}.items():
        assert harm._beam.absorbing[size, unsatisfied] == count * size // 155


@pytest.mark.parametrize(
    ("ensemble", "options"),
    [(BLOCK, {"z": 32, "length": 1}), (CHAIN, {"z": 20, "length": 8, "period": 2, "tail_biting": True})],
)
def test_it_leaves_fewer_bad_sets_and_keeps_the_girth(ensemble, options):
    plain, optimised = (ensemble.lift(**options, optimize=optimize) for optimize in (False, True))
    harms = []
    for code in (plain, optimised):
        counts = sc.trapping_sets(code, max_size=8, max_unsatisfied=3).counts
        harms.append(sum(count * 4.0 ** -(a + 4 * b) for (a, b), count in counts.items()))
    assert harms[1] < harms[0] / 2
    assert optimised.girth >= plain.girth and optimised.ensemble == ensemble
    assert plain == ensemble.lift(**options)


def test_it_is_the_same_in_every_release_and_at_every_length():
    code = CHAIN.lift(z=20, length=9, optimize=True)
    assert code.fingerprint == "38c7dc1e12720eb7"
    assert resolve_code("components:2 2/1 1,z=20,length=5,optimize=true") == code.with_length(5)


def test_too_little_effort_is_told(monkeypatch):
    monkeypatch.setattr(polishing, "_STEPS", 1)
    with pytest.warns(UserWarning, match="reached only 0 of 18 circulants"):
        assert BLOCK.lift(z=20, length=1, optimize=True) == BLOCK.lift(z=20, length=1)


def test_bad_input():
    with pytest.raises(ValueError, match="shifts of circulants"):
        BLOCK.lift(z=20, length=1, kind="permutation", optimize=True)
    with pytest.raises(TypeError, match="optimize='yes'"):
        BLOCK.lift(z=20, length=1, optimize="yes")
