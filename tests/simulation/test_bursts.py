import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from sionna_scldpc.results.counts import count_bursts, count_transitions


@given(arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=9)), st.integers(1, 11))
def test_bursts_give_the_transitions_of_a_walk_through_the_states(wrong, depth):
    expected = np.zeros((depth + 1, 2), int)
    for frame in wrong:
        state = 0
        for error in frame:
            expected[state] += error, 1
            state = min(state + 1, depth) if error else 0
    assert count_transitions(*count_bursts(wrong), wrong.size, depth) == list(map(tuple, expected))
