"""The stages of one step: collect hard windows, move the tables on them, validate, keep the best, save."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import takewhile
from typing import Any

import numpy as np

from sionna_scldpc._arguments import warn
from sionna_scldpc._files import PathLike
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.sharing import Values
from sionna_scldpc.training.checkpoints import Checkpoint, resumed, save_run
from sionna_scldpc.training.descent import Adam, descend
from sionna_scldpc.training.history import Comparison, History, TrainingStage
from sionna_scldpc.training.opening import open_run
from sionna_scldpc.training.recipe import COMPARING, SIZED_ERRORS, STEPPING, Recipe, TrainingSettings
from sionna_scldpc.training.search import search
from sionna_scldpc.training.windows import FrameCounts, Pool, Windows

_NARROWING = 0.8  # of the search's spread, from stage to stage
_LEAST_SPREAD = 0.3
_DIVERGED = 1.5  # times the best score
_WORK_TOLERANCE = 1.002
_KEPT_POOLS = 8
_STRIDES = (0.75, 0.5, 0.25)
_DECISION_WEIGHTS = (0.2, 0.35, 0.5, 0.6, 0.7, 0.85, 1.0, 1.25, 1.6, 2.0, 2.5, 3.2)


class Run:
    """One recipe's progress. `history` always holds the best decoder so far."""

    def __init__(self, recipe: Recipe, path: PathLike | None, saved: Checkpoint | None, identity: dict[str, Any]):
        self._recipe = recipe
        self._path = path
        self._earlier_pools: dict[Windows, list[Pool]] = {}
        self._count = cache(self._count_anew)
        if path is not None and saved is not None:
            self.history, self._state = resumed(saved, path, recipe, identity)
            return
        began = time.monotonic()
        recipe.meter.begin("starting; a first run compiles the kernels, for up to a minute", milestone=True)
        untrained, self._state = open_run(recipe)
        self._state.identity = identity
        self.history = History(recipe.start, list(untrained))
        self.history.stages.append(self._judged(list(untrained.values()), None, began))
        self._save()

    def finish(self) -> History:
        """Run the stages that are left, and compare the result with the recipe's baseline."""
        recipe, history = self._recipe, self.history
        for number in range(len(history.stages), len(recipe.moves) + 1):
            recipe.meter.share_done = (number - 1) / len(recipe.moves)
            if not self._train_stage(number):
                warn(
                    f"stage {number} found no windows to train on: at ebno_db={history.ebno_db} the decoder no longer "
                    f"fails or nearly fails often enough, so training ends with stage {history.best_stage}. To go "
                    "further, lower ebno_db or leave it out, or allow more windows with max_windows or effort"
                )
                break
            self._save()
        if recipe.baseline is not None and self._state.needs_comparison:
            history.comparison = compare(recipe, recipe.baseline, history.algorithm, history.ebno_db)
            self._state.needs_comparison = False
            self._save()
        return history

    def _train_stage(self, number: int) -> bool:
        """One stage. Return False if it found nothing to train on."""
        recipe, history, state = self._recipe, self.history, self._state
        began, move, loss = time.monotonic(), recipe.moves[number - 1], None
        if move == "gradient" and "search" in recipe.moves and len(history.rolled_back) > 1:
            move = "search"
        last, best = history.stages[-1], history.stages[history.best_stage]
        has_gained = history.best_stage not in (0, *history.too_slow)
        if move == "search" and has_gained and last.score > best.score + 2 * _doubt(last):
            self._go_back()
        if move != "nothing":
            recipe.meter.begin(f"stage {number}, collecting")
            if not (pools := self._pools(recipe.searched if move == "search" else recipe.stepped, number)):
                return False
            loss = self._search(pools, number) if move == "search" else self._descend(pools, number)
        recipe.meter.begin(f"stage {number}, validating")
        if recipe.picks_stride and number == len(recipe.moves):
            state.optimizer.values = self._with_best_stride(state.optimizer.values)
        if recipe.picks_trust and number in (1, len(recipe.moves)):
            state.optimizer.values = self._with_best_trust(state.optimizer.values)
        algorithm = recipe.algorithm(state.optimizer.values)
        self._keep_or_drop(algorithm, self._judged(self._count(algorithm), loss, began))
        return True

    def _pools(self, windows: Windows, number: int) -> list[Pool]:
        recipe = self._recipe
        pools = recipe.collect(windows, self._state.optimizer.values, self.history.ebno_db, number)
        if recipe.is_scarce and recipe.settings.pool_size is None:  # Then a window serves several stages.
            pools = self._earlier_pools[windows] = (self._earlier_pools.get(windows, []) + pools)[-_KEPT_POOLS:]
        return pools

    def _descend(self, pools: Sequence[Pool], number: int) -> float:
        """Gradient steps. Their size falls along one cosine over all the gradient stages in a row."""
        recipe = self._recipe
        recipe.meter.begin(f"stage {number}, stepping")
        done, left = (
            len(list(takewhile("gradient".__eq__, moves)))
            for moves in (recipe.moves[: number - 1][::-1], recipe.moves[number - 1 :])
        )
        rate = recipe.settings.learning_rate / 2 ** len(self.history.rolled_back)

        def rate_at(step: int, steps: int) -> float:
            return rate * (0.525 + 0.475 * math.cos(math.pi * ((done * steps + step) / ((done + left) * steps))))

        rng = np.random.default_rng(recipe.key(number))
        loss, skipped = descend(recipe, self._state.optimizer, pools, rng, STEPPING * recipe.seconds, rate_at)
        self.history.skipped_steps += skipped
        return loss

    def _search(self, pools: Sequence[Pool], number: int) -> float:
        recipe, state = self._recipe, self._state
        recipe.meter.begin(f"stage {number}, searching")
        spread = recipe.settings.learning_rate / TrainingSettings.learning_rate / 2 ** len(self.history.rolled_back)
        spread *= max(_NARROWING ** (number - 1), _LEAST_SPREAD)
        rng, seconds = np.random.default_rng(recipe.key(number)), STEPPING * recipe.seconds
        values, cost = search(
            recipe, state.optimizer.values, pools, rng, seconds, spread=spread, easy_ebno_db=state.easy_ebno_db
        )
        state.optimizer = Adam.start(values)
        return cost

    def _with_best_stride(self, values: Values) -> Values:
        """`values`, or less of the way to them from the start, if that scores better.

        The steps see only first errors. The last part of the way hardly makes those rarer, and lengthens their bursts.
        """
        start = self._recipe.parameters.values(self._recipe.start)
        shorter = (
            values | {name: start[name] + share * (values[name] - start[name]) for name in self._recipe.moved}
            for share in _STRIDES
        )
        return self._downhill([values, *shorter], 0)

    def _with_best_trust(self, values: Values) -> Values:
        """`values`, or the same with the one decision weight that scores best.

        A larger one makes a first error rarer, and its burst longer.
        """
        own = values["decision_weights"]
        ladder = [values | {"decision_weights": np.full(len(own), weight)} for weight in _DECISION_WEIGHTS]
        if not self._recipe.breakwater:  # There each try decodes every frame, and not only those that fail.
            ladder = [self._downhill(ladder, int(np.abs(np.subtract(_DECISION_WEIGHTS, own.mean())).argmin()))]
        return min([values, *ladder], key=self._cost)

    def _downhill(self, ladder: Sequence[Values], place: int) -> Values:
        """The candidate where the cost stops falling, on the way from `place`."""
        for step in (-1, 1):
            while 0 <= place + step < len(ladder) and self._cost(ladder[place + step]) < self._cost(ladder[place]):
                place += step
        return ladder[place]

    def _cost(self, values: Values) -> tuple[bool, float]:
        algorithm = self._recipe.algorithm(values)
        return self._is_too_slow(algorithm), self._judged(self._count(algorithm), None, 0).score

    def _count_anew(self, algorithm: Algorithm) -> list[FrameCounts]:
        """A decoder's counts on each SNR's validation set, and last on any set that measures its work."""
        recipe, state = self._recipe, self._state
        points = self.history.ebno_db
        sets = list(
            zip(points, [recipe.key("validation", point) for point in points], state.validation_frames, strict=True)
        )
        if state.easy_ebno_db is not None:
            sets.append((state.easy_ebno_db, recipe.key("work"), state.easy_frames))
        return [recipe.judged.count([algorithm], *each, again=True)[0] for each in sets]

    def _judged(self, counts: Sequence[FrameCounts], loss: float | None, began: float) -> TrainingStage:
        """A stage with these counts. Its score is the mean of its rates over the untrained decoder's."""
        settings, counts = self._recipe.settings, counts[: len(self.history.ebno_db)]
        windows, errors, blocks, bits, _ = np.transpose([np.sum(each, axis=1) for each in counts]).tolist()
        stage = TrainingStage(loss, 0.0, errors, windows, time.monotonic() - began)
        if settings.judge == "frames":
            stage = replace(stage, frames=[len(each.errors) for each in counts], block_errors=blocks, bit_errors=bits)
        untrained = (self.history.stages or [stage])[0].all_rates
        if not settings.normalize:  # Then all SNRs share a unit, and each kind of rate still weighs the same.
            untrained = untrained.mean(axis=1, keepdims=True) / untrained[0].mean()
        return replace(stage, score=float((stage.all_rates / untrained).mean()))

    def _keep_or_drop(self, algorithm: Algorithm, stage: TrainingStage) -> None:
        recipe, history = self._recipe, self.history
        number, best = len(history.stages), history.stages[history.best_stage]
        ratios = (stage.all_rates / history.stages[0].all_rates).mean(axis=1)
        is_better = False
        if recipe.penalty:
            is_better = True
        elif stage.score > _DIVERGED * best.score and stage.score - best.score > 3 * _doubt(stage):
            history.rolled_back.append(number)
            self._go_back()
        elif ratios.max() > 1 + _doubt(stage) / max(stage.score, 1e-9) and len(ratios) > 1:
            history.harmful.append(number)
        elif self._is_too_slow(algorithm):  # It is kept only until a stage gains within the limit.
            history.too_slow.append(number)
            is_better = history.best_stage in (0, *history.too_slow) and stage.score < best.score
        else:
            is_better = stage.score <= self._score_to_beat(stage) and stage.score < history.stages[0].score
        if is_better:
            history.best_stage = number
            history.algorithm = algorithm
        history.stages.append(stage)
        history.comparison = None
        self._state.needs_comparison = True
        status = f"stage {number} of {len(recipe.moves)} scores {stage.score:.3g}, keeping {history.best_stage}"
        recipe.meter.begin(status, milestone=True)

    def _go_back(self) -> None:
        self._state.optimizer = Adam.start(self._recipe.parameters.values(self.history.algorithm))

    def _score_to_beat(self, stage: TrainingStage) -> float:
        """The least so far. A set that the trainer has sized is small, so there a later stage wins a near tie.

        A breakwater's does not: it has to prove that it beats a single decision weight.
        """
        history = self.history
        unfit = history.too_slow + history.harmful
        least = min(each.score for number, each in enumerate(history.stages) if number not in unfit)
        if self._recipe.settings.validation_errors is not None or self._recipe.breakwater:
            return least
        return least + _doubt(stage)

    def _is_too_slow(self, algorithm: Algorithm) -> bool:
        if self._state.allowed_updates is None:
            return False
        updates = [each.updates.mean() for each in self._count(algorithm)]
        return bool((np.divide(updates, self._state.allowed_updates) > _WORK_TOLERANCE).any())

    def _save(self) -> None:
        if self._path is not None:
            save_run(self._path, self.history, self._state)


def compare(recipe: Recipe, untrained: Algorithm, trained: Algorithm, points: list[float]) -> Comparison:
    """Both decoders on whole frames that no stage has seen."""
    recipe.meter.begin("comparing with the untrained decoder")
    windows, size = recipe.frames, recipe.settings.validation_errors
    most, seconds = recipe.limits(windows, COMPARING / len(points), size)
    limits: dict[str, Any] = {"enough": size or SIZED_ERRORS, "seconds": seconds}
    pairs = {
        point: windows.count([untrained, trained], point, recipe.key("comparison", point), most, **limits)
        for point in points
    }
    return Comparison.of(pairs, windows.counted.reshape(recipe.code.chain.length, -1))


def _doubt(stage: TrainingStage) -> float:
    """About one standard deviation of a stage's score."""
    return stage.score * math.sqrt(sum(1 / (errors + 1) for errors in stage.errors)) / len(stage.errors)
