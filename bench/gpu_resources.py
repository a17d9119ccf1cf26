"""Registers, spills, occupancy and a lower bound on the FP64 instructions a draw. Needs no GPU.

The count comes from running the kernel's PTX for one thread, at two sample sizes. The machine code
has more, since it expands each division into several. It is not a timing.
"""

import re

import numpy as np
from harness import show
from ptx import Thread

from gpustat.backends.cuda import SCREENING, compile_offline, cuda_source, thread_needs
from gpustat.backends.fused import Routines
from gpustat.backends.occupancy import choose_layout, published_limits
from gpustat.backends.plan import make_plan
from gpustat.backends.select import select_backend
from gpustat.distributions.censoring import parse_censoring
from gpustat.distributions.sampling import Sampling
from gpustat.planning.grids import Grid
from gpustat.stats.builtin.papers import odl
from gpustat.stats.declare import MomentTest
from gpustat.stats.registry import resolve_tests
from gpustat.tracing.routines import routine_for

ARCHITECTURES = ("sm_75", "sm_80", "sm_89", "sm_90", "sm_120")
# Each kernel's work here: odl, under this censoring.
KERNELS = {
    "simulate_screened": None,
    "simulate_complete": None,
    "simulate_censored": "uniform:fraction=0.2",
    "simulate_screened_censored": "uniform:fraction=0.2",
    "simulate_together": None,
}
SIZES = (10, 50, 200)
LAUNCHES = {
    "odl, float32": ("simulate_screened", "odl"),
    "odl, float64": ("simulate_complete", "odl"),
    "odl, censored": ("simulate_censored", "odl"),
    "odl, censored, float32": ("simulate_screened_censored", "odl"),
    "gini, alternatives together": ("simulate_together", "gini"),
    "gini (generated)": ("simulate_complete", "gini"),
    "baringhaus-henze (generated)": ("simulate_complete", "baringhaus-henze"),
    "baringhaus-henze, float32": ("simulate_screened", "baringhaus-henze"),
    "ad, censored (generated)": ("simulate_censored", "ad"),
}


def fp64_instructions(ptx: str, kernel: str, n: int) -> int:
    thread, scheme = Thread(ptx, kernel), parse_censoring(KERNELS[kernel])
    sampling, [statistic] = Sampling.null(n, scheme), Grid.of([odl], scheme, 1).statistics
    plan = make_plan(sampling, 1, statistic.view, {0: statistic.formula(n)}, 1)
    out, space = thread.place(np.zeros(2)), thread.place(np.zeros(4 * n + plan.registers))
    thread.run(thread.place(plan.words), 0, 0, 1, 0, 0, 0, 0, space, 0, out, 1)
    found = thread.read(out, "f32" if kernel in SCREENING else "f64")
    expected = select_backend("numpy").simulator(sampling, [statistic], 1)(0, 1).table[0, 0]
    if abs(found - expected) > (1e-5 if kernel in SCREENING else 1e-12):
        raise SystemExit(f"the PTX of {kernel} gave {found}, and NumPy {expected}")
    return thread.fp64


def registers_and_spills(source: str, kernel: str, architecture: str) -> tuple[int, int]:
    report = compile_offline(source, architecture)[1]
    found = re.search(rf"for {kernel}\s.*?(\d+) bytes spill stores.*?Used (\d+) registers", report, re.S)
    assert found is not None
    return int(found[2]), int(found[1])


def resources(architecture: str) -> list[str]:
    cells = []
    for kernel in KERNELS:
        source = cuda_source(kernel)
        registers, spilled = registers_and_spills(source, kernel, architecture)
        # ptx.py follows no calls.
        ptx = compile_offline(source.replace("__noinline__", "__forceinline__"), architecture)[0]
        each = (fp64_instructions(ptx, kernel, 96) - fp64_instructions(ptx, kernel, 32)) / 64
        cells.append(f"{registers} / {spilled} / {each:.0f}")
    return cells


def occupancy(architecture: str, kernel: str, test: str, sizes: tuple[int, ...]) -> str:
    """The threads that a launch keeps on each multiprocessor. A dagger marks samples in shared memory."""
    limits = published_limits(divmod(int(architecture.removeprefix("sm_")), 10))
    scheme = parse_censoring(KERNELS[kernel])
    [statistic] = Grid.of(resolve_tests(test), scheme, 1).statistics
    routines = None
    if not isinstance(statistic.test, MomentTest):
        routine = routine_for(statistic, max(sizes))
        routines = Routines(None, {routine.name: routine.source}, frozenset(), routine.space, routine.work)
    registers, _ = registers_and_spills(
        cuda_source(kernel, routines.sources if routines else None), kernel, architecture
    )
    layouts = []
    for n in sizes:
        sampling = Sampling.null(n, scheme)
        needs = thread_needs(kernel, make_plan(sampling, 1, statistic.view, {}), sampling, routines)
        layouts.append(choose_layout(limits, registers, needs.sample_bytes))
    return " / ".join(f"{layout.resident_threads}{'†' if layout.on_chip else ''}" for layout in layouts)


def main() -> None:
    title = "Registers / bytes spilled / FP64 instructions a draw in the PTX, a lower bound"
    show(title, ["architecture", *KERNELS], [[name, *resources(name)] for name in ARCHITECTURES])
    rows = [
        [work, *(occupancy(name, kernel, test, SIZES) for name in ARCHITECTURES)]
        for work, (kernel, test) in LAUNCHES.items()
    ]
    title = f"Threads on a multiprocessor at n = {' / '.join(map(str, SIZES))}"
    show(title, ["work", *ARCHITECTURES], rows)


if __name__ == "__main__":
    main()
