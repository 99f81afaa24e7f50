"""A quick survey of what causes a code's error floor, for `scldpc code describe`."""

import math
from typing import Any

import numpy as np

from sionna_scldpc._arguments import warn
from sionna_scldpc.analysis.codewords import QUICK_STEPS, light_codewords
from sionna_scldpc.analysis.trapping import MAX_CYCLE_LENGTH, CycleSearch, TrappingSearch
from sionna_scldpc.codes.code import Code

_SET_CLASSES = ((8, 3), (6, 3), (5, 3), (4, 2))  # The first that is quick enough is searched.
# A codeword is light if it sends no more bits than this, and no more than this share of the frame.
_LIGHT_WEIGHT, _LIGHT_SHARE = 40, 0.01


def weaknesses(code: Code, *, as_text: bool = False) -> dict[str, Any]:
    """The shortest cycles, the small trapping sets and the light codewords, as far as a few seconds reach.

    The result is fit for JSON, or with `as_text` has one line for each. It warns of a light codeword.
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
            return {length: count for length, count in search.run().items() if length >= code.girth}
    return None


def _trapping_sets(code: Code) -> tuple[dict[str, Any] | None, list[dict[str, int]]]:
    """The limits of the search, and its classes."""
    for max_size, max_unsatisfied in _SET_CLASSES:
        if (search := TrappingSearch(code, max_size, max_unsatisfied)).cost() <= QUICK_STEPS:
            found = search.run()
            classes = [
                {"size": a, "unsatisfied": b, "count": count, "absorbing": found.absorbing[a, b]}
                for (a, b), count in sorted(found.counts.items())
            ]
            return {"max_size": max_size, "max_unsatisfied": max_unsatisfied}, classes
    return None, []
