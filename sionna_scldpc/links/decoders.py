"""The far end of a link: an algorithm, a user's function or the link's own decisions, and which of them count."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._records import is_shipped
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.channels import CERTAIN
from sionna_scldpc.channels.base import Noise
from sionna_scldpc.channels.points import OperatingPoint
from sionna_scldpc.codes.code import Code
from sionna_scldpc.decoding.batch import decode, decode_window
from sionna_scldpc.decoding.result import Decoded, checks_hold
from sionna_scldpc.kernels.noise import stream_key
from sionna_scldpc.links.builtin import PROBE_FRAMES, BuiltInLink
from sionna_scldpc.links.identity import USER_CODE, declared_fingerprint, digest, function_name, text_digest
from sionna_scldpc.links.reader import Batch, are_bits, as_llr, as_numbers
from sionna_scldpc.links.user import UserLink

WORK_NAMES = ("check_updates", "iterations", "latency", "edge_updates")  # As `Decoded` and `Counts` call them.
# Eb/N0 of each fixed probe frame, as a ratio: from hopeless, through the waterfall of any code, to huge LLRs.
_PROBE_SNRS = np.array([0.1, 0.5, 0.8, 1, 1.1, 1.2, 1.3, 1.4, 1.55, 1.7, 1.9, 2.2, 2.8, 4, 10, 1000])


class DecoderFunction:
    """Calls `function` on `[frames, n]` LLRs, and reads what it returns.

    That is LLRs or bits for all n columns, for the sent ones or for the k information bits; or a `Decoded`, whose work
    then counts too. One of the package's decoder layers gets and returns its own columns.

    Attributes:
        columns: The columns that it decides, once it has been called; None for all.
        fingerprint: Set by `identify`.
        declared: Whether the user has vouched for its identity.
    """

    def __init__(self, function: Callable[[Any], Any], code: Code | None, *, random: bool = True) -> None:
        self.name = function_name(function)
        self.columns: NDArray[np.int64] | None = None
        self.fingerprint = ""
        self.declared = declared_fingerprint(function) is not None
        self._function = function
        self._code = code
        self._random = random
        self._inputs = function.encoder.columns if _is_decoder_layer(function) else None  # type: ignore[attr-defined]
        self._width: int | None = None  # Of its output.

    def identify(self, label: str, first_llr: NDArray[np.float32], batch_size: int) -> None:
        """Try it on the run's first frames, and then on fixed ones, whose answer is its identity.

        The label counts too, so that two functions of one run stay apart even if no probe shows how they differ.
        """
        identity = self.answer(first_llr, batch_size)
        if (declared := declared_fingerprint(self._function)) is not None:
            identity = declared
        else:
            probes = _probe_llr(self._code, first_llr.shape[1])
            with suppress(Exception):  # One that takes only this link's LLRs is known by its answer to them.
                identity = self.answer(probes, batch_size)
        self.fingerprint = text_digest([label, identity])

    def answer(self, llr: NDArray[np.float32], batch_size: int) -> str:
        """A hash of what it makes of the first few frames, which are repeated to fill batches of the run's size.

        An answer that comes again adds nothing, so the size matters only to a function that feels it.
        """
        llr = llr[:PROBE_FRAMES]
        batches = np.resize(llr, (-(-len(llr) // batch_size), batch_size, llr.shape[1]))
        return text_digest(list(dict.fromkeys(digest(row) for batch in batches for row in self(batch).llr)))

    def __call__(self, llr: NDArray[np.float32]) -> Decoded:
        source = f"the decoder {self.name}"
        # A copy, because the other decoders read these LLRs after it.
        with USER_CODE:
            result = self._function(llr.copy() if self._inputs is None else llr.take(self._inputs, axis=1))
        values = as_numbers(result.llr if isinstance(result, Decoded) else result, source)
        self._find_columns(values.shape, llr.shape, source)
        if not self._random and are_bits(values):
            raise ValueError(
                f"codewords='zero' cannot tell the zeros of {source} from LLRs of 0: use codewords='random'"
            )
        whole = np.zeros(llr.shape, np.result_type(values, np.float32))
        whole[:, slice(None) if self.columns is None else self.columns] = (
            values if isinstance(result, Decoded) else as_llr(values)
        )
        decoded = _decisions(whole, result if isinstance(result, Decoded) else None)
        if self._code is None or self.columns is not None:
            return decoded
        return replace(decoded, _parity_test=partial(checks_hold, self._code))

    def _find_columns(self, shape: tuple[int, ...], given: tuple[int, ...], source: str) -> None:
        code, choices = self._code, dict[int, Any]()
        if code is not None:
            choices = {code.k: code.info_positions, code.num_sent: code.sent_positions}
        choices[given[1]] = None
        if self._inputs is not None:
            choices[len(self._inputs)] = self._inputs
        widths = list(choices) if self._width is None else [self._width]
        if len(shape) != 2 or shape[0] != given[0] or shape[1] not in widths:
            wanted = " or ".join(f"[{given[0]}, {width}]" for width in reversed(widths))
            raise ValueError(f"{source} returned the shape {list(shape)} for LLRs of {list(given)}: return {wanted}")
        self._width, self.columns = shape[1], choices[shape[1]]


@dataclass(frozen=True, eq=False)
class Receiver:
    """One curve's link and decoder.

    Attributes:
        link: Where its frames come from.
        decoder: What decodes them; None takes the link's own decisions. An algorithm is pinned.
        code: The code, if the frames are whole words of one.
        masks: `[2, decoded bits]`, marking the bits that count and the information bits.
        blocks: The positions that are counted in each frame.
        settings: The decoder as plain data, for people.
    """

    link: BuiltInLink | UserLink
    decoder: Algorithm | DecoderFunction | None
    code: Code | None
    masks: NDArray[np.uint8]
    blocks: int
    settings: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of_code(cls, link: BuiltInLink | UserLink, decoder: Algorithm | DecoderFunction, code: Code) -> "Receiver":
        """For words of `code`. Known bits do not count, nor do those that a function leaves undecided."""
        settings = _settings(decoder)
        masks = np.zeros((2, code.n), np.uint8)
        masks[0] = 1
        masks[0, code.known] = 0
        if isinstance(decoder, Algorithm):
            decoder = decoder.pinned(code)
        if isinstance(link, BuiltInLink) and link.detached:
            return cls(link, decoder, code, masks[:, : code.n // code.chain.length].copy(), 1, settings)
        masks[1, code.info_positions] = 1
        if isinstance(decoder, DecoderFunction) and decoder.columns is not None:
            masks[:, np.setdiff1d(np.arange(code.n), decoder.columns)] = 0
        return cls(link, decoder, code, masks, code.chain.length, settings)

    @classmethod
    def of_bits(cls, link: UserLink, decoder: DecoderFunction | None, width: int) -> "Receiver":
        """For frames of `width` bits that all count, as one block."""
        masks = np.ones((2, width), np.uint8)
        masks[1] = link.code is None or width == link.code.k
        return cls(link, decoder, None, masks, 1, _settings(decoder))

    def decode(self, batch: Batch, threads: int = 1) -> Decoded:
        """The decisions on a batch."""
        if self.decoder is None:
            return _decisions(batch.llr)
        if isinstance(self.decoder, DecoderFunction):
            return self.decoder(batch.llr)
        assert self.code is not None
        if isinstance(self.link, BuiltInLink) and self.link.detached:
            return decode_window(self.code, self.decoder, batch.llr, threads=threads)
        return decode(self.code, self.decoder, batch.llr, codeword=batch.words, threads=threads)

    @property
    def is_replayed(self) -> bool:
        """Whether a resumed point is tried again first: its frames repeat, and a user's code has a part in them."""
        if isinstance(self.link, UserLink):
            return self.link.seeded and not self.link.declared
        return isinstance(self.decoder, DecoderFunction) or not is_shipped(type(self.link.transmitter.channel))

    def probe(self, point: OperatingPoint) -> str:
        """A hash of what the user's code makes of a point's first frames of seed 0; empty unless it `is_replayed`."""
        if not self.is_replayed:
            return ""
        llr = self.link.first_frames(point, 0).llr
        hashes = [digest(llr)]
        if isinstance(self.decoder, DecoderFunction) and not self.decoder.declared:
            hashes.append(self.decoder.answer(llr, self.link.batch_size))
        return text_digest(hashes)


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
    if _is_decoder_layer(decoder):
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


def _is_decoder_layer(decoder: Any) -> bool:
    """Whether this is one of the package's decoder layers, found without importing Keras."""
    return isinstance(getattr(decoder, "code", None), Code) and hasattr(getattr(decoder, "encoder", None), "columns")


def _settings(decoder: Algorithm | DecoderFunction | None) -> dict[str, Any]:
    if isinstance(decoder, DecoderFunction):
        return {"type": "function", "name": decoder.name}
    return {} if decoder is None else decoder.to_dict()


def _decisions(llr: NDArray[Any], work: Decoded | None = None) -> Decoded:
    """The signs of `llr`, with the work of `work`. A latency of 0 says that the work is not known."""
    unknown = np.zeros(len(llr), np.int64)
    counts: dict[str, Any] = {name: unknown if work is None else getattr(work, name) for name in WORK_NAMES}
    return Decoded(bits=(llr >= 0).view(np.uint8), llr=llr, **counts)


def _probe_llr(code: Code | None, width: int) -> NDArray[np.float32]:
    """Fixed codewords, or without a code random bits, in Gaussian noise. Each frame has an SNR of its own."""
    noise = Noise(partial(stream_key, 0, "probe"), np.arange(PROBE_FRAMES), width, width)
    mean = 4 * (0.5 if code is None else code.coderate) * _PROBE_SNRS[:, None]
    words = noise.bits() if code is None else code.encode(noise.bits(code.k), threads=1)
    llr = (mean * (2.0 * words - 1) + np.sqrt(2 * mean) * noise.normal()).astype(np.float32)
    if code is not None:
        llr[:, code.punctured] = 0
        llr[:, code.known] = -CERTAIN
    return llr
