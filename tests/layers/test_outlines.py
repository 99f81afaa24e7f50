"""Users' algorithms and rules, and every table, on the ops engine against the kernels: outputs and gradients."""

from dataclasses import dataclass

import numpy as np
import pytest

import sionna_scldpc as sc
from tests.examples.my_rule import TwoLeast
from tests.examples.my_window import SecondWind
from tests.layers.helpers import array, gradients, slow_under_xla, transmit, whole
from tests.layers.test_engines import CODES, window
from tests.rules.test_parameters import Bent

SOFT = {"hard_out": False, "return_infobits": False}


@dataclass(frozen=True)
class Switch(sc.Algorithm):
    window: sc.Window
    after_error: sc.Window

    def outline(self, code):
        return sc.Outline(sc.Sweep(self.window, after_error=self.after_error))


@dataclass(frozen=True)
class Fading(sc.MinSum):
    """Its memory has a gradient, unlike that of self-corrected min-sum."""

    def amend(self, message, previous):
        return 0.7 * message + 0.3 * previous


def uniform(*shape):
    return np.random.default_rng(shape).uniform(0.2, 0.8, shape)


def whole_code(tables=None, **options):
    return sc.BeliefPropagation(num_iter=3, tables=sc.Tables(**tables or {}), **options)


CASES = {
    "memory, layered": ("varying", window(rule=Fading(0.8), schedule="layered", early_stop=True, warm_up=1)),
    "memory, reset": ("two checks", window(rule=sc.SelfCorrectedMinSum(0.9, 0.1), messages="reset", decided="active")),
    "tuple summary": ("block", whole_code({"offsets": uniform(3, 10, 1) / 4}, rule=TwoLeast(), schedule="flooding")),
    "breakwater": ("regular", sc.Adaptive(window({"offsets": uniform(3, 4, 6)}), sc.Tables(damping=uniform(3, 1)))),
}


def assert_same(encoder, layers, frames=5):
    llr = transmit(encoder, frames, sigma=0.9)[1]
    upstream = np.random.default_rng(1).normal(size=llr.shape)
    found, expected = (gradients(layer, llr, upstream) for layer in layers)
    for each, wanted in zip(found, expected, strict=True):
        np.testing.assert_allclose(each, wanted, atol=1e-3 * np.abs(wanted).max())
    return expected


@pytest.mark.parametrize(
    "case", [case if case == "memory, reset" else pytest.param(case, marks=slow_under_xla) for case in CASES]
)
def test_all_tables_have_the_same_gradients_on_both_engines(case):
    name, algorithm = CASES[case]
    encoder = sc.SCLDPCEncoder(CODES[name]())
    layers = [
        sc.NeuralWindowDecoder.from_algorithm(encoder, algorithm, tables="all", engine=engine, **SOFT)
        for engine in ("ops", "kernel")
    ]
    soft, *found = assert_same(encoder, layers)
    assert len(found) >= 4 and all(gradient.any() for gradient in found)
    llr = whole(encoder, transmit(encoder, 5, sigma=0.9)[1])
    np.testing.assert_allclose(soft, sc.decode(encoder.code, algorithm, llr).llr[:, encoder.columns], atol=1e-3)


def open_pair(encoder, algorithm):
    """Decoders on both engines whose variables are the channel's weight and the rule's tables."""
    names = ["channel_weight", *(algorithm.rule.parameters or ["weights"])]
    make = sc.NeuralWindowDecoder.from_algorithm
    return [make(encoder, algorithm, tables=names, engine=engine, **SOFT) for engine in ("ops", "kernel")]


@slow_under_xla
@pytest.mark.parametrize(
    "algorithm",
    [
        window({"power": 1 + uniform(3, 4) / 4, "channel_weight": 0.9}, rule=Bent(), warm_up=1),
        window({"channel_weight": 4}, rule=sc.MinSum(), llr_max=6.0),
    ],
    ids=["a rule's fields", "messages at the limit"],
)
def test_a_rules_own_tables_and_the_channels_weight_train_alike_on_both_engines(algorithm):
    encoder = sc.SCLDPCEncoder(CODES["varying"]())
    _, *found = assert_same(encoder, open_pair(encoder, algorithm))
    assert len(found) >= 3 and all(gradient.any() for gradient in found)


@slow_under_xla
def test_the_manuals_rule_trains_its_parameter_and_then_runs_on_both_engines():
    encoder, start = sc.SCLDPCEncoder(CODES["varying"]()), window(rule=TwoLeast(4.0))
    options = {"tables": ["correction"], "effort": 0.01, "stages": 1, "progress": False}
    trained = sc.train(start, 4.0, code=encoder.code, **options).algorithm
    assert trained.tables.correction.mean() < 3.5
    *_, by_correction = assert_same(encoder, open_pair(encoder, trained))
    assert by_correction.any()


def test_a_lookup_gives_the_same_integers_on_both_engines():
    encoder = sc.SCLDPCEncoder(CODES["varying"]())
    tables = {"levels_1": uniform(3, 4) + 0.5, "channel_weight": 1.3}
    algorithm, llr = window(tables, rule=sc.LookupMinSum(3), schedule="layered"), transmit(encoder, 5, sigma=0.9)[1]
    llr[0, 0] = np.inf
    layers = [sc.SCLDPCDecoder(encoder, algorithm, extrinsic=True, engine=each, **SOFT) for each in ("ops", "kernel")]
    np.testing.assert_array_equal(*(array(layer(llr)) for layer in layers))


def test_a_lookup_has_the_same_gradients_on_both_engines_where_no_magnitudes_tie():
    encoder, rng = sc.SCLDPCEncoder(CODES["block"]()), np.random.default_rng(0)
    algorithm = sc.BeliefPropagation(num_iter=1, rule=sc.LookupMinSum(3, channel_bits=8), schedule="flooding")
    units = [rng.choice(np.arange(1, 120), encoder.n, replace=False) * rng.choice([-1, 1], encoder.n) for _ in range(8)]
    llr, upstream = np.float32(units) * algorithm.rule.step, rng.normal(size=(8, encoder.n))
    for ours, theirs in zip(*(gradients(each, llr, upstream) for each in open_pair(encoder, algorithm)), strict=True):
        assert theirs.any()
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize("swapped", [False, pytest.param(True, marks=slow_under_xla)])
def test_the_window_after_an_error_may_differ_in_all_that_an_outline_allows(encoder, swapped):
    small = window({"weights": uniform(2, 3)}, size=3, num_iter=2, messages="reset", rule=sc.MinSum(0.9, 0.2))
    large = window({"damping": uniform(4, 5)}, size=5, num_iter=4, early_stop=True)
    algorithm = Switch(large, small) if swapped else Switch(small, large)
    llr = transmit(encoder, 8, sigma=0.9)[1]
    expected = sc.decode(encoder.code, algorithm, llr).llr
    assert np.abs(expected - sc.decode(encoder.code, algorithm.window, llr).llr).max() > 1
    for engine in ("kernel", "ops"):
        soft = sc.SCLDPCDecoder(encoder, algorithm, engine=engine, **SOFT)(llr)
        np.testing.assert_allclose(array(soft), expected, atol=1e-3)


def test_a_users_algorithm_that_retries_runs_on_the_kernels_only(encoder):
    algorithm, llr = SecondWind(window()), transmit(encoder, 4, sigma=1.0)[1]
    layer = sc.SCLDPCDecoder(encoder, algorithm, **SOFT)
    np.testing.assert_array_equal(array(layer(llr)), sc.decode(encoder.code, algorithm, llr).llr)
    shorter = sc.decode(encoder.code, SecondWind(window(num_iter=1)), llr).llr
    np.testing.assert_array_equal(array(layer(llr, num_iter=1)), shorter)
    with pytest.raises(ValueError, match=r"SecondWind has no keras\.ops form, since it decides"):
        sc.SCLDPCDecoder(encoder, algorithm, engine="ops")


def test_num_iter_in_a_call_is_never_ignored(encoder):
    class Fixed(sc.Algorithm):
        def outline(self, code):
            return sc.Outline(sc.Sweep(window()))

    with pytest.raises(ValueError, match="Fixed does not follow num_iter=1"):
        sc.SCLDPCDecoder(encoder, Fixed())(np.zeros(encoder.n), num_iter=1)


def test_absurd_sizes_allocate_nothing(encoder):
    for arguments in [{"window_size": 10**7}, {"num_iter": 10**8}, {"num_iter": 10**5, "sharing": "edge"}]:
        with pytest.raises(ValueError, match="use smaller values"):
            sc.NeuralWindowDecoder(sc.SCLDPCEncoder(sc.Ensemble.regular(3, 6).lift(z=50, length=4)), **arguments)
    with pytest.raises(ValueError, match="check updates a stage"):
        sc.SCLDPCDecoder(encoder, window(num_iter=10**8), engine="ops")


def test_a_window_far_beyond_the_chain_without_clipping(encoder):
    algorithm, llr = window(size=10**7, num_iter=2, llr_max=None), 10 * transmit(encoder, 2)[1]
    expected = sc.decode(encoder.code, algorithm.replace(size=10), llr).llr
    soft = array(sc.SCLDPCDecoder(encoder, algorithm, engine="ops", **SOFT)(llr))
    assert np.abs(expected).max() > 100
    np.testing.assert_allclose(soft, expected, rtol=1e-4, atol=1e-2)
