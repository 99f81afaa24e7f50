"""The pages about links with Sionna hold for the installed version. One fills a BLER table in its default mode."""

import inspect
import re

import pytest
import sionna
from sionna import phy

import sionna_scldpc as sc
from tests.pages import PAGES, pages_with_examples, run_examples

ldpc = phy.fec.ldpc
IS_SIONNA_2 = not sionna.__version__.startswith("1.")
DECODING = (
    "cn_update vn_update cn_schedule hard_out num_iter llr_max v2c_callbacks c2v_callbacks return_state precision"
)
# What the manual says that Sionna takes: in both versions, only in Sionna 1, and only in Sionna 2.
ARGUMENTS = [
    (ldpc.LDPC5GEncoder.__init__, "num_bits_per_symbol bg", "", "device check_input"),
    (ldpc.LDPC5GEncoder.call, "", "", "rv"),
    (ldpc.LDPC5GDecoder.__init__, f"{DECODING} return_infobits prune_pcm", "", "harq_mode device"),
    (ldpc.LDPC5GDecoder.call, "num_iter msg_v2c", "", "rv"),
    (ldpc.LDPCBPDecoder.__init__, DECODING, "", "device"),
    (phy.fec.linear.LinearEncoder.__init__, "is_pcm", "", ""),
    (phy.mapping.Constellation.__init__, "normalize", "", ""),
    (phy.nr.TBDecoder.__init__, "num_bp_iter cn_update", "", "device"),
    (phy.utils.sim_ber, "batch_size max_mc_iter", "graph_mode", "compile_mode"),
]


@pages_with_examples(using_sionna=True)
def test_examples(page, tmp_path, monkeypatch):
    """The link of the README runs under XLA too."""
    monkeypatch.chdir(tmp_path)
    phy.config.seed = 0
    names = run_examples(page)
    if page.name == "README.md" and not IS_SIONNA_2:
        assert isinstance(names["decoder"], sc.NeuralWindowDecoder)
        _, bler = phy.utils.sim_ber(names["link"], [-1.0, 3.0], 2, max_mc_iter=1, graph_mode="xla", verbose=False)
        assert bler.numpy().tolist() == [1, 0]


@pytest.mark.parametrize("row", ARGUMENTS, ids=lambda row: row[0].__qualname__)
def test_sionna_has_the_arguments_that_the_manual_names(row):
    function, both, first, second = row
    names, manual = set(inspect.signature(function).parameters), "".join(page.read_text() for page in PAGES)
    assert names >= {*both.split(), *(second if IS_SIONNA_2 else first).split()}
    assert not names & {*(first if IS_SIONNA_2 else second).split()}
    assert all(re.search(rf"\b{name}\b", manual) for name in f"{both} {first} {second}".split())


def test_sionnas_default_decoder_and_its_choices_are_as_the_manual_says():
    defaults = {name: each.default for name, each in inspect.signature(ldpc.LDPC5GDecoder.__init__).parameters.items()}
    assert [defaults[name] for name in ("num_iter", "cn_schedule", "cn_update")] == [20, "flooding", "boxplus-phi"]
    assert inspect.signature(ldpc.cn_update_offset_minsum).parameters["offset"].default == 0.5
    assert defaults["llr_max"] == 20
    encoder = ldpc.LDPC5GEncoder(20, 40)
    for rule in ("boxplus", "minsum", "offset-minsum"):
        ldpc.LDPC5GDecoder(encoder, cn_update=rule, cn_schedule="layered")
    assert ldpc.WeightedBPCallback


@pytest.mark.parametrize("name", ["TBEncoder", "TBDecoder"])
def test_the_transport_block_pair_takes_sionnas_arguments_in_their_order(name):
    theirs, ours = (
        [each for each in inspect.signature(kind.__init__).parameters if each != "kwargs"]
        for kind in (getattr(phy.nr, name), getattr(sc, f"SCLDPC{name}"))
    )
    assert ours[: len(theirs)] == theirs
