"""How two columns stand to each other: the evidence that several checks weigh."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from gpustat.arrays import Floats
from gpustat.reading import names
from gpustat.reading.column import Column
from gpustat.reading.roles.interpretation import Interpretation

# Between common units of time and distance.
CONVERSIONS = np.array(
    [1.609, 4.35, 7, 10, 12, 24, 30.2, 52.1, 60, 100, 168, 365.1, 730, 1000, 1440, 3600, 8763, 86400]
)


def paired(one: Column, other: Column) -> tuple[Floats, Floats]:
    """The rows where both have a value."""
    both = ~np.isnan(one.values) & ~np.isnan(other.values)
    return one.values[both], other.values[both]


def share_in_order(low: Column, high: Column) -> float:
    """The share of the rows in which `low` is at most `high`.

    It is 0 if the columns are one quantity in two units, or have too few rows to tell.
    """
    a, b = paired(low, high)
    if len(a) < 3 or np.all(a == b) or a.min() < 0:
        return 0.0
    return 0.0 if _is_in_another_unit(a, b) else float(np.mean(a <= b))


def _is_in_another_unit(a: Floats, b: Floats) -> bool:
    """Whether b is a in another unit, as days are to years, to within 3% and their rounding."""
    finite = np.isfinite(a) & np.isfinite(b)
    a, b = a[finite], b[finite]
    ratio = b.sum() / (a.sum() or 1)
    is_known_ratio = np.any(np.abs(CONVERSIONS / (ratio or 1) - 1) < 0.03)
    return bool(is_known_ratio and np.allclose(a * ratio, b, rtol=0.03, atol=ratio))


def crossings_by_chance(low: Column, high: Column) -> float:
    """The number of rows in which `low` would exceed `high`, were the two unrelated.

    If that is large and it never does, they are related.
    """
    a, b = paired(low, high)
    return float(np.searchsorted(np.sort(b), a).sum() / len(b))


def share_equal(one: Column, other: Column) -> float:
    """The share of the rows in which two columns are equal. They must have some rows in common."""
    a, b = paired(one, other)
    return float(np.mean(a == b))


def add_up(first: Column, second: Column, total: Column) -> bool:
    """Whether two columns add up to a third in nearly every row, and not just because the first is 0."""
    gaps = np.abs(first.values + second.values - total.values)
    return bool(
        np.mean(gaps <= 0.002 * total.values) > 0.9 and np.mean(first.values > 0.01 * total.values) > 0.2
    )


def is_running_total(total: Column, parts: Column, *, counts_down: bool = False) -> bool:
    """Whether `total` grows by the value of `parts` from each row to the next, or else falls by it.

    It may start afresh now and then, as it would for each machine. Parts that hardly vary prove nothing.
    """
    if total is parts or len(parts.distinct) < 3 or len(parts.cells) < 6:
        return False
    changes = np.diff(total.values) * (-1 if counts_down else 1)
    # A total that counts down may be taken before each row's part, or after it.
    for own in (parts.values[1:], parts.values[:-1]) if counts_down else (parts.values[1:],):
        if np.mean(np.isclose(changes, own, rtol=0.01) & (own > 0)) >= 0.8:
            return True
    return False


def are_siblings(one: Column, other: Column) -> bool:
    """Whether two names differ only by a final number, as day1 and day2 do, or t and t0."""
    stems = {re.sub(r"\d+$", "", "".join(column.words)) for column in (one, other)}
    return len(stems) == 1 and stems != {""}


def _own_part(column: Column) -> str:
    """A name without the words that any time or status may have: rec, of rectime and censrec."""
    common = names.TIME_OR_UNIT | names.STATUS | {"to", "vital", "indicator", "is"}
    rest = "".join(word for word in column.words if word not in common)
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


def tell_rows_apart(first: Column, *others: Column) -> bool:
    """Whether no two rows agree in all these columns. Rows that are blank in the first do not count."""
    rows = zip(first.cells, *(column.cells for column in others), strict=True)
    keys = list(compress(rows, ~first.blank))
    return len(set(keys)) == len(keys)


def unclaimed(reading: Interpretation) -> list[Column]:
    """The unused columns, and a status that was only inferred."""
    if reading.status and not reading.settles("event"):
        return [*reading.unused, reading.status]
    return reading.unused


def possible_statuses(reading: Interpretation) -> list[Column]:
    """The status, and the unused columns that could be one."""
    alike = [column for column in reading.unused if column.may_be_status or "status" in column.words]
    return [*filter(None, [reading.status]), *alike]
