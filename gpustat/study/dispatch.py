"""Keep a Dask cluster busy with a study's chunks, as workers come, go and fail."""

from __future__ import annotations

import pickle
import queue
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import gpustat
from gpustat import usercode
from gpustat.distributions.sampling import Sampling
from gpustat.engine.progress import Advance
from gpustat.errors import GpustatError, log
from gpustat.notices import warn
from gpustat.planning.resampled import SamplesOf
from gpustat.stats.statistic import Statistic
from gpustat.study.chunks import Backlog, Chunk, Finished, Pace
from gpustat.study.fingerprint import helper_modules
from gpustat.study.worker import Order, Report

POLL_SECONDS, REMINDER_SECONDS = 0.5, 60
# Queued for each worker thread. That is more seconds of work than make an adaptive cluster grow.
BUNDLES_PER_THREAD = 8
MOST_TRIES = 3  # workers that may fail at one bundle before the fault is taken to be the bundle's
FASTEST_FIRST = ("cuda", "cupy", "native", "numpy")
RESUMES = "What was finished is kept: the same command resumes."


def _errand() -> Callable[[str, bytes], tuple[str, str, bytes | str]]:
    """Being nested, it travels by value. So a scheduler needs no gpustat, and a worker can lack it."""

    def gpustat_bundle(version: str, payload: bytes) -> tuple[str, str, bytes | str]:
        import pickle
        import socket

        from distributed import get_worker

        address, host = get_worker().address, socket.gethostname()
        try:
            import gpustat

            if gpustat.__version__ != version:
                return (
                    address,
                    host,
                    f"it has gpustat {gpustat.__version__}, not {version}: install the same everywhere",
                )
            from gpustat.study import worker
        except (ImportError, AttributeError) as error:
            return (
                address,
                host,
                f"it cannot import gpustat ({error}): install the same version on every worker",
            )
        try:
            return address, host, pickle.dumps(worker.compute(*pickle.loads(payload)))
        except Exception as error:
            named = isinstance(error, gpustat.GpustatError)
            return address, host, str(error) if named else f"{type(error).__name__}: {str(error)[:300]}"

    return gpustat_bundle


def _samplers_in(sampling: Sampling) -> list[Callable[..., Any]]:
    distributions = sampling.distribution, sampling.censoring and sampling.censoring.distribution
    samplers = [each.sampler for each in distributions if each and each.sampler]
    if isinstance(source := sampling.distribution.source, SamplesOf):
        samplers += _samplers_in(source.sampling)
    return samplers


@lru_cache(maxsize=4096)
def _pickled(thing: Statistic | Sampling | None) -> bytes:
    """A user's code travels by value, with the modules that it imports, so workers need none of its files."""
    import cloudpickle

    functions: list[Any] = []
    if isinstance(thing, Statistic) and not thing.test.built_in:
        functions = [thing.test.function]
        if not thing.test.vectorized:
            thing = replace(thing, test=replace(thing.test, sources=usercode.sources_of(thing.test.function)))
    elif isinstance(thing, Sampling):
        functions = _samplers_in(thing)
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = {
        module
        for function in functions
        for module in helper_modules(function)
        if module.__name__ not in registered
    }
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(thing))
    except (pickle.PicklingError, TypeError) as error:
        raise GpustatError(
            f"a test or sampler cannot be sent to workers ({error}): run without them."
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@dataclass
class _Bundle:
    """Chunks that are sent to a worker together, and the workers on which they have failed."""

    chunks: list[Chunk]
    failed_on: set[str] = field(default_factory=set)
    allowed: list[str] | None = None  # the workers that may take it, if not all


class DaskExecutor:
    """Computes a study's chunks on the workers of a Dask cluster."""

    def __init__(self, client: Any, seed: int, choices: tuple[Any, ...]) -> None:
        """Takes the cluster's client.

        `choices` are the back end, threads and batch, for each worker to open.
        """
        self.client, self.seed, self.choices = client, seed, choices
        self.pace, self.errand = Pace(), _errand()
        self.threads: dict[str, int] = {}  # of each worker, by address
        self.faults: dict[str, str] = {}
        self.backends: dict[str, str] = {}  # the first worker seen on each
        self.running: dict[Any, _Bundle] = {}
        self.done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.next_poll = self.next_reminder = 0.0

    def __call__(self, backlog: Backlog, advance: Advance) -> Iterator[Finished]:
        try:
            while self.running or backlog.waiting:
                if time.monotonic() > self.next_poll:
                    self._poll()
                self._top_up(backlog)
                try:
                    future = self.done.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    continue
                if (bundle := self.running.pop(future, None)) and (report := self._collect(future, bundle)):
                    self.pace.record(bundle.chunks, report.seconds)
                    self._top_up(backlog)
                    advance(sum(chunk.part.work for chunk in bundle.chunks))
                    for chunk, summaries in zip(bundle.chunks, report.summaries, strict=True):
                        yield Finished(chunk, summaries, report.backend)
        finally:
            self.running.clear()  # which releases their futures

    def _ask(self, request: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        try:
            if self.client.status != "running":
                raise OSError("the connection is closed")
            return request(*arguments, **keywords)
        except Exception as error:  # Dask reports a lost scheduler in many ways
            if worker := getattr(error, "last_worker", None):
                raise GpustatError(
                    f"several workers died on the same work, the last at {worker.address}: check their "
                    f"memory and wall time. {RESUMES}"
                ) from error
            cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0][:120]}"
            raise GpustatError(
                f"the Dask scheduler was lost, or gave up the work ({cause}). {RESUMES}"
            ) from error

    @property
    def healthy(self) -> list[str]:
        return [address for address in self.threads if address not in self.faults]

    def _poll(self) -> None:
        self.threads = self._ask(self.client.nthreads)
        now = time.monotonic()
        self.next_poll = now + POLL_SECONDS
        if self.threads and not self.healthy:
            raise self._give_up(list(self.threads))
        if self.threads:
            if self.next_reminder:
                log.warning("a worker has joined; carrying on")
            self.next_reminder = 0.0
        elif now > self.next_reminder:
            log.warning(
                "the scheduler has no workers; waiting for one. If they reached their wall time, start more, "
                "or stop with Ctrl-C. %s",
                RESUMES,
            )
            self.next_reminder = now + REMINDER_SECONDS
        for future, bundle in list(self.running.items()):
            if bundle.allowed and self.threads.keys().isdisjoint(bundle.allowed) and self.healthy:
                del self.running[future]
                future.cancel()
                self._submit(bundle)

    def _top_up(self, backlog: Backlog) -> None:
        slots = max(1, sum(self.threads[address] for address in self.healthy))
        # Until the pace is known, bundles are small, and so should be few.
        wanted = BUNDLES_PER_THREAD * slots if self.pace.seconds else max(4, 2 * slots)
        while len(self.running) < wanted and backlog.waiting:
            # Towards the end they shrink, so that all the workers finish together.
            work = min(self.pace.bundle_work, max(backlog.work / (2 * slots), self.pace.bundle_work / 10))
            self._submit(_Bundle(backlog.take(work)))

    def _submit(self, bundle: _Bundle) -> None:
        orders = [
            Order(
                _pickled(t.sampling),
                [(_pickled(s), list(queries)) for s, queries in t.queries.items()],
                t.count,
                t.first,
            )
            for _, t in bundle.chunks
        ]
        bundle.allowed = (self.healthy or None) if self.faults.keys() & self.threads.keys() else None
        payload = pickle.dumps((self.choices, self.seed, orders))
        future = self._ask(
            self.client.submit, self.errand, gpustat.__version__, payload, pure=False, workers=bundle.allowed
        )
        self.running[future] = bundle
        future.add_done_callback(self.done.put)

    def _collect(self, future: Any, bundle: _Bundle) -> Report | None:
        """The report of a finished bundle; or None if it failed, and has gone to another worker."""
        address, host, answer = self._ask(future.result)
        future.release()
        worker = f"worker {address} on {host}"
        if isinstance(answer, bytes):
            report: Report = pickle.loads(answer)
            self._note_backend(worker, report)
            report.notices.release()
            return report
        is_new = address not in self.faults
        self.faults[address] = f"{worker} failed: {answer.rstrip('.')}."
        bundle.failed_on.add(address)
        self._poll()
        if len(bundle.failed_on) >= MOST_TRIES:
            raise self._give_up([address])
        if is_new:
            warn(f"{self.faults[address]} Its work goes to the other workers.")
        self._submit(bundle)
        return None

    def _give_up(self, addresses: list[str]) -> GpustatError:
        others = f" So did {len(self.faults) - 1:,} more." if len(self.faults) > 1 else ""
        return GpustatError(f"{self.faults[addresses[0]]}{others} {RESUMES}")

    def _note_backend(self, worker: str, report: Report) -> None:
        if report.backend in self.backends:
            return
        reason = f" ({report.passed_over})" if report.passed_over else ""
        self.backends[report.backend] = f"{worker} uses {report.backend}{reason}"
        log.info("%s", self.backends[report.backend])
        if report.warning:
            warn(f"{worker} is {report.warning}")
        elif len(self.backends) > 1:
            slowest = max(self.backends, key=FASTEST_FIRST.index)
            warn(f"some workers fell back to a slower back end than others: {self.backends[slowest]}.")
