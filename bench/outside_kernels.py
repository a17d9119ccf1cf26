"""The share of a job that is spent outside the kernels, and so the most that any device could gain.

Each job runs on one core of `native`, in the long pieces that a GPU gets. The kernels are timed where they
are called, and the rest is the host's. A device that took no time at all would still wait for that.
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

from harness import show, show_machine

import gpustat
from gpustat.backends.native import NativeBackend

RUN: dict[str, Any] = {"reps": 10**6, "seed": 1, "backend": "native", "threads": 1, "batch": 2**22}
CURVE = "weibull:1.1:2:0.1"


def study() -> None:
    grid = {"test": "papers", "alt": "weibull:1.2:2:0.2", "n": [10, 20, 30]}
    with tempfile.TemporaryDirectory() as folder:
        gpustat.run_study({"power": [grid]}, folder, **RUN)


JOBS: dict[str, Callable[[], object]] = {
    "odl, n = 5:50:5": partial(gpustat.critical_values, "odl", **RUN),
    "the five tests, the same": partial(gpustat.critical_values, "papers", **RUN),
    "their power at ten shapes, n = 30": partial(gpustat.power, "papers", CURVE, 30, **RUN),
    "odl's by ttt, 20% type I censoring": partial(
        gpustat.power, "odl", CURVE, 30, censoring="type1:fraction=0.2", method="ttt", **RUN
    ),
    "a study of 75 cells": study,
}


class Stopwatch:
    def __init__(self) -> None:
        self.seconds = 0.0

    def around(self, call: Callable[..., None]) -> Callable[..., None]:
        def timed(*arguments: object) -> None:
            started = time.perf_counter()
            call(*arguments)
            self.seconds += time.perf_counter() - started

        return timed


def measure(job: Callable[[], object]) -> tuple[float, float]:
    """Its seconds in all, and outside the kernels."""
    whole, kernels, launcher = Stopwatch(), Stopwatch(), NativeBackend.launcher
    with (
        patch.object(NativeBackend, "launcher", lambda *arguments: kernels.around(launcher(*arguments))),
        patch.object(NativeBackend, "run_on_intervals", kernels.around(NativeBackend.run_on_intervals)),
    ):
        whole.around(job)()  # type: ignore[arg-type]
    return whole.seconds, whole.seconds - kernels.seconds


def main() -> None:
    rows = []
    for title, job in JOBS.items():
        whole, outside = min(measure(job) for _ in range(2))  # the first may compile
        rows.append(
            [title, f"{whole:.2f}", f"{outside:.2f}", f"{outside / whole:.0%}", f"{whole / outside:.0f}×"]
        )
    header = [
        "job, at 10⁶ replications",
        "seconds",
        "outside the kernels",
        "share",
        "most gain over one core",
    ]
    show("What a device cannot shorten, start-up apart", header, rows)


if __name__ == "__main__":
    show_machine()
    main()
