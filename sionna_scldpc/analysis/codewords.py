"""Light codewords: the errors that no decoder can notice."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from sionna_scldpc._arguments import instance_of, integer
from sionna_scldpc.analysis.symmetry import Symmetry
from sionna_scldpc.analysis.trapping import MAX_SET_SIZE, Traversal, estimated_steps, refuse_beyond_limit, set_traversal
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.permanents import permanent_words

QUICK_STEPS = 2e8


@dataclass(frozen=True)
class LightCodewords:
    """What `light_codewords` found. Weights count punctured bits too.

    Attributes:
        lower_bound: No codeword is lighter: all smaller weights were searched exhaustively.
        columns: The ones of the lightest codeword found; empty if there is none.
        count: The number of codewords of the least weight, if the exhaustive search reached it; else None.
        permanent_bound: Every lifting of this protograph by circulants has a codeword of at most this weight. None if
            no bound was found, or the code has no circulants.
    """

    lower_bound: int
    columns: tuple[int, ...] = field(repr=False)
    count: int | None
    permanent_bound: int | None

    @property
    def weight(self) -> int | None:
        """Of the lightest codeword found: an upper bound on the minimum distance."""
        return len(self.columns) or None

    @property
    def exhaustive(self) -> bool:
        """Whether `weight` is the minimum distance."""
        return self.weight == self.lower_bound

    def __str__(self) -> str:
        if self.exhaustive:
            text = f"minimum distance {self.weight}" + (f", {self.count:,} codewords" if self.count else "")
        else:
            text = f"none below weight {self.lower_bound}"
            text += f", one of weight {self.weight}" if self.weight else ""
        return text + (f"; permanent bound {self.permanent_bound:,}" if self.permanent_bound else "")


def light_codewords(code: Code, *, max_weight: int | None = None) -> LightCodewords:
    """Bound a code's minimum distance: from below by an exhaustive search, from above by permanents.

    The search takes one weight after another, and ends at the first that has a codeword. Known bits are 0.

    Args:
        code: The code.
        max_weight: The last weight to search; more than about ten minutes of work is refused at once. By default the
            search goes as far as a second or two allow.

    >>> print(light_codewords(Code([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])))
    minimum distance 3, 7 codewords
    """
    instance_of("code", code, Code)
    last = MAX_SET_SIZE if max_weight is None else integer("max_weight", max_weight, 1, MAX_SET_SIZE)
    bound, columns = permanent_words(code)
    last = min(last, len(columns) or code.n)
    symmetry = Symmetry(code, last, code.known)

    def traversal(weight: int) -> Traversal:
        return set_traversal(symmetry.graph, weight, 0, elementary=False, examples=1)

    budget = QUICK_STEPS
    for weight in range(1, last + 1):
        search = traversal(weight)
        steps = search.run(symmetry.roots, max_steps=budget)
        if steps is None and max_weight is not None:
            cost = estimated_steps(traversal, range(1, last + 1), symmetry.roots)
            refuse_beyond_limit(cost, f"max_weight={max_weight}", f"lower it; no codeword is lighter than {weight}")
            budget, search = math.inf, traversal(weight)
            steps = search.run(symmetry.roots)
        growth = search.state
        if growth.found[weight, 0]:
            count = None if steps is None else symmetry.total(growth.tally[weight, 0].sum(axis=0))
            return LightCodewords(weight, symmetry.canonical(growth.examples[weight, 0, 0, 1:]), count, bound)
        if steps is None:
            return LightCodewords(weight, columns, None, bound)
        budget -= steps
    return LightCodewords(last + 1, columns, None, bound)
