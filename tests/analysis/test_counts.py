import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import sionna_scldpc as sc
from sionna_scldpc import count_cycles, light_codewords, trapping_sets
from sionna_scldpc.analysis import searches, weaknesses
from sionna_scldpc.analysis.searches import CycleSearch, SetSearch
from sionna_scldpc.codes.permanents import permanent_words

TANNER = sc.load_code(np.array([[1, 2, 4, 8, 16], [5, 10, 20, 9, 18], [25, 19, 7, 14, 28]]), z=31)


def array_code(p, cut, length):
    """Three block rows with shifts i · j. Column j of row i lies in B0 if j < cut[i], and else in B1."""
    shifts = np.full((length + 1, 3, length, p), -1)
    for position, i, j in np.ndindex(length, 3, p):
        shifts[position + (j >= cut[i]), i, position, j] = i * j % p
    return sc.load_code(shifts.reshape(-1, length * p), z=p, chain=sc.Chain(length, 1, 3, p))


def test_published_cycles_of_an_array_code_with_four_rows():
    code = sc.coupled_code(np.zeros((4, 7), int), np.outer(range(4), range(7)) % 7, z=7, length=30)
    assert count_cycles(code, max_length=6) == {4: 0, 6: 35_280}


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(weaknesses, "QUICK_STEPS", 1e7)


@pytest.mark.parametrize(
    ("p", "cut", "length", "published"),
    [
        *((5, [2, 3, 5], length, 35 * length - 25) for length in (1, 2, 9)),
        (17, [17, 17, 17], 30, 138_720),
        (17, [4, 9, 13], 30, 59_024),
    ],
)
def test_published_cycles_of_array_codes(p, cut, length, published):
    assert count_cycles(array_code(p, cut, length), max_length=6) == {4: 0, 6: published}


@pytest.mark.parametrize(("length", "cycles", "sets"), [(1, 21, 7), (2, 140, 63), (3, 259, 119)])
def test_published_absorbing_sets_of_an_array_code(length, cycles, sets):
    code = array_code(7, [2, 3, 5], length)
    found = trapping_sets(code, max_size=4, max_unsatisfied=3)
    assert (count_cycles(code, max_length=6)[6], found.absorbing[3, 3], found.absorbing[4, 2]) == (cycles, cycles, sets)


def test_published_counts_of_the_tanner_code():
    assert count_cycles(TANNER, max_length=13) == {4: 0, 6: 0, 8: 465, 10: 3720, 12: 22630}
    found = trapping_sets(TANNER, max_size=8, max_unsatisfied=4)
    assert [found.counts[kind] for kind in [(4, 4), (5, 3), (8, 2), (3, 3)]] == [465, 155, 465, 0]
    assert found.exhaustive and Counter((len(one.columns), one.unsatisfied) for one in found.sets)[5, 3] == 155 // 31


def test_a_long_code_of_girth_8_has_a_word_of_weight_24(hurried):
    code = sc.Ensemble([[[2] * 5], [[2] * 5]]).lift(z=1000, length=50)
    found = light_codewords(code)
    assert (code.girth, found.weight, found.permanent_bound, found.exhaustive) == (8, 24, 24, False)
    assert not (code.pcm[:, list(found.columns)].sum(axis=1) % 2).any()
    with pytest.warns(UserWarning, match="weight 24 among 250,000 bits.*a larger z cannot help"):
        assert "one of weight 24" in weaknesses.weaknesses(code, as_text=True)["codewords"]


def test_the_survey_of_a_short_code(hurried, recwarn):
    facts = weaknesses.weaknesses(TANNER)
    assert facts["cycles"] == {8: 465, 10: 3720} and facts["codewords"]["permanent_bound"] == 24  # (3 + 1)!
    assert {"size": 5, "unsatisfied": 3, "count": 155, "absorbing": 155} in facts["trapping_sets"]["classes"]
    assert not recwarn


@st.composite
def small_codes(draw):
    """Chains and rings of up to 24 bits, with parallel edges, any period, and known bits that may break a symmetry."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    z, length = draw(st.sampled_from([(1, 8), (2, 6), (3, 4), (4, 3), (6, 2)]))
    period, ring, circulant = draw(st.sampled_from([1, 2, length])), draw(st.booleans()), random.random() < 0.8
    chain = sc.Chain(length, 1, 2, 2, tail_biting=ring)
    patterns = random.random((period, 2, 2, 2, z)) < 0.65 / z
    pcm = np.zeros((chain.check_positions, 2, z, length, 2, z), int)
    for position, lag, check, variable, copy in np.ndindex(length, 2, 2, 2, z):
        row = np.roll(patterns[position % period, lag, check, variable], copy * (1 if circulant else -1))
        pcm[(position + lag) % chain.check_positions, check, copy, position, variable] = row
    known = draw(st.sampled_from([[], [], [5], range(z), range(0, 2 * z * length, 4 * z)]))
    return sc.Code(pcm.reshape(chain.shape(z)), z=z, chain=chain, known=list(known))


def all_sets(code, size):
    """Each set of this many unknown columns, with the number of them that each check meets."""
    sets = np.array(list(itertools.combinations(np.setdiff1d(range(code.n), code.known), size)))
    return sets, code.pcm.toarray().T[sets].sum(axis=1)


@settings(max_examples=30)
@given(small_codes())
def test_cycles_agree_with_a_plain_walk(code):
    pcm, closed = code.pcm.toarray(), Counter()

    def walk(variables, checks):
        for check in set(np.flatnonzero(pcm[:, variables[-1]])) - set(checks):
            closed[2 * len(variables)] += bool(checks and pcm[check, variables[0]])
            for variable in np.flatnonzero(pcm[check]) if len(variables) < 4 else ():
                if variable > variables[0] and variable not in variables:
                    walk([*variables, variable], [*checks, check])

    for first in range(code.n):
        walk([first], [])
    assert count_cycles(code, max_length=8) == {length: closed[length] // 2 for length in (4, 6, 8)}


@settings(max_examples=30)
@given(small_codes())
def test_trapping_sets_agree_with_trying_every_set(code):
    pcm, expected = code.pcm.toarray().astype(int), {}
    for size in range(1, 6):
        sets, meetings = all_sets(code, size)
        fit = (meetings.max(axis=1) <= 2) & ((meetings == 1).sum(axis=1) <= 3) & ((meetings == 2).sum(axis=1) >= size)
        for columns, met in zip(sets[fit], meetings[fit], strict=True):
            part = pcm[:, columns]
            satisfied = part[met == 2].sum(axis=0)
            if satisfied.min() >= 2 and connected_components(part.T @ part)[0] == 1:
                expected[tuple(columns)] = (met == 1).sum(), (2 * satisfied > part.sum(axis=0)).all()
    found = trapping_sets(code, max_size=5, max_unsatisfied=3)
    assert found.counts == Counter((len(columns), odd) for columns, (odd, _) in expected.items())
    assert found.absorbing == Counter((len(columns), odd) for columns, (odd, mark) in expected.items() if mark)
    assert all(expected[one.columns] == one[1:] for one in found.sets)


@settings(max_examples=30)
@given(small_codes())
def test_light_codewords_agree_with_trying_every_word(code):
    counts = [(all_sets(code, weight)[1] % 2 == 0).all(axis=1).sum() for weight in range(1, 6)]
    found, (bound, word) = light_codewords(code, max_weight=5), permanent_words(code)
    if any(counts):
        distance = np.flatnonzero(counts)[0] + 1
        assert (found.weight, found.count, found.exhaustive) == (distance, counts[distance - 1], True)
    else:
        assert (found.lower_bound, found.count) == (6, None)
    for columns in (found.columns, word):
        assert not (code.pcm[:, list(columns)].sum(axis=1) % 2).any() and not np.isin(columns, code.known).any()
    assert bound is None or bound >= found.lower_bound


def test_a_search_can_pause_anywhere(monkeypatch):
    monkeypatch.setattr(searches, "_PIECE", 37)
    assert count_cycles(TANNER, max_length=8)[8] == 465
    assert trapping_sets(TANNER, max_size=5, max_unsatisfied=3).counts == {(5, 3): 155}


def test_the_work_does_not_grow_with_the_length():
    short = sc.Ensemble.regular(3, 6).lift(z=31, length=30)
    costs = [(CycleSearch(c, 10).cost(), SetSearch(c, 6, 2).cost()) for c in (short, short.with_length(900))]
    assert costs[0] == costs[1]


@pytest.mark.parametrize(
    "search",
    [
        lambda: count_cycles(TANNER, max_length=40),
        lambda: trapping_sets(TANNER, max_size=30, max_unsatisfied=4),
        lambda: light_codewords(sc.Ensemble([np.ones((5, 10))]).lift(z=500, length=1), max_weight=60),
    ],
)
def test_a_large_search_is_refused_with_its_cost(search, hurried):
    with pytest.raises(ValueError, match=r"needs about \de\+\d+ steps on this code, some .* hours"):
        search()


def test_a_search_that_runs_out_of_time_says_so():
    found = trapping_sets(TANNER, max_size=30, max_unsatisfied=4, max_seconds=0.01)
    assert not found.exhaustive and "lower bounds" in str(found)
