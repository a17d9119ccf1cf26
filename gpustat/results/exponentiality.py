"""The test of a data set: its result and table. data_charts.py has the figures."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from gpustat.arrays import Floats
from gpustat.errors import GpustatError
from gpustat.results.data_charts import data_panels
from gpustat.results.figures import MAX_PANELS, Chart
from gpustat.results.result import Result, renamed_rows
from gpustat.results.rows import TestRow
from gpustat.results.table import Number, Table, estimate, grouped, label, setting, significant, titled
from gpustat.results.text import as_text
from gpustat.results.words import joined, size_in_words

if TYPE_CHECKING:
    from gpustat.lifetimes.sample import Lifetimes
    from gpustat.lifetimes.units import Units

GROUPS_TO_PLOT = MAX_PANELS // 3  # each has two panels of data, and at least one of a null
ADVICE = {
    "evidence of ageing": "Units fail more as they age, so replacing them in time may pay.",
    "evidence of improving with age": "Failures come early: look to burn-in or weak batches, not replacing.",
    "evidence against exponentiality": "The failure rate is not constant; --plot shows how it changes.",
}


class RoundingReport(TypedDict):
    group: str | None
    step: float
    declared: bool
    test: str
    pvalues: dict[str, float]  # of that test, by convention
    entry_pvalues: dict[str, float]  # with the entries exact, and rounded; empty unless both are possible


class GroupResult(NamedTuple):
    group: str | None
    data: Lifetimes
    rows: list[TestRow]
    nulls: list[Floats]  # simulated values for each test's row
    combined_null: Floats | None = None
    rounding: RoundingReport | None = None
    spread: Units | None = None  # the times as they were tested, if not as given


@dataclass(frozen=True, repr=False)
class ExponentialityResult(Result):
    """What `exponentiality_test` returns. Index it by a test, a group or both.

    `statistic`, `pvalue`, `reject`, `verdict` and `null_distribution` are those of the combined row,
    or of the only test. With several groups, or several tests and no combined row, they are arrays.
    The estimates have one value for each group.

    Parameters
    ----------
    kind, rows, meta
        As for Result.
    evidence : list of GroupResult
        Each group's data and simulated values.

    Examples
    --------
    >>> result = gpustat.exponentiality_test([3, 14, 15, 92, 65, 35, 89, 79], by=list("aaaabbbb"), rng=1)
    >>> result.pvalue.shape, result["odl", "a"].reject
    ((2,), False)
    """

    rows: list[TestRow]
    evidence: list[GroupResult] = field(default_factory=list, compare=False)
    labels = ("test", "group")

    @property
    def _headline(self) -> list[TestRow]:
        return [row for row in self.rows if row["test"] == "combined"] or self.rows

    def _of_groups(self, key: str) -> Any:
        return self._column(key, [part[0] for part in grouped(self.rows, ["group"])])

    @property
    def statistic(self) -> float | Floats:
        return cast("float | Floats", self._column("statistic", self._headline))

    @property
    def pvalue(self) -> float | Floats:
        return cast("float | Floats", self._column("pvalue", self._headline))

    @property
    def reject(self) -> bool | NDArray[np.bool_]:
        return cast("bool | NDArray[np.bool_]", self._column("reject", self._headline))

    @property
    def verdict(self) -> str | NDArray[np.str_]:
        return cast("str | NDArray[np.str_]", self._column("verdict", self._headline))

    @property
    def mean_life(self) -> float | Floats:
        """The total time on test over the number of failures."""
        return cast("float | Floats", self._of_groups("mean_life"))

    @property
    def mean_life_interval(self) -> tuple[float | Floats, float | Floats]:
        """At confidence 1 - alpha, if the failure rate is constant."""
        return self._of_groups("mean_life_low"), self._of_groups("mean_life_high")

    @property
    def weibull_shape(self) -> float | Floats | None:
        """By maximum likelihood; None where that has no peak."""
        return cast("float | Floats | None", self._of_groups("weibull_shape"))

    @property
    def weibull_shape_interval(self) -> tuple[float | Floats | None, float | Floats | None]:
        """By the profile likelihood, at confidence 1 - alpha."""
        return self._of_groups("weibull_shape_low"), self._of_groups("weibull_shape_high")

    @property
    def null_distribution(self) -> Floats:
        """The simulated statistics; with several headline rows, a row of them for each.

        There are at most 2,000,000, or 20,000 for each of the first 24 groups. Under the ttt
        bootstrap they are on the scale of the data's own number of failures, and those samples
        that had too few are left out.
        """
        kept = {
            (part.group, row["test"]): values
            for part in self.evidence
            for row, values in zip(part.rows, [*part.nulls, part.combined_null], strict=False)
        }
        found = [kept.get((row.get("group"), row["test"])) for row in self._headline]
        values = [each for each in found if each is not None and len(each)]
        if len(values) < len(found):
            raise GpustatError(
                f"simulated values are kept only for the first {GROUPS_TO_PLOT} groups, and not under "
                "--approx or --exact."
            )
        return values[0] if len(values) == 1 else np.stack([each[: min(map(len, values))] for each in values])

    def _renamed(self, names: dict[str, str]) -> Self:
        evidence = [part._replace(rows=renamed_rows(part.rows, names)) for part in self.evidence]
        meta = {**self.meta, "rounding": renamed_rows(self.meta.get("rounding", ()), names)}
        return replace(self, rows=renamed_rows(self.rows, names), evidence=evidence, meta=meta)

    def tables(self, layout: str) -> list[Table]:
        reports = {report["group"]: report for report in self.meta.get("rounding", ())}
        return [_table(part, reports.get(part[0].get("group"))) for part in grouped(self.rows, ["group"])]

    def summary_tables(self) -> list[Table]:
        return self.tables("long")

    def _as_text(self, tables: list[Table]) -> str:
        """The provenance leads, so that the last lines are those to act on."""
        unused = (
            [f"columns not used: {', '.join(names)}"] if (names := self.meta.get("unused_columns")) else []
        )
        return as_text([], [*self.provenance(), *unused]) + "\n" + as_text(tables, [])

    def charts(self) -> list[Chart]:
        chosen = {(row.get("group"), row["test"]) for row in self.rows}
        panels = [
            panel
            for part in self.evidence
            if any(group == part.group for group, _ in chosen)
            for panel in data_panels(
                part.group,
                part.data.units,
                part.spread or part.data.units,
                part.rows[0]["mean_life"],
                [
                    pair
                    for pair in zip(part.rows, part.nulls, strict=False)
                    if (part.group, pair[0]["test"]) in chosen
                ],
            )
        ]
        return (
            [Chart("The data, and each test's null distribution", "", panels, shared_legend=False)]
            if panels
            else []
        )


def _pvalue(row: TestRow) -> str:
    number = Number(_pvalue_to_its_error(row))
    number.in_print = f"{row['pvalue']:.4f}" if row["pvalue"] >= 1e-4 else "< 0.0001"
    return number


def _pvalue_to_its_error(row: TestRow) -> str:
    if row.get("exact"):
        return significant(row["pvalue"], 4)
    if not row["reps"] or row["pvalue"] * row["reps"] < 10:
        return significant(row["pvalue"], 2)
    return estimate(row["pvalue"], row["pvalue_se"], show_error=False)


def _critical(row: TestRow) -> str:
    digits = max(2, min(5, round(math.log10(row["reps"] or 1e9) / 2 + 0.6)))
    ends = (("<", row["critical_low"]), (">", row["critical_high"]))
    bounds = {sign: bound for sign, bound in ends if bound is not None}
    template = ", ".join(f"{sign} {{}}" for sign in bounds)
    text = template.format(*(significant(bound, digits) for bound in bounds.values()))
    return Number(text).of(*bounds.values(), template=template)


def _table(rows: Sequence[TestRow], rounding: RoundingReport | None) -> Table:
    first, last = rows[0], rows[-1]
    mixed = [key for key in ("method", "sidedness") if len({row.get(key) for row in rows}) > 1]
    header = ["test", "statistic", "rejects if", "p-value", "verdict"]
    body = [
        [label(r, "test"), significant(r["statistic"]), _critical(r), _pvalue(r), r["verdict"]] for r in rows
    ]
    remarks = [
        "; ".join(filter(None, [*(str(row.get(key)) for key in mixed), row.get("note")])) for row in rows
    ]
    if any(remarks):
        header, body = (
            [*header, "note"],
            [[*line, remark] for line, remark in zip(body, remarks, strict=True)],
        )
    notes = []
    if last["test"] == "combined":
        notes.append(
            "The combined statistic is the smallest p-value, calibrated on the same simulated samples."
        )
    if rounding:
        notes.append(_rounding_note(rounding, first["alpha"]))
        if rounding.get("entry_pvalues"):
            notes.append(_entry_note(rounding))
    notes += _estimates(first) if first.get("mean_life") else []
    group = f", group {first['group']}" if "group" in first else ""
    sides = f"{first['sidedness']} tests" if first.get("sidedness") and "sidedness" not in mixed else "tests"
    counts = joined(" (", size_in_words(first["n"]), f", {first['events']} failures)")
    title = titled(
        joined(f"{sides.capitalize()} of exponentiality{group}", counts), setting(first, without=mixed)
    )
    return Table(title, header, body, [*notes, _conclusion(rows)], has_remarks=any(remarks))


def _rounding_note(report: RoundingReport, alpha: float) -> str:
    step, pvalues = f"{report['step']:.6g}", report["pvalues"]
    if report["declared"] or len(pvalues) == 1:
        return f"The times were spread over their steps of {step}, under --rounding {next(iter(pvalues))}."
    each = ", ".join(f"{p:.2g} for {name}" for name, p in pvalues.items())
    changes = len({p <= alpha for p in pvalues.values()}) > 1
    return (
        f"The times are rounded to steps of {step}. These p-values hold however that was done. Declaring it "
        f"with --rounding {'could change' if changes else 'would not change'} the verdict: the "
        f"{report['test']} p-value would be {each}."
    )


def _entry_note(report: RoundingReport) -> str:
    exact, rounded = report["entry_pvalues"]["exact"], report["entry_pvalues"]["rounded"]
    convention = next(iter(report["pvalues"])) if report["declared"] else "HOW"
    return (
        f"The entries may be exact or rounded, and these p-values hold either way. The {report['test']} "
        f"p-value would be {exact:.2g} with --rounding {convention}:entry=exact, and {rounded:.2g} with "
        "entry=rounded."
    )


def _plain(value: float | None, digits: int) -> str:
    """Without an exponent, for any everyday size."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10 ** (digits - 1) <= rounded < 1e12 else f"{rounded:.{digits}g}"


def _estimates(row: TestRow) -> Iterator[str]:
    interval = f"{100 * (1 - row['alpha']):.6g}% interval"
    life, low, high = (_plain(x, 4) for x in (row["mean_life"], row["mean_life_low"], row["mean_life_high"]))
    yield f"Mean life: {life} ({interval} {low} to {high}), if the failure rate is constant."
    if row["weibull_shape"] is None:
        yield "Weibull shape: none can be fitted to these times."
        return
    shape, low, high = (
        _plain(x, 3) for x in (row["weibull_shape"], row["weibull_shape_low"], row["weibull_shape_high"])
    )
    yield f"Weibull shape: {shape} ({interval} {low} to {high}). Above 1 is wear-out, below 1 early failure."


def _conclusion(rows: Sequence[TestRow]) -> str:
    last, level = rows[-1], f"at the {100 * rows[-1]['alpha']:g}% level"
    if last["test"] != "combined" and len(rows) > 1:
        return (
            f"{sum(row['reject'] for row in rows)} of {len(rows)} tests reject exponentiality {level}. Go by "
            "one chosen beforehand, or add --combined. Failing to reject does not prove exponentiality."
        )
    if last["reject"]:
        return f"Exponentiality is rejected {level}: {last['verdict']}. {ADVICE[last['verdict']]}"
    opening = f"Exponentiality is not rejected {level}: {last['verdict']}."
    if last["verdict"].endswith("ageing") and (last.get("weibull_shape_high") or 1) < 1:
        return f"{opening} But the shape points to early failures: --alternative improving tests for them."
    if last["verdict"].endswith("with age") and (last.get("weibull_shape_low") or 1) > 1:
        return f"{opening} But the shape points to wear-out: --alternative ageing tests for it."
    return f"{opening} That does not prove a constant failure rate: the sample may be too small to tell."
