"""The forms that people keep matrices in: each is read rightly, or refused with advice that leads to the right code."""

import bz2
import gzip
import importlib.util
import json
import lzma
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import sionna_scldpc as sc
from sionna_scldpc.codes.files.alist import alist_text
from sionna_scldpc.codes.protographs import chain_advice
from tests.codes.files.test_loading import EXPONENTS, HAMMING, expand

SAMPLES = Path(__file__).parents[2] / "samples" / "matrices"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LIFTED = sc.load_code([[0, 2, -1, 4, 1, 3], [3, -1, 1, 0, 0, 2], [-1, 1, 4, 4, -1, 0]], z=5)
DENSE = LIFTED.pcm.toarray()
ROWS = [np.flatnonzero(row).tolist() for row in DENSE]
PAIRS = np.argwhere(DENSE)


def figures(code):
    return code.n, code.m, code.pcm.nnz, code.n - code.k


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def advised_options(message):
    options = re.findall(r"pass (\w+)=(\"\w+\"|True)", message)
    return [{name: json.loads(value.replace("True", "true"))} for name, value in options]


@pytest.fixture
def load(tmp_path):
    def load(content, z=None, name="h.txt", reader=sc.load_code, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(tmp_path / name, **options | ({"z": z} if z else {}))

    return load


@pytest.mark.parametrize(
    ("name", "z", "expected"),
    [
        ("numpy_print_wrapped.txt", None, (72, 4, 35, 4)),
        ("large_block.qc", None, (786426, 393213, 1834994, 393213)),
        ("multi_edge_ampersand.qc", None, (42, 14, 91, 14)),
        ("multi_edge_plus.txt", 7, (42, 14, 91, 14)),
        ("base_graph_list.csv", 8, (40, 16, 56, 16)),
        ("matrix_market.mtx", None, (12, 6, 18, 6)),
        ("size_header_dense.txt", None, (12, 6, 18, 6)),
        ("three_columns_qc.txt", None, (33, 22, 66, 21)),
        ("header_z_rows_columns.txt", None, (44, 22, 77, 22)),
        ("padded_with_ones.alist", None, (12, 6, 18, 6)),
        ("neal.pchk", None, (12, 6, 18, 6)),
        ("workspace_with_object.mat", None, (77, 33, 198, 33)),
    ],
)
def test_samples_that_load(name, z, expected):
    assert figures(sc.load_code(SAMPLES / name, z)) == expected


@pytest.mark.parametrize(
    ("name", "z", "advice", "expected"),
    [
        ("zero_means_no_block.txt", 7, "0 may mean no block", (56, 42, 168, 40)),
        ("blank_cells_tabs.txt", 7, "line 1: entry 3 is empty", (56, 28, 168, 28)),
        ("shifts_above_z.txt", 8, "modulo=True", (48, 24, 104, 24)),
        ("shifts_from_one.txt", 7, "one_based=True", (42, 14, 84, 13)),
        ("row_lists.txt", None, 'format="rows"', (12, 6, 24, 5)),
        ("coordinate_pairs.txt", None, 'format="pairs"', (12, 6, 18, 6)),
    ],
)
def test_samples_whose_advice_leads_to_the_right_code(name, z, advice, expected):
    with pytest.raises((ValueError, UserWarning), match=advice) as caught:
        sc.load_code(SAMPLES / name, z)
    [options] = advised_options(str(caught.value))
    assert " as z" not in str(caught.value)
    assert figures(sc.load_code(SAMPLES / name, z, **options)) == expected


@pytest.mark.parametrize(
    ("name", "sizes", "message"),
    [
        ("coupled_base_matrix.txt", (None, 5, 7, 50), "edge counts.*load_ensemble"),
        ("partition_and_powers.txt", (None, 7), "two tables.*coupled_code"),
        ("last_column_empty.csv", (None,), "column 8 is empty"),
        ("dvb_address_table.csv", (None, 4, 360), "DVB address table"),
        ("nonbinary.alist", (None,), "non-binary"),
        ("nonbinary_alist.txt", (None, 4), "non-binary"),
        ("row_lists.txt", (4, 12, 13), 'format="rows"'),
        ("coordinate_pairs.txt", (2, 12), 'format="pairs"'),
        ("base_graph_list.csv", (None, 17), "5G base graph"),
        ("circulant_a_line.txt", (23, 511), "two columns.*one circulant a line"),
        ("address_table_counted_padded.h", (None, 8, 40, 360), "address table.*count.*padding"),
        ("address_table_in_struct.hh", (None, 8, 360), "address table"),
        ("matrix_in_struct.mat", (None, 11), "struct toy, with the fields H"),
        ("nan_is_no_block.m", (None, 11), "line 3: entry 3 is 'NaN'.* -1 for"),
        ("row_col_shift.yml", (None, 11), 'YAML list of circulants.*format="pairs" with z'),
        ("hex_shifts.mem", (None, 29), "line 1.*hexadecimal"),
        ("itpp_binary.it", (None,), r"IT\+\+.*save an alist"),
        ("shift_components_3d.mat", (None, 13), r"3-D array.*\(checks, variables, w \+ 1\)"),
    ],
)
def test_samples_that_are_named_for_what_they_are_whatever_z_is(name, sizes, message):
    for z in sizes:
        with pytest.raises((ValueError, UserWarning), match=message) as caught:
            sc.load_code(SAMPLES / name, z)
        assert not re.search("modulo=|transpose=", str(caught.value))


@pytest.mark.parametrize(
    ("name", "z", "rewrite", "options", "expected"),
    [
        (
            "circulant_a_line.txt",
            23,
            lambda text: lines(np.reshape(text.replace(", ", "+").split(), (2, 6))),
            {},
            (138, 46, 552, 44),
        ),
        ("nan_is_no_block.m", 11, lambda text: text.replace("NaN", "-1"), {}, (77, 33, 198, 33)),
        (
            "row_col_shift.yml",
            11,
            lambda text: lines(re.findall(r"row: (.), col: (.), shift: (\d+)", text)),
            {"format": "pairs"},
            (77, 33, 198, 33),
        ),
        (
            "hex_shifts.mem",
            29,
            lambda text: re.sub(r"-?\w+", lambda cell: str(int(cell[0], 16)), text.replace("1F", "-1")),
            {},
            (203, 87, 522, 87),
        ),
    ],
)
def test_samples_rewritten_as_advised_give_the_right_code(load, name, z, rewrite, options, expected):
    assert figures(load(rewrite((SAMPLES / name).read_text()), z, **options)) == expected


def test_an_option_does_not_silence_the_doubt():
    with pytest.warns(UserWarning, match="one circulant a line"):
        sc.load_code(SAMPLES / "circulant_a_line.txt", 23, transpose=True)
    with pytest.raises(ValueError, match="address table"):
        sc.load_code(SAMPLES / "address_table_counted_padded.h", 8, modulo=True)


WIMAX_LIKE = np.where(np.eye(4, 24, 1), -1, np.arange(96).reshape(4, 24)[:, ::-1])


@pytest.mark.parametrize(
    ("table", "z", "message"),
    [
        ([[900, 17, 411], [5, 2000, 76], [1310, 48, 222], [91, 640, 3]], 360, "address table"),
        ([[17, 411, 0, 0], [5, 76, 900, 2000], [48, 222, 1310, 0]], 360, "address table"),
        ([[17, 411, -1, -1], [5, 76, 900, 2000], [48, 222, 1310, -1]], 360, "address table"),
        ([[17, 50, 411, 600], [5, 76, 900, -1], [48, 222, 1310, -1]], 360, "address table"),
        ([[0, 9, 17], [3, 4, 20], [1, 8, 11], [2, 14, 22]], 23, "one circulant a line"),
        ([[4], [19], [7], [12]], 23, "one circulant a line"),
        (WIMAX_LIKE, 24, "WiMAX"),
        ([[0, 0, 3], [0, 1, 9], [0, 2, 2], [1, 0, 1], [1, 1, 4], [1, 2, 0]], 5, "third numbers"),
    ],
)
def test_no_option_is_advised_that_would_load_another_code(table, z, message):
    with pytest.raises(ValueError, match=message) as caught:
        sc.load_code(table, z, format="pairs" if "third" in message else None)
    assert not advised_options(str(caught.value))


def test_the_advice_for_a_stack_of_shifts_couples_them():
    path = SAMPLES / "shift_components_3d.mat"
    with pytest.raises(ValueError) as caught:
        sc.load_code(path, 13)
    [shifts] = [
        value for name, value in scipy.io.loadmat(path).items() if not name.startswith("__") and value.ndim == 3
    ]
    names = {"load_code": sc.load_code, "numpy": np, "B": shifts, "L": 8, "w": 1, "z": 13}
    code = eval(str(caught.value).partition("positions as ")[2], names)
    assert (figures(code), code.chain) == ((520, 234, 1872, 234), sc.Chain(8, 1, 2, 5))


def test_components_on_the_last_axis_are_named(tmp_path):
    scipy.io.savemat(tmp_path / "pages.mat", {"B": np.ones((1, 2, 3))})
    for path in (tmp_path / "pages.mat", SAMPLES / "components_last_axis.npy"):
        with pytest.raises(ValueError, match=r"last axis.*moveaxis\(array, -1, 0\)"):
            sc.load_ensemble(path)
    ensemble = sc.Ensemble(np.moveaxis(np.load(path), -1, 0))
    assert (ensemble.components.shape, ensemble.design_rate()) == ((2, 3, 6), 0.5)


@pytest.mark.parametrize(
    ("name", "z", "expected", "chain", "lacking", "size"),
    [
        ("chain_with_identity_tail.txt", 13, (546, 234, 1898, 234), sc.Chain(9, 1, 2, 5), "39 known", 4),
        ("chain_without_empty_checks.npz", None, (256, 143, 768, 141), sc.Chain(16, 2, 8, 16), "1 empty check", 6),
    ],
)
def test_a_chain_with_ragged_ends_is_filled_up_for_a_window(name, z, expected, chain, lacking, size):
    block = sc.load_code(SAMPLES / name, z)
    assert figures(block) == expected
    with pytest.raises(ValueError, match=f"{re.escape(f'chain={chain}')}.*{lacking}"):
        sc.Window(size=size).check(block)
    code = sc.load_code(block, chain=chain)
    assert code == sc.load_code(SAMPLES / name, z, chain=chain)
    assert (code.k, code.num_sent) == (block.k, block.n)
    words = block.encode(np.random.default_rng(0).integers(0, 2, (4, block.k)))
    llr = 8.0 * words - 4
    llr[:, 20::60] *= -0.25
    assert np.array_equal(sc.decode(code, sc.Window(size=size), llr).bits[:, : block.n], words)
    for source in (block, sc.load_code(block, punctured=[3])):
        at_once = sc.decode(source, sc.Window(size=size), llr)
        assert np.array_equal(at_once.bits, words) and at_once.converged.all()


def test_empty_checks_are_put_back_at_both_ends():
    code = sc.Ensemble([[[1, 1, 1, 0], [0, 0, 0, 0]], [[1, 1, 0, 1], [1, 1, 1, 1]], [[0, 0, 0, 0], [1, 1, 1, 2]]]).lift(
        z=31, length=12
    )
    bare = sc.load_code(code.pcm[code.pcm.getnnz(axis=1) > 0])
    assert f"chain={code.chain}" in chain_advice(bare)
    whole = sc.load_code(bare, chain=code.chain)
    assert (whole.chain, whole.k, whole.pcm.nnz) == (code.chain, code.k, code.pcm.nnz)
    assert "load_code" not in chain_advice(LIFTED)


def test_the_samples_of_coupled_codes_build_them():
    lifted = sc.load_ensemble(SAMPLES / "coupled_base_matrix.txt").lift(z=50, length=4)
    assert figures(lifted)[:3] == (400, 250, 1200)
    tables = np.split(np.loadtxt(SAMPLES / "partition_and_powers.txt", comments="%"), 2)
    assert figures(sc.coupled_code(*tables, z=7, length=4))[:3] == (168, 105, 504)


def test_the_samples_of_one_matrix_agree():
    names = "matrix_market.mtx", "size_header_dense.txt", "padded_with_ones.alist", "neal.pchk"
    codes = {sc.load_code(SAMPLES / name) for name in names}
    assert codes == {sc.load_code(SAMPLES / "coordinate_pairs.txt", format="pairs")}
    assert sc.load_code(SAMPLES / "multi_edge_plus.txt", 7).circulants[:3].tolist() == [[0, 0, 0], [0, 1, 3], [0, 1, 6]]


def alist(padding, first=1):
    halves = [[(np.flatnonzero(node) + first).tolist() for node in matrix] for matrix in (DENSE.T, DENSE)]
    degrees = [list(map(len, half)) for half in halves]
    nodes = [
        node + padding * (max(sizes) - len(node)) for half, sizes in zip(halves, degrees, strict=True) for node in half
    ]
    return lines([DENSE.shape[::-1], map(max, degrees), *degrees, *nodes])


SAME_MATRIX = {
    "numpy repr": repr(DENSE),
    "numpy floats": str(DENSE * 1.0),
    "rows printed one by one": "\n".join(str(row * 1.0) for row in DENSE),
    "python list": str(DENSE.tolist()),
    "python source": f"# the code\nH = np.array({json.dumps(DENSE.tolist(), indent=1)}, dtype=np.int8)\n",
    "matlab": "H = [" + lines(DENSE).replace("\n", "; ").rstrip("; ") + "];",
    "matlab lines": "H = [ ...\n" + lines([[*row[:9], "...\n", *row[9:]] for row in DENSE]) + "];",
    "c": "/* 15 x\n 30 */ const int H[15][30] =\n{\n"
    + "".join(f"{{{lines([r], ', ')[:-1]}}},\n" for r in DENSE)
    + "};",
    "c in a struct": "struct Code {\n static constexpr int H[] = {\n"
    + lines(DENSE, ", ").replace("\n", ",\n")
    + "};\n};",
    "matlab display": "H =\n"
    + "".join(f"\n  Columns {i + 1} through {i + 10}\n\n" + lines(DENSE[:, i : i + 10], "   ") for i in (0, 10, 20)),
    "latex": "\\begin{bmatrix}\n" + lines(DENSE, " & ").replace("\n", " \\\\\n"),
    "markdown": "".join(f"| {lines([row], ' | ')[:-1]} |\n" for row in DENSE),
    "digits": lines(DENSE, ""),
    "labels": lines([[f"c{index}", *row] for index, row in enumerate(DENSE)], ","),
    "rows and columns": "15 30\n" + lines(DENSE),
    "sizes on two lines": "30\n15\n" + lines(DENSE, ","),
    "blocks of rows": "\n".join(lines(part) for part in np.split(DENSE, 3)),
    "alist padded with ones": alist([1]),
    "alist padded with -1": alist([-1]),
    "alist from 0": alist([], 0),
    "alist from 0, padded": alist([-1], 0),
    "alist with titles": alist([0]).replace("\n", "\nlargest degrees\n", 1),
}


@pytest.mark.parametrize("form", SAME_MATRIX)
def test_a_binary_matrix_in_any_dress(load, form):
    assert load(SAME_MATRIX[form]) == LIFTED


ONE_BASED = [[column + 1 for column in row] for row in ROWS]
LISTS = {
    "rows from 0": lines(ROWS),
    "rows from 1": lines(ONE_BASED, ","),
    "rows in any order": lines([row[::-1] for row in ONE_BASED]),
    "rows padded with 0": lines([[*row, 0][:5] for row in ONE_BASED]),
    "rows padded with -1": lines([[*row, -1][:5] for row in ROWS]),
    "rows with sizes": "30\n15\n5\n" + lines([[*row, 0][:5] for row in ONE_BASED]),
    "rows with counts": "15 30\n" + lines([[len(row), *row] for row in ROWS]),
    "rows with labels": lines([[f"{index}:", *row] for index, row in enumerate(ROWS)]),
    "rows in brackets": str(ROWS),
    "pairs from 0": lines(PAIRS),
    "pairs from 1": lines(PAIRS + 1, ","),
    "pairs backwards": lines(PAIRS[::-1] + 1),
    "pairs with sizes": "15 30\n" + lines(PAIRS + 1),
    "pairs with sizes and count": f"30 15 {len(PAIRS)}\n" + lines(PAIRS),
    "pairs with ones": f"15 30 {len(PAIRS)}\n" + lines(np.pad(PAIRS + 1, [(0, 0), (0, 1)], constant_values=1)),
    "pairs as printed": "".join(f"  ({row},{column})\t1\n" for row, column in PAIRS + 1),
    "pairs of circulants": lines(LIFTED.circulants),
}


@pytest.mark.parametrize("form", LISTS)
def test_lists_are_named_and_then_read(load, form):
    z = 5 if "circulants" in form else None
    with pytest.raises(ValueError) as caught:
        load(LISTS[form], z)
    [options] = advised_options(str(caught.value))
    assert options == {"format": form.split()[0]}
    assert load(LISTS[form], z, **options) == LIFTED


def test_lists_in_memory():
    assert sc.load_code([[1, 3, 5], [2, 4, 5], [1, 2, 3], [3, 4, 5]], format="rows").m == 4
    assert sc.load_code(ROWS, format="rows") == sc.load_code(PAIRS, format="pairs") == LIFTED
    for source, form in ((ROWS, "rows"), (PAIRS, "pairs")):
        with pytest.raises(ValueError, match=f'format="{form}"'):
            sc.load_code(source)


SHIFTS = lines(EXPONENTS)
BLANKS = [[str(shift).replace("-1", "") for shift in row] for row in EXPONENTS]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("2 6 5\n" + SHIFTS, {}),
        ("5 6 2\n" + SHIFTS, {}),
        ("30 10 5\n" + SHIFTS, {}),
        ("6\n2\n5\n" + SHIFTS, {}),
        ("6 2 5\n" + lines(EXPONENTS + 35 * (EXPONENTS >= 0)), {"name": "h.qc"}),
        ("6 2 5\n" + lines(EXPONENTS + 1), {"one_based": True}),
        ("2 6\n" + SHIFTS, {"z": 5}),
        (lines(EXPONENTS + 1), {"z": 5, "one_based": True}),
        (lines(EXPONENTS + 6 * (EXPONENTS >= 0)), {"z": 5, "one_based": True, "modulo": True}),
        (lines(BLANKS, ","), {"z": 5, "format": "exponents"}),
        (lines(BLANKS, "\t"), {"z": 5, "format": "exponents"}),
        (lines([[cell.rjust(3) for cell in row] for row in BLANKS]), {"z": 5, "format": "exponents"}),
        (SHIFTS.replace(" ", "\t").replace("\t2", "\t\t2"), {"z": 5}),
    ],
)
def test_an_exponent_matrix_in_any_dress(load, text, options):
    assert np.array_equal(load(text, **options).pcm.toarray(), expand(EXPONENTS, 5))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (lines([[cell.rjust(3) for cell in row] for row in BLANKS]), {"z": 5}, "line 1: entry 3 is empty"),
        ("1\t2\n\t\t3\t4\n", {"z": 5}, "is empty"),
        ('"1"\t"2"\t""\n""\t"3"\t"4"\n', {"z": 5}, "line 1: entry 3 is empty"),
        ("1\t\t2\t-1\n3\t\t0\t4\n", {"z": 5}, "column 2 is empty"),
        ("\t2\t-1\n3\t0\t4\n", {"z": 5}, "line 1: entry 1 is empty"),
        ("about " + lines(PAIRS, ","), {"format": "pairs"}, "line 1: entry 1 is 'about 0'"),
        (lines(PAIRS).replace("\n3 ", "\nx ", 1), {"format": "pairs"}, "line of words"),
        (lines(ROWS, ",")[1:], {"format": "rows"}, "line 1: entry 1 is empty"),
        (re.sub(r";\d$", ";", (SAMPLES / "base_graph_list.csv").read_text(), flags=re.M), {"z": 8}, "8 shifts"),
        ("30 15\n" + lines(DENSE[:-1]), {}, "rows may be missing"),
        ("0 5 911\n1 7 200\n2 90 -1\n3 17 -1\n", {"z": 360}, "DVB address table"),
        ("15 30\n" + lines(PAIRS + 1), {"format": "pairs", "one_based": False}, "beyond the header"),
        ("0: 0 7\n1: 1 8\n2:", {}, "line 3 has a label and no numbers"),
        ("1,2,,\n,,3,4\n", {"z": 5}, "is empty"),
        ("1,2,-1\n4,,3\n", {"z": 5, "format": "exponents"}, "line 2: entry 2 is empty: write its number"),
        ("6 2 5\n" + SHIFTS.replace("4", "9"), {"modulo": False}, "entry 4 is 9"),
        ("0 3+3 1\n1 2 -1\n", {"z": 5}, "twice"),
        ("0 3+5 1\n1 2 -1\n", {"z": 5}, "entry 2 is 5"),
        ("0 1+0 1\n1 0 1\n", {"format": "binary"}, "is a sum"),
        (str(np.eye(40, 80, dtype=int)), {}, "leaves out entries"),
        (str(DENSE.tolist())[:-95], {}, "truncated"),
        (f"A = {HAMMING.tolist()}\nB = {HAMMING.tolist()}", {}, "two tables"),
        (f"H\n{lines(HAMMING)}G\n{lines(HAMMING)}", {}, "two tables"),
        (f"% H\n{lines(HAMMING)}% G\n{lines(HAMMING[:2])}", {}, "two tables"),
        (lines([[index, *row] for index, row in enumerate(HAMMING, 1)]), {}, "row numbers"),
        (lines(HAMMING) + "see the paper\n", {}, "line 4: the words .* are ignored"),
        ("puncture [1]: 3\n" + lines(PAIRS), {"format": "pairs"}, "bits that are not sent"),
        (lines([*PAIRS, PAIRS[3]]), {"format": "pairs"}, "repeats"),
        (f"15 30 {len(PAIRS) + 1}\n" + lines(PAIRS), {"format": "pairs"}, "announces"),
        (lines(LIFTED.circulants), {"format": "pairs"}, "non-binary"),
        ("0 5 911\n1 7 200\n2 90\n", {"format": "rows"}, "no whole parity-check matrix"),
        ("1 2\n3 1000000000\n", {"format": "rows"}, "limit"),
        ("0 0\n1000000000 1\n", {"format": "pairs"}, "limit"),
        (alist([0]), {"modulo": True}, "modulo=True does not apply"),
        (lines(HAMMING), {"one_based": True}, "one_based=True does not apply"),
        (lines(HAMMING), {"variable": "H"}, "no effect"),
        ((SAMPLES.parent / "code_v1_rows.json").read_text(), {"format": "binary"}, "no effect"),
        ("4 2 8\n1 2 1 1\n2 3\n1 5 2 3\n2 1 3 7 4 2\n", {}, "non-binary"),
        ("4 2\n2 3\n1 2 1 1\n2 3\n1 3\n1 2 2 3\n2 2\n2 3\n1 3 2 2\n2 3 3 2 4 3\n", {}, "non-binary"),
        ("%%MatrixMarket matrix coordinate integer general\n2 4 2\n1 1 1\n", {}, "truncated"),
        ("%%MatrixMarket matrix coordinate integer general\n2 4 1\n1 1 1,5\n", {}, "1,5"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 4 1000000000\n1 1\n", {}, "limit"),
        ("%%MatrixMarket matrix array integer general\n1000000 1000000\n1\n", {}, "limit"),
        ((SAMPLES / "neal.pchk").read_bytes()[:-8], {}, "truncated"),
        (gzip.compress(SHIFTS.encode())[:-9], {"z": 5}, "truncated"),
    ],
)
def test_a_doubtful_file_is_never_read_in_silence(load, text, options, message):
    with pytest.raises((ValueError, UserWarning), match=message):
        load(text, **options)


def test_warnings_point_at_the_caller():
    with pytest.warns(UserWarning, match="column 8") as caught:
        assert sc.load_code(SAMPLES / "last_column_empty.csv").n == 7
    assert caught[0].filename == __file__


@pytest.mark.parametrize("p", [5, 7, 17])
def test_array_codes_raise_no_doubt(load, p):
    for checks, variables in ((3, 4), (3, p), (4, 5), (4, min(p, 10))):
        table = np.outer(np.arange(checks), np.arange(variables)) % p
        assert load(lines(table), p).pcm.nnz == table.size * p


@pytest.mark.parametrize("library", [gzip, bz2, lzma])
@pytest.mark.parametrize("suffix", ["alist", "qc", "json", "npy", "npz", "mat"])
def test_compression_changes_nothing(load, tmp_path, library, suffix):
    LIFTED.save(tmp_path / f"h.{suffix}")
    assert load(library.compress((tmp_path / f"h.{suffix}").read_bytes()), name=f"h.{suffix}.gz") == LIFTED


def test_a_file_that_unpacks_beyond_the_limit_is_refused(load, monkeypatch):
    monkeypatch.setattr("sionna_scldpc.codes._checks.MAX_BYTES", 10**4)
    with pytest.raises(ValueError, match="unpacked, takes"):
        load(gzip.compress(b"0 " * 10**5))


def test_matrix_market_as_scipy_writes_it(tmp_path):
    for options in ({"a": LIFTED.pcm * 1.0}, {"a": LIFTED.pcm, "field": "pattern"}, {"a": DENSE.astype(int)}):
        scipy.io.mmwrite(tmp_path / "h.mtx", **options)
        assert sc.load_code(tmp_path / "h.mtx") == LIFTED


@pytest.mark.skipif(not importlib.util.find_spec("sionna"), reason="Sionna holds the base graphs")
@pytest.mark.parametrize(("bg", "k", "shape", "blocks"), [("bg1", 22 * 13, (46, 68), 316), ("bg2", 720, (42, 52), 197)])
def test_the_base_graphs_of_sionna(bg, k, shape, blocks):
    folder = Path(importlib.util.find_spec("sionna").submodule_search_locations[0], "phy/fec/ldpc/codes")
    sent = sc.nr_code(k, k * (3 if bg == "bg1" else 5), bg=bg)
    code = sc.load_code(folder / f"5G_{bg}.csv", sent.z)
    assert (code.m // code.z, code.n // code.z, len(code.circulants)) == (*shape, blocks)
    assert (code.pcm != sent.pcm).nnz == 0


def test_an_alist_followed_by_information_positions(load):
    text = alist_text(sc.Code(HAMMING).pcm) + "\n# Positions of the information bits in the codewords:\n"
    assert load(text + "4\n0 1 2 3 \n") == sc.Code(HAMMING)
    assert load(text + "4\n2 4\n5 6\n").info_positions.tolist() == [2, 4, 5, 6]
    with pytest.warns(UserWarning, match="not used"):
        assert load(text + "4\n3 4 5 6\n") == sc.Code(HAMMING)
    with pytest.warns(UserWarning, match="out of order"):
        load(text + "4\n1 0 2 3\n")
    generator = sc.Code(sc.Code(HAMMING).encode(np.eye(4))).pcm
    for matrix in (generator, generator.T.tocsr()):
        with pytest.raises(ValueError, match="generator matrix"):
            load(alist_text(matrix) + "4\n0 1 2 3\n")


def test_an_empty_row_of_an_alist_may_be_all_padding(load):
    text = "4 3\n2 3\n1 2 1 1\n2 0 3\n1 1\n1 3\n3 1\n3 1\n1 2 1\n1 1 1\n2 3 4\n"
    assert load(text).pcm.toarray().tolist() == [[1, 1, 0, 0], [0, 0, 0, 0], [0, 1, 1, 1]]


def test_the_sample_of_version_2_opens():
    code = sc.load_code(SAMPLES.parent / "code_v2_ring.json")
    assert np.array_equal(code.pcm.toarray(), expand([[0, 1, -1, 2], [-1, 2, 0, 1]], 3))
    assert code.ring == sc.Chain(2, 1, 1, 2, tail_biting=True)
    assert code.info_positions.tolist() == [3, 4, 5, 9, 10, 11]


ARJA = sc.Ensemble([[[1, 2, 0, 0, 0], [0, 1, 1, 1, 0], [0, 0, 1, 0, 2]], [[0] * 5, [0, 2, 0, 0, 1], [0, 1, 1, 1, 0]]])


@pytest.mark.parametrize("ensemble", [ARJA, sc.Ensemble.regular(3, 6), sc.Ensemble([ARJA.components.sum(axis=0)])])
def test_an_ensemble_from_its_edge_counts(load, ensemble):
    base = ensemble.base_matrix(5 if ensemble.memory else 1)
    titled = "".join(f"# B{index}\n{lines(component)}" for index, component in enumerate(ensemble.components))
    for text in (lines(base, ","), titled, str(ensemble.components)):
        assert load(text, reader=sc.load_ensemble) == ensemble
    for source in (base, scipy.sparse.csr_matrix(base), ensemble.components, ensemble.lift(z=30, length=4)):
        assert sc.load_ensemble(source, punctured=[1]) == sc.Ensemble(ensemble.components, punctured=[1])


def test_an_ensemble_from_a_ring_or_a_code(load):
    ring = sc.Chain(3, 1, 1, 2, tail_biting=True)
    table = [[2, 2, 0, 0, 1, 1], [1, 1, 2, 2, 0, 0], [0, 0, 1, 1, 2, 2]]
    assert sc.load_ensemble(table, chain=ring) == sc.Ensemble([[2, 2], [1, 1]])
    assert load("6 2 5\n" + SHIFTS, reader=sc.load_ensemble) == sc.Ensemble([EXPONENTS >= 0])


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (EXPONENTS, {}, "shifts, not edge counts"),
        ([[1, 2, 4, 8, 16], [5, 10, 20, 9, 18]], {}, "20 parallel edges"),
        (HAMMING.T, {}, "a row for each check"),
        ([[1, 0.5]], {}, "whole numbers"),
        ([[1, 0, 1]], {}, "no edge in column 1"),
        ([[1, 1], [1]], {}, "ragged"),
        (None, {}, "pass a table"),
        (HAMMING, {"chain": sc.Chain(2, 1, 1, 2)}, "correct chain"),
        (np.ones((3, 4)), {"chain": sc.Chain(2, 1, 1, 2)}, "do not repeat"),
        (np.ones((3, 6)), {"chain": sc.Chain(3, 1, 1, 2, tail_biting=True)}, "do not repeat"),
        (SAMPLES / "row_lists.txt", {}, "lists of columns"),
    ],
)
def test_what_is_no_ensemble_is_not_taken_for_one(source, options, message):
    with pytest.raises((ValueError, TypeError, UserWarning), match=message):
        sc.load_ensemble(source, **options)
