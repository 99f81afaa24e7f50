"""The contract of `decode`, and facts that hold between algorithms."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.engine.plan import Plan
from tests import reference
from tests.cases import NAMES, algorithms, noisy_frames, small_code, window


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("code", ["circulant", "permutation"])
def test_a_frame_does_not_depend_on_its_batch_or_on_threads(code, name):
    code = small_code(code)
    algorithm, (_, llr) = algorithms(code)[name], noisy_frames(code, 37, sigma=0.7)
    together = sc.decode(code, algorithm, llr, threads=3)
    for frame in (0, 17, 36):
        alone = sc.decode(code, algorithm, llr[frame])
        for field, value in vars(alone).items():
            assert not isinstance(value, np.ndarray) or np.array_equal(getattr(together, field)[frame], value)


@pytest.mark.parametrize("name", NAMES)
def test_random_codewords_come_back_from_light_noise(name):
    code = small_code()
    words, llr = noisy_frames(code, 8, sigma=0.45)
    assert ((llr >= 0) != words).any()
    np.testing.assert_array_equal(sc.decode(code, algorithms(code)[name], llr).bits, words)


@pytest.mark.parametrize("name", ["reset", "keep-extrinsic", "by-edge", "turbo"])
def test_both_layouts_give_the_same_bits(name):
    code = small_code()
    llr = noisy_frames(code, 20)[1].astype(np.float32)
    copies, frames = (Plan(code, algorithms(code)[name], circulant=choice).run(llr) for choice in (True, False))
    for ours, theirs in zip(copies, frames, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("schedule", ["flooding", "layered"])
@pytest.mark.parametrize("rule", [sc.MinSum(0.75), sc.FixedPointMinSum(0.75)])
def test_waves_and_the_layout_for_large_batches_change_nothing(reference_code, schedule, rule, monkeypatch):
    monkeypatch.setattr("sionna_scldpc.engine.tuning.cache_bytes", {2: 1 << 20, 3: 1 << 25}.get)
    algorithm = sc.BeliefPropagation(num_iter=7, rule=rule, schedule=schedule, early_stop=False)
    llr, plan = noisy_frames(reference_code, 64)[1], Plan(reference_code, algorithm)
    fastest = plan._fastest(64, threads=1)
    assert fastest.wave > 1 and not fastest.layout.circulant and not plan._setup.wave
    together, alone = (sc.decode(reference_code, algorithm, frames, threads=1) for frames in (llr, llr[-3:]))
    for field, value in vars(alone).items():
        assert not isinstance(value, np.ndarray) or np.array_equal(getattr(together, field)[-3:], value)


def test_threads_whose_states_would_crowd_the_cache_flood_frame_by_frame(reference_code, monkeypatch):
    monkeypatch.setattr("sionna_scldpc.engine.tuning.cache_bytes", {2: 1 << 20, 3: 1 << 25}.get)
    plan = Plan(reference_code, sc.BeliefPropagation(rule=sc.MinSum(), schedule="flooding", early_stop=False))
    assert [plan._fastest(256, threads).layout.circulant for threads in (1, 4)] == [False, True]


@pytest.mark.parametrize("leading", [(), (0,), (1,), (2, 0), (2, 3)])
def test_any_leading_axes(leading):
    code = small_code()
    result = sc.decode(code, window(), np.zeros((*leading, code.n), np.int16))
    assert result.bits.shape == result.llr.shape == (*leading, code.n)
    assert result.check_updates.shape == result.latency.shape == leading
    assert result.bits.all()  # An LLR of 0 decides 1.


def test_read_only_and_strided_input():
    code = small_code()
    llr = noisy_frames(code, 4)[1].astype(np.float32)
    expected = sc.decode(code, window(), llr).llr
    llr.flags.writeable = False
    for given in (llr, np.asfortranarray(llr)):
        np.testing.assert_array_equal(sc.decode(code, window(), given).llr, expected)


def test_equivalent_tables():
    code = small_code()
    llr, skip = noisy_frames(code, 4)[1], np.random.default_rng(0).random((3, 4)) < 0.3

    def output(**tables):
        return sc.decode(code, window(rule=sc.MinSum(0.75 if not tables else 1)).with_tables(**tables), llr).llr

    np.testing.assert_array_equal(output(weights=np.full((3, 4), 0.75)), output())
    np.testing.assert_allclose(output(damping=skip), output(active=~skip), atol=1e-5)


def test_skipped_and_pruned_updates_are_not_done(reference_code):
    wd, llr = sc.load_preset("wd"), np.zeros(20 * 100)
    for algorithm, count in (
        (wd, 84),
        (wd.replace(messages="keep"), 100),
        (sc.pragmatic_schedule(reference_code, wd), 55),
    ):
        assert sc.decode_window(reference_code, algorithm, llr).check_updates == count


def test_the_detached_window_is_the_first_stage():
    code = small_code()
    llr = noisy_frames(code, 3)[1]
    np.testing.assert_array_equal(
        sc.decode_window(code, window(), llr[:, :160]).llr, sc.decode(code, window(), llr).llr[:, :40]
    )


@pytest.mark.parametrize("code", ["circulant", "permutation"])
def test_only_failing_frames_get_a_backward_sweep(code):
    code = small_code(code)
    llr = noisy_frames(code, 40, sigma=0.75)[1]
    forward, both = (sc.decode(code, a, llr) for a in (window(), sc.ForwardBackward(window(), "channel")))
    failed = (code.pcm @ forward.bits.T.astype(int) % 2).any(axis=0)
    assert 0 < failed.sum() < 40
    np.testing.assert_array_equal(both.check_updates, forward.check_updates * (1 + failed))
    np.testing.assert_array_equal(both.latency, 4 + 9 * failed)
    np.testing.assert_array_equal(both.llr[~failed], forward.llr[~failed])


def test_punctured_and_known_bits():
    plain = small_code()
    code = sc.Code(plain.pcm, z=plain.z, chain=plain.chain, punctured=range(0, 360, 17)).doped([4], fraction=0.5)
    words, llr = noisy_frames(code, 2, sigma=0.4)
    llr[:, code.punctured], untouched = 0, llr
    result = sc.decode(code, sc.Window(size=5), llr[:, code.sent_positions])
    np.testing.assert_array_equal(result.bits, words)
    np.testing.assert_allclose(result.llr, reference.decode(code, sc.Window(size=5), llr), atol=1e-4)
    sc.decode(code, window(), untouched, precision="double")
    assert np.isfinite(untouched).all()


def test_sum_product_leaves_erasures_at_exactly_zero():
    code = sc.Code(np.ones((1, 7)))
    algorithm = sc.BeliefPropagation(num_iter=1)
    np.testing.assert_array_equal(sc.decode(code, algorithm, [0, 1.3, -0.7, 4, 0, 9, -2.2]).llr[[0, 4]], 0)


@pytest.mark.parametrize("code", ["circulant", "permutation"])
def test_bad_input(code):
    code = small_code(code)
    llr = np.zeros((3, code.n))
    with pytest.raises(ValueError, match=rf"shape \(3, {code.n - 1}\).*length {code.n}"):
        sc.decode(code, window(), llr[:, 1:])
    with pytest.raises(TypeError, match="complex128"):
        sc.decode(code, window(), llr + 0j)
    with pytest.raises(TypeError, match="'wd' is not an algorithm"):
        sc.decode(code, "wd", llr)
    with pytest.raises(ValueError, match="precision='half'"):
        sc.decode(code, window(), llr, precision="half")
    with pytest.raises(ValueError, match="needs the sent codeword"):
        sc.decode(code, sc.Adaptive(window(), sc.Tables(), detector="genie"), llr)
    llr[2, -1] = np.nan
    with pytest.raises(ValueError, match=f"NaN in frame 2 at bit {code.n - 1}"):
        sc.decode(code, window(), llr)


@pytest.mark.parametrize("code", ["circulant", "permutation"])
def test_the_width_of_the_vectors_changes_nothing(code, monkeypatch):
    code, outputs = small_code(code), []
    llr, chosen = noisy_frames(code, 19)[1], [algorithms(code)[name] for name in ("flooding", "keep-extrinsic")]
    chosen.append(window(rule=sc.FixedPointMinSum(1.2, 0.3), schedule="layered"))
    for width in (32, 64):
        monkeypatch.setattr("sionna_scldpc.engine.graph.vector_bytes", lambda width=width: width)
        plans = [Plan(code, algorithm) for algorithm in chosen]
        assert plans[0]._setup.layout.lanes == width // 4
        outputs.append([plan.run(llr.astype(np.float32)).llr for plan in plans])
    np.testing.assert_array_equal(*outputs)


def test_concurrent_calls():
    code = small_code()
    llr = noisy_frames(code, 64)[1]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda _: sc.decode(code, window(), llr, threads=2).llr, range(24)))
    np.testing.assert_array_equal(results, [sc.decode(code, window(), llr, threads=1).llr] * 24)


# It gets its code and its frames from files, so that it compiles only the decoders.
LIMITED = """
import numpy as np, sionna_scldpc as sc
from sionna_scldpc.engine.plan import Plan
from sionna_scldpc.engine.operations import compile_operations
code = sc.load_code("code.json")
for index in range(3):
    algorithm = sc.load_algorithm(f"{index}.json")
    np.save(f"{index}.npy", sc.decode(code, algorithm, np.load("llr.npy")).llr)
    assembly = compile_operations(Plan(code, algorithm)._setup.spec)[0]._library.get_asm_str()
    print(assembly.count("ymm") > 100, "zmm" in assembly)
"""


def test_avx2_gives_the_same_output_and_stays_vectorised(tmp_path):
    from llvmlite.binding import get_host_cpu_features

    if not all(get_host_cpu_features().get(name) for name in ("avx2", "fma")):
        pytest.skip("the processor has no AVX2")

    code = sc.Ensemble.regular(3, 6).lift(z=70, length=6, seed=0)
    rules, llr = (sc.MinSum(0.8, 0.1), sc.SumProduct(), sc.FixedPointMinSum(0.8)), noisy_frames(code, 4)[1]
    decoders = [window(rule=rule, schedule="layered") for rule in rules]
    code.save(tmp_path / "code.json")
    np.save(tmp_path / "llr.npy", llr)
    for index, algorithm in enumerate(decoders):
        algorithm.save(tmp_path / f"{index}.json")
    limits = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma", "NUMBA_CACHE_DIR": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", LIMITED], env=os.environ | limits, cwd=tmp_path, text=True)
    assert output.splitlines() == ["True False"] * 3
    for index, algorithm in enumerate(decoders):
        assert np.load(tmp_path / f"{index}.npy").tobytes() == sc.decode(code, algorithm, llr).llr.tobytes()


@pytest.mark.parametrize("algorithm", [sc.BeliefPropagation(), sc.Window(size=5), sc.BitFlipping()], ids=repr)
def test_converged_says_which_frames_are_codewords(algorithm):
    code = small_code()
    llr = np.stack([noisy_frames(code, 4, sigma=sigma)[1] for sigma in (0.3, 1.2)])
    result = sc.decode(code, algorithm, llr)
    np.testing.assert_array_equal(result.converged, ~(result.bits @ code.pcm.toarray().T % 2).any(axis=-1))
    assert result.converged[0].all() and not result.converged[1].any()
    assert sc.decode(code, algorithm, llr[0, 0]).converged.shape == ()
    assert sc.decode(code, algorithm, llr[:0]).converged.shape == (0, 4)
