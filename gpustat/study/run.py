"""Run a study, or say what running it would take."""

from __future__ import annotations

import os
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

import gpustat
from gpustat import parsing
from gpustat.backends.gpu import CupyBackend
from gpustat.backends.select import BACKENDS, usable_cores
from gpustat.engine.runner import Engine
from gpustat.errors import GpustatError, warn_all
from gpustat.jobs.cells import Cell, Table, failure_warnings
from gpustat.jobs.common import describe_run, draw_seed, log, start_engine
from gpustat.laws.sampling import STREAM_VERSION
from gpustat.results.result import Result
from gpustat.study.chunks import Execute, StoredRunner, execute_here
from gpustat.study.report import assemble
from gpustat.study.spec import Source, Study, kind_of, load_study
from gpustat.study.store import Store

MAX_WORKERS = 256


def run_study(
    study: Source,
    out: str | os.PathLike[str],
    *,
    workers: int | str | None = None,
    scheduler: Any = None,
    reps: float | str | None = None,
    seed: int | str | None = None,
    backend: str = "auto",
    threads: int | str | None = None,
    batch: int | str | None = None,
    progress: bool = False,
) -> Result:
    """Compute whatever the folder `out` lacks of a study, and return its report.

    `study` is a TOML file's path, or the same as a dict. `workers` starts a local Dask cluster;
    a script that uses it needs an `if __name__ == "__main__":` guard. `scheduler` is the address
    of a running cluster, or the cluster or its Client. `threads` is then for each worker.
    """
    started = time.perf_counter()
    if workers is not None and scheduler is not None:
        raise GpustatError("--workers starts a cluster and --scheduler joins one: give only one of them.")
    count = None if workers is None else parsing.whole(workers, "workers", 1, MAX_WORKERS)
    loaded, store = load_study(study, seed=seed, reps=reps), Store(out)
    backend = parsing.choice(backend, "back end", ("auto", *BACKENDS))
    # A cluster's workers choose their own back end, which this machine may lack.
    engine = start_engine(0, "numpy" if scheduler is not None else backend, threads, batch, progress)
    with store.writing():
        earlier = store.read_manifest()
        engine.seed = _settle_seed(loaded, earlier, store)
        cells, rows = loaded.keyed_cells(engine.seed), store.read_rows()
        todo = {cell: key for key, cell in cells.items() if key not in rows}
        if earlier:
            left_out = len(set(earlier["cells"]) - set(cells))
            changed = f"; {left_out:,} changed or removed cells are left out" if left_out else ""
            log.info("%s of %s cells are stored%s", f"{len(cells) - len(todo):,}", f"{len(cells):,}", changed)
        record = _run_record(engine.backend.name if scheduler is None else backend, count, scheduler)
        manifest = {
            "title": loaded.title,
            "seed": engine.seed,
            "reps": loaded.reps,
            "stream_version": STREAM_VERSION,
            "warnings": warn_all(loaded.warnings),
            "definition": loaded.definition,
            "runs": [*(earlier["runs"] if earlier else []), *([record] if todo or not earlier else [])],
            "cells": list(cells),
        }
        errors: list[GpustatError] = []
        with _executor(engine, count, scheduler, backend, threads, needed=bool(todo)) as execute:
            store.write_manifest(manifest)
            runner = StoredRunner(store, engine.seed, execute, engine.progress)
            for finished in Table(list(todo)).fill(runner):
                errors += [row for row in finished.values() if isinstance(row, GpustatError)]
                fresh = {
                    todo[c]: {"kind": kind_of(c), **row}
                    for c, row in finished.items()
                    if isinstance(row, dict)
                }
                if fresh:
                    store.write_rows(fresh)
                    rows.update(fresh)
        record.update(
            backend=runner.backend or record["backend"],
            chunks_computed=runner.chunks_computed,
            seconds=round(time.perf_counter() - started, 3),
            simulating_seconds=round(engine.busy_seconds / engine.backend.threads, 3) or None,
        )
        store.write_manifest(manifest)
    if errors:
        raise GpustatError(
            f"{len(errors):,} of {len(cells):,} cells have no result; `gpustat study report` "
            f"shows the others. The first: {errors[0]}"
        )
    report = assemble(manifest, rows)
    warn_all(failure_warnings(report.rows))
    return report


def plan_study(
    study: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    reps: float | str | None = None,
    seed: int | str | None = None,
    backend: str = "auto",
    threads: int | str | None = None,
    batch: int | str | None = None,
) -> Result:
    """Check a study and list its cells, with `meta["estimated_seconds"]`. Nothing is written."""
    from gpustat.study.estimate import estimate

    loaded = load_study(study, seed=seed, reps=reps)
    engine = start_engine(loaded.seed or 0, backend, threads, batch, False)
    stored: dict[str, Any] = {}
    known = loaded.seed
    if out is not None and (earlier := (store := Store(out)).read_manifest()):
        known, stored = _settle_seed(loaded, earlier, store), store.read_rows()
    cells = loaded.keyed_cells(known or 0)
    todo: list[Cell] = [cell for key, cell in cells.items() if key not in stored]
    simulations, seconds = estimate(todo, engine)
    meta = {
        **describe_run(engine, loaded.reps, warn_all(loaded.warnings)),
        "seed": known,
        "cells": len(cells),
        "cells_stored": len(cells) - len(todo),
        "simulations": simulations,
        "estimated_seconds": seconds,
    }
    rows = [
        {"kind": kind_of(c), **c.describe(), "reps": c.reps, "stored": key in stored}
        for key, c in cells.items()
    ]
    return Result("study-plan", rows, meta)


def _settle_seed(study: Study, earlier: dict[str, Any] | None, store: Store) -> int:
    if earlier is None:
        return draw_seed() if study.seed is None else study.seed
    if earlier["stream_version"] != STREAM_VERSION:
        raise GpustatError(
            f"{store.folder} was made with random stream version {earlier['stream_version']}, "
            f"and this is version {STREAM_VERSION}. Its report still opens; to compute more, choose "
            "another --out."
        )
    if study.seed not in (None, earlier["seed"]):
        raise GpustatError(
            f"{store.folder} holds results for seed {earlier['seed']}, not {study.seed}: "
            "restore the seed, or choose another --out."
        )
    return int(earlier["seed"])


def _run_record(backend: str, workers: int | None, scheduler: Any) -> dict[str, Any]:
    return {
        "started": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
        "version": gpustat.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
        "machine": f"{platform.system()} {platform.machine()}",
        "backend": backend,
        "mode": "scheduler" if scheduler is not None else f"{workers} workers" if workers else "in process",
    }


@contextmanager
def _executor(
    engine: Engine, workers: int | None, scheduler: Any, backend: str, threads: object, *, needed: bool
) -> Iterator[Execute]:
    if not needed or (workers is None and scheduler is None):
        yield partial(execute_here, engine)
        return
    from gpustat.study import cluster

    local = engine.backend
    if workers is None:
        # A worker runs as many tasks at once as it has threads, so each task takes one.
        with cluster.remote_client(scheduler) as client:
            yield cluster.DaskExecutor(client, engine.seed, (backend, threads or 1, local.batch))
        return
    gpus = local.cupy.cuda.runtime.getDeviceCount() if isinstance(local, CupyBackend) else None
    share = threads or max(1, usable_cores() // workers)
    with cluster.local_client(cluster.worker_environments(workers, gpus)) as client:
        yield cluster.DaskExecutor(client, engine.seed, (local.name, share, local.batch))
