"""How a command line names an algorithm: `[LABEL=]NAME[:option=value,...]`."""

from __future__ import annotations

import dataclasses
import os
from pathlib import Path
from typing import Any

import sionna_scldpc as sc

ALGORITHM_HELP = (
    "A preset such as wd or nwd, a JSON file, or one of bp, window, forward-backward, window-shift, window-extension "
    "and bit-flipping. Rules are min-sum, sum-product, fixed-point, lookup, min-star and self-corrected. "
    "Options follow a colon and a label goes in front: BP=bp:num_iter=100,rule=min-sum,scale=0.8 or wd:messages=keep."
)


def resolve_algorithm(text: str) -> sc.Algorithm:
    """The algorithm that `text` names, as `ALGORITHM_HELP` describes."""
    return next(iter(resolve_algorithms([text]).values()))


def resolve_algorithms(texts: list[str]) -> dict[str, sc.Algorithm]:
    """The algorithms that `texts` name, by label. Without a label, the text is one, less a file's folder and suffix."""
    from sionna_scldpc._records import parse_options

    algorithms = {}
    for text in texts:
        label, name, options = _split(text)
        if label in algorithms:
            raise ValueError(f"two algorithms have the label {label!r}: name each, as in LABEL={name}")
        try:
            algorithms[label] = _with_options(_base(name), parse_options(options))
        except TypeError as error:
            raise ValueError(f"{text}: {error}") from None
    return algorithms


def _split(text: str) -> tuple[str, str, str]:
    """Label, name and options. Labels and file names may hold = and :, so take the first cut that names something."""
    from sionna_scldpc.algorithms.files import preset_names

    names = [*preset_names(), *_kinds()]
    for start in [0, *(index + 1 for index, letter in enumerate(text) if letter == "=")]:
        for end in [len(text), *(index for index in range(start, len(text)) if text[index] == ":")]:
            name, options = text[start:end], text[end + 1 :]
            if name in names or os.path.isfile(name):
                return text[: max(start - 1, 0)].strip() or Path(name).stem + text[end:], name, options
    raise ValueError(f"{text!r} names no algorithm: give a JSON file that exists, or one of {', '.join(names)}")


def _kinds() -> dict[str, Any]:
    from sionna_scldpc._records import command_types

    return command_types(sc.Algorithm)


def _rules() -> dict[str, Any]:
    from sionna_scldpc._records import command_types

    return command_types(sc.Rule)


def _fields(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def _base(name: str) -> sc.Algorithm:
    from sionna_scldpc.algorithms.files import preset_names

    if kind := _kinds().get(name):
        return kind(_base("window")) if "window" in _fields(kind) else kind()
    return sc.load_preset(name) if name in preset_names() else sc.load_algorithm(name)


def _with_options(algorithm: Any, settings: dict[str, Any]) -> sc.Algorithm:
    """Each option goes to the algorithm if it has such a field, else to its window, else to its rule."""
    fields = _fields(algorithm)
    own = {key: value for key, value in settings.items() if key in fields and key not in ("rule", "window")}
    rest = {key: value for key, value in settings.items() if key not in own}
    if rest and "window" in fields:
        own["window"] = _with_options(algorithm.window, rest)
    elif rest:
        rule_options = dict.fromkeys(name for rule in _rules().values() for name in _fields(rule))
        known = [*fields, *rule_options] if "rule" in fields else fields
        if unknown := [key for key in rest if key not in known]:
            raise ValueError(f"{type(algorithm).__name__} has no option {unknown[0]!r}: use {', '.join(known)}")
        own["rule"] = _rule(algorithm.rule, rest)
    return algorithm.replace(**own)


def _rule(present: Any, settings: dict[str, Any]) -> Any:
    from sionna_scldpc._arguments import one_of

    options = {key: value for key, value in settings.items() if key != "rule"}
    rules = _rules()
    rule = rules[one_of("rule", settings["rule"], rules)] if "rule" in settings else type(present)
    if unknown := [key for key in options if key not in _fields(rule)]:
        needed = [name for name, kind in rules.items() if unknown[0] in _fields(kind)]
        raise ValueError(f"{rule.__name__} has no option {unknown[0]!r}: set rule={min(needed, key=len)}")
    return rule(**options) if "rule" in settings else present.replace(**options)
