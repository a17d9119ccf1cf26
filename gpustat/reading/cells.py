"""Numbers as people write them."""

import re
from collections.abc import Sequence

import numpy as np

from gpustat.arrays import Flags, Floats
from gpustat.errors import GpustatError
from gpustat.lifetimes.sample import Where
from gpustat.reading.names import word_set

_MISSING = word_set("na n/a n.a. <na> nan nat null none missing . - -- – — ?") | {""}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?]|##+$)")
_SPACERS = " '’\u00a0\u2009\u202f"
_NUMBER_LIKE = re.compile(
    rf">? ?[-−+]?(?:[.,]?\d[\d.,{_SPACERS}]*(?:e[-+]?\d+)?|inf(?:inity)?) ?[+*†]?", re.I
)
_PLAIN = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?)", re.I)
_LABELLED_UNKNOWN = re.compile(
    r"-?[\d.]+:\W*(unknown|unk\b|missing|refused|no (answer|data|response)|do(n.?t| not) know|dk\b|n/?a\b"
    r"|not (known|recorded|available|applicable|stated|reported|ascertained))",
    re.I,
)
_OTHER = {".": ",", ",": "."}
# Digits in groups of three, for each decimal mark.
_GROUPED = {
    mark: re.compile(rf"-?[1-9]\d{{0,2}}([{other}{_SPACERS}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, other in _OTHER.items()
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or is_spreadsheet_error(cell) or is_labelled_unknown(cell)


def is_labelled_unknown(cell: str) -> bool:
    """A code with such a label, as in 9999:Unknown."""
    return bool(_LABELLED_UNKNOWN.match(cell))


def is_spreadsheet_error(cell: str) -> bool:
    return bool(_SPREADSHEET_ERROR.match(cell))


def is_number_like(cell: str) -> bool:
    return _NUMBER_LIKE.fullmatch(cell) is not None


def parse_number(cell: str, decimal: str) -> float | None:
    if grouped := _GROUPED[decimal].fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    if _OTHER[decimal] in cell:
        return None
    cell = cell.replace(",", ".").replace("−", "-")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def _decimal_mark(cells: Sequence[str], where: Where, delimiter: str | None) -> str:
    """The mark under which every cell is a number. Where both would do, only context may decide."""
    marked = [index for index, cell in enumerate(cells) if "," in cell or "." in cell]
    for index in marked:
        readable = [mark for mark in ".," if parse_number(cells[index], mark) is not None]
        if len(readable) == 1:
            return readable[0]
    unsure = [index for index in marked if parse_number(cells[index], ".") is not None]
    return _mark_by_delimiter(cells, unsure, where, delimiter) if unsure else "."


def _mark_by_delimiter(cells: Sequence[str], unsure: list[int], where: Where, delimiter: str | None) -> str:
    """The decimal mark, when the cells at the `unsure` places are numbers under either, as 1,200 is.

    Files with a decimal comma have semicolons between their cells.
    """
    marks = {"," if "," in cells[index] else "." for index in unsure}
    if marks == {"."} and delimiter != ";":
        return "."
    if marks == {","} and delimiter == ";" and len(unsure) == len(cells):
        return ","
    raise GpustatError(
        f"{where(unsure[0])}: {cells[unsure[0]]} may have a decimal mark or a thousands separator. "
        "Say which mark is the decimal one: --decimal . or --decimal ,"
    )


def read_numbers(
    cells: Sequence[str],
    where: Where,
    what: str,
    decimal: str | None,
    delimiter: str | None = None,
) -> tuple[Floats, str]:
    """The numbers, and the decimal mark that they were read with."""
    decimal = decimal or _decimal_mark(cells, where, delimiter)
    values = [parse_number(cell, decimal) for cell in cells]
    if None in values:
        index = values.index(None)
        cell, hint = cells[index], ""
        if cell.endswith(("*", "†")):
            hint = f": {cell[-1]} is not a known mark. If it marks a censored time, write + instead"
        elif parse_number(cell, _OTHER[decimal]) is not None:
            hint = f" with {decimal!r} as the decimal mark, like the others"
        raise GpustatError(f"{where(index)}: cannot read the {what} {cell[:40]!r} as a number{hint}.")
    return np.array(values, dtype=float), decimal


def without_marks(cells: Sequence[str]) -> tuple[list[str], Flags]:
    """The cells without any mark of censoring, as in 12+ or >12; and which of them had one."""
    bare = [cell.removesuffix("+").removeprefix(">").strip() or cell for cell in cells]
    return bare, np.array([a != b for a, b in zip(bare, cells, strict=True)], dtype=bool)


def is_text(cell: str) -> bool:
    """Whether a cell is text, and not a number, a gap or a mistyped number."""
    return not (is_missing(cell) or is_number_like(cell) or re.fullmatch(r"[-<>~≤≥]?\.?\d\S*( \w+)?", cell))


def is_row_index(cells: list[str]) -> bool:
    return len(cells) > 2 and cells in ([str(k + start) for k in range(len(cells))] for start in (0, 1))
