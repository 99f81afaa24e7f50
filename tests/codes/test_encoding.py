import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import eye, hstack

from sionna_scldpc import Chain, Code, Ensemble, StreamEncoder
from sionna_scldpc.codes.encoding.parallel import schedule
from sionna_scldpc.family.link import link_code

REGULAR = Ensemble.regular(3, 6)
SINGULAR = Ensemble([[[1, 1, 1, 0], [1, 1, 1, 0]], [[1, 0, 0, 1], [0, 1, 1, 2]]], punctured=[0])
PERIODIC = {
    "regular": lambda: REGULAR.lift(z=35, length=14),
    "parallel edges": lambda: Ensemble([[2, 2], [1, 1]]).lift(z=16, length=14),
    "singular B0": lambda: SINGULAR.lift(z=12, length=14),
    "empty B0": lambda: Ensemble([[0, 0], [1, 1], [2, 1]]).lift(z=12, length=14),
    "doped": lambda: REGULAR.lift(z=12, length=14).doped([5, 12]),
    "uncoupled": lambda: Ensemble([np.ones((2, 4))]).lift(z=9, length=3),
}


def rank(matrix):
    basis = {}
    for row in matrix:
        value = int("0" + "".join(map(str, row)), 2)
        while value.bit_length() in basis:
            value ^= basis[value.bit_length()]
        if value:
            basis[value.bit_length()] = value
    return len(basis)


def random_bits(*shape):
    return np.random.default_rng(0).integers(0, 2, shape, dtype=np.uint8)


def encode_and_check(code, frames=3):
    bits = random_bits(frames, code.k)
    words = code.encode(bits)
    assert not (code.pcm @ words.T % 2).any()
    assert np.array_equal(words[:, code.info_positions], bits)
    assert not words[:, code.known].any()
    assert (np.diff(code.info_positions) > 0).all()
    return bits, words


def stream(code, bits):
    encoder, blocks, start = StreamEncoder(code), [], 0
    while not encoder.done:
        start, stop = start + encoder.num_info_bits, start
        blocks.append(encoder.push(bits[..., stop:start]))
    return np.concatenate(blocks, axis=-1)


def in_steps(code, bits):
    steps = schedule(code)
    memory = np.pad(bits.T, [(0, steps.size - code.k), (0, 0)]).astype(np.uint8)
    for run in steps.runs:
        for reads, writes in run.swapaxes(0, 1):
            np.add.at(memory, writes, memory[reads])
    return memory[steps.places].T % 2


def steps_and_terms(code):
    runs = schedule(code).runs
    return sum(run.shape[1] for run in runs), sum(run[0].size for run in runs)


@st.composite
def banded_codes(draw):
    chain = Chain(*(draw(st.integers(*span)) for span in ((1, 6), (0, 3), (1, 30), (2, 80))))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    rows = np.arange((chain.length + chain.memory) * chain.checks) // chain.checks
    delays = rows[:, None] - np.arange(chain.length * chain.variables) // chain.variables
    pcm = (delays >= 0) & (delays <= chain.memory) & (rng.random(delays.shape) < draw(st.sampled_from([0.02, 0.3])))
    marks = rng.random(pcm.shape[1]) / draw(st.sampled_from([1e-9, 0.1, 0.4]))
    marks[0] = 1
    punctured, known = np.flatnonzero(marks < 0.5), np.flatnonzero((marks >= 0.5) & (marks < 1))
    return Code(pcm, chain=chain, punctured=punctured, known=known)


@given(banded_codes())
def test_any_banded_matrix_has_full_dimension_in_every_form_of_the_encoder(code):
    free = np.delete(code.pcm.toarray(), code.known, axis=1)
    assert code.k == free.shape[1] - rank(free)
    bits, words = encode_and_check(code)
    assert np.array_equal(stream(code, bits), words)
    assert np.array_equal(in_steps(code, bits), words)


@pytest.mark.parametrize("name", PERIODIC)
def test_lifted_codes_have_full_dimension_in_every_form_of_the_encoder(name):
    code = PERIODIC[name]()
    free = np.delete(code.pcm.toarray(), code.known, axis=1)
    assert code.k == free.shape[1] - rank(free)
    bits, words = encode_and_check(code)
    assert np.array_equal(stream(code, bits), words)
    assert np.array_equal(in_steps(code, bits), words)


@pytest.mark.parametrize(
    ("ensemble", "z", "length"),
    [
        (REGULAR, 100, 100),
        *[(Ensemble([[5 - memory] * 2] + [[1, 1]] * memory), 300, 30) for memory in (1, 2, 3, 4)],
        (Ensemble.regular(7, 49), 97, 56),
        (Ensemble([[[0, 0, 1, 0, 2], [1, 1, 0, 1, 3], [1, 2, 0, 2, 1]]], punctured=[4]), 2048, 1),
    ],
)
def test_large_codes_encode(ensemble, z, length):
    code = ensemble.lift(z=z, length=length)
    assert code.k >= code.n - code.m
    bits, words = encode_and_check(code)
    assert np.array_equal(in_steps(code, bits[:2]), words[:2])


def test_the_encoder_grows_linearly():
    short, long = (Ensemble([[2, 2], [1, 1], [1, 1]]).lift(z=70, length=length) for length in (30, 300))
    assert len(long._encoder.equations.masks) < 11 * len(short._encoder.equations.masks)
    assert steps_and_terms(long)[1] < 11 * steps_and_terms(short)[1]


@pytest.mark.parametrize(
    ("k", "n", "latency"), [(100, 900, None), (8448, 16896, None), (30_000, 40_000, None), (24_000, 48_000, 8000)]
)
def test_the_family_encodes_in_a_few_steps_with_about_a_term_an_edge(k, n, latency):
    code = link_code(k, n, latency=latency)
    steps, terms = steps_and_terms(code)
    assert steps <= 16 and terms < 1.2 * code.pcm.nnz
    bits, words = encode_and_check(code)
    assert np.array_equal(in_steps(code, bits), words)


def test_an_accumulator_takes_far_fewer_steps_than_it_has_bits():
    info = Ensemble([[[3]]]).lift(z=5000, length=1).pcm
    code = Code(hstack([info, eye(5000, dtype=int) + eye(5000, k=-1, dtype=int)]))
    assert steps_and_terms(code)[0] < 100
    bits, words = encode_and_check(code)
    assert np.array_equal(in_steps(code, bits), words)


def test_information_bits_are_sent_where_they_can_be():
    code = Ensemble([[1, 1, 1], [1, 1, 1], [1, 1, 1]], punctured=[0]).lift(z=20, length=10)
    assert not np.intersect1d(code.info_positions, code.punctured).size


def test_shapes_types_and_threads_do_not_change_the_codewords():
    code = PERIODIC["regular"]()
    bits, words = encode_and_check(code, frames=200)
    assert words.dtype == np.uint8
    assert np.array_equal(code.encode(bits, threads=3), words)
    assert np.array_equal(code.encode(bits[70].tolist()), words[70])
    assert np.array_equal(code.encode(bits.reshape(4, 50, -1).astype(np.float32)), words.reshape(4, 50, -1))
    assert np.array_equal(code.encode(np.asfortranarray(bits, bool)[::2]), words[::2])
    assert np.array_equal(code.encode(np.broadcast_to(bits, bits.shape)), words)
    assert code.encode(bits[:0]).shape == (0, code.n)
    assert Code(np.eye(3)).encode(np.zeros((2, 0))).tolist() == [[0, 0, 0]] * 2


@pytest.mark.parametrize(
    ("bits", "message"),
    [
        ([0, 1, 1], r"shape \(3,\): its last axis must have length 2"),
        (1, r"shape \(\)"),
        ([0, 2], "holds 2, which is not binary"),
        (np.array([0, 2], np.uint8), "holds 2"),
        ([-1, 1], "holds -1"),
        ([0.5, 1], "holds 0.5"),
        ([np.nan, 1], "holds nan"),
        (["0", "1"], "pass zeros and ones"),
    ],
)
def test_bad_bits_are_refused(bits, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Code([[1, 1, 1]]).encode(bits)


@pytest.mark.parametrize("name", PERIODIC)
def test_an_endless_stream_is_the_start_of_a_longer_codeword(name):
    code = PERIODIC[name]()
    encoder, longer = StreamEncoder(code, terminated=False), code.with_length(120)
    bits, words = encode_and_check(longer)
    blocks, start = [], 0
    for _ in range(60):
        info, where = bits[:, start : start + encoder.num_info_bits], encoder.info_positions
        blocks.append(encoder.push(info))
        assert np.array_equal(blocks[-1][:, where], info)
        start += info.shape[1]
    assert np.array_equal(np.hstack(blocks), words[:, : longer.n // 2])
    assert not encoder.done


def test_a_stream_survives_bad_input_and_can_start_again():
    code = REGULAR.lift(z=8, length=4)
    bits, encoder = random_bits(2, 3, code.k), StreamEncoder(code)
    words = code.encode(bits)
    encoder.push(bits[..., :8])[:] = 0  # The caller owns what push returns.
    with pytest.raises(ValueError, match="length 8, num_info_bits at position 1"):
        encoder.push(bits[..., :7])
    with pytest.raises(ValueError, match=r"batch shape \(3,\), but the stream has \(2, 3\)"):
        encoder.push(bits[0, :, :8])
    assert np.array_equal(encoder.push(bits[..., 8:16]), words[..., 16:32])
    while not encoder.done:
        encoder.push(np.zeros((2, 3, encoder.num_info_bits)))
    with pytest.raises(ValueError, match="ended after 4 positions"):
        encoder.push([])
    encoder.reset()
    assert np.array_equal(encoder.push(bits[0, 0, :8]), words[0, 0, :16])


def test_only_a_periodic_code_streams_for_ever():
    with pytest.raises(ValueError, match="its matrix does not repeat"):
        StreamEncoder(REGULAR.lift(z=16, length=14, period=None), terminated=False)
    with pytest.raises(TypeError, match="pass a Code"):
        StreamEncoder(REGULAR)
