"""Where tasks run: on this machine's threads, in the calling thread or on a Dask cluster. And how Ctrl-C stops them."""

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

from sionna_scldpc import __version__
from sionna_scldpc._arguments import integer
from sionna_scldpc.kernels.threads import thread_count

Result = TypeVar("Result")

POLL_SECONDS = 0.1
_MAX_THREADS = 4096
_FETCHERS = 32
_MAX_LOSSES = 5  # Of one task. Dask reports each after several workers have died with it.


class Task:
    """A call on its way."""

    def __init__(self, future: Future[Any]) -> None:
        self._future = future

    def wait(self, seconds: float = POLL_SECONDS) -> bool:
        """Whether the call has ended, after waiting for at most this long."""
        return bool(wait([self._future], seconds).done)

    def result(self) -> Any:
        """What the call returned, or its exception. Ask once `wait` is true."""
        return self._future.result()

    def cancel(self) -> None:
        self._future.cancel()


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
        return Task(self._pool.submit(function, *arguments))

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
                if running[0].wait():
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
        self._call = call

    def wait(self, seconds: float = POLL_SECONDS) -> bool:
        return True

    def result(self) -> Any:
        return self._call()

    def cancel(self) -> None:
        pass


class _Cluster(Workers):
    """The workers of a Dask client, which may come and go. The local threads only fetch results."""

    def __init__(self, client: Any, interrupted: threading.Event) -> None:
        super().__init__(_FETCHERS, interrupted)
        self.cancelled = None
        self._client = client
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
        return _RemoteTask(_RemoteCall(self._client, function, arguments), self._pool)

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


class _RemoteTask(Task):
    """A thread waits for the result, since a timeout on Dask's own future cancels the transfer."""

    def __init__(self, call: _RemoteCall, fetchers: ThreadPoolExecutor) -> None:
        super().__init__(fetchers.submit(call.future.result))
        self._call = call
        self._fetchers = fetchers
        self._losses = 0

    def wait(self, seconds: float = POLL_SECONDS) -> bool:
        from distributed import KilledWorker

        if not super().wait(seconds):
            return False
        error = self._future.exception()
        if isinstance(error, CancelledError):
            raise ConnectionError("the Dask scheduler dropped the job: check that it is up, and run again") from error
        if not isinstance(error, KilledWorker):
            return True
        self._losses += 1
        if self._losses >= _MAX_LOSSES:
            raise ConnectionError(
                f"tasks were lost with their workers {self._losses} times in a row: "
                "look in the workers' logs for the cause, such as too little memory"
            ) from error
        self._call.send()
        self._future = self._fetchers.submit(self._call.future.result)
        return False

    def cancel(self) -> None:
        super().cancel()
        self._call.future.release()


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
