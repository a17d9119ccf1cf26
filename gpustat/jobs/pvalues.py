"""Monte Carlo p-values for one data set, and the combined test."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gpustat.arrays import TIE_TOLERANCE, Floats
from gpustat.engine.quantiles import Quantile
from gpustat.engine.summaries import Exceedances, Probe, Summaries
from gpustat.jobs import normal
from gpustat.jobs.cutoff import sound
from gpustat.laws.sampling import Sampling
from gpustat.stats.statistic import Statistic


class Answer(NamedTuple):
    pvalue: float
    side: int  # the tail that the observed value is nearer to
    critical: dict[int, float]  # by side


class Question:
    """One observed statistic, to be set against its null."""

    def __init__(
        self,
        statistic: Statistic,
        observed: float,
        null: Sampling,
        alternative: str,
        alpha: Fraction,
        reps: int,
    ) -> None:
        self.statistic, self.observed, self.null, self.reps = statistic, observed, null, reps
        self.simulated = statistic.on_complete_data if statistic.method == "ttt" else statistic
        self.sides = statistic.sides(alternative)
        self.tail = alpha / len(self.sides)
        self.counts = {side: Exceedances(side, np.array([[side * observed]])) for side in self.sides}
        self.quantiles = {side: Quantile(side, self.tail, reps) for side in self.sides}

    @property
    def probes(self) -> list[Probe]:
        return [*self.counts.values(), *self.quantiles.values()]

    def simulated_answer(self, summaries: Summaries) -> Answer:
        tails, critical = {}, {}
        for side, quantile in self.quantiles.items():
            window = sound(summaries[self.simulated, quantile], self.statistic, self.null, self.reps)
            critical[side] = side * window.at_rank(quantile.ranks[1])
            tails[side] = (1 + int(summaries[self.simulated, self.counts[side]][1, 0, 0])) / (1 + self.reps)
        return _answer(tails, critical)

    def normal_answer(self) -> Answer:
        null = normal.normal_null(self.simulated, self.null.n)
        return _answer(
            {side: normal.normal_tail(null, side, self.observed) for side in self.sides},
            {side: normal.normal_critical_value(null, side, float(self.tail)) for side in self.sides},
        )


def _answer(tails: dict[int, float], critical: dict[int, float]) -> Answer:
    side = min(tails, key=tails.__getitem__)
    return Answer(min(1.0, len(tails) * tails[side]), side, critical)


class Combined(NamedTuple):
    smallest: float  # the observed smallest p-value
    pvalue: float
    critical: float  # reject when the smallest p-value is below this


def combine(questions: Sequence[Question], simulated: Sequence[Floats], alpha: Fraction) -> Combined:
    """Give every simulated sample the p-values that it would get, and rank the data's smallest.

    The data is pooled with the simulated samples, so all are exchangeable and the level is exact.
    """
    size = len(simulated[0]) + 1
    smallest = np.full(size, size)
    for question, values in zip(questions, simulated, strict=True):
        for side in question.sides:
            pooled = side * np.append(values, question.observed)
            order = np.argsort(pooled)
            ordered = pooled[order]
            reaching = size - np.searchsorted(ordered, ordered - TIE_TOLERANCE * np.abs(ordered))
            smallest[order] = np.minimum(smallest[order], len(question.sides) * reaching)
    allowed = math.floor(alpha * size)
    return Combined(
        int(smallest[-1]) / size,
        int(np.count_nonzero(smallest <= smallest[-1])) / size,
        int(np.partition(smallest, allowed)[allowed]) / size,
    )
