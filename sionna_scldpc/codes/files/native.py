"""Our own format. It holds the matrix itself, never a seed, so a saved code outlives any change to the lifting."""

import json
import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from sionna_scldpc._arguments import integer
from sionna_scldpc.codes._checks import check_size
from sionna_scldpc.codes._matrix import from_circulants
from sionna_scldpc.codes.chain import Chain
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.files.reading import from_lists, to_lists

KIND, VERSION = "code", 2
_FORMAT = f"sionna_scldpc.{KIND}"
_CHAIN_FIELDS = ["length", "memory", "checks", "variables"]
_FIELDS = {"format", "version", "z", "chain", "punctured", "known", "circulants", "rows"}
_ADDED_IN_VERSION_2 = {"tail_biting", "info_positions"}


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
    return {name: getattr(code.ring or code.chain, name) for name in _CHAIN_FIELDS}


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
    try:
        if integer("version", data["version"]) > VERSION:
            raise ValueError(
                f"version={data['version']}, and this release reads up to {VERSION}: upgrade sionna_scldpc"
            )
        fields = _FIELDS if data["version"] == 1 else _FIELDS | _ADDED_IN_VERSION_2
        if unknown := set(data) - fields:
            raise ValueError(f"the field {min(map(str, unknown))!r} is not known: use {', '.join(sorted(fields))}")
        if not isinstance(data["chain"], dict) or set(data["chain"]) != set(_CHAIN_FIELDS):
            raise ValueError(f"chain={reprlib.repr(data['chain'])} is not valid: give {', '.join(_CHAIN_FIELDS)}")
        z = integer("z", data["z"])
        chain = Chain(**data["chain"], tail_biting=data.get("tail_biting", False))
        pcm = _matrix(data, *chain.shape(), z)
        names = ["punctured", "known"] + ["info_positions"] * ("info_positions" in data)
        columns = {name: _from_ranges(name, data[name], pcm.shape[1]) for name in names}
    except KeyError as error:
        raise ValueError(f"the field {error} is missing: save the code again") from None
    except TypeError as error:
        raise ValueError(str(error)) from None
    return Code(pcm, z=z, chain=chain, **columns)


def _matrix(data: dict[str, Any], checks: int, variables: int, z: int) -> csr_matrix:
    check_size("z and chain", checks * z, variables * z)
    if ("rows" in data) == ("circulants" in data):
        raise ValueError("expected exactly one of the fields 'rows' and 'circulants': save the code again")
    if "circulants" in data:
        circulants = _table("circulants", data["circulants"], (checks, variables, z))
        if len(np.unique(circulants, axis=0)) < len(circulants):
            raise ValueError("circulants lists one [check, variable, shift] twice: remove the repeat")
        return from_circulants("circulants", circulants, checks, variables, z)
    rows, n = _lists("rows", data["rows"]), variables * z
    if len(rows) != checks * z:
        raise ValueError(f"rows has {len(rows)} entries, but z and chain call for {checks * z}: save the code again")
    for index, row in enumerate(rows):
        if len(set(row)) < len(row) or not all(0 <= column < n for column in row):
            raise ValueError(f"rows[{index}]={reprlib.repr(row)} is not valid: use distinct columns from 0 to {n - 1}")
    return from_lists(rows, n)


def _lists(name: str, value: Any) -> Any:
    if not isinstance(value, list | tuple):
        raise ValueError(f"{name}={reprlib.repr(value)} is not valid: use a list of lists of integers")
    for index, row in enumerate(value):
        if not isinstance(row, list | tuple) or not all(type(entry) is int for entry in row):
            raise ValueError(f"{name}[{index}]={reprlib.repr(row)} is not valid: use a list of integers")
    return value


def _table(name: str, value: Any, bounds: tuple[int, ...]) -> NDArray[np.int64]:
    for index, row in enumerate(_lists(name, value)):
        if len(row) != len(bounds) or not all(0 <= entry < bound for entry, bound in zip(row, bounds, strict=True)):
            raise ValueError(
                f"{name}[{index}]={reprlib.repr(row)} is out of range: use {len(bounds)} integers, "
                f"0 or more and below {list(bounds)}"
            )
    return np.array(value, np.int64).reshape(-1, len(bounds))


def _to_ranges(columns: NDArray[np.int64]) -> list[list[int]]:
    runs = np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1)
    return [[int(run[0]), int(run[-1]) + 1] for run in runs if len(run)]


def _from_ranges(name: str, value: Any, n: int) -> NDArray[np.int64]:
    chosen = np.zeros(n, bool)
    for start, stop in _table(name, value, (n, n + 1)):
        if stop <= start:
            raise ValueError(f"{name} holds the empty range [{start}, {stop}]: use [first column, last column + 1]")
        chosen[start:stop] = True
    return np.flatnonzero(chosen)
