"""Compile the fused kernel for GPUs that need not be present, and print its registers and spills.

By default it takes the decoders of docs/gpu.md. With --variants, small codes take every branch of the kernel.
"""

import re
import subprocess
import sys
import tempfile

import numpy as np
import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource
from triton.runtime.jit import mangle_type

import sionna_scldpc as sc
from sionna_scldpc.engine.gpu.kernel import decode
from sionna_scldpc.engine.gpu.plan import Ends, GpuPlan


def report(name: str, code: sc.Code, algorithm: sc.Algorithm, dtype=torch.float32, stateful=False, **ends) -> None:
    llr = torch.zeros(2, code.num_sent, dtype=dtype)
    ports = Ends.of(code, code.sent_positions, np.arange(code.n), **ends)
    plan = GpuPlan(code, algorithm.outline(code), ports, llr, stateful)
    arguments = plan.arguments(llr, 1)
    types = {name: "constexpr" if name == "V" else mangle_type(arguments[name]) for name in decode.arg_names}
    for architecture in (80, 90):
        source = ASTSource(decode, types, {"V": plan.variant})
        compiled = triton.compile(source, target=GPUTarget("cuda", architecture, 32), options=plan.options)
        with tempfile.NamedTemporaryFile(suffix=".cubin", buffering=0) as file:
            file.write(compiled.asm["cubin"])
            usage = subprocess.check_output([triton.knobs.nvidia.cuobjdump.path, "-res-usage", file.name], text=True)
        registers, spills = re.search(r"REG:(\d+) STACK:(\d+)", usage).groups()  # Only spills use the stack.
        print(f"{name}, sm_{architecture}: {registers} registers, {spills} bytes of spills")


def main() -> None:
    chain = sc.Ensemble.regular(3, 6).lift(z=100, length=100, seed=0)
    if sys.argv[1:] != ["--variants"]:
        for k in (8448, 24_000):
            code = sc.link_code(k, 2 * k)
            report(f"the default pair, k = {k}", code, sc.default_algorithm(code), hard_out=True)
        report("nwd", chain, sc.load_preset("nwd"), hard_out=True)
        return
    thin, parallel = (
        sc.Ensemble(each).lift(z=20, length=3, girth=4) for each in ([[[1, 1]]] * 2, [[[2, 1]], [[1, 1]]])
    )
    whole, by_edge = sc.BeliefPropagation(), sc.Tables(weights=np.ones((1, 1, 1, 20)), offsets=[[0.1]])
    report("nwd-adaptive", chain, sc.load_preset("nwd-adaptive"), hard_out=True, judges=True)
    report("packed", thin, whole.replace(rule=sc.MinSum(0.8)), extrinsic=True)
    report("sum-product", thin, whole)
    report("double, with state", thin, whole.replace(rule=sc.SelfCorrectedMinSum()), torch.float64, stateful=True)
    report("traced", thin, sc.Window(rule=sc.MinStar(), warm_up=2, decided="active"), torch.float64)
    report("lookup", thin, whole.replace(rule=sc.LookupMinSum()))
    report("integers", parallel, sc.Window(rule=sc.FixedPointMinSum(total_bits=7), tables=by_edge))


if __name__ == "__main__":
    main()
