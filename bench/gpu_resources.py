"""Registers, spills and FP64 instructions a draw, for each kernel and architecture. Needs no GPU.

The FP64 count is dynamic: the kernel's PTX is run for one thread by ptx.py, at two sample sizes,
and the difference is divided by the extra draws. It is not a timing.
"""

import re

import numpy as np
from harness import show
from ptx import Thread

from gpustat.backends.gpu import compile_offline
from gpustat.backends.plan import make_plan
from gpustat.backends.select import select_backend
from gpustat.jobs.grids import choose_statistics
from gpustat.laws.censoring import parse_censoring
from gpustat.laws.sampling import Sampling
from gpustat.stats.papers import odl

ARCHITECTURES = ("sm_75", "sm_80", "sm_86", "sm_89", "sm_90", "sm_100", "sm_120")
# Each kernel's work here: odl, on these samples.
KERNELS = {
    "simulate_complete": None,
    "simulate_censored": "exponential:fraction=0.2",
    "simulate_samples": None,
    "fill_uniforms": None,
}


def fp64_instructions(ptx: str, kernel: str, n: int) -> int:
    thread = Thread(ptx, kernel)
    if kernel == "fill_uniforms":
        for block in range(n // 4):
            thread.run(1, 0, 0, n, block, 1, thread.place(np.zeros(4)))
        return thread.fp64
    scheme = parse_censoring(KERNELS[kernel])
    sampling, [statistic] = Sampling.null(n, scheme), choose_statistics([odl], "invariant", "v", None, scheme)
    plan = make_plan(sampling, 1, statistic.view, [statistic.formula(n)])
    out = thread.place(np.zeros(n))
    thread.run(thread.place(plan.words), 0, 1, thread.place(np.zeros(plan.scratch)), out, 1)
    reference = select_backend("numpy")
    if kernel == "simulate_samples":
        expected = reference.sampler(sampling, 1)(0, 1).times[0, 0]
    else:
        expected = reference.simulator(sampling, [statistic], 1)(0, 1).statistics[statistic][0]
    if not np.isclose(thread.read(out), expected, rtol=1e-9, atol=0):
        raise SystemExit(f"the PTX of {kernel} gave {thread.read(out)}, and NumPy {expected}")
    return thread.fp64


def main() -> None:
    rows: dict[str, list[str]] = {}
    for architecture in ARCHITECTURES:
        ptx, report = compile_offline(architecture)
        rows[architecture] = []
        for kernel in KERNELS:
            found = re.search(
                rf"for {kernel}\s.*?(\d+) bytes spill stores.*?Used (\d+) registers", report, re.S
            )
            assert found is not None
            each = (fp64_instructions(ptx, kernel, 96) - fp64_instructions(ptx, kernel, 32)) / 64
            rows[architecture].append(f"{found[2]} / {found[1]} / {each:.0f}")
    title = "Registers / bytes spilled / FP64 instructions a draw"
    show(title, ["architecture", *KERNELS], [[name, *cells] for name, cells in rows.items()])


if __name__ == "__main__":
    main()
