"""The cause of a failure, found by a random walk among the noise that fails.

The wrong bits need not be the cause: a window decides too early, a burst grows from a small seed, a punctured bit has
no noise. A step mixes fresh noise in, x' = √(1 − s²) x + s ξ, which leaves the channel's density as it is, and stands
only if the decoder still fails. What the failure does not need averages out, and the walk drifts to likelier failures.
"""

import math
import time

import numpy as np

from sionna_scldpc.floor.events import MOST_COLUMNS, Columns, Event, neighbours
from sionna_scldpc.floor.trials import Noises, Setting, Trials, Wrong

STEPS = 300
_SETTLING = 100  # Steps that are not averaged.
_PHASE = 25  # Steps between two choices of the bits that move slowly.
_ACCEPTANCE = 0.25
_PACES = np.array([2.5, 1.0, 0.5], np.float32)  # Of bits that are far from the wrong ones, near them, and wrong.
_FEW_BITS = 4
_LEAST_HALO = 0.12  # In standard deviations.
_STRANGER = 1.4  # So much more evidence is asked of a bit that shares no check with another suspect.


def find_causes(setting: Setting, key: int, noise: Noises, wrong: Wrong, deadline: float) -> list[list[Event]]:
    """The events of each of these failures. Nothing if `time.time()` passes the deadline."""
    trials = Trials(setting, key)
    noise, wrong = noise.copy(), wrong.copy()
    sizes = np.full((len(noise), 1), 0.3, np.float32)
    sums, wrong_counts, moves = np.zeros_like(noise), np.zeros(noise.shape, np.int16), np.zeros(len(noise), np.int64)
    for step in range(STEPS):
        if time.time() > deadline:
            return []
        if step % _PHASE == 0:  # Small steps on the likely cause let all other bits take large ones.
            paces = _PACES[np.where(wrong & (noise > 0.5), 2, wrong | _near(setting, wrong))]
        steps = np.minimum(paces * sizes, 1)
        proposed = np.sqrt(1 - steps * steps) * noise + steps * trials.noise(len(noise))
        outcome = trials.wrong(proposed)
        failed = np.asarray(outcome.any(axis=1))
        noise[failed], wrong[failed] = proposed[failed], outcome[failed]
        sizes = np.clip(sizes * np.exp(0.15 * (failed[:, None] - _ACCEPTANCE), dtype=np.float32), 0.05, 1)
        if step >= _SETTLING:
            sums += noise
            wrong_counts += wrong
            moves += failed
    averaged = STEPS - _SETTLING
    return [
        _events(setting, sums[row] / averaged, wrong_counts[row] > averaged / 4) if moves[row] else []
        for row in range(len(noise))
    ]


def _near(setting: Setting, marked: Wrong) -> Wrong:
    """The bits that share a check with a marked one."""
    pcm = setting.code.pcm.astype(np.float32)
    return np.asarray(pcm.T @ (pcm @ marked.T.astype(np.float32)) > 0).T


def _events(setting: Setting, means: Noises, often_wrong: Wrong) -> list[Event]:
    """The bits whose mean noise stands out from the others'. One that was often wrong needs less evidence."""
    code = setting.code
    is_sent = np.isin(np.arange(code.n), code.sent_positions)

    def threshold(candidates: Wrong, alike: Wrong) -> float:
        values = means[alike & is_sent] if (alike & is_sent).sum() > 20 else means[is_sent]
        scatter = 1.48 * float(np.median(np.abs(values - np.median(values))))
        return scatter * math.sqrt(2 * math.log(max(candidates.sum() / 4, 2)))

    near = _near(setting, often_wrong) & ~often_wrong
    far = ~near & ~often_wrong
    limits = np.select([often_wrong, near], [threshold(often_wrong, far), threshold(near, near)], threshold(far, far))
    suspect = is_sent & (means > limits)
    suspect &= ~far | (neighbours(code) @ suspect > 0) | (means > _STRANGER * limits)
    chosen = np.flatnonzero(suspect)
    chosen = np.sort(chosen[np.argsort(-means[chosen])[:MOST_COLUMNS]])
    # Beside a few wrong bits, a walk stays with one of many helpers that would do. So those bits are an event too.
    inner = chosen[often_wrong[chosen]]
    cores = [chosen, inner] if len(inner) < len(chosen) and often_wrong.sum() <= _FEW_BITS else [chosen]
    return [_with_halo(setting, means, core) for core in cores if len(core)]


def _with_halo(setting: Setting, means: Noises, core: Columns) -> Event:
    """The core, and a small common push on each of its unsatisfied checks whose other bits were weak."""
    code, pcm = setting.code, setting.code.pcm
    shifts, in_core = np.zeros(code.n, np.float32), np.isin(np.arange(code.n), core)
    is_free = np.isin(np.arange(code.n), code.sent_positions) & ~in_core
    for check in np.flatnonzero(pcm @ in_core.astype(np.int64) % 2):
        others = pcm.indices[pcm.indptr[check] : pcm.indptr[check + 1]]
        others = others[is_free[others]]
        if 0 < len(others) <= MOST_COLUMNS and (halo := means[others].mean()) > _LEAST_HALO:
            shifts[others] = halo
    shifts[core] = (means[core] + means[core].mean()) / 2  # Each mean is noisy, and their common level is not.
    columns = np.flatnonzero(shifts)
    return Event(columns, shifts[columns] * np.float32(setting.sigma))
