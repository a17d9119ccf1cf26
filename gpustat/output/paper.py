"""The layout that papers print: cases down and tests across, with a mean row and the best in bold."""

from collections.abc import Callable, Sequence

import numpy as np

from gpustat.output.table import Best, Number, Row, Table, grouped, label
from gpustat.output.words import Words, listed, name_in_words


def tests_across(
    title: str,
    rows: Sequence[Row],
    down: Sequence[str],
    value: Callable[[Row], float],
    digits: int,
    notes: Sequence[str],
) -> Table:
    """All that tie with the best, to the digits shown or within a row's `se`, are bold.

    The mean is over the cases that all tests have.
    """
    tests = list(dict.fromkeys(row["test"] for row in rows))
    lines = [
        (
            [label(case[0], key) for key in down],
            {row["test"]: (value(row), row.get("se", 0.0)) for row in case},
        )
        for case in grouped(rows, down)
    ]
    shared = [found for _, found in lines if len(found) == len(tests)]
    if summed := len(shared) > 1:
        # The cases share their random numbers, so a mean's error may be as large as the mean of theirs.
        means = {test: tuple(np.mean([found[test] for found in shared], axis=0)) for test in tests}
        lines.append(([Words("mean", "Mean"), *[""] * (len(down) - 1)], means))

    def shown(found: dict[str, tuple[float, float]], test: str) -> str:
        if test not in found:
            return "-"
        (own, own_error), (best, best_error) = found[test], max(found.values())
        text = f"{own:.{digits}f}"
        ties = text == f"{best:.{digits}f}" or best - own <= max(own_error, best_error)
        return Best(text) if ties and len(tests) > 1 else Number(text)

    body = [[*labels, *(shown(found, test) for test in tests)] for labels, found in lines]
    best = (
        "The best in each row, and any within a standard error of it, are"
        if "se" in rows[0]
        else "The best in each row is"
    )
    marked = [Words(f"{best} marked.", f"{best} in bold.")] if len(tests) > 1 else []
    return Table(
        title, [*down, *map(name_in_words, tests)], body, [listed([*marked, *notes], " ")], len(down), summed
    )
