"""Every kind of encoder with every kind of decoder, in every mode of a link.

The family's rings are not small, so the README's example runs one under XLA.
"""

import functools
from pathlib import Path

import keras
import numpy as np
import pytest

import sionna_scldpc as sc
from tests.layers.helpers import BACKEND, array, tensor, traced, transmit

MATRIX = Path(__file__).parents[1] / "samples" / "matrices" / "matrix_market.mtx"
REGULAR = sc.Ensemble.regular(3, 6)
ENCODERS = {
    "5G block": lambda: sc.SCLDPCEncoder(96, 128, 4),
    "ring": lambda: sc.SCLDPCEncoder(REGULAR.lift(z=16, length=4, girth=4, tail_biting=True)),
    "latency": lambda: sc.SCLDPCEncoder(192, 256, latency=128),
    "coupled chain": lambda: sc.SCLDPCEncoder(REGULAR.lift(z=16, length=4, girth=4)),
    "loaded matrix": lambda: sc.SCLDPCEncoder(sc.load_code(MATRIX)),
}
KEYWORDS = {"num_iter": 8, "cn_update": "minsum", "cn_schedule": "flooding", "llr_max": 50.0}
DECODERS = {
    "default": sc.SCLDPCDecoder,
    "keywords": functools.partial(sc.SCLDPCDecoder, hard_out=False, **KEYWORDS),
    "neural": functools.partial(sc.NeuralWindowDecoder, hard_out=False),
}
MODES = ["eager", "saved", *(["torch.compile"] if BACKEND == "torch" else ["graph", "XLA"])]


@functools.cache
def cell(encoder_name, decoder_name):
    """A link from bits and noise to the decoder's output, and its inputs."""
    encoder = ENCODERS[encoder_name]()
    # A limit above 1 makes XLA compile a second backward pass, which is the same for every code.
    decoder = DECODERS[decoder_name](encoder, **({} if encoder_name == "loaded matrix" else {"gradient_limit": 1}))
    bits, noise = keras.Input((encoder.k,)), keras.Input((encoder.n,))
    model = keras.Model([bits, noise], decoder(8 * encoder(bits) - 4 + noise))

    # The first frame has one wrong bit. The second is hopeless, since the clipped LLRs of a clean one pass no gradient.
    bits, llr = transmit(encoder, 2, sigma=2.0)
    clean = 8 * array(encoder(bits)) - 4
    noise = np.stack([llr[0] / 4, llr[1] - clean[1]])
    noise[0, encoder.n // 2] = -1.1 * clean[0, encoder.n // 2]
    return model, bits, noise


def run(model, bits, noise, mode, soft):
    """The output, and if it is soft the gradients of a loss for the noise and for the variables."""
    variables = [variable.value for variable in model.trainable_variables]
    if BACKEND == "torch":
        import torch

        encoder, decoder = (layer for layer in model.layers if hasattr(layer, "code"))

        def link(bits, noise):
            return decoder(8 * encoder(bits) - 4 + noise)

        if mode == "torch.compile":
            torch.compiler.reset()
            link = torch.compile(link, backend="aot_eager", fullgraph=True)
        noise = tensor(noise).requires_grad_()
        output = link(tensor(bits), noise)
        loss = (output * tensor(bits - 0.5)).sum()
        return list(map(array, [output, *(torch.autograd.grad(loss, [noise, *variables]) if soft else [])]))

    import tensorflow as tf

    def step(both):
        bits, noise = tf.split(both, [model.inputs[0].shape[1], -1], axis=1)
        with tf.GradientTape() as tape:
            tape.watch(noise)
            output = model([bits, noise])
            loss = tf.reduce_sum(output * (bits - 0.5))
        return [output, *(tape.gradient(loss, [noise, *variables]) if soft else [])]

    both = np.concatenate([bits, noise], axis=1)
    if mode in ("graph", "XLA"):
        step = traced(step, both.shape[1], jit_compile=mode == "XLA", autograph=False)
    return list(map(array, step(tensor(both))))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("decoder", DECODERS)
@pytest.mark.parametrize("encoder", ENCODERS)
def test_each_cell_decodes_and_has_gradients_where_it_is_soft(encoder, decoder, mode, tmp_path):
    model, bits, noise = cell(encoder, decoder)
    soft = decoder != "default"
    expected = run(model, bits, noise, "eager", soft)
    if mode == "saved":
        model.save(tmp_path / "link.keras")
        model = keras.saving.load_model(tmp_path / "link.keras")
    output, *gradients = run(model, bits, noise, mode, soft)

    np.testing.assert_array_equal(output[0] > 0, bits[0])
    assert len(gradients) == {"default": 0, "keywords": 1, "neural": 2}[decoder]
    assert all(np.isfinite(gradient).all() and gradient.any() for gradient in gradients)
    for found, wanted in zip([output[0], *gradients], [expected[0][0], *expected[1:]], strict=True):
        assert np.abs(found - wanted).mean() <= 0.02 * np.abs(wanted).mean()
