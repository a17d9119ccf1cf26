"""Pitman efficiencies."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from gpustat import parsing
from gpustat.asymptotics.limits import KernelLimit, Limit, MomentLimit, best_efficiency
from gpustat.asymptotics.scores import Direction, FamilySpec, resolve_directions
from gpustat.asymptotics.sorted_limit import DeclaredLimit, SortedLimit
from gpustat.errors import NotApplicable, warn_all
from gpustat.jobs.run import job, plain_meta, tell_notes
from gpustat.jobs.vetting import vet
from gpustat.options import FORMS, Form
from gpustat.results import EfficiencyResult
from gpustat.results.rows import EfficiencyRow
from gpustat.stats.declare import LifetimeTest, MomentTest, PairwiseTest, SortedTest, declarer
from gpustat.stats.registry import TestSpec, applicable, resolve_test, resolve_tests, shown_names
from gpustat.stats.statistic import Statistic

DEFAULT_FAMILIES = ("weibull", "lfr", "makeham", "gamma")


@job
def efficiency(
    test: TestSpec | Iterable[TestSpec] | None = None,
    alt: FamilySpec | Iterable[FamilySpec] = DEFAULT_FAMILIES,
    *,
    form: Form = "invariant",
    reference: TestSpec | None = None,
) -> EfficiencyResult:
    """The null standard deviation and Pitman efficiency of tests that are normal in large samples.

    With psi the influence function at the unit exponential and h the family's score there,
    sigma0^2 = E psi^2 and pae = E[psi h] / sigma0. A negative pae drifts away from rejection.

    Parameters
    ----------
    alt : str, callable, or a list of them
        Families that pass through the exponential: a name, or scipy:NAME:shape=value at the value
        where it is exponential, or mine.py:NAME. A function is density(x, theta=...), or
        family(theta=...) returning a scipy.stats distribution, each exponential at its default;
        or score(x) itself.

    Returns
    -------
    EfficiencyResult
        A row for each test and family. The statistic's null standard deviation is `sigma0` n^`rate`.
        `share_of_best` is `pae` over `best_pae`, which no test exceeds. `pae_ratio` is over that of
        `reference`, and its square, `relative_efficiency`, is the ratio of the sample sizes needed.

    Examples
    --------
    >>> result = efficiency(["nrbu", "gini"], "weibull")
    >>> round(result["gini"].pae, 4), round(result["gini"]["share_of_best"], 3)
    (1.2006, 0.936)
    """
    table = EfficiencyTable.of(resolve_tests(test), alt, form, reference)
    rows = table.rows()
    meta = plain_meta(warn_all(table.warnings), tell_notes(table.notes)) | shown_names(table.named_tests)
    return EfficiencyResult("efficiency", rows, meta)


@dataclass
class EfficiencyTable:
    tests: Sequence[LifetimeTest]
    directions: list[Direction]
    form: str
    reference: LifetimeTest | None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, tests: Sequence[LifetimeTest], alt: Any, form: object, reference: object, folder: Path = Path()
    ) -> EfficiencyTable:
        baseline = None if reference is None else resolve_test(reference, folder)
        table = cls([], resolve_directions(alt, folder), parsing.choice(form, "form", FORMS), baseline)
        table.tests = applicable(tests, table._checked, table.notes)
        return table

    @property
    def named_tests(self) -> list[LifetimeTest]:
        """All that its rows name."""
        return [*self.tests, self.reference] if self.reference else list(self.tests)

    def _checked(self, test: LifetimeTest) -> LifetimeTest:
        if test.rejects.startswith("omnibus"):
            raise NotApplicable(
                f"{test.label} is an omnibus test, which looks in no one direction, so it has no Pitman "
                "efficiency: `gpustat power` compares it with other tests by simulation."
            )
        self.warnings += vet(Statistic(test, self.form), max(30, test.min_n))
        return test

    def rows(self) -> list[EfficiencyRow]:
        found = applicable(self.tests, self._efficiencies, self.notes)
        baseline, _, baselines = (
            self._efficiencies(self._checked(self.reference)) if self.reference else found[0]
        )
        rows: list[EfficiencyRow] = []
        for test, limit, efficiencies in found:
            # Only a test that takes the scale as known can use what the scale says about the family.
            scale_known = self.form == "published" and abs(limit.pitman(lambda x: x - 1)) > 1e-3
            for direction, pae, base in zip(self.directions, efficiencies, baselines, strict=True):
                best, comparable = best_efficiency(direction.score, scale_known), base > 1e-9 and pae >= 0
                rows.append(
                    {
                        "test": test.label,
                        "parameters": parsing.spelled(test.parameters),
                        "form": self.form,
                        "family": direction.label,
                        "sigma0": limit.sigma0,
                        "pae": pae,
                        "reference": baseline.label,
                        "pae_ratio": pae / base if comparable else None,
                        "relative_efficiency": (pae / base) ** 2 if comparable else None,
                        "rate": limit.rate,
                        "best_pae": best,
                        "share_of_best": pae / best,
                        "sidedness": "one-sided" if test.is_directional else "two-sided",
                        "digits": 6 if isinstance(test, MomentTest) else 4,
                    }
                )
        return rows

    def _efficiencies(self, test: LifetimeTest) -> tuple[LifetimeTest, Limit, list[float]]:
        limit = find_limit(test, self.form)
        sides = Statistic(test, self.form).sides("ageing")
        drifts = [limit.pitman(direction.score) for direction in self.directions]
        efficiencies = [max(side * drift for side in sides) for drift in drifts]
        if isinstance(limit, SortedLimit) and limit.error > 2e-4:
            self.warnings.append(
                f"{test.label} settles slowly as n grows, so its figures are good to only about "
                f"{limit.error:.2%}. If it is a mean over pairs or triples, declaring it by its kernel gives "
                "four digits."
            )
        return test, limit, efficiencies


@lru_cache(maxsize=256)
def find_limit(test: LifetimeTest, form: str) -> Limit:
    if isinstance(test, MomentTest):
        return MomentLimit(test, form)
    if isinstance(test, PairwiseTest):
        return KernelLimit(test, form)
    assert isinstance(test, SortedTest)
    if test.kernel:
        return KernelLimit(declarer(PairwiseTest, test.name)(test.kernel)(**test.parameters), "invariant")
    return DeclaredLimit(test.limit) if test.limit else SortedLimit(test, form)
