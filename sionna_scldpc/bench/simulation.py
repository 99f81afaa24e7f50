"""`scldpc bench simulation streams`: their own speed and memory, each as a ratio of two measurements taken in turn."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import sionna_scldpc as sc
from sionna_scldpc.bench.report import WD, Bench, timed
from sionna_scldpc.kernels.noise import fill_normal
from sionna_scldpc.kernels.threads import thread_count
from sionna_scldpc.links.builtin import batch_frames
from sionna_scldpc.simulation.setup import Setup, SimulationOptions

_EBNO_DB = 2.4


def simulation(bench: Bench) -> None:
    code, seconds = bench.code, 0.2 if bench.quick else 1.0
    bench.say(f"Simulation of wd on the reference code at {_EBNO_DB} dB")
    out = np.empty((64, 20_000), np.float32)
    numpy = partial(np.random.default_rng(0).standard_normal, dtype=np.float32, out=out)
    bench.row("speed of the noise generator over NumPy's", _ratio(numpy, partial(fill_normal, out, 0, np.arange(64))))
    frames = _frames_for(code, seconds)
    for codewords in ("zero", "random"):
        bench.row(f"speed over bare decoding, {codewords} codewords", _efficiency(code, frames, codewords))
    if thread_count() > 1:
        runs = (partial(_run, code, frames, threads=threads) for threads in (1, 2))
        bench.row("speed of two threads over one", _ratio(*runs, clock=time.perf_counter))
    few = max(frames // 4, 8 * batch_frames(code.n))
    bench.row("memory of ten times the frames", _peak_growth(partial(_run, code), few))
    chains = code.with_length(10 * code.chain.length), code
    runs = (partial(_run, each, few, codewords="random", rate=code.coderate) for each in chains)
    bench.row("time of ten times L", _ratio(*runs))


def streams(bench: Bench) -> None:
    encoder = sc.StreamEncoder(bench.code, terminated=False)
    decoder = sc.StreamDecoder(bench.code, WD, terminated=False)
    rng, positions = np.random.default_rng(0), 1000 if bench.quick else 100_000
    bits, noise = rng.integers(0, 2, (1009, 200), np.uint8), rng.normal(-5, 10**0.5, (997, 200))

    def follow(count: int) -> None:
        for position in range(count):
            block = encoder.push(bits[position % len(bits), : encoder.num_info_bits])
            decoder.push(10.0 * block + noise[position % len(noise)])

    bench.say("An unterminated stream, encoded and decoded position by position")
    follow(100)
    bench.row(f"peak memory of {10 * positions:,} positions over {positions:,}", _peak_growth(follow, positions))


def _ratio(*works: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    """The least time of the first over that of the second."""
    times = np.empty((3, 2))
    for turn in times:
        for index, work in enumerate(works):
            start = clock()
            work()
            turn[index] = clock() - start
    return float(times[:, 0].min() / times[:, 1].min())


def _peak_growth(work: Callable[[int], object], size: int) -> float:
    """The peak of allocated memory, NumPy's included, at ten times the size over that at the size."""
    tracemalloc.start()
    try:
        work(size)
        small = tracemalloc.get_traced_memory()[1]
        tracemalloc.reset_peak()
        work(10 * size)
        return tracemalloc.get_traced_memory()[1] / small
    finally:
        tracemalloc.stop()


def _run(code: sc.Code, frames: int, **options: Any) -> None:
    usual: dict[str, Any] = {"codewords": "zero", "threads": 1, "max_errors": None, "progress": False}
    sc.simulate(code, WD, _EBNO_DB, max_frames=frames, **usual | options)


def _frames_for(code: sc.Code, seconds: float) -> int:
    """About as many frames as one thread simulates in `seconds`."""
    _run(code, frames := 16)
    while (elapsed := timed(_run, code, frames)[0]) < seconds / 8:
        frames *= 4
    return max(round(frames * seconds / elapsed / 16), 1) * 16


def _efficiency(code: sc.Code, frames: int, codewords: str) -> float:
    """The speed of `simulate` over that of decoding the same frames, made beforehand."""
    setup = Setup(code, WD, {"ebno_db": _EBNO_DB}, SimulationOptions(codewords=codewords))
    [receiver], [point] = setup.receivers, setup.points
    sending = 0.0

    def decode_only() -> None:
        nonlocal sending
        first = 0
        while first < frames:
            seconds, batch = timed(receiver.link.send, point, 0, first, frames)
            sending += seconds
            receiver.decode(batch)
            first += len(batch.llr)

    whole = partial(_run, code, frames, codewords=codewords)
    return _ratio(decode_only, whole, clock=lambda: time.process_time() - sending)
