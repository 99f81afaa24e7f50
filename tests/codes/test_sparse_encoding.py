import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sionna_scldpc as sc
from sionna_scldpc.codes.encoding import encoder, sparse
from sionna_scldpc.codes.encoding.banded import Eliminator, Steps
from tests.codes.test_encoding import encode_and_check, in_steps, rank, stream


@st.composite
def block_codes(draw):
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    m, n = draw(st.integers(1, 200)), draw(st.integers(2, 300))
    pcm = rng.random((m, n)) < draw(st.sampled_from([0.01, 0.03, 0.4]))
    pcm = pcm[rng.integers(0, m, m)] if draw(st.booleans()) else pcm
    pcm = pcm[:, np.sort(rng.integers(0, n, n))] if draw(st.booleans()) else pcm
    marks = rng.choice(3, n, p=draw(st.sampled_from([[1, 0, 0], [0.7, 0.2, 0.1]])))
    marks[0] = 0
    return sc.Code(pcm, punctured=np.flatnonzero(marks == 1), known=np.flatnonzero(marks == 2))


def anew(code, **changes):
    return sc.Code(code.pcm, **code._options | changes)


@given(block_codes())
def test_sparse_elimination_gives_the_codewords_of_dense_elimination(code):
    bits, words = encode_and_check(code)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(encoder, "_SHORT_BLOCK", 0)
        patch.setattr(encoder, "Eliminator", None)
        patch.setattr(sparse, "_SPARE_COLUMNS", 0)
        code = anew(code)
        assert np.array_equal(code.encode(bits), words)
        assert np.array_equal(stream(code, bits), words)
        assert np.array_equal(in_steps(code, bits), words)


@given(block_codes())
def test_any_choice_of_parity_columns_has_full_dimension_and_can_be_asked_for(code):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(encoder, "_WIDEST_BAND", 0)
        assert code.k == code.n - len(code.known) - rank(np.delete(code.pcm.toarray(), code.known, axis=1))
    bits, words = encode_and_check(code)
    assert np.array_equal(anew(code, info_positions=code.info_positions).encode(bits), words)


@pytest.mark.parametrize("largest_gap", [0, 2**14])
def test_a_long_block_code_keeps_the_information_positions_of_dense_elimination(monkeypatch, largest_gap):
    monkeypatch.setattr(encoder, "_GAP_BEFORE_TABLE", largest_gap)
    code = sc.Ensemble([np.ones((3, 6))], punctured=[1]).lift(z=1400, length=1)
    dense = Steps(Eliminator(code.pcm, code.chain, code.z, code.known, code.punctured)).equations
    assert np.array_equal(code.info_positions, dense.given)
    encode_and_check(code)


def test_a_code_too_long_for_a_table_encodes_in_little_memory():
    rng = np.random.default_rng(0)
    code = sc.load_code(rng.integers(0, 44021, (3, 6)), z=44021)
    tracemalloc.start()
    assert code.k == code.n - code.m + 2  # Each block row adds up to all ones.
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400e6
    encode_and_check(code)


def test_wrong_information_positions_are_refused():
    pcm = [[1, 1, 0, 0], [0, 0, 1, 1]]
    assert sc.Code(pcm, info_positions=[1, 2]).encode([1, 0]).tolist() == [1, 1, 0, 0]
    for info, message in (([0, 1], "tie to its other"), ([0], "has k=2"), ([2, 0], "not ascending"), ([0, 4], "range")):
        with pytest.raises(ValueError, match=message):
            sc.Code(pcm, info_positions=info).encode([0, 0])
    with pytest.raises(ValueError, match="both info_positions and known"):
        sc.Code(pcm, info_positions=[0], known=[0])


def test_a_chain_streams_with_its_own_information_positions_if_they_are_causal():
    code = sc.polynomial_code("1 + D^2, 1 + D + D^2", length=8)
    causal, late = anew(code, info_positions=range(1, 12, 2)), anew(code, info_positions=range(4, 16, 2))
    bits, words = encode_and_check(causal)
    assert np.array_equal(stream(causal, bits), words)
    encode_and_check(late)
    with pytest.raises(ValueError, match="position by position"):
        sc.StreamEncoder(late)
    with pytest.raises(ValueError, match="info_positions end with it"):
        sc.StreamEncoder(causal, terminated=False)
