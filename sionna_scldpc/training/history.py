"""The record of a training run, and the checkpoint file that holds it."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from sionna_scldpc._files import PathLike, read_json, write_json
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.files import algorithm_from_dict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Stage:
    """One round of training. Stage 0 is the untrained decoder.

    Attributes:
        loss: The mean training loss of its steps; None for stage 0.
        score: The validation score, which picks the best stage.
        errors: Validation errors at each SNR.
        windows: Validation windows at each SNR.
        seconds: Time on the clock.
    """

    loss: float | None
    score: float
    errors: list[int]
    windows: list[int]
    seconds: float

    @property
    def rates(self) -> list[float]:
        """The validation block error rate at each SNR."""
        return [errors / max(windows, 1) for errors, windows in zip(self.errors, self.windows, strict=True)]


@dataclass
class History:
    """What a trainer returns.

    Attributes:
        algorithm: The decoder that training ended with: that of `best_stage`, with a schedule's mask if one was made.
        ebno_db: The SNRs that had errors to train on.
        stages: The untrained decoder, and then each stage.
        best_stage: The index of the stage that was kept.
    """

    algorithm: Algorithm
    ebno_db: list[float]
    stages: list[Stage] = field(default_factory=list)
    best_stage: int = 0

    def __repr__(self) -> str:
        first, best = self.stages[0], self.stages[self.best_stage]
        lines = [f"Kept stage {self.best_stage} of {len(self.stages) - 1}. Validation errors, before and after:"]
        lines += [
            f"  {ebno_db:5g} dB: {first.errors[i]} in {first.windows[i]} windows, {best.errors[i]} in {best.windows[i]}"
            for i, ebno_db in enumerate(self.ebno_db)
        ]
        return "\n".join(lines)

    def plot(self, path: PathLike | None = None) -> Figure:
        """Validation error rates and training loss by stage."""
        from sionna_scldpc.plots.history import plot_history

        return plot_history(self, path=path)


def write_checkpoint(path: PathLike, history: History, resume: dict[str, Any]) -> None:
    """Save a history with what it takes to go on from its last stage."""
    content = {**vars(history), "algorithm": history.algorithm.to_dict(), "stages": list(map(asdict, history.stages))}
    write_json(path, "checkpoint", FORMAT_VERSION, content | {"resume": resume})


def read_checkpoint(path: PathLike) -> tuple[History, dict[str, Any]]:
    """The inverse of `write_checkpoint`."""
    data = read_json(path, "checkpoint", FORMAT_VERSION)
    try:
        stages = [Stage(**stage) for stage in data["stages"]]
        best = range(len(stages))[data["best_stage"]]
        algorithm = algorithm_from_dict(data["algorithm"], complete=True)
        return History(algorithm, list(data["ebno_db"]), stages, best), dict(data["resume"])
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise damaged(path, error) from None


def damaged(path: PathLike, error: Exception) -> ValueError:
    return ValueError(f"{path} is a damaged checkpoint ({error!r}): restore it, or train to another file")


def load_history(path: PathLike) -> History:
    """The history in a checkpoint file. Its `algorithm` is the best decoder so far."""
    return read_checkpoint(path)[0]
