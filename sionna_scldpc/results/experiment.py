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

from sionna_scldpc._records import command_types, record_types
from sionna_scldpc.channels import Channel
from sionna_scldpc.codes.code import Code

NO_HASH = "0" * 16  # Stands for the code or the decoder of a link that brings its own.
LINK = "link"  # The channel of a user's link.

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
        revision: How often a correction has changed what this algorithm does on this code.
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

    @cached_property
    def key(self) -> str:
        """A hash of what identifies it. Fields at their defaults are left out, so new ones keep the old keys."""
        identity = [each for each in dataclasses.fields(self) if each.compare]
        values = [getattr(self, each.name) for each in identity if each.default is dataclasses.MISSING]
        for each in identity[len(values) :]:
            values += [[each.name, getattr(self, each.name)]] * (getattr(self, each.name) != each.default)
        return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:16]

    @property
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
        return {"ebno_db": "Eb/N0 in dB", "esno_db": "Es/N0 in dB"}[self.unit]

    def described_by(self, other: Experiment) -> Experiment:
        """This one with the description of `other`, a point of the same curve, if it has none of its own."""
        if self.parameters:
            return self
        return replace(self, frame_sent_bits=other.frame_sent_bits, parameters=other.parameters)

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
        return (channel.name, channel_hash(channel)) == (self.channel, self.channel_hash)


def channel_hash(channel: Channel) -> str:
    """What tells a channel from others of its name."""
    return "" if channel.keyed_by_name else channel.fingerprint


def channel_parameters(channel: Channel) -> Parameters:
    """A channel's fields, and its labels for readers who lack its class."""
    parameters = flat_parameters("channel", channel.to_dict()) | {"channel_label": channel.label}
    if "probability" in channel.units:
        parameters["channel_probability_label"] = channel.probability_label
    return parameters


def code_parameters(code: Code, *, with_k: bool = True) -> Parameters:
    """A code's sizes. Its k takes an elimination, which a detached window does without."""
    chain = code.ring or code.chain
    sizes = {"k": code.k} if with_k else {}
    sizes |= {"n": code.n, "num_sent": code.num_sent, "m": code.m, "z": code.z, "edges": code.pcm.nnz}
    sizes |= {"length": chain.length, "memory": chain.memory, "tail_biting": chain.tail_biting}
    return flat_parameters("code", sizes)


def flat_parameters(prefix: str, data: Mapping[str, Any]) -> Parameters:
    """Nested plain data under flat names. Of an array only the shape is kept.

    >>> flat_parameters("algorithm", {"size": 5, "tables": {"weights": [[0.5, 0.7]]}})
    {'algorithm_size': 5, 'algorithm_tables_weights': '1x2'}
    """
    parameters: Parameters = {}
    for name, value in data.items():
        if isinstance(value, Mapping):
            parameters |= flat_parameters(f"{prefix}_{name}", value)
        elif isinstance(value, list):
            parameters[f"{prefix}_{name}"] = "x".join(map(str, np.array(value, object).shape))
        elif value is not None:
            parameters[f"{prefix}_{name}"] = value
    return parameters
