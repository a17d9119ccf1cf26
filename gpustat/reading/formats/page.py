"""Text files and spreadsheets, split into cells. Titles and notes may still stand round their table."""

from typing import NamedTuple

from gpustat.reading.cells import is_spreadsheet_error

SPACES = " "  # the delimiter that stands for any run of white space


class Line(NamedTuple):
    """One line of a file, split into cells."""

    number: int  # from 1, as the user would count
    cells: list[str]
    text: str = ""

    @property
    def is_comment(self) -> bool:
        return starts_comment(self.cells[0])


class Page(NamedTuple):
    """A text file or a sheet, split into lines of cells."""

    lines: list[Line]  # none is empty
    format: str
    delimiter: str | None  # None for a spreadsheet
    is_block: bool = False  # every number in it is known to be a time
    hidden_rows: frozenset[int] = frozenset()  # in a spreadsheet, as by a filter


def starts_comment(text: str) -> bool:
    return text.startswith("#") and not is_spreadsheet_error(text)
