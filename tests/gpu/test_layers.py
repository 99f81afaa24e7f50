import numpy as np
import pytest
import torch

import sionna_scldpc as sc
from sionna_scldpc.cli import main
from tests.cases import window
from tests.gpu.cases import DEVICE, INTERPRETED
from tests.layers.helpers import transmit

CODE = sc.Ensemble.regular(3, 6).lift(z=16, length=3, girth=4)
WHOLE = sc.BeliefPropagation(num_iter=2, rule=sc.MinSum(0.8))
on_a_gpu = pytest.mark.skipif(INTERPRETED, reason="there are no streams to watch under the interpreter")


def llr_of(encoder, frames=2):
    return torch.tensor(transmit(encoder, frames)[1], device=DEVICE)


def both(make):
    return [make(engine=engine) for engine in ("gpu", "kernel")]


@pytest.mark.parametrize(
    "options",
    [{}, {"hard_out": False, "extrinsic": True, "return_infobits": False}, {"return_converged": True}],
    ids=["default", "extrinsic", "converged"],
)
def test_outputs_equal_the_cpus(options):
    encoder = sc.SCLDPCEncoder(CODE, interleaver=np.random.default_rng(0).permutation(CODE.n))
    llr = llr_of(encoder).reshape(2, 1, -1)
    ours, theirs = both(lambda engine: sc.SCLDPCDecoder(encoder, WHOLE, engine=engine, **options))
    torch.testing.assert_close(ours(llr), theirs(llr), rtol=0, atol=0)
    torch.testing.assert_close(ours(llr[:0]), theirs(llr[:0]))


@pytest.mark.parametrize("rule", [sc.SelfCorrectedMinSum(), sc.FixedPointMinSum(0.75)], ids=["memory", "integers"])
def test_the_state_goes_on_as_on_the_cpu(rule):
    encoder, results = sc.SCLDPCEncoder(CODE), []
    llr, options = llr_of(encoder, 1), {"hard_out": False, "return_state": True}
    for layer in both(lambda engine: sc.SCLDPCDecoder(encoder, WHOLE.replace(rule=rule), engine=engine, **options)):
        results.append(layer(llr, 1, msg_v2c=layer(llr, 1)[1]))
    torch.testing.assert_close(*results, rtol=0, atol=0)


@pytest.mark.parametrize("rule", [sc.MinSum(0.75), sc.FixedPointMinSum(0.75)], ids=["floats", "integers"])
def test_new_weights_take_effect_without_a_new_plan(rule, monkeypatch):
    encoder, algorithm = sc.SCLDPCEncoder(CODE), sc.Adaptive(window(size=3, num_iter=2, rule=rule), sc.Tables())
    options = {"tables": "all", "hard_out": False}
    layers = both(lambda engine: sc.NeuralWindowDecoder.from_algorithm(encoder, algorithm, engine=engine, **options))
    llr = 0.5 * llr_of(encoder, 1).flip(1).requires_grad_()
    before = layers[0](llr)
    monkeypatch.delattr("sionna_scldpc.engine.gpu.plan.gpu_plan")
    results = []
    for layer in layers:
        rng = np.random.default_rng(0)
        for variable in layer.trainable_variables:
            variable.assign(rng.uniform(0.1, 0.9, variable.shape))
        output = layer(llr)
        results.append((output, torch.autograd.grad(output.sum(), [llr, *layer.parameters()])))
    torch.testing.assert_close(*results, rtol=0, atol=0)
    assert not torch.equal(before, results[0][0])


def test_a_link_compiles_whole_and_has_gradients():
    encoder = sc.SCLDPCEncoder(CODE, engine="gpu")
    decoder = sc.SCLDPCDecoder(encoder, WHOLE, hard_out=False, engine="gpu")
    link = torch.compile(
        lambda x: decoder(4 * encoder(x) - 2), fullgraph=True, backend="aot_eager" if INTERPRETED else "inductor"
    )
    bits = torch.tensor(transmit(encoder, 1)[0], device=DEVICE, requires_grad=True)
    soft = link(bits)
    assert torch.equal(soft > 0, bits > 0) and torch.autograd.grad(soft.sum(), bits)[0].any()


@on_a_gpu
@pytest.mark.parametrize("sizes", [(1000, 2000), (24_000, 48_000)])
def test_a_link_keeps_to_its_stream_and_never_waits(sizes):
    encoder = sc.SCLDPCEncoder(*sizes, engine="gpu")
    neural = sc.NeuralWindowDecoder(encoder, num_iter=5, cn_update="minsum", hard_out=True, engine="gpu")
    decoders = sc.SCLDPCDecoder(encoder, engine="gpu"), neural
    bits = torch.tensor(transmit(encoder, 300)[0], device=DEVICE)
    with torch.cuda.stream(stream := torch.cuda.Stream()), torch.no_grad():
        stream.wait_stream(torch.cuda.default_stream())
        for mode in ("default", "error"):  # The first call brings the tables.
            torch.cuda.set_sync_debug_mode(mode)
            try:
                results = [decoder(4 * encoder(bits) - 2) for decoder in decoders]
            finally:
                torch.cuda.set_sync_debug_mode("default")
        assert all(torch.equal(result, bits) for result in results)


@on_a_gpu
def test_llrs_on_the_host_are_refused():
    encoder = sc.SCLDPCEncoder(CODE)
    with pytest.raises(ValueError, match="move them to a GPU"):
        sc.SCLDPCDecoder(encoder, engine="gpu")(llr_of(encoder).cpu())


@pytest.mark.parametrize(
    ("code", "algorithm", "message"),
    [
        (CODE, sc.ForwardBackward(window()), "ForwardBackward repeats stages"),
        (CODE, sc.WindowExtension(window()), "WindowExtension repeats stages"),
        (CODE, sc.BitFlipping(), "passes no messages"),
        (CODE, window(early_stop=sc.SoftBerStop()), "SoftBerStop"),
        (sc.Ensemble.regular(3, 6).lift(z=16, length=3, kind="permutation", girth=4), WHOLE, "circulants"),
    ],
)
def test_what_the_kernel_lacks_is_an_error(code, algorithm, message):
    with pytest.raises(ValueError, match=f"{message}.*engine='auto'"):
        sc.SCLDPCDecoder(sc.SCLDPCEncoder(code), algorithm, engine="gpu")


@pytest.mark.skipif(not INTERPRETED, reason="at full size it takes minutes")
def test_the_benchmark_runs_to_its_end(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["bench", "gpu"])
    output = capsys.readouterr().out
    assert output.count("1 of 1 frames") == 3 and output.count("fused, layered") == 3 and "one frame, ms" in output
