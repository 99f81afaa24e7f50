"""A 16-QAM curve from `simulate` against Sionna's own 5G link under `sim_ber`, in CPU time of all threads.

`python -m sionna_scldpc.bench.links` prints it. Compiling is left out on both sides.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.rate_matching import fit_code
from sionna_scldpc.family.defaults import default_algorithm
from sionna_scldpc.family.link import link_code, nr_code
from sionna_scldpc.simulation.run import simulate

_SYMBOL_BITS = 4
_EBNO_DB = (3.5, 4.0, 4.5)  # The waterfall at rate 1/2.
# The options of `tf.function`, and the batch sizes to try.
_MODES = {"eager": (None, [256]), "graph": ({}, [256]), "XLA": ({"jit_compile": True}, [32, 256])}


class CurveCost(NamedTuple):
    """CPU seconds a frame, and the wrong and all frames at each point."""

    seconds: float
    errors: list[int]
    frames: int


def sionna_curves(k: int, n: int, frames: int) -> dict[str, CurveCost]:
    """The 5G link with its default decoder, in each of `sim_ber`'s modes."""
    from sionna_scldpc.layers._framework import BACKEND

    if BACKEND != "tensorflow":
        raise ImportError("this benchmark measures XLA, and needs Sionna 1: pip install 'sionna-scldpc[tensorflow]'")
    import tensorflow as tf
    from sionna import phy

    phy.config.seed = 0
    encoder = phy.fec.ldpc.LDPC5GEncoder(k, n, num_bits_per_symbol=_SYMBOL_BITS)
    decoder, source, channel = phy.fec.ldpc.LDPC5GDecoder(encoder), phy.mapping.BinarySource(), phy.channel.AWGN()
    mapper, demapper = phy.mapping.Mapper("qam", _SYMBOL_BITS), phy.mapping.Demapper("app", "qam", _SYMBOL_BITS)

    def link(batch_size: Any, ebno_db: Any) -> tuple[Any, Any]:
        no, bits = phy.utils.ebnodb2no(ebno_db, _SYMBOL_BITS, k / n), source([batch_size, k])
        return bits, decoder(demapper(channel(mapper(encoder(bits)), no), no))

    def curve(function: Any, size: int, batches: int) -> list[int]:
        _, bler = phy.utils.sim_ber(function, np.array(_EBNO_DB), size, batches, early_stop=False, verbose=False)
        return np.rint(bler.numpy() * size * batches).astype(int).tolist()

    costs = {}
    for mode, (options, sizes) in _MODES.items():
        # As `graph_mode=` would wrap it, but once, so that the timed call compiles nothing.
        function = link if options is None else tf.function(link, **options)
        for size in sizes:
            batches = max(frames // size, 1)
            phy.utils.sim_ber(function, np.array(_EBNO_DB[:1]), size, 1, verbose=False)
            costs[f"{mode}, batches of {size}"] = _timed(partial(curve, function, size, batches), size * batches)
    return costs


def own_curves(k: int, n: int, frames: int) -> dict[str, CurveCost]:
    """`simulate` on one thread: Sionna's code and decoder, the same with an early stop, and two defaults."""
    flooding = BeliefPropagation(num_iter=20, schedule="flooding", early_stop=False)
    systems = {
        "5G code, Sionna's decoder": (nr_code(k, n), flooding),
        "5G code, with an early stop": (nr_code(k, n), flooding.replace(early_stop=True)),
        "link_code, default_algorithm": (link_code(k, n), default_algorithm(link_code(k, n))),
        "fit_code, Window()": (fit_code(k, n), Window()),
    }

    def curve(code: Any, algorithm: Any, count: int) -> list[int]:
        options: dict[str, Any] = {"max_errors": None, "max_frames": count, "threads": 1, "progress": False}
        results = simulate(code, algorithm, _EBNO_DB, num_bits_per_symbol=_SYMBOL_BITS, **options)
        return [point.counts.info_frame_errors for point in results]

    costs = {}
    for label, system in systems.items():
        curve(*system, frames)
        costs[label] = _timed(partial(curve, *system, frames), frames)
    return costs


def link_cost_ratios(
    k: int = 1024, n: int = 2048, *, frames: int = 256, show: Callable[[str], object] = print
) -> dict[str, float]:
    """The CPU time of each of `own_curves` over that of the fastest of `sionna_curves`. `show` gets a line for each."""
    theirs, ours = sionna_curves(k, n, frames), own_curves(k, n, 8 * frames)
    fastest = min(cost.seconds for cost in theirs.values())
    for label, cost in ({f"sim_ber, {label}": cost for label, cost in theirs.items()} | ours).items():
        errors = f"{', '.join(map(str, cost.errors))} of {cost.frames} frames wrong"
        show(f"{label:<34}{1e3 * cost.seconds:8.3f} ms a frame {cost.seconds / fastest:7.3f}   {errors}")
    return {label: cost.seconds / fastest for label, cost in ours.items()}


def _timed(curve: Callable[[], list[int]], frames: int) -> CurveCost:
    start = time.process_time()
    errors = curve()
    return CurveCost((time.process_time() - start) / (frames * len(_EBNO_DB)), errors, frames)


if __name__ == "__main__":
    link_cost_ratios()
