"""Where chunks run: on this machine's threads, or on a Dask cluster."""

import pickle
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

from sionna_scldpc import __version__
from sionna_scldpc.simulation.chunks import Chunk, Decoders, run_chunk


class Executor(Protocol):
    """Runs chunks in any order. A future has `result(timeout)`, which may raise `TimeoutError`."""

    def slots(self) -> int:
        """How many chunks can run at once."""

    def chunk_seconds(self) -> float:
        """How long a chunk must take for the cost of handing it out not to matter."""

    def submit(self, chunk: Chunk) -> Any:
        """The future of `run_chunk`."""

    def cancel(self, futures: list[Any]) -> None:
        """Give up these futures, which are all that are outstanding."""

    def close(self) -> None:
        """Release what the executor holds."""


class Threads:
    """Local threads. The calling thread only adds up counts, so it answers Ctrl-C at once."""

    def __init__(self, decoders: Decoders, threads: int) -> None:
        self._decoders, self._threads = decoders, threads
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="scldpc-simulate")
        self._cancelled = threading.Event()

    def slots(self) -> int:
        return self._threads

    def chunk_seconds(self) -> float:
        return max(0.1, 0.005 * self._threads)

    def submit(self, chunk: Chunk) -> Any:
        return self._pool.submit(run_chunk, self._decoders, chunk, self._cancelled)

    def cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.cancel()
        self._cancelled.set()
        self._cancelled = threading.Event()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class Cluster:
    """The workers of a Dask client, which may come and go."""

    def __init__(self, decoders: Decoders, client: Any) -> None:
        if not all(hasattr(client, name) for name in ("submit", "cancel", "nthreads")):
            raise TypeError(f"client={client!r} is not a Dask client: pass dask.distributed.Client(address)")
        self._client, self._slots, self._asked = client, 1, -float("inf")
        # A task rather than scattered data, so that the scheduler can make it again when its worker dies.
        self._decoders = client.submit(_unpack, pickle.dumps(decoders), __version__, key=_key("decoders"))

    def slots(self) -> int:
        if time.monotonic() > self._asked + 2:
            self._slots, self._asked = max(sum(self._client.nthreads().values()), 1), time.monotonic()
        return self._slots

    def chunk_seconds(self) -> float:
        return max(1.0, 0.02 * self._slots)

    def submit(self, chunk: Chunk) -> Any:
        return self._client.submit(run_chunk, self._decoders, chunk, key=_key("frames"))

    def cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.release()

    def close(self) -> None:
        self._decoders.release()


def _key(name: str) -> str:
    return f"scldpc_{name}-{uuid.uuid4().hex}"


def _unpack(decoders: bytes, version: str) -> Decoders:
    if version != __version__:
        raise ValueError(f"a worker has sionna_scldpc {__version__} and the client {version}: install the same on both")
    return pickle.loads(decoders)
