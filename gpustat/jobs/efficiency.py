"""Pitman and Bahadur efficiencies."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args

from gpustat import parsing
from gpustat.asymptotics import bahadur
from gpustat.asymptotics.directions import Direction, FamilySpec, resolve_directions
from gpustat.asymptotics.limits import Advance, Limit
from gpustat.asymptotics.normal import find_limit, knows_scale
from gpustat.asymptotics.sorted_limit import SortedLimit
from gpustat.engine.progress import Progress
from gpustat.errors import NotApplicable
from gpustat.fields import BahadurRow, EfficiencyRow
from gpustat.jobs.run import job, plain_meta
from gpustat.notices import warn
from gpustat.options import FORMS, EfficiencyKind, Form
from gpustat.planning.vetting import vet
from gpustat.results import EfficiencyResult
from gpustat.stats.declare import LifetimeTest, MomentTest
from gpustat.stats.registry import TestSpec, applicable, resolve_test, resolve_tests, shown_names
from gpustat.stats.statistic import Statistic

T = TypeVar("T")
DEFAULT_FAMILIES = ("weibull", "lfr", "makeham", "gamma")


@job
def efficiency(
    test: TestSpec | Iterable[TestSpec] | None = None,
    alt: FamilySpec | Iterable[FamilySpec] = DEFAULT_FAMILIES,
    *,
    form: Form = "invariant",
    kind: EfficiencyKind = "pitman",
    reference: TestSpec | None = None,
    progress: bool = False,
) -> EfficiencyResult:
    """Compute how well tests detect a small departure from the exponential, in large samples.

    Parameters
    ----------
    alt : str, callable, or a list of them
        Families that pass through the exponential: a name, or scipy:NAME:shape=value at the value
        where it is exponential, or mine.py:NAME. A function is density(x, theta=...), survival(x, theta=...),
        or family(theta=...) returning a scipy.stats distribution, each exponential at its default;
        or score(x) itself. Of several parameters, the one that is named is varied: mine.py:NAME:k=1.

    Returns
    -------
    EfficiencyResult
        A row for each test and family. The statistic's null standard deviation is `sigma0` n^`rate`.
        `share_of_best` is `pae` over `best_pae`, which no test exceeds. `pae_ratio` is over that of
        `reference`, and its square, `relative_efficiency`, is the ratio of the sample sizes needed.
        With kind="bahadur" the rows have `bahadur`, good to two decimals, and `relative_efficiency`.

    Raises
    ------
    GpustatError
        If a test has no efficiency of this kind, or if a family does not pass through the exponential.

    See Also
    --------
    departure : A statistic's limit under an alternative that is not close to the exponential.
    power : The power at given sample sizes.

    Notes
    -----
    Pitman efficiency is for tests that are normal in large samples. Let psi be a test's influence function
    at the unit exponential, and h the family's score there. Then sigma0^2 = E psi^2, and pae = E[psi h] /
    sigma0. A negative pae means that the statistic drifts away from rejection.

    Local approximate Bahadur efficiency covers most omnibus tests too. It is relative to the
    likelihood-ratio test, so it is at most 1.

    Examples
    --------
    >>> result = efficiency(["nrbu", "gini"], "weibull")
    >>> round(result["gini"].pae, 4), round(result["gini"]["share_of_best"], 3)
    (1.2006, 0.936)
    >>> round(efficiency("henze", "weibull", kind="bahadur").bahadur, 2)
    0.93
    """
    table = EfficiencyTable.of(resolve_tests(test), alt, form, reference, kind)
    rows = table.rows(Progress(progress))
    meta = plain_meta() | shown_names(table.named_tests)
    return EfficiencyResult("efficiency", rows, meta)


@dataclass
class EfficiencyTable:
    """A table of efficiencies to compute: its tests, its families and its options."""

    tests: Sequence[LifetimeTest]
    directions: list[Direction]
    form: str
    reference: LifetimeTest | None
    kind: str

    @classmethod
    def of(
        cls,
        tests: Sequence[LifetimeTest],
        alt: Any,
        form: object,
        reference: object,
        kind: object,
        folder: Path = Path(),
    ) -> EfficiencyTable:
        baseline = None if reference is None else resolve_test(reference, folder)
        table = cls(
            [],
            resolve_directions(alt, folder),
            parsing.choice(form, "form", FORMS),
            baseline,
            parsing.choice(kind, "kind of efficiency", get_args(EfficiencyKind)),
        )
        table.tests = applicable(tests, table._checked)
        return table

    @property
    def named_tests(self) -> list[LifetimeTest]:
        """The tests that its rows name, the reference among them."""
        return [*self.tests, self.reference] if self.reference else list(self.tests)

    def _checked(self, test: LifetimeTest) -> LifetimeTest:
        if self.kind == "pitman" and test.rejects.startswith("omnibus"):
            raise NotApplicable(
                test.label,
                "is an omnibus test, which looks in no one direction, so it has no Pitman efficiency",
                "--kind bahadur compares it with other tests, and so does `gpustat power`",
            )
        vet(Statistic(test, self.form), max(30, test.min_n))
        return test

    def rows(self, progress: Progress) -> list[EfficiencyRow] | list[BahadurRow]:
        if self.reference:
            self._checked(self.reference)
        with progress.stage("deriving efficiencies", len(self.named_tests)) as advance:
            return self._pitman_rows(advance) if self.kind == "pitman" else self._bahadur_rows(advance)

    def _each(self, derive: Callable[[LifetimeTest, Advance], T], advance: Advance) -> tuple[list[T], T]:
        """Calls `derive` on each test to which it applies, and on the reference test."""

        def in_one_step(test: LifetimeTest) -> T:
            left = 1.0

            def advance_within(share: float) -> None:
                nonlocal left
                share = min(share, left)  # a second method may follow the first
                left -= share
                advance(share)

            try:
                return derive(test, advance_within)
            finally:
                advance(left)

        found = applicable(self.tests, in_one_step)
        return found, in_one_step(self.reference) if self.reference else found[0]

    def _pitman_rows(self, advance: Advance) -> list[EfficiencyRow]:
        found, (baseline, _, baselines) = self._each(self._pitman, advance)
        rows: list[EfficiencyRow] = []
        for test, limit, efficiencies in found:
            scale_known = knows_scale(limit, self.form)
            for direction, pae, base in zip(self.directions, efficiencies, baselines, strict=True):
                best, comparable = direction.score.best_efficiency(scale_known), base > 1e-9 and pae >= 0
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
                        "best_pae": best if math.isfinite(best) else None,
                        "share_of_best": pae / best,
                        "sidedness": "one-sided" if test.is_directional else "two-sided",
                        "digits": min(6 if isinstance(test, MomentTest) else 4, direction.score.decimals),
                    }
                )
        return rows

    def _pitman(self, test: LifetimeTest, advance: Advance) -> tuple[LifetimeTest, Limit, list[float]]:
        limit = find_limit(test, self.form, advance)
        sides = Statistic(test, self.form).sides("ageing")
        drifts = [limit.pitman(direction.score) for direction in self.directions]
        efficiencies = [max(side * drift for side in sides) for drift in drifts]
        if isinstance(limit, SortedLimit) and limit.error > 2e-4:
            warn(
                f"{test.label} settles slowly as n grows, so its figures are good to only about "
                f"{limit.error:.2%}. If it is a mean over pairs or triples, declaring it by its kernel gives "
                "four digits."
            )
        return test, limit, efficiencies

    def _bahadur_rows(self, advance: Advance) -> list[BahadurRow]:
        found, (baseline, _, baselines) = self._each(self._bahadur, advance)
        return [
            {
                "test": test.label,
                "parameters": parsing.spelled(test.parameters),
                "form": self.form,
                "family": direction.label,
                "bahadur": value,
                "limit": limit,
                "reference": baseline.label,
                "relative_efficiency": value / base if base > 0.01 else None,
                "sidedness": Statistic(test).sidedness("ageing"),
                "digits": 2,
            }
            for test, limit, values in found
            for direction, value, base in zip(self.directions, values, baselines, strict=True)
        ]

    def _bahadur(self, test: LifetimeTest, advance: Advance) -> tuple[LifetimeTest, str, list[float]]:
        method, values = bahadur.efficiencies(Statistic(test, self.form), self.directions, advance)
        backwards = [
            label
            for (label, score, _), value in zip(self.directions, values, strict=True)
            if isinstance(method, bahadur.NormalTest) and value > 0.005 and method.drifts_away(score)
        ]
        if backwards:
            warn(
                f"{test.label} drifts away from rejection along {', '.join(backwards)}. Its efficiency there "
                "is that of its two-sided version, or of its other tail."
            )
        return test, method.kind, values
