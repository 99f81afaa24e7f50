"""The simulator's own speed and memory, each as a ratio of two measurements taken in turn."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.codes.code import Code
from sionna_scldpc.kernels.noise import fill_normal
from sionna_scldpc.links.builtin import batch_frames
from sionna_scldpc.simulation.run import simulate
from sionna_scldpc.simulation.setup import Setup, SimulationOptions

_REPEATS = 3


def _ratio(first: Callable[[], object], second: Callable[[], object], clock: Callable[[], float]) -> float:
    """The least time of `first` over that of `second`."""
    times = np.empty((_REPEATS, 2))
    for repeat in range(_REPEATS):
        for index, work in enumerate((first, second)):
            start = clock()
            work()
            times[repeat, index] = clock() - start
    return float(times[:, 0].min() / times[:, 1].min())


def _run(code: Code, algorithm: Algorithm, ebno_db: float, frames: int, **options: object) -> None:
    settings = {"codewords": "zero", "threads": 1, "max_errors": None, "progress": False} | options
    simulate(code, algorithm, ebno_db, max_frames=frames, **settings)  # type: ignore[arg-type]


def _frames_for(code: Code, algorithm: Algorithm, ebno_db: float, seconds: float, **options: object) -> int:
    """About as many frames as one thread simulates in `seconds`."""
    _run(code, algorithm, ebno_db, 16, **options)
    frames = 16
    while True:
        start = time.process_time()
        _run(code, algorithm, ebno_db, frames, **options)
        if (elapsed := time.process_time() - start) > seconds / 8:
            return max(round(frames * seconds / elapsed / 16), 1) * 16
        frames *= 4


def noise_speedup() -> float:
    """How many times faster `fill_normal` is than NumPy's default generator, both filling float32 in place."""
    out, frames, rng = np.empty((64, 20_000), np.float32), np.arange(64), np.random.default_rng(0)
    numpy = partial(rng.standard_normal, dtype=np.float32, out=out)
    return _ratio(numpy, partial(fill_normal, out, 0, frames), time.perf_counter)


def simulation_efficiency(
    code: Code,
    algorithm: Algorithm,
    ebno_db: float,
    *,
    codewords: str = "zero",
    detached: bool = False,
    seconds: float = 1.0,
) -> float:
    """The speed of `simulate` over that of decoding the same frames, made beforehand, in processor time."""
    options = {"codewords": codewords, "detached": detached}
    frames = _frames_for(code, algorithm, ebno_db, seconds, **options)
    setup = Setup(code, algorithm, {"ebno_db": ebno_db}, SimulationOptions(codewords=codewords, detached=detached))
    [receiver], [point] = setup.receivers, setup.points
    sending = 0.0

    def decode_only() -> None:
        nonlocal sending
        first = 0
        while first < frames:
            start = time.process_time()
            batch = receiver.link.send(point, 0, first, frames)
            sending += time.process_time() - start
            receiver.decode(batch)
            first += len(batch.llr)

    whole = partial(_run, code, algorithm, ebno_db, frames, **options)
    return _ratio(decode_only, whole, lambda: time.process_time() - sending)


def thread_speedup(
    code: Code, algorithm: Algorithm, ebno_db: float, *, threads: int = 2, seconds: float = 1.0
) -> float:
    """How many times faster `simulate` is on `threads` threads than on one. It needs that many idle cores."""
    run = partial(_run, code, algorithm, ebno_db, _frames_for(code, algorithm, ebno_db, seconds))
    return _ratio(run, partial(run, threads=threads), time.perf_counter)


def memory_growth(code: Code, algorithm: Algorithm, ebno_db: float, *, seconds: float = 0.3) -> float:
    """The peak of allocated memory, NumPy's included, for ten times the frames over that for one time."""
    frames = max(_frames_for(code, algorithm, ebno_db, seconds), 8 * batch_frames(code.n))
    peaks = []
    for count in (frames, 10 * frames):
        tracemalloc.start()
        try:
            _run(code, algorithm, ebno_db, count)
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    return peaks[1] / peaks[0]


def length_scaling(
    code: Code, algorithm: Algorithm, ebno_db: float, *, codewords: str = "random", seconds: float = 0.2
) -> float:
    """The processor time of a frame of the same periodic code made ten times as long, over that of `code`."""
    long = code.with_length(10 * code.chain.length)
    options = {"codewords": codewords, "rate": code.coderate}  # Both then see the same channel.
    frames = _frames_for(code, algorithm, ebno_db, seconds, **options)
    runs = [partial(_run, one, algorithm, ebno_db, frames, **options) for one in (long, code)]
    return _ratio(runs[0], runs[1], time.process_time)
