"""A user's link as a source of numbered frames."""

import uuid
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.channels.points import OperatingPoint
from sionna_scldpc.codes.code import Code
from sionna_scldpc.links.identity import (
    USER_CODE,
    Link,
    call_link,
    declared_fingerprint,
    digest,
    function_name,
    link_identity,
    takes_seed,
    text_digest,
)
from sionna_scldpc.links.reader import Batch, LinkReader, as_llr, as_numbers, read_pair

LINK = "link"  # What results call the channel of a user's link.


class UserLink:
    """Calls `function` for frames, always with the same batch size, so that a compiled link compiles once.

    Args:
        label: What the run calls it.
        function: `(batch_size, snr_db)` to `(bits, llr)` or `(bits, decided bits)`. If it has a parameter `seed`, it
            gets one for each batch. Otherwise its frames are numbered as they come.
        code: The code that it sends, if that is known.
        reader: Makes whole frames of the code from its output; None if no decoder needs them.
        symbol_bits: The bits of a symbol, or 0 if that is not known.
        batch_size: What to ask it for.

    Attributes:
        fingerprint: What its counts are filed under. It is new in each run for a link of which nothing can be known.
        declared: Whether the user has vouched for its identity.
    """

    def __init__(
        self,
        label: str,
        function: Link,
        code: Code | None,
        reader: LinkReader | None,
        symbol_bits: int,
        batch_size: int,
    ) -> None:
        if isinstance(function, type) or not callable(function):
            raise TypeError(f"link {label!r} is {function!r}: pass a function or an object that can be called")
        self.name = function_name(function)
        self.code = code
        self.reader = reader
        self.symbol_bits = symbol_bits
        self.batch_size = batch_size
        self.seeded = takes_seed(function)
        self.declared = declared_fingerprint(function) is not None
        identity = link_identity(function, batch_size)
        self.fingerprint = text_digest([label, uuid.uuid4().hex if identity is None else identity])
        self.start = ""  # A hash of the first frames of a link without a seed, to notice a repeat of its noise.
        self._function = function
        self._shape: tuple[int, ...] | None = None  # Of the LLRs of a batch.
        self._held: tuple[object, Batch] | None = None  # The latest batch, less what is used up, and which it is.

    def send(self, point: OperatingPoint, seed: int, first: int, end: int) -> Batch:
        """The next batch of the frames `first` to `end` − 1."""
        with USER_CODE:
            if self.seeded:
                assert self._shape is not None
                index, offset = divmod(first, self._shape[0])
                words, llr = self._batch(point, seed, index)
                return Batch(words[offset : offset + end - first], llr[offset : offset + end - first])
            words, llr = self._batch(point, seed, 0)
            rest = Batch(words[end - first :], llr[end - first :])
            self._held = ((point, seed, 0), rest) if len(rest.llr) else None
            return Batch(words[: end - first], llr[: end - first])

    def first_frames(self, point: OperatingPoint, seed: int) -> Batch:
        """The first batch of a point, without using it up."""
        return self._batch(point, seed, 0)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_held": None}

    def _batch(self, point: OperatingPoint, seed: int, index: int) -> Batch:
        if self._held is None or self._held[0] != (point, seed, index):
            key = point.key(LINK, seed, f"batch {index} of {self.batch_size}")
            self._held = (point, seed, index), self._read(call_link(self._function, self.batch_size, point.value, key))
        return self._held[1]

    def _read(self, result: Any) -> Batch:
        batch = self._plain(*read_pair(result)) if self.reader is None else self.reader.read(result)
        if self._shape is None:
            self._shape = batch.llr.shape
            self.start = "" if self.seeded else digest(batch.words if batch.words.any() else batch.llr)
        if batch.llr.shape[1] != self._shape[1] or (self.seeded and batch.llr.shape != self._shape):
            raise ValueError(f"link returned {batch.llr.shape} bits after {self._shape}: return one shape every time")
        return batch

    def _plain(self, bits: NDArray[np.uint8], received: Any) -> Batch:
        """For frames that no decoder needs whole."""
        received = as_numbers(received, "link")
        if bits.shape != received.shape:
            raise ValueError(
                f"link returned the shapes {bits.shape} and {received.shape}: return a decision for each bit, "
                "or pass the code and the algorithms that decode its LLRs"
            )
        code, width = self.code, bits.shape[-1]
        if code is not None and width not in (code.k, code.num_sent, code.n):
            raise ValueError(
                f"link returned frames of {width} bits, and the code has k={code.k} and sends {code.num_sent}: "
                "pass the link's own code, or code=None"
            )
        llr = np.array(as_llr(received), np.float32, order="C")
        return Batch(bits.reshape(-1, width), llr.reshape(-1, width))
