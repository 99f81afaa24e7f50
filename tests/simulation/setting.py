"""A chain that decodes in microseconds and fails often."""

from pathlib import Path

import sionna_scldpc as sc

ROOT = Path(__file__).parents[2]
CODE = sc.Ensemble.regular(3, 6).lift(z=16, length=12, seed=0)
GOOD, POOR = sc.Window(size=6, num_iter=10), sc.Window(size=4, num_iter=3)
BOTH = {"good": GOOD, "poor": POOR}


def run(algorithms=BOTH, ebno_db=3.5, *, code=CODE, **options):
    return sc.simulate(code, algorithms, ebno_db, **{"threads": 1, "max_errors": 30} | options)
