"""Run a study, or say what running it would take."""

from __future__ import annotations

import os
import platform
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

import gpustat
from gpustat import parsing
from gpustat.engine.progress import Progress
from gpustat.engine.runner import Engine
from gpustat.errors import GpustatError, log
from gpustat.files import note_input
from gpustat.jobs.run import Rng, RunOptions, draw_seed, job
from gpustat.notices import Notices, warn
from gpustat.options import BACKENDS, BackendName, Stream
from gpustat.planning.cells import Cell
from gpustat.planning.grids import workload
from gpustat.planning.planner import Planner
from gpustat.planning.rows import CellFailed, direction_warnings, failure_warnings
from gpustat.results import StudyPlan, StudyResult
from gpustat.stats.registry import shown_names
from gpustat.study.chunks import Execute, LocalExecutor, StoredRunner
from gpustat.study.keys import cell_key, efficiency_key
from gpustat.study.manifest import Manifest, as_stored, earlier_run, write_manifest
from gpustat.study.outdated import sound_keys
from gpustat.study.report import assemble
from gpustat.study.spec import Source, Study, load_study
from gpustat.study.store import RowWriter, Store

MAX_WORKERS = 256


@job
def run_study(
    study: Source,
    out: str | os.PathLike[str],
    *,
    workers: int | str | None = None,
    scheduler: Any = None,
    reps: float | str | None = None,
    seed: int | str | None = None,
    rng: Rng = None,
    stream: Stream | None = None,
    backend: BackendName = "auto",
    threads: int | str | None = None,
    batch: int | str | None = None,
    progress: bool = False,
) -> StudyResult:
    """Compute whatever a folder lacks of a study, and return its report.

    Parameters
    ----------
    study : path or dict
        A TOML file, or the same as a dict. `gpustat study example` prints one.
    out : path
        The folder that keeps the results. The same call resumes a stopped run.

    Returns
    -------
    StudyResult
        As from `study_report`.

    Raises
    ------
    GpustatError
        If the study is not valid, if another run holds the folder, or if the folder has another seed or
        stream.

    See Also
    --------
    plan_study : Check a study and estimate its time.
    study_report : Read a folder without computing anything.

    Notes
    -----
    `reps`, `seed` and `stream` overrule the study's own. With workers, `threads` is the number for each.

    A row equals the one that the single function gives with the same seed.

    Examples
    --------
    >>> import tempfile
    >>> grid = {"test": ["odl", "gini"], "alt": "weibull:1.5:2:0.5", "n": [10, 20]}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report = run_study({"seed": 1, "reps": 2000, "power": [grid]}, folder)
    >>> report.power.shape, report.meta["ranking"][0]["test"]
    ((8,), 'gini')
    """
    started = time.perf_counter()
    run = RunOptions(
        seed=seed, rng=rng, stream=stream, backend=backend, threads=threads, batch=batch, progress=progress
    )
    if workers is not None and scheduler is not None:
        raise GpustatError("--workers starts a cluster and --scheduler joins one: give only one of them.")
    count = None if workers is None else parsing.whole(workers, "workers", 1, MAX_WORKERS)
    run = replace(run, backend=parsing.choice(backend, "back end", ("auto", *BACKENDS)))
    loaded, store = load_study(study, reps, run), Store(out)
    on_cluster = count is not None or scheduler is not None
    engine = _open_engine(run, loaded, on_cluster)

    with store.writing():
        earlier, origin = earlier_run(store)
        engine.seed = _settle_seed(loaded, origin, store)
        rows = store.read_rows()
        cells = _keyed_cells(loaded, engine.seed, rows, store, sound_keys(earlier), Progress(progress))
        todo = {cell: key for key, cell in cells.items() if cell and key not in rows}
        record = _run_record(str(run.backend) if on_cluster else engine.backend.name, count, scheduler)
        manifest = _new_manifest(loaded, engine.seed, list(cells), earlier)
        if todo or not earlier:
            manifest["runs"].append(record)
        if origin:
            log.info("%s of %s cells are stored", f"{len(cells) - len(todo):,}", f"{len(cells):,}")

        with (
            Notices().listening() as of_this_run,
            _executor(engine, run, count, scheduler, needed=bool(todo)) as execute,
        ):
            fresh, errors = _compute(todo, execute, store, manifest, record, Progress(progress))
        rows.update(fresh)
        record.update(
            seconds=round(time.perf_counter() - started, 3),
            simulating_seconds=round(engine.busy_seconds / engine.backend.threads, 3) or None,
            warnings=of_this_run.warnings,
        )
        manifest["notes"] += of_this_run.notes
        write_manifest(store, manifest)
    if errors:
        raise GpustatError(
            f"{len(errors):,} of {len(cells):,} cells have no result; `gpustat study report` "
            f"shows the others. The first: {errors[0]}"
        )
    for path in store.own_paths:
        note_input(path)
    report = assemble(manifest, rows)
    warn(*failure_warnings([row for row in report.rows if row["kind"] != "efficiency"]))
    warn(*direction_warnings([row for row in report.rows if row["kind"] == "power"]))
    return report


@job
def plan_study(
    study: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    reps: float | str | None = None,
    seed: int | str | None = None,
    rng: Rng = None,
    stream: Stream | None = None,
    backend: BackendName = "auto",
    threads: int | str | None = None,
    batch: int | str | None = None,
    progress: bool = False,
) -> StudyPlan:
    """Check a study, list its cells and estimate its time. Nothing is written.

    Parameters
    ----------
    study : path or dict
        As for `run_study`.
    out : path, optional
        A folder whose stored cells are left out of the estimate.

    Returns
    -------
    StudyPlan
        A row for each cell, and `meta["estimated_seconds"]`.

    Raises
    ------
    GpustatError
        If the study is not valid.

    See Also
    --------
    run_study : Run the study.

    Examples
    --------
    >>> plan_study({"power": [{"test": "papers", "alt": "gamma:2", "n": "10:50:10"}]}).meta["cells"]
    25
    """
    from gpustat.study.plan import make_plan

    run = RunOptions(
        seed=seed, rng=rng, stream=stream, backend=backend, threads=threads, batch=batch, progress=progress
    )
    plan = make_plan(study, out, reps, run)
    return replace(plan, rows=list(plan.rows))


def _compute(
    todo: dict[Cell, str],
    execute: Execute,
    store: Store,
    manifest: Manifest,
    record: dict[str, Any],
    progress: Progress,
) -> tuple[dict[str, Any], list[CellFailed]]:
    """Fills the cells and stores each as it is finished. Returns their rows by key, and those that failed.

    `record` is this run's entry in the manifest, and is kept up to date on disk.
    """
    rows: dict[str, Any] = {}
    errors = []
    with closing(RowWriter(store, manifest["seed"], manifest["stream_version"])) as writer:

        def on_chunk(backend: str) -> None:
            writer.add({})  # so that a long simulation holds no finished row back
            if backend not in record["backends"]:
                record["backends"].append(backend)
                record["backend"] = ", ".join(record["backends"])
                write_manifest(store, manifest)

        write_manifest(store, manifest)
        runner = StoredRunner(store, manifest["seed"], execute, progress, on_chunk)
        for finished in Planner(todo).fill(runner):
            fresh = {}
            for cell, row in finished.items():
                if isinstance(row, CellFailed):
                    errors.append(row)
                else:
                    fresh[todo[cell]] = {"kind": cell.kind, **row}
            writer.add(fresh)
            rows.update(fresh)
    record["chunks_computed"] = runner.chunks_computed
    return rows, errors


def _open_engine(run: RunOptions, study: Study, on_cluster: bool) -> Engine:
    """The engine for a study. Its seed is set later, once the folder has been read."""
    if on_cluster:
        # Workers open their own back end. This machine may lack it, and must not take a share of a GPU.
        return replace(run, backend="numpy").open_engine(0)
    return run.open_engine(0, workload(study.cells))


def _settle_seed(study: Study, origin: tuple[int, int] | None, store: Store) -> int:
    if origin:
        return study.continues(origin, store.folder)
    if study.seed is None and store.read_rows():
        raise GpustatError(
            f"{store.folder} has results, but no longer a record of their seed: give it with --seed, or "
            "choose another --out."
        )
    return draw_seed() if study.seed is None else study.seed


def _keyed_cells(
    study: Study, seed: int, rows: dict[str, Any], store: Store, sound: set[str], progress: Progress
) -> dict[str, Cell | None]:
    """The study's distinct cells by their keys, in the file's order.

    Efficiencies are computed here, and have no Cell.
    """
    keyed: dict[str, Cell | None] = {}
    done = 0
    for position, table in [*study.efficiencies, (len(study.cells), None)]:
        for cell in study.cells[done:position]:
            keyed.setdefault(cell_key(seed, cell, sound), cell)
        done = position
        if table:
            if f"{(key := efficiency_key(table))}-0" not in rows:
                with study.notices.listening():
                    found = table.rows(progress)
                fresh = {f"{key}-{k}": {"kind": "efficiency", **row} for k, row in enumerate(found)}
                store.write_rows(fresh, seed, study.stream)
                rows.update(fresh)
            keyed |= {own: None for own in rows if own.startswith(key)}
    return keyed


def _new_manifest(study: Study, seed: int, cells: list[str], earlier: Manifest | None) -> Manifest:
    replaced = earlier.get("replaced_definitions", []) if earlier else []
    if earlier and (left_out := len(set(earlier["cells"]).difference(cells))):
        if earlier["definition"] == as_stored(study.definition):
            log.info("%s cells have changed, and are computed afresh", f"{left_out:,}")
        else:
            replaced = [*replaced, earlier["definition"]]
            warn(
                f"this replaces the folder's study {earlier['title']!r}, and its report leaves out "
                f"{left_out:,} of that one's cells. They stay on disk, and running that study again "
                "brings them back; study.json keeps its definition."
            )
    tests = {cell.statistic.test for cell in study.cells}
    tests.update(test for _, table in study.efficiencies for test in table.named_tests)
    shown = shown_names(tests)
    return {
        "test_names": shown.get("test_names", {}),
        "test_symbols": shown.get("test_symbols", {}),
        "written_by": gpustat.__version__,
        "title": study.title,
        "seed": seed,
        "reps": study.reps,
        "stream_version": study.stream,
        "warnings": study.notices.warnings,
        "notes": study.notices.notes,
        "definition": study.definition,
        "replaced_definitions": replaced,
        "runs": [*earlier["runs"]] if earlier else [],
        "cells": cells,
    }


def _run_record(backend: str, workers: int | None, scheduler: Any) -> dict[str, Any]:
    return {
        "started": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
        "version": gpustat.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
        "machine": f"{platform.system()} {platform.machine()}",
        "backend": backend,
        "backends": [],  # those that computed something
        "mode": "scheduler" if scheduler is not None else f"{workers} workers" if workers else "in process",
    }


@contextmanager
def _executor(
    engine: Engine, run: RunOptions, workers: int | None, scheduler: Any, *, needed: bool
) -> Iterator[Execute]:
    if not needed or (workers is None and scheduler is None):
        yield LocalExecutor(engine)
        return
    from gpustat.study import cluster
    from gpustat.study.dispatch import DaskExecutor

    # A scheduler's worker runs as many tasks at once as it has threads, so each task takes one.
    threads = run.threads or (max(1, engine.backend.threads // workers) if workers else 1)
    opened = (
        cluster.local_client(cluster.worker_environments(workers, str(run.backend)))
        if workers
        else cluster.remote_client(scheduler)
    )
    with opened as client:
        choices = run.backend, threads, engine.backend.batch
        yield DaskExecutor(client, engine.seed, choices)
