import signal
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sionna_scldpc as sc
from sionna_scldpc.analysis.evolution import decoding_wave, scale_of
from sionna_scldpc.analysis.thresholds import threshold_report


def esno_db(sigma):
    return -10 * np.log10(2 * sigma**2)


def plain_decodes(code, erasure, window):
    """Textbook density evolution on the erasure channel: one probability an edge, flooding."""
    chain, z = code.ring or code.chain, code.z
    length, checks, width = chain.length, chain.checks, chain.variables
    base = code.pcm.toarray().reshape(-1, z, code.n // z, z).sum(axis=(1, 3)) // z
    rows, columns = (np.repeat(index, base[base > 0]) for index in np.nonzero(base))
    erased = np.full(code.n, erasure)
    erased[code.punctured], erased[code.known] = 1, 0
    channel = erased.reshape(-1, z).mean(axis=1)
    others = ~np.eye(len(rows), dtype=bool)
    at_variable, at_check = others & (columns[:, None] == columns), others & (rows[:, None] == rows)
    from_check = np.ones(len(rows))
    for position in range(length):
        active = np.full(len(rows), True) if window is None else np.isin(rows // checks - position, range(window))
        for _ in range(5000):
            to_check = channel[columns] * np.where(at_variable, from_check, 1).prod(axis=1)
            last, from_check = from_check, np.where(active, 1 - np.where(at_check, 1 - to_check, 1).prod(1), from_check)
            if np.allclose(last, from_check, rtol=1e-6, atol=1e-12):
                break
        for variable in range(position * width, (position + 1) * width):
            if channel[variable] * from_check[columns == variable].prod() > 1e-6:
                return False
    return True


@pytest.mark.parametrize(
    ("degree", "uncoupled", "coupled", "sigma"),
    [(3, 0.4294, 0.4881, 0.8809), (4, 0.3834, 0.4977, 0.8376), (5, 0.3416, 0.4994, 0.7936)],
)
def test_published_thresholds_of_regular_ensembles(degree, uncoupled, coupled, sigma):
    block = sc.Ensemble([[[degree, degree]]])
    assert sc.threshold(block, channel="bec") == pytest.approx(uncoupled, abs=2e-4)
    assert sc.threshold(block, channel="awgn") == pytest.approx(esno_db(sigma), abs=0.02)
    assert sc.threshold(sc.Ensemble.regular(degree, 2 * degree), channel="bec") == pytest.approx(coupled, abs=2e-4)


@pytest.mark.parametrize(("length", "published"), [(4, 0.635), (6, 0.557), (10, 0.505), (20, 0.488)])
def test_published_thresholds_of_short_chains(length, published):
    assert sc.threshold(sc.Ensemble.regular(3, 6), channel="bec", length=length) == pytest.approx(published, abs=6e-4)


def test_published_gaussian_threshold_of_a_long_chain():
    assert sc.threshold(sc.Ensemble.regular(3, 6), channel="awgn") == pytest.approx(esno_db(0.948), abs=0.01)


@pytest.mark.parametrize(("window", "published"), [(4, 0.4844), (8, 0.4856)])
def test_published_window_thresholds(window, published):
    ensemble = sc.Ensemble([[2, 2], [1, 1]])
    assert sc.threshold(ensemble, channel="bec", window=window) == pytest.approx(published, abs=2e-4)


@pytest.mark.parametrize("memory", [1, 2])
def test_reversing_closes_the_window_gap(memory):
    ensemble = sc.Ensemble([[5 - memory] * 2] + [[1, 1]] * memory)
    report = threshold_report(ensemble, channel="awgn", length=50, window=20)
    assert report.windowed > report.whole_chain + 0.4
    assert report.windowed == pytest.approx(report.left, abs=0.01)
    assert report.reversed_windowed == pytest.approx(report.whole_chain, abs=0.01)
    assert report.right == pytest.approx(report.whole_chain, abs=0.01)
    assert report.advice.startswith("Reverse")
    assert threshold_report(ensemble.reversed(), channel="bec", length=20).advice is None


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([None, 3, 4]), st.booleans())
def test_agrees_with_plain_density_evolution(seed, window, punctured):
    components = np.random.default_rng(seed).integers(0, 2, (2, 2, 4))
    components[0] += [[0, 1, 1, 1], [1, 1, 1, 1]]
    components[:, 0, 0] = [1, 0]  # A check that can recover variable 0 from sent bits alone.
    ensemble = sc.Ensemble(components, punctured=[0] * punctured)
    limit = sc.threshold(ensemble, channel="bec", length=4, window=window)
    code = ensemble.lift(z=8, length=4, girth=4)
    assert plain_decodes(code, limit - 1e-3, window)
    assert not plain_decodes(code, limit + 1e-3, window)


def regular(length=8, **options):
    return sc.Ensemble.regular(3, 6).lift(z=20, length=length, girth=4, **options)


@pytest.mark.parametrize(
    ("code", "window"),
    [
        (regular(termination="reduced"), None),
        (regular(termination="reduced"), 5),
        (regular(termination=[1]), None),
        (regular(12).doped([5]), None),
        (regular(12).doped([3, 8], fraction=0.25), 6),
        (regular(10, tail_biting=True).doped([0, 1]), None),
        (regular(10, tail_biting=True).doped([4], fraction=0.5), None),
        (sc.Code(regular().pcm, z=20, chain=regular().chain, punctured=range(0, 320, 10)), None),
    ],
)
def test_a_code_has_the_threshold_of_its_own_ends_and_doping(code, window):
    limit = sc.threshold(code, channel="bec", window=window)
    assert plain_decodes(code, limit - 1e-3, window)
    assert not plain_decodes(code, limit + 1e-3, window)
    assert sc.threshold(code, channel="bec", window=window, num_iter=10**5) == pytest.approx(limit, abs=1.5e-3)


def test_each_termination_has_its_own_threshold():
    full, reduced, none = (sc.threshold(regular(termination=end), channel="bec") for end in ("full", "reduced", []))
    assert [full, reduced] == pytest.approx([0.5223, 0.4946], abs=3e-4)
    assert none < 0.002  # Two variables then share their only check, so ε² of them stay erased.
    assert sc.threshold(regular(termination="reduced"), channel="bec", length=4) == sc.threshold(
        regular(4, termination="reduced"), channel="bec"
    )
    report = threshold_report(regular(termination="reduced"), channel="bec")
    assert report.right < report.left - 0.01


def test_partly_known_variables_on_awgn_agree_with_whole_densities():
    code = sc.Ensemble([np.ones((3, 6))]).lift(z=20, length=1, girth=4).doped([0], fraction=0.2)
    assert sc.threshold(code, channel="awgn") == pytest.approx(
        sc.threshold(code, channel="awgn", rule=sc.SumProduct()), abs=0.05
    )


def test_a_doped_code_keeps_its_length():
    with pytest.raises(ValueError, match="length=20 does not suit"):
        sc.threshold(regular().doped([4]), channel="bec", length=20)


def test_the_gaussian_scale_has_the_capacity_of_bpsk():
    scale, half = scale_of("awgn"), 10 ** (0.187 / 10) / 2  # Rate 1/2 needs Eb/N0 = 0.187 dB.
    assert scale.doubt(half) == pytest.approx(0.5, abs=1e-4)
    snr = np.geomspace(1e-6, 15, 50)
    assert scale.doubt(scale.dual(snr)) == pytest.approx(1 - scale.doubt(snr), rel=1e-3)


@pytest.mark.parametrize(("channel", "step"), [("bec", -0.004), ("awgn", 0.04)])
def test_the_wave_crosses_the_chain_only_within_the_threshold(channel, step):
    ensemble = sc.Ensemble([[[1, 1, 1, 0], [0, 1, 1, 1]], [[1, 0, 0, 2], [1, 2, 2, 0]]], punctured=[1])
    limit = sc.threshold(ensemble, channel=channel, length=30)
    assert decoding_wave(ensemble, limit + step, channel=channel, length=30)[-1].max() < 1e-6
    assert decoding_wave(ensemble, limit - step, channel=channel, length=30)[-1].max() > 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 2}, "use 3 or more"),
        ({"channel": "rayleigh"}, "rayleigh"),
        ({"length": 10**9}, "length=1000000000 is out of range: use 1 to 100000"),
        ({"window": 10**30}, "window="),
        ({"num_iter": 10**30}, "num_iter="),
        ({"schedule": "serial"}, "serial"),
        ({"rule": sc.FixedPointMinSum(message_bits=14), "channel": "awgn"}, "products an iteration"),
        ({"length": 0}, "length"),
        ({"target": 0}, "target"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        sc.threshold(sc.Ensemble.regular(3, 6), **({"channel": "bec"} | options))


def test_a_punctured_stopping_set_has_no_threshold():
    with pytest.raises(ValueError, match="not recovered"):
        sc.threshold(sc.Ensemble([[[3, 3]]], punctured=[0]), channel="bec")


@pytest.mark.parametrize("options", [{"ensemble": "regular:3,6"}, {"length": 1.5}, {"rule": "min-sum"}])
def test_wrong_types(options):
    with pytest.raises(TypeError, match=next(iter(options))):
        sc.threshold(**({"ensemble": sc.Ensemble.regular(3, 6), "channel": "bec"} | options))


def test_a_protograph_beyond_the_limit_is_refused_before_it_is_built():
    ensemble = sc.Ensemble(np.random.default_rng(0).integers(1, 4, (2, 30, 60)))
    with pytest.raises(ValueError, match="360,000,000 edges"):
        decoding_wave(ensemble, 0.4, channel="bec", length=100_000)


@pytest.mark.parametrize(("pairs", "published"), [(0, 0.628), (1, 1.450), (2, 2.005), (3, 2.413)])
def test_published_thresholds_of_ar4ja(pairs, published):
    base = np.hstack([[[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 2, 1]], *[[[0, 0], [3, 1], [1, 3]]] * pairs])
    ensemble = sc.Ensemble([base], punctured=[1])
    ebno_db = sc.threshold(ensemble, channel="awgn") - 10 * np.log10(ensemble.design_rate())
    assert ebno_db == pytest.approx(published, abs=0.02)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer of processor time")
def test_ctrl_c_reaches_python_while_a_wave_crawls():
    ensemble = sc.Ensemble.regular(3, 6)
    sc.threshold(ensemble, channel="bec", length=2)  # Compiles.
    previous = signal.signal(signal.SIGPROF, signal.default_int_handler)
    start = time.process_time()
    signal.setitimer(signal.ITIMER_PROF, 0.4)
    try:
        with pytest.raises(KeyboardInterrupt):
            sc.threshold(ensemble, channel="bec", length=50_000)  # One run of this chain takes a minute.
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
    assert time.process_time() - start < 5


def test_a_code_brings_its_ensemble_and_length_and_a_ring_is_as_uncoupled():
    assert sc.threshold(sc.Ensemble.regular(3, 6).lift(z=31, length=6), channel="bec") == pytest.approx(0.557, abs=1e-3)
    pcm = sum(np.kron(np.roll(np.eye(6, dtype=int), lag, axis=0), [[1, 1]]) for lag in range(3))
    ring = sc.Code(pcm, chain=sc.Chain(6, 2, 1, 2, tail_biting=True))
    assert sc.threshold(ring, channel="bec") == pytest.approx(0.4294, abs=2e-4)
    with pytest.raises(ValueError, match="is a ring"):
        sc.threshold(ring, channel="bec", window=4)
