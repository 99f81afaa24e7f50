"""Random codes, algorithms, batches and layouts against the plain reference.

The kernels are compiled for a protograph, a z and an arithmetic, so the configurations come in families that share
those. For a deep run, set the number of families: `SCLDPC_FAMILIES=100 pytest tests/decoding/test_differential.py`.
"""

import os

import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.engine import Plan
from sionna_scldpc.engine.inputs import whole_frames
from tests import reference
from tests.cases import noisy_frames

FAMILIES = int(os.environ.get("SCLDPC_FAMILIES", 5))
MEMBERS = 20


def pick(rng, *options):
    return options[rng.integers(len(options))]


def random_ensemble(rng):
    """Asymmetric and irregular; half of them have parallel edges, and some a punctured variable."""
    parallel = rng.random() < 0.5
    while True:
        checks = pick(rng, 1, 1, 2, 3)
        shape = (rng.integers(2, 5), checks, checks + rng.integers(1, 4))
        components = rng.choice(4, shape, p=[0.45, 0.3, 0.15, 0.1] if parallel else [0.45, 0.55, 0, 0])
        whole = components.sum(axis=0)
        connected = components[0].any() and components[-1].any() and whole.sum(axis=0).all()
        if connected and whole.sum(axis=1).min() > 1 and whole.sum() <= 22:
            return sc.Ensemble(components, punctured=[0] * (rng.random() < 0.3))


class Family:
    """All that decides which kernels are compiled."""

    def __init__(self, number):
        rng = np.random.default_rng([0, number])
        self.ensemble, self.z = random_ensemble(rng), pick(rng, 5, 9, 16, 17, 19, 24, 33, 40)
        self.kind = pick(rng, "circulant", "circulant", "circulant", "permutation")
        bits = int(rng.integers(3, 10))
        fixed = sc.FixedPointMinSum(
            0.8, message_bits=bits, total_bits=bits + pick(rng, 1, 1, 2, 4), step=2 ** (3 - bits)
        )
        rules = [fixed, sc.MinSum(0.75), fixed, sc.SumProduct(), sc.SelfCorrectedMinSum(0.9), sc.MinSum(0.9, 0.25)]
        self.rule = [*rules, sc.MinStar()][number % 7]
        self.precision = "single" if self.rule.fixed_point else "double"
        self.shared = {"rule": self.rule, "schedule": pick(rng, "flooding", "layered")}
        self.decided = pick(rng, "decision", "decision", "extrinsic", "active")
        self.axes = {"weights": pick(rng, 2, 2, 3, 4), "offsets": pick(rng, 2, 3)}
        self.always = [name for name in self.rule.tables if name != "active" and rng.random() < 0.5]

    def code(self, rng):
        length = self.ensemble.memory + int(rng.integers(1, 5))
        code = self.ensemble.lift(z=self.z, length=length, seed=int(rng.integers(1000)), girth=4, kind=self.kind)
        return (
            code.doped([int(rng.integers(length))], fraction=0.2) if rng.random() < 0.15 and code.k > code.z else code
        )

    def tables(self, rng, code, size, num_iter, decides=True):
        slots = int(self.ensemble.components.sum(axis=(0, 2)).max())
        tables = {}
        for name in [*self.always, *["active"] * (rng.random() < 0.3)]:
            shape = (pick(rng, 1, num_iter), pick(rng, 1, size * code.chain.checks), slots, code.z)
            shape = shape[: self.axes.get(name, 2)]
            if name == "active":
                tables[name] = rng.random(shape) < 0.8
            elif name != "decision_weights" or (decides and self.decided == "decision"):
                tables[name] = rng.uniform(*((0, 0.5) if name in ("offsets", "damping") else (0.5, 1.2)), shape)
        return sc.Tables(**tables)

    def window(self, rng, code, llr_max):
        size, num_iter = code.chain.memory + int(rng.integers(1, 4)), int(rng.integers(1, 5))
        messages = pick(rng, "keep", "reset")
        parity = sc.ParityStop(positions=pick(rng, None, int(rng.integers(1, size + 1))), min_iter=pick(rng, 1, 2))
        return sc.Window(
            size=size,
            num_iter=num_iter,
            early_stop=pick(rng, False, False, False, True, parity, sc.SoftBerStop(target=1e-2, improvement=0.9)),
            messages=messages,
            decided=self.decided,
            warm_up=pick(rng, None, None, 2) if messages == "keep" else None,
            llr_max=llr_max,
            tables=self.tables(rng, code, size, num_iter),
            **self.shared,
        )

    def sweep(self, rng, code, llr_max):
        window = self.window(rng, code, llr_max)
        if rng.random() < 0.7:
            return window
        breakwater = self.tables(rng, code, window.size, window.num_iter)
        return sc.Adaptive(window, breakwater, detector=pick(rng, "parity", "genie"))

    def algorithm(self, rng, code):
        kind, llr_max = pick(rng, "whole", "sweep", "sweep", "both", "both", "shift", "grow"), rng.uniform(7, 20)
        if kind == "whole":
            num_iter = int(rng.integers(1, 7))
            tables = self.tables(rng, code, code.chain.length + code.chain.memory, num_iter, decides=False)
            stop = pick(rng, False, True)
            return sc.BeliefPropagation(
                num_iter=num_iter, early_stop=stop, llr_max=llr_max, tables=tables, **self.shared
            )
        if kind == "sweep":
            return self.sweep(rng, code, llr_max)
        if kind == "both":
            backward = pick(rng, None, self.sweep(rng, code, llr_max))
            variant = pick(rng, "full", "channel", "turbo")
            return sc.ForwardBackward(self.sweep(rng, code, llr_max), variant, backward=backward)
        window = self.window(rng, code, llr_max)
        positions = pick(rng, None, int(rng.integers(1, window.size + 1)))
        if kind == "shift":
            return sc.WindowShift(window, shift=int(rng.integers(3)), max_iter=window.num_iter + 1, positions=positions)
        return sc.WindowExtension(window, max_size=window.size + pick(rng, 1, 3), positions=positions)


@pytest.mark.parametrize("number", range(FAMILIES))
def test_random_configurations(number):
    family, failures = Family(number), []
    for member in range(MEMBERS):
        try:
            compare(family, np.random.default_rng([1, number, member]))
        except AssertionError as error:
            failures.append(f"member {member}: {error}")
    assert not failures, "\n".join(failures)


def compare(family, rng):
    code = family.code(rng)
    algorithm, frames = family.algorithm(rng, code), pick(rng, 1, 3, 8, 19, 64, 70)
    words, llr = noisy_frames(code, frames, rng.uniform(0.4, 1.0), seed=int(rng.integers(1000)))
    llr[:, code.punctured] = 0
    frame, case = int(rng.integers(frames)), f"{code!r}, {algorithm!r}, {frames} frames"
    options = {"precision": family.precision, "threads": pick(rng, 1, 2, 3)}
    result = sc.decode(code, algorithm, llr, codeword=words, **options)

    expected = reference.run(code, algorithm, llr[frame], words[frame])
    np.testing.assert_allclose(result.llr[frame], expected.llr, atol=1e-6, rtol=1e-6, err_msg=case)
    assert (result.iterations[frame], result.latency[frame]) == (expected.iterations, expected.latency), case
    work, unpruned = (result.check_updates[frame], result.edge_updates[frame]), (expected[1], expected[3])
    pruned = "'reset'" in repr(algorithm) or "active=" in repr(algorithm)
    assert work == unpruned or (pruned and work < unpruned), case

    alone = sc.decode(code, algorithm, llr[frame], codeword=words[frame], precision=family.precision)
    np.testing.assert_array_equal(alone.llr, result.llr[frame], err_msg=f"alone: {case}")
    # Floats on parallel edges keep to one layout, since the other rounds differently.
    may_switch = family.kind == "circulant" and (family.rule.fixed_point or family.ensemble.components.max() == 1)
    if may_switch and rng.random() < 0.5:
        plan = Plan(code, algorithm, family.precision, circulant=code.z < 16)
        other = plan.run(whole_frames(code, llr, plan.real)[0], codeword=words.astype(np.uint8)).llr
        np.testing.assert_array_equal(other, result.llr, err_msg=f"other layout: {case}")
