import pickle
import subprocess
import sys

import numpy as np
import pytest

import sionna_scldpc as sc

# Both graphs at their lowest and highest rates, and both sides of the borders between graphs and lifting rules.
SIZES = [(12, 13), (12, 60), (192, 400), (193, 400), (292, 310), (293, 310), (561, 2805), (641, 957), (641, 956)]


@pytest.mark.filterwarnings("ignore:Effective coderate")
@pytest.mark.parametrize(("k", "n", "bg"), [(*size, None) for size in SIZES] + [(100, 300, "bg1"), (4000, 4300, None)])
def test_the_sent_bits_are_those_of_sionna(k, n, bg):
    pytest.importorskip("sionna")
    from keras import ops
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    code, theirs = sc.nr_code(k, n, bg=bg), LDPC5GEncoder(k, n, bg=bg)
    bits = np.random.default_rng(k).integers(0, 2, (3, k)).astype(np.float32)
    words = code.encode(bits)
    assert np.array_equal(words[:, code.sent_positions], theirs(ops.convert_to_tensor(bits)))
    assert np.array_equal(words[:, :k], bits)
    assert code.z == theirs.z and code.circulants is not None


def test_no_block_is_wholly_filler_or_an_unsent_extension():
    code = sc.nr_code(100, 300)
    assert (code.z, code.n, code.m) == (18, (6 + 14) * 18, 14 * 18)
    assert len(code.known) < code.z and len(code.punctured) < 3 * code.z


def test_it_keeps_its_information_positions_in_files_and_pickles(tmp_path):
    code = sc.nr_code(500.0, 500 / 0.4)
    code.save(tmp_path / "nr.json")
    for again in (sc.load_code(tmp_path / "nr.json"), pickle.loads(pickle.dumps(code))):
        assert again == code == sc.nr_code(500, 1250)
        assert again.info_positions.tolist() == list(range(500))
    assert code != sc.Code(code.pcm, z=code.z, punctured=code.punctured, known=code.known)


def test_it_loads_no_framework():
    loaded = "{'sionna', 'keras', 'torch', 'tensorflow'} & set(sys.modules)"
    program = f"import sys, sionna_scldpc as sc; sc.nr_code(99, 200); print({loaded})"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("k", "n", "options", "message"),
    [
        (11, 30, {}, "12 to 8448"),
        (10**9, 2 * 10**9, {}, "12 to 8448"),
        (100, 10**9, {}, "at most 500"),
        (100, 105, {}, "106 or more"),
        (4000, 12001, {}, "at most 12000"),
        (4000, 8000, {"bg": "bg2"}, "at most 3840"),
        (100.5, 200, {}, "k=100.5 is not an integer"),
        (100, "200", {}, "n='200' is not an integer"),
    ],
)
def test_sizes_outside_the_standard_are_refused(k, n, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sc.nr_code(k, n, **options)
