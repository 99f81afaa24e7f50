import os
import signal

import pytest

import sionna_scldpc as sc
from sionna_scldpc.cli import main
from tests.simulation.setting import GOOD, run

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    run()  # The workers then find the kernels in the cache.
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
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
