"""A check rule on tensors, and the way in and out of its number format. Inside, LLRs are log p(0)/p(1)."""

from collections.abc import Sequence

import numpy as np
from keras import ops

from sionna_scldpc.layers.bridges import loops
from sionna_scldpc.layers.ops.check_update import CheckUpdate
from sionna_scldpc.layers.task import Tensor, Tensors
from sionna_scldpc.rules import Rule
from sionna_scldpc.rules.expressions import on_tensors
from sionna_scldpc.rules.tensors import TensorMath


def straight_through(exact: Tensor, smooth: Tensor) -> Tensor:
    """The value of `exact` with the gradient of `smooth`."""
    return ops.stop_gradient(exact) + (smooth - ops.stop_gradient(smooth))


def parameter_keys(rule: Rule) -> dict[str, str]:
    """The key of each of the rule's own tables among the engine's tensors. A field may have any name."""
    return {name: f"parameter_{place}" for place, name in enumerate(rule.parameters)}


class Arithmetic:
    """One rule at one precision. Fixed point runs on floats that hold integers.

    Args:
        gradient_limits: For each frame, the most that a check passes back to an edge. None leaves gradients exact.
        check_update: What computes the checks' messages in the rule's place.

    Attributes:
        planes: The names of the values that are kept for each edge.
    """

    def __init__(
        self, rule: Rule, llr_max: float, dtype: str, gradient_limits: Tensor | None, check_update: CheckUpdate | None
    ) -> None:
        self.rule, self.llr_max, self.dtype = rule, llr_max, dtype
        self.check_update = check_update
        self.fixed = rule.fixed_point
        self.step = self.fixed.step if self.fixed else 1.0
        self.limit = self.fixed.message_limit if self.fixed else llr_max
        self.gradient_limits = None if gradient_limits is None else gradient_limits * self.step
        self.math = TensorMath(ops, loops.barrier, dtype, self.limit)
        self.number = self.math.number
        self.parameters = parameter_keys(rule)
        self.amends = rule.form.amend is not None
        self.planes = ("messages", "heard") if self.amends else ("messages",)

    def clip(self, values: Tensor, limit: float) -> Tensor:
        return ops.clip(values, self.number(-limit), self.number(limit))

    def from_llr(self, llr: Tensor) -> Tensor:
        values = -self.clip(llr, self.llr_max)
        if self.fixed is None:
            return values
        units = ops.round(ops.cast(values, "float32") * float(np.float32(1 / self.step)))
        return self.clip(straight_through(ops.cast(units, self.dtype), values / self.step), self.limit)

    def to_llr(self, values: Tensor) -> Tensor:
        return self.clip(-values * self.step, self.llr_max)

    def from_state(self, state: Tensor) -> Tensors:
        """The planes in a decoder's state, which is `[plane and edge, frame]` LLRs."""
        planes = dict(zip(self.planes, ops.split(-state / self.step, len(self.planes)), strict=True))
        exact = self.clip(ops.round(planes["messages"]) if self.fixed else planes["messages"], self.limit)
        return planes | {"messages": straight_through(exact, planes["messages"])}

    def to_state(self, planes: Tensors) -> Tensor:
        return -ops.concatenate([planes[name] for name in self.planes]) * self.step

    def saturate(self, totals: Tensor) -> Tensor:
        return self.clip(totals, self.fixed.total_limit) if self.fixed else totals

    def guarded(self, values: Tensor) -> Tensor:
        """`values`, whose gradient is clipped to the limits, and is 0 where a rule's slope is infinite or NaN."""
        limits = self.gradient_limits
        if limits is None:
            return values

        def clipped(gradient: Tensor) -> Tensor:
            return ops.where(ops.isfinite(gradient), ops.maximum(ops.minimum(gradient, limits), -limits), 0.0)

        return loops.with_gradient(values, values, clipped)

    def check_rule(
        self, incoming: Tensor, present: Tensor, parameters: Sequence[Tensor], network: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """The signs and magnitudes that the checks send. Slots that are not `present` take no part."""
        incoming, present = loops.barrier(incoming, present)
        limit = self.number(self.limit)
        values = ops.where(present, self.clip(incoming, self.limit), limit)
        if self.check_update is not None:
            return self.math.split(self.check_update(values, present, network))
        return self.rule.form.tensors(self.math, values, present, limit, loops.barrier(*parameters))

    def weighted(self, signs: Tensor, magnitudes: Tensor, weights: Tensor, offsets: Tensor) -> Tensor:
        """The messages. As in the kernels, one that reaches the limit passes no gradient."""
        weights, offsets = loops.barrier(weights, offsets / self.step)
        limit = self.number(self.limit)
        result = weights * (self._reduced(magnitudes, offsets) if "offsets" in self.rule.tables else magnitudes)
        result = ops.where(result >= limit, limit, result)
        if self.fixed:
            exact = self.fixed.integer_product(self.math, magnitudes, weights, offsets)
            result = straight_through(ops.minimum(exact, limit), result)
        return loops.barrier(result * signs)[0]

    def _reduced(self, magnitudes: Tensor, offsets: Tensor) -> Tensor:
        """max(magnitude − offset, 0). No offset changes a message of 0, such as a punctured bit causes."""
        taken = ops.where(magnitudes > 0, offsets, ops.stop_gradient(offsets))
        return ops.where(magnitudes < offsets, 0.0, magnitudes - taken)

    def amend(self, incoming: Tensor, previous: Tensor, parameters: Sequence[Tensor]) -> Tensor:
        """What the checks hear, for a rule that `amends`."""
        assert self.rule.form.amend is not None
        return self.rule.form.amend(on_tensors(self.math), incoming, previous, *parameters)[0]
