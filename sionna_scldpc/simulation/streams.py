"""`simulate(terminated=False)`: many independent streams, each followed for a long stretch."""

from __future__ import annotations

import copy
import math
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import instance_of, real, warn
from sionna_scldpc._records import is_shipped
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.channels.order import checked_symbol_bits
from sionna_scldpc.channels.points import OperatingPoint, given_points
from sionna_scldpc.channels.transmitter import Transmitter
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.periodic import KNOWN, SENT, endless_marks
from sionna_scldpc.codes.stream import StreamEncoder
from sionna_scldpc.decoding.stream import StreamDecoder
from sionna_scldpc.kernels.noise import fill_bits, stream_key
from sionna_scldpc.links.builtin import BuiltInLink
from sionna_scldpc.links.decoders import checked_decoder, labelled
from sionna_scldpc.links.identity import digest, text_digest
from sionna_scldpc.results.streams import StreamCounts, StreamPoint, StreamResults, StreamTask, resumed, save_point
from sionna_scldpc.runs.progress import open_display
from sionna_scldpc.runs.workers import Workers, open_workers
from sionna_scldpc.simulation.setup import Limits, SimulationOptions, whole_count

_LEAST_POSITIONS, _DEFAULT_BITS = 500, 1e9
_STREAM_NUMBER = 2**32  # A position draws its random numbers as frame number stream × this + position.
_BATCH_BITS, _PIECE_BITS = 2**14, 2**19  # In one position of all of a task's streams, and in one call of the decoder.
_WORD_BITS, _LONGEST_BITS = 2**25, 2**31  # In all codewords, unless one is longer; and in one.
_SAVE_SECONDS = 10.0


def simulate_streams(
    code: Any,
    algorithms: Any,
    axes: Mapping[str, Any],
    options: SimulationOptions,
    limits: Limits,
    max_bits: float | None,
    stream_length: int | None,
) -> StreamResults:
    """See `simulate`. A frame of `limits` is a stream."""
    for name in ("link", "interleaver", "codewords", "detached", "info_only", "batch_size"):
        if not np.array_equal(getattr(options, name), getattr(SimulationOptions, name)):
            raise ValueError(f"{name} has no meaning with terminated=False, which sends position by position: drop it")
    instance_of("code", code, Code)
    decoders = {label: _checked(label, one, code) for label, one in labelled("algorithms", algorithms).items()}
    marks = np.array(endless_marks(code))
    positions = math.ceil(_LEAST_POSITIONS / len(marks)) * len(marks)
    if stream_length is not None:
        positions = whole_count("stream_length", stream_length, 1, _LONGEST_BITS // marks.shape[1])
    sent_bits, code_bits = (float(chosen.sum() / len(marks)) for chosen in (marks == SENT, marks != KNOWN))
    doped = bool(np.ptp((marks == KNOWN).sum(axis=1)))
    info_bits = _encoder(code).coderate * sent_bits
    rate = round(real("rate", info_bits / sent_bits if options.rate is None else options.rate, 1e-9, 1), 9)
    if max_bits is None and limits.max_frames == limits.max_seconds == math.inf:
        max_bits = _DEFAULT_BITS
    if max_bits is not None:
        streams = math.ceil(real("max_bits", max_bits, 1) / (positions * sent_bits))
        limits = replace(limits, max_frames=max(min(limits.max_frames, streams), limits.min_frames))

    symbol_bits = checked_symbol_bits(options.num_bits_per_symbol) or 1
    position = Code(np.ones((1, math.ceil(marks.shape[1] / symbol_bits) * symbol_bits), np.uint8))
    transmitter = Transmitter(position, options.channel, symbol_bits, options.demapping)
    channel = transmitter.channel
    unit, values = given_points(f"channel={channel.name!r}", channel.units, channel.max_probability, axes)
    done: list[StreamPoint] = []
    with open_workers(options.threads, options.client) as workers, open_display(options.progress) as display:
        for label, algorithm in decoders.items():
            sizes = positions, algorithm.outline(code).span, doped, int(code.z), sent_bits, info_bits, code_bits
            link = workers.share((code, algorithm, transmitter))
            for value in sorted(values):
                channel_hash = _channel_hash(transmitter, OperatingPoint(unit, value, rate))
                names = code.fingerprint, algorithm.fingerprint, channel_hash, algorithm.revision(code)
                task = StreamTask(*(*names, unit, value, rate, int(options.seed), *sizes))
                point = stored = resumed(options.path, StreamPoint(label, task))
                saved = time.monotonic()
                for counts in _new_streams(workers, link, task, point.counts, limits):
                    point = replace(point, counts=counts)
                    if display.due:
                        display.show(f"{label} at {value:g}", StreamResults([*done, point], False))
                    if options.path is not None and time.monotonic() > saved + _SAVE_SECONDS:
                        save_point(options.path, point)
                        saved = time.monotonic()
                if point.counts.streams:
                    done.append(point)
                    if options.path is not None and point != stored:
                        save_point(options.path, point)
                    display.show(f"{label} at {value:g}: {point.events}", StreamResults(done, False), milestone=True)
    if workers.interrupted.is_set():
        warn("the simulation was interrupted: the results hold what was counted")
    return StreamResults(done, workers.interrupted.is_set())


def _channel_hash(transmitter: Transmitter, point: OperatingPoint) -> str:
    """A user's channel may have changed at this point alone, so a batch of its LLRs there counts too."""
    if is_shipped(type(transmitter.channel)):
        return transmitter.fingerprint
    link = BuiltInLink.build(transmitter)
    return text_digest([transmitter.fingerprint, digest(link.frames(point, 0, 0, link.batch_size).llr)])


def _checked(label: str, decoder: Any, code: Code) -> Algorithm:
    algorithm = checked_decoder(f"algorithms[{label!r}]", decoder, code)
    if not isinstance(algorithm, Algorithm):
        raise TypeError(f"algorithms[{label!r}] is a function of whole frames: pass Window(...) with terminated=False")
    algorithm = algorithm.pinned(code)
    _decoder(code, algorithm)  # It says why a code or an algorithm cannot stream.
    return algorithm


def _new_streams(
    workers: Workers, link: Any, task: StreamTask, counts: StreamCounts, limits: Limits
) -> Iterator[StreamCounts]:
    """The totals after each further stream, until a limit is met."""
    deadline, batch = time.monotonic() + limits.max_seconds, int(np.clip(_BATCH_BITS // task.code_bits, 1, 64))

    def finished() -> bool:
        enough = counts.events >= limits.max_errors and counts.streams >= limits.min_frames
        late = time.monotonic() > deadline and counts.streams > 0
        return enough or late or counts.streams >= limits.max_frames or workers.interrupted.is_set()

    while not finished():
        streams = range(counts.streams, int(min(counts.streams + 16 * workers.slots() * batch, limits.max_frames)))
        batches = [streams[first : first + batch] for first in range(0, len(streams), batch)]
        tasks = [(link, task, each, workers.cancelled) for each in batches]
        for found in workers.map(_follow, tasks, finished):
            for stream in found:
                if not finished():
                    counts += stream
                    yield counts


@lru_cache(maxsize=1)
def _encoder(code: Code) -> StreamEncoder:
    return StreamEncoder(code, terminated=False)


@lru_cache(maxsize=4)
def _decoder(code: Code, algorithm: Algorithm) -> StreamDecoder:
    return StreamDecoder(code, algorithm, terminated=False)


@lru_cache(maxsize=1)
def _codewords(code: Code, positions: int, seed: int) -> NDArray[np.uint8]:
    """`[word, position, bit]`: the few random words that all streams share. Each stream has noise of its own."""
    encoder, size = copy.copy(_encoder(code)), code.z * code.chain.variables
    encoder.reset()
    words = np.empty((int(np.clip(_WORD_BITS // (positions * size), 1, 64)), positions, size), np.uint8)
    for position in range(positions):
        info = np.empty((len(words), encoder.num_info_bits), np.uint8)
        fill_bits(info, stream_key(seed, "stream bits"), np.arange(len(words)) * _STREAM_NUMBER + position)
        words[:, position] = encoder.push(info)
    return words


def _follow(
    link: tuple[Code, Algorithm, Transmitter], task: StreamTask, streams: range, cancelled: threading.Event | None
) -> list[StreamCounts]:
    """Send and decode these streams, until one window beyond the positions that count is decided."""
    code, algorithm, transmitter = link
    decoder, marks, numbers = _decoder(code, algorithm)._fresh(), endless_marks(code), np.array(streams)
    words = _codewords(code, task.positions + 2 * task.window - 1, task.seed)
    chosen, piece = numbers % len(words), max(_PIECE_BITS // (words.shape[2] * len(streams)), 1)
    key = partial(OperatingPoint(task.unit, task.value, task.rate).key, f"{transmitter.channel.name} stream", task.seed)
    level = transmitter.level(task.unit, task.value, task.rate)
    errors, edge_updates = np.zeros((len(streams), task.positions + task.window), np.int64), 0 * numbers
    while (first := decoder.position) < words.shape[1]:
        if cancelled and cancelled.is_set():
            return []
        starting = first < task.window  # The first stage's work, with its warm-up, is not counted.
        end = min(task.window if starting else words.shape[1], first + min(decoder._room, piece))
        kinds = np.array([marks[position % len(marks)] for position in range(first, end)])
        frames = (numbers[:, None] * _STREAM_NUMBER + np.arange(first, end)).ravel()
        llr = _received(transmitter, words[chosen, first:end], kinds, level, key, frames)
        decoded = decoder._take(llr.reshape(len(streams), -1), (len(streams),))
        decided = slice(max(first + 1 - task.window, 0), max(end + 1 - task.window, 0))
        sent = words[chosen, decided]
        if (wrong := decoded.bits.reshape(sent.shape) != sent).any():
            errors[:, decided] = wrong.sum(axis=2)
        edge_updates += 0 if starting else decoded.edge_updates
    return [count_events(*each, task.window) for each in zip(errors, edge_updates, strict=True)]


def _received(
    transmitter: Transmitter, words: NDArray[np.uint8], marks: NDArray[np.uint8], level: float, key: Any, frames: Any
) -> NDArray[np.float32]:
    """The LLRs of `[streams, positions, bits]` words. Each position is a frame of the channel."""
    symbols = words
    if transmitter.symbol_bits > 1:  # Random bits fill the last symbol, and stand in for those that are not sent.
        filler = np.empty((len(frames), transmitter.code.n), np.uint8)
        fill_bits(filler, key("filler"), frames)
        symbols = filler.reshape(*words.shape[:2], -1)
        np.copyto(symbols[..., : words.shape[2]], words, where=marks == SENT)
    llr = np.empty(symbols.shape, np.float32)
    transmitter.send(llr.reshape(len(frames), -1), symbols.reshape(len(frames), -1), level, key, frames)
    llr = np.ascontiguousarray(llr[..., : words.shape[2]])
    if marks.any():
        np.copyto(llr, np.where(marks == KNOWN, np.float32(-np.inf), np.float32(0)), where=marks != SENT)
    return llr


def count_events(errors: NDArray[np.int64], edge_updates: int, window: int) -> StreamCounts:
    """The counts of one stream from each position's wrong bits. The last `window` only tell whether it came back.

    >>> counts = count_events(np.array([0, 5, 0, 2, 0, 0, 1, 0, 0]), 0, window=2)
    >>> counts.events, counts.length, counts.bit_errors, counts.lost
    (2, 4, 8, 0)
    """
    wrong, bits = np.flatnonzero(errors[:-window]), int(errors[:-window].sum())
    events = np.split(wrong, np.flatnonzero(np.diff(wrong) > window) + 1) if bits else []
    lengths = [int(event[-1] - event[0] + 1) for event in events]
    return StreamCounts(
        streams=1,
        failed=int(bits > 0),
        lost=int(bits > 0 and errors[-window:].all()),
        events=len(lengths),
        length=sum(lengths),
        length_squares=sum(length**2 for length in lengths),
        bit_errors=bits,
        bit_error_squares=bits**2,
        edge_updates=int(edge_updates),
    )
