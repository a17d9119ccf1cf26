"""Tell a pasted block of times from a table with no header."""

import re

from gpustat.reading.cells import is_number_like, is_row_index
from gpustat.reading.formats.page import Line


def is_block(lines: list[Line]) -> bool:
    """Whether headerless rows of numbers are one sample, as a paper prints it, and not different columns."""
    rows = [[cell for cell in line.cells if cell] for line in lines[:2000]]
    width = max(map(len, rows))
    if width == 1 or _has_many_words(rows):
        return False
    if len(rows) == 1 or _ascend([_rough_value(cell) for row in rows for cell in row]):
        return True
    return _columns_are_one_quantity(rows, width)


def _columns_are_one_quantity(rows: list[list[str]], width: int) -> bool:
    columns = [[_rough_value(row[index]) for row in rows if index < len(row)] for index in range(width)]
    full_columns = [column for column in columns if 2 * len(column) > len(rows)]
    if any(map(_holds_codes_or_row_numbers, full_columns)):
        return False
    if _marks_survivors_in_several_columns(rows):
        return True
    if width < 4:  # two or three columns are more often a time with its status or count
        return False
    sorted_down_the_columns = _ascend([value for column in columns for value in column])
    return sorted_down_the_columns or not (len(rows) > 7 and _ranges_lie_apart(full_columns))


def _has_many_words(rows: list[list[str]]) -> bool:
    """Whether the rows have too many words for a block of numbers.

    A few may be mistyped numbers, and a single row may have a label.
    """
    cells = [cell for row in rows for cell in row]
    allowed = len(cells) // 10 + int(len(rows) == 1)
    return sum(not is_number_like(cell) for cell in cells) > allowed


def _rough_value(cell: str) -> float:
    """A cell's value, closely enough to compare sizes before the decimal mark is known."""
    found = re.search(r"\d*\.?\d+", cell.replace(",", "."))
    return float(found[0]) if found else 0.0


def _ascend(values: list[float]) -> bool:
    return values == sorted(values)


def _holds_codes_or_row_numbers(column: list[float]) -> bool:
    levels = set(column)
    few_levels = len(column) > 5 and len(levels) <= min(4, len(column) // 3)
    return levels <= {0, 1, 2} or few_levels or is_row_index([f"{value:g}" for value in column])


def _marks_survivors_in_several_columns(rows: list[list[str]]) -> bool:
    return len({index for row in rows for index, cell in enumerate(row) if cell.endswith("+")}) > 1


def _ranges_lie_apart(columns: list[list[float]]) -> bool:
    """Whether one column is wholly above another, which shows that they are different quantities."""
    return max(map(min, columns)) > min(map(max, columns))
