"""Results that describe the installation."""

from collections.abc import Iterator
from dataclasses import dataclass

from gpustat.fields import BackendRow, CatalogueRow, SelftestRow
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
    """What `catalogue` returns. Index it by a name."""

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
    """What `backend_info` returns. Index it by a back end."""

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
    """What `selftest` returns. Index it by a back end."""

    rows: list[SelftestRow]
    labels = ("backend",)

    def tables(self, layout: str) -> list[Table]:
        rounded = [
            {key: significant(v, 3) if isinstance(v, float) else v for key, v in row.items()}
            for row in self.rows
        ]
        keys = ["backend", "check", "status", "error", "ns_per_draw", "detail"]
        return [listing("Each back end against NumPy", rounded, keys)._replace(stub=2)]

    def provenance(self) -> list[str]:
        if not self.meta.get("versions"):
            return super().provenance()
        return [
            "For a bug report, paste these lines:",
            self.meta["versions"],
            f"card: {self.meta['card']}",
            *self._outcomes(),
        ]

    def _outcomes(self) -> Iterator[str]:
        for rows in grouped(self.rows, ["backend"]):
            failed = [row["check"] or row["detail"] or "" for row in rows if row["status"] == "FAILED"]
            errors = [row["error"] for row in rows if row["error"] is not None]
            speeds = [
                f"{row['check']}: {row['ns_per_draw']:.3g} ns a draw" for row in rows if row["ns_per_draw"]
            ]
            if rows[0]["status"] == "absent":
                agreement = f"absent ({rows[0]['detail']})"
            elif failed:
                agreement = f"FAILED: {'; '.join(failed)}"
            else:
                agreement = (
                    f"agrees with NumPy to {max(errors):.0e} in {len(errors)} checks"
                    if errors
                    else "the reference"
                )
            yield "; ".join([f"{rows[0]['backend']}: {agreement}", *speeds])
