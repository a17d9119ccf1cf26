"""The layout that papers print: cases down and tests across, with a mean row and the best in bold."""

from collections.abc import Callable, Sequence

from gpustat.results.table import Best, Number, Row, Table, cell, grouped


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
        ([cell(case[0][key]) for key in down], {row["test"]: value(row) for row in case})
        for case in grouped(rows, down)
    ]
    shared = [found for _, found in lines if len(found) == len(tests)]
    if summed := len(shared) > 1:
        means = {test: sum(found[test] for found in shared) / len(shared) for test in tests}
        lines.append((["mean", *[""] * (len(down) - 1)], means))

    def shown(found: dict[str, float], test: str) -> str:
        if test not in found:
            return "-"
        text, best = (f"{x:.{digits}f}" for x in (found[test], max(found.values())))
        return Best(text) if text == best and len(tests) > 1 else Number(text)

    body = [[*labels, *(shown(found, test) for test in tests)] for labels, found in lines]
    marked = ["The best in each row is marked."] if len(tests) > 1 else []
    return Table(title, [*down, *tests], body, [" ".join([*marked, *notes])], len(down), summed)
