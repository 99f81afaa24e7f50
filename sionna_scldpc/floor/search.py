"""Sets of bits on which the decoder gets stuck after impulses, and how far a set is from failing."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.codes.code import Code
from sionna_scldpc.floor.events import MOST_COLUMNS, Columns, Event
from sionna_scldpc.floor.trials import Setting, Trials

STAIRS = (1.4, 1.4, 1.3, 1.2, 1.15, 1.1, 1.1, 1.07, 1.05, 1.05)  # Factors by which a push grows or shrinks.
SCREENS = 2  # Trials that a set must fail once, before it is measured.
# The other bits' noise helps a rare failure, so its typical push is less than the one that fails every second time.
_TYPICAL = 0.85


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
        noise = trials.noise(SCREENS * len(sets))
        for row, columns in zip(noise, SCREENS * list(sets), strict=True):
            row[columns] = reach / _TYPICAL / np.sqrt(len(columns)) / setting.sigma
        near = trials.wrong(noise).any(axis=1).reshape(SCREENS, -1).any(axis=0)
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
