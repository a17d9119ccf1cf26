"""Split text into cells, finding the delimiter from the lines that hold numbers."""

import csv
import re
from typing import NamedTuple

from gpustat.errors import GpustatError
from gpustat.lifetimes.sample import check_size
from gpustat.reading.cells import is_missing, is_number_like, is_spreadsheet_error

FORMATS = {"\t": "tab-separated", ";": "semicolon-separated", "|": "bar-separated", ",": "comma-separated"}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F) if chr(code - 0xFEE0) not in '",;|'}
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_QUOTED = re.compile(r'"[^"]*"')
_COMMA_NUMBER = re.compile(
    r"-?\d[\d.\u00a0\u202f]*(?:,\d+)?(?:e[-+]?\d+)?\+?|[1-9]\d{0,2}(?:,\d{3})+\.\d+\+?", re.I
)


class Line(NamedTuple):
    number: int
    cells: list[str]
    text: str = ""


class Grid(NamedTuple):
    lines: list[Line]  # none is empty
    format: str
    delimiter: (
        str  # " " for runs of white space; "cells" for a sheet; "columns" if the first line is their names
    )
    is_block: bool = False


def is_comment(text: str) -> bool:
    return text.startswith("#") and not is_spreadsheet_error(text)


def split_text(text: str, decimal: str | None, by_column: bool) -> Grid:
    """`by_column` says that the user named a second column, so the file must have one."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = text.translate(_FULL_WIDTH)
    if pasted := re.fullmatch(r"\s*(?:[\w.]+\s*(?:<-|=)\s*)?(?:c?\(|\[)([-+.,\w\s]*)[)\]]\s*", text):
        text = pasted[1]  # an R vector or a Python list
    if re.match(r"\s*\[1\] +\S", text):
        return _printed_by_r(text)
    check_size(text.count("\n") / 3)
    lines = text.split("\n")
    check_size(sum(map(bool, map(str.strip, lines))) - 100)
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _find_delimiter(lines, decimal, by_column)
    found = _split_words(lines) if delimiter == " " else _split_fields(lines, delimiter)
    if delimiter == " ":
        found = _aligned(found) or found
    return Grid([line for line in found if any(line.cells)], FORMATS.get(delimiter, "plain text"), delimiter)


def _printed_by_r(text: str) -> Grid:
    """A vector with [1] at the start of its lines. A Surv object with entries shows (entry,exit+]."""
    lines = _split_words([re.sub(r"^\s*\[\d+\]", "", line) for line in text.split("\n")])
    spans = [
        Line(line.number, [entry, exit])
        for line in lines
        for entry, exit in re.findall(r"\( *([\d.e+]+), *([\d.e+]+?) *\]", line.text)
    ]
    if spans and len(spans) == text.count("("):
        return Grid([Line(0, ["entry", "time"]), *spans], "printed by R", "columns")
    if any(re.search(r"\[ *\d.*,|\d-( |$)", line.text) for line in lines):
        raise GpustatError("it has left- or interval-censored times; only right censoring is covered.")
    return Grid([line for line in lines if line.cells], "printed by R", " ", is_block=True)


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
            if reader.line_num > number and _swallowed(
                lines[number : reader.line_num], delimiter, lines[number - 1]
            ):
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


def _find_delimiter(lines: list[str], decimal: str | None, by_column: bool) -> str:
    filled = [line for line in lines[:2000] if line.strip(' \t,;"') and not is_comment(line)]
    body = [line for line in filled if any(map(is_number_like, re.split(r'[\s;,|"]+', line)))] or filled
    bare = [_QUOTED.sub("q", line) for line in body]
    for delimiter in "\t;|":
        if 2 * sum(delimiter in line for line in bare) > len(bare):
            return delimiter
    heads = [_QUOTED.sub("q", line) for line in filled[: filled.index(body[0])]] if body else []
    if heads and ";" in heads[-1] and any(";" in line for line in bare):
        return ";"
    with_commas = [line for line in bare if "," in line]
    if not with_commas:
        return " "
    if heads and "," in heads[-1] and len(heads[-1].split(",")) == len(with_commas[-1].split(",")):
        return ","
    if 2 * len(with_commas) <= len(bare) and not any(re.search(r"\d,\d", line) for line in with_commas):
        return " "
    numeric = [line for line in bare if not re.search(r"[^\W\de]", line, re.I)] or bare
    words = [word for line in numeric for word in line.split()]
    if not all(_COMMA_NUMBER.fullmatch(word.removesuffix(",")) or "," not in word for word in words):
        return ","
    if not any("," in word.removesuffix(",") for word in words):  # as in "1.5, 2.5"
        return "," if 2 * len(with_commas) > len(bare) else " "
    if any(re.fullmatch(r"\d+\.(\d{1,2}|\d{4,}),\d+", word) for word in words):  # as in "1.5,1"
        return ","
    return " " if len(words) > len(numeric) else _lone_commas(words, bool(heads), decimal, by_column)


def _lone_commas(words: list[str], titled: bool, decimal: str | None, by_column: bool) -> str:
    """Lines such as 12,5 are one number or two."""
    if by_column:
        return ","
    endings = [word.partition(",")[2] for word in words if "," in word]
    if not endings or decimal == ",":
        return " "
    if set(endings) <= {"0", "1", "2"} and 2 * len(endings) > len(words):
        return ","
    whole = any("," not in word and not is_missing(word) for word in words)
    if titled or whole or decimal or any(re.match(r"0\d", ending) for ending in endings):
        return " "
    raise GpustatError(
        f"lines such as {next(word for word in words if ',' in word)} may be one number or two columns. "
        "Add --decimal , for a decimal comma, or name the columns, as in --time 1 --count 2."
    )
