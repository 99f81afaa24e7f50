"""Keras layers that encode and decode, on TensorFlow (Sionna 1) or PyTorch (Sionna 2).

Importing this package registers the layers, so that `keras.saving.load_model` finds them.
"""

from sionna_scldpc.layers import _framework  # noqa: F401  It chooses the back end, so it comes first.
from sionna_scldpc.layers.decoder import SCLDPCDecoder
from sionna_scldpc.layers.encoder import SCLDPCEncoder
from sionna_scldpc.layers.neural import NeuralWindowDecoder

__all__ = ["NeuralWindowDecoder", "SCLDPCDecoder", "SCLDPCEncoder"]
