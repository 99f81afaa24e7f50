"""Files from which a run goes on: versioned JSON, read into dataclasses that say what it may hold."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar, get_origin

import msgspec
import numpy as np

from sionna_scldpc._files import PathLike, check_output, read_json, write_json

Content = TypeVar("Content")

Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
Amount = Annotated[float, msgspec.Meta(ge=0)]

_LONGEST_SHOWN = 200


@dataclass(frozen=True)
class CheckpointFormat(Generic[Content]):
    """One kind of file.

    Attributes:
        kind, version: Its header. Only this version is written.
        content: The dataclass of everything else. msgspec checks its fields' types, and its `__post_init__` may raise
            `ValueError`. A field can be a dataclass, an array of floats, or `bytes`, which are kept as base64.
        advice: What to do about a damaged file.
        migrate: From the document of an older version to that of this one.
    """

    kind: str
    version: int
    content: type[Content]
    advice: str
    migrate: Callable[[dict[str, Any]], dict[str, Any]] | None = None

    def write(self, path: PathLike, content: Content) -> None:
        """Save atomically."""
        write_json(path, self.kind, self.version, _plain(content))

    def read(self, path: PathLike) -> Content:
        """The inverse of `write`. An error names the damaged field."""
        document = read_json(path, self.kind, self.version)
        with self.checking(path):
            _check_finite(document, "$")
            if self.migrate and document["version"] < self.version:
                document = self.migrate(document)
            return msgspec.convert(document, self.content, dec_hook=_array)

    def resume(self, path: PathLike | None, **identity: Mapping[str, Any]) -> Content | None:
        """What an earlier run left at `path`, or None if it left nothing. It is an error if this one cannot save there.

        Args:
            identity: A field's name, with the settings that it must hold, as in `resume(path, settings={"seed": 1})`.
        """
        if path is None:
            return None
        check_output(path, self.kind, force=True)  # Reading refuses a file of any other kind.
        if not (os.path.exists(path) and os.path.getsize(path)):
            return None
        content = self.read(path)
        for field, ours in identity.items():
            check_same_run(path, getattr(content, field), ours)
        return content

    @contextmanager
    def checking(self, path: PathLike) -> Iterator[None]:
        """Report an error in this block as damage to the file."""
        try:
            yield
        except (msgspec.ValidationError, AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"{path} is damaged ({cause}): {self.advice}") from None


def check_same_run(path: PathLike, theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> None:
    """Raise, and name the first setting that differs, unless the file's settings are this run's."""
    for name in {**ours, **theirs}:
        saved, given = (msgspec.json.decode(msgspec.json.encode(_plain(each.get(name)))) for each in (theirs, ours))
        if saved != given:
            difference = f"{name}={saved!r}, and this one has {name}={given!r}"
            if len(difference) > _LONGEST_SHOWN:
                difference = f"other {name}"
            raise ValueError(f"{path} is from a run with {difference}: use the same settings, or another checkpoint")


def _plain(value: Any) -> Any:
    return msgspec.to_builtins(value, enc_hook=lambda array: array.tolist())


def _array(kind: Any, value: Any) -> Any:
    if (get_origin(kind) or kind) is not np.ndarray:
        raise NotImplementedError(f"a checkpoint cannot hold a {kind}")
    array = np.array(value)
    if array.dtype.kind not in "if":
        raise TypeError("Expected an array of numbers")
    return array.astype(float)


def _check_finite(value: Any, where: str) -> None:
    if isinstance(value, dict):
        for name, item in value.items():
            _check_finite(item, f"{where}.{name}")
    elif isinstance(value, list):
        for item in value:
            _check_finite(item, where)
    elif isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"Expected a finite number, got {value} - at `{where}`")
