"""The Weibull fit to rounded times, against a likelihood that is written here from its definition."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from gpustat import exponentiality_test

QUICK = {"test": "gini", "reps": 199, "seed": 1}
FINE = (np.arange(200) + 0.5) / 200


def log_likelihood(shape, scale, rows):
    """Rows have the bounds of an entry and of an exit, whether the unit failed, and a count."""
    total = 0.0
    for entry_low, entry_high, low, high, failed, count in rows:
        entries = entry_low + (entry_high - entry_low) * FINE
        exits = [low, high] if failed else low + (high - low) * FINE
        survival = np.exp(-((np.array(exits) / scale) ** shape))
        chance = survival[0] - survival[1] if failed else survival.mean()
        total += count * np.log(chance * np.mean(np.exp((entries / scale) ** shape)))
    return total


def best_fit(rows):
    found = optimize.minimize(
        lambda logs: -log_likelihood(*np.exp(logs), rows), [0.7, 1.5], method="Nelder-Mead", tol=1e-7
    )
    return *np.exp(found.x), -found.fun


TIMES = np.array([1, 2, 3, 4, 5, 6, 8, 2, 3, 5, 7, 4, 5, 6, 5])
FAILED = np.array([1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 1, 1, 1, 0], bool)
COUNTS = np.array([3, 9, 20, 25, 14, 5, 1, 6, 7, 4, 2, 8, 9, 3, 5])
ENTRY = np.array([0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 3, 2])


@pytest.mark.parametrize(
    ("rounding", "below", "survivors_rounded", "entries_rounded"),
    [
        ("up:entry=exact", 1, True, False),
        ("up:entry=rounded", 1, True, True),
        ("nearest:entry=exact", 0.5, True, False),
        ("down:entry=exact", 0, True, False),
        ("inspection", 1, False, False),
    ],
)
def test_the_fit_maximises_the_likelihood_of_the_cells(rounding, below, survivors_rounded, entries_rounded):
    moved = FAILED | survivors_rounded
    low, high = TIMES - below * moved, TIMES + (1 - below) * moved
    rows = list(zip(ENTRY - entries_rounded * (ENTRY > 0), ENTRY, low, high, FAILED, COUNTS, strict=True))
    result = exponentiality_test(TIMES, FAILED, count=COUNTS, entry=ENTRY, rounding=rounding, **QUICK)
    shape, scale, _ = best_fit(rows)
    assert (result.weibull_shape, result.weibull_scale) == approx((shape, scale), rel=1e-4)


def test_the_intervals_are_where_the_profile_falls_by_half_of_chi_squared():
    rows = [(0, 0, t - 1, t, f, c) for t, f, c in zip(TIMES, FAILED, COUNTS, strict=True)]
    row = exponentiality_test(TIMES, FAILED, count=COUNTS, rounding="up", **QUICK).rows[0]
    floor = best_fit(rows)[2] - stats.chi2.isf(0.05, 1) / 2

    def highest(function, bounds):
        return -optimize.minimize_scalar(lambda x: -function(x), bounds=bounds).fun

    for end in ("low", "high"):
        shape, b10 = row[f"weibull_shape_{end}"], row[f"b10_{end}"]
        at_shape = highest(lambda scale, k=shape: log_likelihood(k, scale, rows), (3, 6))
        at_b10 = highest(lambda k, b=b10: log_likelihood(k, b / (-np.log(0.9)) ** (1 / k), rows), (2, 4))
        assert [at_shape, at_b10] == approx([floor, floor], abs=0.01)


@pytest.mark.parametrize(
    ("shape", "scale", "rounding"), [(0.6, 10, "up:step=1"), (3, 4, "up"), (0.5, 300, None), (2, 5000, "up")]
)
def test_evenly_spaced_quantiles_give_back_their_weibull(shape, scale, rounding):
    """At a scale of 300 the step does not matter to the test, but 6% of the failures lie in the first."""
    times = np.ceil(stats.weibull_min(shape, scale=scale).ppf((np.arange(1000) + 0.5) / 1000))
    result = exponentiality_test(times, rounding=rounding, **QUICK)
    assert result.weibull_shape == approx(shape, rel=0.003)
    assert result.b10 == approx(scale * (-np.log(0.9)) ** (1 / shape), rel=0.01)


def test_two_cells_alone_give_no_shape():
    assert exponentiality_test([1, 2], count=[30, 20], rounding="up:step=1", **QUICK).weibull_shape is None


def test_the_figures_say_which_rounding_they_assume():
    said = "The Weibull figures take the times as rounded up to steps of 7."
    rounded = exponentiality_test(7 * TIMES, FAILED, count=COUNTS, rounding="up", **QUICK)
    for shown in (str(rounded), rounded.render("latex"), rounded.render("html")):
        assert said in shown
    exact = exponentiality_test(7 * TIMES, FAILED, count=COUNTS, rounding="none", **QUICK)
    assert "figures take" not in str(exact)
