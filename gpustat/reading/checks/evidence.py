"""How two columns stand to each other: the evidence that doubts.py weighs."""

from __future__ import annotations

import re
import shlex
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gpustat.arrays import Floats
from gpustat.lifetimes.units import Flags
from gpustat.reading import names
from gpustat.reading.column import Column

# Between common units of time and distance.
CONVERSIONS = np.array(
    [1.609, 4.35, 7, 10, 12, 24, 30.2, 52.1, 60, 100, 168, 365.1, 730, 1000, 1440, 3600, 8763, 86400]
)


def paired(one: Column, other: Column) -> tuple[Floats, Floats]:
    """The rows where both have a value."""
    both = ~np.isnan(one.values) & ~np.isnan(other.values)
    return one.values[both], other.values[both]


def share_in_order(low: Column, high: Column) -> float:
    """Of the rows where `low` is at most `high`. 0 if they are one quantity twice, or too few to tell."""
    a, b = paired(low, high)
    if len(a) < 3 or np.all(a == b) or a.min() < 0:
        return 0.0
    finite = np.isfinite(b) & np.isfinite(a)
    ratio = b[finite].sum() / (a[finite].sum() or 1)
    converted = np.any(np.abs(CONVERSIONS / (ratio or 1) - 1) < 0.03) and np.allclose(
        a[finite] * ratio, b[finite], 0.03, ratio
    )
    return 0.0 if converted else float(np.mean(a <= b))


def crossings_by_chance(low: Column, high: Column) -> float:
    """In how many rows `low` would exceed `high`, were they unrelated. If it never does, they are related."""
    a, b = paired(low, high)
    return float(np.searchsorted(np.sort(b), a).sum() / max(1, len(b)))


def share_equal(one: Column, other: Column) -> float:
    a, b = paired(one, other)
    return float(np.mean(a == b)) if len(a) else 0.0


def are_siblings(one: Column, other: Column) -> bool:
    """As day1 and day2, or t and t0."""
    stems = {re.sub(r"\d+$", "", "".join(names.words(column.name))) for column in (one, other)}
    return len(stems) == 1 and stems != {""}


def _own_part(column: Column) -> str:
    """A name without the words that any time or status may have: rec, of rectime and censrec."""
    common = names.TIME | names.TIME_UNITS | names.STATUS | {"to", "vital", "indicator", "is"}
    rest = "".join(word for word in names.words(column.name) if word not in common)
    return re.sub(r"time|status|stat|cens|death|dead|event|delta", "", rest)


def partner(time: Column, times: Sequence[Column], statuses: Sequence[Column]) -> Column | None:
    """The status that goes with a time: by name, or by place if each of `times` has its own beside it."""
    own = _own_part(time)
    alike = [status for status in statuses if _own_part(status) == own]
    if len(alike) == 1 and sum(_own_part(other) == own for other in times) == 1:
        return alike[0]
    places = {status.index: status for status in statuses}
    steps = [step for step in (1, -1) if all(other.index + step in places for other in times)]
    return places[time.index + steps[0]] if steps else None


def rows_by_value(column: Column) -> list[list[int]]:
    rows: dict[str, list[int]] = {}
    for row in np.flatnonzero(~column.blank).tolist():
        rows.setdefault(column.cells[row], []).append(row)
    return list(rows.values())


def tell_rows_apart(*columns: Column) -> bool:
    keys = [
        key
        for key, blank in zip(zip(*(c.cells for c in columns), strict=True), columns[0].blank, strict=True)
        if not blank
    ]
    return len(set(keys)) == len(keys)


def are_repairs(units: list[list[int]], times: Floats, failed: Flags | None) -> bool:
    """Whether units fail at rising ages, and are then seen working at a last one."""
    repeated = [sorted(rows, key=times.__getitem__) for rows in units if len(rows) > 1]
    if failed is None or len(repeated) < 3:
        return False
    return all(failed[rows[:-1]].all() and not failed[rows[-1]] for rows in repeated)


def acts_as_id(column: Column, others: Sequence[Column], times: Floats, failed: Flags | None) -> bool:
    """Whether a column with no telling name behaves like a unit's label that repeats."""
    rows, distinct = len(column.cells), len(column.distinct)
    if not (column.kind == "text" or column.is_whole) or not max(3, rows / 25) <= distinct <= 0.8 * rows:
        return False
    units = rows_by_value(column)
    if are_repairs(units, times, failed):
        return True
    together = all(unit[-1] - unit[0] == len(unit) - 1 for unit in units)
    if distinct < 6 or not (together or len({len(unit) for unit in units}) == 1):
        return False
    serial = (
        column.kind == "text"
        and all(re.search(r"\d\d", cell) for cell in column.distinct)
        and distinct >= rows / 10
    )
    # What describes a unit is the same in all its rows.
    traits = [c for c in others if c is not column and len(c.distinct) > 1 and _follows(c, units)]
    return serial or (len(traits) > 1 and any(distinct / 3 < len(trait.distinct) for trait in traits))


def has_traits(unit: Column, others: Sequence[Column]) -> bool:
    """Whether rows with one label share a value, such as an age, that varies much among the labels."""
    units = rows_by_value(unit)
    varied = [c for c in others if c is not unit and len(c.distinct) > max(3, len(units) / 8)]
    return len(units) < 0.8 * len(unit.cells) and any(_follows(column, units) for column in varied)


def _follows(column: Column, units: list[list[int]]) -> bool:
    return all(column.cells[row] == column.cells[unit[0]] for unit in units for row in unit)


def one_row_each(unit: Column, others: Sequence[Column]) -> str | None:
    """A COL=VALUE that keeps exactly one row of each unit."""
    for column in others:
        values = [
            value for value, count in Counter(column.cells).items() if value and count == len(unit.distinct)
        ]
        for value in values[:1]:
            if len({u for u, cell in zip(unit.cells, column.cells, strict=True) if cell == value}) == len(
                unit.distinct
            ):
                return shlex.quote(f"{column.label}={value}")
    return None
