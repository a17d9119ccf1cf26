"""Registers, spills and occupancy of the GPU's kernels, as NVRTC compiles them. It needs no GPU."""

import re

from harness import show

from gpustat.backends.cuda import compile_offline, cuda_source, thread_needs
from gpustat.backends.fused import Routines
from gpustat.backends.occupancy import choose_layout, published_limits
from gpustat.backends.plan import make_plan
from gpustat.distributions.censoring import parse_censoring
from gpustat.distributions.sampling import Sampling
from gpustat.planning.grids import Grid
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


def registers_and_spills(source: str, kernel: str, architecture: str) -> tuple[int, int]:
    report = compile_offline(source, architecture)[1]
    found = re.search(rf"for {kernel}\s.*?(\d+) bytes spill stores.*?Used (\d+) registers", report, re.S)
    assert found is not None
    return int(found[2]), int(found[1])


def resources(architecture: str) -> list[str]:
    found = (registers_and_spills(cuda_source(kernel), kernel, architecture) for kernel in KERNELS)
    return [f"{registers} / {spilled}" for registers, spilled in found]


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
        needs = thread_needs(kernel, make_plan(sampling, 1, statistic.preparation, {}), sampling, routines)
        layouts.append(choose_layout(limits, registers, needs.sample_bytes))
    return " / ".join(f"{layout.resident_threads}{'†' if layout.on_chip else ''}" for layout in layouts)


def main() -> None:
    title = "Registers / bytes spilled"
    show(title, ["architecture", *KERNELS], [[name, *resources(name)] for name in ARCHITECTURES])
    rows = [
        [work, *(occupancy(name, kernel, test, SIZES) for name in ARCHITECTURES)]
        for work, (kernel, test) in LAUNCHES.items()
    ]
    title = f"Threads on a multiprocessor at n = {' / '.join(map(str, SIZES))}"
    show(title, ["work", *ARCHITECTURES], rows)


if __name__ == "__main__":
    main()
