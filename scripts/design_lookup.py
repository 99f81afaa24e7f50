"""Design the default thresholds and levels of `LookupMinSum` by density evolution: `design_lookup.py [BITS ...]`.

It moves one or two integers at a time, for as long as that lowers the worst loss against scaled min-sum on three
chains. Nothing in it is random. Its output goes into `sionna_scldpc/rules/lookup.py`.
"""

import sys
from itertools import combinations, product

import numpy as np

import sionna_scldpc as sc
from sionna_scldpc.analysis.densities import DensityEvolution, EvolvedDecoder
from sionna_scldpc.analysis.protograph import EdgeList, protograph_of

ENSEMBLES = [sc.Ensemble.regular(*degrees) for degrees in ((4, 8), (3, 6), (4, 20))]
LENGTH, NUM_ITER, TARGET, STEP, RESOLUTION = 16, 60, 1e-6, 0.25, 0.01
# In units of STEP: the first level, and then each threshold with its level.
STARTS = {
    2: [2, 8, 14],
    3: [1, 3, 4, 8, 9, 15, 18],
    4: [0, 2, 1, 4, 3, 6, 5, 9, 8, 12, 11, 16, 16, 22, 23],
}


def rule_of(bits: int, units: np.ndarray) -> sc.LookupMinSum:
    values = STEP * units
    return sc.LookupMinSum(bits, total_bits=9, thresholds=tuple(values[1::2]), levels=tuple(values[::2]))


def decodes(rule: sc.Rule, ensemble: sc.Ensemble, esno_db: float) -> bool:
    graph, decoder = EdgeList(protograph_of(ensemble, LENGTH)), EvolvedDecoder("awgn", rule, NUM_ITER, "layered")
    stages = [(range(LENGTH + ensemble.memory), range(LENGTH))]
    return DensityEvolution(graph, stages, decoder, TARGET, 1).decodes(10 ** (esno_db / 10))


def design(bits: int, references: list[float]) -> None:
    def within(units: np.ndarray, loss: float) -> bool:
        valid = units.min() >= 0 and units.max() <= 31 and (np.diff(units[1::2]) > 0).all()
        cases = zip(ENSEMBLES, references, strict=True)
        return valid and all(decodes(rule_of(bits, units), each, reference + loss) for each, reference in cases)

    units, loss, improved = np.array(STARTS[bits]), 8.0, True
    one = np.eye(len(units), dtype=int)
    pairs = [one[i] + one[j] for i, j in combinations(range(len(units)), 2) if j - i <= 2]
    while improved:
        improved = False
        for move, size in product([0 * units, *one[::-1], *pairs], (1, -1, 2, -2)):
            if within(units + size * move, loss - RESOLUTION):
                units, improved = units + size * move, True
                for gain in RESOLUTION * 4.0 ** np.arange(4, -1, -1):
                    while within(units, loss - gain):
                        loss -= gain
    rule = rule_of(bits, units)
    print(f"{bits}: ({rule.thresholds}, {rule.levels}),  # loses at most {loss:.2f} dB", flush=True)


if __name__ == "__main__":
    options = {"channel": "awgn", "length": LENGTH, "num_iter": NUM_ITER, "schedule": "layered", "target": TARGET}
    references = [sc.threshold(each, rule=sc.MinSum(0.75), **options) for each in ENSEMBLES]
    for bits in map(int, sys.argv[1:] or STARTS):
        design(bits, references)
