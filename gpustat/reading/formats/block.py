"""Tell a pasted block of times from a table with no header."""

import re
from itertools import pairwise

from gpustat.reading.cells import is_number_like, is_row_index
from gpustat.reading.formats.delimited import Line


def is_block(lines: list[Line]) -> bool:
    """Whether headerless rows of numbers are one sample, not columns with different meanings."""
    rows = [[cell for cell in row.cells if cell] for row in lines[:2000]]
    width, cells = max(map(len, rows)), [cell for row in rows for cell in row]
    allowed_words = len(cells) // 10 + (len(rows) == 1)
    if width == 1 or sum(not is_number_like(cell) for cell in cells) > allowed_words:
        return False
    if len(rows) == 1:
        return True

    def rough(cell: str) -> float:
        found = re.search(r"\d*\.?\d+", cell.replace(",", "."))
        return float(found[0]) if found else 0.0

    def ascending(values: list[float]) -> bool:
        return all(a <= b for a, b in pairwise(values))

    if ascending([rough(cell) for cell in cells]):
        return True
    columns = [[rough(row[index]) for row in rows if index < len(row)] for index in range(width)]
    full = [column for column in columns if 2 * len(column) > len(rows)]
    for column in full:
        coded = set(column) <= {0, 1, 2} or (len(column) > 5 and len(set(column)) <= min(4, len(column) // 3))
        if coded or is_row_index([f"{value:g}" for value in column]):
            return False
    if len({index for row in rows for index, cell in enumerate(row) if cell.endswith("+")}) > 1:
        return True
    if width < 4:
        return False
    apart = len(rows) > 7 and max(map(min, full)) > min(map(max, full))
    return not apart or ascending([value for column in columns for value in column])
