"""The rules of docs/methods.md for the pivot of ttt, each on a small example."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import gpustat
from gpustat.engine import pivot
from gpustat.stats.statistic import Statistic


def test_a_pivot_is_the_normal_score_in_a_coarse_table():
    scores = stats.norm.ppf([0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99])
    table = pivot.Pivot(3, np.array([[1.0, 2, 3, 4, 5, 6, 7], [10, 20, 30, 40, 50, 60, 80]]))
    found = table.of(np.array([2, 4.5, 70, 90, 0]), np.array([3, 3, 4, 4, 3]))
    last, first = scores[6] - scores[5], scores[1] - scores[0]
    wanted = [scores[1], scores[4] / 2, scores[5] + last / 2, scores[6] + last / 2, scores[0] - first]
    assert found - 100 == approx(wanted, abs=1e-3)
    assert table.inverse(found[[1, 2]]) == approx(np.array([[4.5, 6.5], [45, 70]]))


@pytest.mark.parametrize("failures", [17, 21, 300])
def test_between_its_tables_a_pivot_follows_a_cubic(failures):
    weights = pivot._interpolation(3, failures)
    assert sum(weight * node**3 for node, weight in weights.items()) == approx(failures**3)
    assert sorted(node < failures for node in weights) == [False, False, True, True]


@pytest.mark.parametrize("failures", [5, 21, 300])
def test_a_pivots_table_has_the_quantiles_for_its_number_of_failures(failures):
    """n times the least of n exponentials, over their total, has the beta distribution (1, n - 1)."""
    least = Statistic(gpustat.sorted_test(lambda x: x[:, 0]), method="ttt", pivoted=True)
    backend = gpustat.jobs.run.select_backend("numpy")
    [knots] = pivot.find_pivots(backend, [least], failures, failures)[least].knots
    assert stats.beta.cdf(knots, 1, failures - 1) == approx([0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99], abs=0.02)
