"""Any function from LLRs to LLRs is a decoder."""

import math
import threading
from functools import partial

import numpy as np
import pytest

import sionna_scldpc as sc
from tests.simulation.released import UNSENT
from tests.simulation.setting import CODE, GOOD, run


def soft(llr, code=CODE, algorithm=GOOD):
    return sc.decode(code, algorithm, llr).llr


def errors(point):
    return point.frames, point.failures, point.bit_errors, point.ber, point.bler, point.info_ber


def test_a_function_gets_the_noise_and_the_intervals_of_an_algorithm():
    def vandal(llr):
        llr *= -1
        return llr

    functions = {"vandal": vandal, "soft": soft, "hard": lambda llr: (soft(llr) >= 0) * 1.0}
    _, *points, whole, algorithm = run(
        functions | {"whole": partial(sc.decode, CODE, GOOD), "algorithm": GOOD}, threads=2
    )
    assert [errors(point) for point in points] == [errors(algorithm)] * 2
    assert math.isnan(points[0].work) and math.isnan(points[0].iterations)
    assert (whole.counts, whole.work, whole.latency_bits) == (algorithm.counts, algorithm.work, algorithm.latency_bits)
    frame = points[0].failures[0]
    np.testing.assert_array_equal(
        points[0].replay(CODE, soft, frame).errors, algorithm.replay(CODE, GOOD, frame).errors
    )


def test_a_function_may_decide_only_the_information_or_the_sent_bits():
    def some(columns):
        return lambda llr: soft(llr, UNSENT)[:, columns]

    decoders = {"info": some(UNSENT.info_positions), "sent": some(UNSENT.sent_positions), "all": GOOD}
    info, sent, every = run(decoders, 2.0, code=UNSENT, max_errors=None, max_frames=100)
    assert (info.fer, info.ber) == (every.info_fer, every.info_ber)
    wrong = np.concatenate([every.replay(UNSENT, GOOD, frame).errors for frame in every.failures])
    assert sent.bit_errors == np.isin(wrong, UNSENT.sent_positions).sum() < every.bit_errors


def test_a_function_is_probed_and_then_sees_the_frames_in_order_and_in_the_calling_thread():
    seen, threads = [], set()

    def spy(llr):
        seen.append(llr)
        threads.add(threading.current_thread())
        return llr

    [point] = run(spy, max_errors=None, max_frames=25, batch_size=10, threads=4)
    assert point.label == "spy" and {len(llr) for llr in seen[:-3]} == {10}
    assert threads == {threading.current_thread()}
    np.testing.assert_array_equal(
        np.concatenate(seen[-3:]), [point.replay(CODE, GOOD, number).llr for number in range(25)]
    )


class Scaled:
    def __init__(self, scale):
        self._scale = scale

    def __call__(self, llr):
        return soft(self._scale * llr)


def test_a_function_that_refuses_the_probes_runs_all_the_same():
    def choosy(llr):
        if np.abs(llr).mean(axis=1).min() < 2:
            raise ValueError("outside my table")
        return soft(llr)

    assert errors(run(choosy, max_errors=3)[0]) == errors(run(GOOD, max_errors=3)[0])


def test_the_user_may_name_the_version():
    first, second = Scaled(1), Scaled(2)
    first.fingerprint = second.fingerprint = "my decoder 1.0"
    assert (run({"f": first}, max_frames=4) + run({"f": second}, max_frames=4, seed=1))[0].frames == 8


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda llr: llr[:, :5], {}, r"returned the shape \[64, 5\].*\[64, 384\] or \[64, 162\]"),
        (lambda llr: llr[0], {}, "returned the shape"),
        (lambda llr: None, {}, "returned None"),
        (lambda llr: llr * np.nan, {}, "NaN"),
        (lambda llr: llr > 0, {"codewords": "zero"}, "use codewords='random'"),
        (soft, {"detached": True}, "pass a Window"),
        (sc.Window, {}, "the class Window"),
    ],
)
def test_a_wrong_function_is_named_before_a_file_is_made(function, options, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        run({"f": function}, path=tmp_path / "r.csv", **options)
    assert not list(tmp_path.iterdir())
