"""Error floors by importance sampling.

`run` works through the points, and `survey` through the rounds of one. A round draws noise from a `mixture` of shifts
towards `events` (`sampling`), and learns further events from the graph (`suspects`), from impulses (`search`) and from
the failures that the mixture explained worst (`walks`). A long chain is cut short first (`shortening`).
"""

from sionna_scldpc.floor.files import load_floor
from sionna_scldpc.floor.results import FloorPoint, FloorResults
from sionna_scldpc.floor.run import estimate_floor

__all__ = ["FloorPoint", "FloorResults", "estimate_floor", "load_floor"]
