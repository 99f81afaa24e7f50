"""The geometry of a coupled chain."""

from dataclasses import dataclass

from sionna_scldpc._arguments import integer


@dataclass(frozen=True)
class Chain:
    """How a parity-check matrix divides into positions, counted in protograph nodes of z rows or columns each.

    Columns run position by position, and so do rows. The checks of position t touch the variables of positions
    t − memory to t. A block code is a chain of length 1 and memory 0.

    Attributes:
        length: Positions that hold variables (L). There are `length + memory` positions of checks.
        memory: The coupling width (w).
        checks: Protograph checks a position (n_c).
        variables: Protograph variables a position (n_v).
    """

    length: int
    memory: int
    checks: int
    variables: int

    def __post_init__(self) -> None:
        for name, least in (("length", 1), ("memory", 0), ("checks", 1), ("variables", 1)):
            object.__setattr__(self, name, integer(name, getattr(self, name), least))

    @property
    def is_block(self) -> bool:
        """Whether the code is uncoupled, so that no window can slide over it."""
        return self.length == 1 and self.memory == 0
