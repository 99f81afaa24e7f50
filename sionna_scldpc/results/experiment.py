"""What was simulated: the key under which counts add up, and the parameters that describe it to people."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sionna_scldpc._records import command_types, is_shipped, record_types
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.channels import Channel
from sionna_scldpc.channels.points import UNIT_NAMES, OperatingPoint
from sionna_scldpc.codes.code import Code
from sionna_scldpc.links.builtin import BuiltInLink
from sionna_scldpc.links.decoders import Receiver
from sionna_scldpc.links.user import LINK, UserLink

_NO_HASH = "0" * 16  # Stands for the code or the decoder of a link that brings its own.

Parameters = dict[str, bool | int | float | str]


@dataclass(frozen=True)
class Experiment:
    """All that decides the counts of a frame, apart from its seed and index. Results files call it a task.

    Attributes:
        code: The code's fingerprint.
        algorithm: The fingerprint of the algorithm or of the function.
        channel: The channel's name, or "link".
        unit: "ebno_db", "esno_db" or "probability".
        value: The point, in that unit.
        rate: The code rate that links Eb/N0 to Es/N0; 0 where a link does not say.
        scope: "code", or "window" for a detached window.
        codewords: "random" or "zero".
        frame_blocks: Blocks (positions) counted in each frame.
        frame_bits: Bits counted in each frame.
        frame_info_bits: Information bits among them; 0 in a detached window.
        bits_per_symbol: 1 for BPSK, more for QAM, and 0 where a link does not say.
        demapping: "exact" or "max-log".
        channel_hash: The fingerprint of the channel or of the link; empty where the name says all.
        interleaver: A hash of the order of sending; empty where that is the usual one, or does not matter.
        revision: How often a correction has changed what this algorithm does on this code. It also rises where a
            replay has shown a change in the user's code that the fingerprints missed.
        frame_sent_bits: Bits sent for the blocks that are counted; 0 if that is not known.
        parameters: The fields of the code, the algorithm and the channel. Like the last, they follow from the hashes.
    """

    code: str
    algorithm: str
    channel: str
    unit: str
    value: float
    rate: float
    scope: str
    codewords: str
    frame_blocks: int
    frame_bits: int
    frame_info_bits: int
    bits_per_symbol: int = 1
    demapping: str = "exact"
    channel_hash: str = ""
    interleaver: str = ""
    revision: int = 0
    frame_sent_bits: int = field(default=0, compare=False)
    parameters: Parameters = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def of(cls, receiver: Receiver, point: OperatingPoint, *, info_only: bool = False) -> Experiment:
        """What the counts of `receiver` at `point` are filed under."""
        link, decoder = receiver.link, receiver.decoder
        fields = _of_users_link(link) if isinstance(link, UserLink) else _of_built_in_link(link)
        fields["parameters"] |= flat_parameters("algorithm", receiver.settings)
        if info_only:
            fields["parameters"]["info_only"] = True
        if isinstance(decoder, Algorithm) and receiver.code is not None:
            fields["revision"] = decoder.revision(receiver.code)
        fields["algorithm"] = _NO_HASH if decoder is None else decoder.fingerprint
        fields["frame_bits"], fields["frame_info_bits"] = receiver.masks.sum(1).tolist()
        return cls(**fields, **vars(point), frame_blocks=receiver.blocks)

    @property
    def point(self) -> OperatingPoint:
        """Where on its curve it lies."""
        return OperatingPoint(self.unit, self.value, self.rate)

    @property
    def info_only(self) -> bool:
        """Whether its rates are shown, and its errors limited, by the information bits. All counts are kept anyway."""
        return bool(self.parameters.get("info_only"))

    @cached_property
    def key(self) -> str:
        """A hash of what identifies it. Fields at their defaults are left out, so new ones keep the old keys."""
        identity = [each for each in dataclasses.fields(self) if each.compare]
        values = [getattr(self, each.name) for each in identity if each.default is dataclasses.MISSING]
        for each in identity[len(values) :]:
            values += [[each.name, getattr(self, each.name)]] * (getattr(self, each.name) != each.default)
        return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:16]

    @cached_property
    def curve(self) -> Experiment:
        """What the points of one curve share."""
        return replace(self, value=0.0)

    @property
    def channel_label(self) -> str:
        """The channel, for people."""
        return str(self.parameters.get("channel_label") or self.rebuilt_channel().label)

    @property
    def axis_label(self) -> str:
        """What the points are."""
        if self.unit == "probability":
            return str(self.parameters.get("channel_probability_label") or self.rebuilt_channel().probability_label)
        return f"{UNIT_NAMES[self.unit]} in dB"

    @property
    def description(self) -> str:
        """Its channel, unit, rate, and what was sent."""
        parts = [self.channel_label]
        if self.bits_per_symbol > 1:
            parts.append("QPSK" if self.bits_per_symbol == 2 else f"{2**self.bits_per_symbol}-QAM")
        if self.demapping != "exact":
            parts.append(self.demapping)
        parts.append("probability p" if self.unit == "probability" else self.axis_label)
        parts.append(f"rate {self.rate:.4g}" if self.rate else "the link's own rate")
        if self.scope == "window":
            parts.append("detached window")
        elif self.frame_sent_bits:
            parts.append(f"{self.frame_sent_bits:,} sent bits")
        else:
            parts.append(f"{self.frame_bits:,} counted bits")
        if self.channel != LINK:
            parts.append("random codewords" if self.codewords == "random" else "all-zero word")
        if self.info_only:
            parts.append("errors in the information bits")
        return ", ".join(parts)

    def rebuilt_channel(self) -> Channel:
        """The channel, from a class that is defined already. Nothing that a file names is imported."""
        if self.channel == LINK:
            raise ValueError(
                "these frames came from link=, whose noise is its own: they cannot be sent again from here"
            )
        name = self.parameters.get("channel_type", self.channel)
        kind = (record_types(Channel) if self.channel_hash else command_types(Channel)).get(str(name))
        if kind is None:
            raise ValueError(f"the channel {name} is not known: import or define its class first")
        keys = {each.name: f"channel_{each.name}" for each in dataclasses.fields(kind)}
        try:
            channel = kind(**{name: self.parameters[key] for name, key in keys.items() if key in self.parameters})
            if self.is_on(channel):
                return channel
        except (TypeError, ValueError):
            pass  # An array, of which only the shape is on record, or a field that the class has since gained.
        raise ValueError(
            f"the channel {name} cannot be rebuilt, since its class has changed or a field is no plain number: "
            "pass the one that was simulated as channel="
        )

    def is_on(self, channel: Channel) -> bool:
        """Whether `channel` is this one's."""
        if channel.name != self.channel or channel.keyed_by_name:
            return (channel.name, "") == (self.channel, self.channel_hash)
        width = int(self.parameters.get("channel_probe_width", 0))
        if width or is_shipped(type(channel)):
            return channel.identity(width) == self.channel_hash
        # A row from before channels were probed has only the fields to go by.
        return flat_parameters("channel", channel.to_dict()).items() <= self.parameters.items()


def _of_built_in_link(link: BuiltInLink) -> dict[str, Any]:
    transmitter = link.transmitter
    code, channel = transmitter.code, transmitter.channel
    counted_columns = code.n // code.chain.length if link.detached else code.n
    parameters = _code_parameters(code, with_k=not link.detached) | flat_parameters("channel", channel.to_dict())
    parameters["channel_label"] = channel.label  # For readers who lack its class.
    if "probability" in channel.units:
        parameters["channel_probability_label"] = channel.probability_label
    if not is_shipped(type(channel)):
        parameters["channel_probe_width"] = code.num_sent // transmitter.symbol_bits
    return {
        "code": code.fingerprint,
        "channel": channel.name,
        "channel_hash": "" if channel.keyed_by_name else transmitter.channel_identity,
        "interleaver": transmitter.order_hash,
        "bits_per_symbol": transmitter.symbol_bits,
        "demapping": transmitter.demapping,
        "scope": "window" if link.detached else "code",
        "codewords": "random" if link.random else "zero",
        "frame_sent_bits": int(np.searchsorted(code.sent_positions, counted_columns)),
        "parameters": parameters,
    }


def _of_users_link(link: UserLink) -> dict[str, Any]:
    code = link.code
    parameters: Parameters = {} if code is None else _code_parameters(code)
    parameters["channel_label"] = f"Link {link.name}"
    if link.start:
        parameters["link_start"] = f"h{link.start}"
    return {
        "code": _NO_HASH if code is None else code.fingerprint,
        "channel": LINK,
        "channel_hash": link.fingerprint,
        "interleaver": "" if link.reader is None else link.reader.order.fingerprint,
        "bits_per_symbol": link.symbol_bits,
        "scope": "code",
        "codewords": "random",
        "frame_sent_bits": 0 if code is None else code.num_sent,
        "parameters": parameters,
    }


def _code_parameters(code: Code, *, with_k: bool = True) -> Parameters:
    """A code's sizes. Its k takes an elimination, which a detached window does without."""
    chain = code.ring or code.chain
    sizes = {"k": code.k} if with_k else {}
    sizes |= {"n": code.n, "num_sent": code.num_sent, "m": code.m, "z": code.z, "edges": code.pcm.nnz}
    sizes |= {"length": chain.length, "memory": chain.memory, "tail_biting": chain.tail_biting}
    return flat_parameters("code", sizes)


def flat_parameters(prefix: str, data: Mapping[str, Any]) -> Parameters:
    """Nested plain data under flat names. Of an array only the shape is kept, and of any other object its type.

    >>> flat_parameters("algorithm", {"size": 5, "tables": {"weights": [[0.5, 0.7]]}})
    {'algorithm_size': 5, 'algorithm_tables_weights': '1x2'}
    """
    parameters: Parameters = {}
    for name, value in data.items():
        if isinstance(value, dict):
            parameters |= flat_parameters(f"{prefix}_{name}", value)
        elif isinstance(value, list):
            parameters[f"{prefix}_{name}"] = "x".join(map(str, np.array(value, object).shape))
        elif isinstance(value, int | float | str):
            parameters[f"{prefix}_{name}"] = value
        elif value is not None:
            parameters[f"{prefix}_{name}"] = type(value).__name__
    return parameters
