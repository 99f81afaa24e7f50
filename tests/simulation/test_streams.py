"""Endless streams: what `simulate` counts on them, and the doping that brings them back."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.simulation import streams

SAMPLES = Path(__file__).parents[1] / "samples"
PLAIN = sc.Ensemble.regular(3, 6).lift(z=32, length=12)
DOPED = sc.Code(PLAIN.pcm, z=32, chain=PLAIN.chain, doping=(18, 2, 40))
WINDOW = sc.Window(size=7, num_iter=8)


def run(code=DOPED, algorithm=WINDOW, ebno_db=2.0, **options):
    options = {"stream_length": 72, "max_errors": None, "max_frames": 24} | options
    return sc.simulate(code, algorithm, ebno_db, terminated=False, **options)


def by_hand(code, algorithm, llr_of, positions, count, seed=0):
    """`[stream, position]` wrong bits of a user's loop. `llr_of(rng, block, position)` is the channel."""
    encoder, rng = sc.StreamEncoder(code, terminated=False), np.random.default_rng(seed)
    decoder, sent, decided = sc.StreamDecoder(code, algorithm, terminated=False), [], []
    for position in range(positions + algorithm.size - 1):
        columns = encoder.sent_positions
        sent.append(encoder.push(rng.integers(0, 2, (count, encoder.num_info_bits))))
        llr = np.zeros(sent[-1].shape)
        llr[:, columns] = llr_of(rng, sent[-1][:, columns], position)
        decided.append(decoder.push(llr).bits)
    return (np.hstack(decided) != np.hstack(sent[:positions])).reshape(count, positions, -1).sum(axis=2)


def awgn(esno_db, erased=()):
    mean = 4 * 10 ** (esno_db / 10)
    return lambda rng, bits, position: rng.normal(mean * (2.0 * bits - 1), (2 * mean) ** 0.5) * (position not in erased)


def test_doping_recurs_at_any_length_and_survives_saving(tmp_path):
    assert not len(DOPED.known)
    longer = DOPED.with_length(40)
    assert longer.known.tolist() == [64 * position + bit for position in (16, 17, 34, 35) for bit in range(40)]
    assert longer.with_length(12) == DOPED != PLAIN
    assert longer.with_length(17).with_length(40) == longer
    DOPED.save(tmp_path / "code.json")
    assert sc.load_code(tmp_path / "code.json") == pickle.loads(pickle.dumps(DOPED)) == DOPED
    assert sc.load_code(SAMPLES / "code_v3_doped.json").with_length(8).known.tolist() == [18, 19, 42, 43]
    with pytest.warns(UserWarning, match="doping's period"):
        DOPED.save(tmp_path / "code.alist")


@pytest.mark.parametrize("doping", [(5, 5, 1), (5, 1, 65), (5, 1), 5, (0, 0, 0)])
def test_a_doping_that_cannot_be_is_refused(doping):
    with pytest.raises(ValueError, match="doping"):
        sc.Code(PLAIN.pcm, z=32, chain=PLAIN.chain, doping=doping)


def test_a_doped_stream_is_a_codeword_of_the_longer_code_and_decodes_as_it():
    encoder, rng, longer = sc.StreamEncoder(DOPED, terminated=False), np.random.default_rng(0), DOPED.with_length(80)
    sent, info, blocks = [], 0, []
    for position in range(72):
        sent.append(encoder.sent_positions + 64 * position)
        info += encoder.num_info_bits
        blocks.append(encoder.push(rng.integers(0, 2, encoder.num_info_bits)))
    word, sent = np.concatenate(blocks), np.concatenate(sent)
    assert not (longer.pcm[: 72 * 32, : 72 * 64] @ word % 2).any()
    assert np.array_equal(sent, longer.sent_positions[: len(sent)]) and not np.delete(word, sent).any()
    assert encoder.coderate == info / len(sent)
    llr = rng.normal(3.0 * (2.0 * np.pad(word, (0, 8 * 64)) - 1), 6**0.5)
    decoder = sc.StreamDecoder(DOPED, WINDOW, terminated=False)
    streamed = np.concatenate([decoder.push(block).llr for block in llr.reshape(80, 64)[:72]])
    assert np.array_equal(streamed, sc.decode(longer, WINDOW, llr).llr[: len(streamed)])


@pytest.mark.parametrize("algorithm", [WINDOW, sc.WindowExtension(WINDOW, max_size=9)])
def test_counts_depend_neither_on_threads_nor_on_how_many_positions_go_at_once(algorithm, monkeypatch):
    usual = run(algorithm=algorithm, threads=2)
    monkeypatch.setattr(streams, "_PIECE_BITS", 1)
    monkeypatch.setattr(streams, "_BATCH_BITS", 1)
    assert usual == run(algorithm=algorithm, threads=1) != run(algorithm=algorithm, seed=1)
    assert usual[0].counts.events > 5


def test_the_rates_are_those_of_a_loop_by_hand():
    point = run(max_frames=400)[0]
    errors = by_hand(DOPED, WINDOW, awgn(2.0 + 10 * np.log10(point.task.rate)), 72, 400)
    assert point.task.rate == pytest.approx((18 * 32 - 80) / (18 * 64 - 80))
    assert point.bits == pytest.approx(400 * 4 * (18 * 64 - 80))
    assert point.ber.value == pytest.approx(errors.sum() / point.bits, rel=0.2)
    wrong = np.pad(errors > 0, [(0, 0), (7, 0)])
    starts = sum((wrong[:, at] & ~wrong[:, at - 7 : at].any(axis=1)).sum() for at in range(7, 79))
    assert point.counts.events == pytest.approx(starts, rel=0.12)
    assert point.events.low < point.events.value < point.events.high < 1.2 * point.events.value


@pytest.mark.parametrize(("bits", "expected"), [(None, 0.0786), (2, 0.0786), (6, 0.1998)])
def test_without_iterations_the_ber_is_the_channels(bits, expected):
    """Q(√2) for BPSK and QPSK at an Eb/N0 of 0 dB, and the known value for Gray 64-QAM."""
    point = run(algorithm=sc.Window(size=3, num_iter=0), ebno_db=0, rate=1, num_bits_per_symbol=bits)[0]
    assert point.ber.value == pytest.approx(expected, rel=0.03)
    assert point.counts.events == point.counts.lost == 24 or point.length.value > 60


def test_work_is_that_of_the_steady_stream():
    window = sc.Window(size=5, num_iter=2, early_stop=False, warm_up=50, decided="active")
    assert run(PLAIN, window)[0].work == pytest.approx(5 * 2 * 6, rel=0.002)


def test_a_file_resumes_and_keeps_other_runs_apart(tmp_path):
    path = tmp_path / "streams.json"
    run(max_frames=5, path=path)
    assert run(path=path) == run()
    assert run(max_frames=1, path=path)[0].counts.streams == 24
    for change in ({"seed": 1}, {"code": PLAIN}, {"algorithm": WINDOW.replace(num_iter=3)}, {"channel": "rayleigh"}):
        assert run(max_frames=1, path=path, **change)[0].counts.streams == 1
    shutil.copy(SAMPLES / "streams_v1.json", path)
    assert run(max_frames=1, path=path)[0].counts == run(max_frames=8)[0].counts
    PLAIN.save(path)
    with pytest.raises(ValueError, match="code"):
        run(path=path)
    assert sc.load_code(path) == PLAIN


def test_limits():
    assert 5 <= run(max_errors=5)[0].counts.events < 10
    assert run(max_frames=None, max_bits=1e4)[0].counts.streams == 3
    assert run(max_errors=1, min_frames=7)[0].counts.streams == 7
    assert "events a bit" in str(run(max_frames=None, max_seconds=0.01))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detached": True}, "detached has no meaning"),
        ({"interleaver": np.arange(4)}, "interleaver has no meaning"),
        ({"algorithm": sc.BeliefPropagation()}, "pass Window"),
        ({"algorithm": lambda llr: llr}, "function of whole frames"),
        ({"code": PLAIN.doped([5])}, "do not repeat"),
        ({"stream_length": 0}, "stream_length"),
    ],
)
def test_what_cannot_stream_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(**options)
    with pytest.raises(ValueError, match="terminated=False"):
        sc.simulate(PLAIN, WINDOW, 2.0, max_bits=1e6)


def test_doping_from_thresholds_brings_a_lost_stream_back():
    plain, window = sc.Ensemble.regular(5, 10).lift(z=100, length=20), sc.Window(size=15, num_iter=20)
    code = sc.doped_stream(plain, 15, cost=0.05)
    period, positions, bits = code.doping
    assert positions * bits < 4 * 200  # A termination
    assert 0.95 * 0.5 <= sc.StreamEncoder(code, terminated=False).coderate < 0.96 * 0.5
    channel = awgn(1.75 - 3.01, erased=range(10, 13))
    lost, back = (by_hand(each, window, channel, period + 25, 8) for each in (plain, code))
    assert (lost[:, -1] > 0).sum() >= 6
    assert (back[:, 20] > 0).sum() >= 6 and not back[:, period:].any()


def test_a_chain_that_gains_more_from_coupling_needs_more_doping():
    dopings = [sc.doped_stream(sc.Ensemble.regular(d, 2 * d).lift(z=60, length=20), 15).doping for d in (3, 4, 5)]
    amounts = [doping.positions * doping.bits for doping in dopings]
    assert amounts[0] < amounts[1] < amounts[2]
    with pytest.raises(ValueError, match="ring"):
        sc.doped_stream(sc.Ensemble.regular(3, 6).lift(z=60, length=12, tail_biting=True), 10)
