"""Decode a batch of frames."""

from __future__ import annotations

from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from sionna_scldpc._arguments import flag
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.bit_flipping import BitFlipping
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.protographs import incomplete_chain
from sionna_scldpc.decoding.bit_flipping import flip_bits
from sionna_scldpc.decoding.result import Decoded, checks_hold
from sionna_scldpc.engine import plan_for
from sionna_scldpc.engine.inputs import as_codewords, as_frames, as_state, check_pair, real_dtype, whole_frames


def decode(
    code: Code,
    algorithm: Algorithm,
    llr: ArrayLike,
    *,
    codeword: ArrayLike | None = None,
    threads: int | None = None,
    precision: str = "single",
    state: ArrayLike | None = None,
    return_state: bool = False,
) -> Decoded:
    """Decode frames with the compiled kernels. No frame's result depends on the others.

    Args:
        code: The code. A window also takes a block code that is a chain but for its ends, such as one with a tail.
        algorithm: Any algorithm, such as `Window()` or a preset.
        llr: `[..., n]` LLRs, log p(1)/p(0), or `[..., num_sent]` for a code with punctured or known bits.
        codeword: `[..., n]` sent bits. Only a genie detector reads them.
        threads: How many threads to use. None means SCLDPC_THREADS, or else all cores.
        precision: "single" or "double".
        state: For `BeliefPropagation`, the `state` of an earlier result: the messages to go on from, with new LLRs.
        return_state: Whether the result holds its `state`. It does whenever one is given.

    >>> import sionna_scldpc as sc
    >>> code = sc.Ensemble.regular(3, 6).lift(z=100, length=20, seed=0)
    >>> word = code.encode(np.arange(code.k) % 2)
    >>> llr = 4.0 * word - 2.0
    >>> llr[::50] *= -1
    >>> bool((decode(code, sc.Window(), llr).bits == word).all())
    True
    """
    check_pair(code, algorithm)
    stateful = flag("return_state", return_state) or state is not None
    if isinstance(algorithm, BitFlipping) and not stateful:
        frames, leading = whole_frames(code, llr, real_dtype(precision))
        return Decoded.of(flip_bits(code, algorithm, frames, threads), leading, partial(checks_hold, code))
    is_block = (code.ring or code.chain).is_block
    slides = is_block and not getattr(algorithm.outline(code), "whole_chain", True)  # The plan refuses a bad outline.
    chain = _filled_up(code) if slides else code
    plan = plan_for(chain, algorithm, precision, stateful=stateful)
    frames, leading = whole_frames(code, llr, plan.real, or_sent=True)
    sent = as_codewords(codeword, (*leading, code.n)) if plan.outline.needs_codeword and codeword is not None else None
    messages = as_state(state, (*leading, plan.state_length), plan.real)
    if chain.n > code.n:  # Both send the same bits.
        frames = frames if frames.shape[1] == code.num_sent else frames.take(code.sent_positions, axis=1)
        sent = None if sent is None else np.pad(sent, [(0, 0), (0, chain.n - code.n)])
    output = plan.run(frames, codeword=sent, state=messages, threads=threads)
    return Decoded.of(output, leading, partial(checks_hold, code), code.n)


@lru_cache(maxsize=4)
def _filled_up(code: Code) -> Code:
    """The chain that empty checks and known bits at its ends make of a block code; or else the code."""
    from sionna_scldpc.codes.files import load_code

    chain = incomplete_chain(code.pcm, code.z)
    return load_code(code, chain=chain) if chain else code


def decode_window(
    code: Code,
    algorithm: Algorithm,
    llr: ArrayLike,
    *,
    codeword: ArrayLike | None = None,
    threads: int | None = None,
    precision: str = "single",
) -> Decoded:
    """Decode the first window alone.

    `llr` covers the window's positions, and the result's `bits` and `llr` the target position. The other arguments
    are those of `decode`; `codeword` is not read, as no block comes before the first.
    """
    check_pair(code, algorithm)
    algorithm.check(code)
    outline = algorithm.outline(code)
    if outline.whole_chain or outline.turns_back:
        raise TypeError(f"algorithm is a {type(algorithm).__name__}: pass Window(...) or Adaptive(...)")
    plan, position = plan_for(code, outline.window, precision), code.z * code.chain.variables
    length = min(outline.window.size, code.chain.length) * position
    frames, leading = as_frames(llr, {length: "the first window's bits"}, plan.real)
    if len(known := code.known[code.known < length]):
        frames = frames.copy()
        frames[:, known] = -np.inf
    return Decoded.of(plan.run(frames, stages=1, threads=threads), leading, partial(checks_hold, code), position)
