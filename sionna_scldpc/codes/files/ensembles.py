"""`load_ensemble`: from a table of edge counts to an `Ensemble`."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_matrix, issparse

from sionna_scldpc._arguments import instance_of, warn
from sionna_scldpc.codes._checks import check_bytes, whole_array
from sionna_scldpc.codes.chain import Chain
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.ensemble import Ensemble
from sionna_scldpc.codes.files.lists import check_for_lists
from sionna_scldpc.codes.files.loading import Text, load_code, open_source, source_name, text_form
from sionna_scldpc.codes.files.reading import Gap, Line, Request, refuse_sums
from sionna_scldpc.codes.files.tables import below_size_header, blocks, filled, rectangle
from sionna_scldpc.codes.protographs import find_z, first_components, repeated, repeating_chain

_MANY_PARALLEL_EDGES = 12


def load_ensemble(
    source: Any, *, punctured: ArrayLike | None = None, chain: Chain | None = None, variable: str | None = None
) -> Ensemble:
    """Read an ensemble from a table of edge counts, in a file or in memory.

    Args:
        source: A block protograph; the base matrix of a terminated chain, whose components are found; or the
            components themselves, as an array [w + 1, checks, variables] or as tables under titles such as B0 and B1.
            A saved code, an alist or a .qc file gives `code.ensemble`.
        punctured: The protograph variables that are not sent, at any position.
        chain: The block sizes of the base matrix; found if not given.
        variable: The matrix to take from a .mat or .npz file that holds several.

    >>> load_ensemble([[2, 2, 0, 0], [1, 1, 2, 2], [0, 0, 1, 1]])
    Ensemble([[[2, 2]], [[1, 1]]])
    """
    return read_ensemble(source, punctured=punctured, chain=chain, variable=variable)[0]


def read_ensemble(
    source: Any, *, punctured: ArrayLike | None = None, chain: Chain | None = None, variable: str | None = None
) -> tuple[Ensemble, Chain | None]:
    """`load_ensemble`, and the chain of a base matrix."""
    if chain is not None:
        instance_of("chain", chain, Chain)
    request = Request(source_name(source), variable=variable)
    opened = open_source(source, request)
    if _is_code(opened):
        opened = load_code(source, chain=chain).ensemble
    if isinstance(opened, Ensemble):
        return (opened if punctured is None else Ensemble(opened.components, punctured=punctured)), None
    tables = _text_tables(opened.lines, request) if isinstance(opened, Text) else _array_tables(request.name, opened)
    if any(table.min() < 0 for table in tables):
        raise ValueError(
            f"{request.name} holds -1, so it has shifts, not edge counts: use load_code(source, z).ensemble"
        )
    if (most := max(table.max() for table in tables)) > _MANY_PARALLEL_EDGES:
        warn(f"{request.name} is read as having {most} parallel edges. If it holds shifts, use load_code(source, z)")
    if len(tables) > 1 and chain is not None:
        raise ValueError(f"chain={chain} does not apply to {request.name}, which holds the components: leave it out")
    try:
        if len(tables) == 1:
            chain = chain or repeating_chain(csr_matrix(tables[0]))
        components = tables if len(tables) > 1 else _components(tables[0], chain)
        return Ensemble(components, punctured=() if punctured is None else punctured), chain
    except ValueError as error:
        raise ValueError(f"{request.name}: {error}") from None


def holds_edge_counts(path: str, variable: str | None) -> bool:
    """Whether a file is best taken for a protograph: a plain table, unless it is the 0/1 matrix of a lifted code."""
    request = Request(path, variable=variable)
    opened = open_source(path, request)
    if _is_code(opened):
        return False
    if issparse(opened):
        return bool(opened.max() > 1)
    tables = _text_tables(opened.lines, request) if isinstance(opened, Text) else _array_tables(path, opened)
    return len(tables) > 1 or bool((tables[0] != (tables[0] > 0)).any()) or find_z(csr_matrix(tables[0])) == 1


def _is_code(opened: Any) -> bool:
    return isinstance(opened, Code) or (isinstance(opened, Text) and text_form(opened, None) != "table")


def _array_tables(name: str, array: Any) -> list[NDArray[np.int64]]:
    if issparse(array):
        check_bytes(f"{name}, as a table,", 8 * array.shape[0] * array.shape[1], "use load_code(source).ensemble")
        array = array.toarray()
    try:
        stacked = np.ndim(array) == 3
    except ValueError:
        stacked = False  # It is ragged, which `whole_array` reports.
    if stacked:
        first, middle, last = shape = np.shape(array)
        # MATLAB stacks its pages along the last axis.
        if first < middle and (middle >= last or re.search(r"\.mat\b", name, re.IGNORECASE)):
            raise ValueError(
                f"{name} has shape {shape}, so its components may lie on the last axis. If it is [checks, variables, "
                "w + 1], pass numpy.moveaxis(array, -1, 0) to Ensemble; if it is [w + 1, checks, variables], the array"
            )
    return [whole_array(name, table, -1) for table in (array if stacked else [array])]


def _text_tables(lines: list[Line], request: Request) -> list[NDArray[np.int64]]:
    refuse_sums(lines, "a table of edge counts")
    if not (body := below_size_header(lines)):
        check_for_lists(lines, request)
    parts = [filled(part, None, "write its number of edges, such as 0") for part in blocks(body or lines, Gap.TITLE)]
    untitled = blocks(body or lines, Gap.BLANK)
    if len(parts) == 1 and len(untitled) > 1 and len(set(map(len, untitled))) == 1:
        warn(
            f"{untitled[1][0].where} may start a new table, but the lines are read as one. "
            "If they are components, put the titles B0, B1, … above them"
        )
    return [rectangle(part, len(parts[0][0].values), "as in the first row") for part in parts]


def _components(table: NDArray[np.int64], chain: Chain | None) -> NDArray[np.int64]:
    if chain is None:
        if table.shape[0] >= table.shape[1]:
            raise ValueError(
                f"its {table.shape[0]} rows and {table.shape[1]} columns are no terminated chain, and as a block "
                "protograph have no positive rate: give a row for each check and a column for each variable"
            )
        return table[None]
    if chain.shape() != table.shape:
        raise ValueError(f"chain={chain} has shape {chain.shape()}, and the table {table.shape}: correct chain")
    base = csr_matrix(table)
    components = first_components(base, chain)
    if (repeated(base, chain) != base).nnz or components.sum() * chain.length != table.sum():
        raise ValueError(f"the positions of chain={chain} do not repeat one protograph: correct chain, or leave it out")
    return components
