"""Check every back end that is present against NumPy, and time it."""

import platform
import time
from collections.abc import Iterator
from functools import partial

import numpy as np

import gpustat
from gpustat.backends.base import Backend, Unavailable
from gpustat.backends.gpu import CupyBackend
from gpustat.backends.select import open_backend, select_backend
from gpustat.distributions.censoring import parse_censoring
from gpustat.engine.runner import Engine
from gpustat.fields import SelftestRow
from gpustat.jobs.parity import SEED, TOLERANCE, largest_difference, parity_checks, table_difference
from gpustat.jobs.run import job, plain_meta
from gpustat.options import BACKENDS, BackendName
from gpustat.planning.grids import Grid
from gpustat.planning.planner import compute_rows
from gpustat.results import SelftestResult
from gpustat.stats.builtin.papers import odl

SPEED_CASES = {
    "speed, complete": (None, 1),
    "speed, censored": ("exponential:fraction=0.2", 1),
    "speed, stream 2": (None, 2),
}


def nanoseconds_a_draw(backend: Backend, censoring: str | None, stream: int) -> float:
    """Wall time for odl at n = 50 on all the back end's threads, from a run of at least 0.2 s."""
    reps, seconds = 2_000, list[float]()
    while len(seconds) < 2 or seconds[-1] < 0.2:  # the first run may compile
        reps *= 4
        cells = Grid.of([odl], parse_censoring(censoring), reps, stream=stream).critical_cells([50], [0.95])
        started = time.perf_counter()
        compute_rows(cells, Engine(backend, SEED))
        seconds.append(time.perf_counter() - started)
    return 1e9 * seconds[-1] / (50 * reps)


def _row(backend: str, check: str | None, status: str, detail: str | None = None) -> SelftestRow:
    return {
        "backend": backend,
        "check": check,
        "status": status,
        "error": None,
        "ns_per_draw": None,
        "detail": detail,
    }


def _rows(backend: Backend, reference: Backend) -> Iterator[SelftestRow]:
    trials = [
        (check.name, partial(largest_difference, backend, reference, check)) for check in parity_checks()
    ]
    trials.append(("tables", partial(table_difference, backend, reference)))
    passed = True
    for name, trial in trials if backend.name != "numpy" else ():
        try:
            error = trial()
            row: SelftestRow = {
                **_row(backend.name, name, "ok" if error < TOLERANCE else "FAILED"),
                "error": error,
            }
        except Exception as problem:  # finding these is the point
            row = _row(backend.name, name, "FAILED", f"{type(problem).__name__}: {problem}"[:300])
        passed &= row["status"] == "ok"
        yield row
    for name, case in SPEED_CASES.items() if passed else ():
        yield {
            **_row(backend.name, name, "ok", backend.detail),
            "ns_per_draw": nanoseconds_a_draw(backend, *case),
        }


def _card(backend: CupyBackend) -> str:
    card = backend.card
    return (
        f"{card.name}, compute capability {card.capability[0]}.{card.capability[1]}, {card.multiprocessors} "
        f"multiprocessors, driver for CUDA {card.driver // 1000}.{card.driver % 1000 // 10}, "
        f"CuPy {backend.cupy.__version__}"
    )


@job
def selftest(*, backend: BackendName | None = None, threads: int | str | None = None) -> SelftestResult:
    """Compare back ends with NumPy replication by replication, and time them.

    Parameters
    ----------
    backend : {'cuda', 'cupy', 'native', 'numpy'}, optional
        Check only this one, which must then be there. By default an absent one is only reported.

    Returns
    -------
    SelftestResult
        A row for each back end and check. `meta["passed"]` is the outcome.

    Examples
    --------
    >>> selftest(backend="numpy").meta["passed"]
    True
    """
    reference = select_backend("numpy", threads)
    rows, card = list[SelftestRow](), "none"
    for name in BACKENDS if backend is None else [select_backend(backend, reference.threads).name]:
        try:
            opened = open_backend(name, reference.threads)
            card = _card(opened) if isinstance(opened, CupyBackend) else card
            rows += _rows(opened, reference)
        except Unavailable as error:
            rows.append(_row(name, None, "FAILED" if error.broken else "absent", error.reason))
    versions = (
        f"gpustat {gpustat.__version__}, Python {platform.python_version()}, NumPy {np.__version__}, "
        f"{platform.system()} {platform.machine()}"
    )
    passed = all(row["status"] != "FAILED" for row in rows)
    return SelftestResult(
        "selftest", rows, {**plain_meta(), "passed": passed, "card": card, "versions": versions}
    )
