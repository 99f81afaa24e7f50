"""Files of version 1 beside those of version 2, and counts from before a correction."""

import csv
import math
import shutil

import pandas as pd
import pytest

import sionna_scldpc as sc
from sionna_scldpc.channels import BlockFading, Rician
from sionna_scldpc.results.sheet import parse_sheet
from tests.examples.my_channel import Impulsive
from tests.simulation.released import CORRECTED, UNCHANGED, UNSENT, run_released
from tests.simulation.setting import CODE, GOOD, ROOT, run

FIRST = ROOT / "tests" / "samples" / "results_v1_tasks.csv"
SECOND = FIRST.with_name("results_v2.csv")


@pytest.fixture
def path(tmp_path):
    return shutil.copy(FIRST, tmp_path / "results.csv")


def second_sample(**options):
    """The runs in samples/results_v2.csv."""
    options |= {"code": UNSENT, "max_errors": 5}
    qam = run({"qam": GOOD}, 7.0, channel=Rician(2.5), num_bits_per_symbol=4, demapping="max-log", **options)
    return qam + run({"blocks": GOOD}, 6.0, channel=BlockFading(length=30), **options) + run({"plain": GOOD}, **options)


@pytest.mark.parametrize("label", UNCHANGED)
def test_released_counts_and_keys_are_todays(label):
    [old], [new] = sc.load_results(FIRST)[label], run_released(label)
    assert old == new and 0 < old.frame_errors < old.frames
    assert pd.read_csv(FIRST, index_col="label").loc[label, "task"] == f"x{new.experiment.key}"
    assert math.isnan(old.work) and math.isnan(old.latency_bits) and old.parameters == {}
    assert old.channel == new.channel and old.experiment.channel_label == new.experiment.channel_label


def test_a_file_of_version_1_is_migrated_when_a_run_adds_to_it(path, tmp_path):
    run_released("rayleigh", path=path)
    assert path.read_bytes() == FIRST.read_bytes()
    resumed, fresh = run_released("rayleigh", 100, path=path), run_released("rayleigh", 100)
    assert resumed == fresh == sc.load_results(path)["rayleigh"]
    assert set(pd.read_csv(path)["version"]) == {2}
    assert pd.read_csv(path).query("label == 'rayleigh'")["frames"].tolist() == [64, 36]
    # Only the new frames know their work.
    edges = fresh[0].counts.edge_updates - run_released("rayleigh")[0].counts.edge_updates
    for results in (resumed, sc.load_results(path), sc.merge_results(FIRST, path, output=tmp_path / "merged.csv")):
        [point] = results["rayleigh"]
        assert (point.frames, point.edge_updates, point.parameters) == (100, edges / 36, fresh[0].parameters)
    assert sc.load_results(tmp_path / "merged.csv") == sc.load_results(path)


def test_released_rows_of_version_2_under_a_header_of_version_1_load_and_migrate(path):
    shutil.copy(FIRST.with_name("results_v2_folded.csv"), path)
    before = sc.load_results(path)
    assert before["qam"] == sc.load_results(SECOND)["qam"]
    assert before["qam"][0].parameters == sc.load_results(SECOND)["qam"][0].parameters
    assert run({"new": GOOD}, rate=0.5, path=path) + before == sc.load_results(path)


def test_released_rows_of_a_users_code_load_and_replay_and_resume_only_where_it_was_declared(path):
    shutil.copy(FIRST.with_name("results_v2_users.csv"), path)
    [old], channel = sc.load_results(path)["channel"], Impulsive(share=0.05)
    assert old.channel == channel
    assert sum(len(old.replay(CODE, GOOD, frame).errors) for frame in old.failures) == old.bit_errors
    with pytest.warns(UserWarning, match="kept apart"):
        run({"channel": GOOD}, channel=channel, max_frames=1, path=path)

    def declared(llr):
        return llr

    declared.fingerprint = "version 1"
    assert run({"declared": declared}, max_frames=1, path=path)[0].frames == 5


def test_a_migrated_file_keeps_every_row(path):
    assert second_sample(path=path) + sc.load_results(FIRST) == sc.load_results(path)
    assert sc.load_results(path)["qam"][0].parameters == sc.load_results(SECOND)["qam"][0].parameters


@pytest.mark.parametrize("label", CORRECTED)
def test_counts_from_before_a_correction_are_never_added_to_new_ones(label, path, tmp_path):
    [old], fresh = sc.load_results(FIRST)[label], run_released(label, 100)
    assert (old.experiment.revision, fresh[0].experiment.revision) == (0, 1)
    with pytest.warns(UserWarning, match="before a correction"):
        assert run_released(label, 100, path=path) == fresh
    run_released(label, 30, seed=1, path=tmp_path / "new.csv")
    for results in (sc.load_results(path, tmp_path / "new.csv"), sc.merge_results(tmp_path / "new.csv", output=path)):
        assert results[f"{label} (revision 0)"][0].counts == old.counts
        assert results[f"{label} (revision 1)"][0].frames == 130


def test_the_sample_of_version_2_holds_todays_counts_and_replays():
    loaded, fresh = sc.load_results(SECOND), second_sample()
    assert loaded == fresh
    for old, new in zip(loaded, fresh, strict=True):
        assert (old.experiment.key, old.work, old.latency_bits) == (new.experiment.key, new.work, new.latency_bits)
        assert old.parameters.items() <= new.parameters.items()
        assert sum(len(old.replay(UNSENT, GOOD, frame).errors) for frame in old.failures) == old.bit_errors


def test_version_2_cut_anywhere_keeps_its_whole_lines():
    data = b"".join(SECOND.read_bytes().splitlines(keepends=True)[:2])
    rows = parse_sheet(data, "").rows
    for size in range(len(data)):
        assert parse_sheet(data[:size], "").rows == rows[: size == len(data) - 1]


@pytest.mark.parametrize("options", [{"sep": ";", "decimal": ","}, {"sep": "\t", "quoting": csv.QUOTE_ALL}])
def test_version_2_survives_a_spreadsheet(options, path):
    pd.read_csv(SECOND).to_csv(path, index=False, **options)
    assert sc.load_results(path).to_records()[0] == sc.load_results(SECOND).to_records()[0]
    assert second_sample(path=path, seed=1) + sc.load_results(SECOND) == sc.load_results(path)


def test_an_edited_parameter_fails_the_checksum(path):
    path.write_text(SECOND.read_text().replace("k_factor=2.5", "k_factor=3.5"))
    with pytest.raises(ValueError, match="line 2: the checksum"):
        sc.load_results(path)


def test_records_carry_the_parameters_and_costs_that_compare_between_codes():
    window = GOOD.replace(early_stop=False).with_tables(weights=[[0.75]] * 10)
    flooding = sc.BeliefPropagation(num_iter=7, early_stop=False, schedule="flooding")
    results = run({"window": window, "whole": flooding}, code=UNSENT, max_frames=20)
    first, second = results.to_records()
    expected = {"code_z": 16, "code_length": 12, "code_k": UNSENT.k, "code_num_sent": 360, "algorithm_size": 6}
    expected |= {"algorithm_rule_scale": 0.8, "algorithm_type": "Window", "algorithm_tables_weights": "10x1"}
    assert expected.items() <= first.items()
    assert (first["latency_bits"], second["latency_bits"]) == (180, 360)
    assert second["work"] == pytest.approx(7 * CODE.pcm.nnz / UNSENT.k)
    assert "360 sent bits" in str(results) and "372 counted bits" in str(sc.load_results(FIRST)["awgn"])
