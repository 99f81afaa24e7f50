import json
import shutil
import subprocess
import sys
import time
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.cli import main
from sionna_scldpc.training.loop import Run
from tests.cases import small_code, window
from tests.training.setting import ARGUMENTS, PAPER, train

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "tests" / "samples"


def test_a_killed_run_resumes_to_the_same_weights(tmp_path):
    arguments, checkpoint = [*ARGUMENTS, "--stages", "30"], tmp_path / "killed.checkpoints" / "weights.json"
    with subprocess.Popen(
        [sys.executable, "-m", "sionna_scldpc", *arguments, "-o", tmp_path / "killed.json"]
    ) as process:
        while process.poll() is None and not (checkpoint.exists() and len(sc.load_history(checkpoint).stages) > 2):
            time.sleep(0.005)
        process.kill()
    kept = sc.load_history(checkpoint).stages
    assert 2 < len(kept) < 31
    for name in ("killed", "whole"):
        with pytest.raises(SystemExit, match="0"):
            main([*arguments, "-o", str(tmp_path / f"{name}.json")])
    assert sc.load_algorithm(tmp_path / "killed.json") == sc.load_algorithm(tmp_path / "whole.json")
    assert sc.load_history(checkpoint).stages[: len(kept)] == kept


def test_a_checkpoint_of_another_run_is_refused_and_kept(tmp_path):
    path = tmp_path / "run.json"
    history, text = train(checkpoint=path), path.read_text()
    for options, message in (
        ({"seed": 1}, "seed=0"),
        ({"algorithm": window()}, "decoder="),
        ({"ebno_db": 2}, "ebno_db"),
    ):
        with pytest.raises(ValueError, match=f"from a run with {message}"):
            train(checkpoint=path, **options)
    assert path.read_text() == text
    assert train(history.algorithm, checkpoint=path) == history
    assert len(train(checkpoint=path, stages=5).stages) == 6
    short = json.loads(text)
    del short["resume"]["optimizer"]["first"]["weights"][0][0]
    for broken in (text.replace('"stages"', '"gone"'), text.replace('"optimizer"', '"gone"'), json.dumps(short)):
        path.write_text(broken)
        with pytest.raises(ValueError, match="is damaged"):
            train(checkpoint=path)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_sample_checkpoint_opens_and_resumes(version, tmp_path):
    path = tmp_path / "run.json"
    path.write_bytes((SAMPLES / f"checkpoint-v{version}.json").read_bytes())
    saved, history = json.loads(path.read_text()), sc.load_history(path)
    assert history.algorithm.to_dict() == saved["algorithm"]
    assert all(vars(stage).items() >= each.items() for stage, each in zip(history.stages, saved["stages"], strict=True))
    assert version == 1 or f"{saved['comparison']['errors'][0]:.2f}" in history.comparison.verdict
    longer = train(checkpoint=path, stages=4, method=None if version < 3 else "gradient")
    assert longer.stages[:-1] == history.stages and longer.comparison.ber.high < 1
    assert train(checkpoint=path, stages=4) == longer


def test_a_run_resumes_only_under_its_own_link(tmp_path):
    code, path = small_code(), tmp_path / "run.json"

    def link_with(gain):
        def link(batch_size, ebno_db, seed):
            mean = gain * 4 * code.coderate * 10 ** (ebno_db / 10)
            shape = batch_size, code.n
            return np.zeros(shape), np.random.default_rng(seed).normal(-mean, (2 * mean) ** 0.5, shape)

        return link

    history = train(link=link_with(1), checkpoint=path, stages=1)
    assert train(link=link_with(1), checkpoint=path, stages=1) == history
    with pytest.raises(ValueError, match="from a run with source="):
        train(link=link_with(0.9), checkpoint=path)

    def unseeded(batch_size, ebno_db):
        return link_with(1)(batch_size, ebno_db, None)

    with pytest.raises(ValueError, match=r"cannot be resumed.*link\.fingerprint"):
        train(link=unseeded, checkpoint=path)
    assert sc.load_history(path) == history
    with pytest.warns(UserWarning, match="cannot be resumed"):
        train(link=unseeded, checkpoint=tmp_path / "unknown.json", stages=1)
    unseeded.fingerprint = "AWGN"
    assert len({train(link=unseeded, checkpoint=tmp_path / "named.json", stages=1).algorithm for _ in range(2)}) == 1


def test_the_papers_method_still_gives_the_weights_of_version_1():
    released, history = sc.load_history(SAMPLES / "checkpoint-v1.json"), train(**PAPER)
    assert [stage.errors for stage in history.stages] == [stage.errors for stage in released.stages]
    np.testing.assert_allclose(history.algorithm.tables.weights, released.algorithm.tables.weights, atol=1e-4)


def test_the_shipped_checkpoints_give_the_presets_and_stay_as_they_are(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    import train_presets

    shipped = train_presets.CHECKPOINTS
    monkeypatch.setattr(train_presets, "CHECKPOINTS", shutil.copytree(shipped, tmp_path / "training"))
    for name in ("nwd-paper", "nwd", "nwd-scheduled", "nwd-adaptive"):
        assert train_presets.MAKERS[name]() == sc.load_preset(name)
    assert (tmp_path / "training" / "nwd-chain.json").read_bytes() == (shipped / "nwd-chain.json").read_bytes()


def test_an_interrupted_search_resumes_to_the_same_tables(tmp_path, monkeypatch):
    start, path = sc.Window(size=4, num_iter=8, rule=sc.MinSum(0.5)), tmp_path / "run.json"
    options = {"code": small_code(), "tables": "all", "effort": 0.005, "stages": 2, "progress": False}
    whole, train_stage = sc.train(start, **options), Run._train_stage

    def interrupted(run, number):
        if number == 2:
            raise KeyboardInterrupt
        return train_stage(run, number)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Run, "_train_stage", interrupted)
        sc.train(start, checkpoint=path, **options)
    monkeypatch.setenv("SCLDPC_THREADS", "3")
    resumed = sc.train(start, checkpoint=path, **options)
    assert (resumed.algorithm, resumed.comparison) == (whole.algorithm, whole.comparison)
    assert [stage.errors for stage in resumed.stages] == [stage.errors for stage in whole.stages]
    assert sc.load_history(path) == resumed


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (["best_stage"], -1),
        (["stages"], []),
        (["ebno_db"], "25"),
        (["stages", 0, "errors"], [0, 0]),
        (["stages", 1, "errors"], [3]),
        (["stages", 1, "windows"], [1, 1]),
        (["rolled_back"], [9]),
        (["stages", 1, "score"], "low"),
        (["comparison", "errors"], [1]),
        (["resume", "identity"], 4),
        (["resume", "validation_frames"], [10, None]),
        (["resume", "optimizer", "steps"], -3),
        (["resume", "optimizer", "second", "weights", 0, 0], -1.0),
    ],
)
def test_damage_is_named_and_the_file_is_kept(keys, value, tmp_path):
    data, path = json.loads((SAMPLES / "checkpoint-v2.json").read_text()), tmp_path / "run.json"
    reduce(getitem, keys[:-1], data)[keys[-1]] = value
    path.write_text(text := json.dumps(data))
    with pytest.raises(ValueError, match="json is damaged"):
        train(checkpoint=path, stages=4)
    assert path.read_text() == text


def test_the_command_overwrites_another_kind_of_file_only_by_force(tmp_path, capsys):
    small_code().save(path := tmp_path / "code.json")
    with pytest.raises(SystemExit, match="1"):
        main([*ARGUMENTS, "--stages", "1", "-o", str(path)])
    assert "--force" in capsys.readouterr().err and sc.load_code(path) == small_code()
    with pytest.raises(SystemExit, match="0"):
        main([*ARGUMENTS, "--stages", "1", "-o", str(path), "--force", "--tables", "weights,offsets", "-m", "2"])
    assert list(sc.load_algorithm(path).tables.present()) == ["weights", "offsets"]
