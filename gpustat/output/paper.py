"""The layout that papers print: cases down and tests across, with a mean row and the best in bold."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpustat.output.table import Best, Number, Row, Table, grouped, label
from gpustat.output.words import Words, listed, name_in_words


class _Line(NamedTuple):
    """One row of a table that has the tests across."""

    labels: list[str]
    found: dict[str, tuple[float, float]]  # each test's value and standard error
    is_size: bool = False


def tests_across(
    title: str,
    rows: Sequence[Row],
    down: Sequence[str],
    value: Callable[[Row], float],
    digits: int,
    notes: Sequence[str],
    is_size: Callable[[Row], bool] | None,
) -> Table:
    """A table with a line for each case and a column for each test.

    All that tie with the best, to the digits shown or within a row's `se`, are bold. The mean is over the
    cases that all tests have. A size is no merit, so it has no part in either.
    """
    tests = list(dict.fromkeys(row["test"] for row in rows))
    lines = [
        _Line(
            labels=[label(case[0], key) for key in down],
            found={row["test"]: (value(row), row.get("se", 0.0)) for row in case},
            is_size=bool(is_size and is_size(case[0])),
        )
        for case in grouped(rows, down)
    ]
    shared = [line.found for line in lines if len(line.found) == len(tests) and not line.is_size]
    if summed := len(shared) > 1:
        # The cases share their random numbers, so a mean's error may be as large as the mean of theirs.
        means = {test: tuple(np.mean([found[test] for found in shared], axis=0)) for test in tests}
        lines.append(_Line([Words("mean", "Mean"), *[""] * (len(down) - 1)], means))

    body = [[*line.labels, *(_cell(line, test, digits, len(tests) > 1) for test in tests)] for line in lines]
    about = [_note_on_marks("se" in rows[0])] if len(tests) > 1 else []
    if any(line.is_size for line in lines) and (summed or about):
        about.append("A row for the null gives sizes, so it has no best and no part in a mean.")
    return Table(
        title, [*down, *map(name_in_words, tests)], body, [listed([*about, *notes], " ")], len(down), summed
    )


def _cell(line: _Line, test: str, digits: int, has_rivals: bool) -> str:
    if test not in line.found:
        return "-"
    (own, own_error), (best, best_error) = line.found[test], max(line.found.values())
    text = f"{own:.{digits}f}"
    ties = text == f"{best:.{digits}f}" or best - own <= max(own_error, best_error)
    return Best(text) if ties and has_rivals and not line.is_size else Number(text)


def _note_on_marks(has_errors: bool) -> str:
    best = "The best in each row is"
    if has_errors:
        best = "The best in each row, and any within a standard error of it, are"
    return Words(f"{best} marked.", f"{best} in bold.")
