"""Power and sample size: their results and tables. power_charts.py has the figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

from numpy.typing import NDArray

from gpustat.arrays import Floats
from gpustat.results.figures import Chart
from gpustat.results.paper import tests_across
from gpustat.results.power_charts import power_charts
from gpustat.results.result import Result
from gpustat.results.rows import KM_CAVEAT, AnyRow, PowerRow, SampleSizeRow
from gpustat.results.table import SETTING_KEYS, Table, cell, estimate, grouped, pivot, setting

UNLIKE_CAVEAT = (
    "A one-sided test has an edge over an omnibus one: --alternative two-sided compares like with like."
)


@dataclass(frozen=True, repr=False)
class PowerResult(Result):
    """What `power` returns. Index it by a test or an alternative."""

    rows: list[PowerRow]
    labels = ("test", "alt")
    has_paper_layout = True

    @property
    def power(self) -> float | Floats:
        """The power, or an array with each row's."""
        return cast("float | Floats", self._column("power"))

    def tables(self, layout: str) -> list[Table]:
        return power_tables(self.rows, layout)

    def charts(self) -> list[Chart]:
        return power_charts(self.rows)


@dataclass(frozen=True, repr=False)
class SampleSizeResult(Result):
    """What `sample_size` returns. Index it by a test or an alternative."""

    rows: list[SampleSizeRow]
    labels = ("test", "alt")

    @property
    def n(self) -> int | NDArray[Any] | None:
        """The sample size, or an array with each row's. None is a target that was not reached."""
        return cast("int | NDArray[Any] | None", self._column("n"))

    @property
    def power(self) -> float | Floats:
        """The power at that size."""
        return cast("float | Floats", self._column("power"))

    def tables(self, layout: str) -> list[Table]:
        return [
            Table(
                f"Sample size for power {part[0]['target_power']:g}: {setting(part[0])}",
                ["alt", "test", "sides", "n", "power"],
                [
                    [
                        r["alt"],
                        r["test"],
                        r["sidedness"],
                        cell(r["n"] or "not reached"),
                        estimate(r["power"], r["se"]),
                    ]
                    for r in part
                ],
                ["Standard errors in brackets.", *_caveats(part)],
                stub=2,
            )
            for part in grouped(_with_sidedness(self.rows), SETTING_KEYS[:-1])
        ]


def _with_sidedness(rows: Sequence[Any]) -> list[Any]:
    """Rows that were saved by version 0.1 lack it."""
    return [row if row.get("sidedness") else {**row, "sidedness": "not recorded"} for row in rows]


def _caveats(rows: Sequence[AnyRow]) -> list[str]:
    caveats = []
    if {"one-sided", "omnibus"} <= {row["sidedness"] for row in rows}:
        caveats.append(UNLIKE_CAVEAT)
    if rows[0]["method"] == "km":
        caveats.append(KM_CAVEAT[0].upper() + KM_CAVEAT[1:])
    return caveats


def peers(sidedness: str) -> str:
    """The class of tests that one may fairly be ranked with."""
    return "two-sided and omnibus" if sidedness in ("two-sided", "omnibus") else sidedness


def power_tables(rows: Sequence[PowerRow], layout: str) -> list[Table]:
    tables = []
    for part in grouped(_with_sidedness(rows), SETTING_KEYS):
        ordered = [row for same in grouped(part, ["alt"]) for row in same]
        reps = f"{part[0]['reps']:,} replications."
        if layout == "long":
            tables += pivot(
                f"Power: {setting(part[0])}",
                ordered,
                ["alt", "test", "sidedness"],
                lambda row: f"n = {row['n']}",
                lambda row: estimate(row["power"], row["se"]),
                [f"Standard errors in brackets; {reps}", *_caveats(part)],
            )
            continue
        for kind in dict.fromkeys(peers(row["sidedness"]) for row in part):
            alike = [row for row in ordered if peers(row["sidedness"]) == kind]
            sides = " and ".join(sorted({row["sidedness"] for row in alike}, reverse=True))
            error = max(row["se"] for row in alike)
            title = f"Power of {sides} tests: {setting(part[0])}"
            notes = [f"Standard errors are at most {error:.1g}; {reps}", *_caveats(alike)]
            tables.append(
                tests_across(
                    title, alike, ["alt", "n"], lambda row: row["power"], 2 if error > 0.01 else 3, notes
                )
            )
    return tables
