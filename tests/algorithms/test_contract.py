"""One contract for every algorithm, shipped or a user's, and what happens to an outline that cannot run."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc._records import is_shipped, record_types
from sionna_scldpc.cli._algorithms import resolve_algorithm
from tests import reference
from tests.cases import noisy_frames, random_tables, small_code, window
from tests.examples.my_window import SecondWind

WINDOW = sc.Window(size=5, num_iter=4)
ALGORITHMS = [
    WINDOW,
    sc.BeliefPropagation(rule=sc.MinSum(0.8)),
    sc.Adaptive(WINDOW, sc.Tables(weights=[[0.6]])),
    sc.ForwardBackward(WINDOW),
    sc.WindowShift(WINDOW),
    sc.WindowExtension(WINDOW),
    sc.BitFlipping(size=5),
    SecondWind(WINDOW),
]


def test_the_contract_covers_every_shipped_algorithm():
    shipped = {kind for kind in record_types(sc.Algorithm).values() if kind.__module__.startswith("sionna_scldpc.alg")}
    assert shipped - {sc.Algorithm} == {type(each) for each in ALGORITHMS if is_shipped(type(each))}


@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=lambda each: type(each).__name__)
def test_contract(algorithm, tmp_path):
    code = small_code()
    words, llr = noisy_frames(code, 6, sigma=0.4)
    result = sc.decode(code, algorithm, llr)
    assert ((llr >= 0) != words).any() and (result.bits == words).all() and (result.bits == (result.llr >= 0)).all()
    assert (result.edge_updates > 0).all() and (result.latency >= 5).all()

    llr = noisy_frames(code, 6, sigma=0.9)[1]
    np.testing.assert_array_equal(sc.decode(code, algorithm, llr).llr[4], sc.decode(code, algorithm, llr[4]).llr)

    algorithm.save(tmp_path / "saved.json")
    assert sc.load_algorithm(tmp_path / "saved.json") == algorithm == pickle.loads(pickle.dumps(algorithm))
    assert hash(algorithm) == hash(algorithm.replace()) and ALGORITHMS.count(algorithm) == 1
    if algorithm.command_name:
        assert type(resolve_algorithm(algorithm.command_name)) is type(algorithm)


def test_a_larger_second_window_stays_within_the_state():
    """Its ring of positions used to be sized by the first window."""

    class Wider(sc.WindowShift):
        @property
        def repeat(self):
            return self.window.replace(size=9, num_iter=self.max_iter)

    code, first = sc.Ensemble.regular(3, 6).lift(z=20, length=24, seed=0), window(messages="keep")
    llr = noisy_frames(code, 2, sigma=0.8)[1]
    expected = sc.WindowExtension(first, max_size=9, step=5)
    result = sc.decode(code, Wider(first, shift=0, max_iter=3), llr)
    np.testing.assert_allclose(result.llr, reference.decode(code, expected, llr), atol=1e-3)
    assert (result.latency == 9).all()


def test_window_extension_makes_fewer_errors_and_only_stalled_frames_wait():
    code, small = sc.Ensemble.regular(3, 6).lift(z=100, length=20, seed=0), sc.Window(size=5)
    words, llr = noisy_frames(code, 100, sigma=0.74)
    plain, extended = (sc.decode(code, each, llr) for each in (small, sc.WindowExtension(small, max_size=11)))
    failed, still = ((each.bits != words).any(axis=1) for each in (plain, extended))
    assert still.sum() < failed.sum() / 2 and {5, 7} <= set(extended.latency) <= {5, 7, 9, 11}
    np.testing.assert_array_equal(extended.llr[extended.latency == 5], plain.llr[extended.latency == 5])


def test_a_users_algorithm_that_never_turns_back_is_a_stream():
    @dataclass(frozen=True)
    class Wary(sc.Algorithm):
        def outline(self, code):
            return sc.Outline(sc.Sweep(window(), after_error=window(size=6, num_iter=5)))

    code = small_code()
    llr = noisy_frames(code, 3)[1]
    stream = sc.StreamDecoder(code, Wary())
    pieces = [stream.push(position).llr for position in np.split(llr, 9, axis=1)]
    np.testing.assert_array_equal(np.concatenate(pieces, axis=1), sc.decode(code, Wary(), llr).llr)


@pytest.mark.parametrize(
    ("outline", "message"),
    [
        (None, "does not pass messages.*define its method outline"),
        (lambda: window(), r"return Outline\(Sweep"),
        (lambda: sc.Outline(window()), "a sweep is Window"),
        (lambda: sc.Outline(sc.Sweep(sc.BeliefPropagation())), r"pass Window\(...\)"),
        (lambda: sc.Outline(sc.Sweep(window(), retries=[window()])), r"pass Retry\(...\)"),
        (lambda: sc.Outline(sc.Sweep(window(), retries=[sc.Retry(window(rule=sc.SumProduct()))])), "rule=SumProduct"),
        (lambda: sc.Outline(sc.Sweep(window(), retries=[sc.Retry(window(size=2))])), "window_size=2 is too small"),
        (lambda: sc.Outline(sc.Sweep(window()), whole_chain=True), "not the whole chain: use 11"),
        (
            lambda: sc.BeliefPropagation(num_iter=3, tables=random_tables(small_code())).outline(small_code()),
            "11 protograph checks",
        ),
    ],
)
def test_an_outline_that_cannot_run_is_an_error(outline, message):
    broken = type("Broken", (sc.Algorithm,), {"outline": lambda self, code: outline()} if outline else {})
    with pytest.raises((TypeError, ValueError), match=message):
        sc.decode(small_code(), broken(), np.zeros(small_code().n))


def test_a_users_fingerprint_follows_the_globals_that_its_code_reads_and_no_others():
    source = """
class Sized(sc.Algorithm):
    def outline(self, code):
        return sc.Window().replace(size=SIZE).outline(code)
"""

    def fingerprint(**names):
        names |= {"__name__": "script", "sc": sc}
        exec(source, names)
        return names["Sized"]().fingerprint

    assert fingerprint(SIZE=5) == fingerprint(SIZE=5, replace=1) != fingerprint(SIZE=6)


class Iterating(sc.Algorithm):
    def __init__(self, num_iter):
        self.num_iter = num_iter

    def outline(self, code):
        return WINDOW.replace(num_iter=self.num_iter).outline(code)


def test_a_users_algorithm_decodes_as_its_outline_is_now(tmp_path):
    settings = {}

    @dataclass(frozen=True)
    class Reading(sc.Algorithm):
        def outline(self, code):
            return WINDOW.replace(**settings).outline(code)

    code, reading, changing = small_code(), Reading(), Iterating(0)
    llr = noisy_frames(code, 3, sigma=0.8)[1]
    for num_iter in (1, 10, 1):
        settings["num_iter"] = changing.num_iter = num_iter
        expected = sc.decode(code, WINDOW.replace(num_iter=num_iter), llr).llr
        for algorithm in (Iterating(num_iter), reading, changing):
            np.testing.assert_array_equal(sc.decode(code, algorithm, llr).llr, expected)
    assert Iterating(1) == Iterating(1) != Iterating(10)
    with pytest.raises(TypeError, match="own __init__"):
        Iterating(10).save(tmp_path / "lost.json")


def test_a_users_rule_decodes_as_it_traces_now_and_a_pinned_one_as_it_did():
    class Scaled(sc.Rule):
        def __init__(self, settings):
            self.settings = settings

        def combine(self, left, right):
            return self.settings["factor"] * np.minimum(left, right)

    code, settings = sc.Code([[1, 1, 1]]), {"factor": 0.5}
    algorithm = sc.BeliefPropagation(num_iter=1, rule=Scaled(settings))
    pinned = algorithm.pinned(code)
    assert sc.decode(code, algorithm, [0.0, -4.0, -8.0]).llr[0] == -2
    settings["factor"] = 0.25
    assert [sc.decode(code, each, [0.0, -4.0, -8.0]).llr[0] for each in (algorithm, pinned)] == [-1, -2]
    sent = pickle.loads(pickle.dumps(pinned.rule.form))
    assert sent == pinned.rule.form != algorithm.rule.form
