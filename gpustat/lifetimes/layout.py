"""Find the table in a grid: its title, header and rows; or see that it is a block of numbers."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from gpustat.errors import GpustatError
from gpustat.lifetimes import names
from gpustat.lifetimes.cells import is_missing, is_number_like
from gpustat.lifetimes.delimited import Grid, Line, is_comment
from gpustat.lifetimes.sample import check_size

_RULE = re.compile(r"[-=_:+]{3,}|")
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
    lines = [_trimmed(line) for line in grid.lines if not all(map(_RULE.fullmatch, line.cells))]
    data = [line for line in lines if not is_comment(line.cells[0])]
    if not any(is_number_like(cell) for line in data for cell in line.cells):
        shown = f": row {data[-1].number} holds {' '.join(data[-1].cells)[:40]!r}" if data else ""
        raise GpustatError(f"there are no numbers in it{shown}.")
    header, start = _find_header(lines, data, grid.delimiter)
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
    sheet = Sheet(header.cells if header else None, rows, notes)
    if block or (header is None and not columns_named and _is_block(sheet)):
        return _flattened(sheet)
    _check_rows(sheet, grid.delimiter)
    return sheet


def list_rows(numbers: list[int]) -> str:
    more = f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else ""
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:5]))}{more}"


def _trimmed(line: Line) -> Line:
    while not line.cells[-1]:
        line.cells.pop()
    return line


def _is_text(cell: str) -> bool:
    """Not a number, a gap, or a mistyped number."""
    return not (is_missing(cell) or is_number_like(cell) or re.fullmatch(r"[-<>~≤≥]?\.?\d\S*( \w+)?", cell))


def _find_header(lines: list[Line], data: list[Line], delimiter: str) -> tuple[Line | None, int]:
    """The header if there is one, and the number of the first row of data."""
    sample = [line.cells for line in data[:1000] if any(map(is_number_like, line.cells))]
    width = Counter(map(len, reversed(sample))).most_common(1)[0][0]
    tally = Counter(index for cells in sample for index, cell in enumerate(cells) if is_number_like(cell))
    numeric = [index for index, count in tally.items() if 2 * count > len(sample)] or list(tally)

    def under_numbers(line: Line) -> list[str]:
        return [line.cells[index] for index in numeric if index < len(line.cells)]

    def is_data(line: Line) -> bool:
        cells = under_numbers(line)
        return not is_comment(line.cells[0]) and bool(cells) and not any(map(_is_text, cells))

    # Settings such as "Units,12" may stand above a header and look like data.
    opening = next((k for k, line in enumerate(lines) if is_data(line)), len(lines))
    for k, line in enumerate(lines[:30]):
        if k > opening and not is_data(line) and any(map(names.is_known, under_numbers(line))):
            if all(any(map(_is_text, above.cells)) for above in lines[:k]) and line.cells != lines[0].cells:
                opening = next((j for j in range(k, len(lines)) if is_data(lines[j])), len(lines))
            break
    first_data = lines[opening].number if opening < len(lines) else lines[-1].number + 1
    candidates = []
    for line in lines[:opening]:
        cells = _header_cells(line, delimiter, width, sample)
        if cells and max(numeric) < len(cells) + (delimiter != " " and len(cells) > 1):
            known = any(map(names.is_known, cells))
            if known or not (is_comment(line.cells[0]) or any(is_number_like(cell) for cell in cells)):
                # A header beats a comment, and one that names a time beats one that does not.
                candidates.append(
                    ((known, not is_comment(line.cells[0]), line.number), line._replace(cells=cells))
                )
    if not candidates:
        # A row with a number in it is data, however mistyped its other cells are.
        damaged = [
            line.number
            for line in lines[:opening]
            if len(line.cells) == width > 1 and 2 * sum(map(is_number_like, line.cells)) >= width
        ]
        return None, min([first_data, *damaged])
    header = max(candidates, key=lambda candidate: candidate[0])[1]
    below = [line for line in lines[:opening] if line.number > header.number]
    units = below and all(re.fullmatch(r"[(\[].*[)\]]|", cell) for cell in below[0].cells)
    return header, (below[0] if units else header).number + 1


def _header_cells(line: Line, delimiter: str, width: int, sample: list[list[str]]) -> list[str] | None:
    cells = list(line.cells)
    if is_comment(cells[0]) and not (cells[0] == "#" and len(cells) == width):  # as numpy.savetxt writes it
        cells[0] = cells[0].lstrip("# ")
        cells = cells if cells[0] else cells[1:]
    if delimiter == " " and len(cells) > width:
        aligned = re.split(r"\s{2,}|\t", line.text.lstrip("# "))
        if width == 1 and any(names.is_named(cell, names.FAILURE | names.CENSORING) for cell in cells[-1:]):
            cells = (
                [line.text]
                if names.mentions(line.text, frozenset({"to", "until", "between", "of"}))
                else cells
            )
        else:
            cells = [line.text.strip('"')] if width == 1 else aligned if len(aligned) == width else cells
        if len(cells) > width and not names.is_known(cells[0]):
            return None
    first = [row[0] for row in sample]
    row_names = not any(map(is_number_like, first)) or is_row_index(first)
    if len(cells) == width - 1 and row_names and len(set(first)) == len(first) and cells and cells[0]:
        return ["", *cells]  # R's write.table leaves the row names without a heading
    return cells


def is_row_index(cells: list[str]) -> bool:
    return len(cells) > 2 and cells in ([str(k + start) for k in range(len(cells))] for start in (0, 1))


def _without_footer(rows: list[Line]) -> list[Line]:
    """Drop notes that stand apart below the table."""
    for k in range(len(rows) - 1, max(0, len(rows) - 20), -1):
        cells = rows[k].cells
        if not _is_text(cells[0]) or " " not in (rows[k].text or cells[0]):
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


def _is_block(sheet: Sheet) -> bool:
    """Whether headerless rows of numbers are one sample, not columns with different meanings."""
    rows = [[cell for cell in row.cells if cell] for row in sheet.rows[:2000]]
    width, cells = max(map(len, rows)), [cell for row in rows for cell in row]
    if width == 1 or 10 * sum(not is_number_like(cell) for cell in cells) > len(cells) + 10 * (
        len(rows) == 1
    ):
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


def _flattened(sheet: Sheet) -> Sheet:
    check_size(sum(len(row.cells) for row in sheet.rows))
    margin = min(next(index for index, cell in enumerate(row.cells) if cell) for row in sheet.rows)
    rows = [Line(row.number, [cell]) for row in sheet.rows for cell in row.cells[margin:]]
    return Sheet(None, rows, sheet.notes, block=True)
