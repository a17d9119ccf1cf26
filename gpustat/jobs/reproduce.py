"""Recompute the figures that the five papers print. docs/reproduction.md explains the verdicts."""

import csv
import math
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Any, cast

from gpustat import parsing
from gpustat.asymptotics.directions import built_in_score
from gpustat.asymptotics.limits import MomentLimit
from gpustat.distributions.censoring import CensoringSpec, parse_censoring
from gpustat.distributions.resolve import resolve_distribution
from gpustat.errors import GpustatError
from gpustat.fields import AnyRow, ReproductionRow
from gpustat.jobs.readings import UNIT_CENSORING, Figure, Reading, find_reading
from gpustat.jobs.run import Rng, RunOptions, job
from gpustat.jobs.statistic import statistic
from gpustat.options import BackendName, Stream
from gpustat.output.table import grouped
from gpustat.planning.cells import Cell
from gpustat.planning.grids import Grid, workload
from gpustat.planning.levels import check_reps
from gpustat.planning.planner import compute_rows
from gpustat.reading.datasets import DATA_FOLDER, load_dataset
from gpustat.results import ReproductionResult
from gpustat.stats.builtin.papers import PAPER_TESTS
from gpustat.stats.declare import MomentTest
from gpustat.stats.registry import resolve_test
from gpustat.stats.statistic import Variant

# The papers' own error then outweighs ours threefold, and the censored readings are slow.
MOST_READING_REPS = 100_000
# The divisor behind each paper's complete-data tables, where it is not n^2.
TABLE_ESTIMATORS = {"odl": "v-n1", "nbrul": "v-n1"}
STANDARD_ERRORS = 3.5
FILES = {
    "critical_value": "critical_values",
    "power": "power",
    "efficiency": "efficiency",
    "example": "examples",
}
SIMULATED = ("critical_value", "power")
FIELDS = ("table", "data", "family", "theta", "n", "level", "alpha", "estimator", "censoring", "se")


@job
def reproduce(
    test: str | Iterable[str] | None = None,
    *,
    censoring: str = UNIT_CENSORING,
    reps: float | str = 1_000_000,
    seed: int | str | None = None,
    rng: Rng = None,
    stream: Stream = 1,
    backend: BackendName = "auto",
    threads: int | str | None = None,
    batch: int | str | None = None,
    progress: bool = False,
) -> ReproductionResult:
    """Recompute the figures that the five papers print, and show each beside the printed one.

    Parameters
    ----------
    test : str or list of str, optional
        Whose papers. Default: all five.
    censoring : str
        Assumed for the censored tables, as no paper states its own.

    Returns
    -------
    ReproductionResult
        A row for each figure, with `published`, `computed` and `agrees`; and with `explanation`,
        `explained_value` and `explained`, which are None if there is no reading.
        `meta["summary"]` has the counts.

    Notes
    -----
    The statistics are in their published form. A simulated figure agrees if it is within 3.5 standard
    errors, the paper's and ours together, plus half of its last digit. Any other figure agrees if it is
    within one unit of its last digit.

    Where we have inferred how a figure arose, its row also has the value under that reading. The manual's
    page of references lists the papers.

    Examples
    --------
    >>> odl = reproduce("odl", reps=1e4, rng=1)
    >>> odl.select(kind="efficiency")["agrees"].tolist()
    [True, True, True]
    """
    run = RunOptions(
        seed=seed, rng=rng, stream=stream, backend=backend, threads=threads, batch=batch, progress=progress
    )
    figures = _printed_figures(test)
    count = parsing.replications(reps)
    check_reps(count, Fraction(1, 100), "level 0.99")
    if (scheme := parse_censoring(censoring)) is None:
        raise GpustatError("the censored tables need some censoring: leave --censoring out for the default.")
    cells = {
        k: _cell(figure, scheme, count, run.stream_number)
        for k, (kind, figure) in enumerate(figures)
        if kind in SIMULATED
    }
    readings = [
        find_reading(kind, figure, cells.get(k), MOST_READING_REPS)
        for k, (kind, figure) in enumerate(figures)
    ]
    every_cell = list(cells.values())
    every_cell += [reading.source for reading in readings if reading and isinstance(reading.source, Cell)]
    engine = run.start(workload(every_cell))
    simulated = dict(zip(every_cell, compute_rows(every_cell, engine), strict=True))
    rows = [
        _row(
            kind,
            figure,
            simulated[cells[k]] if k in cells else None,
            _explained(figure, readings[k], simulated),
        )
        for k, (kind, figure) in enumerate(figures)
    ]
    meta = {**run.describe(engine, count), "assumed_censoring": censoring, "summary": _summary(rows)}
    return ReproductionResult("reproduce", rows, meta)


def _printed_figures(test: str | Iterable[str] | None) -> list[tuple[str, Figure]]:
    """The figures that the named tests' papers print, each with its kind."""
    known = [each.name for each in PAPER_TESTS]
    papers = [parsing.choice(name, "paper's test", known) for name in parsing.listed(test or known)]
    return [
        (kind, figure)
        for paper in dict.fromkeys(papers)
        for kind in FILES
        for figure in _published(kind)
        if figure["test"].partition(":")[0] == paper
    ]


def _summary(rows: list[ReproductionRow]) -> list[dict[str, Any]]:
    return [
        {
            "paper": part[0]["paper"],
            "kind": part[0]["kind"],
            "censored": part[0]["censored"],
            "agree": sum(row["agrees"] for row in part),
            "explained": sum(bool(row["explained"]) and not row["agrees"] for row in part),
            "total": len(part),
        }
        for part in grouped(rows, ("paper", "kind", "censored"))
    ]


@cache
def _published(kind: str) -> list[dict[str, str]]:
    with (DATA_FOLDER / "published" / f"{FILES[kind]}.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _cell(figure: Figure, censoring: CensoringSpec, reps: int, stream: int) -> Cell:
    test, sizes = resolve_test(figure["test"]), [int(figure["n"])]
    scheme = censoring if figure["censored"] == "1" else None
    estimator = "v" if scheme else TABLE_ESTIMATORS.get(test.name, "v")
    grid = Grid.of([test], scheme, reps, Variant("published", estimator), stream)
    if "level" in figure:
        return grid.critical_cells(sizes, [float(figure["level"])])[0]
    return grid.power_cells(
        [resolve_distribution(f"{figure['family']}:{figure['theta']}")], sizes, [float(figure["alpha"])]
    )[0]


def _value_and_tolerance(figure: Figure, found: Mapping[str, Any] | float) -> tuple[float, float]:
    """Our value of a figure, and how far the printed one may be from it.

    `found` is a simulated row, or a value that needed no simulation.
    """
    last_digit = 10.0 ** int(Decimal(figure["value"]).as_tuple().exponent)
    if not isinstance(found, Mapping):
        return found, 1.5 * last_digit  # give or take one in the last digit, after ours is rounded to it
    theirs = int(figure["reps"])
    error = found["se"] * math.sqrt(1 + found["reps"] / theirs)
    if "power" in found:  # near 0 or 1, a few replications make the error
        error = max(error, 1 / theirs)
    return found.get("power", found.get("value")), STANDARD_ERRORS * error + last_digit / 2


def _explained(figure: Figure, reading: Reading | None, simulated: Mapping[Cell, AnyRow]) -> dict[str, Any]:
    if reading is None:
        return dict.fromkeys(("explained", "explained_value", "explained_se", "explanation"))
    found = simulated[reading.source] if isinstance(reading.source, Cell) else reading.source
    value, tolerance = _value_and_tolerance(figure, found)
    return {
        "explained": abs(value - float(figure["value"])) <= tolerance,
        "explained_value": value,
        "explained_se": found["se"] if isinstance(found, Mapping) else None,
        "explanation": reading.explanation,
    }


def _row(kind: str, figure: Figure, simulated: AnyRow | None, explained: dict[str, Any]) -> ReproductionRow:
    test, published = resolve_test(figure["test"]), float(figure["value"])
    details: dict[str, Any] = {**figure, **(simulated or {})}
    censored = figure.get("censored") == "1"
    found: AnyRow | float
    if simulated:
        found = simulated
    elif kind == "efficiency":
        assert isinstance(test, MomentTest)
        found = MomentLimit(test, "published").pitman(built_in_score(figure["family"]))
    else:
        data = load_dataset(figure["data"])
        found = statistic(test, data.times / float(figure["divide_times_by"]), data.events, form="published")
        censored, details["n"] = data.events_count < data.n, data.n
    computed, tolerance = _value_and_tolerance(figure, found)
    row = {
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
        **explained,
    }
    return cast(ReproductionRow, row)
