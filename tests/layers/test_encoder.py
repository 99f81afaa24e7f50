import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.layers.bridges import loops
from tests.layers.helpers import array, gradients, tensor, tensorflow_only, torch_only, traced, transmit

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


def effects_of_flips(encoder, bits, upstream):
    """The change of the loss `upstream · sent` for each unit of each bit, found by flipping it and encoding again."""
    flipped = np.abs(bits[:, None] - np.eye(encoder.k))
    before, after = (encoder.code.encode(each)[..., encoder.columns].astype(float) for each in (bits, flipped))
    return np.einsum("fin,fn->fi", after - before[:, None], upstream) / (1 - 2 * bits)


@pytest.mark.parametrize("engine", ["kernel", "ops"])
@pytest.mark.parametrize("name", ["punctured and doped", "block", "no parity sent", "several tiles"])
def test_the_exact_gradient_is_the_effect_of_flipping_each_rounded_bit(name, engine):
    more = {
        "no parity sent": lambda: sc.Code([[1, 1, 1]], punctured=[2]),
        "several tiles": lambda: sc.Ensemble.regular(3, 9).lift(z=28, length=7, girth=4),
    }
    symbol = 4 if name == "several tiles" else None
    encoder = sc.SCLDPCEncoder((CODES | more)[name](), num_bits_per_symbol=symbol, gradient="exact", engine=engine)
    rng = np.random.default_rng(0)
    soft = rng.random((3, encoder.k), np.float32)
    soft[0, :2] = 0.5, np.nextafter(np.float32(1), 2)
    upstream = rng.normal(size=(3, encoder.n)).astype(np.float32)
    sent, gradient = gradients(encoder, soft, upstream, in_graph=name == "several tiles")
    bits = (soft >= 0.5).astype(int)
    np.testing.assert_array_equal(sent, encoder.code.encode(bits)[:, encoder.columns])
    np.testing.assert_allclose(gradient, effects_of_flips(encoder, bits, upstream), atol=1e-4)


@pytest.mark.parametrize("engine", ["kernel", "ops"])
def test_the_exact_gradient_takes_an_empty_batch_and_only_values_from_0_to_1(engine):
    encoder = sc.SCLDPCEncoder(CODES["block"](), gradient="exact", engine=engine)
    assert gradients(encoder, np.zeros((0, 4), np.float32), np.zeros((0, 7), np.float32))[1].shape == (0, 4)
    for value in (1.25, -0.25, np.nan):
        with pytest.raises(ValueError, match=f"holds {value}.*from 0 to 1"):
            encoder([0, 0.3, value, 1])


def test_the_exact_gradient_states_its_size_limit():
    long = sc.Ensemble.regular(3, 6).lift(z=16, length=3000, girth=4)
    with pytest.raises(ValueError, match=r"limit of 2,147,483,648.*gradient='systematic'"):
        sc.SCLDPCEncoder(long, gradient="exact")


def test_the_interleaver_permutes_within_positions(code):
    columns = sc.SCLDPCEncoder(code, num_bits_per_symbol=4).columns
    assert sorted(columns) == list(range(code.n)) != columns.tolist()
    np.testing.assert_array_equal(columns // 32, np.arange(code.n) // 32)


def test_from_rate_takes_tensor_and_numpy_integers():
    encoder = sc.SCLDPCEncoder.from_rate(tensor(1824), np.int32(3648), num_bits_per_symbol=tensor(4), seed=1, name="tx")
    assert (encoder.k, encoder.n, encoder.num_bits_per_symbol, encoder.name) == (1824, 3648, 4, "tx")


def test_from_rate_takes_whole_valued_floats():
    encoder = sc.SCLDPCEncoder.from_rate(tensor(2100.0), 2100 / 0.7, gradient="exact")  # 3000.0000000000005
    assert (encoder.k, encoder.n, encoder.gradient) == (2100, 3000, "exact")
    with pytest.raises(TypeError, match=r"n=3000\.5 is not an integer"):
        sc.SCLDPCEncoder.from_rate(2100, 3000.5)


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
    with pytest.raises(ValueError, match="gradient='full'"):
        sc.SCLDPCEncoder(code, gradient="full")
    with pytest.raises(ValueError, match="k=0"):
        sc.SCLDPCEncoder(sc.Code(np.eye(3, dtype=int)))


@torch_only
@pytest.mark.parametrize("gradient", ["systematic", "exact"])
def test_on_a_device_the_encoder_reads_no_value_and_sends_no_table_again(gradient):
    import torch
    from torch.utils._python_dispatch import TorchDispatchMode

    class Operations(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            names.append(function.__name__)
            return function(*args, **kwargs or {})

    task, names = sc.SCLDPCEncoder(300, 700, gradient=gradient)._task, []
    bits, upstream = torch.empty(2, 300, device="meta"), torch.empty(2, 700, device="meta")  # They have no values.
    with loops.exact_ops(bits.device):
        task.tensor_backward(bits, task.tensor_forward(bits))
        with Operations():
            results = task.tensor_forward(bits), task.tensor_backward(bits, upstream)
    assert [each.shape for each in results] == [(2, 700), (2, 300)] and all(each.is_meta for each in results)
    assert "index_add_.default" in names and not any(name.startswith("lift_fresh") for name in names)
