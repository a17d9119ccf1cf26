"""The layout that papers print: cases down and tests across, with a mean row and the best in bold."""

from collections.abc import Callable, Sequence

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
    """Tests that are level to the digits shown are all bold. The mean is over the cases that all have."""
    tests = list(dict.fromkeys(row["test"] for row in rows))
    lines = [
        ([label(case[0], key) for key in down], {row["test"]: value(row) for row in case})
        for case in grouped(rows, down)
    ]
    shared = [found for _, found in lines if len(found) == len(tests)]
    if summed := len(shared) > 1:
        means = {test: sum(found[test] for found in shared) / len(shared) for test in tests}
        lines.append(([Words("mean", "Mean"), *[""] * (len(down) - 1)], means))

    def shown(found: dict[str, float], test: str) -> str:
        if test not in found:
            return "-"
        text, best = (f"{x:.{digits}f}" for x in (found[test], max(found.values())))
        return Best(text) if text == best and len(tests) > 1 else Number(text)

    body = [[*labels, *(shown(found, test) for test in tests)] for labels, found in lines]
    marked = (
        [Words("The best in each row is marked.", "The best in each row is in bold.")]
        if len(tests) > 1
        else []
    )
    return Table(
        title, [*down, *map(name_in_words, tests)], body, [listed([*marked, *notes], " ")], len(down), summed
    )
