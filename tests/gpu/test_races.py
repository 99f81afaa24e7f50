"""The interpreter runs lanes in step, so a missing barrier changes no result. These tests look for one."""

import numpy as np
import pytest
from triton.runtime.interpreter import InterpreterBuilder

import sionna_scldpc as sc
from tests.cases import noisy_frames, window
from tests.gpu.cases import INTERPRETED, plan_and_input

pytestmark = pytest.mark.skipif(not INTERPRETED, reason="it watches the interpreter's loads and stores")
CHAIN = sc.Ensemble.regular(3, 6).lift(z=20, length=3, girth=4)
PARALLEL = sc.Ensemble([[[2, 1]], [[1, 1]]]).lift(z=19, length=2, girth=4)
CASES = {
    "packed": (CHAIN, sc.BeliefPropagation(num_iter=2, rule=sc.MinSum())),
    "wide": (sc.Ensemble([[[1, 1]], [[1, 1]]]).lift(z=600, length=2, girth=4), window(size=2, num_iter=1)),
    "adaptive": (CHAIN, sc.Adaptive(window(num_iter=2, early_stop=True), sc.Tables(weights=[[0.5]]))),
    "memory": (CHAIN, sc.Window(size=3, num_iter=1, warm_up=1, rule=sc.SelfCorrectedMinSum())),
    "parallel": (PARALLEL, sc.Window(size=2, num_iter=2, rule=sc.FixedPointMinSum(total_bits=7))),
}


def races(monkeypatch, code, algorithm, barriers=True):
    """The addresses that, between two barriers, one thread writes and another reads or writes."""
    plan, x = plan_and_input(code, algorithm, noisy_frames(code, 2, sigma=1.0)[1])
    threads, found = 32 * plan.options["num_warps"], set()
    readers, writers = {}, {}

    def watch(name, mask_at, is_store):
        original = getattr(InterpreterBuilder, name)

        def access(builder, pointers, *arguments):
            # Element i of a tile belongs to thread i mod threads. Every thread reads a scalar, and the first writes it.
            addresses, mask = pointers.data.ravel(), arguments[mask_at].data.ravel()
            owners = np.arange(len(addresses)) % threads if len(addresses) > 1 or is_store else np.array([-1])
            for address, thread in zip(addresses[mask].tolist(), owners[mask].tolist(), strict=True):
                if writers.get(address, thread) != thread or (is_store and readers.get(address, thread) != thread):
                    found.add(address)
                if is_store:
                    writers[address] = thread
                else:
                    readers[address] = thread if readers.get(address, thread) == thread else -1
            return original(builder, pointers, *arguments)

        monkeypatch.setattr(InterpreterBuilder, name, access)

    watch("create_masked_load", 0, is_store=False)
    watch("create_masked_store", 1, is_store=True)
    if barriers:
        monkeypatch.setattr(InterpreterBuilder, "create_barrier", lambda _: (readers.clear(), writers.clear()))
    monkeypatch.setattr("sionna_scldpc.engine.gpu.plan.GpuPlan._programs", lambda *_: 1)  # It takes both frames.
    plan.run(x)
    return found


@pytest.mark.parametrize("name", CASES)
def test_no_two_lanes_meet_without_a_barrier(name, monkeypatch):
    assert not races(monkeypatch, *CASES[name])


def test_without_its_barriers_the_kernel_would_race(monkeypatch):
    assert races(monkeypatch, *CASES["packed"], barriers=False)


@pytest.mark.parametrize(
    ("code", "algorithm", "in_place"),
    [
        (sc.nr_code(8448, 25344), sc.BeliefPropagation(), True),
        (sc.link_code(33792, 67584), sc.BeliefPropagation(), True),
        (sc.Ensemble.regular(3, 6).lift(z=100, length=100), sc.Window(), True),
        (sc.Ensemble([[[2, 1]], [[1, 1]]]).lift(z=19, length=30, girth=4), sc.Window(), False),
    ],
    ids=["5g", "ring", "chain", "parallel"],
)
def test_a_layer_writes_totals_only_if_its_tables_give_each_lane_its_own(code, algorithm, in_place):
    plan = plan_and_input(code, algorithm, np.zeros((0, code.n)))[0]
    rows, edges, copies = plan.tables["rows"].numpy(), plan.tables["edges"].numpy(), np.arange(code.z)
    shared = False
    for first, _, degree in rows:
        totals, shifts = edges[first : first + degree, :2].T[..., None]
        shared |= len(np.unique(totals + (copies + shifts) % code.z)) < degree * code.z
    assert plan.variant.in_place == in_place == (not shared)
    # Flooding has no barrier between the rows of a window, so their messages must lie apart.
    held = plan.variant.span * code.chain.checks
    for start in range(len(rows)):
        slots = [first + plan.variant.width * np.arange(degree) for _, first, degree in rows[start : start + held]]
        assert len(np.unique(np.concatenate(slots))) == sum(map(len, slots))
