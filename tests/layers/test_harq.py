"""Redundancy versions, through the interface of Sionna 2."""

import keras
import numpy as np
import pytest
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import sionna_scldpc as sc
from tests.layers.helpers import BACKEND, array, gradients, tensor, tensorflow_only, torch_only, transmit

K, N = 96, 128


@pytest.fixture(scope="module")
def encoder():
    return sc.SCLDPCEncoder(K, N, 4)


def received(encoder, rv, sigma, frames=8):
    bits = transmit(encoder, frames)[0]
    sent = array(encoder(bits, rv=rv))
    noise = sigma * np.random.default_rng(1).normal(size=sent.shape)
    return bits, (2 * (2 * sent - 1 + noise) / sigma**2).astype(np.float32)


@pytest.mark.parametrize("rv", [[0], [3], [2, 0], [0, 0], [0, 2, 3, 1]], ids=str)
def test_the_layers_send_and_combine_the_columns_of_the_mother(encoder, rv):
    mother, columns = sc.harq_code(K, N, rv)
    columns = columns[:, sc.link_interleaver(encoder.code, 4)]
    bits, llr = received(encoder, rv, 1.0)
    np.testing.assert_array_equal(array(encoder(bits, rv=rv)), mother.encode(bits)[:, columns])
    sums = np.zeros((len(bits), mother.n), np.float32)
    np.add.at(sums, (slice(None), columns), llr)
    algorithm = sc.BeliefPropagation(num_iter=3)
    soft = array(sc.SCLDPCDecoder(encoder, algorithm, hard_out=False, harq_mode=True)(llr, rv=rv))
    np.testing.assert_allclose(soft, sc.decode(mother, algorithm, sums).llr[:, mother.info_positions], atol=1e-4)


@pytest.mark.parametrize(("k", "n", "latency"), [(400, 500, None), (900, 1200, 400), (12_000, 15_000, None)])
def test_a_second_transmission_rescues_the_first(k, n, latency):
    encoder = sc.SCLDPCEncoder(k, n, latency=latency)
    decoder = sc.NeuralWindowDecoder(encoder, harq_mode=True)
    bits, llr = received(encoder, [0, 2], 0.8, frames=2)
    np.testing.assert_array_equal(array(encoder(bits, rv=[0]))[:, 0], array(encoder(bits)))
    assert np.any(array(decoder(llr[:, :1], rv=[0])) != bits, axis=1).all()
    np.testing.assert_array_equal(array(decoder(llr, rv=[0, 2])), bits)


@pytest.mark.parametrize("rv", [[0, 2], [3]], ids=str)
def test_the_sent_bits_of_the_output_are_those_of_version_0(encoder, rv):
    bits, llr = received(encoder, rv, 0.3)
    decoder = sc.SCLDPCDecoder(encoder, return_infobits=False, return_state=True, harq_mode=True, precision="double")
    sent, state = decoder(llr, rv=rv)
    assert array(sent).dtype == np.float64
    np.testing.assert_array_equal(array(sent), array(encoder(bits)))
    np.testing.assert_array_equal(array(decoder(llr, 1, rv=rv, msg_v2c=state)[0]), array(sent))


@torch_only
@pytest.mark.parametrize("return_infobits", [True, False])
def test_the_shapes_are_those_of_sionna_2(encoder, return_infobits):
    theirs, options = LDPC5GEncoder(K, N), {"harq_mode": True, "return_infobits": return_infobits}
    decoders = LDPC5GDecoder(theirs, num_iter=1, **options), sc.SCLDPCDecoder(encoder, **options)
    for frames in [(3,), (3, 1), (3, 2)]:
        for rv in (None, [0], [0, 2]):
            bits = tensor(np.zeros((*frames, K), np.float32))
            sent = encoder(bits, rv=rv)
            assert sent.shape == theirs(bits, rv=rv).shape
            assert decoders[1](sent - 1, rv=rv).shape == decoders[0](sent - 1, rv=rv).shape


def test_gradients_add_up_over_the_versions(encoder):
    bits, llr = received(encoder, [0, 0], 1.0, frames=2)
    once = gradients(encoder, bits, llr.sum(axis=1))[1]
    np.testing.assert_allclose(gradients(encoder, bits, llr, rv=[0, 0])[1], once, atol=1e-5)
    algorithm = sc.BeliefPropagation(num_iter=2)
    once = gradients(sc.SCLDPCDecoder(encoder, algorithm, False), llr.sum(axis=1), bits)[1]
    twice = gradients(sc.SCLDPCDecoder(encoder, algorithm, False, harq_mode=True), llr, bits, rv=[0, 0])[1]
    assert once.any()
    np.testing.assert_allclose(twice, np.stack([once, once], axis=1), atol=1e-5)


@pytest.mark.parametrize(
    ("k", "n", "latency", "sharing"),
    [
        (K, N, None, "protograph_edge"),
        (K, N, None, "iteration"),
        (2 * K, 2 * N, N, "check"),
        (12_000, 15_000, None, "check"),
    ],
)
def test_a_neural_decoder_keeps_its_weights_on_the_checks_of_the_first_version(k, n, latency, sharing):
    """Checks of a version that brings no LLRs say nothing, so then the mother decodes as the plain code does."""
    encoder, options = sc.SCLDPCEncoder(k, n, latency=latency), {"num_iter": 2, "hard_out": False, "sharing": sharing}
    plain, combining = (sc.NeuralWindowDecoder(encoder, harq_mode=mode, **options) for mode in (False, True))
    bits, llr = received(encoder, [0, 2], 0.6, frames=2)
    llr[:, 1] = 0
    combining(llr, rv=[0, 2])
    plain.set_weights([np.random.default_rng(0).uniform(0.5, 1, plain.count_params())])
    combining.set_algorithm(plain.algorithm.with_tables(damping=[[0.2]]))
    plain.set_algorithm(combining.algorithm)
    soft, _, by_weights = gradients(combining, llr, bits, rv=[0, 2])
    expected, _, wanted = gradients(plain, llr[:, 0], bits)
    np.testing.assert_allclose(soft, expected, atol=1e-3)
    np.testing.assert_allclose(by_weights, wanted, rtol=1e-3, atol=1e-3 * np.abs(wanted).max())
    fixed = sc.SCLDPCDecoder(encoder, plain.algorithm, hard_out=False, harq_mode=True)
    np.testing.assert_allclose(array(fixed(llr, rv=[0, 2])), soft, atol=1e-4)


def test_versions_may_be_met_first_while_tracing():
    encoder = sc.SCLDPCEncoder(K, N)
    decoder = sc.NeuralWindowDecoder(encoder, harq_mode=True, return_converged=True)

    def link(bits, rv):
        first = decoder(4 * encoder(bits) - 2)[0]
        return decoder(4 * encoder(first, rv=rv) - 2, rv=rv)

    if BACKEND == "torch":
        import torch

        compiled, sets = torch.compile(link, backend="aot_eager", fullgraph=True), [[2, 3], [0, 1], [0, 2, 3]]
    else:
        import tensorflow as tf

        compiled, sets = tf.function(link, jit_compile=True), [[2, 3]]
    bits = transmit(encoder, 3)[0]
    for rv in sets:
        for function in (compiled, link):
            decided, converged = map(array, function(tensor(bits), rv))
            assert np.array_equal(decided, bits) and converged.all()


def round_trip(encoder):
    bits = keras.Input((K,))
    decoder = sc.SCLDPCDecoder(encoder, sc.BeliefPropagation(num_iter=5), harq_mode=True)
    model = keras.Model(bits, decoder(4 * encoder(bits, rv=[0, 2]) - 2, rv=[0, 2]))
    assert model.output_shape == (None, K)
    return model


def test_a_saved_model_keeps_its_versions(encoder, tmp_path):
    round_trip(encoder).save(tmp_path / "model.keras")
    bits = transmit(encoder, 3)[0]
    np.testing.assert_array_equal(array(keras.saving.load_model(tmp_path / "model.keras")(bits)), bits)


@tensorflow_only
def test_an_exported_model_holds_the_mother(encoder, tmp_path):
    import tensorflow as tf

    round_trip(encoder).export(tmp_path, verbose=False)
    bits = transmit(encoder, 3)[0]
    loaded = tf.saved_model.load(tmp_path)
    np.testing.assert_array_equal(loaded.serve(bits), bits)


def test_what_has_no_versions_says_so(encoder, code):
    plain, llr = sc.SCLDPCEncoder(code), np.zeros((3, 2, N))
    with pytest.raises(ValueError, match=r"rv needs redundancy versions.*SCLDPCEncoder\(k, n\)"):
        plain(np.zeros((1, code.k)), rv=[0])
    with pytest.raises(ValueError, match="harq_mode=True needs redundancy versions"):
        sc.SCLDPCDecoder(plain, harq_mode=True)
    with pytest.raises(ValueError, match="build it with harq_mode=True"):
        sc.SCLDPCDecoder(encoder)(llr, rv=[0, 2])
    decoder = sc.SCLDPCDecoder(encoder, harq_mode=True)
    for rv, message in [([], "not a list"), (2, "not a list"), ([0, 4], "rv=4"), ([0, 2, 3], rf"\[3, {N}\]")]:
        with pytest.raises(ValueError, match=message):
            decoder(llr, rv=rv)
