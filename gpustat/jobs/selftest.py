"""Check every back end that is present against NumPy, and time it."""

import time
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from gpustat.backends.base import Backend, Unavailable
from gpustat.backends.select import BACKENDS, open_backend, select_backend
from gpustat.engine.quantiles import Quantile
from gpustat.engine.runner import Engine, Task
from gpustat.jobs.cells import Cell, Row, compute_rows
from gpustat.jobs.common import describe_run
from gpustat.jobs.grids import choose_statistics, critical_cells, power_cells
from gpustat.laws.censoring import Censoring, parse_censoring
from gpustat.laws.law import exponential, resolve_law
from gpustat.laws.sampling import Sampling
from gpustat.results.result import Result
from gpustat.stats.papers import odl
from gpustat.stats.registry import resolve_tests
from gpustat.stats.statistic import MIN_FAILURES, UPPER, Statistic

SEED = 2**63 + 12345
FIRST = 2**33 + 5  # past 32 bits, and not at the start of a vector
TOLERANCE = 1e-8  # of a difference, as a share of the value's size plus the statistic's spread


class Check(NamedTuple):
    name: str
    sampling: Sampling
    statistics: list[Statistic]
    reps: int = 203


def parity_checks() -> Iterator[Check]:
    """Between them, these reach every branch of the kernels."""
    five, others = resolve_tests("papers"), resolve_tests("classical")
    variants = [
        Statistic(t, form, e) for t in five for form in ("invariant", "published") for e in ("v", "u")
    ]
    censored = [Statistic(t, *v) for t in five for v in (("invariant", "v", "km"), ("published", "v", "km"))]
    censored += [Statistic(test, method="ttt") for test in (*five, *others[:5])]
    yield Check("complete", Sampling.null(37), variants)
    yield Check("classical tests", Sampling.null(21), [Statistic(test) for test in others])
    for alt in ("weibull:1.5", "gamma:0.7", "lfr:2"):
        yield Check(alt, Sampling.alternative(resolve_law(alt), 18), variants)
    for scheme in ("exponential", "uniform", "type1", "type2"):
        yield Check(
            f"{scheme} censoring", Sampling.null(43, parse_censoring(f"{scheme}:fraction=0.3")), censored
        )
    sorting = Sampling.alternative(resolve_law("makeham:1"), 70, parse_censoring("exponential:fraction=0.3"))
    yield Check("censored makeham:1", sorting, censored)
    steps = Censoring.empirical(np.array([0.5, 1.0, 2.0]), np.array([0.2, 0.3, 0.7]))
    yield Check("bootstrap", Sampling(exponential(1.5), 30, steps), censored)
    yield Check(
        "long samples", Sampling.null(3001, parse_censoring("uniform:fraction=0.3")), censored[:15], 11
    )


def largest_difference(backend: Backend, reference: Backend, check: Check) -> float:
    found, wanted = (
        b.simulator(check.sampling, check.statistics, SEED)(FIRST, check.reps) for b in (backend, reference)
    )
    usable = np.ones(check.reps, dtype=bool)
    if wanted.failures is not None:
        if not np.array_equal(backend.device.download(found.failures), wanted.failures):
            return 1.0
        usable = wanted.failures >= MIN_FAILURES
    differences = []
    for statistic in check.statistics:
        ours, theirs = (
            backend.device.download(found.statistics[statistic])[usable],
            wanted.statistics[statistic][usable],
        )
        differences.append(np.abs(ours - theirs) / (np.abs(theirs) + np.std(theirs)))
    return float(np.nan_to_num(np.max(differences), nan=1.0, posinf=1.0))


def table_difference(backend: Backend, reference: Backend) -> float:
    """Whole jobs, so that the reductions on the device are checked too."""
    scheme, tests = parse_censoring("uniform:fraction=0.2"), resolve_tests(["odl", "gini"])
    statistics = choose_statistics(tests, "invariant", "v", None, scheme)
    cells: list[Cell] = [
        *critical_cells(statistics, [8], [0.9, 0.99], scheme, "two-sided", 20_000),
        *power_cells(statistics, [resolve_law("weibull:2")], [8], [0.05], scheme, "ageing", 20_000),
    ]
    ours, theirs = (
        np.array([row.get("value", row.get("power")) for row in compute_rows(cells, Engine(each, SEED))])
        for each in (backend, reference)
    )
    return float(np.max(np.abs(ours / theirs - 1)))


def nanoseconds_a_draw(backend: Backend, censoring: str | None) -> float:
    """Wall time for odl at n = 50 on all the back end's threads, from a run of at least 0.3 s."""
    scheme = parse_censoring(censoring)
    [statistic] = choose_statistics([odl], "invariant", "v", None, scheme)
    reps, seconds = 25_000, 0.0
    while seconds < 0.3:
        reps *= 4
        task = Task(Sampling.null(50, scheme), {statistic: [Quantile(UPPER, Fraction(1, 20), reps)]}, reps)
        started = time.perf_counter()
        list(Engine(backend, SEED).run([task], ""))
        seconds = time.perf_counter() - started
    return 1e9 * seconds / (50 * reps)


def _rows(backend: Backend, reference: Backend) -> Iterator[Row]:
    trials = [
        (check.name, partial(largest_difference, backend, reference, check)) for check in parity_checks()
    ]
    trials.append(("tables", partial(table_difference, backend, reference)))
    passed = True
    for name, trial in trials if backend.name != "numpy" else ():
        try:
            error = trial()
            row = {"status": "ok" if error < TOLERANCE else "FAILED", "error": error}
        except Exception as problem:  # finding these is the point
            row = {"status": "FAILED", "detail": f"{type(problem).__name__}: {problem}"[:300]}
        passed &= row["status"] == "ok"
        yield {"check": name, **row}
    for name, censoring in (
        (("speed, complete", None), ("speed, censored", "exponential:fraction=0.2")) if passed else ()
    ):
        yield {
            "check": name,
            "status": "ok",
            "ns_per_draw": nanoseconds_a_draw(backend, censoring),
            "detail": backend.detail,
        }


def selftest(*, backend: str | None = None, threads: int | str | None = None) -> Result:
    """Compare back ends with NumPy replication by replication. `meta["passed"]` is the outcome.

    A back end that is absent is reported; one asked for by name must be there.
    """
    reference = select_backend("numpy", threads)
    count = reference.threads
    blank = {"check": None, "status": None, "error": None, "ns_per_draw": None, "detail": None}
    rows = []
    for name in BACKENDS if backend is None else [select_backend(backend, count).name]:
        try:
            found = list(_rows(open_backend(name, count), reference))
        except Unavailable as error:
            found = [{"status": "FAILED" if error.broken else "absent", "detail": error.reason}]
        rows += [{"backend": name, **blank, **row} for row in found]
    passed = all(row["status"] != "FAILED" for row in rows)
    return Result("selftest", rows, {**describe_run(None, None), "passed": passed})
