"""A test together with the choices that make it one number per sample."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from gpustat import parsing
from gpustat.errors import GpustatError
from gpustat.stats.declare import MAX_QUADRATIC_N, LifetimeTest, MomentTest, SortedTest
from gpustat.stats.expression import Expression, Moments, expand, unbiased

FORMS = ("invariant", "published")
ESTIMATORS = ("v", "u", "v-n1")
METHODS = ("km", "ttt")
MIN_FAILURES = 3

# A statistic times its side's sign rejects for large values.
UPPER, LOWER = 1, -1
TAIL_NAMES = {UPPER: "upper", LOWER: "lower"}


class View(NamedTuple):
    """How a sample is prepared. Statistics with one view share the work."""

    weighting: str  # equal, km, km_late or ttt
    normalise: bool


def parse_alternative(value: object) -> str:
    aliases = {"aging": "ageing", "dual": "improving"}
    value = aliases.get(value.lower(), value) if isinstance(value, str) else value
    return parsing.choice(value, "alternative", ("ageing", "improving", "two-sided"))


@dataclass(frozen=True)
class Statistic:
    test: LifetimeTest
    form: str = "invariant"
    estimator: str = "v"
    method: str = "complete"

    @classmethod
    def choose(
        cls,
        test: LifetimeTest,
        *,
        form: object,
        estimator: object,
        method: object,
        censored: bool,
        default_method: str = "km",
    ) -> Statistic:
        """Settle the options, and refuse a variant that the test does not have."""
        form = parsing.choice(form, "form", FORMS)
        estimator = parsing.choice(estimator, "estimator", ESTIMATORS)
        asked = None if method is None else parsing.choice(method, "method", METHODS)
        if estimator != "v" and isinstance(test, SortedTest):
            raise GpustatError(f"{test.label} has no estimator {estimator}: leave --estimator out.")
        if not censored:
            return cls(test, form, estimator)
        if estimator != "v":
            raise GpustatError(f"censored data has estimator v only, not {estimator}: leave --estimator out.")
        has_km = isinstance(test, MomentTest)
        if asked == "km" and not has_km:
            raise GpustatError(f"{test.label} has no Kaplan-Meier version: use --method ttt.")
        chosen = asked or ("ttt" if not has_km else "km" if form == "published" else default_method)
        statistic = cls(test, form, estimator, chosen)
        if chosen == "ttt" and not statistic.view.normalise:
            fix = "--form invariant or --method km" if has_km else "--form invariant"
            raise GpustatError(
                f"method ttt needs a scale-free test, and published {test.label} is not: use {fix}."
            )
        return statistic

    @cached_property
    def view(self) -> View:
        test = self.test
        normalise = self.form == "invariant" or (test.built_in and isinstance(test, SortedTest))
        if self.method == "km" and not normalise and isinstance(test, MomentTest) and test.printed_km:
            return View("km_late", False)
        return View("equal" if self.method == "complete" else self.method, normalise)

    @cached_property
    def on_complete_data(self) -> Statistic:
        """The statistic whose table judges this one's ttt transform."""
        return Statistic(self.test, self.form, self.estimator)

    def sides(self, alternative: str) -> tuple[int, ...]:
        if self.test.rejects == "omnibus":
            return (UPPER,)
        ageing = UPPER if self.test.rejects == "upper" else LOWER
        return {"ageing": (ageing,), "improving": (-ageing,), "two-sided": (LOWER, UPPER)}[alternative]

    def describe(self) -> dict[str, str]:
        return {
            "test": self.test.label,
            "parameters": parsing.spelled(self.test.parameters),
            "form": self.form,
            "estimator": self.estimator,
            "method": self.method,
        }

    def check_size(self, n: int) -> None:
        test = self.test
        least = max(test.min_n, MIN_FAILURES if self.method == "ttt" else 2)
        if n < least:
            raise GpustatError(f"{test.label} needs n of at least {least} here, not {n}.")
        if test.quadratic and n > MAX_QUADRATIC_N:
            raise GpustatError(
                f"{test.label} visits every pair, so its n is limited to {MAX_QUADRATIC_N:,}, not {n:,}: "
                "choose another test."
            )
        if isinstance(test, MomentTest):
            self.formula(n)

    def formula(self, n: int) -> Expression:
        """A moment test's statistic, in the moments of this view."""
        return _formula(self, 0 if self.estimator == "v" else n)


@lru_cache(maxsize=1024)
def _formula(statistic: Statistic, n: int) -> Expression:
    test = statistic.test
    assert isinstance(test, MomentTest)
    if statistic.view.weighting == "km_late" and test.printed_km:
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
