import numpy as np
import pytest

import sionna_scldpc as sc
from tests.layers.helpers import array, gradients, tensor, tensorflow_only, traced, transmit

CODES = {
    "punctured and doped": lambda: (
        sc.Ensemble([[[1, 1, 0, 1], [0, 1, 1, 1]], [[1, 0, 1, 1], [1, 1, 0, 0]]], punctured=[3])
        .lift(z=8, length=5, girth=4)
        .doped([2], fraction=0.25)
    ),
    "singular": lambda: sc.Ensemble([[[2, 2]], [[1, 1]]]).lift(z=9, length=6, girth=4, period=None),
    "block": lambda: sc.Code([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]]),
}


@pytest.mark.parametrize("engine", ["kernel", "ops"])
@pytest.mark.parametrize("name", CODES)
def test_output_is_the_sent_part_of_the_codeword(name, engine):
    code = CODES[name]()
    encoder = sc.SCLDPCEncoder(code, engine=engine)
    bits = np.random.default_rng(0).integers(0, 2, (2, 3, code.k))
    words = code.encode(bits)
    assert not (code.pcm @ words.reshape(6, -1).T % 2).any()
    sent = array(encoder(bits))
    assert sent.dtype == np.float32
    np.testing.assert_array_equal(sent, words[..., code.sent_positions])
    assert (encoder.k, encoder.n, encoder.coderate) == (code.k, code.num_sent, code.k / code.num_sent)


@pytest.mark.parametrize("engine", ["kernel", "ops"])
def test_gradients_pass_through_the_systematic_bits(code, engine):
    encoder = sc.SCLDPCEncoder(code, num_bits_per_symbol=4, engine=engine)
    bits, upstream = transmit(encoder, 3)
    sent, gradient = gradients(encoder, bits, upstream)
    places = np.argsort(encoder.columns)[code.info_positions]
    np.testing.assert_array_equal(sent[:, places], bits)
    np.testing.assert_array_equal(gradient, upstream[:, places])


def test_the_interleaver_permutes_within_positions(code):
    columns = sc.SCLDPCEncoder(code, num_bits_per_symbol=4).columns
    assert sorted(columns) == list(range(code.n)) != columns.tolist()
    np.testing.assert_array_equal(columns // 32, np.arange(code.n) // 32)


def test_from_rate_takes_tensor_and_numpy_integers():
    encoder = sc.SCLDPCEncoder.from_rate(tensor(1824), np.int32(3648), num_bits_per_symbol=tensor(4), seed=1, name="tx")
    assert (encoder.k, encoder.n, encoder.num_bits_per_symbol, encoder.name) == (1824, 3648, 4, "tx")


@pytest.mark.parametrize("engine", ["kernel", "ops"])
@pytest.mark.parametrize("value", [0.5, 2, -1, np.nan])
def test_bits_that_are_not_binary_are_refused(code, engine, value):
    bits = np.zeros((2, code.k))
    bits[1, 3] = value
    with pytest.raises(ValueError, match="not binary"):
        sc.SCLDPCEncoder(code, engine=engine)(bits)


@tensorflow_only
def test_under_xla_a_frame_that_is_not_binary_becomes_nan(encoder):
    bits = np.zeros((2, encoder.k), np.float32)
    bits[1, 3] = 2
    sent = array(traced(encoder, encoder.k, jit_compile=True)(bits))
    assert not sent[0].any() and np.isnan(sent[1]).all()


def test_bad_arguments(code, encoder):
    with pytest.raises(ValueError, match=rf"\(2, 7\).*length {code.k}"):
        encoder(np.zeros((2, 7)))
    with pytest.raises(TypeError, match="from_rate"):
        sc.SCLDPCEncoder(100)
    with pytest.raises(ValueError, match="num_bits_per_symbol=6"):
        sc.SCLDPCEncoder(code, num_bits_per_symbol=6)
    with pytest.raises(ValueError, match="k=0"):
        sc.SCLDPCEncoder(sc.Code(np.eye(3, dtype=int)))
