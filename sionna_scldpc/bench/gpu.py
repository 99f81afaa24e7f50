"""`scldpc bench gpu`: the fused kernel against the CPU's results, and its speed beside Sionna 2's decoder.

Under Triton's interpreter it runs on tiny codes, and its times mean nothing.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from sionna.phy.fec.ldpc import LDPCBPDecoder
from triton import knobs

import sionna_scldpc as sc
from sionna_scldpc.bench.report import Bench, noisy_frames
from sionna_scldpc.runs.tables import text_table

_BITS_A_BATCH = 2**27
_SIONNAS_FRAMES = 512
_RULES = {"minsum": sc.MinSum(), "boxplus-phi": sc.SumProduct()}


def gpu(bench: Bench) -> None:
    GpuBench(bench.say, bench.quick).run()


class GpuBench:
    """One run, from LLRs on the device to bits on the device."""

    def __init__(self, say: Callable[[str], object], quick: bool) -> None:
        self.say, self.tiny = say, knobs.runtime.interpret
        if not (self.tiny or torch.cuda.is_available()):
            raise ImportError("it needs a GPU, and PyTorch sees no CUDA device")
        self.device = "cpu" if self.tiny else "cuda:0"
        self.repeats = 1 if quick or self.tiny else 7
        self.iterations = 1 if self.tiny else 10
        # Each code comes with the mean LLR at which its default decoder is at work.
        chain = sc.Ensemble.regular(3, 6).lift
        self.codes = (
            {"a tiny chain": (chain(z=16, length=3, girth=4), 6.0)}
            if self.tiny
            else {
                "base graph 1, z = 384": (sc.nr_code(8448, 25344), 1.5),
                "the reference chain": (chain(z=100, length=100, seed=0), 3.1),
                "link_code(33792, 67584)": (sc.link_code(33792, 67584), 2.4),
            }
        )

    def run(self) -> None:
        self.say("Triton's interpreter" if self.tiny else torch.cuda.get_device_name())
        for name, (code, mean) in self.codes.items():
            self.check(name, code, mean)
        for name, (code, mean) in list(self.codes.items())[:2]:
            self.against_sionna(name, code, mean)
        rows = [row for name, case in self.codes.items() for row in self.throughputs(name, *case)]
        self.say(text_table(rows, title="Decoders at work, in information Gbit/s", left=2))

    def _fixed_work(self, rule: sc.Rule, schedule: str = "layered") -> sc.Algorithm:
        return sc.BeliefPropagation(num_iter=self.iterations, rule=rule, schedule=schedule, early_stop=False)

    def _decoders(self, code: sc.Code) -> dict[str, sc.Algorithm]:
        decoders = {"default": sc.default_algorithm(code)}
        if not self.tiny:
            decoders["8-bit, 6 iterations"] = self._fixed_work(sc.FixedPointMinSum(0.75)).replace(num_iter=6)
        if not (code.chain.is_block or self.tiny):
            decoders |= {name: sc.load_preset(name) for name in ("nwd", "nwd-adaptive")}
        return decoders

    def _llr(self, code: sc.Code, mean: float, frames: int | None = None) -> torch.Tensor:
        """Noisy random codewords; by default enough to fill a large GPU."""
        frames = 1 if self.tiny else frames or _BITS_A_BATCH // code.n
        return torch.tensor(noisy_frames(code, frames, mean)[1], device=self.device)

    def check(self, name: str, code: sc.Code, mean: float) -> None:
        """Raise unless min-sum gives the CPU's LLRs exactly, and sum-product nearly."""
        llr, encoder = self._llr(code, mean, 1024), sc.SCLDPCEncoder(code)
        decoders = self._decoders(code) | {
            each: self._fixed_work(sc.MinSum(), each) for each in ("layered", "flooding")
        }
        for label, algorithm in decoders.items():
            ours, theirs = (
                sc.SCLDPCDecoder(encoder, algorithm, hard_out=False, engine=engine)(llr) for engine in ("gpu", "kernel")
            )
            # Sum-product rounds in another way, so a rare frame stops at another iteration or is chaotic.
            exact = isinstance(algorithm.outline(code).window.rule, sc.MinSum)
            agree = int(((ours - theirs).abs().amax(dim=1) <= (0 if exact else 0.05)).sum())
            if agree < len(llr) * (1 if exact else 0.98):
                raise RuntimeError(f"{label} on {name}: only {agree} of {len(llr)} frames agree with the CPU's")
            self.say(f"  {name}, {label}: {agree} of {len(llr)} frames {'equal' if exact else 'are near'} the CPU's")

    def against_sionna(self, name: str, code: sc.Code, mean: float) -> None:
        """Sionna floods: its layered schedule updates every variable after each layer, and is far slower."""
        llr, encoder, rows = self._llr(code, mean), sc.SCLDPCEncoder(code), []
        whole = llr.new_zeros((min(len(llr), _SIONNAS_FRAMES), code.n))
        whole[:, code.sent_positions.copy()] = llr[: len(whole)]

        def speed(function: Any, x: torch.Tensor) -> float:
            return self.iterations * code.pcm.nnz / self._seconds_a_frame(function, x) / 1e9

        def ours(rule: sc.Rule, schedule: str, engine: str = "gpu") -> float:
            return speed(sc.SCLDPCDecoder(encoder, self._fixed_work(rule, schedule), engine=engine), llr)

        for cn_update, rule in _RULES.items():
            sionna = LDPCBPDecoder(code.pcm, cn_update=cn_update, num_iter=self.iterations, device=self.device)
            compiled = torch.compile(sionna, dynamic=False, backend="eager" if self.tiny else "inductor")
            speeds = {"Sionna, eager": speed(sionna, whole), "Sionna, compiled": speed(compiled, whole)}
            fastest = max(speeds.values())
            speeds["the CPU with copies, layered"] = ours(rule, "layered", "kernel")
            speeds |= {f"fused, {schedule}": ours(rule, schedule) for schedule in ("flooding", "layered")}
            if cn_update == "minsum":
                speeds["fused, layered, 8-bit"] = ours(sc.FixedPointMinSum(), "layered")
            rows += [
                {
                    "rule": cn_update,
                    "decoder": label,
                    "1e9 edges/s": f"{value:.1f}",
                    "x Sionna": f"{value / fastest:.2f}",
                }
                for label, value in speeds.items()
            ]
        self.say(text_table(rows, title=f"{name}: {self.iterations} iterations on {len(llr)} frames", left=2))

    def throughputs(self, name: str, code: sc.Code, mean: float) -> list[dict[str, str]]:
        """A row for each decoder. The SNR is Eb/N0."""
        llr, encoder, rows = self._llr(code, mean), sc.SCLDPCEncoder(code), []
        for label, algorithm in self._decoders(code).items():
            row = {"code": name, "decoder": label, "dB": f"{10 * np.log10(mean / 4 / code.coderate):.2f}"}
            fused, cpu = (sc.SCLDPCDecoder(encoder, algorithm, engine=engine) for engine in ("gpu", "kernel"))
            for heading, layer, x in (("fused", fused, llr), ("CPU", cpu, llr[:1024])):
                row[heading] = f"{code.k / self._seconds_a_frame(layer, x) / 1e9:.2f}"
            rows.append(row | {"one frame, ms": f"{1e3 * self._seconds_a_frame(fused, llr[:1]):.2f}"})
        return rows

    @torch.no_grad()
    def _seconds_a_frame(self, function: Any, x: torch.Tensor) -> float:
        """The median by the clock, to the end of the device's work, after a call that compiles."""
        times = []
        for _ in range(self.repeats + (not self.tiny)):
            start = time.perf_counter()
            function(x)[0, 0].item()
            times.append(time.perf_counter() - start)
        return float(np.median(times[-self.repeats :])) / len(x)
