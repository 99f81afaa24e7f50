"""The layers among Sionna's own blocks."""

import numpy as np
import pytest
from scipy.optimize import brentq
from sionna.phy import Block, config
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPCBPDecoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper
from sionna.phy.utils import PlotBER, ebnodb2no, sim_ber

import sionna_scldpc as sc
from tests.layers.helpers import BACKEND, array, tensor, transmit


class Link(Block):
    def __init__(self, encoder, decoder, bits_per_symbol):
        super().__init__()
        self.encoder, self.decoder, self.bits_per_symbol = encoder, decoder, bits_per_symbol
        self.source, self.channel = BinarySource(), AWGN()
        self.mapper, self.demapper = Mapper("qam", bits_per_symbol), Demapper("app", "qam", bits_per_symbol)

    def call(self, batch_size, ebno_db):
        no = ebnodb2no(ebno_db, self.bits_per_symbol, self.encoder.coderate)
        bits = self.source([batch_size, self.encoder.k])
        return bits, self.decoder(self.demapper(self.channel(self.mapper(self.encoder(bits)), no), no))


MODES = [{}, {"compile_mode": "default"} if BACKEND == "torch" else {"graph_mode": "graph"}]  # test_pages.py has XLA.


@pytest.mark.parametrize("mode", MODES, ids=lambda mode: next(iter(mode.values()), "eager"))
def test_sim_ber_sees_errors_in_strong_noise_and_none_in_weak(encoder, mode, monkeypatch):
    if BACKEND == "torch":  # Traces as the default back end does, without its minute of C++ compilation.
        import torch

        compile_ = torch.compile
        monkeypatch.setattr(torch, "compile", lambda function, mode: compile_(function, backend="aot_eager"))
    config.seed = 0
    link = Link(encoder, sc.NeuralWindowDecoder(encoder, window_size=5, num_iter=5), 2)
    _, bler = sim_ber(link, np.array([-2.0, 8.0]), batch_size=8, max_mc_iter=2, verbose=False, **mode)
    assert array(bler).tolist() == [1, 0]


def test_plot_ber_takes_soft_output(encoder):
    config.seed = 0
    link = Link(encoder, sc.SCLDPCDecoder(encoder, hard_out=False), 2)
    options = {"soft_estimates": True, "show_fig": False, "verbose": False}
    ber, _ = PlotBER().simulate(link, np.array([-2.0, 8.0]), batch_size=8, max_mc_iter=1, **options)
    assert ber[0] > 0.05 and ber[1] == 0


@pytest.mark.parametrize(("rule", "name"), [(sc.MinSum(), "minsum"), (sc.SumProduct(), "boxplus")])
def test_belief_propagation_matches_sionna_also_with_odd_check_degrees(rule, name):
    encoder = sc.SCLDPCEncoder(sc.Ensemble([[[1, 1, 1]]] * 3).lift(z=12, length=5, girth=4))
    assert set(np.diff(encoder.code.pcm.indptr)) == {3, 6, 9}
    llr = tensor(transmit(encoder, 4, sigma=0.9)[1])
    expected = array(LDPCBPDecoder(encoder.code.pcm, cn_update=name, num_iter=4, hard_out=False)(llr))
    algorithm = sc.BeliefPropagation(num_iter=4, rule=rule, schedule="flooding", early_stop=False)
    for engine in ("kernel", "ops"):
        soft = array(sc.SCLDPCDecoder(encoder, algorithm, False, False, engine=engine)(llr))
        np.testing.assert_allclose(soft, expected, atol=5e-3)


def bicm_limit_db(rate):
    """The Eb/N0 at which Gray-labelled 16-QAM, two 4-PAM signals, has a BICM capacity of 4 × rate."""
    points, labels = np.array([-3, -1, 1, 3]) / 10**0.5, np.array([[0, 0], [0, 1], [1, 1], [1, 0]])
    nodes, weights = np.polynomial.hermite.hermgauss(60)
    same = labels[:, None] == labels  # [sent, candidate, bit]

    def excess(ebno_db):
        no = 1 / (4 * rate * 10 ** (ebno_db / 10))
        likelihoods = np.exp(-(((points[:, None] + no**0.5 * nodes)[..., None] - points) ** 2) / no)
        loss = np.log2(likelihoods.sum(2, keepdims=True) / np.einsum("snc,scb->snb", likelihoods, same))
        return 1 - (loss.mean(axis=(0, 2)) @ weights) / np.pi**0.5 - rate

    return brentq(excess, -1, 10)


@pytest.mark.parametrize(("k", "n"), [(1824, 3648), (5000, 7500), (12345, 20000), (27000, 30000)])
def test_any_rate_decodes_over_16_qam_above_the_bicm_limit(k, n):
    config.seed = 0
    encoder = sc.SCLDPCEncoder.from_rate(k, n, num_bits_per_symbol=4)
    assert tuple(encoder(np.zeros((2, k))).shape) == (2, n)
    link, limit = Link(encoder, sc.SCLDPCDecoder(encoder), 4), bicm_limit_db(k / n)
    bits, decided = map(array, link(16, limit + 3.5))
    assert bits.shape == (16, k) and np.array_equal(bits, decided)
    assert not np.array_equal(*map(array, link(1, limit - 0.5)))
