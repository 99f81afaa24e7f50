"""Weighted bit flipping written plainly: every iteration computes the syndrome and all metrics afresh."""

import numpy as np


def splitmix(number):
    value = (number + 1) * 0x9E3779B97F4A7C15 % 2**64
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    value = (value ^ value >> 27) * 0x94D049BB133111EB % 2**64
    return value ^ value >> 31


def flip_bits(code, algorithm, llr):
    """Decode one frame; return its bits and the number of iterations."""
    pcm, chain = code.pcm.toarray().astype(np.int64), code.chain
    llr = np.where(np.isin(np.arange(code.n), code.known), -np.inf, llr)
    received = (llr >= 0).astype(np.int64)
    magnitudes = np.floor(np.minimum(np.abs(llr), 1e4) * 2**24).astype(np.int64) + 1
    weights = np.array([magnitudes[row == 1].min(initial=2**40) for row in pcm])
    bit_position = np.arange(code.n) // (code.z * chain.variables)
    check_position = np.arange(code.m) // (code.z * chain.checks)
    guarded = algorithm.flips == "multi" if algorithm.loop_guard is None else algorithm.loop_guard
    whole = algorithm.size is None
    size = chain.length + chain.memory if whole else algorithm.size
    bits, iterations = received.copy(), 0

    for target in range(1 if whole else chain.length):
        checks = (target <= check_position) & (check_position < target + size)
        inside = (target <= bit_position) & (bit_position < target + size)
        incomplete = inside & (bit_position + chain.memory >= target + size)
        watched = {
            "window": checks,
            "target": checks & (check_position <= target + chain.memory),
            "partial": checks & (check_position < bit_position[incomplete].min(initial=target + size)),
        }["window" if whole else algorithm.stop]
        free = np.setdiff1d(np.flatnonzero(inside), code.known)
        seen = {bits.tobytes()}
        for _ in range(algorithm.max_iter):
            syndrome = pcm @ bits % 2
            if not syndrome[watched].any():
                break
            metrics = ((2 * syndrome - 1) * weights)[checks] @ pcm[checks]
            draw = splitmix(splitmix(algorithm.seed) ^ iterations)
            words = (bits ^ np.isin(np.arange(code.n), flip) for flip in choices(algorithm, metrics, free, draw))
            word = next((word for word in words if not (guarded and word.tobytes() in seen)), None)
            if word is None:
                break
            bits, iterations = word, iterations + 1
            seen.add(bits.tobytes())
        if not whole:
            forgotten = {"partial": incomplete, "all": False, "none": bit_position > target}[algorithm.reservation]
            bits = np.where(forgotten, received, bits)
    return bits, iterations


def choices(algorithm, metrics, free, draw):
    """The sets of bits to flip, best first."""
    if algorithm.flips == "multi" and len(free):
        yield free[metrics[free] == metrics[free].max()]
    while len(free):
        ties = free[metrics[free] == metrics[free].max()]
        bit = ties[draw % len(ties)]
        yield [bit]
        free = free[free != bit]
