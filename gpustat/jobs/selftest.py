"""Check every back end that is present against NumPy, and time it. Whatever fails, it makes its report."""

import platform
import sys
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

import gpustat
from gpustat import parsing, short_cuts
from gpustat.backends.base import Backend, Unavailable
from gpustat.backends.gpu import read_card
from gpustat.backends.select import open_backend, refusal_of, select_backend
from gpustat.distributions.censoring import parse_censoring
from gpustat.engine.runner import Engine
from gpustat.errors import log
from gpustat.fields import SelftestRow
from gpustat.jobs.parity import SEED, TOLERANCE, Comparison, comparisons
from gpustat.jobs.run import job, plain_meta
from gpustat.options import BACKENDS, BackendName
from gpustat.planning.grids import Grid
from gpustat.planning.planner import compute_rows
from gpustat.results import SelftestResult
from gpustat.stats.registry import resolve_tests

LEAST_TIMED_SECONDS = 0.2


class SpeedCase(NamedTuple):
    """A job to time: the 95% critical value at n = 50."""

    test: str
    censoring: str | None = None
    stream: int = 1


SPEED_CASES = {
    "speed, complete": SpeedCase("odl"),
    "speed, censored": SpeedCase("odl", "exponential:fraction=0.2"),
    "speed, stream 2": SpeedCase("odl", stream=2),
    # The others are screened in float32. Cards differ far more in float64.
    "speed, ad in float64": SpeedCase("ad"),
}


@job
def selftest(*, backend: BackendName | None = None, threads: int | str | None = None) -> SelftestResult:
    """Compare back ends with NumPy, and time them.

    Single replications are compared, and then whole tables. If a comparison fails, it is tried again with
    each of the engine's short cuts turned off, and the report names the one that cures it.

    Parameters
    ----------
    backend : {'cuda', 'cupy', 'native', 'numpy'}, optional
        Check only this one, which must then be there. By default an absent one is only reported.

    Returns
    -------
    SelftestResult
        A row for each back end and check. `meta["passed"]` is the outcome.

    Raises
    ------
    GpustatError
        If the back end that is named is not installed. One that is installed and fails is reported.

    See Also
    --------
    backend_info : Which back ends are installed, without checking them.

    Examples
    --------
    >>> selftest(backend="numpy").meta["passed"]
    True
    """
    reference = select_backend("numpy", threads)
    names = _chosen_names(backend, reference.threads)
    rows = [row for name in names for row in _check(name, reference, must_be_there=backend is not None)]
    cpu = _compare_with_the_cpu(rows, reference)
    versions = (
        f"gpustat {gpustat.__version__}, Python {platform.python_version()}, NumPy {np.__version__}, "
        f"{platform.system()} {platform.machine()}"
    )
    meta = {
        "passed": all(row["status"] != "FAILED" for row in rows),
        "card": _describe_card() if {"cuda", "cupy"} & set(names) else "none",
        "cpu": cpu,
        "disabled": sorted(short_cuts.disabled()),
        "versions": versions,
    }
    return SelftestResult("selftest", rows, plain_meta() | meta)


def _chosen_names(backend: object, threads: int) -> Sequence[str]:
    if backend is None:
        return BACKENDS
    name = parsing.choice(backend, "back end", ("auto", *BACKENDS))
    return [select_backend(name, threads).name if name == "auto" else name]


def _row(backend: str, check: str | None, status: str, detail: str | None = None) -> SelftestRow:
    return {
        "backend": backend,
        "check": check,
        "status": status,
        "error": None,
        "ns_per_draw": None,
        "cpu_multiple": None,
        "seconds": None,
        "cured_by": None,
        "detail": detail,
    }


def _failure(backend: str, check: str | None, problem: Exception) -> SelftestRow:
    """The row of a check that raised an error. Its advice is for a user's own job, so it is left out."""
    cause = str(problem).strip().partition(". ")[0]
    return _row(backend, check, "FAILED", f"{type(problem).__name__}: {cause}"[:300])


def _check(name: str, reference: Backend, must_be_there: bool) -> Iterator[SelftestRow]:
    """Opens, checks and times one back end, and yields its rows."""
    started = time.perf_counter()
    try:
        backend = open_backend(name, reference.threads)
    except Unavailable as error:
        if must_be_there and not error.broken:
            raise refusal_of(name, error) from None
        yield _row(name, None, "FAILED" if error.broken else "absent", error.reason)
        return
    except Exception as problem:
        yield _failure(name, None, problem)
        return
    start_up = time.perf_counter() - started - backend.compile_seconds

    log.info("checking %s", name)
    for check, comparison in comparisons(has_kernels=name != "cupy") if name != "numpy" else ():
        row = _compare(check, comparison, backend, reference)
        if row["status"] == "FAILED":
            row["cured_by"] = _find_cure(check, comparison, backend, reference)
        yield row
    for check, case in SPEED_CASES.items():
        yield _time(check, case, backend)
    if name != "numpy":
        yield _row(name, "start-up", "ok") | {"seconds": max(0.0, start_up)}
    if name in ("cuda", "native"):
        detail = "for all these checks; nearly 0 once they are cached"
        yield _row(name, "compiling", "ok", detail) | {"seconds": backend.compile_seconds}


def _compare(check: str, comparison: Comparison, backend: Backend, reference: Backend) -> SelftestRow:
    log.debug("comparing %s with NumPy: %s", backend.name, check)
    try:
        error = comparison(backend, reference)
    except Exception as problem:  # finding these is the point
        return _failure(backend.name, check, problem)
    return _row(backend.name, check, "ok" if error < TOLERANCE else "FAILED") | {"error": error}


def _find_cure(check: str, comparison: Comparison, backend: Backend, reference: Backend) -> str | None:
    """The narrowest value of GPUSTAT_DISABLE under which a failed comparison passes, if there is one."""

    def passes_without(*switched_off: short_cuts.ShortCut) -> bool:
        with short_cuts.disabling(switched_off):
            return _compare(check, comparison, backend, reference)["status"] == "ok"

    if not passes_without(*short_cuts.SHORT_CUTS):
        return None
    return next(filter(passes_without, short_cuts.SHORT_CUTS), "all")


def _time(check: str, case: SpeedCase, backend: Backend) -> SelftestRow:
    try:
        nanoseconds = nanoseconds_a_draw(backend, case)
    except Exception as problem:
        return _failure(backend.name, check, problem)
    return _row(backend.name, check, "ok", backend.detail) | {"ns_per_draw": nanoseconds}


def nanoseconds_a_draw(backend: Backend, case: SpeedCase) -> float:
    """The wall time of a job on all the back end's threads, over the number of lifetimes that it draws."""
    tests, censoring = resolve_tests(case.test), parse_censoring(case.censoring)
    reps, runs, seconds = 2_000, 0, 0.0
    while runs < 2 or seconds < LEAST_TIMED_SECONDS:  # the first run may compile
        reps *= 4
        cells = Grid.of(tests, censoring, reps, stream=case.stream).critical_cells([50], [0.95])
        started = time.perf_counter() - backend.compile_seconds
        compute_rows(cells, Engine(backend, SEED))
        runs, seconds = runs + 1, time.perf_counter() - backend.compile_seconds - started
    return 1e9 * seconds / (50 * reps)


def _compare_with_the_cpu(rows: list[SelftestRow], reference: Backend) -> str | None:
    """Gives each timed row its speed as a multiple of the CPU's, and returns words for that CPU.

    The CPU's speed is that of its best back end. It is timed here if that back end was not checked.
    """
    timed = [row for row in rows if row["ns_per_draw"]]
    if not timed:
        return None
    try:
        cpu = open_backend("native", reference.threads)
    except Exception:  # its own rows give the cause, if it was to be checked
        cpu = reference
    of_the_cpu = {row["check"]: row for row in rows if row["backend"] == cpu.name}
    for check, case in SPEED_CASES.items():
        nanoseconds = (of_the_cpu.get(check) or _time(check, case, cpu))["ns_per_draw"]
        for row in timed:
            if row["check"] == check and nanoseconds and row["ns_per_draw"]:
                row["cpu_multiple"] = nanoseconds / row["ns_per_draw"]
    return f"{cpu.name} on {cpu.threads} {'thread' if cpu.threads == 1 else 'threads'}"


def _describe_card() -> str:
    card = read_card()
    if card is None:
        return "none"
    cupy = sys.modules.get("cupy")
    return f"{card}, CuPy {cupy.__version__}" if cupy else str(card)
