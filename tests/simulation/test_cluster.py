import asyncio
import os
import signal
from dataclasses import dataclass

import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.cli import main
from tests.clusters import NO_DASHBOARD, lose_tasks
from tests.simulation.setting import GOOD, run

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    run()  # The workers then find the kernels in the cache.
    options = {"host": "127.0.0.1", **NO_DASHBOARD}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_cluster_gives_the_local_counts(client):
    assert run(ebno_db=[3, 4], client=client, threads=None) == run(ebno_db=[3, 4])


def test_the_command_runs_on_a_scheduler(client, tmp_path):
    GOOD.save(tmp_path / "good.json")
    line = "simulate --code regular:3,6,z=16,length=12,seed=0 --ebno 3.5 --max-errors 30 -q"
    paths = ["-a", str(tmp_path / "good.json"), "-o", str(tmp_path / "r.csv")]
    with pytest.raises(SystemExit, match="0"):
        main([*line.split(), *paths, "--scheduler", client.scheduler.address])
    assert sc.load_results(tmp_path / "r.csv") == run({"good": GOOD})


def test_a_users_channel_decoder_and_link_run_on_workers(client):
    @dataclass(frozen=True)
    class Local(sc.Channel):
        floor: float

        def power(self, noise):
            return self.floor + noise.uniform()

    def link(batch_size, ebno_db, seed):
        return np.zeros((batch_size, 9)), np.random.default_rng(seed).normal(-ebno_db, 2, (batch_size, 9))

    decoders = {"good": GOOD, "raw": lambda llr: llr}
    for options in (
        {"algorithms": decoders, "channel": Local(0.5), "num_bits_per_symbol": 4, "ebno_db": 7.0},
        {"algorithms": None, "code": None, "link": link},
    ):
        assert run(**options, client=client, threads=None) == run(**options)
    with pytest.raises(ValueError, match="takes no seed"):
        run(None, code=None, link=lambda size, ebno_db: link(size, ebno_db, 0), client=client, threads=None)


def test_a_setting_that_does_not_reach_the_workers_is_noticed(client, monkeypatch):
    def reading(llr):
        return float(os.getenv("MY_SCALE", 1)) * llr

    monkeypatch.setenv("MY_SCALE", "2")
    with pytest.warns(UserWarning, match="a worker's copy"):
        run(reading, client=client, threads=None)


def test_results_that_are_slow_to_fetch_are_counted(client, monkeypatch):
    gather, refreshes = client._gather, []

    async def slowly(*arguments, **options):
        await asyncio.sleep(0.15)
        return await gather(*arguments, **options)

    def give_up_at_last(results):
        refreshes.append(results)
        assert len(refreshes) < 400

    monkeypatch.setattr(client, "_gather", slowly)
    assert run(client=client, threads=None, max_errors=3, progress=give_up_at_last) == run(max_errors=3)


@pytest.mark.parametrize("losses", [2, 100])
def test_a_chunk_that_dask_gives_up_is_submitted_again(client, monkeypatch, losses):
    lost = lose_tasks(monkeypatch, losses)
    if losses == 2:
        assert run(client=client, threads=None) == run() and len(set(lost)) == 2
    else:
        with pytest.raises(ConnectionError, match="lost with their workers 5 times"):
            run(client=client, threads=None)


def test_killing_a_worker_changes_no_count(client):
    workers, seen = client.run(os.getpid), []

    def kill_a_busy_worker(results):
        busy = [address for address, tasks in client.processing().items() if tasks]
        if results and busy and not seen:
            seen.append(results[0].frames)
            os.kill(workers[busy[0]], signal.SIGKILL)

    options = {"algorithms": GOOD, "ebno_db": 2.0, "max_errors": 25_000}
    results = run(**options, client=client, threads=None, progress=kill_a_busy_worker)
    assert 0 < seen[0] < results[0].frames
    assert results == run(**options)
