"""`SCLDPCEncoder(k, n)`, and the interleaver across positions."""

import keras
import numpy as np
import pytest
from sionna.phy.fec.ldpc import LDPC5GEncoder

import sionna_scldpc as sc
from tests.layers.helpers import array, tensor, tensorflow_only, traced, transmit


def test_the_sizes_may_be_given_as_sionna_takes_them():
    code = sc.link_code(100, 240)
    for encoder in (
        sc.SCLDPCEncoder(100, 240, 4),
        sc.SCLDPCEncoder(k=100, n=np.float32(240), num_bits_per_symbol=4.0),
        sc.SCLDPCEncoder(tensor(100), n=240.0, num_bits_per_symbol=np.int32(4)),
    ):
        assert (encoder.code, encoder.k, encoder.n, encoder.num_bits_per_symbol) == (code, 100, 240, 4)
        np.testing.assert_array_equal(encoder.columns, code.sent_positions[sc.link_interleaver(code, 4)])


def test_a_short_frame_holds_the_bits_of_5g():
    plain, mixed = sc.SCLDPCEncoder(100, 240, interleaver="within"), sc.SCLDPCEncoder(100, 240)
    bits = transmit(plain, 3)[0]
    expected = array(LDPC5GEncoder(100, 240)(tensor(bits)))
    np.testing.assert_array_equal(array(plain(bits)), expected)
    np.testing.assert_array_equal(array(mixed(bits)), expected[:, sc.link_interleaver(mixed.code)])


def test_a_permutation_puts_the_bits_where_shaping_needs_them():
    """Here the information bits that are sent come last."""
    code = sc.link_code(100, 240)
    order = np.argsort(~np.isin(code.sent_positions, code.info_positions), kind="stable")[::-1].copy()
    encoder = sc.SCLDPCEncoder(100, 240, interleaver=tensor(order))
    bits, llr = transmit(encoder, 3, sigma=0.4)
    sent = array(encoder(bits))
    np.testing.assert_array_equal(sent, code.encode(bits)[:, code.sent_positions[order]])
    np.testing.assert_array_equal(array(encoder(bits, rv=[0, 2]))[:, 0], sent)
    np.testing.assert_array_equal(array(sc.SCLDPCDecoder(encoder, return_infobits=False)(llr)), sent)
    np.testing.assert_array_equal(encoder.interleaver, order)


@tensorflow_only
@pytest.mark.parametrize("jit_compile", [False, True])
def test_a_long_frame_is_encoded_in_a_traced_function(jit_compile):
    encoder = sc.SCLDPCEncoder(24_000, 48_000)
    bits = transmit(encoder, 2)[0]
    sent = traced(encoder, encoder.k, jit_compile=jit_compile)(bits)
    np.testing.assert_array_equal(sent, encoder.code.encode(bits)[:, encoder.columns])


def test_a_chain_survives_a_fade_only_if_it_is_interleaved_across_positions():
    code, errors = sc.Ensemble.regular(3, 6).lift(z=32, length=12, seed=0), {}
    for interleaver in ("within", "across"):
        encoder = sc.SCLDPCEncoder(code=code, num_bits_per_symbol=4, interleaver=interleaver)
        bits, llr = transmit(encoder, 4, sigma=0.4)
        llr[:, 256:448] = 0
        errors[interleaver] = np.any(array(sc.SCLDPCDecoder(encoder)(llr)) != bits, axis=1).sum()
    assert errors == {"within": 4, "across": 0}


def test_the_delay_follows_the_depth(code):
    position = code.n // code.chain.length
    assert sc.SCLDPCEncoder(code, num_bits_per_symbol=4).delay == 0
    assert position < sc.SCLDPCEncoder(code, interleaver="across", depth=3).delay <= 2 * position


def test_the_interleaver_and_the_latency_are_saved(code, tmp_path):
    encoders = [sc.SCLDPCEncoder(600, 1200, 4, latency=400), sc.SCLDPCEncoder(code, interleaver="across", depth=2)]
    encoders.append(sc.SCLDPCEncoder(code, interleaver=np.random.default_rng(0).permutation(code.n)))
    inputs = [keras.Input((encoder.k,)) for encoder in encoders]
    keras.Model(inputs, [encoder(x) for encoder, x in zip(encoders, inputs, strict=True)]).save(tmp_path / "m.keras")
    model = keras.saving.load_model(tmp_path / "m.keras")
    for encoder in encoders:
        loaded = model.get_layer(encoder.name)
        assert (loaded.code, loaded.latency) == (encoder.code, encoder.latency)
        np.testing.assert_array_equal(loaded.columns, encoder.columns)


def test_arguments_that_do_not_go_together(code):
    for arguments, options, error, message in [
        ((code, 4), {}, TypeError, "n=4 is given with a code"),
        ((code,), {"latency": 100}, TypeError, "default_algorithm"),
        ((code,), {"depth": 2}, ValueError, "interleaver='across'"),
        ((code,), {"interleaver": "random"}, ValueError, "interleaver='random'"),
        ((100, 200), {"k": 100}, TypeError, "twice"),
        ((), {"n": 200}, TypeError, "both sizes"),
        ((100, 200.5), {}, TypeError, r"n=200\.5"),
        ((100, 101), {}, ValueError, "rate"),
        ((100, 200, 6), {}, ValueError, "num_bits_per_symbol=6"),
        ((600, 1200), {"latency": 400, "depth": 2}, ValueError, "beyond latency=400"),
        ((600, 1200), {"latency": 400, "interleaver": range(1199, -1, -1)}, ValueError, "beyond latency=400"),
        ((100, 200), {"interleaver": [0] * 200}, ValueError, "no permutation"),
        ((code,), {"family": "link-1"}, TypeError, "is given with a code"),
    ]:
        with pytest.raises(error, match=message):
            sc.SCLDPCEncoder(*arguments, **options)
