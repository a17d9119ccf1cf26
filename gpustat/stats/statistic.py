"""A test together with the choices that make it one number per sample."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from gpustat import parsing
from gpustat.errors import GpustatError, NotApplicable
from gpustat.fields import StatisticFields
from gpustat.options import ALTERNATIVES, ESTIMATORS, FORMS, METHODS
from gpustat.stats.declare import MAX_N_BY_DEGREE, LifetimeTest, MomentTest, PairwiseTest, SortedTest
from gpustat.stats.expression import Expression, Moments, expand, unbiased

MIN_FAILURES = 3

# A statistic times its side's sign rejects for large values.
UPPER, LOWER = 1, -1
TAIL_NAMES = {UPPER: "upper", LOWER: "lower"}


class Preparation(NamedTuple):
    """How a sample is prepared. Statistics with one preparation share the work."""

    weighting: str  # equal, km, km_late or ttt
    normalise: bool


def parse_alternative(value: object) -> str:
    aliases = {"aging": "ageing", "dual": "improving"}
    value = aliases.get(value.lower(), value) if isinstance(value, str) else value
    return parsing.choice(value, "alternative", ALTERNATIVES)


class Variant(NamedTuple):
    """The user's choices of how each test is computed, and in which direction it looks."""

    form: str = "invariant"
    estimator: str = "v"
    method: str | None = None  # None leaves it to each test
    alternative: str = "ageing"

    @classmethod
    def parse(
        cls, form: object, estimator: object, method: object, alternative: object = "ageing"
    ) -> Variant:
        return cls(
            parsing.choice(form, "form", FORMS),
            parsing.choice(estimator, "estimator", ESTIMATORS),
            None if method is None else parsing.choice(method, "method", METHODS),
            parse_alternative(alternative),
        )


@dataclass(frozen=True)
class Statistic:
    """A test together with the form, the estimator and the method that make it one number for each sample."""

    test: LifetimeTest
    form: str = "invariant"
    estimator: str = "v"
    method: str = "complete"
    pivoted: bool = False  # a ttt statistic put on one scale for every number of failures: see pivot.py

    @classmethod
    def choose(
        cls, test: LifetimeTest, variant: Variant, *, censored: bool, for_data: bool = False
    ) -> Statistic:
        """Settle the method, and refuse a variant that the test does not have."""
        form, estimator, asked, _ = variant
        if (estimator != "v" and isinstance(test, SortedTest)) or (estimator, test.degree) == ("v-n1", 3):
            raise NotApplicable(test.label, f"has no estimator {estimator}", "leave --estimator out")
        if not censored:
            return cls(test, form, estimator)
        if estimator != "v":
            raise GpustatError(f"censored data has estimator v only, not {estimator}: leave --estimator out.")
        if asked == "km" and not test.has_km:
            raise NotApplicable(test.label, "has no Kaplan-Meier version", "use --method ttt")
        # On a data set only ttt holds its level, but it needs the invariant form.
        needs_ttt = for_data and form == "invariant" and isinstance(test, MomentTest)
        statistic = cls(
            test, form, estimator, asked or ("km" if test.prefers_km and not needs_ttt else "ttt")
        )
        if statistic.method == "ttt" and not statistic.preparation.normalise:
            fix = "--form invariant or --method km" if test.has_km else "--form invariant"
            raise NotApplicable(
                test.label, "is not scale-free in the published form, as method ttt needs", f"use {fix}"
            )
        return statistic

    @cached_property
    def preparation(self) -> Preparation:
        test = self.test
        normalise = self.form == "invariant" or (test.built_in and isinstance(test, SortedTest))
        if self.method == "km" and not normalise and isinstance(test, MomentTest) and test.printed_km:
            return Preparation("km_late", False)
        return Preparation("equal" if self.method == "complete" else self.method, normalise)

    @cached_property
    def on_complete_data(self) -> Statistic:
        """The statistic whose table judges this one's ttt transform."""
        return Statistic(self.test, self.form, self.estimator)

    @cached_property
    def least_n(self) -> int:
        """The smallest sample that it can be computed on. Under ttt, this counts the failures."""
        distinct = self.test.degree if isinstance(self.test, PairwiseTest) and self.estimator == "u" else 2
        return max(self.test.min_n, distinct, MIN_FAILURES if self.method == "ttt" else 2)

    def sides(self, alternative: str) -> tuple[int, ...]:
        omnibus = {"omnibus": (UPPER,), "omnibus-lower": (LOWER,), "two-sided": (LOWER, UPPER)}
        if not self.test.is_directional:
            return omnibus[self.test.rejects]
        ageing = UPPER if self.test.rejects == "upper" else LOWER
        return {"ageing": (ageing,), "improving": (-ageing,), "two-sided": (LOWER, UPPER)}[alternative]

    def sidedness(self, alternative: str) -> str:
        if not self.test.is_directional:
            return "omnibus"
        return "two-sided" if alternative == "two-sided" else "one-sided"

    def describe(self) -> StatisticFields:
        return {
            "test": self.test.label,
            "parameters": parsing.spelled(self.test.parameters),
            "form": self.form,
            "estimator": self.estimator,
            "method": self.method,
        }

    def is_expanded(self, n: int) -> bool:
        """Whether an expansion of its kernel can take the place of its pairs."""
        return self.test.degree_at(n, self.form) < self.test.degree

    def check_size(self, n: int, counted: str = "n") -> None:
        """Refuses an n that is too small or too large for this statistic.

        `counted` says what n is, for the message.
        """
        test, most = self.test, MAX_N_BY_DEGREE[self.test.degree]
        if n < self.least_n:
            wanted = (
                f"n of at least {self.least_n}" if counted == "n" else f"at least {self.least_n} {counted}"
            )
            raise NotApplicable(test.label, f"needs {wanted} here, not {n}")
        if test.degree > 1 and n > most and not self.is_expanded(n):
            visited = "pair" if test.degree == 2 else "triple"
            limited = "n is" if counted == "n" else f"{counted} are"
            raise NotApplicable(
                test.label,
                f"visits every {visited}, so its {limited} limited to {most:,}, not {n:,}",
                "choose another test",
            )
        if isinstance(test, MomentTest):
            self.formula(n)

    def formula(self, n: int) -> Expression:
        """A moment test's statistic, in the moments of this preparation."""
        return _formula(self, 0 if self.estimator == "v" else n)


@lru_cache(maxsize=1024)
def _formula(statistic: Statistic, n: int) -> Expression:
    test = statistic.test
    assert isinstance(test, MomentTest)
    if statistic.preparation.weighting == "km_late" and test.printed_km:
        printed: Expression = test.printed_km(test.delta, Moments(), **test.parameters)
        return printed
    if statistic.estimator == "v":
        return test.scaled(test.delta)
    try:
        polynomial = expand(test.delta)
        degree = max(map(len, polynomial))
        if degree > (n if statistic.estimator == "u" else 2):
            raise GpustatError(f"its formula has degree {degree}")
    except GpustatError as error:
        raise GpustatError(
            f"{test.label} has no estimator {statistic.estimator} at n = {n}: {error}. Use --estimator v."
        ) from None
    return test.scaled(unbiased(polynomial, n) if statistic.estimator == "u" else test.delta * (n / (n - 1)))
