"""How long, and on what, to train."""

from dataclasses import dataclass, fields
from typing import Any

from sionna_scldpc._arguments import flag, integer, one_of, real


@dataclass(frozen=True, kw_only=True)
class TrainingSettings:
    """The options of every trainer. Pass an instance as `settings=`, or its fields as keywords.

    Attributes:
        stages: Rounds of collecting, stepping and validating.
        steps: Adam steps a stage.
        batch_size: Windows a step, shared equally among the SNRs.
        pool_size: Fresh windows collected for each SNR in each stage.
        learning_rate: Adam's first step size. It falls along a cosine to a twentieth.
        target_size: Positions in the loss (T); the window size gives all-inclusive training. None follows a layer, and
            is otherwise 1.
        windows: Train on the "first" window of the chain, or on windows from within a "chain" that was decoded without
            error so far. None means "first" for a decoder that resets its messages, and otherwise "chain".
        active: Whether to collect only windows that fail or nearly fail.
        normalize: Whether validation divides each SNR's error rate by the untrained decoder's.
        temperature: The width of the loss, a sigmoid of the least correct target LLR.
        smoothing: How many iterations and checks apart the values are that move together. Neighbours have similar
            gradients, and pooling them averages out noise. 0 is plain Adam.
        validation_errors: Each SNR's validation set grows until the untrained decoder makes this many errors in it.
        max_windows: The most windows decoded to fill one pool or validation set.
        seed: Chooses the noise.
    """

    stages: int = 20
    steps: int = 40
    batch_size: int = 100
    pool_size: int = 300
    learning_rate: float = 0.02
    target_size: int | None = None
    windows: str | None = None
    active: bool = True
    normalize: bool = True
    temperature: float = 1.0
    smoothing: float = 1.5
    validation_errors: int = 200
    max_windows: int = 200_000
    seed: int = 0

    def __post_init__(self) -> None:
        counts = ("stages", "steps", "batch_size", "pool_size", "validation_errors", "max_windows")
        checked: dict[str, Any] = {name: integer(name, getattr(self, name)) for name in counts}
        checked |= {name: real(name, getattr(self, name), 0, strict=True) for name in ("learning_rate", "temperature")}
        checked |= {name: flag(name, getattr(self, name)) for name in ("active", "normalize")}
        checked["smoothing"] = real("smoothing", self.smoothing, 0)
        checked["seed"] = integer("seed", self.seed, 0)
        if self.target_size is not None:
            checked["target_size"] = integer("target_size", self.target_size)
        if self.windows is not None:
            one_of("windows", self.windows, ("first", "chain"))
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def settings_from(settings: TrainingSettings | None, options: dict[str, Any]) -> TrainingSettings:
    """`settings` with the keyword `options` applied."""
    names = [field.name for field in fields(TrainingSettings)]
    if unknown := [name for name in options if name not in names]:
        raise TypeError(f"{unknown[0]} is not a training option: use {', '.join(names)}")
    if not isinstance(settings, TrainingSettings | None):
        raise TypeError(f"settings={settings!r} is not valid: pass TrainingSettings(...)")
    return TrainingSettings(**(vars(settings) if settings else {}) | options)
