"""The planner, which finds the fewest simulations that fill a table's cells.

Each null is simulated once for all the cells that need it, and tests share their samples. Commands and
studies both come through here; they differ only in their Runner.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple, TypeAlias, overload

import numpy as np

from gpustat.arrays import Counts
from gpustat.distributions.sampling import Sampling
from gpustat.engine.quantiles import Quantile
from gpustat.engine.runner import Runner, Task
from gpustat.engine.summaries import Exceedances, FailedFits, FailureCounts, Overflow, Query, Summaries
from gpustat.fields import CriticalRow, PowerRow
from gpustat.planning.cells import Cell, CriticalCell, PowerCell
from gpustat.planning.known_nulls import known_null
from gpustat.planning.rows import (
    NEVER,
    CellFailed,
    Cutoff,
    RejectionRule,
    critical_row,
    known_critical_row,
    power_row,
    unless_overflowed,
)
from gpustat.stats.statistic import Statistic

Simulation: TypeAlias = tuple[Sampling, int]  # with its number of replications
CellRow: TypeAlias = CriticalRow | PowerRow
Finished: TypeAlias = dict[Cell, CellRow | CellFailed]


class Null(NamedTuple):
    """The simulation and the quantile from which a critical value comes."""

    sampling: Sampling
    statistic: Statistic
    quantile: Quantile


class ReferenceNulls(NamedTuple):
    """The nulls that a cell's samples are compared with.

    There is one, or under ttt one for each number of failures.
    """

    nulls: tuple[Null | None, ...]  # None if no sample has that many, or the test needs more
    fewest_failures: int | None = None


class TaskList:
    """Gathers queries into tasks, so that each simulation is run once for all that is asked of it."""

    def __init__(self) -> None:
        self.asked: dict[Simulation, dict[Statistic | None, dict[Query, None]]] = defaultdict(dict)

    def add(self, sampling: Sampling, reps: int, statistic: Statistic | None, query: Query) -> None:
        queries = self.asked[sampling, reps].setdefault(statistic, {})
        queries[query] = None
        if statistic and statistic.test.may_fail:
            queries[FailedFits()] = None

    def tasks(self) -> list[Task]:
        return [
            Task(sampling, {statistic: list(found) for statistic, found in queries.items()}, reps)
            for (sampling, reps), queries in self.asked.items()
        ]


def _side_by_side(tasks: Iterable[Task]) -> list[Task]:
    """The tasks in an order that puts those with the same random numbers together.

    The engine draws those once.
    """
    alike: dict[Hashable, list[Task]] = defaultdict(list)
    for task in tasks:
        alike[task.draws, tuple(task.statistics)].append(task)
    return [task for neighbours in alike.values() for task in neighbours]


class Planner:
    """Fills cells in up to three stages: counts of failures (for ttt), nulls, then alternatives."""

    def __init__(self, cells: Iterable[Cell]) -> None:
        self.critical: dict[Simulation, list[CriticalCell]] = defaultdict(list)
        self.power: dict[Simulation, list[PowerCell]] = defaultdict(list)
        self.known: list[CriticalCell] = []  # these need no simulation
        for cell in cells:
            if isinstance(cell, CriticalCell) and cell.null_source != "simulation":
                self.known.append(cell)
            elif isinstance(cell, CriticalCell):
                self.critical[cell.sampling, cell.reps].append(cell)
            else:
                self.power[cell.sampling, cell.reps].append(cell)
        self.failures: dict[Simulation, Counts] = {}
        self.failed_fits: dict[tuple[Simulation, Statistic | None], int] = {}
        self.cutoffs: dict[Null, Cutoff | Overflow] = {}
        self.rules: dict[object, RejectionRule] = {}
        self.nulls_by_failures = cache(self._reference_nulls_by_failures)

    def fill(self, runner: Runner) -> Iterator[Finished]:
        """Runs the simulations in turn.

        After each, it yields the rows of the cells that this has finished.
        """
        for cell in self.known:
            yield {cell: known_critical_row(cell)}
        for task, summaries in runner.run(_side_by_side(self.failure_tasks()), "counting failures"):
            self._keep_counts(task, summaries)
        yield from self._simulate_nulls(runner)
        yield from self._simulate_alternatives(runner)

    def _simulate_nulls(self, runner: Runner) -> Iterator[Finished]:
        """Finishes the cells of critical values, and keeps the cutoffs that the cells of power need."""
        for task, summaries in runner.run(_side_by_side(self.null_tasks()), "simulating critical values"):
            self._keep_counts(task, summaries)
            for (statistic, query), found in summaries.items():
                if statistic is not None and isinstance(query, Quantile):
                    cutoff = found if isinstance(found, Overflow) else Cutoff.of(found, query)
                    self.cutoffs[Null(task.sampling, statistic, query)] = cutoff
            if cells := self.critical.get((task.sampling, task.count)):
                yield {cell: _or_failure(self._critical_row, cell) for cell in cells}

    def _simulate_alternatives(self, runner: Runner) -> Iterator[Finished]:
        """Counts the samples beyond each cutoff. A cell whose null failed is finished at once, as failed."""
        tasks = TaskList()
        rules: dict[PowerCell, list[RejectionRule]] = {}
        for cell in (cell for cells in self.power.values() for cell in cells):
            try:
                rules[cell] = [self._rule(cell, quantile) for quantile in cell.quantiles]
            except CellFailed as error:
                yield {cell: error}
                continue
            for rule in rules[cell]:
                tasks.add(cell.sampling, cell.reps, cell.statistic, rule.query)
            if cell.statistic.method == "ttt" and not cell.by_failures:
                tasks.add(cell.sampling, cell.reps, None, FailureCounts(cell.sampling.n))
        for task, summaries in runner.run(_side_by_side(tasks.tasks()), "simulating power"):
            self._keep_counts(task, summaries)
            ready = [cell for cell in self.power[task.sampling, task.count] if cell in rules]
            yield {cell: _or_failure(self._power_row, cell, rules.pop(cell), summaries) for cell in ready}

    def _keep_counts(self, task: Task, summaries: Summaries) -> None:
        if (counts := summaries.get((None, FailureCounts(task.sampling.n)))) is not None:
            self.failures[task.sampling, task.count] = counts
        for (statistic, query), found in summaries.items():
            if isinstance(query, FailedFits):
                self.failed_fits[(task.sampling, task.count), statistic] = int(found[0])

    def failure_tasks(self) -> list[Task]:
        """The simulations that count each alternative's failures. They show which nulls ttt will need."""
        return [
            Task(sampling, {None: [FailureCounts(sampling.n)]}, reps)
            for (sampling, reps), cells in self.power.items()
            if any(cell.by_failures for cell in cells)
        ]

    def null_tasks(self) -> list[Task]:
        """The simulations of every null that some cell needs."""
        tasks = TaskList()
        for (sampling, reps), cells in self.critical.items():
            for cell in cells:
                tasks.add(sampling, reps, cell.statistic, *cell.quantiles)
                if cell.statistic.method == "ttt":
                    tasks.add(sampling, reps, None, FailureCounts(sampling.n))
        for power_cell in (cell for cells in self.power.values() for cell in cells):
            if power_cell.null_source != "simulation":
                continue
            for quantile in power_cell.quantiles:
                for null in filter(None, self._reference_nulls(power_cell, quantile).nulls):
                    tasks.add(null.sampling, null.quantile.reps, null.statistic, null.quantile)
        return tasks.tasks()

    def _reference_nulls(self, cell: PowerCell, quantile: Quantile) -> ReferenceNulls:
        if cell.by_failures:
            return self.nulls_by_failures(cell.sampling, cell.statistic, quantile)
        return ReferenceNulls((Null(cell.null, cell.statistic, quantile),))

    def _reference_nulls_by_failures(
        self, sampling: Sampling, statistic: Statistic, quantile: Quantile
    ) -> ReferenceNulls:
        """The nulls for ttt, where a sample with r failures is compared with complete samples of r."""
        occurrences = self.failures[sampling, quantile.reps]
        fewest, most = np.flatnonzero(occurrences)[[0, -1]].tolist()
        nulls: list[Null | None] = []
        for r in range(fewest, most + 1):
            if occurrences[r] == 0 or r < statistic.least_n:
                nulls.append(None)
                continue
            own = quantile if sampling.stream == 1 else _sized(quantile, int(occurrences[r]))
            nulls.append(Null(Sampling.null(r, None, sampling.stream), statistic.on_complete_data, own))
        return ReferenceNulls(tuple(nulls), fewest)

    def _cutoff(self, null: Null) -> Cutoff:
        cutoff: Cutoff = unless_overflowed(
            self.cutoffs[null], null.statistic, null.sampling, null.quantile.reps
        )
        return cutoff

    def _rule(self, cell: PowerCell, quantile: Quantile) -> RejectionRule:
        """The rule by which one side of a cell's test rejects: a cutoff from each of its nulls."""
        nulls_of_cell = self._reference_nulls(cell, quantile)
        key = nulls_of_cell, quantile.side, cell.null_source
        find_cutoff = self._cutoff if cell.null_source == "simulation" else _large_sample_cutoff
        if key not in self.rules:  # alternatives judged by the same nulls share one rule
            cutoffs = [find_cutoff(null) if null else NEVER for null in nulls_of_cell.nulls]
            thresholds = np.array([cutoff.thresholds for cutoff in cutoffs]).T
            query = Exceedances(quantile.side, thresholds, nulls_of_cell.fewest_failures)
            self.rules[key] = RejectionRule(query, cutoffs)
        return self.rules[key]

    def _critical_row(self, cell: CriticalCell) -> CriticalRow:
        cutoff = self._cutoff(Null(cell.sampling, cell.statistic, cell.quantiles[0]))
        row = critical_row(cell, cutoff, self.failures.get((cell.sampling, cell.reps)))
        if cell.statistic.test.may_fail:
            row["failed"] = self.failed_fits[(cell.sampling, cell.reps), cell.statistic]
        return row

    def _power_row(self, cell: PowerCell, rules: list[RejectionRule], summaries: Summaries) -> PowerRow:
        counted = [
            (
                rule,
                unless_overflowed(
                    summaries[cell.statistic, rule.query], cell.statistic, cell.sampling, cell.reps
                ),
            )
            for rule in rules
        ]
        row = power_row(cell, counted, self.failures.get((cell.sampling, cell.reps)))
        if cell.statistic.test.may_fail:
            row["failed"] = self.failed_fits[(cell.sampling, cell.reps), cell.statistic]
            if cell.null_source == "simulation":
                row["null_failed"] = self._failed_under_null(cell)
        return row

    def _failed_under_null(self, cell: PowerCell) -> int:
        """The failed fits among `reps` null samples. Under ttt, each table counts as often as it is used."""
        nulls, fewest = self._reference_nulls(cell, cell.quantiles[0])
        uses = [cell.reps] if fewest is None else self.failures[cell.sampling, cell.reps][fewest:].tolist()
        total = 0.0
        for null, used in zip(nulls, uses, strict=False):
            if null:
                reps = null.quantile.reps
                total += used * self.failed_fits[(null.sampling, reps), null.statistic] / reps
        return round(total)


def _large_sample_cutoff(null: Null) -> Cutoff:
    sampling, statistic, quantile = null
    value = known_null("normal", statistic, sampling.n).critical_value(quantile.side, float(quantile.tail))
    return Cutoff.fixed(quantile.side * value)


@lru_cache(maxsize=4096)  # the tests of a table ask for the same
def _sized(quantile: Quantile, occurrences: int) -> Quantile:
    """The same quantile, from at least as many replications as there are samples to compare with it.

    The number is rounded up to one of a few, so that cells can share their nulls.
    """
    # One less than a multiple of this has the exact size.
    unit = math.ceil(50 / min(quantile.tail, 1 - quantile.tail))
    growth = 4 ** max(0, math.ceil(math.log((occurrences + 1) / unit, 4) - 1e-9))
    return Quantile(quantile.side, quantile.tail, min(quantile.reps, unit * growth - 1))


def _or_failure(make_row: Callable[..., CellRow], *arguments: object) -> CellRow | CellFailed:
    try:
        return make_row(*arguments)
    except CellFailed as error:
        return error


@overload
def compute_rows(cells: Sequence[CriticalCell], runner: Runner) -> list[CriticalRow]: ...
@overload
def compute_rows(cells: Sequence[PowerCell], runner: Runner) -> list[PowerRow]: ...
@overload
def compute_rows(cells: Sequence[Cell], runner: Runner) -> Sequence[CellRow]: ...
def compute_rows(cells: Sequence[Cell], runner: Runner) -> Sequence[CellRow]:
    """Runs the simulations for these cells, and returns a row for each, in order.

    A cell that fails raises.
    """
    rows: dict[Cell, CellRow] = {}
    for finished in Planner(cells).fill(runner):
        for cell, row in finished.items():
            if isinstance(row, CellFailed):
                raise row
            rows[cell] = row
    return [rows[cell] for cell in cells]
