"""The simulated values themselves."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gpustat import parsing
from gpustat.arrays import Floats
from gpustat.backends.costs import Simulation
from gpustat.backends.machine import host_memory
from gpustat.distributions.censoring import parse_censoring
from gpustat.distributions.resolve import DistributionSpec, resolve_distributions, resolve_nulls
from gpustat.engine.runner import Task
from gpustat.engine.summaries import Leading, Queries
from gpustat.errors import GpustatError
from gpustat.jobs.run import Rng, RunOptions
from gpustat.notices import Notices, warn
from gpustat.options import Alternative, BackendName, Estimator, Form, Method, Stream, documented
from gpustat.planning.cells import Cell
from gpustat.planning.grids import Grid
from gpustat.planning.rows import unless_overflowed
from gpustat.planning.vetting import vet
from gpustat.stats.declare import LifetimeTest
from gpustat.stats.registry import TestSpec, resolve_tests
from gpustat.stats.statistic import Variant
from gpustat.threads import stopping_threads_on_exit

VALUES_A_TASK = 2**22  # so that little is held beside the result


@documented
def simulate(
    test: TestSpec | Iterable[TestSpec] | None,
    alt: DistributionSpec | None = None,
    *,
    n: int | str | None = None,
    null: DistributionSpec | None = None,
    form: Form = "invariant",
    estimator: Estimator = "v",
    censoring: DistributionSpec | None = None,
    method: Method | None = None,
    alternative: Alternative = "ageing",
    reps: float | str | None = None,
    seed: int | str | None = None,
    rng: Rng = None,
    stream: Stream = 1,
    backend: BackendName = "auto",
    threads: int | str | None = None,
    batch: int | str | None = None,
    progress: bool = False,
) -> Floats:
    """Simulate a statistic, and return its values.

    They are the very values behind `critical_values`; or with `alt`, those behind `power`.

    Parameters
    ----------
    n : int
        The sample size. Only progressive censoring has one of its own.
    reps : int, float or str
        As in those functions, the default is 1,000,000 for the null and 100,000 for `alt`.

    Returns
    -------
    numpy.ndarray
        Of shape (reps,), or (reps, tests) for a list or a group of tests. A row's tests share one sample.

    Raises
    ------
    GpustatError
        If the values would not fit in memory, or if a statistic overflows in any replication.

    See Also
    --------
    critical_values : Quantiles of these values, without keeping them.
    statistic : The value on a data set.

    Notes
    -----
    If `null` is a resampler, the values are those of one resample of each sample of `alt`.

    Under method "ttt", a sample with too few failures to be tested has the value NaN, with a warning. A
    test that is declared with `may_fail` keeps its NaN and infinite values.

    Examples
    --------
    >>> values = simulate("gini", "weibull:2", n=20, rng=1)
    >>> values.shape, round(float((values < 0.39).mean()), 2)
    ((100000,), 0.98)
    """
    run = RunOptions(
        seed=seed, rng=rng, stream=stream, backend=backend, threads=threads, batch=batch, progress=progress
    )
    if reps is None:
        reps = 1_000_000 if alt is None else 100_000
    variant = Variant.parse(form, estimator, method, alternative)
    with Notices().listening(), stopping_threads_on_exit():  # the first gives each warning once
        tests = resolve_tests(test)
        grid = Grid.of(
            tests, parse_censoring(censoring), parsing.replications(reps), variant, run.stream_number
        )
        values = _values(_cells(grid, alt, n, null), len(tests), run)
    return values[:, 0] if len(tests) == 1 and isinstance(test, str | LifetimeTest) else values


def _cells(grid: Grid, alt: object, n: object, null: object) -> list[Cell]:
    """The cells of a table with one n, whose simulations are the ones wanted. Their level plays no part."""
    if n is None and not (grid.censoring and grid.censoring.fixed_size):
        raise GpustatError("give the sample size, as in n=20.")
    sizes, nulls, alts = (
        grid.sizes(n, ""),
        resolve_nulls(null),
        [] if alt is None else resolve_distributions(alt),
    )
    for name, given in ("n", sizes), ("null", nulls), ("alt", alts):
        if len(given) > 1:
            raise GpustatError(f"simulate takes one {name}, not {len(given)}: call it for each.")
    grid = grid.under(nulls[0])
    return [*(grid.power_cells(alts, sizes, [0.05]) if alts else grid.critical_cells(sizes, [0.95]))]


def _values(cells: list[Cell], tests: int, run: RunOptions) -> Floats:
    null, reps = cells[0].null, cells[0].reps
    sampling = null if null.distribution.source else cells[0].sampling
    statistics = list(dict.fromkeys(replace(cell.statistic, pivoted=False) for cell in cells))
    if len(statistics) < tests:  # a missing column would shift the others
        raise GpustatError("some tests of the group do not apply here: name those that do.")
    if (size := 8 * reps * tests) > 2 * host_memory():
        raise GpustatError(
            f"{reps * tests:,} values need {size / 2**30:,.1f} GB, which is over half of the memory: lower "
            "reps. critical_values and power keep no values, so they take any number."
        )
    for statistic in statistics:
        vet(statistic, sampling.n, null=null.distribution)

    engine = run.start([Simulation(sampling, statistics, reps, keeps_values=True)])
    query, step = Leading(reps, checked=True), max(1, VALUES_A_TASK // tests)
    queries: Queries = {statistic: [query] for statistic in statistics}
    tasks = [Task(sampling, queries, min(step, reps - first), first) for first in range(0, reps, step)]
    values = np.empty((reps, tests))
    for task, found in engine.run(tasks, "simulating"):
        for column, statistic in enumerate(statistics):
            own = unless_overflowed(found[statistic, query], statistic, sampling, task.count)
            values[task.first : task.first + task.count, column] = own
    if untested := np.isnan(values).any(axis=1).sum():
        causes = ["too few failures for ttt"] * any(each.method == "ttt" for each in statistics)
        causes += ["a fit that failed"] * any(each.test.may_fail for each in statistics)
        warn(f"{untested:,} of {reps:,} samples have {' or '.join(causes)}, so their values are NaN.")
    return values
