"""A user's function from LLRs to LLRs, as a decoder."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.codes.code import Code
from sionna_scldpc.decoding.result import Decoded
from sionna_scldpc.links.identity import USER_CODE, function_name
from sionna_scldpc.links.reader import are_bits, as_llr, as_numbers
from sionna_scldpc.results.counts import WORK_NAMES
from sionna_scldpc.results.experiment import Parameters
from sionna_scldpc.simulation.identity import rehearsed_fingerprint


class DecoderFunction:
    """Calls `function` on `[frames, n]` LLRs, and reads what it returns.

    That is LLRs or bits for all n columns, for the sent ones or for the k information bits; or a `Decoded`, whose work
    then counts too. One of the package's decoder layers gets and returns its own columns.

    Attributes:
        columns: The columns that it decides, once it has been called; None for all.
        fingerprint: Set by `rehearse`.
    """

    def __init__(self, function: Callable[[Any], Any], code: Code | None, *, random: bool = True) -> None:
        self.columns: NDArray[np.int64] | None = None
        self.fingerprint = ""
        self._function = function
        self._code = code
        self._random = random
        self._inputs = function.encoder.columns if is_decoder_layer(function) else None  # type: ignore[attr-defined]
        self._width: int | None = None  # Of its output.
        self._rehearsed: dict[bytes, Decoded] = {}

    @property
    def parameters(self) -> Parameters:
        return {"algorithm_type": "function", "algorithm_name": function_name(self._function)}

    def rehearse(self, label: str, preview: Callable[[int], NDArray[np.float32]]) -> None:
        """Decode the run's first batches, and keep the results so that the function sees each frame once."""

        def call(index: int) -> None:
            llr = preview(index)
            self._rehearsed[_digest(llr)] = self._decode(llr)

        self.fingerprint = rehearsed_fingerprint(label, self._function, call)

    def __call__(self, llr: NDArray[np.float32]) -> Decoded:
        with USER_CODE:
            if self._rehearsed:
                if (decoded := self._rehearsed.pop(_digest(llr), None)) is not None:
                    return decoded
                self._rehearsed.clear()  # The run has resumed beyond them.
            return self._decode(llr)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rehearsed": {}}

    def _decode(self, llr: NDArray[np.float32]) -> Decoded:
        source = f"the decoder {function_name(self._function)}"
        # A copy, because the other decoders read these LLRs after it.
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
        return decisions(whole, result if isinstance(result, Decoded) else None)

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


def decisions(llr: NDArray[Any], work: Decoded | None = None) -> Decoded:
    """The signs of `llr`, with the work of `work`. A latency of 0 says that the work is not known."""
    unknown = np.zeros(len(llr), np.int64)
    counts: dict[str, Any] = {name: unknown if work is None else getattr(work, name) for name in WORK_NAMES}
    return Decoded(bits=(llr >= 0).view(np.uint8), llr=llr, **counts)


def is_decoder_layer(decoder: Any) -> bool:
    """Whether this is one of the package's decoder layers, found without importing Keras."""
    return isinstance(getattr(decoder, "code", None), Code) and hasattr(getattr(decoder, "encoder", None), "columns")


def _digest(llr: NDArray[np.float32]) -> bytes:
    return hashlib.sha256(llr.tobytes()).digest()
