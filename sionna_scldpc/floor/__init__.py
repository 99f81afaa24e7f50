"""Error floors by importance sampling.

`estimate` works through the points and their rounds. A round draws noise from a `mixture` of shifts towards `events`,
decodes it in `trials` and weighs the failures (`sampling`). Then it learns further events (`discovery`).
"""

from sionna_scldpc.floor.estimate import estimate_floor
from sionna_scldpc.floor.results import FloorPoint, FloorResults, load_floor

__all__ = ["FloorPoint", "FloorResults", "estimate_floor", "load_floor"]
