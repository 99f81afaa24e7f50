"""What every channel shares, the random numbers that it may draw, and how a string names one."""

from __future__ import annotations

import hashlib
import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sionna_scldpc._arguments import integer, one_of
from sionna_scldpc._records import Record, command_types, field_names, is_shipped, parse_options
from sionna_scldpc.kernels.link import fade, mirror
from sionna_scldpc.kernels.noise import fill_bernoulli, fill_bits, fill_normal, fill_uniform, stream_key

CERTAIN = 100.0  # The LLR of a bit that cannot be wrong. Decoders clip it to their `llr_max`.
UNITS = ("ebno_db", "esno_db", "probability")
_PROBE_DECIBELS = (-15.0, 0.0, 6.0, 20.0)
_PROBE_SHARES = (0.02, 0.3, 1.0)  # Of the largest probability.
_PROBE_BITS = 2**15  # At each level.
_SHORT_FRAME = 16


class Noise:
    """Random numbers for a batch of frames, one row a frame.

    A row depends on its frame's number and on nothing else in the batch, which is why counts do not depend on threads
    or workers and why a frame can be replayed. Each call gives new numbers, unless it names a `stream` again.

    Attributes:
        width: The symbols of each frame that are asked for, and the default length of a row.
        frame_width: The symbols of a whole frame. It exceeds `width` where only the first window is needed.
    """

    def __init__(self, key: Callable[[str], int], frames: NDArray[np.int64], width: int, frame_width: int) -> None:
        self.width = width
        self.frame_width = frame_width
        self._key = key
        self._frames = frames
        self._draws = 0

    def normal(self, width: int | None = None, *, stream: str | None = None) -> NDArray[np.float32]:
        """Normal numbers of mean 0 and variance 1."""
        out = self._rows(width, np.float32)
        self.fill_normal(out, stream)
        return out

    def uniform(self, width: int | None = None, *, stream: str | None = None) -> NDArray[np.float32]:
        """Uniform multiples of 2⁻²⁴ in [0, 1)."""
        out = self._rows(width, np.float32)
        fill_uniform(out, self._stream_key(stream), self._frames)
        return out

    def bits(self, width: int | None = None, *, stream: str | None = None) -> NDArray[np.uint8]:
        """Fair bits."""
        out = self._rows(width, np.uint8)
        fill_bits(out, self._stream_key(stream), self._frames)
        return out

    def choice(self, probability: float, hit: float, miss: float, *, stream: str | None = None) -> NDArray[np.float32]:
        """`hit` with `probability`, to within 2⁻³³, and `miss` otherwise."""
        out = self._rows(None, np.float32)
        fill_bernoulli(out, self._stream_key(stream), self._frames, probability, hit, miss)
        return out

    def fill_normal(self, out: NDArray[np.float32], stream: str | None, mean: float = 0.0, std: float = 1.0) -> None:
        """`normal`, into an array that is there already."""
        fill_normal(out, self._stream_key(stream), self._frames, mean, std)

    def _rows(self, width: int | None, dtype: type) -> NDArray:
        return np.empty((len(self._frames), self.width if width is None else integer("width", width)), dtype)

    def _stream_key(self, stream: str | None) -> int:
        if stream is None:
            self._draws += 1
            stream = f"draw {self._draws}"
        return self._key(stream)


class Channel(Record):
    """A channel as frozen data. Derive a dataclass from it, and give that one of two methods.

    `power` describes flat fading that the receiver knows, in Gaussian noise, and serves BPSK and QAM. `llr` describes
    any channel with binary input. Either must take all its random numbers from `noise`.

    Attributes:
        units: How its points may be given: some of "ebno_db", "esno_db" and "probability".
        max_probability: The largest point in the unit "probability".
        probability_label: What an axis in that unit is called.
        keyed_by_name: Whether its name alone stands for it in results files. Such a channel draws noise for every
            column, sent or not. Files depend on both, so it holds for four of the package's channels and no other.

    >>> import dataclasses, sionna_scldpc as sc
    >>> @dataclasses.dataclass(frozen=True)
    ... class Nakagami(sc.Channel):
    ...     m: int = 2
    ...
    ...     def power(self, noise):
    ...         return sum(noise.normal() ** 2 for _ in range(2 * self.m)) / (2 * self.m)
    >>> code = sc.Ensemble.regular(3, 6).lift(z=20, length=10, seed=0)
    >>> sc.simulate(code, sc.Window(), 15.0, channel=Nakagami(3), num_bits_per_symbol=4, max_frames=20)[0].frame_errors
    0
    """

    units: ClassVar[tuple[str, ...]] = ("ebno_db", "esno_db")
    max_probability: ClassVar[float] = 1.0
    probability_label: ClassVar[str] = "Probability"
    keyed_by_name: ClassVar[bool] = False

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        cls.keyed_by_name = is_shipped(cls) and vars(cls).get("keyed_by_name", False)

    @property
    def name(self) -> str:
        """What results files call it."""
        return (self.command_name or self.type_name).lower()

    @property
    def label(self) -> str:
        """What tables and plots call it."""
        values = {name: getattr(self, name) for name in field_names(self)}
        shown = [f"{name} = {value!s}" for name, value in values.items() if np.isscalar(value)]
        return ", ".join([type(self).__name__, *shown])

    @property
    def is_flat_fading(self) -> bool:
        """Whether `power` defines it. Such a channel is symmetric for BPSK, and carries QAM."""
        return type(self).llr is Channel.llr and type(self).power is not Channel.power

    def level(self, unit: str, value: float, info_bits_per_symbol: float) -> float:
        """What `llr` gets for the point `value` in `unit`: Es/N0 as a ratio, or the probability."""
        if unit == "probability":
            return value
        if unit == "esno_db":
            return 10 ** (value / 10)
        if unit == "ebno_db":
            return 10 ** (value / 10) * info_bits_per_symbol
        raise ValueError(f"unit={unit!r} is not known: use one of {', '.join(UNITS)}")

    def power(self, noise: Noise) -> ArrayLike:
        """The power gain |h|² of each symbol, `[frames, noise.width]` or a shape that broadcasts to it."""
        raise TypeError(
            f"{type(self).__name__} does not say what it does: "
            "give it the method llr(self, bits, level, noise), or power(self, noise)"
        )

    def llr(self, bits: NDArray[np.uint8], level: float, noise: Noise) -> ArrayLike:
        """The LLRs, log p(1)/p(0), of `bits`, which are `[frames, noise.width]` and in the order of sending."""
        llr = np.empty(bits.shape, np.float32)
        fill_faded_zeros(llr, self, level, noise)
        mirror(llr, bits)
        return llr

    def identity(self, width: int) -> str:
        """The `fingerprint`, or for a user's class a hash of its plain fields and of its LLRs in frames of `width`."""
        if self._is_steady:
            return self.fingerprint
        fields = {name: value for name, value in self.to_dict().items() if np.isscalar(value)}
        return hashlib.sha256(f"{fields}{self._behaviour(width)}".encode()).hexdigest()[:16]

    def _behaviour(self, width: int = 1024) -> str:
        """A hash of the LLRs of fixed bits and noise, from a hopeless level to a clean one.

        Beside whole frames it sends many short ones, to meet what befalls only one frame in a thousand.
        """
        hasher = hashlib.sha256()
        for unit, size in itertools.product(self.units, (width, _SHORT_FRAME)):
            values = [x * self.max_probability for x in _PROBE_SHARES] if unit == "probability" else _PROBE_DECIBELS
            frames = np.arange(max(_PROBE_BITS // size, 2))
            for value in values:
                noise = Noise(partial(stream_key, 0, "probe", unit, value), frames, size, size)
                bits = noise.bits(stream="bits")
                try:
                    with np.errstate(all="ignore"):
                        llr = self.llr(bits, self.level(unit, value, 1.0), noise)
                        hasher.update(np.asarray(llr, "<f4").tobytes())
                except Exception as error:  # It may be made for other levels or sizes, where a fault does show.
                    hasher.update(type(error).__name__.encode())
        return hasher.hexdigest()


def fill_faded_zeros(llr: NDArray[np.float32], channel: Channel, snr: float, noise: Noise) -> None:
    """Write the LLRs of BPSK zeros at Es/N0 `snr`: normal, of variance 8·snr·|h|² and with minus half that as mean."""
    power = checked_power(channel, noise, llr.shape)
    if power.ndim:
        noise.fill_normal(llr, "noise")
        fade(llr, power, np.float32(snr))
    else:
        snr *= float(power)
        noise.fill_normal(llr, "noise", -4 * snr, math.sqrt(8 * snr))


def checked_power(channel: Channel, noise: Noise, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """`channel.power(noise)` as a single number, or as a contiguous array of `shape`."""
    power, method = np.asarray(channel.power(noise)), f"{type(channel).__name__}.power"
    if power.dtype.kind not in "biuf" or not 0 <= power.min() <= power.max() < math.inf:
        raise ValueError(f"{method} returned values that are not powers: return |h|², real, finite and not negative")
    if not power.ndim:
        return power.astype(np.float32)
    if power.ndim != 2 or any(size not in (1, wanted) for size, wanted in zip(power.shape, shape, strict=True)):
        raise ValueError(f"{method} returned the shape {power.shape}: return [frames, noise.width], here {shape}")
    return np.require(power if power.shape == shape else np.broadcast_to(power, shape), np.float32, ["C", "W"])


def checked_llr(channel: Channel, bits: NDArray[np.uint8], level: float, noise: Noise) -> NDArray[np.floating]:
    """`channel.llr(...)`, on a copy of `bits`."""
    llr, method = np.asarray(channel.llr(bits.copy(), level, noise)), f"{type(channel).__name__}.llr"
    if llr.shape != bits.shape:
        raise ValueError(f"{method} returned the shape {llr.shape}: return one LLR for each bit, {bits.shape}")
    if llr.dtype.kind not in "if":
        raise ValueError(f"{method} returned {llr.dtype} values: return real LLRs, as from 2.0 * bits - 1")
    if np.isnan(llr.min()):
        raise ValueError(f"{method} returned NaN at level={level:g}: return a number or ±inf for each bit")
    return llr


def as_channel(channel: Any) -> Channel:
    """A channel itself, or the one that a string names as `NAME[:option=value,...]`.

    >>> as_channel("rician:k_factor=3")
    Rician(k_factor=3.0)
    """
    if isinstance(channel, Channel):
        return channel
    kinds = command_types(Channel)
    if not isinstance(channel, str):
        shown = f"the class {channel.__name__}" if isinstance(channel, type) else repr(channel)
        raise TypeError(f"channel is {shown}: pass an object of a Channel class, or one of {', '.join(sorted(kinds))}")
    name, _, options = channel.partition(":")
    kind = kinds[one_of("channel", name, sorted(kinds))]
    fields, settings = field_names(kind), parse_options(options)
    if unknown := settings.keys() - fields:
        usage = f"use {', '.join(fields)}" if fields else f"write {name}"
        raise ValueError(f"channel={channel!r} has no option {min(unknown)!r}: {usage}")
    try:
        return kind(**settings)
    except TypeError as error:
        raise ValueError(f"channel={channel!r}: {error}") from None
