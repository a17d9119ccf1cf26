"""A statistic's limit under alternatives: its result, tables and figure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

from gpustat.fields import DepartureRow
from gpustat.output.figures import Chart, Panel, Pen
from gpustat.output.table import Number, Table, cross_tables, grouped, label, setting, titled
from gpustat.output.words import joined, listed, maths, size_in_words, spoken
from gpustat.results.result import Result, ValueOrArray

HEADINGS = {
    "limit": maths("limit", r"\delta"),
    "sigma": maths("sigma", r"\sigma"),
    "null_limit": maths("null limit", r"\delta_0"),
    "sigma0": maths("sigma0", r"\sigma_0"),
}


@dataclass(frozen=True, repr=False)
class DepartureResult(Result):
    """The large-sample limits that `departure` returns. Index it by a test or an alternative.

    Attributes
    ----------
    limit : float, None or numpy.ndarray
        The statistic's limit under the alternative. It is None if it is infinite.
    sigma : float, None or numpy.ndarray
        The limit of sqrt(n) times its standard deviation there.
    rows : list of dict
        A row for each test, alternative and n, which also has `null_limit` and `sigma0`.
    meta : dict
        The version, warnings and notes.
    """

    rows: list[DepartureRow]
    labels = ("test", "alt")

    @property
    def limit(self) -> ValueOrArray:
        """The limit, or an array with each row's. None is infinite."""
        return self._column("limit")

    @property
    def sigma(self) -> ValueOrArray:
        """The standard deviation, or an array with each row's. None is infinite."""
        return self._column("sigma")

    def tables(self, layout: str) -> list[Table]:
        cases = [own[0] for own in grouped(self.rows, ["test", "alt"])]
        tables = [
            Table(
                titled("Large-sample limits", setting(cases[0], without=["alpha", "alternative"])),
                ["test", "alt", *HEADINGS.values()],
                [
                    [label(row, "test"), label(row, "alt"), *(_figure(row, key) for key in HEADINGS)]
                    for row in cases
                ],
                _notes(cases),
                stub=2,
            )
        ]
        if "n" in self.rows[0]:
            tables += cross_tables(
                titled("Large-sample power", setting(self.rows[0])),
                self.rows,
                ["test", "alt"],
                lambda row: size_in_words(row["n"]),
                lambda row: "-" if row["normal_power"] is None else Number(f"{row['normal_power']:.3f}"),
                ["It takes the statistic to be normal, which is rough even at n in the hundreds."],
            )
        return tables

    def charts(self) -> list[Chart]:
        cases = [own[0] for own in grouped(self.rows, ["test", "alt"])]
        panels = [
            Panel(spoken(label(own[0], "test")), partial(_limits, own)) for own in grouped(cases, ["test"])
        ]
        title = titled("The statistic's limit", setting(cases[0], without=["alpha", "alternative"]))
        return [Chart("Limits", spoken(title), panels)]


def _figure(row: DepartureRow, key: str) -> str:
    value = cast("float | None", row.get(key))
    digits = max(row["digits"], 4) if key in ("null_limit", "sigma0") else row["digits"]
    # Each keeps the digits that it has, and not its column's decimals.
    return "infinite" if value is None else Number(f"{value:#.{digits}g}".rstrip(".") if value else "0")


def _notes(rows: Sequence[DepartureRow]) -> list[str]:
    spread = maths("sigma / sqrt(n)", r"\sigma/\sqrt{n}")
    notes: list[str] = [
        joined("In large samples the statistic is normal about its limit, with deviation ", spread, ".")
    ]
    for own in grouped([row for row in rows if row["rate"] != -0.5], ["rate"]):
        tests, power = listed(dict.fromkeys(label(row, "test") for row in own)), f"{own[0]['rate'] + 0.5:g}"
        notes.append(
            joined(
                "For ", tests, ", that is after dividing it by ", maths(f"n^{power}", f"n^{{{power}}}"), "."
            )
        )
    return notes


def _limits(rows: Sequence[DepartureRow], pen: Pen) -> None:
    """A curve for each family against its parameter; or a point for each alternative, if none is swept."""
    families = grouped(rows, ["family"])
    is_sweep = all(row["theta"] is not None for row in rows) and any(len(own) > 1 for own in families)
    if is_sweep:
        for own in families:
            points = sorted((row["theta"] or 0.0, _or_nan(row["limit"])) for row in own)
            pen.curve(spoken(label(own[0], "family")), *zip(*points, strict=True))
        pen.x_axis([row["theta"] or 0.0 for row in rows], "parameter of the family")
    else:
        for place, row in enumerate(rows):
            pen.curve(spoken(label(row, "alt")), [place], [_or_nan(row["limit"])], linestyle="", markersize=7)
        pen.axes.set(xticks=[], xlim=(-0.5, len(rows) - 0.5))
    pen.curve(
        "exponential",
        pen.axes.get_xlim(),
        [rows[0]["null_limit"]] * 2,
        color="grey",
        linestyle=":",
        marker="",
    )
    pen.axes.set_ylabel("limit")


def _or_nan(value: float | None) -> float:
    """Matplotlib leaves a gap at NaN."""
    return math.nan if value is None else value
