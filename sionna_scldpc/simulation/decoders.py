"""Checking and naming the decoders that a simulation is given."""

from collections.abc import Mapping
from typing import Any

from sionna_scldpc._records import Record
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.channels.transmitter import Transmitter
from sionna_scldpc.codes.code import Code
from sionna_scldpc.links.identity import function_name
from sionna_scldpc.simulation.functions import is_decoder_layer


def labelled(name: str, given: Any) -> dict[str, Any]:
    """The argument `name`, one thing or a dict of them, as a dict whose labels fit one line of a file."""
    if isinstance(given, Algorithm) or (callable(given) and not isinstance(given, Mapping)):
        given = {function_name(given): given}
    if not isinstance(given, Mapping):
        one = "an algorithm, or {label: algorithm}" if name == "algorithms" else "a function (batch_size, ebno_db)"
        raise TypeError(f"{name} is a {type(given).__name__}: pass {one}")
    if not given:
        raise ValueError(f"{name} is empty: pass at least one")
    for label in given:
        if not isinstance(label, str) or not label or label != label.strip() or not label.isprintable():
            raise ValueError(f"label={label!r} cannot name a curve: use one line of text, with no space at its ends")
    return dict(given)


def checked_decoder(name: str, decoder: Any, code: Code | None) -> Any:
    """An algorithm that fits `code`, or a function. A decoder layer gives its algorithm, unless it has none."""
    if is_decoder_layer(decoder):
        if decoder.code != code:
            raise ValueError(f"{name} is a layer for {decoder.code!r}, and code is {code!r}: pass the layer's code")
        if getattr(decoder, "check_update", None) is None:
            decoder = decoder.algorithm
    if isinstance(decoder, Algorithm):
        if code is None:
            raise ValueError(f"{name} is an algorithm, which needs a code: pass the code that the link sends")
        decoder.check(code)
    elif isinstance(decoder, type) or not callable(decoder):
        shown = f"the class {decoder.__name__}" if isinstance(decoder, type) else repr(decoder)
        raise TypeError(
            f"{name} is {shown}, not a decoder: pass Window(...), load_preset(...) or such, or a function of LLRs"
        )
    return decoder


def require_symmetry(transmitter: Transmitter, decoders: Mapping[str, Any]) -> None:
    """Refuse the all-zero word where it would not count as random words do."""
    channel = transmitter.channel
    ties = "an LLR of exactly 0 decides 1"
    causes = []
    if not channel.is_flat_fading:
        causes.append((f"channel={channel.name!r}", ties if channel.keyed_by_name else "it need not be symmetric"))
    if transmitter.symbol_bits > 1:
        causes.append((f"num_bits_per_symbol={transmitter.symbol_bits}", "it would send one symbol only"))
    if len(transmitter.code.punctured):
        causes.append(("punctured bits", ties))
    causes += [(f"the fixed-point rule of {label!r}", ties) for label, one in decoders.items() if _quantised(one)]
    if causes:
        cause, reason = causes[0]
        raise ValueError(f"codewords='zero' would be biased with {cause}, because {reason}: use codewords='random'")


def _quantised(part: Any) -> bool:
    if not isinstance(part, Record):
        return False
    return bool(getattr(part, "fixed_point", False)) or any(map(_quantised, part.parts().values()))
