"""What every reader is asked, and what it answers."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

TABLE_FORMATS = ("binary", "exponents")
LIST_FORMATS = ("rows", "pairs")


class Request(NamedTuple):
    """The source's name for messages, and the options of `load_code` that say how to read it."""

    name: str
    z: int | None = None
    format: str | None = None
    variable: str | None = None
    modulo: bool | None = None
    one_based: bool | None = None
    transpose: bool | None = None

    def refuse(self, form: str, *options: str) -> None:
        """Raise if one of `options`, which mean nothing for this form, is switched on."""
        for option in options:
            if getattr(self, option):
                raise ValueError(f"{option}=True does not apply to {self.name}, {form}: leave it out")


class Found(NamedTuple):
    """A matrix, and what else its file states."""

    pcm: csr_matrix
    z: int | None = None
    punctured: Sequence[int] | NDArray[np.int64] = ()
    info_positions: Sequence[int] = ()


def from_lists(lists: Sequence[Sequence[int]], width: int) -> csr_matrix:
    """The matrix whose row i has ones at `lists[i]`."""
    starts = np.cumsum([0, *map(len, lists)])
    columns = np.fromiter(itertools.chain.from_iterable(lists), np.int64, starts[-1])
    return csr_matrix((np.ones(len(columns), np.int8), columns, starts), shape=(len(lists), width)).sorted_indices()


def to_lists(matrix: csr_matrix) -> list[list[int]]:
    """The columns of each row's ones, ascending."""
    columns = matrix.sorted_indices().indices.tolist()
    return [columns[start:stop] for start, stop in itertools.pairwise(matrix.indptr.tolist())]
