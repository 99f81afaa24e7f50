"""The sliding window decoder."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import flag, instance_of, integer, one_of, real
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.geometry import protograph
from sionna_scldpc.algorithms.outline import MOST_POSITIONS, Outline, Sweep
from sionna_scldpc.algorithms.stopping import MOST_ITERATIONS, ParityStop, SoftBerStop
from sionna_scldpc.algorithms.tables import TABLES, TableKind, Tables, spread, table_kinds
from sionna_scldpc.codes.protographs import chain_advice
from sionna_scldpc.rules import MinSum, Rule, SumProduct

if TYPE_CHECKING:
    from sionna_scldpc.codes.code import Code

_NO_CLIPPING = 1e30  # A total of such messages still fits a float32.


@dataclass(frozen=True, eq=False, kw_only=True)
class Window(Algorithm):
    """Window decoding: stage t iterates on the checks of positions t to t + size − 1 and then decides position t.

    Attributes:
        size: Positions in the window (W).
        num_iter: Iterations a stage, or with `early_stop` the most of them.
        rule: `MinSum(...)`, `SumProduct()` or any other `Rule`.
        schedule: "flooding" updates all checks at once; "layered" one protograph check after another, front first.
        early_stop: False, a `ParityStop` or a `SoftBerStop`. True stops once the checks of the front half of the
            window hold, and all those of the target: `ParityStop(positions=max(size // 2, coupling width) + 1)`.
        messages: "keep" or "reset" the messages of undecided variables when the window shifts.
        decided: What decided variables send: their fixed "decision" LLR, their fixed last "extrinsic" messages, or
            messages that go on changing ("active"). Their decisions stand in any case.
        warm_up: Iterations of the plain rule on the first size − 1 positions, before the first stage. With kept
            messages each later position is iterated on in `size` stages before it is decided, and the first in only
            one; a decoder with few iterations and no early stop needs this to start well.
        llr_max: Input, messages and output are clipped to ± this. None stands for 1e30.
        tables: Weights, offsets, damping and skipped updates.

    >>> window = Window(size=10, num_iter=3, early_stop=False)
    >>> window.with_tables(weights=[[0.7], [0.8], [0.9]]).tables
    Tables(weights=<3×1>)
    """

    command_name = "window"

    size: int = 10
    num_iter: int = 50
    rule: Rule = field(default_factory=lambda: MinSum(0.8))
    schedule: str = "layered"
    early_stop: bool | ParityStop | SoftBerStop = True
    messages: str = "keep"
    decided: str = "decision"
    warm_up: int | None = None
    llr_max: float | None = 20.0
    tables: Tables = field(default_factory=Tables)

    def __post_init__(self) -> None:
        instance_of("rule", self.rule, MinSum, SumProduct, Rule)
        _ = self.rule.form  # A rule that cannot run says so now.
        self._set(size=integer("size", self.size, 1, MOST_POSITIONS))
        self._set(num_iter=integer("num_iter", self.num_iter, 0, MOST_ITERATIONS))
        self._set(llr_max=self.llr_limit)
        one_of("schedule", self.schedule, ("flooding", "layered"))
        one_of("messages", self.messages, ("reset", "keep"))
        one_of("decided", self.decided, ("decision", "extrinsic", "active"))
        if self.warm_up is not None:
            self._set(warm_up=integer("warm_up", self.warm_up, 0, MOST_ITERATIONS) or None)
        if self.warm_up and (self.messages == "reset" or self.size == 1):
            raise ValueError(f"warm_up={self.warm_up} would be lost: use messages='keep' and size 2 or more")
        if not isinstance(self.early_stop, ParityStop | SoftBerStop):
            self._set(early_stop=flag("early_stop", self.early_stop))
        if isinstance(self.early_stop, ParityStop) and (self.early_stop.positions or 0) > self.size:
            raise ValueError(f"positions={self.early_stop.positions} is beyond the window: use {self.size} or fewer")
        instance_of("tables", self.tables, Tables)
        kinds = self.table_kinds
        for name, table in self.tables.present().items():
            one_of("a table", name, kinds)
            if table.shape[0] not in (1, self.num_iter) or (table.shape[1] != 1 and table.shape[1] % self.size):
                raise ValueError(
                    f"{name} of shape {table.shape} were made for another window than size={self.size}, "
                    f"num_iter={self.num_iter}: give [{self.num_iter}, {self.size} × checks a position] values"
                )
            if not self._allows(name):
                lack = "no fixed-point form" if self.rule.fixed_point else f"no meaning for rule={self.rule!r}"
                raise ValueError(f"the table {name} has {lack}: use MinSum(), or with_tables({name}=None)")
        if self.tables.decision_weights is not None and self.decided != "decision":
            raise ValueError(f"decision_weights have no meaning for decided={self.decided!r}: drop one of the two")

    def outline(self, code: Code) -> Outline:
        return Outline(Sweep(self))

    @property
    def llr_limit(self) -> float:
        """`llr_max` as a number."""
        return _NO_CLIPPING if self.llr_max is None else real("llr_max", self.llr_max, 0, _NO_CLIPPING, strict=True)

    @property
    def table_kinds(self) -> dict[str, TableKind]:
        """Every table by its name: the built-in ones, and the rule's own."""
        return table_kinds(self.rule)

    def _allows(self, name: str) -> bool:
        return name in self.rule.tables or name == "channel_weight" or name not in TABLES

    @property
    def trainable_tables(self) -> tuple[str, ...]:
        """The tables that the rule and the other settings allow, and that have a gradient."""
        names = (name for name, kind in self.table_kinds.items() if kind.trainable and self._allows(name))
        return tuple(name for name in names if name != "decision_weights" or self.decided == "decision")

    @property
    def all_tables(self) -> tuple[str, ...]:
        """What `tables="all"` trains. Only in fixed point does the channel's weight add to what the others can do."""
        return tuple(name for name in self.trainable_tables if name != "channel_weight" or self.rule.fixed_point)

    @property
    def stop(self) -> ParityStop | SoftBerStop | None:
        """`early_stop` as a rule, or None. `tested_positions` says how far a `ParityStop` looks."""
        if isinstance(self.early_stop, bool):
            return ParityStop() if self.early_stop else None
        return self.early_stop

    def tested_positions(self, memory: int) -> int:
        """How many positions of checks must hold for a `ParityStop`, on a chain of this coupling width."""
        if isinstance(self.early_stop, ParityStop):
            return self.early_stop.positions or memory + 1
        return max(self.size // 2, memory) + 1

    @property
    def warm_up_window(self) -> Window | None:
        """The window that `warm_up` stands for."""
        changes = {"size": self.size - 1, "num_iter": self.warm_up, "early_stop": False, "tables": Tables()}
        return self.replace(**changes, warm_up=None) if self.warm_up else None

    @property
    def sharing(self) -> str:
        """Which updates share a weight, judged by the shape of the weight table; "check" if there is none."""
        weights = self.tables.weights
        if weights is None:
            return "check"
        if weights.ndim > 2:
            return "edge" if weights.ndim == 4 else "protograph_edge"
        if weights.shape[1] == 1:
            return "iteration"
        return "tied" if len(weights) < self.num_iter else "check"

    def table(self, name: str, shape: tuple[int, ...] | None = None) -> NDArray[Any]:
        """One of the tables, or the `[1, 1]` table that it stands for where it is unset; spread over `shape`."""
        if (table := self.tables.present().get(name)) is None:
            kinds = TABLES if name in TABLES else self.table_kinds
            table = np.full((1, 1), kinds[one_of("name", name, kinds)].default(self.rule))
        try:
            return table if shape is None else spread(table, shape)
        except ValueError:
            raise ValueError(
                f"{name} of shape {table.shape} do not fit the shape {shape}: use a finer sharing"
            ) from None

    def with_tables(self, **tables: Any) -> Self:
        return self.replace(tables=self.tables.replace(**tables))

    def check_same_arithmetic(self, name: str, other: Window) -> None:
        """Raise unless `other` can work on the same messages."""
        ours, theirs = (
            {"rule": each.rule.unweighted, "schedule": each.schedule, "decided": each.decided, "llr_max": each.llr_max}
            for each in (self, other)
        )
        if other.tables.channel_weight is not None and other.tables.channel_weight != self.table("channel_weight"):
            raise ValueError(
                f"{name} has a channel_weight of its own, and the LLRs come in once: leave it to the first"
            )
        for setting, value in ours.items():
            if theirs[setting] != value:
                raise ValueError(f"{name} has {setting}={theirs[setting]!r}: use the first window's {value!r}")

    def check_slides(self, code: Code) -> None:
        """Raise unless the window can move along `code`."""
        chain = code.chain
        if chain.is_block:
            raise ValueError(
                "a window needs a coupled chain, and this is a block code: use BeliefPropagation, "
                f"or {chain_advice(code)}"
            )
        if self.size <= chain.memory:
            raise ValueError(
                f"window_size={self.size} is too small for coupling width {chain.memory}: "
                f"use {chain.memory + 1} or more"
            )

    def check_tables(self, code: Code) -> None:
        """Raise unless the tables were made for codes like this one."""
        chain = code.chain
        geometry = (chain.memory, chain.checks, chain.variables)
        if self.tables.geometry not in (None, geometry):
            raise ValueError(
                f"the weights were made for another geometry: (coupling width, checks, variables) = "
                f"{self.tables.geometry}, and the code has {geometry}: train weights for this code"
            )
        for name, table in self.tables.present().items():
            edges = protograph(code).num_slots if table.ndim > 2 else 1
            wanted = (self.num_iter, self.size * chain.checks, edges, code.z)[: table.ndim]
            if any(given not in (1, size) for given, size in zip(table.shape, wanted, strict=True)):
                raise ValueError(
                    f"{name} of shape {table.shape} were made for another geometry: this code needs {wanted}"
                )
