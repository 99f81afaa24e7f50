"""A rule's own fields as tables, and the weight on the channel."""

from dataclasses import dataclass

import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.engine import plan_for
from tests.cases import noisy_frames, small_code, window
from tests.examples.my_rule import TwoLeast
from tests.gradients import gradients


@dataclass(frozen=True)
class Bent(sc.Rule):
    """It has a parameter in each method, and two of them in a tuple."""

    trainable = ("power", "slopes", "memory")
    power: float = 1.1
    slopes: tuple = (0.1, 0.9)
    memory: float = 0.2

    def summarize(self, magnitude):
        return (magnitude + 0.1) ** self.power

    def combine(self, left, right):
        return np.minimum(left, right) / (1 + self.slopes[0] * np.exp(-abs(left - right)))

    def finish(self, others, own):
        return self.slopes[1] * others

    def amend(self, message, previous):
        return message + self.memory * (previous - message)


@pytest.mark.parametrize("code", ["circulant", "permutation"])
def test_every_table_has_the_gradient_of_finite_differences(code):
    code, rng, step = small_code(code), np.random.default_rng(0), 1e-7
    tables = {name: each.value * rng.uniform(0.8, 1.2, (3, 4)) for name, each in Bent().parameters.items()}
    assert list(tables) == ["power", "slopes_0", "slopes_1", "memory"]
    algorithm = window(rule=Bent(), messages="keep").with_tables(**tables, channel_weight=0.9)
    llr = noisy_frames(code, 2)[1]
    upstream = rng.normal(size=llr.shape)
    found = gradients(code, algorithm, llr, upstream, precision="double", limit=None).tables
    for name, values in algorithm.tables.present().items():
        direction = rng.normal(size=values.shape)
        moved = (algorithm.with_tables(**{name: values + each * direction}) for each in (step, -step))
        up, down = ((sc.decode(code, each, llr, precision="double").llr * upstream).sum() for each in moved)
        assert (found[name] * direction).sum() == pytest.approx((up - down) / (2 * step), rel=1e-4), name


def test_a_table_equals_the_field_and_neither_compiles_anew(tmp_path):
    code = small_code()
    llr, plain = noisy_frames(code, 2)[1], window(rule=TwoLeast())
    by_field, by_table = window(rule=TwoLeast(0.25)), plain.with_tables(correction=[[0.25]])
    np.testing.assert_array_equal(sc.decode(code, by_field, llr).llr, sc.decode(code, by_table, llr).llr)
    assert not np.array_equal(sc.decode(code, plain, llr).llr, sc.decode(code, by_table, llr).llr)
    assert len({plan_for(code, each)._setup.spec for each in (plain, by_field, by_table)}) == 1
    assert len({plain, by_field, by_table}) == 3
    by_table.save(tmp_path / "decoder.json")
    assert sc.load_algorithm(tmp_path / "decoder.json").tables.correction.tolist() == [[0.25]]


@pytest.mark.parametrize("rule", [sc.MinSum(0.75), sc.FixedPointMinSum(0.75)], ids=["floats", "integers"])
def test_the_channels_weight_scales_the_input(rule):
    code = small_code().doped([4], fraction=0.5)
    llr, plain = noisy_frames(code, 2)[1], sc.WindowExtension(window(rule=rule))
    weighted = plain.with_tables(channel_weight=2)
    expected = sc.decode(code, plain, 2 * llr).llr
    np.testing.assert_array_equal(sc.decode(code, weighted, llr).llr, expected)
    stream = sc.StreamDecoder(code, weighted)
    np.testing.assert_array_equal(np.hstack([stream.push(part).llr for part in np.split(llr, 9, axis=1)]), expected)


def test_the_llrs_come_in_once():
    weighted = window().with_tables(channel_weight=2)
    assert sc.Adaptive(weighted, weighted.tables).breakwater == sc.Tables()
    with pytest.raises(ValueError, match="channel_weight of its own"):
        sc.Adaptive(weighted, sc.Tables(channel_weight=3)).check(small_code())


def test_a_table_that_the_rule_lacks_is_refused():
    with pytest.raises(ValueError, match=r"'corection' is not known.*'correction'"):
        window(rule=TwoLeast()).with_tables(corection=[[0.5]])


def test_a_parameter_that_a_table_could_not_reach_is_refused():
    @dataclass(frozen=True)
    class Derived(sc.MinSum):
        trainable = ("alpha",)
        alpha: float = 0.5

        def __post_init__(self):
            object.__setattr__(self, "beta", 1 - self.alpha)

        def finish(self, others, own):
            return self.alpha * others + self.beta * own

    @dataclass(frozen=True)
    class Unused(sc.MinSum):
        trainable = ("alpha",)
        alpha: float = 0.5

    class Misnamed(sc.MinSum):
        trainable = ("scale",)

    for kind in (Derived, Unused):
        with pytest.raises(TypeError, match="compute with the field inside the methods"):
            window(rule=kind())
    with pytest.raises(ValueError, match="are the tables weights and offsets already"):
        window(rule=Misnamed())


def test_a_lookup_sends_only_its_levels():
    code, rule = small_code(), sc.LookupMinSum(3, thresholds=(1, 2, 3), levels=(0.25, 1, 2.5, 4))
    algorithm = sc.BeliefPropagation(num_iter=3, rule=rule, early_stop=False)
    state = sc.decode(code, algorithm, noisy_frames(code, 4)[1], return_state=True).state
    assert np.unique(state).tolist() == [-4, -2.5, -1, -0.25, 0.25, 1, 2.5, 4]


def test_a_levels_gradient_counts_the_messages_that_have_it():
    rule = sc.LookupMinSum(2, thresholds=(2,), levels=(0.5, 3))
    algorithm = sc.BeliefPropagation(num_iter=1, rule=rule).with_tables(
        levels_0=[[0.5]], levels_1=[[3]], thresholds_0=[[2]]
    )
    found = gradients(sc.Code([[1, 1, 1]]), algorithm, np.array([[-1.0, -5, -6]]), -np.ones((1, 3))).tables
    assert (found["levels_0"].item(), found["levels_1"].item()) == pytest.approx((2, 1))
    assert found["thresholds_0"] < 0  # A lower threshold would strengthen the two weak messages.


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"message_bits": 5}, "message_bits=5"), ({"levels": (1, 2)}, "give 4"), ({"thresholds": (3, 2, 1)}, "sort them")],
)
def test_bad_lookups_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        sc.LookupMinSum(**arguments)
