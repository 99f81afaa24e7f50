"""A worker's job: send a range of frames once, and decode it with several decoders."""

import threading
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.channels.points import OperatingPoint
from sionna_scldpc.kernels.link import FRAME, POSITIONS, WORK, record_failures
from sionna_scldpc.links.builtin import Batch, FrameSource
from sionna_scldpc.results.counts import WORK_NAMES, Counts
from sionna_scldpc.simulation.receiver import Receiver


@dataclass(frozen=True)
class Chunk:
    """Frames `first` to `end` − 1 of a point, for the receivers with these indices."""

    point: OperatingPoint
    seed: int
    first: int
    end: int
    receivers: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one decoder made of a chunk: the records of `record_failures`, the totals of work, and processor time."""

    failures: NDArray[np.int64]
    work: NDArray[np.int64]
    seconds: float

    def counts(self, chunk: Chunk, errors: int | None) -> Counts:
        """The counts of the chunk, up to and including its failed frame number `errors` if it has that many."""
        if errors is None or errors > len(self.failures):
            return Counts.of(chunk.end - chunk.first, self.failures, self.work)
        last = self.failures[errors - 1]
        return Counts.of(int(last[FRAME]) + 1 - chunk.first, self.failures[:errors], last[WORK:POSITIONS])


def run_chunk(
    receivers: list[Receiver], chunk: Chunk, cancelled: threading.Event | None = None, threads: int | None = None
) -> dict[int, Outcome]:
    """The outcome for each receiver of `chunk`. It is incomplete, and to be dropped, once `cancelled` is set.

    With `threads` this is the process's only chunk, whose decoders may use that many.
    """
    outcomes: dict[int, Outcome] = {}
    for link in dict.fromkeys(receivers[index].link for index in chunk.receivers):
        sharing = {index: receivers[index] for index in chunk.receivers if receivers[index].link is link}
        outcomes |= _run_link(link, sharing, chunk, cancelled, threads)
    return outcomes


def _run_link(
    link: FrameSource,
    receivers: dict[int, Receiver],
    chunk: Chunk,
    cancelled: threading.Event | None,
    threads: int | None,
) -> dict[int, Outcome]:
    clock = time.thread_time if threads is None else time.process_time
    failures: dict[int, list[NDArray[np.int64]]] = {index: [] for index in receivers}
    work = {index: np.zeros(len(WORK_NAMES), np.int64) for index in receivers}
    seconds = dict.fromkeys(receivers, 0.0)
    first = chunk.first
    while first < chunk.end:
        start = clock()
        batch = link.send(chunk.point, chunk.seed, first, chunk.end)
        sending = (clock() - start) / len(receivers)
        for index, receiver in receivers.items():
            if cancelled and cancelled.is_set():
                return {}
            start = clock()
            records = _failures(receiver, batch, first, work[index], threads or 1)
            if len(records) or not failures[index]:
                failures[index].append(records.copy())
            seconds[index] += clock() - start + sending
        first += len(batch.llr)
    return {index: Outcome(np.concatenate(failures[index]), work[index], seconds[index]) for index in receivers}


def _failures(receiver: Receiver, batch: Batch, first: int, work: NDArray[np.int64], threads: int) -> NDArray[np.int64]:
    """Decode a batch, add to `work`, and return the records of the frames that failed."""
    decoded = receiver.decode(batch, threads)
    costs = np.array([getattr(decoded, name) for name in WORK_NAMES], np.int64)
    records = np.empty((len(batch.llr), POSITIONS + receiver.blocks), np.int64)
    bits = np.ascontiguousarray(decoded.bits)
    return records[: record_failures(bits, batch.words, receiver.masks, first, costs, work, records)]
