"""`scldpc bench kernels graphs`: the CPU kernels, from NumPy in to NumPy out."""

import subprocess
import sys
import time
from typing import Any, NamedTuple

import numpy as np

import sionna_scldpc as sc
from sionna_scldpc.bench.report import WD, WHOLE_CHAIN, Bench, edge_updates, noisy_frames, reference_code, timed

_BITS_A_BATCH = 64 * 20_000
_TEN_LAYERED = sc.BeliefPropagation(num_iter=10, rule=sc.MinSum(0.75), early_stop=False)
_FIRST_DECODE = """
import numpy, sionna_scldpc as sc
code = sc.Ensemble.regular(3, 6).lift(z=100, length=100, seed=0)
sc.decode(code, sc.load_preset("wd"), numpy.zeros(code.n))
"""


class Case(NamedTuple):
    """One call of `decode`."""

    code: sc.Code
    algorithm: sc.Algorithm
    frames: int | None = None  # None is a large batch.
    threads: int = 1


class _TracedMinSum(sc.Rule):
    """Min-sum as a user would write it."""

    def combine(self, left: Any, right: Any) -> Any:
        return np.minimum(left, right)


def least_times(bench: Bench, cases: dict[str, Case]) -> tuple[dict[str, float], float | None]:
    """The least nanoseconds an edge update of each case, and of any yardstick.

    They take turns, so that a busy moment affects them alike.
    """
    sizes = {name: case.frames or max(16, _BITS_A_BATCH // case.code.n) for name, case in cases.items()}
    inputs = {name: noisy_frames(cases[name].code, size)[1] for name, size in sizes.items()}
    least, marks = dict.fromkeys(cases, np.inf), []
    for _ in range(1 if bench.quick else 5):
        for name, (code, algorithm, _frames, threads) in cases.items():
            for _ in range(3):
                least[name] = min(least[name], timed(sc.decode, code, algorithm, inputs[name], threads=threads)[0])
        if bench.yardstick:
            marks.append(bench.yardstick_ns())
    times = {name: 1e9 * least[name] / sizes[name] / edge_updates(*cases[name][:2]) for name in cases}
    return times, min(marks, default=None)


def kernels(bench: Bench) -> None:
    shapes = {"whole chain": WHOLE_CHAIN, "window": WD}
    paths: dict[str, dict[str, Any]] = {
        "float32 flooding": {},
        "float32 layered": {"schedule": "layered"},
        "8-bit layered": {"schedule": "layered", "rule": sc.FixedPointMinSum(0.75)},
        "3-bit lookup layered": {"schedule": "layered", "rule": sc.LookupMinSum(3)},
        "4-bit lookup layered": {"schedule": "layered", "rule": sc.LookupMinSum(4)},
        "16-bit layered": {"schedule": "layered", "rule": sc.FixedPointMinSum(0.75, message_bits=10)},
        "sum-product flooding": {"rule": sc.SumProduct()},
    }
    cases: dict[str, Case] = {}
    for path, changes in paths.items():
        cases |= {f"{path}, {shape}": Case(bench.code, base.replace(**changes)) for shape, base in shapes.items()}
    per_edge = list(cases)
    others = {"z = 1000": reference_code(z=1000), "L = 1000": reference_code(length=1000)}
    others["permutation lifting"] = reference_code(kind="permutation")
    for shape, base in shapes.items():
        cases[f"a batch of one, {shape}"] = Case(bench.code, base, 1)
        cases |= {f"{name}, {shape}": Case(code, base) for name, code in others.items()}
    presets = {name: Case(bench.code, sc.load_preset(name)) for name in ("nwd", "nwd-scheduled", "nwd-adaptive")}
    ns, yardstick = least_times(bench, cases | presets)

    bench.say("CPU time per edge update on the reference code, NumPy in to NumPy out, one thread")
    if yardstick:
        bench.row("yardstick", yardstick, "ns")
    for name in per_edge:
        bench.row(name, ns[name], f"ns  {ns[name] / yardstick:5.2f} x the yardstick" if yardstick else "ns")
    against = {
        "float32 flooding": ("sum-product flooding", "a batch of one", *others),
        "8-bit layered": ("3-bit lookup layered", "4-bit lookup layered"),
    }
    for baseline, names in against.items():
        bench.say(f"Time per edge update over that of {baseline} min-sum on the reference code")
        for name in names:
            for shape in shapes:
                bench.row(f"{name}, {shape}", ns[f"{name}, {shape}"] / ns[f"{baseline}, {shape}"])
    bench.say("Presets and start-up")
    frame_ns = {name: ns[name] * edge_updates(*case[:2]) for name, case in presets.items()}
    for name in ("nwd-scheduled", "nwd-adaptive"):
        bench.row(f"time of {name} over nwd, at 2.0 dB", frame_ns[name] / frame_ns["nwd"])
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", _FIRST_DECODE], check=True)
    bench.row("a new process, to the end of its first decode", time.perf_counter() - start, "s")


def graphs(bench: Bench) -> None:
    batches = (4, 16) if bench.quick else (4, 16, 64, 256)
    codes = {"5G (8448, 25344)": sc.nr_code(8448, 25344), "link_code(33792, 67584)": sc.link_code(33792, 67584)}
    arithmetics = {"float32": _TEN_LAYERED, "8-bit": _TEN_LAYERED.replace(rule=sc.FixedPointMinSum(0.75))}
    rows = {f"{name}, {kind}": (codes[name], arithmetics[kind]) for name in codes for kind in arithmetics}
    rules = {
        "min-sum": sc.MinSum(),
        "min-sum as a user's Rule": _TracedMinSum(),
        "SelfCorrectedMinSum()": sc.SelfCorrectedMinSum(),
        'MinStar("linear")': sc.MinStar("linear"),
        'MinStar("exact")': sc.MinStar("exact"),
    }
    cases = {f"{name} {frames}": Case(*row, frames) for name, row in rows.items() for frames in batches}
    cases |= {name: Case(bench.code, _TEN_LAYERED.replace(rule=rule)) for name, rule in rules.items()}
    cases["flooding"] = Case(bench.code, _TEN_LAYERED.replace(schedule="flooding"), 256, threads=2)
    ns, yardstick = least_times(bench, cases)
    unit = "x the yardstick" if yardstick else "ns"

    bench.say(f"CPU time per edge update with 10 iterations, for batches of {', '.join(map(str, batches))} frames")
    if yardstick:
        bench.row("yardstick", yardstick, "ns")
    for name in rows:
        figures = "".join(f"{ns[f'{name} {frames}'] / (yardstick or 1):7.2f}" for frames in batches)
        bench.say(f"  {name + ' layered':<46}{figures} {unit}")
    bench.row("reference code, float32 flooding, 256 frames, two threads", ns["flooding"] / (yardstick or 1), unit)
    bench.say("Time of a traced rule over that of hand-written min-sum, layered, on the reference code")
    for name in list(rules)[1:]:
        bench.row(name, ns[name] / ns["min-sum"])
    bench.say("Information bits a second of the default decoders, on one thread")
    _throughput(bench, "reference code", bench.code, 2.0)
    for k, ebno_db in {1824: 1.05, 8448: 0.72, 101_376: 0.42}.items():  # Each lies in its waterfall.
        _throughput(bench, f"link_code({k}, {2 * k})", sc.link_code(k, 2 * k), ebno_db)


def _throughput(bench: Bench, name: str, code: sc.Code, ebno_db: float) -> None:
    frames = max((10**5 if bench.quick else 4 * 10**6) // code.k, 1)
    words, llr = noisy_frames(code, frames, 4 * code.coderate * 10 ** (ebno_db / 10))
    algorithm = sc.default_algorithm(code)
    sc.decode(code, algorithm, llr[:1], threads=1)
    seconds, decoded = timed(sc.decode, code, algorithm, llr, threads=1)
    wrong = (decoded.bits != words)[:, code.info_positions].any(axis=1).sum()
    bench.row(f"{name} at {ebno_db} dB", frames * code.k / seconds / 1e6, f"Mbit/s, {wrong} of {frames} frames wrong")
