"""Keras layers that encode and decode, and parts to train them, on TensorFlow (Sionna 1) or PyTorch (Sionna 2).

Importing this package is enough for `keras.saving.load_model` to find the layers. Keras loads when one is first used.
"""

from importlib import import_module
from typing import Any

import lazy_loader

from sionna_scldpc.layers._installed import register_with_keras

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name in __all__:
        import_module(f"{__name__}._framework")  # It explains a wrong back end before Keras fails on it.
    return _load(name)


register_with_keras(["BlockErrorLoss", "NeuralWindowDecoder", "SCLDPCDecoder", "SCLDPCEncoder"])
