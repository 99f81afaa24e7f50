import keras
import numpy as np
import pytest

import sionna_scldpc as sc
from tests.layers.helpers import array, gradients, tensor, tensorflow_only, torch_only, traced, transmit, whole

SMALL = sc.Window(size=4, num_iter=3, schedule="flooding", early_stop=False)
ONE_PASS = sc.BeliefPropagation(num_iter=2, schedule="flooding", early_stop=False)
ENGINES = ["kernel", "ops"]


def kernel_only():
    soft_ber = SMALL.replace(early_stop=sc.SoftBerStop())
    return [sc.ForwardBackward(SMALL), sc.WindowShift(SMALL), soft_ber, sc.BitFlipping(size=4, max_iter=20)]


def test_the_default_algorithm_suits_the_code(encoder):
    assert sc.SCLDPCDecoder(encoder).algorithm == sc.Window()
    assert sc.SCLDPCDecoder(sc.SCLDPCEncoder(sc.Code(encoder.code.pcm))).algorithm == sc.BeliefPropagation()
    wide = sc.Ensemble.regular(11, 22).lift(z=5, length=14, girth=4)
    assert sc.SCLDPCDecoder(sc.SCLDPCEncoder(wide)).algorithm.size > wide.chain.memory


@pytest.mark.parametrize("engine", ENGINES)
def test_any_leading_axes_and_an_empty_batch(encoder, engine):
    layer = sc.SCLDPCDecoder(encoder, SMALL, engine=engine)
    bits, llr = transmit(encoder, 6, sigma=0.4)
    np.testing.assert_array_equal(array(layer(llr.reshape(2, 3, -1))), bits.reshape(2, 3, -1))
    np.testing.assert_array_equal(array(layer(llr[0])), bits[0])
    empty = sc.SCLDPCEncoder(encoder.code, engine=engine)(bits[:0])
    assert array(layer(empty)).shape == (0, encoder.k)
    assert array(layer(np.zeros((1, encoder.n)))).all()  # An LLR of 0 decides 1.


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("rule", [sc.SumProduct(), sc.MinSum()], ids=["sum-product", "min-sum"])
def test_extreme_llrs_give_finite_outputs_and_gradients(encoder, rule, engine):
    llr = np.random.default_rng(0).choice([0, 1e6, -1e6, np.inf, -np.inf, 1e-30, 1], (3, encoder.n)).astype(np.float32)
    llr[0] = 0
    layer = sc.SCLDPCDecoder(encoder, ONE_PASS.replace(rule=rule, llr_max=200.0), hard_out=False, engine=engine)
    soft, gradient = gradients(layer, llr, np.ones((3, encoder.k)))
    assert np.abs(soft).max() <= 200 and not soft[0].any()
    assert np.isfinite(gradient).all() and not gradient[np.abs(llr) > 200].any()


@pytest.mark.parametrize("engine", ENGINES)
def test_extrinsic_output_does_not_depend_on_the_bits_own_input(engine):
    """After one iteration on a graph without parallel edges, that holds exactly."""
    code = sc.Ensemble.regular(3, 6).lift(z=8, length=4, girth=4).doped([1], fraction=0.25)
    encoder = sc.SCLDPCEncoder(code, num_bits_per_symbol=4)
    algorithm = ONE_PASS.replace(num_iter=1)
    layer = sc.SCLDPCDecoder(encoder, algorithm, False, False, extrinsic=True, engine=engine)
    llr = np.repeat(transmit(encoder, 1, sigma=1.2)[1], 4, axis=0)
    llr[:, 40] = [-2, 3, 500, -500]
    upstream = np.zeros_like(llr)
    upstream[:, 40] = 1
    extrinsic, gradient = gradients(layer, llr, upstream)
    assert abs(extrinsic[0, 40]) > 0.01 and extrinsic[0, 40] == pytest.approx(extrinsic[1, 40], abs=1e-5)
    assert np.abs(gradient[:, 40]).max() < 1e-6 < np.abs(gradient).max()
    assert extrinsic[2:, 40] == pytest.approx([extrinsic[0, 40]] * 2, abs=1e-5)  # Clipped inputs give the same.


def test_fixed_point_has_the_same_extrinsic_output_and_gradients_on_both_engines(encoder):
    algorithm = ONE_PASS.replace(rule=sc.FixedPointMinSum(0.75, message_bits=14, step=0.002), num_iter=1)
    _, llr = transmit(encoder, 1, sigma=1.2)
    layers = [sc.SCLDPCDecoder(encoder, algorithm, False, extrinsic=True, engine=engine) for engine in ENGINES]
    (soft, gradient), (ops_soft, ops_gradient) = (gradients(layer, llr, np.ones((1, encoder.k))) for layer in layers)
    np.testing.assert_allclose(ops_soft, soft, atol=1e-5)
    assert gradient.any() and np.isclose(ops_gradient, gradient, atol=1e-5).mean() > 0.95  # All but ties.


@pytest.mark.parametrize("engine", ENGINES)
def test_num_iter_in_a_call_uses_the_first_rows(encoder, engine):
    rows, llr = [[0.6], [0.8], [1.0]], transmit(encoder, 2)[1]
    layer = sc.SCLDPCDecoder(encoder, SMALL.with_tables(weights=rows), False, False, engine=engine)
    expected = sc.decode(encoder.code, SMALL.replace(num_iter=2, tables=sc.Tables(weights=rows[:2])), llr).llr
    np.testing.assert_allclose(array(layer(llr, num_iter=tensor(2))), expected, atol=1e-4)
    np.testing.assert_array_equal(array(layer(llr, 0)), llr)
    with pytest.raises(ValueError, match=r"num_iter=4 is beyond.*3 or fewer"):
        layer(llr, num_iter=4)


@pytest.mark.parametrize("index", range(4))
def test_algorithms_without_an_ops_form_run_on_the_kernels(encoder, index):
    algorithm, llr = kernel_only()[index], transmit(encoder, 4, sigma=1.0)[1]
    layer = sc.SCLDPCDecoder(encoder, algorithm, return_infobits=False)
    np.testing.assert_array_equal(array(layer(llr)), sc.decode(encoder.code, algorithm, llr).bits)
    assert not np.array_equal(array(layer(llr, num_iter=1)), array(layer(llr)))
    with pytest.raises(ValueError, match=r"has no keras\.ops form"):
        sc.SCLDPCDecoder(encoder, algorithm, engine="ops")


@tensorflow_only
def test_algorithms_without_an_ops_form_run_in_a_graph_and_say_why_not_under_xla(encoder):
    import tensorflow as tf

    layer, llr = sc.SCLDPCDecoder(encoder, sc.ForwardBackward(SMALL)), transmit(encoder, 4)[1]
    graph = traced(layer, encoder.n)
    np.testing.assert_array_equal(graph(llr), layer(llr))
    with pytest.raises(ValueError, match=r"ForwardBackward has no keras\.ops form.*jit_compile=False"):
        traced(layer, encoder.n, jit_compile=True)(llr)
    with pytest.raises(tf.errors.InvalidArgumentError, match="needs_jit_compile_False"):
        traced(graph, encoder.n, jit_compile=True)(llr)


@tensorflow_only
def test_one_trace_runs_on_the_kernels_and_later_under_xla(encoder, monkeypatch):
    from sionna_scldpc.layers import decoding_task

    calls, plan_for = [], decoding_task.plan_for
    monkeypatch.setattr(decoding_task, "plan_for", lambda *a, **k: calls.append(1) or plan_for(*a, **k))
    graph = traced(sc.SCLDPCDecoder(encoder, ONE_PASS, hard_out=False), encoder.n)
    llr = transmit(encoder, 3)[1]
    expected = array(graph(llr))
    llr[2, 5] = expected[2] = np.nan
    np.testing.assert_allclose(traced(graph, encoder.n, jit_compile=True)(llr), expected, atol=1e-4)
    assert len(calls) == 1


@pytest.mark.parametrize("engine", ENGINES)
def test_double_precision_keeps_its_digits(encoder, engine):
    llr = transmit(encoder, 2)[1] + np.float64(1e-9)
    mode = keras.config.x64_mode()
    keras.config.set_x64_mode("explicit_x64" if engine == "ops" else mode)
    try:
        soft = array(sc.SCLDPCDecoder(encoder, SMALL, False, False, precision="double", engine=engine)(llr))
    finally:
        keras.config.set_x64_mode(mode)
    np.testing.assert_allclose(soft, sc.decode(encoder.code, SMALL, llr, precision="double").llr, rtol=0, atol=1e-12)


@torch_only
def test_ops_never_narrow_double_precision_silently(encoder):
    with pytest.raises(ValueError, match="set_x64_mode"):
        sc.SCLDPCDecoder(encoder, precision="double", engine="ops")


def test_precision_follows_sionna_and_not_a_mixed_policy(encoder):
    from sionna.phy import config

    llr = transmit(encoder, 2)[1]
    keras.config.set_dtype_policy("mixed_float16")
    try:
        soft = array(sc.NeuralWindowDecoder.from_algorithm(encoder, SMALL, hard_out=False, return_infobits=False)(llr))
        config.precision = "double"
        assert array(sc.SCLDPCEncoder(encoder.code)(np.zeros(encoder.k))).dtype == np.float64
    finally:
        keras.config.set_dtype_policy("float32")
        config.precision = "single"
    np.testing.assert_allclose(soft, sc.decode(encoder.code, SMALL, whole(encoder, llr)).llr, atol=1e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_bad_input(encoder, engine):
    layer, llr = sc.SCLDPCDecoder(encoder, SMALL, engine=engine), transmit(encoder, 2)[1]
    with pytest.raises(ValueError, match=r"\(2, 255\).*length 256"):
        layer(llr[:, 1:])
    with pytest.raises(TypeError, match="complex"):
        layer(llr + 1j)
    llr[1, 7] = np.nan
    with pytest.raises(ValueError, match="NaN in frame 1 at bit 7"):
        layer(llr)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"algorithm": "wd"}, TypeError, "load_preset"),
        ({"algorithm": sc.Window(size=2)}, ValueError, "too small for coupling width 2"),
        ({"algorithm": sc.Adaptive(SMALL, sc.Tables(), detector="genie")}, ValueError, "detector='parity'"),
        ({"algorithm": SMALL.with_tables(geometry=(1, 1, 2))}, ValueError, "another geometry"),
        ({"extrinsic": True}, ValueError, "hard_out=False"),
        ({"hard_out": "no"}, TypeError, "hard_out='no'"),
        ({"engine": "tpu"}, ValueError, "engine='tpu'"),
        ({"precision": "half"}, ValueError, "precision='half'"),
        ({"dtype": "float16"}, ValueError, "precision="),
        ({"early_stop": False}, TypeError, r"Window\(early_stop="),
    ],
)
def test_bad_arguments(encoder, arguments, error, message):
    with pytest.raises(error, match=message):
        sc.SCLDPCDecoder(encoder, **arguments)
