import csv
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import sionna_scldpc as sc
from sionna_scldpc.codes.files import code_from_dict, code_to_dict

SAMPLES = Path(__file__).parents[2] / "samples"
HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
EXPONENTS = np.array([[0, 2, -1, 4, 1, 3], [3, -1, 1, 0, 0, 2]])


def expand(table, z):
    return np.block([[np.roll(np.eye(z, dtype=int), s, axis=1) * (s >= 0) for s in row] for row in table])


def test_shared_matrices_have_their_published_figures(shared):
    with open(shared / "matrices" / "SOURCES.tsv") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert len(rows) >= 9
    for row in rows:
        code = sc.load_code(shared / "matrices" / row["file"], z=24 if "headerless" in row["format"] else None)
        assert (code.n, code.m, code.pcm.nnz) == (int(row["n"]), int(row["m"]), int(row["ones"]))
        assert code.k == code.n - int(row["gf2_rank"])
        assert code.chain.is_block
        word = code.encode(np.random.default_rng(0).integers(0, 2, code.k))
        assert not (code.pcm @ word.astype(int) % 2).any()


def test_one_standard_code_is_equal_in_two_formats(shared):
    assert sc.load_code(shared / "matrices/N648_R56.qc") == sc.load_code(shared / "matrices/WIFI_540_648.alist")


def test_the_puncturing_line_gives_the_standard_rate(shared):
    code = sc.load_code(shared / "matrices/AR4JA_4096_8192.qc")
    assert code.punctured.tolist() == list(range(8192, 10240))
    assert code.coderate == 0.5


def test_saved_samples_of_version_1_open():
    chain = sc.load_code(SAMPLES / "code_v1_circulants.json")
    assert np.array_equal(chain.pcm.toarray(), expand([[1, 2, -1, -1], [0, 4, 3, 0], [-1, -1, 2, 1]], 5))
    assert (chain.z, chain.chain) == (5, sc.Chain(2, 1, 1, 2))
    assert (chain.punctured.tolist(), chain.known.tolist()) == ([0, 1, 2, 7], [19])
    assert np.array_equal(sc.load_code(SAMPLES / "code_v1_rows.json").pcm.toarray(), HAMMING)


@pytest.mark.parametrize("kind", ["circulant", "permutation"])
@pytest.mark.parametrize(
    "components",
    [
        [[1, 1]] * 3,
        [[2, 2], [1, 1]],
        [[1, 1], [0, 0], [2, 2]],
        [[[1, 1, 0], [0, 0, 0]], [[1, 0, 1], [1, 2, 2]]],  # An empty row of checks.
        [[[1, 1, 1, 1], [1, 1, 1, 1]]] * 2,
    ],
)
@pytest.mark.filterwarnings("ignore:.*(4-cycles|girth)")
def test_a_lifted_chain_returns_equal_from_a_bare_matrix(tmp_path, components, kind):
    code = sc.Ensemble(components).lift(z=36, length=12, seed=1, kind=kind)
    for suffix in ("json", "alist", "npy", "npz", "mat"):
        sc.save_code(code, tmp_path / f"code.{suffix}")
        assert sc.load_code(tmp_path / f"code.{suffix}") == code
    assert sc.load_code(code.pcm.toarray(), z=36) == code
    assert code_from_dict(json.loads(json.dumps(code_to_dict(code)))) == code


def test_a_chain_with_no_protograph_is_found_by_its_band_or_given():
    rng, pcm = np.random.default_rng(0), np.zeros((22 * 15, 20 * 30), int)
    for column in range(pcm.shape[1]):
        pcm[column // 30 * 15 + rng.choice(45, 3, replace=False), column] = 1
    assert sc.load_code(pcm).chain == sc.Chain(20, 2, 15, 30)
    coarse = sc.Chain(10, 1, 30, 60)
    assert sc.load_code(pcm, chain=coarse).chain == coarse
    with pytest.raises(ValueError, match="chain"):
        sc.load_code(pcm, chain=sc.Chain(7, 1, 30, 60))


@pytest.mark.parametrize("name", ["a.qc", "a.txt", "a.csv", "a.npy", "a.mat"])
def test_exponents_are_right_shifts_in_every_container(tmp_path, name):
    code = sc.load_code(EXPONENTS, z=5)
    assert np.array_equal(code.pcm.toarray(), expand(EXPONENTS, 5))
    sc.save_code(code, tmp_path / name, format=None if name == "a.qc" else "exponents")
    assert sc.load_code(tmp_path / name, z=5) == code


def test_files_written_by_numpy_scipy_pandas_and_matlab(tmp_path):
    np.savetxt(tmp_path / "floats.txt", HAMMING)
    np.save(tmp_path / "bool.npy", np.asfortranarray(HAMMING == 1))
    np.savez(tmp_path / "named.npz", H=HAMMING, G=np.eye(4), z=3)
    scipy.sparse.save_npz(tmp_path / "coo.npz", scipy.sparse.coo_array(HAMMING))
    scipy.io.savemat(tmp_path / "dense.mat", {"parity": HAMMING, "note": "text", "n": 7})
    scipy.io.savemat(tmp_path / "logical.mat", {"H": scipy.sparse.csc_matrix(HAMMING == 1)})
    scipy.io.savemat(tmp_path / "old.mat", {"H": HAMMING * 1.0}, format="4")
    pytest.importorskip("pandas").DataFrame(HAMMING).to_csv(tmp_path / "frame.csv")
    for path in tmp_path.iterdir():
        assert np.array_equal(sc.load_code(path).pcm.toarray(), HAMMING), path


def test_several_matrices_need_a_name(tmp_path):
    scipy.io.savemat(tmp_path / "two.mat", {"A": np.eye(2), "B": HAMMING})
    with pytest.raises(ValueError, match="variable= one of 'A', 'B'"):
        sc.load_code(tmp_path / "two.mat")
    assert sc.load_code(tmp_path / "two.mat", variable="B").n == 7


def test_a_variable_is_not_ignored_in_silence(tmp_path):
    for name in ("a.npy", "a.npz"):
        sc.Code(HAMMING).save(tmp_path / name)
    for source in (HAMMING, tmp_path / "a.npy", tmp_path / "a.npz"):
        with pytest.warns(UserWarning, match="variable='G' has no effect"):
            sc.load_code(source, variable="G")


def test_a_likely_transpose_is_named_and_can_be_undone():
    with pytest.raises(ValueError, match="likely transposed"):
        sc.load_code(HAMMING.T)
    assert sc.load_code(HAMMING.T, transpose=True) == sc.load_code(HAMMING)
    assert sc.load_code(HAMMING.T, transpose=False).m == 7
    assert sc.load_code(EXPONENTS.T, z=5, transpose=True) == sc.load_code(EXPONENTS, z=5)


def test_zeros_and_ones_with_z_are_ambiguous():
    table = [[0, 1, 0, 1], [1, 1, 0, 0]]
    with pytest.raises(ValueError, match="format='binary' or format='exponents'"):
        sc.load_code(table, z=2)
    assert (sc.load_code(table, z=2, format="exponents").n, sc.load_code(table, format="binary").n) == (8, 4)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (EXPONENTS, {}, "row 1: entry 2 is 2.*lifting size as z"),
        (EXPONENTS, {"z": 4}, "row 1: entry 4 is 4.*0 to 3"),
        (EXPONENTS, {"z": 10**12}, "limit"),
        (EXPONENTS + 0.5, {"z": 5}, "whole numbers"),
        ([[1, np.nan, 1]], {}, "entry 2 is nan"),
        ([[1, 0], [1]], {}, "different lengths"),
        (None, {}, "2-D matrix"),
        (np.zeros((2, 4)), {}, "no ones"),
        (scipy.sparse.csr_matrix(HAMMING), {"z": 2}, "does not divide"),
        (scipy.sparse.coo_matrix(([1, 1], ([0, 0], [1, 1])), (2, 4)), {}, "entry 2 is 2"),
        (scipy.sparse.coo_matrix((10**10, 10**11)), {}, "limit"),
    ],
)
def test_bad_matrices_are_refused(source, options, message):
    with pytest.raises(ValueError, match=message):
        sc.load_code(source, **options)


def test_pickles_and_huge_array_headers_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}], object))
    with pytest.raises(ValueError, match="pickled"):
        sc.load_code(tmp_path / "objects.npy")
    with open(tmp_path / "huge.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    with pytest.raises(ValueError, match="limit"):
        sc.load_code(tmp_path / "huge.npy")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "upgrade"),
        ({"z": "5"}, r"Expected `int`, got `str` - at `\$.z`"),
        ({"z": 10**9}, "limit"),
        ({"circulants": [[0, 0, 5]]}, r"circulants\[0\]"),
        ({"circulants": [[0, 0, 1], [0, 0, 1]]}, "twice"),
        ({"punctured": [[3, 99]]}, "punctured"),
        ({"puncture": []}, "unknown field `puncture`"),
        ({"chain": {"length": 2}}, "`memory`.*chain"),
    ],
)
def test_a_damaged_saved_code_names_the_field(tmp_path, change, message):
    document = json.loads((SAMPLES / "code_v1_circulants.json").read_text()) | change
    (tmp_path / "code.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=message):
        sc.load_code(tmp_path / "code.json")


def test_saving_keeps_puncturing_or_says_that_it_cannot(tmp_path):
    code = sc.load_code(EXPONENTS, z=5, punctured=range(5, 10))
    for name in ("a.json", "a.qc"):
        sc.save_code(code, tmp_path / name)
        assert sc.load_code(tmp_path / name) == code
    with pytest.warns(UserWarning, match="5 punctured"):
        sc.save_code(code, tmp_path / "a.alist")
    with pytest.raises(ValueError, match="whole blocks"):
        sc.save_code(sc.load_code(code, punctured=[1]), tmp_path / "a.qc")
    assert sc.load_code(tmp_path / "a.qc") == code


def test_a_failed_save_leaves_nothing(tmp_path):
    doubled = sc.Ensemble([[2, 2], [1, 1]]).lift(z=53, length=4)
    with pytest.raises(ValueError, match="no exponent matrix"):
        sc.save_code(doubled, tmp_path / "a.csv")
    with pytest.raises(ValueError, match="suffix"):
        sc.save_code(doubled, tmp_path / "a.doc")
    assert not list(tmp_path.iterdir())


def test_sionna_reads_our_alist(tmp_path):
    utils = pytest.importorskip("sionna.phy.fec.utils")
    code = sc.Ensemble.regular(3, 6).lift(z=31, length=5)
    sc.save_code(code, tmp_path / "a.alist")
    assert np.array_equal(utils.alist2mat(utils.load_alist(tmp_path / "a.alist"), verbose=False)[0], code.pcm.toarray())


def test_a_matlab_tag_that_crashes_scipy_is_refused(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"H": HAMMING})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[177] = 97  # The type of the matrix's numbers.
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(ValueError, match="damaged tags"):
        sc.load_code(tmp_path / "a.mat")
