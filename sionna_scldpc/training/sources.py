"""Where training LLRs come from.

Message passing is symmetric: flipping the sign of a bit's LLR flips that bit's messages and nothing else. So a source
flips the LLRs of the ones that it sent, and the trainer works on all-zero words even for QAM and fading.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.codes.code import Code
from sionna_scldpc.kernels.noise import fill_normal
from sionna_scldpc.kernels.threads import for_ranges

Link = Callable[[int, float], tuple[Any, Any]]


class AwgnSource:
    """BPSK on the AWGN channel. A frame depends only on its key and its number."""

    def __init__(self, code: Code, rate: float) -> None:
        self.code, self.rate = code, rate

    def draw(self, ebno_db: float, key: int, frames: range, length: int) -> NDArray[np.float32]:
        """The first `length` LLRs of each frame."""
        mean = 4 * self.rate * 10 ** (ebno_db / 10)
        llr, numbers = np.empty((len(frames), length), np.float32), np.asarray(frames)
        for_ranges(lambda a, b: fill_normal(llr[a:b], key, numbers[a:b], -mean, (2 * mean) ** 0.5), len(llr), grain=8)
        return _with_unsent(self.code, llr)


class LinkSource:
    """The user's link. `columns` are the code's columns in the order in which the link sends them."""

    def __init__(self, code: Code, link: Link, columns: NDArray[np.int64]) -> None:
        if not callable(link):
            raise TypeError(f"link={link!r} cannot be called: pass a function (batch_size, ebno_db) -> (bits, llr)")
        self.code, self.link, self.columns = code, link, columns

    def draw(self, ebno_db: float, key: int, frames: range, length: int) -> NDArray[np.float32]:
        """The first `length` LLRs of new frames. The link draws its own noise, so `key` has no effect."""
        parts, missing = [], len(frames)
        while missing > 0:
            parts.append(self._call(min(missing, 64), ebno_db)[:missing, :length].copy())
            missing -= len(parts[-1])
        return _with_unsent(self.code, np.concatenate(parts))

    def _call(self, batch_size: int, ebno_db: float) -> NDArray[np.float32]:
        code, sent, result = self.code, len(self.columns), self.link(batch_size, ebno_db)
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise ValueError(f"link returned a {type(result).__name__}: return the pair (bits, llr)")
        bits, llr = (np.asarray(x.detach().cpu() if hasattr(x, "detach") else x) for x in result)
        if not llr.size or llr.shape[-1:] != (sent,) or bits.shape not in (llr.shape, (*llr.shape[:-1], code.k)):
            raise ValueError(
                f"link returned shapes {bits.shape} and {llr.shape}: return the encoder's input [..., {code.k}] or "
                f"output [..., {sent}], and the demapper's LLRs [..., {sent}]"
            )
        if (wrong := (bits != 0) & (bits != 1)).any():
            raise ValueError(
                f"link returned the bit {bits[wrong][0]}: return (bits, llr) in that order, bits as 0 and 1"
            )
        bits = bits if bits.shape == llr.shape else code.encode(bits)[..., self.columns]
        flipped = np.zeros((llr.size // sent, code.n), np.float32)
        flipped[:, self.columns] = np.where(bits == 1, -llr, llr).reshape(-1, sent)
        if flipped.mean() > 0:
            raise ValueError("link returned LLRs that oppose its bits on average: use log p(1)/p(0), as Sionna does")
        return flipped


def _with_unsent(code: Code, llr: NDArray[np.float32]) -> NDArray[np.float32]:
    llr[:, code.punctured[code.punctured < llr.shape[1]]] = 0
    llr[:, code.known[code.known < llr.shape[1]]] = -np.inf
    return llr


Source = AwgnSource | LinkSource
