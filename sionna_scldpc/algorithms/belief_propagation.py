"""Belief propagation over a whole code."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from sionna_scldpc._arguments import flag
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.outline import Outline, Sweep
from sionna_scldpc.algorithms.stopping import ParityStop
from sionna_scldpc.algorithms.tables import Tables
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.rules import Rule, SumProduct

if TYPE_CHECKING:
    from sionna_scldpc.codes.code import Code


@dataclass(frozen=True, eq=False, kw_only=True)
class BeliefPropagation(Algorithm):
    """Belief propagation on a whole chain or on any block code.

    Attributes:
        num_iter: Iterations, or with `early_stop` the most of them.
        rule: `SumProduct()`, `MinSum(...)` or any other `Rule`.
        schedule: "flooding" updates all checks at once; "layered" one protograph check (z rows) after another.
        early_stop: Whether a frame stops once all its checks hold. `ParityStop(min_iter=...)` waits with that.
        llr_max: Input, messages and output are clipped to ± this, as in Sionna. None stands for 1e30.
        tables: Weights, offsets, damping and skipped updates, for each iteration and each protograph check of the code.

    >>> BeliefPropagation(num_iter=3).with_tables(weights=[[0.8], [0.9], [1.0]]).tables
    Tables(weights=<3×1>)
    """

    command_name = "bp"

    num_iter: int = 100
    rule: Rule = field(default_factory=SumProduct)
    schedule: str = "layered"
    early_stop: bool | ParityStop = True
    llr_max: float | None = 20.0
    tables: Tables | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.early_stop, ParityStop):
            self._set(early_stop=flag("early_stop", self.early_stop))
        elif self.early_stop.positions is not None:
            raise ValueError(f"positions={self.early_stop.positions} has no meaning without a window: drop it")
        if isinstance(self.tables, Tables) and self.tables.decision_weights is not None:
            raise ValueError("decision_weights have no meaning where no window decides variables: drop them")
        for name, table in self.tables.present().items() if isinstance(self.tables, Tables) else ():
            if len(table) not in (1, self.num_iter):
                raise ValueError(f"{name} have {len(table)} rows, and num_iter={self.num_iter}: give as many, or 1")
        checked = self._window(1)
        self._set(num_iter=checked.num_iter, llr_max=checked.llr_max)
        self._set(tables=None if checked.tables == Tables() else checked.tables)

    def _window(self, size: int) -> Window:
        stop = ParityStop() if self.early_stop is True else self.early_stop
        return Window(
            size=size,
            num_iter=self.num_iter,
            rule=self.rule,
            schedule=self.schedule,
            early_stop=stop and stop.replace(positions=size),
            decided="active",
            llr_max=self.llr_max,
            tables=Tables() if self.tables is None else self.tables,
        )

    def outline(self, code: Code) -> Outline:
        """One stage of a window as long as the code."""
        checks = code.m // code.z
        for name, table in self.tables.present().items() if self.tables else ():
            if table.shape[1] not in (1, checks):
                raise ValueError(
                    f"{name} of shape {table.shape} were made for another code: this one has {checks} protograph "
                    "checks, so train tables for it"
                )
        return Outline(Sweep(self._window(code.chain.check_positions)), whole_chain=True)

    def with_tables(self, **tables: Any) -> Self:
        return self.replace(tables=(self.tables or Tables()).replace(**tables))
