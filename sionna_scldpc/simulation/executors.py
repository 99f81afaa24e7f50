"""Where chunks run on this machine: on its threads, or in the calling thread."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from sionna_scldpc.links.builtin import LANES
from sionna_scldpc.simulation.chunks import Chunk, Outcome, run_chunk
from sionna_scldpc.simulation.receiver import Receiver


class Executor(Protocol):
    """Runs chunks in any order. A future has `result(timeout)`, which may raise `TimeoutError` and be called again."""

    def slots(self) -> int:
        """How many chunks can run at once."""

    def chunk_frames(self, frames_a_second: float, counted: int) -> int:
        """The size of the next chunk, given the speed of one slot and the frames counted at this point."""

    def submit(self, chunk: Chunk) -> Any:
        """The future of `run_chunk`."""

    def cancel(self, futures: list[Any]) -> None:
        """Give up these futures, which are all that are outstanding."""

    def close(self) -> None:
        """Release what the executor holds."""


def growing_chunk(worthwhile: float, counted: int, slots: int) -> int:
    """Up to `worthwhile` frames. Chunks grow with the frames counted, so few are decoded past the last error."""
    return max(int(min(worthwhile, counted / slots / 2)) // LANES, 1) * LANES


class Threads:
    """Local threads. The calling thread only adds up counts, so it answers Ctrl-C at once."""

    def __init__(self, receivers: list[Receiver], threads: int) -> None:
        self._receivers, self._threads = receivers, threads
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="scldpc-simulate")
        self._cancelled = threading.Event()

    def slots(self) -> int:
        return self._threads

    def chunk_frames(self, frames_a_second: float, counted: int) -> int:
        return growing_chunk(frames_a_second * max(0.1, 0.005 * self._threads), counted, self._threads)

    def submit(self, chunk: Chunk) -> Any:
        return self._pool.submit(run_chunk, self._receivers, chunk, self._cancelled)

    def cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.cancel()
        self._cancelled.set()
        self._cancelled = threading.Event()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class _Deferred:
    """A chunk that runs when its result is asked for."""

    run: Callable[[], dict[int, Outcome]]

    def result(self, timeout: float) -> dict[int, Outcome]:
        try:
            return self.run()
        except TimeoutError as error:  # It would pass for "not ready yet", for ever.
            raise RuntimeError(f"a link or a decoder timed out: {error}") from error


class CallingThread:
    """One batch at a time, for a user's link or decoder.

    Those keep the caller's device and gradient settings, see batches of one size in order, and draw no frame ahead.
    """

    def __init__(self, receivers: list[Receiver], threads: int, batch_size: int) -> None:
        self._receivers, self._threads, self._batch_size = receivers, threads, batch_size

    def slots(self) -> int:
        return 1

    def chunk_frames(self, frames_a_second: float, counted: int) -> int:
        return self._batch_size

    def submit(self, chunk: Chunk) -> Any:
        return _Deferred(partial(run_chunk, self._receivers, chunk, None, self._threads))

    def cancel(self, futures: list[Any]) -> None:
        pass

    def close(self) -> None:
        pass
