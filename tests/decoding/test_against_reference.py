"""The kernels against the plain reference, in both layouts."""

import numpy as np
import pytest

import sionna_scldpc as sc
from tests import reference
from tests.cases import NAMES, algorithms, noisy_frames, random_tables, small_code, window

CASES = [(code, name) for code in ("circulant", "permutation") for name in NAMES]
CASES += [(code, name) for code in ("parallel", "parallel-permutation", "two-checks") for name in ("by-edge", "turbo")]
CASES += [("two-checks", name) for name in ("neural", "reset-layered", "soft-ber")]


def assert_matches(code, algorithm, sigma=0.85, precision="single", tolerance=1e-3):
    words, llr = noisy_frames(code, 3, sigma)
    result = sc.decode(code, algorithm, llr, codeword=words, precision=precision)
    for frame, word in enumerate(words):
        expected, updates, iterations = reference.decode_frame(code, algorithm, llr[frame], word)
        np.testing.assert_allclose(result.llr[frame], expected, atol=tolerance, rtol=tolerance)
        assert result.iterations[frame] == iterations
        assert result.check_updates[frame] <= updates
        if "'reset'" not in repr(algorithm):
            assert result.check_updates[frame] == updates
    np.testing.assert_array_equal(result.bits, result.llr >= 0)


@pytest.mark.parametrize(("code", "name"), CASES)
def test_soft_output_and_work(code, name):
    assert_matches(small_code(code), algorithms(small_code(code))[name])


@pytest.mark.parametrize("code", ["circulant", "permutation"])
def test_genie_works_on_random_codewords(code):
    code = small_code(code)
    adaptive = sc.Adaptive(window(), random_tables(code), detector="genie")
    assert_matches(code, adaptive)
    assert_matches(code, sc.ForwardBackward(adaptive, "channel"))


@pytest.mark.parametrize("name", ["layered-sum-product", "neural"])
def test_double_precision(name):
    assert_matches(small_code(), algorithms(small_code())[name], precision="double", tolerance=1e-8)


@pytest.mark.parametrize("rule", [sc.MinSum(0.9), sc.SumProduct()])
def test_any_node_degrees(rule):
    rng = np.random.default_rng(0)
    pcm = rng.random((14, 160)) < np.linspace(0.01, 0.3, 14)[:, None]
    pcm[0], pcm[1], pcm[2] = np.arange(160) == 5, np.arange(160) > 3, False  # Degrees 1, 156 and 0.
    pcm[:, 0] = False
    assert_matches(
        sc.Code(pcm), sc.BeliefPropagation(num_iter=3, rule=rule, schedule="flooding", llr_max=15), sigma=0.5
    )


@pytest.mark.parametrize(
    ("code", "schedule", "message_bits", "total_bits", "axes"),
    [
        ("circulant", "layered", 6, 8, 2),
        ("circulant", "flooding", 5, 6, 4),
        ("circulant", "layered", 9, 10, 3),
        ("permutation", "layered", 7, 8, 2),
        ("permutation", "flooding", 8, 16, 2),
        ("parallel", "layered", 4, 5, 2),
    ],
)
def test_fixed_point_is_bit_exact(code, schedule, message_bits, total_bits, axes):
    code = small_code(code)
    rule = sc.FixedPointMinSum(message_bits=message_bits, total_bits=total_bits, step=2.0 ** (4 - message_bits))
    algorithm = window(rule=rule, schedule=schedule, messages="keep", tables=random_tables(code, axes, "offsets"))
    assert_matches(code, algorithm, sigma=0.75, tolerance=0)


def test_fixed_point_fills_64_lanes():
    code = sc.Ensemble.regular(3, 6).lift(z=70, length=4, seed=0)
    assert_matches(code, sc.BeliefPropagation(num_iter=5, rule=sc.FixedPointMinSum(0.8, 0.2)), tolerance=0)
