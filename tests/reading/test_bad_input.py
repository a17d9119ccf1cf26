"""Options, cells and arrays that cannot be read. Each refusal names its cause, and any row at fault."""

import datetime as dt
import io

import numpy as np
import pytest

import gpustat

PUMPS = "site,hours,state\nA,410,Failed\nB,977,Suspended\nA,35,Failed\nC,80,Failed\n"
SPANS = {"start": "a", "end": "b"}


def read(text, **options):
    return gpustat.read_lifetimes(io.BytesIO(text.encode()), **options)


@pytest.mark.usefixtures("flags_in_errors")
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"block": True, "time": "hours"}, "no column can be named with it"),
        ({"start": "hours"}, "--start and --end go together"),
        ({"as_of": 5}, "add --start and --end"),
        ({"time": 1, "start": 2, "end": 3}, "give one or the other"),
        ({"censored_counts": 2}, "--censored-counts goes with --count"),
        ({"censored_times": "minutes"}, "unknown column for --censored-times: 'minutes'"),
        ({"time": "hours", "entry": "hours"}, "named for two options"),
        ({"event": "none", "blank": "censored"}, "needs a status column"),
        ({"event": "none", "event_value": 0}, "needs a status column"),
        ({"where": "hours>5"}, "write --where as COL=VALUE"),
        ({"where": "site=D"}, "'D' never occurs in column 'site': it has a, b, c"),
        ({"where": ["site=B", "state=Failed"]}, "no row meets every --where"),
        ({"sheet": 1}, "--sheet is for .xlsx"),
        ({"encoding": "klingon"}, "unknown encoding 'klingon'"),
    ],
)
def test_options_that_do_not_go_together(options, cause):
    with pytest.raises(gpustat.GpustatError, match=cause):
        read(PUMPS, **options)


def test_where_keeps_any_value_of_a_column_and_needs_every_column():
    assert read(PUMPS, where={"site": ["a", "B"]}).times.tolist() == [410, 977, 35]
    assert read(PUMPS, where=["site=A", "site=B", "state=failed"]).times.tolist() == [410, 35]


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        ("time\n1\n2\n-3\n-4\n", {}, r"row 4: the time is negative \(-3\)"),
        ("time\n1\ninf\n3\n", {}, r"row 3: the time is infinite \(inf\)"),
        ("time,count\n5,1\n7,2.5\n", {}, "row 3: the count 2.5 is not a whole number"),
        ("time,a\n5,1\n7,9\n", {"entry": "a"}, r"row 3: the entry \(9\) is after the exit \(7\)"),
        ("time\n1:30\n2:45\n3:75\n", {}, "row 4: cannot read the time '3:75' as h:mm:ss"),
        ("time\n1:30\n2:45:10\n", {}, "row 3: 2:45:10 and 1:30 differ in their parts"),
        ("a,b\n2020-01-01,2020-03-01\n2020-01-01,2020-04-31\n", SPANS, "row 3: cannot read '2020-04-31'"),
        ("a,b\n2020-01-01,2020-03-01\n2020-05-01,2020-04-30\n", SPANS, "row 3: column 'b' is before column"),
        ("a,b\n2020-01-01,5\n2020-05-01,7\n", SPANS, "only one holds dates"),
        ("time,kind\n5,exact\n7,interval\n", {}, "'kind' has left- or interval-censored rows"),
        ("time,censoring\n5,left\n7,none\n", {}, "'censoring' has left- or interval-censored rows"),
    ],
)
def test_cells_that_cannot_be_read(table, options, cause):
    with pytest.raises(gpustat.GpustatError, match=cause):
        read(table, **options)


def test_a_sample_may_end_before_the_one_beside_it_but_have_no_gap():
    def first_sample(rows):
        return read(f"a,b,c,d\n5,1,60,1\n{rows}", time="a", event="b")

    assert first_sample("9,0,70,1\n,,80,0\n").times.tolist() == [5, 9]
    with pytest.raises(gpustat.GpustatError, match="row 3"):
        first_sample(",,70,1\n9,0,80,0\n")


def test_left_may_be_a_side_of_the_body():
    assert read("time,kidney\n5,left\n7,both\n9,left\n", time="time").n == 3


@pytest.mark.parametrize(
    ("times", "others", "cause"),
    [
        ([1, 2, None], {}, r"times\[2\] is missing"),
        ([1, 2, 3], {"by": ["a", None, "none"]}, r"by\[1\] is missing"),
        ([1, 2, 3], {"events": [1, 0]}, "there are 3 times, but events has 2 values"),
        ([1, 2, 3], {"time": "hours"}, "must be a frame or a file"),
        ("melanoma", {"events": [1, 0]}, "carry their own censoring"),
        (np.array([[1, 1], [2, 0], [3, 1]]), {"events": [1, 0, 1]}, "carry their own censoring"),
        (np.array([[0, 1, 1], [0, 2, 0]]), {"entry": [0, 0]}, "has its own entries"),
        ([dt.timedelta(1), 2, 3], {}, r"times\[1\] is not a duration"),
        (np.array([1j, 2, 3]), {}, "must be real numbers or durations"),
        ({"a": [1, 2], "b": [1]}, {}, "its columns differ in length"),
    ],
)
def test_arrays_that_cannot_be_read(times, others, cause):
    with pytest.raises(gpustat.GpustatError, match=cause):
        gpustat.exponentiality_test(times, **others)


def test_a_group_may_be_called_none():
    result = gpustat.exponentiality_test(range(1, 9), by=["none", "-"] * 4, test="gini", reps=99, seed=1)
    assert [row["group"] for row in result.rows] == ["none", "-"]
