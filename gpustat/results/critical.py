"""Critical values: their result, tables and figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from gpustat.fields import CriticalRow
from gpustat.output.figures import Chart, Panel, Pen
from gpustat.output.table import (
    SETTING_KEYS,
    Table,
    cross_tables,
    estimate,
    full_name,
    grouped,
    setting,
    significant,
    titled,
)
from gpustat.output.words import joined, spoken
from gpustat.results.result import Result, ValueOrArray


@dataclass(frozen=True, repr=False)
class CriticalValuesResult(Result):
    """The table of critical values that `critical_values` returns. Index it by a test or a null.

    Attributes
    ----------
    value : float or numpy.ndarray
        The critical value, or an array with each row's.
    rows : list of dict
        A row for each test, n and level, with `value`, `se`, `ci_low`, `ci_high` and `tail`.
    meta : dict
        The version, back end, seed, replications, warnings and notes.
    """

    rows: list[CriticalRow]
    labels = ("test", "null")

    @property
    def value(self) -> ValueOrArray:
        """The critical value, or an array with each row's."""
        return self._column("value")

    def tables(self, layout: str) -> list[Table]:
        return critical_tables(self.rows)

    def charts(self) -> list[Chart]:
        return critical_charts(self.rows)


def critical_tables(rows: Sequence[CriticalRow]) -> list[Table]:
    tables = []
    for part in grouped(rows, ("test", "tails", "tail", *SETTING_KEYS)):
        first = part[0]
        sides = "one side of a two-sided test" if first["tails"] == 2 else first.get("sidedness")
        note = f"Reject {'above' if first['tail'] == 'upper' else 'below'} the value"
        if sides:
            note += f" ({sides})"
        errors = (
            f" Standard errors in brackets; {reps:,} replications." if (reps := first.get("reps")) else ""
        )
        tables += cross_tables(
            titled(joined("Critical values of ", full_name(first)), setting(first)),
            part,
            ["n"],
            lambda row: f"{100 * row['level']:.10g}%",
            lambda row: (
                significant(row["value"], 10) if row.get("exact") else estimate(row["value"], row["se"])
            ),
            [f"{note}.{errors}"],
        )
    return tables


def critical_charts(rows: Sequence[CriticalRow]) -> list[Chart]:
    return [
        Chart(
            "Critical values",
            spoken(titled("Critical values", setting(part[0], without=["method"]))),
            [
                Panel(
                    spoken(full_name(own[0])) + (f", {own[0]['method']}" if own[0]["censoring"] else ""),
                    partial(_curves, own),
                )
                for own in grouped(part, ["test", "method"])
            ],
        )
        for part in grouped(rows, [key for key in SETTING_KEYS if key != "method"])
    ]


def _curves(rows: Sequence[CriticalRow], pen: Pen) -> None:
    for curve in grouped(sorted(rows, key=lambda row: row["n"]), ("level", "tail", "tails")):
        first = curve[0]
        band = (
            ([row["ci_low"] for row in curve], [row["ci_high"] for row in curve])
            if all(row["se"] is not None for row in curve)
            else ()
        )
        name = f"{100 * first['level']:g}%" + (f", {first['tail']}" if first["tails"] == 2 else "")
        pen.curve(name, [row["n"] for row in curve], [row["value"] for row in curve], *band)
    pen.axes.set_ylabel("critical value")
    pen.x_axis([row["n"] for row in rows], "n")
