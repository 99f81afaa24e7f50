"""The one reader of what a user's link returns, whichever framework it comes from."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from sionna_scldpc._arguments import warn
from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.channels import CERTAIN
from sionna_scldpc.channels.order import SendingOrder
from sionna_scldpc.decoding.batch import decode
from sionna_scldpc.rules import MinSum

_ORDER = "pass the link's encoder layer in place of the code, or its num_bits_per_symbol or interleaver"
_ENOUGH_BITS = 2000  # To tell LLRs that belong to other bits from a bad channel.
_SAMPLE_BITS = 2**14  # Of each batch, for the check of the signs.


class Batch(NamedTuple):
    """Frames as they were sent and received, each `[frames, columns]`."""

    words: NDArray[np.uint8]
    llr: NDArray[np.float32]


def as_array(value: Any) -> NDArray[Any]:
    """An array, or a tensor of TensorFlow or PyTorch on any device, as an array."""
    if hasattr(value, "detach"):
        value = value.detach().cpu()
        value = value.float() if "bfloat16" in str(value.dtype) else value
    array = np.asarray(value.numpy() if hasattr(value, "numpy") else value)
    return array.astype(np.float32) if array.dtype.name == "bfloat16" else array


def as_numbers(value: Any, source: str) -> NDArray[Any]:
    """`as_array`, for bits or LLRs that `source` returned."""
    try:
        array = as_array(value)
    except ValueError:
        array = np.array(None)  # Ragged.
    if array.dtype.kind not in "biuf" or not array.size or not array.ndim:
        raise TypeError(f"{source} returned {value!r:.60}: return an array or a tensor of real numbers, [frames, bits]")
    if np.isnan(array.min()):
        raise ValueError(
            f"{source} returned NaN: check its noise variances, and return a number for each bit, "
            "such as an LLR of 0 for an unknown one"
        )
    return array


def are_bits(values: NDArray[Any]) -> bool:
    """Whether there is nothing but zeros and ones."""
    return bool(((values == 0) | (values == 1)).all())


def as_llr(values: NDArray[Any]) -> NDArray[Any]:
    """LLRs as they are, and decided bits as LLRs of ±1."""
    return np.where(values, np.float32(1), np.float32(-1)) if are_bits(values) else values


def read_pair(result: Any, second: str = "llr") -> tuple[NDArray[np.uint8], Any]:
    """The sent bits in what a link returned, and the `second` part of the pair as it is."""
    if not isinstance(result, tuple | list) or len(result) != 2:
        found = f"{len(result)} values" if isinstance(result, tuple | list) else f"a {type(result).__name__}"
        raise ValueError(f"link returned {found}: return the pair (bits, {second})")
    bits = as_numbers(result[0], "link")
    if not are_bits(bits):
        wrong = bits[(bits != 0) & (bits != 1)][0]
        raise ValueError(
            f"link returned the bit {wrong:g}: return (bits, {second}) in that order, "
            "the sent bits first, as zeros and ones"
        )
    return np.array(bits, np.uint8, order="C"), result[1]


class LinkReader:
    """Makes whole frames of a code from what a link returns. Every index but the last counts frames."""

    def __init__(self, order: SendingOrder) -> None:
        self.order = order
        self._warned = False

    def read(self, result: Any) -> Batch:
        """From the encoder's input `[..., k]` or output, and the demapper's LLRs, in the order of sending.

        In the batch a punctured bit has an LLR of 0, and a known one −`CERTAIN`.
        """
        code, sent = self.order.code, self.order.columns
        bits, received = read_pair(result)
        llr = as_numbers(received, "link")
        if are_bits(llr) and llr.any():
            raise ValueError(
                "link returned decided bits, so there is nothing to decode: return the demapper's LLRs, "
                "or let simulate count the link's own decisions with algorithms=None"
            )
        if llr.shape[-1] not in (len(sent), code.n) or bits.shape not in (llr.shape, (*llr.shape[:-1], code.k)):
            raise ValueError(
                f"link returned the shapes {bits.shape} and {llr.shape}: return the encoder's input [..., {code.k}] or "
                f"output [..., {len(sent)}], and the demapper's LLRs [..., {len(sent)}]"
            )
        columns = sent if llr.shape[-1] == len(sent) else np.arange(code.n)
        bits = bits.reshape(-1, bits.shape[-1])
        words = self._completed(bits, columns) if bits.shape[1] == len(columns) else code.encode(bits, threads=1)
        whole = np.zeros(words.shape, np.float32)
        with np.errstate(over="ignore"):
            whole[:, columns] = llr.reshape(len(words), -1)
        whole[:, code.known] = -CERTAIN
        frames = -(-_SAMPLE_BITS // len(sent))
        self._check_signs(words[:frames, sent], whole[:frames, sent])
        return Batch(np.ascontiguousarray(words), whole)

    def _completed(self, bits: NDArray[np.uint8], columns: NDArray[np.int64]) -> NDArray[np.uint8]:
        """The codewords that have these bits in these columns."""
        code = self.order.code
        words = np.zeros((len(bits), code.n), np.uint8)
        words[:, columns] = bits
        if len(columns) < code.n and len(code.punctured):
            if np.isin(code.info_positions, code.punctured).any():
                certain = np.zeros(words.shape, np.float32)
                certain[:, columns] = np.where(bits, CERTAIN, -CERTAIN)
                words = decode(code, BeliefPropagation(rule=MinSum()), certain, threads=1).bits
            words = code.encode(words[:, code.info_positions], threads=1)
        # Sums of bytes wrap around, which keeps their parity.
        if (words[:, columns] != bits).any() or (code.pcm.astype(np.uint8) @ words.T & 1).any():
            raise ValueError(
                f"link returned sent bits that give no codeword of this code: {_ORDER}, or return the information bits"
            )
        return words

    def _check_signs(self, bits: NDArray[np.uint8], llr: NDArray[np.float32]) -> None:
        """Refuse LLRs that fit their bits worse than chance, and doubt those that claim much and fit no better."""
        claimed = float(np.mean(expit(np.abs(llr)))) - 0.5
        found = float(np.mean(np.sign(llr) * (bits - 0.5)))
        if found < -3 / np.sqrt(bits.size):  # Six standard deviations of chance.
            raise ValueError("link returned LLRs that oppose its bits: use log p(1)/p(0), as Sionna does")
        if bits.size >= _ENOUGH_BITS and claimed > 0.2 and found < claimed / 3 and not self._warned:
            self._warned = True
            warn(
                f"the link's LLRs claim {0.5 + claimed:.0%} right bits and have {0.5 + found:.0%}. "
                f"If they are in another order than the code's, {_ORDER}",
            )
