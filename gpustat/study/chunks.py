"""A Runner that looks in the store first, and stores each chunk as it is finished."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from gpustat.engine.progress import Advance, Progress
from gpustat.engine.runner import Engine, Task
from gpustat.engine.summaries import Accumulator, Probe, Summaries
from gpustat.errors import GpustatError
from gpustat.stats.statistic import Statistic
from gpustat.study.spec import digest, statistic_key
from gpustat.study.store import Store, decode, encode

# Changing these would make stored chunks unusable.
CHUNK_REPS, CHUNK_DRAWS, MAX_CHUNKS = 2**20, 2**26, 256


class Finished(NamedTuple):
    position: int  # among the tasks given
    summaries: list[Any]  # in the order of `questions`, as a task's objects do not survive a trip to a worker
    backend: str


Execute = Callable[[Sequence[Task], Advance], Iterator[Finished]]


def questions(task: Task) -> list[tuple[Statistic | None, Probe]]:
    return [(statistic, probe) for statistic, probes in task.probes.items() for probe in probes]


def execute_here(engine: Engine, tasks: Sequence[Task], advance: Advance) -> Iterator[Finished]:
    for position, (task, summaries) in enumerate(engine.execute(tasks, advance)):
        yield Finished(position, [summaries[question] for question in questions(task)], engine.backend.name)


def chunk_spans(task: Task) -> list[tuple[int, int]]:
    """(first, count) pairs. They depend only on n and reps, so a grown grid finds its old chunks."""
    size = max(min(CHUNK_REPS, CHUNK_DRAWS // task.sampling.n), -(-task.count // MAX_CHUNKS))
    return [(first, min(size, task.count - first)) for first in range(0, task.count, size)]


def _key(statistic: Statistic | None, probe: Probe) -> str:
    return f"{statistic_key(statistic)} | {probe.key}"


@dataclass
class StoredRunner:
    store: Store
    seed: int
    execute: Execute
    progress: Progress
    chunks_computed: int = 0
    backend: str | None = None  # of the latest chunk

    def run(self, tasks: Sequence[Task], title: str) -> Iterator[tuple[Task, Summaries]]:
        missing = [(task, chunk) for task in tasks for chunk in self._missing(task)]
        waiting = Counter(task for task, _ in missing)
        yield from ((task, self._merged(task, {})) for task in tasks if task not in waiting)
        if not missing:
            return
        with self.progress.stage(title, sum(chunk.work for _, chunk in missing)) as advance:
            for finished in self.execute([chunk for _, chunk in missing], advance):
                task, chunk = missing[finished.position]
                fresh = dict(zip(questions(chunk), finished.summaries, strict=True))
                self._keep(task, chunk, fresh, finished.backend)
                waiting[task] -= 1
                if not waiting[task]:
                    yield task, self._merged(task, {chunk.first: fresh})

    def _name(self, task: Task, first: int, count: int) -> str:
        return digest(self.seed, task.sampling.key, task.count, first, count)

    def _missing(self, task: Task) -> Iterator[Task]:
        for first, count in chunk_spans(task):
            probes = task.probes
            if stored := self.store.read_chunk(self._name(task, first, count)):
                absent = {
                    s: [probe for probe in asked if _key(s, probe) not in stored]
                    for s, asked in probes.items()
                }
                probes = {statistic: asked for statistic, asked in absent.items() if asked}
            if probes:
                yield Task(task.sampling, probes, count, first)

    def _keep(self, task: Task, chunk: Task, summaries: Summaries, backend: str) -> None:
        content = {
            "seed": self.seed,
            "sampling": task.sampling.key,
            "reps": task.count,
            "first": chunk.first,
            "count": chunk.count,
            "backend": backend,
            "summaries": {_key(*question): encode(summary) for question, summary in summaries.items()},
        }
        self.store.write_chunk(self._name(task, chunk.first, chunk.count), content)
        self.chunks_computed += 1
        self.backend = backend

    def _merged(self, task: Task, in_hand: dict[int, Summaries]) -> Summaries:
        total, asked = Accumulator(), questions(task)
        for first, count in chunk_spans(task):
            summaries = in_hand.get(first, {})
            if absent := [question for question in asked if question not in summaries]:
                stored = self.store.read_chunk(self._name(task, first, count))
                if any(_key(*question) not in stored for question in absent):
                    raise GpustatError(
                        f"a chunk in {self.store.folder} was lost during the run: run it again."
                    )
                summaries = summaries | {question: decode(stored[_key(*question)]) for question in absent}
            total.add(summaries)
        return total.total()
