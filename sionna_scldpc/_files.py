"""Reading text, atomic writing, versioned JSON and the guard against overwriting, shared by every file format."""

import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import webencodings

PathLike = str | os.PathLike[str]

_KINDS = {
    "results": "simulation results",
    "code": "a code",
    "algorithm": "an algorithm",
    "checkpoint": "a training checkpoint",
    "floor": "floor estimates",
    "streams": "results of endless streams",
    "design": "a design's search",
    "export": "a table of a fixed-point export",
    "picture": "a picture",
    "unknown": "data of an unknown kind",
}
# How each kind of file starts. The first match counts.
_SIGNS = [
    ("picture", rb"\A(\x89PNG|%PDF|\s*(<\?xml.*?)?<svg|% sionna_scldpc\.picture)"),
    ("export", rb"\A# sionna_scldpc\.export version"),
    ("results", rb"(?i)\bfirst.frame\b[^\r\n]*\bframe.errors\b"),
    ("code", rb"\A\x93NUMPY.{4}\{'descr': '.[biu]\d', 'fortran_order': \w+, 'shape': \(\d+, \d+\)"),
    ("code", rb"\APK\x03\x04.{26}indices\.npy"),  # A SciPy sparse matrix.
]
_MATRIX_SUFFIXES = (".alist", ".qc", ".txt", ".csv")
_HEAD_BYTES = 1 << 16


def decode_text(data: bytes) -> str:
    """UTF-8 or UTF-16 text, without its byte-order mark. A byte of another encoding becomes U+FFFD."""
    return str(webencodings.decode(data, "utf-8")[0])


def check_output(path: PathLike, *kinds: str, force: bool = False) -> None:
    """Refuse to let a command write to `path` if that would destroy a file of a kind other than `kinds`.

    Call it before any long work. The kinds are those of `file_kind`. It writes nothing.
    """
    if os.path.isdir(path):
        raise IsADirectoryError(f"{path} is a folder: give a file name")
    parent = next(folder for folder in Path(os.path.realpath(path)).parents if folder.exists())
    if not parent.is_dir():
        raise NotADirectoryError(f"{path} cannot be written, since {parent} is a file: choose another name")
    if not os.access(parent, os.W_OK):
        raise PermissionError(f"{path} cannot be written, since {parent} is read-only: choose another folder")
    if not force and (found := file_kind(path)) and found not in kinds:
        raise FileExistsError(
            f"{path} holds {_KINDS[found]}, not {_KINDS[kinds[0]]}: choose another name, or overwrite it with --force"
        )


def file_kind(path: PathLike) -> str | None:
    """What a file holds, judged by its content: one of the keys of `_KINDS`, or None if it is missing or empty."""
    if not os.path.isfile(path):
        return "unknown" if os.path.exists(path) else None
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    text = decode_text(head).encode()
    if not text.strip():
        return None
    if header := re.match(rb'\s*\{.*?"format"\s*:\s*"sionna_scldpc\.(\w+)"', text, re.DOTALL):
        return header[1].decode() if header[1].decode() in _KINDS else "unknown"
    for kind, sign in _SIGNS:
        if re.search(sign, head, re.DOTALL) or re.search(sign, text, re.DOTALL):
            return kind
    return "code" if _is_matrix(Path(path), text) else "unknown"


def _is_matrix(path: Path, head: bytes) -> bool:
    """Whether a file is a table of whole numbers, or a MATLAB file with the one variable H."""
    if head.startswith(b"MATLAB 5"):
        from scipy.io import whosmat

        try:
            return [name for name, *_ in whosmat(path)] == ["H"]
        except Exception:  # SciPy has many errors for a damaged file, and all mean "not known".
            return False
    return path.suffix.lower() in _MATRIX_SUFFIXES and re.fullmatch(rb"[-\d\s,;]+", head) is not None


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
        if target.exists():
            shutil.copymode(target, temporary)  # A private file stays private.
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
    if isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple | dict):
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
