"""Power and sample size: their results and tables. power_charts.py has the figures."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from gpustat.distributions.families import FAMILIES
from gpustat.distributions.resolve import resolve_distribution
from gpustat.errors import GpustatError
from gpustat.fields import KM_CAVEAT, AnyRow, PowerRow, SampleSizeRow
from gpustat.output.figures import Chart
from gpustat.output.paper import tests_across
from gpustat.output.power_charts import power_charts
from gpustat.output.table import (
    SETTING_KEYS,
    Number,
    Table,
    cell,
    cross_tables,
    estimate,
    grouped,
    label,
    setting,
    titled,
)
from gpustat.output.words import Words, joined, maths, number_in_latex, size_in_words, terminal_only
from gpustat.results.result import Result, ValueOrArray

UNLIKE_CAVEAT = (
    "A one-sided test has an edge over an omnibus one: --alternative two-sided compares like with like."
)
SIZE_NOTE = "The size is the share of exponential samples that the rule rejects."


@dataclass(frozen=True, repr=False)
class PowerResult(Result):
    """The table of powers that `power` returns. Index it by a test, an alternative or a null.

    Attributes
    ----------
    power : float or numpy.ndarray
        The power, or an array with each row's.
    rows : list of dict
        A row for each test, alternative, n and alpha, with `power` and `se`.
    meta : dict
        The version, back end, seed, replications, warnings and notes.
    """

    rows: list[PowerRow]
    labels = ("test", "alt", "null")
    has_paper_layout = True

    @property
    def power(self) -> ValueOrArray:
        """The power, or an array with each row's."""
        return self._column("power")

    def tables(self, layout: str) -> list[Table]:
        return power_tables(self.rows, layout)

    def charts(self) -> list[Chart]:
        return power_charts(self.rows)


@dataclass(frozen=True, repr=False)
class SampleSizeResult(Result):
    """The sample sizes that `sample_size` returns. Index it by a test, an alternative or a null.

    Attributes
    ----------
    n : int, None or numpy.ndarray
        The sample size. It is None if `max_n` falls short.
    power : float or numpy.ndarray
        The simulated power at that n, or at `max_n`.
    rows : list of dict
        A row for each test, alternative and alpha, with `n`, `power`, `se` and `reached`.
    meta : dict
        The version, back end, seed, replications, warnings and notes.
    """

    rows: list[SampleSizeRow]
    labels = ("test", "alt", "null")

    @property
    def n(self) -> ValueOrArray:
        """The sample size, or an array with each row's. None is a target that was not reached."""
        return self._column("n")

    @property
    def power(self) -> ValueOrArray:
        """The power at that size."""
        return self._column("power")

    def tables(self, layout: str) -> list[Table]:
        return [
            Table(
                titled(f"Sample size for power {part[0]['target_power']:g}", setting(part[0])),
                ["alt", "test", "sides", "n", "power"],
                [
                    [
                        label(r, "alt"),
                        label(r, "test"),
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
    caveats: list[str] = []
    if {"one-sided", "omnibus"} <= {row["sidedness"] for row in rows}:
        caveats.append(terminal_only(UNLIKE_CAVEAT))
    if rows[0]["method"] == "km" and not rows[0].get("null"):
        caveats.append(
            Words(KM_CAVEAT[0].upper() + KM_CAVEAT[1:], "The censoring distribution is taken as known.")
        )
    return caveats


def is_size(row: AnyRow) -> bool:
    """Whether a row's alternative is its null. Rows of version 0.4 or earlier tell it only by their names."""
    if "is_size" in row:
        return bool(row["is_size"])
    null = row.get("null") or "exponential"
    return _member_named(row["alt"]) == _member_named(null)


def _member_named(label: str) -> tuple[str, float | None]:
    """A built-in family and its shape. Any other distribution is known by its label."""
    if label.partition(":")[0].strip().lower() in FAMILIES:
        with suppress(GpustatError):  # a user's function may have a family's name
            member = resolve_distribution(label)
            return ("exponential", None) if member.is_exponential else (member.family, member.shape)
    return label, None


def peers(sidedness: str) -> str:
    """The class of tests that one may fairly be ranked with."""
    return "two-sided and omnibus" if sidedness in ("two-sided", "omnibus") else sidedness


def _error_note(error: float, reps: int) -> Words:
    largest = f"{error:.1g}"
    return joined(
        "Standard errors are at most ", maths(largest, number_in_latex(largest)), f"; {reps:,} replications."
    )


def _decimals(error: float) -> int:
    return 2 if error > 0.01 else 3


def _by_size(
    title: str, rows: Sequence[AnyRow], down: list[str], keys: tuple[str, str], notes: list[str]
) -> list[Table]:
    """Tables of a rate, with a column for each n. `keys` name the rate and its error.

    In print a note takes the place of the errors, to save the width.
    """
    if not rows:
        return []
    rate, error = keys
    largest, reps = max(row[error] for row in rows), rows[0]["reps"]

    def shown(row: AnyRow) -> str:
        number = Number(estimate(row[rate], row[error]))
        number.in_print = f"{row[rate]:.{_decimals(largest)}f}"
        return number

    errors = Words(f"Standard errors in brackets; {reps:,} replications.", _error_note(largest, reps))
    return cross_tables(title, rows, down, lambda row: size_in_words(row["n"]), shown, [errors, *notes])


def power_tables(rows: Sequence[PowerRow], layout: str) -> list[Table]:
    tables = []
    for part in grouped(_with_sidedness(rows), SETTING_KEYS):
        choices = setting(part[0])
        with_size = [row for row in part if "size" in row]
        tables += _by_size(
            titled("True size", choices), with_size, ["test", "sidedness"], ("size", "size_se"), [SIZE_NOTE]
        )
        ordered = [row for same in grouped(part, ["alt"]) for row in same]
        if layout == "long":
            tables += _by_size(
                titled("Power", choices),
                ordered,
                ["alt", "test", "sidedness"],
                ("power", "se"),
                _caveats(part),
            )
            continue
        for kind in dict.fromkeys(peers(row["sidedness"]) for row in part):
            alike = [row for row in ordered if peers(row["sidedness"]) == kind]
            sides = " and ".join(sorted({row["sidedness"] for row in alike}, reverse=True))
            error = max(row["se"] for row in alike)
            title = titled(f"Power of {sides} tests", choices)
            notes = [_error_note(error, part[0]["reps"]), *_caveats(alike)]
            decimals = _decimals(error)
            tables.append(
                tests_across(title, alike, ["alt", "n"], lambda row: row["power"], decimals, notes, is_size)
            )
    return tables
