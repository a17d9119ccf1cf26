"""Results that describe the installation."""

from dataclasses import dataclass

from gpustat.fields import AnyRow, BackendRow, CatalogueRow, SelftestRow
from gpustat.output.table import Table, grouped, listing, significant
from gpustat.results.result import Result

_CATALOGUE = {
    "test": (
        "Tests (--test; a group's name, or all, stands for its tests)",
        ["group", "parameters", "rejects", "censored"],
    ),
    "family": ("Lifetime families (--alt; also scipy:NAME and FILE.py:NAME)", ["parameters"]),
    "censoring": ("Censoring (--censoring; also any lifetime distribution)", ["parameters"]),
    "dataset": ("Data sets (gpustat test NAME)", ["origin"]),
}


@dataclass(frozen=True, repr=False)
class Catalogue(Result):
    """The list of tests, distributions and data sets that `catalogue` returns. Index it by a name.

    Attributes
    ----------
    rows : list of dict
        A row for each entry, with its `kind`, `name` and `summary`.
    meta : dict
        The version, warnings and notes.
    """

    rows: list[CatalogueRow]
    labels = ("name",)

    def tables(self, layout: str) -> list[Table]:
        return [
            listing(title, part, ["name", *keys, "summary"])
            for part in grouped(self.rows, ["kind"])
            for title, keys in [_CATALOGUE[part[0]["kind"]]]
        ]


@dataclass(frozen=True, repr=False)
class BackendInfo(Result):
    """The list of back ends that `backend_info` returns. Index it by a back end.

    Attributes
    ----------
    rows : list of dict
        A row for each back end, which says whether it is `available`, and gives a `fix` if it is not.
    meta : dict
        The version, warnings and notes.
    """

    rows: list[BackendRow]
    labels = ("backend",)

    def tables(self, layout: str) -> list[Table]:
        fixes = [
            f"For {' and '.join(row['backend'] for row in part)}: {part[0]['fix']}."
            for part in grouped(self.rows, ["fix"])
            if part[0]["fix"]
        ]
        notes = [f"--backend auto takes {self.meta['backend']} for a long job.", *fixes]
        return [listing("Back ends", self.rows, ["backend", "available", "threads", "detail"], notes)]


@dataclass(frozen=True, repr=False)
class SelftestResult(Result):
    """The report that `selftest` returns. Index it by a back end.

    Attributes
    ----------
    rows : list of dict
        A row for each check or timing of each back end, with its `status`.
    meta : dict
        The version, warnings and notes.
    """

    rows: list[SelftestRow]
    labels = ("backend",)

    def tables(self, layout: str) -> list[Table]:
        timings = [row for row in self.rows if _is_timing(row)]
        checks = [row for row in self.rows if not _is_timing(row)]
        tables = []
        if checks:
            keys = ["backend", "check", "status", "error", "detail"]
            if any(row.get("cured_by") for row in checks):
                keys.insert(-1, "cured_by")
            tables.append(listing("Each back end against NumPy", _rounded(checks), keys))
        if timings:
            keys = ["backend", "check", "ns_per_draw", "cpu_multiple", "seconds"]
            details = {row["backend"]: row["detail"] for row in timings if row["ns_per_draw"]}
            notes = [f"{backend}: {detail}." for backend, detail in details.items()]
            if self.meta.get("cpu"):
                notes.append(f"The cpu multiple is the speed over that of {self.meta['cpu']}.")
            tables.append(listing("Times", _rounded(timings), keys, notes))
        return [table._replace(stub=2) for table in tables]

    def provenance(self) -> list[str]:
        if not self.meta.get("versions"):
            return super().provenance()
        lines = ["For a bug report, paste these lines:", self.meta["versions"], f"card: {self.meta['card']}"]
        if self.meta.get("cpu"):
            lines.append(f"CPU: {self.meta['cpu']}")
        if self.meta.get("disabled"):
            lines.append(f"turned off: {', '.join(self.meta['disabled'])}")
        for rows in grouped(self.rows, ["backend"]):
            parts = [_agreement(rows), *map(_timing_in_words, filter(_is_timing, rows))]
            lines.append(f"{rows[0]['backend']}: {'; '.join(parts)}")
        return lines


def _is_timing(row: SelftestRow) -> bool:
    return row["ns_per_draw"] is not None or row.get("seconds") is not None


def _rounded(rows: list[SelftestRow]) -> list[AnyRow]:
    return [
        {key: significant(value, 3) if isinstance(value, float) else value for key, value in row.items()}
        for row in rows
    ]


def _agreement(rows: list[SelftestRow]) -> str:
    """How one back end fared in its checks, for a bug report."""
    if rows[0]["status"] == "absent":
        return f"absent ({rows[0]['detail']})"
    if failed := [row for row in rows if row["status"] == "FAILED"]:
        return f"FAILED: {'; '.join(map(_failures_in_words, grouped(failed, ['cured_by', 'detail'])))}"
    errors = [row["error"] for row in rows if row["error"] is not None]
    return f"agrees with NumPy to {max(errors):.0e} in {len(errors)} checks" if errors else "the reference"


def _failures_in_words(rows: list[SelftestRow]) -> str:
    """Checks that failed in the same way, with their cause and their cure."""
    cause, cure = rows[0]["detail"], rows[0].get("cured_by")
    names = " / ".join(row["check"] or "start-up" for row in rows)
    remarks = ", ".join(filter(None, [cause, cure and f"cured by GPUSTAT_DISABLE={cure}"]))
    return f"{names} ({remarks})" if remarks else names


def _timing_in_words(row: SelftestRow) -> str:
    if row["ns_per_draw"] is None:
        return f"{row['check']}: {row['seconds']:.1f} s"
    multiple = f" ({row['cpu_multiple']:.3g} x CPU)" if row.get("cpu_multiple") else ""
    return f"{row['check']}: {row['ns_per_draw']:.3g} ns a draw{multiple}"
