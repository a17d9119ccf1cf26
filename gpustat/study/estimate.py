"""How long cells would take, from short timed trials of their own simulations."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from gpustat.engine.runner import Engine, Task
from gpustat.engine.summaries import FailureCounts, Leading
from gpustat.jobs.cells import Cell, Table

MAX_TRIALS = 24


def estimate(cells: Sequence[Cell], engine: Engine) -> tuple[int, float]:
    """The number of simulations, and their seconds on this engine."""
    table = Table(cells)
    tasks = table.failure_tasks()
    pilots = [replace(task, count=min(task.count, 20 + 200_000 // task.sampling.n)) for task in tasks]
    for task, (_, summaries) in zip(tasks, engine.run(pilots, "trial"), strict=True):
        table.failures[task.sampling, task.count] = summaries[None, FailureCounts(task.sampling.n)]
    tasks += table.null_tasks()
    for (sampling, reps), sharing in table.power.items():
        tasks.append(Task(sampling, {cell.statistic: [Leading(0)] for cell in sharing}, reps))
    alike: dict[object, list[Task]] = defaultdict(list)
    for task in tasks:
        sampling = task.sampling
        alike[tuple(task.probes), sampling.law.transform.kind, sampling.needs_sort].append(task)
    groups = sorted(alike.values(), key=lambda group: -sum(task.work for task in group))
    seconds = timed_work = 0.0
    for group in groups[:MAX_TRIALS]:
        work = sum(task.work for task in group)
        seconds += work * _seconds_per_work(
            sorted(group, key=lambda task: task.work)[len(group) * 3 // 4], engine
        )
        timed_work += work
    return len(tasks), seconds * sum(task.work for task in tasks) / timed_work if tasks else 0.0


def _seconds_per_work(task: Task, engine: Engine) -> float:
    count = max(1, min(task.count, int(engine.backend.piece_work / task.cost)))
    trials = [replace(task, count=count) for _ in range(2 * engine.backend.threads)]
    started = time.perf_counter()
    list(engine.run(trials, "trial"))
    return (time.perf_counter() - started) / sum(trial.work for trial in trials)
