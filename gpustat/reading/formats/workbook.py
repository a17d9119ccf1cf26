"""Excel workbooks."""

import datetime as dt
import io
import re
import warnings
from bisect import bisect
from collections.abc import Iterator
from functools import cache
from itertools import islice, pairwise
from typing import Any

from gpustat.errors import GpustatError, require, unknown
from gpustat.lifetimes.sample import check_size
from gpustat.reading.cells import is_number_like
from gpustat.reading.formats.foreign import damage_refused
from gpustat.reading.formats.frames import as_cell
from gpustat.reading.formats.page import Line, Page

# Excel holds a date or a duration as a number of days, and only the cell's format tells them apart.
# Past 1970, a number that shows only its time of day is taken as a date: as a duration it would be 70 years.
FIRST_TIMESTAMP = 25_569
DAYS_OF_1900 = 367

LONGEST_GAP = 100  # of empty columns
MAX_CELLS = 50_000_000
OTHER_ARCHIVES = {
    b"opendocument.spreadsheet": "an OpenDocument spreadsheet (ODS, .ods)",
    b"META-INF/manifest.xml": "an OpenDocument file, such as .ods",
    b"xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    b"Index/Document.iwa": "an Apple Numbers file",
}


def read_workbook(data: bytes, sheet: str | None) -> Page:
    _refuse_other_archives(data)
    openpyxl = require("openpyxl", "excel", "reading .xlsx")
    with damage_refused(".xlsx"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        titles = [page.title for page in book.worksheets]
        title = _sheet_with_numbers(book, titles) if sheet is None else _named_sheet(sheet, titles)
        hidden: set[int] = set()
        lines = _sheet_lines(book[title], hidden)
    return Page(lines, f"Excel sheet {title!r}", None, hidden_rows=frozenset(hidden))


def _refuse_other_archives(data: bytes) -> None:
    """A zip file lists its members at its end, as plain text."""
    if b"xl/workbook.xml" in data:
        return
    for member, what in OTHER_ARCHIVES.items():
        if member in data:
            raise GpustatError(f"this is {what}: save it as .xlsx or CSV.")
    if (
        b"PK\x05\x06" in data[-66_000:] and b"[Content_Types].xml" not in data
    ):  # it is whole, and no Office file
        raise GpustatError("this is a zip archive, and not an Excel workbook: unpack it.")


def _sheet_with_numbers(book: Any, titles: list[str]) -> str:
    filled = [title for title in titles if _holds_numbers(book[title])]
    if len(filled) > 1:
        raise GpustatError(f"several sheets hold numbers ({', '.join(filled)}): choose one with --sheet.")
    return (filled or titles)[0]


def _named_sheet(sheet: str, titles: list[str]) -> str:
    """The sheet that the user named, by its title in any letter case or else by its position from 1."""
    by_position = {str(number): title for number, title in enumerate(titles, 1)}
    by_title = {title.casefold(): title for title in titles}
    found = (by_position | by_title).get(sheet.casefold())
    if found is None:
        raise unknown("sheet", sheet, titles)
    return found


def _holds_numbers(page: Any) -> bool:
    first_rows = islice(_filled_rows(page, set()), 200)
    return sum(any(map(is_number_like, cells.values())) for _, cells in first_rows) > 1


def _sheet_lines(page: Any, hidden: set[int]) -> list[Line]:
    rows = []
    for row in _filled_rows(page, hidden):
        rows.append(row)
        check_size(len(rows) - 100)  # a few may be titles
    columns = _kept_columns({column for _, cells in rows for column in cells})
    widths = [bisect(columns, max(cells)) for _, cells in rows]
    if sum(widths) > MAX_CELLS:
        raise GpustatError(f"its rows span more than {MAX_CELLS:,} cells: keep only the columns needed.")
    return [
        Line(number, [cells.get(column, "") for column in columns[:width]])
        for (number, cells), width in zip(rows, widths, strict=True)
    ]


def _kept_columns(filled: set[int]) -> list[int]:
    """The columns of a sheet to keep.

    Empty ones keep their place, but a stray cell far to the right adds no blanks.
    """
    kept: list[int] = []
    for previous, column in pairwise([0, *sorted(filled)]):
        kept += [column] if column - previous > LONGEST_GAP else range(previous + 1, column + 1)
    return kept


def _filled_rows(page: Any, hidden: set[int]) -> Iterator[tuple[int, dict[int, str]]]:
    """Yields each row's number, and its cells by their column.

    The numbers of hidden rows are added to `hidden`. openpyxl's public reader turns durations into dates,
    which cannot be undone, and pads every row out to its last formatted cell. So this takes the numbers from
    the parser beneath it.
    """
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import WorkSheetParser

    @cache
    def number_format(style: int) -> str:
        try:
            return str(ReadOnlyCell(page, 1, 1, None, style_id=style or 0).number_format)
        except IndexError:  # some writers leave the styles out
            return "General"

    with page._get_source() as source:
        parser = WorkSheetParser(source, page._shared_strings, data_only=True)
        for number, row in parser.parse():
            if parser.row_dimensions.pop(str(number), {}).get("hidden") in ("1", "true"):
                hidden.add(number)
            cells = {}
            for cell in row:
                value = cell["value"]
                if value is not None and cell["data_type"] == "n":
                    value = _as_shown(value, number_format(cell["style_id"]), page.parent.epoch)
                if text := as_cell(value):
                    cells[cell["column"]] = text
            if cells:
                yield number, cells


def _as_shown(days: float, number_format: str, epoch: dt.datetime) -> Any:
    """A number, a duration or a date, by its format."""
    from openpyxl.utils.datetime import from_excel

    meaning = _meaning(number_format)
    if meaning == "number":
        return days
    is_duration = {
        "elapsed": True,
        "clock": days < FIRST_TIMESTAMP,
        "date and clock": days < DAYS_OF_1900 and epoch.year < 1904,
        "date": days < 1,
    }[meaning]
    try:
        if is_duration:
            return dt.timedelta(milliseconds=round(days * 86_400_000))
        return str(from_excel(days, epoch))
    except (OverflowError, ValueError):
        return "#VALUE!"


@cache
def _meaning(number_format: str) -> str:
    """What a cell's number format shows it to be. For example, [h]:mm is "elapsed", and h:mm is "clock"."""
    from openpyxl.styles.numbers import is_date_format

    # The first section is for positive numbers. Quoted and escaped characters are only shown.
    codes = re.sub(r'"[^"]*"|[\\_].', "", number_format.split(";")[0]).lower()
    if re.search(r"\[(h+|m+|s+)\]", codes):
        return "elapsed"
    if not is_date_format(number_format):
        return "number"
    codes = re.sub(r"\[[^\]]*\]|am/pm|a/p", "", codes)
    if not re.search("[hs]", codes):
        return "date"
    without_minutes = re.sub(r"h+\W*m+|m+\W*s+", "", codes)  # any other m is a month
    return "date and clock" if re.search("[ym]", without_minutes) else "clock"
