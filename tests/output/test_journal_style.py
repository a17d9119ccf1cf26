"""Tables and figures as a journal gets them."""

import re

import numpy as np
import pytest

import gpustat
from gpustat.output import paper
from gpustat.output.decimals import with_even_decimals
from gpustat.output.latex import escape
from gpustat.output.table import Best, Table, estimate, significant
from gpustat.output.words import censoring_in_words, distribution_in_words, name_in_words


@pytest.mark.parametrize(
    ("words", "latex"),
    [
        (distribution_in_words("weibull:1.2"), "Weibull($1.2$)"),
        (distribution_in_words("gamma:shape=2,scale=10"), "Gamma($2$, scale $10$)"),
        (distribution_in_words("scipy:fisk:c=3"), "fisk($c = 3$)"),
        (distribution_in_words("a/mine.py:my_mix:theta=0.5"), r"my\_mix($\theta = 0.5$)"),
        (name_in_words("rnbu-mgf:s=5,lam=0.1"), r"RNBU-MGF ($s = 5$, $\lambda = 0.1$)"),
        (name_in_words(r"$\input{x}:s=1"), r"\$\textbackslash{}input\{x\} ($s = 1$)"),
        (censoring_in_words("type1:fraction=0.2"), r"20\% type I censoring"),
        (censoring_in_words("weibull:2,fraction=0.25"), r"25\% censoring by Weibull($2$)"),
        (censoring_in_words("progressive:removals=0/3"), "progressive censoring with removals (0, 3)"),
    ],
)
def test_names_in_words(words, latex):
    assert escape(words) == latex


def test_a_column_has_one_number_of_decimals():
    body = [
        [estimate(0.12345, 0.002), significant(0.9), significant(0.25, 3)],
        [estimate(0.045678, 0.00003), significant(0.975), significant(0.000123456, 3)],
    ]
    assert with_even_decimals(Table("", ["a", "b", "c"], body)).body == [
        ["0.123 (0.002)", "0.900", "0.250000"],
        ["0.046 (0.001)", "0.975", "0.000123"],
    ]


def test_a_table_has_symbols_a_caption_in_words_and_a_lasting_label(tmp_path):
    (path := tmp_path / "mine.py").write_text(
        "import gpustat\n"
        "@gpustat.moment_test(latex=r'\\hat\\Delta')\ndef one(m): return 2 - m(2)\n"
        "@gpustat.moment_test\ndef two(m): return 6 - m(3)\n"
    )
    job = {"test": [f"{path}:one", f"{path}:two"], "alt": "weibull:1.2", "n": [10, 20], "reps": 1000}
    first, second = (
        gpustat.power(**job, censoring="type1:fraction=0.2", seed=seed).render("latex", layout="paper")
        for seed in (1, 2)
    )
    assert r"Alternative & $n$ & $\hat\Delta$ & two \\" in first
    assert r"with 20\% type I censoring, by the Kaplan--Meier estimate, at the 5\% level.}" in first
    assert not re.search(r"mine\.py|--method|fraction", first)
    assert re.findall(r"\\label\{tab:power-\w+\}", first) == re.findall(r"\\label\{.*?\}", second) != []

    gpustat.run_study({"power": [job]}, tmp_path / "study")
    assert r"$\hat\Delta$" in gpustat.study_report(tmp_path / "study").render("latex")


@pytest.mark.parametrize("symbol", ["\theta", "a{", "50%", "a & b", 3])
def test_a_symbol_that_would_break_the_table_is_refused(symbol):
    with pytest.raises(gpustat.GpustatError, match="latex"):
        gpustat.sorted_test(latex=symbol)


def test_remarks_go_below_the_one_table():
    latex = gpustat.exponentiality_test("melanoma", reps=1000, seed=1).render("latex")
    assert latex.count(r"\begin{table}") == 1
    assert "RNBUL: not in the combined row." in latex
    assert r"$\sigma_0/\sqrt{n}$" in gpustat.efficiency("odl").render("latex")


def test_curves_differ_without_their_colours():
    [axes] = gpustat.power("papers", "gamma:2", reps=200, seed=1).plot().axes
    curves = [line for line in axes.lines if np.size(line.get_xdata()) == 3]
    assert len({line.get_marker() for line in curves}) == len(curves) == 5
    assert len({line.get_linestyle() for line in curves}) == 4  # Matplotlib names only these
    assert axes.get_title() == "Gamma(2)"


def test_built_in_tests_have_their_names_in_print_and_a_files_namesake_keeps_its_own():
    result = gpustat.power(["cvm", "klefsjo-ifr"], "weibull:2", [10, 20], reps=999, seed=1)
    assert r"Cram\'{e}r--von Mises" in result.render("latex")
    assert "cvm" in str(result)
    assert result.plot().legends[0].texts[1].get_text().startswith("Klefsjö IFR")
    assert escape(name_in_words("mine.py:cvm")) == "cvm"


@pytest.mark.parametrize(
    ("symbol", "shown"),
    [(r"\hat \Delta_n", r"$\hat\Delta_n$"), (r"\hat x", r"$\hat{x}$"), (r"\mine{x}", "own")],
)
def test_a_figure_has_a_tests_symbol_if_it_can_be_set(symbol, shown):
    test = gpustat.moment_test(name="own", latex=symbol)(lambda m: 2 - m(2))
    costly = gpustat.moment_test(name="$5 or $6")(lambda m: 6 - m(3))
    figure = gpustat.power([test, costly], "weibull:2", [10, 20], reps=999, seed=1).plot()
    own, other = figure.legends[0].texts
    assert (own.get_text(), own.get_parse_math()) == (shown, shown != "own")
    assert (other.get_text(), other.get_parse_math()) == ("$5 or $6", False)


def test_all_within_a_standard_error_of_the_best_are_marked():
    rows = [
        {"test": name, "n": 20, "power": power, "se": 0.004}
        for name, power in (("a", 0.670), ("b", 0.668), ("c", 0.665))
    ]
    [line] = paper.tests_across("", rows, ["n"], lambda row: row["power"], 3, [], None).body
    assert [isinstance(cell, Best) for cell in line[1:]] == [True, True, False]


def test_a_tests_symbol_reaches_a_plot_against_its_parameter():
    @gpustat.moment_test(name="lesser", latex="L_n")
    def laplace(m, s=1.0):
        return 1 - (1 + s * m.mean) * m.laplace(s)

    tests = [laplace(s=s) for s in (0.5, 1, 2)]
    power = gpustat.power(tests, "gamma:2", n=9, reps=200, seed=1, backend="numpy").plot()
    assert power.get_suptitle().endswith("$L_n$ by s")
    assert gpustat.efficiency(tests, "gamma").plot().legends[0].texts[0].get_text() == "$L_n$"
