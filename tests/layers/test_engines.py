"""Both engines against the plain reference, and their gradients against finite differences and each other."""

import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.layers.ops import graph
from tests import reference
from tests.layers.helpers import array, gradients, slow_under_xla, transmit, whole

RNG = np.random.default_rng(0)


def lifted(components, punctured=(), length=5, **options):
    return sc.Ensemble(components, punctured=punctured).lift(z=7, length=length, girth=4, **options)


def irregular():
    pcm = np.random.default_rng(1).random((10, 24)) < 0.25
    pcm[0], pcm[1] = np.arange(24) == 3, False  # A check of degree 1, and an empty one.
    return sc.Code(pcm.astype(int), punctured=[5])


CODES = {
    "regular": lambda: lifted([[[1, 1]]] * 3),
    "varying": lambda: lifted([[[1, 1]]] * 3, kind="permutation", period=None).doped([2], fraction=0.3),
    "parallel": lambda: lifted([[[2, 2]], [[1, 1]]]),
    "two checks": lambda: lifted([[[1, 1, 0, 1], [0, 1, 1, 1]], [[1, 0, 1, 1], [1, 1, 0, 0]]], punctured=[3], length=4),
    "short": lambda: lifted([[[1, 1]]] * 3, length=3),
    "block": irregular,
    "uneven": lambda: lifted([[[1, 0, 0, 1], [1, 1, 1, 1], [0, 1, 0, 0]], [[0, 0, 1, 0], [2, 1, 1, 1], [0, 0, 1, 1]]]),
}
NARROW = sc.FixedPointMinSum(0.8, 0.3, message_bits=4, total_bits=5, step=0.5)  # Its totals saturate.


def window(tables=None, **options):
    settings = {"size": 4, "num_iter": 3, "schedule": "flooding", "early_stop": False} | options
    return sc.Window(tables=sc.Tables(**tables or {}), **settings)


def weights(*shape):
    return RNG.uniform(0.5, 1.0, shape)


CASES = {
    "reset": ("regular", window(messages="reset", rule=sc.MinSum(0.75, 0.2), llr_max=6.0)),
    "all tables": (
        "two checks",
        window(
            {
                "weights": weights(3, 8),
                "offsets": weights(1, 8) / 3,
                "damping": weights(3, 1) / 2,
                "active": weights(3, 8) > 0.6,
            },
            decided="extrinsic",
        ),
    ),
    "edge weights": ("varying", window({"weights": weights(3, 4, 6, 7)}, schedule="layered", decided="active")),
    "parallel edges": (
        "parallel",
        window({"weights": weights(3, 4, 6)}, schedule="layered", rule=sc.SumProduct(), early_stop=True),
    ),
    "late stop": (
        "regular",
        window(messages="reset", decided="active", early_stop=sc.ParityStop(positions=1, min_iter=2)),
    ),
    "adaptive": (
        "regular",
        sc.Adaptive(window({"weights": weights(3, 4)}), sc.Tables(damping=[[0.5]], decision_weights=[[2.0]])),
    ),
    "warm up": (
        "regular",
        window(
            {"weights": weights(3, 4, 6), "decision_weights": [[0.6]]},
            schedule="layered",
            rule=sc.MinSum(0.9, 0.1),
            warm_up=2,
        ),
    ),
    "beyond the chain": ("short", window(size=7, schedule="layered", messages="reset", decided="extrinsic")),
    "fixed flooding": ("regular", window(rule=NARROW, decided="active")),
    "fixed layered": ("varying", window({"active": weights(3, 4) > 0.6}, rule=NARROW, schedule="layered")),
    "fixed parallel": ("parallel", window(rule=NARROW, schedule="layered", decided="extrinsic")),
    "whole chain": ("two checks", sc.BeliefPropagation(num_iter=4, rule=sc.FixedPointMinSum(0.75))),
    "block flooding": ("block", sc.BeliefPropagation(num_iter=4, schedule="flooding", early_stop=False)),
    "block layered": ("block", sc.BeliefPropagation(num_iter=4, rule=sc.MinSum(0.8))),
}


UNEVEN = {
    "layered": window({"weights": weights(3, 12, 9), "damping": weights(1, 12) / 2}, schedule="layered", warm_up=1),
    "flooding": window({"weights": weights(3, 12)}, decided="extrinsic", early_stop=True),
    "saturating": window(rule=NARROW, schedule="layered", decided="active", messages="reset"),
    "whole": sc.BeliefPropagation(num_iter=3, early_stop=False),
}


@pytest.fixture
def uneven(monkeypatch):
    """An encoder whose checks the ops engine groups by degree, as it does those of larger codes."""
    monkeypatch.setattr(graph, "_LEAST_SAVED_SLOTS", 1)
    encoder = sc.SCLDPCEncoder(CODES["uneven"]())
    assert [group.checks.tolist() for group in graph.edges(encoder.code, False, False).groups] == [[1], [0, 2]]
    return encoder


def soft_decoder(encoder, algorithm, **options):
    return sc.SCLDPCDecoder(encoder, algorithm, hard_out=False, return_infobits=False, **options)


@pytest.mark.parametrize(
    ("case", "engine"), [*((case, "ops") for case in CASES), ("reset", "kernel"), ("edge weights", "kernel")]
)
def test_soft_output_equals_the_reference(case, engine):
    name, algorithm = CASES[case]
    encoder = sc.SCLDPCEncoder(CODES[name]())
    _, llr = transmit(encoder, 6)
    llr[0] *= 5
    expected = reference.decode(encoder.code, algorithm, whole(encoder, llr))[:, encoder.columns]
    np.testing.assert_allclose(array(soft_decoder(encoder, algorithm, engine=engine)(llr)), expected, atol=2e-4)


@pytest.mark.parametrize("case", ["all tables", "parallel edges", "adaptive", "edge weights"])
def test_gradients_of_both_engines_equal_finite_differences_of_the_reference(case):
    name, algorithm = CASES[case]
    encoder, rng = sc.SCLDPCEncoder(CODES[name]()), np.random.default_rng(2)
    llr = transmit(encoder, 3, sigma=0.9)[1]
    upstream, direction = rng.normal(size=(2, *llr.shape))
    options = {"hard_out": False, "return_infobits": False, "train_offsets": case == "all tables"}
    layers = [sc.NeuralWindowDecoder.from_algorithm(encoder, algorithm, engine=e, **options) for e in ("ops", "kernel")]
    probe = sc.NeuralWindowDecoder.from_algorithm(encoder, layers[0].algorithm, precision="double", **options)
    start = [array(variable.value).copy() for variable in probe.weights]
    steps = [rng.normal(size=values.shape) for values in start]

    def loss(along_input, along_weights):
        for variable, values, step in zip(probe.weights, start, steps, strict=True):
            variable.assign(values + along_weights * step)
        soft = reference.decode(encoder.code, probe.algorithm, whole(encoder, llr + along_input * direction))
        return (soft[:, encoder.columns] * upstream).sum()

    for_input, for_weights = (loss(1e-6, 0) - loss(-1e-6, 0)) / 2e-6, (loss(0, 1e-6) - loss(0, -1e-6)) / 2e-6
    for layer in layers:
        _, input_gradient, *weight_gradients = gradients(layer, llr, upstream, in_graph=True)
        assert (input_gradient * direction).sum() == pytest.approx(for_input, rel=2e-3)
        assert sum(g @ step for g, step in zip(weight_gradients, steps, strict=True)) == pytest.approx(
            for_weights, rel=2e-3
        )


@pytest.mark.parametrize("case", ["layered", *(pytest.param(case, marks=slow_under_xla) for case in list(UNEVEN)[1:])])
def test_checks_in_groups_give_the_references_output(uneven, case):
    llr = transmit(uneven, 4, sigma=1.2)[1]
    expected = reference.decode(uneven.code, UNEVEN[case], whole(uneven, llr))
    np.testing.assert_allclose(array(soft_decoder(uneven, UNEVEN[case], engine="ops")(llr)), expected, atol=2e-4)


def test_checks_in_groups_give_the_kernels_state_and_gradients(uneven):
    llr, rng = transmit(uneven, 3, sigma=1.2)[1], np.random.default_rng(3)
    state = rng.normal(size=(3, uneven.code.pcm.nnz)).astype(np.float32)
    options = {"hard_out": False, "return_infobits": False}
    upstream, found = rng.normal(size=llr.shape), []
    for engine in ("ops", "kernel"):
        neural = sc.NeuralWindowDecoder.from_algorithm(uneven, UNEVEN["whole"], engine=engine, **options)
        stateful = soft_decoder(uneven, UNEVEN["whole"], engine=engine, return_state=True)
        found.append([*gradients(neural, llr, upstream, in_graph=True), *map(array, stateful(llr, msg_v2c=state))])
    for ours, theirs in zip(*found, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-3 * np.abs(theirs).max())


@pytest.mark.parametrize(("k", "latency"), [(8448, None), (20_000, None), (12_000, 8000)])
def test_the_groups_of_the_family_leave_few_slots_empty(k, latency):
    code = sc.link_code(k, 2 * k, latency=latency)
    assert sum(group.columns[:-1].size for group in graph.edges(code, False, False).groups) < 1.4 * code.pcm.nnz
