import numpy as np
import pytest

import sionna_scldpc as sc

CHAIN = sc.Ensemble.regular(3, 6).lift(z=50, length=20)


@pytest.mark.parametrize(
    ("code", "released"),
    [
        (CHAIN, sc.Window()),
        (sc.Ensemble.regular(5, 10).lift(z=50, length=8), sc.Window(size=15)),
        (sc.Ensemble([[[3, 3]]]).lift(z=50, length=3), sc.Window()),
        (sc.Code(CHAIN.pcm, z=50), sc.BeliefPropagation()),
    ],
)
def test_released_codes_keep_their_default(code, released):
    assert sc.default_algorithm(code) == released


def test_variables_of_degree_two_leave_no_floor():
    code = sc.Ensemble([[[1, 1]], [[1, 1]], [[1, 0]], [[1, 0]]]).lift(z=200, length=30)
    default = sc.default_algorithm(code)
    decoders = {"default": default, "scaled": default.replace(rule=sc.MinSum(0.8))}
    results = sc.simulate(code, decoders, ebno_db=[2.5], max_frames=600, progress=False)
    assert results["default"][0].frame_errors < results["scaled"][0].frame_errors / 3


@pytest.mark.parametrize(("latency", "size"), [(300, 3), (799, 7), (800, 8), (10**9, 20)])
def test_a_latency_gives_the_largest_window_within_it(latency, size):
    window = sc.default_algorithm(CHAIN, latency=latency)
    window.check(CHAIN)
    assert window.size == size


def test_a_latency_that_no_decoder_keeps_is_refused():
    with pytest.raises(ValueError, match="latency=299 is less than the 300"):
        sc.default_algorithm(CHAIN, latency=299)
    with pytest.raises(ValueError, match="less than the 200 "):
        sc.default_algorithm(sc.link_code(100, 200), latency=199)
    assert sc.default_algorithm(sc.link_code(100, 200), latency=200) == sc.BeliefPropagation(num_iter=200)


def test_only_short_blocks_get_more_iterations():
    codes = sc.link_code(2048, 3000), sc.link_code(2049, 3000), sc.link_code(4096, 6000, latency=3000)
    assert [sc.default_algorithm(code).num_iter for code in codes] == [200, 100, 200]


@pytest.mark.parametrize("bits", [1, 2, 6])
def test_the_interleaver_gives_each_bit_the_level_that_5g_does(bits):
    permutation = sc.link_interleaver(sc.link_code(1000, 1800), bits)
    # TS 38.212, 5.4.2.2: bit i of each symbol comes from the i-th part of the codeword.
    assert np.array_equal(np.sort(permutation.reshape(-1, bits).T, axis=1).ravel(), np.arange(1800))


@pytest.mark.parametrize("code", [CHAIN, sc.link_code(30_000, 40_000)])
def test_a_fade_is_shared_evenly_by_the_positions(code):
    length = (code.ring or code.chain).length
    position = (code.sent_positions // (code.n // length))[sc.link_interleaver(code, 4)]
    for fade in np.split(position, 5):
        assert np.bincount(fade, minlength=length).max() < 1.25 * len(fade) / length


def test_a_chain_survives_a_fade_only_when_interleaved():
    words = CHAIN.encode(np.random.default_rng(0).integers(0, 2, (4, CHAIN.k)))
    right = []
    for permutation in (np.arange(2000), sc.link_interleaver(CHAIN)):
        llr = 12.0 * words - 6
        llr[:, permutation[700:1200]] = 0
        right.append(np.array_equal(sc.decode(CHAIN, sc.Window(), llr).bits, words))
    assert right == [False, True]


def test_the_depth_bounds_the_delay():
    delays = [sc.interleaver_delay(CHAIN, sc.link_interleaver(CHAIN, 4, depth=depth)) for depth in (1, 3, None)]
    assert delays[0] == 0 and 150 < delays[1] <= 200 and 1800 < delays[2] <= 1900
    code = sc.link_code(1001, 2502, latency=700)
    assert sc.interleaver_delay(code, sc.link_interleaver(code, 6)) < 6


def test_the_interleaver_is_frozen():
    assert sc.link_interleaver(sc.link_code(1000, 1800), 4)[4:12].tolist() == [
        329,
        794,
        1259,
        1724,
        208,
        673,
        1138,
        1603,
    ]


def test_bad_interleavers_are_refused():
    with pytest.raises(ValueError, match="num_bits_per_symbol=6 does not divide"):
        sc.link_interleaver(CHAIN, 6)
    with pytest.raises(ValueError, match="each of 0 to 1999 once"):
        sc.interleaver_delay(CHAIN, np.zeros(2000, int))
