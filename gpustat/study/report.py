"""A study's rows and its ranking of the tests, from the folder alone."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

from gpustat.errors import GpustatError, warn_all
from gpustat.jobs.cells import Row, failure_warnings
from gpustat.laws.families import FAMILIES
from gpustat.results.result import Result
from gpustat.results.table import grouped, setting
from gpustat.study.store import Store


def study_report(folder: str | os.PathLike[str]) -> Result:
    """The finished rows of a study in its file's order, also while it runs or after it was stopped."""
    store = Store(folder)
    manifest = store.read_manifest()
    if manifest is None:
        raise GpustatError(f"{folder} holds no study: give the folder that `gpustat study run --out` wrote.")
    report = assemble(manifest, store.read_rows())
    if not report.meta["complete"]:
        warn_all(
            [
                f"partial study: {len(report.rows):,} of {report.meta['cells']:,} cells are done; run "
                "it again to finish."
            ]
        )
    return report


def assemble(manifest: dict[str, Any], stored: dict[str, Row]) -> Result:
    rows = [stored[key] for key in manifest["cells"] if key in stored]
    latest = manifest["runs"][-1]
    meta = {
        "version": latest["version"],
        "backend": latest["backend"],
        **{key: manifest[key] for key in ("seed", "reps", "stream_version", "title", "runs")},
        "warnings": [*manifest["warnings"], *failure_warnings(rows)],
        "cells": len(manifest["cells"]),
        "cells_done": len(rows),
        "complete": len(rows) == len(manifest["cells"]),
        "ranking": list(rank_tests(rows)),
    }
    return Result("study", rows, meta)


def _is_null(row: Row) -> bool:
    family = FAMILIES.get(row["family"])
    return family is not None and row["theta"] == family.exponential_at


def rank_tests(rows: Sequence[Row]) -> Iterator[Row]:
    """Within each setting, by mean power over the cases that every test has."""
    powers = [row for row in rows if row["kind"] == "power" and not _is_null(row)]
    for part in grouped(powers, ("form", "censoring", "alternative", "alpha")):
        varying = [key for key in ("estimator", "method") if len({row[key] for row in part}) > 1]
        entrants = {
            ", ".join(own[0][key] for key in ("test", *varying)): {(row["alt"], row["n"]): row for row in own}
            for own in grouped(part, ("test", *varying))
        }
        cases = [
            case for case in next(iter(entrants.values())) if all(case in own for own in entrants.values())
        ]
        best = {case: max(own[case]["power"] for own in entrants.values()) for case in cases}
        lines = []
        for name, own in entrants.items() if cases else ():
            shortfall, (alt, n) = max((best[case] - own[case]["power"], case) for case in cases)
            lines.append(
                {
                    "setting": setting({key: value for key, value in part[0].items() if key not in varying}),
                    "test": name,
                    "cases": len(cases),
                    "mean_power": sum(own[case]["power"] for case in cases) / len(cases),
                    # The cases share nulls and uniforms, so their errors are not taken to cancel.
                    "se": sum(own[case]["se"] for case in cases) / len(cases),
                    "worst_shortfall": shortfall,
                    "worst_at": f"{alt}, n = {n}" if shortfall else None,
                }
            )
        for line in sorted(lines, key=lambda line: -line["mean_power"]):
            yield {"rank": 1 + sum(other["mean_power"] > line["mean_power"] for other in lines), **line}
