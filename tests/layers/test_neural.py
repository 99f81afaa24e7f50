import keras
import numpy as np
import pytest

import sionna_scldpc as sc
from tests.examples.my_rule import TwoLeast
from tests.layers.helpers import array, gradients, tensorflow_only, torch_only, traced, transmit

SOFT = {"hard_out": False, "return_infobits": False}


def trained(decoder, seed=0):
    """Another algorithm for `decoder`: new weights, a schedule, damping and breakwater tables."""
    rng, window = np.random.default_rng(seed), decoder.algorithm
    shape = window.tables.weights.shape
    window = window.with_tables(weights=rng.uniform(0.6, 1, shape), active=rng.random(shape) < 0.8, damping=[[0.1]])
    return sc.Adaptive(window, sc.Tables(weights=rng.uniform(0.3, 0.6, shape)))


def test_untrained_with_reset_it_is_the_preset_wd_with_84_weights(encoder):
    decoder, llr = sc.NeuralWindowDecoder(encoder, messages="reset", **SOFT), transmit(encoder, 4)[1]
    assert [tuple(variable.shape) for variable in decoder.weights] == [(84,)] and decoder.weights[0].trainable
    np.testing.assert_array_equal(array(decoder(llr)), sc.decode(encoder.code, sc.load_preset("wd"), llr).llr)
    assert decoder.algorithm == sc.load_preset("wd").with_tables(weights=np.full((10, 10), 0.75), geometry=(2, 1, 2))
    assert (decoder.sharing, decoder.target_size, decoder.encoder, decoder.code) == ("check", 1, encoder, encoder.code)


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({}, 12),
        ({"sharing": "iteration"}, 3),
        ({"sharing": "tied"}, 4),
        ({"sharing": "protograph_edge"}, 3 * (2 + 4 + 6 + 6)),
        ({"sharing": "edge"}, 3 * (2 + 4 + 6 + 6) * 16),
        ({"messages": "reset"}, 11),
        ({"messages": "reset", "target_size": 2}, 12),
    ],
)
def test_each_sharing_has_its_variables_and_they_get_gradients(encoder, options, count):
    decoder = sc.NeuralWindowDecoder(encoder, 4, 3, **SOFT, **options)
    llr = transmit(encoder, 32, sigma=1.0)[1]
    gradient = gradients(decoder, llr, llr)[2]
    assert gradient.shape == (count,)
    assert np.count_nonzero(gradient) >= 0.9 * count
    again = sc.NeuralWindowDecoder.from_algorithm(encoder, decoder.algorithm, target_size=decoder.target_size)
    assert (again.sharing, again.count_params()) == (decoder.sharing, count)


@pytest.mark.parametrize(
    ("tables", "names"),
    [
        ("damping", ["check_damping"]),
        (["breakwater_weights", "offsets"], ["check_offsets", "breakwater_weights"]),
        ("breakwater", [f"breakwater_{name}" for name in ("weights", "offsets", "damping", "decision_weights")]),
    ],
)
def test_tables_chooses_the_variables_and_the_config_keeps_them(encoder, tables, names):
    algorithm = trained(sc.NeuralWindowDecoder(encoder, 4, 3))
    decoder, llr = (
        sc.NeuralWindowDecoder.from_algorithm(encoder, algorithm, tables=tables, **SOFT),
        transmit(encoder, 4)[1],
    )
    twin = sc.NeuralWindowDecoder.from_config(decoder.get_config())
    assert [variable.name for variable in twin.weights] == names and twin.algorithm == decoder.algorithm
    assert twin.count_params() == decoder.count_params()
    np.testing.assert_allclose(array(twin(llr)), sc.decode(encoder.code, algorithm, llr).llr, atol=1e-4)


@pytest.mark.parametrize("engine", ["kernel", "ops"])
def test_damping_beyond_its_bounds_acts_as_the_constraint_would_leave_it(encoder, engine):
    decoder = sc.NeuralWindowDecoder(encoder, 3, 1, tables="damping", engine=engine, **SOFT)
    variable, llr = decoder.table_variable("damping"), transmit(encoder, 2)[1]
    variable.assign([-0.5, 0.5, 1.5])  # As a PyTorch optimiser may.
    constraint = keras.constraints.deserialize(keras.constraints.serialize(variable.constraint))
    assert array(constraint(variable.value)).tolist() == decoder.algorithm.tables.damping[0].tolist() == [0, 0.5, 1]
    np.testing.assert_allclose(array(decoder(llr)), sc.decode(encoder.code, decoder.algorithm, llr).llr, atol=1e-4)


@pytest.mark.parametrize(
    ("rule", "tables", "count"), [(TwoLeast(), ["correction", "channel_weight"], 2), (sc.LookupMinSum(3), None, 8)]
)
def test_a_rules_own_tables_and_the_channels_weight_are_variables(rule, tables, count, tmp_path):
    encoder = sc.SCLDPCEncoder(96, 128)
    options = {"tables": tables, "hard_out": False, "harq_mode": True, "engine": "kernel"}
    decoder = sc.NeuralWindowDecoder(encoder, num_iter=3, cn_update=rule, **options)
    model, (bits, llr) = keras.Sequential([keras.Input((encoder.n,)), decoder]), transmit(encoder, 16, sigma=0.6)
    before = decoder.get_weights()
    model.compile(keras.optimizers.Adam(0.1), keras.losses.BinaryCrossentropy(from_logits=True))
    model.fit(llr, bits, verbose=0)
    assert [(old != new).any() for old, new in zip(before, decoder.get_weights(), strict=True)] == [True] * count
    model.save(tmp_path / "model.keras")
    expected = sc.decode(encoder.code, decoder.algorithm, llr[:, encoder.out_int_inv]).llr
    found = array(keras.saving.load_model(tmp_path / "model.keras")(llr))
    np.testing.assert_allclose(found, expected[:, encoder.code.info_positions], atol=1e-4)


def test_sharing_by_degree_ties_the_edges_of_a_block_code():
    pcm = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])  # Column degrees 1, 2 and 3.
    encoder, start = sc.SCLDPCEncoder(sc.Code(pcm)), sc.BeliefPropagation(num_iter=2, rule=sc.MinSum())
    decoder = sc.NeuralWindowDecoder.from_algorithm(encoder, start, sharing="degree")
    decoder.set_weights([np.arange(1, 7) / 8])
    weights, degrees = decoder.algorithm.tables.weights[0].ravel(), pcm.sum(axis=0)[pcm.nonzero()[1]]
    assert len(set(zip(weights, degrees, strict=True))) == len(set(weights)) == 3
    with pytest.raises(ValueError, match="ties"):
        decoder.set_algorithm(start.with_tables(weights=np.arange(24).reshape(2, 3, 4) / 24))


def test_gradients_of_a_shorter_call_reach_the_first_rows_only(encoder):
    llr = transmit(encoder, 4)[1]
    longer, shorter = (sc.NeuralWindowDecoder(encoder, 4, rows, **SOFT) for rows in (3, 2))
    expected = np.pad(gradients(shorter, llr, llr)[2], (0, 4))
    np.testing.assert_allclose(gradients(longer, llr, llr, num_iter=2)[2], expected)


@pytest.mark.parametrize("mode", ["eager", pytest.param("graph", marks=tensorflow_only), "ops", "compiled"])
def test_set_algorithm_reaches_functions_that_were_traced_before(encoder, mode):
    decoder = sc.NeuralWindowDecoder(encoder, 4, 3, "reset", engine="ops" if mode == "ops" else "auto", **SOFT)
    function, llr, variable = decoder, transmit(encoder, 8, sigma=1.0)[1], decoder.weights[0].value
    if keras.backend.backend() == "tensorflow" and mode != "eager":
        function = traced(decoder, encoder.n, jit_compile=mode == "compiled")
    elif mode == "compiled":
        import torch

        function = torch.compile(lambda x: decoder(x), backend="aot_eager", fullgraph=True)
    before, algorithm = array(function(keras.ops.convert_to_tensor(llr))), trained(decoder)
    decoder.set_algorithm(algorithm)
    expected = sc.decode(encoder.code, algorithm, llr).llr
    assert np.abs(expected - before).max() > 1 and decoder.weights[0].value is variable
    np.testing.assert_allclose(array(function(keras.ops.convert_to_tensor(llr))), expected, atol=1e-4)
    assert decoder.algorithm.breakwater == algorithm.breakwater
    assert decoder.algorithm.window.tables.weights[2, 3] == 0.75  # Pruned.
    assert decoder.algorithm.window.tables.weights[0, 0] == algorithm.window.tables.weights[0, 0]


@tensorflow_only
def test_a_change_that_a_traced_ops_graph_misses_gets_a_warning(encoder):
    decoder = sc.NeuralWindowDecoder(encoder, 4, 3, engine="ops")
    traced(decoder, encoder.n).get_concrete_function()
    with pytest.warns(UserWarning, match="new tf.function"):
        decoder.set_algorithm(decoder.algorithm.replace(schedule="layered"))


def test_updates_that_a_schedule_had_skipped_can_come_back(encoder):
    full = sc.Window(size=4, num_iter=2, tables=sc.Tables(weights=np.full((2, 4), 0.5)))
    decoder = sc.NeuralWindowDecoder.from_algorithm(encoder, full.with_tables(active=[[1, 1, 0, 0]]))
    assert decoder.count_params() == 4 and decoder.algorithm.tables.weights[0].tolist() == [0.5, 0.5, 0.8, 0.8]
    decoder.set_algorithm(full)
    assert decoder.algorithm == full.with_tables(geometry=(2, 1, 2))


def test_set_algorithm_refuses_what_does_not_fit_and_changes_nothing(encoder):
    decoder = sc.NeuralWindowDecoder(encoder, 4, 3, sharing="iteration")
    before = decoder.algorithm
    for algorithm, message in [
        (sc.load_preset("wd"), "size=10 and num_iter=10"),
        (before.with_tables(weights=np.ones((3, 4))), "sharing='iteration'"),
        (before.with_tables(geometry=(1, 1, 2)), "another geometry"),
        (before.replace(early_stop=sc.SoftBerStop()), "SoftBerStop"),
    ]:
        with pytest.raises(ValueError, match=message):
            decoder.set_algorithm(algorithm)
    assert decoder.algorithm == before


def test_bad_arguments(encoder):
    for arguments, message in [
        ({"window_size": 2}, "window_size=2 is too small"),
        ({"sharing": "all"}, "sharing='all'"),
        ({"target_size": 11}, "target_size=11"),
        ({"num_iter": 0}, "num_iter=0"),
        ({"tables": ["active"]}, "cannot train the table 'active'"),
        ({"tables": "breakwater"}, "start from an Adaptive"),
        ({"sharing": {"weight": "check"}}, "a key of sharing='weight'"),
        ({"gradient_limit": 0}, "gradient_limit=0"),
    ]:
        with pytest.raises(ValueError, match=message):
            sc.NeuralWindowDecoder(encoder, **arguments)
    with pytest.raises(TypeError, match=r"SCLDPCEncoder\(code\)"):
        sc.NeuralWindowDecoder(encoder.code)
    with pytest.raises(TypeError, match="Window"):
        sc.NeuralWindowDecoder.from_algorithm(encoder, sc.BitFlipping())
    with pytest.raises(ValueError, match="train_offsets"):
        sc.NeuralWindowDecoder.from_algorithm(encoder, sc.Window(rule=sc.SumProduct()), train_offsets=True)


def test_setting_num_iter_fails_and_says_where_it_belongs(encoder):
    with pytest.raises(AttributeError, match="or in the call"):
        sc.SCLDPCDecoder(encoder).num_iter = 5


@tensorflow_only
def test_gradients_pass_through_a_traced_loop_from_outside(encoder):
    import tensorflow as tf

    decoder = sc.NeuralWindowDecoder(encoder, 4, 3, extrinsic=True, **SOFT)

    def receiver(llr):
        for _ in tf.range(2):
            llr += 0.5 * decoder(llr)
        return llr

    results = []
    for function in (receiver, traced(receiver, encoder.n)):
        with tf.GradientTape() as tape:
            loss = tf.reduce_sum(tf.sigmoid(function(tf.constant(transmit(encoder, 4)[1]))))
        results.append(array(tape.gradient(loss, decoder.weights[0].value)))
    assert results[0].all()
    np.testing.assert_allclose(*results, rtol=1e-4)


class Receiver(keras.Model):
    def __init__(self, decoder):
        super().__init__()
        self.decoder = decoder

    def call(self, llr):
        return self.decoder(llr)


def test_fit_lowers_the_loss_of_a_subclassed_model(encoder):
    poor = sc.Window(size=4, num_iter=3, rule=sc.MinSum(0.2), schedule="flooding", early_stop=False)
    decoder = sc.NeuralWindowDecoder.from_algorithm(encoder, poor, hard_out=False, train_offsets=True)
    model = Receiver(decoder)
    model.compile(keras.optimizers.Adam(0.05), keras.losses.BinaryCrossentropy(from_logits=True))
    bits, llr = transmit(encoder, 40)
    losses = model.fit(llr, bits, batch_size=16, epochs=3, shuffle=False, verbose=0).history["loss"]
    tables = decoder.algorithm.tables
    assert losses[-1] < 0.8 * losses[0] and tables.weights.min() > 0.3 and tables.offsets.min() >= 0


@torch_only
def test_torch_optimisers_and_state_dicts_work_inside_a_sionna_block(encoder):
    import torch
    from sionna.phy import Block

    class Link(Block):
        def __init__(self):
            super().__init__()
            self.decoder = sc.NeuralWindowDecoder(encoder, 4, 3, hard_out=False)

        def call(self, llr):
            return self.decoder(llr)

    link, other = Link(), Link()
    optimiser = torch.optim.SGD(link.parameters(), lr=1.0)
    bits, llr = map(torch.tensor, transmit(encoder, 8))
    compiled = torch.compile(link.decoder, backend="aot_eager", fullgraph=True)
    torch.nn.functional.binary_cross_entropy_with_logits(compiled(llr), bits).backward()
    optimiser.step()
    assert link.decoder.algorithm != other.decoder.algorithm
    other.load_state_dict(link.state_dict())
    assert link.decoder.algorithm == other.decoder.algorithm and torch.equal(link(llr), other(llr))
