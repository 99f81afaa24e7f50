"""Whole frames of a code, from the bits and the LLRs that a user's link returns."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.channels import CERTAIN
from sionna_scldpc.channels.order import SendingOrder
from sionna_scldpc.decoding.batch import decode
from sionna_scldpc.links.arrays import are_bits
from sionna_scldpc.links.builtin import Batch
from sionna_scldpc.rules import MinSum

_ORDER = "pass the link's encoder layer as the code, or its num_bits_per_symbol or interleaver"
_ENOUGH_BITS = 2000  # To tell LLRs that belong to other bits from a bad channel.


class CodedFrames:
    """Puts a link's output in the order of the code's columns."""

    def __init__(self, order: SendingOrder) -> None:
        self.order_hash = order.fingerprint
        self._code = order.code
        self._columns = order.columns
        self._checked = False

    def whole(self, bits: NDArray[Any], llr: NDArray[Any]) -> Batch:
        """From the encoder's input `[..., k]` or output, and the demapper's LLRs."""
        code, sent = self._code, len(self._columns)
        if are_bits(llr) and llr.any():
            raise ValueError(
                "link returned decided bits, so there is nothing to decode: pass algorithms=None, or return LLRs"
            )
        if llr.shape[-1] not in (sent, code.n) or bits.shape not in (llr.shape, (*llr.shape[:-1], code.k)):
            raise ValueError(
                f"link returned the shapes {bits.shape} and {llr.shape}: return the encoder's input [..., {code.k}] or "
                f"output [..., {sent}], and the demapper's LLRs [..., {sent}]"
            )
        columns = self._columns if llr.shape[-1] == sent else np.arange(code.n)
        bits = bits.reshape(-1, bits.shape[-1]).astype(np.uint8)
        words = self._completed(bits, columns) if bits.shape[1] == len(columns) else code.encode(bits, threads=1)
        whole = np.zeros(words.shape, np.float32)
        with np.errstate(over="ignore"):
            whole[:, columns] = llr.reshape(len(words), -1)
        whole[:, code.known] = -CERTAIN
        if not self._checked:
            _check_signs(words[:, self._columns], whole[:, self._columns])
            self._checked = True
        return Batch(np.ascontiguousarray(words), whole)

    def _completed(self, bits: NDArray[np.uint8], columns: NDArray[np.int64]) -> NDArray[np.uint8]:
        """The codewords that have these bits in these columns."""
        code = self._code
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


def _check_signs(bits: NDArray[np.uint8], llr: NDArray[np.float32]) -> None:
    """Refuse LLRs that claim much and fit their bits no better than chance."""
    claimed = float(np.mean(expit(np.abs(llr)))) - 0.5
    found = float(np.mean(np.sign(llr) * (bits - 0.5)))
    if found < -3 / np.sqrt(bits.size):
        raise ValueError("link returned LLRs that oppose its bits: use log p(1)/p(0), as Sionna does")
    if bits.size >= _ENOUGH_BITS and claimed > 0.2 and found < claimed / 3:
        warnings.warn(
            f"the link's LLRs claim {0.5 + claimed:.0%} right bits and have {0.5 + found:.0%}. "
            f"If they are in another order than the code's, {_ORDER}",
            stacklevel=2,
        )
