import operator
import signal
import threading
import time

import pytest

from sionna_scldpc.runs import workers as module
from sionna_scldpc.runs.workers import open_workers
from tests.clusters import lose_tasks, threaded_client


@pytest.fixture(scope="module")
def client():
    with threaded_client() as client:
        yield client


@pytest.fixture(params=["threads", "caller", "cluster"])
def workers(request):
    place = (None, request.getfixturevalue("client")) if request.param == "cluster" else (3, None)
    with open_workers(*place, in_caller=request.param == "caller") as workers:
        yield workers


def test_results_come_in_order(workers):
    def slowly(table, index):
        time.sleep(0.01 * (5 - index))
        return table[index]

    table = workers.share("abcde")
    assert list(workers.map(slowly, [(table, index) for index in range(5)])) == list("abcde")


def test_a_tasks_own_timeout_is_its_error(workers):
    def late():
        raise TimeoutError("the instrument is off")

    with pytest.raises(TimeoutError, match="instrument"):
        list(workers.map(late, [()]))


def test_only_the_calling_thread_is_used_on_request():
    with open_workers(3, None, in_caller=True) as workers:
        assert set(workers.map(threading.get_ident, [()] * 4)) == {threading.get_ident()}


def test_the_first_interrupt_ends_the_tasks_and_the_second_raises():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with open_workers(1, None) as workers:
            results = workers.map(abs, [(-1,), (-2,)])
            assert next(results) == 1
            signal.raise_signal(signal.SIGINT)
            assert list(results) == []
            with pytest.raises(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)


def test_lost_tasks_are_sent_again_but_not_for_ever(client, monkeypatch):
    with open_workers(None, client) as workers:
        lost = lose_tasks(monkeypatch, 3)
        assert list(workers.map(operator.add, [(workers.share(1), 2), (3, 4)])) == [3, 7]
        assert len(set(lost)) == 3
        lose_tasks(monkeypatch, 100)
        with pytest.raises(ConnectionError, match="lost with their workers 5 times"):
            list(workers.map(abs, [(1,)]))


def test_a_worker_of_another_version_is_refused(client, monkeypatch):
    submit = client.submit
    monkeypatch.setattr(client, "submit", lambda run, version, *rest, **options: submit(run, "0.0", *rest, **options))
    with open_workers(None, client) as workers, pytest.raises(ValueError, match=f"worker has .* {module.__version__}"):
        list(workers.map(abs, [(1,)]))


def test_bad_workers_are_refused(client):
    with pytest.raises(ValueError, match="threads=2 has no effect"), open_workers(2, client):
        pass
    with pytest.raises(TypeError, match="not a Dask client"), open_workers(None, "tcp://scheduler"):
        pass
    with open_workers(None, client) as workers, pytest.raises(TypeError, match="cannot be sent"):
        workers.share(threading.Lock())
