"""Bursts of block errors, and the Markov model of error propagation.

In the model that Yun, Kwak, Kim, Kim and No use, the decoder is in state i when the last i blocks were wrong and the
one before was right, and q_i is the probability that the next block is wrong too. The last state, J, holds every
longer run. A frame starts in state 0.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sionna_scldpc._arguments import integer


def count_bursts(block_errors: ArrayLike) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Histograms of all bursts, and of those cut off by the end of their frame. Entry i counts length i + 1.

    Args:
        block_errors: `[frames, positions]`, nonzero where a block is wrong.

    >>> [part.tolist() for part in count_bursts([[1, 0, 1, 1], [1, 1, 0, 0]])]
    [[1, 2, 0, 0], [0, 1, 0, 0]]
    """
    wrong = np.asarray(block_errors) != 0
    if wrong.ndim != 2:
        raise ValueError(f"block_errors has shape {wrong.shape}: give [frames, positions] values")
    positions = wrong.shape[1]
    padded = np.zeros((len(wrong), positions + 2), bool)
    padded[:, 1:-1] = wrong
    starts, ends = np.nonzero(padded[:, 1:] != padded[:, :-1])[1].reshape(-1, 2).T
    lengths = ends - starts - 1
    return np.bincount(lengths, minlength=positions), np.bincount(lengths[ends == positions], minlength=positions)


def count_transitions(
    bursts: Sequence[int], cut_bursts: Sequence[int], blocks: int, depth: int
) -> list[tuple[int, int]]:
    """For each state from 0 to `depth` (J): the wrong blocks decoded in that state, and all blocks decoded in it.

    Args:
        bursts: The first histogram of `count_bursts`.
        cut_bursts: The second.
        blocks: The number of blocks, right or wrong.
        depth: The last state.

    >>> count_transitions([1, 2], [0, 1], blocks=8, depth=1)
    [(3, 4), (2, 4)]
    """
    depth = integer("depth", depth)
    size = max(len(bursts), depth) + 1
    whole, cut = (np.array([*histogram] + [0] * (size - len(histogram))) for histogram in (bursts, cut_bursts))
    reaching = np.cumsum(whole[::-1])[::-1]  # Entry i: bursts that reach state i + 1.
    errors, visits = reaching[1:].tolist(), (reaching - cut)[:-1].tolist()
    exact = list(zip(errors[: depth - 1], visits[: depth - 1], strict=True))
    return [(int(reaching[0]), blocks - sum(visits)), *exact, (sum(errors[depth - 1 :]), sum(visits[depth - 1 :]))]
