"""Where the tasks of an estimate run, and when they stop."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from sionna_scldpc.kernels.threads import thread_count
from sionna_scldpc.simulation.cluster import check_client
from sionna_scldpc.simulation.progress import deferred_interrupt

Result = TypeVar("Result")


class Workers:
    """Runs tasks until `deadline`, a `time.time()`, or until Ctrl-C."""

    def __init__(self, executor: Executor, slots: Callable[[], int], interrupted: threading.Event) -> None:
        self._executor, self._slots = executor, slots
        self.interrupted = interrupted
        self.deadline = float("inf")

    @property
    def stopped(self) -> bool:
        return self.interrupted.is_set() or time.time() > self.deadline

    def map(self, function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]]) -> Iterator[tuple[Result, float]]:
        """Each result with its processor time, in order, so that speed decides nothing. A stop leaves the rest out."""
        waiting, running, ahead = deque(tasks), deque[Future[tuple[Result, float]]](), 2 * self._slots()
        try:
            while (waiting or running) and not self.stopped:
                while waiting and len(running) < ahead:
                    running.append(self._executor.submit(_timed, function, *waiting.popleft()))
                if wait([running[0]], timeout=0.1).done:
                    yield running.popleft().result()
        finally:
            for future in running:
                future.cancel()


def _timed(function: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    start = time.thread_time()
    return function(*arguments), time.thread_time() - start


@contextmanager
def open_workers(threads: int | None, client: Any) -> Iterator[Workers]:
    """Local threads, or the workers of a Dask client."""
    if client is None:
        count = thread_count(threads)
        executor = ThreadPoolExecutor(count, thread_name_prefix="scldpc-floor")
    elif threads is not None:
        raise ValueError(f"threads={threads} has no meaning on a cluster, whose workers have their own: drop it")
    else:
        check_client(client)
        executor = client.get_executor(pure=False)

    def slots() -> int:
        return count if client is None else max(sum(client.nthreads().values()), 1)

    try:
        with deferred_interrupt() as interrupted:
            yield Workers(executor, slots, interrupted)
    finally:
        executor.shutdown(wait=False)
