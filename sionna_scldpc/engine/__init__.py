"""The message-passing machine. Other packages use only these names.

`plan_for` makes an algorithm ready for a code. A `Plan` can `run` frames, take their `vjp`, and `watch` one of them,
and a `Stream` can `advance` by one position.
"""

from sionna_scldpc.engine.backward import GRADIENT_LIMIT
from sionna_scldpc.engine.outputs import Gradients, Output, Snapshot, WorkCounts
from sionna_scldpc.engine.plan import Plan
from sionna_scldpc.engine.planning import AnyPlan, new_plan, plan_for
from sionna_scldpc.engine.stream import Stream

__all__ = [
    "GRADIENT_LIMIT",
    "AnyPlan",
    "Gradients",
    "Output",
    "Plan",
    "Snapshot",
    "Stream",
    "WorkCounts",
    "new_plan",
    "plan_for",
]
