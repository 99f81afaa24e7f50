"""From codewords to LLRs: which columns are sent, in what order, as which symbols and over which channel."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sionna_scldpc._arguments import integer, one_of, real
from sionna_scldpc.channels.base import (
    CERTAIN,
    Channel,
    Noise,
    as_channel,
    checked_llr,
    checked_power,
    fill_faded_zeros,
)
from sionna_scldpc.channels.models import Awgn
from sionna_scldpc.channels.order import SendingOrder
from sionna_scldpc.channels.points import MAX_DECIBELS
from sionna_scldpc.kernels.link import mirror
from sionna_scldpc.kernels.noise import stream_key
from sionna_scldpc.kernels.qam import send_qam

SYMBOL_BITS = (1, 2, 4, 6, 8, 10)
_DEMAPPINGS = {"exact": "exact", "max-log": "max-log", "app": "exact", "maxlog": "max-log"}  # And Sionna's names.


@dataclass(frozen=True, eq=False)
class _Prefix:
    """The first symbols of a frame, as many as hold all that is sent of its first columns.

    Attributes:
        columns: The columns of those symbols, in the order of sending; for QAM as `axis_columns`.
        symbols: How many they are.
        reach: How many columns they span. The last symbol may hold bits from beyond those asked for.
        in_place: Whether the symbols are the columns themselves.
    """

    columns: NDArray[Any]
    symbols: int
    reach: int
    in_place: bool


class Transmitter:
    """Sends the words of a code over a channel.

    Args:
        code: The code, or an encoder layer, whose symbol size and order of bits then hold.
        channel: A `Channel`, or the name of one.
        num_bits_per_symbol: None or 1 for BPSK; else QAM, with the bits interleaved as by the encoder layer.
        demapping: "exact" or "max-log", which Sionna calls "app" and "maxlog". They differ from 16-QAM on.
        interleaver: A permutation of the sent bits, in place of the encoder layer's.

    Attributes:
        order_hash: Empty unless the order of sending is unusual, and matters on this channel.
    """

    def __init__(
        self,
        code: Any,
        channel: Channel | str = "awgn",
        num_bits_per_symbol: int | None = None,
        demapping: str = "exact",
        interleaver: ArrayLike | None = None,
    ) -> None:
        order = SendingOrder.of(code, num_bits_per_symbol, interleaver)
        self.order = order
        self.code = order.code
        self.channel = as_channel(channel)
        self.symbol_bits = order.symbol_bits or 1
        if self.symbol_bits not in SYMBOL_BITS:
            raise ValueError(
                f"num_bits_per_symbol={self.symbol_bits} is neither BPSK nor a square QAM of up to 1024 points: "
                f"use one of {', '.join(map(str, SYMBOL_BITS))}, or send your own symbols with link="
            )
        if self.symbol_bits > 1 and not self.channel.is_flat_fading:
            raise ValueError(
                f"num_bits_per_symbol={self.symbol_bits} needs a channel that carries symbols, and "
                f"{self.channel.name!r} takes bits: drop it, or use a channel that is defined by power()"
            )
        demapping = _DEMAPPINGS[one_of("demapping", demapping, _DEMAPPINGS)]
        self.demapping = demapping if self.symbol_bits > 2 else "exact"
        self._by_column = self.symbol_bits == 1 and self.channel.keyed_by_name
        self.order_hash = "" if self._by_column else order.fingerprint
        self._columns = order.columns
        self._prefixes: dict[int, _Prefix] = {}

    @cached_property
    def interleaver(self) -> NDArray[np.int64] | None:
        """The permutation of the sent bits that `order_hash` stands for, or None if that is empty."""
        return np.searchsorted(self.code.sent_positions, self._columns) if self.order_hash else None

    @cached_property
    def channel_identity(self) -> str:
        """What tells the channel from others, when it is first asked for."""
        return self.channel.identity(len(self._columns) // self.symbol_bits)

    @property
    def fingerprint(self) -> str:
        """A hash of the channel and the modulation; empty for BPSK on the AWGN channel."""
        if type(self.channel) is Awgn and self.symbol_bits == 1:
            return ""
        content = f"{self.channel_identity} {self.symbol_bits} {self.demapping}{self.order_hash}"
        return hashlib.sha256(content.encode()).hexdigest()[:16]

    def level(self, unit: str, value: float, rate: float) -> float:
        """The channel's level at a point, for a code of this rate."""
        if unit not in self.channel.units:
            units = " or ".join(self.channel.units)
            raise ValueError(f"channel={self.channel.name!r} has no {unit}, only {units}: use another channel")
        return self.channel.level(unit, value, rate * self.symbol_bits)

    def send(
        self,
        llr: NDArray[np.float32],
        words: NDArray[np.uint8] | None,
        level: float,
        key: Callable[[str], int],
        frames: NDArray[np.int64],
    ) -> None:
        """Fill `llr`, `[frames, the first columns]`, for `words` of that shape; None stands for zeros.

        `key` gives the key of each named stream of random numbers.
        """
        width = llr.shape[1]
        prefix = self._prefix(width)
        noise = Noise(key, frames, prefix.symbols, len(self._columns) // self.symbol_bits)
        if prefix.in_place:
            self._send_bits(llr, words, level, noise)
        elif prefix.symbols:
            words = np.zeros(llr.shape, np.uint8) if words is None else words
            if self.symbol_bits > 1:
                self._send_symbols(llr, words, prefix, level, noise)
            else:
                sent = np.empty((len(llr), prefix.symbols), np.float32)
                self._send_bits(sent, words.take(prefix.columns, axis=1), level, noise)
                llr[:, prefix.columns] = sent
        if self.code.num_sent < self.code.n:
            llr[:, self.code.punctured[self.code.punctured < width]] = 0
            llr[:, self.code.known[self.code.known < width]] = -CERTAIN

    def zero_word_llr(
        self, ebno_db: float, rate: float, key: int, frames: Sequence[int], length: int | None = None
    ) -> NDArray[np.float32]:
        """LLRs of the first `length` columns of these frames, with the signs of the sent ones flipped.

        Message passing is symmetric, so a decoder fares on them, and the all-zero word, as it does on random words.
        """
        level = self.level("ebno_db", real("ebno_db", ebno_db, -MAX_DECIBELS, MAX_DECIBELS), rate)
        width = self.code.n if length is None else integer("length", length, 1, self.code.n)
        numbers = np.asarray(frames, np.int64)
        llr = np.empty((len(numbers), width), np.float32)

        def keys(stream: str) -> int:
            return key if stream == "noise" else stream_key(key, stream)

        if not len(numbers):
            return llr
        if self.symbol_bits == 1 and self.channel.is_flat_fading:
            self.send(llr, None, level, keys, numbers)
        else:
            words = Noise(keys, numbers, width, self.code.n).bits(stream="bits")
            self.send(llr, words, level, keys, numbers)
            mirror(llr, words)
        llr[:, self.code.known[self.code.known < width]] = -np.inf
        return llr

    def _send_bits(self, llr: NDArray[np.float32], bits: NDArray[np.uint8] | None, level: float, noise: Noise) -> None:
        if self.channel.is_flat_fading:
            fill_faded_zeros(llr, self.channel, level, noise)
            if bits is not None:
                mirror(llr, bits)
        else:
            llr[...] = checked_llr(self.channel, np.zeros(llr.shape, np.uint8) if bits is None else bits, level, noise)

    def _send_symbols(
        self, llr: NDArray[np.float32], words: NDArray[np.uint8], prefix: _Prefix, level: float, noise: Noise
    ) -> None:
        width, wide = llr.shape[1], llr
        if prefix.reach > width:
            words = np.concatenate([words, noise.bits(prefix.reach - width, stream="filler")], axis=1)
            wide = np.zeros(words.shape, np.float32)
        fill_qam(wide, words, prefix.columns, self.channel, level, noise, self.demapping)
        if wide is not llr:
            llr[...] = wide[:, :width]

    def _prefix(self, width: int) -> _Prefix:
        if width not in self._prefixes:
            columns: NDArray[Any]
            if self._by_column:
                columns = np.arange(width)
            else:
                last = np.flatnonzero(self._columns < width).max(initial=-1)
                columns = self._columns[: (last // self.symbol_bits + 1) * self.symbol_bits]
            symbols, reach = len(columns) // self.symbol_bits, int(columns.max(initial=-1)) + 1
            in_place = self.symbol_bits == 1 and np.array_equal(columns, np.arange(width))
            if self.symbol_bits > 1 and symbols:
                columns = axis_columns(columns, self.symbol_bits)
            self._prefixes[width] = _Prefix(columns, symbols, reach, in_place)
        return self._prefixes[width]


@cache
def axis_levels(bits: int) -> NDArray[np.float32]:
    """The amplitude on one axis for each label of `bits` bits, first bit highest, at a mean symbol energy of 1.

    These are the Gray labels of 5G (3GPP TS 38.211, 5.1), as Sionna's `Mapper("qam", m)` has them.
    With s = 1 − 2b, it is s₀(2^(bits − 1) − s₁(2^(bits − 2) − …)).

    >>> (axis_levels(2) * 10**0.5).round().tolist()
    [1.0, 3.0, -1.0, -3.0]
    """
    labels, levels = np.arange(2**bits), np.zeros(2**bits)
    for place in range(bits):
        levels = (1 - 2 * (labels >> place & 1)) * (2**place - levels)
    return (levels / np.sqrt(2 * np.mean(levels**2))).astype(np.float32)


def axis_columns(columns: NDArray[np.int64], num_bits_per_symbol: int) -> NDArray[np.uint32]:
    """`[bit of an axis, 2 × symbols]` from the columns in the order of sending. A symbol's bits alternate I and Q."""
    by_symbol = columns.reshape(-1, num_bits_per_symbol // 2, 2)
    return np.ascontiguousarray(by_symbol.transpose(1, 0, 2).reshape(num_bits_per_symbol // 2, -1), np.uint32)


def fill_qam(
    llr: NDArray[np.float32],
    words: NDArray[np.uint8],
    columns: NDArray[np.uint32],
    channel: Channel,
    snr: float,
    noise: Noise,
    demapping: str,
) -> None:
    """Send the `axis_columns` of `words` at Es/N0 `snr`, and write their LLRs to the same columns of `llr`."""
    power = checked_power(channel, noise, (len(words), noise.width))
    normals = noise.normal(2 * noise.width, stream="noise")
    if not power.ndim:
        power = np.full((1, noise.width), power)
    exact = demapping == "exact" and len(columns) > 1  # With two levels, max-log is exact.
    send_qam(words, columns, axis_levels(len(columns)), power, np.float32(snr), normals, exact, llr)
