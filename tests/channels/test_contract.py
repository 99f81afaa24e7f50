"""What every channel promises, a user's own included."""

import json
import pickle
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from scipy import special, stats

import sionna_scldpc as sc
from sionna_scldpc._records import is_shipped, record_from_dict, record_types
from sionna_scldpc.channels import BlockFading, Rician
from sionna_scldpc.channels.base import Noise, as_channel
from sionna_scldpc.channels.order import SendingOrder
from sionna_scldpc.channels.transmitter import Transmitter
from sionna_scldpc.kernels.noise import fill_normal, stream_key
from tests.examples.my_channel import Impulsive

PLAIN = sc.Ensemble.regular(3, 6).lift(z=16, length=12, seed=0)
# 345 sent bits would divide into no symbols; these 360 do, and some symbols straddle two positions.
CODE = sc.Code(PLAIN.pcm, z=16, chain=PLAIN.chain, punctured=range(0, 384, 32), known=range(161, 173))
SHIPPED = [kind() for kind in record_types(sc.Channel).values() if is_shipped(kind) and kind is not sc.Channel]
CHANNELS = [*SHIPPED, BlockFading(length=7, k_factor=2), Impulsive()]
SETTINGS = [(channel, bits) for channel in CHANNELS for bits in (1, 2, 6) if bits == 1 or channel.is_flat_fading]
every_setting = pytest.mark.parametrize(("channel", "bits"), SETTINGS, ids=str)
WORDS = CODE.encode(np.random.default_rng(0).integers(0, 2, (300, CODE.k)))


def send(channel, bits=1, frames=range(300), width=CODE.n, seed=0):
    transmitter, unit, frames = Transmitter(CODE, channel, bits), channel.units[0], np.array(frames)
    llr = np.full((len(frames), width), np.nan, np.float32)
    level = transmitter.level(unit, 0.1 if unit == "probability" else 1.0, 0.5)
    transmitter.send(llr, WORDS[frames, :width].copy(), level, partial(stream_key, seed), frames)
    return llr


def test_all_six_are_found():
    assert {channel.name for channel in SHIPPED} == {"awgn", "rayleigh", "rician", "block-fading", "bec", "bsc"}
    assert [as_channel(channel.name) for channel in SHIPPED] == SHIPPED
    assert len({channel.label for channel in CHANNELS}) == len(CHANNELS)


@pytest.mark.parametrize("channel", CHANNELS, ids=str)
def test_a_channel_is_plain_data(channel):
    assert record_from_dict(json.loads(json.dumps(channel.to_dict()))) == pickle.loads(pickle.dumps(channel)) == channel


@every_setting
def test_llrs_are_true_ones(channel, bits):
    """A bit with the LLR l is 1 with probability 1 / (1 + e^−l), among the weak and among the strong."""
    llr, sent = (values[:, CODE.sent_positions] for values in (send(channel, bits), WORDS))
    one = special.expit(llr.astype(float))
    for part in (llr <= -2, (llr > -2) & (llr <= 0), (llr > 0) & (llr < 2), llr >= 2):
        assert abs((sent - one)[part].sum()) <= 4.5 * np.sqrt((one * (1 - one))[part].sum()) + 1e-9
    assert ((llr >= 0) == sent).mean() > 0.7


@every_setting
def test_a_frame_depends_on_its_number_and_the_seed_alone(channel, bits):
    llr = send(channel, bits)
    np.testing.assert_array_equal(send(channel, bits, [7, 299, 3]), llr[[7, 299, 3]])
    assert (send(channel, bits, seed=1) != llr).any(1).all()
    assert not llr[:, CODE.punctured].any() and (llr[:, CODE.known] <= -100).all()


@every_setting
def test_a_window_gets_the_start_of_the_frame(channel, bits):
    """All but the symbol that straddles the window's end, whose other bits the window does not have."""
    order = SendingOrder.of(CODE, bits).columns.reshape(-1, bits)
    inside = order[(order < 128).all(1)].ravel()
    start = send(channel, bits, width=128)
    assert len(inside) > 110 and np.isfinite(start).all()
    np.testing.assert_array_equal(start[:, inside], send(channel, bits)[:, inside])


@pytest.mark.parametrize(("channel", "bits"), [one for one in SETTINGS if "ebno_db" in one[0].units], ids=str)
def test_training_llrs_are_those_of_random_words_with_the_ones_flipped(channel, bits):
    transmitter = Transmitter(CODE, channel, bits)
    level = transmitter.level("ebno_db", 1.0, 0.5)
    sent = np.empty(WORDS.shape, np.float32)
    transmitter.send(sent, WORDS, level, partial(stream_key, 0), np.arange(300))
    flipped = transmitter.zero_word_llr(1.0, 0.5, 5, range(300))
    means = [values[:, CODE.sent_positions].mean(1) for values in (flipped, np.where(WORDS, -sent, sent))]
    assert stats.ks_2samp(*means).pvalue > 1e-3
    assert np.isneginf(flipped[:, CODE.known]).all() and not flipped[:, CODE.punctured].any()
    np.testing.assert_array_equal(transmitter.zero_word_llr(1.0, 0.5, 5, [9], 100)[0, :90], flipped[9, :90])


def test_training_noise_on_awgn_is_the_keyed_stream_itself():
    expected, mean = np.empty((3, 50), np.float32), 4 * 0.5 * 10**0.2
    fill_normal(expected, 77, np.arange(3), -mean, (2 * mean) ** 0.5)
    np.testing.assert_array_equal(Transmitter(PLAIN).zero_word_llr(2.0, 0.5, 77, range(3), 50), expected)


def power(channel, frames=200, width=100):
    return channel.power(Noise(partial(stream_key, 0), np.arange(frames), width, width))


@pytest.mark.parametrize("k_factor", [0, 0.5, 10])
def test_gains_follow_rices_law(k_factor):
    law = stats.rice(np.sqrt(2 * k_factor), scale=np.sqrt(0.5 / (k_factor + 1)))
    assert stats.kstest(np.sqrt(power(Rician(k_factor))).ravel(), law.cdf).pvalue > 1e-3
    blocks = power(BlockFading(length=10, k_factor=k_factor), 1000)[:, ::10]
    assert stats.kstest(np.sqrt(blocks).ravel(), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("options", "starts"), [({"length": 30}, [30, 60, 90]), ({"blocks": 3}, [34, 67]), ({"blocks": 1}, [])]
)
def test_a_gain_changes_between_blocks_only(options, starts):
    changes = np.diff(power(BlockFading(**options))) != 0
    assert (np.flatnonzero(changes.any(0)) + 1).tolist() == starts and changes[:, np.array(starts, int) - 1].all()


def test_two_draws_differ_unless_they_name_one_stream():
    noise = Noise(partial(stream_key, 0), np.arange(2), 9, 9)
    assert (noise.normal() != noise.normal()).all() and (noise.normal(stream="a") == noise.normal(stream="a")).all()


@dataclass(frozen=True)
class Faulty(sc.Channel):
    fault: str

    def llr(self, bits, level, noise):
        return {"shape": bits[0] * 1.0, "nan": bits * np.nan, "unsigned": 2 * bits - 1}[self.fault]


class ComplexGains(sc.Channel):
    def power(self, noise):
        return noise.normal() + 1j


class Blank(sc.Channel):
    pass


class ClippedRician(Rician):
    def llr(self, bits, level, noise):
        return np.clip(super().llr(bits, level, noise), -1, 1)


def test_a_subclass_is_not_taken_for_its_base():
    assert np.abs(send(ClippedRician())[:, CODE.sent_positions]).max() == 1
    with pytest.raises(ValueError, match="takes bits"):
        send(ClippedRician(), 2)


@pytest.mark.parametrize(
    ("channel", "bits", "message"),
    [
        (Faulty("shape"), 1, "Faulty.llr returned the shape"),
        (Faulty("nan"), 1, "NaN"),
        (Faulty("unsigned"), 1, "uint8"),
        (ComplexGains(), 2, "not powers"),
        (Blank(), 1, "give it the method llr"),
        ("rice", 1, "channel='rice' is not known"),
        (Rician, 1, "the class Rician"),
        ("rician:k=3", 1, "k_factor"),
        ("rician:k_factor=-1", 1, "k_factor=-1"),
        ("rician:k_factor=big", 1, "not a number"),
        ("awgn:k_factor=1", 1, "write awgn"),
        ("block-fading:blocks=2,length=2", 1, "give one of them"),
        ("block-fading:blocks=181", 2, "the 180 symbols"),
        ("bsc", 2, "takes bits"),
        ("bec", 1, "has no ebno_db"),
        ("awgn", 3, "square QAM"),
        ("awgn", 12, "square QAM"),
    ],
)
def test_a_wrong_channel_is_a_clear_error(channel, bits, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Transmitter(CODE, channel, bits).zero_word_llr(1.0, 0.5, 0, range(2))


def test_an_outage_of_one_frame_in_a_thousand_is_part_of_a_channels_identity():
    def with_outages(share):
        class Blocked(sc.Channel):
            def power(self, noise):
                return noise.uniform(1) >= share

        return Blocked()

    assert len({with_outages(share).identity(100_000) for share in (0, 1e-3, 2e-3)}) == 3


def test_a_users_channel_is_known_by_what_it_does():
    settings = {"gain": 1.0}

    class Reading(sc.Channel):
        def power(self, noise):
            return settings["gain"]

    code, channel = sc.Code([[1, 1, 1]]), Reading()
    before = channel.fingerprint, Transmitter(code, channel).fingerprint
    assert before == (Reading().fingerprint, Transmitter(code, Reading()).fingerprint)
    settings["gain"] = 0.99
    assert before[0] != channel.fingerprint and before[1] != Transmitter(code, channel).fingerprint
