"""Figures of power: curves against n or a parameter, or a heat map where they would be too many."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gpustat.fields import PowerRow
from gpustat.output.figures import Chart, Panel, Pen
from gpustat.output.sweeps import Sweep, find_sweeps
from gpustat.output.table import SETTING_KEYS, grouped, label, setting, titled
from gpustat.output.words import distribution_in_words, spoken

MAX_CURVES, MAX_MAP_COLUMNS, MAX_MAP_ROWS = 7, 48, 90
Rows = Sequence[PowerRow]
Namer = Callable[[PowerRow], str]


def power_charts(rows: Rows) -> list[Chart]:
    charts = []
    for part in grouped(rows, [key for key in SETTING_KEYS if key != "method"]):
        methods, sides = ({row.get(key) for row in part} for key in ("method", "sidedness"))
        title = f"Power of {part[0]['sidedness']} tests" if len(sides) == 1 and all(sides) else "Power"
        title = spoken(titled(title, setting(part[0], without=["method"] if len(methods) > 1 else [])))
        name = partial(_name, len(methods) > 1, len(sides) > 1)
        sweeps = find_sweeps(part) if len(methods) == 1 else []
        for sweep in sweeps:
            panels = [
                Panel(spoken(label(own[0], "alt")), partial(_against_parameter, own, sweep))
                for own in grouped(part, ["alt"])
            ]
            charts.append(Chart("Power", f"{title}; {sweep.name} by {sweep.parameter}", panels))
        swept = {label for sweep in sweeps for label in sweep.values}
        if sweeps and all(row["test"] in swept for row in part):
            continue
        curves = grouped(part, ["test", "method"])
        charts += (
            _heat_maps(curves, title, name) if len(curves) > MAX_CURVES else [_curves(part, title, name)]
        )
    return charts


def _name(with_method: bool, with_sides: bool, row: PowerRow) -> str:
    name = spoken(label(row, "test"))
    if with_method:
        name += f", {row['method']}"
    if with_sides and row.get("sidedness"):
        name += f" ({row['sidedness']})"
    return name


def _curves(rows: Rows, title: str, name: Namer) -> Chart:
    """Curves of power against n; or against the family's parameter, where that has more values."""
    shapes = max(len({row["theta"] for row in part}) for part in grouped(rows, ["family"]))
    one_each = all(len({row["alt"] for row in part}) == 1 for part in grouped(rows, ["family", "theta"]))
    if (
        shapes > len({row["n"] for row in rows})
        and one_each
        and all(row["theta"] is not None for row in rows)
    ):
        parts = grouped(rows, ["family", "n"])
        panels = [
            Panel(f"{spoken(label(p[0], 'family'))}, n = {p[0]['n']}", partial(_by_test, p, name, True))
            for p in parts
        ]
    else:
        panels = [
            Panel(spoken(label(part[0], "alt")), partial(_by_test, part, name, False))
            for part in grouped(rows, ["alt"])
        ]
    return Chart("Power", title, panels)


def _draw_curve(pen: Pen, name: str, rows: Rows, x: Sequence[float]) -> object:
    order = np.argsort(x)
    power, error = np.array([(row["power"], row["se"]) for row in rows])[order].T
    # A narrower band would hide under the line.
    band = (power - 2 * error, power + 2 * error) if error.max() > 0.004 else ()
    return pen.curve(name, np.array(x)[order], power, *band)


def _by_test(rows: Rows, name: Namer, by_shape: bool, pen: Pen) -> None:
    def place(row: PowerRow) -> float:
        return (row["theta"] or 0.0) if by_shape else row["n"]

    for curve in grouped(rows, ("test", "method")):
        _draw_curve(pen, name(curve[0]), curve, list(map(place, curve)))
    pen.axes.axhline(rows[0]["alpha"], color="grey", linewidth=0.7, linestyle=":")
    pen.axes.set(ylabel="power", ylim=(-0.02, 1.02))
    pen.x_axis(list(map(place, rows)), "parameter of the family" if by_shape else "n")


def _against_parameter(rows: Rows, sweep: Sweep, pen: Pen) -> None:
    for curve in grouped([row for row in rows if row["test"] in sweep.values], ["n"]):
        line = _draw_curve(pen, f"n = {curve[0]['n']}", curve, [sweep.values[row["test"]] for row in curve])
        pen.mark_best(line, sweep.parameter)
    pen.axes.margins(y=0.15)
    pen.axes.set_ylabel("power")
    pen.x_axis(list(sweep.values.values()), sweep.parameter)


def _heat_maps(tests: list[list[PowerRow]], title: str, name: Namer) -> list[Chart]:
    """Heat maps of power. One-sided tests come first, and each kind is in order of mean power."""
    tests = sorted(
        tests,
        key=lambda own: (own[0].get("sidedness") != "one-sided", -np.mean([row["power"] for row in own])),
    )
    cases = [
        (case[0]["alt"], case[0]["n"])
        for case in grouped([row for own in tests for row in own], ["alt", "n"])
    ]
    alts = list(dict.fromkeys(alt for alt, _ in cases))
    cases.sort(key=lambda case: (alts.index(case[0]), case[1]))
    charts = []
    for top in range(0, len(tests), MAX_MAP_ROWS):
        for left in range(0, len(cases), MAX_MAP_COLUMNS):
            some, shown = tests[top : top + MAX_MAP_ROWS], cases[left : left + MAX_MAP_COLUMNS]
            size = max(7.0, 3.6 + 0.24 * len(shown)), 2.3 + 0.19 * len(some)
            panel = Panel("Power in percent", partial(_heat_map, some, shown, name))
            charts.append(
                Chart("Power", title + (" (continued)" if top or left else ""), [panel], False, size)
            )
    return charts


def _heat_map(tests: list[list[PowerRow]], cases: list[tuple[str, int]], name: Namer, pen: Pen) -> None:
    found = [{(row["alt"], row["n"]): row["power"] for row in own} for own in tests]
    grid, axes = np.array([[own.get(case, np.nan) for case in cases] for own in found]), pen.axes
    axes.imshow(grid, cmap="viridis", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    for (y, x), power in np.ndenumerate(grid):
        if not np.isnan(power):
            colour = "white" if power < 0.55 else "black"
            axes.text(
                x,
                y,
                f"{100 * power:.0f}",
                ha="center",
                va="center",
                fontsize=6,
                color=colour,
                in_layout=False,
            )
    axes.set_yticks(range(len(tests)), [pen.text(name(own[0])[:60]) for own in tests], fontsize=8)
    axes.set_xticks(
        range(len(cases)),
        [pen.text(f"{spoken(distribution_in_words(alt))[:40]}, n = {n}") for alt, n in cases],
        rotation=90,
        fontsize=7.5,
    )
    for k in range(1, len(cases)):
        if cases[k][0] != cases[k - 1][0]:
            axes.axvline(k - 0.5, color="white", linewidth=0.8)
    for k in range(1, len(tests)):
        if tests[k][0].get("sidedness") != "one-sided" == tests[k - 1][0].get("sidedness"):
            axes.axhline(k - 0.5, color="white", linewidth=2.5)
