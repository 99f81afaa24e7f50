import _thread
import json
import shutil
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.cli import main
from sionna_scldpc.designing.design import Ranking
from sionna_scldpc.designing.score import Evolver
from sionna_scldpc.designing.walks import Walk
from tests.clusters import lose_tasks, threaded_client

REGULAR = sc.Ensemble([np.ones((3, 6), int)])
START = sc.Ensemble([[[2, 2, 1, 1, 1, 1], [2, 1, 2, 1, 1, 1], [1, 2, 2, 2, 2, 2]]])
QUICK = {"start": START, "windows": [1], "steps": 200, "finalists": 1, "liftings": 1}
QUICK |= {"target": 0.03, "precision": 0.3, "progress": False}
SAMPLE = Path(__file__).parents[1] / "samples" / "design-v1.json"


@pytest.fixture(scope="module")
def found():
    return sc.design(0.5, 600, threads=1, **QUICK)


def test_the_score_tends_to_the_known_threshold():
    # The (3, 6) ensemble's is at Eb/N0 = 1.10 dB.
    thresholds = [Evolver(6).threshold(REGULAR.components, most) + 3.01 for most in (5, 20, 2000)]
    assert thresholds[0] > thresholds[1] > thresholds[2] == pytest.approx(1.10, abs=0.02)


def test_the_score_of_a_window_agrees_with_threshold():
    chain = sc.Ensemble([[[2, 2]], [[1, 1]]])
    expected = sc.threshold(chain, channel="awgn", window=6, length=14, target=1e-6)
    assert Evolver(2, window=6, target=1e-6).threshold(chain.components, 3000) == pytest.approx(expected, abs=0.03)


def test_a_search_improves_on_its_start(found):
    before, after = (sc.threshold(each, channel="awgn", length=1) for each in (START, found.ensemble))
    assert after < before - 0.2


def test_candidates_keep_to_latency_and_work_and_are_ranked():
    options = QUICK | {"start": None, "windows": [1, 3], "steps": 20, "finalists": 2, "length": 6, "precision": 0.5}
    found = sc.design(0.75, 800, work=80, **options)
    assert {candidate.code.chain.length for candidate in found.candidates} == {1, 6}
    assert found.candidates[0].ebno_db.value <= found.candidates[1].ebno_db.high
    assert found.candidates[0].label in repr(found)
    for candidate in found.candidates:
        code, algorithm = candidate.code, candidate.algorithm
        noise = np.random.default_rng(0).normal(size=(1, code.n))
        assert sc.decode(code, algorithm, noise).edge_updates[0] <= 80 * code.k
        assert getattr(algorithm, "size", 1) * code.num_sent <= 800 * code.chain.length


def test_a_clear_loser_gets_one_short_trial_and_a_close_one_a_search():
    ranking, code = Ranking(0.01, "info_ber", 0.3, {"progress": False}), REGULAR.lift(z=100, length=1)
    decoders = {"best": sc.BeliefPropagation(), "poor": sc.BeliefPropagation(num_iter=1)}
    decoders["close"] = sc.BeliefPropagation(num_iter=30)
    best, poor, close = (ranking.measure(label, code, each, 1.1) for label, each in decoders.items())
    assert np.isnan(poor.value) and best.high < poor.low < best.high + 0.4
    assert [point.frames for point in ranking.results if point.label == "poor"] == [16]
    assert close.low < best.high


def test_only_the_winners_flaws_are_told(monkeypatch):
    lifted = Walk.lifted

    def flawed(walk, components, rule, seed):
        warnings.warn(f"lifting {seed}", stacklevel=1)
        return lifted(walk, components, rule, seed)

    monkeypatch.setattr(Walk, "lifted", flawed)
    with pytest.warns(UserWarning) as caught:
        found = sc.design(0.5, 600, **QUICK | {"steps": 0, "liftings": 2})
    assert [str(each.message)[-9:] for each in caught] == [found.candidates[0].label[-9:]]


def test_an_interrupted_search_resumes_to_the_same_result(tmp_path, monkeypatch, found):
    advance, rounds = Walk.advance, []

    def interrupting(walk, components, round_, *rest):
        rounds.append(round_)
        if rounds == list(range(8)):
            _thread.interrupt_main()
            time.sleep(0.3)
        return advance(walk, components, round_, *rest)

    monkeypatch.setattr(Walk, "advance", interrupting)
    with pytest.raises(KeyboardInterrupt):
        sc.design(0.5, 600, checkpoint=tmp_path, **QUICK)
    assert sc.design(0.5, 600, checkpoint=tmp_path, threads=2, **QUICK).candidates == found.candidates
    assert rounds == [*range(8), *range(7, 20)]
    with pytest.raises(ValueError, match="seed=0, and this one has seed=1"):
        sc.design(0.5, 600, checkpoint=tmp_path, seed=1, **QUICK)


def test_a_version_1_checkpoint_opens_and_a_damaged_one_is_named(tmp_path):
    shutil.copy(SAMPLE, tmp_path / "search.json")
    saved = json.loads(SAMPLE.read_text())
    assert sc.design(0.5, 600, checkpoint=tmp_path, **QUICK).ensemble.components.tolist() == saved["protographs"][0]
    crowded = (100 * np.array(saved["protographs"])).tolist()
    for damage in ({"protographs": [[1]]}, {"protographs": crowded}, {"protographs": []}, {"rounds": 21}):
        (tmp_path / "search.json").write_text(json.dumps(saved | damage))
        with pytest.raises(ValueError, match=r"search\.json is damaged"):
            sc.design(0.5, 600, checkpoint=tmp_path, **QUICK)


def test_a_cluster_that_loses_tasks_gives_the_same_result(found, monkeypatch):
    with threaded_client() as client:
        lost = lose_tasks(monkeypatch, 3)
        assert sc.design(0.5, 600, client=client, **QUICK).candidates == found.candidates and len(lost) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": 0.99}, "rate=0.99"),
        ({"rate": 0.8}, "start has rate 0.500"),
        ({"latency": 60}, "lifting factor of 10"),
        ({"work": 2}, "work=2"),
        ({"windows": []}, "windows="),
        ({"windows": [2], "memory": 2}, "too small for memory=2"),
        ({"metric": "speed"}, "metric='speed'"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sc.design(**{"rate": 0.5, "latency": 600} | QUICK | options)


def test_the_command_writes_a_code_and_its_decoder(tmp_path, capsys):
    line = "design --rate 0.5 --latency 600 --window 1 --steps 20 --finalists 1 --liftings 1 --target 0.03 "
    line += "--precision 0.3 --work 100 --min-sum 0.8 -q -o"
    (tmp_path / "notes.json").write_text("my notes")
    for name, status in (("notes.json", 1), ("code.json", 0)):
        with pytest.raises(SystemExit) as ended:
            main([*line.split(), str(tmp_path / name)])
        assert ended.value.code == status
    assert (tmp_path / "notes.json").read_text() == "my notes"
    assert "lifting 0" in capsys.readouterr().out
    assert sc.load_code(tmp_path / "code.json").num_sent <= 600
    assert sc.load_algorithm(tmp_path / "code.decoder.json").rule == sc.MinSum(0.8)
