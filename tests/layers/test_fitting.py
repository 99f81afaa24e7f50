"""The paper's training method from public Keras parts."""

import keras
import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.layers import ActiveCollection, BlockErrorLoss, NormalizedValidation
from sionna_scldpc.training.descent import block_error_loss
from tests.layers.helpers import array, gradients, tensor, transmit

POOR = sc.Window(size=4, num_iter=3, rule=sc.MinSum(0.3), schedule="flooding", early_stop=False)
SOFT = {"hard_out": False, "engine": "kernel"}  # "auto" would also trace the ops engine, which takes seconds.


def model_of(decoder, loss=None, learning_rate=0.05):
    model = keras.Sequential([keras.Input((decoder.encoder.n,)), decoder])
    model.compile(keras.optimizers.Adam(learning_rate), loss or BlockErrorLoss(blocks=decoder.output_positions))
    return model


def frame_errors(model, bits, llr):
    return int(((array(model(llr)) >= 0) != bits).any(axis=1).sum())


def test_the_loss_and_its_gradient_are_the_trainers():
    rng = np.random.default_rng(0)
    bits, of_zeros = rng.integers(0, 2, (6, 9)), rng.normal(-3, 3, (6, 9)).astype(np.float32)
    blocks, signs = np.array([4, 0, -1, 0, 4, 4, 0, -1, 4]), (1 - 2 * bits).astype(np.float32)
    loss = BlockErrorLoss.from_config(BlockErrorLoss(2.0, 0.5, blocks=blocks).get_config())
    value, gradient = gradients(keras.layers.Lambda(lambda x: loss(bits, x)[None], (1,)), of_zeros * signs, np.ones(1))
    first, second = (block_error_loss(of_zeros, blocks == block, 2.0, 0.5) for block in (0, 4))
    assert value.item() == pytest.approx((first[0] + second[0]) / 2, rel=1e-5)
    np.testing.assert_allclose(gradient, (first[1] + second[1]) / 2 * signs, atol=1e-6)
    wrong = (of_zeros > 0).any(axis=1).mean()
    assert float(BlockErrorLoss(1e-3)(bits, of_zeros * signs)) == pytest.approx(wrong) and 0 < wrong < 1


def test_collection_keeps_hard_frames_in_equal_shares_of_the_snrs(encoder):
    decoder, seeds = sc.SCLDPCDecoder(encoder, POOR, hard_out=False), iter(range(1000))

    def link(batch_size, ebno_db):
        bits, llr = transmit(encoder, batch_size, sigma=10 ** (-ebno_db / 20), seed=next(seeds))
        return tensor(bits), {"llr": tensor(llr), "snr": np.full(batch_size, ebno_db)}

    options = {"link": link, "batch_size": 16, "steps": 2, "pool_size": 8, "margin": 0, "max_frames": 200}
    data = ActiveCollection(lambda inputs: decoder(inputs["llr"]), [4, 5, 20], **options)
    with pytest.warns(UserWarning, match=r"no frame in 200 .* ebno_db=\[20"):
        batches = list(data)
    assert len(batches) == 2 and data.collected[5][0] < data.collected[5][1] and data.collected[20] == (0, 200)
    for inputs, bits in batches:
        assert frame_errors(decoder, bits, inputs["llr"]) == 16 and sorted(inputs["snr"]) == [4] * 8 + [5] * 8


def test_a_link_with_a_seed_gets_a_new_one_for_each_batch(encoder):
    def link(batch_size, ebno_db, seed=0):
        seeds.append(seed)
        return transmit(encoder, batch_size, seed=seed)

    seeds = []
    for _ in range(2):
        ActiveCollection(sc.SCLDPCDecoder(encoder, POOR, False), 2, link=link, batch_size=2, pool_size=6).collect()
    assert len(set(seeds)) == 3 and seeds[:3] == seeds[3:]


def test_a_list_of_inputs_suits_fit(encoder):
    def link(batch_size, ebno_db):
        bits, llr = transmit(encoder, batch_size)
        return bits, [llr / 2, llr / 2]

    inputs = [keras.Input((encoder.n,)), keras.Input((encoder.n,))]
    decoder = sc.NeuralWindowDecoder.from_algorithm(encoder, POOR, **SOFT)
    model = keras.Model(inputs, decoder(inputs[0] + inputs[1]))
    model.compile("adam", BlockErrorLoss())
    model.fit(ActiveCollection(model, 2, link=link, steps=2, pool_size=8), verbose=0)
    assert np.abs(decoder.get_weights()[0] - 0.3).max() > 1e-3


def test_the_default_link_sends_the_encoders_qam_and_new_frames_each_time(code):
    encoder = sc.SCLDPCEncoder(code.doped([2], fraction=0.25), num_bits_per_symbol=4)
    decoder = sc.SCLDPCDecoder(encoder, POOR, False, False)
    data, again = (ActiveCollection(decoder, 30, channel="rayleigh", margin=99, pool_size=32) for _ in range(2))
    llr, bits = data[0]
    assert 0.45 < bits.mean() < 0.55 and ((llr >= 0) == bits).mean() > 0.99 and np.array_equal(llr, again[0][0])
    data.collect()
    assert not np.isin(np.abs(data[0][0]).min(axis=1), np.abs(llr).min(axis=1)).any()


@pytest.mark.parametrize(("k", "n", "ebno_db", "batch_size"), [(500, 1000, 2.0, 16), (12_000, 15_000, 3.3, 4)])
def test_fit_improves_min_sum_on_a_block_and_on_a_ring(k, n, ebno_db, batch_size):
    encoder = sc.SCLDPCEncoder(k, n)
    decoder = sc.NeuralWindowDecoder(encoder, num_iter=10, cn_update="minsum", **SOFT)
    model = model_of(decoder, keras.losses.BinaryCrossentropy(from_logits=True), learning_rate=0.02)
    bits, llr = transmit(encoder, 25 * batch_size, sigma=(2 * k / n * 10 ** (ebno_db / 10)) ** -0.5)
    before = frame_errors(model, bits, llr)
    data = ActiveCollection(model, ebno_db, batch_size=batch_size, steps=15, pool_size=8 * batch_size)
    model.fit(data, epochs=3, verbose=0)
    assert frame_errors(model, bits, llr) < before - 3 * before**0.5


def test_fit_from_the_parts_lowers_the_errors_on_fresh_frames(encoder, tmp_path):
    decoder = sc.NeuralWindowDecoder.from_algorithm(encoder, POOR, tables="all", **SOFT)
    model, (bits, llr) = model_of(decoder), transmit(encoder, 300, sigma=0.65)
    before, validation = frame_errors(model, bits, llr), NormalizedValidation([3, 4], errors=30)
    data = ActiveCollection(model, [3, 4], steps=6, pool_size=48)
    history = model.fit(data, epochs=2, callbacks=[validation], verbose=0).history
    assert history["val_score"] == validation.scores[1:] and min(validation.scores) < 0.6
    assert frame_errors(model, bits, llr) < 0.5 * before
    model.save(tmp_path / "model.keras")
    loaded = keras.saving.load_model(tmp_path / "model.keras")
    assert loaded.layers[0].algorithm == decoder.algorithm and loaded.loss.get_config() == model.loss.get_config()


def test_training_the_breakwater_alone_shortens_bursts_and_leaves_the_plain_set(encoder):
    start = sc.Adaptive(POOR.replace(rule=sc.MinSum(0.75)), sc.Tables(weights=[[0.2]]))
    decoder = sc.NeuralWindowDecoder.from_algorithm(encoder, start, tables="breakwater", **SOFT)
    model = model_of(decoder, BlockErrorLoss(shift=0, blocks=decoder.output_positions))
    model.fit(ActiveCollection(model, 3, margin=0, steps=12, pool_size=64), verbose=0)
    bits, llr = transmit(encoder, 400, sigma=0.8)
    before, after = (
        sc.decode(encoder.code, each, llr).bits != encoder.code.encode(bits) for each in (start, decoder.algorithm)
    )
    assert after.sum() < 0.7 * before.sum() and decoder.algorithm.window == start.window


def test_a_penalty_raises_the_damping_and_gives_a_schedule(encoder):
    class UpdateCost(keras.Regularizer):
        def __call__(self, damping):
            return keras.ops.sum(1 - damping)

    decoder = sc.NeuralWindowDecoder.from_algorithm(encoder, POOR, tables="damping", **SOFT)
    decoder.table_variable("damping").regularizer = UpdateCost()
    bits, llr = transmit(encoder, 4)
    model_of(decoder, learning_rate=0.4).fit(llr, bits, batch_size=1, verbose=0)
    assert (decoder.algorithm.tables.damping == 1).all()  # The constraint stops it there.
    assert sc.count_updates(encoder.code, sc.greedy_schedule(encoder.code, decoder.algorithm, 7)) == 7


def test_validation_normalises_each_snr_and_ends_with_the_best_weights(encoder):
    decoder = sc.NeuralWindowDecoder.from_algorithm(encoder, POOR, hard_out=False)
    for scales, best in [((0.5, 0.8, 0.1), 0.8), ((0.1,), 0.8)]:
        validation = NormalizedValidation([2, 4], errors=10, batch_size=32)
        validation.set_model(decoder)
        validation.on_train_begin()
        for epoch, scale in enumerate(scales):
            decoder.set_weights([np.full(12, scale)])
            validation.on_epoch_end(epoch)
        (low, high), (low_now, high_now) = (errors.values() for errors in validation.errors[:2])
        assert validation.scores[1] == pytest.approx((low_now / low + high_now / high) / 2)
        if validation.best_epoch:
            validation.on_train_end()
        else:
            with pytest.warns(UserWarning, match="gained nothing"):
                validation.on_train_end()
        assert decoder.get_weights()[0] == pytest.approx(best)
    assert not validation.best_epoch


@pytest.mark.parametrize("trained", ["decoder", "layer before it"])
def test_fit_on_bits_names_the_way_out(encoder, trained):
    layers = [sc.NeuralWindowDecoder(encoder, 4, 3, engine="kernel")]
    if trained != "decoder":
        layers = [keras.layers.LayerNormalization(), sc.SCLDPCDecoder(encoder, POOR, engine="kernel")]
    model, (bits, llr) = keras.Sequential([keras.Input((encoder.n,)), *layers]), transmit(encoder, 4)
    model.compile("adam", "mse")
    with pytest.raises(ValueError, match="hard_out=False"):
        model.fit(llr, bits, verbose=0)


def test_bits_may_feed_a_metric_during_fit(encoder):
    inputs, (bits, llr) = keras.Input((encoder.n,)), transmit(encoder, 4, sigma=0.3)
    soft, hard = (
        sc.NeuralWindowDecoder(
            encoder, 4, 3, hard_out=name == "hard", trainable=name == "soft", engine="kernel", name=name
        )
        for name in ("soft", "hard")
    )
    model = keras.Model(inputs, {"soft": soft(inputs), "hard": hard(inputs)})
    model.compile("adam", {"soft": BlockErrorLoss()}, metrics={"hard": "binary_accuracy"})
    history = model.fit(llr, {"soft": bits, "hard": bits}, verbose=0).history
    assert [values for name, values in history.items() if "accuracy" in name] == [[1]]


def test_bad_input(encoder):
    soft, (bits, llr) = sc.SCLDPCDecoder(encoder, POOR, False), transmit(encoder, 4)
    for model, options, message in [
        (sc.SCLDPCDecoder(encoder, POOR), {}, "hard_out=False"),
        (soft, {"ebno_db": 20, "max_frames": 10}, "use a lower SNR"),
        (soft, {"ebno_db": []}, "ebno_db is empty"),
        (soft.__call__, {}, "pass link="),
        (soft, {"link": lambda *_: (llr, bits)}, "in that order"),
        (soft, {"link": lambda *_: (bits, [llr, 0.5])}, "also a noise variance"),
        (soft, {"link": lambda *_: (array(encoder(bits)), llr)}, "for bits of shape"),
        (soft, {"link": lambda *_: (bits, llr > 0)}, "decided bits"),
        (soft, {"link": lambda *_: (bits, -llr)}, "oppose its bits"),
        (soft, {"link": lambda *_: (bits, llr), "channel": "awgn"}, "beside a link"),
    ]:
        with pytest.raises(ValueError, match=message):
            ActiveCollection(model, **{"ebno_db": 2} | options).collect()
    validation = NormalizedValidation(20, max_frames=10)
    validation.set_model(soft)
    with pytest.raises(ValueError, match="0 in 10 at 20 dB"):
        validation.on_train_begin()
    with pytest.raises(ValueError, match="return_infobits=False"):
        BlockErrorLoss()(bits, llr)
    with pytest.raises(ValueError, match="blocks has 2 entries"):
        BlockErrorLoss(blocks=[0, 1])(bits, bits)
