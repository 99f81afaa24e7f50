import hashlib

import numpy as np
import pytest
from scipy import stats

from sionna_scldpc.kernels import noise

KEY = noise.stream_key(0, "test")


def draw(fill, dtype, frames, length, *args, key=KEY):
    out = np.empty((len(frames), length), dtype)
    fill(out, key, np.asarray(frames), *args)
    return out


def philox(counter, key):
    x, k = list(counter), list(key)
    for _ in range(10):
        first, second = 0xD2511F53 * x[0], 0xCD9E8D57 * x[2]
        x = [second >> 32 ^ x[1] ^ k[0], second % 2**32, first >> 32 ^ x[3] ^ k[1], first % 2**32]
        k = [(k[0] + 0x9E3779B9) % 2**32, (k[1] + 0xBB67AE85) % 2**32]
    return x


def test_words_are_philox():
    assert philox([0] * 4, [0] * 2) == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]  # Random123's known answer.
    frame = 5 * 2**32 + 9
    words = draw(noise.fill_words, np.uint32, [frame], 192).reshape(3, 4, 16)
    for block, lane in np.ndindex(3, 16):
        assert words[block, :, lane].tolist() == philox([16 * block + lane, 0, 9, 5], [KEY % 2**32, KEY >> 32])


def test_normals_are_box_muller_of_the_words():
    words = draw(noise.fill_words, np.uint32, range(8), 64_000).reshape(-1, 2, 2, 16).astype(np.int64)
    first, second = words[:, :, 0], words[:, :, 1]
    radius = np.sqrt(-2 * np.log(((first >> 1) * 2048 + second % 2048 + 0.5) / 2**42)) * (1 - 2 * (first % 2))
    angle = (((second >> 11) % 2**20 + 0.5) / 2**20 - 0.5) * np.pi / 2
    angle = np.where(second >> 31, np.pi / 2 - angle, angle)
    expected = np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=2)
    error = np.abs(draw(noise.fill_normal, np.float32, range(8), 64_000).reshape(expected.shape) - expected)
    assert error.max() < 1e-4  # Only near a radius of 0, where float32 is coarse just below u = 1.
    assert error[np.abs(expected) > 0.1].max() < 2e-6


def test_tails_out_to_five_and_a_half_sigma():
    edges = np.array([3.5, 4.0, 4.5, 5.0, 5.5, np.inf])
    out, kept, rounds = np.empty((16, 2**14), np.float32), [], 4000
    for start in range(0, 16 * rounds, 16):
        noise.fill_normal(out, KEY, np.arange(start, start + 16))
        kept.append(out[np.abs(out) > edges[0]])
    tails = np.concatenate(kept)
    expected = -np.diff(stats.norm.sf(edges)) * out.size * rounds
    assert expected[-1] > 15
    for side in (tails, -tails):
        assert (np.abs(np.histogram(side, edges)[0] - expected) < 4 * np.sqrt(expected)).all()


def test_body_and_independence():
    x = draw(noise.fill_normal, np.float32, range(500), 1000, 3.0, 2.0).astype(float)
    x = (x - 3) / 2
    assert stats.kstest(x.ravel(), "norm").pvalue > 1e-3
    other = draw(noise.fill_normal, np.float32, range(500), 1000, key=KEY + 1)
    for y in [other, np.roll(x, 1, 0), *(np.roll(x, lag, 1) for lag in (1, 16, 32, 48, 64))]:
        for power in (1, 2):
            assert abs(np.corrcoef(x.ravel() ** power, y.ravel() ** power)[0, 1]) < 4 / np.sqrt(x.size)


FILLS = [
    (noise.fill_normal, np.float32, ()),
    (noise.fill_words, np.uint32, ()),
    (noise.fill_uniform, np.float32, ()),
    (noise.fill_bits, np.uint8, ()),
    (noise.fill_bernoulli, np.float32, (0.3, 1.0, 0.0)),
]


@pytest.mark.parametrize(("fill", "dtype", "args"), FILLS)
def test_a_row_depends_on_its_frame_only_and_short_rows_are_prefixes(fill, dtype, args):
    whole = draw(fill, dtype, range(6), 5000, *args)
    for length in (0, 1, 63, 64, 65, 257, 2049):
        np.testing.assert_array_equal(draw(fill, dtype, [5, 2], length, *args), whole[[5, 2], :length])


def test_uniforms_bits_and_choices():
    assert stats.kstest(draw(noise.fill_uniform, np.float32, range(50), 2000).ravel(), "uniform").pvalue > 1e-3
    bits = draw(noise.fill_bits, np.uint8, range(50), 5000)
    for sample in (bits, *(bits ^ np.roll(bits, lag, 1) for lag in (1, 256, 2048))):
        assert stats.binomtest(int(sample.sum()), sample.size).pvalue > 1e-3
    for probability in (0.0, 0.01, 1.0):
        hits = draw(noise.fill_bernoulli, np.float32, range(50), 5000, probability, 1.0, 0.0)
        assert stats.binomtest(int(hits.sum()), hits.size, probability).pvalue > 1e-3


def test_the_streams_never_change():
    """Saved results name their frames by seed and index, on every processor and in every release."""
    digest = hashlib.sha256(b"".join(draw(f, dtype, [0, 2**40], 9999, *args).tobytes() for f, dtype, args in FILLS))
    assert digest.hexdigest()[:16] == "3f8658ee4068eec7"


def test_keys():
    assert noise.stream_key(1, "a", 2, 0.0) == noise.stream_key(np.int64(1), "a", np.float32(2), -0.0)
    labels = [(), ("a",), ("a", "b"), ("ab",), (2,), ("2",), (2.5,)]
    assert len({noise.stream_key(seed, *label) for seed in (0, 1) for label in labels}) == 14
    with pytest.raises(TypeError, match="label=None"):
        noise.stream_key(0, None)


@pytest.mark.parametrize("out", [np.empty((2, 8)), np.empty((3, 8), "f4"), np.empty((2, 8), "f4")[:, ::2]])
def test_a_wrong_buffer_is_refused(out):
    with pytest.raises(ValueError, match="contiguous float32"):
        noise.fill_normal(out, KEY, np.arange(2))
