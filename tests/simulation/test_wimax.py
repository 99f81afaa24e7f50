import runpy
from pathlib import Path

import pytest

script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "check_wimax.py"))


@pytest.mark.parametrize("rule", ["sum-product", "min-sum"])
def test_the_published_curve_is_met(shared, rule):
    points = list(script["compare"](shared, rule, up_to=2.25, max_errors=150))
    assert len(points) == 6 and min(script["agreement"](points)) > script["LEVEL"]


def test_a_shift_of_a_tenth_of_a_decibel_is_noticed(shared):
    points = list(script["compare"](shared, "min-sum", up_to=2.25, max_errors=150, rate=0.5 * 10**0.01))
    assert min(script["agreement"](points)) < script["LEVEL"]
