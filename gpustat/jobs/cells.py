"""Cells of a table, and the fewest simulations that fill them.

Each null is simulated once for all the cells that need it, and tests share their samples.
Commands and studies both come through here; they differ only in their Runner.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from gpustat.engine.quantiles import Quantile
from gpustat.engine.runner import Runner, Task
from gpustat.engine.summaries import Counts, Exceedances, FailureCounts, Overflow, Probe, Summaries
from gpustat.errors import GpustatError
from gpustat.jobs.common import exact
from gpustat.jobs.cutoff import Z_95, Cutoff, Overflowed, sound
from gpustat.laws.sampling import Sampling
from gpustat.stats.statistic import MIN_FAILURES, TAIL_NAMES, Statistic

Row: TypeAlias = dict[str, Any]
Simulation: TypeAlias = tuple[Sampling, int]  # with its number of replications
Rule: TypeAlias = tuple[Exceedances, list[Cutoff]]
NEVER = Cutoff((math.inf,) * 3, (0.0,) * 3)


@lru_cache(maxsize=1024)
def quantile_for(side: int, probability: float, complement: bool, tails: int, reps: int) -> Quantile:
    tail: Fraction = 1 - exact(probability) if complement else exact(probability)
    return Quantile(side, tail / tails, reps)


@dataclass(frozen=True, eq=False, slots=True)
class CriticalCell:
    statistic: Statistic
    sampling: Sampling
    censoring: str | None
    reps: int
    level: float
    side: int
    tails: int = 1

    @property
    def quantile(self) -> Quantile:
        return quantile_for(self.side, self.level, True, self.tails, self.reps)

    def describe(self) -> Row:
        return {
            **self.statistic.describe(),
            "censoring": self.censoring,
            "n": self.sampling.n,
            "level": self.level,
            "tail": TAIL_NAMES[self.side],
            "tails": self.tails,
        }


@dataclass(frozen=True, eq=False, slots=True)
class PowerCell:
    statistic: Statistic
    sampling: Sampling
    censoring: str | None
    reps: int
    null: Sampling
    alt: str
    alpha: float
    alternative: str

    @property
    def quantiles(self) -> list[Quantile]:
        sides = self.statistic.sides(self.alternative)
        return [quantile_for(side, self.alpha, False, len(sides), self.reps) for side in sides]

    def describe(self) -> Row:
        law = self.sampling.law
        return {
            **self.statistic.describe(),
            "censoring": self.censoring,
            "alt": self.alt,
            "family": law.family,
            "theta": law.shape,
            "n": self.sampling.n,
            "alpha": self.alpha,
            "alternative": self.alternative,
        }


Cell: TypeAlias = CriticalCell | PowerCell
Finished: TypeAlias = dict[Cell, Row | GpustatError]


class Wishes:
    """Probes gathered by simulation, each once."""

    def __init__(self) -> None:
        self.asked: dict[Simulation, dict[Statistic | None, dict[Probe, None]]] = defaultdict(dict)

    def add(self, sampling: Sampling, reps: int, statistic: Statistic | None, probe: Probe) -> None:
        self.asked[sampling, reps].setdefault(statistic, {})[probe] = None

    def tasks(self) -> list[Task]:
        return [
            Task(sampling, {statistic: list(found) for statistic, found in probes.items()}, reps)
            for (sampling, reps), probes in self.asked.items()
        ]


class Table:
    """Fills cells in up to three stages: counts of failures (for ttt), nulls, then alternatives."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self.critical: dict[Simulation, list[CriticalCell]] = defaultdict(list)
        self.power: dict[Simulation, list[PowerCell]] = defaultdict(list)
        for cell in cells:
            if isinstance(cell, CriticalCell):
                self.critical[cell.sampling, cell.reps].append(cell)
            else:
                self.power[cell.sampling, cell.reps].append(cell)
        self.failures: dict[Simulation, Counts] = {}
        self.cutoffs: dict[tuple[Sampling, Statistic, Quantile], Cutoff | Overflow] = {}
        self.rules: dict[object, Rule] = {}

    def fill(self, runner: Runner) -> Iterator[Finished]:
        """The cells that each simulation finishes."""
        for task, summaries in runner.run(self.failure_tasks(), "failures"):
            self.failures[task.sampling, task.count] = summaries[None, FailureCounts(task.sampling.n)]
        for task, summaries in runner.run(self.null_tasks(), "null"):
            for (statistic, probe), found in summaries.items():
                if statistic is not None and isinstance(probe, Quantile):
                    cutoff = found if isinstance(found, Overflow) else Cutoff.of(found, probe)
                    self.cutoffs[task.sampling, statistic, probe] = cutoff
            if cells := self.critical.get((task.sampling, task.count)):
                yield {cell: self._critical_row(cell, summaries) for cell in cells}
        wishes = Wishes()
        rules: dict[PowerCell, list[Rule]] = {}
        for cell in (cell for cells in self.power.values() for cell in cells):
            try:
                rules[cell] = [self._rule(cell, quantile) for quantile in cell.quantiles]
            except Overflowed as error:
                yield {cell: error}
                continue
            for probe, _ in rules[cell]:
                wishes.add(cell.sampling, cell.reps, cell.statistic, probe)
        for task, summaries in runner.run(wishes.tasks(), "alternatives"):
            ready = [cell for cell in self.power[task.sampling, task.count] if cell in rules]
            yield {cell: self._power_row(cell, rules.pop(cell), summaries) for cell in ready}

    def failure_tasks(self) -> list[Task]:
        return [
            Task(sampling, {None: [FailureCounts(sampling.n)]}, reps)
            for (sampling, reps), cells in self.power.items()
            if any(cell.statistic.method == "ttt" for cell in cells)
        ]

    def null_tasks(self) -> list[Task]:
        wishes = Wishes()
        for (sampling, reps), cells in self.critical.items():
            for cell in cells:
                wishes.add(sampling, reps, cell.statistic, cell.quantile)
                if cell.statistic.method == "ttt":
                    wishes.add(sampling, reps, None, FailureCounts(sampling.n))
        for judged in (cell for cells in self.power.values() for cell in cells):
            quantiles = judged.quantiles
            for null in filter(None, self._nulls(judged)[1]):
                for quantile in quantiles:
                    wishes.add(null[0], judged.reps, null[1], quantile)
        return wishes.tasks()

    def _nulls(self, cell: PowerCell) -> tuple[int | None, list[tuple[Sampling, Statistic] | None]]:
        """The null that judges a cell. Under ttt: the fewest failures seen, and one for each number."""
        if cell.statistic.method != "ttt":
            return None, [(cell.null, cell.statistic)]
        counts, complete = self.failures[cell.sampling, cell.reps], cell.statistic.on_complete_data
        fewest, most = np.flatnonzero(counts)[[0, -1]].tolist()
        return fewest, [
            (Sampling.null(r), complete) if counts[r] and r >= MIN_FAILURES else None
            for r in range(fewest, most + 1)
        ]

    def _cutoff(self, null: Sampling, statistic: Statistic, quantile: Quantile) -> Cutoff:
        cutoff: Cutoff = sound(self.cutoffs[null, statistic, quantile], statistic, null, quantile.reps)
        return cutoff

    def _rule(self, cell: PowerCell, quantile: Quantile) -> Rule:
        fewest, nulls = self._nulls(cell)
        key = fewest, tuple(nulls), quantile
        if key not in self.rules:  # alternatives judged by the same nulls share one rule
            cutoffs = [self._cutoff(*null, quantile) if null else NEVER for null in nulls]
            thresholds = np.array([cutoff.thresholds for cutoff in cutoffs]).T
            self.rules[key] = Exceedances(quantile.side, thresholds, fewest), cutoffs
        return self.rules[key]

    def _critical_row(self, cell: CriticalCell, summaries: Summaries) -> Row | GpustatError:
        try:
            cutoff = self._cutoff(cell.sampling, cell.statistic, cell.quantile)
        except Overflowed as error:
            return error
        if not math.isfinite(cutoff.thresholds[0]):
            return GpustatError(
                f"at n = {cell.sampling.n} with {cell.censoring}, too many samples have fewer than "
                f"{MIN_FAILURES} failures for a ttt critical value: raise n or censor less."
            )
        low, value, high = sorted(cell.side * threshold for threshold in cutoff.thresholds)
        return {
            **cell.describe(),
            "value": value,
            "se": (high - low) / (2 * Z_95),
            "ci_low": low,
            "ci_high": high,
            "too_few_failures": _too_few(cell, summaries.get((None, FailureCounts(cell.sampling.n)))),
            "reps": cell.reps,
        }

    def _power_row(self, cell: PowerCell, rules: list[Rule], summaries: Summaries) -> Row | GpustatError:
        power = strict = cutoff_variance = 0.0
        for probe, cutoffs in rules:
            try:
                above, reached = sound(
                    summaries[cell.statistic, probe], cell.statistic, cell.sampling, cell.reps
                )
            except Overflowed as error:
                return error
            for beyond, at_least, cutoff in zip(above.T.tolist(), reached.T.tolist(), cutoffs, strict=True):
                loose, best, tight = (
                    a + share * (b - a)
                    for a, b, share in zip(beyond, at_least, cutoff.tie_shares, strict=True)
                )
                power += best
                strict += beyond[1]
                # Each critical value has its own null sample, so their errors add in squares.
                cutoff_variance += ((loose - tight) / (2 * Z_95 * cell.reps)) ** 2
        smoothed = min(power + 0.5, cell.reps + 0.5) / (cell.reps + 1)  # so that 0 and 1 have an error too
        return {
            **cell.describe(),
            "power": min(1.0, power / cell.reps),
            "se": math.sqrt(smoothed * (1 - smoothed) / cell.reps + cutoff_variance),
            "power_nonrandomised": strict / cell.reps,
            "too_few_failures": _too_few(cell, self.failures.get((cell.sampling, cell.reps))),
            "reps": cell.reps,
        }


def _too_few(cell: Cell, failures: Counts | None) -> float:
    if failures is None or cell.statistic.method != "ttt":
        return 0.0
    return int(failures[:MIN_FAILURES].sum()) / cell.reps


def compute_rows(cells: Sequence[Cell], runner: Runner) -> list[Row]:
    """One row a cell, in order. The first cell that fails raises."""
    rows: dict[Cell, Row] = {}
    for finished in Table(cells).fill(runner):
        for cell, row in finished.items():
            if isinstance(row, GpustatError):
                raise row
            rows[cell] = row
    return [rows[cell] for cell in cells]


def failure_warnings(rows: Sequence[Row]) -> list[str]:
    worst = max(rows, key=lambda row: row.get("too_few_failures") or 0, default={})
    if not worst.get("too_few_failures"):
        return []
    return [
        f"up to {100 * worst['too_few_failures']:.3g}% of samples (at n = {worst['n']}) have fewer than "
        f"{MIN_FAILURES} failures. ttt cannot test them, so they count as not rejecting."
    ]
