"""5G's base graphs, as TS 38.212 lists them: a row, a column, and a shift for each of eight sets of lifting sizes."""

import itertools

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.codes.chain import from_circulants
from sionna_scldpc.codes.files.reading import Found, Line, Request, refuse_sums, split_cells

# Table 5.3.2-1: set i holds the sizes _SET_FACTORS[i] · 2^j up to 384.
_SET_FACTORS = (2, 3, 5, 7, 9, 11, 13, 15)
_SETS = len(_SET_FACTORS)
SET_OF_SIZE = {
    factor << power: index for index, factor in enumerate(_SET_FACTORS) for power in range(8) if factor << power <= 384
}


def looks_like_base_graph(lines: list[Line]) -> bool:
    """Whether the lines list blocks, each with its row (or none, for the row before), its column and eight shifts."""
    body = _below_set_numbers(lines)
    if len(body) < 3 or len(body[0].values) <= _SETS:
        return False
    if len(body) < len(lines):
        return True
    if len(body[0].values) != _SETS + 2 or not all(
        len(line.values) in (_SETS + 1, _SETS + 2) and min(line.values) >= 0 for line in body
    ):
        return False
    # A plain table of ten columns can start like this too, but it is neither tall nor short of most first cells.
    continued = sum(len(line.values) == _SETS + 1 for line in body)
    return (len(body) > _SETS + 2 or 2 * continued > len(body)) and _out_of_order(_blocks(body)) is None


def _circulants(lines: list[Line], z: int) -> NDArray[np.int64]:
    """Rows of (protograph check, protograph variable, shift), for a z of `SET_OF_SIZE`."""
    body = _below_set_numbers(lines)
    refuse_sums(body, "a base graph")
    for line in body:
        has_hole = "" in list(itertools.dropwhile(lambda cell: not cell, split_cells(line.text)))[: len(line.values)]
        if has_hole or len(line.values) not in (_SETS + 1, _SETS + 2) or min(line.values) < 0:
            raise ValueError(f"{line.where}: expected a row, a column and {_SETS} shifts, as in 5G's base graphs")
    if len(body[0].values) != _SETS + 2:
        raise ValueError(f"{body[0].where}: expected a row, a column and {_SETS} shifts in the first block")
    blocks = _blocks(body)
    if (index := _out_of_order(blocks)) is not None:
        raise ValueError(
            f"{body[index].where}: block {blocks[index]} is out of order: a base graph lists its blocks row by row, "
            "counted from 0, so look for a missing number"
        )
    return np.column_stack([blocks, [line.values[SET_OF_SIZE[z] - _SETS] % z for line in body]])


def read_base_graph(lines: list[Line], request: Request) -> Found:
    """The whole matrix for the lifting size z, which picks the set of shifts."""
    name, z = request.name, request.z
    request.refuse("a 5G base graph", "one_based")
    if z not in SET_OF_SIZE:
        raise ValueError(
            f"{name} is a 5G base graph, in which z picks the set of shifts, and z={z} picks none: "
            f"pass as z one of {', '.join(map(str, _SET_FACTORS))} times a power of 2, up to 384"
        )
    circulants = _circulants(lines, z)
    checks, variables = circulants[:, :2].max(axis=0).tolist()
    return Found(from_circulants(name, circulants, checks + 1, variables + 1, z), z)


def _below_set_numbers(lines: list[Line]) -> list[Line]:
    numbers = lines[0].values
    is_indented = split_cells(lines[0].text)[:2] == ["", ""] and len(numbers) > _SETS // 2
    if (len(numbers) == _SETS or is_indented) and numbers == sorted(set(numbers) & set(range(_SETS + 1))):
        return lines[1:]
    return lines


def _blocks(lines: list[Line]) -> list[tuple[int, int]]:
    blocks, row = [], 0
    for line in lines:
        row = line.values[0] if len(line.values) == _SETS + 2 else row
        blocks.append((row, line.values[-_SETS - 1]))
    return blocks


def _out_of_order(blocks: list[tuple[int, int]]) -> int | None:
    steps = enumerate(itertools.pairwise([(-1, 0), *blocks]))
    return next((index for index, (before, block) in steps if block <= before or block[0] > before[0] + 1), None)
