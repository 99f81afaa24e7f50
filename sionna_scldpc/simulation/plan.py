"""Checking what a simulation is asked to do, and setting up its links and decoders, before a file is touched."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sionna_scldpc._arguments import flag, integer, one_of, real
from sionna_scldpc._files import PathLike
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.channels import Channel
from sionna_scldpc.channels.order import SendingOrder, checked_symbol_bits
from sionna_scldpc.channels.points import OperatingPoint, given_points
from sionna_scldpc.channels.transmitter import Transmitter
from sionna_scldpc.codes.code import Code
from sionna_scldpc.kernels.threads import thread_count
from sionna_scldpc.links.builtin import BuiltInLink, FrameSource, batch_frames, default_rate, window_size
from sionna_scldpc.links.reader import LinkReader
from sionna_scldpc.links.user import UserLink
from sionna_scldpc.results.experiment import Experiment
from sionna_scldpc.simulation.cluster import Cluster, check_client
from sionna_scldpc.simulation.decoders import checked_decoder, labelled, require_symmetry
from sionna_scldpc.simulation.executors import CallingThread, Executor, Threads
from sionna_scldpc.simulation.functions import DecoderFunction
from sionna_scldpc.simulation.limits import whole_count
from sionna_scldpc.simulation.receiver import Decoder, Receiver

_USER_BATCH = 64
_MAX_BATCH, _MAX_BATCH_BITS = 10**6, 2**30
_MAX_THREADS = 4096


@dataclass(frozen=True, kw_only=True)
class SimulationOptions:
    """The arguments of `simulate` other than the code, the decoders, the points and their limits."""

    channel: Channel | str = "awgn"
    num_bits_per_symbol: int | None = None
    demapping: str = "exact"
    interleaver: ArrayLike | None = None
    link: Callable[..., Any] | Mapping[str, Callable[..., Any]] | None = None
    batch_size: int | None = None
    codewords: str = "random"
    detached: bool = False
    rate: float | None = None
    seed: int = 0
    path: PathLike | None = None
    threads: int | None = None
    client: Any = None
    progress: bool | Callable[[Any], object] | None = None

    def __post_init__(self) -> None:
        integer("seed", self.seed, 0)
        flag("detached", self.detached)
        one_of("codewords", self.codewords, ("random", "zero"))
        if self.progress is not None and not callable(self.progress):
            object.__setattr__(self, "progress", flag("progress", self.progress))
        if self.path is not None and not isinstance(self.path, str | os.PathLike):
            raise TypeError(f"path={self.path!r} is not a file name: pass a string or a Path")
        if self.client is not None:
            if self.threads is not None:
                raise ValueError(f"threads={self.threads} has no effect with a client: set the Dask workers' threads")
            check_client(self.client)
        if self.link is not None:
            for name in ("channel", "demapping", "codewords", "detached"):
                if (value := getattr(self, name)) != getattr(SimulationOptions, name):
                    raise ValueError(f"{name}={value!r} has no effect with link=, which makes the frames: drop it")


class Setup:
    """The receivers of a run, each with its link, and what runs them. A user's functions are called once or twice.

    Attributes:
        points: The points, in the order given.
        receivers: Equal decoders share one.
        tasks: That of each receiver at the first point.
        labels: The index of each label's receiver.
        user_batch: The frames of a batch, if any of the user's functions take part.
    """

    def __init__(
        self,
        code: Any,
        algorithms: Any,
        axes: Mapping[str, Any],
        options: SimulationOptions,
        max_frames: float = math.inf,
    ) -> None:
        self.options, self.seed = options, int(options.seed)
        self.receivers: list[Receiver] = []
        self.tasks: list[Experiment] = []
        self.labels: dict[str, int] = {}
        self._threads = integer("threads", thread_count(options.threads), 1, _MAX_THREADS)
        self.user_batch: int | None = None
        if options.link is None:
            self._on_channel(code, algorithms, axes, max_frames)
        else:
            self._on_links(code, algorithms, axes)

    def executor(self) -> Executor:
        if self.options.client is not None:
            return Cluster(self.receivers, self.options.client)
        if self.user_batch is not None:
            return CallingThread(self.receivers, self._threads, self.user_batch)
        return Threads(self.receivers, self._threads)

    def _on_channel(self, code: Any, algorithms: Any, axes: Mapping[str, Any], max_frames: float) -> None:
        options, random = self.options, self.options.codewords == "random"
        transmitter = Transmitter(
            code, options.channel, options.num_bits_per_symbol, options.demapping, options.interleaver
        )
        code = transmitter.code
        decoders = _decoders(algorithms, code)
        if not random:
            require_symmetry(transmitter, decoders)
        windows = {label: window_size(one, code) if options.detached else None for label, one in decoders.items()}
        channel = transmitter.channel
        unit, values = given_points(f"channel={channel.name!r}", channel.units, channel.max_probability, axes)
        self._set_points(unit, values, code)
        batch_size = self._batch_size(code)
        if not all(isinstance(decoder, Algorithm) for decoder in decoders.values()):
            # Two batches may be decoded ahead, and both should be frames that the run needs.
            batch_size = batch_size or int(min(batch_frames(code.n), _USER_BATCH, max(max_frames / 2, 1)))
            self.user_batch = batch_size
        links = {window: BuiltInLink.build(transmitter, window, random, batch_size) for window in set(windows.values())}
        if not channel.keyed_by_name:  # A fault of the channel shows before a file is made.
            next(iter(links.values())).frames(self.points[0], self.seed, 0, 1)
        for label, decoder in decoders.items():
            link = links[windows[label]]
            ready = self._ready(label, decoder, code, link)
            self._add(label, Receiver.of_code(link, ready, code, bool(options.detached)))

    def _on_links(self, code: Any, algorithms: Any, axes: Mapping[str, Any]) -> None:
        symbol_bits, interleaver = checked_symbol_bits(self.options.num_bits_per_symbol), self.options.interleaver
        order = None if code is None else SendingOrder.of(code, symbol_bits, interleaver)
        if order is not None:
            code, symbol_bits = order.code, order.symbol_bits
        functions = labelled("link", self.options.link)
        if algorithms is None:
            curves = {label: (label, None) for label in functions}
        elif len(functions) > 1:
            raise ValueError(
                f"link has {len(functions)} links, and algorithms need one: simulate each, and add the results"
            )
        elif isinstance(algorithms, Mapping) and list(algorithms.values()) == [None]:
            curves = dict.fromkeys(labelled("algorithms", algorithms), (next(iter(functions)), None))
        else:
            curves = {label: (next(iter(functions)), one) for label, one in _decoders(algorithms, code).items()}
        self._set_points(*given_points("link=", ("ebno_db", "esno_db"), 0, axes), code)
        self.user_batch = self._batch_size(code) or _USER_BATCH
        decodes = any(decoder is not None for _, decoder in curves.values())
        coded = LinkReader(order) if decodes and order is not None else None
        if coded is None and interleaver is not None:
            raise ValueError("interleaver has no effect on a link without a code and a decoder for its LLRs: drop it")
        links = {}
        for name, function in functions.items():
            if isinstance(function, type) or not callable(function):
                raise TypeError(f"link {name!r} is {function!r}: pass a function or an object that can be called")
            link = links[name] = UserLink(function, code, coded, symbol_bits or 0, self.user_batch)
            if self.options.client is not None and not link.seeded:
                raise ValueError(
                    f"link {name!r} takes no seed, so the workers' copies of it might all draw the same noise: "
                    "give it a parameter seed, and seed its generators with that"
                )
            link.rehearse(name, self.points[0], self.seed)
        for label, (name, decoder) in curves.items():
            link = links[name]
            ready = self._ready(label, decoder, code, link)
            if coded is None:
                width = link.preview(self.points[0], self.seed, 0).llr.shape[1]
                self._add(label, Receiver.of_bits(link, ready, width, code is None or width == code.k))
            else:
                self._add(label, Receiver.of_code(link, ready, code))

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

    def _ready(self, label: str, decoder: Any, code: Code | None, link: FrameSource) -> Decoder:
        if decoder is None or isinstance(decoder, Algorithm):
            return decoder
        function = DecoderFunction(decoder, code, random=self.options.codewords == "random")
        function.rehearse(label, partial(self._first_llr, link))
        return function

    def _first_llr(self, link: FrameSource, index: int) -> NDArray[np.float32]:
        return link.preview(self.points[0], self.seed, index).llr

    def _add(self, label: str, receiver: Receiver) -> None:
        task = receiver.experiment(self.points[0])
        if task not in self.tasks:
            self.receivers.append(receiver)
            self.tasks.append(task)
        self.labels[label] = self.tasks.index(task)


def _decoders(algorithms: Any, code: Code | None) -> dict[str, Any]:
    named = labelled("algorithms", algorithms)
    return {label: checked_decoder(f"algorithms[{label!r}]", one, code) for label, one in named.items()}
