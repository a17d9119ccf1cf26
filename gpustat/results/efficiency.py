"""Pitman and Bahadur efficiencies: their result, tables and figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from gpustat.fields import AnyRow, BahadurRow, EfficiencyRow
from gpustat.output.figures import COLOURS, Chart, Panel, Pen
from gpustat.output.paper import tests_across
from gpustat.output.sweeps import Sweep, find_sweeps
from gpustat.output.table import Number, Table, cross_tables, grouped, label, setting, significant, titled
from gpustat.output.words import distribution_in_words, joined, listed, maths, name_in_words, spoken
from gpustat.results.result import Result, ValueOrArray

_POWERS = {
    -0.5: maths("sigma0 / sqrt(n)", r"\sigma_0/\sqrt{n}"),
    0: maths("sigma0", r"\sigma_0"),
    0.5: maths("sigma0 sqrt(n)", r"\sigma_0\sqrt{n}"),
}


@dataclass(frozen=True, repr=False)
class EfficiencyResult(Result):
    """The efficiencies that `efficiency` returns. Index it by a test or a family.

    Attributes
    ----------
    pae : float or numpy.ndarray
        The Pitman asymptotic efficiency.
    bahadur : float or numpy.ndarray
        The Bahadur efficiency, with kind="bahadur".
    rows : list of dict
        A row for each test and family, which also has `relative_efficiency`.
    meta : dict
        The version, warnings and notes.
    """

    rows: list[EfficiencyRow] | list[BahadurRow]
    labels = ("test", "family")
    has_paper_layout = True

    @property
    def pae(self) -> ValueOrArray:
        """The Pitman efficiency, or an array with each row's."""
        return self._column("pae")

    @property
    def bahadur(self) -> ValueOrArray:
        """The Bahadur efficiency, or an array with each row's. It needs kind="bahadur"."""
        return self._column("bahadur")

    def tables(self, layout: str) -> list[Table]:
        return efficiency_tables(self.rows, layout)

    def charts(self) -> list[Chart]:
        return efficiency_charts(self.rows)


def _decimals(key: str, digits: int | None, row: AnyRow) -> str:
    return (
        "-"
        if row.get(key) is None
        else Number(f"{row[key]:.{digits or row.get('digits', 6)}f}").of(round(row[key], 9))
    )


def _scale_note(rows: Sequence[AnyRow]) -> str:
    others = {label(row, "test"): rate for row in rows if (rate := row.get("rate", -0.5)) != -0.5}
    parts = [joined("The null standard deviation tends to ", _POWERS[-0.5])]
    for rate in dict.fromkeys(others.values()):
        power = _POWERS.get(rate) or maths(f"sigma0 n^{rate:g}", rf"\sigma_0 n^{{{rate:g}}}")
        parts.append(joined(power, " for ", listed(test for test in others if others[test] == rate)))
    return joined(listed(parts, "; "), ".")


def efficiency_tables(rows: Sequence[AnyRow], layout: str) -> list[Table]:
    tables = []
    for part in grouped(rows, ["form", "reference"]):
        if pitman := [row for row in part if "pae" in row]:
            tables += _pitman_tables(pitman, layout)
        if bahadur := [row for row in part if "bahadur" in row]:
            tables += _bahadur_tables(bahadur, layout)
    return tables


def _by_family(
    title: str, rows: Sequence[AnyRow], down: list[str], key: str, digits: int | None, notes: list[str]
) -> list[Table]:
    return cross_tables(
        title, rows, down, lambda row: label(row, "family"), partial(_decimals, key, digits), notes
    )


def _pitman_tables(rows: Sequence[AnyRow], layout: str) -> list[Table]:
    subject: str = "Pitman efficiency of one-sided tests"
    if either_way := {label(row, "test"): 0 for row in rows if row.get("sidedness") == "two-sided"}:
        subject = joined(subject, " (but ", listed(either_way), ": two-sided)")
    title = titled(subject, setting(rows[0]))
    best = {row["family"]: row["best_pae"] for row in rows if "best_pae" in row}
    each = listed(
        joined("infinite" if pae is None else f"{pae:.4f}", " along ", distribution_in_words(name))
        for name, pae in best.items()
    )
    bests: list[str] = [joined("The best possible: ", each, ".")] if best else []
    if layout == "paper":
        return [tests_across(title, rows, ["family"], lambda row: row["pae"], 4, bests, None)]

    # A test has one line, though a family may support fewer of its digits.
    digits = {
        own[0]["test"]: max(4, *(row.get("digits", 6) for row in own)) for own in grouped(rows, ["test"])
    }
    shown = [{**row, "sigma0": significant(row["sigma0"], digits[row["test"]])} for row in rows]
    tables = _by_family(title, shown, ["test", "sigma0"], "pae", None, [_scale_note(rows)])
    if best:
        tables += _by_family(
            "Share of the best possible efficiency", rows, ["test"], "share_of_best", 4, bests
        )
    if any(row["test"] != row["reference"] for row in rows):
        title = joined("Efficiency relative to ", label(rows[0], "reference"))
        notes = ["The squared ratio of Pitman efficiencies, where both are positive."]
        tables += _by_family(title, rows, ["test"], "relative_efficiency", 4, notes)
    return tables


def _bahadur_tables(rows: Sequence[AnyRow], layout: str) -> list[Table]:
    title = titled("Local approximate Bahadur efficiency", setting(rows[0]))
    notes = ["Relative to the likelihood-ratio test, which has 1."]
    if layout == "paper":
        return [tests_across(title, rows, ["family"], lambda row: row["bahadur"], 2, notes, None)]
    return _by_family(title, rows, ["test", "sidedness"], "bahadur", 2, notes)


class Measure(NamedTuple):
    """The kind of efficiency that a figure shows, with its name and its field in the rows."""

    name: str
    key: str
    best_key: str | None  # without one, the best is 1
    share_key: str
    share_name: str


MEASURES = (
    Measure("Pitman efficiency", "pae", "best_pae", "share_of_best", "share of the best possible efficiency"),
    Measure("Bahadur efficiency", "bahadur", None, "bahadur", "efficiency relative to the likelihood ratio"),
)


def efficiency_charts(rows: Sequence[AnyRow]) -> list[Chart]:
    charts = []
    for measure in MEASURES:
        for part in grouped([row for row in rows if measure.key in row], ["form"]):
            title = spoken(titled(measure.name, setting(part[0])))
            sweeps, families = find_sweeps(part), grouped(part, ["family"])
            for sweep in sweeps:
                panels = [
                    Panel(
                        spoken(label(own[0], "family")),
                        partial(_against_parameter, measure, own, sweep, sweeps),
                    )
                    for own in families
                ]
                charts.append(Chart("Efficiency", title, panels))
            if not sweeps:
                tests = list(dict.fromkeys(row["test"] for row in part))
                panel = Panel("", partial(_shares, measure, families, tests))
                charts.append(
                    Chart("Efficiency", title, [panel], size=(7.5, max(3.0, 1.4 + 0.24 * len(tests))))
                )
    return charts


def _against_parameter(
    measure: Measure, rows: Sequence[AnyRow], sweep: Sweep, sweeps: list[Sweep], pen: Pen
) -> None:
    x, y = zip(
        *sorted((sweep.values[row["test"]], row[measure.key]) for row in rows if row["test"] in sweep.values),
        strict=True,
    )
    pen.mark_best(pen.curve(sweep.name, x, y), sweep.parameter)
    ends = [x[0], x[-1]]
    for row in rows:
        if not any(row["test"] in other.values for other in sweeps):
            pen.curve(spoken(label(row, "test")), ends, [row[measure.key]] * 2, marker="", linewidth=1)
    best = rows[0][measure.best_key] if measure.best_key else 1.0
    if best is not None:
        pen.curve("best possible", ends, [best] * 2, color="grey", linestyle=":", marker="")
    pen.axes.margins(y=0.15)
    pen.axes.set_ylabel(measure.name)
    pen.x_axis(x, sweep.parameter)


def _shares(measure: Measure, families: list[list[AnyRow]], tests: list[str], pen: Pen) -> None:
    for own in families:
        shares, places = [row[measure.share_key] for row in own], [tests.index(row["test"]) for row in own]
        pen.curve(spoken(label(own[0], "family")), shares, places, linestyle="", markersize=5, alpha=0.85)
    pen.axes.axvline(1, color=COLOURS[-1], linewidth=0.7, linestyle=":")
    pen.axes.set_yticks(range(len(tests)), [pen.text(spoken(name_in_words(test))[:60]) for test in tests])
    pen.axes.set(xlabel=measure.share_name, ylim=(len(tests) - 0.5, -0.5))
    pen.axes.grid(alpha=0.25)
