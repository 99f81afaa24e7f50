"""What decoding returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Decoded:
    """Decisions for all n bits of each frame, and the work that they took.

    Attributes:
        bits: `[..., n]` decisions, 1 where `llr` is 0 or more.
        llr: `[..., n]` a-posteriori LLRs, log p(1)/p(0).
        check_updates: `[...]` protograph checks updated.
        iterations: `[...]` iterations, summed over the stages.
        latency: `[...]` positions that must arrive before the first one is output.
    """

    bits: NDArray[np.uint8]
    llr: NDArray[np.floating[Any]]
    check_updates: NDArray[np.int64]
    iterations: NDArray[np.int64]
    latency: NDArray[np.int64]
