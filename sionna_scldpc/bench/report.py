"""What the parts of `scldpc bench` share: the reference code, noisy frames, clocks and rows of figures."""

import re
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sionna_scldpc as sc

WD: Any = sc.load_preset("wd")
WHOLE_CHAIN = sc.BeliefPropagation(num_iter=20, rule=WD.rule, schedule="flooding", early_stop=False)


@dataclass
class Bench:
    """One run, with the options of the command. Each part says its rows as it measures them."""

    say: Callable[[str], object]
    quick: bool = False
    yardstick: Path | None = None
    sizes: list[int] | None = None
    batches: list[int] | None = None

    @cached_property
    def code(self) -> sc.Code:
        return reference_code()

    def row(self, name: str, value: float, unit: str = "x") -> None:
        self.say(f"  {name:<58}{value:9.3f} {unit}")

    def yardstick_ns(self) -> float:
        run = subprocess.run([sys.executable, "-B", str(self.yardstick)], capture_output=True, text=True)
        if not (found := re.search(r"(\d+\.?\d*) ns", run.stdout)):
            raise ValueError(
                f"--yardstick {self.yardstick} printed no time: it must print, say, '0.15 ns per edge update'"
            )
        return float(found[1])


def reference_code(z: int = 100, length: int = 100, kind: str = "circulant") -> sc.Code:
    return sc.Ensemble.regular(3, 6).lift(z=z, length=length, kind=kind, seed=0)


def edge_updates(code: sc.Code, algorithm: sc.Algorithm) -> int:
    """The edges that one frame updates, if it does not stop early. Pruned and skipped updates do not count."""
    return int(sc.decode(code, algorithm, np.zeros(code.n, np.float32)).edge_updates)


def noisy_frames(code: sc.Code, frames: int, mean: float = 3.1) -> tuple[NDArray[np.uint8], NDArray[np.float32]]:
    """Random codewords, and the LLRs of their sent bits, with this mean. The default is 2.0 dB at rate 0.49."""
    rng = np.random.default_rng(0)
    words = code.encode(rng.integers(0, 2, (frames, code.k)))
    return words, rng.normal(mean * (2.0 * words[:, code.sent_positions] - 1), (2 * mean) ** 0.5).astype(np.float32)


def timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[float, Any]:
    """The CPU seconds of a call on all threads, and its result."""
    start = time.process_time()
    result = function(*arguments, **keywords)
    return time.process_time() - start, result
