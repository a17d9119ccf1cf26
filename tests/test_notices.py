"""Every warning reaches `meta`, and no name can confuse where a sentence goes."""

import io
import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import gpustat

QUICK = {"reps": 199, "seed": 1, "backend": "numpy"}
TIMES = [1.3, 2.9, 4.1, 7.7, 9.2, 12.5, 15.1, 16.3, 21.7, 22.9, 25.3, 31.9]


def ambiguous(x):
    return (1 + x / 2) ** -3


JOBS = {
    "a column called 'censored'": lambda: gpustat.exponentiality_test(
        TIMES, pd.Series([True] * 11 + [False], name="censored"), test="odl", **QUICK
    ),
    "could be a density or a survival function": lambda: gpustat.power("odl", ambiguous, 9, **QUICK),
    "an empty row may be a missing time": lambda: gpustat.exponentiality_test(
        io.StringIO("hours\n3.1\n\n" + "\n".join(map(str, TIMES))), test="odl", **QUICK
    ),
    "gives a test of size 95%": lambda: gpustat.power("odl", "gamma:2", 9, alpha=0.95, **QUICK),
}


@pytest.mark.parametrize("words", JOBS)
def test_what_is_warned_of_is_kept_once(words):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = JOBS[words]()
    [kept] = json.loads(result.render("json"))["meta"]["warnings"]
    assert words in kept
    assert [(str(each.message), each.filename) for each in caught] == [(kept, __file__)]


def test_a_data_set_keeps_the_warnings_of_its_reading():
    data = gpustat.read_lifetimes(io.StringIO("hours\n3.1\n\n" + "\n".join(map(str, TIMES))))
    result = gpustat.exponentiality_test(data, test="odl", **QUICK)
    assert result.meta["warnings"] == data.warnings != []
    assert "an empty row may be a missing time" in result.render("html")


def test_a_note_from_another_thread_reaches_the_job(backend):
    lopsided = gpustat.sorted_test(lambda x: np.fft.rfft(x).real[:, 1])
    result = gpustat.critical_values(lopsided, 9, reps=999, backend=backend, threads=2, batch=100)
    assert bool(result.meta["notes"]) == (backend in ("native", "cuda"))


@pytest.mark.usefixtures("flags_in_errors")
def test_a_name_with_a_colon_keeps_the_cause_of_its_refusal():
    test = gpustat.sorted_test(name="Rao: max")(lambda x: x[:, -1] / x.mean(axis=1))
    with pytest.raises(gpustat.GpustatError, match=r"^Rao: max .* no normal limit: leave --approx out"):
        gpustat.critical_values(test, 30, approx="normal")


def test_skipped_tests_are_told_by_their_cause():
    notes = gpustat.critical_values("papers,classical", 9, estimator="u", **{**QUICK, "reps": 999}).meta[
        "notes"
    ]
    assert notes[0].startswith("skipped: hp-nbu has no estimator u. Likewise hp-dmrl, ")


def plain_data(value):
    if type(value) is dict:
        return all(type(key) is str and plain_data(item) for key, item in value.items())
    if type(value) is list:
        return all(map(plain_data, value))
    return value is None or type(value) in (str, int, float, bool)


def test_a_name_with_a_comma_keeps_its_symbol_in_a_ranking_that_is_plain_data(tmp_path):
    test = gpustat.moment_test(name="Kumar, Rao", latex=r"\kappa_n")(lambda m: 2 - m(2))
    grid = {"test": [test, "odl"], "alt": "gamma:2", "n": 9, "estimator": ["v", "u"]}
    report = gpustat.run_study({"power": [grid]}, tmp_path, **QUICK)
    assert plain_data(report.meta)
    stored = json.loads(report.render("json"))
    latex = gpustat.Result("study", stored["rows"], stored["meta"]).render("latex")
    assert latex == report.render("latex")
    ranking = latex[latex.index("Ranking") :]
    assert r"$\kappa_n$, u" in ranking
    assert "for complete data, at the 5" in ranking
    assert "Kumar" not in ranking


@pytest.mark.parametrize("words", JOBS)
def test_meta_is_plain_data(words):
    assert plain_data(JOBS[words]().meta)


def test_a_group_gets_only_its_own_warnings():
    groups = ["Pump"] * 12 + ["Pump: spare"] * 4 + ["skipped group"] * 2
    result = gpustat.exponentiality_test([*TIMES, *TIMES[:6]], by=groups, test="odl", **QUICK)
    assert result.meta["warnings"][0].startswith("group Pump: spare: few failures (only 4)")
    bare = gpustat.ExponentialityResult("test", result.rows, result.meta)  # with no figures to draw
    whole, pump, spare = re.split("<h2>group: ", bare.render("html").partition("How the data")[0])
    assert ["ew failures (only 4)" in part for part in (whole, pump, spare)] == [False, False, True]
    assert "Skipped group skipped group: too few failures" in whole
    assert "only 4" not in bare["Pump"].render("html")
