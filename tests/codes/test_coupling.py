import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sionna_scldpc as sc
from tests.codes.test_encoding import SINGULAR, encode_and_check, in_steps, rank

REGULAR = sc.Ensemble.regular(3, 6)
ARJA = [[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 1, 2]]


def array_code(p, cut, length, **options):
    rows, columns = np.indices((3, p))
    return sc.coupled_code(columns >= np.array(cut)[:, None], rows * columns % p, z=p, length=length, **options)


def six_cycles(code):
    """Without 4-cycles, they are the triangles of checks, less those that meet in one variable."""
    pcm = code.pcm.astype(np.int64)
    shared = pcm @ pcm.T
    shared.setdiag(0)
    degrees = pcm.getnnz(axis=0)
    return ((shared @ shared).multiply(shared).sum() - (degrees * (degrees - 1) * (degrees - 2)).sum()) // 6


@pytest.mark.parametrize(
    ("p", "cut", "length", "count"),
    [
        # Mitchell, Dolecek and Costello, 2014
        (5, [2, 3, 5], 4, 35 * 4 - 25),
        (7, [2, 3, 5], 1, 21),
        (7, [2, 3, 5], 3, 259),
        # Esfahanizadeh, Hareedy and Dolecek
        (17, [17, 17, 17], 30, 138_720),
        (17, [4, 9, 13], 30, 59_024),
    ],
)
def test_array_codes_have_their_published_cycles(p, cut, length, count):
    assert six_cycles(array_code(p, cut, length)) == count


def test_a_ring_has_the_cycles_of_as_many_middle_positions():
    assert six_cycles(array_code(5, [2, 3, 5], 6, tail_biting=True)) == 35 * 6


def test_each_block_lies_where_the_tables_say():
    code = sc.coupled_code([[0, 2, -1], [1, 0, 0]], [[1, 2, 4], [0, -1, 3]], z=5, length=3, punctured=[2])
    first = [[0, 0, 1], [1, 2, 3], [3, 0, 0], [4, 1, 2]]
    expected = sorted([check + 2 * t, variable + 3 * t, shift] for check, variable, shift in first for t in range(3))
    assert code.circulants.tolist() == expected
    assert code == sc.polynomial_code("x, x^2 D^2, 0; D, 0, x**3", z=5, length=3, punctured=[2])
    assert code.ensemble == sc.Ensemble(
        [[[1, 0, 0], [0, 0, 1]], [[0] * 3, [1, 0, 0]], [[0, 1, 0], [0] * 3]], punctured=[2]
    )


@pytest.mark.parametrize("matrix", ["[1+D^{2}, 1 + D + D*D]", [["1 + D^2", "D^2+D+1"]], [[[0, 2], (0, 1, 2)]]])
def test_a_polynomial_matrix_checks_its_convolutional_code(matrix):
    code, message = sc.polynomial_code(matrix, length=12), np.random.default_rng(0).integers(0, 2, 10)
    word = np.stack([np.convolve(message, taps) % 2 for taps in ([1, 1, 1], [1, 0, 1])], axis=1).ravel()
    assert code.k == 10
    assert np.array_equal(code.encode(word[code.info_positions]), word)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sc.coupled_code([[0, 1]], [[0, 1, 2]], z=3, length=4), "one shape"),
        (lambda: sc.coupled_code([[0, 1]], [[0, 3]], z=3, length=4), r"powers\[0, 1\]=3"),
        (lambda: sc.coupled_code([[0, 0.5]], [[0, 1]], z=3, length=4), r"partition\[0, 1\]=0.5"),
        (lambda: sc.coupled_code([[1, 2]], [[0, 1]], z=3, length=4), "from 0"),
        (lambda: sc.coupled_code([[0, -1]], [[0, 1]], z=3, length=4), "column 1 .* no block"),
        (lambda: sc.coupled_code("0 1", [[0, 1]], z=3, length=4), "table of whole numbers"),
        (lambda: sc.coupled_code([[0, 2]], [[0, 1]], z=3, length=2, tail_biting=True), "3 or more"),
        (lambda: sc.polynomial_code("1 + D, D2", length=4), "'D2'"),
        (lambda: sc.polynomial_code("1 + D D^2 1, 1", length=4), "not 1 or a product"),
        (lambda: sc.polynomial_code("1 + D + D, 1", length=4), "twice"),
        (lambda: sc.polynomial_code("1, x^3", length=4), "as z"),
        (lambda: sc.polynomial_code("1, D; 1", length=4), "rows of"),
        (lambda: sc.polynomial_code([[0, 1]], length=4), "could be"),
        (lambda: REGULAR.lift(z=20, length=10, tail_biting=True, period=3), "does not divide"),
        (lambda: REGULAR.lift(z=20, length=10, tail_biting=True, termination="reduced"), "ring"),
        (lambda: REGULAR.lift(z=20, length=10, termination="short"), "'full', 'reduced'"),
        (lambda: sc.coupled_code([[0, 1]], [[0, 1]], z=3, length=4, termination=[]), "without a check"),
        (lambda: REGULAR.spread(1), "coupled already"),
        (lambda: sc.Ensemble([ARJA]).spread(1, shares=[1, 0]), "without an edge"),
        (lambda: sc.Ensemble([ARJA]).spread(2, shares=[1, 1]), "3 numbers"),
        (lambda: sc.fit_code(5000, 7500).ensemble, "before rate matching"),
        (lambda: sc.Code(np.ones((2, 4))).ensemble, "not a lifting"),
    ],
)
def test_bad_constructions_are_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize("memory", [1, 2, 3])
def test_spreading_keeps_the_protograph_and_meets_the_shares(memory):
    ensembles = {sc.Ensemble([ARJA], punctured=[1]).spread(memory, seed=seed) for seed in range(5)}
    assert len(ensembles) > 1
    for ensemble in ensembles:
        assert ensemble.components.sum(axis=0).tolist() == ARJA and ensemble.punctured.tolist() == [1]
        assert np.ptp(ensemble.components.sum(axis=1), axis=0).max() <= 1


def test_light_spreading_of_some_variables_is_frozen():
    ensemble = sc.Ensemble([ARJA]).spread(1, shares=[0.8, 0.2], variables=[1, 2])
    assert ensemble.components[1].tolist() == [[0, 0, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0, 1, 0, 0]]


@pytest.mark.parametrize(("dv", "termination", "kept"), [(3, "reduced", 1), (4, "reduced", 1), (4, [0, 2], 2)])
def test_a_reduced_termination_has_the_rate_of_its_checks(dv, termination, kept):
    ensemble = sc.Ensemble.regular(dv, 2 * dv)
    code = ensemble.lift(z=41, length=10, termination=termination)
    assert np.count_nonzero(code.pcm.getnnz(axis=1)) == (10 + kept) * 41
    assert code.k >= (10 - kept) * 41 and code.pcm.getnnz(axis=0).min() >= 2
    assert code.ensemble == ensemble
    _, words = encode_and_check(code)
    llr = np.random.default_rng(1).normal(10.0 * words - 5.0, np.sqrt(10))
    assert np.array_equal(sc.decode(code, sc.Window(size=6), llr).bits, words)


@pytest.mark.filterwarnings("ignore:.*4-cycles")
@pytest.mark.parametrize("options", [{}, {"kind": "permutation"}, {"tail_biting": True}, {"period": None}])
@pytest.mark.parametrize("ensemble", [REGULAR, SINGULAR, sc.Ensemble([ARJA], punctured=[1])])
def test_a_code_tells_its_ensemble(ensemble, options):
    assert ensemble.lift(z=12, length=5, **options).ensemble == ensemble


def test_a_wholly_known_variable_leaves_the_ensemble():
    code = sc.load_code([[0, 1, 2, -1], [1, 0, -1, 2]], z=3, known=range(3), punctured=range(6, 9))
    assert code.ensemble == sc.Ensemble([[[1, 1, 0], [1, 0, 1]]], punctured=[1])


@st.composite
def rings(draw):
    memory = draw(st.integers(0, 3))
    sizes = draw(st.integers(memory + 1, 8)), memory, draw(st.integers(1, 30)), draw(st.integers(2, 70))
    ring, rng = sc.Chain(*sizes, tail_biting=True), np.random.default_rng(draw(st.integers(0, 1000)))
    rows, columns = np.indices(ring.shape())
    band = (rows // ring.checks - columns // ring.variables) % ring.length <= memory
    pcm = band & (rng.random(band.shape) < draw(st.sampled_from([0.02, 0.3])))
    return sc.Code(
        pcm, chain=ring, known=np.flatnonzero(rng.random(pcm.shape[1] - 1) < draw(st.sampled_from([0, 0.3])))
    )


@given(rings())
def test_any_ring_has_full_dimension(code):
    free = np.delete(code.pcm.toarray(), code.known, axis=1)
    assert code.k == free.shape[1] - rank(free)
    bits, words = encode_and_check(code)
    assert np.array_equal(in_steps(code, bits), words)


def test_the_encoder_of_a_ring_grows_linearly():
    short, long = (REGULAR.lift(z=50, length=length, tail_biting=True) for length in (30, 300))
    encode_and_check(long)
    assert long.coderate >= 0.5
    assert len(long._encoder.equations.masks) < 11 * len(short._encoder.equations.masks)
    assert long._encoder.equations.scratch == 100


def test_a_ring_decodes_as_a_whole_and_has_no_endless_stream():
    code = REGULAR.lift(z=40, length=14, tail_biting=True, girth=8)
    assert set(code.pcm.getnnz(axis=1)) == {6} and code.girth >= 8
    _, words = encode_and_check(code)
    llr = np.random.default_rng(1).normal(8.0 * words - 4.0, np.sqrt(8))
    assert np.array_equal(sc.decode(code, sc.BeliefPropagation(), llr).bits, words)
    with pytest.raises(ValueError, match="ring"):
        sc.StreamEncoder(code, terminated=False)


def test_a_ring_remembers_its_positions(tmp_path):
    code = REGULAR.lift(z=20, length=12, tail_biting=True)
    assert code.ring == sc.Chain(12, 2, 1, 2, tail_biting=True) and code.ring.check_positions == 12
    assert code.with_length(18) == REGULAR.lift(z=20, length=18, tail_biting=True)
    assert code != sc.Code(code.pcm, z=20)
    doped = code.doped([3])
    assert doped.ring == code.ring and doped.known.tolist() == list(range(120, 160))
    doped.save(tmp_path / "ring.json")
    assert sc.load_code(tmp_path / "ring.json") == doped == pickle.loads(pickle.dumps(doped))
    assert sc.load_code(code.pcm, chain=code.ring) == code
