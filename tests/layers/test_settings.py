"""Nothing around a layer changes its results, and no setting is ignored."""

import keras
import numpy as np
import pytest

import sionna_scldpc as sc
from tests.layers.helpers import array, gradients, transmit


@pytest.mark.parametrize(
    ("name", "value", "hint"),
    [
        ("cn_update", "minsum", "constructor"),
        ("early_stop", False, r"Window\(early_stop="),
        ("hard_out", False, "build a new layer"),
        ("window_size", 5, "build a new layer"),
        ("engine", "ops", "build a new layer"),
        ("dtype_policy", "mixed_float16", "precision="),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(encoder, name, value, hint):
    decoder = sc.NeuralWindowDecoder(encoder, 4, 3)
    with pytest.raises(AttributeError, match=f"{name} .*{value}.*{hint}"):
        setattr(decoder, name, value)


@pytest.mark.parametrize("name", ["num_iter", "llr_max", "k"])
def test_the_encoder_refuses_settings_too(encoder, name):
    with pytest.raises(AttributeError, match=f"{name} of a SCLDPCEncoder cannot be set to 5"):
        setattr(encoder, name, 5)


def test_a_subclass_keeps_its_own_attributes_and_setters(code):
    class Mine(sc.SCLDPCEncoder):
        def __init__(self):
            super().__init__(code)
            self.num_iter = 3

        llr_max = property(lambda self: self._limit, lambda self, value: setattr(self, "_limit", 2 * value))

    layer = Mine()
    layer.num_iter, layer.llr_max, layer.label, layer.trainable = 4, 5, "mine", False
    assert (layer.num_iter, layer.llr_max, layer.label, layer.trainable) == (4, 10, "mine", False)
    with pytest.raises(AttributeError, match="hard_out"):
        layer.hard_out = True


@pytest.fixture(params=["mixed_bfloat16", "floatx"])
def narrow_keras(request):
    if request.param == "floatx":
        keras.config.set_floatx("float16")
    else:
        keras.config.set_dtype_policy(request.param)
    yield
    keras.config.set_floatx("float32")
    keras.config.set_dtype_policy("float32")


@pytest.mark.usefixtures("narrow_keras")
def test_a_narrow_keras_default_does_not_reach_the_ops_engine(encoder):
    code = sc.Ensemble.regular(3, 6).lift(z=200, length=4, girth=4)
    results = {}
    for engine in ("kernel", "ops"):
        wide = sc.SCLDPCEncoder(code, gradient="exact", engine=engine)
        decoder = sc.NeuralWindowDecoder(encoder, 3, 2, hard_out=False, engine=engine)
        results[engine] = [*gradients(wide, *transmit(wide, 2)), array(decoder(transmit(encoder, 2)[1]))]
    for found, expected in zip(results["ops"], results["kernel"], strict=True):
        assert found.dtype == np.float32
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=2e-4)
