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
from gpustat.distributions.resampling import Resampler
from gpustat.distributions.resolve import Null
from gpustat.distributions.sampling import NULL, Sampling
from gpustat.errors import GpustatError, NotApplicable
from gpustat.fields import KM_CAVEAT
from gpustat.notices import warn
from gpustat.planning.cells import Cell, CriticalCell, PowerCell
from gpustat.planning.known_nulls import NORMAL_WARNING, NullSource, check_censoring, known_null
from gpustat.planning.levels import check_reps, warn_of_large_size, warn_of_low_level
from gpustat.planning.resampled import resampled_null
from gpustat.planning.vetting import vet, warn_of_weakness
from gpustat.stats.declare import LifetimeTest
from gpustat.stats.registry import applicable, note_skipped
from gpustat.stats.statistic import Statistic, Variant

DEFAULT_VARIANT = Variant()
MAX_CELLS = 1_000_000


@dataclass
class Grid:
    """The statistics, censoring and settings that all the cells of one table share."""

    statistics: list[Statistic]
    censoring: CensoringSpec | None
    variant: Variant
    reps: int
    stream: int = 1
    null_source: NullSource = "simulation"
    null: Null | None = None  # if the user named one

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
        return cls(statistics, censoring, variant, reps, stream, null_source)

    def sizes(self, n: object, default: str) -> list[int]:
        """The sample sizes that the user's `n` asks for. A progressive scheme has an n of its own."""
        own = self.censoring.fixed_size if self.censoring else None
        return parsing.sample_sizes((own or default) if n is None else n)

    def under(self, null: Null | None) -> Grid:
        grid = replace(self, null=null)
        if null and grid._has_own_null and self.null_source != "simulation":
            raise GpustatError(
                f"--exact and --approx are for the exponential null: leave them out to simulate {null.label}."
            )
        return grid

    @property
    def _has_own_null(self) -> bool:
        return isinstance(self.null, Resampler) or not (self.null is None or self.null.is_unit_exponential)

    def _null_sampling(self, n: int) -> Sampling:
        if isinstance(self.null, Resampler):
            raise GpustatError(
                f"{self.null.label} resamples an alternative, so it has no critical values of its own: give "
                "it to power, or to simulate with an alternative."
            )
        if self.null and self._has_own_null:
            return replace(Sampling.alternative(self.null, n, self.censoring, self.stream), role=NULL)
        return Sampling.null(n, self.censoring, self.stream)

    def _for_designs(self, example: Distribution) -> Grid:
        """This grid with the tests' versions for censored samples.

        Under the default null, only ttt will do.
        """
        if self.censoring:
            raise GpustatError(f"the design {example.label} has its own censoring: leave --censoring out.")
        if self.null_source != "simulation":
            raise GpustatError(f"--approx does not cover the design {example.label}: leave it out.")
        choose = partial(
            Statistic.choose, variant=self.variant, censored=True, for_data=not self._has_own_null
        )
        return replace(self, statistics=applicable([each.test for each in self.statistics], choose))

    def critical_cells(self, sizes: Sequence[int], levels: Sequence[float]) -> list[CriticalCell]:
        check_cell_count(len(self.statistics) * len(sizes) * len(levels))
        check_censoring(self.null_source, self.censoring)
        nulls = {n: self._null_sampling(n) for n in sizes}
        example = nulls[sizes[0]]
        grid = self._for_designs(example.distribution) if example.distribution.is_design else self
        return [
            CriticalCell(
                statistic=statistic,
                sampling=nulls[n],
                censoring=self._censoring_label(example),
                reps=self.reps,
                level=level,
                side=side,
                tails=len(statistic.sides(self.variant.alternative)),
                null_source=self.null_source,
                null_label=self.null.label if self.null else None,
            )
            for statistic, usable in grid._usable(sizes)
            for n in usable
            for level in levels
            for side in statistic.sides(self.variant.alternative)
        ]

    def _censoring_label(self, sampling: Sampling) -> str | None:
        if sampling.distribution.is_design:
            return "design"
        return self.censoring.label if self.censoring else None

    def power_cells(
        self, distributions: Sequence[Distribution], sizes: Sequence[int], alphas: Sequence[float]
    ) -> list[PowerCell]:
        check_cell_count(len(self.statistics) * len(distributions) * len(sizes) * len(alphas))
        drawn = [
            {n: Sampling.alternative(distribution, n, self.censoring, self.stream) for n in sizes}
            for distribution in distributions
        ]
        designs = [own for own in drawn if own[sizes[0]].distribution.is_design]
        plain = [own for own in drawn if not own[sizes[0]].distribution.is_design]
        cells = self._power_cells(plain, sizes, alphas) if plain else []
        if designs:
            cells += self._for_designs(designs[0][sizes[0]].distribution)._power_cells(designs, sizes, alphas)
        return cells

    def _power_cells(
        self, drawn: list[dict[int, Sampling]], sizes: Sequence[int], alphas: Sequence[float]
    ) -> list[PowerCell]:
        """The cells of a table of power. `drawn` has each alternative's samplings, by n."""
        pivoted = self._needs_matched_nulls()
        plain = self._nulls_for(drawn, sizes)
        matched = [self._matched_nulls(own) for own in drawn] if pivoted else plain
        cells = []
        for statistic, usable in self._usable(sizes):
            used = replace(statistic, pivoted=True) if pivoted and statistic.method == "ttt" else statistic
            cells += [
                PowerCell(
                    statistic=used,
                    sampling=own[n],
                    censoring=self._censoring_label(own[n]),
                    reps=self.reps,
                    null=null[n],
                    alt=own[n].distribution.label,
                    alpha=alpha,
                    alternative=self.variant.alternative,
                    null_source=self.null_source,
                    null_label=self.null.label if self.null else None,
                )
                for own, null in zip(drawn, matched if used.pivoted else plain, strict=True)
                for n in usable
                for alpha in alphas
            ]
        return cells

    def _nulls_for(self, drawn: list[dict[int, Sampling]], sizes: Sequence[int]) -> list[dict[int, Sampling]]:
        """The nulls of each alternative, by n. They all share one, unless it resamples them."""
        if isinstance(self.null, Resampler):
            return [{n: resampled_null(self.null, own[n]) for n in sizes} for own in drawn]
        return [{n: self._null_sampling(n) for n in sizes}] * len(drawn)

    def _needs_matched_nulls(self) -> bool:
        """Whether each alternative needs a null that is censored as much as it is.

        Under most censoring, the null of ttt is not exact: it depends on the share that is censored.
        """
        if self.censoring is None or self.censoring.kind in EXACT_UNDER_TTT:
            return False
        is_simulated_exponential = self.null_source == "simulation" and not self._has_own_null
        return is_simulated_exponential and any(statistic.method == "ttt" for statistic in self.statistics)

    def _matched_nulls(self, drawn: dict[int, Sampling]) -> dict[int, Sampling]:
        """Nulls that censor the same share as this alternative does, like the bootstrap of `gpustat test`."""
        assert self.censoring is not None
        return {
            n: Sampling.null(n, self.censoring.as_fraction(own.distribution, n), self.stream)
            for n, own in drawn.items()
        }

    def _usable(self, sizes: Sequence[int]) -> Iterator[tuple[Statistic, list[int]]]:
        """Yields each statistic with the sizes that it can have. Only a member of a group may lack some."""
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
    """The rough list of what the planner will simulate for these cells, if it is asked `times` times."""
    asked: dict[tuple[Sampling, int], dict[Statistic, None]] = defaultdict(dict)
    for cell in cells:
        is_power, is_simulated = isinstance(cell, PowerCell), cell.null_source == "simulation"
        if is_power or is_simulated:
            asked[cell.sampling, cell.reps][cell.statistic] = None
        if isinstance(cell, PowerCell) and is_simulated:
            null, statistic = cell.null, cell.statistic
            if cell.by_failures:
                null, statistic = Sampling.null(null.n), statistic.on_complete_data
            asked[null, cell.reps][statistic] = None
    return [Simulation(sampling, list(own), times * reps) for (sampling, reps), own in asked.items()]


def check_cells(cells: Iterable[Cell]) -> None:
    """Refuse what cannot be computed, and warn of what is odd."""
    sizes: dict[Statistic, dict[tuple[int, Distribution], None]] = {}
    examples: dict[object, Cell] = {}
    for cell in cells:
        if isinstance(cell, PowerCell) and (cell.null_label or cell.censoring == "design"):
            _check_null_matches(cell)
        sizes.setdefault(cell.statistic, {})[cell.sampling.n, cell.null.distribution] = None
        level = cell.level if isinstance(cell, CriticalCell) else (cell.alpha, cell.alternative)
        examples[cell.statistic, level, cell.reps, getattr(cell, "tails", 0), cell.null_source] = cell
    # The rarest tail first, so that a refusal asks for enough replications at once.
    for cell in sorted(examples.values(), key=lambda c: c.reps * min(t := c.quantiles[0].tail, 1 - t)):
        if cell.null_source == "simulation":
            what = f"level {cell.level}" if isinstance(cell, CriticalCell) else f"alpha {cell.alpha}"
            check_reps(cell.reps, cell.quantiles[0].tail, what)
        _warn_of_setting(cell)
    for statistic, used in sizes.items():
        for n, null in used:
            vet(statistic, n, null=null)
        warn_of_weakness(statistic)


def _check_null_matches(cell: PowerCell) -> None:
    """A critical value from complete samples says nothing of censored ones, or the other way round."""
    if cell.censoring == "design" and cell.by_failures:
        warn(
            f"the samples of {cell.alt} are judged by the complete-data tables of ttt, whose size is exact "
            "only if units leave at failures or at a constant rate. To simulate the null, give the design "
            "with exponential lifetimes as --null."
        )
    elif cell.sampling.censoring and not cell.null.censoring:
        raise GpustatError(
            f"the design {cell.alt} is censored, so under method {cell.statistic.method} its null must be "
            "too: give --null a design that returns (times, events)."
        )
    elif cell.null.censoring and not cell.sampling.censoring:
        raise GpustatError(
            f"the null {cell.null_label} is a censored design, and {cell.alt} is complete: give --alt a "
            "design too, or add --censoring."
        )


def _warn_of_setting(cell: Cell) -> None:
    if isinstance(cell, CriticalCell):
        warn_of_low_level(cell.level)
        if cell.null_source == "normal":
            warn(NORMAL_WARNING)
    else:
        warn_of_large_size(cell.alpha)
        if cell.statistic.method == "km" and cell.null_label is None:
            warn(KM_CAVEAT)
