"""One contract for every rule, shipped or a user's, and what happens to a rule that cannot run."""

import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc._records import is_shipped, record_types
from sionna_scldpc.rules import expressions, terms
from tests import reference
from tests.cases import noisy_frames, random_tables, small_code, window
from tests.examples.my_rule import TwoLeast
from tests.gradients import gradients


def two_least(rule, before, after):
    least, second = sorted([*before, *after, 100.0])[:2]
    return max(least - rule["correction"] * math.tanh(least) * math.exp(0.5 * (least - second)), 0)


reference.RULES["TwoLeast"] = two_least
SHIPPED = [kind() for kind in record_types(sc.Rule).values() if is_shipped(kind) and kind is not sc.Rule]
RULES = [*SHIPPED, sc.MinStar("linear"), sc.LookupMinSum(4, channel_bits=7), TwoLeast()]
FLOATS = [rule for rule in RULES if not rule.fixed_point]


def irregular_block():
    """Checks of one edge, of a few, and of more than are unrolled, in the frame layout."""
    rng = np.random.default_rng(0)
    pcm = [rng.permutation(60) < degree for degree in (1, 3, 3, 3, 3, 3, 3, 26, 30)]
    return sc.Code(pcm, punctured=[7, 8])


def decoders(rule):
    chain = small_code()
    tables, rng = random_tables(chain, 2, *(set(rule.tables) - {"weights"})), np.random.default_rng(0)
    own = {name: each.value * rng.uniform(0.6, 1.4, (3, 4)) for name, each in rule.parameters.items()}
    tables = tables.replace(**own, channel_weight=1.3, **{} if "weights" in rule.tables else {"weights": None})
    yield chain, window(rule=rule, schedule="layered", messages="keep", tables=tables)
    yield irregular_block(), sc.BeliefPropagation(num_iter=3, rule=rule, schedule="flooding", early_stop=False)


@pytest.mark.parametrize("rule", RULES, ids=repr)
def test_it_computes_what_the_reference_does(rule):
    for code, algorithm in decoders(rule):
        llr = noisy_frames(code, 2)[1]
        llr[:, code.punctured] = 0
        result = sc.decode(code, algorithm, llr, precision="single" if rule.fixed_point else "double")
        np.testing.assert_allclose(result.llr, reference.decode(code, algorithm, llr), atol=1e-6)


@pytest.mark.parametrize("rule", FLOATS, ids=repr)
def test_its_gradient_is_that_of_finite_differences(rule):
    rng, step = np.random.default_rng(1), 1e-7
    for code, algorithm in decoders(rule):
        llr = noisy_frames(code, 2)[1]
        upstream, direction = rng.normal(size=(2, *llr.shape))
        found = gradients(code, algorithm, llr, upstream, precision="double", limit=None).llr
        up, down = (
            sc.decode(code, algorithm, llr + each * direction, precision="double").llr for each in (step, -step)
        )
        assert (found * direction).sum() == pytest.approx(((up - down) * upstream).sum() / (2 * step), rel=1e-4)


@pytest.mark.parametrize("rule", RULES, ids=repr)
def test_it_corrects_errors_saves_and_loads(rule, tmp_path):
    code, algorithm = small_code(), sc.Window(size=6, rule=rule)
    words, llr = noisy_frames(code, 8, sigma=0.5)
    assert ((llr >= 0) != words).any()
    np.testing.assert_array_equal(sc.decode(code, algorithm, llr).bits, words)
    algorithm.save(tmp_path / "saved.json")
    assert sc.load_algorithm(tmp_path / "saved.json") == algorithm == pickle.loads(pickle.dumps(algorithm))


def test_exact_min_star_is_sum_product_in_single_precision():
    code = small_code()
    llr = noisy_frames(code, 4)[1]
    star, exact = (
        sc.decode(code, sc.Window(size=6, num_iter=2, rule=rule), llr) for rule in (sc.MinStar(), sc.SumProduct())
    )
    np.testing.assert_allclose(star.llr, exact.llr, atol=2e-3)


def check_messages(rule, llr):
    code, algorithm = sc.Code(np.ones((1, len(llr)))), sc.BeliefPropagation(num_iter=1, rule=rule)
    return sc.decode(code, algorithm, llr).llr - np.array(llr)


def test_a_subclass_of_min_sum_runs_its_own_arithmetic():
    class Capped(sc.MinSum):
        def finish(self, others, own):
            return np.minimum(others, own + 0.5)

    np.testing.assert_allclose(check_messages(Capped(0.5), [-1.0, -4.0, 3.0]), [0.75, 0.5, -0.5])


def test_a_rule_that_is_defined_again_gets_new_kernels_and_a_new_fingerprint():
    def define(factor):
        class Edited(sc.Rule):
            def combine(self, left, right):
                return factor * np.minimum(left, right)

        return Edited()

    first, second = define(0.5), define(0.25)
    assert first.fingerprint != second.fingerprint and first.fingerprint == define(0.5).fingerprint
    assert [check_messages(rule, [0.0, -4.0, -8.0])[0] for rule in (first, second)] == [-2, -1]


def test_a_rule_with_poles_has_finite_gradients_at_erasures():
    class Gallager(sc.Rule):
        def summarize(self, magnitude):
            return -np.log(np.tanh(magnitude / 2))

        def combine(self, left, right):
            return left + right

        def finish(self, others, own):
            return self.summarize(others)

    llr = [0.0, -1.0, 2.0, -0.5]
    np.testing.assert_allclose(check_messages(Gallager(), llr), check_messages(sc.SumProduct(), llr), atol=1e-5)
    found = gradients(sc.Code(np.ones((1, 4))), sc.BeliefPropagation(rule=Gallager(), num_iter=1), llr, np.ones(4))
    assert np.isfinite(found.llr).all()


def rule_with(base=sc.Rule, **methods):
    return type("Broken", (base,), methods)()


@dataclass(frozen=True)
class ScaledTwice(sc.Rule):
    scale: float = 0.8

    def combine(self, left, right):
        return self.scale * np.minimum(left, right)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (rule_with, "define combine"),
        (lambda: rule_with(sc.MinSum, update=lambda self, x: x), "would decode as MinSum.*update"),
        (lambda: rule_with(sc.FixedPointMinSum, finish=lambda self, a, b: a / 2), "no integer form"),
        (lambda: rule_with(combine=lambda self, a, b: min(a, b)), "use np.where, np.minimum"),
        (lambda: rule_with(combine=lambda self, a, b: math.exp(a)), "in place of those of math"),
        (lambda: rule_with(combine=lambda self, a, b: np.sin(a)), "np.sin has no form.*minimum"),
        (lambda: rule_with(combine=lambda self, a, b: (a, b)), "combine gives 2 values and summarize 1"),
        (lambda: rule_with(combine=lambda self, a, b: None), "gave None"),
        (lambda: rule_with(combine=lambda self, a, b: a * b / (a + b)), "NaN for the magnitudes 0 and 0"),
        (ScaledTwice, "which the decoder applies as well"),
        (lambda: type("MinSum", (sc.Rule,), {})(), "belongs to a class of sionna_scldpc"),
        (lambda: rule_with(sc.MinSum, __annotations__={"scale": float}, scale=0.5), "is no dataclass"),
    ],
)
def test_a_missing_form_is_an_error(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sc.Window(rule=build())


def test_a_file_never_imports_the_code_that_it_names(tmp_path):
    path = tmp_path / "saved.json"
    sc.Window(rule=TwoLeast()).save(path)
    path.write_text(path.read_text().replace("TwoLeast", "this.Rule"))
    with pytest.raises(ValueError, match=r"'this\.Rule' is not known.*import or define it"):
        sc.load_algorithm(path)


@pytest.mark.parametrize("name", sorted(terms._FUNCTIONS))
def test_each_traced_function_has_the_values_and_slopes_of_numpy(name):
    function = getattr(np, name)
    special = {
        "where": lambda a, b: np.where(a < b, a, 2 * b),
        "clip": lambda a, b: np.clip(a, 0.3, b + 0.3),
        "full_like": lambda a, b: np.full_like(a, 3),
    }
    if name.startswith(("logical", "bitwise", "invert")):
        special[name] = lambda a, b: function(*[a < b, a < 0.5][: function.nin])
    traced = special.get(name, lambda a, b: function(*[a, b][: getattr(function, "nin", 1)]))
    a, b = np.random.default_rng(0).uniform(0.1, 0.9, (2, 20))
    expression = expressions.Expression(traced, 2)
    np.testing.assert_allclose(expression(expressions.ON_ARRAYS, a, b)[0], 1.0 * traced(a, b), atol=1e-12)
    slope = (1.0 * traced(a + 1e-7, b) - traced(a - 1e-7, b)) / 2e-7
    slope = 1 if name in ("floor", "ceil", "rint", "round") else slope
    np.testing.assert_allclose(expression.transposed(expressions.ON_ARRAYS, a, b, 1.0)[0], slope, atol=1e-5)
