"""Test a data set."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import Any

from gpustat import parsing
from gpustat.backends.costs import Simulation
from gpustat.backends.select import estimate_seconds
from gpustat.distributions.sampling import Sampling
from gpustat.engine.progress import Progress
from gpustat.engine.runner import Engine, Task
from gpustat.engine.summaries import Leading, Summaries
from gpustat.errors import GpustatError
from gpustat.files import note_input
from gpustat.inference import replications
from gpustat.inference.verdict import Group, Request
from gpustat.jobs.run import (
    Rng,
    RunOptions,
    job,
)
from gpustat.lifetimes.rounding import parse_rounding
from gpustat.lifetimes.sample import Lifetimes
from gpustat.notices import about_group, note, warn
from gpustat.options import (
    Alternative,
    Approximation,
    BackendName,
    Convention,
    Estimator,
    Form,
    Method,
    Stream,
)
from gpustat.planning.known_nulls import (
    NORMAL_WARNING,
    SOURCE_OPTIONS,
    NullSource,
    parse_null_source,
    prepare_limits,
    source_fields,
)
from gpustat.planning.levels import check_reps, warn_of_large_size
from gpustat.planning.planner import TaskList
from gpustat.reading.arrays import as_lifetimes
from gpustat.reading.kinds import ColumnOrValues, Times
from gpustat.results import ExponentialityResult
from gpustat.results.exponentiality import GROUPS_TO_PLOT, GroupResult
from gpustat.stats.registry import TestSpec, resolve_tests, shown_names
from gpustat.stats.statistic import MIN_FAILURES, Statistic, Variant

# Simulated values kept in memory for each test: of a single group, and of each of several.
KEPT, KEPT_FOR_A_GROUP = 2_000_000, 20_000


@job
def exponentiality_test(
    times: Times,
    events: ColumnOrValues | None = None,
    *,
    time: str | int | None = None,
    event: ColumnOrValues | None = None,
    test: TestSpec | Iterable[TestSpec] | None = None,
    by: ColumnOrValues | None = None,
    entry: ColumnOrValues | None = None,
    count: ColumnOrValues | None = None,
    rounding: Convention | str | None = None,
    alpha: float | str = 0.05,
    alternative: Alternative = "ageing",
    form: Form = "invariant",
    estimator: Estimator = "v",
    method: Method | None = None,
    combined: bool | None = None,
    approx: Approximation | None = None,
    exact: bool = False,
    reps: float | str | None = None,
    seed: int | str | None = None,
    rng: Rng = None,
    stream: Stream = 1,
    backend: BackendName = "auto",
    threads: int | str | None = None,
    batch: int | str | None = None,
    progress: bool = False,
) -> ExponentialityResult:
    """Test whether lifetimes are exponential, or show wear-out or early failures.

    Parameters
    ----------
    times : array_like, frame, Lifetimes or str
        Numbers or durations; a scipy.stats.CensoredData; a scikit-survival array; a pandas or polars
        frame, or an open file, which `read_lifetimes` then reads; or a shipped data set's name.
    events : array_like or str, optional
        1 or True for a failure, 0 or False for a censored time, whatever the array is called.
    time : str, optional
        If `times` is a frame or a file, its column of times. `events`, `by`, `entry` and `count`
        then name columns too.
    event : array_like or str, optional
        The same as `events`, under the name that `read_lifetimes` and the command line use.
    by : array_like or str, optional
        Labels of groups to test apart.
    entry : array_like or str, optional
        The age at which each unit came under observation.
    count : array_like or str, optional
        How many units share each row.
    alpha : float
        The level of the test. The intervals of the estimates have confidence 1 - alpha.
    reps : int, float or str, optional
        Replications. Default: 100,000, or down to 10,000 for a large data set. If that would take long
        and there is no seed either, there are fewer still, and a note says how to repeat the run.

    Returns
    -------
    ExponentialityResult
        With `pvalue`, `reject`, `verdict`, `statistic` and `null_distribution`, and the estimates
        `mean_life`, `weibull_shape`, `weibull_scale`, `weibull_mean` and `b10`.
        Index it by a test, a group or both.

    Raises
    ------
    GpustatError
        If the data is not valid, or has fewer than three failures.

    See Also
    --------
    read_lifetimes : Read a file, with every option for its columns.
    statistic : A statistic alone, with no simulation.
    sample_size : How many units a test would need.

    Notes
    -----
    With no `test`, the five papers' tests are run. A last row, "combined", then gives one verdict from the
    smallest p-value of nrbu, odl and nbrul.

    A p-value is (1 + the simulated values that are at least as extreme) / (1 + reps). It is for the
    direction that `alternative` names. The same simulation gives a one-sided test's p-value for the other
    direction, as `opposite_pvalue`. Each direction is tested at the level alpha.

    Censored data is tested by its total time on test. Method "km" uses the estimate of Kaplan and Meier
    (1958) instead. Rounded times are spread over their steps where that matters. Henze and Meintanis (2005)
    review many of the classical tests.

    References
    ----------
    Henze, N. and Meintanis, S. G. (2005). Recent and classical tests for exponentiality: a partial review
    with comparisons. Metrika 61, 29-45. doi:10.1007/s001840400322

    Kaplan, E. L. and Meier, P. (1958). Nonparametric estimation from incomplete observations. Journal of
    the American Statistical Association 53(282), 457-481. doi:10.1080/01621459.1958.10501452

    Examples
    --------
    >>> result = exponentiality_test("customer_arrivals", rng=1)
    >>> result.verdict, result["odl"].pvalue < 0.001, round(result.weibull_shape, 1)
    ('evidence of ageing', True, 6.4)
    """
    run = RunOptions(
        seed=seed, rng=rng, stream=stream, backend=backend, threads=threads, batch=batch, progress=progress
    )
    tests = resolve_tests(test)
    if event is not None and events is not None:
        raise GpustatError("event and events say the same thing: give only one of them.")
    sample = as_lifetimes(
        times, events if event is None else event, by=by, entry=entry, count=count, time=time
    )
    if sample.source:
        note_input(sample.source)
    source = parse_null_source(approx, exact)
    variant = Variant.parse(form, estimator, method, alternative)
    combined = _is_combined(combined, source, tests_are_named=test is not None)
    if source == "normal":
        prepare_limits([Statistic(each, variant.form) for each in tests], Progress(progress))
    if variant.form == "published" and rounding is None:
        rounding = "none"  # as the papers take their data
    if (early_seed := run.seed_for(tests)) is not None:
        run = replace(run, seed=early_seed, rng=None)
    request = Request(
        tests=tests,
        by_default=test is None,
        combined=combined,
        alpha=parsing.probability(alpha, "alpha"),
        variant=variant,
        rounding=parse_rounding(rounding),
        stream=run.stream_number,
        seed=early_seed or 0,
        null_source=source,
    )
    warn_of_large_size(request.alpha)
    groups, skipped = _make_groups(sample, request)
    count = replications.default_replications(groups) if reps is None else parsing.replications(reps)

    if source != "simulation":
        engine = None
        results = [group.without_simulation() for group in groups]
        if source == "normal":
            warn(NORMAL_WARNING)
    else:
        _check_alpha_is_reachable(groups, count, request.alpha)
        may_shorten = reps is None and seed is None and rng is None
        engine, count, results = _simulate_in_time(run, groups, count, request.combined, may_shorten)

    meta = run.describe(engine, count) | shown_names(tests)
    meta |= _about_the_data(sample, results)
    meta |= {"skipped_groups": skipped, **source_fields(source)}
    rows = [row for result in results for row in result.rows]
    return ExponentialityResult("test", rows, meta, results)


def _is_combined(asked: bool | None, source: NullSource, tests_are_named: bool) -> bool:
    if asked is None:
        return source == "simulation" and not tests_are_named
    if asked and source != "simulation":
        raise GpustatError(
            f"the combined test is calibrated by simulation: leave {SOURCE_OPTIONS[source]} out."
        )
    return asked


def _about_the_data(sample: Lifetimes, results: Sequence[GroupResult]) -> dict[str, Any]:
    """The part of the result's `meta` that describes the data."""
    return {
        "warnings": sample.warnings,
        "data": sample.description,
        "data_name": sample.name,
        "time_name": sample.time_name,
        "time_unit": sample.time_unit,
        "group_name": sample.group_name,
        "assumptions": [result.assumptions for result in results],
        "unused_columns": sample.unused_columns,
        "rounding": [result.rounding for result in results if result.rounding],
    }


def _make_groups(sample: Lifetimes, request: Request) -> tuple[list[Group], list[str]]:
    """A group for each label of `by`, or one for all the data. Also a note on each group that is skipped."""
    groups, skipped = [], []
    for name, part in sample.split().items():
        if name is not None and part.events_count < MIN_FAILURES:
            skipped.append(
                f"skipped group {name}: too few failures ({part.events_count} among {part.n} times); a test "
                f"needs {MIN_FAILURES}."
            )
            continue
        try:
            groups.append(Group(name, part, request))
        except GpustatError as error:
            raise GpustatError(about_group(name, str(error))) from None
    if not groups:
        raise GpustatError(
            f"too few failures: no group has the {MIN_FAILURES} that a test needs. Check --by, and which "
            "status marks a failure."
        )
    note(*skipped)
    return groups, skipped


def _smallest_tail(groups: Sequence[Group]) -> Fraction:
    return min(comparison.tail for group in groups for comparison in group.comparisons)


def _check_alpha_is_reachable(groups: Sequence[Group], reps: int, alpha: float) -> None:
    """Refuses so few replications that the smallest p-value, 1 / (reps + 1), could never reject."""
    tail = _smallest_tail(groups)
    if (reps + 1) * tail < 1:
        check_reps(reps, tail, f"alpha {alpha}")


def _workload(groups: Sequence[Group], reps: int) -> Iterator[Simulation]:
    for group in groups:
        for method, null in group.nulls.items():
            own = [group.as_simulated(each) for each in group.comparisons if each.statistic.method == method]
            yield Simulation(null, own, reps, keeps_values=True)


def _simulate_in_time(
    run: RunOptions, groups: Sequence[Group], reps: int, combined: bool, may_shorten: bool
) -> tuple[Engine, int, list[GroupResult]]:
    """Simulates the p-values. Returns the engine and the number of replications too.

    A long run is shortened if the user has set neither the seed nor the replications. If they have, it is
    announced with what would be quicker.
    """
    usual = reps
    seconds = estimate_seconds(list(_workload(groups, usual)), run.backend, run.threads)
    quick = replications.quick_replications(usual, seconds, _smallest_tail(groups))
    if may_shorten:
        reps, seconds = quick, seconds * quick / usual
    engine = run.start(list(_workload(groups, reps)))
    if reps < usual:
        replications.note_quick_run(reps, usual, engine.seed)
    if seconds > replications.LONG_SECONDS and not engine.backend.on_gpu:
        replications.note_long_run(reps, seconds, quick)
    results = _simulate(engine, groups, reps, combined)
    if reps < usual:
        for result in results:
            deciding = result.rows[-1:] if combined else result.rows
            replications.warn_of_close_calls(deciding, usual)
    return engine, reps, results


def _simulate(engine: Engine, groups: Sequence[Group], reps: int, combined: bool) -> list[GroupResult]:
    kept = KEPT if len(groups) == 1 else KEPT_FOR_A_GROUP
    leading, shown, results = Leading(KEPT if combined else kept), groups[:GROUPS_TO_PLOT], {}
    for group in groups:
        group.prepare(engine.backend, reps)
    for group, summaries in _nulls(engine, groups, reps, leading):
        results[group] = group.simulated(summaries, leading, kept if group in shown else 0)
    return [results[group] for group in groups]


def _nulls(
    engine: Engine, groups: Sequence[Group], reps: int, leading: Leading
) -> Iterator[tuple[Group, dict[Sampling, Summaries]]]:
    """Simulates the nulls, and yields each group with its summaries.

    Groups share equal nulls, and one set is held at a time.
    """
    alike: dict[frozenset[Sampling], list[Group]] = {}
    for group in groups:
        alike.setdefault(frozenset(group.nulls.values()), []).append(group)
    plans = [_tasks(sharing, reps, leading) for sharing in alike.values()]
    with closing(engine.run([task for tasks in plans for task in tasks], "simulating p-values")) as finished:
        for sharing, tasks in zip(alike.values(), plans, strict=True):
            summaries = {task.sampling: found for task, found in islice(finished, len(tasks))}
            yield from ((group, summaries) for group in sharing)


def _tasks(groups: Iterable[Group], reps: int, leading: Leading) -> list[Task]:
    tasks = TaskList()
    for comparison in (comparison for group in groups for comparison in group.comparisons):
        for query in (*comparison.queries, leading):
            tasks.add(comparison.null, reps, comparison.simulated, query)
    return tasks.tasks()
