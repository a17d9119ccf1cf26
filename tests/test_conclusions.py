"""The figures that come after a verdict, the checks of what it assumes, and the words for both."""

import io
import math
import re

import numpy as np
import pytest
from conftest import ROOT
from pytest import approx
from scipy import optimize, stats

import gpustat
from gpustat import Lifetimes, exponentiality_test, read_lifetimes
from gpustat.lifetimes.assumptions import trend_in_row_order
from gpustat.lifetimes.bands import Bands, hazard_shape

FLEETS = ROOT / "tests/data/fleets"
QUICK = {"reps": 999, "seed": 1}


def quantiles(n):
    return -np.log1p(-(np.arange(n) + 0.5) / n)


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
    assert hazard_shape(Bands(np.arange(4.0), np.full(3, 10.0), np.array(exposure, float), 0.0)) == turn


def test_a_trend_has_kendalls_tau():
    times = read_lifetimes(FLEETS / "trend_gaps.csv").times
    failed = np.ones(len(times))
    assert trend_in_row_order(Lifetimes(times, failed)) == approx(
        stats.kendalltau(range(40), times)[0], abs=2e-3
    )
    assert trend_in_row_order(Lifetimes(np.sort(times), failed)) is None


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("pooled_stress.csv", "test them apart, with --by mpa"),
        (
            "bathtub_modes.csv",
            "shape of 2.9. The others hide that: test it with --event mode --event-value Wear",
        ),
        ("trend_gaps.csv", "that system is deteriorating"),
    ],
)
def test_a_doubt_replaces_the_advice_and_changes_no_p_value(name, advice):
    data = read_lifetimes(FLEETS / name)
    with pytest.warns(gpustat.GpustatWarning, match=advice):
        result = exponentiality_test(data, **QUICK)
    assert advice in str(result)
    assert "points to early failures" not in str(result)
    assert result.pvalue == exponentiality_test(*data.ordered, **QUICK).pvalue


def test_the_advice_on_a_mode_can_be_followed():
    data = read_lifetimes(FLEETS / "bathtub_modes.csv", event="mode", event_value="Wear", blank="censored")
    assert (data.events_count, exponentiality_test(data, **QUICK).verdict) == (10, "evidence of ageing")


def test_a_hump_is_no_reason_to_replace():
    result = exponentiality_test(read_lifetimes(FLEETS / "hump_cure.csv"), **QUICK)
    assert (result.hazard_shape, result.reject) == ("hump", True)
    assert "it rises, then falls" in str(result).splitlines()[-1]
    assert "may pay" not in str(result)
    assert "The Weibull distribution does not suit" in str(result)


@pytest.mark.parametrize(
    ("shape", "n", "words"),
    [
        (
            1.03,
            20_000,
            "slight: doubling a unit's age raises its failure rate by about 2%. That alone is no reason",
        ),
        (1, 20_000, "constant or nearly so"),
        (1, 20, "too small to tell"),
        (3, 200, "may pay. Doubling a unit's age multiplies its failure rate by about 4."),
    ],
)
@pytest.mark.filterwarnings("ignore:the normal approximation")
def test_the_words_follow_the_size_of_the_effect(shape, n, words):
    assert words in str(exponentiality_test(quantiles(n) ** (1 / shape), test="nrbu", approx="normal"))


def test_a_figure_beyond_the_data_says_so():
    lives = 200 * quantiles(300) ** 0.5
    lines = str(exponentiality_test(np.minimum(lives, 93), lives < 93, test="nrbu", **QUICK)).splitlines()
    mean, b10 = (next(line for line in lines if line.startswith(name)) for name in ("Weibull mean", "B10"))
    assert "far beyond the data: no unit passed 93." in mean
    assert "beyond" not in b10


def test_the_page_leads_with_the_conclusion():
    page = exponentiality_test(read_lifetimes(ROOT / "docs/pumps.csv"), test="nrbu", **QUICK).render("html")
    assert "<title>pumps.csv: does the failure rate change with age?</title>" in page
    parts = (
        "The units wear out",
        'alt="Survival"',
        'alt="Failure rate by age"',
        "B10 life",
        "p-value",
        'alt="nrbu',
    )
    places = [page.index(part) for part in parts]
    assert places == sorted(places)


def test_the_figures_have_both_fits_the_unit_and_the_groups_together():
    data = read_lifetimes(FLEETS / "pooled_stress.csv", by="mpa")
    result = exponentiality_test(data, test="nrbu", **QUICK)
    figure = result.plot()
    panels = {axes.get_title(): axes for axes in figure.axes}
    assert [text.get_text() for text in panels["Survival, by group"].get_legend().texts] == result[
        "group"
    ].tolist()

    row = result["270"].rows[0]
    assert panels["270: Survival"].get_xlabel() == "age (kilocycles)"
    ages, survival = next(
        line for line in panels["270: Survival"].lines if "Weibull" in line.get_label()
    ).get_data()
    assert survival == approx(stats.weibull_min.sf(ages, row["weibull_shape"], scale=row["weibull_scale"]))
    assert panels["270: Failure rate by age"].get_ylabel() == "failures per kilocycle"

    figure.draw_without_rendering()
    for axes in figure.axes:
        boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_users_names_stay_text_on_the_page():
    rows = "".join(f"{k * k},<i>{k % 2}\n" for k in range(1, 9))
    data = read_lifetimes(io.StringIO(f"<u>life,<s>lot\n{rows}"), time=1, by=2)
    assert not re.search("<[ius]>", exponentiality_test(data, test="nrbu", approx="normal").render("html"))
