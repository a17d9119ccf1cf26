"""Nanoseconds a draw on one core, beside the cost of the random numbers alone; and how they grow with n."""

import ctypes
import math
import zlib
from typing import Any

import numpy as np
from harness import FOLDER, best_seconds, show, show_machine

from gpustat.backends.compiler import working_compiler
from gpustat.backends.plan import make_plan
from gpustat.backends.select import select_backend
from gpustat.distributions.censoring import parse_censoring
from gpustat.distributions.resolve import resolve_distribution
from gpustat.distributions.sampling import Sampling
from gpustat.planning.grids import Grid
from gpustat.stats.registry import resolve_tests
from gpustat.stats.statistic import Preparation

DRAWS = 2_000_000


def uniforms(library: ctypes.CDLL, stream: int) -> float:
    plan = make_plan(Sampling.null(50, None, stream), 1, Preparation("equal", True), {})
    scratch = np.empty(64 * 53, dtype=np.uint8)
    aligned = scratch.ctypes.data + -scratch.ctypes.data % 64
    library.run_stage.argtypes = ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p
    return (
        1e9 * best_seconds(lambda: library.run_stage(plan.words.ctypes.data, DRAWS // 50, aligned), 7) / DRAWS
    )


def cost(
    test: str,
    n: int = 50,
    alt: str = "exponential",
    censoring: str | None = None,
    stream: int = 1,
    draws: int = DRAWS,
    backend: str = "native",
    screened: bool = False,
) -> float:
    """Nanoseconds a draw; NaN for what is never screened."""
    scheme, reps = parse_censoring(censoring), max(8, draws // n // 8 * 8)
    sampling = Sampling.alternative(resolve_distribution(alt), n, scheme, stream)
    simulator = select_backend(backend, 1).simulator(
        sampling, Grid.of(resolve_tests(test), scheme, reps).statistics, 1
    )
    if screened and not simulator.can_screen:
        return math.nan
    run = simulator.screen if screened else simulator
    return 1e9 * best_seconds(lambda: run(0, reps), 5) / (reps * n)


def main() -> None:
    show_machine()
    source = (FOLDER / "stages.cpp").read_text()
    name = f"stages{zlib.crc32(source.encode())}"  # the cache knows a library by its name
    library = working_compiler([], 1).load([name], lambda _: source, "stages", 1)[name]
    jobs: dict[str, dict[str, Any]] = {
        "odl": {},
        "the five tests": {"test": "papers"},
        "the five tests, n = 5": {"test": "papers", "n": 5},
        **{f"odl, {alt}": {"alt": alt} for alt in ("weibull:1.5", "gamma:1.5")},
        **{
            f"odl, {kind} censoring": {"censoring": f"{kind}:fraction=0.2"}
            for kind in ("exponential", "uniform")
        },
    }
    ways = [(stream, screened) for stream in (1, 2) for screened in (False, True)]
    rows = [["uniforms alone", *("" if screened else f"{uniforms(library, k):.1f}" for k, screened in ways)]]
    for name, job in jobs.items():
        costs = [cost(**{"test": "odl", **job}, stream=k, screened=screened) for k, screened in ways]
        rows.append([name, *("" if math.isnan(ns) else f"{ns:.1f}" for ns in costs)])
    header = ["work", *(f"stream {k}, float{32 if screened else 64}" for k, screened in ways)]
    show("ns a draw on one core, n = 50", header, rows)

    sizes = (5, 500, 5_000, 20_000, 100_000)  # the table above has n = 50
    cases = {
        "complete": None,
        "exponential censoring": "exponential:fraction=0.2",
        "uniform censoring (sorts)": "uniform:fraction=0.2",
    }
    rows = [
        [name, *(f"{cost('odl', n, censoring=scheme):.1f}" for n in sizes)] for name, scheme in cases.items()
    ]
    show("ns a draw for odl on one core, by n", ["n", *(f"{n:,}" for n in sizes)], rows)
    rows = []
    for test in ("gini", "ad", "proschan-pyke", "baringhaus-henze", "hp-nbu", "meintanis-cf"):
        fused, plain = (cost(test, draws=100_000, backend=name) / 20 for name in ("native", "numpy"))
        rows.append([test, f"{fused:.2f}", f"{plain:.2f}", f"{plain / fused:.1f}×"])
    show("Seconds for 10⁶ replications on one core, n = 50", ["test", "native", "numpy", "ratio"], rows)


if __name__ == "__main__":
    main()
