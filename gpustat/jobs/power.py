"""Power, and the sample size that reaches a wanted power."""

import math
from collections.abc import Callable, Generator, Iterable, Sequence
from functools import partial
from typing import Any

from gpustat import parsing
from gpustat.engine.runner import Engine
from gpustat.errors import warn_all
from gpustat.jobs.cells import PowerCell, Row, compute_rows, failure_warnings
from gpustat.jobs.common import describe_run, start_engine
from gpustat.jobs.grids import check_cells, choose_statistics, power_cells, resolve_laws
from gpustat.laws.censoring import CensoringSpec, parse_censoring
from gpustat.results.result import Result
from gpustat.stats.declare import MAX_QUADRATIC_N
from gpustat.stats.registry import TestSpec, resolve_tests
from gpustat.stats.statistic import MIN_FAILURES, parse_alternative

Search = Generator[int, bool, int]  # proposes sizes, hears whether each has the power, returns its last


def power(
    test: TestSpec | Iterable[TestSpec] | None,
    alt: Any,
    n: int | str | Iterable[int | str] = "10,20,30",
    *,
    alpha: float | str | Iterable[float | str] = 0.05,
    form: str = "invariant",
    estimator: str = "v",
    censoring: str | None = None,
    method: str | None = None,
    alternative: str = "ageing",
    reps: float | str = 100_000,
    seed: int | str | None = None,
    backend: str = "auto",
    threads: int | str | None = None,
    batch: int | str | None = None,
    progress: bool = False,
) -> Result:
    """The share of samples from `alt` that a test rejects, for each test, alt, n and alpha.

    `alt` is one or several of: text such as "weibull:2", a scipy.stats distribution, or a function
    sampler(rng, size). The standard error includes that of the simulated critical value.

    >>> power("odl", "weibull:2", n=30, seed=1).rows[0]["power"] > 0.9
    True
    """
    scheme, count = parse_censoring(censoring), parsing.replications(reps)
    cells = power_cells(
        choose_statistics(resolve_tests(test), form, estimator, method, scheme),
        resolve_laws(alt),
        parsing.sample_sizes(n),
        parsing.probabilities(alpha, "alpha"),
        scheme,
        parse_alternative(alternative),
        count,
    )
    cautions = check_cells(cells)
    engine = start_engine(seed, backend, threads, batch, progress)
    warnings = warn_all(cautions)
    rows = compute_rows(cells, engine)
    return Result("power", rows, describe_run(engine, count, warnings + warn_all(failure_warnings(rows))))


def sample_size(
    test: TestSpec | Iterable[TestSpec] | None,
    alt: Any,
    target_power: float | str = 0.8,
    *,
    max_n: int | str = 2_000,
    alpha: float | str | Iterable[float | str] = 0.05,
    form: str = "invariant",
    estimator: str = "v",
    censoring: str | None = None,
    method: str | None = None,
    alternative: str = "ageing",
    reps: float | str = 100_000,
    seed: int | str | None = None,
    backend: str = "auto",
    threads: int | str | None = None,
    batch: int | str | None = None,
    progress: bool = False,
) -> Result:
    """The n whose simulated power reaches `target_power` while that of n - 1 does not.

    The search assumes that power rises with n. A row that falls short at `max_n` has n = None and
    the power found there. The other options are those of `power`.

    >>> sample_size("odl", "weibull:2", 0.8, seed=1).rows[0]["n"] < 30
    True
    """
    scheme, count = parse_censoring(censoring), parsing.replications(reps)
    statistics = choose_statistics(resolve_tests(test), form, estimator, method, scheme)
    target, side = parsing.probability(target_power, "the target power"), parse_alternative(alternative)
    least = _least_size(scheme)
    most = parsing.whole(max_n, "max_n", least, parsing.MAX_N)
    alphas = parsing.probabilities(alpha, "alpha")
    questions = power_cells(statistics, resolve_laws(alt), [least], alphas, scheme, side, count)
    cautions = check_cells(questions)
    engine = start_engine(seed, backend, threads, batch, progress)
    warnings = warn_all(cautions)

    def cell_at(reps: int, q: PowerCell, n: int) -> PowerCell:
        return power_cells([q.statistic], [q.sampling.law], [n], [q.alpha], scheme, side, reps)[0]

    def search(question: PowerCell, start: int) -> Search:
        return _search(
            start, least, min(most, MAX_QUADRATIC_N) if question.statistic.test.quadratic else most
        )

    # A cheap search finds the neighbourhood, and spares the full one where the target is out of reach.
    rough = min(count, math.ceil(200 / min(min(a, 1 - a) for a in alphas)))
    found = _run_searches({q: search(q, least) for q in questions}, partial(cell_at, rough), target, engine)
    hopeful = [q for q in questions if rough < count and found[q]["power"] + 5 * found[q]["se"] >= target]
    found |= _run_searches(
        {q: search(q, found[q]["n"]) for q in hopeful}, partial(cell_at, count), target, engine
    )
    rows = [{**found[q], "target_power": target, "reached": found[q]["power"] >= target} for q in questions]
    warnings += warn_all([*failure_warnings(rows), *_shortfalls(rows)])
    rows = [row if row["reached"] else {**row, "n": None} for row in rows]
    return Result("sample-size", rows, {**describe_run(engine, count, warnings), "max_n": most})


def _least_size(scheme: CensoringSpec | None) -> int:
    if scheme is None or scheme.kind != "type2":
        return MIN_FAILURES
    return max(
        MIN_FAILURES, math.ceil(scheme.value if scheme.parameter == "failures" else 1 / (1 - scheme.value))
    )


def _shortfalls(rows: Sequence[Row]) -> list[str]:
    return [
        f"{row['test']} does not reach power {row['target_power']} against {row['alt']} by n = {row['n']:,}, "
        f"where it has {row['power']:.2f}: raise --max-n or choose another test."
        for row in rows
        if not row["reached"]
    ]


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
) -> dict[PowerCell, Row]:
    """Advance all searches in step, so that those at the same n share their samples."""
    proposed = {question: next(search) for question, search in searches.items()}
    tried: dict[tuple[PowerCell, int], Row] = {}
    answers = {}
    while proposed:
        rows = compute_rows([cell_at(question, n) for question, n in proposed.items()], engine)
        for (question, n), row in zip(list(proposed.items()), rows, strict=True):
            tried[question, n] = row
            try:
                proposed[question] = searches[question].send(row["power"] >= target)
            except StopIteration as finished:
                answers[question] = tried[question, finished.value]
                del proposed[question]
    return answers
