"""QAM and a user's channel, through `simulate`."""

import subprocess
import sys
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats

import sionna_scldpc as sc
from sionna_scldpc.channels import Rician
from sionna_scldpc.links import builtin as link
from tests.examples.my_channel import Impulsive
from tests.simulation.released import UNSENT
from tests.simulation.setting import CODE, GOOD, ROOT, run

RAW = sc.BeliefPropagation(num_iter=0, rule=sc.MinSum())


def q(x):
    return stats.norm.sf(x)


def qam16(snr):
    d = np.sqrt(snr / 5)
    return (3 * q(d) + 2 * q(3 * d) - q(5 * d)) / 4


def faded(ber, snr, k_factor):
    law = stats.rice(np.sqrt(2 * k_factor), scale=np.sqrt(0.5 / (k_factor + 1)))
    return integrate.quad(lambda h: ber(snr * h * h) * law.pdf(h), 0, 6)[0]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"ebno_db": 3.0, "num_bits_per_symbol": 2}, q(np.sqrt(2 * CODE.coderate * 10**0.3))),
        ({"esno_db": 10.0, "num_bits_per_symbol": 4, "demapping": "max-log"}, qam16(10)),
        ({"ebno_db": 10.0, "rate": 0.25, "num_bits_per_symbol": 4, "demapping": "maxlog"}, qam16(10)),
        (
            {"esno_db": 20.0, "num_bits_per_symbol": 4, "demapping": "max-log", "channel": "rayleigh"},
            faded(qam16, 100, 0),
        ),
        ({"esno_db": 0.0, "channel": "rician:k_factor=3"}, faded(lambda snr: q(np.sqrt(2 * snr)), 1, 3)),
        ({"esno_db": 0.0, "channel": "block-fading:blocks=8"}, (1 - np.sqrt(0.5)) / 2),
        ({"esno_db": 0.0, "channel": Impulsive(0.1, 8)}, 0.9 * q(np.sqrt(2)) + 0.1 * q(0.5)),
    ],
)
def test_undecoded_bit_error_rates_are_the_textbook_ones(options, expected):
    [point] = run(RAW, **{"ebno_db": None} | options, max_errors=None, max_frames=3000)
    estimate = point.estimate("ber", confidence=0.999)
    assert estimate.low <= expected <= estimate.high < 1.1 * expected


@pytest.mark.parametrize("detached", [False, True])
def test_qam_counts_depend_on_neither_threads_nor_batches(detached, monkeypatch):
    options = {"code": UNSENT, "num_bits_per_symbol": 6, "channel": "rayleigh", "detached": detached, "ebno_db": 8.0}
    expected = run(**options)
    monkeypatch.setattr(link, "_BATCH_BITS", 1)
    assert run(**options, threads=3) == expected and expected[0].frame_errors == 30


def test_each_modulation_and_channel_is_a_curve_of_its_own(tmp_path):
    path = tmp_path / "r.csv"
    settings = [{}, {"num_bits_per_symbol": 1}, {"num_bits_per_symbol": 4}]
    settings += [{"num_bits_per_symbol": 4, "demapping": "max-log"}]
    for options in settings:
        run({"a": GOOD}, max_frames=8, path=path, **options)
    for k_factor in (1, 2):
        run({"b": GOOD}, max_frames=8, path=path, channel=Rician(k_factor))
    results = sc.load_results(path)
    assert [point.frames for point in results] == [8] * 5
    assert results.labels[3:] == [f"b (channel Rician fading, K = {k})" for k in (1, 2)]
    assert "AWGN, 16-QAM, max-log, Eb/N0 in dB" in str(results)


def test_an_interleaver_spreads_fades_and_is_part_of_the_experiment(tmp_path):
    mixed = np.random.default_rng(0).permutation(CODE.n)
    options = {"algorithms": GOOD, "ebno_db": 7.0, "channel": "block-fading:blocks=12", "path": tmp_path / "r.csv"}
    [plain], [spread] = run(**options), run(**options, interleaver=mixed)
    assert spread.fer.high < plain.fer.low and len(sc.load_results(tmp_path / "r.csv")) == 2
    assert len(spread.replay(CODE, GOOD, spread.failures[0], interleaver=mixed).errors)
    assert run(interleaver=mixed) == run()
    assert run(num_bits_per_symbol=4, interleaver=sc.window_interleaver(CODE, 4)) == run(num_bits_per_symbol=4)
    with pytest.raises(ValueError, match="no permutation"):
        run(interleaver=mixed // 2)


def test_an_encoder_brings_its_own_order():
    mixed = np.random.default_rng(0).permutation(UNSENT.num_sent)
    encoder = SimpleNamespace(code=UNSENT, columns=UNSENT.sent_positions[mixed], num_bits_per_symbol=4)
    assert run(code=encoder) == run(code=UNSENT, num_bits_per_symbol=4, interleaver=mixed)
    with pytest.raises(ValueError, match="at odds with the encoder's own"):
        run(code=encoder, num_bits_per_symbol=2)


def test_a_users_channel_resumes_loads_and_replays(tmp_path):
    path, channel = tmp_path / "r.csv", Impulsive(share=0.05)
    run(channel=channel, max_errors=7, path=path)
    assert run(channel=channel, path=path, threads=2) == run(channel=channel) == sc.load_results(path)
    point = sc.load_results(path)[0]
    assert point.channel == channel and point.to_dict()["channel_share"] == 0.05
    assert sum(len(point.replay(CODE, GOOD, frame).errors) for frame in point.failures) == point.bit_errors
    script = (
        f"import sys, sionna_scldpc as sc; results = sc.load_results({str(path)!r}); print(results); "
        "assert not any('my_channel' in name for name in sys.modules); results[0].channel"
    )
    other = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert "Impulsive, share = 0.05" in other.stdout and "import or define its class" in other.stderr


def test_an_edited_channel_is_not_the_old_one(tmp_path):
    def shadowed(depth):
        class Shadowed(sc.Channel):
            def power(self, noise):
                return depth

        return Shadowed()

    first = shadowed(1.0)
    [old] = run(GOOD, channel=first, path=tmp_path / "r.csv")
    with pytest.warns(UserWarning, match="kept apart"):
        [new] = run(GOOD, channel=shadowed(0.5), path=tmp_path / "r.csv")
    assert new.frames < old.frames and len(sc.load_results(tmp_path / "r.csv")) == 2
    with pytest.raises(ValueError, match="its class has changed"):
        old.replay(CODE, GOOD, 0)
    assert len(old.replay(CODE, GOOD, old.failures[0], channel=first).errors)


@dataclass(frozen=True)
class OneWay(sc.Channel):
    """The Z channel: a 1 may become a 0."""

    units = ("probability",)

    def llr(self, bits, level, noise):
        return np.where(bits & (noise.uniform() >= level), np.inf, np.log(level))


def test_a_channel_need_not_be_symmetric():
    results = run({"raw": RAW, "good": GOOD}, None, probability=0.1, channel=OneWay(), max_errors=None, max_frames=500)
    assert results[0].ber.low < 0.05 < results[0].ber.high and results[1].ber.high < 0.01
    for options in ({"channel": OneWay()}, {"num_bits_per_symbol": 4}):
        with pytest.raises(ValueError, match="would be biased"):
            run(codewords="zero", **options)
