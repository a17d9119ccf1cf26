"""The jobs that are compared with the plain reference, and the reasons for which a job may be refused.

After adding an option or a value, run `python -m support.jobs` in tests/ to write the list of jobs again.
"""

import json
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import covertable

from support.option_values import (
    ALTS,
    CENSORINGS,
    KM_BY_DEFAULT,
    MOMENT_TESTS,
    NULLS,
    SORTED_TESTS_WITH_KM,
    TESTS,
)
from support.reference import Resampler

STORED = Path(__file__).parents[1] / "reference/jobs.jsonl"
OPTIONS = {
    "test": list(TESTS),
    "form": ["invariant", "published"],
    "estimator": ["v", "u", "v-n1"],
    "censoring": list(CENSORINGS),
    "method": [None, "km", "ttt"],
    "null": list(NULLS),
    "alt": list(ALTS),
    "alternative": ["ageing", "improving", "two-sided"],
    "stream": [1, 2],
    "way": ["function", "command", "simulate", "study"],
}


def is_design(distribution):
    return str(distribution).endswith("design")


def is_resampler(null):
    return isinstance(NULLS[null], Resampler)


def is_censored(censoring, null, alt):
    return bool(censoring) or is_design(null) or is_design(alt)


def method_used(test, form, censoring, method, null, alt):
    if not is_censored(censoring, null, alt):
        return "complete"
    # Only ttt can judge a design that has no null of its own.
    needs_ttt = is_design(alt) and NULLS[null] is None and test in MOMENT_TESTS and form == "invariant"
    return method or ("km" if test in KM_BY_DEFAULT and not needs_ttt else "ttt")


class Refusal(NamedTuple):
    words: str
    applies: Callable  # its arguments are named after the options that it looks at

    @property
    def options(self):
        code = self.applies.__code__
        return code.co_varnames[: code.co_argcount]

    def applies_to(self, job):
        return bool(self.applies(*(job[option] for option in self.options)))


REFUSALS = [
    Refusal("has no estimator", lambda test, estimator: estimator != "v" and not TESTS[test].kernel),
    Refusal(
        "censored data has estimator v only",
        lambda estimator, censoring, null, alt: estimator != "v" and is_censored(censoring, null, alt),
    ),
    Refusal(
        "has no Kaplan-Meier version",
        lambda test, censoring, method, null, alt: (
            method == "km"
            and is_censored(censoring, null, alt)
            and not (TESTS[test].kernel or test in SORTED_TESTS_WITH_KM)
        ),
    ),
    Refusal(
        "is not scale-free in the published form",
        lambda test, form, censoring, method, null, alt: (
            form == "published"
            and not TESTS[test].scale_free
            and method_used(test, form, censoring, method, null, alt) == "ttt"
        ),
    ),
    Refusal(
        "has its own censoring",
        lambda censoring, null, alt: censoring and is_design(null if alt is None else alt),
    ),
    Refusal(
        "give --null a design",
        lambda test, form, method, null, alt: (
            is_design(alt)
            and not (is_design(null) or is_resampler(null))
            and (NULLS[null] or method_used(test, form, None, method, null, alt) == "km")
        ),
    ),
    Refusal("has no critical values of its own", lambda null, alt: is_resampler(null) and alt is None),
    Refusal(
        "is censored, so .* must return", lambda null, alt: is_design(alt) and str(null).endswith("resampler")
    ),
    Refusal(
        "give --alt a design too",
        lambda censoring, null, alt: alt and is_design(null) and not (censoring or is_design(alt)),
    ),
]


def refusals_of(job):
    return [refusal.words for refusal in REFUSALS if refusal.applies_to(job)]


def pairs_in(job):
    return set(combinations([(option, job[option]) for option in OPTIONS], 2))


def answerable_jobs():
    """Jobs that are not refused, and between them have every pair of values that such a job can have.

    A refused job says nothing of its other pairs. So many covering arrays are made, and of their answerable
    jobs the one that adds the most pairs is taken each time.
    """
    seldom_refused = [{"estimator": ["v"]}, {"censoring": [None]}, {"estimator": ["v"], "censoring": [None]}]
    candidates = [
        (job, pairs_in(job))
        for narrowed in seldom_refused
        for salt in range(25)
        for job in covertable.make(OPTIONS | narrowed, salt=salt)
        if not refusals_of(job)
    ]
    missing = set().union(*(pairs for _, pairs in candidates))
    while missing:
        job, pairs = max(candidates, key=lambda candidate: len(candidate[1] & missing))
        missing -= pairs
        yield {option: job[option] for option in OPTIONS}


def stored_jobs():
    """The list is kept in a file, so that a new version of covertable cannot change what is tested."""
    return [json.loads(line) for line in STORED.read_text().splitlines()]


if __name__ == "__main__":
    STORED.write_text("".join(f"{json.dumps(job)}\n" for job in answerable_jobs()))
