"""The trainers: weights, schedules, breakwater weights, and all three in turn."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from sionna_scldpc._arguments import flag, real
from sionna_scldpc._files import PathLike
from sionna_scldpc.algorithms.adaptive import Adaptive
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.code import Code
from sionna_scldpc.training.history import History
from sionna_scldpc.training.loop import Run, Task
from sionna_scldpc.training.schedules import checked_budget, greedy_schedule
from sionna_scldpc.training.settings import TrainingSettings, settings_from
from sionna_scldpc.training.sources import Link
from sionna_scldpc.training.subject import Subject, checked_points

# The paper's λ = 0.1 weighs against the summed loss of its batch of 100, and our loss is a mean.
PENALTY = 0.1 / 100


class _Trainer:
    """The arguments that all trainers share, and their steps."""

    def __init__(
        self,
        decoder: Any,
        *,
        code: Code | None = None,
        link: Link | None = None,
        sharing: str | None = None,
        train_offsets: bool = False,
        train_damping: bool = False,
        train_decision_weights: bool = False,
        progress: bool = True,
        settings: TrainingSettings | None = None,
        **options: Any,
    ) -> None:
        self.settings, self.progress = settings_from(settings, options), flag("progress", progress)
        extras = {"offsets": train_offsets, "damping": train_damping, "decision_weights": train_decision_weights}
        self.subject = Subject(
            decoder, code, link, sharing, {name for name in extras if flag(f"train_{name}", extras[name])}
        )

    def _run(self, task: Task, checkpoint: PathLike | None, adopt: Callable[[Any], Window | Adaptive]) -> History:
        run = Run(task, checkpoint)
        try:
            run.finish(self.progress)
        finally:  # After Ctrl-C too, the layer has the best stage so far.
            self.subject.algorithm = run.history.algorithm = adopt(run.history.algorithm)
        return run.history

    def weights(self, ebno_db: ArrayLike, checkpoint: PathLike | None, name: str = "weights") -> History:
        task = self.subject.task(name, self.subject.window, ebno_db, self.settings)
        return self._run(task, checkpoint, self.subject.with_window)

    def schedule(
        self, ebno_db: ArrayLike, budget: int, penalty: float, retrain: bool, folder: PathLike | None
    ) -> dict[str, History]:
        subject, window = self.subject, self.subject.window
        budget, retrain = checked_budget(subject.code, window, budget), flag("retrain", retrain)
        task = subject.task("damping", window, ebno_db, self.settings, real("penalty", penalty, 0, strict=True))
        damping = Run(task, _file(folder, "damping")).finish(self.progress)
        assert isinstance(damping.algorithm, Window)
        active = greedy_schedule(subject.code, damping.algorithm, budget).tables.active
        subject.algorithm = subject.with_window(window.with_tables(active=active, damping=None))
        subject.extras.discard("damping")
        if not retrain:
            return {"damping": damping, "schedule": replace(damping, algorithm=subject.algorithm)}
        return {
            "damping": damping,
            "schedule": self.weights(ebno_db, _file(folder, f"schedule-{budget}"), "retraining"),
        }

    def breakwater(self, ebno_db: ArrayLike, checkpoint: PathLike | None) -> History:
        subject = self.subject
        start = subject.algorithm.after_error if isinstance(subject.algorithm, Adaptive) else subject.window
        return self._run(subject.task("breakwater", start, ebno_db, self.settings), checkpoint, lambda best: best)


def _file(folder: PathLike | None, name: str) -> Path | None:
    if folder is not None and Path(folder).is_file():
        raise ValueError(f"checkpoint={str(folder)!r} is a file, and this trainer writes several: give a folder")
    return None if folder is None else Path(folder, f"{name}.json")


def train(decoder: Any, ebno_db: ArrayLike, *, checkpoint: PathLike | None = None, **options: Any) -> History:
    """Train a decoder's weights on the block-error loss, and keep the stage that validates best.

    Args:
        decoder: A `NeuralWindowDecoder`, which is updated in place, or a `Window`.
        ebno_db: The SNRs to train at. They are at the design rate for first windows, and at the code's rate otherwise.
        checkpoint: A file that is written after each stage. If it exists, training resumes from it.
        **options: The fields of `TrainingSettings`, or `settings=`, and these:
            code: The code, if `decoder` is an algorithm.
            link: The source of samples in place of BPSK on AWGN: a function `(batch_size, ebno_db)` that returns the
                encoder's input or output, and the LLRs that the decoder would get.
            sharing: For an algorithm, which updates share a weight; see `NeuralWindowDecoder`.
            train_offsets: Whether to train min-sum offsets too.
            train_damping: Whether to train damping factors too, which the decoder then keeps.
            train_decision_weights: Whether to train those too. First windows have no decisions, and do not move them.
            progress: Whether to show a progress bar.

    Returns:
        The history, whose `algorithm` is the trained decoder.

    >>> import sionna_scldpc as sc
    >>> code = sc.Ensemble.regular(3, 6).lift(z=50, length=20, seed=0)
    >>> window = sc.load_preset("wd").replace(rule=sc.MinSum(0.5))
    >>> history = train(window, [1.5], code=code, stages=2, steps=10, progress=False)
    >>> history.stages[history.best_stage].score < 0.7
    True
    """
    return _Trainer(decoder, **options).weights(ebno_db, checkpoint)


def learn_schedule(
    decoder: Any,
    ebno_db: ArrayLike,
    *,
    budget: int,
    penalty: float = PENALTY,
    retrain: bool = True,
    checkpoint: PathLike | None = None,
    **options: Any,
) -> History:
    """Learn which check updates to skip. The result has a mask of active updates, and no damping.

    Args:
        budget: Protograph check updates to keep in each stage.
        penalty: λ of the term λ Σ (1 − γ) that is added to the mean loss while the damping factors γ are trained.
        retrain: Whether to train the weights again under the schedule.
        checkpoint: A folder. Its damping factors serve any later budget.

    The other arguments are those of `train`.
    """
    return _Trainer(decoder, **options).schedule(ebno_db, budget, penalty, retrain, checkpoint)["schedule"]


def train_breakwater(
    decoder: Any, ebno_db: ArrayLike, *, checkpoint: PathLike | None = None, **options: Any
) -> History:
    """Train a second weight set on the windows that follow a block error. The result is an `Adaptive` decoder.

    The set starts as the plain one, which stays as it is. The arguments are those of `train`.
    """
    return _Trainer(decoder, **options).breakwater(ebno_db, checkpoint)


def train_pipeline(
    decoder: Any,
    ebno_db: ArrayLike,
    *,
    budget: int | None = None,
    breakwater_ebno_db: ArrayLike | None = None,
    penalty: float = PENALTY,
    retrain: bool = True,
    checkpoint: PathLike | None = None,
    on_step: Callable[[str, History], object] | None = None,
    **options: Any,
) -> dict[str, History]:
    """Algorithm 1 of Yun et al.: `train`, `learn_schedule` and `train_breakwater`.

    Args:
        budget: Updates to keep; None learns no schedule.
        breakwater_ebno_db: The SNRs of the breakwater weights; None trains none.
        checkpoint: A folder, with a file for each step. A step that fails loses none before it.
        on_step: Called with the name and the history of each step that ends with a usable decoder.

    Returns:
        The histories of the steps that ran, in order: "weights", "damping", "schedule" and "breakwater". The last one's
        `algorithm` is the finished decoder.
    """
    trainer = _Trainer(decoder, **options)
    if budget is not None:  # Refuse bad arguments now, not after the first step.
        checked_budget(trainer.subject.code, trainer.subject.window, budget)
        real("penalty", penalty, 0, strict=True)
    if breakwater_ebno_db is not None:
        checked_points(breakwater_ebno_db)
    histories: dict[str, History] = {}

    def add(steps: dict[str, History]) -> None:
        histories.update(steps)
        if on_step is not None:
            on_step(*list(steps.items())[-1])

    add({"weights": trainer.weights(ebno_db, _file(checkpoint, "weights"))})
    if budget is not None:
        add(trainer.schedule(ebno_db, budget, penalty, retrain, checkpoint))
    if breakwater_ebno_db is not None:
        points = "+".join(f"{point:g}" for point in checked_points(breakwater_ebno_db))
        name = f"breakwater-{points}dB" + (f"-{budget}" if budget else "")
        add({"breakwater": trainer.breakwater(breakwater_ebno_db, _file(checkpoint, name))})
    return histories
