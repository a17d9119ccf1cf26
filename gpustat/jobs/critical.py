"""Tables of critical values."""

from collections.abc import Iterable

from gpustat import parsing
from gpustat.distributions.censoring import parse_censoring
from gpustat.distributions.resolve import DistributionSpec, resolve_nulls
from gpustat.engine.progress import Progress
from gpustat.jobs.run import Rng, RunOptions, job
from gpustat.notices import warn
from gpustat.options import Alternative, Approximation, BackendName, Estimator, Form, Method, Stream
from gpustat.planning.grids import Grid, check_cells, workload
from gpustat.planning.known_nulls import parse_null_source, prepare_limits, source_fields
from gpustat.planning.levels import parse_levels
from gpustat.planning.planner import compute_rows
from gpustat.planning.rows import failure_warnings, known_critical_row
from gpustat.results import CriticalValuesResult
from gpustat.stats.registry import TestSpec, resolve_tests, shown_names
from gpustat.stats.statistic import Variant


@job
def critical_values(
    test: TestSpec | Iterable[TestSpec] | None = None,
    n: int | str | Iterable[int | str] | None = None,
    *,
    levels: float | str | Iterable[float | str] | None = None,
    alpha: float | str | Iterable[float | str] | None = None,
    null: DistributionSpec | Iterable[DistributionSpec] | None = None,
    form: Form = "invariant",
    estimator: Estimator = "v",
    censoring: DistributionSpec | None = None,
    method: Method | None = None,
    alternative: Alternative = "ageing",
    approx: Approximation | None = None,
    exact: bool = False,
    reps: float | str = 1_000_000,
    seed: int | str | None = None,
    rng: Rng = None,
    stream: Stream = 1,
    backend: BackendName = "auto",
    threads: int | str | None = None,
    batch: int | str | None = None,
    progress: bool = False,
) -> CriticalValuesResult:
    """Simulate a table of critical values.

    By default the null is the unit exponential, and n is 5, 10 ... 50.

    Parameters
    ----------
    alpha : float, str or a list
        In place of `levels`, the sizes of the test: alpha=0.05 is levels=0.95.

    Returns
    -------
    CriticalValuesResult
        A row for each test, n and level, with `value`, `se`, `ci_low`, `ci_high` and `tail`.

    Raises
    ------
    GpustatError
        If an argument is not valid, if `reps` is too small for a level, or if a statistic overflows in any
        replication.

    See Also
    --------
    power : How often a test rejects samples from an alternative.
    simulate : The simulated values themselves.

    Notes
    -----
    A critical value is the order statistic of rank ceil(level (reps + 1)), counted from the end that is
    opposite to the row's `tail`. Its 95% interval comes from binomial ranks, so it assumes no distribution.

    The random numbers come from Philox (Salmon and others 2011). One seed gives one table, whatever the
    back end or the threads.

    References
    ----------
    Salmon, J. K., Moraes, M. A., Dror, R. O. and Shaw, D. E. (2011). Parallel random numbers: as easy as 1,
    2, 3. Proceedings of SC '11, 1-12. doi:10.1145/2063384.2063405

    Examples
    --------
    >>> table = critical_values("odl", n=[10, 20], levels=0.95, reps=1e5, rng=1)
    >>> round(table.select(n=20).value, 2)
    0.17
    >>> round(critical_values("gini", n=20, alpha=0.05, exact=True).value, 8)
    0.39098003
    """
    run = RunOptions(
        seed=seed, rng=rng, stream=stream, backend=backend, threads=threads, batch=batch, progress=progress
    )
    tests = resolve_tests(test)
    source = parse_null_source(approx, exact)
    grid = Grid.of(
        tests,
        parse_censoring(censoring),
        parsing.replications(reps),
        Variant.parse(form, estimator, method, alternative),
        stream=run.stream_number,
        null_source=source,
    )
    if source == "normal":
        prepare_limits(grid.statistics, Progress(progress))
    sizes, shares = grid.sizes(n, "5:50:5"), parse_levels(levels, alpha)
    cells = [cell for each in resolve_nulls(null) for cell in grid.under(each).critical_cells(sizes, shares)]
    check_cells(cells)
    if source != "simulation":
        rows = []
        with Progress(progress).stage("computing critical values", len(cells)) as advance:
            for cell in cells:
                rows.append(known_critical_row(cell))
                advance(1)
        meta = run.describe(None, None)
        return CriticalValuesResult(
            "critical-values", rows, {**meta, **shown_names(tests), **source_fields(source)}
        )
    under_ttt = [cell.sampling for cell in cells if cell.statistic.method == "ttt"]
    is_progressive = grid.censoring and grid.censoring.removals
    if any(sampling.distribution.is_exponential for sampling in under_ttt) and not is_progressive:
        warn(
            "these ttt values average over the number of failures. For a data set with r failures, "
            "use the complete-data table at n = r, or `gpustat test`."
        )
    engine = run.start(workload(cells))
    rows = compute_rows(cells, engine)
    warn(*failure_warnings(rows))
    meta = run.describe(engine, grid.reps) | shown_names(tests)
    return CriticalValuesResult("critical-values", rows, meta)
