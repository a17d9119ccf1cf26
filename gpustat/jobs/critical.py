"""Tables of critical values."""

from collections.abc import Iterable

from gpustat import parsing
from gpustat.errors import warn_all
from gpustat.jobs import normal
from gpustat.jobs.cells import CriticalCell, Row, compute_rows, failure_warnings
from gpustat.jobs.common import describe_run, parse_approximation, start_engine
from gpustat.jobs.grids import DEFAULT_LEVELS, check_cells, choose_statistics, critical_cells
from gpustat.laws.censoring import parse_censoring
from gpustat.results.result import Result
from gpustat.stats.registry import TestSpec, resolve_tests
from gpustat.stats.statistic import parse_alternative


def critical_values(
    test: TestSpec | Iterable[TestSpec] | None = None,
    n: int | str | Iterable[int | str] = "5:50:5",
    *,
    levels: float | str | Iterable[float | str] = DEFAULT_LEVELS,
    form: str = "invariant",
    estimator: str = "v",
    censoring: str | None = None,
    method: str | None = None,
    alternative: str = "ageing",
    approx: str | None = None,
    reps: float | str = 1_000_000,
    seed: int | str | None = None,
    backend: str = "auto",
    threads: int | str | None = None,
    batch: int | str | None = None,
    progress: bool = False,
) -> Result:
    """Critical values under the unit exponential, one row for each test, n and level.

    The value is the order statistic of rank ceil(level (reps + 1)), counted from the end opposite
    to the row's `tail`, with its distribution-free 95% interval. docs/commands.md has the options.

    >>> table = critical_values("odl", n=[10, 20], levels=0.95, reps=1e5, seed=1)
    >>> [row["n"] for row in table.rows]
    [10, 20]
    """
    scheme, count = parse_censoring(censoring), parsing.replications(reps)
    cells = critical_cells(
        choose_statistics(resolve_tests(test), form, estimator, method, scheme),
        parsing.sample_sizes(n),
        parsing.probabilities(levels, "a level"),
        scheme,
        parse_alternative(alternative),
        count,
    )
    approximate = parse_approximation(approx)
    cautions = check_cells(cells, simulated=not approximate)
    if approximate:
        rows = [_normal_row(cell) for cell in cells]
        meta = describe_run(None, None, warn_all([*cautions, normal.WARNING]))
        return Result("critical-values", rows, {**meta, "approx": "normal"})
    if any(cell.statistic.method == "ttt" for cell in cells):
        cautions.append(
            "these ttt values average over the number of failures. For a data set with r failures, "
            "use the complete-data table at n = r, or `gpustat test`."
        )
    engine = start_engine(seed, backend, threads, batch, progress)
    warnings = warn_all(cautions)
    rows = compute_rows(cells, engine)
    return Result(
        "critical-values", rows, describe_run(engine, count, warnings + warn_all(failure_warnings(rows)))
    )


def _normal_row(cell: CriticalCell) -> Row:
    null = normal.normal_null(cell.statistic, cell.sampling.n)
    value = normal.normal_critical_value(null, cell.side, float(cell.quantile.tail))
    return {**cell.describe(), "value": value, "se": None, "ci_low": None, "ci_high": None}
