import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gpustat
from gpustat.backends.base import Simulator, Values
from gpustat.backends.select import select_backend
from gpustat.distributions.sampling import Sampling
from gpustat.engine.quantiles import Quantile, Window, order_ranks
from gpustat.engine.reduce import summarise
from gpustat.engine.summaries import Exceedances
from gpustat.stats.builtin.papers import odl
from gpustat.stats.statistic import Statistic
from support import PRESENT, long_cases
from support.strategies import SEEDS, examples

TAILS = [Fraction(1, 2), Fraction(1, 20), Fraction(1, 1000), Fraction(99, 100)]


class Given(Simulator):
    """Replications whose values are known. Under ttt, one with two failures has no value."""

    def __init__(self, backend, values, failures):
        self.statistic = Statistic(odl, method="ttt")
        super().__init__(select_backend(backend), Sampling.null(5), [self.statistic], 0)
        self.table = self.backend.device.upload(np.array([values, failures], dtype=float))

    def __call__(self, first, count):
        return Values(self.table, self.rows, 1)


def answers(queries, values, failures, backend="auto"):
    known = Given(backend, values, failures)
    found, _ = summarise(known, known(0, len(values)), {known.statistic: queries}, 0, {})
    return [found[known.statistic, query] for query in queries]


def take_windows(values, quantiles, backend="auto"):
    return answers(quantiles, np.nan_to_num(values), np.where(np.isinf(values), 2, 5), backend)


@pytest.mark.parametrize("reps", [5000, 10**6, 10**9, 10**11])
@pytest.mark.parametrize("tail", TAILS)
def test_ranks_against_scipy(reps, tail):
    low, high = stats.binom.ppf([0.025, 0.975], reps, float(1 - tail))
    assert order_ranks(reps, tail) == (low, math.ceil((1 - tail) * (reps + 1)), high + 1)


@pytest.mark.parametrize("piece", [*long_cases(997), 30_000, 200_000])
@pytest.mark.parametrize("digits", [0, 2, 16])
@pytest.mark.parametrize("tails", [TAILS, TAILS[1:3]])
def test_merged_windows_give_exact_order_statistics(piece, digits, tails, backend):
    values = np.random.default_rng(1).normal(size=200_000).round(digits)
    values[::1001] = -np.inf
    quantiles = [Quantile(1, tail, len(values)) for tail in tails]
    parts = [take_windows(values[k : k + piece], quantiles, backend) for k in range(0, len(values), piece)]
    for quantile, windows in zip(quantiles, zip(*parts, strict=True), strict=True):
        whole = quantile.merge([quantile.merge(windows[k : k + 3]) for k in range(0, len(windows), 3)])
        for rank in quantile.ranks:
            value = np.sort(values)[rank - 1]
            assert whole.at_rank(rank) == value
            assert whole.above_and_tied(value) == (np.sum(values > value), np.sum(values == value))
        assert len(whole.values) < 4 * math.sqrt(len(values))


def test_a_long_run_keeps_only_a_narrow_window():
    quantile = Quantile(1, Fraction(1, 20), 10**9)
    [window] = take_windows(np.random.default_rng(2).random(10**6), [quantile])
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
    drifting = [take_windows(np.arange(10_000.0) + shift, [quantile])[0] for shift in (0, 10**6)]
    with pytest.raises(gpustat.GpustatError, match="left its window"):
        quantile.merge(drifting).at_rank(quantile.ranks[1])


def test_exceedances_count_rounding_as_a_tie(backend):
    values, failures = [0.1, 0.3, 0.1 + 0.2, 0.3000001, 5.0], [4, 3, 3, 4, 3]
    queries = [Exceedances(1, np.array([[0.3], [1.0]])), Exceedances(1, np.array([[0.3, 0.0]]), fewest=3)]
    counts, by_failures = answers(queries, values, failures, backend)
    assert counts[..., 0].tolist() == [[2, 1], [4, 1]]
    assert by_failures[:, 0].tolist() == [[1, 2], [3, 2]]


class Screened(Simulator):
    """Known values, which the table has only to within bounds of many sizes. Some have no bound."""

    def __init__(self, values, rng):
        self.statistic, self.exact = Statistic(odl), values
        super().__init__(select_backend("native"), Sampling.null(5), [self.statistic], 0)
        bounds = 2.0**-22 * np.abs(values) + np.std(values) * 10 ** rng.uniform(-7, -2, len(values))
        rough = values + 0.5 * bounds * rng.choice([-1, 1], len(values))
        bounds[::97], rough[::291] = np.inf, np.nan
        self.table = np.array([rough, bounds], dtype=np.float32)

    def redo(self, first, offsets):
        return Values(self.exact[None, offsets], self.rows)


SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "heavy-tailed": lambda rng, size: rng.standard_cauchy(size).clip(-1e4, 1e4),
    "far from 0": lambda rng, size: 1e4 + rng.exponential(size=size),
    "with ties": lambda rng, size: rng.binomial(30, 0.3, size) / 7,
}


@pytest.mark.skipif("native" not in PRESENT, reason="no C++ compiler")
@examples(25)
@given(
    seed=SEEDS,
    shape=st.sampled_from(list(SHAPES)),
    reps=st.sampled_from([5000, 40_001, 60_000]),
    side=st.sampled_from([1, -1]),
)
def test_screened_values_give_the_exact_ranks_and_counts(seed, shape, reps, side):
    rng = np.random.default_rng(seed)
    screened = Screened(SHAPES[shape](rng, reps), rng)
    ordered = np.sort(side * screened.exact)
    thresholds = ordered[[reps // 3, reps // 2, reps - 9]]
    queries = [*(Quantile(side, tail, reps) for tail in TAILS), Exceedances(side, thresholds[:, None])]
    table = Values(screened.table, screened.rows, screened=True)
    *windows, counts = summarise(screened, table, {screened.statistic: queries}, 0, {})[0].values()
    for quantile, window in zip(queries, windows, strict=False):
        assert [window.at_rank(rank) for rank in quantile.ranks] == [ordered[k - 1] for k in quantile.ranks]
    slack = 1e-10 * np.abs(thresholds)
    assert counts[0, :, 0].tolist() == [np.sum(ordered > each) for each in thresholds + slack]
    assert counts[1, :, 0].tolist() == [np.sum(ordered >= each) for each in thresholds - slack]


@pytest.mark.parametrize("margin", [1, 0])
def test_a_histogram_that_misses_its_quantile_costs_only_time(margin, monkeypatch):
    monkeypatch.setattr("gpustat.engine.reduction.HISTOGRAM_MARGIN", margin)
    for seed in range(8):
        values = np.random.default_rng(seed).normal(size=50_000)
        quantiles = [Quantile(1, tail, len(values)) for tail in TAILS]
        for quantile, window in zip(quantiles, take_windows(values, quantiles), strict=True):
            assert window.at_rank(quantile.ranks[1]) == np.sort(values)[quantile.ranks[1] - 1]
