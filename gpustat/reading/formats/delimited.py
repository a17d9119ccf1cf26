"""Split text into lines of cells."""

import csv
import re

from gpustat.errors import GpustatError
from gpustat.lifetimes.sample import check_size
from gpustat.parsing import MAX_N
from gpustat.reading.cells import is_number_like
from gpustat.reading.formats.delimiter import find_delimiter
from gpustat.reading.formats.layout import split_page
from gpustat.reading.formats.page import SPACES, Line, Page

FORMATS = {"\t": "tab-separated", ";": "semicolon-separated", "|": "bar-separated", ",": "comma-separated"}
# East Asian keyboards type wide forms of digits and letters. A wide delimiter within a cell must stay wide.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F) if chr(code - 0xFEE0) not in '",;|'}
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
# As x <- c(1, 2) in R, or x = [1, 2] in Python.
_PASTED_VECTOR = re.compile(r"\s*(?:[\w.]+\s*(?:<-|=)\s*)?(?:c?\(|\[)([-+.,\w\s]*)[)\]]\s*")


def split_text(text: str, decimal: str | None, several_columns: bool) -> Page:
    """Splits a text file into lines of cells.

    `several_columns` says that the user named a second column, so the file must have one.
    """
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = text.translate(_FULL_WIDTH)
    if pasted := _PASTED_VECTOR.fullmatch(text):
        text = pasted[1]
    if re.match(r"\s*\[1\] +\S", text):
        return _printed_by_r(text)

    check_size(text.count("\n") / 3)  # before it is split, in case most of the lines are empty
    lines = text.split("\n")
    filled = sum(1 for line in lines if line.strip())
    check_size(filled - 100)
    if filled > MAX_N:
        # Whether it is too long hangs on its few titles and notes, and its two ends show those.
        ends = lines[:3000] + lines[-100:]
        _, rows, _ = split_page(_split_lines(ends, decimal, several_columns))
        check_size(filled - sum(1 for line in ends if line.strip()) + len(rows))
    return _split_lines(lines, decimal, several_columns)


def _split_lines(lines: list[str], decimal: str | None, several_columns: bool) -> Page:
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # Excel's way to name the delimiter
        delimiter, lines = declared[1], ["", *lines[1:]]
    else:
        delimiter = find_delimiter(lines, decimal, several_columns)
    if delimiter == SPACES:
        words = _split_words(lines)
        found = _aligned(words) or words
    else:
        found = _split_fields(lines, delimiter)
    return Page([line for line in found if any(line.cells)], FORMATS.get(delimiter, "plain text"), delimiter)


def _printed_by_r(text: str) -> Page:
    """A vector with [1] at the start of its lines. A Surv object with entries shows (entry,exit+]."""
    lines = _split_words([re.sub(r"^\s*\[\d+\]", "", line) for line in text.split("\n")])
    spans = [
        Line(line.number, [entry, exit])
        for line in lines
        for entry, exit in re.findall(r"\( *([\d.e+]+), *([\d.e+]+?) *\]", line.text)
    ]
    if spans and len(spans) == text.count("("):
        return Page([Line(0, ["entry", "time"]), *spans], "printed by R", ",")
    if any(re.search(r"\[ *\d.*,|\d-( |$)", line.text) for line in lines):
        raise GpustatError("it has left- or interval-censored times; only right censoring is covered.")
    return Page([line for line in lines if line.cells], "printed by R", SPACES, is_block=True)


def _aligned(lines: list[Line]) -> list[Line] | None:
    """Columns set apart by two or more spaces, where some cells have a space inside."""
    filled = [line for line in lines if line.cells]
    if len({len(line.cells) for line in filled}) < 2:
        return None
    split = [line._replace(cells=re.split(r"\s{2,}", line.text)) for line in filled]
    spaced = [cell for line in split for cell in line.cells if " " in cell]
    even = len({len(line.cells) for line in split}) == 1 and len(split[0].cells) > 1
    return split if even and not any(all(map(is_number_like, cell.split())) for cell in spaced) else None


def _split_words(lines: list[str]) -> list[Line]:
    found = []
    for number, line in enumerate(lines, 1):
        words = [quoted or bare for quoted, bare in _WORD.findall(line.strip())]
        # A lone "" is how CSV writers mark a missing value in a single column.
        cells = ["NA"] if words == [""] else [word.strip().removesuffix(",") for word in words]
        found.append(Line(number, cells, line.strip()))
    return found


def _split_fields(lines: list[str], delimiter: str) -> list[Line]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    found, number = [], 1
    try:
        for cells in reader:
            further_lines = lines[number : reader.line_num]
            if further_lines and _swallowed(further_lines, delimiter, lines[number - 1]):
                raise csv.Error("a quote is never closed")
            found.append(Line(number, [cell.strip() for cell in cells], lines[number - 1].strip()))
            number = reader.line_num + 1
    except csv.Error as error:
        raise GpustatError(f"row {number}: {error}. Check its quotation marks.") from None
    return found


def _swallowed(later: list[str], delimiter: str, opening: str) -> bool:
    """Whether a cell that runs over several lines is really a stray quote eating rows."""
    if not any('"' in line for line in later):
        return True
    width = opening.count(delimiter)
    rows = (line.split(delimiter) for line in later[:-1])
    return any(len(cells) > width > 0 and any(map(is_number_like, cells)) for cells in rows)
