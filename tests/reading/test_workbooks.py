"""Durations and dates in Excel, which holds both as numbers of days."""

import datetime as dt

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH

import gpustat

# Excel's 29 February 1900 is day 60, and day 367 is in 1901.
HOURS = [0.5, 23.75, 30, 1415, 1430, 1440, 1450.25, 1464, 5000, 8808, 20_000, 300_000]


def workbook(path, columns, number_format, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    book.active.append(list(columns))
    for row in zip(*columns.values(), strict=True):
        book.active.append(row)
        for cell in book.active[book.active.max_row]:
            cell.number_format = number_format
    book.save(path)
    return path


@pytest.mark.parametrize("epoch", [None, MAC_EPOCH])
@pytest.mark.parametrize(
    "number_format",
    ["h:mm", "hh:mm:ss", "[h]:mm", "[H]:MM:SS", "[mm]:ss", "mm:ss.0", 'd "days" h:mm', "[$-409]h:mm AM/PM;@"],
)
def test_durations_keep_their_hours(tmp_path, number_format, epoch):
    path = workbook(tmp_path / "a.xlsx", {"time": [hours / 24 for hours in HOURS]}, number_format, epoch)
    assert gpustat.read_lifetimes(path).times == pytest.approx(HOURS, rel=1e-9)


@pytest.mark.parametrize("number_format", ["h:mm", "m/d/yy h:mm", "yyyy-mm-dd", "d-mmm"])
def test_timestamps_stay_dates_however_they_are_shown(tmp_path, number_format):
    columns = {"from": [45_000.25, 45_001, 45_002.5], "to": [45_000.75, 45_031, 45_402]}
    path = workbook(tmp_path / "a.xlsx", columns, number_format)
    assert gpustat.read_lifetimes(path, start="from", end="to", event="none").times.tolist() == [
        0.5,
        30,
        399.5,
    ]


def test_a_format_that_only_shows_letters_leaves_the_number(tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"time": [1.5, 70, 400]}, '0.0 "hours"')
    assert gpustat.read_lifetimes(path).times.tolist() == [1.5, 70, 400]


def test_durations_that_pandas_has_made_dates_of():
    shown = [dt.datetime(1900, 1, 1, 6), dt.datetime(1900, 2, 27), dt.datetime(1900, 3, 1, 12)]
    assert gpustat.read_lifetimes(pd.DataFrame({"time": shown})).times.tolist() == [30, 58 * 24, 61.5 * 24]


def test_an_empty_column_keeps_its_place_and_a_far_cell_adds_only_its_own(tmp_path):
    book = openpyxl.Workbook()
    for row in ([7, None, 10], [8, None, 25], [9, None, 40]):
        book.active.append(row)
    book.active.cell(1, 5000, 1)
    book.active.cell(2, 5000, 2)
    book.active.cell(3, 5000, 6)
    book.save(tmp_path / "a.xlsx")
    times = [
        gpustat.read_lifetimes(
            tmp_path / "a.xlsx", time=k, event="none", entry="none", count="none"
        ).times.tolist()
        for k in (3, 4)
    ]
    assert times == [[10, 25, 40], [1, 2, 6]]
