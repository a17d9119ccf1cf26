"""Dates and durations as people write them."""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from gpustat.arrays import Floats
from gpustat.errors import GpustatError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_CLOCK = r"(?:[T ,:]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d*)?))? ?([ap]m)? ?(?:z|utc|([-+]\d\d):?(\d\d)?)?)?"
# Each has three parts, then the clock's. A month with no day is read as its first.
_FORMS = {
    order: re.compile(pattern + _CLOCK, re.I)
    for order, pattern in {
        "ymd": r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)",
        "either": r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)",
        "dmy": rf"(\d\d?)\.?[- /]?({_MONTH})[- /]?(\d{{4}}|\d\d)",
        "ym": r"(\d{4})[-/](0[1-9]|1[0-2])()",
        "my": rf"(0?[1-9]|1[0-2]|{_MONTH})[-/ ]((?:19|20)\d\d)()",
        "mdy": rf"({_MONTH})[- ](\d\d?),?[- ](\d{{4}})",
    }.items()
}
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])" + _CLOCK)
_DURATION = re.compile(r"(?:(\d+) ?d(?:ays?)?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
Where = Callable[[int], str]


def is_date(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in _FORMS.values())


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
    """In hours. Two parts are h:mm; were they m:ss, only the unit would differ."""
    for index, cell in enumerate(cells):
        if hours(cell) is None:
            raise GpustatError(
                f"{where(index)}: cannot read the time {cell[:40]!r} as h:mm:ss, like the others."
            )
        if cell.count(":") != cells[0].count(":"):
            raise GpustatError(
                f"{where(index)}: {cell} and {cells[0]} differ in their parts: write each as h:mm:ss."
            )
    return np.array([hours(cell) for cell in cells], dtype=float)


def day_number(cell: str, order: str) -> float | None:
    """Days since 1970. `order` settles 03/04/2020."""
    for own, form in (*_FORMS.items(), ("ymd", _COMPACT)):
        if found := form.fullmatch(cell):
            parts = dict(zip(order if own == "either" else own, found.groups(), strict=False))
            break
    else:
        return None
    year = int(parts["y"]) + (0 if len(parts["y"]) == 4 else 1900 if parts["y"] > "68" else 2000)
    month = int(parts["m"]) if parts["m"].isdigit() else _MONTHS.index(parts["m"][:3].lower()) + 1
    hour, minute, second, half, zone, zone_minutes = found.groups()[3:]
    clock = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    offset = int(zone or 0) * 60 + int(f"{(zone or '+')[0]}{zone_minutes or 0}")
    try:
        days = (dt.date(year, month, int(parts.get("d", 1))) - dt.date(1970, 1, 1)).days
    except ValueError:
        return None
    return days + ((clock * 60 + int(minute or 0) - offset) * 60 + float(second or 0)) / 86400


def possible_orders(cells: Iterable[str]) -> list[str]:
    """Those that read every date. Just one, if it makes no difference."""
    unsure = [cell for cell in set(cells) if _FORMS["either"].fullmatch(cell)]
    readings = {order: [day_number(cell, order) for cell in unsure] for order in ("dmy", "mdy")}
    valid = [order for order, days in readings.items() if None not in days]
    if readings["dmy"] == readings["mdy"] or not valid:  # then reading them names the row at fault
        return [min(readings, key=lambda order: readings[order].count(None))]
    return valid


def read_dates(cells: Sequence[str], where: Where, order: str) -> Floats:
    known = {cell: day_number(cell, order) for cell in set(cells)}
    for index, cell in enumerate(cells):
        if known[cell] is None:
            raise GpustatError(f"{where(index)}: cannot read {cell[:40]!r} as a date, such as 2020-12-31.")
    return np.array([known[cell] for cell in cells], dtype=float)
