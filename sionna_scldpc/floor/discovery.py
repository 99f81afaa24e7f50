"""Finding error events: in the graph, by impulses, and by walks from failed frames.

The graph and the impulses (Cole, Wilson, Hall and Giallorenzi, arXiv cs/0605051) give sets of bits, whose shifts
`measure_sets` then finds by trial. A walk gives the bits and the shifts at once.
"""

import math
import threading
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.analysis.weaknesses import light_codewords
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.permanents import permanent_words
from sionna_scldpc.floor.events import MOST_COLUMNS, Columns, Copies, Event, neighbours
from sionna_scldpc.floor.trials import Noises, Setting, Trials, Wrong
from sionna_scldpc.kernels.ears import count_sets, ear_lengths, new_beam
from sionna_scldpc.kernels.tanner import node_lists

_STEPS_A_BIT, _MOST_STEPS = 1e5, 5e8  # The most take about two seconds.
_MOST_ROOTS = 5000
_MOST_SETS = 20_000
_SHORT = 2000  # Below this length, impulses and failures find the light codewords sooner than a search.

STAIRS = (1.4, 1.4, 1.3, 1.2, 1.15, 1.1, 1.1, 1.07, 1.05, 1.05)  # Factors by which a push grows or shrinks.
_SCREENS = 2  # Trials that a set must fail once, before it is measured.
# The other bits' noise helps a rare failure, so its typical push is less than the one that fails every second time.
_TYPICAL = 0.85

WALK_STEPS = 300
_SETTLING = 100  # Steps that are not averaged.
_PHASE = 25  # Steps between two choices of the bits that move slowly.
_ACCEPTANCE = 0.25
_PACES = np.array([2.5, 1.0, 0.5], np.float32)  # Of bits that are far from the wrong ones, near them, and wrong.
_FEW_BITS = 4
_LEAST_HALO = 0.12  # In standard deviations.
_STRANGER = 1.4  # So much more evidence is asked of a bit that shares no check with another suspect.


def graph_sets(code: Code) -> list[Columns]:
    """One of each family of trapping sets and light codewords that a quick search finds, the likely worst first."""
    words = {permanent_words(code)[1]}
    if code.n >= _SHORT and (code.pcm.getnnz(axis=0) == 1).any():  # No ear ends in a bit of degree 1.
        words.add(light_codewords(code).columns)
    copies, is_known = Copies.of(code), np.isin(np.arange(code.n), code.known)
    is_sent = np.isin(np.arange(code.n), code.sent_positions)
    random = np.random.default_rng(0)
    sets, ranks = [], []
    for (_, unsatisfied), members in _ear_sets(code, copies).items():
        members = random.permutation(members[~is_known[members].any(axis=1)])
        # The graph does not say which class this decoder minds, so each has a turn before a better one is used up.
        ranks.append(is_sent[members].sum(axis=1) + 2 * unsatisfied + np.log2(1 + np.arange(len(members))))
        sets += list(members[:_MOST_SETS])
        ranks[-1] = ranks[-1][:_MOST_SETS]
    order = np.argsort(np.concatenate([[], *ranks]), kind="stable")[: min(_MOST_SETS, 5 * code.n)]
    ordered = [np.array(sorted(word), np.int64) for word in sorted(words) if 0 < len(word) <= MOST_COLUMNS]
    ordered += [np.sort(sets[index]) for index in order]
    return list({copies.name(columns): columns for columns in ordered}.values())


def _ear_sets(code: Code, copies: Copies) -> dict[tuple[int, int], Columns]:
    """By class, `[sets, a]`: the sets through one bit of each circulant, in the middle period of a long chain."""
    starts, neighbours = node_lists(code.pcm)
    beam = new_beam(starts, code.n)._replace(neighbours=neighbours)
    roots = np.arange(0, code.n, copies.z)
    if copies.ring or code.n > 3 * copies.step:
        roots = roots[roots // copies.step == code.n // copies.step // 2]
    roots = roots[:: len(roots) // _MOST_ROOTS + 1]
    steps = int(min(_STEPS_A_BIT * code.n, _MOST_STEPS)) // len(roots)
    first_ear, later_ear, _ = ear_lengths(beam, int(min(code.girth, 12)), steps // 4)
    found = defaultdict(list)
    for root in roots.tolist():
        count_sets(beam, root, first_ear, later_ear, steps // 32)
        for size, unsatisfied in np.argwhere(beam.counts).tolist():
            count = min(beam.counts[size, unsatisfied], _MOST_SETS // len(roots))
            found[size, unsatisfied].append(beam.sets[size, unsatisfied, :count, :size].copy())
    return {kind: np.concatenate(parts) for kind, parts in found.items()}


def stuck_set(code: Code, wrong: NDArray[np.bool_]) -> Columns | None:
    """A frame's wrong bits, or the start of a burst that ran along the chain; None if they are too many or none."""
    columns = np.flatnonzero(wrong)
    if len(columns) > MOST_COLUMNS:
        width = code.n // code.chain.length
        columns = columns[columns // width <= columns[0] // width + code.chain.memory]
    return columns if 0 < len(columns) <= MOST_COLUMNS else None


def try_impulses(setting: Setting, key: int, count: int, largest: int) -> list[Columns]:
    """Push small connected sets far beyond the threshold, and return where the decoder got stuck."""
    trials = Trials(setting, key)
    code, random = trials.code, trials.random
    rows, columns = code.pcm, code.pcm.tocsc()

    def grown(size: int) -> Columns:
        """Each new bit lies on as many of the set's unsatisfied checks as any, and adds the fewest new ones."""
        members, unsatisfied = [int(random.choice(code.sent_positions))], set[int]()
        while len(members) < size:
            unsatisfied ^= set(columns.indices[columns.indptr[members[-1]] : columns.indptr[members[-1] + 1]].tolist())
            near = (rows.indices[rows.indptr[row] : rows.indptr[row + 1]].tolist() for row in sorted(unsatisfied))
            touches = Counter(chain.from_iterable(near))
            for member in members:
                del touches[member]
            if not touches:
                break
            options = np.array(list(touches))
            gains = 2 * np.array(list(touches.values())) - (columns.indptr[options + 1] - columns.indptr[options])
            members.append(int(options[np.argmax(gains + random.random(len(options)))]))
        return np.sort(members)

    impulses = [grown(size) for size in random.integers(1, largest + 1, count)]
    noise = trials.noise(count)
    # Half of them meet a weak signal without noise, on which a decoder settles in the nearest trapping set.
    noise[::2] = random.uniform(0.3, 0.7, (len(noise[::2]), 1)) / setting.sigma
    for row, impulse in zip(noise, impulses, strict=True):
        row[impulse] = random.uniform(2, 4) / setting.sigma
    found = []
    for wrong, impulse in zip(trials.wrong(noise), impulses, strict=True):
        if wrong.any():
            stuck = stuck_set(code, wrong)
            found += [impulse] if stuck is None else [stuck, impulse]
    return found


def measure_sets(
    setting: Setting, key: int, sets: Sequence[Columns], reach: float | None
) -> tuple[list[Event], list[Columns]]:
    """The event of each set that can be made to fail, and the sets on which the decoder then got stuck.

    All bits of a set get one push, on top of the channel's noise. It grows after a success and shrinks after a failure.
    A set that stands a push of the length `reach` is too far to matter, and is left out.
    """
    trials = Trials(setting, key)
    if reach is not None:
        noise = trials.noise(_SCREENS * len(sets))
        for row, columns in zip(noise, _SCREENS * list(sets), strict=True):
            row[columns] = reach / _TYPICAL / np.sqrt(len(columns)) / setting.sigma
        near = trials.wrong(noise).any(axis=1).reshape(_SCREENS, -1).any(axis=0)
        if not (sets := [sets[index] for index in np.flatnonzero(near).tolist()]):
            return [], []
    rows = np.repeat(np.arange(len(sets)), [len(columns) for columns in sets])
    columns = np.concatenate(sets)
    pushes, ever_failed = np.full(len(sets), 1.4), np.zeros(len(sets), bool)
    last_wrong = np.zeros((len(sets), setting.code.n), bool)
    for factor in STAIRS:
        noise = trials.noise(len(sets))
        noise[rows, columns] = pushes[rows] / setting.sigma
        wrong = trials.wrong(noise)
        failed = wrong.any(axis=1)
        last_wrong[failed] = wrong[failed]
        ever_failed |= failed
        pushes *= np.where(failed, 1 / factor, factor)
    events = [
        Event(sets[index], np.full(len(sets[index]), _TYPICAL * pushes[index], np.float32))
        for index in np.flatnonzero(ever_failed).tolist()
    ]
    stuck = (stuck_set(trials.code, wrong) for wrong in last_wrong[ever_failed])
    return events, [columns for columns in stuck if columns is not None]


def find_causes(
    setting: Setting, key: int, noise: Noises, wrong: Wrong, cancelled: threading.Event | None
) -> list[list[Event]]:
    """The events of each of these failures, by a random walk among the noise that fails. Nothing once `cancelled`.

    The wrong bits need not be the cause: a window decides too early, a burst grows from a small seed, a punctured bit
    has no noise. A step mixes fresh noise in, x' = √(1 − s²) x + s ξ, which leaves the channel's density as it is, and
    stands only if the decoder still fails. What the failure does not need averages out, and the walk drifts to likelier
    failures.
    """
    trials = Trials(setting, key)
    noise, wrong = noise.copy(), wrong.copy()
    sizes = np.full((len(noise), 1), 0.3, np.float32)
    sums, wrong_counts, moves = np.zeros_like(noise), np.zeros(noise.shape, np.int16), np.zeros(len(noise), np.int64)
    for step in range(WALK_STEPS):
        if cancelled and cancelled.is_set():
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
    averaged = WALK_STEPS - _SETTLING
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
