"""Power, and the sample size that reaches a wanted power."""

import itertools
import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from gpustat import parsing
from gpustat.distributions.censoring import CensoringSpec, parse_censoring
from gpustat.distributions.distribution import exponential
from gpustat.distributions.resolve import DistributionSpec, resolve_distributions, resolve_nulls
from gpustat.engine.progress import Progress
from gpustat.engine.runner import Engine
from gpustat.errors import GpustatError
from gpustat.fields import PowerRow, SampleSizeRow
from gpustat.jobs.run import Rng, RunOptions, job
from gpustat.notices import warn
from gpustat.options import Alternative, Approximation, BackendName, Estimator, Form, Method, Stream
from gpustat.planning.cells import PowerCell
from gpustat.planning.grids import Grid, check_cells, workload
from gpustat.planning.known_nulls import parse_null_source, prepare_limits, source_fields
from gpustat.planning.planner import compute_rows
from gpustat.planning.rows import direction_warnings, failure_warnings, looks_the_wrong_way, other_tail
from gpustat.results import PowerResult, SampleSizeResult
from gpustat.stats.registry import TestSpec, resolve_tests, shown_names
from gpustat.stats.statistic import MIN_FAILURES, Variant

Search = Generator[int, bool, int]  # proposes sizes, hears whether each has the power, returns its last


@job
def power(
    test: TestSpec | Iterable[TestSpec] | None,
    alt: DistributionSpec | Iterable[DistributionSpec],
    n: int | str | Iterable[int | str] | None = None,
    *,
    alpha: float | str | Iterable[float | str] = 0.05,
    null: DistributionSpec | Iterable[DistributionSpec] | None = None,
    form: Form = "invariant",
    estimator: Estimator = "v",
    censoring: DistributionSpec | None = None,
    method: Method | None = None,
    alternative: Alternative = "ageing",
    approx: Approximation | None = None,
    reps: float | str = 100_000,
    seed: int | str | None = None,
    rng: Rng = None,
    stream: Stream = 1,
    backend: BackendName = "auto",
    threads: int | str | None = None,
    batch: int | str | None = None,
    progress: bool = False,
) -> PowerResult:
    """Simulate the power of tests: the share of samples from `alt` that each rejects.

    By default n is 10, 20 and 30.

    Parameters
    ----------
    approx : str, optional
        "normal": judge each sample by the large-sample rule, and not by a simulated critical value.
        Each row then has that rule's true `size` too.

    Returns
    -------
    PowerResult
        A row for each test, alt, n and alpha, with `power` and `se`. The standard error includes
        that of the simulated critical value.

    Raises
    ------
    GpustatError
        If an argument is not valid, or if a statistic overflows in any replication.

    See Also
    --------
    sample_size : The n that reaches a given power.
    efficiency : A measure of power in large samples.

    Notes
    -----
    The critical value is simulated too, from samples that are independent of the alternative's.

    Under censoring, method "ttt" describes what `exponentiality_test` does. Method "km" is the default for
    moment tests. It takes the censoring distribution as known, and so can promise much more power.

    With null="bootstrap" or a resampler, the power is found by the warp-speed method (Giacomini and others
    2013).

    References
    ----------
    Giacomini, R., Politis, D. N. and White, H. (2013). A warp-speed method for conducting Monte Carlo
    experiments involving bootstrap estimators. Econometric Theory 29(3), 567-589.
    doi:10.1017/S0266466612000655

    Examples
    --------
    >>> result = power(["odl", "gini"], "weibull:2", n=20, rng=1)
    >>> round(result["gini"].power, 2)
    0.98
    """
    run = RunOptions(
        seed=seed, rng=rng, stream=stream, backend=backend, threads=threads, batch=batch, progress=progress
    )
    tests = resolve_tests(test)
    grid = Grid.of(
        tests,
        parse_censoring(censoring),
        parsing.replications(reps),
        Variant.parse(form, estimator, method, alternative),
        stream=run.stream_number,
        null_source=parse_null_source(approx),
    )
    distributions = resolve_distributions(alt)
    sizes, alphas = grid.sizes(n, "10,20,30"), parsing.probabilities(alpha, "alpha")
    under_null = []
    if grid.null_source == "normal":
        prepare_limits(grid.statistics, Progress(progress))
        under_null = grid.power_cells([exponential()], sizes, alphas)
    grids = map(grid.under, resolve_nulls(null))
    cells = [cell for own in grids for cell in own.power_cells(distributions, sizes, alphas)]
    check_cells(cells)
    engine = run.start(workload(cells))
    found = compute_rows([*cells, *under_null], engine)
    rows = _with_sizes(found[: len(cells)], found[len(cells) :]) if under_null else found
    warn(*failure_warnings(rows), *direction_warnings(rows))
    meta = run.describe(engine, grid.reps) | shown_names(tests)
    return PowerResult("power", rows, {**meta, **source_fields(grid.null_source)})


def _with_sizes(rows: list[PowerRow], under_null: list[PowerRow]) -> list[PowerRow]:
    sizes = {(row["test"], row["n"], row["alpha"]): row for row in under_null}
    for row in rows:
        size = sizes[row["test"], row["n"], row["alpha"]]
        row["size"], row["size_se"] = size["power"], size["se"]
    return rows


@job
def sample_size(
    test: TestSpec | Iterable[TestSpec] | None,
    alt: DistributionSpec | Iterable[DistributionSpec],
    target_power: float | str = 0.8,
    *,
    max_n: int | str = 2_000,
    alpha: float | str | Iterable[float | str] = 0.05,
    null: DistributionSpec | Iterable[DistributionSpec] | None = None,
    form: Form = "invariant",
    estimator: Estimator = "v",
    censoring: DistributionSpec | None = None,
    method: Method | None = None,
    alternative: Alternative = "ageing",
    reps: float | str = 100_000,
    seed: int | str | None = None,
    rng: Rng = None,
    stream: Stream = 1,
    backend: BackendName = "auto",
    threads: int | str | None = None,
    batch: int | str | None = None,
    progress: bool = False,
) -> SampleSizeResult:
    """Find the sample size at which a test reaches a given power.

    Returns
    -------
    SampleSizeResult
        A row for each test, alt and alpha. One that falls short at `max_n` has n = None, and the
        power found there.

    Raises
    ------
    GpustatError
        If an argument is not valid, or if the censoring scheme fixes n itself.

    See Also
    --------
    power : The power at given sample sizes.

    Notes
    -----
    The result is the n whose simulated power reaches `target_power`, while that of n - 1 does not. The
    search assumes that power rises with n.

    To plan a censored experiment, use method "ttt", which is what `exponentiality_test` will do with its
    data.

    Examples
    --------
    >>> sample_size("odl", "weibull:2", 0.8, rng=1).n
    14
    """
    run = RunOptions(
        seed=seed, rng=rng, stream=stream, backend=backend, threads=threads, batch=batch, progress=progress
    )
    tests = resolve_tests(test)
    grid = Grid.of(
        tests,
        parse_censoring(censoring),
        parsing.replications(reps),
        Variant.parse(form, estimator, method, alternative),
        stream=run.stream_number,
    )
    target, smallest = parsing.probability(target_power, "the target power"), _least_size(grid.censoring)
    most = parsing.whole(max_n, "max_n", smallest, parsing.MAX_N)
    distributions, alphas = resolve_distributions(alt), parsing.probabilities(alpha, "alpha")
    # Each search starts from its cell at the least n that the test can have.
    grid_of: dict[PowerCell, Grid] = {}
    for each, statistic in itertools.product(resolve_nulls(null), grid.statistics):
        own = replace(grid.under(each), statistics=[statistic])
        least = min(most, max(smallest, statistic.least_n))
        grid_of |= dict.fromkeys(own.power_cells(distributions, [least], alphas), own)
    starts = list(grid_of)
    check_cells(starts)
    engine = run.start(workload(starts, times=100))  # a search tries a dozen larger sizes

    def cell_at(reps: int, start: PowerCell, n: int) -> PowerCell:
        own = replace(grid_of[start], reps=reps)
        return own.power_cells([start.sampling.distribution], [n], [start.alpha])[0]

    def search(start: PowerCell, n: int) -> Search:
        return _search(n, start.sampling.n, min(most, start.statistic.test.max_n(start.statistic.form)))

    # A cheap search finds the neighbourhood, and spares the full one where the target is out of reach.
    rough = min(grid.reps, math.ceil(200 / min(min(a, 1 - a) for a in alphas)))
    found = _run_searches(
        {c: search(c, c.sampling.n) for c in starts}, partial(cell_at, rough), target, engine
    )
    hopeful = [c for c in starts if rough < grid.reps and found[c]["power"] + 5 * found[c]["se"] >= target]
    found |= _run_searches(
        {c: search(c, found[c]["n"]) for c in hopeful}, partial(cell_at, grid.reps), target, engine
    )
    ends = [found[start] for start in starts]
    warn(*failure_warnings(ends), *_shortfalls(ends, target))
    rows = [_size_row(row, target) for row in ends]
    meta = run.describe(engine, grid.reps) | shown_names(tests)
    return SampleSizeResult("sample-size", rows, {**meta, "max_n": most})


def _size_row(row: PowerRow, target: float) -> SampleSizeRow:
    reached = row["power"] >= target
    return {**row, "n": row["n"] if reached else None, "target_power": target, "reached": reached}


def _least_size(scheme: CensoringSpec | None) -> int:
    if scheme and scheme.removals:
        raise GpustatError(
            f"{scheme.label} fixes n at {scheme.fixed_size}, so there is none to search for: leave "
            "--target-power out, and compare the power of several schemes."
        )
    if scheme is None or scheme.kind != "type2":
        return MIN_FAILURES
    return max(
        MIN_FAILURES, math.ceil(scheme.value if scheme.parameter == "failures" else 1 / (1 - scheme.value))
    )


def _shortfalls(rows: Sequence[PowerRow], target: float) -> Iterator[str]:
    for row in rows:
        if row["power"] >= target:
            continue
        advice = " Raise --max-n, or choose another test."
        if row["is_size"]:
            advice = " That alternative is the null, so no n can."
        elif looks_the_wrong_way(row):
            advice = other_tail(row) or " Choose another test."
        yield (
            f"{row['test']} does not reach power {target} against {row['alt']} by n = {row['n']:,}, "
            f"where it has {row['power']:.2f}.{advice}"
        )


def _search(start: int, least: int, most: int) -> Search:
    """Gallop from `start` until the answer is enclosed, then bisect."""
    short, enough = least - 1, most + 1
    n, step = start, max(1, start // 16)
    while enough - short > 1:
        if (yield n):
            enough = n
        else:
            short = n
        if enough > most:
            n = min(most, short + step)
        elif short < least:
            n = max(least, enough - step)
        else:
            n = (short + enough) // 2
        step *= 2
    return min(enough, most)


def _run_searches(
    searches: dict[PowerCell, Search],
    cell_at: Callable[[PowerCell, int], PowerCell],
    target: float,
    engine: Engine,
) -> dict[PowerCell, PowerRow]:
    """Advance all searches in step, so that those at the same n share their samples."""
    proposed = {start: next(search) for start, search in searches.items()}
    tried: dict[tuple[PowerCell, int], PowerRow] = {}
    answers = {}
    while proposed:
        rows = compute_rows([cell_at(start, n) for start, n in proposed.items()], engine)
        for (start, n), row in zip(list(proposed.items()), rows, strict=True):
            tried[start, n] = row
            try:
                proposed[start] = searches[start].send(row["power"] >= target)
            except StopIteration as finished:
                answers[start] = tried[start, finished.value]
                del proposed[start]
    return answers
