"""Tables from which the reader once concluded more than they show."""

import io

import numpy as np
import pytest
from pytest import approx

from gpustat import GpustatError, exponentiality_test, read_lifetimes
from support import ROOT

FLEETS = ROOT / "tests/data/fleets"
QUICK = {"test": "gini", "reps": 999, "seed": 1, "backend": "numpy"}
SPECIMENS = np.round(100 * np.sqrt(-np.log((np.arange(30) * 7 % 30 + 0.5) / 30)), 2)


def answer(name, **options):
    return exponentiality_test(read_lifetimes(FLEETS / f"{name}.csv", **options), **QUICK)


def test_ties_at_a_cap_are_no_step():
    result = answer("cap_taken_as_step")
    assert (result["step"], result.weibull_shape) == (None, approx(1.13, abs=0.005))
    assert result.pvalue < 0.01
    [warning] = result.meta["warnings"]
    assert "as run-outs" in warning


def test_nor_are_ties_at_a_detection_limit_too():
    times = np.clip(10 * SPECIMENS + np.pi, 500, 1000)
    assert not any("mixed precision" in line for line in exponentiality_test(times, **QUICK).meta["warnings"])


def test_the_advice_on_ties_can_be_followed(cli):
    command = "test", FLEETS / "ties_none_advice.csv", "--test", "gini", "--reps", 99
    [warning] = cli.json(*command, "--rounding", "none")["meta"]["warnings"]
    assert cli.json(*command, *warning.removesuffix(".").split()[-2:])["meta"]["warnings"] == []


def test_the_header_that_pandas_writes_is_no_failure():
    result = answer("pandas_series")
    assert (result["n"], result.weibull_shape) == (25, approx(2.3, abs=0.005))
    frame = read_lifetimes(io.StringIO(",0,1\na,12.5,1\nb,40,0\nc,7,1"), time="0", event="1")
    assert (frame.times.tolist(), frame.events.tolist()) == ([12.5, 40, 7], [True, False, True])


def test_an_empty_margin_is_no_sign_of_that_header():
    assert read_lifetimes(io.StringIO(",0\n,12.5\n,40")).times.tolist() == [0, 12.5, 40]


@pytest.mark.parametrize(
    ("name", "options", "question"),
    [
        ("state_one_value", "", "'Churn Value' may be a status"),
        ("state_one_value", "--event State", "cannot tell safely which value"),
        ("downtime_guess", "", "cannot tell safely which value"),
        ("downtime_only", "--time uptime", "unknown column for --time"),
        ("downtime_only", "--time Failure_Start", "holds dates"),
        ("downtime_only", "--start Failure_Start --end Downtime_hr", "only one holds dates"),
        ("downtime_only", "--time 3 --by 3", "named for two options"),
        ("downtime_only", "--event-value 1", "needs a status column"),
        ("early_failures", "--event-value broken", "never occurs"),
    ],
)
def test_every_question_about_a_role_shows_the_columns(name, options, question, cli):
    first, _, heading, *columns = cli.refusal("test", FLEETS / f"{name}.csv", *options.split()).splitlines()
    assert question in first
    assert heading.split() == ["column", "kind", "values"]
    assert len(columns) == len((FLEETS / f"{name}.csv").read_text().partition("\n")[0].split(","))


@pytest.mark.usefixtures("flags_in_errors")
def test_a_column_that_another_counts_down_by_may_be_a_count():
    with pytest.raises(GpustatError, match="add --count f if it does"):
        answer("short_count_name", time="h")
    result = answer("short_count_name", time="h", count="f")
    assert (result["n"], result.weibull_shape) == (60, approx(3.78, abs=0.005))


@pytest.mark.usefixtures("flags_in_errors")
def test_so_may_one_that_another_adds_up():
    table = {"hours": SPECIMENS[:8], "q": [2, 3, 2, 4, 3, 2, 2, 4]}
    assert read_lifetimes(table).n == 8
    with pytest.raises(GpustatError, match="add --count q"):
        read_lifetimes(table | {"s": np.cumsum(table["q"])}, time="hours")


@pytest.mark.parametrize("heading", ["Arrival Time", "Came"])
def test_a_time_of_day_names_no_unit(heading):
    table = (FLEETS / "clock_as_id.csv").read_text().replace("Arrival Time", heading)
    assert read_lifetimes(io.StringIO(table), time="Service Time").events_count == 40


def test_gaps_that_a_column_adds_up_are_checked_for_a_trend():
    shown = str(answer("gaps_with_clock", time="IF"))
    assert shown.startswith("The times have a trend")
    assert "Column 'FT' adds the times up, so they look like the gaps between one system's failures" in shown


@pytest.mark.parametrize(
    ("name", "others", "is_remarked_on"),
    [
        ("hours", {}, False),
        ("hours", {"patient": np.arange(101, 131)}, False),
        ("hour meter", {}, True),
        ("hours", {"failure no": np.arange(1, 31)}, True),
        ("hours", {"event": ["failure", "failure", "PM"] * 10}, True),
    ],
)
def test_sorted_times_are_called_a_clock_only_on_some_other_sign(name, others, is_remarked_on):
    status = {"event_value": "failure"} if "event" in others else {"event": "none"}
    data = read_lifetimes({name: np.sort(SPECIMENS), **others}, time=name, **status)
    assert ("only rise" in str(exponentiality_test(data, **QUICK))) == is_remarked_on


@pytest.mark.parametrize(("name", "options"), [("downtime_only", {}), ("downtime_guess", {"event": "none"})])
def test_downtime_brings_a_warning_and_no_word_of_wear_out(name, options, monkeypatch):
    monkeypatch.setattr("gpustat.output.html.image", lambda chart: "")
    result = answer(name, **options)
    [warning] = result.meta["warnings"]
    assert "'Downtime_hr' looks like a time to repair" in warning
    assert str(result).startswith("These look like times to repair, not lifetimes.")
    assert "The longer a repair has lasted, the sooner it is likely to end." in str(result)
    assert not any("wear" in result.render(format) for format in ("table", "markdown", "latex", "html"))


@pytest.mark.parametrize(
    ("name", "is_repair"),
    [
        *((name, True) for name in ("TTR", "Repair time (h)", "outage_minutes", "DownTime", "hours down")),
        *((name, False) for name in ("hours since repair", "age at first repair", "breakdown time")),
        *((name, False) for name in ("time between outages", "hours to shutdown", "uptime")),
    ],
)
def test_which_names_are_those_of_a_repair(name, is_repair):
    assert bool(read_lifetimes({name: SPECIMENS}).warnings) == is_repair
