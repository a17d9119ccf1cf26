"""The test of a data set: its result and table. data_charts.py has the figures."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypedDict

import numpy as np

from gpustat.arrays import Floats
from gpustat.errors import GpustatError
from gpustat.fields import AnyRow, Assumptions, TestRow
from gpustat.notices import about_group
from gpustat.output.conclusion import conclude, premise_of, sentence
from gpustat.output.data_charts import (
    Ages,
    Shown,
    comparison_panels,
    data_panels,
    panels_of_tests,
    weibull_panel,
)
from gpustat.output.estimates import confidence, figures_of, fit_basis, fit_caution
from gpustat.output.figures import MAX_PANELS, Chart, Panel
from gpustat.output.table import Number, Table, estimate, grouped, label, setting, significant, titled
from gpustat.output.text import as_text
from gpustat.output.words import Words, joined, size_in_words, terminal_only
from gpustat.results.result import Result, ValueOrArray, renamed_rows

if TYPE_CHECKING:
    from gpustat.lifetimes.sample import Lifetimes
    from gpustat.lifetimes.units import Units

GROUPS_TO_PLOT = MAX_PANELS // 3


class RoundingReport(TypedDict):
    """How one group's p-value depends on the way in which its times were rounded."""

    group: str | None
    step: float
    declared: bool
    test: str
    pvalues: dict[str, float]  # of that test, by convention
    opposite_pvalues: dict[str, float]  # the same, in the other direction; empty unless it is one-sided
    entry_pvalues: dict[str, float]  # with the entries exact, and rounded; empty unless both are possible


class GroupResult(NamedTuple):
    """All that was found of one group: its rows, and the data and simulated values behind them."""

    group: str | None
    data: Lifetimes
    rows: list[TestRow]
    nulls: list[Floats]  # simulated values for each test's row
    combined_null: Floats | None = None
    rounding: RoundingReport | None = None
    spread: Units | None = None  # the times as they were tested, if not as given
    assumptions: Assumptions | None = None


class _PicturedGroup(NamedTuple):
    """What the figures show of one group's data and of its tests."""

    shown: Shown
    test_panels: list[Panel]  # its total time on test, and then each test's null distribution


@dataclass(frozen=True, repr=False)
class ExponentialityResult(Result):
    """The test of a data set that `exponentiality_test` returns. Index it by a test, a group or both.

    Parameters
    ----------
    evidence : list of GroupResult
        Each group's data and simulated values. It follows the parameters of Result.

    Attributes
    ----------
    statistic : float or numpy.ndarray
        The test's statistic.
    pvalue : float or numpy.ndarray
        Its p-value, in the direction that `alternative` names.
    reject : bool or numpy.ndarray
        Whether that p-value is at most alpha.
    verdict : str or numpy.ndarray
        The same in words.
    direction : str, None or numpy.ndarray
        "ageing" or "improving", if either tail shows it.
    null_distribution : numpy.ndarray
        The simulated statistics.
    mean_life : float or numpy.ndarray
        The mean life if the failure rate is constant. `mean_life_interval` has its interval.
    weibull_shape : float, None or numpy.ndarray
        The shape of the Weibull fit. `weibull_shape_interval` has its interval.
    weibull_scale : float, None or numpy.ndarray
        The age by which 63% have failed, under that fit.
    weibull_mean : float, None or numpy.ndarray
        The mean life under that fit.
    b10 : float, None or numpy.ndarray
        The age by which a tenth have failed, under that fit.
    hazard_shape : str, None or numpy.ndarray
        "hump" or "bathtub", if the failure rate seems to turn.
    rows : list of dict
        A row for each group and test, with all of these and the interval of each estimate.
    meta : dict
        The version, seed and warnings, and in `assumptions` what the checks of the data found.

    Notes
    -----
    The first six attributes are those of the combined row, or of the only test. With several groups, or
    with several tests and no combined row, they are arrays. The estimates have one value for each group.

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
    def statistic(self) -> ValueOrArray:
        """The statistic of the combined row, or of each test if there is no such row."""
        return self._column("statistic", self._headline)

    @property
    def pvalue(self) -> ValueOrArray:
        """The p-value, in the direction that `alternative` names."""
        return self._column("pvalue", self._headline)

    @property
    def reject(self) -> ValueOrArray:
        """Whether that p-value is at most alpha."""
        return self._column("reject", self._headline)

    @property
    def verdict(self) -> ValueOrArray:
        """The test's result in words, such as "evidence of ageing"."""
        return self._column("verdict", self._headline)

    @property
    def direction(self) -> ValueOrArray:
        """The direction that the data shows at the level alpha: "ageing", "improving" or None."""
        return self._column("direction", self._headline)

    @property
    def mean_life(self) -> ValueOrArray:
        """The total time on test over the number of failures."""
        return self._of_groups("mean_life")

    @property
    def mean_life_interval(self) -> tuple[ValueOrArray, ValueOrArray]:
        """The interval for the mean life, at confidence 1 - alpha. It assumes a constant failure rate."""
        return self._of_groups("mean_life_low"), self._of_groups("mean_life_high")

    @property
    def weibull_shape(self) -> ValueOrArray:
        """The Weibull shape, by maximum likelihood. It is None if the likelihood has no peak."""
        return self._of_groups("weibull_shape")

    @property
    def weibull_shape_interval(self) -> tuple[ValueOrArray, ValueOrArray]:
        """The profile-likelihood interval for the Weibull shape, at confidence 1 - alpha."""
        return self._of_groups("weibull_shape_low"), self._of_groups("weibull_shape_high")

    @property
    def weibull_scale(self) -> ValueOrArray:
        """The Weibull scale, which is the age by which 63% have failed."""
        return self._of_groups("weibull_scale")

    @property
    def weibull_mean(self) -> ValueOrArray:
        """The mean life under the Weibull fit."""
        return self._of_groups("weibull_mean")

    @property
    def b10(self) -> ValueOrArray:
        """The age by which a tenth have failed, under the Weibull fit."""
        return self._of_groups("b10")

    @property
    def hazard_shape(self) -> ValueOrArray:
        """The way in which the failure rate seems to turn: "hump", "bathtub" or None."""
        return self._of_groups("hazard_shape")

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

    def _about(self, key: str, group: str | None) -> Any:
        """One group's entry in a list of `meta`. Earlier versions stored fewer of those."""
        return next((entry for entry in self.meta.get(key, ()) if entry["group"] == group), {})

    def _tests_table(self, rows: Sequence[TestRow]) -> Table:
        return _table(rows, self._about("rounding", rows[0].get("group")), self.meta.get("data_name"))

    def tables(self, layout: str) -> list[Table]:
        tables = []
        for rows in grouped(self.rows, ["group"]):
            table = self._tests_table(rows)
            findings = _findings(
                rows, self._about("assumptions", rows[0].get("group")), self.meta.get("time_unit")
            )
            tables.append(table._replace(notes=[*table.notes, *findings]))
        return tables

    def _as_text(self, tables: list[Table], already_said: Collection[str] = ()) -> str:
        """Plain text: for each group the conclusion, then the estimates, then the tests."""
        blocks: list[str] = []
        for rows, with_findings in zip(grouped(self.rows, ["group"]), tables, strict=False):
            group = rows[0].get("group")
            assumptions = self._about("assumptions", group)
            is_new = about_group(group, assumptions.get("advice") or "") not in already_said
            table = with_findings._replace(notes=self._tests_table(rows).notes)
            blocks += (
                as_text([], _conclusion(rows, assumptions, with_advice=is_new)),
                as_text([], list(_estimates(rows, assumptions, self.meta.get("time_unit")))),
                as_text([table], []),
            )
        left_out = [line for line in self._what_was_left_out() if line not in already_said]
        blocks.append(as_text([], [*left_out, *self.provenance()]))
        return "\n".join(block for block in blocks if block.strip())

    def _what_was_left_out(self) -> Iterator[str]:
        if unused := self.meta.get("unused_columns"):
            yield f"columns not used: {', '.join(unused)}"
        yield from self.meta.get("skipped_groups", self.meta.get("notes", ()))  # 0.3 had them among its notes

    def _in_brief(self) -> list[str]:
        lines = []
        for rows in grouped(self.rows, ["group"])[:GROUPS_TO_PLOT]:
            found = conclude(rows, self._about("assumptions", rows[0].get("group")))
            lines.append(about_group(rows[0].get("group"), f"{found.headline}. {found.verdict}"))
        return lines

    def _warnings_of_the_whole(self) -> list[str]:
        """The warnings that are about no single group. A page shows the others with their own group."""
        of_groups = {
            about_group(entry["group"], message)
            for entry in self.meta.get("assumptions", ())
            for message in (entry["advice"], *entry.get("warnings", ()))
        }
        others = [line for line in self.meta["warnings"] if line not in of_groups]
        return [*self.meta.get("skipped_groups", ()), *others]

    def _pictured_groups(self) -> list[_PicturedGroup]:
        """What the figures show of each group that still has rows."""
        chosen = {(row.get("group"), row["test"]) for row in self.rows}
        groups = {group for group, _ in chosen}
        ages = Ages(self.meta.get("time_name"), self.meta.get("time_unit"))
        pictured = []
        for part in self.evidence:
            if part.group not in groups:
                continue
            units = part.data.units
            shown = Shown(part.group, units, part.spread or units, part.rows[0], ages)
            pairs = zip(part.rows, part.nulls, strict=False)
            nulls = [(row, null) for row, null in pairs if (part.group, row["test"]) in chosen]
            pictured.append(_PicturedGroup(shown, panels_of_tests(shown, nulls)))
        return pictured

    def charts(self) -> list[Chart]:
        groups = self._pictured_groups()
        shown = [group.shown for group in groups[:GROUPS_TO_PLOT]]
        comparison = comparison_panels(shown)
        # A row for each group, with its total time on test; then the nulls; and last the Weibull plot.
        panels = [panel for group in groups for panel in (*data_panels(group.shown), group.test_panels[0])]
        panels += [panel for group in groups for panel in group.test_panels[1:]]
        panels += [weibull_panel(shown)] if shown else []
        subject, title = "The data, and each test's null distribution", self.meta.get("data_name") or ""
        if comparison:
            return [Chart(subject, title, comparison, False, (11.0, 4.0)), Chart(subject, "", panels, False)]
        return [Chart(subject, title, panels, shared_legend=False)] if panels else []

    def _page(self, layout: str) -> str:
        from gpustat.output.data_page import Part, as_data_page

        pictured = {each.shown.group: each for each in self._pictured_groups()[:GROUPS_TO_PLOT]}
        shown = [each.shown for each in pictured.values()]
        comparison = [*comparison_panels(shown), weibull_panel(shown)] if len(shown) > 1 else []
        parts, room = [], MAX_PANELS - 2 * len(pictured)
        for rows in grouped(self.rows, ["group"]):
            group = rows[0].get("group")
            of_data, of_tests = [], []
            if own := pictured.get(group):
                of_data, of_tests = [*data_panels(own.shown), weibull_panel([own.shown])], own.test_panels
            parts.append(
                Part(
                    group,
                    rows,
                    self._about("assumptions", group),
                    self._tests_table(rows),
                    of_data,
                    of_tests[:room],
                )
            )
            room -= len(parts[-1].test_panels)
        about = [*self.meta.get("data", ()), *self.meta.get("notes", ()), *self.provenance()]
        return as_data_page(self.meta, parts, comparison, about, self._warnings_of_the_whole())


def _opposite_pvalue(row: TestRow) -> str:
    """The other direction's p-value, to the digits that its own standard error supports."""
    pvalue, reps = row["opposite_pvalue"], row["reps"]
    if pvalue is None:
        return "-"
    error = math.sqrt(max(pvalue * (1 - pvalue), 1 / reps) / reps) if reps else None
    return _pvalue(row | {"pvalue": pvalue, "pvalue_se": error})


def _pvalue(row: TestRow) -> str:
    number = Number(_pvalue_to_its_error(row)).of(row["pvalue"])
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


def _table(rows: Sequence[TestRow], rounding: RoundingReport, data_name: str | None) -> Table:
    """The table of one group's tests. A setting that differs between them moves from the title to a note."""
    mixed = [key for key in ("method", "sidedness") if len({row.get(key) for row in rows}) > 1]
    has_opposite = any(row.get("opposite_pvalue") is not None for row in rows)
    remarks = [_remark(row, mixed) for row in rows]
    has_remarks = any(remarks)

    header = ["test", "statistic", "rejects if", "p-value"]
    if has_opposite:
        header.append("opposite p")
    header.append("verdict")
    if has_remarks:
        header.append("note")

    body = []
    for row, remark in zip(rows, remarks, strict=True):
        line = [label(row, "test"), significant(row["statistic"]), _critical(row), _pvalue(row)]
        if has_opposite:
            line.append(_opposite_pvalue(row))
        line.append(row["verdict"])
        if has_remarks:
            line.append(remark)
        body.append(line)

    title = _title(rows[0], mixed, data_name)
    return Table(title, header, body, _footnotes(rows, rounding, has_opposite), has_remarks=has_remarks)


def _remark(row: TestRow, mixed: Sequence[str]) -> str:
    """A row's text in the column of notes: any settings in which the rows differ, and its own note."""
    return "; ".join(filter(None, [*(str(row.get(key)) for key in mixed), row.get("note")]))


def _title(first: TestRow, mixed: list[str], data_name: str | None) -> str:
    """The title of a table of tests, from its first row."""
    group = f", group {first['group']}" if "group" in first else ""
    sides = f"{first['sidedness']} tests" if first.get("sidedness") and "sidedness" not in mixed else "tests"
    counts = Words("", " (", size_in_words(first["n"]), f", {first['events']} failures)")
    return titled(
        joined(
            f"{sides.capitalize()} of exponentiality",
            Words("", f" for {data_name}" if data_name else ""),
            group,
            counts,
        ),
        setting(first, without=mixed),
    )


def _footnotes(rows: Sequence[TestRow], rounding: RoundingReport, has_opposite: bool) -> list[str]:
    """The notes under a table of tests."""
    first, last = rows[0], rows[-1]
    notes: list[str] = []
    if has_opposite:
        opposite = "improving with age" if first["alternative"] == "ageing" else "ageing"
        notes.append(f"The opposite p is the same test's p-value for {opposite}.")
    if last["test"] == "combined":
        notes.append(
            "The combined statistic is the smallest p-value, calibrated on the same simulated samples."
        )
    if rounding:
        in_print = f"The times are rounded to steps of {rounding['step']:.6g}, which the tests allow for."
        notes.append(Words(_rounding_note(rounding, first["alpha"]), in_print))
        if rounding.get("entry_pvalues"):
            notes.append(terminal_only(_entry_note(rounding)))
    return notes


def _rounding_note(report: RoundingReport, alpha: float) -> str:
    step, pvalues = f"{report['step']:.6g}", report["pvalues"]
    if report["declared"] or len(pvalues) == 1:
        return f"The times were spread over their steps of {step}, under --rounding {next(iter(pvalues))}."
    deciding = "p-value"
    opposite = report.get("opposite_pvalues", {})
    if _straddle(opposite, alpha) and not _straddle(pvalues, alpha):
        deciding, pvalues = "opposite p-value", opposite
    each = ", ".join(f"{p:.2g} for {name}" for name, p in pvalues.items())
    return (
        f"The times are rounded to steps of {step}. These p-values hold however that was done. Declaring it "
        f"with --rounding {'could change' if _straddle(pvalues, alpha) else 'would not change'} the verdict: "
        f"the {report['test']} {deciding} would be {each}."
    )


def _straddle(pvalues: dict[str, float], alpha: float) -> bool:
    """Whether some of these p-values reject and others do not."""
    return len({p <= alpha for p in pvalues.values()}) > 1


def _entry_note(report: RoundingReport) -> str:
    exact, rounded = report["entry_pvalues"]["exact"], report["entry_pvalues"]["rounded"]
    convention = next(iter(report["pvalues"])) if report["declared"] else "HOW"
    return (
        f"The entries may be exact or rounded, and these p-values hold either way. The {report['test']} "
        f"p-value would be {exact:.2g} with --rounding {convention}:entry=exact, and {rounded:.2g} with "
        "entry=rounded."
    )


def _conclusion(rows: Sequence[TestRow], assumptions: AnyRow, with_advice: bool = True) -> list[str]:
    """The lines that open a group's text: what to make of it all, and what that rests on."""
    found, advice = conclude(rows, assumptions), assumptions.get("advice") if with_advice else None
    headline = sentence(about_group(rows[0].get("group"), f"{found.headline}."))
    lines = [headline, found.advice, *([sentence(advice)] if advice else []), found.verdict]
    return [*lines, "", premise_of(rows[0], assumptions)]


def _estimates(rows: Sequence[TestRow], assumptions: AnyRow, unit: str | None) -> Iterator[str]:
    if not rows[0].get("mean_life"):
        return
    if unit:
        yield f"Ages are in {unit}."
    for figure in figures_of(rows, assumptions):
        condition = ", if the failure rate is constant" if figure.key == "mean_life" else ""
        line = f"{figure.name}: {figure.value} ({confidence(rows[0])} {figure.interval}){condition}."
        in_print = f"{line} {figure.remark}" if figure.is_extrapolated else line
        yield Words(f"{line} {figure.remark}".strip(), in_print)
    yield from filter(None, [fit_basis(rows[0], assumptions), fit_caution(rows[0], assumptions)])


def _findings(rows: Sequence[TestRow], assumptions: AnyRow, unit: str | None) -> Iterator[str]:
    """The estimates and the conclusion, to go below a table in a document.

    A journal's reader needs only the verdict, and any doubt of it.
    """
    yield from _estimates(rows, assumptions, unit)
    found = conclude(rows, assumptions)
    has_caveat = assumptions.get("doubt") or assumptions.get("turn_is_firm")
    in_full = " ".join(filter(None, _conclusion(rows, assumptions)))
    yield Words(in_full, found.verdict, *([f" {found.headline}."] if has_caveat else []))
