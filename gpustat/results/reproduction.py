"""The papers' figures beside ours: their result and tables."""

from dataclasses import dataclass

from gpustat.fields import AnyRow, ReproductionRow
from gpustat.output.table import Number, Table, cell, cross_tables, estimate, grouped, label, significant
from gpustat.output.words import censoring_in_words, joined
from gpustat.results.result import Result

TITLES = {
    "critical_value": "critical values",
    "power": "power",
    "efficiency": "efficiencies",
    "example": "examples",
}


@dataclass(frozen=True, repr=False)
class ReproductionResult(Result):
    """The papers' figures beside ours, which `reproduce` returns. Index it by a test or a paper.

    Attributes
    ----------
    rows : list of dict
        A row for each printed figure, with `published`, `computed` and `agrees`.
    meta : dict
        The version, back end, seed, replications, warnings and notes.
    """

    rows: list[ReproductionRow]
    labels = ("test", "paper")

    def tables(self, layout: str) -> list[Table]:
        tables = [_table(part) for part in grouped(self.rows, ("test", "kind", "table", "censored"))]
        lines = [{**line, "figures": _figures(line)} for line in self.meta["summary"]]
        tables += cross_tables(
            "Figures that agree, by paper",
            lines,
            ["figures"],
            lambda line: line["paper"],
            lambda line: Number(f"{line['agree']}/{line['total']}"),
        )
        if not any(line.get("explained") for line in lines):
            return tables
        return tables + cross_tables(
            "Figures that agree, or that a reading explains",
            lines,
            ["figures"],
            lambda line: line["paper"],
            lambda line: Number(f"{line['agree'] + line['explained']}/{line['total']}"),
            ["The readings are inferred from the printed numbers, and some rest on weak evidence."],
        )


def _table(rows: list[ReproductionRow]) -> Table:
    first = rows[0]
    keys = [key for key in ("data", "family", "theta", "n", "level") if first.get(key) is not None]
    header = [*keys, "printed", "computed", "agrees"]
    body = [
        [
            *(label(r, k) for k in keys),
            Number(r["printed"]),
            _ours(r, r["computed"], r["se"]),
            cell(r["agrees"]),
        ]
        for r in rows
    ]
    notes: list[str] = []
    if first["censoring"]:
        notes.append(
            joined(
                "The paper states no censoring distribution; ",
                censoring_in_words(first["censoring"]),
                " is assumed.",
            )
        )

    readings = list(dict.fromkeys(row["explanation"] for row in rows if row.get("explanation")))
    if readings:
        header += ["reading", "gives", "explained"]
        notes += [f"Reading {number}: {reading}." for number, reading in enumerate(readings, 1)]
        for line, row in zip(body, rows, strict=True):
            if row["explained_value"] is None:
                line += ["-"] * 3
            else:
                number = readings.index(row["explanation"]) + 1
                line += [
                    cell(number),
                    _ours(row, row["explained_value"], row["explained_se"]),
                    cell(row["explained"]),
                ]
    source = f", table {first['table']}" if first["table"] not in (None, "text") else ""
    return Table(joined(label(first, "test"), f"{source}: {_figures(first)}"), header, body, notes, len(keys))


def _figures(row: AnyRow) -> str:
    title = TITLES[row["kind"]]
    return f"censored {title}" if row["censored"] else title


def _ours(row: ReproductionRow, value: float, error: float | None) -> str:
    printed_digits = len(row["printed"].lower().partition("e")[0].replace(".", "").lstrip("-0"))
    return estimate(value, error) if error else significant(value, printed_digits + 1)
