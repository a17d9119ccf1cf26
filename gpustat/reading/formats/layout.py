"""Find the table on a page: its titles, header, rows and notes. Or see that it is a block of numbers."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpustat.errors import GpustatError
from gpustat.lifetimes.sample import check_size
from gpustat.notices import warn
from gpustat.reading.cells import is_number_like, is_text
from gpustat.reading.dates import is_date, is_duration
from gpustat.reading.formats.block import is_block
from gpustat.reading.formats.header import find_header
from gpustat.reading.formats.page import SPACES, Line, Page
from gpustat.reading.table import Table, list_rows

_RULE = re.compile(r"[-=_:+]{3,}|```\w*|")
_SENTENCE = re.compile(r" (in|of|to|for|from|between|the) |:$|\(", re.I)
_SUMMARY = re.compile(r"(grand |sub ?)?(totals?|sum|summe|mean|average|median):?", re.I)


def find_table(page: Page, *, block: bool, columns_named: bool) -> Table:
    """Finds the table among a page's lines.

    `block` says that every number is a time. `columns_named` says that the user takes it for a table.
    """
    header, rows, notes = split_page(page)
    if page.delimiter in (SPACES, None):
        notes += _note_empty_rows(page, rows)

    # The words of a sentence above a block can be as many as its columns.
    has_no_names = header is None or (page.delimiter == SPACES and _SENTENCE.search(header.text) is not None)
    if block or page.is_block or (has_no_names and not columns_named and is_block(rows)):
        table = block_table(rows, page.format)
    else:
        names = _checked_names(header.cells if header else None, rows, page.delimiter)
        table = rows_table(names, rows, page.format)
    if hidden := [row.number for row in rows if row.number in page.hidden_rows]:
        warn(
            f"the sheet has {len(hidden):,} hidden {'rows' if len(hidden) > 1 else 'row'}, as a filter "
            f"leaves them: {list_rows(hidden)}. They were read with the others. To test only some rows, "
            "choose them with --where."
        )
    return replace(table, delimiter=page.delimiter, notes=notes)


def split_page(page: Page) -> tuple[Line | None, list[Line], list[str]]:
    """The header, the rows, and a note of any lines that are neither."""
    lines = [_trimmed(line) for line in page.lines if not _is_rule(line)]
    preamble_end = _preamble_end(page)
    below_preamble = [line for line in lines if line.number > preamble_end]
    data = [line for line in below_preamble if not line.is_comment]
    header, first_row = find_header(below_preamble, data, page.delimiter, _what_counts_as_a_value(data))
    rows = _without_footer([line for line in data if line.number >= first_row])
    if not rows:
        raise GpustatError("there are no rows below the header.")

    used = {row.number for row in rows} | ({header.number} if header else set())
    skipped = [line.number for line in lines if line.number not in used]
    return header, rows, [f"skipped as titles or notes: {list_rows(skipped)}"] if skipped else []


def rows_table(header: list[str] | None, rows: list[Line], format: str) -> Table:
    def load(index: int, count: int) -> list[str]:
        return [row.cells[index] if index < len(row.cells) else "" for row in rows[:count]]

    width = len(header) if header else max(len(row.cells) for row in rows)
    return Table(header, width, load, np.arange(len(rows)), np.array([row.number for row in rows]), format)


def block_table(rows: list[Line], format: str) -> Table:
    """A table whose one column has every cell of a block, but for an empty margin on the left."""
    check_size(sum(len(row.cells) for row in rows))
    margin = min(next((index for index, cell in enumerate(row.cells) if cell), 0) for row in rows)
    cells = [Line(row.number, [cell]) for row in rows for cell in row.cells[margin:]]
    return replace(rows_table(None, cells, format), is_block=True)


def _is_rule(line: Line) -> bool:
    return all(map(_RULE.fullmatch, line.cells))


def _is_numbers(line: Line) -> bool:
    return all(map(is_number_like, line.cells))


def _trimmed(line: Line) -> Line:
    while not line.cells[-1]:
        line.cells.pop()
    return line


def _what_counts_as_a_value(data: list[Line]) -> Callable[[str], bool]:
    """A test for the cells that hold data.

    Dates count only if most lines have no number, since a title often has one.
    """

    def is_number_or_date(cell: str) -> bool:
        return is_number_like(cell) or is_date(cell) or is_duration(cell)

    first = data[:1000]
    with_numbers = sum(any(map(is_number_like, line.cells)) for line in first)
    is_value = is_number_like if 2 * with_numbers > len(first) else is_number_or_date
    if not any(is_value(cell) for line in data for cell in line.cells):
        shown = f": row {data[-1].number} holds {' '.join(data[-1].cells)[:40]!r}" if data else ""
        raise GpustatError(f"there are no numbers in it{shown}.")
    return is_value


def _preamble_end(page: Page) -> int:
    """The row of the rule that ends a preamble, or 0.

    NIST's files have prose, then a rule, and then bare numbers.
    """
    rules = [place for place, line in enumerate(page.lines[:200]) if _is_rule(line)]
    if page.delimiter != SPACES or not rules or rules[-1] == 0:
        return 0
    above, below = page.lines[: rules[-1]], page.lines[rules[-1] + 1 :]
    widths = {len(line.cells) for line in below}
    if len(below) < 3 or len(widths) > 1 or not all(map(_is_numbers, below)):
        return 0
    may_be_a_header = len(above[-1].cells) >= max(widths)
    return 0 if may_be_a_header or any(map(_is_numbers, above)) else page.lines[rules[-1]].number


def _without_footer(rows: list[Line]) -> list[Line]:
    """Drop notes that an empty row sets apart below the table."""
    for place in range(len(rows) - 1, max(0, len(rows) - 20), -1):
        row = rows[place]
        is_prose = is_text(row.cells[0]) and " " in (row.text or row.cells[0])
        is_labelled_data = len(row.cells) <= len(rows[0].cells) and any(map(is_number_like, row.cells[1:]))
        if not is_prose or is_labelled_data:
            break
        if row.number > rows[place - 1].number + 1:
            return rows[:place]
    return rows


def _note_empty_rows(page: Page, rows: list[Line]) -> list[str]:
    filled = {line.number for line in page.lines}
    empty = [number for number in range(rows[0].number, rows[-1].number) if number not in filled]
    if not empty:
        return []
    if all(len(row.cells) == 1 for row in rows):
        warn(f"skipped {list_rows(empty)}: in a single column, an empty row may be a missing time.")
    return [f"skipped as empty: {list_rows(empty)}"]


def _checked_names(names: list[str] | None, rows: list[Line], delimiter: str | None) -> list[str] | None:
    """The header, with room for any unnamed columns at its end. Refuses a row that does not fit it."""
    widths = Counter(len(row.cells) for row in rows)
    [(usual_width, _)] = widths.most_common(1)
    # An extra cell is no extra column where it may come from a decimal comma, or a space within a label.
    if names and (delimiter is None or (usual_width > len(names) and delimiter not in (",", SPACES))):
        names = names + [""] * (max(widths) - len(names))
    width = len(names) if names else usual_width

    for row in rows:
        if row.cells == names:
            raise GpustatError(f"row {row.number} repeats the header: remove it.")
        # With white space between cells, a gap would shift the later ones into the wrong columns.
        if len(row.cells) > width or (len(row.cells) < width and delimiter == SPACES):
            raise GpustatError(
                f"row {row.number} has {len(row.cells)} cells where {width} are expected: {row.text[:60]!r}. "
                "Correct it, or add --block if every number in the file is a time."
            )
    _refuse_summary_rows(rows)
    return names


def _refuse_summary_rows(rows: list[Line]) -> None:
    for row in rows[-5:]:
        label = next(cell for cell in row.cells if cell)
        # A label that recurs, such as a group called "average", is no summary.
        if _SUMMARY.fullmatch(label) and sum(label in other.cells for other in rows[-1000:]) == 1:
            raise GpustatError(f"row {row.number} is a summary ({label}), not an observation: remove it.")
