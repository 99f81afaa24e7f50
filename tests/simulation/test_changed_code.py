"""Changes of a user's code that the fixed probes do not show, in each job that resumes from a file."""

import numpy as np
import pytest

import sionna_scldpc as sc
from tests.simulation.setting import CODE, GOOD, run

pytestmark = pytest.mark.filterwarnings("ignore:the results file holds", "ignore:.* dB. (the|no) ")


def channel_at_one_snr(setting):
    class Mine(sc.Channel):
        def llr(self, bits, level, noise):
            return 2.0 * bits - 1 + (setting["on"] and 7 < level < 9) * noise.normal()

    return {"algorithms": lambda llr: llr, "channel": Mine(), "ebno_db": None, "esno_db": 9.0}


def channel_behind_a_declared_decoder(setting):
    options = channel_at_one_snr(setting)
    options["algorithms"].fingerprint = "1.0"
    return options


def channel_in_large_batches(setting):
    class Mine(sc.Channel):
        def power(self, noise):
            power = noise.uniform()
            return power if setting["on"] and len(power) == 40 else 1.0

    return {"algorithms": lambda llr: llr, "channel": Mine(), "batch_size": 40}


def decoder_in_large_batches(setting):
    return {"algorithms": lambda llr: -llr if setting["on"] and len(llr) > 32 else llr}


def decoder_late_in_a_batch(setting):
    return {"algorithms": lambda llr: np.vstack([llr[:50], -llr[50:] if setting["on"] else llr[50:]])}


def decoder_on_large_llrs_of_a_declared_link(setting):
    def link(batch_size, ebno_db):
        return np.zeros((batch_size, 8)), np.full((batch_size, 8), -150.0)

    link.fingerprint = "1.0"
    overflowing = {"mine": lambda llr: np.where(setting["on"] & (abs(llr) > 127), -llr, llr)}
    return {"algorithms": overflowing, "code": None, "link": link}


def rare_link(setting, old, new):
    """A frame fails if a uniform number of its own lies in a range."""

    def link(batch_size, ebno_db, seed):
        low, high = new if setting["on"] else old
        draws = np.random.default_rng([seed, 1]).random((batch_size, 1))
        return np.zeros((batch_size, 1)), (low <= draws) & (draws < high) & (15 < ebno_db < 25)

    return {"algorithms": None, "code": None, "link": link, "max_frames": 40_000}


def link_that_had_no_failures(setting):
    return rare_link(setting, (0, 0), (0, 0.002))


def link_that_keeps_its_failures_and_gains_others(setting):
    return rare_link(setting, (0, 0.001), (0, 0.003))


def link_that_loses_a_few_failures(setting):
    return rare_link(setting, (0, 0.002), (0, 0.0016))


@pytest.mark.filterwarnings("ignore:the link starts")
@pytest.mark.parametrize(
    "case",
    [
        channel_at_one_snr,
        channel_behind_a_declared_decoder,
        channel_in_large_batches,
        decoder_in_large_batches,
        decoder_late_in_a_batch,
        decoder_on_large_llrs_of_a_declared_link,
        link_that_had_no_failures,
        link_that_keeps_its_failures_and_gains_others,
        link_that_loses_a_few_failures,
    ],
)
def test_a_change_gets_its_own_counts_and_the_old_code_resumes(case, tmp_path):
    setting, path = {"on": False}, tmp_path / "r.csv"
    options = {"ebno_db": 20.0, "max_errors": None, "max_frames": 128} | case(setting)
    [old] = run(**options, path=path)
    setting["on"] = True
    assert run(**options, path=path)[0].counts == run(**options)[0].counts != old.counts
    setting["on"] = False
    assert run(**options | {"max_frames": 1}, path=path)[0].counts == old.counts


def test_a_point_far_from_the_new_ones_does_not_join_their_curve_once_it_has_changed(tmp_path):
    setting, path = {"on": False}, tmp_path / "r.csv"
    options = channel_at_one_snr(setting) | {"max_frames": 16, "path": path}
    run(**options | {"esno_db": [1, 2, 3, 9]})
    setting["on"] = True
    run(**options | {"esno_db": 0})
    assert len(sc.load_results(path).labels) == 2


def test_files_of_two_settings_do_not_add_up(tmp_path):
    setting, paths = {"on": False}, [tmp_path / name for name in ("a.csv", "b.csv", "c.csv")]
    options = channel_at_one_snr(setting) | {"max_frames": 16}
    runs = []
    for seed, path in enumerate(paths):
        setting["on"] = seed > 0
        runs.append(run(**options, seed=seed, path=path))
    merged = sc.merge_results(*paths, output=tmp_path / "all.csv")
    for results in (sum(runs, sc.Results()), sc.load_results(*paths), merged, sc.load_results(tmp_path / "all.csv")):
        assert [(point.frames, point.frame_errors) for point in results] == [(16, 0), (32, 32)]


def test_streams_do_not_resume_a_channel_that_has_changed_at_their_point(tmp_path):
    setting, path = {"on": False}, tmp_path / "streams.json"
    options = channel_at_one_snr(setting) | {"algorithms": GOOD, "code": CODE, "terminated": False}
    options |= {"stream_length": 24, "max_frames": 8}
    [old] = run(**options, path=path)
    setting["on"] = True
    assert run(**options, path=path)[0].counts == run(**options)[0].counts != old.counts


def test_a_search_does_not_use_the_points_of_another_setting(tmp_path):
    shift = [0.0]

    def link(batch_size, ebno_db, seed):
        noise = np.random.default_rng(seed).normal(size=(batch_size, 1))
        return np.zeros(noise.shape), noise > ebno_db - 4 - shift[0] * (4 < ebno_db < 11)

    options = {"link": link, "target": 0.1, "precision": 0.2, "start": 4.5}
    old = sc.required_ebno(**options, path=tmp_path / "r.csv")["link"]
    shift[0] = 1.0
    assert sc.required_ebno(**options, path=tmp_path / "r.csv")["link"] == sc.required_ebno(**options)["link"] > old


def weighted_rule(setting):
    class Mine(sc.Rule):
        scale = property(lambda self: setting["scale"])

        def combine(self, left, right):
            return np.minimum(left, right)

    return Mine()


def test_a_rules_weight_counts_though_it_is_no_field(tmp_path):
    setting = {"scale": 1.0}
    mine = sc.BeliefPropagation(num_iter=5, rule=weighted_rule(setting))
    small = sc.Ensemble([np.ones((2, 4), int)]).lift(z=7, length=1)
    found = []
    for setting["scale"] in (0.25, 1.0):
        counts = run(mine, max_frames=64, path=tmp_path / "r.csv")[0].counts
        floor = sc.estimate_floor(small, mine, 9.0, max_frames=1, path=tmp_path / "floor.json", progress=False)
        assert counts == run(mine.replace(rule=sc.MinSum(setting["scale"])), max_frames=64)[0].counts
        found.append(floor[0].fer.value)
    assert found[0] > 10 * found[1]


def test_a_design_ranks_with_the_rule_as_it_is_now(tmp_path):
    setting = {"scale": 1.0}
    options = {"windows": [1], "steps": 0, "finalists": 1, "liftings": 1, "target": 3e-2, "precision": 0.3}
    options |= {"rule": weighted_rule(setting), "work": 60, "threads": 1}
    found = []
    for setting["scale"] in (0.25, 0.75):
        found.append(sc.design(1 / 2, 300, **options, checkpoint=tmp_path).candidates[0].ebno_db)
    assert found[0] > found[1] == sc.design(1 / 2, 300, **options).candidates[0].ebno_db


@pytest.mark.parametrize("base", [GOOD, sc.BeliefPropagation(rule=sc.MinSum())], ids=["window", "whole"])
def test_a_floor_is_that_of_the_outline_for_the_whole_chain(base):
    class ByLength(sc.Algorithm):
        def outline(self, code):
            return base.replace(num_iter=3 * (code.chain.length > 50)).outline(code)

    chain = CODE.with_length(60)
    mine, plain = (
        sc.estimate_floor(chain, one, 7.0, max_frames=1, progress=False)[0].fer
        for one in (ByLength(), base.replace(num_iter=3))
    )
    assert mine.value < 1e-3 and plain.value < 1e-3  # Without iterations, every frame would fail.
