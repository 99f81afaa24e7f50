import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import sionna_scldpc as sc
from sionna_scldpc.cli._codes import resolve_code

HUGE = 10**9
REGULAR = sc.Ensemble.regular(3, 6)
CODE = REGULAR.lift(z=16, length=14)
ABSURD = {
    "z": lambda: REGULAR.lift(z=HUGE, length=10),
    "length": lambda: REGULAR.lift(z=10, length=HUGE),
    "ring": lambda: REGULAR.lift(z=10, length=HUGE + 7, tail_biting=True),
    "period": lambda: REGULAR.lift(z=10, length=10, period=HUGE),
    "girth": lambda: REGULAR.lift(z=10, length=10, girth=HUGE),
    "degrees": lambda: sc.Ensemble.regular(HUGE, 2 * HUGE + 1),
    "edges": lambda: sc.Ensemble([[HUGE, 1e300]]),
    "dense": lambda: sc.Ensemble([[[1000, 1000]]]).lift(z=2000, length=1),
    "memory": lambda: sc.Ensemble([[[3, 3]]]).spread(HUGE),
    "base matrix": lambda: REGULAR.base_matrix(HUGE),
    "with_length": lambda: CODE.with_length(HUGE),
    "doped": lambda: CODE.doped(range(HUGE)),
    "punctured": lambda: sc.Code(CODE.pcm, punctured=range(HUGE)),
    "matrix": lambda: sc.Code(scipy.sparse.coo_matrix((HUGE, 2 * HUGE))),
    "k": lambda: sc.fit_code(HUGE, 2 * HUGE),
    "family": lambda: sc.link_code(10_000_000, 20_000_000),
    "versions": lambda: sc.harq_code(3_000_000, 9_000_000),
    "coupled z": lambda: sc.coupled_code([[0, 1]], [[0, 1]], z=HUGE, length=4),
    "coupled length": lambda: sc.coupled_code([[0, 1]], [[0, 1]], z=4, length=HUGE),
    "partition": lambda: sc.coupled_code([[0, HUGE]], [[0, 1]], z=4, length=4),
    "power of D": lambda: sc.polynomial_code("1, D^999999999", length=4),
    "command line": lambda: resolve_code(f"regular:3,6,z={HUGE},length={HUGE}"),
}


@pytest.mark.parametrize("name", ABSURD)
def test_an_absurd_size_is_refused_before_it_is_allocated(name):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"limit is|out of range: use"):
            ABSURD[name]()
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_the_design_rate_needs_no_matrix():
    assert REGULAR.design_rate(HUGE) == pytest.approx(0.5 - 1 / HUGE, abs=1e-15)
    gaps = sc.Ensemble([[[1, 1, 1], [0, 0, 0]], [[0, 0, 0], [1, 0, 1]], [[0] * 3] * 2, [[1, 1, 0], [0, 0, 0]]])
    for length in range(1, 6):
        checks = np.count_nonzero(gaps.base_matrix(length).any(axis=1))
        assert gaps.design_rate(length) == pytest.approx(1 - checks / (3 * length))


def test_sizes_may_be_whole_floats():
    assert sc.fit_code(3000 * 0.7, np.float32(3000)) == sc.fit_code(2100, 3000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sc.fit_code("2100", 3000), "k='2100'"),
        (lambda: sc.fit_code(float("inf"), 3000), "k=inf"),
        (lambda: sc.window_interleaver(REGULAR, 4), "pass Code"),
        (lambda: sc.save_code(CODE, 3), "path=3"),
        (lambda: sc.load_code(CODE.pcm, modulo="yes"), "modulo='yes'"),
        (lambda: sc.load_ensemble([[3, 3]], chain=(1, 0, 1, 2)), "pass Chain"),
        (lambda: REGULAR.lift(z=16, length=8, tail_biting="no"), "tail_biting='no'"),
        (lambda: REGULAR.lift(z=16, length=8, termination=True), "termination"),
    ],
)
def test_a_wrong_type_is_named(call, message):
    with pytest.raises(TypeError, match=message):
        call()
