"""`link=`, in both forms."""

import math
import warnings

import numpy as np
import pytest
from scipy import stats

import sionna_scldpc as sc
from tests.simulation.released import UNSENT
from tests.simulation.setting import BOTH, CODE, GOOD, run


def coded(code=UNSENT, *, columns=None, sent_bits=False, log=None):
    """BPSK on AWGN, as a link with a generator of its own."""
    rng = np.random.default_rng(0)
    columns = code.sent_positions if columns is None else columns

    def link(size, ebno_db):
        bits, mean = rng.integers(0, 2, (size, 1, code.k)), 4 * code.coderate * 10 ** (ebno_db / 10)
        sent = code.encode(bits)[..., columns]
        llr = rng.normal(mean * (2.0 * sent - 1), np.sqrt(2 * mean))
        if log is not None:
            log.append((bits, llr))
        return sent if sent_bits else bits, llr

    return link


def uncoded(batch_size, ebno_db, seed):
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, (batch_size, 2, 50))
    return bits, (2 * bits - 1 + rng.normal(size=bits.shape) / np.sqrt(2 * 10 ** (ebno_db / 10)) > 0) * 1.0


def test_counts_equal_a_plain_count_over_what_the_link_returned():
    log = []
    results = run(BOTH, 3.0, code=UNSENT, link=coded(log=log), batch_size=16, threads=2)
    bits, llr = (np.concatenate(part)[:, 0] for part in zip(*log, strict=True))
    assert results[0].frames <= len(bits) < results[0].frames + 16
    for point, algorithm in zip(results, BOTH.values(), strict=True):
        wrong = (sc.decode(UNSENT, algorithm, llr).bits != UNSENT.encode(bits))[: point.frames]
        assert [frame.number for frame in point.failures] == np.flatnonzero(wrong.any(1)).tolist()
        assert (point.frame_errors, point.bit_errors) == (30, wrong.sum())
        assert point.counts.info_bit_errors == wrong[:, UNSENT.info_positions].sum()
    assert results[0].latency_bits == 180 and results[0].rate == pytest.approx(UNSENT.coderate)
    with pytest.raises(ValueError, match="came from link="):
        results[0].replay(UNSENT, GOOD, 0)


@pytest.mark.parametrize("punctured", [CODE.info_positions[::27], np.arange(378, 384)], ids=["information", "parity"])
def test_sent_bits_and_interleaving_give_the_same_counts(punctured):
    code = sc.Code(CODE.pcm, z=16, chain=CODE.chain, punctured=punctured, info_positions=CODE.info_positions)
    columns = code.sent_positions[sc.window_interleaver(code, 6)]
    first, second = (
        run(GOOD, code=code, link=coded(code, columns=columns, sent_bits=sent), num_bits_per_symbol=6)[0]
        for sent in (False, True)
    )
    assert first.counts == second.counts and first.fer.value < 0.3
    interleaver = sc.window_interleaver(code, 6)
    assert run(GOOD, code=code, link=coded(code, columns=columns), interleaver=interleaver)[0].counts == first.counts
    with pytest.raises(ValueError, match="no codeword"):
        run(GOOD, code=code, link=coded(code, columns=columns, sent_bits=True))
    with pytest.warns(UserWarning, match="another order"):
        run(GOOD, code=code, link=coded(code, columns=columns))


def test_decided_bits_need_no_code(tmp_path):
    def worse(batch_size, ebno_db, seed):
        return uncoded(batch_size, ebno_db - 1, seed)

    links = {"plain": uncoded, "worse": worse}
    results = sc.simulate(link=links, ebno_db=[4, 5, 6], max_errors=400, path=tmp_path / "r.csv")
    for point in results["plain"]:
        estimate = point.estimate("info_ber", confidence=0.999)
        assert estimate.low < stats.norm.sf(np.sqrt(2 * 10 ** (point.value / 10))) < estimate.high
        assert point.experiment.frame_bits == 50 and math.isnan(point.rate) and math.isnan(point.work)
    gain = results.gain("plain", "worse", 9e-3, metric="ber", confidence=0.999)
    assert gain.low < 1 < gain.high < 1.5
    assert sc.load_results(tmp_path / "r.csv") == results and "Link uncoded, Eb/N0 in dB" in str(results)


def test_a_function_decodes_a_link_without_a_code():
    def soft(batch_size, ebno_db, seed):
        bits, decided = uncoded(batch_size, ebno_db, seed)
        return bits, 1.0 - 2 * decided

    expected = run(None, code=None, link=uncoded)[0].counts
    assert run(np.negative, code=None, link=soft)[0].counts == expected
    assert run({"mine": None}, code=None, link=uncoded, rate=0.5)["mine"][0].counts == expected


def test_a_link_that_takes_a_seed_resumes_to_the_same_counts(tmp_path):
    def frames(count, **options):
        return run(None, code=None, link=uncoded, max_errors=None, max_frames=count, **options)

    frames(77, path=tmp_path / "r.csv")
    assert frames(500, path=tmp_path / "r.csv") == frames(500)
    assert frames(500, seed=1)[0].counts != frames(500)[0].counts


def test_a_link_with_its_own_noise_resumes_only_under_a_fingerprint_and_a_repeat_of_it_is_noticed(tmp_path):
    def frames(count, link, name="r.csv", **options):
        return run(GOOD, code=UNSENT, link=link, max_errors=None, max_frames=count, path=tmp_path / name, **options)

    def declared(fingerprint="first", **options):
        link = coded(**options)
        link.fingerprint = fingerprint
        return link

    log = []
    link = declared(log=log)
    with warnings.catch_warnings(action="error"):
        [first], [second] = frames(640, link), frames(768, link)
    assert len(log) == 12 and second.failures[: first.frame_errors] == first.failures
    with pytest.warns(UserWarning, match="same frames as in an earlier run"):
        assert frames(800, declared())[0].frames == 800
    frames(10, declared(), "other.csv", seed=1)
    with pytest.warns(UserWarning, match="same frames under two seeds"):
        sc.load_results(tmp_path / "r.csv", tmp_path / "other.csv")
    with pytest.warns(UserWarning, match="on another link"):
        assert frames(5, declared("second"))[0].frames == 5
    for _ in range(2):
        with pytest.warns(UserWarning, match="cannot be recognised.*seed.*fingerprint"):
            assert frames(3, coded())[0].frames == 3
    assert [point.frames for point in sc.load_results(tmp_path / "r.csv")] == [800, 5, 3, 3]


def returning(change):
    return lambda size, ebno_db: change(*coded(CODE)(size, ebno_db))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": 3}, "link is a int"),
        ({"link": {"a": 3}}, "link 'a' is 3"),
        ({"link": returning(lambda bits, llr: llr)}, "return the pair"),
        ({"link": returning(lambda bits, llr: (llr, bits))}, "the sent bits first"),
        ({"link": returning(lambda bits, llr: (bits, -llr))}, "oppose"),
        ({"link": returning(lambda bits, llr: (bits, llr * np.nan))}, "NaN"),
        ({"link": returning(lambda bits, llr: (bits, llr[..., 1:]))}, "demapper's LLRs"),
        ({"link": returning(lambda bits, llr: (bits[:0], llr[:0]))}, "return an array"),
        ({"link": uncoded}, "nothing to decode"),
        ({"link": uncoded, "algorithms": None}, "frames of 50 bits"),
        ({"link": coded(CODE), "algorithms": None}, "a decision for each bit"),
        ({"link": coded(CODE), "code": None}, "needs a code"),
        ({"link": {"a": uncoded, "b": uncoded}}, "algorithms need one"),
        ({"link": uncoded, "channel": "rayleigh"}, "channel='rayleigh' has no effect"),
        ({"link": uncoded, "detached": True}, "no effect"),
        ({"link": uncoded, "ebno_db": None, "probability": 0.1}, "give the points as ebno_db or esno_db"),
        ({"link": uncoded, "batch_size": 10**9}, "batch_size=1000000000"),
    ],
)
def test_a_wrong_link_is_named_before_a_file_is_made(options, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        run(**options, path=tmp_path / "r.csv")
    assert not list(tmp_path.iterdir())
