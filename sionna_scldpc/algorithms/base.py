"""What every algorithm shares: conversion to plain data, equality by content, and saving."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from sionna_scldpc._files import PathLike, write_json

if TYPE_CHECKING:
    from sionna_scldpc.codes.code import Code

FORMAT_VERSION = 1


class Record:
    """Base of the frozen dataclasses that describe a decoder. Declare them with `frozen=True, eq=False`."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def to_dict(self) -> dict[str, Any]:
        """The record as JSON-able data. Fields that are None are left out, so a new one keeps old fingerprints."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {"type": type(self).__name__} | {name: _plain(v) for name, v in values.items() if v is not None}

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the content, the same on every machine."""
        return hashlib.sha256(json.dumps(self.to_dict(), sort_keys=True).encode()).hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def _set(self, **values: Any) -> None:
        """Store checked values from `__post_init__`."""
        for name, value in values.items():
            object.__setattr__(self, name, value)


class Algorithm(Record):
    """A decoder as plain data. `decode`, `simulate` and `SCLDPCDecoder` run it on a code."""

    def check(self, code: Code) -> None:
        """Raise a `ValueError` if this algorithm cannot run on `code`."""

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, atomically. `load_algorithm` reads it."""
        write_json(path, "algorithm", FORMAT_VERSION, {"algorithm": self.to_dict()})


def instance_of(name: str, value: Any, *kinds: type) -> None:
    """Raise unless `value` is one of `kinds`."""
    if not isinstance(value, kinds):
        shown = f"the class {value.__name__}" if isinstance(value, type) else repr(value)
        raise TypeError(f"{name} is {shown}: pass {' or '.join(f'{kind.__name__}(...)' for kind in kinds)}")


def _plain(value: Any) -> Any:
    if isinstance(value, Record):
        return value.to_dict()
    if isinstance(value, np.ndarray):
        return (value.astype(int) if value.dtype == bool else value).tolist()
    return list(value) if isinstance(value, tuple) else value
