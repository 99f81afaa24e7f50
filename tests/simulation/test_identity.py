"""A user's code never gets the counts of an earlier setting, wherever that is kept, and resumes if unchanged."""

import argparse
import collections
import ctypes
import io
import os
import queue
import sqlite3
import types
import warnings
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, sparse, stats

import sionna_scldpc as sc
from tests.simulation.setting import CODE, GOOD, run


def cell(make, read):
    """A holder that is made anew for each value, and kept in a list."""

    def holder(folder):
        held = [None]
        return lambda value: held.__setitem__(0, make(value)), lambda: read(held[0])

    return holder


def logged(settings):
    settings["calls"] = settings.get("calls", 0) + 1
    return settings["value"]


def in_file(folder):
    return lambda value: (folder / "setting").write_text(str(value)), lambda: float((folder / "setting").read_text())


def in_environment(folder):
    return lambda value: os.environ.update(MY_SETTING=str(value)), lambda: float(os.environ["MY_SETTING"])


def in_database(value):
    database = sqlite3.connect(":memory:", check_same_thread=False)
    database.execute(f"create table settings as select {value}")
    return database


def in_queue(value):
    (items := queue.Queue()).put(value)
    return items


HOLDERS = {
    "argparse": cell(lambda value: argparse.Namespace(x=value), lambda held: held.x),
    "dict": cell(lambda value: {"x": value}, lambda held: held["x"]),
    "dict that logs": cell(lambda value: {"value": value}, logged),
    "list": cell(lambda value: [[value]], lambda held: held[0][0]),
    "set": cell(lambda value: {value}, max),
    "deque": cell(lambda value: collections.deque([value]), lambda held: held[0]),
    "queue": cell(in_queue, lambda held: held.queue[0]),
    "slice": cell(lambda value: slice(value), lambda held: held.stop),
    "array": cell(lambda value: np.full(3, value), lambda held: held[1]),
    "Series": cell(lambda value: pd.Series({"x": value}), lambda held: held["x"]),
    "DataFrame": cell(lambda value: pd.DataFrame({"x": [value]}), lambda held: held.x[0]),
    "spline": cell(lambda value: interpolate.CubicSpline([0, 1], [value, value]), lambda held: held(0)),
    "distribution": cell(lambda value: stats.norm(value), lambda held: held.kwds.get("loc", held.args[0])),
    "sparse": cell(lambda value: sparse.csr_matrix([[value]]), lambda held: held.data[0]),
    "Fraction": cell(Fraction, float),
    "Decimal": cell(Decimal, float),
    "ctypes": cell(ctypes.c_double, lambda held: held.value),
    "buffer": cell(lambda value: io.StringIO(str(value)), lambda held: held.getvalue()),
    "partial": cell(lambda value: partial(float, value), lambda held: held()),
    "class": cell(lambda value: type("Settings", (), {"x": value}), lambda held: held.x),
    "module": cell(lambda value: types.ModuleType("settings", str(value)), lambda held: held.__doc__),
    "database": cell(in_database, lambda held: held.execute("select * from settings").fetchone()[0]),
    "file": in_file,
    "environment": in_environment,
}
FAST = GOOD.replace(num_iter=4)


def channel(read):
    class Mine(sc.Channel):
        def power(self, noise):
            return read()

    return {"algorithms": {"mine": FAST}, "channel": Mine()}


def algorithm(read):
    @dataclass(frozen=True)
    class Mine(sc.Algorithm):
        def outline(self, code):
            return FAST.replace(rule=sc.MinSum(read())).outline(code)

    return {"algorithms": {"mine": Mine()}}


def rule(read):
    class Mine(sc.Rule):
        def combine(self, left, right):
            return np.minimum(np.minimum(left, right), 3 * read())

    return {"algorithms": {"mine": FAST.replace(rule=Mine())}}


def function(read):
    return {"algorithms": {"mine": lambda llr: sc.decode(CODE, FAST.replace(rule=sc.MinSum(read())), llr).bits}}


def link(read):
    class Mine:
        def __call__(self, batch_size, ebno_db, seed):
            self.no = 1 / (read() * 10 ** (ebno_db / 10))
            rng = np.random.default_rng(seed)
            bits = rng.integers(0, 2, (batch_size, 100))
            return bits, 2 * bits - 1 + rng.normal(0, np.sqrt(self.no / 2), bits.shape) > 0

    return {"algorithms": None, "code": None, "link": {"mine": Mine()}}


def unseeded_link(read):
    seeded = link(read)["link"]["mine"]
    return link(read) | {"link": {"mine": lambda batch_size, ebno_db: seeded(batch_size, ebno_db, 0)}}


def counts(options, frames, **more):
    return run(**options, **{"ebno_db": 3.0} | more, max_errors=None, max_frames=frames)[0].counts


@pytest.mark.parametrize("kind", [channel, algorithm, rule, function, link, unseeded_link])
def test_a_changed_setting_never_gets_an_old_count(kind, tmp_path, monkeypatch):
    monkeypatch.setenv("MY_SETTING", "")
    rng, expected = np.random.default_rng(0), {}
    values = [0.5, 0.75] if kind is rule else [0.5, 0.625, 0.75, 0.875]  # Each rule compiles.
    for value in values:
        expected[value] = counts(kind(lambda value=value: value), 32)
    assert len(set(expected.values())) == len(values)
    for name, holder in HOLDERS.items():
        (store, read), path = holder(tmp_path), tmp_path / f"{name}.csv"
        first, second = rng.choice(values, 2, replace=False).tolist()
        store(first)
        options = kind(lambda read=read: float(read()))  # The same objects serve every run.
        assert counts(options, 32, path=path) == expected[first], name
        store(second)
        with warnings.catch_warnings(action="ignore"):
            assert counts(options, 32, path=path) == expected[second], name
        assert {point.counts for point in sc.load_results(path)} == {expected[first], expected[second]}, name
        if kind is not unseeded_link:
            store(first)
            with warnings.catch_warnings(action="error"):
                assert counts(options, 1, path=path) == expected[first], f"{name} was not resumed"


def test_a_change_at_one_snr_shows_when_that_point_is_resumed(tmp_path):
    gains = collections.defaultdict(lambda: 1.0)

    def tabled(batch_size, ebno_db, seed):
        noise = np.random.default_rng(seed).normal(size=(batch_size, 20))
        return np.zeros(noise.shape), noise - gains[ebno_db] * ebno_db

    options, path = {"algorithms": None, "code": None, "link": tabled}, tmp_path / "r.csv"
    assert counts(options, 500, ebno_db=7.0, path=path).frame_errors == 0
    gains[7.0] = 0.5
    with pytest.warns(UserWarning, match="no longer reproduces"):
        changed = counts(options, 400, ebno_db=7.0, path=path, seed=1)
    with warnings.catch_warnings(action="error"):
        assert (
            counts(options, 1, ebno_db=7.0, path=path, seed=1) == changed == counts(options, 400, ebno_db=7.0, seed=1)
        )
        gains[7.0] = 1.0
        assert counts(options, 1, ebno_db=7.0, path=path).frames == 500
    assert sc.load_results(path).labels == ["tabled (revision 0)", "tabled (revision 1)"]


@pytest.mark.parametrize("declared", [False, True])
def test_a_change_that_only_rare_frames_feel_shows_in_the_stored_failures(declared, tmp_path):
    settings = {"spoiled": 2}

    def rarely(llr):
        rare = (llr[:, 0] * 1000).astype(int) % 200 == 7
        llr[rare, : settings["spoiled"]] *= -1
        return llr

    if declared:
        rarely.fingerprint = "1.0"
    options = {"algorithms": rarely, "ebno_db": 20.0, "max_errors": 3, "path": tmp_path / "r.csv"}
    [old] = run(**options)
    assert old.bit_errors == 6 and old.failures[0].number > 16
    settings["spoiled"] = 3
    with pytest.warns(UserWarning, match="change its fingerprint" if declared else "no longer reproduces"):
        assert run(**options)[0].bit_errors == (6 if declared else 9)


def test_fields_of_any_kind_are_allowed(tmp_path):
    @dataclass(frozen=True)
    class Tabled(sc.Channel):
        gains: object

        def power(self, noise):
            return float(self.gains[0])

    for gains in (pd.Series([0.5]), {0: Fraction(3, 4)}, [Decimal(1)]):
        options = {"algorithms": FAST, "channel": Tabled(gains)}
        with warnings.catch_warnings(action="ignore"):
            found = counts(options, 32, path=tmp_path / "r.csv")
        assert found == counts(options, 32) == sc.load_results(tmp_path / "r.csv")[-1].counts
    assert len(sc.load_results(tmp_path / "r.csv")) == 3
