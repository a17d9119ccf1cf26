"""What running a study would take, from short timed trials of its own simulations."""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, cast, overload

from gpustat.engine.progress import Progress
from gpustat.engine.runner import Engine, Task
from gpustat.engine.summaries import FailureCounts, Leading
from gpustat.jobs.run import RunOptions, job
from gpustat.planning.cells import Cell
from gpustat.planning.grids import workload
from gpustat.planning.planner import Planner
from gpustat.results import StudyPlan
from gpustat.study.keys import cell_key, efficiency_key
from gpustat.study.manifest import earlier_run
from gpustat.study.outdated import sound_keys
from gpustat.study.spec import Source, Study, load_study
from gpustat.study.store import Store

MAX_TRIALS, TRIAL_WORK = 24, 2e7


class PlanRows(Sequence[dict[str, Any]]):
    """The rows of a study's plan.

    They are made as they are read, since a million rows would take far more memory than their cells.
    """

    def __init__(self, cells: list[Cell], stored: bytearray, efficiencies: list[dict[str, Any]]) -> None:
        self.cells, self.stored, self.efficiencies = cells, stored, efficiencies

    def __len__(self) -> int:
        return len(self.cells) + len(self.efficiencies)

    @overload
    def __getitem__(self, place: int) -> dict[str, Any]: ...
    @overload
    def __getitem__(self, place: slice) -> list[dict[str, Any]]: ...
    def __getitem__(self, place: int | slice) -> Any:
        if isinstance(place, slice):
            return [self[k] for k in range(len(self))[place]]
        if (place := range(len(self))[place]) >= len(self.cells):
            return self.efficiencies[place - len(self.cells)]
        cell = self.cells[place]
        return {"kind": cell.kind, **cell.describe(), "reps": cell.reps, "stored": bool(self.stored[place])}


@job
def make_plan(source: Source, out: str | os.PathLike[str] | None, reps: object, run: RunOptions) -> StudyPlan:
    """The result of `plan_study`. Its rows are a PlanRows."""
    study = load_study(source, reps, run)
    engine = run.open_engine(study.seed or 0, workload(study.cells))
    seed = study.seed
    stored: set[str] = set()
    earlier = None
    if out is not None:
        store = Store(out)
        earlier, origin = earlier_run(store)
        if origin:
            seed = study.continues(origin, store.folder)
            stored = set(store.read_rows())
    cells, flags = _distinct_cells(study, seed or 0, sound_keys(earlier), stored, engine.progress)
    rows = PlanRows(cells, flags, list(_efficiency_rows(study, stored)))
    simulations, seconds = _estimate(
        Planner(c for c, done in zip(cells, flags, strict=True) if not done), engine
    )
    counts = {cell.reps for cell in cells} or {study.reps}
    meta = {
        **run.describe(engine, study.reps),
        "seed": seed,
        "stream_version": study.stream,
        "reps_range": [min(counts), max(counts)],
        "cells": len(rows),
        "cells_stored": sum(flags) + sum(row["stored"] for row in rows.efficiencies),
        "simulations": simulations,
        "estimated_seconds": seconds,
    }
    return StudyPlan("study-plan", cast(list[Any], rows), meta)


def _distinct_cells(
    study: Study, seed: int, sound: set[str], stored: set[str], progress: Progress
) -> tuple[list[Cell], bytearray]:
    """The study's distinct cells, and whether each is stored.

    To save memory, a key is remembered by its first 60 bits.
    """
    cells = []
    is_stored = bytearray()
    seen = set()
    with progress.stage("listing the cells", len(study.cells)) as advance:
        for count, cell in enumerate(study.cells, 1):
            key = cell_key(seed, cell, sound)
            short_key = int(key[:15], 16)
            if short_key not in seen:
                seen.add(short_key)
                cells.append(cell)
                is_stored.append(key in stored)
            if count % 4096 == 0:
                advance(4096)
    return cells, is_stored


def _efficiency_rows(study: Study, stored: set[str]) -> Iterator[dict[str, Any]]:
    for _, table in study.efficiencies:
        done = f"{efficiency_key(table)}-0" in stored
        for test in table.tests:
            for direction in table.directions:
                yield {
                    "kind": "efficiency",
                    "test": test.label,
                    "alt": direction.label,
                    "form": table.form,
                    "stored": done,
                }


def _tasks(planner: Planner, engine: Engine) -> Iterator[Task]:
    counting = planner.failure_tasks()
    pilots = [replace(task, count=min(task.count, 20 + 200_000 // task.sampling.n)) for task in counting]
    for task, (_, summaries) in zip(counting, engine.run(pilots, "counting failures"), strict=True):
        counts = summaries[None, FailureCounts(task.sampling.n)]
        planner.failures[task.sampling, task.count] = counts * task.count // counts.sum()
    yield from counting
    yield from planner.null_tasks()
    for (sampling, reps), sharing in planner.power.items():
        yield Task(sampling, {cell.statistic: [Leading(0)] for cell in sharing}, reps)


def _estimate(planner: Planner, engine: Engine) -> tuple[int, float]:
    """The number of simulations, and their seconds on this engine."""
    work: Counter[object] = Counter()
    typical: dict[object, Task] = {}
    simulations = 0
    for task in _tasks(planner, engine):
        sampling, simulations = task.sampling, simulations + 1
        alike = tuple(task.queries), sampling.distribution.transform.kind, sampling.needs_sort
        work[alike] += round(task.work)
        # Taking each with a chance in proportion to its work would do; this needs no random numbers.
        if simulations * 0.618034 % 1 * work[alike] <= task.work or alike not in typical:
            typical[alike] = task
    timed = work.most_common(MAX_TRIALS)
    seconds = sum(amount * _seconds_per_work(typical[alike], engine) for alike, amount in timed)
    return simulations, seconds * work.total() / sum(amount for _, amount in timed) if timed else 0.0


def _seconds_per_work(task: Task, engine: Engine) -> float:
    trial = replace(
        task, count=max(1, min(task.count, int(TRIAL_WORK * engine.backend.piece_work / 1e8 / task.cost)))
    )
    trials = [replace(trial) for _ in range(2 * engine.backend.threads)]
    list(engine.run([trial], "timing a trial"))  # so that compiling is not timed
    started = time.perf_counter()
    list(engine.run(trials, "timing a trial"))
    return (time.perf_counter() - started) / (len(trials) * trial.work)
