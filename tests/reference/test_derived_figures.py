"""What is derived from rows, worked out again from them: rankings, means, marks, and stored rows."""

import shutil
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import gpustat
from support.shown import shows

MINE = Path(__file__).parent / "mine.py"
ALTS = ["exponential:scale=2", "scipy:weibull_min:c=1", "weibull:theta=1.4", "weibull:2.5", "gamma:4"]
SIZES = {None: ALTS[:2], "exponential": ALTS[:2], "weibull:1.4": ALTS[2:3]}  # the alternatives that are nulls


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    table = {"test": ["odl", "nrbu", "gini", "ks"], "alt": ALTS, "n": [8, 15], "method": "ttt"}
    tables = [
        table | {"alpha": [0.05, 0.1], "censoring": ["none", "type2:fraction=0.25"]},
        table | {"null": ["exponential", "weibull:1.4"]},
    ]
    return gpustat.run_study({"seed": 1, "reps": 1000, "power": tables}, tmp_path_factory.mktemp("study"))


def powers_by_setting(rows):
    """For each setting, each test's powers against the true alternatives."""
    settings = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if row["alt"] not in SIZES[row.get("null")]:
            setting = row["censoring"], row.get("null"), row["alpha"], row["test"] != "ks"
            settings[setting][row["test"]].append(row["power"])
    return settings


def test_a_row_says_whether_it_is_a_size(study):
    assert [row["is_size"] for row in study.rows] == [r["alt"] in SIZES[r.get("null")] for r in study.rows]


def test_a_ranking_has_the_means_of_its_own_settings_powers(study):
    wanted = {}
    for setting, tests in powers_by_setting(study.rows).items():
        best = np.max(list(tests.values()), axis=0)
        for test, powers in tests.items():
            rank = 1 + sum(np.mean(other) > np.mean(powers) for other in tests.values())
            wanted[*setting, test] = approx((rank, len(powers), np.mean(powers), max(best - powers)))
    found = {}
    for line in study.meta["ranking"]:
        choices = line["choices"]
        setting = (
            choices["censoring"],
            choices.get("null"),
            choices["alpha"],
            line["sidedness"] == "one-sided",
        )
        found[*setting, line["test"]] = (
            line["rank"],
            line["cases"],
            line["mean_power"],
            line["worst_shortfall"],
        )
        assert (f"null {choices.get('null')}," in line["setting"]) == ("null" in choices)
    assert found == wanted


def test_rows_of_an_earlier_version_are_ranked_by_their_names(study):
    rows = [{key: row[key] for key in row.keys() - {"is_size"}} for row in study.rows]
    named = [row for row in rows if not row["alt"].startswith("scipy")]
    assert list(gpustat.results.study.rank_tests(named)) == list(
        gpustat.results.study.rank_tests([row for row in study.rows if not row["alt"].startswith("scipy")])
    )


@pytest.mark.parametrize("null", ["exponential", "weibull:1.4"])
def test_the_mean_and_the_marks_of_the_papers_layout(study, null):
    part = study.select(null=null, sidedness="one-sided")
    table = part.render(layout="paper").partition("Ranking")[0]
    lines = [line.split() for line in table.splitlines() if line.startswith((*ALTS, "mean"))]
    [powers] = powers_by_setting(part.rows).values()
    assert shows(" ".join(lines[-1][1:]), *(np.mean(own) for own in powers.values()))
    for alt, n, *cells in lines[:-1]:
        rows = part.select(alt=alt, n=int(n)).rows
        best = max(rows, key=lambda row: row["power"])
        is_near = [
            best["power"] - row["power"] <= max(best["se"], row["se"]) or shows(cell, best["power"])
            for row, cell in zip(rows, cells, strict=True)
        ]
        assert [cell.startswith("*") for cell in cells] == [
            near and alt not in SIZES[null] for near in is_near
        ]
    assert "A row for the null gives sizes" in table


def test_every_result_is_indexed_by_its_null():
    nulls, run = ["exponential", "gamma:1.1"], {"reps": 500, "seed": 1}
    for result in (
        gpustat.critical_values("gini", 10, alpha=0.1, null=nulls, **run),
        gpustat.sample_size("gini", "weibull:3", null=nulls, **run),
    ):
        assert result["gamma:1.1"].rows == result.rows[1:]


# Each is in a file of its own, so that an edit to one cannot be noticed through another.
FIRST = {"test": "test.py:lesser", "alt": "alt.py:gamma_density", "null": "null.py:fisk", "n": 10}
FIRST |= {"censoring": "censoring.py:lognormal_sampler", "method": "km"}


@pytest.mark.parametrize(
    "edit",
    [
        ("test.py", "- x / 2", "- x * x / 4"),
        ("alt.py", "x * np.exp(-x)", "x * x * np.exp(-x) / 2"),
        ("null.py", "fisk(3)", "fisk(2)"),
        ("censoring.py", "lognormal(0, 0.7", "lognormal(1, 0.7"),
        {"null": "null.py:lognormal_sampler"},
        {"form": "published"},
        {"method": "ttt"},
        {"alternative": "two-sided"},
        {"alpha": 0.1},
        {"reps": 600},
    ],
    ids=str,
)
def test_an_edited_study_has_the_rows_of_a_fresh_one(edit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "test", "alt", "null", "censoring":
        shutil.copy(MINE, f"{name}.py")

    def power(table, folder):
        return gpustat.run_study({"seed": 1, "reps": 500, "power": [table]}, folder, backend="numpy").power

    before, table = power(FIRST, "kept"), FIRST
    if isinstance(edit, dict):
        table = FIRST | edit
    else:
        file, old, new = edit
        Path(file).write_text(MINE.read_text().replace(old, new))
    assert before != power(table, "kept") == power(table, "fresh")
