"""How a command line names a code or an ensemble: a name or a file, then options after commas."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from sionna_scldpc.analysis.protograph import Protograph
    from sionna_scldpc.codes.chain import Chain
    from sionna_scldpc.codes.code import Code
    from sionna_scldpc.codes.ensemble import Ensemble

CODE_HELP = (
    "A matrix file (h.alist, or base.txt,z=24 with options), 'reference', the 5G code nr:K,N, or an ensemble to lift: "
    "regular:3,6,z=100,length=100,seed=0 or 'components:2 2/1 1,z=100,length=50'."
)
ENSEMBLE_HELP = (
    "regular:3,6, or the component matrices B0/B1/... as in 'components:2 2/1 1' (rows end with ';'), "
    "or a file of edge counts or of a code. Options follow commas: reversed=true, punctured=0+3."
)
CodeOption = Annotated[str, typer.Option("--code", metavar="CODE", help=CODE_HELP)]

_REFERENCE = "regular:3,6,z=100,length=100,seed=0"
_OPTION = re.compile(r",\s*([A-Za-z_]+)\s*=([^,=\\/]*)$")


def _boolean(text: str) -> bool:
    return ("false", "true").index(text.lower()) == 1


def _integers(text: str) -> list[int]:
    return [int(part) for part in text.split("+")]


def _period(text: str) -> int | str | None:
    return {"none": None, "auto": "auto"}[text.lower()] if text.lower() in ("none", "auto") else int(text)


def _termination(text: str) -> str | list[int]:
    return text if text in ("full", "reduced") else _integers(text)


def _effort(text: str) -> int:
    return int(text if text.isdecimal() else _boolean(text))


def _chain(text: str) -> Chain:
    from sionna_scldpc.codes.chain import Chain

    length, memory, checks, variables = map(int, text.split(":"))
    return Chain(length, memory, checks, variables)


_EXPECTED: dict[Callable[[str], Any], str] = {
    int: "a whole number",
    _boolean: "true or false",
    _integers: "whole numbers joined by +",
    _period: "a whole number, auto or none",
    _termination: "full, reduced, or the checks to keep, joined by +",
    _effort: "true, false or a whole number",
    _chain: "LENGTH:MEMORY:CHECKS:VARIABLES, such as 100:2:1:2",
}
Parsers = Mapping[str, Callable[[str], Any]]
_ENSEMBLE: Parsers = {"reversed": _boolean, "punctured": _integers}
_LIFT: Parsers = {
    "z": int,
    "length": int,
    "seed": int,
    "girth": int,
    "kind": str,
    "period": _period,
    "tail_biting": _boolean,
    "termination": _termination,
    "optimize": _effort,
}
_FILE: Parsers = {
    "z": int,
    "format": str,
    "chain": _chain,
    "transpose": _boolean,
    "variable": str,
    "modulo": _boolean,
    "one_based": _boolean,
    "punctured": _integers,
    "tail_biting": _boolean,
}


def resolve_code(text: str) -> Code:
    """The code that `text` names, as `CODE_HELP` describes."""
    name, options = _split(text)
    if name.startswith("nr:") and not os.path.exists(name):
        return _nr_code(name, _parse(options, {"bg": str}))
    if not _is_ensemble(name):
        if not os.path.exists(name):
            raise FileNotFoundError(f"{name!r} is neither a file nor the name of a code. Use one of these. {CODE_HELP}")
        return _file_code(name, _parse(options, _FILE))
    settings = _parse(options, {**_ENSEMBLE, **_LIFT})
    if missing := [key for key in ("z", "length") if key not in settings]:
        raise ValueError(f"{text!r} lacks {' and '.join(missing)}: write it as {name},z=100,length=100")
    return _ensemble(name, settings).lift(**{key: settings[key] for key in _LIFT if key in settings})


def resolve_ensemble(text: str) -> Ensemble:
    """The ensemble that `text` names, as `ENSEMBLE_HELP` describes."""
    from sionna_scldpc.codes.files import load_ensemble

    found, _, mirrored = _ensemble_or_code(text, lifted=text == "reference")
    return load_ensemble(found).reversed() if mirrored else load_ensemble(found)


def resolve_protograph(text: str, length: int | None) -> Protograph:
    """Like `resolve_ensemble`, but a file also brings its length and its ends, and a code its doping."""
    from sionna_scldpc.analysis.protograph import protograph_of

    found, chain, mirrored = _ensemble_or_code(text, lifted=True)
    protograph = protograph_of(found, chain.length if chain and length is None else length)
    if chain and chain.tail_biting:
        protograph = protograph.closed()
    return protograph.reversed() if mirrored else protograph


def _ensemble_or_code(text: str, *, lifted: bool) -> tuple[Ensemble | Code, Chain | None, bool]:
    """What `text` names; the chain of a file that holds a base matrix; and whether it is still to be reversed.

    An ensemble with z and a length is a code if it may be `lifted`, and is refused otherwise.
    """
    from sionna_scldpc.codes.files.ensembles import holds_edge_counts, read_ensemble

    name, options = _split(text)
    if _is_ensemble(name):
        if options.keys() & {"z", "length"} and lifted:
            return resolve_code(text), None, False
        return _ensemble(name, _parse(options, _ENSEMBLE)), None, False
    mirrored = _parse({"reversed": options.pop("reversed", "false")}, _ENSEMBLE)["reversed"]
    if os.path.exists(name) and set(options) <= {"punctured", "chain", "variable", "tail_biting"}:
        settings = _with_ring(_parse(options, _FILE))
        if holds_edge_counts(name, settings.get("variable")):
            return *read_ensemble(name, **settings), mirrored
    return resolve_code(name + "".join(f",{key}={options[key]}" for key in options)), None, mirrored


def _file_code(name: str, settings: dict[str, Any]) -> Code:
    """As for an ensemble, `punctured` counts protograph variables: block columns, at every position."""
    import numpy as np

    from sionna_scldpc.codes._checks import index_set
    from sionna_scldpc.codes.files import load_code

    hidden = settings.pop("punctured", None)
    code = load_code(name, **_with_ring(settings))
    if hidden is None:
        return code
    variables = (code.ring or code.chain).variables
    hidden = index_set("punctured", hidden, variables, "block column")
    return load_code(code, punctured=np.flatnonzero(np.isin(np.arange(code.n) // code.z % variables, hidden)))


def _with_ring(settings: dict[str, Any]) -> dict[str, Any]:
    if settings.pop("tail_biting", False):
        if "chain" not in settings:
            raise ValueError(f"tail_biting=true needs the ring's sizes: add chain={_EXPECTED[_chain]}")
        settings["chain"] = replace(settings["chain"], tail_biting=True)
    return settings


def _nr_code(name: str, settings: dict[str, Any]) -> Code:
    from sionna_scldpc.family.link import nr_code

    if not (sizes := re.fullmatch(r"nr:\s*(\d+)\s*,\s*(\d+)", name)):
        raise ValueError(f"{name!r} is not a 5G code: write its k and n like nr:1000,2000")
    return nr_code(int(sizes[1]), int(sizes[2]), **settings)


def _split(text: str) -> tuple[str, dict[str, str]]:
    """Take options off the end. A file's own name may hold commas, so stop as soon as the rest is a file."""
    options: dict[str, str] = {}
    while not os.path.isfile(text) and (match := _OPTION.search(text)):
        if match[1] in options:
            raise ValueError(f"the option {match[1]} is given twice: keep one")
        options[match[1]], text = match[2].strip(" \"'"), text[: match.start()]
    if text == "reference":
        text, defaults = _split(_REFERENCE)
        return text, defaults | options
    return text, options


def _is_ensemble(name: str) -> bool:
    return name.startswith(("regular:", "components:"))


def _parse(options: dict[str, str], parsers: Parsers) -> dict[str, Any]:
    settings = {}
    for key, value in options.items():
        if key not in parsers:
            raise ValueError(f"the option {key}={value} is not known here: use {', '.join(parsers)}")
        try:
            settings[key] = parsers[key](value)
        except ValueError:
            raise ValueError(f"the option {key}={value} is not valid: use {_EXPECTED[parsers[key]]}") from None
    return settings


def _ensemble(name: str, settings: dict[str, Any]) -> Ensemble:
    from sionna_scldpc.codes.ensemble import Ensemble

    kind, _, body = name.partition(":")
    try:
        matrices = [
            [[int(entry) for entry in row.replace(",", " ").split()] for row in part.split(";") if row.strip()]
            for part in body.split("/")
        ]
        if kind == "regular":
            [[[dv, dc]]] = matrices
    except ValueError:
        example = "regular:3,6" if kind == "regular" else "'components:2 2/1 1'"
        raise ValueError(f"{name!r} is not an ensemble: write it like {example}, then ,option=value") from None
    components = Ensemble.regular(dv, dc).components if kind == "regular" else matrices
    ensemble = Ensemble(components, punctured=settings.get("punctured", ()))
    return ensemble.reversed() if settings.get("reversed") else ensemble
