"""Distributions against ageing classes: the result, its tables and its figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from gpustat.fields import ClassRow
from gpustat.output.figures import Chart, Panel, Pen
from gpustat.output.table import Number, Table, cross_tables, grouped, label, significant
from gpustat.output.words import joined, listed, maths, number_in_latex, spoken
from gpustat.results.result import Result

NOT_APPLICABLE = "n/a"
SHADES = {"yes": 0.0, "both": 0.25, None: 0.5, "dual": 0.75, "no": 1.0}


@dataclass(frozen=True, repr=False)
class ClassesResult(Result):
    """The ageing classes that `classes` returns. Index it by a distribution or a class, and then by "holds".

    Attributes
    ----------
    rows : list of dict
        A row for each distribution and class, with `holds`, and with `fails_at` where the class is refuted.
    meta : dict
        The version, warnings and notes.
    """

    rows: list[ClassRow]
    labels = ("alt", "class")

    def tables(self, layout: str) -> list[Table]:
        tables = cross_tables(
            "Ageing classes",
            self.rows,
            ["class"],
            lambda row: label(row, "alt"),
            lambda row: row["holds"] or NOT_APPLICABLE,
            _notes(self.rows),
        )
        if refuted := [row for row in self.rows if row["holds"] == "no"]:
            tables.append(_counterexamples(refuted))
        return tables

    def charts(self) -> list[Chart]:
        distributions, classes = (len(grouped(self.rows, [key])) for key in ("alt", "class"))
        size = max(5.5, 2.5 + 0.55 * classes), 1.8 + 0.32 * distributions
        return [Chart("Classes", "Ageing classes", [Panel("", partial(_map, self.rows))], False, size)]


def _notes(rows: Sequence[ClassRow]) -> list[str]:
    alts_by_reach: dict[str, list[str]] = {}
    for [row, *_] in grouped(rows, ["alt"]):
        survival = row["last_survival"]
        alts_by_reach.setdefault(f"{survival:.{1 if survival < 0.01 else 2}g}", []).append(label(row, "alt"))
    reaches = [
        joined(maths(survival, number_in_latex(survival)), " for ", listed(alts))
        for survival, alts in alts_by_reach.items()
    ]
    notes: list[str] = [
        "A dual class has the reverse inequality, and the exponential is in both.",
        "A no is certain. A yes, a dual or a both is a numerical check on a grid, and no proof.",
        joined("The grid went into the tail as far as a survival of ", listed(reaches, "; "), "."),
    ]
    for own in grouped([row for row in rows if row["reason"]], ["alt", "reason"]):
        names, verb = listed(row["class"] for row in own), "does" if len(own) == 1 else "do"
        notes.append(
            joined(names, f" {verb} not apply to ", label(own[0], "alt"), f", as {own[0]['reason']}.")
        )
    return notes


def _counterexamples(rows: Sequence[ClassRow]) -> Table:
    def figure(value: float | None) -> str:
        return Number(significant(value, 4))  # with its own decimals, as these differ widely in size

    return Table(
        "Where each inequality fails",
        ["alt", "class", "at", "this side", "exceeds", "by"],
        [
            [
                label(row, "alt"),
                row["class"],
                (row["fails_at"] or "-").replace(",", ", "),
                *map(figure, (row["smaller_side"], row["larger_side"], row["excess"])),
            ]
            for row in rows
        ],
        ["The first side should be at most the second."],
        stub=3,
    )


def _map(rows: Sequence[ClassRow], pen: Pen) -> None:
    lines = grouped(rows, ["alt"])
    pen.axes.imshow(
        [[SHADES[row["holds"]] for row in line] for line in lines],
        cmap="coolwarm",
        vmin=-0.3,
        vmax=1.3,
        aspect="auto",
    )
    for y, line in enumerate(lines):
        for x, row in enumerate(line):
            pen.axes.text(x, y, row["holds"] or NOT_APPLICABLE, ha="center", va="center", fontsize=8)
    pen.axes.set_xticks(
        range(len(lines[0])), [pen.text(row["class"][:30]) for row in lines[0]], rotation=45, ha="right"
    )
    pen.axes.set_yticks(range(len(lines)), [pen.text(spoken(label(line[0], "alt"))[:40]) for line in lines])
