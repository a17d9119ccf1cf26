"""A statistic's limit and variance under any alternative."""

import math
from collections.abc import Iterable, Iterator
from statistics import NormalDist

from gpustat import parsing
from gpustat.asymptotics.departure import Departure, departure_of
from gpustat.asymptotics.limits import Limit
from gpustat.asymptotics.normal import find_limit
from gpustat.asymptotics.population import Alternative as Population
from gpustat.distributions.distribution import Distribution, exponential
from gpustat.distributions.resolve import DistributionSpec, resolve_distributions
from gpustat.engine.progress import Progress
from gpustat.errors import GpustatError, NotApplicable
from gpustat.fields import DepartureRow
from gpustat.jobs.run import job, plain_meta
from gpustat.notices import warn
from gpustat.options import Alternative, Form
from gpustat.planning.levels import warn_of_large_size
from gpustat.planning.vetting import vet
from gpustat.results import DepartureResult
from gpustat.stats.declare import LifetimeTest
from gpustat.stats.registry import TestSpec, applicable, resolve_tests, shown_names
from gpustat.stats.statistic import Statistic, Variant


@job
def departure(
    test: TestSpec | Iterable[TestSpec] | None,
    alt: DistributionSpec | Iterable[DistributionSpec],
    n: int | str | Iterable[int | str] | None = None,
    *,
    alpha: float | str = 0.05,
    form: Form = "invariant",
    alternative: Alternative = "ageing",
    progress: bool = False,
) -> DepartureResult:
    """Compute a statistic's limit and standard deviation in large samples, under an alternative.

    Parameters
    ----------
    alt : str, distribution, callable, or a list of them
        As for `power`, but not a sampler, which has no distribution function.
    n : int, str or a list, optional
        Sample sizes at which to add the large-sample power.
    alpha : float
        The size of the test, for that power.

    Returns
    -------
    DepartureResult
        A row for each test, alt and n, with `limit`, `null_limit`, `sigma`, `sigma0` and `digits`; and with
        `n`, also `normal_power`. A figure that is infinite is None.

    Raises
    ------
    GpustatError
        If a test has no normal limit, as an omnibus test has none.

    See Also
    --------
    efficiency : The same limit, close to the exponential.
    simulate : The statistic's values at a given n.

    Notes
    -----
    Under the alternative, sqrt(n) (statistic - limit) tends to a normal distribution with standard
    deviation sigma. A test is consistent against the alternative only if its limit lies beyond the null's,
    on the side where the test rejects.

    Examples
    --------
    >>> result = departure("odl", "weibull:2", n=50)
    >>> round(result.limit, 6), round(result.sigma, 6), round(result["normal_power"], 2)
    (0.195787, 0.081475, 0.93)
    """
    tests, variant = resolve_tests(test), Variant.parse(form, "v", None, alternative)
    sizes = [] if n is None else parsing.sample_sizes(n)
    size_of_test = parsing.probability(alpha, "alpha")
    warn_of_large_size(size_of_test)
    distributions = resolve_distributions(alt)
    populations = [_population(distribution) for distribution in distributions]

    def rows_of(own: LifetimeTest) -> list[DepartureRow]:
        statistic = Statistic(own, variant.form)
        vet(statistic, max(30, own.min_n))
        table = _Table(statistic, find_limit(own, variant.form), variant.alternative, size_of_test)
        for distribution, population in zip(distributions, populations, strict=True):
            table.add(distribution, population, sizes)
            advance(1)
        warn(*table.warnings())
        return table.rows

    with Progress(progress).stage("deriving limits", len(tests) * len(distributions)) as advance:
        rows = [row for own in applicable(tests, rows_of) for row in own]
    return DepartureResult("departure", rows, plain_meta() | shown_names(tests))


def _population(distribution: Distribution) -> Population:
    hazard = distribution.known_hazard()
    if hazard.has_cured_share:
        raise GpustatError(f"some units of {distribution.label} never fail, so it has no complete samples.")
    return Population(hazard)


class _Table:
    """The rows of one test, and what is to be said of them."""

    def __init__(self, statistic: Statistic, under_null: Limit, alternative: str, alpha: float) -> None:
        self.statistic, self.under_null, self.alternative, self.alpha = (
            statistic,
            under_null,
            alternative,
            alpha,
        )
        self.sides, self.sigma0 = statistic.sides(alternative), under_null.sigma0
        self.rows: list[DepartureRow] = []
        self.findings: dict[str, list[str]] = {}  # each with the alternatives that it holds for

    def add(self, distribution: Distribution, population: Population, sizes: list[int]) -> None:
        test, null_limit = self.statistic.test, self.under_null.limit
        if null_limit is None:
            raise NotApplicable(
                test.label, "has no limit that can be derived, as with a function of single spacings"
            )
        is_null = distribution.is_unit_exponential or (
            self.statistic.preparation.normalise and distribution.has_the_shape_of(exponential())
        )
        try:
            found = departure_of(self.statistic, population, self.under_null)
        except NotApplicable as refusal:
            cause = refusal.cause.replace("this alternative", distribution.label)
            raise NotApplicable(refusal.label, cause, refusal.fix) from None
        if abs(found.limit - null_limit) < 10.0**-found.digits * min(self.sigma0, found.sigma):
            found = found._replace(limit=null_limit)  # they differ by less than its digits can show
        for finding in self._findings(found, found.limit - null_limit, is_null):
            self.findings.setdefault(finding, []).append(distribution.label)
        row: DepartureRow = {
            "test": test.label,
            "parameters": parsing.spelled(test.parameters),
            "form": self.statistic.form,
            "alt": distribution.label,
            "family": distribution.family,
            "theta": distribution.shape,
            "limit": found.limit if math.isfinite(found.limit) else None,
            "null_limit": null_limit,
            "sigma": found.sigma if math.isfinite(found.sigma) else None,
            "sigma0": self.sigma0,
            "rate": self.under_null.rate,
            "digits": found.digits,
            "alternative": self.alternative,
            "sidedness": self.statistic.sidedness(self.alternative),
        }
        if not sizes:
            self.rows.append(row)
        for n in sizes:
            power = self._normal_power(found.limit - null_limit, found.sigma, n)
            self.rows.append({**row, "n": n, "alpha": self.alpha, "normal_power": power})

    def _normal_power(self, shift: float, sigma: float, n: int) -> float | None:
        if not math.isfinite(shift + sigma):
            return None
        normal = NormalDist()
        critical = -normal.inv_cdf(self.alpha / len(self.sides)) * self.sigma0
        return sum(
            normal.cdf((side * math.sqrt(n) * shift - critical) / (sigma or 1e-300)) for side in self.sides
        )

    def _findings(self, found: Departure, shift: float, is_null: bool) -> Iterator[str]:
        if math.isnan(found.limit):
            yield "it needs a moment that is infinite, such as the mean, so no limit can be derived"
        elif math.isinf(found.limit):
            yield "its limit is infinite, as a moment that it needs is"
        elif math.isinf(found.sigma):
            yield "its sigma is infinite, so it is not normal in large samples"
        if shift == 0 and not is_null:
            yield "its limit is that of the null, so its power does not tend to 1 however large n is"
        elif all(side * shift < 0 for side in self.sides):
            yield "its limit lies on the side that does not reject, so it fails however large n is"

    def warnings(self) -> list[str]:
        label = self.statistic.test.label
        return [f"{label} against {', '.join(alts)}: {finding}." for finding, alts in self.findings.items()]
