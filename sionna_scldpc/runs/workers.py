"""Where tasks run: on this machine's threads, in the calling thread or on a Dask cluster. And how Ctrl-C stops them."""

import itertools
import pickle
import signal
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from sionna_scldpc import __version__
from sionna_scldpc._arguments import integer
from sionna_scldpc.kernels.threads import thread_count

Result = TypeVar("Result")

_POLL_SECONDS = 0.1
_MAX_THREADS = 4096
_FETCHERS = 32
_MAX_LOSSES = 5  # Of one task. Dask reports each after several workers have died with it.


Task = Future[Any]


def has_ended(task: Task) -> bool:
    """It waits a moment first. The caller asks again, and meanwhile shows progress and answers Ctrl-C."""
    return task.done() or bool(wait([task], _POLL_SECONDS).done)


class Workers:
    """Local threads. The calling thread only hands out tasks, so it answers Ctrl-C at once.

    Attributes:
        interrupted: Set by the first Ctrl-C.
        cancelled: For a long task to look at: the next `cancel` sets it. It is None where tasks run elsewhere.
    """

    def __init__(self, threads: int, interrupted: threading.Event) -> None:
        self.interrupted = interrupted
        self.cancelled: threading.Event | None = threading.Event()
        self._slots = threads
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="scldpc-worker")

    def slots(self) -> int:
        """How many tasks can run at once."""
        return self._slots

    def share(self, value: Any) -> Any:
        """What to pass to `submit` in place of `value`, so that a cluster gets it once and not with every task."""
        return value

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        return self._pool.submit(function, *arguments)

    def cancel(self, tasks: Iterable[Task]) -> None:
        """Give up these tasks, which must be all that are outstanding."""
        for task in tasks:
            task.cancel()
        if self.cancelled:
            self.cancelled.set()
            self.cancelled = threading.Event()

    def map(
        self,
        function: Callable[..., Result],
        arguments: Iterable[tuple[Any, ...]],
        stopped: Callable[[], bool] = lambda: False,
    ) -> Iterator[Result]:
        """The results in order, so that speed decides nothing. Ctrl-C or `stopped` leaves the rest out."""
        waiting, running = deque(arguments), deque[Task]()
        try:
            while (waiting or running) and not (self.interrupted.is_set() or stopped()):
                while waiting and len(running) < 2 * self.slots():
                    running.append(self.submit(function, *waiting.popleft()))
                if has_ended(running[0]):
                    yield running.popleft().result()
        finally:
            self.cancel(running)

    def close(self) -> None:
        self._pool.shutdown(wait=not self.interrupted.is_set(), cancel_futures=True)


class _CallingThread(Workers):
    """One task at a time, run when its result is asked for. It keeps the caller's device and gradient settings."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        return _DeferredTask(partial(function, *arguments))


class _DeferredTask(Task):
    def __init__(self, call: Callable[[], Any]) -> None:
        super().__init__()
        self.set_result(call)

    def result(self, timeout: float | None = None) -> Any:
        return super().result()()


class _Cluster(Workers):
    """The workers of a Dask client, which may come and go.

    The local threads wait for results, since a timeout on Dask's own future cancels the transfer.
    """

    def __init__(self, client: Any, interrupted: threading.Event) -> None:
        super().__init__(_FETCHERS, interrupted)
        self.cancelled = None
        self._client = client
        self._calls = WeakKeyDictionary[Task, _RemoteCall]()
        self._asked = -float("inf")

    def slots(self) -> int:
        if time.monotonic() > self._asked + 2:
            self._slots = max(sum(self._client.nthreads().values()), 1)
            self._asked = time.monotonic()
        return self._slots

    def share(self, value: Any) -> Any:
        # A task rather than scattered data, so that the scheduler can make it again when its worker dies.
        return _RemoteCall(self._client, _shared, (value,))

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        call = _RemoteCall(self._client, function, arguments)
        task = self._pool.submit(call.result)
        self._calls[task] = call
        return task

    def cancel(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            task.cancel()
            self._calls[task].future.release()

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


class _RemoteCall:
    """A call that can be sent again. It travels as bytes, which a worker opens after it has compared versions."""

    def __init__(self, client: Any, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        import cloudpickle  # It comes with Dask, and sends the classes and functions of a script or a notebook too.

        self._client = client
        self._kind = f"scldpc_{getattr(function, '__name__', 'task').strip('_<>')}"  # Dask keeps times by kind.
        self._shared = {index: each for index, each in enumerate(arguments) if isinstance(each, _RemoteCall)}
        own = [None if index in self._shared else each for index, each in enumerate(arguments)]
        try:
            self._packed = cloudpickle.dumps((function, own))
        except (TypeError, ValueError, pickle.PicklingError) as error:
            raise TypeError(
                f"a decoder, channel or link cannot be sent to the workers ({error}): "
                "define it in a module that they can import, or drop client="
            ) from None
        self.send()

    def send(self) -> None:
        for call in self._shared.values():
            if call.future.status == "error":  # Dask gave it up along with a task.
                call.send()
        shared = {index: call.future for index, call in self._shared.items()}
        self.future: Any = self._client.submit(
            _run, __version__, self._packed, shared, key=f"{self._kind}-{uuid.uuid4().hex}"
        )

    def result(self) -> Any:
        """Wait for it, and send it again whenever Dask gives it up."""
        from distributed import KilledWorker

        for losses in itertools.count(1):
            try:
                return self.future.result()
            except CancelledError as error:
                raise ConnectionError(
                    "the Dask scheduler dropped the job: check that it is up, and run again"
                ) from error
            except KilledWorker as error:
                if losses >= _MAX_LOSSES:
                    raise ConnectionError(
                        f"tasks were lost with their workers {losses} times in a row: "
                        "look in the workers' logs for the cause, such as too little memory"
                    ) from error
                self.send()


def _run(version: str, packed: bytes, shared: dict[int, Any]) -> Any:
    if version != __version__:
        raise ValueError(f"a worker has sionna_scldpc {__version__} and the client {version}: install the same on both")
    function, arguments = pickle.loads(packed)
    return function(*(shared.get(index, each) for index, each in enumerate(arguments)))


def _shared(value: Any) -> Any:
    return value


def check_workers(threads: int | None, client: Any) -> int:
    """The number of local threads. It is an error to give both, or a client that is not Dask's."""
    if client is not None and threads is not None:
        raise ValueError(f"threads={threads} has no effect with a client: set the Dask workers' threads instead")
    if client is not None and not all(hasattr(client, name) for name in ("submit", "cancel", "nthreads")):
        raise TypeError(f"client={client!r} is not a Dask client: pass dask.distributed.Client(address)")
    return integer("threads", thread_count(threads), 1, _MAX_THREADS)


@contextmanager
def open_workers(threads: int | None, client: Any, *, in_caller: bool = False) -> Iterator[Workers]:
    """The workers of `client`, or else local threads, or with `in_caller` just the calling thread.

    Meanwhile the first Ctrl-C only sets their `interrupted`.
    """
    count = check_workers(threads, client)
    with deferred_interrupt() as interrupted:
        if client is not None:
            workers: Workers = _Cluster(client, interrupted)
        elif in_caller:
            workers = _CallingThread(1, interrupted)
        else:
            workers = Workers(count, interrupted)
        with closing(workers):
            yield workers


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Let the first Ctrl-C set an event instead of raising between two steps of the bookkeeping. A second raises."""
    interrupted = threading.Event()

    def handle(*_: Any) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        interrupted.set()

    signals = [signal.SIGINT, signal.SIGTERM] if threading.current_thread() is threading.main_thread() else []
    signals = [number for number in signals if signal.getsignal(number) is signal.default_int_handler]
    for number in signals:
        signal.signal(number, handle)
    try:
        yield interrupted
    finally:
        for number in signals:
            signal.signal(number, signal.default_int_handler)
