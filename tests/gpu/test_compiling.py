import os
import re
import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "scripts" / "compile_gpu.py"


def test_every_variant_compiles_for_two_generations_of_gpus():
    environment = os.environ | {"TRITON_INTERPRET": "0"}
    output = subprocess.check_output([sys.executable, SCRIPT, "--variants"], env=environment, text=True)
    assert re.findall(r"sm_(\d+): \d+ registers", output) == ["80", "90"] * 7
