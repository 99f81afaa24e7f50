"""The arguments that all trainers share, and their steps."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sionna_scldpc._arguments import flag, integer, real
from sionna_scldpc._files import PathLike
from sionna_scldpc.algorithms.adaptive import Adaptive
from sionna_scldpc.algorithms.sharing import Trainable, parameters, window_of
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.channels.base import Channel
from sionna_scldpc.channels.transmitter import Transmitter
from sionna_scldpc.codes.code import Code
from sionna_scldpc.links.builtin import default_rate
from sionna_scldpc.training.checkpoints import read_checkpoint
from sionna_scldpc.training.collecting import check_pool_memory
from sionna_scldpc.training.effort import Effort, Meter
from sionna_scldpc.training.history import History
from sionna_scldpc.training.job import TrainingJob
from sionna_scldpc.training.loop import Run, compare
from sionna_scldpc.training.pieces import Cutter
from sionna_scldpc.training.progress import open_display
from sionna_scldpc.training.samples import Sampler
from sionna_scldpc.training.schedules import checked_budget, greedy_schedule
from sionna_scldpc.training.settings import TrainingSettings, settings_from
from sionna_scldpc.training.sources import ChannelSource, LinkFunction, LinkSource, Source
from sionna_scldpc.training.subject import Subject
from sionna_scldpc.training.validation import Comparison

Points = list[float] | None


class Trainer:
    """Runs steps on one decoder. `train` explains the arguments; a sized step gets `1 / steps` of the effort."""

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
        link: LinkFunction | None = None,
        train_offsets: bool = False,
        train_damping: bool = False,
        train_decision_weights: bool = False,
        progress: bool = True,
        settings: TrainingSettings | None = None,
        **options: Any,
    ) -> None:
        self._settings, self._given = settings_from(settings, options)
        self._progress = flag("progress", progress)
        self._share = 1 / steps
        self._chose_tables = tables is not None
        self._found_points = False
        wishes = {"offsets": train_offsets, "damping": train_damping, "decision_weights": train_decision_weights}
        extras = {name for name, wish in wishes.items() if flag(f"train_{name}", wish)}
        self.subject = Subject(decoder, code, tables, extras, sharing)
        if self.subject.needs_whole_frames:
            for name in {"windows", "target_size"} & {name for name in self._given if getattr(self._settings, name)}:
                raise ValueError(f"{name} has no meaning where training takes whole frames, as here: drop it")

        sending: dict[str, Any] = {
            "channel": channel,
            "num_bits_per_symbol": num_bits_per_symbol,
            "demapping": demapping,
        }
        sending = {name: value for name, value in sending.items() if value is not None}
        if link is not None and not callable(link):
            raise TypeError(f"link={link!r} cannot be called: pass a function (batch_size, ebno_db) -> (bits, llr)")
        if link is not None and sending:
            raise ValueError(f"{min(sending)} has no effect beside link, which has its own: drop one of them")
        if link is None and "link_batch_size" in self._given:
            raise ValueError("link_batch_size has no effect without a link: drop it, or pass link=")
        self._sender = link or Transmitter(self.subject.code, **sending)

    def weights(self, points: Points, path: PathLike | None) -> History:
        return self._train("weights", self.subject.plain, points, path, self.subject.plain)

    def schedule(
        self, points: Points, budget: int, penalty: float, retrain: bool, folder: PathLike | None
    ) -> dict[str, History]:
        subject, window = self.subject, self.window_for("a schedule")
        budget, retrain = checked_budget(subject.code, window, budget), flag("retrain", retrain)
        penalty = real("penalty", penalty, 0, strict=True)
        damping = self._train("damping", window, points, file_in(folder, "damping"), None, penalty)
        assert isinstance(damping.algorithm, Window)
        active = greedy_schedule(subject.code, damping.algorithm, budget).tables.active
        subject.algorithm = subject.with_plain(window.with_tables(active=active, damping=None))
        subject.tables = [name for name in subject.tables if name != "damping"] or ["weights"]
        if retrain:
            path = file_in(folder, f"schedule-{budget}")
            scheduled = self._train("retraining", subject.plain, points or damping.ebno_db, path, window)
        else:
            comparison = self.compare("schedule", window, subject.plain, damping.ebno_db)
            scheduled = replace(damping, algorithm=subject.algorithm, comparison=comparison)
        return {"damping": damping, "schedule": scheduled}

    def breakwater(self, points: Points, path: PathLike | None) -> History:
        window, algorithm = self.window_for("a breakwater set"), self.subject.algorithm
        start = Adaptive(window, algorithm.breakwater if isinstance(algorithm, Adaptive) else window.tables)
        return self._train("breakwater", start, points, path, start)

    def window_for(self, purpose: str) -> Window:
        if self.subject.needs_whole_frames:
            raise ValueError(f"{purpose} needs a Window on a terminated chain: for a whole code or a ring, use train")
        return self.subject.window

    def compare(self, name: str, untrained: Trainable, trained: Trainable, points: list[float]) -> Comparison:
        """The comparison of two decoders on noise that no step has seen."""
        job = self._job(name, self.subject.plain, points, None, 0.0, from_version_1=False)
        with open_display(name, 1, self._progress) as display:
            job.sampler.meter.listener = display.count
            comparison = compare(job, untrained, trained, points, display)
            display.say(comparison.verdict)
        return comparison

    def _train(
        self,
        name: str,
        start: Trainable,
        points: Points,
        path: PathLike | None,
        baseline: Trainable | None,
        penalty: float = 0.0,
    ) -> History:
        if not isinstance(path, str | os.PathLike | None):
            raise TypeError(f"checkpoint={path!r} is not a path: give a file name, or None")
        saved = read_checkpoint(path) if path is not None and os.path.exists(path) else None
        job = self._job(name, start, points, baseline, penalty, saved is not None and saved.from_version_1)
        check_pool_memory(job)
        with open_display(name, job.effort.stages, self._progress) as display:
            run = Run(job, path, saved, display)
            history = run.history
            try:
                run.finish()
            finally:  # After Ctrl-C too, the layer has the best stage so far.
                best = history.algorithm
                if name != "damping":
                    adopted = best if isinstance(best, Adaptive) else self.subject.with_plain(best)
                    history.algorithm = self.subject.algorithm = adopted
            if history.comparison is not None:
                display.say(history.comparison.verdict)
        # A layer that resumes a finished run starts from its result too, so the score has a say.
        unchanged = best == job.start and history.stages[history.best_stage].score >= history.stages[0].score
        if unchanged and name in ("weights", "breakwater"):
            warnings.warn(
                f"training the {name} gained nothing, so the decoder is as it was: try tables='all', "
                "a larger effort or more stages, or leave ebno_db out",
                stacklevel=4,
            )
        return history

    def _job(
        self,
        name: str,
        start: Trainable,
        points: Points,
        baseline: Trainable | None,
        penalty: float,
        from_version_1: bool,
    ) -> TrainingJob:
        subject, code, settings = self.subject, self.subject.code, self._settings
        breakwater = name == "breakwater"
        window = window_of(code, start, breakwater)
        target_size = integer("target_size", settings.target_size or subject.target_size, 1, window.size)
        target_size = 1 if subject.needs_whole_frames else target_size

        # Later steps get the SNRs that this one finds, which mean the same only for the same kind of window.
        self._found_points |= points is None
        as_in_paper = not (self._found_points or self._chose_tables or subject.needs_whole_frames)
        kind = settings.windows or ("first" if as_in_paper and window.messages == "reset" else "chain")
        kind = "inner" if kind == "chain" and from_version_1 else kind
        kind = "after-error" if breakwater else "frame" if subject.needs_whole_frames else kind
        cutter = Cutter(code, window, kind, target_size, subject.is_whole_code)
        as_in_paper &= from_version_1 or (cutter.is_steady and window.stop is None)
        sized = not as_in_paper or settings.effort is not None or settings.method == "search"
        method = settings.method or ("gradient" if as_in_paper else "search")

        tables, sharing = subject.tables, subject.sharing
        if penalty:  # The schedule needs a factor for each update.
            sharings = parameters(code, start, tables, sharing).sharings
            tables, sharing = list(dict.fromkeys([*tables, "damping"])), sharings | {"damping": "check"}
        trained = parameters(code, start, tables, sharing, target_size=target_size, breakwater=breakwater)
        meter = Meter(code, window)
        return TrainingJob(
            name=name,
            start=trained.apply(start, trained.values(start)),
            baseline=baseline,
            parameters=trained,
            sampler=Sampler(cutter, self._source(kind, meter), meter),
            ebno_db=points,
            settings=replace(settings, target_size=target_size),
            effort=Effort.of(settings, self._given, self._share if sized else None),
            searches=method == "search" and not (breakwater or penalty),
            penalty=penalty,
        )

    def _source(self, kind: str, meter: Meter) -> Source:
        code = self.subject.code
        if isinstance(self._sender, Transmitter):
            return ChannelSource(self._sender, default_rate(code, detached=kind == "first"), meter)
        return LinkSource(code, self._sender, self.subject.columns, self._settings.link_batch_size, meter)


def checked_points(ebno_db: ArrayLike | None, name: str = "ebno_db") -> Points:
    """The distinct SNRs, or None if the trainer is to find them."""
    if ebno_db is None:
        return None
    points = [real(name, value, -100, 100) for value in np.ravel(ebno_db).tolist()]
    if not points:
        raise ValueError(f"{name} is empty: give the SNRs to train at, such as [1.2, 1.6, 2.0], or leave it out")
    return list(dict.fromkeys(points))


def file_in(folder: PathLike | None, name: str) -> Path | None:
    if not isinstance(folder, str | os.PathLike | None):
        raise TypeError(f"checkpoint={folder!r} is not a path: give a folder, or None")
    if folder is not None and Path(folder).is_file():
        raise ValueError(f"checkpoint={str(folder)!r} is a file, and this trainer writes several: give a folder")
    return None if folder is None else Path(folder, f"{name}.json")
