"""A user's link: a function of batch size and SNR that returns the sent bits, and LLRs or decided bits."""

import hashlib
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.channels.points import OperatingPoint
from sionna_scldpc.codes.code import Code
from sionna_scldpc.links.identity import USER_CODE, call_link, function_name, takes_seed
from sionna_scldpc.links.reader import Batch, LinkReader, as_llr, as_numbers, read_pair
from sionna_scldpc.results.experiment import LINK, NO_HASH, Parameters, code_parameters
from sionna_scldpc.simulation.identity import rehearsed_fingerprint


class UserLink:
    """Calls `function` for frames, always with the same batch size, so that a compiled link compiles once.

    Args:
        function: `(batch_size, snr_db)` to `(bits, llr)` or `(bits, decided bits)`. If it has a parameter `seed`, it
            gets one for each batch. Otherwise its frames are numbered as they come.
        code: The code that it sends, if that is known.
        coded: How to make whole frames of the code from its output; None if no decoder needs them.
        symbol_bits: The bits of a symbol, or 0 if that is not known.
        batch_size: What to ask it for.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        code: Code | None,
        coded: LinkReader | None,
        symbol_bits: int,
        batch_size: int,
    ) -> None:
        self._function = function
        self._code = code
        self._coded = coded
        self._symbol_bits = symbol_bits
        self._batch_size = batch_size
        self.seeded = takes_seed(function)
        self._shape: tuple[int, ...] | None = None  # Of the LLRs of a batch.
        self._fingerprint = self._start = ""
        self._origin: tuple[OperatingPoint, int] | None = None  # The point and the seed of the batches in hand.
        self._numbered: dict[int, Batch] = {}
        self._unused: deque[Batch] = deque()

    def rehearse(self, label: str, point: OperatingPoint, seed: int) -> None:
        """Draw the run's first batches, which tell the frame's size and what in the link is mere state."""
        self._fingerprint = rehearsed_fingerprint(label, self._function, partial(self.preview, point, seed))
        words, llr = self.preview(point, seed, 0)
        self._start = hashlib.sha256((words if words.any() else llr).tobytes()).hexdigest()[:12]

    def send(self, point: OperatingPoint, seed: int, first: int, end: int) -> Batch:
        with USER_CODE:
            if self.seeded:
                assert self._shape is not None
                index, offset = divmod(first, self._shape[0])
                words, llr = self.preview(point, seed, index)
                return Batch(words[offset : offset + end - first], llr[offset : offset + end - first])
            self.preview(point, seed, 0)
            words, llr = self._unused.popleft()
            if len(words) > end - first:
                self._unused.appendleft(Batch(words[end - first :], llr[end - first :]))
            return Batch(words[: end - first], llr[: end - first])

    def preview(self, point: OperatingPoint, seed: int, index: int) -> Batch:
        if self._origin != (point, seed):
            self._origin, self._numbered, self._unused = (point, seed), {}, deque()
        if not self.seeded:
            while len(self._unused) <= index:
                self._unused.append(self._draw(point.value, 0))
            return self._unused[index]
        if index not in self._numbered:
            key = point.key(LINK, seed, f"batch {index} of {self._batch_size}")
            latest = dict(list(self._numbered.items())[-1:])
            self._numbered = latest | {index: self._draw(point.value, key)}
        return self._numbered[index]

    def describe(self) -> dict[str, Any]:
        code = self._code
        parameters: Parameters = {} if code is None else code_parameters(code)
        parameters["channel_label"] = f"Link {function_name(self._function)}"
        if not self.seeded:
            parameters["link_start"] = f"h{self._start}"
        return {
            "code": NO_HASH if code is None else code.fingerprint,
            "channel": LINK,
            "channel_hash": self._fingerprint,
            "interleaver": "" if self._coded is None else self._coded.order.fingerprint,
            "bits_per_symbol": self._symbol_bits,
            "scope": "code",
            "codewords": "random",
            "frame_sent_bits": 0 if code is None else code.num_sent,
            "parameters": parameters,
        }

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_origin": None, "_numbered": {}, "_unused": deque()}

    def _draw(self, snr_db: float, key: int) -> Batch:
        result = call_link(self._function, self._batch_size, snr_db, key)
        batch = self._plain(*read_pair(result)) if self._coded is None else self._coded.read(result)
        self._shape = self._shape or batch.llr.shape
        if batch.llr.shape[1] != self._shape[1] or (self.seeded and batch.llr.shape != self._shape):
            raise ValueError(f"link returned {batch.llr.shape} bits after {self._shape}: return one shape every time")
        return batch

    def _plain(self, bits: NDArray[Any], received: NDArray[Any]) -> Batch:
        received = as_numbers(received, "link")
        if bits.shape != received.shape:
            raise ValueError(
                f"link returned the shapes {bits.shape} and {received.shape}: return a decision for each bit, "
                "or pass the code and the algorithms that decode its LLRs"
            )
        code, width = self._code, bits.shape[-1]
        if code is not None and width not in (code.k, code.num_sent, code.n):
            raise ValueError(
                f"link returned frames of {width} bits, and the code has k={code.k} and sends {code.num_sent}: "
                "pass the link's own code, or code=None"
            )
        llr = np.array(as_llr(received), np.float32, order="C")
        return Batch(np.array(bits, np.uint8, order="C").reshape(-1, width), llr.reshape(-1, width))
