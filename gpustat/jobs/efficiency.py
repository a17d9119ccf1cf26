"""Pitman efficiencies."""

from collections.abc import Iterable

from gpustat import parsing
from gpustat.errors import GpustatError, warn_all
from gpustat.jobs.common import describe_run
from gpustat.laws.families import FAMILIES
from gpustat.results.result import Result
from gpustat.stats.asymptotics import Asymptotics
from gpustat.stats.declare import LifetimeTest
from gpustat.stats.registry import TestSpec, resolve_test, resolve_tests
from gpustat.stats.statistic import FORMS, Statistic
from gpustat.stats.vetting import vet

DEFAULT_FAMILIES = ("weibull", "lfr", "makeham", "gamma")


def efficiency(
    test: TestSpec | Iterable[TestSpec] | None = None,
    alt: str | Iterable[str] = DEFAULT_FAMILIES,
    *,
    form: str = "invariant",
    reference: TestSpec | None = None,
) -> Result:
    """The null deviation and Pitman efficiency of moment tests, for each test and family.

    With psi the influence function at the unit exponential and h the family's score there,
    sigma0^2 = E psi^2 and pae = E[psi h] / sigma0; a negative pae drifts away from rejection.
    `pae_ratio` divides by the pae of `reference` (by default the first test), and its square,
    `relative_efficiency`, is the ratio of the sample sizes needed for equal power.

    >>> round(efficiency("nrbu", "weibull").rows[0]["pae"], 6)
    1.215876
    """
    tests, form = resolve_tests(test), parsing.choice(form, "form", FORMS)
    families = list(dict.fromkeys(map(_family, parsing.comma_separated(alt, "alt"))))
    baseline = tests[0] if reference is None else resolve_test(reference)
    cautions = [warning for each in (*tests, baseline) for warning in vet(Statistic(each, form), 30)]
    _, baselines = _efficiencies(baseline, form, families)
    rows = []
    for each in tests:
        sigma0, efficiencies = _efficiencies(each, form, families)
        for family, pae, base in zip(families, efficiencies, baselines, strict=True):
            comparable = base > 1e-9 and pae >= 0
            rows.append(
                {
                    "test": each.label,
                    "parameters": parsing.spelled(each.parameters),
                    "form": form,
                    "family": family,
                    "sigma0": sigma0,
                    "pae": pae,
                    "reference": baseline.label,
                    "pae_ratio": pae / base if comparable else None,
                    "relative_efficiency": (pae / base) ** 2 if comparable else None,
                }
            )
    return Result("efficiency", rows, describe_run(None, None, warn_all(cautions)))


def _family(spec: object) -> str:
    name, _, rest = str(spec).partition(":")
    name = parsing.choice(name, "family", FAMILIES)
    if FAMILIES[name].score is None:
        usable = ", ".join(key for key, family in FAMILIES.items() if family.score)
        raise GpustatError(
            f"{name} has no parameter that leads away from the exponential: choose from {usable}."
        )
    if rest:
        raise GpustatError(f"efficiency is a limit at the exponential, so write {name}, not {spec}.")
    return name


def _efficiencies(test: LifetimeTest, form: str, families: list[str]) -> tuple[float, list[float]]:
    limit = Asymptotics(test, form)
    [side] = Statistic(test, form).sides("ageing")
    return limit.sigma0, [side * limit.pitman(score) for name in families if (score := FAMILIES[name].score)]
