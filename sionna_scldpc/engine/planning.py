"""Finds the plan for a code and an algorithm."""

from functools import lru_cache

from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.codes.code import Code
from sionna_scldpc.engine.plan import Plan
from sionna_scldpc.engine.ring import RingPlan

AnyPlan = Plan | RingPlan


def plan_for(
    code: Code,
    algorithm: Algorithm,
    precision: str = "single",
    target_size: int = 1,
    extrinsic: bool = False,
    stateful: bool = False,
) -> AnyPlan:
    """The cached plan for what `algorithm` does just now."""
    return _cached_plan(code, algorithm.pinned(code), precision, target_size, extrinsic, stateful)


def new_plan(
    code: Code,
    algorithm: Algorithm,
    precision: str = "single",
    target_size: int = 1,
    extrinsic: bool = False,
    stateful: bool = False,
) -> AnyPlan:
    """A plan that stays out of the cache, for an algorithm that runs once."""
    algorithm = algorithm.pinned(code)
    algorithm.check(code)
    if algorithm.outline(code).goes_round(code) and not stateful:
        return RingPlan(code, algorithm, precision, target_size, extrinsic)
    return Plan(code, algorithm, precision, target_size, extrinsic, stateful)


_cached_plan = lru_cache(maxsize=16)(new_plan)
