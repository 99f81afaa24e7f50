"""Non-uniform schedules: masks of the check updates that a window performs."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import integer
from sionna_scldpc.algorithms.geometry import protograph
from sionna_scldpc.algorithms.pruning import reach
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.code import Code

# The paper's λ = 0.1 weighs against the summed loss of its batch of 100, and our loss is a mean.
PENALTY = 0.1 / 100


def count_updates(code: Code, window: Window) -> int:
    """Protograph check updates in one stage in the middle of the chain, if it does not stop early.

    >>> import sionna_scldpc as sc
    >>> code, wd = sc.Ensemble.regular(3, 6).lift(z=100, length=20, seed=0), sc.load_preset("wd")
    >>> count_updates(code, wd), count_updates(code, pragmatic_schedule(code, wd))
    (84, 55)
    """
    window.check(code)
    return int(reach(code, window).updates.sum())


def reach_counts(code: Code, window: Window, *, target_size: int = 1, normalize: bool = False) -> NDArray[np.float64]:
    """The target reach counts N of Yun et al., `[iteration, protograph check]`.

    In the last iteration a check counts 1 if it touches the target. One iteration earlier the counts are multiplied by
    B·Bᵀ, B being the window's protograph. With `normalize`, each iteration's counts add up to 1.

    >>> import sionna_scldpc as sc
    >>> code = sc.Ensemble.regular(3, 6).lift(z=100, length=20, seed=0)
    >>> reach_counts(code, sc.load_preset("wd"))[8, :6].tolist()
    [6.0, 10.0, 12.0, 6.0, 2.0, 0.0]
    """
    window.check(code)
    matrix = protograph(code).window_matrix(window.size)
    targets = integer("target_size", target_size, 1, window.size) * code.chain.variables
    counts = np.zeros((window.num_iter, matrix.shape[0]))
    latest = (matrix[:, :targets].getnnz(axis=1) > 0).astype(float)
    for row in counts[::-1]:
        row[:] = latest / latest.sum() if normalize else latest
        latest = matrix @ (matrix.T @ row)
    return counts


def pragmatic_schedule(code: Code, window: Window) -> Window:
    """The schedule of Hassan et al. (2017): each iteration drops one more position from the rear, with period W."""
    positions = np.arange(window.size * code.chain.checks) // code.chain.checks
    return window.with_tables(active=positions < window.size - np.arange(window.num_iter)[:, None] % window.size)


def insignificance_scores(code: Code, damped: Window) -> NDArray[np.float64]:
    """Each update's damping factor over its normalised reach count; infinite where it cannot reach the target."""
    if damped.tables.damping is None:
        raise ValueError("the window has no damping factors: train them with learn_schedule")
    counts = reach_counts(code, damped, normalize=True)
    return np.divide(damped.tables.damping, counts, out=np.full(counts.shape, np.inf), where=counts > 0)


def checked_budget(code: Code, window: Window, budget: Any) -> int:
    """`budget`, if the window has that many updates."""
    return integer("budget", budget, 1, count_updates(code, window))


def greedy_schedule(code: Code, damped: Window, budget: int) -> Window:
    """`damped` without its damping, and with only `budget` updates.

    Each round looks at every check's last active update and drops the one with the largest insignificance score.
    Where that leaves earlier updates unable to reach the target, they go too, and count.
    """
    budget, scores = checked_budget(code, damped, budget), insignificance_scores(code, damped)
    window = damped.with_tables(damping=None)
    active = reach(code, window).updates
    while active.sum() > budget:
        iteration, check = np.nonzero(active)
        is_last = iteration == (len(active) - 1 - active[::-1].argmax(axis=0))[check]
        # Ties go to the rear. Other updates are tried only if every last one would take too many with it.
        for index in np.lexsort((-check, -scores[iteration, check], ~is_last)):
            fewer = active.copy()
            fewer[iteration[index], check[index]] = False
            if (fewer := reach(code, window.with_tables(active=fewer)).updates).sum() >= budget:
                active = fewer
                break
    return window.with_tables(active=active)
