"""Whole programs as users write them, on whichever Sionna is installed."""

import re

import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.cli import main
from tests.cases import noisy_frames, small_code

QUICK = {"stages": 2, "steps": 10, "batch_size": 32, "pool_size": 60, "learning_rate": 0.05, "progress": False}
QUICK |= {"validation_errors": 100, "method": "gradient"}


def poor_decoder(encoder, **options):
    window = sc.Window(size=4, num_iter=4, rule=sc.MinSum(0.4), schedule="flooding", early_stop=False, messages="reset")
    return sc.NeuralWindowDecoder.from_algorithm(encoder, window, **options)


def array(tensor):
    return np.asarray(tensor.detach() if hasattr(tensor, "detach") else tensor)


def test_the_trainers_update_the_layer_in_place(tmp_path):
    code = small_code()
    decoder, llr = poor_decoder(sc.SCLDPCEncoder(code), hard_out=False), noisy_frames(code, 4)[1].astype(np.float32)
    before = array(decoder(llr))
    history = sc.train(decoder, ebno_db=[3], checkpoint=tmp_path / "run.json", **QUICK)
    assert sc.train(decoder, ebno_db=[3], checkpoint=tmp_path / "run.json", **QUICK) == history
    sc.learn_schedule(decoder, [3], budget=12, **QUICK)
    final = sc.train_breakwater(decoder, [3], **QUICK).algorithm
    assert isinstance(decoder.algorithm, sc.Adaptive) and sc.count_updates(code, decoder.algorithm.window) == 12
    expected = sc.decode(code, final, llr).llr[:, code.info_positions]
    np.testing.assert_allclose(array(decoder(llr)), expected, atol=1e-3)
    assert np.abs(before - expected).max() > 1


def test_training_on_a_16_qam_link():
    encoder = sc.SCLDPCEncoder(small_code(), num_bits_per_symbol=4)
    from sionna import phy

    phy.config.seed = 0
    source, channel = phy.mapping.BinarySource(), phy.channel.AWGN()
    mapper, demapper = phy.mapping.Mapper("qam", 4), phy.mapping.Demapper("app", "qam", 4)

    def link(batch_size, ebno_db):
        no, bits = phy.utils.ebnodb2no(ebno_db, 4, encoder.coderate), source([batch_size, encoder.k])
        return bits, demapper(channel(mapper(encoder(bits)), no), no)

    decoder, (bits, llr) = poor_decoder(encoder), link(1000, 7.0)
    before = (array(decoder(llr)) != array(bits)).any(axis=1).sum()
    sc.train(decoder, ebno_db=[5.0], link=link, **QUICK)
    assert (array(decoder(llr)) != array(bits)).any(axis=1).sum() < 0.7 * before


def test_the_demo(tmp_path, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["demo", "--frames", "150", "--stages", "2", "-o", str(tmp_path)])
    output = capsys.readouterr().out
    plain, neural = map(int, re.search(r"2\.0 dB +(\d+) .*?\] +(\d+)", output).groups())
    assert 0 < neural < plain < 150 and "not installed" not in output
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
    assert sc.load_algorithm(tmp_path / "nwd.json").tables.weights.shape == (10, 10)


@pytest.mark.parametrize(("k", "n", "effort"), [(500, 1000, 0.01), (9000, 18_000, 0.02)], ids=["block", "ring"])
def test_a_layer_with_sionnas_keywords_gains(k, n, effort):
    encoder = sc.SCLDPCEncoder(k, n)
    decoder = sc.NeuralWindowDecoder(encoder, num_iter=10, cn_update="minsum")
    before = decoder.algorithm
    history = sc.train(decoder, effort=effort, stages=1, progress=False)
    assert history.comparison.gained and history.comparison.fer.high < 0.7
    options = {"max_errors": None, "max_frames": 200, "progress": False}
    untrained, trained = sc.simulate(encoder, {"a": before, "b": decoder.algorithm}, history.ebno_db[0], **options)
    assert trained.info_fer.high < untrained.info_fer.low


def test_a_layer_trains_on_its_encoders_symbols():
    code = small_code()
    layer = poor_decoder(sc.SCLDPCEncoder(code, num_bits_per_symbol=6))
    with_qam = sc.train(layer.algorithm, [9], code=code, num_bits_per_symbol=6, **QUICK)
    assert sc.train(layer, [9], **QUICK).stages[0].bit_errors == with_qam.stages[0].bit_errors
