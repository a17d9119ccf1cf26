"""Nanoseconds a draw on one core, beside the cost of the random numbers alone; and how they grow with n."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from harness import FOLDER, best_seconds, show, show_machine

from gpustat.backends.compiler import compile_flags, find_compiler
from gpustat.backends.fused import kernel_folder
from gpustat.backends.plan import make_plan
from gpustat.backends.select import select_backend
from gpustat.jobs.grids import choose_statistics
from gpustat.laws.censoring import parse_censoring
from gpustat.laws.law import resolve_law
from gpustat.laws.sampling import Sampling
from gpustat.stats.registry import resolve_tests
from gpustat.stats.statistic import View

DRAWS = 20_000_000


def stage(library: ctypes.CDLL, with_logarithm: bool) -> float:
    plan = make_plan(Sampling.null(50), 1, View("equal", True), [])
    scratch = np.empty(64 * plan.scratch + 64, dtype=np.uint8)
    aligned = scratch.ctypes.data + -scratch.ctypes.data % 64
    library.run_stage.argtypes = ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p, ctypes.c_int
    seconds = best_seconds(
        lambda: library.run_stage(plan.words.ctypes.data, DRAWS // 50, aligned, with_logarithm), 7
    )
    return 1e9 * seconds / DRAWS


def cost(
    test: str,
    n: int = 50,
    alt: str = "exponential",
    censoring: str | None = None,
    draws: int = DRAWS,
    backend: str = "native",
) -> float:
    scheme, reps = parse_censoring(censoring), max(8, draws // n // 8 * 8)
    statistics = choose_statistics(resolve_tests(test), "invariant", "v", None, scheme)
    simulate = select_backend(backend, 1).simulator(
        Sampling.alternative(resolve_law(alt), n, scheme), statistics, 1
    )
    return 1e9 * best_seconds(lambda: simulate(0, reps), 5) / (reps * n)


def main() -> None:
    show_machine()
    with tempfile.TemporaryDirectory() as folder:
        built = str(Path(folder, "stages.so"))
        subprocess.run(
            [*find_compiler(), *compile_flags(), f"-I{kernel_folder()}", FOLDER / "stages.cpp", "-o", built],
            check=True,
        )
        library = ctypes.CDLL(built)
    costs = {
        "Philox uniforms alone (the floor)": stage(library, False),
        "and their logarithms": stage(library, True),
        "odl": cost("odl"),
        "the five tests": cost("papers"),
        **{f"odl, {alt}": cost("odl", alt=alt) for alt in ("lfr:1", "weibull:1.5", "gamma:1.5")},
        **{
            f"odl, {kind} censoring": cost("odl", censoring=f"{kind}:fraction=0.2")
            for kind in ("exponential", "uniform")
        },
        "odl on numpy": cost("odl", backend="numpy"),
        "odl on numpy, exponential censoring": cost(
            "odl", censoring="exponential:fraction=0.2", backend="numpy"
        ),
    }
    floor = next(iter(costs.values()))
    rows = [[name, f"{ns:.2f}", f"{ns / floor:.1f}×"] for name, ns in costs.items()]
    show("One core, n = 50", ["work", "ns a draw", "of the floor"], rows)
    sizes = (5, 50, 500, 5_000, 20_000, 100_000)
    cases = {
        "complete": None,
        "exponential censoring": "exponential:fraction=0.2",
        "uniform censoring (sorts)": "uniform:fraction=0.2",
    }
    rows = [
        [name, *(f"{cost('odl', n, censoring=scheme):.1f}" for n in sizes)] for name, scheme in cases.items()
    ]
    show("ns a draw for odl on one core, by n", ["n", *(f"{n:,}" for n in sizes)], rows)
    rates = {
        test: 1e9 / (50 * cost(test, draws=200_000))
        for test in ("hp-nbu", "proschan-pyke", "deshpande", "baringhaus-henze", "gini")
    }
    show(
        "Classical tests, one core, n = 50",
        ["test", "replications a second"],
        [[t, f"{round(r, -3):,.0f}"] for t, r in rates.items()],
    )


if __name__ == "__main__":
    main()
