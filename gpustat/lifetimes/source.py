"""From a path or standard input to rows of text cells."""

import codecs
import io
import sys
import warnings
from pathlib import Path
from typing import Any

from gpustat.errors import GpustatError, require, unknown
from gpustat.lifetimes.cells import is_number_like
from gpustat.lifetimes.delimited import Grid, Line, split_text
from gpustat.lifetimes.sample import check_size

MAX_BYTES = 256 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_grid(
    path: Path, *, sheet: str | None, encoding: str | None, decimal: str | None, by_column: bool
) -> Grid:
    data = _read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise GpustatError("this is an old or encrypted Excel file: save it as .xlsx or CSV.")
    if sheet is not None:
        raise GpustatError("--sheet is for .xlsx files, and this is not one.")
    text, used = _decode(data, encoding)
    grid = split_text(text, decimal, by_column)
    return grid if used == "utf-8" else grid._replace(format=f"{grid.format}, {used}")


def _read_bytes(path: Path) -> bytes:
    try:
        if str(path) == "-":
            data = sys.stdin.buffer.read(MAX_BYTES + 1)
        else:
            with path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
    except OSError as error:
        hint = " `gpustat list` names the shipped data sets." if isinstance(error, FileNotFoundError) else ""
        raise GpustatError(f"cannot read it: {error.strerror}.{hint}") from None
    if len(data) > MAX_BYTES:
        raise GpustatError(
            f"it is larger than the limit of {MAX_BYTES >> 20} MB: keep only the columns needed."
        )
    return data


def _decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:4096].count(0) > len(data[:4096]) / 4:
        encoding = "utf-16-le" if data[1:4096:2].count(0) > data[:4096:2].count(0) else "utf-16-be"
    # Digits are the same in every code page, so a wrong guess can only misspell a label.
    for name in [encoding] if encoding else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(name).replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")
        except LookupError:
            raise GpustatError(f"unknown encoding {name!r}: try utf-8, cp1252 or shift-jis.") from None
        except UnicodeError:
            continue
        if not any(control in text for control in "\0\1\2\3\4\5\6\7\b"):
            return text, name
    expected = f"{encoding} text" if encoding else "text or .xlsx"
    raise GpustatError(f"this is not {expected}: unpack it or save it as CSV, or give its --encoding.")


def _workbook(data: bytes, sheet: str | None) -> Grid:
    openpyxl = require("openpyxl", "excel", "reading .xlsx")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            titles = [page.title for page in book.worksheets]
            if sheet is not None:
                numbered = {str(number): title for number, title in enumerate(titles, 1)}
                wanted = {**numbered, **{title.casefold(): title for title in titles}}.get(sheet.casefold())
                if wanted is None:
                    raise unknown("sheet", sheet, titles)
                titles = [wanted]
            sheets = {title: _sheet_lines(book[title]) for title in titles}
    except GpustatError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise GpustatError(
            f"cannot read it as .xlsx ({type(error).__name__}): save it again, or as CSV."
        ) from error
    filled = [t for t in titles if sum(any(map(is_number_like, line.cells)) for line in sheets[t][:200]) > 1]
    if len(filled) > 1:
        raise GpustatError(f"several sheets hold numbers ({', '.join(filled)}): choose one with --sheet.")
    title = (filled or titles)[0]
    return Grid(sheets[title], f"Excel sheet {title!r}", "cells")


def _sheet_lines(page: Any) -> list[Line]:
    page.reset_dimensions()  # some writers record the wrong size
    lines = []
    for number, row in enumerate(page.iter_rows(values_only=True), 1):
        cells = ["" if value is None else str(value).strip() for value in row]
        if any(cells):
            lines.append(Line(number, cells))
            check_size(len(lines) - 100)
    return lines
