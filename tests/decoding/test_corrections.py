"""Cases that a release got wrong, and limits."""

import signal
import threading
import time
import tracemalloc

import numpy as np
import pytest

import sionna_scldpc as sc
from tests import reference
from tests.cases import noisy_frames, small_code, window
from tests.gradients import gradients

SATURATING = sc.FixedPointMinSum(0.8, message_bits=5, total_bits=6)


@pytest.mark.parametrize("variant", ["channel", "turbo"])
def test_a_backward_sweep_is_pruned_by_the_mirrored_protograph(variant):
    code = sc.Ensemble.regular(3, 5).lift(z=16, length=8, seed=0)
    algorithm = sc.ForwardBackward(window(size=5, schedule="layered"), variant)
    llr = noisy_frames(code, 2, sigma=1.1)[1]
    result = sc.decode(code, algorithm, llr)
    assert (result.latency == 5 + 8).all()
    np.testing.assert_allclose(result.llr, reference.decode(code, algorithm, llr), atol=1e-3)
    assert algorithm.revision(code) == 1


@pytest.mark.parametrize("schedule", ["flooding", "layered"])
def test_parallel_edges_saturate_in_row_order_in_any_batch(schedule):
    code = sc.Ensemble([[[3, 3]], [[2, 2]]]).lift(z=40, length=8, seed=0)
    algorithm = sc.BeliefPropagation(num_iter=8, rule=SATURATING, schedule=schedule, early_stop=False)
    llr = noisy_frames(code, 64, sigma=0.7)[1]
    together = sc.decode(code, algorithm, llr, threads=1).llr
    np.testing.assert_array_equal(together, [sc.decode(code, algorithm, frame).llr for frame in llr])
    np.testing.assert_allclose(together[:2], reference.decode(code, algorithm, llr[:2]), atol=1e-5)
    assert algorithm.revision(code) == 1


def test_floats_on_parallel_edges_do_not_depend_on_the_batch():
    code = sc.Ensemble([[[3, 3]], [[2, 2]]]).lift(z=40, length=8, seed=0)
    algorithm = sc.BeliefPropagation(num_iter=8, rule=sc.MinSum(0.8), schedule="flooding", early_stop=False)
    llr = noisy_frames(code, 64)[1]
    together = sc.decode(code, algorithm, llr, threads=1).llr
    np.testing.assert_array_equal(together[0], sc.decode(code, algorithm, llr[0]).llr)


def test_results_that_did_not_change_keep_their_revision(reference_code):
    wd = sc.load_preset("wd")
    unchanged = [wd, sc.ForwardBackward(wd, "turbo"), wd.replace(rule=SATURATING), sc.BitFlipping()]
    assert [algorithm.revision(reference_code) for algorithm in unchanged] == [0] * 4


def test_the_default_stop_tests_every_check_of_the_target():
    code = sc.Ensemble.regular(4, 8).lift(z=16, length=8, seed=0)
    llr = noisy_frames(code, 20, sigma=0.7)[1]
    stops = True, sc.ParityStop(positions=4), sc.ParityStop(positions=3)
    default, target, half = (sc.decode(code, sc.Window(size=5, early_stop=stop), llr).iterations for stop in stops)
    assert (default == target).all() and (default > half).any()
    assert [sc.Window(size=size).revision(code) for size in (5, 6)] == [2, 0]


@pytest.mark.parametrize(
    "build",
    [
        lambda many: sc.Window(size=many),
        lambda many: sc.Window(num_iter=many),
        lambda many: sc.Window(warm_up=many),
        lambda many: sc.BeliefPropagation(num_iter=many),
        lambda many: sc.WindowShift(sc.Window(), shift=many),
        lambda many: sc.WindowShift(sc.Window(), max_iter=many),
        lambda many: sc.WindowExtension(sc.Window(), max_size=many),
    ],
)
def test_absurd_sizes_are_refused(build):
    with pytest.raises(ValueError, match="=1000000000 is out of range"):
        build(10**9)


def test_an_absurd_batch_is_refused_before_it_is_copied():
    code = small_code()
    with pytest.raises(ValueError, match=r"1,000,000,000 frames.*smaller batches"):
        sc.decode(code, window(), np.broadcast_to(np.float32(1), (10**9, code.n)))


@pytest.mark.parametrize(
    "algorithm",
    [
        sc.BeliefPropagation(num_iter=10**7),
        sc.Window(size=10**6, num_iter=10**7, messages="reset"),
        sc.Window(size=10**6, num_iter=10**7, early_stop=sc.SoftBerStop()),
        sc.WindowShift(sc.Window(num_iter=10**7).with_tables(weights=[[0.8]])),
    ],
)
def test_memory_follows_the_work_and_not_the_cap(algorithm):
    code = small_code()
    llr = np.full(code.n, -9.0)
    sc.decode(code, algorithm, llr)  # Compiling takes memory of its own.
    tracemalloc.start()
    result = sc.decode(code.with_length(10), algorithm, np.full(400, -9.0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.iterations <= 10 and peak < 10**7


def test_no_clipping():
    code, algorithm = sc.Code(np.ones((1, 3))), sc.BeliefPropagation(rule=sc.MinSum(), llr_max=None)
    np.testing.assert_array_equal(sc.decode(code, algorithm, [0, -500, -700]).llr, [-500, -500, -700])
    assert algorithm.replace() == sc.BeliefPropagation(rule=sc.MinSum(), llr_max=1e30)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("algorithm", "frames"),
    [
        (sc.BeliefPropagation(num_iter=10**8, rule=sc.MinSum(0.75), early_stop=False), 1),
        (sc.BeliefPropagation(num_iter=10**5, rule=sc.MinSum(0.75), early_stop=False), 20_000),
        (sc.BitFlipping(size=4, max_iter=10**6, loop_guard=False), 20_000),
    ],
)
def test_ctrl_c_ends_a_call_that_would_take_many_minutes(algorithm, frames, threads):
    code = small_code()
    llr = np.random.default_rng(0).normal(size=(frames, code.n)).astype(np.float32)
    brief = algorithm.replace(**{"max_iter" if isinstance(algorithm, sc.BitFlipping) else "num_iter": 2})
    expected = sc.decode(code, brief, llr, threads=threads).llr
    threading.Timer(0.2, signal.pthread_kill, [threading.main_thread().ident, signal.SIGINT]).start()
    start = time.process_time()
    with pytest.raises(KeyboardInterrupt):
        sc.decode(code, algorithm, llr, threads=threads)
    assert time.process_time() - start < 20  # It only tells an interruption from a call that ran to its end.
    np.testing.assert_array_equal(sc.decode(code, brief, llr, threads=threads).llr, expected)


def test_frames_that_do_not_converge_have_finite_gradients():
    code = sc.Ensemble.regular(4, 16).lift(z=32, length=20, seed=0)
    algorithm = sc.Window(size=8).with_tables(weights=np.full((50, 8), 0.8))
    llr = noisy_frames(code, 2, sigma=0.68)[1]
    exact, limited = (gradients(code, algorithm, llr, np.ones_like(llr), limit=limit) for limit in (None, 100))
    assert not np.isfinite(exact.tables["weights"]).all()
    assert np.isfinite(limited.tables["weights"]).all() and np.abs(limited.llr).max() < 1e7


def test_an_erased_input_gives_an_offset_of_zero_no_gradient():
    code, algorithm = sc.Code(np.ones((1, 3))), sc.BeliefPropagation(num_iter=1, rule=sc.MinSum())
    found = gradients(code, algorithm.with_tables(offsets=[[0.0]]), [0.0, -2.0, -3.0], [0.0, 1.0, 1.0])
    assert found.tables["offsets"] == 0


def test_the_genie_of_a_turbo_sweep_judges_its_own_decisions():
    code = small_code()
    algorithm = sc.ForwardBackward(sc.Adaptive(window(), sc.Tables(weights=[[0.5]]), detector="genie"), "turbo")
    words, llr = noisy_frames(code, 4, sigma=0.75)
    expected = [reference.run(code, algorithm, frame, word).llr for frame, word in zip(llr, words, strict=True)]
    np.testing.assert_allclose(sc.decode(code, algorithm, llr, codeword=words).llr, expected, atol=1e-3)
    assert algorithm.revision(code) == 1
