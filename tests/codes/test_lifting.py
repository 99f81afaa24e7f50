import math

import numpy as np
import pytest
from scipy.sparse import bmat
from scipy.sparse.csgraph import shortest_path

import sionna_scldpc as sc
from sionna_scldpc import Code, Ensemble

REGULAR = Ensemble.regular(3, 6)
UNEVEN = Ensemble([[[1, 0, 2], [0, 1, 0]], [[0, 1, 1], [2, 1, 0]]])


def girth_by_removing_edges(pcm):
    """The shortest cycle through an edge is that edge and the shortest other path between its ends."""
    best = math.inf
    for row, column in zip(*np.nonzero(pcm), strict=True):
        rest = pcm.astype(float)
        rest[row, column] = 0
        graph = bmat([[np.zeros((len(pcm),) * 2), rest], [rest.T, None]], "csr")
        best = min(best, shortest_path(graph, indices=row, unweighted=True)[len(pcm) + column] + 1)
    return best


def test_the_reference_code_never_changes(reference_code):
    code = reference_code
    assert code.fingerprint == "9e0ef03324625863"
    assert (code.n, code.m, code.k, code.girth, code.period) == (20000, 10200, 9802, 10, 6)
    assert code.circulants is not None


@pytest.mark.parametrize(
    ("ensemble", "options", "fingerprint"),
    [
        (REGULAR, {"z": 8, "length": 12}, "63b05f3b107e6bb8"),
        (REGULAR, {"z": 20, "length": 9, "period": None, "seed": 3}, "56b00a22e04118de"),
        (REGULAR, {"z": 70, "length": 9, "kind": "permutation"}, "b40daa0adf5e1d6e"),
        (Ensemble.regular(7, 49), {"z": 97, "length": 56}, "5d4b8e9ccd428a70"),
    ],
)
def test_seeded_liftings_never_change(ensemble, options, fingerprint):
    assert ensemble.lift(**options).fingerprint == fingerprint


@pytest.mark.parametrize("kind", ["circulant", "permutation"])
@pytest.mark.parametrize("period", [1, 3, "auto", None])
@pytest.mark.parametrize("ensemble", [REGULAR, UNEVEN])
def test_each_block_has_the_degrees_of_its_base_entry(ensemble, kind, period):
    z, length = 23, 9
    code = ensemble.lift(z=z, length=length, kind=kind, period=period, seed=1)
    base = ensemble.base_matrix(length)
    blocks = code.pcm.toarray().reshape(len(base), z, -1, z)
    assert (blocks.sum(axis=3) == base[:, None, :]).all()
    assert (blocks.sum(axis=1) == base[:, :, None]).all()
    assert code.period == (2 * ensemble.memory + 2 if period == "auto" else period)
    assert (code.circulants is not None) == (kind == "circulant")
    overlaps = (code.pcm @ code.pcm.T).toarray()
    assert np.triu(overlaps, 1).max() == 1  # No 4-cycle.


def test_seeds_differ_and_lengths_share_a_lifting():
    assert REGULAR.lift(z=20, length=8, seed=1) != REGULAR.lift(z=20, length=8, seed=2)
    assert REGULAR.lift(z=20, length=8).with_length(21) == REGULAR.lift(z=20, length=21)


@pytest.mark.parametrize(
    "options",
    [{"z": 2, "girth": 4}, {"z": 5}, {"z": 13}, {"z": 13, "period": 1}, {"z": 11, "kind": "permutation"}],
)
def test_girth_is_the_shortest_cycle(options):
    code = REGULAR.lift(length=3, **options)
    assert code.girth == girth_by_removing_edges(code.pcm.toarray())


def test_a_tree_has_no_cycle_and_a_ring_has_one():
    ring = np.eye(7, dtype=int) + np.roll(np.eye(7, dtype=int), 1, axis=1)
    assert (Code(ring[1:]).girth, Code(ring).girth) == (math.inf, 14)


@pytest.mark.parametrize(("kind", "z", "girth"), [("circulant", 90, 10), ("permutation", 30, 8), ("circulant", 4, 6)])
def test_an_explicit_girth_is_met(kind, z, girth):
    assert REGULAR.lift(z=z, length=14, girth=girth, kind=kind).girth >= girth


@pytest.mark.parametrize(("memory", "girth"), [(1, 6), (2, 6), (3, 8), (4, 8)])
def test_the_five_ten_codes_reach_the_girth_that_their_parallel_edges_allow(memory, girth):
    assert Ensemble([[5 - memory] * 2] + [[1, 1]] * memory).lift(z=300, length=12).girth == girth


def test_an_array_code_stands_in_where_the_search_fails():
    code = Ensemble.regular(8, 16).lift(z=17, length=24)
    assert (code.girth, code.period) == (6, 8)


def test_the_default_is_not_time_invariant_because_that_has_codewords_of_weight_six():
    # Checks a(D) x + b(D) y = 0 with commuting a and b are met by x = b(D), y = a(D). A row lists both, mirrored.
    code = REGULAR.lift(z=100, length=8, period=1)
    position, variable, copy = np.unravel_index(code.pcm[400].indices, (8, 2, 100))
    word = np.zeros((8, 2, 100), int)
    word[4 - position, 1 - variable, -copy] = 1
    assert word.sum() == 6
    assert not (code.pcm @ word.ravel() % 2).any()


def test_four_cycles_are_never_silent():
    with pytest.warns(UserWarning, match="z=2 has 4-cycles"):
        assert REGULAR.lift(z=2, length=6).girth == 4


@pytest.mark.parametrize(
    ("ensemble", "options", "message"),
    [
        (REGULAR, {"z": 3, "girth": 12}, "girth=12 was not reached with z=3, only girth [46]: use a larger z"),
        (REGULAR, {"girth": 8, "period": 1}, "period=1 always close a 6-cycle"),
        (Ensemble([[3, 3], [1, 1]]), {"girth": 8}, 'use kind="permutation"'),
        (REGULAR, {"girth": 7}, "even length"),
        (REGULAR, {"girth": 2}, "girth=2 is out of range"),
        (Ensemble([[3, 3], [1, 1]]), {"z": 2}, "z=2 is too small for 3 parallel edges"),
        (REGULAR, {"length": 0}, "length=0"),
        (REGULAR, {"z": 2.5}, "z=2.5 is not an integer"),
        (REGULAR, {"seed": -1}, "seed=-1"),
        (REGULAR, {"kind": "random"}, "kind='random'"),
        (REGULAR, {"period": 0}, "period=0"),
    ],
)
def test_impossible_liftings_are_refused(ensemble, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ensemble.lift(**{"z": 40, "length": 8, **options})


def test_punctured_protograph_columns_are_punctured_at_every_position():
    code = Ensemble(UNEVEN.components, punctured=[1]).lift(z=12, length=4)
    assert np.array_equal(code.punctured, np.flatnonzero(np.arange(code.n) // 12 % 3 == 1))


@pytest.mark.parametrize(
    ("ensemble", "options", "weight", "way_out"),
    [
        (REGULAR, {"period": 1}, 6, {"period": "auto"}),
        (REGULAR, {"period": 1, "tail_biting": True}, 6, {"kind": "permutation"}),
        (sc.Ensemble.regular(4, 8), {"period": 1}, 8, {"period": "auto"}),
        (sc.Ensemble([[2, 2], [1, 1]]), {"period": 1}, 6, {"period": "auto"}),
        (sc.Ensemble([[[3, 3]]]), {}, 6, {"kind": "permutation"}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_very_light_codewords_are_named_with_a_way_out(ensemble, options, weight, way_out):
    [(name, value)] = way_out.items()
    with pytest.warns(UserWarning, match=f'weight {weight} or less.*{name}="{value}"'):
        code = ensemble.lift(z=100, length=8, **options)
    assert sc.light_codewords(code, max_weight=weight).weight == weight
    assert (
        sc.light_codewords(ensemble.lift(z=100, length=8, **options | way_out), max_weight=weight).lower_bound > weight
    )


def test_cycles_of_degree_2_are_blamed_on_the_ensemble():
    with pytest.warns(UserWarning, match="use fewer variables of degree 2"):
        sc.Ensemble.regular(2, 4).lift(z=100, length=8)
