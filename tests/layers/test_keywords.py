"""A decoder that is given no algorithm: Sionna's keywords and attributes, and the default that they change."""

import keras
import numpy as np
import pytest
from sionna.phy.fec import ldpc

import sionna_scldpc as sc
from tests.layers.helpers import array, gradients, tensor, transmit, whole

both_decoders = pytest.mark.parametrize("kind", ["SCLDPCDecoder", "NeuralWindowDecoder"])
FAMILY = {"block": (200, 400, None), "ring": (12_000, 15_000, None), "latency": (600, 1200, 400)}


def of_family(name):
    k, n, latency = FAMILY[name]
    return sc.SCLDPCEncoder(k, n, latency=latency)


@pytest.mark.parametrize("name", FAMILY)
def test_the_untrained_neural_decoder_is_the_default_one(name):
    encoder = of_family(name)
    llr = transmit(encoder, 4, sigma=0.6 if name == "ring" else 0.9)[1]
    fixed, neural = sc.SCLDPCDecoder(encoder), sc.NeuralWindowDecoder(encoder)
    default = sc.default_algorithm(encoder.code, latency=encoder.latency)
    assert fixed.algorithm == default == neural.algorithm.with_tables(weights=None, geometry=None)
    np.testing.assert_array_equal(array(neural(llr)), array(fixed(llr)))


def test_a_window_goes_round_a_ring_with_the_defaults_rule_and_a_block_has_none():
    ring = sc.SCLDPCEncoder(sc.Ensemble.regular(3, 6).lift(z=16, length=8, girth=4, tail_biting=True))
    window = sc.NeuralWindowDecoder(ring, 5, 4).algorithm
    assert (window.size, window.num_iter, window.rule, window.schedule) == (5, 4, sc.SumProduct(), "layered")
    with pytest.raises(ValueError, match="no meaning for a block code: leave them out"):
        sc.NeuralWindowDecoder(of_family("block"), window_size=5)


def test_a_large_plain_matrix_gets_one_weight_an_iteration():
    pcm = sc.Ensemble.regular(3, 6).lift(z=3000, length=2, girth=4).pcm
    decoder = sc.NeuralWindowDecoder(sc.SCLDPCEncoder(sc.Code(pcm)))
    assert (decoder.sharing, decoder.count_params()) == ("iteration", 100)


@both_decoders
@pytest.mark.parametrize(
    "keywords",
    [
        {"cn_update": "minsum", "llr_max": 9.0},
        {"cn_update": "offset-minsum", "llr_max": 1e6},
        {"cn_update": ldpc.cn_update_minsum},
        {"cn_update": "boxplus-phi", "llr_max": 8},
    ],
    ids=["minsum", "offset", "function", "phi"],
)
def test_the_same_keywords_give_sionnas_soft_output(kind, keywords):
    encoder = sc.SCLDPCEncoder(sc.Code(sc.Ensemble.regular(3, 6).lift(z=16, length=4, girth=4).pcm))
    llr = tensor(transmit(encoder, 4, sigma=0.7)[1])
    keywords = keywords | {"num_iter": 4, "cn_schedule": "flooding", "hard_out": False}
    theirs, ours = (
        ldpc.LDPCBPDecoder(encoder.pcm, **keywords),
        getattr(sc, kind)(encoder, return_infobits=False, **keywords),
    )
    np.testing.assert_allclose(array(ours(llr)), array(theirs(llr)), atol=1e-2)
    for name in ("n", "num_iter", "num_cns", "num_vns", "num_edges"):
        assert getattr(ours, name) == getattr(theirs, name), name


def test_the_attributes_are_those_of_the_5g_pair():
    encoder, theirs = sc.SCLDPCEncoder(100, 240, 4), ldpc.LDPC5GEncoder(100, 240, 4)
    decoder = sc.SCLDPCDecoder(encoder, num_iter=7)
    for name in ("k", "n", "coderate", "z"):
        assert getattr(decoder, name) == getattr(encoder, name) == getattr(theirs, name), name
    assert (decoder.num_iter, decoder.llr_max, encoder.pcm.shape[1]) == (7, 20, encoder.n_ldpc)
    assert encoder.k_ldpc == encoder.n_ldpc - decoder.pcm.shape[0]
    bits = transmit(encoder, 2)[0]
    in_order = array(encoder(bits))[:, encoder.out_int_inv]
    np.testing.assert_array_equal(in_order, array(theirs(tensor(bits)))[:, np.asarray(theirs.out_int_inv)])


@pytest.mark.parametrize(("name", "engine"), [*((name, "kernel") for name in [*FAMILY, "chain"]), ("block", "ops")])
def test_clean_frames_get_confident_llrs(name, engine, code):
    encoder = sc.SCLDPCEncoder(code) if name == "chain" else of_family(name)
    bits, llr = transmit(encoder, 4, sigma=0.4)  # 8 dB at rate 1/2.
    for kind in (sc.SCLDPCDecoder, sc.NeuralWindowDecoder):
        decoder = kind(encoder, hard_out=False, engine=engine)
        soft = array(decoder(llr))
        assert (soft * (2 * bits - 1)).min() > 19
        expected = sc.decode(encoder.code, decoder.algorithm, whole(encoder, llr)).llr
        np.testing.assert_allclose(soft, expected[:, encoder.code.info_positions], atol=1e-4)


@both_decoders
def test_a_decoder_that_waits_beyond_the_latency_says_so(kind):
    encoder = of_family("latency")
    for algorithm, wait in [(sc.BeliefPropagation(num_iter=2), 1200), (sc.Window(size=2), 800)]:
        with pytest.warns(UserWarning, match=f"waits for up to {wait} sent bits.*latency=400"):
            getattr(sc, kind)(encoder, algorithm=algorithm)


@pytest.mark.parametrize("engine", ["kernel", "ops"])
def test_converged_tells_whether_the_checks_hold(engine):
    encoder = sc.SCLDPCEncoder(sc.Code(sc.Ensemble.regular(3, 6).lift(z=8, length=3, girth=4).pcm, punctured=[3]))
    algorithm = sc.BeliefPropagation(num_iter=2, rule=sc.MinSum(), schedule="flooding", early_stop=False)
    llr = transmit(encoder, 12, sigma=0.7)[1]
    decided = sc.decode(encoder.code, algorithm, whole(encoder, llr)).bits
    expected = ~(encoder.pcm @ decided.T % 2).any(axis=0)
    assert 0 < expected.sum() < 12
    options = {"hard_out": False, "extrinsic": True, "return_state": True, "engine": engine}
    *outputs, converged = sc.SCLDPCDecoder(encoder, algorithm, return_converged=True, **options)(llr.reshape(3, 4, -1))
    assert array(converged).dtype == bool and array(converged).tolist() == expected.reshape(3, 4).tolist()
    plain = sc.SCLDPCDecoder(encoder, algorithm, **options | {"engine": "kernel"})(llr.reshape(3, 4, -1))
    for found, wanted in zip(outputs, plain, strict=True):
        np.testing.assert_allclose(array(found), array(wanted), atol=1e-4)


def test_converged_changes_no_gradient_and_is_saved(encoder, tmp_path):
    plain, telling = (sc.NeuralWindowDecoder(encoder, 4, 3, hard_out=False, return_converged=r) for r in (False, True))
    inputs, (bits, llr) = keras.Input((encoder.n,)), transmit(encoder, 2, sigma=0.3)
    llr[1] = np.random.default_rng(0).normal(size=encoder.n)
    soft, converged = telling(inputs)
    for pair in zip(gradients(keras.Model(inputs, soft), llr, bits), gradients(plain, llr, bits), strict=True):
        np.testing.assert_array_equal(*pair)
    keras.Model(inputs, converged).save(tmp_path / "model.keras")
    assert array(keras.saving.load_model(tmp_path / "model.keras")(llr)).tolist() == [True, False]


@both_decoders
@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"algorithm": sc.Window(), "llr_max": 20.0}, ValueError, "llr_max would change the default algorithm"),
        ({"cn_update": "identity"}, ValueError, "cn_update='identity'"),
        ({"cn_update": lambda messages: messages}, TypeError, "check_update="),
        ({"cn_update": "minsum", "check_update": lambda messages: messages}, ValueError, "drop one of the two"),
        ({"cn_schedule": np.arange(3)}, ValueError, "'flooding', 'layered'"),
        ({"num_iter": 2.5}, TypeError, r"num_iter=2\.5"),
        ({"llr_max": -1}, ValueError, "llr_max=-1"),
        ({"v2c_callbacks": []}, TypeError, "NeuralWindowDecoder"),
    ],
)
def test_bad_keywords(encoder, kind, keywords, error, message):
    with pytest.raises(error, match=message):
        getattr(sc, kind)(encoder, **keywords)
