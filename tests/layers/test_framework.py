import os
import subprocess
import sys

import pytest

from sionna_scldpc.layers._framework import BACKEND, choose_backend

BOTH = ["tensorflow", "torch"]


@pytest.mark.parametrize(
    ("sionna", "chosen", "installed", "expected"),
    [
        ("1.2.2", None, BOTH, "tensorflow"),
        ("2.2.0", None, BOTH, "torch"),
        (None, None, ["torch"], "torch"),
        (None, "torch", BOTH, "torch"),
    ],
)
def test_the_back_end_follows_sionna(sionna, chosen, installed, expected):
    assert choose_backend(sionna, chosen, installed) == expected


@pytest.mark.parametrize(
    ("sionna", "chosen", "installed", "message"),
    [
        ("2.2.0", "tensorflow", BOTH, "KERAS_BACKEND=torch"),
        ("1.2.2", None, ["torch"], "need tensorflow.*pip install"),
        (None, None, [], "TensorFlow or PyTorch.*pip install"),
        (None, "jax", BOTH, "'jax'"),
    ],
)
def test_a_mismatch_or_a_missing_framework_names_the_fix(sionna, chosen, installed, message):
    with pytest.raises(ImportError, match=message):
        choose_backend(sionna, chosen, installed)


def test_a_wrong_variable_is_reported_before_keras_fails_on_it():
    environment = os.environ | {"KERAS_BACKEND": BOTH[1 - BOTH.index(BACKEND)]}
    command = [sys.executable, "-c", "import sionna_scldpc as sc; sc.SCLDPCEncoder"]
    assert f"KERAS_BACKEND={BACKEND}" in subprocess.run(command, env=environment, capture_output=True, text=True).stderr
