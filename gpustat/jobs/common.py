"""What every simulating job starts with."""

import logging
import os
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import gpustat
from gpustat import parsing
from gpustat.backends.select import select_backend
from gpustat.engine.progress import Progress
from gpustat.engine.runner import Engine
from gpustat.errors import GpustatError
from gpustat.laws.sampling import STREAM_VERSION

log = logging.getLogger("gpustat")

# With fewer simulated values beyond it, a critical value has no 95% interval.
FEWEST_BEYOND = 5


def parse_seed(seed: object) -> int:
    return parsing.whole(seed, "seed", 0, 2**64 - 1)


def draw_seed() -> int:
    seed = int.from_bytes(os.urandom(4))
    log.info("no seed given; using --seed %d", seed)
    return seed


def start_engine(seed: object, backend: object, threads: object, batch: object, progress: bool) -> Engine:
    known = None if seed is None else parse_seed(seed)
    chosen = select_backend(backend, threads, batch)
    if chosen.why:
        log.info("back end %s (%s)", chosen.name, chosen.why)
    return Engine(chosen, draw_seed() if known is None else known, Progress(progress))


def describe_run(engine: Engine | None, reps: int | None, warnings: Iterable[str] = ()) -> dict[str, Any]:
    """A result's `meta`. A job that simulates nothing has no engine."""
    return {
        "version": gpustat.__version__,
        "backend": engine.backend.name if engine else "numpy",
        "backend_reason": engine.backend.why if engine else "",
        "seed": engine.seed if engine else None,
        "reps": reps if engine else None,
        "stream_version": STREAM_VERSION,
        "warnings": list(warnings),
    }


def exact(probability: float) -> Fraction:
    """The decimal that the user wrote, so that 1 - 0.95 and 0.05 give one rank."""
    return Fraction(repr(probability))


def check_reps(reps: int, tail: Fraction, what: str) -> None:
    rarer = min(tail, 1 - tail)
    if reps * rarer < FEWEST_BEYOND:
        raise GpustatError(
            f"{reps:,} replications are too few for {what}: use --reps "
            f"{-(-FEWEST_BEYOND // rarer):,} or more."
        )


def parse_approximation(value: object) -> bool:
    """Whether to use the normal approximation."""
    return value is not None and parsing.choice(value, "approximation", ("none", "normal")) == "normal"
