"""The options of training, and the recipe into which they are resolved once for each step."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sionna_scldpc._arguments import flag, integer, one_of, real
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.edge_types import edge_traits
from sionna_scldpc.algorithms.sharing import Parameters, Values, parameters, sharing_of, window_of
from sionna_scldpc.algorithms.unrolling import sliding_view
from sionna_scldpc.codes.code import Code
from sionna_scldpc.kernels.noise import stream_key
from sionna_scldpc.training.frames import Source
from sionna_scldpc.training.windows import KINDS, Pool, Windows, shortened

# Shares of a stage's work.
COLLECTING = 0.28
STEPPING = 0.56
VALIDATING = 0.22
COMPARING = 0.7
SIZED_ERRORS = 2000  # are enough for one SNR's validation or comparison

_USUAL_WINDOWS = 200_000  # the limit where neither `max_windows` nor the effort sets one
_SIZED_POOL = 20_000
_SIZED_POOL_LLRS = 1 << 25
_NEARLY_FAILING = 3.0  # temperatures: beyond this margin the loss is flat
_STAGE_SECONDS = 19.0
_MOST_STEADY_ITERATIONS = 30
_MOST_ENTRIES = 100_000  # in a table whose sharing the trainer chooses
_MOST_POOL_LLRS = 1 << 33
_MOST = {
    "stages": 10**6,
    "steps": 10**7,
    "batch_size": 10**6,
    "pool_size": 10**7,
    "validation_errors": 10**7,
    "max_windows": 10**12,
    "link_batch_size": 10**6,
    "target_size": None,
}
_CHOICES = {"method": ("search", "gradient"), "windows": ("chain", "inner", "first"), "judge": ("frames", "windows")}
_USUAL: dict[str, Any] = {"stages": 5, "effort": 1.0} | {name: each[0] for name, each in _CHOICES.items()}


@dataclass(frozen=True, kw_only=True)
class TrainingSettings:
    """The options of every trainer. Pass an instance as `settings=`, or its fields as keywords.

    Of `steps`, `batch_size`, `pool_size`, `validation_errors` and `max_windows`, those that are None follow `effort`.

    Attributes:
        effort: Scales the work of a stage, about 20 s of one core at the default of 1. It is counted, not timed.
        stages: Rounds of collecting, stepping and validating; by default 5.
        steps: Adam steps, or generations of the search, in a stage.
        batch_size: Windows a step, shared equally among the SNRs. The search tries each candidate on a third as many.
        pool_size: Fresh windows collected for each SNR in each stage.
        validation_errors: Each SNR's validation set grows until it holds this many errors.
        max_windows: The most windows decoded to fill one pool or validation set.
        method: "search", the default, begins without gradients, and takes them up where they are of use. "gradient"
            takes only gradient steps.
        windows: Train on any window of a "chain" that was decoded without error so far, which is the default; on its
            "inner" ones, without the chain's start and all after six window lengths; or on its "first".
        judge: "frames", the default, picks the best stage and the decision weights by the FER, BLER and BER of whole
            frames. "windows" goes by the errors of the windows trained on, and leaves decision weights to the steps.
        target_size: Positions in the loss (T); the window size gives all-inclusive training. None follows a layer, and
            is otherwise 1.
        active: Whether to collect only windows that fail or nearly fail.
        normalize: Whether validation divides each SNR's error rates by the untrained decoder's.
        learning_rate: Adam's first step size, which falls along a cosine to a twentieth. It scales the search too.
        temperature: The width of the loss, a sigmoid of the least correct target LLR.
        smoothing: How many iterations and checks apart the values are that a gradient step moves together. Neighbours
            have similar gradients, and pooling them averages out noise. 0 is plain Adam.
        link_batch_size: The `batch_size` that `link` is called with; by default 64.
        seed: Chooses the noise.
    """

    effort: float | None = None
    stages: int | None = None
    steps: int | None = None
    batch_size: int | None = None
    pool_size: int | None = None
    validation_errors: int | None = None
    max_windows: int | None = None
    method: str | None = None
    windows: str | None = None
    judge: str | None = None
    target_size: int | None = None
    active: bool = True
    normalize: bool = True
    learning_rate: float = 0.02
    temperature: float = 1.0
    smoothing: float = 1.5
    link_batch_size: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        checked: dict[str, Any] = {name: integer(name, given[name], 1, _MOST[name]) for name in _MOST if name in given}
        checked |= {name: one_of(name, given[name], _CHOICES[name]) for name in _CHOICES if name in given}
        checked |= {name: flag(name, getattr(self, name)) for name in ("active", "normalize")}
        checked["learning_rate"] = real("learning_rate", self.learning_rate, 0, 100, strict=True)
        checked["temperature"] = real("temperature", self.temperature, 0, 1e6, strict=True)
        checked["smoothing"] = real("smoothing", self.smoothing, 0, 1e4)
        checked["seed"] = integer("seed", self.seed, 0)
        if self.effort is not None:
            checked["effort"] = real("effort", self.effort, 0, 1e4, strict=True)
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def settings_from(settings: TrainingSettings | None, options: dict[str, Any]) -> TrainingSettings:
    """`settings` with the keyword `options` applied."""
    names = [each.name for each in fields(TrainingSettings)]
    if unknown := [name for name in options if name not in names]:
        raise TypeError(f"{unknown[0]} is not a training option: use {', '.join(names)}")
    if not isinstance(settings, TrainingSettings | None):
        raise TypeError(f"settings={settings!r} is not valid: pass TrainingSettings(...)")
    return replace(settings or TrainingSettings(), **options)


def completed(settings: TrainingSettings, defaults: dict[str, Any]) -> TrainingSettings:
    """`settings` with these `defaults`, or else the usual ones, for what it leaves open."""
    given = {name: value for name, value in vars(settings).items() if value is not None}
    return TrainingSettings(**_USUAL | defaults | given)


@dataclass(frozen=True)
class Step:
    """One step of the pipeline.

    Attributes:
        start: The decoder that it begins with.
        baseline: The decoder that its result is compared with, or None for no comparison.
        ebno_db: The SNRs, or None to find them.
        breakwater: Whether it trains the second set of an `Adaptive`.
        penalty: λ of the damping factors. Validation does not see it, so the last stage is kept.
    """

    name: str
    start: Algorithm
    baseline: Algorithm | None
    ebno_db: list[float] | None
    breakwater: bool = False
    penalty: float = 0.0


class Recipe:
    """A step with all its options resolved. It has the fields of its `Step`, and nothing in it changes afterwards.

    Args:
        sharing: None chooses one that fits.
        settings: They are `completed`, and the step has this `share` of their effort.

    Attributes:
        window: The one whose tables are trained.
        seconds: The work of a stage.
        is_block: Whether the decoder sees a whole code, or each position is one.
        is_steady: Whether few iterations lead to each decision. Over many, a window that does not converge is chaotic.
        limits_work: Whether a decoder could buy fewer errors with more updates, which the search does not allow.
        moves: What each stage does, from the first: a "search", "gradient" steps, or "nothing".
        moved: The tables that those move.
        picks_trust, picks_stride: Whether validation picks the decision weights, and how far the others move.
        stepped, searched, judged, frames: The windows of gradient steps, of the search, of validation, of the report.
    """

    def __init__(
        self,
        step: Step,
        code: Code,
        tables: list[str],
        sharing: Any,
        settings: TrainingSettings,
        share: float,
        source: Source,
    ) -> None:
        self.name = step.name
        self.baseline = step.baseline
        self.ebno_db = step.ebno_db
        self.breakwater = step.breakwater
        self.penalty = step.penalty
        self.code = code
        self.settings = settings
        self.meter = source.meter
        self.is_scarce = source.is_scarce
        self.seconds = share * real("effort", settings.effort) * _STAGE_SECONDS

        outline = step.start.outline(code)
        self.window = window = window_of(code, step.start, step.breakwater)
        whole = outline.whole_chain or code.ring is not None
        self.is_block = outline.whole_chain or (code.chain.memory == 0 and window.size == 1)
        starts_afresh = self.is_block or (window.messages == "reset" and not whole)
        self.is_steady = starts_afresh and window.num_iter <= _MOST_STEADY_ITERATIONS
        self.target_size = 1 if whole else integer("target_size", settings.target_size, 1, window.size)

        by_frames = settings.judge == "frames"
        if step.breakwater:  # The LLRs come in once, for both sets.
            tables = [name for name in tables if name != "channel_weight"]
        if step.breakwater and by_frames and "decision_weights" in window.trainable_tables:
            tables = [*tables, "decision_weights"]
        tables = list(dict.fromkeys([*tables, "damping"] if step.penalty else tables))
        self.parameters = _fitting_parameters(step, code, tables, sharing, self.target_size)
        self.start = self.parameters.apply(step.start, self.parameters.values(step.start))
        # A window up to its first error shows what decision weights gain, and not the long bursts that they cost.
        self.moved = [name for name in tables if not (by_frames and name == "decision_weights")]
        self.picks_stride = by_frames and not step.penalty
        self.picks_trust = self.picks_stride and "decision_weights" in tables

        searches = settings.method == "search" and not step.penalty
        self.limits_work = searches and window.stop is not None and not step.breakwater
        cycle = ["gradient"]
        if searches and not self.is_steady:
            cycle = ["search"]
        elif searches and (self.is_block or self.limits_work):  # Gradients see neither work nor a block's failures.
            cycle = ["gradient", "gradient", "search", "search"]
        # The best single decision weight is a breakwater's first stage, which the others have to beat.
        first = ["nothing"] * (step.breakwater and self.picks_trust) + ["search"] * searches
        stages = integer("stages", settings.stages)
        self.moves = (first + cycle * stages)[:stages] if self.moved else ["nothing"]

        def windows(kind: str | None, **options: bool) -> Windows:
            return Windows(KINDS["frame" if whole else str(kind)], code, outline, source, **options)

        self.stepped = windows("after-error" if step.breakwater else settings.windows)
        self.searched = windows("bursts" if step.breakwater else settings.windows, for_search=True)
        self.frames = windows("chain", same_failures=step.breakwater)
        self.judged = self.frames if by_frames else self.stepped
        _check_memory(settings, max(self.stepped.piece_llrs, self.searched.piece_llrs))

    def algorithm(self, values: Values) -> Algorithm:
        return self.parameters.apply(self.start, values)

    def key(self, *labels: str | float) -> int:
        return stream_key(self.settings.seed, "training", self.name, *labels)

    def limits(self, windows: Windows, share: float, size: int | None = None) -> tuple[int, float]:
        """The most frames and seconds for one pool or set: this `share` of a stage's work, unless its `size` is set."""
        most = self.settings.max_windows or (10**15 if size is None else _USUAL_WINDOWS)
        return max(1, most // windows.frame_stages), share * self.seconds if size is None else math.inf

    def collect(
        self, windows: Windows, values: Values, points: list[float], label: str | int, share: float = 1.0
    ) -> list[Pool]:
        """Active collection: a pool of hard windows for each SNR that gave any, with a `share` of the usual work."""
        settings, num_iter = self.settings, self.window.num_iter
        algorithm = windows.bare(self.algorithm(values))
        if windows.kind.bursts:
            below = 0.0
        elif windows.kind.after_error or not settings.active:  # Those after an error mostly fail anyway.
            below = math.inf
        elif self.window.stop is None:
            below = _NEARLY_FAILING * settings.temperature
        else:
            # An early stop leaves small LLRs everywhere. A window nearly fails if it needs most of its iterations,
            # and with 7 for 10, or 21 for 50, a few times as many fail.
            algorithm = shortened(algorithm, max(1, min(num_iter - 1, math.ceil(1.3 * num_iter**0.7))))
            below = 0.0
        draws = (settings.steps or _SIZED_POOL) * (settings.batch_size or 100)
        size = settings.pool_size or max(min(_SIZED_POOL, _SIZED_POOL_LLRS // windows.piece_llrs, draws), 16)
        pools = []
        for point in points:
            rank = sorted(points).index(point) + 1  # Failures get dearer as the SNR rises.
            part = share * COLLECTING * rank / sum(range(len(points) + 1))
            frames, seconds = self.limits(windows, part, settings.pool_size)
            key = self.key(label, point)
            pools.append(windows.collect(algorithm, point, key, frames, size=size, below=below, seconds=seconds))
        return [pool for pool in pools if pool.size]


def _fitting_parameters(step: Step, code: Code, tables: list[str], sharing: Any, target_size: int) -> Parameters:
    """The parameters under `sharing`; with None, under the first of the usual ones that the decoder can hold.

    A user's algorithm may derive windows of other sizes or iterations from the trained one, and their tables with it.
    """
    problems = []
    for each in [sharing] if sharing else [_usual_sharing(step, code, tables), "iteration", "tied", "single"]:
        by_table: Any = (dict.fromkeys(tables, "check") | each) if isinstance(each, dict) else each
        if step.penalty:  # The schedule needs a factor for each update.
            by_table = parameters(code, step.start, tables, by_table).sharings | {"damping": "check"}
        trained = parameters(code, step.start, tables, by_table, target_size=target_size, breakwater=step.breakwater)
        try:
            changed = {name: vector / 2 + 0.1 for name, vector in trained.values(step.start).items()}
            probe = trained.apply(step.start, changed)
            probe.check(code)
            if all(np.array_equal(vector, changed[name]) for name, vector in trained.values(probe).items()):
                return trained
            problems.append(f"{type(probe).__name__}.outline drops the tables of its window: pass them on")
        except ValueError as error:
            problems.append(str(error))
    raise ValueError(problems[0])


def _usual_sharing(step: Step, code: Code, tables: Iterable[str]) -> dict[str, str]:
    """By edge where the code's edges differ in kind, and else by check, as far as the tables stay small."""
    outline = step.start.outline(code)
    window, own = outline.window, sharing_of(outline.window)
    traits = edge_traits(code, None) if outline.whole_chain else edge_traits(sliding_view(code), window.size)
    degrees = traits.variable_degree[traits.variable_degree > 0]
    edges_differ = outline.whole_chain or degrees.min() < degrees.max() or traits.punctured.any()
    present = window.tables.present() | window_of(code, step.start, step.breakwater).tables.present()
    if own != "edge" and edges_differ and window.num_iter * traits.variable_degree.size <= _MOST_ENTRIES:
        # Without a lifting no edge has copies, and its own gradient is mostly noise.
        return dict.fromkeys(tables, "edge_type" if code.z == 1 and not present else "protograph_edge")
    if not present and window.num_iter * len(traits.variable_degree) > _MOST_ENTRIES:
        own = "iteration"
    finer = {name: "edge" if table.ndim > 3 else "protograph_edge" for name, table in present.items() if table.ndim > 2}
    return dict.fromkeys(tables, "check" if "edge" in own else own) | finer


def _check_memory(settings: TrainingSettings, piece_llrs: int) -> None:
    """Refuse sizes whose pieces could not be held."""
    most = _MOST_POOL_LLRS // piece_llrs
    pool_size = min(settings.pool_size or 0, settings.max_windows or _USUAL_WINDOWS)
    for name, size, allowed in (("pool_size", pool_size, most), ("batch_size", settings.batch_size or 0, most // 8)):
        if size > allowed:
            raise ValueError(f"{name}={size} needs more than 32 GB with this code and window: use {allowed} or fewer")
