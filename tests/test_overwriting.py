import numpy as np
import pytest
import scipy.io
from matplotlib.figure import Figure

import sionna_scldpc as sc
from sionna_scldpc._files import check_output, file_kind, write_text
from tests.simulation.setting import CODE, ROOT

SAMPLES = ROOT / "tests" / "samples"


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("results_v1.csv", "results"),
        ("code_v1_rows.json", "code"),
        ("algorithm-v1-bp.json", "algorithm"),
        ("checkpoint-v1.json", "checkpoint"),
        ("model-torch-v1.keras", "unknown"),
    ],
)
def test_a_file_is_known_by_its_content_under_any_name(tmp_path, name, kind):
    for suffix in (".csv", ".json", ".png"):
        path = (tmp_path / "file").with_suffix(suffix)
        path.write_bytes((SAMPLES / name).read_bytes())
        assert file_kind(path) == kind


@pytest.mark.parametrize("suffix", [".json", ".alist", ".qc", ".txt", ".csv", ".npy", ".npz", ".mat"])
def test_every_saved_code_is_a_code(tmp_path, suffix):
    sc.save_code(CODE, tmp_path / f"h{suffix}")
    assert file_kind(tmp_path / f"h{suffix}") == "code"


@pytest.mark.parametrize("suffix", [".png", ".pdf", ".svg"])
def test_every_figure_is_a_picture(tmp_path, suffix):
    Figure((1, 1)).savefig(tmp_path / f"figure{suffix}")
    assert file_kind(tmp_path / f"figure{suffix}") == "picture"


def test_a_users_own_data_is_no_code(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((3, 3)))
    np.savez(tmp_path / "a.npz", llr=np.ones(3))
    scipy.io.savemat(tmp_path / "a.mat", {"ber": np.ones(3)})
    (tmp_path / "a.csv").write_text("1.5,0.01\n")
    (tmp_path / "a.json").write_text('{"format": "other"}')
    assert {file_kind(path) for path in tmp_path.iterdir()} == {"unknown"}


def test_only_another_kind_is_refused(tmp_path):
    path = tmp_path / "run.csv"
    check_output(tmp_path / "new" / "run.csv", "code")
    path.touch()
    check_output(path, "code")
    path.write_text((SAMPLES / "results_v1.csv").read_text().replace(",", ";"), "utf-16")
    check_output(path, "code", "results")
    check_output(path, "code", force=True)
    with pytest.raises(FileExistsError, match=r"holds simulation results, not a code.*--force"):
        check_output(path, "code")
    with pytest.raises(IsADirectoryError):
        check_output(tmp_path, "code", force=True)
    with pytest.raises(NotADirectoryError, match=r"run\.csv is a file"):
        check_output(path / "h.alist", "code")


def test_a_file_that_is_written_again_keeps_its_permissions(tmp_path):
    (path := tmp_path / "private.txt").touch(0o600)
    write_text(path, "new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)
