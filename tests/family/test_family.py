import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sionna_scldpc as sc
from sionna_scldpc.family.graphs import FREE, choose_shifts
from sionna_scldpc.family.link import REDRAWN


def random_bits(code, frames=2):
    return np.random.default_rng(0).integers(0, 2, (frames, code.k), np.uint8)


def received(sent, ebno_db, rate):
    mean = 4 * rate * 10 ** (ebno_db / 10)
    return np.random.default_rng(1).normal(mean * (2.0 * sent - 1), np.sqrt(2 * mean))


@pytest.mark.parametrize(
    ("k", "n"), [(12, 14), (100, 500), (292, 320), (293, 320), (600, 1000), (3824, 5708), (3840, 15360), (8448, 25344)]
)
def test_a_size_of_5g_gets_the_5g_code(k, n):
    assert sc.link_code(k, n) == sc.nr_code(k, n)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(12, 30_000), st.floats(0.15, 0.95), st.none() | st.integers(1000, 20_000))
def test_any_size_is_met_exactly_and_encodes(k, rate, latency):
    n = int(k / rate) + 1
    code = sc.link_code(k, n, latency=latency)
    bits = random_bits(code)
    words = code.encode(bits)
    assert (code.k, code.num_sent) == (k, n)
    assert np.array_equal(words[:, code.info_positions], bits)
    assert not (code.pcm @ words.T % 2).any()
    if latency:
        position = code.sent_positions // (code.n // code.chain.length)
        assert np.bincount(position).max() <= latency


@pytest.mark.parametrize(
    ("k", "n", "latency", "fingerprint"),
    [
        (1000, 2000, None, "4cab95005a3d76bb"),
        (500, 5000, None, "8a5c7ed9b328f2dc"),
        (4000, 20000, None, "3e61c470a930f173"),
        (9000, 10000, None, "d3f5f8916e78a90b"),
        (30001, 100003, None, "d4bc4f7e65fdb6aa"),
        (33_500, 50_000, None, "efc8e91ac191df79"),
        (15680, 32000, 8000, "0859fba6969630ce"),
        (999, 1500, 400, "c910238a951c5ebd"),
    ],
)
def test_the_family_is_frozen(k, n, latency, fingerprint):
    assert sc.link_code(k, n, latency=latency).fingerprint == fingerprint


@pytest.mark.parametrize(
    ("k", "n", "latency", "fingerprint"), [(6336, 8448, 4224, "5134c7a93117d5cc"), (40, 43, None, "de068bb539a6113f")]
)
def test_the_first_family_keeps_its_bad_codes(k, n, latency, fingerprint):
    first = sc.link_code(k, n, latency=latency, family="link-1")
    assert first.fingerprint == fingerprint != sc.link_code(k, n, latency=latency).fingerprint
    assert sc.harq_code(k, n, [0], latency=latency, family="link-1")[0] == first


@pytest.mark.parametrize(
    ("k", "n", "latency"), [(40, 43, None), (81, 87, 44), *((k, -(-20 * k // 19), None) for k in range(12, 400, 9))]
)
def test_a_frame_without_noise_decodes_at_the_highest_rate(k, n, latency):
    code = sc.link_code(k, n, latency=latency)
    words = code.encode(random_bits(code, 4))
    known = np.isin(np.arange(code.n), code.punctured, invert=True)
    checks = code.pcm.toarray().astype(bool)
    for _ in code.punctured:  # A check that lacks one bit gives it.
        known |= checks[(checks & ~known).sum(axis=1) == 1].any(axis=0)
    assert known[code.info_positions].all()
    if k == 40:
        decoded = sc.decode(code, sc.default_algorithm(code), 20.0 * words[:, code.sent_positions] - 10)
        assert np.array_equal(decoded.bits, words)


def test_a_size_that_cannot_decode_is_refused_with_one_that_can():
    with pytest.raises(ValueError, match="use n=42"):
        sc.link_code(37, 39, latency=14)
    assert sc.link_code(37, 42, latency=14).num_sent == 42
    with pytest.warns(UserWarning, match="fails even without noise"):
        sc.nr_code(40, 43)


@pytest.mark.parametrize(("z", "rate", "weight"), [(72, 3 / 4, 7), (74, 3 / 4, 7), (124, 2 / 3, 8), (318, 3 / 4, 10)])
def test_the_light_codewords_of_the_first_family_are_gone(z, rate, weight):
    k, n = 44 * z, round(44 * z / rate)
    first, mended = (sc.link_code(2 * k, 2 * n, latency=n, family=family) for family in ("link-1", "link-2"))
    assert sc.light_codewords(first, max_weight=weight).weight <= weight
    assert sc.light_codewords(mended, max_weight=weight).lower_bound > weight


def test_the_script_finds_the_shipped_draws():
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "check_family.py"))
    assert (script["lightest"](213, 0) < script["TOLERATED"]).any()
    assert (script["lightest"](213, REDRAWN[213]) >= script["WANTED"]).all()


def test_the_redundancy_versions_are_frozen():
    mother, columns = sc.harq_code(1000, 1400)
    assert (mother.fingerprint, columns.sum(axis=1).tolist()) == (
        "15af506a23c1f361",
        [1117668, 5504100, 3084900, 1642980],
    )


@pytest.mark.parametrize("options", [{}, {"latency": 9000}])
def test_a_loaded_code_is_the_same_and_gets_the_same_decoder(tmp_path, options):
    code = sc.link_code(15_001, 20_000, **options)
    code.save(tmp_path / "code.json")
    loaded = sc.load_code(tmp_path / "code.json")
    assert loaded == code
    assert sc.default_algorithm(loaded) == sc.default_algorithm(code)


def test_a_ring_decodes_where_5g_segments_fail():
    ring, segment = sc.link_code(6 * 8448, 12 * 8448), sc.nr_code(8448, 2 * 8448)
    failed = []
    for code, frames in ((ring, 4), (segment, 24)):
        words = code.encode(random_bits(code, frames))
        decoded = sc.decode(code, sc.default_algorithm(code), received(words[:, code.sent_positions], 0.48, 0.5))
        failed.append((decoded.bits != words)[:, code.info_positions].reshape(4, -1).any(axis=1).sum())
    assert failed[0] == 0 and failed[1] >= 3


@pytest.mark.parametrize("latency", [None, 7000])
def test_long_frames_escape_the_permanent_bound_of_their_protograph(latency):
    # With the same shifts in every position, these have codewords of weight 14.
    assert sc.light_codewords(sc.link_code(10_000, 13_333, latency=latency)).permanent_bound > 20


def test_a_chain_for_a_latency_streams():
    code = sc.link_code(1001, 2501, latency=700)
    window = sc.default_algorithm(code, latency=700)
    words = code.encode(random_bits(code))
    decoded = sc.decode(code, window, received(words[:, code.sent_positions], 4.0, code.coderate))
    assert (code.chain.length, window.size) == (4, 1)
    assert np.array_equal(decoded.bits[:, code.info_positions], random_bits(code))
    stream, bits, parts = sc.StreamEncoder(code), random_bits(code), []
    while not stream.done:
        now, bits = np.split(bits, [stream.num_info_bits], axis=1)
        parts.append(stream.push(now))
    assert np.array_equal(np.hstack(parts), words)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((11, 30), {}, "k=11"),
        ((1000, 1052), {}, "use n from 1053 to 10000"),
        ((1000, 10_001), {}, "use n from 1053 to 10000"),
        ((1000, 2000), {"latency": 20}, "use 25 or more"),
        ((1000, 2000), {"latency": 0}, "latency=0"),
    ],
)
def test_bad_sizes_name_the_way_out(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        sc.link_code(*arguments, **options)


@pytest.mark.parametrize(
    ("k", "n", "latency"), [(100, 110, None), (300, 1500, None), (15_001, 16_500, None), (999, 1500, 400)]
)
def test_a_version_sends_the_same_bits_whatever_the_others_are(k, n, latency):
    code = sc.link_code(k, n, latency=latency)
    bits = random_bits(code)
    mother, columns = sc.harq_code(k, n, latency=latency)
    sent = mother.encode(bits)[:, columns]
    assert np.array_equal(sent[:, 0], code.encode(bits)[:, code.sent_positions])
    for rv in ([1], [3, 2], [2, 2]):
        mother, columns = sc.harq_code(k, n, rv, latency=latency)
        assert np.array_equal(mother.encode(bits)[:, columns], sent[:, rv])


@pytest.mark.parametrize(("k", "n"), [(1000, 1600), (5000, 14_000), (15_000, 20_000)])
def test_two_transmissions_are_the_family_code_of_half_the_rate(k, n):
    assert sc.harq_code(k, n, [0, 2])[0] == sc.link_code(k, 2 * n)


def test_versions_combine_and_the_last_decodes_alone():
    k, n = 1000, 2000

    def decodes(rv, ebno_db):
        mother, columns = sc.harq_code(k, n, rv)
        bits = random_bits(mother, 4)
        llr = np.zeros((4, mother.n))
        np.add.at(llr, (slice(None), columns), received(mother.encode(bits)[:, columns], ebno_db, k / n))
        return np.array_equal(sc.decode(mother, sc.default_algorithm(mother), llr).bits[:, :k], bits)

    # Sending version 0 twice gains 3 dB. New parity bits gain about 1 dB more.
    assert [decodes(rv, -2.35) for rv in ([0, 0], [0, 2], [0, 1])] == [False, True, True]
    assert decodes([3], 2.2) and decodes([0, 2, 3, 1], -5.0)


@pytest.mark.parametrize("rv", [[], 2, "02", [4], [0.5]])
def test_bad_versions_are_refused(rv):
    with pytest.raises((ValueError, TypeError), match="rv="):
        sc.harq_code(100, 200, rv)


@pytest.mark.parametrize(("z", "girth"), [(13, 6), (60, 8)])
def test_shifts_avoid_short_cycles(z, girth):
    edges = np.array([(check, variable, FREE) for check, variable in itertools.product(range(3), range(6))])
    shifts = choose_shifts(edges, np.full(6, 3), z, 0).reshape(3, 6)
    assert sc.coupled_code(0 * shifts, shifts, z=z, length=1).girth >= girth
