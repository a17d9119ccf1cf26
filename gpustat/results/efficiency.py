"""Pitman efficiencies: their result, tables and figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

from gpustat.arrays import Floats
from gpustat.results.figures import COLOURS, Chart, Panel, Pen
from gpustat.results.paper import tests_across
from gpustat.results.result import Result
from gpustat.results.rows import AnyRow, EfficiencyRow
from gpustat.results.sweeps import Sweep, find_sweeps
from gpustat.results.table import Number, Table, grouped, pivot, setting, significant

_POWERS = {-0.5: "sigma0 / sqrt(n)", 0: "sigma0", 0.5: "sigma0 sqrt(n)"}


@dataclass(frozen=True, repr=False)
class EfficiencyResult(Result):
    """What `efficiency` returns. Index it by a test or a family."""

    rows: list[EfficiencyRow]
    labels = ("test", "family")
    has_paper_layout = True

    @property
    def pae(self) -> float | Floats:
        """The Pitman efficiency, or an array with each row's."""
        return cast("float | Floats", self._column("pae"))

    def tables(self, layout: str) -> list[Table]:
        return efficiency_tables(self.rows, layout)

    def charts(self) -> list[Chart]:
        return efficiency_charts(self.rows)


def _decimals(key: str, digits: int | None, row: AnyRow) -> str:
    return "-" if row.get(key) is None else Number(f"{row[key]:.{digits or row.get('digits', 6)}f}")


def _scale_note(rows: Sequence[AnyRow]) -> str:
    others = {row["test"]: rate for row in rows if (rate := row.get("rate", -0.5)) != -0.5}
    exceptions = [
        f"{_POWERS.get(rate, f'sigma0 n^{rate:g}')} for "
        f"{', '.join(test for test in others if others[test] == rate)}"
        for rate in dict.fromkeys(others.values())
    ]
    return (
        "The null standard deviation tends to sigma0 / sqrt(n)"
        + "".join(f"; {line}" for line in exceptions)
        + "."
    )


def efficiency_tables(rows: Sequence[EfficiencyRow], layout: str) -> list[Table]:
    tables = []
    for part in grouped(rows, ["form", "reference"]):
        either_way = ", ".join({row["test"]: 0 for row in part if row.get("sidedness") == "two-sided"})
        sides = "one-sided tests" + (f" (but {either_way}: two-sided)" if either_way else "")
        first, title = part[0], f"Pitman efficiency of {sides}: {setting(part[0])}"
        best = {row["family"]: row["best_pae"] for row in part if "best_pae" in row}
        listed = ", ".join(f"{pae:.4f} along {name}" for name, pae in best.items())
        bests = [f"The best possible: {listed}."] if best else []
        if layout == "paper":
            tables.append(tests_across(title, part, ["family"], lambda row: row["pae"], 4, bests))
            continue

        def by_family(
            title: str, key: str, digits: int | None, notes: list[str], lines: Sequence[AnyRow] = part
        ) -> list[Table]:
            down = ["test", "sigma0"] if key == "pae" else ["test"]
            return pivot(
                title, lines, down, lambda line: line["family"], partial(_decimals, key, digits), notes
            )

        shown = [{**row, "sigma0": significant(row["sigma0"], row.get("digits", 6))} for row in part]
        tables += by_family(title, "pae", None, [_scale_note(part)], shown)
        tables += (
            by_family("Share of the best possible efficiency", "share_of_best", 4, bests) if best else []
        )
        if any(row["test"] != row["reference"] for row in part):
            notes = ["The squared ratio of Pitman efficiencies, where both are positive."]
            tables += by_family(
                f"Efficiency relative to {first['reference']}", "relative_efficiency", 4, notes
            )
    return tables


def efficiency_charts(rows: Sequence[EfficiencyRow]) -> list[Chart]:
    charts = []
    for part in grouped(rows, ["form"]):
        title, sweeps, families = (
            f"Pitman efficiency: {setting(part[0])}",
            find_sweeps(part),
            grouped(part, ["family"]),
        )
        for sweep in sweeps:
            panels = [
                Panel(own[0]["family"], partial(_against_parameter, own, sweep, sweeps)) for own in families
            ]
            charts.append(Chart("Efficiency", title, panels))
        if not sweeps:
            tests = list(dict.fromkeys(row["test"] for row in part))
            size = 7.5, max(3.0, 1.4 + 0.24 * len(tests))
            charts.append(
                Chart("Efficiency", title, [Panel("", partial(_shares, families, tests))], size=size)
            )
    return charts


def _against_parameter(rows: Sequence[EfficiencyRow], sweep: Sweep, sweeps: list[Sweep], pen: Pen) -> None:
    x, y = zip(
        *sorted((sweep.values[row["test"]], row["pae"]) for row in rows if row["test"] in sweep.values),
        strict=True,
    )
    pen.mark_best(pen.curve(sweep.name, x, y), sweep.parameter)
    ends = [x[0], x[-1]]
    for row in rows:
        if not any(row["test"] in other.values for other in sweeps):
            pen.curve(row["test"], ends, [row["pae"]] * 2, marker="", linewidth=1)
    pen.curve("best possible", ends, [rows[0]["best_pae"]] * 2, color="grey", linestyle=":", marker="")
    pen.axes.margins(y=0.15)
    pen.axes.set_ylabel("Pitman efficiency")
    pen.x_axis(x, sweep.parameter)


def _shares(families: list[list[EfficiencyRow]], tests: list[str], pen: Pen) -> None:
    for k, own in enumerate(families):
        shares, places = [row["share_of_best"] for row in own], [tests.index(row["test"]) for row in own]
        pen.curve(
            own[0]["family"], shares, places, linestyle="", marker="os^DvP*"[k % 7], markersize=5, alpha=0.85
        )
    pen.axes.axvline(1, color=COLOURS[-1], linewidth=0.7, linestyle=":")
    pen.axes.set_yticks(range(len(tests)), [pen.text(test[:60]) for test in tests])
    pen.axes.set(xlabel="share of the best possible efficiency", ylim=(len(tests) - 0.5, -0.5))
    pen.axes.grid(alpha=0.25)
