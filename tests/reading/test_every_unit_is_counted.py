"""Every unit in a table is either counted or reported as left out."""

import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from gpustat import GpustatError, exponentiality_test, read_lifetimes
from support import ROOT
from support.strategies import examples

LIFE_TABLE = {"count": "failed", "censored_counts": "withdrawn"}
DATES = {"start": "installed", "end": "removed", "as_of": "2024-01-01"}
# Each way to say which units failed, and the columns of counts that it uses.
STATUSES = {
    "life table": (LIFE_TABLE, ["failed", "withdrawn"]),
    "counts": ({"count": "failed", "event": "status"}, ["failed"]),
    "counts, no status": ({"count": "failed", "event": "none"}, ["failed"]),
    "a unit a row": ({"count": "none", "event": "status"}, []),
    "survivors' times": ({"count": "failed", "event": "status", "censored_times": "seen"}, ["failed"]),
}
ROWS = st.lists(
    st.fixed_dictionaries(
        {
            "installed": st.sampled_from(["2020-01-01", "2020-03-01", "2020-03-01", ""]),
            "removed": st.sampled_from(["2021-02-01", "2022-06-20", "2023-01-09", "", "9999-12-31"]),
            "seen": st.sampled_from(["2023-05-01", ""]),
            "hours": st.sampled_from(["12", "40.5", "77", "130", ""]),
            "status": st.sampled_from(["failed", "failed", "censored", "censored", ""]),
            "failed": st.integers(0, 3),
            "withdrawn": st.integers(0, 200),
            "site": st.sampled_from(["north", "south"]),
        }
    ),
    min_size=2,
    max_size=7,
)
SOUND_ROW = {
    "installed": "2020-01-01",
    "removed": "2021-01-01",
    "seen": "",
    "hours": "9",
    "status": "failed",
    "failed": 1,
    "withdrawn": 2,
    "site": "north",
}


@pytest.mark.parametrize("status", STATUSES)
@pytest.mark.parametrize("times", [DATES, {"time": "hours"}], ids=["dates", "hours"])
def test_every_unit_is_counted_or_reported(times, status):
    options, counted_in = STATUSES[status]
    answered = []

    @examples(25)
    @given(rows=ROWS, by=st.sampled_from([None, "site"]))
    def check(rows, by):
        rows = [SOUND_ROW, *rows]
        if "time" in times:
            rows = [row | {"seen": row["seen"] and "150"} for row in rows]
        lines = [",".join(SOUND_ROW), *(",".join(str(row[key]) for key in SOUND_ROW) for row in rows)]
        try:
            data = read_lifetimes(
                io.StringIO("\n".join(lines)), **times, **options, by=by, entry="none", drop_missing=True
            )
        except GpustatError:
            return
        answered.append(rows)
        report = r"(\d+) units in all" if counted_in else r"(?:dropped|left out) (\d+)"
        left_out = sum(map(int, re.findall(report, " ".join(data.notes))))
        total = sum(row[key] for row in rows for key in counted_in) if counted_in else len(rows)
        assert data.n + left_out == total

    check()
    assert len(answered) >= 5


def test_survivors_with_no_end_keep_their_counts():
    data = read_lifetimes(ROOT / "tests/data/fleets/asof_counts.csv", **DATES, **LIFE_TABLE)
    result = exponentiality_test(data, test="odl", reps=99, seed=1)
    assert (data.n, data.events_count) == (373, 16)
    assert (result.weibull_shape, result.b10) == approx((1.04, 3285), rel=0.005)


def test_failures_with_no_end_are_not_taken_for_survivors():
    table = "installed,removed,failed,withdrawn\n2020-01-01,2021-01-01,3,1\n2020-01-01,,2,50"
    with pytest.raises(GpustatError, match="row 3: a value is missing in column 'removed'"):
        read_lifetimes(io.StringIO(table), **DATES, **LIFE_TABLE)
