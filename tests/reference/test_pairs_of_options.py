"""Every pair of option values, in some job, against the plain reference.

A job either agrees with it within their Monte Carlo errors, or is refused for a reason in support/jobs.py.
"""

import json
import math
import runpy
from itertools import combinations, product
from pathlib import Path

import covertable
import numpy as np
import pytest

import gpustat
from support import long_cases, reference
from support.jobs import OPTIONS, REFUSALS, is_resampler, method_used, refusals_of, stored_jobs
from support.option_values import ALTS, CENSORINGS, NULLS, TESTS, N

HERE = Path(__file__).parent
MINE = runpy.run_path(str(HERE / "mine.py"))
ALPHA, REPS = 0.1, 5_000
ERRORS = 4.5  # standard errors. One comparison in 150,000 passes them by chance
JOBS = stored_jobs()
# Each job adds as many new pairs as it can, so the first have most. Some tests are slow without Numba.
SLOW_TESTS = "mine.py:looped", "mine.py:resampled", "mine.py:smooth"
QUICK_JOBS = [job for job in JOBS[:40] if job["test"] not in SLOW_TESTS]
LONG_JOBS = [job for job in JOBS if job not in QUICK_JOBS]
REFUSED_JOBS = [job for job in covertable.make(OPTIONS | {"alt": [*ALTS, None]}) if refusals_of(job)]
# These three together decide which null judges a sample, so every triple of them is run.
PLAIN = {option: values[0] for option, values in OPTIONS.items()}
TRIPLES = [
    PLAIN | {"censoring": censoring, "method": method, "null": null}
    for censoring, method, null in product(
        OPTIONS["censoring"][1:], ["km", "ttt"], [None, "weibull:1.3", "bootstrap"]
    )
]


def name_of(job):
    return " ".join(str(job[option]) for option in OPTIONS).replace("mine.py:", "")


def for_reference(job):
    chosen = (job[option] for option in ("test", "form", "censoring", "method", "null", "alt"))
    return reference.Job(
        test=TESTS[job["test"]],
        n=N,
        alpha=ALPHA,
        alt=ALTS.get(job["alt"]),
        null=NULLS[job["null"]],
        form=job["form"],
        estimator=job["estimator"],
        censoring=CENSORINGS[job["censoring"]],
        method=method_used(*chosen),
        direction=job["alternative"],
    )


def as_text(job):
    given = {option: value for option, value in job.items() if option != "way" and value is not None}
    return given | {"n": N, "reps": REPS, "seed": 1}


def as_objects(job):
    """In Python, a user passes the functions themselves."""
    return {
        option: MINE[value.removeprefix("mine.py:")] if str(value).startswith("mine.py:") else value
        for option, value in as_text(job).items()
    }


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    """Runs a job by its way in. A job with no alternative asks for critical values."""
    monkeypatch.chdir(HERE)
    monkeypatch.setattr("gpustat.backends.loops.COMPILE_SECONDS", 0)  # so Numba is used, if present

    def rows_or_values(job):
        kind = "power" if job["alt"] else "critical_values"
        if job["way"] == "simulate":
            return gpustat.simulate(**as_objects(job))
        if job["way"] == "function":
            return getattr(gpustat, kind)(**as_objects(job), alpha=ALPHA).rows
        options = as_text(job) | {"alpha": ALPHA}
        if job["way"] == "study":
            shared = {option: options.pop(option) for option in ("seed", "stream")}
            return gpustat.run_study({**shared, kind: [options]}, tmp_path / kind).rows
        flags = [f"--{option}={value}" for option, value in options.items()]
        done = cli(kind.replace("_", "-"), *flags, "--format=json")
        if done.exit_code:
            raise gpustat.GpustatError(done.stderr)
        return json.loads(done.stdout)["rows"]

    return rows_or_values


def assert_same_share(found, wanted):
    pooled = (found + wanted) / 2
    assert abs(found - wanted) <= ERRORS * math.sqrt(pooled * (1 - pooled) * (1 / REPS + 1 / reference.REPS))


def check_values(found, wanted):
    assert_same_share(np.isnan(found).mean(), np.isnan(wanted).mean())
    found, wanted = reference.oriented(found, 1), reference.oriented(wanted, 1)
    for share in 0.05, 0.3, 0.7, 0.95:
        place = np.quantile(wanted, share, method="lower") + 1e-7  # clear of any tie
        assert_same_share(np.mean(found > place), np.mean(wanted > place))


def check_untested(row, simulated):
    has_too_few = (simulated.failures < reference.LEAST_FAILURES) & (row["method"] == "ttt")
    assert_same_share(row["too_few_failures"], has_too_few.mean())
    assert_same_share(row.get("failed", 0) / REPS, np.mean(np.isnan(simulated.values) & ~has_too_few))


def check_critical_values(rows, job):
    values, signs = reference.under_null(job).values, reference.tails(job)
    assert [row["tail"] for row in rows] == [{1: "upper", -1: "lower"}[sign] for sign in signs]
    size = ALPHA / len(signs)
    allowed = ERRORS * math.sqrt(size * (1 - size) * (1 / REPS + 1 / reference.REPS))
    for row, sign in zip(rows, signs, strict=True):
        excess = reference.oriented(values, sign) - sign * row["value"]
        assert np.mean(excess > 1e-7) <= size + allowed
        assert np.mean(excess > -1e-7) >= size - allowed
        assert row["method"] == job.method
        check_untested(row, reference.under_null(job))


def check_power(rows, job):
    [row], (power, error) = rows, reference.power(job)
    assert row["power"] == pytest.approx(power, abs=ERRORS * math.sqrt(2) * error)
    # Each of the two errors rests on about 60 values near the critical one, and is good to about 13%.
    assert abs(math.log((row["se"] + 2 / REPS) / (error + 2 / REPS))) < ERRORS * math.sqrt(2 / 60)
    assert row["method"] == job.method
    check_untested(row, reference.under_alternative(job))


def check(job, run):
    if reasons := refusals_of(job):
        with pytest.raises(gpustat.GpustatError, match="|".join(reasons)):
            run(job)
        return
    found, plain = run(job), for_reference(job)
    if job["way"] == "simulate":
        is_of_null = is_resampler(job["null"]) or not job["alt"]
        simulated = reference.under_null(plain) if is_of_null else reference.under_alternative(plain)
        check_values(found, simulated.values)
    elif job["alt"]:
        check_power(found, plain)
    else:
        check_critical_values(found, plain)


@pytest.mark.parametrize("job", [*QUICK_JOBS, *long_cases(*LONG_JOBS)], ids=name_of)
def test_a_power_and_its_critical_value_are_those_of_the_reference(job, run):
    check(job, run)
    check(job | {"alt": None}, run)


@pytest.mark.parametrize("job", TRIPLES, ids=name_of)
def test_each_censoring_and_method_is_judged_by_the_right_null(job, run):
    check(job, run)


@pytest.mark.usefixtures("flags_in_errors")
def test_jobs_that_cannot_be_answered_are_refused_with_the_reason(run):
    assert {words for job in REFUSED_JOBS for words in refusals_of(job)} == {no.words for no in REFUSALS}
    for job in REFUSED_JOBS:
        check(job, run)


def test_a_pair_is_left_out_only_if_no_job_with_it_can_be_answered():
    for first, second in combinations(OPTIONS, 2):
        covered = {(job[first], job[second]) for job in JOBS}
        for pair in set(product(OPTIONS[first], OPTIONS[second])) - covered:
            held = dict(zip((first, second), pair, strict=True))
            free = [option for option in ("test", "censoring", "method", "null", "alt") if option not in held]
            for values in product(*(OPTIONS[option] for option in free)):
                assert refusals_of(PLAIN | dict(zip(free, values, strict=True)) | held), pair


def test_the_reference_imports_nothing_from_the_package():
    for name in "reference.py", "option_values.py":
        assert "gpustat" not in (HERE.parent / "support" / name).read_text()
