"""A large data set is answered quickly, and a long run says what would be quicker."""

import re
from fractions import Fraction

import numpy as np
import pytest

from gpustat import GpustatError, Lifetimes, exponentiality_test
from gpustat.inference.replications import quick_replications

LIVES = np.sqrt(-np.log((np.arange(40) * 7 % 40 + 0.5) / 40))


@pytest.fixture
def slow_machine(monkeypatch):
    """One on which a replication takes 4 ms."""
    monkeypatch.setattr(
        "gpustat.jobs.exponentiality.estimate_seconds", lambda workload, *_: 0.004 * workload[0].reps
    )


@pytest.mark.parametrize(
    ("seconds", "tail", "reps"),
    [(8, "0.05", 10_000), (9, "0.05", 3999), (200, "0.05", 199), (200, "0.01", 999), (200, "1e-4", 10_000)],
)
def test_the_most_that_fit_the_time_and_reach_the_level(seconds, tail, reps):
    assert quick_replications(10_000, seconds, Fraction(tail)) == reps


@pytest.mark.usefixtures("slow_machine")
def test_a_call_with_no_seed_is_shortened_and_can_be_repeated(cli):
    command, data = ("test", "-", "--test", "gini"), " ".join(map(str, LIVES))
    first = cli.json(*command, stdin=data)
    assert first["meta"]["reps"] == first["rows"][0]["reps"] == 999
    [options] = re.findall("To repeat it, add (--seed [0-9]+ --reps 999)", " ".join(first["meta"]["notes"]))
    assert cli.json(*command, *options.split(), stdin=data)["rows"] == first["rows"]


@pytest.mark.usefixtures("slow_machine")
@pytest.mark.parametrize("options", [{"seed": 1}, {"rng": 1}, {"reps": 1e5}])
def test_any_other_long_call_keeps_its_replications_and_says_what_is_quicker(options):
    meta = exponentiality_test(LIVES, test="odl", **options).meta
    assert meta["reps"] == 100_000
    assert meta["notes"] == [
        "100,000 replications may take about 7 minutes; --reps 999 would take about 4 s, at the same level"
    ]


@pytest.mark.usefixtures("slow_machine")
def test_a_quick_run_warns_only_of_a_close_call(monkeypatch):
    monkeypatch.setattr("gpustat.jobs.run.draw_seed", lambda: 1)
    assert exponentiality_test(LIVES, test="gini").meta["warnings"] == []
    milder = LIVES**1.6
    pvalue = exponentiality_test(milder, test="gini", exact=True).pvalue
    [warning] = exponentiality_test(milder, test="gini", alpha=round(pvalue, 3)).meta["warnings"]
    assert "too near" in warning


def test_the_advice_on_too_many_rows_leads_to_no_second_refusal():
    with pytest.raises(GpustatError, match=r"sample of the rows.*If no more than 1,000,000 units failed"):
        Lifetimes(np.ones(1_000_001), np.ones(1_000_001))
    with pytest.raises(GpustatError, match=r"1,000,000 failures.*random sample of the units"):
        Lifetimes([1, 2, 3], [1, 1, 1], counts=[10**6] * 3)
