"""One group of a data set: what is asked of the simulation, and the rows that come of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from gpustat.arrays import Floats
from gpustat.backends.base import Backend
from gpustat.distributions.sampling import Sampling
from gpustat.engine.pivot import find_pivots
from gpustat.engine.summaries import Leading, Summaries
from gpustat.errors import GpustatError
from gpustat.fields import Estimates, OccasionalTestFields, TestRow, Verdict
from gpustat.inference import bootstrap, observed
from gpustat.inference.description import Description
from gpustat.inference.pvalues import Comparison, Outcomes, combine
from gpustat.lifetimes.rounding import Declaration, Rounding
from gpustat.lifetimes.sample import Lifetimes
from gpustat.lifetimes.spreading import Recording
from gpustat.notices import about_group, note, warn
from gpustat.output.conclusion import shared_direction
from gpustat.planning.known_nulls import KnownNull, NullSource, known_null, source_fields
from gpustat.planning.levels import exact
from gpustat.planning.rows import failed_fit_warnings
from gpustat.planning.vetting import warn_of_weakness, weakness
from gpustat.results.exponentiality import GroupResult, RoundingReport
from gpustat.stats.declare import LifetimeTest
from gpustat.stats.registry import applicable
from gpustat.stats.statistic import LOWER, TAIL_NAMES, UPPER, Statistic, Variant

# The other two of the five also reject very dispersed samples, which are the opposite of ageing.
MONOTONE_TESTS = ("nrbu", "odl", "nbrul")
FINDINGS = {
    "ageing": "of ageing",
    "improving": "of improving with age",
    "two-sided": "against exponentiality",
}
OPPOSITE_DIRECTIONS = {"ageing": "improving", "improving": "ageing"}


@dataclass(frozen=True)
class Request:
    """The tests and options of one call, which all the groups of its data set share."""

    tests: Sequence[LifetimeTest]
    by_default: bool  # no test was named
    combined: bool
    alpha: float
    variant: Variant
    rounding: Declaration
    stream: int
    seed: int  # for the tests that take `rng`
    null_source: NullSource


class Group:
    """One group of a data set on its way to a verdict: its statistics, its nulls, and then its rows."""

    def __init__(self, name: str | None, data: Lifetimes, request: Request) -> None:
        self.name, self.data, self.units, self.request = name, data, data.units, request
        self.alternative = request.variant.alternative
        observed.check_failures(self.units)
        self.rounding = Rounding(data, request.rounding)
        self.comparisons = applicable(request.tests, self._compare, name)
        statistics = [comparison.statistic for comparison in self.comparisons]
        if request.combined and len({statistic.method for statistic in statistics}) > 1:
            raise GpustatError(
                "the combined test needs one method for all its tests: use --method ttt, in the invariant "
                "form."
            )
        self.spread = any(None not in comparison.observed for comparison in self.comparisons)
        one_sided = all(statistic.sidedness(self.alternative) == "one-sided" for statistic in statistics)
        self.weaknesses = list(observed.weaknesses(self.rounding, self.spread, one_sided))
        warn(*(about_group(name, message) for message in self.weaknesses))
        if request.rounding.convention not in (None, "none") and not self.spread:
            cause = (
                f"the step of {self.rounding.lattice.step:g} is negligible"
                if self.rounding.lattice
                else "the failure times fit no step"
            )
            note(about_group(name, f"{cause}, so the times stay as given"))
        self.nulls = {method: self._null(method) for method in {statistic.method for statistic in statistics}}
        if request.null_source == "exact" and any(null.censoring for null in self.nulls.values()):
            raise GpustatError(
                "--exact covers complete data, and type II and progressive censoring with exact times. Here "
                "units left between the failures, or may have: leave --exact out to simulate."
            )
        self.description = Description(data, self.rounding, request.alpha)

    def _compare(self, test: LifetimeTest) -> Comparison:
        request = self.request
        statistic = observed.choose_statistic(test, self.units, request.variant)
        observed.vet_on(statistic, self.units)
        if request.null_source != "simulation":
            self._known_null(statistic)  # so that a group's member without one is skipped
        values = observed.observe(statistic, self.rounding, request.seed)
        warn_of_weakness(statistic)
        observed.warn_of_method(statistic)
        return Comparison(statistic, values, self.alternative, exact(request.alpha))

    def _known_null(self, statistic: Statistic) -> KnownNull:
        return known_null(self.request.null_source, statistic, self.units.failures)

    def _null(self, method: str) -> Sampling:
        """The null to simulate for this method.

        It is built from the times as recorded, so it serves every rounding.
        """
        units, stream = self.units, self.request.stream
        if method == "km":
            return bootstrap.km_bootstrap(units, stream)
        # Rounding ties survivors to failures, which makes any censoring look like type II.
        if units.failures == units.n or (not self.spread and bootstrap.plain_table_is_exact(units)):
            return Sampling.null(units.failures, None, stream)
        return bootstrap.ttt_bootstrap(units, stream)

    def as_simulated(self, comparison: Comparison) -> Statistic:
        statistic = comparison.statistic
        if statistic.method != "ttt":
            return statistic
        return replace(statistic, pivoted=True) if self.nulls["ttt"].censoring else statistic.on_complete_data

    def prepare(self, backend: Backend, reps: int) -> None:
        simulated, r = {c: self.as_simulated(c) for c in self.comparisons}, self.units.failures
        pivots = find_pivots(
            backend, [statistic for statistic in simulated.values() if statistic.pivoted], r, r
        )
        for comparison, statistic in simulated.items():
            comparison.set_against(
                self.nulls[comparison.statistic.method], statistic, reps, pivots.get(statistic)
            )

    def without_simulation(self) -> GroupResult:
        outcomes = [c.known_outcomes(self._known_null(c.statistic)) for c in self.comparisons]
        return self._result(outcomes, None, None, [])

    def simulated(self, summaries: dict[Sampling, Summaries], leading: Leading, kept: int) -> GroupResult:
        """The group's result, from the simulation's summaries. It keeps `kept` of the simulated values."""
        outcomes = [c.simulated_outcomes(summaries[c.null]) for c in self.comparisons]
        values = {c: summaries[c.null][c.simulated, leading] for c in self.comparisons}
        nulls = [c.as_statistic(values[c][:kept].copy()) for c in self.comparisons]
        combined = None
        if self.request.combined:
            members = list(self._members())
            combined = combine(members, [values[c] for c in members], exact(self.request.alpha))
        result = self._result(
            outcomes, combined[0] if combined else None, len(values[self.comparisons[0]]), nulls
        )
        return result._replace(combined_null=combined[1][:kept].copy()) if combined else result

    def _members(self) -> Iterator[Comparison]:
        return (
            c
            for c in self.comparisons
            if not self.request.by_default or c.statistic.test.name in MONOTONE_TESTS
        )

    def _result(
        self,
        outcomes: list[Outcomes],
        combined: Outcomes | None,
        combined_reps: int | None,
        nulls: list[Floats],
    ) -> GroupResult:
        headline = combined or outcomes[0]
        used = _cautious(headline)
        summary = self.description.fields(list(headline), used)
        rows = [
            self._row(c.statistic, found, c.reps if nulls else None, summary)
            for c, found in zip(self.comparisons, outcomes, strict=True)
        ]
        if combined:
            rows.append(self._combined_row(rows, combined, combined_reps))
        for row, comparison in zip(rows, self.comparisons, strict=False):
            if comparison.failed_fits is not None:
                row["failed"] = comparison.failed_fits
        warn(*(about_group(self.name, message) for message in failed_fit_warnings(rows)))
        spread = self.rounding.spread(used) if used else None
        report = self._rounding_report(outcomes, combined) if self.spread else None
        direction = rows[-1 if combined else 0]["direction"]
        assumptions = self.description.assumptions(self.name, list(headline), used, direction)
        verdicts = rows[-1:] if combined else rows
        found_something = any(row["reject"] or row["direction"] for row in verdicts)
        if self.units.failures < observed.FEW_FAILURES and not found_something:
            few = (
                f"few failures (only {self.units.failures}): power is low, so failing to reject says little."
            )
            self.weaknesses.append(few)
            warn(about_group(self.name, few))
        assumptions["warnings"] = self.weaknesses
        if assumptions["advice"]:
            warn(about_group(self.name, assumptions["advice"]))
        return GroupResult(self.name, self.data, rows, nulls, None, report, spread, assumptions)

    def _rounding_report(self, outcomes: list[Outcomes], combined: Outcomes | None) -> RoundingReport:
        """A report of how one p-value depends on the way that the times were rounded.

        That p-value is the combined row's, or else that of the first test which the rounding affects.
        """
        assert self.rounding.lattice is not None
        shown = combined or next(found for found in outcomes if None not in found)
        by_convention: dict[str, float] = {}
        by_entry: dict[str, float] = {}
        opposite: dict[str, float] = {}
        for recording, outcome in shown.items():
            if recording is not None:
                entry = "exact" if recording.entries == "exact" else "rounded"
                for largest, name in ((by_convention, recording.convention), (by_entry, entry)):
                    largest[name] = max(largest.get(name, 0.0), outcome.pvalue)
                if outcome.opposite_pvalue is not None:
                    name = recording.convention
                    opposite[name] = max(opposite.get(name, 0.0), outcome.opposite_pvalue)
        return RoundingReport(
            group=self.name,
            step=self.rounding.lattice.step,
            declared=self.request.rounding.convention is not None,
            test="combined" if combined else self.comparisons[outcomes.index(shown)].statistic.test.label,
            pvalues=by_convention,
            opposite_pvalues=opposite,
            entry_pvalues=by_entry if len(by_entry) > 1 else {},
        )

    def _row(
        self,
        statistic: Statistic,
        outcomes: Outcomes,
        reps: int | None,
        summary: Estimates,
    ) -> TestRow:
        request = self.request
        outcome, directional = outcomes[_cautious(outcomes)], statistic.test.is_directional
        sought = self.alternative if directional else "two-sided"
        seen = "ageing" if (outcome.side,) == statistic.sides("ageing") else "improving"
        notes = []
        if request.by_default and request.combined and statistic.test.name not in MONOTONE_TESTS:
            notes.append("not in the combined row")
        if statistic.test.in_group and weakness(statistic):
            notes.append("little power in small samples")
        group: OccasionalTestFields = {} if self.name is None else {"group": self.name}
        return {
            **group,
            **statistic.describe(),
            "n": self.units.n,
            "events": self.units.failures,
            "alternative": self.alternative,
            "alpha": request.alpha,
            **self._verdict(outcomes, reps, sought, seen if directional else sought, notes),
            "sidedness": statistic.sidedness(self.alternative),
            **summary,
            **source_fields(request.null_source),
        }

    def _combined_row(self, rows: list[TestRow], outcomes: Outcomes, reps: int | None) -> TestRow:
        """The row of the combined test, given the rows of the single tests."""
        first, members = rows[0], list(self._members())
        tests = [comparison.statistic.test for comparison in members]
        sought = self.alternative if all(test.is_directional for test in tests) else "two-sided"
        *others, last = (test.label for test in tests)
        names = (
            f"all {len(tests)} tests"
            if len(tests) > 5
            else f"{', '.join(others)} and {last}"
            if others
            else last
        )
        row: TestRow = {
            **first,
            "test": "combined",
            "parameters": "",
            **self._verdict(outcomes, reps, sought, sought, [f"rests on {names}"]),
            "sidedness": "omnibus" if sought != self.alternative else first["sidedness"],
        }
        if row["reject"] and sought == "two-sided":
            row["direction"] = shared_direction([rows[self.comparisons.index(each)] for each in members])
        return row

    def _verdict(
        self, outcomes: Outcomes, reps: int | None, sought: str, seen: str, notes: list[str]
    ) -> Verdict:
        recording = _cautious(outcomes)
        value, pvalue, side, critical, _ = outcomes[recording]
        reject = pvalue <= self.request.alpha
        if reject and len({outcome.side for outcome in outcomes.values()}) > 1:
            notes = [*notes, "its direction depends on the rounding"]
            seen = "two-sided"
        if reject and seen != "two-sided" and self.description.directions(recording) != {seen}:
            notes, seen = [*notes, "the data leans the other way"], "two-sided"
        opposite_pvalue, opposite_direction = self._opposite(outcomes)
        return {
            "statistic": value,
            "critical_value": critical[side],
            "tail": TAIL_NAMES[side],
            "critical_low": critical.get(LOWER),
            "critical_high": critical.get(UPPER),
            "pvalue": pvalue,
            "pvalue_se": math.sqrt(pvalue * (len(critical) - pvalue) / reps) if reps else None,
            "reject": reject,
            "verdict": f"evidence {FINDINGS[seen]}" if reject else f"no evidence {FINDINGS[sought]}",
            "opposite_pvalue": opposite_pvalue,
            "direction": seen if reject and seen != "two-sided" else opposite_direction,
            "reps": reps,
            "note": "; ".join(notes),
            "rounding": recording.convention if recording else None,
            "step": self.rounding.lattice.step if recording and self.rounding.lattice else None,
        }

    def _opposite(self, outcomes: Outcomes) -> tuple[float | None, str | None]:
        """A one-sided test's p-value in the direction that was not asked for, and that direction if shown.

        The rules are those of the direction that was asked for: the largest p-value of any rounding counts,
        and the data must lean the same way.
        """
        pvalues = {
            recording: outcome.opposite_pvalue
            for recording, outcome in outcomes.items()
            if outcome.opposite_pvalue is not None
        }
        if not pvalues:
            return None, None
        recording = max(pvalues, key=pvalues.__getitem__)
        pvalue, direction = pvalues[recording], OPPOSITE_DIRECTIONS[self.alternative]
        is_shown = pvalue <= self.request.alpha and self.description.directions(recording) == {direction}
        return pvalue, direction if is_shown else None


def _cautious(outcomes: Outcomes) -> Recording | None:
    """The recording with the largest p-value; at a tie, the one whose statistic is least extreme."""
    return max(
        outcomes, key=lambda name: (outcomes[name].pvalue, -outcomes[name].side * outcomes[name].statistic)
    )
