"""Our own format. It holds the matrix itself, never a seed, so a saved code outlives any change to the lifting."""

import json
import reprlib
from typing import Annotated, Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from sionna_scldpc.codes._checks import MAX_SIDE, check_size
from sionna_scldpc.codes.chain import Chain, from_circulants
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.files.reading import from_lists, to_lists

KIND, VERSION = "code", 3
_FORMAT = f"sionna_scldpc.{KIND}"
_Index = Annotated[int, msgspec.Meta(ge=0, le=MAX_SIDE)]
_Size = Annotated[int, msgspec.Meta(ge=1)]


class _Sizes(msgspec.Struct, forbid_unknown_fields=True):
    length: _Size
    memory: _Index
    checks: _Size
    variables: _Size


class _Saved(msgspec.Struct, forbid_unknown_fields=True):
    """The fields of a file. Version 2 lacks the last one, and version 1 the last three."""

    format: str
    version: _Size
    z: _Size
    chain: _Sizes
    punctured: list[tuple[_Index, _Index]]
    known: list[tuple[_Index, _Index]]
    circulants: list[tuple[_Index, _Index, _Index]] | None = None
    rows: list[list[_Index]] | None = None
    tail_biting: bool = False
    info_positions: list[tuple[_Index, _Index]] | None = None
    doping: tuple[_Size, _Size, _Size] | None = None


def code_to_dict(code: Code) -> dict[str, Any]:
    """Everything that defines `code`, as plain data for JSON.

    >>> from sionna_scldpc import Code
    >>> code = Code([[1, 1, 0], [0, 1, 1]], punctured=[2])
    >>> code_to_dict(code)["rows"]
    [[0, 1], [1, 2]]
    >>> code_from_dict(code_to_dict(code)) == code
    True
    """
    circulants = code.circulants if code.z > 1 else None
    added: dict[str, Any] = {"tail_biting": True} if code.ring else {}
    if code._chosen_info is not None:
        added["info_positions"] = _to_ranges(code._chosen_info)
    if code.doping:
        added["doping"] = list(code.doping)
    return {
        "format": _FORMAT,
        "version": VERSION,
        "z": code.z,
        "chain": chain_sizes(code),
        **added,
        "punctured": _to_ranges(code.punctured),
        "known": _to_ranges(code.known),
        **({"rows": to_lists(code.pcm)} if circulants is None else {"circulants": circulants.tolist()}),
    }


def chain_sizes(code: Code) -> dict[str, int]:
    """The four sizes of the code's chain or ring."""
    return {name: getattr(code.ring or code.chain, name) for name in _Sizes.__struct_fields__}


def read_native(name: str, text: str) -> Code:
    """The code in the text of the file `name`."""
    try:
        return code_from_dict(json.loads(text))
    except json.JSONDecodeError as error:
        raise ValueError(f"{name}, line {error.lineno}: not valid JSON ({error.msg}): save the file again") from None
    except RecursionError:
        raise ValueError(f"{name} is nested too deeply to be a saved code: save the file again") from None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def code_from_dict(data: Any) -> Code:
    """The code that `code_to_dict` described. Anything else raises a ValueError that names the field."""
    if not isinstance(data, dict) or data.get("format") != _FORMAT:
        shown = f"format {data['format']!r}" if isinstance(data, dict) and "format" in data else reprlib.repr(data)
        raise ValueError(f"{shown} is not a saved code: expected a dictionary of format {_FORMAT!r}")
    if isinstance(version := data.get("version"), int) and version > VERSION:
        raise ValueError(f"version={version}, and this release reads up to {VERSION}: upgrade sionna_scldpc")
    try:
        saved = msgspec.convert(data, _Saved)
    except msgspec.ValidationError as error:
        raise ValueError(f"a field is damaged ({error}): save the code again") from None
    chain = Chain(*msgspec.structs.astuple(saved.chain), tail_biting=saved.tail_biting)
    pcm = _matrix(saved, *chain.shape(), saved.z)
    ranges = {"punctured": saved.punctured, "known": saved.known, "info_positions": saved.info_positions}
    columns = {name: _from_ranges(name, pairs, pcm.shape[1]) for name, pairs in ranges.items() if pairs is not None}
    return Code(pcm, z=saved.z, chain=chain, doping=saved.doping, **columns)


def _matrix(saved: _Saved, checks: int, variables: int, z: int) -> csr_matrix:
    check_size("z and chain", checks * z, variables * z)
    if saved.circulants is not None and saved.rows is None:
        circulants = np.array(saved.circulants, np.int64).reshape(-1, 3)
        if len(outside := np.argwhere(circulants >= [checks, variables, z])):
            raise ValueError(f"circulants[{outside[0, 0]}] is out of range: stay below {[checks, variables, z]}")
        if len(np.unique(circulants, axis=0)) < len(circulants):
            raise ValueError("circulants lists one [check, variable, shift] twice: remove the repeat")
        return from_circulants("circulants", circulants, checks, variables, z)
    if saved.circulants is not None or saved.rows is None or len(saved.rows) != checks * z:
        raise ValueError(f"expected either circulants or {checks * z} rows, by z and chain: save the code again")
    n = variables * z
    for index, row in enumerate(saved.rows):
        if len(set(row)) < len(row) or max(row, default=0) >= n:
            raise ValueError(f"rows[{index}]={reprlib.repr(row)} is not valid: use distinct columns from 0 to {n - 1}")
    return from_lists(saved.rows, n)


def _to_ranges(columns: NDArray[np.int64]) -> list[list[int]]:
    runs = np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1)
    return [[int(run[0]), int(run[-1]) + 1] for run in runs if len(run)]


def _from_ranges(name: str, ranges: list[tuple[int, int]], n: int) -> NDArray[np.int64]:
    chosen = np.zeros(n, bool)
    for start, stop in ranges:
        if not start < stop <= n:
            raise ValueError(
                f"{name} holds the range [{start}, {stop}]: use [first column, last column + 1], up to {n}"
            )
        chosen[start:stop] = True
    return np.flatnonzero(chosen)
