"""`simulate` beside links that are built from Sionna's blocks, on whichever Sionna is installed."""

import warnings
from functools import partial

import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.channels.base import Noise
from sionna_scldpc.channels.transmitter import Transmitter
from sionna_scldpc.kernels.noise import stream_key
from sionna_scldpc.links.reader import as_array
from tests.simulation.released import UNSENT
from tests.simulation.setting import CODE, GOOD, run


@pytest.fixture
def phy():
    from sionna import phy

    phy.config.seed = 0
    return phy


@pytest.mark.parametrize(("m", "method"), [(2, "app"), (4, "app"), (4, "maxlog"), (6, "app"), (10, "app")])
def test_llrs_are_those_of_the_encoder_layer_and_sionnas_mapper_and_demapper(phy, m, method):
    encoder, key, snr = sc.SCLDPCEncoder(UNSENT, num_bits_per_symbol=m), partial(stream_key, 0), 2.0**m
    bits, frames = np.random.default_rng(0).integers(0, 2, (3, UNSENT.k)), np.arange(3)
    llr = np.empty((3, UNSENT.n), np.float32)
    Transmitter(UNSENT, "awgn", m, method).send(llr, UNSENT.encode(bits), snr, key, frames)
    noise = Noise(key, frames, 0, 0).normal(2 * encoder.n // m, stream="noise").view(np.complex64)
    received = as_array(phy.mapping.Mapper("qam", m)(encoder(bits))) + noise / np.float32(np.sqrt(2 * snr))
    expected = as_array(phy.mapping.Demapper(method, "qam", m)(received, 1 / snr))
    np.testing.assert_allclose(llr[:, encoder.columns], expected, atol=2e-3, rtol=1e-4)


def qam_link(phy, encoder, rate):
    source, channel = phy.mapping.BinarySource(), phy.channel.AWGN()
    mapper, demapper = phy.mapping.Mapper("qam", 4), phy.mapping.Demapper("app", "qam", 4)

    def link(batch_size, ebno_db):
        no, bits = phy.utils.ebnodb2no(ebno_db, 4, rate), source([batch_size, encoder.k])
        return bits, demapper(channel(mapper(encoder(bits)), no), no)

    return link


def agree(ours, theirs, metric):
    for first, second in zip(ours, theirs, strict=True):
        first, second = (point.estimate(metric, confidence=0.99) for point in (first, second))
        assert max(first.low, second.low) < min(first.high, second.high) and second.high < 2 * second.low


def test_a_16_qam_curve_agrees_with_the_link_of_sionnas_blocks(phy):
    encoder, options = sc.SCLDPCEncoder(UNSENT, num_bits_per_symbol=4), {"ebno_db": [4, 5, 5.5], "max_errors": 250}
    theirs = run(GOOD, code=encoder, link=qam_link(phy, encoder, encoder.coderate), batch_size=500, **options)
    ours = run(GOOD, code=UNSENT, num_bits_per_symbol=4, **options)
    for metric in ("fer", "ber"):
        agree(ours, theirs, metric)


def test_a_model_for_sim_ber_runs_as_it_is_and_agrees_with_the_5g_code_here(phy, tmp_path):
    class Model(phy.Block):
        def __init__(self, num_iter):
            super().__init__()
            encoder = phy.fec.ldpc.LDPC5GEncoder(100, 200, num_bits_per_symbol=4)
            self._send = qam_link(phy, encoder, 0.5)
            self._decoder = phy.fec.ldpc.LDPC5GDecoder(encoder, cn_update="minsum", num_iter=num_iter)

        def call(self, batch_size, ebno_db, seed):
            phy.config.seed = seed
            bits, llr = self._send(batch_size, ebno_db)
            return bits, self._decoder(llr)

    options = {"ebno_db": 5.0, "batch_size": 300, "path": tmp_path / "r.csv"}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "the results file")
        sc.simulate(link=Model(5), max_errors=100, **options)
        theirs = sc.simulate(link=Model(5), max_errors=250, **options)
    with pytest.warns(UserWarning, match="on another link"):
        sc.simulate(link=Model(1), max_errors=1, **options)
    flooding = sc.BeliefPropagation(num_iter=5, rule=sc.MinSum(), schedule="flooding", early_stop=False)
    agree(run(flooding, 5.0, code=sc.nr_code(100, 200), num_bits_per_symbol=4, max_errors=2000), theirs, "info_fer")


def test_a_layer_is_a_decoder_and_other_weights_are_another(tmp_path):
    layer = sc.NeuralWindowDecoder(sc.SCLDPCEncoder(CODE), window_size=5, num_iter=4)
    options = {"max_errors": None, "max_frames": 40, "ebno_db": 2.0}
    [direct] = run({"layer": layer}, **options)
    assert direct == run({"layer": layer.algorithm}, **options)[0]
    with pytest.raises(ValueError, match="pass the layer's code"):
        run(layer, code=UNSENT)

    def wrapped(llr):
        return layer(llr)

    with warnings.catch_warnings():
        warnings.filterwarnings("error", "the results file")
        for _ in range(2):  # An equal layer that is built again is the same decoder.
            layer = sc.NeuralWindowDecoder(sc.SCLDPCEncoder(CODE), window_size=5, num_iter=4)
            assert run(wrapped, path=tmp_path / "r.csv", **options)[0].ber == direct.info_ber
    layer.set_weights([0.99 * weights for weights in layer.get_weights()])
    with pytest.warns(UserWarning, match="other code, settings or weights"):
        run(wrapped, path=tmp_path / "r.csv", **options)


def test_a_layer_with_its_own_check_update_is_called_in_its_own_order():
    encoder = sc.SCLDPCEncoder(UNSENT, num_bits_per_symbol=4)
    one_iteration = sc.BeliefPropagation(num_iter=1, schedule="flooding", early_stop=False)
    silent = sc.SCLDPCDecoder(encoder, one_iteration, check_update=lambda messages, *_: 0 * messages)
    layer, raw = run({"silent": silent, "raw": one_iteration.replace(num_iter=0)}, code=encoder, max_frames=8)
    assert layer.ber == raw.info_ber and 0.05 < layer.ber.value < 0.2
