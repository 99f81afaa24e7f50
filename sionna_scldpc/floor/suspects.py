"""Sets of bits that the graph alone makes suspect."""

from collections import defaultdict

import numpy as np

from sionna_scldpc.analysis.codewords import light_codewords
from sionna_scldpc.analysis.permanents import permanent_words
from sionna_scldpc.codes.code import Code
from sionna_scldpc.floor.events import MOST_COLUMNS, Columns, Copies
from sionna_scldpc.kernels.ears import count_sets, ear_lengths, new_beam

_STEPS_A_BIT, _MOST_STEPS = 1e5, 5e8  # The most take about two seconds.
_MOST_ROOTS = 5000
_MOST_SETS = 20_000
_SHORT = 2000  # Below this length, impulses and failures find the light codewords sooner than a search.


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
    rows, columns = code.pcm, code.pcm.tocsc()
    beam = new_beam(np.concatenate([columns.indptr, rows.indptr[1:] + rows.nnz], dtype=np.int64), code.n)
    beam.neighbours[:] = np.concatenate([columns.indices + code.n, rows.indices])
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
