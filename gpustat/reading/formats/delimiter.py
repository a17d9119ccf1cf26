"""Find what separates the cells of a text file, from the lines that hold numbers.

The comma is the hard case: 12,5 may be two cells, or one number with a decimal comma.
"""

import re

from gpustat.errors import GpustatError
from gpustat.reading.cells import is_missing, is_number_like
from gpustat.reading.formats.page import SPACES, starts_comment

_QUOTED = re.compile(r'"[^"]*"')
# As 1.234,5 or 1,234.5.
_NUMBER_WITH_COMMAS = re.compile(
    r"-?\d[\d.\u00a0\u202f]*(?:,\d+)?(?:e[-+]?\d+)?\+?|[1-9]\d{0,2}(?:,\d{3})+\.\d+\+?", re.I
)
# As 1.5,1: its point cannot mark thousands, so its comma cannot be a decimal mark.
_DECIMAL_THEN_COMMA = re.compile(r"\d+\.(\d{1,2}|\d{4,}),\d+")


def find_delimiter(lines: list[str], decimal: str | None, several_columns: bool) -> str:
    """The character between the cells of these lines.

    `several_columns` says that the user named a second column, so the file must have one.
    """
    heading, body = _heading_and_body(lines)
    for delimiter in "\t;|":
        if _most_have(delimiter, body):
            return delimiter
    if heading is not None and ";" in heading and any(";" in line for line in body):
        return ";"

    with_commas = [line for line in body if "," in line]
    if not with_commas:
        return SPACES
    if heading is not None and heading.count(",") == with_commas[-1].count(","):
        return ","
    if not _most_have(",", body) and not any(re.search(r"\d,\d", line) for line in with_commas):
        return SPACES  # the commas are in titles or notes
    return _by_the_numbers(body, heading is not None, decimal, several_columns)


def _heading_and_body(lines: list[str]) -> tuple[str | None, list[str]]:
    """The line just above the first that has a number, and those that have one. Quoted text is masked."""
    filled = [line for line in lines[:2000] if line.strip(' \t,;"') and not starts_comment(line)]
    body = [line for line in filled if any(map(is_number_like, re.split(r'[\s;,|"]+', line)))] or filled
    above = filled[: filled.index(body[0])] if body else []
    heading = _QUOTED.sub("q", above[-1]) if above else None
    return heading, [_QUOTED.sub("q", line) for line in body]


def _most_have(character: str, lines: list[str]) -> bool:
    return 2 * sum(character in line for line in lines) > len(lines)


def _by_the_numbers(body: list[str], has_heading: bool, decimal: str | None, several_columns: bool) -> str:
    """Whether the commas lie between numbers or within them."""
    lines = [line for line in body if not re.search(r"[^\W\de]", line, re.I)] or body  # with no words
    words = [word for line in lines for word in line.split()]
    if not all("," not in word or _NUMBER_WITH_COMMAS.fullmatch(word.removesuffix(",")) for word in words):
        return ","
    if not any("," in word.removesuffix(",") for word in words):  # as in "1.5, 2.5"
        return "," if _most_have(",", body) else SPACES
    if any(map(_DECIMAL_THEN_COMMA.fullmatch, words)):
        return ","
    if len(words) > len(lines):  # spaces already separate some
        return SPACES
    return "," if several_columns else _for_lone_commas(words, has_heading, decimal)


def _for_lone_commas(words: list[str], has_heading: bool, decimal: str | None) -> str:
    """The delimiter of a file whose lines are like 12,5, which may be one number or two."""
    endings = [word.partition(",")[2] for word in words if "," in word]
    if decimal == ",":
        return SPACES
    if set(endings) <= {"0", "1", "2"} and 2 * len(endings) > len(words):  # a status
        return ","
    has_whole_numbers = any("," not in word and not is_missing(word) for word in words)
    has_leading_zeros = any(re.match(r"0\d", ending) for ending in endings)
    # A heading with no comma in it names one column.
    if has_heading or decimal or has_whole_numbers or has_leading_zeros:
        return SPACES
    example = next(word for word in words if "," in word)
    raise GpustatError(
        f"lines such as {example} may be one number or two columns. "
        "Add --decimal , for a decimal comma, or name the columns, as in --time 1 --count 2."
    )
