import pickle

import numpy as np
import pytest
from scipy.sparse import coo_matrix, csr_array, csr_matrix

from sionna_scldpc import Chain, Code, Ensemble, load_code

PCM = [[1, 1, 0, 0], [0, 1, 1, 1]]


@pytest.fixture(scope="module")
def code():
    return Ensemble.regular(3, 6).lift(z=16, length=14)


def test_every_form_of_a_matrix_gives_the_same_code():
    with_a_stored_zero = csr_matrix(([1, 1, 0, 1, 1, 1], [1, 0, 3, 3, 2, 1], [0, 3, 6]))
    codes = {Code(pcm) for pcm in (PCM, np.array(PCM, bool), np.array(PCM, float), csr_array(PCM), with_a_stored_zero)}
    assert len(codes) == 1
    assert isinstance(codes.pop().pcm, csr_matrix)
    assert with_a_stored_zero.nnz == 6
    assert len({Code(PCM), Code(PCM, punctured=[1]), Code(PCM, known=[1]), Code(PCM, z=2)}) == 4


@pytest.mark.parametrize(
    ("pcm", "options", "message"),
    [
        ([[1, 2]], {}, r"pcm\[0, 1\]=2 is not binary"),
        ([[1, 257]], {}, "257 is not binary"),
        ([[1, np.nan]], {}, "nan is not binary"),
        (coo_matrix(([1, 1], ([0, 0], [1, 1]))), {}, "2 is not binary"),
        ([[1, 1], [1]], {}, "ragged"),
        ([1, 1], {}, r"shape \(2,\)"),
        (np.zeros((0, 3)), {}, "at least one row"),
        ("matrix.alist", {}, "pcm holds"),
        (PCM, {"z": 3}, "z=3 does not divide"),
        (PCM, {"chain": (1, 0, 2, 4)}, "not a Chain"),
        (PCM, {"chain": Chain(2, 1, 1, 2)}, r"has shape \(3, 4\), but pcm has \(2, 4\)"),
        (PCM, {"chain": Chain(2, 0, 1, 2)}, r"pcm\[1, 1\] .* outside the band"),
        (PCM, {"punctured": [4]}, "punctured holds column 4"),
        (PCM, {"known": [-1]}, "known holds column -1"),
        (PCM, {"known": [True, False, False, False]}, "list of column indices"),
        (PCM, {"punctured": [1], "known": [1]}, "column 1 is in both"),
        (PCM, {"punctured": [0, 1], "known": [2, 3]}, "at least one to send"),
    ],
)
def test_bad_codes_are_refused(pcm, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Code(pcm, **options)


def test_a_code_cannot_be_changed(code):
    code = code.doped([3])
    for name in ("z", "pcm", "k", "girth", "other"):
        with pytest.raises(AttributeError, match="immutable"):
            setattr(code, name, 1)
    for array in (code.pcm.data, code.pcm.indices, code.known, code.sent_positions, code.info_positions):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    handed_out = code.pcm
    handed_out.data = handed_out.data * 0
    assert code.pcm.data.all()


@pytest.mark.parametrize("kind", ["circulant", "permutation"])
def test_a_pickle_holds_no_cached_state(kind):
    code = Ensemble([[2, 1, 1], [1, 1, 1]], punctured=[0]).lift(z=30, length=6, kind=kind).doped([2], fraction=0.2)
    before = pickle.dumps(code)
    assert code.k > 0
    assert pickle.dumps(code) == before
    assert pickle.loads(before) == code


def test_a_circulant_code_pickles_as_its_shifts(reference_code):
    assert len(pickle.dumps(reference_code)) < 5000


def test_save_and_load(code, tmp_path):
    code.doped([5]).save(tmp_path / "code.json")
    assert load_code(tmp_path / "code.json") == code.doped([5])


def test_syndromes_are_right_at_any_degree():
    code = Code(np.ones((1, 1001)))
    for dtype in (bool, np.int8, np.uint8, np.float32):
        assert code.pcm @ np.ones(1001, dtype) % 2 == 1
        assert code.pcm @ code.encode(np.ones(1000)).astype(dtype) % 2 == 0


def test_doping_fixes_bits_and_lowers_the_rate(code):
    doped = code.doped([4]).doped([9], fraction=0.25)
    assert np.bincount(doped.known // 32, minlength=14).tolist() == [0, 0, 0, 0, 32, 0, 0, 0, 0, 8, 0, 0, 0, 0]
    assert doped.num_sent == code.n - 40
    assert doped.coderate == doped.k / doped.num_sent < code.coderate
    assert "known=40" in repr(doped)
    with pytest.raises(ValueError, match="position 14, which is out of range: use 0 to 13"):
        code.doped([14])
    with pytest.raises(ValueError, match="dopes none"):
        code.doped([1], fraction=0.001)


def test_with_length_continues_regular_doping_and_refuses_to_guess(code):
    longer = code.with_length(23)
    assert code.doped([3, 10]).with_length(23) == longer.doped([3, 10, 17])
    assert code.doped([7]).with_length(9) == code.with_length(9).doped([7])
    with pytest.raises(ValueError, match="known bits do not repeat"):
        code.doped([7]).with_length(23)
    with pytest.raises(ValueError, match="does not repeat within its 5 positions"):
        code.with_length(5).with_length(6)
