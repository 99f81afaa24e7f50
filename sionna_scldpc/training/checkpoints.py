"""The checkpoint file: a history, and what it takes to go on from its last stage."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sionna_scldpc._arguments import flag, integer, real
from sionna_scldpc._files import PathLike, read_json, write_json
from sionna_scldpc.algorithms.files import algorithm_from_dict
from sionna_scldpc.algorithms.sharing import Parameters, Trainable
from sionna_scldpc.algorithms.tables import TABLES
from sionna_scldpc.runs.intervals import Estimate
from sionna_scldpc.training.history import History, TrainingStage
from sionna_scldpc.training.optimizer import Adam
from sionna_scldpc.training.validation import Comparison, Performance

FORMAT_VERSION = 2


@dataclass
class RunState:
    """What a run needs beside its history.

    Attributes:
        validation_frames: The size of each SNR's validation set.
        easy_ebno_db: An SNR with few errors, at which the work is held to the untrained decoder's; or None.
        allowed_updates: That decoder's updates a frame at each SNR, and last at the easy one.
        easy_frames: The frames on which that last one is measured.
    """

    optimizer: Adam
    validation_frames: list[int]
    easy_ebno_db: float | None = None
    allowed_updates: list[float] | None = None
    easy_frames: int = 0


@dataclass(frozen=True)
class Checkpoint:
    """A file as read. `from_version_1` says that its run began in that format, and goes on by its method."""

    path: PathLike
    history: History
    identity: dict[str, Any]
    from_version_1: bool
    resume: dict[str, Any]

    def state(self, parameters: Parameters) -> RunState:
        """The state of a run with these parameters."""
        resume, points = self.resume, len(self.history.ebno_db)
        with _reading(self.path):
            state = RunState(
                _optimizer(resume["optimizer"], parameters), _counts(resume["validation_frames"], points, 1)
            )
            if resume.get("easy_ebno_db") is not None:
                state.easy_ebno_db = real("easy_ebno_db", resume["easy_ebno_db"], -100, 100)
                state.easy_frames = integer("easy_frames", resume["easy_frames"])
                state.allowed_updates = [
                    real("allowed_updates", resume["allowed_updates"][i]) for i in range(points + 1)
                ]
        return state


def write_checkpoint(
    path: PathLike, history: History, identity: dict[str, Any], from_version_1: bool, state: RunState
) -> None:
    """Save a run atomically."""
    content = vars(history) | {"algorithm": history.algorithm.to_dict(), "stages": list(map(asdict, history.stages))}
    content["comparison"] = history.comparison and asdict(history.comparison)
    optimizer = {
        key: {name: vector.tolist() for name, vector in value.items()} if isinstance(value, dict) else value
        for key, value in vars(state.optimizer).items()
    }
    resume = {"identity": identity, "from_version_1": from_version_1, **vars(state), "optimizer": optimizer}
    write_json(path, "checkpoint", FORMAT_VERSION, content | {"resume": resume})


def read_checkpoint(path: PathLike) -> Checkpoint:
    """The inverse of `write_checkpoint`, for files of version 1 too."""
    data = read_json(path, "checkpoint", FORMAT_VERSION)
    with _reading(path):
        ebno_db = [real("ebno_db", value) for value in data["ebno_db"]]
        stages = [_stage(stage, len(ebno_db)) for stage in data["stages"]]
        if not (ebno_db and stages and all(stages[0].errors)):
            raise ValueError("it lacks the errors of the untrained decoder")
        algorithm = algorithm_from_dict(data["algorithm"], complete=True)
        if not isinstance(algorithm, Trainable):
            raise ValueError(f"no trainer makes a {type(algorithm).__name__}")
        history = History(algorithm, ebno_db, stages)
        history.best_stage = integer("best_stage", data["best_stage"], 0, len(stages) - 1)
        resume = dict(data["resume"])
        if data["version"] == 1:
            return Checkpoint(path, history, dict(resume["identity"]), True, resume)
        history.comparison = data["comparison"] and _comparison(data["comparison"])
        history.skipped_steps = integer("skipped_steps", data["skipped_steps"], 0)
        history.rolled_back = [integer("rolled_back", each, 1, len(stages) - 1) for each in data["rolled_back"]]
        history.too_slow = [integer("too_slow", each, 1, len(stages) - 1) for each in data["too_slow"]]
        return Checkpoint(
            path, history, dict(resume["identity"]), flag("from_version_1", resume["from_version_1"]), resume
        )


@contextmanager
def _reading(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (AttributeError, KeyError, IndexError, OverflowError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is a damaged checkpoint ({cause}): restore it, or train to another file") from None


def _counts(values: Any, size: int, least: int = 0) -> list[int]:
    if len(values) != size:
        raise ValueError(f"{values!r} is not one count for each of its {size} SNRs")
    return [integer("a count", value, least) for value in values]


def _stage(data: dict[str, Any], points: int) -> TrainingStage:
    loss = None if data["loss"] is None else real("loss", data["loss"])
    errors, windows = _counts(data["errors"], points), _counts(data["windows"], points)
    if np.greater(errors, windows).any():
        raise ValueError(f"{errors} errors do not fit into {windows} windows")
    return TrainingStage(loss, real("score", data["score"], 0), errors, windows, real("seconds", data["seconds"], 0))


def _comparison(data: dict[str, Any]) -> Comparison:
    def estimate(values: Any) -> Estimate:
        return Estimate(*(real("an estimate", value) for value in values))

    def performance(each: dict[str, Any]) -> Performance:
        errors, windows = _counts([each["errors"], each["windows"]], 2)
        return Performance(errors, windows, estimate(each["rate"]), estimate(each["updates"]))

    ebno_db = [real("ebno_db", value) for value in data["ebno_db"]]
    untrained, trained = (
        [performance(data[side][i]) for i in range(len(ebno_db))] for side in ("untrained", "trained")
    )
    ratios = estimate(data["errors"]), estimate(data["updates"])
    return Comparison(str(data["unit"]), ebno_db, _counts(data["frames"], len(ebno_db)), untrained, trained, *ratios)


def _optimizer(data: dict[str, Any], parameters: Parameters) -> Adam:
    adam = Adam.start({name: np.zeros(size) for name, size in parameters.sizes.items()})
    for key in ("values", "first", "second"):
        for name, vector in getattr(adam, key).items():
            saved, index = np.array(data[key][name], float), parameters.indices[name]
            if saved.shape == (*vector.shape[:-1], *index.shape):  # Version 1 holds whole tables.
                saved = saved[..., index >= 0]
            if saved.shape != vector.shape or not np.isfinite(saved).all():
                raise ValueError(f"optimizer.{key}.{name} is not {vector.shape} finite numbers")
            if (key == "second" and (saved < 0).any()) or (
                key == "values" and TABLES[name].bounded and saved.max() > 1
            ):
                raise ValueError(f"optimizer.{key}.{name} is out of range")
            vector[...] = saved
    adam.steps = integer("optimizer.steps", data["steps"], 0)
    adam.usual_norm = real("optimizer.usual_norm", data["usual_norm"], 0)
    return adam
