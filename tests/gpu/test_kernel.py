"""The fused kernel against the CPU's. For a deep run: `SCLDPC_GPU_CASES=200 pytest tests/gpu/test_kernel.py`."""

import os

import numpy as np
import pytest

import sionna_scldpc as sc
from tests.cases import noisy_frames, window
from tests.gpu.cases import INTERPRETED, plan_and_input, random_case
from tests.rules.test_parameters import Bent

FRAMES = 1 if INTERPRETED else 3000


def compare(code, algorithm, precision="single", sigma=0.8, frames=FRAMES):
    llr = noisy_frames(code, frames, sigma)[1]
    plan, x = plan_and_input(code, algorithm, llr, precision)
    values, iterations, converged = (each.cpu().numpy() for each in plan.run(x)[:3])
    expected = sc.decode(code, algorithm, llr[:, code.sent_positions], precision=precision)
    agree = (iterations == expected.iterations) & (converged == expected.converged)
    if isinstance(algorithm.outline(code).window.rule, sc.MinSum | sc.LookupMinSum):
        np.testing.assert_array_equal(values, expected.llr, err_msg=f"{code!r}, {algorithm!r}")
        assert agree.all()
    else:  # In a rare frame the rounding decides a sign, and with it when the frame stops.
        agree &= np.abs(values - expected.llr).max(axis=1) < (1e-2 if precision == "single" else 1e-7)
        assert agree.mean() > 0.99, f"{code!r}, {algorithm!r}"
    return expected


@pytest.mark.parametrize("number", range(int(os.environ.get("SCLDPC_GPU_CASES", 7))))
def test_random_codes_and_algorithms(number):
    compare(*random_case(number))


@pytest.mark.parametrize("rule", [sc.MinSum(0.8, 0.1), sc.SumProduct()], ids=["min-sum", "sum-product"])
def test_5g_with_its_punctured_and_known_bits(rule):
    compare(sc.nr_code(100, 150), sc.BeliefPropagation(num_iter=4, rule=rule), sigma=0.55, frames=FRAMES + 1)


@pytest.mark.parametrize("rule", [sc.LookupMinSum(3), Bent()], ids=["lookup", "traced"])
def test_a_rules_own_tables_and_the_channels_weight(rule):
    code, rng = sc.Ensemble.regular(3, 6).lift(z=20, length=3, girth=4), np.random.default_rng(0)
    tables = {name: each.value * rng.uniform(0.7, 1.3, (2, 3)) for name, each in rule.parameters.items()}
    compare(code, window(size=3, num_iter=2, rule=rule).with_tables(**tables, channel_weight=1.3))


def test_a_circulant_wider_than_the_lanes():
    code = sc.Ensemble.regular(3, 6).lift(z=600, length=3)
    compare(code, sc.BeliefPropagation(num_iter=2, rule=sc.MinSum(0.8)), frames=min(FRAMES, 100))


def test_a_window_round_a_ring_gives_failed_frames_a_second_lap():
    ring = sc.Ensemble([[[1, 1]], [[1, 1]]]).lift(z=16, length=5, tail_biting=True, girth=4)
    result = compare(ring, window(size=2, num_iter=1, messages="keep"), sigma=0.62, frames=FRAMES + 2)
    assert set(result.iterations) == {8, 18}


def test_a_frame_with_a_nan_gives_nan_and_spares_the_others():
    code = sc.Ensemble.regular(3, 6).lift(z=16, length=3, girth=4)
    llr = noisy_frames(code, 2, sigma=0.3)[1]
    llr[0, -1], llr[1, 0] = np.nan, np.inf * llr[1, 0]
    plan, x = plan_and_input(code, window(num_iter=1), llr)
    result = plan.run(x)
    assert result.values[0].isnan().all() and result.values[1].isfinite().all()
    assert result.converged.tolist() == [0, 1]
