"""Dates and durations as people write them."""

import datetime as dt
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from gpustat.arrays import Floats
from gpustat.lifetimes.sample import Where, refuse_first

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_MONTH_NAME = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?:[T ,:]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d*)?))? ?(?P<half>[ap]m)? ?"
    r"(?:z|utc|(?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?)?"
)


def _form(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern + _CLOCK, re.I)


# A lenient parser would take 12.5 or "may" for a date, and read 13/04 whichever order was declared. So the
# forms are spelled out here, and the standard library does the calendar.
_EITHER_ORDER = _form(rf"(?P<first>\d\d?)[-/.] ?(?P<middle>\d\d?)[-/.] ?{_YEAR}")  # 03/04/2020
_FORMS = (
    _form(r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"),  # 2020-04-03
    _EITHER_ORDER,
    _form(rf"(?P<day>\d\d?)\.?[- /]?(?P<month>{_MONTH_NAME})[- /]?{_YEAR}"),  # 3 Apr 2020
    _form(r"(?P<year>\d{4})[-/](?P<month>0[1-9]|1[0-2])"),  # 2020-04
    _form(rf"(?P<month>0?[1-9]|1[0-2]|{_MONTH_NAME})[-/ ](?P<year>(?:19|20)\d\d)"),  # Apr 2020
    _form(rf"(?P<month>{_MONTH_NAME})[- ](?P<day>\d\d?),?[- ](?P<year>\d{{4}})"),  # Apr 3, 2020
)
# 20200403, which is a date only where one is expected.
_COMPACT = _form(r"(?P<year>(?:19|20)\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>0[1-9]|[12]\d|3[01])")
_DURATION = re.compile(r"(?:(\d+) ?d(?:ays?)?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_NOT_YET = re.compile(
    r"[09]{4}-?[09]{2}-?[09]{2}( .*)?|[09]{2}[./][09]{2}[./][09]{4}"
    r"|9999.*|.*[./]9999|[2-9][1-9]\d\d(0101|1231)"
    r"|ongoing|present|current|active|running|open|now|today|tbd|(still )?in (service|use)|infinity",
    re.I,
)
_DEFAULT_DAYS = re.compile(
    r"12\D?3[01]|31\D(12|dec)|dec\w* 31|0?1\D0?1\D\d{4}|-01-01|1\Wjan|2079-06-06", re.I
)
_YEAR_2035 = 65 * 365


def is_date(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in _FORMS)


def is_compact_date(cell: str) -> bool:
    return _COMPACT.fullmatch(cell) is not None


def is_duration(cell: str) -> bool:
    return _DURATION.fullmatch(cell.removesuffix("+")) is not None


def hours(cell: str) -> float | None:
    if not (found := _DURATION.fullmatch(cell)):
        return None
    days, whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in found.groups())
    return (((days * 24 + whole) * 60 + minutes) * 60 + seconds) / 3600


def read_durations(cells: Sequence[str], where: Where) -> Floats:
    """Reads durations, in hours. Two parts are taken as h:mm. Were they m:ss, only the unit would differ."""
    values = np.array(list(map(hours, cells)), dtype=float)
    refuse_first(
        np.isnan(values),
        where,
        lambda row: f"cannot read the time {cells[row][:40]!r} as h:mm:ss, like the others.",
    )
    colons = np.char.count(cells, ":")
    refuse_first(
        colons != colons[0],
        where,
        lambda row: f"{cells[row]} and {cells[0]} differ in their parts: write each as h:mm:ss.",
    )
    return values


def day_number(cell: str, order: str) -> float | None:
    """Days since 1970, or None if it is no date. `order` settles 03/04/2020: it is "dmy" or "mdy"."""
    for form in (*_FORMS, _COMPACT):
        if found := form.fullmatch(cell):
            parts = found.groupdict()
            try:
                since_1970 = _calendar_date(parts, order) - dt.date(1970, 1, 1) + _time_of_day(parts)
            except ValueError:  # such as 31 April
                return None
            return since_1970 / dt.timedelta(days=1)
    return None


def _calendar_date(parts: dict[str, str], order: str) -> dt.date:
    """The date in these parts of a text. A month with no day is read as its first."""
    day, month = parts.get("day", "1"), parts.get("month", "")
    if "first" in parts:
        day, month = (
            (parts["first"], parts["middle"]) if order == "dmy" else (parts["middle"], parts["first"])
        )
    # Two digits mean a year from 1969 to 2068.
    year = int(parts["year"]) if len(parts["year"]) == 4 else dt.datetime.strptime(parts["year"], "%y").year
    return dt.date(year, int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1, int(day))


def _time_of_day(parts: dict[str, str]) -> dt.timedelta:
    """The time of day in a date's text. It is in UTC if the text names a zone."""
    if parts["hour"] is None:
        return dt.timedelta()
    hour = int(parts["hour"])
    if parts["half"]:  # 12:30 am is 0:30, and 12:30 pm is 12:30
        hour = hour % 12 + (12 if parts["half"].lower() == "pm" else 0)
    local = dt.timedelta(hours=hour, minutes=int(parts["minute"]), seconds=float(parts["second"] or 0))
    ahead = dt.timedelta(hours=int(parts["zone_hours"] or 0), minutes=int(parts["zone_minutes"] or 0))
    return local + ahead if parts["sign"] == "-" else local - ahead


def possible_orders(cells: Iterable[str]) -> list[str]:
    """The orders of day and month that read every date. There is just one if it makes no difference."""
    unsure = [cell for cell in set(cells) if _EITHER_ORDER.fullmatch(cell)]
    readings = {order: [day_number(cell, order) for cell in unsure] for order in ("dmy", "mdy")}
    valid = [order for order, days in readings.items() if None not in days]
    if readings["dmy"] == readings["mdy"] or not valid:  # then reading them names the row at fault
        return [min(readings, key=lambda order: readings[order].count(None))]
    return valid


def placeholders(cells: Sequence[str], starts: Sequence[str]) -> set[str]:
    """The cells of a column of end dates that stand for "not yet", such as 9999-12-31 or "ongoing".

    A database's default is the turn of a year that lies far after every other date, or before them all.
    """
    found = {cell for cell in cells if _NOT_YET.fullmatch(cell)}
    suspects = _days_of(cell for cell in cells if cell not in found and _DEFAULT_DAYS.search(cell))
    if not suspects:
        return found
    begun = _days_of(starts).values()
    others = _days_of(cell for cell in cells if cell not in found and cell not in suspects).values()
    earliest, latest = min(begun, default=-math.inf), max([*begun, *others], default=0.0)
    return found | {
        cell
        for cell, day in suspects.items()
        if not earliest - 365 <= day <= max(_YEAR_2035, latest + 15 * 365)
    }


def _days_of(cells: Iterable[str]) -> dict[str, float]:
    """The day of each date, in whichever order of day and month reads it.

    That changes it by less than a year.
    """
    either = ((cell, day_number(cell, order)) for cell in cells for order in ("mdy", "dmy"))
    return {cell: day for cell, day in either if day is not None}


def read_dates(cells: Sequence[str], where: Where, order: str) -> Floats:
    known = {cell: day_number(cell, order) for cell in set(cells)}
    days = np.array([known[cell] for cell in cells], dtype=float)
    refuse_first(
        np.isnan(days), where, lambda row: f"cannot read {cells[row][:40]!r} as a date, such as 2020-12-31."
    )
    return days
