"""Boosting: a second block of iterations that learns from the floor's own failures (Kwak et al., arXiv 2310.07194)."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rich.console import Console
from rich.progress import track

from sionna_scldpc._arguments import flag, instance_of, integer, one_of, real
from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.algorithms.sharing import SHARINGS, parameters, table_names
from sionna_scldpc.algorithms.tables import TABLES
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.code import Code
from sionna_scldpc.engine import Plan, plan_for
from sionna_scldpc.floor import FloorPoint
from sionna_scldpc.floor.samples import FloorSamples, floor_samples
from sionna_scldpc.kernels.noise import stream_key
from sionna_scldpc.training.loss import block_error_loss
from sionna_scldpc.training.optimizer import Adam

Boostable = Window | BeliefPropagation

_BATCH = 64
_TEMPERATURE = 2.0  # Of the loss. A trapped frame's LLRs are large, and would pass little gradient at a low one.
_GRADIENT_LIMIT = 2.0
_SELECTIONS = 10


@dataclass(frozen=True)
class Boosting:
    """What `boost` returns. Both shares are of failures that neither training nor selection saw.

    Attributes:
        algorithm: The decoder with both blocks.
        remaining: The share of the first block's floor that it leaves.
        untrained: The share that as many plain iterations leave.
    """

    algorithm: Boostable
    remaining: float
    untrained: float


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
    """Lower a floor by further iterations, whose tables are trained only on frames that `algorithm` fails.

    The first block keeps its tables, and what it stops on never reaches the second. So the waterfall does not suffer,
    and the mean work hardly grows. In a window, each stage has both blocks.

    Args:
        code: The code.
        algorithm: The first block: a `BeliefPropagation` or a `Window` that stops early.
        ebno_db: A point in the floor; or this decoder's `FloorPoint` there, which spares the search for events.
        num_iter: Iterations of the second block.
        tables: Those to train, as for `train`.
        sharing: Which of their entries share a value, as for `train`; any but "tied".
        samples: Failures to collect, as far as 512 MB hold them. A fifth selects the result, and a fifth judges it.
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
    names = table_names(longer.outline(code).window, tables)
    trained = parameters(code, longer, names, dict.fromkeys(names, sharing))
    optimizer = Adam.start(trained.values(longer))
    steps, learning_rate = integer("steps", steps), real("learning_rate", learning_rate, 0, strict=True)
    shown = sys.stderr.isatty() if progress is None else flag("progress", progress)
    random = np.random.default_rng(stream_key(seed, "boost"))

    failures = floor_samples(code, algorithm, ebno_db, integer("samples", samples, 100), seed=seed, threads=threads)
    selection, judgement, training = failures.split(0.2, 0.2)
    chances = np.minimum(training.weights, np.quantile(training.weights, 0.99))  # No frame is learnt by heart.
    chances /= chances.sum()
    counted = ~np.isin(np.arange(code.n), code.known)

    def remaining(decoder: Boostable, frames: FloorSamples) -> float:
        failed = plan_for(code, decoder).run(frames.llr, threads=threads).bits[:, counted].any(axis=1)
        return float(frames.weights[failed].sum() / frames.weights.sum())

    best, least = longer, remaining(longer, selection)
    for step in track(range(steps), "Boosting", console=Console(stderr=True), transient=True, disable=not shown):
        plan = Plan(code, trained.apply(longer, optimizer.values))
        llr = training.llr[random.choice(len(chances), _BATCH, p=chances)]
        _, upstream = block_error_loss(plan.run(llr, threads=threads).llr, counted, _TEMPERATURE)
        by_table = plan.vjp(llr, upstream, limit=_GRADIENT_LIMIT, threads=threads).tables
        for name in names:
            by_table[name][: algorithm.num_iter] = 0
        optimizer.step(trained.gradients(by_table), learning_rate * (1 - 0.9 * step / steps), None)
        if (steps - 1 - step) % max(steps // _SELECTIONS, 1) == 0:
            candidate = trained.apply(longer, optimizer.values)
            if (share := remaining(candidate, selection)) < least:
                best, least = candidate, share
    if best is longer:
        warnings.warn("training did not beat plain iterations, which are returned: try more steps", stacklevel=2)
    return Boosting(best, remaining(best, judgement), remaining(longer, judgement))


def _lengthened(code: Code, algorithm: Boostable, num_iter: int) -> Boostable:
    """The algorithm with further iterations of its plain rule."""
    window = algorithm.outline(code).window
    tables: dict[str, NDArray[Any]] = {}
    for name, table in window.tables.present().items():
        first = np.broadcast_to(table, (algorithm.num_iter, *table.shape[1:]))
        tables[name] = np.concatenate([first, np.full((num_iter, *table.shape[1:]), TABLES[name].default(window.rule))])
    return algorithm.replace(num_iter=algorithm.num_iter + num_iter, tables=window.tables.replace(**tables))
