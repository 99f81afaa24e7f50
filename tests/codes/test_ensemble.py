import pickle

import numpy as np
import pytest

from sionna_scldpc import Ensemble


@pytest.mark.parametrize(("dv", "dc"), [(3, 6), (4, 6), (7, 49), (3, 4), (2, 5)])
def test_regular_ensembles_have_their_degrees_and_are_coupled(dv, dc):
    ensemble = Ensemble.regular(dv, dc)
    assert (ensemble.components.sum(axis=(0, 1)) == dv).all()
    assert (ensemble.components.sum(axis=(0, 2)) == dc).all()
    assert ensemble.memory >= 1
    assert ensemble.design_rate() == pytest.approx(1 - dv / dc)


def test_the_reversed_chain_is_the_chain_read_backwards():
    ensemble = Ensemble([[3, 3], [1, 1], [0, 0], [1, 1]], punctured=[1])
    assert np.array_equal(ensemble.reversed().base_matrix(5), ensemble.base_matrix(5)[::-1, ::-1])
    assert ensemble.reversed().reversed() == ensemble != ensemble.reversed()


def test_design_rate_counts_termination_and_puncturing():
    assert Ensemble.regular(3, 6).design_rate(100) == pytest.approx(0.49)
    assert Ensemble([[1, 1, 1], [1, 1, 1]], punctured=[0]).design_rate() == 1


def test_an_ensemble_is_a_value():
    source = np.ones((2, 1, 2), np.int64)
    ensemble = Ensemble(source, punctured=[0])
    source[0] = 5
    copy = pickle.loads(pickle.dumps(ensemble))
    assert len({copy, ensemble, Ensemble([[1.0, 1.0], [1, 1]], punctured=0)}) == 1
    assert repr(copy) == "Ensemble([[[1, 1]], [[1, 1]]], punctured=[0])"
    with pytest.raises(ValueError, match="read-only"):
        copy.components[0] = 2
    with pytest.raises(AttributeError):
        ensemble.components = source


@pytest.mark.parametrize(
    ("components", "message"),
    [
        ([[[1, 1]], [[1, 1, 1]]], r"ragged, with shapes \[\(1, 2\), \(1, 3\)\]"),
        ([[[1, 1], [1]]], "ragged"),
        ([[[1, -1]]], r"components\[0, 0, 1\]=-1 is not an edge count"),
        ([[[1, 0.5]]], "0.5 is not an edge count"),
        ([[[1, np.nan]]], "nan is not an edge count"),
        ([[["a", "b"]]], "not edge counts"),
        ([], "shape"),
        ([1, 1], "shape"),
        (3, "not a list"),
        ([[[1, 0]], [[1, 0]]], "no edge in column 1"),
        ([[[1, 1], [0, 0]]], "no edge in row 1"),
    ],
)
def test_bad_components_are_refused(components, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Ensemble(components)


def test_bad_degrees_and_puncturing_are_refused():
    with pytest.raises(ValueError, match="dv=6 and dc=3"):
        Ensemble.regular(6, 3)
    with pytest.raises(ValueError, match="protograph variable 2, which is out of range: use 0 to 1"):
        Ensemble([[1, 1]], punctured=[2])
    with pytest.raises(ValueError, match="nothing to send"):
        Ensemble([[1, 1]], punctured=[0, 1])
