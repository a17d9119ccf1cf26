"""A table for people to read, before it takes a format."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from gpustat.results.rows import AnyRow

Row = TypeVar("Row", bound=AnyRow)
MAX_COLUMNS = 5  # of numbers with their errors, so that a table fits a page


class Number(str):
    """A formatted number. Any other cell is text, and every format escapes it."""


class Best(Number):
    """A number to be set in bold."""


class Table(NamedTuple):
    title: str
    header: list[str]
    body: list[list[str]]
    notes: Sequence[str] = ()
    stub: int = 1  # the first so many columns name the row
    footer: int = 0  # the last so many rows sum up the others

    def numeric_columns(self) -> list[bool]:
        return [any(isinstance(row[k], Number) for row in self.body) for k in range(len(self.header))]


def significant(value: float | None, digits: int = 6) -> str:
    if value is None:
        return "-"
    return Number(value if isinstance(value, int) else f"{value:.{digits}g}")


def estimate(value: float, error: float | None, *, show_error: bool = True) -> str:
    """A value with only the digits that its standard error supports."""
    if not error or error < 1e-10 * abs(value):
        return significant(value)
    places = -int(f"{error:.0e}".partition("e")[2])  # down to the first digit of the error
    if -3 <= places <= 8:
        shown, spread = (f"{round(x, places) + 0.0:.{max(places, 0)}f}" for x in (value, error))
    else:
        shown, spread = (
            f"{x:.{max(0, places + math.floor(math.log10(abs(x) or error)))}e}" for x in (value, error)
        )
    return Number(f"{shown} ({spread})" if show_error else shown)


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> list[list[Row]]:
    """Rows that agree on these keys, in order of appearance."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row.get(key) for key in keys), []).append(row)
    return list(groups.values())


def cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value if isinstance(value, str) else significant(value)


def listing(title: str, rows: Sequence[AnyRow], keys: Sequence[str], notes: Sequence[str] = ()) -> Table:
    return Table(
        title, [key.replace("_", " ") for key in keys], [[cell(r.get(k)) for k in keys] for r in rows], notes
    )


def pivot(
    title: str,
    rows: Sequence[Row],
    down: Sequence[str],
    across: Callable[[Row], str],
    show: Callable[[Row], str],
    notes: Sequence[str] = (),
) -> list[Table]:
    headings = list(dict.fromkeys(map(across, rows)))
    lines = [
        ([cell(line[0][key]) for key in down], {across(r): show(r) for r in line})
        for line in grouped(rows, down)
    ]
    return [
        Table(
            title + (" (continued)" if start else ""),
            [
                *(key.replace("sidedness", "sides") for key in down),
                *(part := headings[start : start + MAX_COLUMNS]),
            ],
            [[*labels, *(found.get(heading, "-") for heading in part)] for labels, found in lines],
            notes if start + MAX_COLUMNS >= len(headings) else (),
            len(down),
        )
        for start in range(0, len(headings), MAX_COLUMNS)
    ]


def full_name(row: AnyRow) -> str:
    return str(row["test"]) if row["parameters"] in row["test"] else f"{row['test']} ({row['parameters']})"


def setting(row: AnyRow, without: Sequence[str] = ()) -> str:
    """The choices behind a row, in words. Each kind of row has only some of them."""
    row = {key: value for key, value in row.items() if key not in without}
    parts = [f"{row['form']} form"]
    if row.get("estimator", "v") != "v":
        parts.append(f"estimator {row['estimator']}")
    if "censoring" in row:
        parts.append(f"censoring {row['censoring']}" if row["censoring"] else "complete data")
    if row.get("method", "complete") != "complete":
        parts.append(f"method {row['method']}")
    if row.get("alternative", "ageing") != "ageing":
        parts.append(f"alternative {row['alternative']}")
    if "alpha" in row:
        parts.append(f"alpha {row['alpha']:g}")
    return ", ".join(parts)


SETTING_KEYS = ("form", "estimator", "censoring", "method", "alternative", "alpha", "reps")
