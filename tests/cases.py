"""Small codes, noisy frames and one algorithm of each kind, for the tests of both engines."""

from functools import cache

import numpy as np

import sionna_scldpc as sc


@cache
def small_code(name="circulant"):
    ensemble, options = {
        "circulant": (sc.Ensemble.regular(3, 6), {"z": 20}),
        "permutation": (sc.Ensemble.regular(3, 6), {"z": 11, "kind": "permutation", "period": None}),
        "parallel": (sc.Ensemble([[[2, 2]], [[1, 1]]]), {"z": 19}),
        "parallel-permutation": (sc.Ensemble([[[2, 2]], [[1, 1]]]), {"z": 30, "kind": "permutation"}),
        "two-checks": (sc.Ensemble([[[1, 1, 0, 1], [0, 1, 1, 0]], [[1, 0, 1, 1], [1, 1, 1, 1]]]), {"z": 17}),
    }[name]
    return ensemble.lift(length=9, seed=1, **options)


def noisy_frames(code, count, sigma=0.85, seed=0):
    """Random codewords and their LLRs on the AWGN channel."""
    rng = np.random.default_rng(seed)
    words = code.encode(rng.integers(0, 2, (count, code.k)))
    return words, 2 / sigma**2 * (2.0 * words - 1 + sigma * rng.normal(size=words.shape))


def window(**changes):
    """A small decoder with the paper's settings."""
    settings = {"size": 4, "num_iter": 3, "rule": sc.MinSum(0.75), "schedule": "flooding", "early_stop": False}
    return sc.Window(**settings | {"messages": "reset", "decided": "decision"} | changes)


def random_tables(code, axes=2, *names, seed=0):
    """Random weights for `window()`, and the other tables named."""
    rng, shape = np.random.default_rng(seed), (3, 4 * code.chain.checks)
    edges = np.diff(code.pcm.indptr).max()
    tables = {
        "offsets": rng.uniform(0, 0.4, shape),
        "damping": rng.uniform(0.1, 0.7, shape),
        "active": rng.random(shape) < 0.8,
        "decision_weights": np.linspace(2, 0.5, shape[1])[None],
    }
    weights = rng.uniform(0.5, 1.1, (*shape, edges, code.z)[:axes])
    return sc.Tables(weights=weights, **{name: tables[name] for name in names})


def algorithms(code):
    """Between them, these take every path through the kernels."""
    neural = window(tables=random_tables(code, 2, "offsets", "damping", "active", "decision_weights"))
    layered = window(schedule="layered", messages="keep")
    adaptive = sc.Adaptive(window(), random_tables(code, 2, "active", "decision_weights", seed=1))
    return {
        "flooding": sc.BeliefPropagation(num_iter=4, rule=sc.MinSum(0.8, 0.1), schedule="flooding", early_stop=False),
        "layered-sum-product": sc.BeliefPropagation(num_iter=8, llr_max=12),
        "reset": window(),
        "reset-layered": window(schedule="layered", size=6, num_iter=2),
        "reset-stop": window(early_stop=sc.ParityStop(positions=2, min_iter=2), size=7, num_iter=4),
        "reset-active": window(decided="active", size=7, num_iter=2),
        "keep": window(messages="keep", llr_max=6),
        "keep-extrinsic": layered.replace(decided="extrinsic", early_stop=True),
        "keep-active": layered.replace(decided="active", rule=sc.SumProduct(), llr_max=12),
        "warm-up": sc.ForwardBackward(layered.replace(warm_up=4, tables=random_tables(code, 3)), "channel"),
        "longer-than-chain": window(size=14),
        "neural": neural,
        "by-protograph-edge": layered.replace(tables=random_tables(code, 3)),
        "by-edge": window(tables=random_tables(code, 4)),
        "tied": layered.with_tables(weights=np.linspace(1, 0.6, 4 * code.chain.checks)[None]),
        "soft-ber": window(num_iter=9, early_stop=sc.SoftBerStop(target=1e-2, improvement=0.9)),
        "adaptive": adaptive,
        "full": sc.ForwardBackward(window(), "full"),
        "channel": sc.ForwardBackward(adaptive, "channel", backward=window(size=5)),
        "turbo": sc.ForwardBackward(layered.replace(tables=random_tables(code, 3)), "turbo"),
        "shift": sc.WindowShift(layered, shift=2),
        "shift-reset": sc.WindowShift(neural, positions=2),
    }


NAMES = list(algorithms(small_code()))
