"""One number of decimals in each column, so that its digits line up."""

import math
import re
from collections.abc import Iterable

from gpustat.output.table import Number, Table

MOST_PLACES = 10  # a value that needs more keeps its exponent


def with_even_decimals(table: Table) -> Table:
    columns = [_even(column) for column in zip(*table.body, strict=True)]
    return table._replace(body=[list(row) for row in zip(*columns, strict=True)])


def _even(column: tuple[str, ...]) -> list[str]:
    numbers = [cell for cell in column if isinstance(cell, Number) and _is_adjustable(cell)]
    if not numbers:
        return list(column)
    places = _common_places(numbers)
    return [
        _to_places(cell, places) if isinstance(cell, Number) and _is_adjustable(cell) else cell
        for cell in column
    ]


def _is_adjustable(number: Number) -> bool:
    if not (number.values and all(map(math.isfinite, number.values))):
        return False
    return _places(number) <= MOST_PLACES and abs(number.values[0]) < 1e9


def _places(number: Number) -> int:
    """The decimals that its first value would have alone."""
    found = re.search(r"\d+(?:\.(\d+))?(?:e([-+]\d+))?", number)
    assert found is not None
    return max(0, len(found[1] or "") - int(found[2] or 0))


def _places_for_two_digits(value: float) -> int:
    return max(0, 1 - math.floor(math.log10(abs(value)))) if value else 0


def _median(values: Iterable[float]) -> float:
    """The median of some values. Importing the `statistics` module would add to every command's start-up."""
    ordered = sorted(values)
    return ordered[len(ordered) // 2]


def _common_places(numbers: list[Number]) -> int:
    own = [_places(number) for number in numbers]
    if any(number.error for number in numbers):
        # No more than the largest error supports, unless a typical value would then lose its digits.
        typical = _median(abs(number.values[0]) for number in numbers)
        return min(max(own), max(min(own), _places_for_two_digits(typical)))
    needed = [
        # A setting such as 0.975 must stay whole.
        places
        if round(number.values[0], places) == number.values[0]
        else min(places, _places_for_two_digits(number.values[0]))
        for number, places in zip(numbers, own, strict=True)
    ]
    return max(int(_median(own)), *needed)


def _to_places(number: Number, places: int) -> Number:
    text = number.template.format(*(f"{round(value, places) + 0.0:.{places}f}" for value in number.values))
    if number.error:  # never shown as 0
        text += f" ({max(number.error, 10.0**-places):.{places}f})"
    return type(number)(text)
