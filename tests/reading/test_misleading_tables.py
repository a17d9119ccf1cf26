"""Tables that are easy to misread. Each is read right, or refused with the option that reads it right."""

import datetime as dt
import io

import numpy as np
import pytest

import gpustat
from support import ROOT

FLEETS = ROOT / "tests/data/fleets"
DATES = "--start installed --end removed"

# The file, the first options, what the refusal says, and then the options and the counts that are right.
CASES = [
    ("open_end_blank.csv", DATES, "--as-of DATE", f"{DATES} --as-of 2023-06-30", (40, 20)),
    ("open_end_blank.csv", f"{DATES} --drop-missing", "--as-of DATE", None, None),
    ("open_end_9999_status.csv", DATES, "placeholder 9999-12-31", f"{DATES} --as-of 2024-01-01", (36, 22)),
    ("unknown_9999.dta", "", "rows 4, 10, 21: a value is missing", "--drop-missing", (33, 25)),
    ("one_system_unit.csv", "--time hours --event event --event-value Repair", "one system", None, None),
    ("one_system_tie.csv", "", "Repairs of one system", "--unit none", (35, 35)),
    ("cumulative_hours.csv", "", "cumulative times", None, None),
    ("labels_0_relapse.sav", "", "0:relapsed", "--event status --event-value 0", (36, 28)),
    ("ageentry_age_time.csv", "", "--time age --entry ageentry", "--time age --entry ageentry", (30, 19)),
    ("entry_exit_time.csv", "--entry entry", "--time exit", "--entry entry --time exit", (30, 19)),
    ("km_curve.csv", "", "a survival curve", None, None),
    ("right_truncated.csv", "--time time --event none", "right truncation", None, None),
    ("at_risk_xrd.csv", "--time x --count d --event none", "at-risk table", None, None),
    (
        "km_table.csv",
        "--count n.event",
        "--censored-counts n.censor",
        "--count 3 --censored-counts 4",
        (37, 20),
    ),
    ("two_words_status.csv", "", "--event action", "--event action --event-value Breakdown", (30, 19)),
    ("us_state.csv", "", ": column 'churn' may be a status", "--event churn", (30, 12)),
    ("hr_left.csv", "", "add --event COL --event-value V", "--event left", (40, 17)),
    (
        "status_typo.csv",
        "--event-value failed",
        "'failed.' in row 2",
        "--event-value failed,failed.",
        (24, 17),
    ),
    ("book.ods", "", "(ODS, .ods): save it as .xlsx or CSV", None, None),
    ("week_index_counts.csv", "", "cannot tell which column holds the times", None, None),
    ("interval_LUT.csv", "", "cannot tell which column holds the times", None, None),
    ("left_right_interval.csv", "", "interval censoring is not covered", None, None),
    ("minitab_start_end_exact.csv", "--time Start", "has *, as the open end of an interval", None, None),
    (
        "dur_inside_word.csv",
        "",
        "name its column with --time. Dates",
        "--start run_start --end run_end --event failure_type --blank censored",
        (20, 14),
    ),
    ("serial_dates.csv", f"{DATES} --as-of 2024-06-30", "give 45473", f"{DATES} --as-of 45473", (16, 12)),
    ("units_row_dates.csv", None, None, f"{DATES} --as-of 2024-06-30", (16, 12)),
    ("minitab_unstacked.csv", None, None, "--time Temp100 --event Cens100", (10, 8)),
    ("relapse_as_entry.csv", None, None, "--time 2", (40, 20)),
    ("frequency_hz.csv", None, None, "", (18, 18)),
    ("centimeters.csv", None, None, "", (30, 22)),
    ("matched_set_id.csv", None, None, "", (36, 25)),
    ("person_flag.csv", None, None, "", (36, 29)),
    ("num_prefix.csv", None, None, "", (30, 25)),
    ("dates_capacity.csv", "", "Dates are not lifetimes", "--start installed --end last_seen", (12, 8)),
    ("dates_age.csv", "", "Dates are not lifetimes", "--start diagnosed --end last_contact", (12, 8)),
    ("dates_modelyear.csv", "", "Dates are not lifetimes", DATES, (12, 8)),
    ("os_pfs_pairs.csv", "--time 4", "'death' may not be that of", "--time 4 --event progression", (12, 9)),
    ("fail_and_susp_cols_big.csv", "", "--censored-times Suspensions", "--censored-times 2", (35, 20)),
    ("fail_and_survivors.csv", "", "--censored-times 'Still running at'", "--censored-times 2", (35, 20)),
    ("cause_codes.csv", "", "'cause' may be a status", "--event cause --event-value 1,2,3", (12, 8)),
    ("reason_column.csv", "", "'removal reason' may be a status", None, None),
    ("failure_date_big.csv", "", "--blank censored", "--event 3 --blank censored", (36, 24)),
    ("life_table.csv", "--count deaths", "--censored-counts withdrawn --rounding inspection", None, None),
    ("life_table.csv", None, None, "--count deaths --censored-counts withdrawn", (37, 21)),
    ("blank_time_censored.csv", "--drop-missing", "every one of those rows is censored", None, None),
    ("two_time_columns.csv", "--drop-missing", "with --censored-times", "--censored-times 4", (12, 8)),
    ("blank_status_censored.csv", "--drop-missing", "add --blank censored", "--blank censored", (12, 8)),
    ("x_marks.csv", "", "add --blank failure", "--blank failure", (12, 8)),
    ("valve_like.csv", "--time hours --event event", "'system' repeats: 3 units have 12 rows", None, None),
    ("adtte_two_params.csv", "", "'USUBJID' repeats", "--where PARAMCD=OS", (12, 8)),
    ("age_entry.csv", "--time age_exit", "--time age_exit --entry age_entry", None, None),
    ("entry_days.csv", "", "--time time --entry days_at_entry", None, None),
    ("time_time2.csv", "", "--time time2 --entry time", None, None),
    ("stata_st.csv", "--event _d", "--time _t --entry _t0", None, None),
    ("weibullpp_interval.csv", "", "the bounds of interval-censored times", None, None),
    ("count_n_ge10.csv", "", "add --count n", "--count n", (1119, 119)),
    ("count_other_name.csv", "", "add --count pieces", "--count pieces", (108, 8)),
    ("ipw.csv", "", "fractional weights are not covered", None, None),
    ("still_working.csv", "--event 3", "cannot tell safely", "--event 3 --event-value no", (12, 8)),
    ("runout.csv", "--event runout", "cannot tell safely", "--event runout --event-value 0", (12, 8)),
    (
        "surpyval_xcn.csv",
        "--event c --count n",
        "cannot tell safely",
        "--event c --event-value 0 --count n",
        (24, 14),
    ),
    ("star.txt", "", "* is not a known mark", None, None),
    ("hhmm_temp.csv", None, None, "", (12, 8)),
    ("plus_R.txt", None, None, "", (12, 8)),
    ("cbio.txt", None, None, "", (12, 8)),
]


def run(cli, name, options):
    return cli.json("test", FLEETS / name, "--test", "odl", "--reps", 99, *options.split())


@pytest.mark.parametrize(
    ("name", "first", "cause", "right", "counts"), CASES, ids=[f"{case[0]} {case[1]}" for case in CASES]
)
def test_each_case(cli, name, first, cause, right, counts, snapshot, monkeypatch):
    monkeypatch.chdir(FLEETS)
    said = []
    if cause:
        refusal = cli.refusal("test", name, *first.split())
        assert cause in refusal
        assert "--drop-missing" not in refusal or name == "unknown_9999.dta"
        said.append(refusal)
    if counts:
        found = cli.json("test", name, *f"--test odl --reps 99 --seed 1 --backend numpy {right}".split())
        [row], meta = found["rows"], found["meta"]
        assert (row["n"], row["events"]) == counts
        said += *meta["data"], *meta["warnings"], meta["assumptions"][0]["premise"]
    assert "\n".join(said) == snapshot


def test_a_refusal_shows_the_columns(cli):
    lines = cli.refusal("test", FLEETS / "dur_inside_word.csv").splitlines()
    assert lines[1:] == [
        "",
        "  column            kind      values",
        "  well              text      W100, W101, W102, 17 more",
        "  run_start         date      2018-01-02 to 2020-04-29",
        "  run_end           date      2018-02-15 to 2022-04-01",
        "  failure_type      text      Tubing (7), Pump (7), 6 blank",
        "  DURALUMIN_LENGTH  number    0 to 1000",
        "  oil_rate          number    9.8 to 281",
    ]


LIVES = [31, 4, 150, 12, 78, 9, 55, 240]


def test_a_bare_t_is_the_time_beside_a_status_unless_it_lies_below_another_column():
    table = {"T": LIVES, "E": [1, 0] * 4, "income": [900, 15, 4000, 70, 3, 220, 8000, 41]}
    assert gpustat.read_lifetimes(table, event="E").times.tolist() == LIVES
    with pytest.raises(gpustat.GpustatError, match="cannot tell which column"):
        gpustat.read_lifetimes(table | {"X": np.add(LIVES, LIVES[::-1])}, event="E")


def test_times_that_number_the_rows_are_taken_only_if_named_or_counted():
    table = {"week": range(11, 19), "status": [1, 0] * 4}
    with pytest.raises(gpustat.GpustatError, match="'week' only numbers the rows"):
        gpustat.read_lifetimes(table)
    assert gpustat.read_lifetimes(table, time="week").n == 8
    assert gpustat.read_lifetimes(table | {"count": LIVES}).n == sum(LIVES)


def test_a_frequency_beside_named_specimens_is_asked_about():
    table = {"specimen": list("abcdefgh"), "cycles": LIVES, "frequency": [20, 30] * 4}
    with pytest.raises(gpustat.GpustatError, match="'frequency' may count the units"):
        gpustat.read_lifetimes(table)


def test_hidden_rows_bring_a_warning(cli):
    assert "16 hidden rows" in run(cli, "filtered_rows.xlsx", "")["meta"]["warnings"][0]


def test_a_group_with_too_few_failures_is_skipped(cli):
    result = run(cli, "by_group_no_failures.csv", "--by temp")
    assert [(row["group"], row["events"]) for row in result["rows"]] == [("170", 10), ("190", 10)]
    assert "skipped group 150: too few failures (0 among 10 times)" in result["meta"]["notes"][0]
    with pytest.raises(gpustat.GpustatError, match="no group has the 3"):
        gpustat.exponentiality_test([1, 2, 3, 4], by=list("aabb"))


def read(text, **options):
    return gpustat.read_lifetimes(io.StringIO(text), **options)


@pytest.mark.parametrize(
    "open_end",
    ["", "NULL", "9999-12-31", "31/12/9999", "2099-12-31 00:00:00", "1900-01-01", "0000-00-00", "ongoing"],
)
def test_the_age_of_a_unit_that_is_still_running(open_end):
    table = f"a,b\n2020-01-01,2020-01-11\n2020-02-01,2020-12-31\n2020-12-01,{open_end}\n"
    with pytest.raises(gpustat.GpustatError, match=r"in row 4\. Those units may be still running"):
        read(table, start="a", end="b")
    data = read(table, start="a", end="b", as_of=dt.date(2021, 1, 10))
    assert (data.times.tolist(), data.events.tolist()) == ([10, 334, 40], [True, True, False])


def test_the_turn_of_a_year_may_be_a_true_end_after_a_long_life():
    data = read("a,b\n1990-01-01,1991-03-11\n1990-02-01,2020-12-31\n", start="a", end="b")
    assert data.times.tolist() == [434, 11291]


def test_as_of_with_other_forms_of_table():
    def ages(table, **options):
        data = read(table, start="a", end="b", **options)
        return (data.times * np.where(data.events, 1, -1)).tolist()

    assert ages("a,b\n20200101,20200111\n20200105,99991231\n", as_of="20200125") == [10, -20]
    assert ages("a,b\n100,250\n120,\n", as_of=300) == [150, -180]
    assert ages("a,b\n44000,44150\n44020,2958465\n", as_of=44200) == [150, -180]
    with_status = "a,b,status\n2020-01-01,2020-01-11,failed\n2020-01-01,2020-01-06,suspended\n2020-01-05,,\n"
    assert ages(with_status, as_of="2020-01-25") == [10, -5, -20]
    assert ages("a,b\n2020-01-01,2020-01-11\n2020-01-05,\n", as_of="2020-01-25", event="b") == [10, -20]


@pytest.mark.usefixtures("flags_in_errors")
@pytest.mark.parametrize(
    ("last_row", "as_of", "cause"),
    [
        ("2020-01-05,,running", "2020-01-08", "row 2: column 'b' is after --as-of"),
        ("2020-03-05,,running", "2020-01-20", "row 3: column 'a' is after --as-of"),
        ("2020-01-05,,failed", "2020-01-20", "row 3: a value is missing"),
        ("2020-01-05,9999-12-31,failed", "2020-01-20", "row 3: a value is missing"),
        ("2020-01-05,,running", "last week", "cannot read --as-of"),
        ("2020-01-05,,running", "03/04/2020", "--dates"),
    ],
)
def test_what_as_of_refuses(last_row, as_of, cause):
    with pytest.raises(gpustat.GpustatError, match=cause):
        read(f"a,b,status\n2020-01-01,2020-01-11,failed\n{last_row}\n", start="a", end="b", as_of=as_of)


def test_with_the_time_and_the_status_named_a_suspicion_is_a_warning():
    table = "patient,time,status\n" + "".join(
        f"{k // 2},{7 * k % 23 + 1},{int(k % 5 > 0)}\n" for k in range(20)
    )
    with pytest.raises(gpustat.GpustatError, match="'patient' repeats"):
        read(table)
    with pytest.warns(gpustat.GpustatWarning, match="'patient' repeats"):
        assert read(table, time="time", event="status").n == 20


def test_one_life_may_be_split_into_spans_that_do_not_overlap():
    def split_at(second_entry):
        rows = "".join(f"{k},0,{10 * k},0\n{k},{second_entry * k},{17 * k},1\n" for k in range(1, 7))
        return read(f"patient,start,stop,status\n{rows}", entry="start")

    assert split_at(10).events_count == 6
    with pytest.raises(gpustat.GpustatError, match="'patient' repeats: 6 units have 12 rows"):
        split_at(9)


@pytest.mark.parametrize(("last", "refused"), [(0, True), (1, False)])
def test_one_system_that_is_last_seen_working_is_refused_whatever_is_named(last, refused):
    rows = "".join(f"S1,{k * k},1\n" for k in range(1, 9))
    table = f"system,hours,status\n{rows}S1,100,{last}\n"
    expected = pytest.raises(gpustat.GpustatError) if refused else pytest.warns(gpustat.GpustatWarning)
    with expected as caught:
        read(table, time="hours", event="status")
    assert "one unit has all 9 rows" in str(caught.value if refused else caught[0].message)


@pytest.mark.usefixtures("flags_in_errors")
def test_a_running_total_of_survivors_is_not_recommended_as_their_count():
    rows = "2,30,3,1\n5,26,2,3\n9,22,4,3\n11,18,1,6\n16,14,5,7\n20,8,2,13\n"
    with pytest.raises(gpustat.GpustatError, match="--count events --censored-counts COL"):
        read(f"time,at_risk,events,censored\n{rows}", time="time")


@pytest.mark.usefixtures("flags_in_errors")
def test_a_life_table_recommends_no_column_if_two_could_count_the_survivors():
    rows = "1,5,2,0\n2,3,0,1\n3,4,1,0\n4,0,3,2\n"
    with pytest.raises(gpustat.GpustatError, match="--count deaths --censored-counts COL --rounding insp"):
        read(f"years,deaths,lost,withdrawn\n{rows}", time="years")


@pytest.mark.parametrize(
    "table",
    [
        "hours,reliability\n" + "".join(f"{k * k},{1 - (k - 0.3) / 9.4:.3f}\n" for k in range(1, 10)),
        "hours,reverse_rank,failed\n" + "".join(f"{k * k},{10 - k},1\n" for k in range(1, 10)),
        "life,unit\n" + "".join(f"{k * k},kcycles\n" for k in range(1, 10)),
        "days,surgery\n" + "".join(f"{k * k},{'planned' if k % 3 else 'emergency'}\n" for k in range(1, 10)),
    ],
)
def test_innocent_tables_are_read(table):
    assert read(table).events_count == 9
