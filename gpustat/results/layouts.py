"""How each kind of result is laid out as tables."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from gpustat.results.result import Result
from gpustat.results.table import (
    SETTING_KEYS,
    Number,
    Row,
    Table,
    cell,
    estimate,
    figure,
    grouped,
    listing,
    pivot,
    setting,
)

Meta = dict[str, Any]


def _noted(tables: list[Table], *notes: str) -> list[Table]:
    return [*tables[:-1], tables[-1]._replace(notes=notes)]


def full_name(row: Row) -> str:
    return (
        f"{row['test']} ({row['parameters']})" if row["parameters"] not in row["test"] else str(row["test"])
    )


def _critical_values(rows: Sequence[Row], _: Meta) -> list[Table]:
    tables = []
    for part in grouped(rows, ("test", "tails", "tail", *SETTING_KEYS)):
        first = part[0]
        found = pivot(
            f"Critical values of {full_name(first)}: {setting(first)}",
            part,
            ["n"],
            lambda row: f"{100 * row['level']:.10g}%",
            lambda row: estimate(row["value"], row["se"]),
        )
        rule = f"Reject {'above' if first['tail'] == 'upper' else 'below'} the value"
        rule += " (one side of a two-sided test)." if first["tails"] == 2 else "."
        errors = f"Standard errors in brackets; {first['reps']:,} replications." if "reps" in first else ""
        tables += _noted(found, f"{rule} {errors}".strip())
    return tables


def _power(rows: Sequence[Row], _: Meta) -> list[Table]:
    tables = []
    for part in grouped(rows, SETTING_KEYS):
        ordered = [row for same in grouped(part, ["alt"]) for row in same]
        found = pivot(
            f"Power: {setting(part[0])}",
            ordered,
            ["alt", "test"],
            lambda row: f"n = {row['n']}",
            lambda row: estimate(row["power"], row["se"]),
        )
        tables += _noted(found, f"Standard errors in brackets; {part[0]['reps']:,} replications.")
    return tables


def _sample_size(rows: Sequence[Row], _: Meta) -> list[Table]:
    return [
        Table(
            f"Sample size for power {part[0]['target_power']:g}: {setting(part[0])}",
            ["alt", "test", "n", "power"],
            [
                [r["alt"], r["test"], cell(r["n"] or "not reached"), estimate(r["power"], r["se"])]
                for r in part
            ],
            ["Standard errors in brackets."],
        )
        for part in grouped(rows, SETTING_KEYS[:-1])
    ]


def _efficiency(rows: Sequence[Row], _: Meta) -> list[Table]:
    def column(key: str, digits: int) -> Callable[[Row], str]:
        return lambda row: "-" if row[key] is None else Number(f"{row[key]:.{digits}f}")

    first = rows[0]
    tables = pivot(
        f"Pitman efficiency: {setting(first)}",
        rows,
        ["test", "sigma0"],
        lambda r: r["family"],
        column("pae", 6),
    )
    if any(row["test"] != row["reference"] for row in rows):
        title = f"Efficiency relative to {first['reference']}"
        relative = pivot(title, rows, ["test"], lambda row: row["family"], column("relative_efficiency", 4))
        tables += _noted(relative, "The squared ratio of Pitman efficiencies, where both are positive.")
    return tables


def _test(rows: Sequence[Row], _: Meta) -> list[Table]:
    def pvalue(row: Row) -> str:
        if not row["reps"] or row["pvalue"] * row["reps"] < 10:
            return figure(row["pvalue"], 2)
        return estimate(row["pvalue"], row["pvalue_se"], show_error=False)

    def critical(row: Row) -> str:
        digits = max(2, min(5, round(math.log10(row["reps"] or 1e9) / 2 + 0.6)))
        bounds = (("<", row["critical_low"]), (">", row["critical_high"]))
        return Number(
            ", ".join(f"{sign} {figure(bound, digits)}" for sign, bound in bounds if bound is not None)
        )

    tables = []
    for part in grouped(rows, ["group", "method"]):
        first, last = part[0], part[-1]
        group = f", group {first['group']}" if "group" in first else ""
        notes = []
        if last["test"] == "combined":
            notes.append(
                "The combined statistic is the smallest p-value, calibrated on the same simulated samples."
            )
        if last["test"] == "combined" or len(part) == 1:
            outcome = "rejected" if last["reject"] else "not rejected"
            notes.append(
                f"Exponentiality is {outcome} at the {100 * last['alpha']:g}% level: {last['verdict']}."
            )
        if not all(row["reject"] for row in part) and not (last["test"] == "combined" and last["reject"]):
            notes.append(
                "Failing to reject does not prove exponentiality: the sample may be too small to tell."
            )
        tables.append(
            Table(
                f"Tests of exponentiality{group} (n = {first['n']}, {first['events']} "
                f"failures): {setting(first)}",
                ["test", "statistic", "rejects if", "p-value", "verdict"],
                [[r["test"], figure(r["statistic"]), critical(r), pvalue(r), r["verdict"]] for r in part],
                notes,
            )
        )
    return tables


def _reproduce(rows: Sequence[Row], meta: Meta) -> list[Table]:
    def computed(row: Row) -> str:
        printed_digits = len(row["printed"].lower().partition("e")[0].replace(".", "").lstrip("-0"))
        return (
            estimate(row["computed"], row["se"]) if row["se"] else figure(row["computed"], printed_digits + 1)
        )

    titles = {
        "critical_value": "critical values",
        "power": "power",
        "efficiency": "efficiencies",
        "example": "examples",
    }
    tables = []
    for part in grouped(rows, ("test", "kind", "table", "censored")):
        first = part[0]
        keys = [key for key in ("data", "family", "theta", "n", "level") if first.get(key) is not None]
        source = f", table {first['table']}" if first["table"] not in (None, "text") else ""
        tables.append(
            Table(
                f"{first['test']}{source}: {'censored ' * first['censored']}{titles[first['kind']]}",
                [*keys, "printed", "computed", "agrees"],
                [
                    [
                        *(cell(r[k]) for k in keys),
                        Number(r["printed"]),
                        computed(r),
                        cell(r["agrees"]),
                    ]
                    for r in part
                ],
                [f"The paper states no censoring law; {first['censoring']} is assumed."]
                if first["censoring"]
                else [],
            )
        )
    summary = [
        {**line, "figures": f"{'censored ' * line['censored']}{titles[line['kind']]}"}
        for line in meta["summary"]
    ]
    return tables + pivot(
        "Figures that agree, by paper",
        summary,
        ["figures"],
        lambda r: r["paper"],
        lambda r: Number(f"{r['agree']}/{r['total']}"),
    )


def _study(rows: Sequence[Row], meta: Meta) -> list[Table]:
    critical, power = ([row for row in rows if row["kind"] == kind] for kind in ("critical_values", "power"))
    return [*_critical_values(critical, meta), *_power(power, meta), *ranking_tables(meta)]


def ranking_tables(meta: Meta) -> list[Table]:
    return [_ranking(part) for part in grouped(meta["ranking"], ["setting"])]


def _ranking(lines: Sequence[Row]) -> Table:
    error = max(line["se"] for line in lines)  # so that a column has one number of digits
    return Table(
        f"Ranking by mean power: {lines[0]['setting']}",
        ["rank", "test", "mean power", "worst shortfall", "where"],
        [
            [
                figure(line["rank"]),
                line["test"],
                estimate(line["mean_power"], error, show_error=False),
                estimate(line["worst_shortfall"], error, show_error=False),
                line["worst_at"] or "-",
            ]
            for line in lines
        ],
        [
            f"Over the {lines[0]['cases']} combinations of alternative and n that all these tests share. "
            "A shortfall is the power lost against the best test there."
        ],
    )


def _list(rows: Sequence[Row], _: Meta) -> list[Table]:
    shown = {
        "test": (
            "Tests (--test; also the groups papers, classical and all)",
            ["parameters", "rejects", "censored"],
        ),
        "family": ("Lifetime families (--alt)", ["parameters"]),
        "censoring": ("Censoring (--censoring)", ["parameters"]),
        "dataset": ("Data sets (gpustat test NAME)", ["origin"]),
    }
    return [
        listing(title, [row for row in rows if row["kind"] == kind], ["name", *keys, "summary"])
        for kind, (title, keys) in shown.items()
    ]


def _info(rows: Sequence[Row], meta: Meta) -> list[Table]:
    fixes = [
        f"For {' and '.join(r['backend'] for r in part)}: {part[0]['fix']}."
        for part in grouped(rows, ["fix"])
        if part[0]["fix"]
    ]
    notes = [f"--backend auto takes {meta['backend']}.", *fixes]
    return [listing("Back ends", rows, ["backend", "available", "threads", "detail"], notes)]


def _selftest(rows: Sequence[Row], _: Meta) -> list[Table]:
    rounded = [{key: figure(v, 3) if isinstance(v, float) else v for key, v in row.items()} for row in rows]
    return [
        listing(
            "Each back end against NumPy",
            rounded,
            ["backend", "check", "status", "error", "ns_per_draw", "detail"],
        )
    ]


def _duration(seconds: float) -> str:
    if seconds > 5400:
        return f"{seconds / 3600:.1f} hours"
    if seconds > 120:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds:.{int(seconds < 10)}f} seconds"


def _plan(rows: Sequence[Row], meta: Meta) -> list[Table]:
    shown = [{**row, "level": row.get("level", row.get("alpha"))} for row in rows]
    keys = ["kind", "test", "alt", "n", "level", "form", "censoring", "method", "stored"]
    note = (
        f"{meta['cells']:,} cells, {meta['cells_stored']:,} of them stored. The rest take "
        f"{meta['simulations']:,} simulations, an estimated {_duration(meta['estimated_seconds'])} "
        "in one process here."
    )
    return [listing("Cells of the study (nothing was run)", shown, keys, [note])]


LAYOUTS: dict[str, Callable[[Sequence[Row], Meta], list[Table]]] = {
    "critical-values": _critical_values,
    "power": _power,
    "sample-size": _sample_size,
    "efficiency": _efficiency,
    "test": _test,
    "reproduce": _reproduce,
    "study": _study,
    "study-plan": _plan,
    "list": _list,
    "info": _info,
    "selftest": _selftest,
}


def lay_out(result: Result) -> list[Table]:
    return LAYOUTS[result.kind](result.rows, result.meta)


def provenance(meta: Meta) -> list[str]:
    """What made a result, for the foot of every format that people read."""
    made = f"gpustat {meta['version']}"
    if meta.get("approx"):
        made += ", normal approximation"
    elif meta["seed"] is not None:
        made += f", back end {meta['backend']}, seed {meta['seed']}, {meta['reps']:,} replications"
    if meta.get("complete") is False:
        return [f"Partial study: {meta['cells_done']:,} of {meta['cells']:,} cells are done.", made]
    return [made]
