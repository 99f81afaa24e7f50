"""Atomic writing and versioned JSON, shared by every file format."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that replaces `path` only if the block ends without an error."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder: give a file name")
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}.tmp{target.suffix}")
    try:
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode())


def write_json(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> None:
    """Write `content` atomically under the header {"format": "sionna_scldpc.<kind>", "version": version}."""
    document = {"format": f"sionna_scldpc.{kind}", "version": version, **content}
    write_text(path, _dumps(document, "") + "\n")


def _dumps(value: Any, indent: str) -> str:
    """Indented JSON that keeps each row of numbers on one line."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        items = (f"{inner}{json.dumps(key)}: {_dumps(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], list | dict):
        return "[\n" + ",\n".join(inner + _dumps(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def read_json(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """Read a file made by `write_json` with this `kind` and a version up to `version`."""
    try:
        document = json.loads(Path(path).read_bytes())
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}): save the file again") from None
    except (UnicodeDecodeError, RecursionError):
        raise ValueError(f"{path} is not a JSON text file: give a file of the format sionna_scldpc.{kind}") from None
    found = document.get("format") if isinstance(document, dict) else None
    if found != f"sionna_scldpc.{kind}":
        raise ValueError(f"{path} has format {found!r}: give a file of the format 'sionna_scldpc.{kind}'")
    saved = document.get("version")
    if type(saved) is not int or saved < 1:
        raise ValueError(f"{path} has version {saved!r}: expected a whole number from 1 to {version}")
    if saved > version:
        raise ValueError(f"{path} has version {saved}, and this release reads up to {version}: upgrade sionna_scldpc")
    return document
