"""The cells of a table: what each is about, and the quantiles that it needs."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import ClassVar, TypeAlias

from gpustat.distributions.distribution import exponential
from gpustat.distributions.resampling import bootstrap
from gpustat.distributions.sampling import Sampling
from gpustat.engine.quantiles import Quantile
from gpustat.fields import CriticalSetting, OccasionalFields, PowerSetting
from gpustat.planning.known_nulls import NullSource
from gpustat.planning.levels import exact
from gpustat.stats.statistic import TAIL_NAMES, Statistic


@lru_cache(maxsize=4096)
def quantile_for(side: int, probability: float, complement: bool, tails: int, reps: int) -> Quantile:
    tail: Fraction = 1 - exact(probability) if complement else exact(probability)
    return Quantile(side, tail / tails, reps)


def _null_field(label: str | None) -> OccasionalFields:
    return {} if label is None else {"null": label}


@dataclass(frozen=True, eq=False, slots=True)
class CriticalCell:
    """One critical value to find: a test at one sample size, level and side."""

    kind: ClassVar[str] = "critical_values"

    statistic: Statistic
    sampling: Sampling
    censoring: str | None
    reps: int
    level: float
    side: int
    tails: int = 1
    null_source: NullSource = "simulation"
    null_label: str | None = None  # if the user named the null

    @property
    def null(self) -> Sampling:
        return self.sampling

    @property
    def quantiles(self) -> list[Quantile]:
        return [quantile_for(self.side, self.level, True, self.tails, self.reps)]

    def describe(self) -> CriticalSetting:
        return {
            **self.statistic.describe(),
            "censoring": self.censoring,
            **_null_field(self.null_label),
            "n": self.sampling.n,
            "level": self.level,
            "tail": TAIL_NAMES[self.side],
            "tails": self.tails,
            "sidedness": self.statistic.sidedness("two-sided" if self.tails == 2 else "ageing"),
        }


@dataclass(frozen=True, eq=False, slots=True)
class PowerCell:
    """One power to find: a test against one alternative, at one sample size and level."""

    kind: ClassVar[str] = "power"

    statistic: Statistic
    sampling: Sampling
    censoring: str | None
    reps: int
    null: Sampling
    alt: str
    alpha: float
    alternative: str
    null_source: NullSource = "simulation"
    null_label: str | None = None  # if the user named the null

    @property
    def by_failures(self) -> bool:
        """Whether each sample is judged by the complete-data table for its own number of failures."""
        is_plain = self.null.distribution.is_unit_exponential and not self.statistic.pivoted
        return self.statistic.method == "ttt" and is_plain

    @property
    def is_size(self) -> bool:
        """Whether the alternative is the null, perhaps on another scale, so that its power is a size."""
        null = self.null.distribution
        return self.sampling.distribution.has_the_shape_of(
            exponential() if null.sampler is bootstrap else null
        )

    @property
    def quantiles(self) -> list[Quantile]:
        sides = self.statistic.sides(self.alternative)
        return [quantile_for(side, self.alpha, False, len(sides), self.reps) for side in sides]

    def describe(self) -> PowerSetting:
        distribution = self.sampling.distribution
        return {
            **self.statistic.describe(),
            "censoring": self.censoring,
            **_null_field(self.null_label),
            "alt": self.alt,
            "family": distribution.family,
            "theta": distribution.shape,
            "n": self.sampling.n,
            "alpha": self.alpha,
            "alternative": self.alternative,
            "sidedness": self.statistic.sidedness(self.alternative),
        }


Cell: TypeAlias = CriticalCell | PowerCell
