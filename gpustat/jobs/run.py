"""What every job starts and ends with."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import wraps
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeAlias, TypeVar

import numpy as np

import gpustat
from gpustat import parsing
from gpustat.backends.costs import Workload
from gpustat.backends.select import select_backend
from gpustat.distributions.sampling import STREAMS
from gpustat.engine.progress import Progress
from gpustat.engine.runner import Engine
from gpustat.errors import GpustatError, log
from gpustat.files import watching_inputs
from gpustat.notices import Notices, warn
from gpustat.options import documented
from gpustat.results import Result
from gpustat.stats.declare import LifetimeTest
from gpustat.threads import stopping_threads_on_exit

if TYPE_CHECKING:
    from numpy.random import BitGenerator, Generator, SeedSequence

Rng: TypeAlias = "int | Generator | BitGenerator | SeedSequence | None"
P = ParamSpec("P")
R = TypeVar("R", bound=Result)


def job(function: Callable[P, R]) -> Callable[P, R]:
    """The decorator of every public function that returns a Result.

    It gives the result the warnings and notes that arose, and the files that it must not overwrite. It also
    completes the function's docstring.
    """

    @wraps(documented(function))
    def run(*arguments: P.args, **keywords: P.kwargs) -> R:
        inputs: list[Path] = []
        with watching_inputs(inputs.append), Notices().listening() as heard, stopping_threads_on_exit():
            result = function(*arguments, **keywords)
        result.inputs.extend(inputs)
        # It may have some already, from the data or the folder that it was given.
        for key, messages in ("warnings", heard.warnings), ("notes", heard.notes):
            result.meta[key] = list(dict.fromkeys([*result.meta[key], *messages]))
        return result

    return run


@dataclass(frozen=True)
class RunOptions:
    """How a job is run, as the user gave it."""

    seed: object = None
    rng: Any = None
    stream: object = None
    backend: object = "auto"
    threads: object = None
    batch: object = None
    progress: bool = False

    @property
    def stream_number(self) -> int:
        return parse_stream(1 if self.stream is None else self.stream)

    def given_seed(self) -> int | None:
        """The seed that the user gave, if any. Taking one from a Generator advances it."""
        if self.rng is None:
            return None if self.seed is None else parse_seed(self.seed)
        if self.seed is not None:
            raise GpustatError("seed and rng say the same thing: give only one of them.")
        if isinstance(parsing.int_if_whole(self.rng), Integral):
            return parse_seed(self.rng)
        try:
            return int(np.random.default_rng(self.rng).integers(2**53))
        except (TypeError, ValueError):
            raise GpustatError(f"rng must be an int or a numpy.random.Generator, not {self.rng!r}.") from None

    def seed_for(self, tests: Iterable[LifetimeTest]) -> int | None:
        """The seed, if one of these tests takes `rng` and so needs it before anything is simulated."""
        if not any(test.takes_rng for test in tests):
            return None
        known = self.given_seed()
        return draw_seed() if known is None else known

    def open_engine(self, seed: int, workload: Workload | None = None) -> Engine:
        backend = select_backend(self.backend, self.threads, self.batch, workload)
        if backend.why:
            log.info("back end %s (%s)", backend.name, backend.why)
        if backend.warning:
            warn(backend.warning)
        return Engine(backend, seed, Progress(self.progress))

    def start(self, workload: Workload | None = None) -> Engine:
        known = self.given_seed()
        engine = self.open_engine(known or 0, workload)
        engine.seed = draw_seed() if known is None else known
        return engine

    def describe(self, engine: Engine | None, reps: int | None) -> dict[str, Any]:
        """A result's `meta`. A job that simulates nothing has no engine."""
        backend = engine.backend if engine else None
        return {
            "version": gpustat.__version__,
            "backend": backend.name if backend else "numpy",
            "backend_reason": backend.why if backend else "",
            "seed": engine.seed if engine else None,
            "reps": reps if engine else None,
            "stream_version": self.stream_number,
            "warnings": [],
            "notes": [],
        }


def plain_meta() -> dict[str, Any]:
    """The `meta` of a job that simulates nothing."""
    return RunOptions().describe(None, None)


def parse_seed(seed: object) -> int:
    return parsing.whole(seed, "seed", 0, 2**64 - 1)


def parse_stream(stream: object) -> int:
    return parsing.whole(stream, "stream", min(STREAMS), max(STREAMS))


def draw_seed() -> int:
    seed = int.from_bytes(os.urandom(4))
    log.info("no seed given; using --seed %d", seed)
    return seed
