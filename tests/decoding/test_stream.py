import tracemalloc

import numpy as np
import pytest

import sionna_scldpc as sc
from tests.cases import algorithms, noisy_frames, small_code, window

NAMES = ["reset", "keep-active", "keep-extrinsic", "adaptive", "longer-than-chain"]


def stream(decoder, llr, bits):
    return [decoder.push(llr[..., start : start + bits]) for start in range(0, llr.shape[-1], bits)]


def joined(results):
    return np.concatenate([result.llr for result in results], axis=-1)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("code", ["circulant", "permutation"])
def test_output_equals_the_batch_output(code, name):
    code = small_code(code)
    algorithm, llr = algorithms(code)[name], noisy_frames(code, 18)[1].reshape(2, 9, -1)
    decoder, batch = sc.StreamDecoder(code, algorithm), sc.decode(code, algorithm, llr)
    results = stream(decoder, llr, 2 * code.z)
    np.testing.assert_array_equal(joined(results), batch.llr)
    np.testing.assert_array_equal(sum(result.check_updates for result in results), batch.check_updates)
    assert decoder.done and decoder.flush().bits.size == 0


@pytest.mark.parametrize("name", NAMES)
def test_an_endless_stream_equals_a_long_chain(name):
    code = small_code()
    long, algorithm = code.with_length(90), algorithms(code)[name]
    llr = noisy_frames(long, 2, sigma=0.8)[1]
    output = joined(stream(sc.StreamDecoder(code, algorithm, terminated=False), llr, 40))
    assert output.shape[-1] == (90 - algorithm.size + 1) * 40
    np.testing.assert_array_equal(output, sc.decode(long, algorithm, llr).llr[:, : output.shape[-1]])


@pytest.mark.parametrize("terminated", [True, False])
def test_a_window_that_grows_is_a_stream_and_says_which_positions_hold(terminated):
    code, algorithm = small_code().with_length(40), sc.WindowExtension(sc.Window(size=4, num_iter=5), max_size=7)
    llr = noisy_frames(code, 6, sigma=0.85)[1]
    batch, results = (
        sc.decode(code, algorithm, llr),
        stream(sc.StreamDecoder(code, algorithm, terminated=terminated), llr, 40),
    )
    assert batch.latency.max() == 7
    np.testing.assert_array_equal(joined(results), batch.llr[:, : 1600 if terminated else 34 * 40])
    holds = ~(batch.bits @ code.pcm.toarray().T % 2).reshape(6, -1, 20).any(axis=-1)
    assert holds[:, :33].any() and not holds[:, :33].all()
    np.testing.assert_array_equal(np.transpose([result.converged for result in results[6:-1]]), holds[:, :33])
    np.testing.assert_array_equal(results[-1].converged, holds[:, 33 : None if terminated else 34].all(axis=1))


def test_doped_bits_are_known():
    code = small_code().doped([3])
    llr = noisy_frames(code, 1)[1][0]
    results = stream(sc.StreamDecoder(code, window()), llr, 40)
    np.testing.assert_array_equal(joined(results), sc.decode(code, window(), llr).llr)


def test_encoder_to_decoder_in_flat_memory():
    code, rng = small_code(), np.random.default_rng(0)
    encoder = sc.StreamEncoder(code, terminated=False)
    decoder, waiting, peaks = sc.StreamDecoder(code, sc.Window(size=6), terminated=False), [], []
    tracemalloc.start()
    for count in (20, 200, 2000):
        tracemalloc.reset_peak()
        for _ in range(count):
            waiting.append(encoder.push(rng.integers(0, 2, encoder.num_info_bits)))
            bits = decoder.push(8 * (2.0 * waiting[-1] - 1) + 4 * rng.normal(size=40)).bits
            if bits.size:
                np.testing.assert_array_equal(bits, waiting.pop(0))
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert peaks[2] - peaks[1] < 1800 * 40  # Less than one byte for each further bit.
    last = decoder.flush().bits.reshape(5, 40)
    np.testing.assert_array_equal(last[:3], waiting[:3])


def test_refused_input_leaves_the_stream_as_it_was():
    code = small_code()
    llr, decoder = noisy_frames(code, 1)[1][0], sc.StreamDecoder(code, window())
    results = stream(decoder, llr[:200], 40)
    for bad, message in ((np.zeros(39), "length 40"), (np.full(40, np.nan), "NaN"), (np.zeros((2, 40)), "batch shape")):
        with pytest.raises(ValueError, match=message):
            decoder.push(bad)
    results += stream(decoder, llr[200:], 40)
    np.testing.assert_array_equal(joined(results), sc.decode(code, window(), llr).llr)
    with pytest.raises(ValueError, match="reset"):
        decoder.push(llr[:40])


def test_what_cannot_stream():
    for algorithm in (sc.ForwardBackward(window()), sc.WindowShift(window())):
        with pytest.raises(TypeError, match="Window"):
            sc.StreamDecoder(small_code(), algorithm)
    with pytest.raises(ValueError, match="does not repeat"):
        sc.StreamDecoder(small_code("permutation"), window(), terminated=False)
