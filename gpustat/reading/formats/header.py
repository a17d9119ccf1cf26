"""Tell a table's header from the titles above it and the data below.

The columns that mostly hold numbers are the guide. A line with numbers in them is data, and of the lines
above the data, the one that best names them is the header.
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from gpustat.reading import names
from gpustat.reading.cells import is_missing, is_number_like, is_row_index, is_text
from gpustat.reading.formats.page import SPACES, Line
from gpustat.reading.names import Named

_LINKING_WORDS = {"to", "until", "between", "of"}


def find_header(
    lines: list[Line], data: list[Line], delimiter: str | None, is_value: Callable[[str], bool]
) -> tuple[Line | None, int]:
    """The header if there is one, and the number of the first row of data.

    `data` is `lines` without the comments, and `is_value` says which cells count as numbers.
    """
    if len(data) > 1 and _numbers_the_columns(data[0], data[1:]):
        return data[0], data[0].number + 1
    body = _Body(data, delimiter, is_value)
    opening = _first_data_line(lines, body)
    above = lines[:opening]
    candidates = [candidate for line in above if (candidate := _as_candidate(line, body))]
    candidates = _below_the_last_gap(candidates, lines)

    if not candidates:
        first_data = lines[opening].number if opening < len(lines) else lines[-1].number + 1
        damaged = [line.number for line in above if _is_damaged_data(line, body)]
        return None, min([first_data, *damaged])

    header = max(candidates, key=lambda candidate: candidate.merit).header
    following = next((line for line in above if line.number > header.number), None)
    last_heading = following if following and _is_row_of_units(following.cells) else header
    return header, last_heading.number + 1


def _numbers_the_columns(line: Line, below: list[Line]) -> bool:
    """Whether a line is the header that pandas gives unnamed columns: a gap over the index, then 0, 1 ..."""
    gap, *numbers = line.cells
    counts_from_0 = bool(numbers) and numbers == [str(place) for place in range(len(numbers))]
    return counts_from_0 and not gap and all(row.cells[0] for row in below)


class _Body:
    """What the first rows of data look like."""

    def __init__(self, data: list[Line], delimiter: str | None, is_value: Callable[[str], bool]) -> None:
        self.delimiter = delimiter
        self.is_value = is_value
        self.rows = [line.cells for line in data[:1000] if any(map(is_value, line.cells))]
        widths = Counter(map(len, self.rows))
        self.width = max(widths, key=lambda width: (widths[width], width))
        values_in = Counter(
            index for cells in self.rows for index, cell in enumerate(cells) if is_value(cell)
        )
        mostly_values = [index for index, count in values_in.items() if 2 * count > len(self.rows)]
        self.numeric_columns = mostly_values or list(values_in)

    def over_numbers(self, line: Line) -> list[str]:
        """The line's cells in the numeric columns."""
        return [line.cells[index] for index in self.numeric_columns if index < len(line.cells)]

    def is_data(self, line: Line) -> bool:
        cells = self.over_numbers(line)
        if line.is_comment or all(map(is_missing, cells)):
            return False
        return not any(is_text(cell) and not self.is_value(cell) for cell in cells)

    def has_known_name(self, line: Line) -> bool:
        return any(Named(cell).has_known_name for cell in self.over_numbers(line))

    def repeats_a_cell_of(self, cells: list[str]) -> bool:
        """Whether one of these cells recurs below, as "Failed" would.

        That shows a row of data with a mistyped number.
        """
        others = [row for row in self.rows[:200] if row != cells]
        return any(cell and cell == below for row in others for cell, below in zip(cells, row, strict=False))


def _first_data_line(lines: list[Line], body: _Body) -> int:
    """The place of the first line of data, or the number of lines if there is none."""

    def first_from(start: int) -> int:
        return next((place for place in range(start, len(lines)) if body.is_data(lines[place])), len(lines))

    opening = first_from(0)
    # Settings such as "Units,12" may stand above a header and look like data.
    for place in range(opening + 1, min(30, len(lines))):
        line = lines[place]
        if not body.is_data(line) and body.has_known_name(line):
            only_settings_above = all(any(map(is_text, above.cells)) for above in lines[:place])
            is_repeated_header = line.cells == lines[0].cells
            return first_from(place) if only_settings_above and not is_repeated_header else opening
    return opening


class _Candidate(NamedTuple):
    """A line that could be the header, and how well it would serve."""

    header: Line
    merit: tuple[bool, bool, bool, bool, bool, int]  # the earlier points count for more


def _as_candidate(line: Line, body: _Body) -> _Candidate | None:
    cells = _header_cells(line, body)
    if not cells:
        return None
    # A delimited header may lack its last cell, which was empty.
    reach = len(cells) + (1 if body.delimiter != SPACES and len(cells) > 1 else 0)
    header = line._replace(cells=cells)
    headings = body.over_numbers(header)
    if max(body.numeric_columns) >= reach or all(map(is_missing, headings)):
        return None

    known = body.has_known_name(header)
    if not known and (line.is_comment or body.repeats_a_cell_of(cells) or any(map(is_number_like, cells))):
        return None
    names_every_column = len(cells) >= body.width
    has_no_number = not any(is_number_like(word) for heading in headings for word in heading.split())
    is_mostly_filled = 2 * cells.count("") <= len(cells)
    return _Candidate(
        header, (names_every_column, known, not line.is_comment, has_no_number, is_mostly_filled, line.number)
    )


def _below_the_last_gap(candidates: list[_Candidate], lines: list[Line]) -> list[_Candidate]:
    """The candidates below the last empty row, which sets a title apart from the header."""
    filled = {line.number for line in lines if line.text != '""'}
    numbers = [candidate.header.number for candidate in candidates]
    first = max((number for number in numbers if number - 1 not in filled), default=0)
    return [candidate for candidate in candidates if candidate.header.number >= first]


def _is_damaged_data(line: Line, body: _Body) -> bool:
    """Whether a line is data. One with a gap or a number in it is, however mistyped its other cells are."""
    cells = body.over_numbers(line)
    if cells and all(map(is_missing, cells)):
        return True
    return len(line.cells) == body.width > 1 and 2 * sum(map(is_number_like, line.cells)) >= body.width


def _is_row_of_units(cells: list[str]) -> bool:
    """Whether these cells only give units, as in "(h), -" or "hours, km"."""
    filled = [cell for cell in cells if cell not in ("", "-")]
    if not filled:
        return len(cells) > 1
    return all(
        re.fullmatch(r"[(\[]\D*[)\]]|[$€£%]|°[CF]", cell) or Named(cell).is_named(names.UNITS)
        for cell in filled
    )


def _header_cells(line: Line, body: _Body) -> list[str] | None:
    """The names that a line would give the columns, or None if it cannot be a header."""
    cells = list(line.cells)
    is_column_called_hash = cells[0] == "#" and len(cells) == body.width
    if line.is_comment and not is_column_called_hash:  # numpy.savetxt writes its header as a comment
        first = cells[0].lstrip("# ")
        cells = [first, *cells[1:]] if first else cells[1:]

    if body.delimiter == SPACES and len(cells) > body.width:
        cells = _rejoined(cells, line.text, body.width)
        if len(cells) > body.width and not Named(cells[0]).has_known_name:
            return None

    if len(cells) == body.width - 1 and cells and cells[0] and _starts_with_row_names(body):
        return ["", *cells]  # R's write.table leaves the row names without a heading
    return cells


def _rejoined(words: list[str], text: str, width: int) -> list[str]:
    """The names in a header that has more words than columns, as some names have a space in them."""
    if width > 1:
        aligned = re.split(r"\s{2,}|\t", text.lstrip("# "))
        return aligned if len(aligned) == width else words
    if not Named(words[-1]).is_named(names.FAILURE | names.CENSORING):
        return [text.strip('"')]
    # "time to failure" is one name, but "time status" is two.
    return [text] if Named(text).mentions(_LINKING_WORDS) else words


def _starts_with_row_names(body: _Body) -> bool:
    first = [row[0] for row in body.rows]
    return len(set(first)) == len(first) and (is_row_index(first) or not any(map(is_number_like, first)))
