"""How a command line names a code or an ensemble: a name or a file, then options after commas."""

from __future__ import annotations

import os
import re
from typing import TYPE_CHECKING, Annotated, Any

import typer

import sionna_scldpc as sc

if TYPE_CHECKING:
    from sionna_scldpc.analysis.protograph import Protograph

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
# The form of each option's value, and how to describe it.
_NUMBER, _FLAG, _WORD = (r"[-+]?\d+", "a whole number"), ("true|false", "true or false"), (".*", "a word")
_NUMBERS = r"\d+( *\+ *\d+)*", "whole numbers joined by +"
_ENSEMBLE = {"reversed": _FLAG, "punctured": _NUMBERS}
_LIFT = {
    "z": _NUMBER,
    "length": _NUMBER,
    "seed": _NUMBER,
    "girth": _NUMBER,
    "kind": _WORD,
    "period": (r"\d+|auto|none", "a whole number, auto or none"),
    "tail_biting": _FLAG,
    "termination": (f"full|reduced|{_NUMBERS[0]}", "full, reduced, or the checks to keep, joined by +"),
    "optimize": (r"\d+|true|false", "true, false or a whole number"),
}
_FILE = {
    "z": _NUMBER,
    "format": _WORD,
    "chain": (r"\d+:\d+:\d+:\d+", "LENGTH:MEMORY:CHECKS:VARIABLES, such as 100:2:1:2"),
    "transpose": _FLAG,
    "variable": _WORD,
    "modulo": _FLAG,
    "one_based": _FLAG,
    "punctured": _NUMBERS,
    "tail_biting": _FLAG,
}


def resolve_code(text: str) -> sc.Code:
    """The code that `text` names, as `CODE_HELP` describes."""
    name, options = _split(text)
    if name.startswith("nr:") and not os.path.exists(name):
        return _nr_code(name, _parse(options, {"bg": _WORD}))
    if not _is_ensemble(name):
        if not os.path.exists(name):
            raise FileNotFoundError(f"{name!r} is neither a file nor the name of a code. Use one of these. {CODE_HELP}")
        return _file_code(name, _file_settings(options))
    settings = _parse(options, _ENSEMBLE | _LIFT)
    if missing := [key for key in ("z", "length") if key not in settings]:
        raise ValueError(f"{text!r} lacks {' and '.join(missing)}: write it as {name},z=100,length=100")
    return _ensemble(name, settings).lift(**{key: settings[key] for key in _LIFT if key in settings})


def resolve_ensemble(text: str) -> sc.Ensemble:
    """The ensemble that `text` names, as `ENSEMBLE_HELP` describes."""
    found, _, mirrored = _ensemble_or_code(text, lifted=text.partition(",")[0] == "reference")
    return sc.load_ensemble(found).reversed() if mirrored else sc.load_ensemble(found)


def resolve_protograph(text: str, length: int | None) -> Protograph:
    """Like `resolve_ensemble`, but a file also brings its length and its ends, and a code its doping."""
    from sionna_scldpc.analysis.protograph import protograph_of

    found, chain, mirrored = _ensemble_or_code(text, lifted=True)
    protograph = protograph_of(found, chain.length if chain and length is None else length)
    if chain and chain.tail_biting:
        protograph = protograph.closed()
    return protograph.reversed() if mirrored else protograph


def _ensemble_or_code(text: str, *, lifted: bool) -> tuple[sc.Ensemble | sc.Code, sc.Chain | None, bool]:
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
        settings = _file_settings(options)
        if holds_edge_counts(name, settings.get("variable")):
            return *read_ensemble(name, **settings), mirrored
    return resolve_code(name + "".join(f",{key}={options[key]}" for key in options)), None, mirrored


def _file_code(name: str, settings: dict[str, Any]) -> sc.Code:
    """As for an ensemble, `punctured` counts protograph variables: block columns, at every position."""
    import numpy as np

    from sionna_scldpc.codes._checks import index_set

    hidden = settings.pop("punctured", None)
    code = sc.load_code(name, **settings)
    if hidden is None:
        return code
    variables = (code.ring or code.chain).variables
    hidden = index_set("punctured", hidden, variables, "block column")
    return sc.load_code(code, punctured=np.flatnonzero(np.isin(np.arange(code.n) // code.z % variables, hidden)))


def _file_settings(options: dict[str, str]) -> dict[str, Any]:

    settings = _parse(options, _FILE)
    tail_biting = settings.pop("tail_biting", False)
    if "chain" in settings:
        settings["chain"] = sc.Chain(*settings["chain"], tail_biting=tail_biting)
    elif tail_biting:
        raise ValueError(f"tail_biting=true needs the ring's sizes: add chain={_FILE['chain'][1]}")
    return settings


def _nr_code(name: str, settings: dict[str, Any]) -> sc.Code:

    if not (sizes := re.fullmatch(r"nr:\s*(\d+)\s*,\s*(\d+)", name)):
        raise ValueError(f"{name!r} is not a 5G code: write its k and n like nr:1000,2000")
    return sc.nr_code(int(sizes[1]), int(sizes[2]), **settings)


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


def _parse(options: dict[str, str], forms: dict[str, tuple[str, str]]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for key, text in options.items():
        if key not in forms:
            raise ValueError(f"the option {key}={text} is not known here: use {', '.join(forms)}")
        pattern, expected = forms[key]
        if not re.fullmatch(pattern, word := text.lower()):
            raise ValueError(f"the option {key}={text} is not valid: use {expected}")
        numbers = [int(number) for number in re.findall(r"-?\d+", word)]
        if forms[key] is _WORD:
            settings[key] = text
        elif numbers:
            settings[key] = numbers if key in ("punctured", "termination", "chain") else numbers[0]
        else:
            settings[key] = {"true": True, "false": False, "none": None}.get(word, word)
    return settings


def _ensemble(name: str, settings: dict[str, Any]) -> sc.Ensemble:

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
    components = sc.Ensemble.regular(dv, dc).components if kind == "regular" else matrices
    ensemble = sc.Ensemble(components, punctured=settings.get("punctured", ()))
    return ensemble.reversed() if settings.get("reversed") else ensemble
