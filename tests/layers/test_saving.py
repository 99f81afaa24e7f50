"""Saved models. `python -m tests.layers.test_saving` wrote each back end's sample, which must open for ever."""

import copy
import os
import subprocess
import sys
from pathlib import Path

import keras
import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.layers.base import CONFIG_VERSION
from tests.layers.helpers import array, transmit

SAMPLES = Path(__file__).parents[1] / "samples"
WINDOW = sc.Window(size=4, num_iter=3, rule=sc.MinSum(0.75), schedule="flooding", early_stop=False, messages="reset")
TRAINED = sc.Adaptive(
    WINDOW.with_tables(weights=np.arange(16, 28).reshape(3, 4) / 32, active=[[1, 1, 1, 1], [1, 0, 1, 1], [1, 1, 1, 0]]),
    sc.Tables(weights=[[0.5]]),
)


def make_model():
    code = sc.Ensemble.regular(3, 6).lift(z=16, length=8, seed=0, girth=4).doped([3], fraction=0.25)
    encoder = sc.SCLDPCEncoder(code, num_bits_per_symbol=4, gradient="exact", name="encoder")
    neural = sc.NeuralWindowDecoder(encoder, 4, 3, "reset", hard_out=False, name="neural")
    neural.set_algorithm(TRAINED)
    fixed = sc.SCLDPCDecoder(encoder, WINDOW, False, False, extrinsic=True, precision="double", name="fixed")
    bits, llr = keras.Input((encoder.k,)), keras.Input((encoder.n,))
    return keras.Model([bits, llr], [encoder(bits), neural(llr), fixed(llr)])


def check(model, gradient="exact"):
    encoder = model.get_layer("encoder")
    assert encoder.gradient == gradient
    code, (bits, llr) = encoder.code, transmit(encoder, 4, sigma=1.0)
    sent, soft, extrinsic = map(array, model([bits, llr]))
    ordered = llr[:, np.argsort(encoder.columns)]
    assert (encoder.n, encoder.num_bits_per_symbol, model.count_params()) == (248, 4, 11)
    np.testing.assert_array_equal(sent, code.encode(bits)[:, encoder.columns])
    np.testing.assert_allclose(soft, sc.decode(code, TRAINED, ordered).llr[:, code.info_positions], atol=1e-5)
    posterior = sc.decode(code, WINDOW, ordered).llr[:, encoder.columns]
    np.testing.assert_allclose(np.clip(extrinsic + llr, -20, 20), posterior, atol=1e-4)
    assert extrinsic.dtype == np.float64


def test_a_saved_model_keeps_its_code_weights_schedule_and_breakwater(tmp_path):
    make_model().save(tmp_path / "model.keras")
    check(keras.saving.load_model(tmp_path / "model.keras"))


@pytest.mark.parametrize("backend", ["tensorflow", "torch"])
@pytest.mark.parametrize(("version", "gradient"), [(1, "systematic"), (2, "exact"), (3, "exact")])
def test_the_samples_of_each_back_end_open(backend, version, gradient):
    check(keras.saving.load_model(SAMPLES / f"model-{backend}-v{version}.keras"), gradient)


def test_importing_the_package_is_enough_to_load_and_does_not_import_keras():
    script = (
        "import sys, sionna_scldpc; assert 'keras' not in sys.modules; import keras;"
        "print(keras.saving.load_model(sys.argv[1]).get_layer('neural').algorithm.breakwater)"
    )
    command = [sys.executable, "-c", script, SAMPLES / "model-torch-v1.keras"]
    environment = {name: value for name, value in os.environ.items() if name != "KERAS_BACKEND"}
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert "Tables(weights=<1×1>)" in result.stdout, result.stderr


def test_a_deep_copy_has_its_own_weights(encoder):
    decoder = sc.NeuralWindowDecoder.from_algorithm(encoder, TRAINED, train_offsets=True)
    twin = copy.deepcopy(decoder)
    assert twin.algorithm == decoder.algorithm
    twin.set_algorithm(WINDOW)
    assert isinstance(decoder.algorithm, sc.Adaptive) and decoder.algorithm.window.tables.weights[0, 0] == 0.5


def test_a_regularizer_and_a_frozen_table_are_saved(encoder, tmp_path):
    decoder = sc.NeuralWindowDecoder(encoder, 4, 3, tables=["weights", "damping"])
    decoder.table_variable("weights").regularizer = keras.regularizers.L1(0.5)
    decoder.table_variable("damping").trainable = False
    keras.Sequential([keras.Input((encoder.n,)), decoder]).save(tmp_path / "model.keras")
    loaded = keras.saving.load_model(tmp_path / "model.keras")
    assert [variable.name for variable in loaded.trainable_weights] == ["check_weights"]
    assert [array(loss).item() for loss in loaded.losses] == [0.5 * 12 * 0.75]

    decoder.table_variable("weights").regularizer = type("Mine", (keras.Regularizer,), {})()
    with pytest.warns(UserWarning, match="Mine has no get_config"):
        decoder.get_config()


def test_a_saved_encoder_keeps_its_code_when_the_family_is_mended():
    """The release wrote the sizes alone. Its code for these has codewords of weight 7."""
    released = {"version": 2, "k": 6336, "n": 8448, "latency": 4224, "interleaver": "across"}
    old, new = sc.SCLDPCEncoder.from_config(released), sc.SCLDPCEncoder(6336, 8448, latency=4224)
    assert old.code.fingerprint == "5134c7a93117d5cc" != new.code.fingerprint
    bits = transmit(old, 1)[0]
    for encoder in (old, new):
        again = sc.SCLDPCEncoder.from_config(encoder.get_config())
        np.testing.assert_array_equal(array(again(bits, rv=[0, 2]))[:, 0], array(encoder(bits)))
    with pytest.raises(ValueError, match="was saved with the code"):
        sc.SCLDPCEncoder.from_config(new.get_config() | {"family": "link-1"})


def test_a_config_from_a_later_release_is_refused(encoder):
    with pytest.raises(ValueError, match=r"version 4.*upgrade"):
        sc.SCLDPCEncoder.from_config(encoder.get_config() | {"version": 4})


if __name__ == "__main__":
    make_model().save(SAMPLES / f"model-{keras.backend.backend()}-v{CONFIG_VERSION}.keras")
