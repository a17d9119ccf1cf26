"""From a job's options to its checked cells."""

from collections.abc import Iterable, Sequence
from typing import Any

from gpustat import parsing
from gpustat.errors import GpustatError
from gpustat.jobs.cells import Cell, CriticalCell, PowerCell
from gpustat.jobs.common import check_reps
from gpustat.laws.censoring import CensoringSpec
from gpustat.laws.law import Law, resolve_law
from gpustat.laws.sampling import Sampling
from gpustat.stats.declare import LifetimeTest
from gpustat.stats.statistic import Statistic
from gpustat.stats.vetting import vet

DEFAULT_LEVELS = (0.9, 0.95, 0.99)
MAX_CELLS = 1_000_000
TYPE1_WARNING = (
    "under type I censoring, ttt with the complete-data table has a size of up to about 7% at the 5% "
    "level, which flatters its power against ageing: --alt exponential shows the size."
)


def choose_statistics(
    tests: Sequence[LifetimeTest],
    form: object,
    estimator: object,
    method: object,
    censoring: CensoringSpec | None,
) -> list[Statistic]:
    return [
        Statistic.choose(test, form=form, estimator=estimator, method=method, censored=censoring is not None)
        for test in tests
    ]


def resolve_laws(alt: Any) -> list[Law]:
    laws: dict[str, Law] = {}
    for law in map(resolve_law, parsing.listed(alt)):
        label, copy = law.label, 1
        while laws.get(label, law) != law:  # two lambdas, say
            copy += 1
            label = f"{law.label} ({copy})"
        laws[label] = law.called(label)
    if not laws:
        raise GpustatError("alt is empty: give at least one, as in weibull:2.")
    return list(laws.values())


def check_cell_count(count: int) -> None:
    if count > MAX_CELLS:
        raise GpustatError(f"that is {count:,} cells, and the limit is {MAX_CELLS:,}: split the job.")


def critical_cells(
    statistics: Sequence[Statistic],
    sizes: Sequence[int],
    levels: Sequence[float],
    censoring: CensoringSpec | None,
    alternative: str,
    reps: int,
) -> list[CriticalCell]:
    check_cell_count(len(statistics) * len(sizes) * len(levels))
    nulls = [Sampling.null(n, censoring) for n in sizes]
    label = censoring.label if censoring else None
    return [
        CriticalCell(statistic, null, label, reps, level, side, len(statistic.sides(alternative)))
        for statistic in statistics
        for null in nulls
        for level in levels
        for side in statistic.sides(alternative)
    ]


def power_cells(
    statistics: Sequence[Statistic],
    laws: Sequence[Law],
    sizes: Sequence[int],
    alphas: Sequence[float],
    censoring: CensoringSpec | None,
    alternative: str,
    reps: int,
) -> list[PowerCell]:
    check_cell_count(len(statistics) * len(laws) * len(sizes) * len(alphas))
    nulls = {n: Sampling.null(n, censoring) for n in sizes}
    samplings = [(law.label, Sampling.alternative(law, n, censoring)) for law in laws for n in sizes]
    label = censoring.label if censoring else None
    return [
        PowerCell(statistic, sampling, label, reps, nulls[sampling.n], alt, alpha, alternative)
        for statistic in statistics
        for alt, sampling in samplings
        for alpha in alphas
    ]


def check_cells(cells: Iterable[Cell], *, simulated: bool = True) -> list[str]:
    """Refuse what cannot be computed, and return the warnings."""
    sizes: dict[tuple[Statistic, int], None] = {}
    tails, warnings = {}, []
    for cell in cells:
        sizes[cell.statistic, cell.sampling.n] = None
        if isinstance(cell, CriticalCell):
            tails[cell.quantile] = f"level {cell.level}"
        else:
            tails[cell.quantiles[0]] = f"alpha {cell.alpha}"
            censoring = cell.sampling.censoring
            if cell.statistic.method == "ttt" and censoring and censoring.kind == "type1":
                warnings = [TYPE1_WARNING]
    if simulated:
        for quantile in sorted(tails, key=lambda q: q.reps * min(q.tail, 1 - q.tail)):
            check_reps(quantile.reps, quantile.tail, tails[quantile])
    warnings += [warning for statistic, n in sizes for warning in vet(statistic, n)]
    return list(dict.fromkeys(warnings))
