"""From a job's options to its checked cells."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from gpustat import parsing
from gpustat.backends.costs import Simulation, Workload
from gpustat.distributions.censoring import EXACT_UNDER_TTT, CensoringSpec
from gpustat.distributions.distribution import Distribution
from gpustat.distributions.sampling import Sampling
from gpustat.errors import GpustatError, NotApplicable
from gpustat.fields import KM_CAVEAT
from gpustat.notices import warn
from gpustat.planning.cells import Cell, CriticalCell, PowerCell
from gpustat.planning.known_nulls import NORMAL_WARNING, NullSource, check_censoring, known_null
from gpustat.planning.levels import check_reps, warn_of_large_size, warn_of_low_level
from gpustat.planning.vetting import vet, warn_of_weakness
from gpustat.stats.declare import LifetimeTest
from gpustat.stats.registry import applicable, note_skipped
from gpustat.stats.statistic import Statistic, Variant

DEFAULT_VARIANT = Variant()
MAX_CELLS = 1_000_000


@dataclass
class Grid:
    """What a table's cells share."""

    statistics: list[Statistic]
    censoring: CensoringSpec | None
    alternative: str
    reps: int
    stream: int = 1
    null_source: NullSource = "simulation"

    @classmethod
    def of(
        cls,
        tests: Sequence[LifetimeTest],
        censoring: CensoringSpec | None,
        reps: int,
        variant: Variant = DEFAULT_VARIANT,
        stream: int = 1,
        null_source: NullSource = "simulation",
    ) -> Grid:
        if null_source != "simulation" and variant.method is None:
            variant = variant._replace(method="ttt")  # km has no known null
        statistics = applicable(tests, partial(Statistic.choose, variant=variant, censored=bool(censoring)))
        return cls(statistics, censoring, variant.alternative, reps, stream, null_source)

    def sizes(self, n: object, default: str) -> list[int]:
        """A progressive scheme has its own n."""
        own = self.censoring.fixed_size if self.censoring else None
        return parsing.sample_sizes((own or default) if n is None else n)

    def critical_cells(self, sizes: Sequence[int], levels: Sequence[float]) -> list[CriticalCell]:
        check_cell_count(len(self.statistics) * len(sizes) * len(levels))
        check_censoring(self.null_source, self.censoring)
        nulls = {n: Sampling.null(n, self.censoring, self.stream) for n in sizes}
        label = self.censoring.label if self.censoring else None
        return [
            CriticalCell(
                statistic,
                nulls[n],
                label,
                self.reps,
                level,
                side,
                len(statistic.sides(self.alternative)),
                self.null_source,
            )
            for statistic, usable in self._usable(sizes)
            for n in usable
            for level in levels
            for side in statistic.sides(self.alternative)
        ]

    def power_cells(
        self, distributions: Sequence[Distribution], sizes: Sequence[int], alphas: Sequence[float]
    ) -> list[PowerCell]:
        check_cell_count(len(self.statistics) * len(distributions) * len(sizes) * len(alphas))
        scheme = self.censoring
        drawn = [
            {n: Sampling.alternative(distribution, n, scheme, self.stream) for n in sizes}
            for distribution in distributions
        ]
        plain = {n: Sampling.null(n, scheme, self.stream) for n in sizes}
        pivoted = self._needs_matched_nulls()
        nulls = [
            self._matched_nulls(distribution, sizes) if pivoted else plain for distribution in distributions
        ]
        cells = []
        for statistic, usable in self._usable(sizes):
            used = replace(statistic, pivoted=True) if pivoted and statistic.method == "ttt" else statistic
            cells += [
                PowerCell(
                    statistic=used,
                    sampling=own[n],
                    censoring=scheme.label if scheme else None,
                    reps=self.reps,
                    null=(null if used.pivoted else plain)[n],
                    alt=distribution.label,
                    alpha=alpha,
                    alternative=self.alternative,
                    null_source=self.null_source,
                )
                for distribution, own, null in zip(distributions, drawn, nulls, strict=True)
                for n in usable
                for alpha in alphas
            ]
        return cells

    def _needs_matched_nulls(self) -> bool:
        """Under most censoring, the null of ttt is not exact: it depends on the share that is censored."""
        if (
            self.censoring is None
            or self.censoring.kind in EXACT_UNDER_TTT
            or self.null_source != "simulation"
        ):
            return False
        return any(statistic.method == "ttt" for statistic in self.statistics)

    def _matched_nulls(self, distribution: Distribution, sizes: Sequence[int]) -> dict[int, Sampling]:
        """They censor the same share as the alternative does, like the bootstrap of `gpustat test`."""
        assert self.censoring is not None
        return {
            n: Sampling.null(n, self.censoring.as_fraction(distribution.for_size(n), n), self.stream)
            for n in sizes
        }

    def _usable(self, sizes: Sequence[int]) -> Iterator[tuple[Statistic, list[int]]]:
        """Each statistic with the sizes that it can have. Only a member of a group may lack some."""
        refusals, any_usable = list[NotApplicable](), False
        for statistic in self.statistics:
            usable, refusal = [], None
            for n in sizes:
                try:
                    self._check_size(statistic, n)
                    usable.append(n)
                except NotApplicable as error:
                    if not statistic.test.in_group:
                        raise
                    refusal = refusal or error
            refusals += filter(None, [refusal])
            any_usable |= bool(usable)
            yield statistic, usable
        if refusals and not any_usable:
            raise refusals[0]
        note_skipped(refusals)

    def _check_size(self, statistic: Statistic, n: int) -> None:
        statistic.check_size(n)
        if self.null_source != "simulation":
            failures = Sampling.null(n, self.censoring).fixed_failures or n
            statistic.check_size(failures, "failures")
            known_null(self.null_source, statistic, failures)


def check_cell_count(count: int) -> None:
    if count > MAX_CELLS:
        raise GpustatError(f"that is {count:,} cells, and the limit is {MAX_CELLS:,}: split the job.")


def workload(cells: Iterable[Cell], times: int = 1) -> Workload:
    """Roughly what the planner will simulate, if it is asked so many times."""
    asked: dict[tuple[Sampling, int], dict[Statistic, None]] = defaultdict(dict)
    for cell in cells:
        is_power, is_simulated = isinstance(cell, PowerCell), cell.null_source == "simulation"
        if is_power or is_simulated:
            asked[cell.sampling, cell.reps][cell.statistic] = None
        if isinstance(cell, PowerCell) and is_simulated:
            null = Sampling.null(cell.null.n) if cell.by_failures else cell.null
            asked[null, cell.reps][
                cell.statistic.on_complete_data if cell.by_failures else cell.statistic
            ] = None
    return [Simulation(sampling, list(own), times * reps) for (sampling, reps), own in asked.items()]


def check_cells(cells: Iterable[Cell]) -> None:
    """Refuse what cannot be computed, and warn of what is odd."""
    sizes: dict[Statistic, dict[int, None]] = {}
    examples: dict[object, Cell] = {}
    for cell in cells:
        sizes.setdefault(cell.statistic, {})[cell.sampling.n] = None
        level = cell.level if isinstance(cell, CriticalCell) else (cell.alpha, cell.alternative)
        examples[cell.statistic, level, cell.reps, getattr(cell, "tails", 0), cell.null_source] = cell
    # The rarest tail first, so that a refusal asks for enough replications at once.
    for cell in sorted(examples.values(), key=lambda c: c.reps * min(t := c.quantiles[0].tail, 1 - t)):
        if cell.null_source == "simulation":
            what = f"level {cell.level}" if isinstance(cell, CriticalCell) else f"alpha {cell.alpha}"
            check_reps(cell.reps, cell.quantiles[0].tail, what)
        _warn_of_setting(cell)
    for statistic, used in sizes.items():
        for n in used:
            vet(statistic, n)
        warn_of_weakness(statistic)


def _warn_of_setting(cell: Cell) -> None:
    if isinstance(cell, CriticalCell):
        warn_of_low_level(cell.level)
        if cell.null_source == "normal":
            warn(NORMAL_WARNING)
    else:
        warn_of_large_size(cell.alpha)
        if cell.statistic.method == "km":
            warn(KM_CAVEAT)
