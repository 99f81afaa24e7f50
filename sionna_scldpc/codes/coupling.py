"""Coupled codes in the literature's notation: a partition with circulant powers, or a polynomial matrix H(D)."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sionna_scldpc._arguments import integer
from sionna_scldpc.codes._checks import MAX_SIDE, check_size, index_set, whole_array
from sionna_scldpc.codes.chain import Chain, Termination, lifted_matrix
from sionna_scldpc.codes.code import Code

_FACTOR = re.compile(r"([Dx])(?:(?:\^|\*\*)(?:(\d{1,9})|\{(\d{1,9})\}))?", re.ASCII)
_EXAMPLE = "write it like '1 + D^2, D; x^3 D, 0'"


def coupled_code(
    partition: ArrayLike,
    powers: ArrayLike,
    *,
    z: int,
    length: int,
    tail_biting: bool = False,
    termination: Termination = "full",
    punctured: ArrayLike = (),
) -> Code:
    """The code whose block (i, j) of every position lies in component `partition[i][j]` with shift `powers[i][j]`.

    Args:
        partition: For each block of a quasi-cyclic block code, its component, from 0 to the memory.
        powers: Each block's shift, from 0 to z − 1. A −1 in either table marks a block of zeros.
        z: The size of the circulants.
        length: Positions in the chain (L).
        tail_biting: Join the ends into a ring, which loses no rate.
        termination: The checks after the last position, as in `Ensemble.lift`.
        punctured: The block columns that are not sent, at any position.

    An array code with the cutting vector [2, 3, 5]:

    >>> rows, columns = np.indices((3, 7))
    >>> code = coupled_code(columns >= [[2], [3], [5]], rows * columns % 7, z=7, length=10)
    >>> code.n, code.m, code.chain.memory
    (490, 231, 1)
    """
    z = integer("z", z)
    delays, shifts = whole_array("partition", partition, -1), whole_array("powers", powers, -1)
    if delays.shape != shifts.shape:
        raise ValueError(f"partition has shape {delays.shape} and powers {shifts.shape}: give two tables of one shape")
    present = (delays >= 0) & (shifts >= 0)
    if len(large := np.argwhere(present & (shifts >= z))):
        raise ValueError(
            f"powers{large[0].tolist()}={shifts[tuple(large[0])]} is out of range for z={z}: use 0 to {z - 1}, or -1 "
            "for no block. If shifts count modulo z, pass numpy.where(powers < 0, -1, powers % z)"
        )
    terms = np.column_stack([np.argwhere(present), delays[present], shifts[present]])
    return _time_invariant("partition and powers", terms, delays.shape, z, length, tail_biting, termination, punctured)


def polynomial_code(
    matrix: Any,
    *,
    length: int,
    z: int = 1,
    tail_biting: bool = False,
    termination: Termination = "full",
    punctured: ArrayLike = (),
) -> Code:
    """The convolutional code of a polynomial parity-check matrix H(D), a row for each check of a position.

    Args:
        matrix: Text with "," between entries and ";" or a line end between rows; or rows of entries, each of them text
            or a list of the powers of D. A term is 1, D^a, x^s or x^s D^a: a delay of a positions, and a circulant of
            shift s.
        length: Positions in the chain (L).
        z: The size of the circulants.
        tail_biting, termination, punctured: As in `coupled_code`.

    >>> code = polynomial_code("1 + D^2, 1 + D + D^2", length=6)  # The (7, 5) convolutional code
    >>> code.encode([1, 1, 1, 0])
    array([1, 1, 1, 0, 1, 1, 0, 0, 0, 0, 0, 0], dtype=uint8)
    """
    z = integer("z", z)
    terms, shape = _polynomial_terms(matrix)
    if (largest := terms[:, 3].max(initial=0)) >= z:
        raise ValueError(f"matrix holds x^{largest}, out of range for z={z}: pass the size of the circulants as z")
    for (row, column, delay, shift), count in Counter(map(tuple, terms.tolist())).items():
        if count > 1:
            raise ValueError(f"matrix[{row}][{column}] holds x^{shift} D^{delay} twice, which would cancel: keep one")
    return _time_invariant("matrix", terms, shape, z, length, tail_biting, termination, punctured)


def _time_invariant(
    name: str,
    terms: NDArray[np.int64],
    shape: tuple[int, ...],
    z: int,
    length: int,
    tail_biting: bool,
    termination: Termination,
    punctured: ArrayLike,
) -> Code:
    """`terms` has a row of (protograph check, protograph variable, delay, shift) for each circulant of a position."""
    check, variable, delay, shift = terms.T
    for node, used, count in (("row", check, shape[0]), ("column", variable, shape[1])):
        if len(empty := np.setdiff1d(np.arange(count), used)):
            raise ValueError(f"{node} {empty[0]} of {name} has no block: connect that node or remove it")
    if delay.min():
        raise ValueError(f"the delays of {name} start at {delay.min()}: count components and powers of D from 0")
    chain = Chain(length, delay.max(), *shape, tail_biting=tail_biting)
    check_size(f"z={z}, length={length} and memory {chain.memory}", *chain.shape(z), len(terms) * chain.length * z)
    hidden = index_set("punctured", punctured, chain.variables, "block column")
    tables = (np.arange(z) + shift[None, :, None]) % z
    pcm, columns = lifted_matrix(chain, (check, variable, delay), tables, hidden, termination)
    return Code(pcm, z=z, chain=chain, punctured=columns)


def _polynomial_terms(matrix: Any) -> tuple[NDArray[np.int64], tuple[int, int]]:
    """A row of (row, column, power of D, power of x) for each term, and the matrix's shape."""
    if isinstance(matrix, str):
        matrix = [line for line in re.split(r"[;\n]", matrix.strip().strip("[]")) if line.strip()]
        matrix = [line.split(",") for line in matrix]
    if not _is_list(matrix) or not len(matrix) or not all(_is_list(row) for row in matrix):
        raise TypeError(f"matrix={matrix!r} is neither text nor a list of rows: {_EXAMPLE}")
    if len(widths := {len(row) for row in matrix}) > 1:
        raise ValueError(f"matrix has rows of {sorted(widths)} entries: give each as many, with 0 for no term")
    terms = [
        (row, column, *term)
        for row, entries in enumerate(matrix)
        for column, entry in enumerate(entries)
        for term in _entry(f"matrix[{row}][{column}]", entry)
    ]
    return np.array(terms, np.int64).reshape(-1, 4), (len(matrix), widths.pop())


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _entry(name: str, entry: Any) -> list[tuple[int, int]]:
    if isinstance(entry, str):
        return [] if entry.strip() == "0" else [_term(name, term.strip()) for term in entry.split("+")]
    if _is_list(entry):
        return [(integer(f"a power in {name}", power, 0, MAX_SIDE), 0) for power in entry]
    raise TypeError(f"{name}={entry!r} could be a polynomial or a power of D: write it as text, or as a list of powers")


def _term(name: str, term: str) -> tuple[int, int]:
    if term != "1" and (not _FACTOR.match(term) or _FACTOR.sub("", term).strip(" *·")):
        raise ValueError(f"{name} holds the term {term!r}, which is not 1 or a product of D^a and x^s: {_EXAMPLE}")
    powers = {"D": 0, "x": 0}
    for symbol, bare, braced in _FACTOR.findall(term):
        powers[symbol] += int(bare or braced or 1)
    return powers["D"], powers["x"]
