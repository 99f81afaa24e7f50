"""Speed of the layers on TensorFlow, in CPU time of all threads. Compare only figures from one run.

An edge update is one edge of the lifted graph, in one iteration, for one frame.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.algorithms.files import load_preset
from sionna_scldpc.bench.kernels import edge_updates, noisy_llr
from sionna_scldpc.codes.code import Code
from sionna_scldpc.decoding.batch import decode
from sionna_scldpc.layers import NeuralWindowDecoder, SCLDPCDecoder, SCLDPCEncoder
from sionna_scldpc.layers._framework import BACKEND
from sionna_scldpc.rules import MinSum

WHOLE_CHAIN = BeliefPropagation(num_iter=20, rule=MinSum(), schedule="flooding", early_stop=False)


class Overhead(NamedTuple):
    """Seconds a frame through the layer in graph mode and through `decode`."""

    layer: float
    numpy: float

    @property
    def ratio(self) -> float:
        return self.layer / self.numpy


def sionna_ns_per_edge_update(code: Code, *, frames: int = 32, repeats: int = 2) -> float:
    """Sionna's `LDPCBPDecoder` under XLA: 20 iterations of flooding min-sum on the whole chain."""
    tf = _tensorflow()
    from sionna.phy.fec.ldpc import LDPCBPDecoder

    decoder = LDPCBPDecoder(code.pcm, cn_update="minsum", num_iter=WHOLE_CHAIN.num_iter)
    return _ns_per_edge_update(tf.function(decoder.__call__, jit_compile=True), code, WHOLE_CHAIN, frames, repeats)


def ops_ns_per_edge_update(code: Code, *, windowed: bool = False, frames: int = 32, repeats: int = 2) -> float:
    """The ops engine under XLA, on Sionna's task or, if `windowed`, as a `NeuralWindowDecoder` that equals preset `wd`.

    A window is credited only with the updates that can reach its target, though this engine computes all of them.
    """
    tf, encoder = _tensorflow(), SCLDPCEncoder(code)
    decoder = NeuralWindowDecoder(encoder, messages="reset") if windowed else SCLDPCDecoder(encoder, WHOLE_CHAIN)
    return _ns_per_edge_update(tf.function(decoder, jit_compile=True), code, decoder.algorithm, frames, repeats)


def ops_compile_seconds(code: Code, lengths: tuple[int, ...] = (100, 1000), *, frames: int = 4) -> dict[int, float]:
    """By chain length: the first call of a `NeuralWindowDecoder` under XLA, less a later call."""
    tf, seconds = _tensorflow(), {}
    for length in lengths:
        longer = code.with_length(length)
        function = tf.function(NeuralWindowDecoder(SCLDPCEncoder(longer)), jit_compile=True)
        llr = tf.constant(noisy_llr(longer, frames))
        seconds[length] = _seconds(function, llr) - _seconds(function, llr)
    return seconds


def graph_overhead(code: Code, *, frames: int = 64, repeats: int = 15) -> Overhead:
    """Preset `wd` as a layer in graph mode, from LLRs to information bits, and as a NumPy call; the medians."""
    tf, algorithm, llr = _tensorflow(), load_preset("wd"), noisy_llr(code, frames)
    function, tensor = tf.function(SCLDPCDecoder(SCLDPCEncoder(code), algorithm)), tf.constant(llr)
    times = [(_seconds(function, tensor), _seconds(decode, code, algorithm, llr)) for _ in range(repeats + 2)]
    return Overhead(*map(float, np.median(times[2:], axis=0) / frames))


def _tensorflow() -> Any:
    if BACKEND != "tensorflow":
        raise ImportError("these benchmarks measure XLA, and need Sionna 1: pip install 'sionna-scldpc[tensorflow]'")
    import tensorflow

    return tensorflow


def _seconds(function: Callable[..., Any], *arguments: Any) -> float:
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def _ns_per_edge_update(function: Callable[..., Any], code: Code, algorithm: Any, frames: int, repeats: int) -> float:
    llr = _tensorflow().constant(noisy_llr(code, frames))
    function(llr)
    return min(_seconds(function, llr) for _ in range(repeats)) * 1e9 / (frames * edge_updates(code, algorithm))
