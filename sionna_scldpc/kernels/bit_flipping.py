"""Weighted bit flipping with incremental metrics.

Weights are integers, so that a metric updated a thousand times equals a fresh one and ties are exact. A flip changes
only the metrics of bits that share a check with it. The largest is found through an upper bound on each group of bits,
which is tightened only when it comes out on top.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.kernels.compiling import kernel

LLR_LIMIT = 1e4  # Magnitudes are clipped to this,
QUANTUM = 2.0**-24  # and rounded up to the next multiple of this.
_GROUP_BITS = 6
_BARRED = -(2**61)  # Added to the metric of a bit that may not flip.
_LEAST_OUTPUT = 2.0**-10


class FlippingGraph(NamedTuple):
    """The parity-check matrix by rows and by columns, each ascending. Unsigned indices spare a test for negatives."""

    check_starts: NDArray[np.uint32]
    check_bits: NDArray[np.uint32]
    bit_starts: NDArray[np.uint32]
    bit_checks: NDArray[np.uint32]
    known: NDArray[np.int64]


class FlippingState(NamedTuple):
    """One thread's work space."""

    magnitudes: NDArray[np.int64]  # [n]
    metrics: NDArray[np.int64]  # [n]
    bounds: NDArray[np.int64]  # [groups] at least the group's largest metric
    votes: NDArray[np.int64]  # [m] a check's weight: positive if it is unsatisfied, else negative
    ties: NDArray[np.int64]  # [n]
    barred: NDArray[np.int64]  # [n]
    seen: NDArray[np.uint64]  # [a power of 2, 2] the loop guard's hash table of (visit, word)


def new_state(n: int, m: int, guarded_iterations: int) -> FlippingState:
    """Work space for a code of this size, and a loop guard that lasts for this many iterations."""
    sizes = n, n, (n >> _GROUP_BITS) + 1, m, n, n
    magnitudes, metrics, bounds, votes, ties, barred = (np.empty(size, np.int64) for size in sizes)
    seen = np.zeros((2 << (guarded_iterations + 1).bit_length(), 2), np.uint64)
    return FlippingState(magnitudes, metrics, bounds, votes, ties, barred, seen)


@kernel()
def _mix(number: int) -> np.uint64:
    """Output `number` of the SplitMix64 generator."""
    value = (np.uint64(number) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@kernel()
def _add_checks(graph: FlippingGraph, state: FlippingState, bits: NDArray[np.uint8], first: int, stop: int) -> None:
    starts, members, magnitudes, metrics = graph.check_starts, graph.check_bits, state.magnitudes, state.metrics
    for check in range(first, stop):
        weight, parity = -_BARRED, 0
        for edge in range(starts[check], starts[check + 1]):
            weight = min(weight, magnitudes[members[edge]])
            parity ^= bits[members[edge]]
        vote = state.votes[check] = weight if parity else -weight
        for edge in range(starts[check], starts[check + 1]):
            metrics[members[edge]] += vote


@kernel()
def _flip(
    graph: FlippingGraph, state: FlippingState, bits: NDArray[np.uint8], bit: int, watched: int, entered: int
) -> tuple[int, int]:
    """Returns the change in unsatisfied checks below `watched`, and how many of the checks below `entered` changed."""
    starts, members, metrics, bounds = graph.check_starts, graph.check_bits, state.metrics, state.bounds
    bits[bit] ^= 1
    change = changed = 0
    for place in range(graph.bit_starts[bit], graph.bit_starts[bit + 1]):
        check = graph.bit_checks[place]
        if check >= entered:
            break
        vote = state.votes[check] = -state.votes[check]
        changed += 1
        if check < watched:
            change += 1 if vote > 0 else -1
        for edge in range(starts[check], starts[check + 1]):
            member = members[edge]
            metrics[member] += 2 * vote
            if vote > 0:
                group = member >> np.uint32(_GROUP_BITS)
                bounds[group] = max(bounds[group], metrics[member])
    return change, changed


@kernel()
def _largest(values: NDArray[np.int64], first: int, stop: int) -> int:
    largest = 2 * _BARRED
    for index in range(np.uint64(first), np.uint64(stop)):
        largest = max(largest, values[index])
    return largest


@kernel()
def _find_ties(state: FlippingState, first: int, stop: int) -> int:
    """Put the bits of largest metric in `state.ties`, ascending, and return their number: 0 if all are barred."""
    metrics, bounds, ties = state.metrics, state.bounds, state.ties
    first_group, stop_group = first >> _GROUP_BITS, ((stop - 1) >> _GROUP_BITS) + 1
    count = 0
    while count == 0:
        best = _largest(bounds, first_group, stop_group)
        if best < _BARRED // 2:
            break
        for group in range(np.uint64(first_group), np.uint64(stop_group)):
            if bounds[group] == best:
                start: Any = np.int64(group) << _GROUP_BITS
                low, high = max(start, first), min(start + (1 << _GROUP_BITS), stop)
                bounds[group] = _largest(metrics, low, high)
                if bounds[group] == best:
                    for bit in range(low, high):
                        ties[count] = bit
                        count += metrics[bit] == best
    return count


@kernel()
def _is_new(seen: NDArray[np.uint64], visit: np.uint64, word: np.uint64) -> bool:
    """Record the hash of a word, unless this visit of a window has seen it."""
    slot = np.int64(word >> np.uint64(1)) & (len(seen) - 1)
    while seen[slot, 0] == visit:
        if seen[slot, 1] == word:
            return False
        slot = (slot + 1) & (len(seen) - 1)
    seen[slot, 0], seen[slot, 1] = visit, word
    return True


@kernel()
def _choose(
    state: FlippingState, first: int, stop: int, multi: bool, draw: np.uint64, visit: np.uint64, word: np.uint64
) -> tuple[int, np.uint64]:
    """Put the bits to flip in `state.ties`; return their number and the next word's hash. A visit of 0 has no guard."""
    ties, barred = state.ties, 0
    while True:
        count = _find_ties(state, first, stop)
        if count == 0:
            break
        single = not multi or count == 1
        if single:
            ties[0], count = ties[draw % np.uint64(count)], 1
        following = word
        for index in range(count):
            following ^= _mix(ties[index])
        if visit == 0 or _is_new(state.seen, visit, following):
            word = following
            break
        multi = False
        if single:
            state.metrics[ties[0]] += _BARRED
            state.barred[barred] = ties[0]
            barred += 1
    for index in range(barred):
        bit = state.barred[index]
        state.metrics[bit] -= _BARRED
        state.bounds[bit >> _GROUP_BITS] = max(state.bounds[bit >> _GROUP_BITS], state.metrics[bit])
    return count, word


@kernel()
def flip_frames(
    graph: FlippingGraph,
    state: FlippingState,  # Fresh from `new_state`.
    stages: NDArray[np.int64],  # [stages, 7], as unpacked below
    max_iter: int,
    multi: bool,
    guarded: bool,
    seed: int,
    llr: NDArray[Any],  # [frames, n]
    words: NDArray[np.uint8],  # [frames, n] out
    soft: NDArray[Any],  # [frames, n] out
    counts: NDArray[np.int64],  # [frames, 2] out: iterations, and checks computed or changed
    cancelled: NDArray[np.int64],  # [1]: another thread sets it to end the work early
) -> None:
    """Decode frames one after another."""
    magnitudes, metrics, votes = state.magnitudes, state.metrics, state.votes
    for frame in range(len(llr)):
        channel, bits, output = llr[frame], words[frame], soft[frame]
        for bit in range(len(bits)):
            bits[bit] = channel[bit] >= 0
            magnitudes[bit] = np.int64(min(abs(channel[bit]), LLR_LIMIT) / QUANTUM) + 1
            metrics[bit] = 0
        for bit in graph.known:
            metrics[bit] = _BARRED
        iterations = updates = entered = np.int64(0)
        for stage in range(len(stages)):
            # Bits: the window is [first, stop), it decides [first, decided), and [kept, stop) then lose their flips.
            # Checks: the window is [first_check, stop_check), and [first_check, watched) must hold.
            first, decided, kept, stop, first_check, watched, stop_check = stages[stage]
            _add_checks(graph, state, bits, entered, stop_check)
            updates, entered = updates + stop_check - entered, stop_check
            unsatisfied = 0
            for check in range(first_check, watched):
                unsatisfied += votes[check] > 0
            state.bounds[first >> _GROUP_BITS : ((stop - 1) >> _GROUP_BITS) + 1] = -_BARRED
            visit, word = np.uint64(guarded * (frame * len(stages) + stage + 1)), np.uint64(0)
            if guarded:
                _is_new(state.seen, visit, word)
            limit = iterations + max_iter
            while unsatisfied and iterations < limit and not cancelled[0]:
                count, word = _choose(state, first, stop, multi, _mix(np.int64(_mix(seed)) ^ iterations), visit, word)
                if count == 0:
                    break
                iterations += 1
                for index in range(count):
                    change, changed = _flip(graph, state, bits, state.ties[index], watched, entered)
                    unsatisfied, updates = unsatisfied + change, updates + changed
            for bit in range(np.uint64(first), np.uint64(decided)):
                support = magnitudes[bit] if bits[bit] == (channel[bit] >= 0) else -magnitudes[bit]
                size = min(max((support - metrics[bit]) * QUANTUM, _LEAST_OUTPUT), LLR_LIMIT)
                output[bit] = size if bits[bit] else -size
            for bit in range(np.uint64(kept), np.uint64(stop)):
                if bits[bit] != (channel[bit] >= 0):
                    updates += _flip(graph, state, bits, np.int64(bit), watched, entered)[1]
        counts[frame, 0], counts[frame, 1] = iterations, updates
