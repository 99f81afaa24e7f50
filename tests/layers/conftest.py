"""The same tests run on TensorFlow with Sionna 1 and on PyTorch with Sionna 2."""

import pytest

import sionna_scldpc as sc
import sionna_scldpc.layers  # Chooses the back end for tests that import Keras first.


@pytest.fixture(scope="session")
def code():
    return sc.Ensemble.regular(3, 6).lift(z=16, length=8, seed=0, girth=4)


@pytest.fixture(scope="session")
def encoder(code):
    return sc.SCLDPCEncoder(code)
