"""Tell a table's header from the titles above it and the data below."""

import re
from collections import Counter
from collections.abc import Callable

from gpustat.reading import names
from gpustat.reading.cells import is_missing, is_number_like, is_row_index, is_text
from gpustat.reading.formats.delimited import Line, is_comment


def find_header(
    lines: list[Line], data: list[Line], delimiter: str, is_value: Callable[[str], bool]
) -> tuple[Line | None, int]:
    """The header if there is one, and the number of the first row of data."""
    sample = [line.cells for line in data[:1000] if any(map(is_value, line.cells))]
    width = max((count, size) for size, count in Counter(map(len, sample)).items())[1]
    tally = Counter(index for cells in sample for index, cell in enumerate(cells) if is_value(cell))
    numeric = [index for index, count in tally.items() if 2 * count > len(sample)] or list(tally)

    def under_numbers(line: Line) -> list[str]:
        return [line.cells[index] for index in numeric if index < len(line.cells)]

    def is_data(line: Line) -> bool:
        cells = under_numbers(line)
        return not (
            is_comment(line.cells[0])
            or all(map(is_missing, cells))
            or any(is_text(c) and not is_value(c) for c in cells)
        )

    # Settings such as "Units,12" may stand above a header and look like data.
    opening = next((k for k, line in enumerate(lines) if is_data(line)), len(lines))
    for k, line in enumerate(lines[:30]):
        if k > opening and not is_data(line) and any(map(names.is_known, under_numbers(line))):
            if all(any(map(is_text, above.cells)) for above in lines[:k]) and line.cells != lines[0].cells:
                opening = next((j for j in range(k, len(lines)) if is_data(lines[j])), len(lines))
            break
    first_data = lines[opening].number if opening < len(lines) else lines[-1].number + 1
    candidates = []
    for line in lines[:opening]:
        cells = _header_cells(line, delimiter, width, sample)
        if not cells or max(numeric) >= len(cells) + (delimiter != " " and len(cells) > 1):
            continue
        header = line._replace(cells=cells)
        if all(map(is_missing, under_numbers(header))):
            continue
        known, comment = any(map(names.is_known, under_numbers(header))), is_comment(line.cells[0])
        # A cell that recurs below, such as "Failed", shows a row of data with a mistyped number.
        recurs = any(
            cell and cell in row[k : k + 1]
            for k, cell in enumerate(cells)
            for row in sample[:200]
            if row != cells
        )
        if known or not (comment or recurs or any(map(is_number_like, cells))):
            has_number = any(is_number_like(word) for cell in under_numbers(header) for word in cell.split())
            candidates.append(
                ((len(cells) >= width, known, not comment, not has_number, line.number), header)
            )
    # An empty row sets a title apart from the header below it.
    numbers = {line.number for line in lines if line.text != '""'}
    gaps = [header.number for _, header in candidates if header.number - 1 not in numbers]
    candidates = [candidate for candidate in candidates if candidate[1].number >= max(gaps, default=0)]
    if not candidates:
        # A row with a gap or a number in it is data, however mistyped its other cells are.
        damaged = [
            line.number
            for line in lines[:opening]
            if all(map(is_missing, under_numbers(line) or ["title"]))
            or (len(line.cells) == width > 1 and 2 * sum(map(is_number_like, line.cells)) >= width)
        ]
        return None, min([first_data, *damaged])
    header = max(candidates, key=lambda candidate: candidate[0])[1]
    below = [line for line in lines[:opening] if line.number > header.number]
    return header, (below[0] if below and _is_units(below[0].cells) else header).number + 1


def _is_units(cells: list[str]) -> bool:
    named = [cell for cell in cells if cell not in ("", "-")]
    return (bool(named) or len(cells) > 1) and all(
        re.fullmatch(r"[(\[]\D*[)\]]", c) or names.is_named(c, names.UNITS) for c in named
    )


def _header_cells(line: Line, delimiter: str, width: int, sample: list[list[str]]) -> list[str] | None:
    cells = list(line.cells)
    if is_comment(cells[0]) and not (cells[0] == "#" and len(cells) == width):  # as numpy.savetxt writes it
        cells[0] = cells[0].lstrip("# ")
        cells = cells if cells[0] else cells[1:]
    if delimiter == " " and len(cells) > width:
        aligned = re.split(r"\s{2,}|\t", line.text.lstrip("# "))
        if width == 1 and any(names.is_named(cell, names.FAILURE | names.CENSORING) for cell in cells[-1:]):
            if names.mentions(line.text, frozenset({"to", "until", "between", "of"})):
                cells = [line.text]  # one name, as in "time to failure"
        else:
            cells = [line.text.strip('"')] if width == 1 else aligned if len(aligned) == width else cells
        if len(cells) > width and not names.is_known(cells[0]):
            return None
    first = [row[0] for row in sample]
    row_names = not any(map(is_number_like, first)) or is_row_index(first)
    if len(cells) == width - 1 and row_names and len(set(first)) == len(first) and cells and cells[0]:
        return ["", *cells]  # R's write.table leaves the row names without a heading
    return cells
