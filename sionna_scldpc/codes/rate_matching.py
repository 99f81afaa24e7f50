"""Codes of any size, and an interleaver for higher-order modulation.

`fit_code` gives the same code for the same arguments in every release, so its choices are frozen.
"""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import instance_of, integer, warn
from sionna_scldpc.codes._checks import MAX_SIDE, whole_number
from sionna_scldpc.codes.chain import Chain, lifted_matrix
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.ensemble import Ensemble
from sionna_scldpc.codes.lifting import Search

_SHORTEST_CHAIN = 3
_SMALLEST_Z = 8
_WINDOW = 10  # The usual window. A chain shorter than this is decoded as one block.


def fit_code(k: int, n: int, *, seed: int = 0, length: int | None = None) -> Code:
    """A coupled code with exactly k information bits (`code.k`) and n sent bits (`code.num_sent`).

    It is an irregular chain of memory 1, which loses the least rate to termination. Its checks number just
    over n − k. Information bits beyond k are shortened and the few spare parity bits punctured, evenly along the chain.
    For a link, prefer `link_code`, which needs a lower SNR. This chain is for studying window decoders at a given size.

    Args:
        k: Information bits. The rate k / n must be from 0.3 to 0.92.
        n: Sent bits.
        seed: Chooses among the liftings.
        length: Positions in the chain; by default about the cube root of n − k. A longer chain has smaller positions,
            so a window has less delay and more errors.

    >>> code = fit_code(5000, 7500)
    >>> code.k, code.num_sent, code.chain.length
    (5000, 7500, 14)
    """
    k, n = whole_number("k", k, 1, MAX_SIDE), whole_number("n", n, 1, MAX_SIDE)
    if not 30 * n <= 100 * k <= 92 * n:
        raise ValueError(
            f"k={k} and n={n} give rate {k / n:.3g}, outside 0.3 to 0.92: "
            "change k or n, or lift an Ensemble of that rate yourself"
        )
    longest = (n - k) // _SMALLEST_Z - 1
    if longest < _SHORTEST_CHAIN:
        raise ValueError(
            f"k={k} and n={n} leave {n - k} parity bits, too few to spread over a coupled chain: "
            f"use n − k of {(_SHORTEST_CHAIN + 1) * _SMALLEST_Z} or more, or a block code such as 5G LDPC or polar"
        )
    length = _good_length(k, n) if length is None else integer("length", length, _SHORTEST_CHAIN, longest)
    mother = _mother_code(k, n, length, seed)
    _warn_if_poor(mother, k, n)

    # Shortening information bits leaves the rank as it is. Within a position they come from one protograph variable
    # after another, which keeps the check degrees closest to even.
    info, size = mother.info_positions, mother.n // length
    shortened = np.bincount(_spread(info, mother.k - k) // size, minlength=length)
    place = np.arange(mother.k) - np.searchsorted(info, info // size * size)
    parity = np.delete(np.arange(mother.n), info)
    return Code(
        mother.pcm,
        z=mother.z,
        chain=mother.chain,
        known=info[place < shortened[info // size]],
        punctured=_spread(parity, len(parity) - (n - k)),
    )


def window_interleaver(code: Code, num_bits_per_symbol: int) -> NDArray[np.int64]:
    """A permutation of the sent bits that builds each symbol from distant bits of one position.

    Send `sent[..., permutation]`, and undo it with `llr[..., np.argsort(permutation)]`. It is a row-column interleaver
    on each position, so a window never waits for more than the rest of one symbol.

    >>> code = Ensemble.regular(3, 6).lift(z=4, length=3)
    >>> window_interleaver(code, 4)[:16].tolist()
    [0, 2, 4, 6, 1, 3, 5, 7, 8, 10, 12, 14, 9, 11, 13, 15]
    """
    spans = itertools.pairwise(symbol_borders(code, num_bits_per_symbol))
    return np.concatenate([np.arange(*span).reshape(num_bits_per_symbol, -1).T.ravel() for span in spans])


def symbol_borders(code: Code, num_bits_per_symbol: int) -> NDArray[np.int64]:
    """The sent bits before each position of a chain or ring, and then all of them, rounded up to whole symbols."""
    instance_of("code", code, Code)
    bits = integer("num_bits_per_symbol", num_bits_per_symbol)
    if code.num_sent % bits:
        raise ValueError(
            f"num_bits_per_symbol={bits} does not divide the {code.num_sent} sent bits: use a length that it divides"
        )
    length = (code.ring or code.chain).length
    return -(-np.searchsorted(code.sent_positions, np.arange(length + 1) * (code.n // length)) // bits) * bits


def _spread(columns: NDArray[np.int64], count: int) -> NDArray[np.int64]:
    """`count` of the columns, at even distances."""
    return columns[(2 * np.arange(count) + 1) * len(columns) // max(2 * count, 1)]


def _good_length(k: int, n: int) -> int:
    # Termination costs about 1 / length, and small positions about 1 / √z: the sum is least near the cube root.
    length = next(length for length in itertools.count(_SHORTEST_CHAIN) if (2 * length + 1) ** 3 > 8 * (n - k))
    room = max(16, 8 * -(-n // (n - k)))  # Checks a position that it takes to avoid 4-cycles.
    return max(min(length, (n - k) // room - 1), _SHORTEST_CHAIN)


def _ensemble(k: int, n: int, z: int, checks: int, length: int) -> Ensemble:
    """Information variables, as few as hold k bits, and then one parity variable for each check."""
    count = -(-(k + checks * z) // (z * length))
    # Each pair gives a variable's edges in B0 and B1. Parity bits of degree 2 improve the waterfall, but below
    # rate 1/2 runs of them leave an error floor.
    parity = (1, 1) if 2 * k >= n else (2, 1)
    room = z * checks**2 // (count + checks)
    info = (2, 1) if room < 6 else (3, 2) if room >= 16 and 10 * n <= 20 * k < 11 * n else (2, 2)
    components = np.zeros((2, checks, count + checks), np.int64)
    for variable, edges in enumerate([info] * count + [parity] * checks):
        for edge, delay in enumerate(np.repeat([0, 1], edges)):
            components[delay, (variable + edge) % checks, variable] += 1
    return Ensemble(components)


def _mother_code(k: int, n: int, length: int, seed: int) -> Code:
    """The smallest code of the family with at least k information bits and n − k independent checks."""
    # With one protograph check, parallel circulants leave codewords of low weight however large z is.
    checks = 2 if n - k >= 32 * (length + 1) else 1
    z = -(-(n - k) // (checks * (length + 1)))
    while True:
        # As `lift` does, but without its warnings: their advice is not for these arguments.
        ensemble = _ensemble(k, n, z, checks, length)
        chain = Chain(length, ensemble.memory, *ensemble.components.shape[1:])
        search = Search(ensemble.components, chain, z, "auto", seed, 8)
        pcm, _ = lifted_matrix(chain, search.graph.edges, search.circulants(search.shifts()[0]), ensemble.punctured)
        code = Code(pcm, z=z, chain=chain)
        if code.n - code.k >= n - k:
            return code
        z += 1


def _warn_if_poor(mother: Code, k: int, n: int) -> None:
    length, reasons = mother.chain.length, []
    if length < _WINDOW:
        reasons.append(
            f"the chain has only {length} positions, so a window of {_WINDOW} saves no delay, "
            f"and termination takes {1 / (length + 1):.0%} of the checks"
        )
    if mother.girth < 6:
        reasons.append(f"its {length} positions are so small (z={mother.z}) that 4-cycles remain")
    if reasons:
        warn(
            f"coupling cannot pay at k={k}, n={n}: {'; '.join(reasons)}. "
            "The code works, but a larger n or a block code such as 5G LDPC will do better"
        )
