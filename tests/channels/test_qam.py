import hashlib
from functools import partial

import numpy as np
import pytest
from scipy.special import logsumexp

from sionna_scldpc.channels import Rayleigh
from sionna_scldpc.channels.base import Noise
from sionna_scldpc.channels.transmitter import axis_columns, fill_qam
from sionna_scldpc.kernels.noise import stream_key

SYMBOLS = 301  # More than a tile, and no whole number of vectors.


def standard_symbols(bits):
    """3GPP TS 38.211, 5.1.3 to 5.1.7, for `[..., m]` bits."""
    s, m = 1 - 2.0 * np.moveaxis(bits, -1, 0), bits.shape[-1]
    axis = {
        2: lambda s: s[0] / np.sqrt(2),
        4: lambda s: s[0] * (2 - s[2]) / np.sqrt(10),
        6: lambda s: s[0] * (4 - s[2] * (2 - s[4])) / np.sqrt(42),
        8: lambda s: s[0] * (8 - s[2] * (4 - s[4] * (2 - s[6]))) / np.sqrt(170),
        10: lambda s: s[0] * (16 - s[2] * (8 - s[4] * (4 - s[6] * (2 - s[8])))) / np.sqrt(682),
    }[m]
    return axis(s) + 1j * axis(s[1:])


def send(m, snr, demapping):
    noise = Noise(partial(stream_key, 0), np.arange(2), SYMBOLS, SYMBOLS)
    bits = noise.bits(SYMBOLS * m)
    llr = np.empty(bits.shape, np.float32)
    fill_qam(llr, bits, axis_columns(np.arange(SYMBOLS * m), m), Rayleigh(), snr, noise, demapping)
    return bits, llr, noise


@pytest.mark.parametrize("demapping", ["exact", "max-log"])
@pytest.mark.parametrize("snr", [1e-10, 1.0, 1e3, 1e10])
@pytest.mark.parametrize("m", [2, 4, 6, 8, 10])
def test_llrs_equal_a_sum_over_the_whole_constellation(m, snr, demapping):
    bits, llr, noise = send(m, snr, demapping)
    gain = np.sqrt(Rayleigh().power(noise)[1].astype(float))
    normals = noise.normal(2 * SYMBOLS, stream="noise")[1].astype(float)
    received = gain * standard_symbols(bits[1].reshape(-1, m)) + normals.view(complex) / np.sqrt(2 * snr)
    labels = np.arange(2**m)[:, None] >> np.arange(m) & 1
    metrics = -snr * np.abs(received[:, None] - gain[:, None] * standard_symbols(labels)) ** 2
    total = partial(logsumexp if demapping == "exact" else np.max, axis=1)
    expected = np.stack([total(metrics[:, bit == 1]) - total(metrics[:, bit == 0]) for bit in labels.T], 1).ravel()
    np.testing.assert_allclose(llr[1], expected, rtol=1e-5, atol=3e-5)


def test_the_bits_are_the_same_on_every_processor():
    """Results files depend on them."""
    llrs = [send(m, 30.0, demapping)[1] for m in (2, 4, 10) for demapping in ("exact", "max-log")]
    assert hashlib.sha256(b"".join(llr.tobytes() for llr in llrs)).hexdigest()[:16] == "87835d3c2a98da2b"
