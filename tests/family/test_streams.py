"""The stream family, and decoders under a limit on their work."""

import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.family.defaults import window_span
from sionna_scldpc.family.streams import members

CODE = sc.stream_code(0.8, 20_000)


def worst_work(code, algorithm):
    """On pure noise, where no early stop acts."""
    llr = np.random.default_rng(0).normal(size=code.num_sent)
    return sc.decode(code, algorithm, llr).edge_updates / code.k


@pytest.mark.parametrize(("rate", "latency"), [(2 / 3, 20_000), (0.7, 29_999), (0.833, 31_000), (0.9, 25_000)])
def test_a_stream_has_its_rate_and_latency_and_decodes(rate, latency):
    code = sc.stream_code(rate, latency, length=12)
    assert 0.99 * rate <= sc.StreamEncoder(code, terminated=False).coderate <= rate + 0.001
    window = sc.default_algorithm(code, latency=latency)
    assert 0.9 * latency < window_span(code.with_length(100), window.size) <= latency
    limited = sc.default_algorithm(code.with_length(100), latency=latency, work=68, message_bits=4)
    point = sc.simulate(code, limited, sc.shannon_limit(rate) + 1.3, terminated=False, max_frames=1)[0]
    assert point.counts.bit_errors == 0 and 55 < point.work <= 68


def test_every_lifting_has_four_checks_a_bit_and_no_4_cycles():
    for member in members():
        assert min(map(len, member.delays)) >= 4 and len(member.shifts) == 6
        for z in member.shifts:
            pcm = member.code(z, member.ensemble.memory + 6).pcm.astype(np.int32)
            overlaps = (pcm[::z] @ pcm.T).tocoo()
            assert overlaps.data[overlaps.col != overlaps.row * z].max() == 1


def test_the_family_never_changes():
    codes = [sc.stream_code(rate, 100_000, length=10) for rate in (2 / 3, 0.8, 0.88)]
    assert [code.fingerprint for code in codes] == ["6ead7c97ead245c7", "31a614a9906bddd9", "911e036e8ff98c70"]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"rate": 0.5}, "rate=0.5"), ({"latency": 19_999}, "link_code"), ({"length": 2}, "length=2")],
)
def test_what_the_family_lacks_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sc.stream_code(**{"rate": 0.8, "latency": 20_000} | options)


def test_a_saved_code_keeps_its_trained_decoder(tmp_path):
    CODE.save(tmp_path / "code.json")
    loaded = sc.default_algorithm(sc.load_code(tmp_path / "code.json"), work=68, message_bits=3)
    assert loaded == sc.default_algorithm(CODE, work=68, message_bits=3)
    assert loaded.rule.message_bits == 3 and "levels_3" in loaded.tables.present()


@pytest.mark.parametrize("bits", [None, 4])
def test_the_trained_tables_beat_the_plain_rule(bits):
    trained = sc.default_algorithm(CODE, work=68, message_bits=bits)
    rule = sc.LookupMinSum(bits) if bits else sc.MinSum(0.75)
    plain = trained.replace(rule=rule, tables=sc.Tables(active=trained.tables.active))
    decoders = {"trained": trained, "plain": plain}
    results = sc.simulate(CODE, decoders, 2.74, terminated=False, max_errors=None, max_bits=3e7)
    assert 0 < results[0].events.high < results[1].events.low


@pytest.mark.parametrize(
    ("code", "work"),
    [
        (CODE, 52),
        (CODE, 68),
        (CODE, 100),
        (CODE, 600),
        (CODE.with_length(20), 68),
        (sc.Ensemble.regular(3, 6).lift(z=32, length=30), 40),
        (sc.Ensemble.regular(3, 6).lift(z=32, length=30), 300),
        (sc.link_code(500, 1000), 68),
        (sc.link_code(600, 1200, latency=600), 68),
    ],
)
def test_work_is_never_exceeded_and_mostly_used(code, work):
    assert 0.7 * work < worst_work(code, sc.default_algorithm(code, work=work, message_bits=4)) <= work


def test_too_little_work_is_refused_with_the_least_that_serves():
    with pytest.raises(ValueError, match=r"work=5 .* allow (\d+) or more") as error:
        sc.default_algorithm(CODE, work=5)
    sc.default_algorithm(CODE, work=int(str(error.value).split()[-3])).check(CODE)


def test_a_stream_comes_back_after_an_erased_burst():
    window, rng = sc.default_algorithm(CODE, work=68, message_bits=4), np.random.default_rng(0)
    encoder, decoder = sc.StreamEncoder(CODE, terminated=False), sc.StreamDecoder(CODE, window, terminated=False)
    mean, period, sent, decided = 4 * 0.8 * 10**0.28, CODE.doping.period, [], []
    for position in range(period + 60):
        sent.append(encoder.push(rng.integers(0, 2, (8, encoder.num_info_bits))))
        llr = rng.normal(mean * (2.0 * sent[-1] - 1), (2 * mean) ** 0.5)
        decided.append(decoder.push(llr * (not period - 60 <= position < period - 50)).bits)
    wrong = (np.hstack([*decided, decoder.flush().bits]) != np.hstack(sent)).reshape(8, period + 60, -1).any(axis=2)
    assert wrong[:, period - 20].sum() >= 6 and not wrong[:, period : period + 40].any()
