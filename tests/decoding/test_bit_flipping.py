import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest

import sionna_scldpc as sc
from tests import reference_bit_flipping as reference


@pytest.fixture(scope="module")
def code():
    return sc.Ensemble.regular(4, 8).lift(z=19, length=8, seed=0)


def send(code, frames, sigma, seed=0):
    rng = np.random.default_rng(seed)
    words = code.encode(rng.integers(0, 2, (frames, code.k)))
    return words, (2 / sigma**2 * (2.0 * words - 1 + sigma * rng.standard_normal(words.shape))).astype(np.float32)


def assert_matches_reference(code, algorithm, llr):
    result = sc.decode(code, algorithm, llr)
    for frame, values in enumerate(llr):
        bits, iterations = reference.flip_bits(code, algorithm, values.astype(np.float64))
        assert np.array_equal(result.bits[frame], bits)
        assert result.iterations[frame] == iterations
    assert np.isfinite(result.llr).all()
    assert np.array_equal(result.llr > 0, result.bits)


@pytest.mark.parametrize(
    ("flips", "loop_guard", "reservation", "stop"),
    list(
        itertools.product(
            ["single", "multi"], [False, True], ["partial", "all", "none"], ["partial", "target", "window"]
        )
    ),
)
def test_every_variant_matches_the_plain_reference(code, flips, loop_guard, reservation, stop):
    llr = send(code, 2, 0.62)[1]
    llr[1] = np.round(llr[1] / 4)  # Many ties, and some erasures.
    options = {"flips": flips, "loop_guard": loop_guard, "reservation": reservation, "stop": stop}
    assert_matches_reference(code, sc.BitFlipping(size=6, max_iter=15, seed=3, **options), llr)


@pytest.mark.parametrize("size", [None, 2, 3, 10**20])
@pytest.mark.parametrize("flips", ["single", "multi"])
def test_irregular_codes_with_known_bits_match_the_reference(size, flips):
    lifted = sc.Ensemble([[[1, 1, 0], [0, 0, 0]], [[1, 0, 1], [1, 2, 2]]]).lift(z=29, length=5, kind="permutation")
    code = sc.load_code(lifted, known=range(100, 190), punctured=[3, 4])
    llr = send(code, 3, 0.7)[1]
    algorithm = sc.BitFlipping(size=size, max_iter=30, flips=flips)
    if size == 10**20:
        assert np.array_equal(*(sc.decode(code, algorithm.replace(size=s), llr).bits for s in (size, 6)))
    else:
        assert_matches_reference(code, algorithm, llr)
    assert not sc.decode(code, algorithm, llr).bits[:, code.known].any()


def test_the_guard_ends_a_loop_that_plain_multi_bit_flipping_never_leaves():
    code, llr = sc.load_code([[1, 1, 0, 0], [0, 0, 1, 1]]), [1.0, -1.0, 2.0, 2.0]
    looping = sc.decode(code, sc.BitFlipping(flips="multi", loop_guard=False), llr)
    guarded = sc.decode(code, sc.BitFlipping(flips="multi"), llr)
    assert (looping.iterations, guarded.iterations) == (200, 2)
    assert not (code.pcm @ guarded.bits % 2).any()


def test_a_guard_that_runs_out_of_words_stops():
    code = sc.load_code(np.ones((1, 3)), known=[1, 2])
    two_checks = sc.load_code([[1, 0, 0], [1, 1, 1]], known=[2])
    assert sc.decode(code, sc.BitFlipping(loop_guard=True), [1.0, 0, 0]).iterations == 1
    chain = sc.load_code([[1, 0], [1, 1], [0, 1]], chain=sc.Chain(2, 1, 1, 1))
    for one, llr in itertools.product([two_checks, chain], itertools.product([-1.0, 2.0], repeat=3)):
        for stop in ("partial", "window"):
            assert_matches_reference(one, sc.BitFlipping(size=2, loop_guard=True, stop=stop), np.array([llr[: one.n]]))


def test_random_codewords_are_corrected_and_clean_ones_cost_one_pass():
    code = sc.Ensemble.regular(5, 10).lift(z=61, length=20, seed=0)
    words, llr = send(code, 10, 0.42)
    assert ((llr >= 0) != words).sum() > 100
    for algorithm in (sc.BitFlipping(), sc.BitFlipping(size=None)):
        assert np.array_equal(sc.decode(code, algorithm, llr).bits, words)
        clean = sc.decode(code, algorithm, np.where(words, np.inf, -np.inf))
        assert np.array_equal(clean.bits, words)
        assert np.isfinite(clean.llr).all()
        assert (clean.iterations.max(), clean.check_updates[0], clean.latency[0]) == (0, 24, algorithm.size or 20)


def test_a_frame_depends_on_the_seed_but_not_on_its_batch(code):
    llr = np.sign(send(code, 12, 0.65)[1])
    algorithm = sc.BitFlipping(size=5, max_iter=20, loop_guard=True)
    together = sc.decode(code, algorithm, llr, threads=2)
    assert np.array_equal(sc.decode(code, algorithm, llr[::-1], threads=1).llr[::-1], together.llr)
    assert np.array_equal(sc.decode(code, algorithm, llr[7]).llr, together.llr[7])
    assert not np.array_equal(sc.decode(code, algorithm.replace(seed=1), llr).bits, together.bits)
    assert sc.decode(code, algorithm, llr[:0]).bits.shape == (0, code.n)


def test_bad_input(code):
    with pytest.raises(ValueError, match="NaN at bit 5"):
        sc.decode(code, sc.BitFlipping(), np.where(np.arange(code.n) == 5, np.nan, 1.0))
    with pytest.raises(ValueError, match="use 4 or more"):
        sc.decode(code, sc.BitFlipping(size=3), np.ones(code.n))
    with pytest.raises(ValueError, match="stop='never'"):
        sc.BitFlipping(stop="never")


@pytest.mark.parametrize("size", [None, 14, 6])
def test_it_survives_saving_and_pickling(tmp_path, size):
    algorithm = sc.BitFlipping(size=size, flips="multi", seed=4)
    algorithm.save(tmp_path / "a.json")
    assert sc.load_algorithm(tmp_path / "a.json").size == size
    assert sc.load_algorithm(tmp_path / "a.json") == pickle.loads(pickle.dumps(algorithm)) == algorithm


def test_the_saved_sample_opens():
    sample = Path(__file__).parents[1] / "samples" / "bit_flipping_v1.json"
    assert sc.load_algorithm(sample) == sc.BitFlipping(size=None, max_iter=2000)
