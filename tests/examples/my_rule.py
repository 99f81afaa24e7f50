from dataclasses import dataclass

import numpy as np

import sionna_scldpc as sc


@dataclass(frozen=True)
class TwoLeast(sc.Rule):
    """Min-sum, less a correction that is largest where the two least magnitudes are close."""

    trainable = ("correction",)
    correction: float = 0.7

    def summarize(self, magnitude):
        return magnitude, 100.0  # The least and the second least of one edge.

    def combine(self, left, right):
        second = np.minimum(np.maximum(left[0], right[0]), np.minimum(left[1], right[1]))
        return np.minimum(left[0], right[0]), second

    def finish(self, others, own):
        least, second = others
        return least - self.correction * np.tanh(least) * np.exp(0.5 * (least - second))
