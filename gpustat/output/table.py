"""A table for people to read, before it takes a format."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Self, TypeVar

from gpustat.fields import AnyRow
from gpustat.output.words import (
    Words,
    censoring_in_words,
    distribution_in_words,
    joined,
    listed,
    maths,
    name_in_words,
)

Row = TypeVar("Row", bound=AnyRow)
MAX_COLUMNS = 5  # of numbers with their errors, so that a table fits a page
ESTIMATORS = {
    "u": joined("as a ", maths("U", "U"), "-statistic"),
    "v-n1": joined("with divisor ", maths("n(n - 1)", "n(n - 1)")),
}
METHODS = {"km": "by the Kaplan–Meier estimate", "ttt": "by the total time on test"}
ALTERNATIVES = {"improving": "against improvement with age", "two-sided": "against either direction"}


class Number(str):
    """A formatted number. Any other cell is text, and every format escapes it."""

    # What it was made from, so that a whole column can be given one number of decimals.
    values: tuple[float, ...] = ()
    template = "{}"  # with a place for each value
    error: float | None = None
    in_print: str | None = None  # or else what LaTeX shows in its place

    def of(self, *values: float, template: str = "{}", error: float | None = None) -> Self:
        self.values, self.template, self.error = values, template, error
        return self


class Best(Number):
    """A number to be set in bold."""


class Table(NamedTuple):
    """A table for people to read, as cells of text. Each format then lays it out."""

    title: str
    header: list[str]
    body: list[list[str]]
    notes: Sequence[str] = ()
    stub: int = 1  # the first so many columns name the row
    footer: int = 0  # the last so many rows sum up the others
    has_remarks: bool = False  # in its last column, which LaTeX and the terminal set below the table
    is_continued: bool = False

    @property
    def caption(self) -> str:
        return joined(self.title, " (continued)") if self.is_continued else self.title

    def with_remarks_below(self) -> "Table":
        """A copy with the last column's remarks as notes below it, so that it is less wide."""
        if not self.has_remarks:
            return self
        tests_by_remark: dict[str, list[str]] = {}
        for row in self.body:
            tests_by_remark.setdefault(row[-1], []).append(row[0])
        remarks = [
            joined(listed(tests), ": ", remark, ".") for remark, tests in tests_by_remark.items() if remark
        ]
        body = [row[:-1] for row in self.body]
        return self._replace(
            header=self.header[:-1], body=body, notes=[*remarks, *self.notes], has_remarks=False
        )

    def numeric_columns(self) -> list[bool]:
        return [any(isinstance(row[k], Number) for row in self.body) for k in range(len(self.header))]


def significant(value: float | None, digits: int = 6) -> str:
    if value is None:
        return "-"
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    return Number(value) if isinstance(value, int) else Number(f"{value:.{digits}g}").of(value)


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
    return Number(f"{shown} ({spread})").of(value, error=error) if show_error else Number(shown).of(value)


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


def label(row: AnyRow, key: str) -> str:
    """A cell that names a row or a column."""
    value = row[key]
    if key in ("test", "reference"):
        return name_in_words(value)
    return distribution_in_words(value) if key in ("alt", "family") else cell(value)


def listing(title: str, rows: Sequence[AnyRow], keys: Sequence[str], notes: Sequence[str] = ()) -> Table:
    return Table(
        title, [key.replace("_", " ") for key in keys], [[cell(r.get(k)) for k in keys] for r in rows], notes
    )


def cross_tables(
    title: str,
    rows: Sequence[Row],
    down: Sequence[str],
    across: Callable[[Row], str],
    show: Callable[[Row], str],
    notes: Sequence[str] = (),
) -> list[Table]:
    headings = list(dict.fromkeys(map(across, rows)))
    lines = [
        ([label(line[0], key) for key in down], {across(r): show(r) for r in line})
        for line in grouped(rows, down)
    ]
    return [
        Table(
            title,
            [
                *(key.replace("sidedness", "sides") for key in down),
                *(part := headings[start : start + MAX_COLUMNS]),
            ],
            [[*labels, *(found.get(heading, "-") for heading in part)] for labels, found in lines],
            notes if start + MAX_COLUMNS >= len(headings) else (),
            len(down),
            is_continued=start > 0,
        )
        for start in range(0, len(headings), MAX_COLUMNS)
    ]


def full_name(row: AnyRow) -> str:
    """The test, with all its parameters."""
    test, parameters = row["test"], row["parameters"]
    text = str(test) if parameters in test else f"{test} ({parameters})"
    return Words(text, name_in_words(test, parameters=parameters))


def setting(row: AnyRow, without: Sequence[str] = ()) -> Words:
    """The choices behind a row, to follow a title. Each kind of row has only some of them."""
    row = {key: value for key, value in row.items() if key not in without}
    parts = [Words(f"{row['form']} form", *(["in the published form"] if row["form"] == "published" else []))]
    if row.get("estimator", "v") != "v":
        parts.append(Words(f"estimator {row['estimator']}", ESTIMATORS[row["estimator"]]))
    if row.get("censoring"):
        parts.append(Words(f"censoring {row['censoring']}", "with ", censoring_in_words(row["censoring"])))
    elif "censoring" in row:
        parts.append(Words("complete data", "for complete data"))
    if row.get("null"):
        in_print = ["under the null ", distribution_in_words(row["null"])]
        if row["null"] == "bootstrap":
            in_print = ["by the warp-speed bootstrap"]
        parts.append(Words(f"null {row['null']}", *in_print))
    if row.get("method", "complete") != "complete":
        parts.append(Words(f"method {row['method']}", METHODS[row["method"]]))
    if row.get("alternative", "ageing") != "ageing":
        parts.append(Words(f"alternative {row['alternative']}", ALTERNATIVES[row["alternative"]]))
    if "alpha" in row:
        parts.append(Words(f"alpha {row['alpha']:g}", f"at the {100 * row['alpha']:.10g}% level"))
    if row.get("approx"):
        parts.append(Words("normal approximation", "by the large-sample normal rule"))
    if row.get("exact"):
        parts.append(Words("exact", "from the exact null distribution"))
    return Words(", ".join(parts), listed(part for part in parts if part.pieces))


def titled(subject: str, choices: str) -> Words:
    """A table's title, from what it shows and its `setting`."""
    has_words = not isinstance(choices, Words) or bool(choices.pieces)
    return Words(f"{subject}: {choices}", subject, *((" ", choices) if has_words else ()))


SETTING_KEYS = (
    "form",
    "estimator",
    "censoring",
    "null",
    "method",
    "alternative",
    "alpha",
    "approx",
    "exact",
    "reps",
)
