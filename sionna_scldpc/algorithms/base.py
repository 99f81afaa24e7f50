"""What every algorithm shares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from sionna_scldpc._files import PathLike, write_json
from sionna_scldpc._records import Record, is_shipped
from sionna_scldpc.algorithms.outline import Outline
from sionna_scldpc.algorithms.revisions import revision
from sionna_scldpc.codes.chain import Chain
from sionna_scldpc.codes.code import Code

FORMAT_VERSION = 1


class Algorithm(Record):
    """A decoder as plain data. `decode`, `simulate` and `SCLDPCDecoder` run it on a code.

    A subclass is a `@dataclass(frozen=True)` that defines `outline`.
    """

    def outline(self, code: Code) -> Outline:
        """The algorithm as windows and sweeps, which is all that the engines know of it."""
        raise TypeError(
            f"{type(self).__name__} does not pass messages: use Window(), BeliefPropagation() or one built on them, "
            "or define its method outline(code)"
        )

    @property
    def passes_messages(self) -> bool:
        """Whether the algorithm has an outline."""
        return type(self).outline is not Algorithm.outline

    def check(self, code: Code) -> None:
        """Raise a `ValueError` if this algorithm cannot run on `code`."""
        if self.passes_messages:
            outline = self.outline(code)
            if not isinstance(outline, Outline):
                raise TypeError(f"{type(self).__name__}.outline gave {outline!r}: return Outline(Sweep(window, ...))")
            outline.check(code)

    def with_tables(self, **tables: Any) -> Self:
        """A copy with some of the `Tables` of its plain window replaced; None removes one."""
        parts = {name: part for name, part in self.parts().items() if isinstance(part, Algorithm)}
        if not parts:
            raise TypeError(
                f"{type(self).__name__} has no tables: use a Window or BeliefPropagation, or keep one in a field"
            )
        name = "window" if "window" in parts else next(iter(parts))
        return self.replace(**{name: parts[name].with_tables(**tables)})

    def revision(self, code: Code) -> int:
        """How often a release has corrected what this algorithm gives on `code`. Counts of two revisions never add."""
        return revision(code, self.outline(code)) if self.passes_messages else 0

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, atomically. `load_algorithm` reads it."""
        self.check_saveable()
        write_json(path, "algorithm", FORMAT_VERSION, {"algorithm": self.to_dict()})

    def pinned(self, code: Code) -> Algorithm:
        """What this algorithm does on `code` just now, as steady data: what keys a cache or a result.

        That is the algorithm itself if it is all the package's own. A user's class gives way to its outline.
        """
        if self._is_steady:
            return self
        if not self.passes_messages or not _has_users_algorithm(self):
            return self._pinned()
        self.check(code)
        outlined = _Outlined(_each_window(self.outline(code), _plain_window))
        outlined._set(type_name=self.type_name)
        return outlined

    def _behaviour(self) -> str:
        """Its outline on a small chain. That serves `==`, which has no code; results and caches go by `pinned`."""
        try:
            return repr(_plain_data(_each_window(self.outline(_small_chain()), _plain_window)))
        except Exception as error:  # It may be made for other codes.
            return repr(error)


@dataclass(frozen=True, eq=False)
class _Outlined(Algorithm):
    """The outline that a user's algorithm gave for one code. Its `type_name` is that algorithm's, for messages."""

    fixed: Outline

    def outline(self, code: Code) -> Outline:
        return self.fixed

    def to_dict(self) -> dict[str, Any]:
        return {"outline": _plain_data(self.fixed)}


def _has_users_algorithm(part: Record) -> bool:
    users = isinstance(part, Algorithm) and not is_shipped(type(part))
    return users or any(map(_has_users_algorithm, part.parts().values()))


def _plain_window(window: Algorithm) -> Algorithm:
    """A window of a user's subclass as the package's own, pinned."""
    kind = next(base for base in type(window).__mro__ if is_shipped(base))
    if kind is not type(window):
        window = kind(**{field.name: getattr(window, field.name) for field in fields(kind)})
    return window._pinned()


def _each_window(part: Any, change: Callable[[Algorithm], Algorithm]) -> Any:
    """An outline, or a part of one, with every window changed."""
    if isinstance(part, Algorithm):
        return change(part)
    if isinstance(part, tuple):
        return tuple(_each_window(item, change) for item in part)
    if is_dataclass(part) and not isinstance(part, type):
        return replace(part, **{field.name: _each_window(getattr(part, field.name), change) for field in fields(part)})
    return part


def _plain_data(part: Any) -> Any:
    """An outline with fingerprints for its windows. Fields that are None are left out, as in `to_dict`."""
    if isinstance(part, Record):
        return part.fingerprint
    if isinstance(part, tuple):
        return [_plain_data(item) for item in part]
    if is_dataclass(part):
        values = {field.name: getattr(part, field.name) for field in fields(part)}
        return {name: _plain_data(value) for name, value in values.items() if value is not None}
    return part.item() if isinstance(part, np.generic) else part


@cache
def _small_chain() -> Code:
    """The (3, 6) chain of 20 positions, not lifted."""
    band = sum(np.eye(22, 20, -delay, np.uint8) for delay in range(3))
    return Code(np.repeat(band, 2, axis=1), chain=Chain(length=20, memory=2, checks=1, variables=2))
