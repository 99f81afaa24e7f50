import numpy as np

import sionna_scldpc as sc
from sionna_scldpc.plots.wave import plot_wave


def test_a_symmetric_chain_has_two_mirrored_waves():
    wave = plot_wave(sc.Ensemble.regular(3, 6), 0.46, channel="bec", length=20).axes[1].images[0].get_array()
    assert np.allclose(wave[0], 0.46)
    assert np.allclose(wave, wave[:, ::-1])
    assert wave[20, 0] < 1e-3 < 0.3 < wave[20, 10]
