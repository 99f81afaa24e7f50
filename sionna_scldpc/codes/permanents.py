"""Codewords that every lifting of a protograph by circulants has, whatever z is.

Take r + 1 protograph variables that meet only r checks. Give each variable the determinant, over polynomials modulo
x^z − 1, of the r × r matrix without its column. That is a codeword, and its weight is at most the sum of the permanents
of the same matrices of edge counts (Smarandache and Vontobel's bound).
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.codes.code import Code

Column = dict[int, list[int]]  # For each protograph check of a variable, the shifts of its circulants.

_TRIES, _QUICK_TRIES = 200, 20
_FOLDED_POSITIONS = 4  # For each component. A light codeword spans fewer.
_MAX_VARIABLES = 64
_MAX_STATES = 1000


def permanent_words(code: Code) -> tuple[int | None, tuple[int, ...]]:
    """The least permanent bound that a seeded search finds, and the columns of the lightest such codeword.

    They are None and () for a code without circulants, or without a small set of variables that gives a bound.
    """
    if code.z == 1 or code.circulants is None:
        return None, ()
    z, chain = code.z, code.ring or code.chain
    # A lightest choice has a copy that starts in the first period.
    starts = ((None if code.ring else code.period) or chain.length) * chain.variables
    stop = starts + _MAX_VARIABLES * max(chain.memory, 1) * chain.variables
    columns: dict[int, Column] = defaultdict(lambda: defaultdict(list))
    barred = set((code.known // z).tolist())
    for check, variable, shift in code.circulants[code.circulants[:, 1] < stop].tolist():
        if variable not in barred:
            columns[variable][check].append(shift)

    def rotated(polynomial: int, shifts: list[int]) -> int:
        doubled = polynomial | polynomial << z
        return reduce(operator.xor, (doubled >> shift for shift in shifts)) & ((1 << z) - 1)

    bounds, words = [], []
    for chosen in dict.fromkeys(_deficient_sets(columns, starts, _TRIES, _MAX_VARIABLES)):
        # Variables whose permanent is 0 only multiply the others', so the rest is a lighter choice.
        if core := tuple(sorted(_permanents(columns, chosen))):
            bounds.append(sum(_permanents(columns, core).values()))
            parts = _cofactors(columns, core, operator.xor, rotated)
            words.append(tuple(sorted(variable * z + bit for variable in parts for bit in _ones(parts[variable]))))
    return min(filter(None, bounds), default=None), min(filter(None, words), key=len, default=())


def repeated_weight(components: NDArray[np.int64], period: int, length: float, most: int) -> int | None:
    """The least weight, up to `most`, that a quick search proves for a codeword of every circulant lifting of a chain.

    A move by one period commutes with the circulants, so the bound holds for the protograph folded onto that period.
    The shorter the period, the more edges then lie parallel. The codeword must fit into `length` positions.
    """
    span, checks, variables = components.shape
    columns: dict[int, Column] = defaultdict(lambda: defaultdict(list))
    for position in range(min(period, _FOLDED_POSITIONS * span)):
        for lag, check, variable in np.argwhere(components).tolist():
            row = (position + lag) % period * checks + check
            columns[position * variables + variable][row] += [0] * components[lag, check, variable]
    weights = []
    for chosen in dict.fromkeys(_deficient_sets(columns, variables, _QUICK_TRIES, most // 2)):
        core = tuple(sorted(_permanents(columns, chosen)))
        if (len(core) - 1) * (span - 1) < length:
            weights.append(sum(_permanents(columns, core).values()))
    return min((weight for weight in weights if 0 < weight <= most), default=None)


def _permanents(columns: dict[int, Column], chosen: tuple[int, ...]) -> dict[int, int]:
    return _cofactors(columns, chosen, operator.add, lambda count, shifts: count * len(shifts))


def _deficient_sets(columns: dict[int, Column], starts: int, tries: int, most: int) -> Iterator[tuple[int, ...]]:
    """Sets of one variable more than checks, grown greedily by variables that bring few new checks and few edges."""
    rows = defaultdict(set)
    for variable, column in columns.items():
        for check in column:
            rows[check].add(variable)
    edges = {variable: sum(map(len, column.values())) for variable, column in columns.items()}
    firsts = sorted(
        (variable for variable in columns if variable < starts), key=lambda variable: (edges[variable], variable)
    )
    random = np.random.default_rng(0)
    for attempt in range(tries if firsts else 0):
        chosen: set[int] = set()
        checks: set[int] = set()
        near = [firsts[attempt % len(firsts)]]
        while near and len(chosen) <= len(checks) < most:
            costs = [len(columns[variable].keys() - checks) + 0.2 * edges[variable] for variable in near]
            best = near[np.argmin(costs + random.random(len(near)) * 1.5 * attempt / tries)]
            chosen.add(best)
            checks |= columns[best].keys()
            near = sorted({*near}.union(*(rows[check] for check in columns[best])) - chosen)
        if len(chosen) > len(checks):
            yield tuple(sorted(chosen))


def _cofactors(
    columns: dict[int, Column],
    chosen: tuple[int, ...],
    add: Callable[[int, int], int],
    multiply: Callable[[int, list[int]], int],
) -> dict[int, int]:
    """For each chosen variable, the permanent without it, unless that is 0. Empty if the matrix is too dense.

    It expands check by check. A state is the set of variables used so far, as bits.
    """
    states = {0: 1}
    for check in sorted({check for variable in chosen for check in columns[variable]}):
        entries = [(1 << bit, columns[variable].get(check)) for bit, variable in enumerate(chosen)]
        passed = sum(1 << bit for bit, variable in enumerate(chosen) if max(columns[variable]) <= check)
        following: dict[int, int] = defaultdict(int)
        for bit, shifts in entries:
            for used, value in states.items() if shifts else ():
                if shifts and not used & bit and (passed & ~(used | bit)).bit_count() <= 1:
                    following[used | bit] = add(following[used | bit], multiply(value, shifts))
        states = following
        if len(states) > _MAX_STATES:
            return {}
    everything = (1 << len(chosen)) - 1
    found = {variable: states.get(everything ^ 1 << bit, 0) for bit, variable in enumerate(chosen)}
    return {variable: value for variable, value in found.items() if value}


def _ones(bits: int) -> Iterator[int]:
    while bits:
        yield (place := bits.bit_length() - 1)
        bits ^= 1 << place
