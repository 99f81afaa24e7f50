"""Transport blocks, beside Sionna's own."""

import numpy as np
import pytest
from sionna.phy import config, nr

import sionna_scldpc as sc
from sionna_scldpc.layers import SCLDPCTBDecoder, SCLDPCTBEncoder
from tests.layers.helpers import array, tensor, tensorflow_only, traced

SMALL = (200, 480, 0.4, 4)


def random_bits(*shape):
    return np.random.default_rng(0).integers(0, 2, shape).astype(np.float32)


@pytest.mark.parametrize(
    ("sizes", "options"),
    [
        (SMALL, {"n_rnti": [7, 8], "n_id": [3, 4]}),
        (SMALL, {"channel_type": "PDSCH", "codeword_index": 1}),
        ((3840, 4800, 0.8, 6), {"use_scrambler": False}),
    ],
)
def test_one_code_block_is_sionnas_in_another_order(sizes, options):
    ours, theirs = SCLDPCTBEncoder(*sizes, **options), nr.TBEncoder(*sizes, **options)
    for name in ("k", "n", "tb_size", "k_padding", "coderate", "num_tx", "num_cbs", "cw_lengths", "cb_crc_encoder"):
        assert getattr(ours, name) == getattr(theirs, name), name
    bits = tensor(random_bits(3, ours.num_tx, ours.k))
    # The code is linear, so the word of zeros shows the scrambling.
    (sent, scrambling), (expected, wanted) = ([array(each(x)) for x in (bits, 0 * bits)] for each in (ours, theirs))
    np.testing.assert_array_equal(scrambling, wanted)
    in_order = (sent != scrambling)[..., np.argsort(ours.ldpc_encoder.columns)]
    np.testing.assert_array_equal(in_order, (expected != wanted)[..., array(theirs.output_perm_inv)])


def test_the_crc_tells_which_blocks_are_right():
    encoder = SCLDPCTBEncoder(*SMALL, n_rnti=[1, 2], n_id=[1, 1], precision="double")
    bits = random_bits(3, 2, encoder.k)
    llr = 8 * array(encoder(bits)) - 4
    llr[1] = llr[1, ::-1]  # The other transmitter's scrambling.
    decided, holds = map(array, SCLDPCTBDecoder(encoder, precision="double")(llr))
    assert encoder.k_padding and (llr.dtype, decided.dtype) == (np.float64, np.float64)
    assert holds.tolist() == np.all(decided == bits, axis=-1).tolist() == [[True] * 2, [False] * 2, [True] * 2]


def test_no_bit_is_lost_where_5g_rounds_the_size_down():
    encoder, bits = SCLDPCTBEncoder(100, 240, 0.4, 2), random_bits(100)
    assert encoder.tb_size == 100
    np.testing.assert_array_equal(array(SCLDPCTBDecoder(encoder)(8 * encoder(bits) - 4)[0]), bits)


def test_a_pusch_link_of_two_users():
    config.seed = 0
    users = [nr.PUSCHConfig(n_size_bwp=1, n_rnti=n_rnti) for n_rnti in (1, 2)]
    users[1].dmrs.dmrs_port_set = [1]
    transmitter = nr.PUSCHTransmitter(users)
    theirs, encoder = transmitter._tb_encoder, SCLDPCTBEncoder.swap_into(transmitter)
    assert transmitter._tb_encoder is encoder and (encoder.k, encoder.n, encoder.num_tx) == (theirs.k, theirs.n, 2)
    receiver = nr.PUSCHReceiver(transmitter, tb_decoder=SCLDPCTBDecoder(encoder), return_tb_crc_status=True)
    x, bits = map(array, transmitter(2))
    y = x.swapaxes(1, 2).copy()  # Each user reaches an antenna of its own.
    y[1] += np.random.default_rng(0).normal(size=y[1].shape)
    decided, holds = map(array, receiver(y, np.array(0.01, np.float32)))
    assert holds.tolist() == np.all(bits == decided, axis=-1).tolist() == [[True, True], [False, False]]


@tensorflow_only
def test_the_pair_may_be_built_and_run_in_a_graph():
    def link(bits):
        encoder = SCLDPCTBEncoder(*SMALL, engine="kernel")
        return SCLDPCTBDecoder(encoder, engine="kernel")(8 * encoder(bits) - 4)

    bits = random_bits(3, 200)
    decided, holds = map(array, traced(link, 200)(bits))
    assert np.array_equal(decided, bits) and holds.tolist() == [True] * 3


def test_sionnas_decoder_arguments_change_the_default_algorithm():
    algorithm = SCLDPCTBDecoder(SCLDPCTBEncoder(*SMALL), 7, "minsum").ldpc_decoder.algorithm
    assert (algorithm.num_iter, algorithm.rule) == (7, sc.MinSum())
    algorithm = SCLDPCTBDecoder(
        SCLDPCTBEncoder(*SMALL), num_iter=9, cn_schedule="flooding", llr_max=8
    ).ldpc_decoder.algorithm
    assert (algorithm.num_iter, algorithm.schedule, algorithm.llr_max) == (9, "flooding", 8)


@pytest.mark.parametrize("users", [1, 2])
def test_a_second_transmission_rescues_a_block(users):
    encoder = SCLDPCTBEncoder(200, 280, 0.75, 4, n_rnti=[1, 2][:users], n_id=[1] * users)
    decoder, bits = SCLDPCTBDecoder(encoder, harq_mode=True), random_bits(3, users, 200)
    sent = array(encoder(bits, rv=[0, 2]))
    np.testing.assert_array_equal(sent[:, :, 0], array(encoder(bits)))
    llr = 3 * (2 * sent - 1 + 0.8 * np.random.default_rng(0).normal(size=sent.shape))
    for holds in (decoder(llr[:, :, 0])[1], decoder(llr[:, :, :1], rv=[0])[1]):
        assert array(holds).tolist() == [[False] * users] * 3
    decided, holds = map(array, decoder(llr, rv=[0, 2]))
    assert np.array_equal(decided, bits) and holds.all()


def test_bad_arguments():
    encoder = SCLDPCTBEncoder(*SMALL, n_rnti=[1, 2], n_id=[1, 1])
    for call, message in [
        (lambda: SCLDPCTBEncoder(200, 482, 0.4, 4), "multiple of 4"),
        (lambda: SCLDPCTBEncoder(200, 480, 4, 4), "target_coderate=4"),
        (lambda: SCLDPCTBEncoder(*SMALL, n_rnti=[1, 2]), "pair up"),
        (lambda: SCLDPCTBEncoder(*SMALL, codeword_index=1), "codeword_index=1"),
        (lambda: encoder(random_bits(3, 1, 200)), r"\[2, 200\]"),
        (lambda: SCLDPCTBDecoder(encoder, 5, algorithm=sc.BeliefPropagation()), "num_bp_iter"),
        (lambda: SCLDPCTBDecoder(encoder, cn_update="identity"), "cn_update='identity'"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
