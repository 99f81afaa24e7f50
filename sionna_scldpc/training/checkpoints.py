"""The checkpoint file: a history, and what it takes to go on from its last stage."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sionna_scldpc._files import PathLike
from sionna_scldpc.algorithms.files import algorithm_from_dict
from sionna_scldpc.algorithms.sharing import sharing_by_table, sharing_of
from sionna_scldpc.runs.checkpoints import Amount, CheckpointFormat, Count, check_same_run
from sionna_scldpc.training.descent import Adam
from sionna_scldpc.training.history import History
from sionna_scldpc.training.recipe import Recipe

# What versions 1 and 2 took for sizes that were not given, in runs that did not follow an effort.
_OLD_SIZES = {"steps": 40, "batch_size": 100, "pool_size": 300, "validation_errors": 200, "max_windows": 200_000}


@dataclass
class RunState:
    """What a run needs beside its history.

    Attributes:
        validation_frames: The size of each SNR's validation set.
        easy_ebno_db: An SNR with few errors, at which the work is held to the untrained decoder's; or None.
        allowed_updates: That decoder's updates a frame at each SNR, and last at the easy one.
        easy_frames: The frames on which that last one is measured.
        identity: What a run must share with this one to resume it.
        defaults: The options that an earlier release chose for this run. They hold where the call leaves them open.
        needs_comparison: Whether the best decoder has yet to be compared with the untrained one.
    """

    optimizer: Adam
    validation_frames: list[Count]
    easy_ebno_db: float | None = None
    allowed_updates: list[Amount] | None = None
    easy_frames: Count = 0
    identity: dict[str, Any] = field(default_factory=dict)
    defaults: dict[str, Any] = field(default_factory=dict)
    needs_comparison: bool = True


@dataclass(kw_only=True)
class Checkpoint(History):
    """The file's content. Its `algorithm` is plain data."""

    resume: RunState

    def __post_init__(self) -> None:
        if not (self.ebno_db and self.stages and all(self.stages[0].errors)):
            raise ValueError("it lacks the errors of the untrained decoder")
        if max([self.best_stage, *self.rolled_back, *self.too_slow, *self.harmful]) >= len(self.stages):
            raise ValueError("it names a stage that it lacks")
        by_snr: list[Any] = [self.resume.validation_frames]
        if self.resume.easy_ebno_db is not None:
            by_snr.append((self.resume.allowed_updates or [])[1:])
        for stage in self.stages:
            by_snr += [stage.errors, stage.windows]
            by_snr += [stage.frames, stage.block_errors, stage.bit_errors] if self.stages[0].frames else []
        if any(len(each) != len(self.ebno_db) for each in by_snr) or not all(self.resume.validation_frames):
            raise ValueError(f"it has not one count for each of its {len(self.ebno_db)} SNRs")
        if any(rate > 1 for stage in self.stages for rate in stage.rates):
            raise ValueError("it has more errors than windows")

    def history(self, path: PathLike) -> History:
        history = History(**{name: value for name, value in vars(self).items() if name != "resume"})
        with FORMAT.checking(path):
            history.algorithm = algorithm_from_dict(self.algorithm, complete=True)
        return history


def _migrated(document: dict[str, Any]) -> dict[str, Any]:
    """A file of version 1 or 2. Those runs judged windows, and chose their method and sizes by the arguments given."""
    resume = document["resume"]
    identity = {"method": "gradient", "effort": None, "seconds": None} | resume["identity"]
    began_in_version_1 = resume.get("from_version_1", True)
    if document["version"] == 1:
        sharing = sharing_of(algorithm_from_dict(document["algorithm"]))
        identity["sharing"] = sharing_by_table(identity["tables"], sharing)
        identity["sharing"] |= {"damping": "check"} if identity["penalty"] else {}

    defaults = {"judge": "windows", "method": identity["method"], "sharing": identity["sharing"]}
    if identity.pop("seconds") is None:
        defaults |= {"stages": 20} | {name: size for name, size in _OLD_SIZES.items() if identity[name] == size}
    windows = identity["windows"]
    if identity["task"] == "breakwater":  # It has windows of its own.
        windows = windows or "chain"
    elif windows is None:
        one_a_frame = np.less_equal(document["stages"][0]["windows"], resume["validation_frames"]).all()
        windows = "first" if one_a_frame else "chain"
    if began_in_version_1 and windows == "chain" and identity["task"] != "breakwater":
        windows = "inner"
    if identity["windows"] is None:
        defaults["windows"] = windows
    identity |= {"windows": windows, "judge": "windows", "effort": identity["effort"] or 1.0}
    needs_comparison = not began_in_version_1 and document["comparison"] is None
    resume |= {"identity": identity, "defaults": defaults, "needs_comparison": needs_comparison}
    return document


FORMAT = CheckpointFormat("checkpoint", 3, Checkpoint, "restore it, or train to another file", _migrated)


def load_history(path: PathLike) -> History:
    """The history in a checkpoint file. Its `algorithm` is the best decoder so far."""
    return FORMAT.read(path).history(path)


def save_run(path: PathLike, history: History, state: RunState) -> None:
    history.algorithm.check_saveable()
    FORMAT.write(path, Checkpoint(**vars(history) | {"algorithm": history.algorithm.to_dict()}, resume=state))


def identity_of(recipe: Recipe, source: str) -> dict[str, Any]:
    """What a checkpoint must share with this recipe to be resumed. The number of stages may change."""
    settings = {
        name: value for name, value in vars(recipe.settings).items() if name not in ("stages", "link_batch_size")
    }
    identity = {"task": recipe.name, "code": recipe.code.fingerprint, "ebno_db": recipe.ebno_db, "source": source}
    return (
        identity
        | settings
        | {
            "target_size": recipe.target_size,
            "penalty": recipe.penalty,
            "tables": list(recipe.parameters.indices),
            "sharing": recipe.parameters.sharings,
            "decoder": recipe.start.pinned(recipe.code).fingerprint,
        }
    )


def resumed(saved: Checkpoint, path: PathLike, recipe: Recipe, identity: dict[str, Any]) -> tuple[History, RunState]:
    """The history and the state from which `recipe` goes on. It is an error if the file is from another run."""
    history, state = saved.history(path), saved.resume
    if _starts_from(recipe, history):  # A layer that this run has trained no longer holds the weights it began with.
        identity = identity | {"decoder": state.identity.get("decoder")}
    check_same_run(path, state.identity, identity)
    with FORMAT.checking(path):
        if type(history.algorithm) is not type(recipe.start) or bool(history.stages[0].frames) != (
            recipe.settings.judge == "frames"
        ):
            raise ValueError("its decoder or its counts are of another kind")
        for part in ("values", "first", "second"):
            vectors = getattr(state.optimizer, part)
            for name, index in recipe.parameters.indices.items():
                leading = () if part == "values" else (2,)
                if vectors[name].shape == (
                    *leading,
                    *index.shape,
                ):  # Whole tables; only the code tells their parameters.
                    vectors[name] = vectors[name][..., index >= 0]
                if vectors[name].shape != (*leading, recipe.parameters.sizes[name]):
                    raise ValueError(f"optimizer.{part}.{name} has the shape {vectors[name].shape}")
        if any((vector < 0).any() for vector in state.optimizer.second.values()):
            raise ValueError("optimizer.second is negative")
        recipe.algorithm(state.optimizer.values)
    return history, state


def _starts_from(recipe: Recipe, history: History) -> bool:
    """Whether the recipe starts from the history's decoder, but for a layer's rounding to float32."""
    if type(history.algorithm) is not type(recipe.start):
        return False
    try:
        theirs = recipe.parameters.values(history.algorithm)
    except ValueError:  # Its tables have other shapes.
        return False
    close = all(np.allclose(theirs[name], vector) for name, vector in recipe.parameters.values(recipe.start).items())
    return close and recipe.algorithm(theirs) == history.algorithm
