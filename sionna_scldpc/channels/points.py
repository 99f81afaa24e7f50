"""The points of a channel at which a simulation runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_scldpc._arguments import real
from sionna_scldpc.kernels.noise import stream_key

MAX_DECIBELS = 100.0
UNIT_NAMES = {"ebno_db": "Eb/N0", "esno_db": "Es/N0", "probability": "p"}
_MAX_POINTS = 100_000


@dataclass(frozen=True)
class OperatingPoint:
    """`value` in `unit`, for a code of this `rate`."""

    unit: str
    value: float
    rate: float

    def key(self, channel: str, seed: int, purpose: str) -> int:
        """The key of one of this point's random streams on the channel of this name."""
        return stream_key(seed, "simulate", purpose, channel, self.unit, self.value)


def given_points(
    subject: str, units: tuple[str, ...], max_probability: float, axes: Mapping[str, Any]
) -> tuple[str, list[float]]:
    """The unit and the values of the one of `axes` that is not None. `subject` names the channel in messages."""
    given = [unit for unit, values in axes.items() if values is not None]
    if len(given) != 1 or given[0] not in units:
        raise ValueError(f"{subject} got {' and '.join(given) or 'no points'}: give the points as {' or '.join(units)}")
    unit = given[0]
    if hasattr(axes[unit], "__len__") and getattr(axes[unit], "shape", None) != () and len(axes[unit]) > _MAX_POINTS:
        raise ValueError(f"{unit} has {len(axes[unit]):,} points: use at most {_MAX_POINTS:,}")
    try:
        values = np.atleast_1d(axes[unit])
    except ValueError:
        values = np.empty(0)  # Ragged.
    if values.ndim != 1 or not values.size:
        raise ValueError(f"{unit}={axes[unit]!r} is not a list of points: give a number or a flat list of numbers")
    bounds = (0, max_probability) if unit == "probability" else (-MAX_DECIBELS, MAX_DECIBELS)
    return unit, list(dict.fromkeys(rounded(real(unit, value, *bounds)) for value in values.tolist()))


def rounded(value: float) -> float:
    """Six digits of `value`, so that 2.2 from float32, from `arange` or from a spreadsheet is one point."""
    return float(f"{round(value, 12):.6g}") + 0.0
