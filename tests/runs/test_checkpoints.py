import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
from numpy.typing import NDArray

from sionna_scldpc.runs.checkpoints import CheckpointFormat, Count


@dataclass
class State:
    settings: dict[str, Any]
    steps: Count
    weights: NDArray[np.float64]


FORMAT = CheckpointFormat("design", 2, State, "delete it", lambda old: old | {"steps": old["rounds"]})
SETTINGS = {"seed": np.int64(1), "shape": (2, 3)}


@pytest.fixture
def path(tmp_path):
    FORMAT.write(tmp_path / "state.json", State(SETTINGS, 7, np.eye(2)))
    return tmp_path / "state.json"


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_run_resumes_what_it_saved(path, encoding):
    path.write_text(path.read_text(), encoding, newline="\r\n")
    state = FORMAT.resume(path, settings=SETTINGS)
    assert state.steps == 7 and state.weights.tolist() == [[1, 0], [0, 1]]


def test_a_missing_or_empty_file_holds_nothing(tmp_path):
    (tmp_path / "empty.json").touch()
    assert [FORMAT.resume(path) for path in (None, tmp_path / "new.json", tmp_path / "empty.json")] == [None] * 3
    with pytest.raises(IsADirectoryError):
        FORMAT.resume(tmp_path)


def test_other_settings_are_named(path):
    with pytest.raises(ValueError, match="with seed=1, and this one has seed=2"):
        FORMAT.resume(path, settings=SETTINGS | {"seed": 2})
    with pytest.raises(ValueError, match=r"shape=\[2, 3\], and this one has shape=None"):
        FORMAT.resume(path, settings={"seed": 1})


def test_an_old_version_is_migrated(path):
    edit(path, version=1, rounds=3)
    assert FORMAT.read(path).steps == 3


@pytest.mark.parametrize(
    ("field", "value"),
    [("steps", -1), ("steps", "7"), ("weights", [1, None]), ("weights", [[1], []]), ("weights", [float("nan")])],
)
def test_a_damaged_field_is_named(path, field, value):
    edit(path, **{field: value})
    with pytest.raises(ValueError, match=rf"state.json is damaged \(.*\$\.{field}.*\): delete it"):
        FORMAT.read(path)
