"""`design`: searches protographs, spreadings and liftings for a rate, a latency and a budget of work."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sionna_scldpc._arguments import flag, instance_of, integer, one_of, real, warn
from sionna_scldpc._files import PathLike
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.codes._checks import whole_number
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.ensemble import Ensemble
from sionna_scldpc.designing.walks import Walk, family_start, for_window, plain_start, run_walks
from sionna_scldpc.results.curves import Results
from sionna_scldpc.rules import Rule, SumProduct
from sionna_scldpc.runs.intervals import Estimate
from sionna_scldpc.runs.progress import open_display
from sionna_scldpc.runs.tables import text_table
from sionna_scldpc.runs.workers import open_workers
from sionna_scldpc.simulation.run import simulate
from sionna_scldpc.simulation.search import required_ebno

_SMALLEST_Z = 16
_BLOCK_VARIABLES, _CHAIN_VARIABLES = 24, 8  # Of a plain start, where the latency has room for them.
_RATE_TOLERANCE = 0.03  # Of a start that the user gives.
_STRICTEST, _LAXEST = 1e-12, 1e-6  # Targets of the evolution.

_TRIAL_ERRORS = 16
_TRIAL_GRID_DB = 1 / 16  # The points of `required_ebno` lie on it too, so that candidates meet the same noise.


@dataclass(frozen=True)
class Candidate:
    """One lifting of one walk's protograph.

    Attributes:
        label: The start, the window and the lifting.
        threshold_db: The Eb/N0 of its cheap score.
        ebno_db: The Eb/N0 at which it met the target in simulation. One that was clearly behind an earlier candidate
            has only a lower bound, and NaN as its value.
    """

    label: str
    ensemble: Ensemble
    code: Code
    algorithm: Algorithm
    threshold_db: float
    ebno_db: Estimate


@dataclass(frozen=True)
class Design:
    """The candidates that `design` simulated, best first. `print` gives a table.

    The winner's figure comes from the noise that chose it, so measure it again with another seed.

    Attributes:
        results: The points that were simulated, by the candidates' labels.
    """

    candidates: tuple[Candidate, ...]
    results: Results

    @property
    def ensemble(self) -> Ensemble:
        return self.candidates[0].ensemble

    @property
    def code(self) -> Code:
        return self.candidates[0].code

    @property
    def algorithm(self) -> Algorithm:
        return self.candidates[0].algorithm

    def __repr__(self) -> str:
        rows = []
        for each in self.candidates:
            needed = f"over {each.ebno_db.low:.3f}" if math.isnan(each.ebno_db.value) else f"{each.ebno_db:.3f}"
            row = {"": each.label, "rate": f"{each.code.coderate:.4f}", "threshold": f"{each.threshold_db:.3f}"}
            rows.append(row | {"simulated Eb/N0, dB": needed})
        return text_table(rows)


def design(
    rate: float,
    latency: int,
    *,
    work: float | None = None,
    windows: Sequence[int] = (1, 5),
    memory: int = 1,
    length: int = 40,
    start: Ensemble | Code | None = None,
    rule: Rule | None = None,
    steps: int = 4000,
    finalists: int = 3,
    liftings: int = 2,
    target: float = 1e-4,
    metric: str = "info_ber",
    precision: float = 0.05,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Design:
    """Search for a code and its decoder, for BPSK on AWGN. The result does not depend on threads or workers.

    For each window and each start, simulated annealing moves the edges of a protograph within and between its
    components. The score is the EXIT threshold at a strict target, with the iterations that the work allows. The best
    protographs are then lifted, and ranked by simulation with one seed for the noise.

    Args:
        rate: From 0.1 to 0.95. The protograph has a fraction within 0.01 of it, and a chain's termination takes more.
        latency: The most sent bits that the window spans.
        work: The most edge updates for an information bit. By default the limit is 100 iterations a stage.
        windows: The sizes to try, in positions. 1 stands for a block code.
        memory: The coupling width of a chain, unless `start` is coupled.
        length: Positions in a chain.
        start: The protograph to set out from, such as a published one; a block protograph is spread. By default there
            are two: a repeat-accumulate protograph, and that of `link_code`, which descends from 5G's base graph 1.
        rule: Of the decoder; by default `SumProduct()`. The score is always that of sum-product.
        steps: Moves of each walk. 0 only compares liftings of the starts.
        finalists: The most protographs to simulate. The best of each window comes first, since thresholds compare
            poorly across windows.
        liftings: How many liftings of each.
        target, metric, precision: As for `required_ebno`. Only the bit error rates compare fairly across windows.
        seed: Chooses the moves, the liftings and the noise.
        checkpoint: A folder to save to and resume from.
        threads, client: As for `simulate`.
        progress: By default a live display in a terminal or notebook. True also writes to a log, False shows nothing.

    >>> found = design(1 / 2, 600, windows=[1], steps=100, finalists=1, liftings=1, target=1e-2, precision=0.2)
    >>> found.code.num_sent <= 600, found.algorithm.num_iter
    (True, 100)
    """
    rate, latency = real("rate", rate, 0.1, 0.95), whole_number("latency", latency)
    work = None if work is None else real("work", work, 0, strict=True)
    steps, seed = integer("steps", steps, 0), integer("seed", seed, 0)
    finalists, liftings = integer("finalists", finalists), integer("liftings", liftings)
    target, precision = real("target", target, 1e-15, 0.5), real("precision", precision, 0.005, 10)
    one_of("metric", metric, ("info_ber", "ber", "info_fer", "fer", "bler"))
    progress = None if progress is None else flag("progress", progress)
    rule = SumProduct() if rule is None else rule
    instance_of("rule", rule, Rule)
    strict = np.clip(target / (100 if metric.endswith("ber") else rate * latency), _STRICTEST, _LAXEST)
    walks = _walks(rate, latency, work, windows, memory, length, start, float(strict))
    folder = None if checkpoint is None else Path(checkpoint)
    if folder and folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"checkpoint={str(folder)!r} is a file: give a folder")

    with open_workers(threads, client) as workers, open_display(progress) as display:
        protographs = run_walks(walks, steps, seed, folder and folder / "search.json", workers, display)
    thresholds = list(map(Walk.threshold_db, walks, protographs))
    run = {"seed": seed, "threads": threads, "client": client, "progress": progress}
    ranking = Ranking(target, metric, precision, run | {"path": folder and folder / "results.csv"})
    candidates = []
    flaws: dict[str, Any] = {}
    for index in _best_first(walks, thresholds, work)[:finalists]:
        walk, threshold = walks[index], thresholds[index]
        ensemble = Ensemble(protographs[index], punctured=walk.start.punctured)
        for lifting in range(liftings):
            label = f"{walk.label}, lifting {lifting}"
            with warnings.catch_warnings(record=True, action="always") as flaws[label]:
                code, algorithm = walk.lifted(protographs[index], rule, seed * liftings + lifting)
            needed = ranking.measure(label, code, algorithm, threshold)
            candidates.append(Candidate(label, ensemble, code, algorithm, threshold, needed))
    candidates.sort(key=lambda each: (np.nan_to_num(each.ebno_db.value, nan=math.inf), each.ebno_db.low))
    for flaw in flaws[candidates[0].label]:
        warn(f"lifting the best design's ensemble: {flaw.message}", flaw.category)
    return Design(tuple(candidates), ranking.results)


def _walks(
    rate: float,
    latency: int,
    work: float | None,
    windows: Sequence[int],
    memory: int,
    length: int,
    start: Ensemble | Code | None,
    target: float,
) -> list[Walk]:
    if np.ndim(windows) != 1 or not len(windows):
        raise ValueError(f"windows={windows!r} is not a list of window sizes: use one such as [1, 5]")
    memory = integer("memory", memory)
    if start is not None:
        instance_of("start", start, Ensemble, Code)
        start = start.ensemble if isinstance(start, Code) else start
        memory = start.memory or memory
        if abs(start.design_rate() - rate) > _RATE_TOLERANCE:
            raise ValueError(f"start has rate {start.design_rate():.3f}, and a search keeps its size: use that as rate")
    walks = []
    for window in sorted({integer("a size in windows", size) for size in windows}):
        if 1 < window <= memory:
            raise ValueError(f"windows holds {window}, too small for memory={memory}: use 1, or {memory + 1} or more")
        sent = min(_BLOCK_VARIABLES if window == 1 else _CHAIN_VARIABLES, latency // (4 * _SMALLEST_Z * window))
        starts = {"given": start} if start else {"plain": plain_start(rate, sent), "family": family_start(rate)}
        positions = 1 if window == 1 else integer("length", length, window)
        found = [
            Walk(f"{name}, W = {window}", for_window(each, window, memory), window, positions, latency, work, target)
            for name, each in starts.items()
            if each
        ]
        if max(walk.z for walk in found) < _SMALLEST_Z:
            raise ValueError(
                f"latency={latency} leaves a window of {window} a lifting factor of {max(walk.z for walk in found)}, "
                f"below {_SMALLEST_Z}: allow more latency, or use smaller windows or a smaller start"
            )
        walks += [walk for walk in found if walk.z >= _SMALLEST_Z]
    return walks


def _best_first(walks: list[Walk], thresholds: list[float], work: float | None) -> list[int]:
    """The walks that decode at all: the best of each window, then the second best of each, and so on."""
    order = [index for index in np.argsort(thresholds, kind="stable").tolist() if math.isfinite(thresholds[index])]
    if not order:
        raise ValueError(f"no protograph that was tried decodes with work={work}: allow more work, or another start")
    windows = [walks[index].window for index in order]
    ranks = [windows[:place].count(window) for place, window in enumerate(windows)]
    return [order[place] for place in np.argsort(ranks, kind="stable")]


class Ranking:
    """Measures one candidate after another, and spends little on those that clearly lose.

    `run` holds the arguments that `simulate` and `required_ebno` share.
    """

    def __init__(self, target: float, metric: str, precision: float, run: dict[str, Any]) -> None:
        self._target, self._metric, self._precision, self._run = target, metric, precision, run
        self._bar_db = math.inf  # A candidate that misses the target here has lost.
        self._trial_bits = 0  # As many information bits as the leader had at its longest point.
        self.results = Results()

    def measure(self, label: str, code: Code, algorithm: Algorithm, threshold_db: float) -> Estimate:
        """The Eb/N0 that a candidate needs; only a lower bound, with NaN as the value, if it has clearly lost."""
        decoder = {label: algorithm}
        if math.isfinite(self._bar_db):
            frames = max(self._trial_bits // code.k, _TRIAL_ERRORS)
            trial = simulate(code, decoder, self._bar_db, max_errors=_TRIAL_ERRORS, max_frames=frames, **self._run)
            if trial.interrupted:
                raise KeyboardInterrupt
            if trial[0].estimate(self._metric).low > self._target:
                self.results += trial
                return Estimate(math.nan, self._bar_db, math.inf)
        goal: dict[str, Any] = {"metric": self._metric, "precision": self._precision}
        goal["start"] = math.floor(2 * threshold_db) / 2
        found = required_ebno(code, decoder, self._target, **goal, **self._run)
        if found.results.interrupted:
            raise KeyboardInterrupt
        self.results += found.results
        bar_db = found[label].high + self._precision
        if bar_db < self._bar_db - _TRIAL_GRID_DB:
            self._bar_db = math.ceil(bar_db / _TRIAL_GRID_DB) * _TRIAL_GRID_DB
            self._trial_bits = code.k * max(point.frames for point in found.results)
        return found[label]
