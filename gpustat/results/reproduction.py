"""The papers' figures beside ours: their result and tables."""

from dataclasses import dataclass

from gpustat.results.result import Result
from gpustat.results.rows import AnyRow, ReproductionRow
from gpustat.results.table import Number, Table, cell, estimate, grouped, pivot, significant

TITLES = {
    "critical_value": "critical values",
    "power": "power",
    "efficiency": "efficiencies",
    "example": "examples",
}


@dataclass(frozen=True, repr=False)
class ReproductionResult(Result):
    """What `reproduce` returns."""

    rows: list[ReproductionRow]
    labels = ("test", "paper")

    def tables(self, layout: str) -> list[Table]:
        tables = []
        for part in grouped(self.rows, ("test", "kind", "table", "censored")):
            first = part[0]
            keys = [key for key in ("data", "family", "theta", "n", "level") if first.get(key) is not None]
            source = f", table {first['table']}" if first["table"] not in (None, "text") else ""
            tables.append(
                Table(
                    f"{first['test']}{source}: {_figures(first)}",
                    [*keys, "printed", "computed", "agrees"],
                    [
                        [
                            *(cell(r.get(k)) for k in keys),
                            Number(r["printed"]),
                            _computed(r),
                            cell(r["agrees"]),
                        ]
                        for r in part
                    ],
                    (
                        [f"The paper states no censoring distribution; {first['censoring']} is assumed."]
                        if first["censoring"]
                        else []
                    ),
                    len(keys),
                )
            )
        return tables + pivot(
            "Figures that agree, by paper",
            [{**line, "figures": _figures(line)} for line in self.meta["summary"]],
            ["figures"],
            lambda line: line["paper"],
            lambda line: Number(f"{line['agree']}/{line['total']}"),
        )


def _figures(row: AnyRow) -> str:
    title = TITLES[row["kind"]]
    return f"censored {title}" if row["censored"] else title


def _computed(row: ReproductionRow) -> str:
    printed_digits = len(row["printed"].lower().partition("e")[0].replace(".", "").lstrip("-0"))
    return (
        estimate(row["computed"], row["se"])
        if row["se"]
        else significant(row["computed"], printed_digits + 1)
    )
