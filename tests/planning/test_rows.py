"""The rules of docs/methods.md for a table's rows, each on a small example."""

import math
from fractions import Fraction

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import gpustat
from gpustat import exponentiality_test
from gpustat.distributions.censoring import parse_censoring
from gpustat.distributions.resolve import resolve_distribution
from gpustat.engine.quantiles import Quantile, Window, order_ranks
from gpustat.planning import rows
from gpustat.planning.grids import Grid
from gpustat.stats.registry import TESTS

QUICK = {"test": "nrbu", "reps": 199, "seed": 1, "backend": "numpy", "threads": 1, "rounding": "none"}
SAMPLE = [0.3, 0.9, 1.3, 1.7, 2.2, 3.1, 4.6]


def nrbu(times, masses):
    return (masses @ times) * (masses @ (times * np.exp(-times))) - (masses @ np.exp(-times)) ** 2


def test_too_few_failures_is_the_binomial_chance_of_two_or_less():
    job = {"censoring": "type1:fraction=0.5", "method": "ttt", "reps": 4000, "seed": 1, "backend": "numpy"}
    table = gpustat.critical_values("nrbu", 6, levels=0.95, **job)
    assert table["too_few_failures"] == approx(22 / 64, abs=4 * math.sqrt(0.25 / 4000))
    assert f"up to {100 * table['too_few_failures']:.3g}% of samples" in table.meta["warnings"][-1]
    assert gpustat.critical_values("nrbu", 6, levels=0.95, **{**job, "method": "km"})["too_few_failures"] == 0


def test_the_null_of_a_ttt_power_has_the_alternatives_censored_share():
    """Weibull(2) outlives 1.5 with the chance e^-2.25, and the exponential outlives 2.25 as often."""
    grid = Grid.of([TESTS["gini"]], parse_censoring("type1:time=1.5"), 100)
    [cell] = grid.power_cells([resolve_distribution("weibull:2")], [10], [0.05])
    assert cell.null.censoring.value == approx(2.25, abs=0.01)


@pytest.mark.parametrize(("reps", "tail"), [(199, "0.1"), (1000, "0.05"), (10**6, "0.01"), (100, "0.95")])
def test_the_ranks_of_a_critical_value_and_its_interval(reps, tail):
    level = 1 - Fraction(tail)
    low, high = stats.binom.ppf([0.025, 0.975], reps, float(level))
    assert order_ranks(reps, Fraction(tail)) == (max(low, 1), math.ceil(level * (reps + 1)), high + 1)


def test_a_critical_value_is_an_order_statistic():
    """At level 0.9 of 199, the ranks are 180, and 170 and 188 for the interval."""
    null = np.sort(exponentiality_test(SAMPLE, **QUICK).null_distribution)
    job = {"levels": 0.9, "reps": 199, "seed": 1, "backend": "numpy"}
    assert stats.binom.ppf([0.025, 0.975], 199, 0.9).tolist() == [170, 187]
    [upper] = gpustat.critical_values("nrbu", 7, **job).rows
    assert (upper["ci_low"], upper["value"], upper["ci_high"]) == (null[169], null[179], null[187])
    assert upper["se"] == approx((null[187] - null[169]) / 3.92, rel=1e-4)
    [lower] = gpustat.critical_values("nrbu", 7, alternative="improving", **job).rows
    assert (lower["ci_low"], lower["value"], lower["ci_high"]) == (null[11], null[19], null[29])


def test_ties_at_the_critical_value_are_rejected_in_part():
    """Of 199 values, 175 are 0, 16 are 1 and 8 are 2. A size of 20 in 200 takes the 8, and 12 of the 16."""
    window = Window(199, -np.inf, np.inf, 0, np.array([0.0, 1, 2]), np.array([175, 16, 8]))
    cutoff = rows.Cutoff.of(window, Quantile(1, Fraction(1, 10), 199))
    assert cutoff == ((0, 1, 1), (6 / 175, 12 / 16, 4 / 16))


def test_a_power_and_its_standard_error():
    """At the three thresholds 60, 50 and 45 of 100 are above, and 10, 8 and 0 more are tied."""
    [cell] = Grid.of([TESTS["odl"]], None, 100).power_cells([resolve_distribution("weibull:2")], [10], [0.05])
    rule = rows.RejectionRule(None, [rows.Cutoff((1, 2, 3), (0.5, 0.25, 1))])
    row = rows.power_row(cell, [(rule, np.array([[[60], [50], [45]], [[70], [58], [45]]]))], None)
    assert (row["power"], row["power_nonrandomised"]) == (0.52, 0.5)
    smoothed = 52.5 / 101
    assert row["se"] == approx(
        math.sqrt(smoothed * (1 - smoothed) / 100 + ((0.65 - 0.45) / 3.92) ** 2), rel=1e-4
    )
