"""Where training frames come from, and what the work on them costs.

Message passing is symmetric: flipping the sign of a bit's LLR flips that bit's messages and nothing else. So a source
flips the LLRs of the ones that it sent, and the trainer works on all-zero words even for QAM and fading.

Work is counted in nominal seconds: edge updates, LLRs and table entries, each at the time that it takes on a usual
core. Only a user's link is timed, so without one a seed fixes the result on any number of threads.
"""

import math
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.algorithms.geometry import has_parallel_edges
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.channels.order import SendingOrder
from sionna_scldpc.channels.transmitter import Transmitter
from sionna_scldpc.codes.code import Code
from sionna_scldpc.kernels.noise import stream_key
from sionna_scldpc.kernels.threads import for_ranges
from sionna_scldpc.links.identity import Link, call_link
from sionna_scldpc.links.reader import LinkReader
from sionna_scldpc.runs.progress import Display

Llrs = NDArray[np.float32]

_EDGE_SECONDS = 0.5e-9
_PLAN_SECONDS = 2e-3
_ENTRY_SECONDS = 3e-8
_LLR_SECONDS = 1e-9  # to read one in and to write it out
_AWGN_SECONDS = 2.5e-9  # to draw one
_OTHER_CHANNEL_SECONDS = 1e-8
_LANES = 8
_MOST_KEPT_LLRS = 1 << 26


class Meter:
    """Adds up the work of one step, and shows what it is for."""

    def __init__(self, name: str, code: Code, window: Window, display: Display) -> None:
        self._name = name
        self._display = display
        self._edge_seconds = _EDGE_SECONDS * _slowdown(code, window)
        self._picoseconds = 0  # Whole numbers, so that a resumed run measures the same differences.
        self._activity = ""
        self._frames = 0
        self.share_done = 0.0

    def begin(self, activity: str, *, milestone: bool = False) -> None:
        """Say what the following work is. A log always gets a `milestone`."""
        self._activity = f"{self._name}: {activity}"
        self._frames = 0
        self._display.show(self._activity, share=self.share_done, milestone=milestone)

    def charge(self, seconds: float) -> None:
        self._picoseconds += round(seconds * 1e12)

    def charge_decoding(self, edge_updates: float, llrs: int, frames: int) -> None:
        self.charge(edge_updates * self._edge_seconds + llrs * _LLR_SECONDS)
        self._frames += frames
        if self._display.due:
            self._display.show(f"{self._activity}, {self._frames:,} decoded", share=self.share_done)

    def charge_plan(self, entries: int) -> None:
        """The work of making a decoder with so many table entries ready."""
        self.charge(_PLAN_SECONDS + entries * _ENTRY_SECONDS)

    def stopwatch(self) -> Callable[[], float]:
        """A function that gives the work done since this call."""
        began = self._picoseconds
        return lambda: (self._picoseconds - began) / 1e12


def _slowdown(code: Code, window: Window) -> float:
    """The time of an edge update, over that of min-sum on large circulants."""
    slowdown = 1.0 if "offsets" in window.rule.tables or window.rule.fixed_point else 3.0
    if code.circulants is None or code.z < 2 * _LANES:
        return slowdown * (3.0 if window.stop else 1.5)  # Frames share a vector, and wait for the slowest.
    if window.schedule == "layered" and has_parallel_edges(code):
        slowdown *= 1.8  # They need a second pass.
    return slowdown * (code.z + _LANES) / code.z


class ChannelSource:
    """One of the package's channels. A frame depends only on its key and its number."""

    is_scarce = False

    def __init__(self, transmitter: Transmitter, meter: Meter, threads: int | None = None) -> None:
        self.threads = threads
        self._transmitter = transmitter
        self.meter = meter
        self._llr_seconds = _OTHER_CHANNEL_SECONDS if transmitter.fingerprint else _AWGN_SECONDS

    def draw(self, ebno_db: float, rate: float, key: int, frames: range, length: int, *, again: bool) -> Llrs:
        """The first `length` LLRs of each frame, with Eb/N0 at this `rate`. They are the same when asked `again`."""
        llr = np.empty((len(frames), length), np.float32)

        def fill(start: int, stop: int) -> None:
            llr[start:stop] = self._transmitter.zero_word_llr(ebno_db, rate, key, frames[start:stop], length)

        for_ranges(fill, len(llr), threads=self.threads, grain=8)
        self.meter.charge(llr.size * self._llr_seconds)
        return llr


class LinkSource:
    """The user's link, which sends the code's bits in this `order`."""

    is_scarce = True  # Its frames cost more than decoding them.
    threads = None

    def __init__(self, link: Link, order: SendingOrder, batch_size: int, meter: Meter) -> None:
        self._link = link
        self._reader = LinkReader(order)
        self._known = order.code.known
        self._batch_size = batch_size
        self.meter = meter
        self._call_seconds = math.inf
        self._spare: dict[float, Llrs] = {}  # by SNR: frames that the link gave and no draw has used
        self._kept: dict[tuple[int, range], Llrs] = {}

    def draw(self, ebno_db: float, rate: float, key: int, frames: range, length: int, *, again: bool) -> Llrs:
        """The first `length` LLRs of new frames. Those that will be asked for `again` are kept, within 256 MB."""
        if (key, frames) in self._kept:
            return self._kept[key, frames]
        parts, missing = [], len(frames)
        while missing:
            fresh = self._spare.pop(ebno_db, None)
            if fresh is None:
                fresh = self._call(ebno_db, stream_key(key, frames.stop - missing))
            if len(fresh) > missing:
                self._spare[ebno_db] = fresh[missing:]
            parts.append(fresh[:missing, :length].copy())
            missing -= len(parts[-1])
        llr = np.concatenate(parts)
        if again and llr.size + sum(each.size for each in self._kept.values()) <= _MOST_KEPT_LLRS:
            self._kept[key, frames] = llr
        return llr

    def _call(self, ebno_db: float, key: int) -> Llrs:
        began = time.process_time()
        words, llr = self._reader.read(call_link(self._link, self._batch_size, ebno_db, key))
        flipped = np.where(words, -llr, llr)
        flipped[:, self._known] = -np.inf
        # Links differ a thousandfold in speed, so theirs is measured. The least time leaves out tracing and compiling.
        self._call_seconds = min(self._call_seconds, time.process_time() - began)
        self.meter.charge(self._call_seconds)
        return flipped


Source = ChannelSource | LinkSource
