"""The package's thread pool.

Kernels are serial and release the GIL. Numba's own `workqueue` layer aborts under TensorFlow's concurrent calls.
"""

import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

from sionna_scldpc._arguments import integer


def thread_count(threads: int | None = None) -> int:
    """`threads`, or else SCLDPC_THREADS, or else the number of cores that this process may use."""
    if threads is not None:
        return integer("threads", threads)
    if setting := os.environ.get("SCLDPC_THREADS"):
        if not setting.isdecimal():
            raise ValueError(f"SCLDPC_THREADS={setting!r} is not an integer: use 1 or more, or unset it")
        return integer("SCLDPC_THREADS", int(setting))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="scldpc")


def for_ranges(work: Callable[[int, int], object], count: int, *, threads: int | None = None, grain: int = 1) -> None:
    """Call `work(start, stop)` on pieces of `range(count)` in parallel. Each piece starts at a multiple of `grain`."""
    grains = -(-count // grain)
    workers = min(thread_count(threads), grains)
    if workers <= 1:
        if count:
            work(0, count)
        return
    step = -(-grains // (4 * workers)) * grain  # Several pieces a thread even out frames that stop early.
    starts = itertools.count(0, step)

    def drain() -> None:
        while (start := next(starts)) < count:
            work(start, min(start + step, count))

    helpers = [_pool(os.getpid()).submit(drain) for _ in range(workers - 1)]
    try:
        drain()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
