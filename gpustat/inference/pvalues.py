"""Monte Carlo p-values for one data set, and the combined test."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gpustat.arrays import TIE_TOLERANCE, Floats
from gpustat.distributions.sampling import Sampling
from gpustat.engine.pivot import Pivot
from gpustat.engine.quantiles import Quantile
from gpustat.engine.summaries import Exceedances, FailedFits, Query, Summaries
from gpustat.lifetimes.spreading import Recording
from gpustat.planning.known_nulls import KnownNull
from gpustat.planning.rows import unless_overflowed
from gpustat.stats.statistic import LOWER, Statistic


class Outcome(NamedTuple):
    """The result of one test, under one guess at how the times were rounded."""

    statistic: float
    pvalue: float
    side: int  # the tail that the observed value is nearer to
    critical: dict[int, float]  # by side
    opposite_pvalue: float | None = None  # of a one-sided test, had it looked in the other direction


Outcomes = dict[Recording | None, Outcome]  # by how the times were rounded; under None if they stay as given


class Comparison:
    """The statistic of one test on a data set, and its comparison with the null distribution."""

    def __init__(
        self,
        statistic: Statistic,
        observed: Mapping[Recording | None, float],
        alternative: str,
        alpha: Fraction,
    ) -> None:
        self.statistic, self.observed = statistic, observed
        self.sides = statistic.sides(alternative)
        self.tail = alpha / len(self.sides)
        # The same simulation answers for the other direction too.
        is_one_sided = statistic.sidedness(alternative) == "one-sided"
        self.opposite_sides = (-self.sides[0],) if is_one_sided else ()
        self.failed_fits: int | None = None  # among the simulated samples, if the test may fail

    def set_against(self, null: Sampling, simulated: Statistic, reps: int, pivot: Pivot | None) -> None:
        """Chooses the null to simulate, and makes the queries for it.

        `pivot` is for the data's own number of failures.
        """
        self.null, self.simulated, self.reps, self.pivot = null, simulated, reps, pivot
        self.scores = np.array(list(self.observed.values()))
        if pivot:
            self.scores = pivot.of(self.scores, np.full(len(self.scores), pivot.fewest))
        self.counts = {
            side: Exceedances(side, side * self.scores[:, None])
            for side in (*self.sides, *self.opposite_sides)
        }
        self.quantiles = {side: Quantile(side, self.tail, reps) for side in self.sides}

    @property
    def queries(self) -> list[Query]:
        return [*self.counts.values(), *self.quantiles.values()]

    def as_statistic(self, scores: Floats) -> Floats:
        """Simulated values, on the scale of the data's statistic."""
        return self.pivot.inverse(scores[~np.isnan(scores)])[0] if self.pivot else scores

    def simulated_outcomes(self, summaries: Summaries) -> Outcomes:
        tails, critical = {}, {}
        for side, quantile in self.quantiles.items():
            window = unless_overflowed(
                summaries[self.simulated, quantile], self.statistic, self.null, self.reps
            )
            # With a large alpha and few failures, every sample that can be tested may be rejected.
            score = window.at_rank(quantile.ranks[1])
            score = score if score > -math.inf else side * float(self.scores[0]) - 1e3
            critical[side] = (
                float(self.as_statistic(np.array([side * score]))[0]) if self.pivot else side * score
            )
        for side, counts in self.counts.items():
            reached = summaries[self.simulated, counts][1, :, 0]
            reached = np.where(side * self.scores == -math.inf, self.reps, reached)  # none is less extreme
            tails[side] = ((1 + reached) / (1 + self.reps)).tolist()
        if self.statistic.test.may_fail:
            self.failed_fits = int(summaries[self.simulated, FailedFits()][0])
        return self._outcomes(tails, critical)

    def known_outcomes(self, null: KnownNull) -> Outcomes:
        return self._outcomes(
            {
                side: [null.tail(side, x) for x in self.observed.values()]
                for side in (*self.sides, *self.opposite_sides)
            },
            {side: null.critical_value(side, float(self.tail)) for side in self.sides},
        )

    def _outcomes(self, tails: dict[int, list[float]], critical: dict[int, float]) -> Outcomes:
        outcomes = {}
        for k, (recording, value) in enumerate(self.observed.items()):
            side = min(self.sides, key=lambda side: tails[side][k])
            pvalue = min(1.0, len(self.sides) * tails[side][k])
            opposite = min(1.0, tails[-side][k]) if self.opposite_sides else None
            outcomes[recording] = Outcome(value, pvalue, side, critical, opposite)
        return outcomes


def combine(
    comparisons: Sequence[Comparison], simulated: Sequence[Floats], alpha: Fraction
) -> tuple[Outcomes, Floats]:
    """The combined test's outcomes, and its statistic in each simulated sample.

    If every test is one-sided, the outcomes also have the combined p-value of the opposite direction.
    """
    outcomes, null = _smallest_pvalue(comparisons, [each.sides for each in comparisons], simulated, alpha)
    opposite_sides = [each.opposite_sides for each in comparisons]
    if all(opposite_sides):
        opposite, _ = _smallest_pvalue(comparisons, opposite_sides, simulated, alpha)
        for recording, outcome in outcomes.items():
            outcomes[recording] = outcome._replace(opposite_pvalue=opposite[recording].pvalue)
    return outcomes, null


def _smallest_pvalue(
    comparisons: Sequence[Comparison],
    tested_sides: Sequence[tuple[int, ...]],
    simulated: Sequence[Floats],
    alpha: Fraction,
) -> tuple[Outcomes, Floats]:
    """Give every simulated sample the p-values that it would get, and rank the data's smallest.

    The data is pooled with the simulated samples, so all are exchangeable and the level is exact.
    Also returns the simulated samples' smallest p-values.
    """
    size = len(simulated[0]) + 1
    # For each side of each test: the values, and how many simulated ones reach each.
    sides = []
    for comparison, own_sides, values in zip(comparisons, tested_sides, simulated, strict=True):
        for side in own_sides:
            oriented = np.where(np.isnan(values), -np.inf, side * values)
            order = np.argsort(oriented)
            reaching = np.empty(size - 1, dtype=np.int64)
            reaching[order] = size - 1 - np.searchsorted(oriented[order], _less_slack(oriented[order]))
            sides.append((comparison, side, _less_slack(oriented), oriented, reaching))
    outcomes = {}
    for recording in max(
        (comparison.observed for comparison in comparisons), key=lambda seen: (None not in seen, len(seen))
    ):
        smallest, own = np.full(size - 1, size), size
        for comparison, side, lowered, oriented, reaching in sides:
            place = list(comparison.observed).index(recording) if recording in comparison.observed else 0
            score, tails = side * comparison.scores[place], len(comparison.sides)
            smallest = np.minimum(smallest, tails * (reaching + (score >= lowered)))
            own = min(own, tails * (1 + int(np.count_nonzero(oriented >= _less_slack(score)))))
        allowed = math.floor(alpha * size)
        critical = int(np.partition(np.append(smallest, own), allowed)[allowed]) / size
        outcomes[recording] = Outcome(
            own / size, (1 + int(np.count_nonzero(smallest <= own))) / size, LOWER, {LOWER: critical}
        )
    return outcomes, smallest / size


def _less_slack(values: Floats) -> Floats:
    return values * (1 - TIE_TOLERANCE * np.sign(values))
