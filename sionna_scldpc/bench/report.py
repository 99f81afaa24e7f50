"""The measurements and the report of `scldpc bench`."""

import re
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import sionna_scldpc as sc
from sionna_scldpc.bench import graphs, simulation
from sionna_scldpc.bench.kernels import Case, edge_updates, seconds_a_frame
from sionna_scldpc.bench.links import link_cost_ratios
from sionna_scldpc.kernels.threads import thread_count

PARTS = ("kernels", "graphs", "simulation", "streams", "keras", "links", "gpu")
_FIRST_DECODE = """
import numpy, sionna_scldpc as sc
code = sc.Ensemble.regular(3, 6).lift(z=100, length=100, seed=0)
sc.decode(code, sc.load_preset("wd"), numpy.zeros(code.n))
"""


def _ns(case: Case, seconds_a_frame: float) -> float:
    return seconds_a_frame * 1e9 / edge_updates(case.code, case.algorithm)


class Bench:
    """One run. Each part prints its rows as it measures them."""

    def __init__(self, say: Callable[[str], object], yardstick: Path | None, quick: bool) -> None:
        self.say, self.yardstick, self.quick = say, yardstick, quick
        self.lift = partial(sc.Ensemble.regular(3, 6).lift, z=100, length=100, seed=0)
        wd = sc.load_preset("wd")
        assert isinstance(wd, sc.Window)
        self.code, self.wd = self.lift(), wd
        self.chain = sc.BeliefPropagation(num_iter=20, rule=self.wd.rule, schedule="flooding", early_stop=False)

    def row(self, name: str, value: float, unit: str = "x") -> None:
        self.say(f"  {name:<58}{value:9.3f} {unit}")

    def _yardstick_ns(self) -> float:
        run = subprocess.run([sys.executable, "-B", str(self.yardstick)], capture_output=True, text=True)
        if not (found := re.search(r"(\d+\.?\d*) ns", run.stdout)):
            raise ValueError(
                f"--yardstick {self.yardstick} printed no time: it must print, say, '0.15 ns per edge update'"
            )
        return float(found[1])

    def _time(self, cases: dict[str, Case]) -> tuple[dict[str, float], list[float]]:
        """Seconds a frame for each case, and the yardstick's times between the rounds."""
        marks: list[float] = []
        measure_yardstick = (lambda: marks.append(self._yardstick_ns())) if self.yardstick else lambda: None
        return seconds_a_frame(cases, 1 if self.quick else 5, measure_yardstick), marks

    def kernels(self) -> None:
        cases: dict[str, Case] = {}
        shapes: dict[str, sc.Algorithm] = {"whole chain": self.chain, "window": self.wd}
        paths: dict[str, dict[str, Any]] = {
            "float32 flooding": {},
            "float32 layered": {"schedule": "layered"},
            "8-bit layered": {"schedule": "layered", "rule": sc.FixedPointMinSum(0.75)},
            "16-bit layered": {"schedule": "layered", "rule": sc.FixedPointMinSum(0.75, message_bits=10)},
            "sum-product flooding": {"rule": sc.SumProduct()},
        }
        for path, changes in paths.items():
            cases |= {f"{path}, {shape}": Case(self.code, base.replace(**changes)) for shape, base in shapes.items()}
        per_edge = list(cases)
        others = {"z = 1000": self.lift(z=1000), "L = 1000": self.lift(length=1000)}
        others["permutation lifting"] = self.lift(kind="permutation")
        for shape, base in shapes.items():
            cases[f"a batch of one, {shape}"] = Case(self.code, base, 1)
            cases |= {f"{name}, {shape}": Case(code, base) for name, code in others.items()}
        cases |= {name: Case(self.code, sc.load_preset(name)) for name in ("nwd", "nwd-scheduled", "nwd-adaptive")}

        seconds, marks = self._time(cases)

        def ns(name: str) -> float:
            return _ns(cases[name], seconds[name])

        self.say("CPU time per edge update on the reference code, NumPy in to NumPy out, one thread")
        if marks:
            self.row("yardstick", min(marks), "ns")
        for name in per_edge:
            self.row(name, ns(name), f"ns  {ns(name) / min(marks):5.2f} x the yardstick" if marks else "ns")
        self.say("Time per edge update over that of float32 flooding min-sum on the reference code")
        for change in ("sum-product flooding", "a batch of one", *others):
            for shape in shapes:
                self.row(f"{change}, {shape}", ns(f"{change}, {shape}") / ns(f"float32 flooding, {shape}"))
        self.say("Presets and start-up")
        for name in ("nwd-scheduled", "nwd-adaptive"):
            self.row(f"time of {name} over nwd, at 2.0 dB", seconds[name] / seconds["nwd"])
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", _FIRST_DECODE], check=True)
        self.row("a new process, to the end of its first decode", time.perf_counter() - start, "s")

    def graphs(self) -> None:
        batches = graphs.BATCHES[:2] if self.quick else graphs.BATCHES
        rows, rules = graphs.batch_cases(batches), graphs.rule_cases(self.code)
        cases = {f"{name} {frames}": case for name, row in rows.items() for frames, case in row.items()}
        cases |= rules | {"flooding": graphs.flooding_case(self.code)}
        seconds, marks = self._time(cases)
        costs = {name: _ns(case, seconds[name]) / min(marks, default=1) for name, case in cases.items()}
        unit = "x the yardstick" if marks else "ns"

        self.say(f"CPU time per edge update with 10 iterations, for batches of {', '.join(map(str, batches))} frames")
        if marks:
            self.row("yardstick", min(marks), "ns")
        for name in rows:
            figures = "".join(f"{costs[f'{name} {frames}']:7.2f}" for frames in batches)
            self.say(f"  {name + ' layered':<46}{figures} {unit}")
        self.row("reference code, float32 flooding, 256 frames, two threads", costs["flooding"], unit)
        self.say("Time of a traced rule over that of hand-written min-sum, layered, on the reference code")
        for name in list(rules)[1:]:
            self.row(name, costs[name] / costs["min-sum"])
        self.say("Information bits a second of the default decoders, on one thread")
        for name, (code, ebno_db) in graphs.working_points(self.code).items():
            speed = graphs.default_throughput(code, ebno_db, 10**5 if self.quick else 4 * 10**6)
            lost = f"Mbit/s, {speed.errors} of {speed.frames} frames wrong"
            self.row(f"{name} at {ebno_db} dB", speed.bits_a_second / 1e6, lost)

    def links(self) -> None:
        self.say("A 16-QAM curve of the (1024, 2048) code: CPU time, and that over Sionna's fastest mode")
        try:
            link_cost_ratios(frames=32 if self.quick else 256, show=lambda line: self.say(f"  {line}"))
        except ImportError as error:
            self.say(f"  not measured: {error}")

    def simulation(self) -> None:
        task, seconds = (self.code, self.wd, 2.4), 0.2 if self.quick else 1.0
        self.say("Simulation of wd on the reference code at 2.4 dB")
        self.row("speed of the noise generator over NumPy's", simulation.noise_speedup())
        for codewords in ("zero", "random"):
            efficiency = simulation.simulation_efficiency(*task, codewords=codewords, seconds=seconds)
            self.row(f"speed over bare decoding, {codewords} codewords", efficiency)
        if thread_count() > 1:
            self.row("speed of two threads over one", simulation.thread_speedup(*task, seconds=seconds))
        self.row("memory of ten times the frames", simulation.memory_growth(*task, seconds=seconds / 4))
        self.row("time of ten times L", simulation.length_scaling(*task, seconds=seconds / 4))

    def streams(self) -> None:
        encoder = sc.StreamEncoder(self.code, terminated=False)
        decoder = sc.StreamDecoder(self.code, self.wd, terminated=False)
        rng, peaks, total = np.random.default_rng(0), [], 10_000 if self.quick else 1_000_000
        bits, noise = rng.integers(0, 2, (1009, 200), np.uint8), rng.normal(-5, 10**0.5, (997, 200))
        self.say("An unterminated stream, encoded and decoded position by position")
        tracemalloc.start()
        for stop in (100, total // 10, total):
            tracemalloc.reset_peak()
            for position in range(encoder.position, stop):
                block = encoder.push(bits[position % len(bits), : encoder.num_info_bits])
                decoder.push(10.0 * block + noise[position % len(noise)])
            peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        self.row(f"peak memory of {total:,} positions over {total // 10:,}", peaks[2] / peaks[1])

    def keras(self) -> None:
        self.say("Keras layers and Sionna's LDPCBPDecoder on the reference code, CPU time")
        try:
            from sionna_scldpc.bench import layers

            sionna = layers.sionna_ns_per_edge_update(self.code)
        except ImportError as error:
            self.say(f"  not measured: {error}")
            return
        seconds = seconds_a_frame({"chain": Case(self.code, self.chain)}, 3)["chain"]
        self.row("Sionna under XLA, per edge update", sionna, "ns")
        self.row(
            "speed of the kernels over Sionna's, same task",
            sionna * edge_updates(self.code, self.chain) / seconds / 1e9,
        )
        for shape, windowed in (("whole chain", False), ("window", True)):
            ours = layers.ops_ns_per_edge_update(self.code, windowed=windowed)
            self.row(f"ops engine under XLA over Sionna, per edge, {shape}", ours / sionna)
        for length, value in layers.ops_compile_seconds(self.code).items():
            self.row(f"XLA compilation at L = {length}", value, "s")
        self.row("time of the layer in graph mode over the NumPy call", layers.graph_overhead(self.code).ratio)

    def gpu(self) -> None:
        self.say("The fused kernel on a GPU")
        try:
            from sionna_scldpc.bench.gpu import GpuBench

            bench = GpuBench(self.say, self.quick)
        except ImportError as error:
            self.say(f"  not measured, since it needs Sionna 2, Triton and a GPU: {error}")
            return
        bench.run()
