"""Checking what a simulation is asked to do, and setting up its links and decoders, before a file is touched."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from sionna_scldpc._arguments import flag, integer, one_of, real
from sionna_scldpc._files import PathLike
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.channels import Channel
from sionna_scldpc.channels.order import SendingOrder, checked_symbol_bits
from sionna_scldpc.channels.points import OperatingPoint, given_points
from sionna_scldpc.channels.transmitter import Transmitter
from sionna_scldpc.codes.code import Code
from sionna_scldpc.links.builtin import BuiltInLink, batch_frames, default_rate, names_information, window_size
from sionna_scldpc.links.decoders import DecoderFunction, Receiver, checked_decoder, labelled
from sionna_scldpc.links.identity import Link
from sionna_scldpc.links.reader import LinkReader
from sionna_scldpc.links.user import UserLink
from sionna_scldpc.results.experiment import Experiment
from sionna_scldpc.runs.progress import Progress
from sionna_scldpc.runs.workers import check_workers

_DEFAULT_MAX_FRAMES = 100_000
_MAX_COUNT = 10**18  # Frames are numbered in 64 bits.
_USER_BATCH = 64
_MAX_BATCH, _MAX_BATCH_BITS = 10**6, 2**30


@dataclass(frozen=True)
class Limits:
    """When a point ends. A limit that does not apply is infinite."""

    max_errors: float
    min_frames: int
    max_frames: float
    max_seconds: float


def checked_limits(max_errors: Any, min_frames: Any, max_frames: Any, max_seconds: Any) -> Limits:
    """The limits of a point."""
    least = whole_count("min_frames", min_frames, 0)
    if max_frames is None and max_seconds is None:
        max_frames = max(_DEFAULT_MAX_FRAMES, least)
    limits = Limits(
        count_limit("max_errors", max_errors), least, count_limit("max_frames", max_frames), time_limit(max_seconds)
    )
    if least > limits.max_frames:
        raise ValueError(f"min_frames={least} is above max_frames={limits.max_frames}: lower it")
    return limits


def whole_count(name: str, value: Any, low: int = 1, high: int = _MAX_COUNT) -> int:
    """A count, which may be a whole float such as 1e6."""
    return integer(name, int(value) if isinstance(value, float) and value.is_integer() else value, low, high)


def count_limit(name: str, value: Any) -> float:
    """A count, or infinity for None."""
    return math.inf if value is None or (isinstance(value, float) and value == math.inf) else whole_count(name, value)


def time_limit(max_seconds: Any) -> float:
    """Seconds, or infinity for None."""
    return math.inf if max_seconds is None else real("max_seconds", max_seconds, 0, strict=True)


@dataclass(frozen=True, kw_only=True)
class SimulationOptions:
    """The arguments of `simulate` other than the code, the decoders, the points and their limits."""

    channel: Channel | str = "awgn"
    num_bits_per_symbol: int | None = None
    demapping: str = "exact"
    interleaver: ArrayLike | None = None
    link: Link | Mapping[str, Link] | None = None
    batch_size: int | None = None
    codewords: str = "random"
    detached: bool = False
    info_only: bool | None = None
    rate: float | None = None
    seed: int = 0
    path: PathLike | None = None
    threads: int | None = None
    client: Any = None
    progress: Progress = None

    def __post_init__(self) -> None:
        integer("seed", self.seed, 0)
        flag("detached", self.detached)
        one_of("codewords", self.codewords, ("random", "zero"))
        check_workers(self.threads, self.client)
        if self.info_only is not None:
            flag("info_only", self.info_only)
        if self.path is not None and not isinstance(self.path, str | os.PathLike):
            raise TypeError(f"path={self.path!r} is not a file name: pass a string or a Path")
        if self.link is not None:
            for name in ("channel", "demapping", "codewords", "detached"):
                if (value := getattr(self, name)) != getattr(SimulationOptions, name):
                    raise ValueError(f"{name}={value!r} has no effect with link=, which makes the frames: drop it")


class Setup:
    """The curves of a run. A user's channel, link or decoder is tried and identified here.

    Attributes:
        points: The points, in the order given.
        receivers: The link and the decoder of each curve. Equal decoders share one.
        experiments: That of each receiver at the first point.
        labels: The index of each label's receiver.
        in_caller: Whether a user's function takes part, and no cluster: then batches run in the calling thread.
    """

    def __init__(self, code: Any, algorithms: Any, axes: Mapping[str, Any], options: SimulationOptions) -> None:
        self.options = options
        self.seed = int(options.seed)
        self.receivers: list[Receiver] = []
        self.experiments: list[Experiment] = []
        self.labels: dict[str, int] = {}
        if options.link is None:
            self._on_channel(code, algorithms, axes)
        else:
            self._on_links(code, algorithms, axes)
        functions = options.link is not None or any(isinstance(one.decoder, DecoderFunction) for one in self.receivers)
        self.in_caller = functions and options.client is None

    def _on_channel(self, code: Any, algorithms: Any, axes: Mapping[str, Any]) -> None:
        options, random = self.options, self.options.codewords == "random"
        transmitter = Transmitter(
            code, options.channel, options.num_bits_per_symbol, options.demapping, options.interleaver
        )
        code, channel = transmitter.code, transmitter.channel
        decoders = _decoders(algorithms, code)
        if not random:
            _require_symmetry(transmitter, decoders)
        windows = {label: window_size(one, code) if options.detached else None for label, one in decoders.items()}
        self._set_points(*given_points(f"channel={channel.name!r}", channel.units, channel.max_probability, axes), code)
        batch_size = self._batch_size(code)
        if not all(isinstance(decoder, Algorithm) for decoder in decoders.values()):
            batch_size = batch_size or min(batch_frames(code.n), _USER_BATCH)
        links = {window: BuiltInLink.build(transmitter, window, random, batch_size) for window in set(windows.values())}
        if not channel.keyed_by_name:  # A fault of the channel shows before a file is made.
            next(iter(links.values())).frames(self.points[0], self.seed, 0, 1)
        for label, decoder in decoders.items():
            link = links[windows[label]]
            self._add(label, Receiver.of_code(link, self._identified(label, decoder, code, link), code), code)

    def _on_links(self, code: Any, algorithms: Any, axes: Mapping[str, Any]) -> None:
        symbol_bits, interleaver = checked_symbol_bits(self.options.num_bits_per_symbol), self.options.interleaver
        order = None if code is None else SendingOrder.of(code, symbol_bits, interleaver)
        if order is not None:
            code, symbol_bits = order.code, order.symbol_bits
        functions = labelled("link", self.options.link)
        curves = _curves_on_links(list(functions), algorithms, code)
        self._set_points(*given_points("link=", ("ebno_db", "esno_db"), 0, axes), code)
        batch_size = self._batch_size(code) or _USER_BATCH
        decodes = any(decoder is not None for _, decoder in curves.values())
        reader = LinkReader(order) if decodes and order is not None else None
        if reader is None and interleaver is not None:
            raise ValueError("interleaver has no effect on a link without a code and a decoder for its LLRs: drop it")
        links = {
            name: UserLink(name, function, code, reader, symbol_bits or 0, batch_size)
            for name, function in functions.items()
        }
        for label, (name, decoder) in curves.items():
            link = links[name]
            if self.options.client is not None and not link.seeded:
                raise ValueError(
                    f"link {name!r} takes no seed, so the workers' copies of it might all draw the same noise: "
                    "give it a parameter seed, and seed its generators with that"
                )
            width = link.first_frames(self.points[0], self.seed).llr.shape[1]
            decoder = self._identified(label, decoder, code, link)
            receiver = Receiver.of_code(link, decoder, code) if reader else Receiver.of_bits(link, decoder, width)
            self._add(label, receiver, code)

    def _set_points(self, unit: str, values: list[float], code: Code | None) -> None:
        rate = self.options.rate
        if rate is None and code is not None:
            rate = default_rate(code, self.options.detached)
        rate = 0.0 if rate is None else round(real("rate", rate, 1e-9, 1), 9)
        self.points = [OperatingPoint(unit, value, rate) for value in values]

    def _batch_size(self, code: Code | None) -> int | None:
        if self.options.batch_size is None:
            return None
        most = _MAX_BATCH if code is None else min(_MAX_BATCH, max(_MAX_BATCH_BITS // code.n, 1))
        return whole_count("batch_size", self.options.batch_size, 1, most)

    def _identified(self, label: str, decoder: Any, code: Code | None, link: BuiltInLink | UserLink) -> Any:
        """A user's function as a `DecoderFunction` with its fingerprint; any other decoder as it is."""
        if decoder is None or isinstance(decoder, Algorithm):
            return decoder
        function = DecoderFunction(decoder, code, random=self.options.codewords == "random")
        function.identify(label, link.first_frames(self.points[0], self.seed).llr, link.batch_size)
        return function

    def _add(self, label: str, receiver: Receiver, code: Code | None) -> None:
        info_only, has_information = self.options.info_only, bool(receiver.masks[1].any())
        if info_only is None:
            info_only = has_information and code is not None and names_information(code)
        elif info_only and not has_information:
            raise ValueError(f"info_only=True finds no information bits among those that {label!r} decides: drop it")
        experiment = Experiment.of(receiver, self.points[0], info_only=info_only)
        if experiment not in self.experiments:
            self.receivers.append(receiver)
            self.experiments.append(experiment)
        self.labels[label] = self.experiments.index(experiment)


def _decoders(algorithms: Any, code: Code | None) -> dict[str, Any]:
    named = labelled("algorithms", algorithms)
    return {label: checked_decoder(f"algorithms[{label!r}]", one, code) for label, one in named.items()}


def _curves_on_links(links: list[str], algorithms: Any, code: Code | None) -> dict[str, tuple[str, Any]]:
    """For each label, the name of its link and its decoder, which is None for the link's own decisions."""
    if algorithms is None:
        return {name: (name, None) for name in links}
    if len(links) > 1:
        raise ValueError(f"link has {len(links)} links, and algorithms need one: simulate each, and add the results")
    if isinstance(algorithms, Mapping) and list(algorithms.values()) == [None]:
        return dict.fromkeys(labelled("algorithms", algorithms), (links[0], None))
    return {label: (links[0], decoder) for label, decoder in _decoders(algorithms, code).items()}


def _require_symmetry(transmitter: Transmitter, decoders: Mapping[str, Any]) -> None:
    """Refuse the all-zero word where it would not count as random words do."""
    channel, code = transmitter.channel, transmitter.code
    ties = "an LLR of exactly 0 decides 1"
    causes = []
    if not channel.is_flat_fading:
        causes.append((f"channel={channel.name!r}", ties if channel.keyed_by_name else "it need not be symmetric"))
    if transmitter.symbol_bits > 1:
        causes.append((f"num_bits_per_symbol={transmitter.symbol_bits}", "it would send one symbol only"))
    if len(code.punctured):
        causes.append(("punctured bits", ties))
    for label, decoder in decoders.items():
        if isinstance(decoder, Algorithm) and decoder.passes_messages and decoder.outline(code).window.rule.fixed_point:
            causes.append((f"the fixed-point rule of {label!r}", ties))
    if causes:
        cause, reason = causes[0]
        raise ValueError(f"codewords='zero' would be biased with {cause}, because {reason}: use codewords='random'")
