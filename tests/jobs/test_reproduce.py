import pytest

import gpustat
from support import long_cases


@pytest.fixture(scope="module", params=[2000, *long_cases(40_000)])
def result(request):
    """The tolerances allow for our own error, so few replications only make them wider."""
    return gpustat.reproduce(reps=request.param, seed=1)


def part(result, kind, censored=False):
    return [row for row in result.rows if (row["kind"], row["censored"]) == (kind, censored)]


def test_every_published_figure_is_recomputed(result):
    kinds = [row["kind"] for row in result.rows]
    assert {kind: kinds.count(kind) for kind in kinds} == {
        "critical_value": 648,
        "power": 225,
        "efficiency": 103,
        "example": 23,
    }
    assert sum(line["agree"] for line in result.meta["summary"]) == sum(row["agrees"] for row in result.rows)
    assert all(row["difference"] == row["computed"] - row["published"] for row in result.rows)


def test_the_critical_values_for_complete_data_agree(result):
    assert [row["agrees"] for row in part(result, "critical_value")] == [True] * 311


def test_efficiencies(result):
    wrong = [(row["paper"], row["family"]) for row in part(result, "efficiency") if not row["agrees"]]
    assert wrong == [
        ("rnbul", "lfr"),
        *(("nrbu", family) for family in ("weibull", "lfr", "makeham", "gamma")),
    ]


def test_most_printed_powers_do_not_reproduce(result):
    rows = part(result, "power")
    undecided = sum(abs(abs(row["difference"]) - 0.02) < 4 * row["se"] for row in rows)
    assert abs(sum(abs(row["difference"]) <= 0.02 for row in rows) - 52) <= undecided
    assert undecided < 12 or result.meta["reps"] < 40_000
    assert not any(row["agrees"] for row in rows if row["family"] == "lfr")


def test_examples(result):
    for row in part(result, "example"):
        if row["paper"] in ("odl", "nbrul"):
            assert row["computed"] == pytest.approx(row["published"], rel=3e-4, abs=5e-7)
    assert [row["agrees"] for row in part(result, "example", censored=True)] == [False] * 8


def test_the_readings_give_the_examples_to_their_last_digit(result):
    read = [row for row in result.rows if row["kind"] == "example" and row["explanation"]]
    assert [row["explained"] for row in read] == [True] * 12
    [melanoma] = [row for row in read if row["paper"] == "odl" and row["censored"]]
    assert melanoma["explained_value"] == pytest.approx(-3.134075e287, rel=1e-6)
    assert "-3.134075e+287  yes" in result.render()


def test_what_the_readings_leave_unexplained(result):
    """A simulated reading misses by chance about once in 2,000 times, and a few are marginal."""
    simulated = [row for row in result.rows if row["explained_se"]]
    missed = [row for row in simulated if not row["explained"]]
    known = [row for row in missed if (row["paper"], row["family"]) == ("nbrul", "gamma")]
    assert (len(simulated), len(known)) == (339, 9)
    assert len(missed) <= len(known) + 3
    assert not any(row["explanation"] for row in result.rows if row["paper"] == "nrbu" and row["censored"])


def test_censored_tables_state_their_assumption(result):
    assert {row["censoring"] for row in part(result, "critical_value", censored=True)} == {
        "exponential:rate=1"
    }
    assert "exponential:rate=1 is assumed" in result.render()


def test_one_paper_from_the_command_line(cli):
    assert {row["paper"] for row in cli.json("reproduce", "odl", "--reps", 1000)["rows"]} == {"odl"}
    assert "unknown paper's test 'gini'" in cli.refusal("reproduce", "gini")


def test_an_example_is_called_censored_if_its_data_is(result):
    censored = {row["data"] for row in part(result, "example", censored=True)}
    assert censored == {"melanoma", "transplant_allogeneic", "transplant_autologous"}
