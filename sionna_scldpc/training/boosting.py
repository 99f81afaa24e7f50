"""Boosting: a second block of iterations that learns from the floor's own failures (Kwak et al., arXiv 2310.07194)."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import instance_of, integer, one_of, real, warn
from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.algorithms.sharing import SHARINGS, parameters, table_names
from sionna_scldpc.algorithms.tables import Tables
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.channels.transmitter import Transmitter
from sionna_scldpc.codes.code import Code
from sionna_scldpc.engine import new_plan
from sionna_scldpc.floor.estimate import estimate_floor
from sionna_scldpc.floor.events import Copies
from sionna_scldpc.floor.mixture import Mixture, Reals
from sionna_scldpc.floor.results import DoubtfulEstimate, FloorPoint, FloorResults
from sionna_scldpc.floor.sampling import sample
from sionna_scldpc.floor.trials import Setting, noise_deviation, shortened
from sionna_scldpc.kernels.noise import stream_key
from sionna_scldpc.runs.progress import open_display
from sionna_scldpc.runs.workers import open_workers
from sionna_scldpc.training.descent import Adam, block_error_loss, cross_entropy
from sionna_scldpc.training.frames import ChannelSource, Llrs, Meter
from sionna_scldpc.training.history import Comparison
from sionna_scldpc.training.opening import crossing
from sionna_scldpc.training.windows import KINDS, Windows, draw_batch

Boostable = Window | BeliefPropagation

_BATCH = 64
_TEMPERATURE = 2.0  # Of the loss. A trapped frame's LLRs are large, and would pass little gradient at a low one.
_GRADIENT_LIMIT = 2.0
_ROUNDS = 10
_STRIDES = (1.0, 0.6, 0.3)
_WATERFALL_RATE = 0.03
_WATERFALL_BATCH = 16
_WATERFALL_WEIGHT = 0.25
_MOST_LLRS = 2**27
_LEAST_SAMPLES = 100
_FRAMES_A_FAILURE = 300  # The most.
_ESTIMATE_FRAMES_A_SAMPLE = 40
_LONG_ESTIMATE_FRAMES = 30_000


@dataclass(frozen=True)
class Boosting:
    """What `boost` returns. It is measured on noise that neither training nor selection saw.

    Attributes:
        algorithm: The decoder with both blocks.
        remaining: Its FER in the floor over the first block's. That includes the frames which the second block breaks.
        untrained: The same for as many plain iterations.
        floor: The estimates behind those, with their intervals, BLER and BER: "first block", "plain" and "boosted".
        waterfall: The boosted decoder against the first block, where a few percent of the frames fail.
    """

    algorithm: Boostable
    remaining: float
    untrained: float
    floor: FloorResults
    waterfall: Comparison


def boost(
    code: Code,
    algorithm: Boostable,
    ebno_db: float | FloorPoint,
    *,
    num_iter: int = 30,
    tables: str | Iterable[str] = "all",
    sharing: str = "protograph_edge",
    samples: int = 20_000,
    steps: int = 1000,
    learning_rate: float = 0.05,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> Boosting:
    """Lower a floor by further iterations, whose tables are trained only on frames that fail.

    The first block keeps its tables, and what it stops on never reaches the second, so the mean work hardly grows. In
    a window, each stage has both blocks. Tables that suit only the floor would break other frames and make their
    failures worse. So each step also takes failures of the waterfall, and no result is kept that raises a rate there.

    Args:
        code: The code.
        algorithm: The first block: a `BeliefPropagation` or a `Window` that stops early.
        ebno_db: A point in the floor; or this decoder's `FloorPoint` there, which spares the search for events.
        num_iter: Iterations of the second block.
        tables: Those to train, as for `train`.
        sharing: Which of their entries share a value, as for `train`; any but "tied".
        samples: Failures to collect, as far as 512 MB hold them. A fifth selects the result. It scales the
            estimates too.
        steps: Of the optimiser, on 64 failures each.
        learning_rate: At the start; it falls to a tenth.
        seed: Chooses the noise and the batches.
        threads: By default one a core.
        progress: Whether to show a bar; by default in a terminal.
    """
    instance_of("code", code, Code)
    instance_of("algorithm", algorithm, Window, BeliefPropagation)
    if not algorithm.early_stop:
        raise ValueError("early_stop=False would run the second block on every frame: let the algorithm stop early")
    algorithm.check(code)
    longer = _lengthened(code, algorithm, integer("num_iter", num_iter))
    sharing = one_of("sharing", sharing, [name for name in SHARINGS if name != "tied"])
    window = longer.outline(code).window
    names = table_names(window, tables)
    if tables == "all":
        names = [name for name in names if window.table_kinds[name].axes]
    elif shared := [name for name in names if not window.table_kinds[name].axes]:
        raise ValueError(f"{shared[0]} is one number for both blocks, and would change the first: drop it from tables")
    trained = parameters(code, longer, names, dict.fromkeys(names, sharing))
    plain = trained.values(longer)
    optimizer = Adam.start(plain)
    steps = integer("steps", steps)
    learning_rate = real("learning_rate", learning_rate, 0, strict=True)
    samples = min(integer("samples", samples, _LEAST_SAMPLES), max(_MOST_LLRS // code.n, _LEAST_SAMPLES))
    key = stream_key(seed, "boost")
    rng = np.random.default_rng(key)
    counted = ~np.isin(np.arange(code.n), code.known)

    with open_display(progress) as display:
        meter = Meter("boosting", code, window, display)
        meter.begin("collecting failures", milestone=True)
        point = _floor_point(code, algorithm, ebno_db, samples, seed=seed, threads=threads)
        failures, weights = _floor_failures(code, algorithm, point, samples, seed, threads)
        held = len(weights) // 5
        chances = np.minimum(weights[held:], np.quantile(weights[held:], 0.99))  # No frame is learnt by heart.
        source = ChannelSource(Transmitter(code), meter, threads)
        frames = Windows(KINDS["frame"], code, longer.outline(code), source)
        waterfall = min(crossing(frames, algorithm, _WATERFALL_RATE, 2, 0.5, key)[0], point.value)
        errors = max(samples // 50, 20)
        most = round(3 * errors / _WATERFALL_RATE)

        def compared(decoder: Boostable, purpose: str) -> Comparison:
            pair = frames.count([algorithm, decoder], waterfall, stream_key(key, purpose), most, enough=errors)
            return Comparison.of({waterfall: pair}, frames.counted.reshape(code.chain.length, -1))

        def is_harmless(decoder: Boostable) -> bool:
            found = compared(decoder, "selection")
            return all(ratio is None or ratio.value <= 1 for ratio in (found.fer, found.bler, found.ber))

        def floor_left(decoder: Boostable) -> float:
            failed = frames.run(new_plan(code, decoder), failures[:held]).bits[:, counted].any(axis=1)
            return float(weights[:held] @ failed)

        best, least = longer, floor_left(longer)
        for number, numbers in enumerate(np.array_split(range(steps), min(_ROUNDS, steps))):
            meter.share_done = numbers[0] / steps
            meter.begin(f"step {numbers[0]} of {steps}")
            present = trained.apply(longer, optimizer.values)
            pool = frames.collect(present, waterfall, stream_key(key, number), most, size=errors, below=0)
            for step in numbers:
                plan = new_plan(code, trained.apply(longer, optimizer.values))
                llr = failures[held + rng.choice(len(chances), _BATCH, p=chances / chances.sum())]
                llr = np.concatenate([llr, draw_batch([pool], _WATERFALL_BATCH, rng).llr]) if pool.size else llr
                output = frames.run(plan, llr).llr
                upstream = block_error_loss(output[:_BATCH], counted, _TEMPERATURE)[1]
                if pool.size:
                    upstream = np.concatenate([upstream, _WATERFALL_WEIGHT * cross_entropy(output[_BATCH:], 1)[1]])
                by_table = frames.table_gradients(plan, llr, upstream, limit=_GRADIENT_LIMIT)
                for name in names:
                    by_table[name][: algorithm.num_iter] = 0
                optimizer.step(trained.gradients(by_table), learning_rate * (1 - 0.9 * step / steps), trained.bounds)
            for share in _STRIDES:  # Less of the way from plain iterations does less harm.
                values = {name: plain[name] + share * (optimizer.values[name] - plain[name]) for name in names}
                tried = trained.apply(longer, values)
                if (left := floor_left(tried)) < least and is_harmless(tried):
                    best, least = tried, left
        if best is longer:
            warn("training did not beat plain iterations, which are returned: try more steps")

        meter.begin("estimating the floors", milestone=True)
        decoders = {"first block": algorithm, "plain": longer, "boosted": best}
        floor = _estimates(code, decoders, point.value, samples, seed=seed + 1, threads=threads)
        first, untrained, boosted = (floor.point(label, point.value).fer.value for label in decoders)
        return Boosting(best, boosted / first, untrained / first, floor, compared(best, "comparison"))


def _estimates(
    code: Code, decoders: dict[str, Boostable], ebno_db: float, samples: int, **options: Any
) -> FloorResults:
    """Each decoder's floor, from a search for its own events."""
    frames = min(_ESTIMATE_FRAMES_A_SAMPLE * samples, max(_MOST_LLRS // code.n, _LONG_ESTIMATE_FRAMES))
    floor = estimate_floor(code, decoders, ebno_db, max_frames=frames, progress=False, **options)
    if floor.interrupted:
        raise KeyboardInterrupt
    return floor


def _floor_point(
    code: Code, algorithm: Boostable, point: float | FloorPoint, samples: int, **options: Any
) -> FloorPoint:
    """The user's point, if it is this decoder's; or a new one at that Eb/N0."""
    if not isinstance(point, FloorPoint):
        with warnings.catch_warnings(action="ignore", category=DoubtfulEstimate):  # Only its events are needed.
            return _estimates(code, {"first block": algorithm}, real("ebno_db", point), samples, **options)[0]
    if (point.experiment.code, point.experiment.algorithm) != (code.fingerprint, algorithm.pinned(code).fingerprint):
        raise ValueError(f"the point of {point.label!r} is of another code or algorithm: pass theirs, or an Eb/N0")
    if point.info_only:
        raise ValueError(f"the point of {point.label!r} has info_only=True: pass one that counts all bits, or an Eb/N0")
    return point


def _floor_failures(
    code: Code, algorithm: Boostable, point: FloorPoint, count: int, seed: int, threads: int | None
) -> tuple[Llrs, Reals]:
    """Up to `count` all-zero frames that fail, in random order, and each one's weight in the error rate."""
    setting = Setting(code, algorithm, noise_deviation(point.value, point.rate))
    copies, (_, cut) = Copies.of(code), shortened(code, algorithm)
    events = [cut.to_long(event, copies) for event in point.catalog.events]
    mixture = Mixture(setting, copies, events, point.catalog.probabilities())
    numbers = range(_FRAMES_A_FAILURE * count // setting.task_frames + 1)
    keys = [stream_key(seed, "floor samples", number) for number in numbers]
    noise, weights = [], []
    with open_workers(threads, None) as workers:
        for part in workers.map(
            sample, [(setting, key, mixture, point.light_weight, setting.task_frames) for key in keys]
        ):
            noise.append(part.failures.noise)
            weights += part.failures.weights.tolist()
            if len(weights) >= count:
                break
    if workers.interrupted.is_set():
        raise KeyboardInterrupt
    if len(weights) < _LEAST_SAMPLES:
        raise ValueError(f"only {len(weights)} failures were found at ebno_db={point.value:g}: use a lower one")
    chosen = np.random.default_rng(stream_key(seed, "floor samples")).permutation(len(weights))[:count]
    llr = setting.llr(np.concatenate(noise)[chosen])
    llr[:, code.known] = -np.inf
    return llr, np.array(weights)[chosen]


def _lengthened(code: Code, algorithm: Boostable, num_iter: int) -> Boostable:
    """The algorithm with further iterations of its plain rule."""
    window = algorithm.outline(code).window
    plain = window.replace(tables=Tables())
    tables: dict[str, NDArray[Any]] = {}
    for name, table in window.tables.present().items():
        if not window.table_kinds[name].axes:
            continue
        first = np.broadcast_to(table, (algorithm.num_iter, *table.shape[1:]))
        tables[name] = np.concatenate([first, plain.table(name, (num_iter, *table.shape[1:]))])
    return algorithm.replace(num_iter=algorithm.num_iter + num_iter, tables=window.tables.replace(**tables))
