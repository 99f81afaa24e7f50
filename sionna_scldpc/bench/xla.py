"""`scldpc bench xla`: the default encoder and decoder, against Sionna's 5G pair, in CPU time of all threads.

Each pair runs in a process of its own, so that the peak memory and the compiling are its own. Beyond one 5G block,
Sionna gets the frame as equal segments, without the checksums of a transport block.
"""

import math
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import sionna_scldpc as sc
from sionna_scldpc.bench.report import Bench, timed

_SIZES = (8448, 20_000, 100_000)
_BATCHES = (4, 32)
_EBNO_DB = 1.2
_LARGEST_BLOCK = 8448
_FRAMES = 32  # At least so many are timed, in at least two calls.


class PairCost(NamedTuple):
    """What one pair costs.

    Attributes:
        seconds: CPU time a frame, on new noise in each call.
        compile_seconds: The first call, with its tracing, less a later one.
        peak_memory: Of the whole process, in the system's unit.
    """

    seconds: float
    compile_seconds: float
    peak_memory: int
    errors: int
    frames: int


def xla(bench: Bench) -> None:
    """Without a choice of cases, a quick run takes only the smallest."""
    if not find_spec("tensorflow") or not find_spec("resource"):
        raise ImportError("it needs Sionna 1 on Linux or macOS: pip install 'sionna-scldpc[tensorflow]'")
    bench.say(f"The default pair over Sionna's under XLA, at rate 1/2 and {_EBNO_DB} dB, in CPU time")
    count = 1 if bench.quick else None
    for k, batch in product(bench.sizes or _SIZES[:count], bench.batches or _BATCHES[:count]):
        bench.say(f"  {_compared(k, batch)}")


def _compared(k: int, batch: int) -> str:
    ours, theirs = (_in_new_process(make, k, batch) for make in (_own_pair, _sionna_pair))
    return (
        f"k = {k:>7,}, {batch:>2} frames: time {ours.seconds / theirs.seconds:.2f} "
        f"({1e3 * ours.seconds:.1f} and {1e3 * theirs.seconds:.1f} ms a frame), "
        f"peak memory {ours.peak_memory / theirs.peak_memory:.2f}, "
        f"compiling {ours.compile_seconds / theirs.compile_seconds:.2f} "
        f"({ours.compile_seconds:.1f} and {theirs.compile_seconds:.1f} s), "
        f"{ours.errors} and {theirs.errors} of {ours.frames} frames wrong"
    )


def _in_new_process(*arguments: Any) -> PairCost:
    # A direct child would inherit this process's peak memory, and a child of the small fork server does not.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(measure, *arguments).result()


def _own_pair(k: int) -> tuple[Any, Any]:
    encoder = sc.SCLDPCEncoder(k, 2 * k)
    return encoder, sc.SCLDPCDecoder(encoder)


def _sionna_pair(k: int) -> tuple[Any, Any]:
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    size = k // math.ceil(k / _LARGEST_BLOCK)
    encoder = LDPC5GEncoder(size, 2 * size)
    return encoder, LDPC5GDecoder(encoder)


def measure(make_pair: Callable[[int], tuple[Any, Any]], k: int, batch: int) -> PairCost:
    """Random bits through the encoder, BPSK over Gaussian noise and the decoder, as one compiled function."""
    import resource

    import tensorflow as tf

    rng = np.random.default_rng(0)
    encoder, decoder = make_pair(k)
    sigma = 10 ** (-_EBNO_DB / 20)
    shape = (batch, k // encoder.k)

    @tf.function(jit_compile=True)
    def wrong_frames(bits: Any, noise: Any) -> Any:
        llr = 2 * (2 * encoder(bits) - 1 + sigma * noise) / sigma**2
        return tf.math.count_nonzero(tf.reduce_any(decoder(llr) != bits, axis=(1, 2)))

    def call() -> tuple[float, int]:
        bits = tf.constant(rng.integers(0, 2, (*shape, encoder.k)), tf.float32)
        noise = tf.constant(rng.standard_normal((*shape, encoder.n), np.float32))
        return timed(lambda: int(wrong_frames(bits, noise)))

    first, _ = call()
    times, errors = zip(*(call() for _ in range(max(_FRAMES // batch, 2))), strict=True)
    seconds, peak = sum(times) / len(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return PairCost(seconds / batch, first - seconds, peak, sum(errors), batch * len(times))
