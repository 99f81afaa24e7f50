"""A message-passing algorithm as plain windows and sweeps, which both engines, streams and trainers read."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from sionna_scldpc._arguments import instance_of, integer, one_of
from sionna_scldpc.algorithms.unrolling import sliding_view

if TYPE_CHECKING:
    from sionna_scldpc.algorithms.window import Window
    from sionna_scldpc.codes.code import Code

DETECTORS = ("parity", "genie")
VARIANTS = ("full", "channel", "turbo")
MOST_POSITIONS = 10**7
_MOST_ROUND_A_RING = 1000


def _must_be_window(name: str, value: object) -> None:
    from sionna_scldpc.algorithms.window import Window  # A window outlines itself, so it imports this module.

    instance_of(name, value, Window)


@dataclass(frozen=True)
class Retry:
    """One more attempt at a stage that has stalled.

    Attributes:
        window: Its decoder, of any size. The messages are those that the last attempt left, unless it resets them.
        back: How many earlier stages are repeated first, each deciding its position anew.
    """

    window: Window
    back: int = 0

    def __post_init__(self) -> None:
        _must_be_window("window", self.window)
        integer("back", self.back, 0, MOST_POSITIONS)


@dataclass(frozen=True)
class Sweep:
    """One pass along the chain.

    Attributes:
        window: The decoder of a stage.
        after_error: The decoder of a stage that follows a block error, or None for the same.
        detector: How that error is found; see `Adaptive`.
        retries: What to try, in turn, for as long as a stage is stalled.
        stall_positions: A stall is an unsatisfied check within so many positions from the front. None means all that
            touch the target.
    """

    window: Window
    _: KW_ONLY
    after_error: Window | None = None
    detector: str = "parity"
    retries: tuple[Retry, ...] = ()
    stall_positions: int | None = None

    def __post_init__(self) -> None:
        _must_be_window("window", self.window)
        one_of("detector", self.detector, DETECTORS)
        object.__setattr__(self, "retries", tuple(self.retries))
        for retry in self.retries:
            instance_of("a retry", retry, Retry)
        if self.after_error is not None:
            _must_be_window("after_error", self.after_error)
        if self.stall_positions is not None:
            integer("stall_positions", self.stall_positions, 1, self.window.size)
        if any(window.warm_up not in (None, self.window.warm_up) for window in self.windows):
            raise ValueError("only the first window of a sweep warms up: give the others warm_up=None")

    @property
    def windows(self) -> list[Window]:
        """All that can decide a position."""
        return [self.window, *filter(None, [self.after_error]), *(retry.window for retry in self.retries)]

    @property
    def first_size(self) -> int:
        """The positions that a stage waits for before its first attempt."""
        return max(self.window.size, (self.after_error or self.window).size)

    @property
    def forgets(self) -> bool:
        """Whether no window reads the messages that another left for undecided variables."""
        return all(window.messages == "reset" for window in self.windows)

    def watched_positions(self, code: Code) -> int:
        """The positions whose checks tell of a stall; 0 without retries."""
        return (self.stall_positions or code.chain.memory + 1) if self.retries else 0


@dataclass(frozen=True)
class Outline:
    """What `Algorithm.outline` returns.

    Attributes:
        forward: The sweep from the start of the chain.
        backward: A sweep from the far end, for frames that the first leaves with an unsatisfied check.
        variant: What that starts from; see `ForwardBackward`.
        whole_chain: Whether the forward window has only one stage, which decides all positions.
    """

    forward: Sweep
    _: KW_ONLY
    backward: Sweep | None = None
    variant: str = "channel"
    whole_chain: bool = False

    def __post_init__(self) -> None:
        for sweep in self.sweeps:
            instance_of("a sweep", sweep, Sweep)
        one_of("variant", self.variant, VARIANTS)
        for other in self.windows[1:]:
            self.window.check_same_arithmetic("another window", other)
        if self.variant == "turbo" and self.backward is not None and self.backward.retries:
            raise ValueError("variant='turbo' combines each position once: drop the backward sweep's retries")
        if self.whole_chain and (len(self.windows) > 1 or self.window.warm_up):
            raise ValueError("whole_chain=True runs one window once: drop the other windows, and warm_up")

    @property
    def sweeps(self) -> list[Sweep]:
        return [self.forward] if self.backward is None else [self.forward, self.backward]

    @property
    def window(self) -> Window:
        """The window that runs while all goes well."""
        return self.forward.window

    @property
    def windows(self) -> list[Window]:
        """All that can decide a position."""
        return [window for sweep in self.sweeps for window in sweep.windows]

    @cached_property
    def span(self) -> int:
        """The largest window of the forward sweep."""
        return max(window.size for window in self.forward.windows)

    @property
    def turns_back(self) -> bool:
        """Whether a position can be decided more than once."""
        return self.backward is not None or bool(self.forward.retries)

    @property
    def revisits(self) -> bool:
        """Whether a position can be decided again after the window has left it."""
        return self.backward is not None or any(retry.back for retry in self.forward.retries)

    @cached_property
    def in_lockstep(self) -> bool:
        """Whether every frame takes the same steps."""
        return len(self.windows) == 1 and self.window.stop is None

    @cached_property
    def needs_codeword(self) -> bool:
        """Whether a genie looks at the sent bits."""
        return any(sweep.after_error is not None and sweep.detector == "genie" for sweep in self.sweeps)

    def goes_round(self, code: Code) -> bool:
        """Whether a window moves round a tail-biting ring."""
        return code.ring is not None and not self.whole_chain

    def check(self, code: Code) -> None:
        """Raise a `ValueError` if a window does not fit `code`."""
        if self.whole_chain and self.window.size != code.chain.check_positions:
            raise ValueError(f"size={self.window.size} is not the whole chain: use {code.chain.check_positions}")
        if self.goes_round(code):
            if self.backward is not None:
                raise ValueError("a ring has no far end for a backward sweep: use the forward window, which goes round")
            if self.span > (most := max(code.m // code.z, _MOST_ROUND_A_RING)):
                raise ValueError(f"size={self.span} winds round the ring many times: use {most} or less")
            code = sliding_view(code)
        for window in self.windows:
            if not self.whole_chain:
                window.check_slides(code)
            window.check_tables(code)
