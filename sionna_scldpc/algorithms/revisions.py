"""Which pairs of a code and a decoder gave other results in an earlier release."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sionna_scldpc.algorithms.geometry import has_parallel_edges
from sionna_scldpc.algorithms.pruning import reach, worth_pruning

if TYPE_CHECKING:
    from sionna_scldpc.algorithms.outline import Outline
    from sionna_scldpc.codes.code import Code


def revision(code: Code, outline: Outline) -> int:
    """The last format version of results whose counts are not those of this decoder; 0 if all are."""
    if _stop_matters(code, outline):
        return 2
    return int(_mirror_matters(code, outline) or _order_matters(code, outline) or _genie_matters(outline))


def _stop_matters(code: Code, outline: Outline) -> bool:
    """Up to version 2, `early_stop=True` tested the front half of a window alone, even if the target reached beyond."""
    memory = (code.ring or code.chain).memory
    return any(each.early_stop is True and each.num_iter > 1 and each.size // 2 < memory for each in outline.windows)


def _mirror_matters(code: Code, outline: Outline) -> bool:
    """Version 1 pruned a backward sweep as if it ran forward."""
    for window in outline.backward.windows if outline.backward else ():
        if (window.messages == "reset" or window.tables.active is not None) and worth_pruning(code, window):
            forward, backward = (reach(code, window, mirrored=mirrored) for mirrored in (False, True))
            if (forward.updates != backward.updates).any() or (forward.positions != backward.positions).any():
                return True
    return False


def _genie_matters(outline: Outline) -> bool:
    """In version 1 the genie of a turbo sweep judged the combined output, and not the decisions of that sweep."""
    backward = outline.backward
    return bool(backward and backward.after_error and backward.detector == "genie" and outline.variant == "turbo")


def _order_matters(code: Code, outline: Outline) -> bool:
    """Version 1 added the messages of parallel circulants in the order of their shifts, if z was 16 or more."""
    fixed = outline.window.rule.fixed_point
    if fixed is None or code.z < 16 or code.circulants is None:
        return False
    return has_parallel_edges(code) and fixed.can_saturate(int(np.bincount(code.pcm.indices).max()))
