"""Find the table in a grid: its title, header and rows; or see that it is a block of numbers."""

import re
from collections import Counter
from dataclasses import dataclass

from gpustat.errors import GpustatError, warn_all
from gpustat.lifetimes.sample import check_size
from gpustat.reading.cells import is_number_like, is_text
from gpustat.reading.dates import is_date, is_duration
from gpustat.reading.formats.block import is_block
from gpustat.reading.formats.delimited import Grid, Line, is_comment
from gpustat.reading.formats.header import find_header

_RULE = re.compile(r"[-=_:+]{3,}|```\w*|")
_SENTENCE = re.compile(r" (in|of|to|for|from|between|the) |:$|\(", re.I)
_SUMMARY = re.compile(r"(grand |sub ?)?(totals?|sum|summe|mean|average|median):?", re.I)


@dataclass
class Sheet:
    header: list[str] | None
    rows: list[Line]
    notes: list[str]
    block: bool = False

    @property
    def width(self) -> int:
        return len(self.header) if self.header else max(len(row.cells) for row in self.rows)

    def column(self, index: int) -> list[str]:
        return [row.cells[index] if index < len(row.cells) else "" for row in self.rows]

    def name(self, index: int) -> str:
        return self.header[index] if self.header else ""

    def title(self, index: int) -> str:
        return f"column {self.name(index)!r}" if self.name(index) else f"column {index + 1}"


def find_sheet(grid: Grid, *, block: bool, columns_named: bool) -> Sheet:
    if grid.delimiter == "columns":
        names, *body = grid.lines
        if not (body and names.cells):
            raise GpustatError("there are no rows in it.")
        return _flattened(Sheet(None, body, [])) if block else Sheet(names.cells, body, [])
    lines = [_trimmed(line) for line in grid.lines if not all(map(_RULE.fullmatch, line.cells))]
    preamble = _preamble_end(grid)
    data = [line for line in lines if not is_comment(line.cells[0]) and line.number > preamble]
    numbered = sum(any(map(is_number_like, line.cells)) for line in data[:1000])
    is_value = is_number_like if 2 * numbered > len(data[:1000]) else _is_number_or_date
    if not any(is_value(cell) for line in data for cell in line.cells):
        shown = f": row {data[-1].number} holds {' '.join(data[-1].cells)[:40]!r}" if data else ""
        raise GpustatError(f"there are no numbers in it{shown}.")
    header, start = find_header(
        [line for line in lines if line.number > preamble], data, grid.delimiter, is_value
    )
    rows = _without_footer([line for line in data if line.number >= start])
    if not rows:
        raise GpustatError("there are no rows below the header.")
    kept = {line.number for line in (*rows, *([header] if header else []))}
    notes = []
    if skipped := [line.number for line in lines if line.number not in kept]:
        notes.append(f"skipped as titles or notes: {list_rows(skipped)}")
    present = {line.number for line in grid.lines}
    if grid.delimiter in (" ", "cells") and (
        empty := sorted(set(range(rows[0].number, rows[-1].number)) - present)
    ):
        notes.append(f"skipped as empty: {list_rows(empty)}")
        if all(len(row.cells) == 1 for row in rows):
            warn_all([f"skipped {list_rows(empty)}: in a single column, an empty row may be a missing time."])
    sheet = Sheet(header.cells if header else None, rows, notes)
    # The words of a sentence above a block can be as many as its columns.
    titled = header is None or (grid.delimiter == " " and _SENTENCE.search(header.text) is not None)
    if block or grid.is_block or (titled and not columns_named and is_block(rows)):
        return _flattened(sheet)
    _check_rows(sheet, grid.delimiter)
    return sheet


def _is_number_or_date(cell: str) -> bool:
    return is_number_like(cell) or is_date(cell) or is_duration(cell)


def _preamble_end(grid: Grid) -> int:
    """The row of a rule that has prose above it, and no header, but an even table of numbers below; or 0."""
    rules = [k for k, line in enumerate(grid.lines[:200]) if all(map(_RULE.fullmatch, line.cells))]
    if grid.delimiter != " " or not rules or not rules[-1]:
        return 0
    above, below = grid.lines[: rules[-1]], grid.lines[rules[-1] + 1 :]
    widths = {len(line.cells) for line in below}

    def is_numbers(line: Line) -> bool:
        return all(map(is_number_like, line.cells))

    if (
        len(below) < 3
        or len(widths) > 1
        or len(above[-1].cells) >= max(widths)
        or any(map(is_numbers, above))
    ):
        return 0
    return grid.lines[rules[-1]].number if all(map(is_numbers, below)) else 0


def list_rows(numbers: list[int]) -> str:
    more = f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else ""
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:5]))}{more}"


def _trimmed(line: Line) -> Line:
    while not line.cells[-1]:
        line.cells.pop()
    return line


def _without_footer(rows: list[Line]) -> list[Line]:
    """Drop notes that stand apart below the table."""
    for k in range(len(rows) - 1, max(0, len(rows) - 20), -1):
        cells = rows[k].cells
        if not is_text(cells[0]) or " " not in (rows[k].text or cells[0]):
            break
        if len(cells) <= len(rows[0].cells) and any(map(is_number_like, cells[1:])):
            break
        if rows[k].number > rows[k - 1].number + 1:
            return rows[:k]
    return rows


def _check_rows(sheet: Sheet, delimiter: str) -> None:
    widths = Counter(len(row.cells) for row in sheet.rows)
    usual = widths.most_common(1)[0][0]
    if sheet.header and (delimiter == "cells" or (usual > len(sheet.header) and delimiter not in (",", " "))):
        sheet.header += [""] * (max(widths) - len(sheet.header))
    width = len(sheet.header) if sheet.header else usual
    for row in sheet.rows:
        if row.cells == sheet.header:
            raise GpustatError(f"row {row.number} repeats the header: remove it.")
        # With white space between cells, a gap would shift the later ones into the wrong columns.
        if len(row.cells) > width or (len(row.cells) < width and delimiter == " "):
            raise GpustatError(
                f"row {row.number} has {len(row.cells)} cells where {width} are expected: {row.text[:60]!r}. "
                "Correct it, or add --block if every number in the file is a time."
            )
    for row in sheet.rows[-5:]:
        label = next(cell for cell in row.cells if cell)
        if _SUMMARY.fullmatch(label) and sum(label in other.cells for other in sheet.rows[-1000:]) == 1:
            raise GpustatError(f"row {row.number} is a summary ({label}), not an observation: remove it.")


def _flattened(sheet: Sheet) -> Sheet:
    check_size(sum(len(row.cells) for row in sheet.rows))
    margin = min(next(index for index, cell in enumerate(row.cells) if cell) for row in sheet.rows)
    rows = [Line(row.number, [cell]) for row in sheet.rows for cell in row.cells[margin:]]
    return Sheet(None, rows, sheet.notes, block=True)
