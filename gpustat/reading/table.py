"""What every format gives: a header, and columns of cells that are loaded only when they are asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from gpustat.arrays import Counts, Flags

# In a large table, columns that have no role are judged by this many rows. reader.py says when.
PREVIEW_ROWS = 2000

Rows = Counts  # places in the table, from 0
# Given a column's index and a number of rows, the text of its cells in that many rows from the top.
LoadColumn = Callable[[int, int], list[str]]


@dataclass(frozen=True)
class Table:
    """A table of text cells, whose columns are loaded only when they are asked for."""

    header: list[str] | None
    width: int
    load: LoadColumn
    places: Counts  # of the rows in use, among those that `load` gives. --where leaves some out
    row_numbers: Counts  # of the same rows, as the user would count them
    format: str
    delimiter: str | None = None  # between the cells of a text file
    is_typed: bool = False  # its numbers were stored as numbers, so their decimal mark is a point
    is_block: bool = False  # every number in the file is a time, and they make its one column
    notes: list[str] = field(default_factory=list)  # on how it was read

    @property
    def length(self) -> int:
        return len(self.places)

    def cells(self, index: int) -> list[str]:
        loaded = self.load(index, int(self.places[-1]) + 1)
        return loaded if len(loaded) == self.length else [loaded[place] for place in self.places.tolist()]

    def with_rows(self, kept: slice | Flags) -> Table:
        return replace(self, places=self.places[kept], row_numbers=self.row_numbers[kept])

    def note(self, line: str) -> None:
        if line not in self.notes:
            self.notes.append(line)

    def namer(self, rows: Rows) -> Callable[[int], str]:
        """How a message names the k-th of these rows."""
        return lambda index: f"row {self.row_numbers[rows[index]]}"

    def name_rows(self, chosen: Flags) -> str:
        return list_rows(self.row_numbers[chosen].tolist())


def list_rows(numbers: Sequence[int]) -> str:
    """Words for some rows, as in "rows 2, 3, 5, 8, 9 and 4 more"."""
    listed = ", ".join(map(str, numbers[:5]))
    more = f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else ""
    return f"rows {listed}{more}" if len(numbers) > 1 else f"row {listed}"
