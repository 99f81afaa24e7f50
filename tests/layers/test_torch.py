"""The layers as PyTorch modules: autocast, swapped parameters, `torch.func` and export."""

import subprocess
import sys

import keras
import numpy as np
import pytest

import sionna_scldpc as sc
from tests.layers.helpers import array, gradients, torch_only, transmit

pytestmark = torch_only
torch = pytest.importorskip("torch", reason="needs the PyTorch environment")
both_engines = pytest.mark.parametrize("engine", ["kernel", "ops"])


def neural(encoder, engine, weight=None):
    decoder = sc.NeuralWindowDecoder(encoder, 3, 2, hard_out=False, engine=engine)
    if weight is not None:
        decoder.set_weights([np.full(decoder.count_params(), weight)])
    return decoder


@pytest.fixture
def narrow_products():
    torch.set_float32_matmul_precision("medium")
    yield
    torch.set_float32_matmul_precision("highest")


@pytest.mark.parametrize(("engine", "dtype"), [("ops", "bfloat16"), ("ops", "float16"), ("kernel", "bfloat16")])
def test_autocast_changes_no_output_and_no_gradient(encoder, engine, dtype):
    code = sc.Ensemble.regular(3, 6).lift(z=400, length=4, girth=4)
    wide, decoder = sc.SCLDPCEncoder(code, gradient="exact", engine=engine), neural(encoder, engine)
    (wide_bits, upstream), (bits, llr) = transmit(wide, 4), transmit(encoder, 4)
    expected = [*gradients(wide, wide_bits, upstream), *gradients(decoder, llr, bits)]
    with torch.autocast("cpu", getattr(torch, dtype)):
        found = [*gradients(wide, wide_bits, upstream), *gradients(decoder, llr, bits)]
    np.testing.assert_array_equal(found[0], code.encode(wide_bits))
    for pair in zip(found, expected, strict=True):
        np.testing.assert_allclose(*pair, rtol=1e-5, atol=1e-5)


@pytest.mark.usefixtures("narrow_products")
def test_narrow_matrix_products_give_the_right_codewords():
    encoder = sc.SCLDPCEncoder(sc.Ensemble.regular(3, 6).lift(z=400, length=4, girth=4), engine="ops")
    bits, _ = transmit(encoder, 64)
    np.testing.assert_array_equal(array(encoder(bits)), encoder.code.encode(bits))


@both_engines
def test_assigned_parameters_are_used_trained_and_saved(encoder, engine):
    link, other = (torch.nn.Sequential(neural(encoder, engine, weight)) for weight in (None, 0.5))
    llr = torch.tensor(transmit(encoder, 3)[1])
    link.load_state_dict({name: value.clone() for name, value in other.state_dict().items()}, assign=True)
    assert torch.equal(link(llr), other(llr)) and link[0].algorithm == other[0].algorithm
    (parameter,) = link.parameters()
    assert link[0].weights[0].value is parameter
    link(llr).sum().backward()
    other(llr).sum().backward()
    torch.testing.assert_close(parameter.grad, next(other.parameters()).grad)


@both_engines
def test_a_functional_call_uses_the_given_parameters_with_their_gradients(encoder, engine):
    decoder, other = neural(encoder, engine), neural(encoder, engine, 0.5)
    bits, llr = transmit(encoder, 3)
    soft, _, expected = gradients(other, llr, bits)
    ((name, given),) = other.named_parameters()

    def loss(weights, llr, bits):
        return (torch.func.functional_call(decoder, {name: weights}, (llr,)) * bits).sum()

    frames = torch.tensor(llr), torch.tensor(bits)
    assert loss(given, *frames).item() == pytest.approx((soft * bits).sum(), rel=1e-5)
    by_autograd = torch.autograd.grad(loss(given, *frames), given)[0]
    by_transform = torch.func.grad(loss)(given, *frames)
    by_frame = torch.func.vmap(torch.func.grad(loss), (None, 0, 0))(given, *frames)
    for found in (by_autograd, by_transform, by_frame.sum(0)):
        np.testing.assert_allclose(array(found), expected, rtol=1e-4, atol=1e-4)
    assert (decoder.get_weights()[0] == 0.75).all()


def test_a_stateless_call_of_keras_uses_the_given_values(encoder):
    decoder, other = neural(encoder, "auto"), neural(encoder, "auto", 0.5)
    llr = transmit(encoder, 3)[1]
    assert torch.equal(decoder.stateless_call([other.weights[0].value], [], llr)[0], other(llr))


def test_a_second_derivative_is_refused(encoder):
    llr = torch.tensor(transmit(encoder, 1)[1], requires_grad=True)
    (first,) = torch.autograd.grad(neural(encoder, "auto")(llr).sum(), llr, create_graph=True)
    with pytest.raises(NotImplementedError, match="no second derivatives"):
        (first + llr).sum().backward()


def test_auto_takes_the_kernels_on_cuda_and_keeps_them_out_of_cuda_graphs(encoder):
    operators = torch.ops.sionna_scldpc.forward.default, torch.ops.sionna_scldpc.backward.default
    assert all(torch.Tag.cudagraph_unsafe in operator.tags for operator in operators)
    # A fake tensor has a device and no values. The kernels' operator gives its shape; the ops engine would read it.
    with torch._subclasses.FakeTensorMode():
        sent = encoder(torch.empty(2, encoder.k, device="cuda"))
    assert sent.shape == (2, encoder.n) and sent.device.type == "cuda"


@pytest.mark.parametrize("kind", ["SCLDPCDecoder", "NeuralWindowDecoder"])
def test_every_output_is_on_the_device_of_the_input(kind):
    encoder = sc.SCLDPCEncoder(96, 128)
    decoder = getattr(sc, kind)(encoder, return_state=True, return_converged=True, harq_mode=True)
    llr = encoder(torch.empty(3, 96, device="meta"), rv=[0, 2])
    first = decoder(llr, rv=[0, 2], training=True)
    again = decoder(llr, rv=[0, 2], msg_v2c=np.zeros(tuple(first[1].shape)))
    assert {output.device.type for output in (*first, *again)} == {"meta"}


def link(engine):
    encoder = sc.SCLDPCEncoder(sc.Ensemble.regular(2, 4).lift(z=8, length=2, girth=4), engine=engine)
    window = sc.Window(size=2, num_iter=2, schedule="flooding")
    decoder = sc.NeuralWindowDecoder.from_algorithm(encoder, window, hard_out=False, engine=engine)
    bits = keras.Input((encoder.k,))
    return keras.Model(bits, decoder(2 * encoder(bits) - 0.9))


def test_export_refuses_the_kernels_and_names_the_way_out(tmp_path):
    with pytest.raises(RuntimeError, match=r"model\.save\('model\.keras'\).*engine='ops'"):
        link("auto").export(tmp_path / "link.pt2", format="torch")
    assert not list(tmp_path.iterdir())


def test_an_export_of_the_ops_engine_runs_without_the_package(tmp_path):
    model = link("ops")
    model.export(tmp_path / "link.pt2", format="torch", verbose=False)
    bits = np.random.default_rng(0).integers(0, 2, (1, model.input_shape[1])).astype(np.float32)
    np.save(tmp_path / "in.npy", bits)
    script = (
        "import numpy as np, torch; link = torch.export.load('link.pt2').module();"
        "np.save('out.npy', link(torch.tensor(np.load('in.npy'))).detach())"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), array(model(bits)), atol=1e-5)
