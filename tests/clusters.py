"""What the tests' Dask clusters share."""

from contextlib import contextmanager

import pytest

# With no dashboard the scheduler still serves HTTP, by default on port 8787 of every interface.
NO_DASHBOARD = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


@contextmanager
def threaded_client():
    """A client of two workers in this process."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", **NO_DASHBOARD}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def lose_tasks(monkeypatch, count):
    """Let Dask give up the next `count` tasks, as it does when their workers keep dying. Returns their keys."""
    distributed = pytest.importorskip("distributed")
    result, lost = distributed.Future.result, []

    def losing(future, timeout=None):
        if len(lost) < count:
            lost.append(future.key)
            raise distributed.KilledWorker(future.key, None, 3)
        return result(future, timeout)

    monkeypatch.setattr(distributed.Future, "result", losing)
    return lost


def close_a_worker(client):
    """End the worker that holds the most data, which goes with it."""
    held = client.has_what()
    address = max(held, key=lambda each: len(held[each]))
    [worker] = [each for each in client.cluster.workers.values() if each.address == address]
    client.sync(worker.close)
