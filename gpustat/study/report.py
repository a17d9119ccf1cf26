"""A study's rows and its ranking of the tests, from the folder alone."""

import os
from collections.abc import Mapping
from typing import Any

from gpustat.errors import GpustatError
from gpustat.files import note_input
from gpustat.jobs.run import job
from gpustat.notices import warn
from gpustat.planning.rows import failure_warnings
from gpustat.results import StudyResult
from gpustat.results.power import is_size
from gpustat.results.study import rank_tests
from gpustat.stats.registry import TESTS
from gpustat.stats.statistic import Statistic
from gpustat.study.manifest import Manifest, read_manifest
from gpustat.study.outdated import outdated_warnings
from gpustat.study.store import Store


@job
def study_report(folder: str | os.PathLike[str]) -> StudyResult:
    """Read the finished rows of a study, in the order of its file.

    This also works while the study runs, or after it was stopped.

    Parameters
    ----------
    folder : path
        What `run_study` wrote.

    Returns
    -------
    StudyResult
        The rows of `critical_values`, `power` and `efficiency`, each with its `kind`.
        `meta["ranking"]` ranks the tests, and `meta["complete"]` says whether every cell is done.

    Raises
    ------
    GpustatError
        If the folder holds no study.

    See Also
    --------
    run_study : Compute what the folder lacks.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = gpustat.run_study({"reps": 1000, "critical_values": [{"test": "odl", "n": 9}]}, folder)
    ...     study_report(folder).meta["cells_done"]
    3
    """
    store = Store(folder)
    for path in store.own_paths:
        note_input(path)
    manifest = read_manifest(store)
    if manifest is None:
        raise GpustatError(f"{folder} holds no study: give the folder that `gpustat study run --out` wrote.")
    stored = store.read_rows()
    report = assemble(manifest, stored)
    if not report.meta["complete"]:
        warn(
            f"partial study: {len(report.rows):,} of {report.meta['cells']:,} cells are done; run it again "
            "to finish."
        )
    warn(*outdated_warnings(manifest, [stored[key] for key in manifest["cells"] if key in stored]))
    return report


def _upgraded(row: dict[str, Any]) -> Any:
    """A stored row, with the fields that its version lacked."""
    if row["kind"] == "power":
        row = {**row, "is_size": is_size(row)}
    # Version 0.1 did not record the sidedness. It is known for the tests that gpustat has.
    if row["kind"] == "efficiency" or "sidedness" in row:
        return row
    test = TESTS.get(row["test"].partition(":")[0].lower())
    alternative = (
        row["alternative"] if row["kind"] == "power" else "two-sided" if row["tails"] == 2 else "ageing"
    )
    return {**row, "sidedness": Statistic(test).sidedness(alternative) if test else "not recorded"}


def assemble(manifest: Manifest, stored: Mapping[str, Any]) -> StudyResult:
    rows = [_upgraded(stored[key]) for key in manifest["cells"] if key in stored]
    simulated = [row for row in rows if row["kind"] != "efficiency"]
    runs, reps = manifest["runs"], [row["reps"] for row in simulated if row["reps"]] or [manifest["reps"]]
    backends = list(dict.fromkeys(name for run in runs for name in run.get("backends", [run["backend"]])))
    meta = {
        "version": runs[-1]["version"],
        "backend": ", ".join(backends) or runs[-1]["backend"],
        "backends": backends,
        "seed": manifest["seed"],
        "reps": reps[0] if min(reps) == max(reps) else manifest["reps"],
        "reps_range": [min(reps), max(reps)],
        "stream_version": manifest["stream_version"],
        "title": manifest["title"],
        "runs": runs,
        "warnings": [*manifest["warnings"], *failure_warnings(simulated)],
        "notes": manifest.get("notes", []),
        "cells": len(manifest["cells"]),
        "cells_done": len(rows),
        "complete": len(rows) == len(manifest["cells"]),
        "ranking": list(rank_tests([row for row in rows if row["kind"] == "power"])),
    }
    if manifest.get("test_names"):
        meta["test_names"] = manifest["test_names"]
    if manifest.get("test_symbols"):
        meta["test_symbols"] = manifest["test_symbols"]
    return StudyResult("study", rows, meta)
