"""The premise that is stated with an answer, and the checks of the sample itself."""

import numpy as np
import pytest
from scipy import stats

from gpustat import GpustatWarning, exponentiality_test, read_lifetimes
from support import ROOT

FLEETS = ROOT / "tests/data/fleets"
QUICK = {"test": "gini", "reps": 199, "seed": 1}
SPECIMENS = stats.weibull_min(2, scale=100).ppf((np.arange(30) * 7 % 30 + 0.5) / 30)


def run(cli, name, *options):
    done = cli("test", FLEETS / f"{name}.csv", "--test", "gini", "--reps", 199, "--seed", 1, *options)
    assert done.exit_code == 0, done.stderr
    return " ".join(done.stdout.split()), [line for line in done.stderr.splitlines() if "warning" in line]


@pytest.mark.long
def test_the_premise_is_in_the_terminal_and_on_the_page():
    table = {"hours": [410, 977, 35, 120, 12_000], "status": [1, 0, 1, 1, 0], "in": [0, 40, 5, 0, 0]}
    with pytest.warns(GpustatWarning, match="few failures"):
        result = exponentiality_test(table, entry="in", rounding="none", **QUICK)
    premise = (
        "Each time in column 'hours' is taken as one unit's life, from new until it failed or was last seen. "
        "The units came under observation at ages of 0 to 40. Of 5 units, 3 failed, at 35 to 410 hours; 2 "
        "still ran, at 977 to 12,000."
    )
    assert premise in " ".join(str(result).split())
    assert premise.replace("'", "&#x27;") in result.render("html")


def test_the_premise_names_the_two_dates(cli):
    shown, _ = run(cli, "work_orders", "--start", "failed_at", "--end", "repaired_at")
    assert "Each life runs from column 'failed_at' to column 'repaired_at'." in shown


def test_times_that_only_rise_are_remarked_on_but_bring_no_warning(cli):
    shown, warnings = run(cli, "event_log_pm", "--event", "Event", "--event-value", "failure")
    assert "if they are one machine's clock" in shown
    assert warnings == []
    assert "clock" not in str(exponentiality_test(SPECIMENS, **QUICK))


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("sn_runouts_unmarked", "6 failures share the largest time, 10,000,000"),
        ("one_999999", "row 7 (999,999) decides the answer: without it the Weibull shape is 2.26, not 0.425"),
        (
            "two_zero_times",
            "row 6 (0) and row 19 (0) decide the answer: without them the Weibull shape is 2.13",
        ),
        ("sn_many_levels", "--by 'Stress [MPa]'"),
        ("false_step_20", "which steps of 1 do not explain"),
    ],
)
def test_a_doubtful_sample_has_one_warning(name, said, cli):
    (warning,) = run(cli, name)[1]
    assert said in warning


def test_a_batch_of_failures_is_no_hump(cli):
    """Of 120 failures with a shape of 9, 30 came in one week."""
    said, _ = run(cli, "false_step_20")
    assert said.startswith("The units wear out.")


@pytest.mark.parametrize("name", ["whole_weeks", "batch_date_status", "frequency_hz"])
def test_a_sound_sample_has_none(name, cli):
    assert run(cli, name)[1] == []


def test_arrays_are_checked_too():
    with pytest.warns(GpustatWarning, match=r"times\[30\] \(99,999\) decides the answer: .* is 2.05"):
        result = exponentiality_test([*SPECIMENS, 99_999], [1] * 30 + [0], **QUICK)
    assert "Do not act on this" in str(result)
    with pytest.warns(GpustatWarning, match="7 failures share the largest time, 120.*which status marks"):
        exponentiality_test(np.minimum(SPECIMENS, 120), (SPECIMENS > 120) | (SPECIMENS < 30), **QUICK)


def test_a_load_that_never_repeats_hides_ageing_too():
    stress = np.linspace(200, 400, 30)
    table = {"cycles": SPECIMENS * (stress / 400) ** -9, "stress": stress}
    with pytest.warns(GpustatWarning, match=r"lives shorten as column 'stress' rises.*shape of 2\.[01]"):
        exponentiality_test(table, time="cycles", **QUICK)


def test_a_trend_is_a_doubt_only_where_the_rows_may_be_one_systems_gaps():
    drifting = SPECIMENS * np.geomspace(30, 1, 30)
    assert exponentiality_test(read_lifetimes({"life": drifting}), **QUICK).meta["warnings"] == []
    with pytest.warns(GpustatWarning, match="a trend"):
        exponentiality_test(read_lifetimes({"hours between stops": drifting}), **QUICK)


def test_few_failures_are_a_warning_only_if_nothing_is_found():
    assert exponentiality_test([9.13, 10.4, 9.77, 10.92, 10.08], **QUICK).meta["warnings"] == []
    with pytest.warns(GpustatWarning, match="failing to reject says little"):
        exponentiality_test([0.93, 10.4, 3.77, 22.92, 6.08], **QUICK)
