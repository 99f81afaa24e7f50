"""The layers in TensorFlow's graphs: built while tracing, and exported."""

import gc
import importlib
import os
import subprocess
import sys

import keras
import numpy as np
import pytest

import sionna_scldpc as sc
from tests.layers.helpers import array, tensorflow_only, traced, transmit

pytestmark = tensorflow_only
tf = pytest.importorskip("tensorflow", reason="needs the TensorFlow environment")
WINDOW = sc.Window(size=3, num_iter=2, schedule="flooding").with_tables(weights=[[0.5], [0.875]])


@pytest.mark.parametrize("jit_compile", [False, True])
def test_layers_can_be_built_inside_a_traced_function(code, jit_compile):
    def link(bits):
        encoder = sc.SCLDPCEncoder(code, num_bits_per_symbol=tf.constant(4))
        llr = 2 * encoder(bits) - 0.9
        fixed = sc.SCLDPCDecoder(encoder, WINDOW, hard_out=False)
        return fixed(llr), sc.NeuralWindowDecoder.from_algorithm(encoder, WINDOW, hard_out=False)(llr)

    bits = np.random.default_rng(0).integers(0, 2, (2, code.k)).astype(np.float32)
    function = traced(link, code.k, jit_compile=jit_compile)
    function.get_concrete_function()
    gc.collect()
    expected = sc.decode(code, WINDOW, 2.0 * code.encode(bits) - 0.9).llr[:, code.info_positions]
    for found in function(bits):
        np.testing.assert_allclose(array(found), expected, atol=1e-5)


def test_a_layer_built_on_the_first_trace_keeps_what_it_learns(encoder):
    built = []

    def link(llr):
        if not built:
            built.append(sc.NeuralWindowDecoder(encoder, 3, 2, hard_out=False))
        return built[0](llr)

    function, llr = traced(link, encoder.n), transmit(encoder, 2)[1]
    function(llr)
    built[0].set_algorithm(WINDOW)
    expected = sc.decode(encoder.code, WINDOW, llr).llr[:, encoder.code.info_positions]
    np.testing.assert_allclose(array(function(llr)), expected, atol=1e-5)


def test_a_code_can_be_made_inside_a_traced_function():
    def sent(bits):
        code = sc.Ensemble.regular(3, 6).lift(z=16, length=8, girth=4)
        return sc.SCLDPCEncoder(code)(bits[:, : code.k]), sc.SCLDPCEncoder.from_rate(1824, 3648)(bits)

    assert [tuple(each.shape) for each in traced(sent, 1824)(np.ones((2, 1824), np.float32))] == [(2, 256), (2, 3648)]


def test_the_layers_run_on_a_second_device_and_in_a_mirrored_strategy():
    """Devices must be set before TensorFlow starts, so this needs a process of its own."""
    script = """
import numpy as np, tensorflow as tf, sionna_scldpc as sc
tf.config.set_logical_device_configuration(
    tf.config.list_physical_devices("CPU")[0], [tf.config.LogicalDeviceConfiguration()] * 2
)
encoder = sc.SCLDPCEncoder(sc.Ensemble.regular(3, 6).lift(z=16, length=4, girth=4))
window = sc.Window(size=3, num_iter=2, schedule="flooding").with_tables(weights=[[0.5], [0.875]])
bits = np.random.default_rng(0).integers(0, 2, (2, encoder.k)).astype("float32")

def link(decoder):  # XLA cannot reach mirrored variables on a second CPU, those of a Dense layer included.
    return tf.function(lambda bits: decoder(4 * encoder(bits) - 2), jit_compile=not decoder.weights, autograph=False)

elsewhere = link(sc.SCLDPCDecoder(encoder, window))
with tf.device("CPU:1"):
    results = [elsewhere(bits)]
strategy = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])
with strategy.scope():
    decoders = sc.SCLDPCDecoder(encoder, window), sc.NeuralWindowDecoder.from_algorithm(encoder, window)
for decoder in decoders:
    results += strategy.experimental_local_results(strategy.run(link(decoder), (bits,)))
assert len(results) == 5 and results[0].device.endswith("CPU:1")
assert all(np.array_equal(result, bits) for result in results)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def model_of(layer, width):
    inputs = keras.Input((width,))
    return keras.Model(inputs, layer(inputs))


def test_an_exported_model_runs_in_a_process_without_the_package(encoder, tmp_path):
    decoder = sc.NeuralWindowDecoder.from_algorithm(encoder, WINDOW, hard_out=False)
    model = model_of(lambda bits: decoder(2 * encoder(bits) - 0.9), encoder.k)
    bits = transmit(encoder, 3)[0]
    expected = model.predict(bits, verbose=0)  # A function that was traced with the kernels does no harm.
    model.export(tmp_path / "link", verbose=False)
    np.save(tmp_path / "in.npy", bits)
    script = (
        "import numpy as np, tensorflow as tf; link = tf.saved_model.load('link');"
        "np.save('out.npy', link.serve(np.load('in.npy')))"
    )
    environment = os.environ | {"XLA_FLAGS": ""}  # As users have it, and not as scripts/test sets it.
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), expected, atol=1e-5)


def test_export_refuses_what_has_no_ops_form(encoder, tmp_path):
    decoder = sc.SCLDPCDecoder(encoder, sc.BitFlipping(size=4))
    with pytest.raises(ValueError, match=r"BitFlipping.*cannot be exported.*model\.save"):
        model_of(decoder, encoder.n).export(tmp_path / "link")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("engine", "concrete"), [("auto", False), ("auto", True), ("ops", True)])
def test_saving_a_traced_function_works_or_names_the_way_out(encoder, engine, concrete, tmp_path):
    module, llr = tf.Module(), transmit(encoder, 2)[1]
    module.decoder = sc.SCLDPCDecoder(encoder, WINDOW, engine=engine)
    function = traced(lambda llr: module.decoder(llr), encoder.n)
    earlier = function.get_concrete_function()
    module.run = earlier if concrete else function
    if concrete and engine == "auto":
        with pytest.raises(ValueError, match="engine='ops'"):
            tf.saved_model.save(module, tmp_path)
        return
    tf.saved_model.save(module, tmp_path)
    assert b"PyFunc" not in (tmp_path / "saved_model.pb").read_bytes()
    loaded = tf.saved_model.load(tmp_path)
    expected = sc.decode(encoder.code, WINDOW, llr).bits[:, encoder.code.info_positions]
    np.testing.assert_array_equal(array(loaded.run(tf.constant(llr))), expected)


def test_the_bridge_survives_the_loss_of_the_private_import(monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorflow.compiler.tf2xla.python.xla", None)
    spec = importlib.util.find_spec("sionna_scldpc.layers.bridges._tensorflow_loops")
    loops = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(loops)
    with pytest.warns(UserWarning, match="ops engine is slower"):
        (same,) = tf.function(loops.barrier, jit_compile=True, autograph=False)(tf.range(3.0))
    assert array(same).tolist() == [0, 1, 2]


def test_auto_says_when_a_graph_must_take_the_ops_engine(encoder, monkeypatch):
    monkeypatch.setattr("sionna_scldpc.layers.bridges._tensorflow._for_device", None)
    bits = transmit(encoder, 2)[0]
    with pytest.warns(UserWarning, match="engine='kernel'"):
        np.testing.assert_array_equal(array(traced(encoder, encoder.k)(bits)), encoder.code.encode(bits))
