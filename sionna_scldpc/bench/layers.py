"""`scldpc bench keras links`: the layers and the simulator beside Sionna 1, in CPU time of all threads."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import sionna_scldpc as sc
from sionna_scldpc.bench.kernels import Case, least_times
from sionna_scldpc.bench.report import WD, WHOLE_CHAIN, Bench, edge_updates, noisy_frames, timed
from sionna_scldpc.layers._framework import BACKEND

if BACKEND != "tensorflow":
    raise ImportError("it measures XLA, and needs Sionna 1: pip install 'sionna-scldpc[tensorflow]'")

import tensorflow as tf
from sionna import phy

_K, _N, _SYMBOL_BITS = 1024, 2048, 4
_EBNO_DB = (3.5, 4.0, 4.5)  # The waterfall at rate 1/2.
# The options of `tf.function`, and the batch sizes to try.
_MODES = {"eager": (None, [256]), "graph": ({}, [256]), "XLA": ({"jit_compile": True}, [32, 256])}

Curve = tuple[str, int, float, list[int]]  # A label, the frames of a point, the seconds of all, the wrong frames.


def keras(bench: Bench) -> None:
    """A window is credited only with the updates that can reach its target, though the ops engine computes all."""
    code, encoder = bench.code, sc.SCLDPCEncoder(bench.code)
    bench.say("Keras layers and Sionna's LDPCBPDecoder on the reference code, CPU time")
    theirs = phy.fec.ldpc.LDPCBPDecoder(code.pcm, cn_update="minsum", num_iter=WHOLE_CHAIN.num_iter)
    sionna = _compiled_ns(theirs.__call__, code, WHOLE_CHAIN)
    bench.row("Sionna under XLA, per edge update", sionna, "ns")
    kernels = least_times(bench, {"chain": Case(code, WHOLE_CHAIN)})[0]["chain"]
    bench.row("speed of the kernels over Sionna's, same task", sionna / kernels)
    window = sc.NeuralWindowDecoder(encoder, messages="reset")
    for shape, layer in {"whole chain": sc.SCLDPCDecoder(encoder, WHOLE_CHAIN), "window": window}.items():
        ours = _compiled_ns(layer, code, layer.algorithm)
        bench.row(f"ops engine under XLA over Sionna, per edge, {shape}", ours / sionna)
    for chain in (code, code.with_length(10 * code.chain.length)):
        function = tf.function(sc.NeuralWindowDecoder(sc.SCLDPCEncoder(chain)), jit_compile=True)
        llr = tf.constant(noisy_frames(chain, 4)[1])
        first, later = (timed(function, llr)[0] for _ in range(2))
        bench.row(f"XLA compilation at L = {chain.chain.length}", first - later, "s")
    llr = noisy_frames(code, 64)[1]
    function, tensor = tf.function(sc.SCLDPCDecoder(encoder, WD)), tf.constant(llr)
    times = [(timed(function, tensor)[0], timed(sc.decode, code, WD, llr)[0]) for _ in range(17)]
    bench.row("time of the layer in graph mode over the NumPy call", np.divide(*np.median(times[2:], axis=0)))


def _compiled_ns(decoder: Any, code: sc.Code, algorithm: sc.Algorithm) -> float:
    function, llr = tf.function(decoder, jit_compile=True), tf.constant(noisy_frames(code, 32)[1])
    function(llr)
    return min(timed(function, llr)[0] for _ in range(2)) * 1e9 / (len(llr) * edge_updates(code, algorithm))


def links(bench: Bench) -> None:
    """Compiling is left out on both sides."""
    bench.say(f"A 16-QAM curve of the ({_K}, {_N}) code: CPU time, and that over Sionna's fastest mode")
    frames = 32 if bench.quick else 256
    theirs = list(_sionna_curves(frames))
    fastest = min(seconds / count for _, count, seconds, _ in theirs)
    for label, count, seconds, errors in [*theirs, *_own_curves(8 * frames)]:
        times = f"{1e3 * seconds / count / len(errors):8.3f} ms a frame {seconds / count / fastest:7.3f}"
        bench.say(f"  {label:<34}{times}   {', '.join(map(str, errors))} of {count} frames wrong")


def _sionna_curves(frames: int) -> Iterator[Curve]:
    """The 5G link with its default decoder, in each of `sim_ber`'s modes."""
    phy.config.seed = 0
    encoder = phy.fec.ldpc.LDPC5GEncoder(_K, _N, num_bits_per_symbol=_SYMBOL_BITS)
    decoder, source, channel = phy.fec.ldpc.LDPC5GDecoder(encoder), phy.mapping.BinarySource(), phy.channel.AWGN()
    mapper, demapper = phy.mapping.Mapper("qam", _SYMBOL_BITS), phy.mapping.Demapper("app", "qam", _SYMBOL_BITS)

    def link(batch_size: Any, ebno_db: Any) -> tuple[Any, Any]:
        no, bits = phy.utils.ebnodb2no(ebno_db, _SYMBOL_BITS, _K / _N), source([batch_size, _K])
        return bits, decoder(demapper(channel(mapper(encoder(bits)), no), no))

    for mode, (options, sizes) in _MODES.items():
        # As `graph_mode=` would wrap it, but once, so that the timed call compiles nothing.
        function = link if options is None else tf.function(link, **options)
        for size in sizes:
            batches, points = max(frames // size, 1), np.array(_EBNO_DB)
            phy.utils.sim_ber(function, points[:1], size, 1, verbose=False)
            seconds, rates = timed(phy.utils.sim_ber, function, points, size, batches, early_stop=False, verbose=False)
            errors = np.rint(rates[1].numpy() * size * batches).astype(int).tolist()
            yield f"sim_ber, {mode}, batches of {size}", size * batches, seconds, errors


def _own_curves(frames: int) -> Iterator[Curve]:
    """`simulate` on one thread: Sionna's code and decoder, the same with an early stop, and two defaults."""
    flooding = sc.BeliefPropagation(num_iter=20, schedule="flooding", early_stop=False)
    systems = {
        "5G code, Sionna's decoder": (sc.nr_code(_K, _N), flooding),
        "5G code, with an early stop": (sc.nr_code(_K, _N), flooding.replace(early_stop=True)),
        "link_code, default_algorithm": (sc.link_code(_K, _N), sc.default_algorithm(sc.link_code(_K, _N))),
        "fit_code, Window()": (sc.fit_code(_K, _N), sc.Window()),
    }
    options: dict[str, Any] = {"max_errors": None, "max_frames": frames, "threads": 1, "progress": False}
    for label, system in systems.items():
        for _ in range(2):  # The first run compiles.
            seconds, results = timed(sc.simulate, *system, _EBNO_DB, num_bits_per_symbol=_SYMBOL_BITS, **options)
        yield label, frames, seconds, [point.counts.info_frame_errors for point in results]
