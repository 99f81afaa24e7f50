import itertools
import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import sionna_scldpc as sc
from sionna_scldpc.bench import simulation as benchmark
from sionna_scldpc.bench.report import Bench
from sionna_scldpc.links import builtin as link
from sionna_scldpc.runs import progress
from tests.simulation.setting import BOTH, CODE, GOOD, POOR, ROOT, run

RAW = sc.BeliefPropagation(num_iter=0, rule=sc.MinSum())  # The channel's own decisions.


def test_counts_equal_a_plain_count_over_replayed_frames():
    [point] = run(POOR, 2.5, max_errors=None, max_frames=70)
    frames = [point.replay(CODE, POOR, number) for number in range(70)]
    words = np.array([frame.codeword for frame in frames])
    assert not (CODE.pcm @ words.T.astype(int) % 2).any() and 0.47 < words.mean() < 0.53
    decoded = sc.decode(CODE, POOR, [frame.llr for frame in frames])
    wrong = decoded.bits != words
    blocks = wrong.reshape(70, 12, -1).any(2)
    assert 10 < point.frame_errors < 70
    assert [frame.number for frame in point.failures] == np.flatnonzero(wrong.any(1)).tolist()
    assert [frame.errors.tolist() for frame in frames] == [np.flatnonzero(row).tolist() for row in wrong]
    assert (point.fer.value, point.bler.value, point.ber.value) == pytest.approx(
        (wrong.any(1).mean(), blocks.mean(), wrong.mean())
    )
    info = wrong[:, CODE.info_positions]
    assert (point.info_fer.value, point.info_ber.value) == pytest.approx((info.any(1).mean(), info.mean()))
    assert point.propagation.value == pytest.approx(blocks[:, 1:][blocks[:, :-1]].mean())
    assert point.q()[1] == point.propagation
    assert point.position_errors.tolist() == blocks.sum(0).tolist()
    assert point.position_bit_errors.tolist() == wrong.reshape(70, 12, -1).sum((0, 2)).tolist()
    runs = [len(list(group)) for row in blocks for bad, group in itertools.groupby(row) if bad]
    assert point.burst_lengths.tolist() == np.bincount(runs, minlength=13).tolist()
    repeats, chances = (blocks[:, 1:] & blocks[:, :-1]).sum(1), blocks[:, :-1].sum(1)
    squares = [(part.sum(1) ** 2).sum() for part in (blocks, wrong, info)]
    assert list(point.counts.squares) == [*squares, repeats @ repeats, repeats @ chances, chances @ chances]
    for name in ("check_updates", "iterations", "latency"):
        assert getattr(point, name) == pytest.approx(getattr(decoded, name).mean())


def test_counts_depend_on_neither_threads_nor_batches_nor_company(monkeypatch):
    expected = run(ebno_db=[3.0, 4.0])
    assert [point.frame_errors for point in expected] == [30] * 4
    monkeypatch.setattr(link, "_BATCH_BITS", 1)
    for threads in (2, 5):
        assert run(ebno_db=[4.0, 3.0], threads=threads) == expected
    assert run({"good": GOOD}, 4.0)[0] == expected.point("good", 4.0)
    assert run(ebno_db=[3.0, 4.0], seed=1)[0].counts != expected[0].counts


def test_stopping_on_errors_equals_stopping_at_that_frame():
    [point] = run(GOOD)
    assert point.failures[-1].number == point.frames - 1
    assert run(GOOD, max_errors=None, max_frames=point.frames)[0] == point


def test_limits():
    assert [point.frames for point in run(min_frames=5001, max_errors=1)] == [5001, 5001]
    assert run(min_frames=7) == run()
    assert run(GOOD, 20, max_frames=1e2)[0].frames == 100
    [timed] = run(GOOD, 20, max_seconds=0.05)
    assert timed.frames >= 16 and timed.fer == (0, 0, pytest.approx(1 - 0.025 ** (1 / timed.frames)))


def test_algorithms_share_their_noise_and_equal_ones_their_counts():
    results = run({"a": GOOD, "b": POOR, "c": GOOD})
    assert results.labels == ["a", "b", "c"] and results[0].counts == results[2].counts
    np.testing.assert_array_equal(results[0].replay(CODE, GOOD, 3).llr, results[1].replay(CODE, POOR, 3).llr)


@pytest.mark.parametrize("channel", ["awgn", "rayleigh"])
def test_the_all_zero_word_counts_as_random_words_do(channel):
    counts = [[point.counts for point in run(channel=channel, codewords=words)] for words in ("zero", "random")]
    assert counts[0] == counts[1]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"esno_db": 1.0}, stats.norm.sf(np.sqrt(2 * 10**0.1))),
        ({"ebno_db": 3.0}, stats.norm.sf(np.sqrt(2 * CODE.coderate * 10**0.3))),
        ({"ebno_db": 3.0, "rate": 0.8}, stats.norm.sf(np.sqrt(1.6 * 10**0.3))),
        ({"esno_db": 5.0, "channel": "rayleigh"}, (1 - np.sqrt(10**0.5 / (1 + 10**0.5))) / 2),
        ({"esno_db": 1.0, "channel": "bsc"}, stats.norm.sf(np.sqrt(2 * 10**0.1))),
        ({"probability": 0.03, "channel": "bsc"}, 0.03),
        ({"probability": 0.0, "channel": "bsc"}, 0.0),
        ({"probability": 0.5, "channel": "bsc"}, 0.5),
        ({"probability": 0.3, "channel": "bec"}, 0.15),
    ],
)
def test_undecoded_bit_error_rates_are_the_textbook_ones(options, expected):
    [point] = run(RAW, **{"ebno_db": None} | options, max_errors=None, max_frames=3000)
    estimate = point.estimate("info_ber", confidence=0.999)
    assert estimate.low <= expected <= estimate.high < 1.1 * expected + 0.003


@pytest.mark.parametrize("channel", ["awgn", "rayleigh", "bsc"])
def test_llrs_are_calibrated(channel):
    """A true LLR of magnitude m has the wrong sign with probability 1 / (1 + e^m)."""
    [point] = run(RAW, 1.0, channel=channel, max_frames=1)
    frames = [point.replay(CODE, RAW, number) for number in range(200)]
    predicted = sum((1 / (1 + np.exp(np.abs(frame.llr)))).sum() for frame in frames)
    assert abs(sum(len(frame.errors) for frame in frames) - predicted) < 4 * np.sqrt(predicted)


def test_on_the_erasure_channel_only_a_stopping_set_is_left():
    algorithm = sc.BeliefPropagation(num_iter=200, early_stop=False)
    [point] = run(algorithm, None, channel="bec", probability=0.5, max_errors=10)
    for name in point.failures:
        frame = point.replay(CODE, algorithm, name)
        erased = frame.llr == 0
        while len(solving := np.flatnonzero(CODE.pcm @ erased.astype(int) == 1)):
            erased[CODE.pcm[solving].indices] = False
        assert frame.errors.tolist() == np.flatnonzero(erased & (frame.codeword == 0)).tolist() != []


def test_punctured_and_known_bits():
    code = sc.Code(CODE.pcm, z=16, chain=CODE.chain, punctured=range(0, 384, 16), known=range(161, 176))
    [point] = run(GOOD, 3.0, code=code)
    assert point.rate == pytest.approx(code.k / (384 - 24 - 15)) and point.experiment.frame_bits == 384 - 15
    frame = point.replay(code, GOOD, point.failures[0])
    assert not frame.llr[code.punctured].any() and not frame.codeword[code.known].any()
    np.testing.assert_array_equal(sc.decode(code, GOOD, frame.llr[code.sent_positions]).bits, frame.decoded.bits)
    assert run(GOOD, 12.0, code=code, max_frames=200)[0].frame_errors == 0


def test_a_code_that_names_its_information_is_judged_by_those_bits(tmp_path):
    code, path = sc.link_code(100, 300), tmp_path / "r.csv"
    fixed = sc.BeliefPropagation(rule=sc.FixedPointMinSum(), num_iter=3)
    options = {"algorithms": {"fixed": fixed}, "ebno_db": [3.5, 4.5], "code": code}
    run(**options, max_errors=4, path=path)
    results = run(**options, max_errors=20, path=path, threads=2)
    assert results == run(**options, max_errors=20) == sc.load_results(path)
    for point in sc.load_results(path):
        assert point.errors == point.counts.info_frame_errors == 20 < point.frame_errors
        assert len(np.intersect1d(point.replay(code, fixed, point.frames - 1).errors, code.info_positions))
        assert f"  20  {point.info_fer.value:.2e}" in str(results) and f"{point.fer.value:.2e}" not in str(results)
    assert results.plot().axes[0].get_ylabel() == "FER of the information bits"
    target = np.sqrt(results[0].info_fer.value * results[1].info_fer.value)
    assert results.crossing("fixed", target).value == pytest.approx(4.0)
    assert [point.frame_errors for point in run(**options, max_errors=20, info_only=False)] == [20, 20]
    needed = sc.required_ebno(code, fixed, 0.2, precision=0.3, threads=1)
    assert needed.metric == "info_fer" and "FER of the information bits of 0.2" in str(needed)
    assert sc.required_ebno(code, fixed, 0.9, metric="fer", precision=0.5, threads=1).results.metric == "fer"


def test_a_detached_window_is_the_first_stage_of_the_chain():
    options = {"max_errors": None, "max_frames": 2000, "ebno_db": 1.0}
    algorithms = BOTH | {"long": sc.Window(size=20, num_iter=3)}
    windows, chains = run(algorithms, detached=True, **options), run(algorithms, rate=0.5, **options)
    for window, chain in zip(windows, chains, strict=True):
        assert window.rate == 0.5 and window.bler == pytest.approx(window.fer) and np.isnan(window.info_ber.value)
        assert window.bit_errors == chain.position_bit_errors[0] > 0
    assert "detached window" in str(windows) and "rate 0.5," in str(windows)
    frame = windows[0].replay(CODE, GOOD, windows[0].failures[0])
    assert len(frame.errors) and frame.codeword.any() and not (CODE.pcm[:96, :192] @ frame.codeword % 2).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ebno_db": None}, "no points"),
        ({"esno_db": 1}, "ebno_db and esno_db"),
        ({"ebno_db": []}, "not a list of points"),
        ({"ebno_db": [1, np.nan]}, "ebno_db=nan"),
        ({"ebno_db": "2"}, "not a number"),
        ({"channel": "bec"}, "give the points as probability"),
        ({"channel": "rice"}, "channel='rice'"),
        ({"channel": "bsc", "ebno_db": None, "probability": 0.7}, "at most 0.5"),
        ({"channel": "bsc", "codewords": "zero"}, "biased with channel='bsc'"),
        ({"algorithms": sc.Window(rule=sc.FixedPointMinSum()), "codewords": "zero"}, "fixed-point rule"),
        ({"algorithms": RAW, "detached": True}, "pass a Window"),
        ({"algorithms": {}}, "empty"),
        ({"algorithms": [GOOD]}, "label: algorithm"),
        ({"algorithms": {"a\nb": GOOD}}, "one line"),
        ({"algorithms": {"a": "wd"}}, "load_preset"),
        ({"algorithms": sc.Window(size=2)}, "too small"),
        ({"code": CODE.pcm}, "pass Code"),
        ({"max_errors": 0}, "max_errors=0"),
        ({"max_frames": 2.5}, "max_frames=2.5"),
        ({"min_frames": 9, "max_frames": 8}, "min_frames=9"),
        ({"rate": 2}, "rate=2"),
        ({"info_only": True, "detached": True}, "no information bits"),
        ({"info_only": "yes"}, "info_only='yes'"),
        ({"progress": "yes"}, "progress='yes'"),
        ({"seed": -1}, "seed=-1"),
        ({"ebno_db": 4000}, "at most 100"),
        ({"ebno_db": range(10**9)}, "1,000,000,000 points"),
        ({"ebno_db": [[1], [2, 3]]}, "not a list of points"),
        ({"max_frames": 10**400}, "max_frames=1000"),
        ({"max_frames": np.ones(2)}, "not an integer"),
        ({"threads": 10**9}, "threads=1000000000"),
        ({"batch_size": 1e9}, "batch_size=1000000000"),
        ({"channel": 3}, "channel is 3"),
        ({"num_bits_per_symbol": 10}, "does not divide"),
        ({"demapping": "best"}, "demapping='best'"),
        ({"algorithms": None}, "pass an algorithm"),
        ({"code": None}, "pass Code"),
        ({"client": "address", "threads": None}, "not a Dask client"),
    ],
)
def test_bad_arguments_are_named_before_a_file_is_made(options, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        run(**options, path=tmp_path / "results.csv")
    assert not list(tmp_path.iterdir())


def test_absurd_uses_of_results_are_refused():
    results = run()
    for use in (lambda: results[0].q(10**9), lambda: results.save(3), lambda: run(path=3)):
        with pytest.raises((TypeError, ValueError), match=r"out of range|not a file name"):
            use()


def test_replay_refuses_another_code():
    with pytest.raises(ValueError, match="the one that was simulated"):
        run()[0].replay(CODE.with_length(13), GOOD, 0)


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_keeps_what_was_counted(presses, tmp_path):
    def press(results):
        for _ in range(presses * bool(results)):
            signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.warns(UserWarning, match="interrupted"):
            results = run(GOOD, [3.5, 4], max_errors=None, max_seconds=60, progress=press, path=tmp_path / "r.csv")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert results.interrupted and len(results) == 1
    assert results == sc.load_results(tmp_path / "r.csv") == run(GOOD, max_errors=None, max_frames=results[0].frames)


def test_a_terminal_gets_a_live_table(capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "_in_notebook", lambda: False)
    run({"[bold]x": GOOD}, max_errors=None, max_seconds=0.3)
    shown = capsys.readouterr().err
    assert "[bold]x" in shown and "Point 1 of 1" in shown and "frames/s" in shown


def test_a_simulation_imports_no_framework():
    script = (
        "import sys; from tests.simulation.setting import run; run(); "
        "print(*{'keras', 'tensorflow', 'torch', 'sionna', 'matplotlib', 'dask'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=True, cwd=ROOT).stdout.split() == []
    )


def test_the_benchmarks_give_ratios():
    bench = Bench((lines := []).append, quick=True)
    bench.code = CODE
    benchmark.simulation(bench)
    ratios = [float(line.split()[-2]) for line in lines[1:]]
    assert len(ratios) >= 5
    assert all(0 < ratio < np.inf for ratio in ratios)
