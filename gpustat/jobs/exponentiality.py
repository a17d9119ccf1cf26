"""Test a data set."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Any

from gpustat import parsing
from gpustat.arrays import Floats
from gpustat.engine.runner import Engine, Task
from gpustat.engine.summaries import Leading, Summaries
from gpustat.errors import GpustatError, warn_all
from gpustat.jobs import normal
from gpustat.jobs.cells import Row, Wishes
from gpustat.jobs.common import check_reps, describe_run, exact, parse_approximation, start_engine
from gpustat.jobs.observed import (
    choose_statistic,
    method_cautions,
    null_sampling,
    observe,
    vet_on,
    weaknesses,
)
from gpustat.jobs.pvalues import Answer, Question, combine
from gpustat.laws.sampling import Sampling
from gpustat.lifetimes.convert import as_lifetimes
from gpustat.lifetimes.sample import Lifetimes
from gpustat.results.result import Evidence, ExponentialityResult
from gpustat.stats.declare import LifetimeTest
from gpustat.stats.registry import TestSpec, resolve_tests
from gpustat.stats.statistic import LOWER, TAIL_NAMES, UPPER, Statistic, parse_alternative

# Simulated values kept in memory: for the combined test, and for a plot of the null.
KEPT_TO_COMBINE, KEPT_TO_PLOT = 2_000_000, 20_000
GROUPS_TO_PLOT = 24  # a figure has no room for more
FINDINGS = {
    "ageing": "of ageing",
    "improving": "of improving with age",
    "two-sided": "against exponentiality",
}


def exponentiality_test(
    times: Any,
    events: Any = None,
    *,
    test: TestSpec | Iterable[TestSpec] | None = None,
    by: Any = None,
    alpha: float | str = 0.05,
    alternative: str = "ageing",
    form: str = "invariant",
    estimator: str = "v",
    method: str | None = None,
    combined: bool | None = None,
    approx: str | None = None,
    reps: float | str | None = None,
    seed: int | str | None = None,
    backend: str = "auto",
    threads: int | str | None = None,
    batch: int | str | None = None,
    progress: bool = False,
) -> ExponentialityResult:
    """Test whether lifetimes are exponential, against ageing by default.

    `times` is a sequence, an array, a pandas Series, a scipy.stats.CensoredData, a Lifetimes, or a
    shipped data set's name. `events` is 1 or True for a failure, 0 or False for a censored time,
    and `by` labels groups to test apart. With no `test`, the five tests run and a last row,
    "combined", calibrates their smallest p-value. A p-value is (1 + the simulated values at least
    as extreme) / (1 + reps).

    >>> exponentiality_test("customer_arrivals", seed=1).pvalue < 0.001
    True
    """
    tests, data = resolve_tests(test), as_lifetimes(times, events, by)
    approximate = parse_approximation(approx)
    if combined and approximate:
        raise GpustatError("the combined test is calibrated by simulation: leave --approx out.")
    groups = data.split()
    job = _Job(
        parsing.probability(alpha, "alpha"),
        parse_alternative(alternative),
        _default_reps(tests, data.n) if reps is None else parsing.replications(reps),
        (test is None and not approximate) if combined is None else combined,
    )
    questions: dict[str | None, list[Question]] = {}
    cautions = []
    for name, group in groups.items():
        prefix = "" if name is None else f"group {name}: "
        try:
            statistics = [choose_statistic(each, group, form, estimator, method) for each in tests]
            cautions += [caution for chosen in statistics for caution in vet_on(chosen, group)]
            questions[name] = job.ask(statistics, group)
        except GpustatError as error:
            raise GpustatError(f"{prefix}{error}") from None
        cautions += [prefix + caution for caution in weaknesses(group)]
        cautions += method_cautions(statistics, group, simulated=not approximate)
    engine = None
    if not approximate:
        tail = min(question.tail for asked in questions.values() for question in asked)
        if (job.reps + 1) * tail < 1:  # no p-value could reach alpha
            check_reps(job.reps, tail, f"alpha {job.alpha}")
        engine = start_engine(seed, backend, threads, batch, progress)
    warnings = warn_all([*cautions, normal.WARNING] if approximate else cautions)
    plotted, answered = list(groups)[:GROUPS_TO_PLOT], {}
    for name, summaries in job.simulate(engine, questions) if engine else dict.fromkeys(groups).items():
        kept = KEPT_TO_PLOT if name in plotted else 0
        nulls = [job.kept(q, summaries)[:kept].copy() for q in questions[name]] if summaries else []
        answered[name] = Evidence(
            name, groups[name], job.rows(questions[name], groups[name], summaries), nulls
        )
    evidence = [answered[name] for name in groups]
    rows = [
        row if each.group is None else {"group": each.group, **row} for each in evidence for row in each.rows
    ]
    meta = {**describe_run(engine, job.reps, warnings), "data": data.description}
    return ExponentialityResult("test", rows, {**meta, "approx": "normal"} if approximate else meta, evidence)


@dataclass(frozen=True)
class _Job:
    alpha: float
    alternative: str
    reps: int
    combined: bool

    def ask(self, statistics: Sequence[Statistic], data: Lifetimes) -> list[Question]:
        methods = {chosen.method for chosen in statistics}
        if self.combined and len(methods) > 1:
            raise GpustatError("the combined test needs one method for all its tests: use --form invariant.")
        nulls = {method: null_sampling(method, data) for method in methods}
        return [
            Question(s, observe(s, data), nulls[s.method], self.alternative, exact(self.alpha), self.reps)
            for s in statistics
        ]

    @property
    def leading(self) -> Leading:
        return Leading(KEPT_TO_COMBINE if self.combined else KEPT_TO_PLOT)

    def simulate(
        self, engine: Engine, questions: dict[str | None, list[Question]]
    ) -> Iterator[tuple[str | None, dict[Sampling, Summaries]]]:
        """Each group with its nulls. Groups share equal nulls, and only one set is held at a time."""
        alike: dict[frozenset[Sampling], list[str | None]] = {}
        for name, asked in questions.items():
            alike.setdefault(frozenset(question.null for question in asked), []).append(name)
        plans = [self._tasks(q for name in names for q in questions[name]) for names in alike.values()]
        with closing(engine.run([task for tasks in plans for task in tasks], "null")) as finished:
            for names, tasks in zip(alike.values(), plans, strict=True):
                summaries = {task.sampling: found for task, found in islice(finished, len(tasks))}
                yield from ((name, summaries) for name in names)

    def _tasks(self, questions: Iterable[Question]) -> list[Task]:
        wishes = Wishes()
        for question in questions:
            for probe in (*question.probes, self.leading):
                wishes.add(question.null, self.reps, question.simulated, probe)
        return wishes.tasks()

    def kept(self, question: Question, summaries: dict[Sampling, Summaries]) -> Floats:
        values: Floats = summaries[question.null][question.simulated, self.leading]
        return values

    def rows(
        self, questions: Sequence[Question], data: Lifetimes, summaries: dict[Sampling, Summaries] | None
    ) -> list[Row]:
        rows = [
            self._row(
                q, data, q.simulated_answer(summaries[q.null]) if summaries else q.normal_answer(), summaries
            )
            for q in questions
        ]
        if self.combined and summaries:
            kept = [self.kept(question, summaries) for question in questions]
            found = combine(questions, kept, exact(self.alpha))
            any_omnibus = any(question.statistic.test.rejects == "omnibus" for question in questions)
            alternative = "two-sided" if any_omnibus else self.alternative
            rows.append(
                {
                    **rows[0],
                    "test": "combined",
                    "parameters": "",
                    "statistic": found.smallest,
                    "critical_value": found.critical,
                    "tail": "lower",
                    "critical_low": found.critical,
                    "critical_high": None,
                    **self._verdict(found.pvalue, len(kept[0]), alternative, alternative),
                }
            )
        return rows

    def _row(self, question: Question, data: Lifetimes, answer: Answer, simulated: object) -> Row:
        chosen = question.statistic
        omnibus = chosen.test.rejects == "omnibus"
        sought = "two-sided" if omnibus else self.alternative
        seen = sought if omnibus else "ageing" if (answer.side,) == chosen.sides("ageing") else "improving"
        return {
            **chosen.describe(),
            "n": data.n,
            "events": data.events_count,
            "alternative": self.alternative,
            "alpha": self.alpha,
            "statistic": question.observed,
            "critical_value": answer.critical[answer.side],
            "tail": TAIL_NAMES[answer.side],
            "critical_low": answer.critical.get(LOWER),
            "critical_high": answer.critical.get(UPPER),
            **self._verdict(
                answer.pvalue, self.reps if simulated else None, sought, seen, len(question.sides)
            ),
        }

    def _verdict(self, pvalue: float, reps: int | None, sought: str, seen: str, tails: int = 1) -> Row:
        reject = pvalue <= self.alpha
        return {
            "pvalue": pvalue,
            "pvalue_se": math.sqrt(pvalue * (tails - pvalue) / reps) if reps else None,
            "reject": reject,
            "verdict": f"evidence {FINDINGS[seen]}" if reject else f"no evidence {FINDINGS[sought]}",
            "reps": reps,
        }


def _default_reps(tests: Sequence[LifetimeTest], n: int) -> int:
    """100,000, or down to 10,000 where that would take minutes."""
    work = n * n if any(test.quadratic for test in tests) else n
    return max(10_000, min(100_000, 10**9 // work // 10_000 * 10_000))
