"""The words and the page that follow a verdict."""

import io
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

import gpustat
from gpustat import exponentiality_test, read_lifetimes
from gpustat.output.figures import Pen
from gpustat.output.lettering import Lettering
from support import ROOT

FLEETS = ROOT / "tests/data/fleets"
QUICK = {"reps": 999, "seed": 1}


def quantiles(n):
    return -np.log1p(-(np.arange(n) + 0.5) / n)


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
    assert str(result).startswith("The failure rate rises, and may then fall.")
    assert "may pay" not in str(result)
    assert "only rough" in str(result)


@pytest.mark.parametrize(
    ("shape", "n", "words"),
    [
        (
            1.03,
            20_000,
            "rises only slightly with age.\nDoubling a unit's age raises its failure rate by about 2%. That "
            "alone is no reason",
        ),
        (1, 20_000, "constant, or nearly so"),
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


@pytest.mark.long
def test_the_page_leads_with_the_conclusion():
    page = exponentiality_test(read_lifetimes(ROOT / "docs/pumps.csv"), test="nrbu", **QUICK).render("html")
    assert "<title>pumps.csv: does the failure rate change with age?</title>" in page
    parts = (
        "The units wear out",
        'alt="Survival"',
        'alt="Failure rate by age"',
        'alt="Weibull probability plot"',
        "B10 life",
        "p-value",
        'alt="NRBU',
    )
    places = [page.index(part) for part in parts]
    assert places == sorted(places)


@pytest.mark.long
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


@pytest.mark.long
def test_a_users_names_stay_text_on_the_page():
    rows = "".join(f"{k * k},<i>{k % 2}\n" for k in range(1, 9))
    data = read_lifetimes(io.StringIO(f"<u>life,<s>lot\n{rows}"), time=1, by=2)
    assert not re.search("<[ius]>", exponentiality_test(data, test="nrbu", approx="normal").render("html"))


def weibull_plot(*data, **options):
    result = exponentiality_test(*data, test="nrbu", approx="normal", rounding="none", **options)
    axes = Figure().add_subplot()
    result.charts()[-1].panels[-1].draw(Pen(axes, Lettering(), {}))
    return result, axes, {line.get_label(): line.get_data() for line in axes.lines}


def share_failed(heights):
    return -np.expm1(-np.exp(heights))


def test_the_weibull_plot_has_median_ranks_and_the_fitted_line():
    result, axes, lines = weibull_plot([3, 14, 15, 35, 65, 92])
    assert share_failed(lines["failures"][1]) == approx((np.arange(1, 7) - 0.3) / 6.4)
    ages, heights = lines[f"Weibull, shape {result.weibull_shape:.3g}"]
    assert share_failed(heights) == approx(
        stats.weibull_min.cdf(ages, result.weibull_shape, scale=result.weibull_scale)
    )
    assert lines["constant rate"][1] == approx(np.log(ages / (224 / 6)))
    percentages = [float(label.get_text().removesuffix("%")) for label in axes.get_yticklabels()]
    assert percentages == approx(100 * share_failed(axes.get_yticks()))
    assert axes.get_xscale() == "log"


def test_the_weibull_plot_allows_for_censored_units_and_entries():
    """At the three failures 4, 3 and 1 units are at risk: one has left by then, and one has come."""
    times, events = [10, 15, 20, 25, 40], [1, 0, 1, 0, 1]
    _, _, lines = weibull_plot(times, events, entry=[0, 0, 0, 0, 12])
    survival = np.cumprod([3.7 / 4.4, 2.7 / 3.7, 0.7 / 1.7])
    assert share_failed(lines["failures"][1]) == approx(1 - survival)
    assert lines["censored"][0].tolist() == [15, 25]

    # If every unit enters late, the points still follow the true line, whose shape is 2 and scale 1.
    _, _, lines = weibull_plot(np.sqrt(0.49 + quantiles(300)), entry=np.full(300, 0.7))
    ages, heights = lines["failures"]
    assert heights == approx(2 * np.log(ages), abs=0.07)


@pytest.fixture
def without_figures(monkeypatch):
    monkeypatch.setattr("gpustat.output.html.image", lambda chart: "")


@pytest.mark.usefixtures("without_figures")
@pytest.mark.parametrize(
    ("name", "options", "lower_down"),
    [
        ("pooled_stress", {}, "--by mpa"),
        ("bathtub_modes", {}, "--event mode"),
        ("early_failures", {"test": ["gini", "odl"]}, ""),
        ("early_failures", {"test": "ks"}, ""),
        ("ties_none_advice", {"test": "gini"}, "--rounding"),
    ],
)
def test_a_pages_conclusions_name_no_option(name, options, lower_down):
    page = exponentiality_test(read_lifetimes(FLEETS / f"{name}.csv"), **options, **QUICK).render("html")
    for_the_manager, for_the_analyst = page.partition("<body>")[2].split("How the data was read")
    assert "--" not in for_the_manager
    assert lower_down in for_the_analyst


@pytest.mark.usefixtures("without_figures")
def test_the_table_of_groups_has_intervals_and_marks_what_is_extrapolated():
    lives = np.tile(200 * quantiles(300) ** 0.5, 2)
    limits, sites = np.repeat([93, 999], 300), np.repeat(["stopped", "run out"], 300)
    result = exponentiality_test(np.minimum(lives, limits), lives < limits, by=sites, test="nrbu", **QUICK)
    page = result.render("html")
    for row, mark in zip(result.rows, ("†", ""), strict=True):
        mean, low, high = (row[f"weibull_mean{end}"] for end in ("", "_low", "_high"))
        assert f">{mean:.4g}{mark}\n({low:.4g} to {high:.4g})<" in page
    assert page.count("†") == 2
    assert "† Extrapolated" in page
