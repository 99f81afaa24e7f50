"""Algorithm 1 of Yun et al.: train the weights, learn a schedule, and train a breakwater set."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sionna_scldpc._arguments import flag, integer, one_of, real, warn
from sionna_scldpc._files import PathLike
from sionna_scldpc._signatures import forwards_to
from sionna_scldpc.algorithms.adaptive import Adaptive
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.sharing import SHARINGS, table_names
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.channels.base import Channel
from sionna_scldpc.channels.order import SendingOrder
from sionna_scldpc.channels.transmitter import Transmitter
from sionna_scldpc.codes.code import Code
from sionna_scldpc.links.identity import Link, link_identity
from sionna_scldpc.runs.progress import Display, open_display
from sionna_scldpc.training.checkpoints import FORMAT, identity_of
from sionna_scldpc.training.frames import ChannelSource, LinkSource, Meter, Source
from sionna_scldpc.training.history import Comparison, Histories, History
from sionna_scldpc.training.loop import Run, compare
from sionna_scldpc.training.recipe import Recipe, Step, TrainingSettings, completed, settings_from
from sionna_scldpc.training.schedules import PENALTY, checked_budget, greedy_schedule

Points = list[float] | None

_UNKNOWN_LINK = "give the link a parameter seed, or set link.fingerprint to a string that names its settings"


class Trainer:
    """Takes steps on one decoder, each with `1 / steps` of the effort. `train` explains the arguments.

    Attributes:
        algorithm: The decoder as it is now.
    """

    def __init__(
        self,
        decoder: Any,
        steps: int,
        /,
        *,
        code: Code | None = None,
        tables: str | Iterable[str] | None = None,
        sharing: str | None = None,
        channel: Channel | str | None = None,
        num_bits_per_symbol: int | None = None,
        demapping: str | None = None,
        link: Link | None = None,
        train_offsets: bool = False,
        train_damping: bool = False,
        train_decision_weights: bool = False,
        progress: bool = True,
        settings: TrainingSettings | None = None,
        **options: Any,
    ) -> None:
        self._settings = settings_from(settings, options)
        self._progress = flag("progress", progress)
        self._share = 1 / steps
        self._layer = layer = _as_layer(decoder, code, sharing)
        self._order = SendingOrder.of(code if layer is None else layer.encoder)
        self._sharing = layer.sharing if layer is not None else sharing and one_of("sharing", sharing, SHARINGS)
        self.code = self._order.code
        self.algorithm: Algorithm = decoder if layer is None else layer.algorithm
        self.algorithm.check(self.code)
        integer("num_iter", self.window.num_iter)
        for name in ("windows", "target_size"):
            if self._takes_whole_frames and getattr(self._settings, name):
                raise ValueError(f"{name} has no meaning where training takes whole frames, as here: drop it")

        if tables is None:
            tables = (layer is not None and layer.trained_tables) or _usual_tables(self.window)
        wishes = {"offsets": train_offsets, "damping": train_damping, "decision_weights": train_decision_weights}
        names = {*table_names(self.window, tables), *(name for name in wishes if flag(f"train_{name}", wishes[name]))}
        self._tables = table_names(self.window, sorted(names, key=lambda name: (name != "weights", name)))

        given = {"channel": channel, "num_bits_per_symbol": num_bits_per_symbol, "demapping": demapping}
        sending: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
        if link is not None and not callable(link):
            raise TypeError(f"link={link!r} cannot be called: pass a function (batch_size, ebno_db) -> (bits, llr)")
        if link is not None and sending:
            raise ValueError(f"{min(sending)} has no effect beside link, which has its own: drop one of them")
        if link is None and self._settings.link_batch_size:
            raise ValueError("link_batch_size has no effect without a link: drop it, or pass link=")
        self._link_batch_size = self._settings.link_batch_size or 64
        self._sender = Transmitter(code if layer is None else layer.encoder, **sending) if link is None else link

    @property
    def window(self) -> Window:
        """The window that runs while all goes well; for a whole code, one as long as the code."""
        return self.algorithm.outline(self.code).window

    @property
    def _takes_whole_frames(self) -> bool:
        return self.algorithm.outline(self.code).whole_chain or self.code.ring is not None

    def weights(self, points: Points, path: PathLike | None) -> History:
        """Step 1: the plain tables, on windows that fail or nearly fail."""
        return self._take(Step("weights", self.algorithm, self.algorithm, points), path)

    def schedule(
        self, points: Points, budget: int, penalty: float, retrain: bool, folder: PathLike | None
    ) -> dict[str, History]:
        """Step 2: damping factors under a penalty tell which updates to skip. Then the tables are trained again."""
        self.check_schedule(budget, penalty, retrain)
        unscheduled = self.algorithm
        damping = self._take(Step("damping", unscheduled, None, points, penalty=penalty), _file_in(folder, "damping"))
        active = greedy_schedule(self.code, damping.algorithm.outline(self.code).window, budget).tables.active
        self._adopt(unscheduled.with_tables(active=active, damping=None))
        self._tables = [name for name in self._tables if name != "damping"] or _usual_tables(self.window)
        if retrain:
            step = Step("retraining", self.algorithm, unscheduled, points or damping.ebno_db)
            scheduled = self._take(step, _file_in(folder, f"schedule-{budget}"))
        else:
            comparison = self.compare("schedule", unscheduled, damping.ebno_db)
            scheduled = replace(damping, algorithm=self.algorithm, comparison=comparison)
        return {"damping": damping, "schedule": scheduled}

    def breakwater(self, points: Points, path: PathLike | None) -> History:
        """Step 3: a second set of tables, on what follows an error."""
        self.check_breakwater()
        start = self.algorithm if isinstance(self.algorithm, Adaptive) else Adaptive(self.window, self.window.tables)
        return self._take(Step("breakwater", start, start, points, breakwater=True), path)

    def check_schedule(self, budget: int, penalty: float, retrain: bool) -> None:
        if self._takes_whole_frames:
            raise ValueError("a schedule needs a Window on a terminated chain: for a whole code or a ring, use train")
        checked_budget(self.code, self.window, budget)
        real("penalty", penalty, 0, strict=True)
        flag("retrain", retrain)

    def check_breakwater(self) -> None:
        if self._takes_whole_frames or not self.code.chain.memory:
            raise ValueError("a breakwater set needs a Window on a coupled, terminated chain: for this code, use train")
        if not isinstance(self.algorithm, Window | Adaptive):
            kind = type(self.algorithm).__name__
            raise TypeError(f"a {kind} has no place for a breakwater set: pass its Window, and build it on the result")

    def compare(self, name: str, untrained: Algorithm, points: list[float]) -> Comparison:
        """The present decoder against another, on noise that no step has seen."""
        with open_display(self._progress) as display:
            recipe = self._recipe(Step(name, self.algorithm, untrained, points), {}, display)
            comparison = compare(recipe, untrained, self.algorithm, points)
            display.say(f"{name}: {comparison.verdict}")
        return comparison

    def _take(self, step: Step, path: PathLike | None) -> History:
        if not isinstance(path, str | os.PathLike | None):
            raise TypeError(f"checkpoint={path!r} is not a path: give a file name, or None")
        saved = FORMAT.resume(path)
        with open_display(self._progress) as display:
            recipe = self._recipe(step, saved.resume.defaults if saved else {}, display)
            identity = identity_of(recipe, self._source_name(step, path, resumes=saved is not None)) if path else {}
            run = Run(recipe, path, saved, identity)
            try:
                history = run.finish()
            finally:  # After Ctrl-C too, the layer has the best stage so far.
                if not step.penalty:
                    self._adopt(run.history.algorithm)
            if history.comparison is not None:
                display.say(f"{step.name}: {history.comparison.verdict}")
        if step.baseline is step.start and history.best_stage == 0:
            warn(
                f"training the {step.name} gained nothing, so the decoder is as it was: try tables='all', "
                "a larger effort or more stages, or leave ebno_db out"
            )
        elif step.baseline is step.start and history.comparison is not None and history.comparison.raised:
            warn(
                f"training the {step.name} raised the {' and the '.join(history.comparison.raised)} on fresh frames: "
                "validate on more of them, with a larger effort or validation_errors, and with judge='frames'"
            )
        return history

    def _recipe(self, step: Step, defaults: dict[str, Any], display: Display) -> Recipe:
        target_size = 1 if self._layer is None else self._layer.target_size
        defaults = {"target_size": target_size} | defaults
        sharing = self._sharing or defaults.get("sharing")
        settings = completed(self._settings, {name: value for name, value in defaults.items() if name != "sharing"})
        meter = Meter(step.name, self.code, self.window, display)
        if isinstance(self._sender, Transmitter):
            source: Source = ChannelSource(self._sender, meter)
        else:
            source = LinkSource(self._sender, self._order, self._link_batch_size, meter)
        return Recipe(step, self.code, self._tables, sharing, settings, self._share, source)

    def _source_name(self, step: Step, path: PathLike, *, resumes: bool) -> str:
        """What a checkpoint calls the channel or the link."""
        if isinstance(self._sender, Transmitter):
            return self._sender.fingerprint or "awgn"
        known = link_identity(self._sender, self._link_batch_size, step.ebno_db or ())
        if known is None and resumes:
            raise ValueError(
                f"{path} cannot be resumed, since nothing shows that it was made with this link. Its best decoder is "
                f"load_history(path).algorithm. Train to a new checkpoint, and first {_UNKNOWN_LINK}"
            )
        if known is None:
            warn(f"this run is saved to {path}, but cannot be resumed from there: {_UNKNOWN_LINK}")
        return f"link {known or 'unknown'} {self._order.fingerprint}".strip()

    def _adopt(self, algorithm: Algorithm) -> None:
        self.algorithm = algorithm
        if self._layer is not None:
            self._layer.set_algorithm(algorithm)


def _usual_tables(window: Window) -> list[str]:
    return table_names(window, "weights" if "weights" in window.trainable_tables else "all")


def _as_layer(decoder: Any, code: Code | None, sharing: str | None) -> Any:
    """`decoder` if it is a layer, and None if it is an algorithm. Both must suit the other arguments."""
    if isinstance(decoder, Algorithm) and decoder.passes_messages:
        if code is None:
            raise TypeError("code=None is not a Code: to train an algorithm, pass the code as code=")
        return None
    if not hasattr(decoder, "set_algorithm") or isinstance(decoder, type):
        raise TypeError(
            f"decoder is a {type(decoder).__name__}: pass a NeuralWindowDecoder, "
            "or an algorithm that passes messages, such as Window(), and code="
        )
    for name, given, own in (("code", code, decoder.code), ("sharing", sharing, decoder.sharing)):
        if given is not None and given != own:
            raise ValueError(f"{name}={given!r} differs from the layer's {own!r}: leave {name} out")
    if decoder.check_update is not None:
        raise ValueError("the trainers cannot run the layer's check_update: train it with Keras, or write it as a Rule")
    return decoder


@forwards_to(Trainer, TrainingSettings)
def train(
    decoder: Any, ebno_db: ArrayLike | None = None, *, checkpoint: PathLike | None = None, **options: Any
) -> History:
    """Train a decoder's tables for fewer errors, and keep the stage that validates best.

    Args:
        decoder: A `NeuralWindowDecoder`, which is updated in place; or an algorithm that passes messages.
        ebno_db: The SNRs to train at. None finds two in the decoder's waterfall.
        code: The code or its encoder layer, if `decoder` is an algorithm.
        tables: "all" that the decoder's arithmetic allows, or some, such as "weights", "offsets", "damping" and
            "decision_weights". None means a layer's variables, or an algorithm's weights.
        sharing: For an algorithm, which updates share a value; see `NeuralWindowDecoder`. None is by edge on a whole
            code or an irregular one, and otherwise follows the shape of the weights.
        channel: A `Channel` or its name, as in `simulate`. None is "awgn".
        num_bits_per_symbol: QAM in place of BPSK, as in `simulate`. A layer sends as its encoder does.
        demapping: "exact" or "max-log", as in `simulate`.
        link: The source of samples in place of those three: a function `(batch_size, ebno_db)` that returns the
            encoder's input or output, and the LLRs that the decoder would get.
        checkpoint: A file that is written after each stage. If it exists, training resumes from it.
        progress: Whether to show progress, and at the end the verdict.
        settings: How long, and on what, to train.
        train_offsets, train_damping, train_decision_weights: Each adds one table.

    The other keywords, such as `effort`, `stages` and `seed`, are the fields of `TrainingSettings`.

    Returns:
        The history. Its `algorithm` is the trained decoder, and its `comparison` the gain on fresh noise.

    >>> import sionna_scldpc as sc
    >>> code = sc.Ensemble.regular(3, 6).lift(z=50, length=20, seed=0)
    >>> window = sc.load_preset("wd").replace(rule=sc.MinSum(0.5))
    >>> history = train(window, [2.5], code=code, effort=0.01, progress=False)
    >>> history.comparison.bler.high < 0.7
    True
    """
    return Trainer(decoder, 1, **options).weights(_checked_points(ebno_db), checkpoint)


@forwards_to(train)
def learn_schedule(
    decoder: Any,
    ebno_db: ArrayLike | None = None,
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
    trainer = Trainer(decoder, 2, **options)
    return trainer.schedule(_checked_points(ebno_db), budget, penalty, retrain, checkpoint)["schedule"]


@forwards_to(train)
def train_breakwater(
    decoder: Any, ebno_db: ArrayLike | None = None, *, checkpoint: PathLike | None = None, **options: Any
) -> History:
    """Train a second weight set on the windows that follow a block error. The result is an `Adaptive` decoder.

    The set starts as the plain one, which stays as it is. It first gets the best single decision weight, whichever
    `tables` are trained after that. The arguments are those of `train`.
    """
    return Trainer(decoder, 1, **options).breakwater(_checked_points(ebno_db), checkpoint)


@forwards_to(train)
def train_pipeline(
    decoder: Any,
    ebno_db: ArrayLike | None = None,
    *,
    budget: int | None = None,
    breakwater_ebno_db: ArrayLike | None = None,
    penalty: float = PENALTY,
    retrain: bool = True,
    checkpoint: PathLike | None = None,
    on_step: Callable[[str, History], object] | None = None,
    **options: Any,
) -> Histories:
    """Algorithm 1 of Yun et al.: `train`, `learn_schedule` and `train_breakwater`.

    Args:
        budget: Updates to keep; None learns no schedule.
        breakwater_ebno_db: The SNRs of the breakwater weights; None trains none.
        checkpoint: A folder, with a file for each step. A step that fails loses none before it.
        on_step: Called with the name and the history of each step that ends with a usable decoder.

    The other arguments are those of `train` and `learn_schedule`.

    Returns:
        A dict of the histories of the steps that ran, in order: "weights", "damping", "schedule" and "breakwater". The
        last one's `algorithm` is the finished decoder. The dict's `comparison` sets that against `decoder`.
    """
    # Bad arguments are refused now, not after the first step.
    points, breakwater_points = _checked_points(ebno_db), _checked_points(breakwater_ebno_db, "breakwater_ebno_db")
    if not (on_step is None or callable(on_step)):
        raise TypeError(f"on_step={on_step!r} cannot be called: pass a function (name, history)")
    trainer = Trainer(decoder, 3 if budget is not None else 2 if breakwater_points else 1, **options)
    if budget is not None:
        trainer.check_schedule(budget, penalty, retrain)
    if breakwater_points:
        trainer.check_breakwater()
    histories, untrained = Histories(), trainer.algorithm

    def add(steps: dict[str, History]) -> None:
        histories.update(steps)
        if on_step is not None:
            on_step(*list(steps.items())[-1])

    add({"weights": trainer.weights(points, _file_in(checkpoint, "weights"))})
    first = histories["weights"]
    if budget is not None:
        add(trainer.schedule(points or first.ebno_db, budget, penalty, retrain, checkpoint))
    if breakwater_points:
        name = f"breakwater-{'+'.join(f'{point:g}' for point in breakwater_points)}dB"
        name += f"-{budget}" if budget else ""
        add({"breakwater": trainer.breakwater(breakwater_points, _file_in(checkpoint, name))})
    histories.comparison = first.comparison
    if len(histories) > 1:
        histories.comparison = trainer.compare("all steps", untrained, first.ebno_db)
    return histories


def _checked_points(ebno_db: ArrayLike | None, name: str = "ebno_db") -> Points:
    """The distinct SNRs, or None if the trainer is to find them."""
    if ebno_db is None:
        return None
    points = [real(name, value, -100, 100) for value in np.ravel(ebno_db).tolist()]
    if not points:
        raise ValueError(f"{name} is empty: give the SNRs to train at, such as [1.2, 1.6, 2.0], or leave it out")
    return list(dict.fromkeys(points))


def _file_in(folder: PathLike | None, name: str) -> Path | None:
    if not isinstance(folder, str | os.PathLike | None):
        raise TypeError(f"checkpoint={folder!r} is not a path: give a folder, or None")
    if folder is not None and Path(folder).is_file():
        raise ValueError(f"checkpoint={str(folder)!r} is a file, and this trainer writes several: give a folder")
    return None if folder is None else Path(folder, f"{name}.json")
