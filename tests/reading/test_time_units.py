"""Durations say which unit they are read in, and plain numbers beside them must agree."""

import io

import numpy as np
import pytest

from gpustat import GpustatError, GpustatWarning, exponentiality_test, read_lifetimes

pd = pytest.importorskip("pandas")
QUICK = {"test": "gini", "reps": 199, "seed": 1, "rounding": "none"}
DAYS, ENTRY = np.array([3.0, 5, 9, 12, 20, 21, 30, 34, 40, 55]), np.arange(10.0)
LIFE = pd.Series(pd.to_timedelta(DAYS, unit="D"), name="life")


def as_series(entry):
    return exponentiality_test(LIFE, entry=entry, **QUICK)


def as_frame(entry):
    return exponentiality_test(pd.concat([LIFE, entry], axis=1), time="life", entry=entry.name, **QUICK)


@pytest.mark.parametrize(("run", "unit", "in_a_day"), [(as_series, "days", 1), (as_frame, "hours", 24)])
def test_each_way_keeps_its_unit_and_says_which(run, unit, in_a_day):
    result = run(pd.Series(pd.to_timedelta(ENTRY, unit="D"), name="entry"))
    assert result.mean_life == pytest.approx(18.4 * in_a_day)
    assert f"Ages are in {unit}." in str(result)
    assert run(pd.Series(ENTRY * in_a_day, name=f"entry_{unit}")).mean_life == result.mean_life
    with pytest.warns(GpustatWarning, match=f"holds plain numbers, which are taken as {unit}"):
        assert run(pd.Series(ENTRY * in_a_day, name="entry")).mean_life == result.mean_life


@pytest.mark.parametrize(
    ("run", "name", "said"),
    [
        (as_frame, "entry_days", "'life' is read in hours, but column 'entry_days' is named as days"),
        (as_frame, "entry (d)", "named as days"),
        (as_series, "entry_h", "times is read in days, but entry is named as hours"),
    ],
)
def test_a_name_that_gives_another_unit_is_refused(run, name, said):
    with pytest.raises(GpustatError, match=said):
        run(pd.Series(ENTRY, name=name))


def test_plain_times_beside_entries_that_are_durations_are_checked_too():
    entry = pd.to_timedelta(ENTRY, unit="D")
    with pytest.warns(GpustatWarning, match="times holds plain numbers, which are taken as days"):
        exponentiality_test(DAYS, entry=entry, **QUICK)
    with pytest.raises(GpustatError, match="times is read in months, but entry is read in days"):
        exponentiality_test(DAYS.astype("m8[M]"), entry=entry, **QUICK)


def test_two_names_with_different_units_are_refused():
    with pytest.raises(
        GpustatError, match="'hours' is named as hours, but column 'entry_days' is named as days"
    ):
        read_lifetimes(io.StringIO("hours,entry_days\n50,1\n90,2\n130,0"), time="hours", entry="entry_days")


def test_a_duration_beside_dates_is_in_days_as_they_are():
    table = "from,to,late\n2020-01-01,2020-01-11,36:00:00\n2020-01-01,2020-02-01,12:00:00"
    data = read_lifetimes(io.StringIO(table), start="from", end="to", entry="late")
    assert (data.times.tolist(), data.entry.tolist()) == ([10, 31], [1.5, 0.5])
