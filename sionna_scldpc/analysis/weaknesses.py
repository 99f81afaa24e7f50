"""What causes an error floor: short cycles, trapping sets and light codewords.

A decoder gets stuck on the wrong bits of a trapping set, and cannot even notice those of a codeword.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sionna_scldpc._arguments import instance_of, integer, real, warn
from sionna_scldpc.analysis.searches import CycleSearch, SetSearch
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.permanents import permanent_words

MAX_CYCLE_LENGTH = 64
MAX_SET_SIZE = 64
QUICK_STEPS = 2e8
_SET_CLASSES = ((8, 3), (6, 3), (5, 3), (4, 2))  # The first that is quick enough is searched.
# A codeword is light if it sends no more bits than this, and no more than this share of the frame.
_LIGHT_WEIGHT, _LIGHT_SHARE = 40, 0.01


def count_cycles(code: Code, *, max_length: int) -> dict[int, int]:
    """The exact number of cycles of each even length from 4 to `max_length` in the graph of `code.pcm`.

    Circulants and periods are used, so the time hardly depends on z or on the length of a periodic chain. A count that
    would take more than about ten minutes is refused at once.

    >>> count_cycles(Code([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]]), max_length=8)
    {4: 3, 6: 4, 8: 0}
    """
    instance_of("code", code, Code)
    search = CycleSearch(code, integer("max_length", max_length, 4, MAX_CYCLE_LENGTH))
    search.check_cost(f"max_length={max_length}", "count shorter cycles")
    return search.counts()


class TrappingSet(NamedTuple):
    """The columns of one set, its number of unsatisfied checks, and whether it is absorbing."""

    columns: tuple[int, ...]
    unsatisfied: int
    absorbing: bool


@dataclass(frozen=True)
class TrappingSets:
    """What `trapping_sets` found. A class (a, b) has a variables and b unsatisfied checks; one not found counts 0.

    Attributes:
        counts: `counts[a, b]` is the number of sets, symmetric copies included.
        absorbing: The same for the absorbing sets among them, in which each variable has more satisfied than
            unsatisfied checks.
        sets: One of each family of symmetric copies, by class. Of a large class, up to 1,000.
        exhaustive: False if `max_seconds` ended the search, which makes the counts lower bounds.
    """

    counts: Counter[tuple[int, int]]
    absorbing: Counter[tuple[int, int]]
    sets: tuple[TrappingSet, ...] = field(repr=False)
    exhaustive: bool

    def __str__(self) -> str:
        lines = [f"{'(a, b)':<10}{'sets':>14}{'absorbing':>14}"]
        lines += [f"{kind!s:<10}{self.counts[kind]:>14,}{self.absorbing[kind]:>14,}" for kind in sorted(self.counts)]
        return "\n".join([*lines, "Exhaustive." if self.exhaustive else "Stopped early: these are lower bounds."])


def trapping_sets(code: Code, *, max_size: int, max_unsatisfied: int, max_seconds: float | None = None) -> TrappingSets:
    """Count the leafless elementary trapping sets of a code.

    Such a set is connected, no check meets more than two of its variables, and each variable has at least two
    satisfied checks. Known bits cannot be wrong, and are in no set. Circulants and periods are used, so the time hardly
    depends on z or on the length of a periodic chain.

    Args:
        code: The code.
        max_size: The most variables (a).
        max_unsatisfied: The most unsatisfied checks (b).
        max_seconds: Stop after this time. Without it, a search of more than about ten minutes is refused at once.

    >>> found = trapping_sets(Code([[1, 1, 0], [0, 1, 1], [1, 0, 1], [1, 0, 0]]), max_size=3, max_unsatisfied=2)
    >>> found.counts[3, 1], found.sets
    (1, (TrappingSet(columns=(0, 1, 2), unsatisfied=1, absorbing=True),))
    """
    instance_of("code", code, Code)
    max_size = integer("max_size", max_size, 1, MAX_SET_SIZE)
    search = SetSearch(code, max_size, integer("max_unsatisfied", max_unsatisfied, 0, MAX_SET_SIZE))
    if max_seconds is not None:
        return _sets(search, real("max_seconds", max_seconds, 0, strict=True))
    asked = f"max_size={max_size} with max_unsatisfied={max_unsatisfied}"
    search.check_cost(asked, "lower them, or give max_seconds for a partial search")
    return _sets(search)


def _sets(search: SetSearch, max_seconds: float = math.inf) -> TrappingSets:
    growth, steps = search.run(search.sizes[-1], max_seconds=max_seconds)
    counts, absorbing = Counter[tuple[int, int]](), Counter[tuple[int, int]]()
    sets: list[TrappingSet] = []
    for size, unsatisfied in np.argwhere(growth.found).tolist():
        tally = growth.tally[size, unsatisfied]
        counts[size, unsatisfied] = search.total(tally.sum(axis=0))
        absorbing[size, unsatisfied] = search.total(tally[1])
        rows = growth.examples[size, unsatisfied, : growth.found[size, unsatisfied], : size + 1]
        sets += sorted({TrappingSet(search.canonical(row[1:]), unsatisfied, bool(row[0])) for row in rows})
    return TrappingSets(counts, +absorbing, tuple(sets), exhaustive=steps is not None)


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
    search, budget = SetSearch(code, last, 0, elementary=False), QUICK_STEPS
    for weight in search.sizes:
        growth, steps = search.run(weight, max_steps=budget)
        if steps is None and max_weight is not None:
            search.check_cost(f"max_weight={max_weight}", f"lower it; no codeword is lighter than {weight}")
            budget = math.inf
            growth, steps = search.run(weight)
        if growth.found[weight, 0]:
            count = None if steps is None else search.total(growth.tally[weight, 0].sum(axis=0))
            return LightCodewords(weight, search.canonical(growth.examples[weight, 0, 0, 1:]), count, bound)
        if steps is None:
            return LightCodewords(weight, columns, None, bound)
        budget -= steps
    return LightCodewords(last + 1, columns, None, bound)


def weaknesses(code: Code, *, as_text: bool = False) -> dict[str, Any]:
    """The shortest cycles, the small trapping sets and the light codewords, as far as a few seconds reach.

    For `scldpc code describe`: fit for JSON, or with `as_text` one line for each. It warns of a light codeword.
    """
    cycles, (searched, sets), words = _cycles(code), _trapping_sets(code), light_codewords(code)
    sent = int(np.isin(words.columns, code.sent_positions).sum())
    if words.columns and sent <= min(_LIGHT_WEIGHT, _LIGHT_SHARE * code.num_sent):
        lasting = words.weight == words.permanent_bound
        warn(
            f"the code has a codeword of weight {words.weight} among {code.n:,} bits, an error that no decoder can "
            f"notice: {'a larger z cannot help; change the protograph' if lasting else 'try another lifting'}"
        )
    if not as_text:
        facts = {
            name: getattr(words, name) for name in ("weight", "lower_bound", "count", "permanent_bound", "exhaustive")
        }
        return {"cycles": cycles, "trapping_sets": searched and searched | {"classes": sets}, "codewords": facts}
    classes = ", ".join("({size}, {unsatisfied}) {count:,} ({absorbing:,} absorbing)".format(**kind) for kind in sets)
    scope = searched and "; exhaustive for a <= {max_size}, b <= {max_unsatisfied}".format(**searched)
    too_slow = "not counted: too many for a quick search"
    return {
        "cycles": too_slow if cycles is None else ", ".join(f"{n:,} of length {k}" for k, n in cycles.items()) or None,
        "trapping_sets": (classes or "none") + scope if scope else too_slow,
        "codewords": str(words),
    }


def _cycles(code: Code) -> dict[int, int] | None:
    if math.isinf(code.girth):
        return {}
    for length in (int(code.girth) + 2, int(code.girth)):
        if length <= MAX_CYCLE_LENGTH and (search := CycleSearch(code, length)).cost() <= QUICK_STEPS:
            return {length: count for length, count in search.counts().items() if length >= code.girth}
    return None


def _trapping_sets(code: Code) -> tuple[dict[str, Any] | None, list[dict[str, int]]]:
    """The limits of the search, and its classes."""
    for max_size, max_unsatisfied in _SET_CLASSES:
        if (search := SetSearch(code, max_size, max_unsatisfied)).cost() <= QUICK_STEPS:
            found = _sets(search)
            classes = [
                {"size": a, "unsatisfied": b, "count": count, "absorbing": found.absorbing[a, b]}
                for (a, b), count in sorted(found.counts.items())
            ]
            return {"max_size": max_size, "max_unsatisfied": max_unsatisfied}, classes
    return None, []
