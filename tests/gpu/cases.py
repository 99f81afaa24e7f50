"""Random small codes and algorithms for the fused kernel, and a way to run them."""

import os

import numpy as np
import torch

import sionna_scldpc as sc
from sionna_scldpc.engine.gpu.plan import Ends, gpu_plan
from tests.decoding.test_differential import Family, pick
from tests.examples.my_rule import TwoLeast

INTERPRETED = os.environ.get("TRITON_INTERPRET") == "1"
DEVICE = "cpu" if INTERPRETED else "cuda"


def random_case(number):
    """A code, an algorithm and a precision. The rules take turns, and so do whole codes and windows."""
    family, rng = Family(number), np.random.default_rng([2, number])
    family.kind = "circulant"
    if number % 14 == 13:
        family.shared["rule"] = TwoLeast()
    if not INTERPRETED:  # Races need several warps, and several rounds of them.
        family.z = pick(rng, family.z, 100, 150, 384)
    code = family.code(rng)
    while True:
        algorithm = family.algorithm(rng, code)
        outline = algorithm.outline(code)
        soft_stop = isinstance(outline.window.stop, sc.SoftBerStop)
        if outline.whole_chain == (number % 3 == 0) and not (outline.turns_back or outline.needs_codeword or soft_stop):
            return code, algorithm, pick(rng, "single", "single", "double")


def plan_and_input(code, algorithm, llr, precision="single", device=DEVICE):
    """The plan from the sent bits' LLRs to those of all bits, and `llr` as its input."""
    x = torch.tensor(llr[:, code.sent_positions], dtype=torch.float32 if precision == "single" else torch.float64)
    x, ends = x.to(device), Ends.of(code, code.sent_positions, np.arange(code.n), judges=True)
    return gpu_plan(code, algorithm.outline(code), ends, x), x
