"""Frozen records: conversion to and from plain data, and equality by content.

A class registers itself when it is defined. Reading data looks its type up among those, and never imports anything.

A record that is all the package's own is *steady*: its fields say everything, for good. A user's code may read a
setting from anywhere, so such a record is asked what it does each time, and a cache holds only a steady copy of it.
"""

import copy
import dataclasses
import hashlib
import json
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from sionna_scldpc._arguments import one_of

_TYPES: dict[str, type["Record"]] = {}
_WORDS = {"none": None, "true": True, "false": False}


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """Base of the frozen dataclasses that describe decoders and channels. Declare them with `frozen=True, eq=False`.

    Attributes:
        type_name: What files call the class. It is the class's name, unless the class sets another.
        command_name: What the command line calls it, or None.
    """

    type_name: ClassVar[str]
    command_name: ClassVar[str | None] = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.type_name = vars(cls).get("type_name", cls.__name__)
        cls.command_name = vars(cls).get("command_name")
        # A dataclass keeps the methods that its class has. Its own would miss a change of code, and fail on arrays.
        cls.__eq__ = vars(cls).get("__eq__", Record.__eq__)  # type: ignore[method-assign]
        cls.__hash__ = vars(cls).get("__hash__") or Record.__hash__  # type: ignore[method-assign]
        # The package's classes keep their names. A user's class takes the place of an older one, as in a notebook.
        if not (cls.__name__.startswith("_") if is_shipped(cls) else is_shipped(_TYPES.get(cls.type_name, cls))):
            _TYPES[cls.type_name] = cls

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        if not is_shipped(cls) and is_shipped(_TYPES.get(cls.type_name, cls)):
            raise TypeError(f"the name {cls.type_name} belongs to a class of sionna_scldpc: give your class another")
        annotations = vars(cls).get("__annotations__", {}).values()
        if "__dataclass_fields__" not in vars(cls) and any("ClassVar" not in str(each) for each in annotations):
            raise TypeError(f"{cls.__name__} has fields, and is no dataclass: put @dataclass(frozen=True) above it")
        return super().__new__(cls)

    def to_dict(self) -> dict[str, Any]:
        """The record as JSON-able data. Fields that are None are left out, so a new one keeps old fingerprints."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {"type": self.type_name} | {name: _plain(v) for name, v in values.items() if v is not None}

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        if not self._has_own_init:
            return dataclasses.replace(self, **changes)
        changed = self._copy()  # Its constructor does not take its fields.
        for name, value in changes.items():
            changed._set(**{one_of("a field", name, field_names(self)): value})
        if hasattr(changed, "__post_init__"):
            changed.__post_init__()
        return changed

    def parts(self) -> dict[str, "Record"]:
        """The fields that are records themselves."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, Record)}

    def check_saveable(self) -> None:
        """Raise unless the fields, which are all that a file holds, make this record again."""
        for part in self.parts().values():
            part.check_saveable()
        try:
            whole = not self._has_own_init or record_from_dict(self.to_dict()) == self
        except TypeError:
            whole = False
        if not whole:
            raise TypeError(
                f"{type(self).__name__} has its own __init__, whose settings a file would lose: "
                "make them the fields of a @dataclass(frozen=True)"
            )

    @property
    def fingerprint(self) -> str:
        """A hash of the fields, and of what any class of the user's in it does just now."""
        return self._steady_fingerprint if self._is_steady else self._hash()

    @cached_property
    def _steady_fingerprint(self) -> str:
        return self._hash()

    def _hash(self) -> str:
        # A field of a kind that no file holds counts by what the class does with it.
        fields = json.dumps(self.to_dict(), sort_keys=True, default=lambda value: type(value).__name__)
        return hashlib.sha256((fields + self._behaviours()).encode()).hexdigest()[:16]

    def _behaviours(self) -> str:
        own = ""
        if not is_shipped(type(self)):
            own = self._pinned_behaviour if self._is_steady else self._behaviour()
        return own + "".join(part._behaviours() for part in self.parts().values())

    @cached_property
    def _pinned_behaviour(self) -> str:
        return self._behaviour()

    def _behaviour(self) -> str:
        """What an instance of a user's subclass does, as text."""
        return ""

    @cached_property
    def _is_steady(self) -> bool:
        return is_shipped(type(self)) and all(part._is_steady for part in self.parts().values())

    @property
    def _has_own_init(self) -> bool:
        return "__dataclass_fields__" not in next(vars(base) for base in type(self).__mro__ if "__init__" in vars(base))

    def _copy(self) -> Self:
        """A shallow copy, without what was worked out from the fields."""
        twin = copy.copy(self)
        for name in list(vars(twin)):
            if isinstance(getattr(type(self), name, None), cached_property):
                del vars(twin)[name]
        return twin

    def _pinned(self) -> Self:
        """A steady copy, whose fingerprint stays what it is now."""
        if self._is_steady:
            return self
        pinned = self._copy()
        pinned._set(**{name: part._pinned() for name, part in self.parts().items()}, _is_steady=True)
        _ = pinned.fingerprint
        return pinned

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def _set(self, **values: Any) -> None:
        """Store checked values from `__post_init__`."""
        for name, value in values.items():
            object.__setattr__(self, name, value)


def is_shipped(kind: type) -> bool:
    """Whether a class belongs to this package."""
    return kind.__module__.partition(".")[0] == __package__


def field_names(record: Any) -> list[str]:
    """Those of a dataclass, or of an instance."""
    return [field.name for field in dataclasses.fields(record)]


def parse_options(text: str) -> dict[str, Any]:
    """The fields that a command line or a channel's name gives.

    >>> parse_options("num-iter=5, scale=.8, early_stop=False, messages=keep")
    {'num_iter': 5, 'scale': 0.8, 'early_stop': False, 'messages': 'keep'}
    """
    settings: dict[str, Any] = {}
    for option in filter(str.strip, text.split(",")):
        key, _, value = (part.strip() for part in option.partition("="))
        key = key.replace("-", "_")
        if not value or key in settings:
            raise ValueError(f"the option {option!r} is repeated or has no value: write each once, as name=value")
        settings[key] = _WORDS.get(value.lower(), value)
        for read in (float, json.loads):  # The last that can read it counts.
            with suppress(ValueError):
                settings[key] = read(value)
    return settings


def record_types(base: type[Record] = Record) -> dict[str, Any]:
    """The classes defined so far that derive from `base`, by their names in files."""
    return {name: kind for name, kind in _TYPES.items() if issubclass(kind, base)}


def command_types(base: type[Record]) -> dict[str, Any]:
    """The classes defined so far that derive from `base`, by their names on the command line."""
    return {kind.command_name: kind for kind in record_types(base).values() if kind.command_name}


def record_from_dict(data: dict[str, Any], *, complete: bool = False) -> Any:
    """The inverse of `record.to_dict()`. With `complete`, a missing field is an error and takes no default."""
    name = data.get("type")
    if not isinstance(name, str) or name not in _TYPES:
        raise ValueError(
            f"type={name!r} is not known: if it is a class of your own, import or define it before loading; "
            f"else use one of {', '.join(sorted(_TYPES))}"
        )
    kind, fields = _TYPES[name], {}
    for field, value in data.items():
        if field != "type":
            if not hasattr(kind, "takes_any_field"):
                one_of(f"a field of {name}", field, field_names(kind))
            fields[field] = record_from_dict(value, complete=complete) if isinstance(value, dict) else value
    record = kind(**fields)
    if complete and (missing := record.to_dict().keys() - data.keys()):
        raise ValueError(f"{name} lacks the field {min(missing)!r}: add it, or save the file again")
    return record


def _plain(value: Any) -> Any:
    if isinstance(value, Record):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        return (value.astype(int) if value.dtype == bool else value).tolist()
    if isinstance(value, dict):
        return {str(key): item for key, item in value.items()}
    return list(value) if isinstance(value, tuple) else value
