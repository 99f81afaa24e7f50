"""The parts of the mixture that need no list of events. They find what the list lacks, and bound its weight.

A *region* pushes each of its bits with one small probability, which moves it as a whole by its *level* in standard
deviations. The first is the channel itself. In a chain a failure has a local cause, so most regions are a few
positions: anywhere, or at the start, where a window has had the fewest iterations.

A *cluster* pushes one bit hard, a few of the bits that share a check with it too, and the others a little. Decoders
that decide early fail so, on sets that the graph does not single out.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.floor.events import neighbours
from sionna_scldpc.floor.trials import Noises, Setting

Reals = NDArray[np.float64]

_WHOLE_LEVELS = (0.0, 3.0, 6.0)
_LOCAL_LEVELS = (5.0, 7.5)
_PUSH = np.float32(1.4)  # In a region, in standard deviations.
# The centre's push and a neighbour's, where 1 is from the signal to the threshold; the mean number of the latter; and
# the level of a small push on all other neighbours.
_CLUSTERS = ((2.3, 1.3, 0.1, 0.0), (1.9, 1.6, 1.0, 2.5), (1.5, 1.3, 2.5, 2.0))

_LOCAL = len(_WHOLE_LEVELS)
_CLUSTER = _LOCAL + 2 * len(_LOCAL_LEVELS)  # Each level, and each cluster, comes twice: anywhere, and at the start.
BROAD_PARTS = _CLUSTER + 2 * len(_CLUSTERS)
# How the frames that explore are divided. A lone bit seldom fails, and a region shows itself soon if it matters.
EXPLORATION = np.array([1.0] * _CLUSTER + [2, 8] + [2] * (2 * len(_CLUSTERS) - 2))


class BroadParts:
    """Draws from the parts, and gives their densities."""

    def __init__(self, setting: Setting) -> None:
        code = setting.code
        chain = code.ring or code.chain
        self._code, self._length, self._span = code, chain.length, min(2 * chain.memory + 1, chain.length)
        self._is_sent = np.isin(np.arange(code.n), code.sent_positions)
        positions, width = np.arange(chain.length), code.n // chain.length
        # [anywhere or at the start, ...]: the chances of a region's first position, and of a cluster's centre.
        self._firsts = _normalised([setting.cut.counts(positions + self._span // 2), positions == 0])
        ends = (positions <= chain.memory) + 0.15 * ((positions < self._span) | (positions == chain.length - 1)) + 1e-9
        self._centres = _normalised(np.repeat([setting.cut.counts(positions), ends], width, axis=1) * self._is_sent)
        levels = np.append(_WHOLE_LEVELS, np.repeat(_LOCAL_LEVELS, 2) * math.sqrt(chain.length / self._span))
        self._chances = np.minimum(levels / math.sqrt(code.num_sent * math.expm1(_PUSH**2)), 0.9).astype(np.float32)
        degree = max(neighbours(code).nnz / code.num_sent, 1)
        self._clusters = [
            (centre / setting.sigma, push / setting.sigma, min(count / degree, 0.5), min(level / degree**0.5, 1))
            for centre, push, count, level in _CLUSTERS
        ]

    def push(self, noise: Noises, parts: NDArray[np.int64], random: np.random.Generator) -> None:
        """Turn the channel's noise into that of each row's part, where that is a broad one."""
        for part in range(1, BROAD_PARTS):
            rows = np.flatnonzero(parts == part)
            if len(rows):
                (self._push_regions if part < _CLUSTER else self._push_clusters)(noise, rows, part, random)

    def _push_regions(self, noise: Noises, rows: NDArray[np.int64], part: int, random: np.random.Generator) -> None:
        positions = np.arange(self._length)[None]
        if part >= _LOCAL:  # The last regions wrap round.
            firsts = random.choice(self._length, (len(rows), 1), p=self._firsts[(part - _LOCAL) % 2])
            positions = (firsts + np.arange(self._span)) % self._length
        blocks = noise.reshape(len(noise), self._length, -1)
        draws = random.random((len(rows), positions.shape[1], blocks.shape[2]), np.float32)
        blocks[rows[:, None], positions] += _PUSH * (draws < self._chances[part])

    def _push_clusters(self, noise: Noises, rows: NDArray[np.int64], part: int, random: np.random.Generator) -> None:
        kind, place = divmod(part - _CLUSTER, 2)
        centre_push, push, chance, halo = self._clusters[kind]
        centres = random.choice(noise.shape[1], len(rows), p=self._centres[place])
        near = neighbours(self._code)[centres]
        noise[rows, centres] += centre_push
        pushes = np.where(random.random(near.nnz) < chance, push, halo)
        noise[np.repeat(rows, np.diff(near.indptr)), near.indices] += pushes

    def log_ratios(self, noise: Noises) -> Reals:
        """`[parts, frames]`: the logarithm of each part's density over the channel's."""
        ratios, noise = np.zeros((BROAD_PARTS, len(noise))), np.ascontiguousarray(noise.T)
        excess = np.exp(np.minimum(_log_ratio(noise, _PUSH), 80)) - 1
        excess[~self._is_sent] = 0  # The decoder never sees their noise.
        excess = excess.reshape(self._length, len(noise) // self._length, noise.shape[1])
        for part in (*range(1, _LOCAL), *range(_LOCAL, _CLUSTER, 2)):
            positions = np.log(1 + self._chances[part] * excess).sum(axis=1).astype(np.float64)
            if part < _LOCAL:
                ratios[part] = positions.sum(axis=0)
            else:
                regions = np.sum([np.roll(positions, -offset, axis=0) for offset in range(self._span)], axis=0)
                ratios[part : part + 2] = _log_means(self._firsts, regions)
        for kind, (centre_push, push, chance, halo) in enumerate(self._clusters):
            hard, soft = _log_ratio(noise, push) + math.log(chance), _log_ratio(noise, halo) + math.log1p(-chance)
            each = np.maximum(hard, soft) + np.log(1 + np.exp(-np.minimum(np.abs(hard - soft), 60)))
            clusters = _log_ratio(noise, centre_push) + neighbours(self._code) @ each
            clusters[~self._is_sent] = -np.inf
            ratios[_CLUSTER + 2 * kind :][:2] = _log_means(self._centres.astype(np.float32), clusters)
        return ratios


def _log_ratio(noise: Noises, shift: float | np.float32) -> Noises:
    return np.float32(shift) * noise - np.float32(shift * shift / 2)


def _log_means(chances: NDArray[np.floating], logs: NDArray[np.floating]) -> Reals:
    """log(`chances` @ exp(`logs`)). Terms far below the largest count as e^−60 of it, and so as nothing."""
    largest = logs.max(axis=0)
    return np.log(np.einsum("pi,if->pf", chances, np.exp(np.maximum(logs - largest, -60))), dtype=np.float64) + largest


def _normalised(rows: object) -> Reals:
    values = np.array(rows, np.float64)
    return values / values.sum(axis=1, keepdims=True)
