"""The numbers and words that people read in each format, and the data in each figure."""

import html
import re
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import gpustat
from gpustat.output.figures import Chart, Panel
from gpustat.output.words import TEST_NAMES
from support import long_cases

FEW = {"seed": 1, "reps": 20_000}
MELANOMA = gpustat.load_dataset("melanoma")


@cache
def power():
    return gpustat.power(["odl", "gini", "ks"], ["weibull:1.5", "gamma:3"], [10, 20], **FEW)


@pytest.fixture(params=["table", "markdown", "latex", *long_cases("html")])
def read(request):
    """A result as lines of plain words, with bold as a leading star."""

    def read(result, layout="long"):
        text = result.render(request.param, layout=layout)
        if request.param == "latex":  # test_journal_style.py checks the names in print
            for name in ("odl", "gini", "ks", "nrbu", "combined"):
                text = text.replace(TEST_NAMES[name].replace("–", "--"), name)
        for markup, plain in (
            (r"<img.*?>|\\parbox\[t\]\{\d+pt\}", ""),
            (r"</tr>|</p>|</h\d>", "\n"),
            (r"<strong>|\\mathbf\{|\*\*(?=\d)", "*"),
            (r"(?<=\d)\*\*|[${}]|\\(?=[%_ *.()])", ""),
            (r"</?[a-z].*?>|\||(?<= )&(?= )|\\\\|\\[a-z]+", " "),
        ):
            text = re.sub(markup, plain, text)
        return [" ".join(html.unescape(line).split()) for line in text.splitlines()]

    read.is_latex = request.param == "latex"
    return read


def line_of(lines, start):
    return next(line for line in lines if line.startswith(start + " ")).removeprefix(start)


def assert_shows(text, values):
    shown = re.findall(r"-?\d+\.?\d*", text)
    assert len(shown) == len(values)
    for digits, value in zip(shown, values, strict=True):
        assert abs(float(digits) - value) <= 0.5001 * 10.0 ** -len(digits.partition(".")[2])


@pytest.mark.parametrize(("test", "word"), [("odl", "above"), ("gini", "below")])
def test_critical_values(read, test, word):
    result = gpustat.critical_values(test, [10, 20], levels=[0.9, 0.99], **FEW)
    lines = read(result)
    assert any("n 90% 99%" in line for line in lines)
    assert_shows(line_of(lines, "20"), [row[key] for row in result.rows[2:] for key in ("value", "se")])
    assert any(f"Reject {word} the value (one-sided)" in line for line in lines)
    assert (result.value[3] > result.value[2]) == (word == "above")


def test_power(read):
    lines = read(power())
    for test, sides in (("odl", "one-sided"), ("ks", "omnibus")):
        rows = power().select(test=test, alt="gamma:3").rows
        alt, keys = ("Gamma(3)", ["power"]) if read.is_latex else ("gamma:3", ["power", "se"])
        assert_shows(line_of(lines, f"{alt} {test} {sides}"), [row[key] for row in rows for key in keys])
    assert any("compares like with like" in line for line in lines) != read.is_latex


def test_power_as_papers_print_it(read):
    lines = read(power(), "paper")
    assert any("Power of one-sided tests" in line for line in lines)
    heading, alt, mean = ("Alternative", "Gamma(3)", "Mean") if read.is_latex else ("alt", "gamma:3", "mean")
    assert any(f"{heading} n odl gini" in line for line in lines)
    odl, gini = power()["odl"].power, power()["gini"].power
    for start, values in ((f"{alt} 10", [odl[2], gini[2]]), (mean, [odl.mean(), gini.mean()])):
        assert_shows(line_of(lines, start), values)
        assert [cell.startswith("*") for cell in line_of(lines, start).split()] == [False, True]


def test_a_verdict(read):
    result = gpustat.exponentiality_test(
        "air_conditioning", test=["nrbu", "gini"], alpha=0.1, combined=True, **FEW
    )
    lines = read(result)
    for row, sign in zip(result.rows, "><<", strict=True):
        line = " ".join(line_of(lines, row["test"]).split())
        assert_shows(line, [row[key] for key in ("statistic", "critical_value", "pvalue", "opposite_pvalue")])
        assert f" {sign} " in line
        assert ("no evidence of ageing" in line) == (row["pvalue"] > 0.1)
        assert "evidence of ageing" in line
    assert set(result["reject"]) == {True, False}
    text = " ".join(lines)
    assert "90% interval" in text
    for name, key in ("Mean life", "mean_life"), ("Weibull shape", "weibull_shape"), ("B10 life", "b10"):
        shown = re.search(rf"{name}:? (\S+) (?:\(90% interval )?(\S+ to [\d.]+)", text)
        assert_shows(" ".join(shown.groups()), [result.rows[0][key + end] for end in ("", "_low", "_high")])
    assert f"Exponentiality is {'' if result.reject else 'not '}rejected at the 10% level" in text


def test_efficiency(read):
    lines = [
        line for line in read(gpustat.efficiency(["greenwood", "gini"], "lfr")) if line.startswith("gini ")
    ]
    assert lines == ["gini 0.2887 0.8660", "gini 0.8660", "gini 0.7500"]


def test_a_sample_size(read):
    result = gpustat.sample_size("gini", "weibull:2", 0.9, seed=1, reps=4000)
    start = "Weibull(2) gini one-sided" if read.is_latex else "weibull:2 gini one-sided"
    assert_shows(line_of(read(result), start), [result.n, result.power, result["se"]])


def curves(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def test_the_kaplan_meier_and_ttt_curves():
    survival, _, ttt, null, _ = gpustat.exponentiality_test(MELANOMA, test="odl", **FEW).plot().axes
    expected = stats.ecdf(stats.CensoredData.right_censored(MELANOMA.times, ~MELANOMA.events)).sf
    steps, _, fitted, _ = curves(survival).values()
    np.testing.assert_allclose(steps[:, 1], expected.evaluate(steps[:, 0]), atol=1e-12)
    np.testing.assert_allclose(
        fitted[:, 1], np.exp(-fitted[:, 0] * MELANOMA.events.sum() / MELANOMA.times.sum())
    )
    total = np.array(
        [np.minimum(MELANOMA.times, t).sum() for t in [0, *np.sort(MELANOMA.times[MELANOMA.events])]]
    )
    np.testing.assert_allclose(
        curves(ttt)["data (above: ageing)"], np.c_[np.linspace(0, 1, len(total)), total / total[-1]]
    )
    assert curves(null)["observed"][0, 0] == gpustat.statistic("odl", MELANOMA)
    assert not any(axes.yaxis_inverted() or axes.xaxis_inverted() for axes in (survival, ttt, null))


def test_the_kaplan_meier_curve_respects_entries():
    result = gpustat.exponentiality_test(
        [2, 3, 5, 6, 9], [1, 1, 1, 0, 1], entry=[0, 0, 0, 2.5, 4], rounding="none", reps=99
    )
    np.testing.assert_allclose(
        curves(result.plot().axes[0])["Kaplan–Meier"][:5, 1], [1, 2 / 3, 4 / 9, 8 / 27, 0]
    )


def test_curves_of_power_and_critical_values():
    panel = power().plot().axes[1]
    assert panel.get_title() == "Gamma(3)"
    assert curves(panel)["Kolmogorov–Smirnov (omnibus)"].tolist() == [
        [r["n"], r["power"]] for r in power()["ks", "gamma:3"].rows
    ]
    table = gpustat.critical_values("odl", [5, 10], **FEW)
    assert curves(table.plot().axes[0])["95%"][:, 1].tolist() == table.select(level=0.95).value.tolist()


def test_many_tests_make_a_heat_map():
    result = gpustat.power("classical", ["lfr:1", "gamma:2"], [8, 12], seed=1, reps=2000)
    [axes] = result.plot().axes
    short = {shown: name for name, shown in TEST_NAMES.items()}
    names = [short[label.get_text().partition(" (")[0]] for label in axes.get_yticklabels()]
    assert axes.images[0].get_array().tolist() == [result[name].power.tolist() for name in names]


@pytest.mark.parametrize("key", ["power", *long_cases("pae")])
def test_the_best_parameter_is_marked(key):
    sweep = "deshpande:b=0.1:0.9:0.2"
    result = (
        gpustat.efficiency(sweep, "gamma") if key == "pae" else gpustat.power(sweep, "gamma:2", 30, **FEW)
    )
    [axes], values = result.plot().axes, result[key]
    np.testing.assert_allclose(axes.lines[0].get_xydata(), np.c_[np.linspace(0.1, 0.9, 5), values])
    assert axes.texts[0].get_text() == f"best: b = {0.1 + 0.2 * values.argmax():g}"
    assert 0 < values.argmax() < 4


@pytest.mark.long
def test_a_studys_figure_has_every_kind_of_row_and_no_title_collides(tmp_path):
    tables = {"critical_values": [{"test": "odl", "n": [5, 9]}], "efficiency": [{"test": "odl"}]}
    tables["power"] = [
        {
            "test": "odl",
            "alt": ["lfr:1", "lfr:2", "gamma:2"],
            "n": [8, 9],
            "censoring": ["none", "exponential:fraction=0.2"],
        }
    ]
    figure = gpustat.run_study({"seed": 1, "reps": 1000, **tables}, tmp_path).plot(tmp_path / "study.png")
    assert {"power", "critical value"} < {axes.get_ylabel() for axes in figure.axes}
    figure.draw_without_rendering()
    titles = [axes.title for axes in figure.axes if axes.get_title()] + [
        t for part in figure.subfigs for t in part.texts
    ]
    boxes = [title.get_window_extent() for title in titles]
    assert all(box.count_overlaps(boxes) == 1 and 0 <= box.x0 < box.x1 <= figure.bbox.x1 for box in boxes)


def test_drawing_on_given_axes():
    axes = Figure().add_subplot()
    assert power()["gamma:3"].plot(ax=axes) is axes.figure
    assert curves(axes)["ODL (one-sided)"][:, 1].tolist() == power()["odl", "gamma:3"].power.tolist()

    together, apart = Figure().add_subplot(), Figure().subplots(2)
    power().plot(ax=together)
    power().plot(ax=apart)
    assert together.get_title() == "Power"
    assert [each.get_title() for each in apart] == ["Weibull(1.5)", "Gamma(3)"]
    assert (
        curves(together)["Gamma(3): ODL (one-sided)"].tolist() == curves(apart[1])["ODL (one-sided)"].tolist()
    )
    with pytest.raises(gpustat.GpustatError, match="ax must be a Matplotlib Axes"):
        power().plot(ax=[axes, "left"])


def test_a_band_of_two_standard_errors_lies_round_a_rough_power():
    result = gpustat.power("odl", "gamma:2", [10, 20], seed=1, reps=500)
    [axes] = result.plot().axes
    corners = axes.collections[0].get_paths()[0].vertices
    for row in result.rows:
        heights = corners[corners[:, 0] == row["n"], 1]
        assert (heights.min(), heights.max()) == pytest.approx(row["power"] + row["se"] * np.array([-2, 2]))


@pytest.mark.parametrize(
    ("panels", "grid", "inches"), [(1, (1, 1), (7.5, 4)), (4, (2, 2), (9.4, 6.1)), (7, (3, 3), (13.1, 8.9))]
)
def test_a_figure_grows_with_its_panels(panels, grid, inches):
    chart = Chart("", "", [Panel("", print)] * panels)
    assert (chart.grid, chart.inches) == (grid, pytest.approx(inches))


def test_efficiencies_are_drawn_beside_the_best_possible():
    sweep = gpustat.efficiency(["odl:s=1:3:1", "nrbu"], "gamma")
    drawn = curves(sweep.plot().axes[0])
    assert next(iter(drawn.values())).tolist() == [
        [s, pae] for s, pae in zip((1, 2, 3), sweep.pae, strict=False)
    ]
    assert drawn["NRBU"].tolist() == [[1, sweep.pae[3]], [3, sweep.pae[3]]]
    assert drawn["best possible"][:, 1].tolist() == [sweep.rows[0]["best_pae"]] * 2


@pytest.mark.long
def test_drawing_from_threads():
    before = dict(matplotlib.rcParams)
    with ThreadPoolExecutor(3) as pool:
        images = set(pool.map(lambda _: power().plot()._repr_png_(), range(3)))
    assert (len(images), dict(matplotlib.rcParams)) == (1, before)


def test_the_same_figure_gives_the_same_svg(tmp_path):
    table = gpustat.critical_values("odl", [5, 10], **FEW)
    for name in "a.svg", "b.svg":
        table.plot(tmp_path / name)
    assert (tmp_path / "a.svg").read_bytes() == (tmp_path / "b.svg").read_bytes()
