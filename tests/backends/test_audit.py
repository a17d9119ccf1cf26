"""A user's test gives NumPy's table on every back end, whatever the tracer could or could not see."""

import numpy as np
import pytest

import gpustat
from gpustat.backends import audit
from support import PRESENT, ROOT
from support.fake_cupy import FakeCupy

pytestmark = pytest.mark.skipif("native" not in PRESENT, reason="no C++ compiler")

TRACED = ["share", "weighted", "runs", "middle", "capped"]
OWN_TESTS = [f"{ROOT / 'tests/data/own_tests.py'}:{name}" for name in (*TRACED, "above")]


@pytest.mark.long
@pytest.mark.parametrize("censoring", [None, "exponential:fraction=0.2"])
@pytest.mark.parametrize("name", ["native", "cuda", "cupy"])
def test_tests_that_once_went_wrong_give_one_table(name, censoring, monkeypatch):
    if name not in PRESENT:
        FakeCupy().install(monkeypatch)
    job = {"n": [20, 5, 10, 49], "censoring": censoring, "reps": 2000, "seed": 1}
    for compute, field in ((gpustat.critical_values, "value"), (gpustat.power, "power")):
        more = {"alt": "weibull:1.5"} if field == "power" else {}
        found, wanted = (compute(OWN_TESTS, **job, **more, backend=each) for each in (name, "numpy"))
        assert found[field] == pytest.approx(wanted[field], rel=1e-9)
        [note] = found.meta["notes"]
        assert "own_tests.py:above runs as array code" in note
        assert "rounding decides a tie" in note


def test_three_tenths_is_not_above_0_3():
    """At n = 10, `share` is the three least times over the total."""
    three = gpustat.sorted_test(lambda x: x[:, :3].sum(axis=1) / x.sum(axis=1))
    table = gpustat.critical_values(
        [OWN_TESTS[0], three], 10, levels=0.95, reps=20_000, seed=1, backend="native"
    )
    assert table.value[0] == pytest.approx(table.value[1], rel=1e-12)


def mistraced_where(is_rare):
    """A test whose trace cannot see that NumPy's arrays take another branch."""

    def statistic(x):
        return np.where(is_rare(x), 50.0 if isinstance(x, np.ndarray) else 0.0, x[:, -1])

    return gpustat.sorted_test(statistic)


@pytest.mark.parametrize(
    ("is_rare", "options"),
    [
        (lambda x: x[:, -1] > 8, {"n": 20}),  # one exponential sample in 800
        (lambda x: x[:, 0] > 0.4, {"n": 20}),  # one in 16,000
        (lambda x: (x[:, -1] > 2) & (x.shape[1] == 12), {"n": [10, 11, 12]}),
        (lambda x: (x[:, -1] > 2) & (x.shape[1] == 9), {"n": 20, "censoring": "exponential:fraction=0.2"}),
    ],
)
def test_a_fault_at_one_size_or_in_a_rare_branch_is_found(is_rare, options):
    job = {"test": mistraced_where(is_rare), "levels": [0.95, 0.9998], "reps": 50_000, "seed": 1, **options}
    found, wanted = (gpustat.critical_values(**job, backend=name) for name in ("native", "numpy"))
    assert found.value == pytest.approx(wanted.value, rel=1e-9)
    assert "differed from NumPy's" in found.meta["notes"][0]


def test_a_fault_that_is_found_late_has_the_earlier_pieces_done_again(monkeypatch):
    looks, values_agree = [], audit.values_agree

    def blind_at_first(*arguments):
        looks.append(arguments)
        return len(looks) < 5 or values_agree(*arguments)

    monkeypatch.setattr(audit, "values_agree", blind_at_first)
    job = {"test": mistraced_where(lambda x: x[:, -1] > 2), "n": 10, "levels": 0.3, "reps": 8000, "seed": 1}
    found = gpustat.critical_values(**job, backend="native", batch=1000, threads=1)
    assert len(looks) >= 5
    assert found.value == pytest.approx(gpustat.critical_values(**job, backend="numpy").value, rel=1e-9)


@pytest.mark.long
def test_cancellation_is_not_taken_for_a_fault():
    @gpustat.sorted_test
    def naive(x):
        return np.sum(np.log(1 - np.exp(-x)) + np.log(np.diff(x, prepend=0)), axis=1)

    result = gpustat.power(
        naive, ["weibull:0.7", "gamma:3"], [5, 50, 500], reps=20_000, seed=1, backend="native"
    )
    assert result.meta["notes"] == []


def test_the_share_that_is_repeated_falls_as_the_job_grows():
    assert audit.replications_to_repeat(0, 100_000, 50) == 500
    pieces = [audit.replications_to_repeat(k * 10**6, 10**6, 50) for k in range(100)]
    assert (pieces[0], sum(pieces)) == (3000, pytest.approx(30_000, abs=100))
