"""A Runner that looks in the store first, and stores each chunk as it is finished.

A simulation's replications halve again and again, down to a least chunk. Any span of that tree can be
a chunk, so a fast machine stores a few long ones, and every run finds what any other has stored.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import islice, takewhile
from typing import Any, NamedTuple

from gpustat.backends.costs import MOST_TOGETHER
from gpustat.engine.progress import Advance, Progress
from gpustat.engine.runner import Engine, Task
from gpustat.engine.summaries import Accumulator, Item, Query, Summaries
from gpustat.errors import GpustatError
from gpustat.stats.statistic import Statistic
from gpustat.study.fingerprint import digest, statistic_key
from gpustat.study.store import Store, decode, encode

# These set the least chunk. Changing them would make stored chunks unusable.
CHUNK_REPS, CHUNK_DRAWS, MAX_CHUNKS = 2**20, 2**26, 256
# A bundle of chunks should take this long: far more than it costs to send and store, and little to lose.
BUNDLE_SECONDS, FIRST_BUNDLE_WORK = 1.0, 2e8


class Chunk(NamedTuple):
    """A run of one task's replications, which is the unit of work that a study computes and stores."""

    whole: Task
    part: Task  # a span of its replications, and the queries that are not stored for that span


class Finished(NamedTuple):
    """A chunk that has been computed, with its summaries and the back end that made them."""

    chunk: Chunk
    summaries: list[Any]  # in the order of `items`, as a task's objects do not survive a trip to a worker
    backend: str


def items(task: Task) -> list[Item]:
    return [(statistic, query) for statistic, queries in task.queries.items() for query in queries]


def halves(whole: Task, first: int, count: int) -> list[tuple[int, int]]:
    """The two halves of a chunk, or nothing if it is too small to halve.

    They depend only on n and the replications, so a study that has grown finds its old chunks.
    """
    least = max(min(CHUNK_REPS, CHUNK_DRAWS // whole.sampling.n), -(-whole.count // MAX_CHUNKS))
    if count <= least:
        return []
    half = least << (((count - 1) // least).bit_length() - 1)
    return [(first, half), (first + half, count - half)]


class Backlog:
    """The chunks still to be handed out, cut to the size that is asked for."""

    def __init__(self, chunks: Sequence[Chunk]) -> None:
        self.waiting, self.work = deque(chunks), sum(chunk.part.work for chunk in chunks)

    def take(self, work: float) -> list[Chunk]:
        bundle: list[Chunk] = []
        room = work
        while self.waiting and (room > 0 or not bundle):
            neighbours = self._next_neighbours()
            whole, part = neighbours[0]
            shared_work = sum(chunk.part.work for chunk in neighbours)
            if shared_work > work and (spans := halves(whole, part.first, part.count)):
                self._halve(neighbours, spans)
                continue
            for chunk in neighbours:
                if room > 0 or not bundle:
                    bundle.append(self.waiting.popleft())
                    room -= chunk.part.work
                    self.work -= chunk.part.work
        return bundle

    def _next_neighbours(self) -> list[Chunk]:
        """The first chunk, and those after it that the engine could draw for at the same time."""
        first = self.waiting[0]

        def is_alike(chunk: Chunk) -> bool:
            return chunk.part.draws == first.part.draws and chunk.whole.count == first.whole.count

        return list(takewhile(is_alike, islice(self.waiting, MOST_TOGETHER)))

    def _halve(self, neighbours: list[Chunk], spans: list[tuple[int, int]]) -> None:
        """Halves neighbouring chunks. Their first halves stay together, and so do their second."""
        for _ in neighbours:
            self.waiting.popleft()
        parts = [
            Chunk(whole, replace(part, first=first, count=count))
            for first, count in spans
            for whole, part in neighbours
        ]
        self.waiting.extendleft(reversed(parts))


class Pace:
    """Work a second, as measured."""

    def __init__(self) -> None:
        self.work = self.seconds = 0.0

    def record(self, bundle: Sequence[Chunk], seconds: float) -> None:
        """Older measurements fade, as the first may include compiling."""
        self.work = self.work / 2 + sum(chunk.part.work for chunk in bundle)
        self.seconds = self.seconds / 2 + seconds

    @property
    def bundle_work(self) -> float:
        return BUNDLE_SECONDS * self.work / self.seconds if self.seconds else FIRST_BUNDLE_WORK


Execute = Callable[[Backlog, Advance], Iterator[Finished]]


@dataclass
class LocalExecutor:
    """Computes a study's chunks in this process."""

    engine: Engine
    pace: Pace = field(default_factory=Pace)

    def __call__(self, backlog: Backlog, advance: Advance) -> Iterator[Finished]:
        while bundle := backlog.take(self.pace.bundle_work):
            started = time.perf_counter()
            done = self.engine.execute([chunk.part for chunk in bundle], advance)
            for chunk, (task, summaries) in zip(bundle, done, strict=True):
                yield Finished(chunk, [summaries[item] for item in items(task)], self.engine.backend.name)
            self.pace.record(bundle, time.perf_counter() - started)


def _key(statistic: Statistic | None, query: Query) -> str:
    return f"{statistic_key(statistic)} | {query.key}"


@dataclass
class _Gathering:
    """The summaries of one task, as its chunks come in."""

    # A chunk's name, and what to take from it.
    stored: list[tuple[str, list[Item]]] = field(default_factory=list)
    fresh: dict[Item, Accumulator] = field(default_factory=dict)
    lacking: int = 0  # replications of the chunks still to be computed

    def add(self, summaries: Summaries) -> None:
        for item, summary in summaries.items():
            self.fresh.setdefault(item, Accumulator()).add({item: summary})


@dataclass
class StoredRunner:
    """A runner that takes what it can from a study's folder, and computes and stores the rest."""

    store: Store
    seed: int
    execute: Execute
    progress: Progress
    on_chunk: Callable[[str], None]  # given its back end
    chunks_computed: int = 0

    def run(self, tasks: Sequence[Task], title: str) -> Iterator[tuple[Task, Summaries]]:
        gatherings = {task: _Gathering() for task in tasks}
        missing = [chunk for task in tasks for chunk in self._survey(task, gatherings[task])]
        for task in [task for task in tasks if not gatherings[task].lacking]:
            yield task, self._merged(gatherings.pop(task))
        if not missing:
            return
        backlog = Backlog(missing)
        with self.progress.stage(title, backlog.work) as advance:
            for (task, part), found, backend in self.execute(backlog, advance):
                summaries = dict(zip(items(part), found, strict=True))
                self._keep(task, part, summaries, backend)
                gatherings[task].add(summaries)
                gatherings[task].lacking -= part.count
                if not gatherings[task].lacking:
                    yield task, self._merged(gatherings.pop(task))

    def _name(self, task: Task, first: int, count: int) -> str:
        return digest(self.seed, task.sampling.key, task.count, first, count)

    def _survey(self, task: Task, gathering: _Gathering) -> Iterator[Chunk]:
        """Finds what is stored of a task, and yields the longest chunks that lack something."""
        name = cache(partial(self._name, task))

        @cache
        def has_any(first: int, count: int) -> bool:
            return self.store.has_chunk(name(first, count)) or any(
                has_any(*h) for h in halves(task, first, count)
            )

        def walk(first: int, count: int, wanted: list[Item]) -> Iterator[Chunk]:
            stored = self.store.read_chunk(name(first, count))
            if found := [item for item in wanted if _key(*item) in stored]:
                gathering.stored.append((name(first, count), found))
                wanted = [item for item in wanted if _key(*item) not in stored]
            spans = halves(task, first, count)
            if wanted and self.store.has_chunks and any(has_any(*span) for span in spans):
                yield from (chunk for span in spans for chunk in walk(*span, wanted))
            elif wanted:
                queries: dict[Statistic | None, list[Query]] = {}
                for statistic, query in wanted:
                    queries.setdefault(statistic, []).append(query)
                gathering.lacking += count
                yield Chunk(task, Task(task.sampling, queries, count, first))

        return walk(0, task.count, items(task))

    def _keep(self, task: Task, part: Task, summaries: Summaries, backend: str) -> None:
        content = {
            "seed": self.seed,
            "sampling": task.sampling.key,
            "reps": task.count,
            "first": part.first,
            "count": part.count,
            "backend": backend,
            "summaries": {_key(*item): encode(summary) for item, summary in summaries.items()},
        }
        self.on_chunk(backend)
        self.store.write_chunk(self._name(task, part.first, part.count), content)
        self.chunks_computed += 1

    def _merged(self, gathering: _Gathering) -> Summaries:
        for name, wanted in gathering.stored:
            stored = self.store.read_chunk(name)
            if any(_key(*item) not in stored for item in wanted):
                raise GpustatError(f"a chunk in {self.store.folder} was lost during the run: run it again.")
            gathering.add({item: decode(stored[_key(*item)]) for item in wanted})
        return {item: parts.total()[item] for item, parts in gathering.fresh.items()}
