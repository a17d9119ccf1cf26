"""The Weibull figures, and the checks of what a verdict assumes."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import gpustat
from gpustat import Lifetimes, exponentiality_test, read_lifetimes
from gpustat.lifetimes.assumptions import trend_in_row_order
from gpustat.lifetimes.bands import Bands, find_turn
from support import ROOT

FLEETS = ROOT / "tests/data/fleets"
QUICK = {"reps": 999, "seed": 1}


def test_the_weibull_figures_against_scipy():
    data = gpustat.load_dataset("melanoma")
    result = exponentiality_test(data, **QUICK)
    fitted = stats.weibull_min(
        *stats.weibull_min.fit(stats.CensoredData.right_censored(data.times, ~data.events), floc=0)
    )
    expected = fitted.isf(1 / math.e), fitted.mean(), fitted.ppf(0.1)
    assert (result.weibull_scale, result.weibull_mean, result.b10) == approx(expected, rel=1e-4)


def test_the_intervals_with_counts_and_delayed_entry():
    """Each limit is where the best log likelihood with that figure held has fallen by half of 3.84."""
    rng = np.random.default_rng(1)
    entry, count = rng.uniform(0, 60, 25), rng.integers(1, 4, 25)
    times, events = np.hypot(entry, 100 * rng.weibull(2, 25)), rng.random(25) < 0.7
    [row] = exponentiality_test(times, events, entry=entry, count=count, test="nrbu", **QUICK).rows

    def log_likelihood(shape, scale):
        fitted = stats.weibull_min(shape, scale=scale)
        return count @ (np.where(events, fitted.logpdf(times), fitted.logsf(times)) - fitted.logsf(entry))

    peak = optimize.minimize(lambda x: -log_likelihood(*np.exp(x)), [0.5, 4.5])
    assert (row["weibull_shape"], row["weibull_scale"]) == approx(np.exp(peak.x), rel=1e-4)
    over_scale = {
        "weibull_scale": lambda shape: 1,
        "weibull_mean": lambda shape: math.gamma(1 + 1 / shape),
        "b10": lambda shape: (-math.log(0.9)) ** (1 / shape),
    }
    for key, factor in over_scale.items():
        for limit in row[f"{key}_low"], row[f"{key}_high"]:
            held = optimize.minimize_scalar(
                lambda k, q=limit, f=factor: -log_likelihood(k, q / f(k)), bounds=(0.5, 6)
            )
            assert 2 * (held.fun - peak.fun) == approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


def test_bands_by_hand():
    """Failures at 1 to 10, and a survivor at 12. Up to 5 they ran 15 + 6 * 5 in all, and then 15 + 7."""
    bands = Bands.of(Lifetimes([*range(1, 11), 12], [1] * 10 + [0]).units)
    assert bands.edges.tolist() == [0, 5, 12]
    rate, low, high = bands.rates(0.05)
    assert rate == approx([5 / 45, 5 / 22])
    assert (low[0], high[0]) == approx((stats.chi2.ppf(0.025, 10) / 90, stats.chi2.ppf(0.975, 12) / 90))


@pytest.mark.parametrize(
    ("exposure", "turn"),
    [([10, 3.1, 10], "hump"), ([10, 3.3, 10], None), ([3.1, 10, 3.1], "bathtub"), ([30, 10, 3], None)],
)
def test_a_turn_by_hand(exposure, turn):
    """With ten failures a band, rates in the ratio q give z^2 = 20 ln((1 + q)^2 / 4q), 6.25 at 3.15."""
    found = find_turn(Bands(np.arange(4.0), np.full(3, 10.0), np.array(exposure, float), 0.0))
    assert (found and found.shape) == turn


def test_a_trend_has_kendalls_tau():
    times = read_lifetimes(FLEETS / "trend_gaps.csv").times
    failed = np.ones(len(times))
    assert trend_in_row_order(Lifetimes(times, failed)) == approx(
        stats.kendalltau(range(40), times)[0], abs=2e-3
    )
    assert trend_in_row_order(Lifetimes(np.sort(times), failed)) is None
