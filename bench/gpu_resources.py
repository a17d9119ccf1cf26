"""Registers, spills and a lower bound on the FP64 instructions a draw, for each kernel. Needs no GPU.

The count comes from running the kernel's PTX for one thread, at two sample sizes. The machine code
has more, since it expands each division into several. It is not a timing.
"""

import re

import numpy as np
from harness import show
from ptx import Thread

from gpustat.backends.cuda import compile_offline, cuda_source
from gpustat.backends.plan import make_plan
from gpustat.backends.select import select_backend
from gpustat.jobs.grids import Grid
from gpustat.laws.censoring import parse_censoring
from gpustat.laws.sampling import Sampling
from gpustat.stats.papers import odl

ARCHITECTURES = ("sm_75", "sm_80", "sm_89", "sm_90", "sm_120")
# Each kernel's work here: odl, under this censoring.
KERNELS = {
    "simulate_screened": None,
    "simulate_complete": None,
    "simulate_censored": "exponential:fraction=0.2",
}


def fp64_instructions(ptx: str, kernel: str, n: int) -> int:
    thread, scheme = Thread(ptx, kernel), parse_censoring(KERNELS[kernel])
    sampling, [statistic] = Sampling.null(n, scheme), Grid.of([odl], scheme, 1).statistics
    plan = make_plan(sampling, 1, statistic.view, {0: statistic.formula(n)}, 1)
    out, space = thread.place(np.zeros(2)), thread.place(np.zeros(2 * n + plan.registers))
    thread.run(thread.place(plan.words), 0, 0, 1, 0, 0, 0, 0, space, 0, out, 1)
    found = thread.read(out, "f32" if kernel == "simulate_screened" else "f64")
    expected = select_backend("numpy").simulator(sampling, [statistic], 1)(0, 1).table[0, 0]
    if abs(found - expected) > (1e-5 if kernel == "simulate_screened" else 1e-12):
        raise SystemExit(f"the PTX of {kernel} gave {found}, and NumPy {expected}")
    return thread.fp64


def main() -> None:
    rows: dict[str, list[str]] = {}
    for architecture in ARCHITECTURES:
        rows[architecture] = []
        for kernel in KERNELS:
            source = cuda_source(kernel)
            report = compile_offline(source, architecture)[1]
            # ptx.py follows no calls.
            ptx = compile_offline(source.replace("__noinline__", "__forceinline__"), architecture)[0]
            found = re.search(
                rf"for {kernel}\s.*?(\d+) bytes spill stores.*?Used (\d+) registers", report, re.S
            )
            assert found is not None
            each = (fp64_instructions(ptx, kernel, 96) - fp64_instructions(ptx, kernel, 32)) / 64
            rows[architecture].append(f"{found[2]} / {found[1]} / {each:.0f}")
    title = "Registers / bytes spilled / FP64 instructions a draw in the PTX, a lower bound"
    show(title, ["architecture", *KERNELS], [[name, *cells] for name, cells in rows.items()])


if __name__ == "__main__":
    main()
