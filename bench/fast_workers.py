"""A SIMULATION of workers 200 times as fast as a core: does a study keep them busy?

The scheduler, the workers, the messages and the folder are real. Each worker sleeps in place of
simulating, and returns made-up summaries of the real size. No GPU is involved.
"""

import functools
import tempfile
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from harness import FOLDER, show, show_machine

import gpustat
from gpustat.engine.quantiles import Quantile, Window
from gpustat.engine.runner import Engine, Task
from gpustat.engine.summaries import Probe, Summaries
from gpustat.study.chunks import items
from gpustat.study.cluster import local_client

SPEED_UP = 200
# Replications, and the number of alternatives that makes a few seconds of work.
STUDIES = ((10**9, 1), (10**8, 10), (10**7, 100), (10**6, 600))
slept: list[float] = []


def made_up(probe: Probe, count: int) -> Any:
    if not isinstance(probe, Quantile):
        return np.full((2, 3, 1), count // 2)
    low, high = probe.bracket(count)
    values = (np.arange(low - 1, high + 2) - np.random.random()) / count
    return Window(count, values[0], values[-1], low - 2, values, np.ones(len(values), dtype=np.int64))


def pretend(pace: float) -> None:
    """Run on each worker."""

    def execute(_: Engine, tasks: Sequence[Task], __: object) -> Iterator[tuple[Task, Summaries]]:
        started, seconds = time.time(), sum(task.work for task in tasks) / pace
        found = [(task, {item: made_up(item[1], task.count) for item in items(task)}) for task in tasks]
        time.sleep(max(0, started + seconds - time.time()))
        slept.append(seconds)
        return iter(found)

    Engine.execute = execute  # type: ignore[method-assign, assignment]


def take_sleeps() -> float:
    taken, slept[:] = sum(slept), []
    return taken


def study(reps: int, alternatives: int) -> dict[str, Any]:
    shapes = [f"weibull:{1 + (k + 1) / alternatives:.4f}" for k in range(alternatives)]
    return {"seed": 1, "reps": reps, "power": [{"test": "papers", "n": "20:100:20", "alt": shapes}]}


def pace_of_a_core() -> float:
    """In the units of Task.work, from a real run."""
    work, execute = [], Engine.execute

    @functools.wraps(execute)
    def counting(self: Engine, tasks: Sequence[Task], advance: Any) -> Any:
        work.append(sum(task.work for task in tasks))
        return execute(self, tasks, advance)

    Engine.execute = counting  # type: ignore[method-assign]
    with tempfile.TemporaryDirectory() as folder:
        run = gpustat.run_study(study(200_000, 4), folder, threads=1, backend="native").meta["runs"][-1]
    return float(sum(work) / run["simulating_seconds"])


def main() -> None:
    import fast_workers as shared  # by this name, the workers can import it too

    pace, rows = SPEED_UP * pace_of_a_core(), []
    for workers in (1, 2):
        with local_client([{"PYTHONPATH": str(FOLDER)}] * workers) as client:
            client.run(shared.pretend, pace)
            for reps, alternatives in STUDIES:
                with tempfile.TemporaryDirectory() as folder:
                    grid = study(reps, alternatives * workers)
                    meta = gpustat.run_study(grid, folder, scheduler=client, backend="numpy").meta
                busy = sum(client.run(shared.take_sleeps).values())
                seconds = meta["runs"][-1]["seconds"]
                rows.append(
                    [
                        workers,
                        f"{reps:,}",
                        f"{meta['cells']:,}",
                        f"{seconds:.1f}",
                        f"{busy / workers / seconds:.0%}",
                    ]
                )
    header = ["workers", "replications", "cells", "seconds", "spent simulating"]
    show(f"Simulated workers, each {SPEED_UP} times as fast as a core", header, rows)


if __name__ == "__main__":
    show_machine()
    main()
