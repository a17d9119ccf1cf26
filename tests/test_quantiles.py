import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import gpustat
from gpustat.arrays import HOST
from gpustat.engine.quantiles import Quantile, Window, order_ranks, take_windows
from gpustat.engine.summaries import Exceedances

TAILS = [Fraction(1, 2), Fraction(1, 20), Fraction(1, 1000), Fraction(99, 100)]


@pytest.mark.parametrize("reps", [5000, 10**6, 10**9, 10**11])
@pytest.mark.parametrize("tail", TAILS)
def test_ranks_against_scipy(reps, tail):
    low, high = stats.binom.ppf([0.025, 0.975], reps, float(1 - tail))
    assert order_ranks(reps, tail) == (low, math.ceil((1 - tail) * (reps + 1)), high + 1)


@pytest.mark.parametrize("piece", [997, 30_000, 200_000])
@pytest.mark.parametrize("digits", [0, 2, 16])
@pytest.mark.parametrize("tails", [TAILS, TAILS[1:3]])
def test_merged_windows_give_exact_order_statistics(piece, digits, tails):
    values = np.random.default_rng(1).normal(size=200_000).round(digits)
    values[::1001] = -np.inf
    quantiles = [Quantile(1, tail, len(values)) for tail in tails]
    parts = [take_windows(HOST, values[k : k + piece], quantiles) for k in range(0, len(values), piece)]
    for quantile, windows in zip(quantiles, zip(*parts, strict=True), strict=True):
        whole = quantile.merge([quantile.merge(windows[k : k + 3]) for k in range(0, len(windows), 3)])
        for rank in quantile.ranks:
            value = np.sort(values)[rank - 1]
            assert whole.at_rank(rank) == value
            assert whole.above_and_tied(value) == (np.sum(values > value), np.sum(values == value))
        assert len(whole.values) < 4 * math.sqrt(len(values))


def test_a_long_run_keeps_only_a_narrow_window():
    quantile = Quantile(1, Fraction(1, 20), 10**9)
    [window] = take_windows(HOST, np.random.default_rng(2).random(10**6), [quantile])
    assert len(window.values) < 5_000


def test_ranks_past_two_to_the_32():
    quantile = Quantile(1, Fraction(1, 20), 10**10)
    half = Window(
        5 * 10**9, 0.0, 9.0, 4_700_000_000, np.array([1.0, 2.0, 3.0]), np.array([49_999_999, 2, 10**8])
    )
    whole = quantile.merge([half, half])
    assert [whole.at_rank(rank) for rank in quantile.ranks] == [1.0, 2.0, 3.0]


def test_a_missed_window_is_an_error_not_a_wrong_value():
    quantile = Quantile(1, Fraction(1, 20), 20_000)
    drifting = [take_windows(HOST, np.arange(10_000.0) + shift, [quantile])[0] for shift in (0, 10**6)]
    with pytest.raises(gpustat.GpustatError, match="left its window"):
        quantile.merge(drifting).at_rank(quantile.ranks[1])


def test_exceedances_count_rounding_as_a_tie():
    values = np.array([0.1, 0.3, 0.1 + 0.2, 0.3000001, 5.0])
    counts = Exceedances(1, np.array([[0.3], [1.0]])).count(HOST, values, None)
    assert counts[..., 0].tolist() == [[2, 1], [4, 1]]
    by_failures = Exceedances(1, np.array([[0.3, 0.0]]), fewest=3).count(
        HOST, values, np.array([4, 3, 3, 4, 3])
    )
    assert by_failures[:, 0].tolist() == [[1, 2], [3, 2]]
