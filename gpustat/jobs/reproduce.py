"""Recompute the figures that the five papers print. docs/reproduction.md explains the verdicts."""

import csv
import math
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from functools import cache

from gpustat import parsing
from gpustat.errors import GpustatError
from gpustat.jobs.cells import Cell, Row, compute_rows
from gpustat.jobs.common import check_reps, describe_run, start_engine
from gpustat.jobs.grids import choose_statistics, critical_cells, power_cells
from gpustat.jobs.observed import statistic
from gpustat.laws.censoring import parse_censoring
from gpustat.laws.families import FAMILIES
from gpustat.laws.law import resolve_law
from gpustat.lifetimes.datasets import DATA_FOLDER, load_dataset
from gpustat.results.result import Result
from gpustat.results.table import grouped
from gpustat.stats.asymptotics import Asymptotics
from gpustat.stats.papers import PAPER_TESTS
from gpustat.stats.registry import resolve_test

# No paper states its censoring. This one comes nearest to two of them.
ASSUMED_CENSORING = "exponential:rate=1"
# The divisor behind each paper's complete-data tables, where it is not n^2.
TABLE_ESTIMATORS = {"odl": "v-n1", "nbrul": "v-n1"}
STANDARD_ERRORS = 3.5
FILES = {
    "critical_value": "critical_values",
    "power": "power",
    "efficiency": "efficiency",
    "example": "examples",
}
FIELDS = ("table", "data", "family", "theta", "n", "level", "alpha", "estimator", "censoring", "se")


def reproduce(
    test: str | Iterable[str] | None = None,
    *,
    censoring: str = ASSUMED_CENSORING,
    reps: float | str = 1_000_000,
    seed: int | str | None = None,
    backend: str = "auto",
    threads: int | str | None = None,
    batch: int | str | None = None,
    progress: bool = False,
) -> Result:
    """Every readable figure of the named tests' papers, beside its value in the published form.

    A simulated figure agrees within 3.5 standard errors (the paper's and ours) plus half its last
    digit; any other within one unit of its last digit. `meta["summary"]` has the counts.
    """
    known = [each.name for each in PAPER_TESTS]
    papers = list(
        dict.fromkeys(parsing.choice(name, "paper's test", known) for name in parsing.listed(test or known))
    )
    count = parsing.replications(reps)
    check_reps(count, Fraction(1, 100), "level 0.99")
    if parse_censoring(censoring) is None:
        raise GpustatError("the censored tables need some censoring: leave --censoring out for the default.")
    figures = [
        (kind, figure)
        for paper in papers
        for kind in FILES
        for figure in _published(kind)
        if figure["test"].partition(":")[0] == paper
    ]
    cells = {k: _cell(figure, censoring, count) for k, (_, figure) in enumerate(figures) if "reps" in figure}
    engine = start_engine(seed, backend, threads, batch, progress)
    simulated = dict(zip(cells, compute_rows(list(cells.values()), engine), strict=True))
    rows = [_compare(kind, figure, simulated.get(k)) for k, (kind, figure) in enumerate(figures)]
    summary = [
        {
            **{key: part[0][key] for key in ("paper", "kind", "censored")},
            "agree": sum(row["agrees"] for row in part),
            "total": len(part),
        }
        for part in grouped(rows, ("paper", "kind", "censored"))
    ]
    return Result(
        "reproduce", rows, {**describe_run(engine, count), "assumed_censoring": censoring, "summary": summary}
    )


@cache
def _published(kind: str) -> list[dict[str, str]]:
    with (DATA_FOLDER / "published" / f"{FILES[kind]}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


_test = cache(resolve_test)  # one object for each test, so that its cells share their simulations


def _cell(figure: dict[str, str], censoring: str, reps: int) -> Cell:
    test, sizes = _test(figure["test"]), [int(figure["n"])]
    scheme = parse_censoring(censoring) if figure["censored"] == "1" else None
    statistics = choose_statistics(
        [test], "published", "v" if scheme else TABLE_ESTIMATORS.get(test.name, "v"), None, scheme
    )
    if "level" in figure:
        return critical_cells(statistics, sizes, [float(figure["level"])], scheme, "ageing", reps)[0]
    law = resolve_law(f"{figure['family']}:{figure['theta']}")
    return power_cells(statistics, [law], sizes, [float(figure["alpha"])], scheme, "ageing", reps)[0]


def _compare(kind: str, figure: dict[str, str], simulated: Row | None) -> Row:
    test, published = _test(figure["test"]), float(figure["value"])
    last_digit = 10.0 ** int(Decimal(figure["value"]).as_tuple().exponent)
    details: Row = {**figure, **(simulated or {})}
    censored = figure.get("censored") == "1"
    if simulated:
        computed, theirs = simulated["power" if kind == "power" else "value"], int(figure["reps"])
        error = simulated["se"] * math.sqrt(1 + simulated["reps"] / theirs)
        if kind == "power":  # near 0 or 1, a few replications make the error
            error = max(error, 1 / theirs)
        tolerance = STANDARD_ERRORS * error + last_digit / 2
    else:
        # Give or take one in the last digit, after ours is rounded to it.
        tolerance = 1.5 * last_digit
        if kind == "efficiency":
            score = FAMILIES[figure["family"]].score
            assert score is not None
            computed = Asymptotics(test, "published").pitman(score)
        else:
            data = load_dataset(figure["data"])
            computed = statistic(
                test, data.times / float(figure["divide_times_by"]), data.events, form="published"
            )
            censored, details["n"] = data.events_count < data.n, data.n
    return {
        "test": figure["test"],
        "paper": test.name,
        "kind": kind,
        "censored": censored,
        **{key: details.get(key) for key in FIELDS},
        "printed": figure["value"],
        "published": published,
        "computed": computed,
        "difference": computed - published,
        "tolerance": tolerance,
        "agrees": abs(computed - published) <= tolerance,
    }
