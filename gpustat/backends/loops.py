"""Decides whether Numba compiles a test of one sample, or of one pair, that the kernel cannot take."""

from __future__ import annotations

import linecache
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gpustat import usercode
from gpustat.arrays import HOST
from gpustat.backends.costs import Workload
from gpustat.errors import GpustatError, log, printable
from gpustat.notices import note, warn
from gpustat.stats.declare import LifetimeTest
from gpustat.stats.evaluate import evaluate_statistics
from gpustat.stats.moments import Samples
from gpustat.stats.statistic import Statistic

if TYPE_CHECKING:
    from gpustat.loops.source import Unsupported

COMPILE_SECONDS = 4.0  # roughly, to import Numba and compile a short function
DRAW_SECONDS = 1e-8  # to draw one lifetime and put it in its place
NO_NUMBA = (
    'with Numba, a test that loops in Python is often 20 to 200 times faster: run pip install ".[numba]" '
    "in the gpustat checkout."
)

# The seconds that each function has spent in a Python loop. Many short jobs add up to compiling it.
_seconds_in_python: dict[Hashable, float] = defaultdict(float)


def _code_of(test: LifetimeTest) -> Hashable:
    """A key for a test's function that stays the same each time that its file is loaded."""
    return getattr(usercode.without_numba(test.function), "__code__", id(test.function))


def _seconds_a_sample(statistic: Statistic, n: int, samples: int) -> float:
    """The time that Python takes for one sample of n.

    It is measured on a few, which are shorter if n is large.
    """
    test = statistic.test
    size = max(min(n, 200 if test.degree < 3 else 20), statistic.least_n)
    x = np.random.default_rng(0).exponential(size=(samples, size))
    began = time.perf_counter()
    with suppress(GpustatError):  # it may be defined only for another null
        evaluate_statistics(HOST, [statistic.on_complete_data], Samples(x))
    return float((time.perf_counter() - began) / samples * (n / size) ** test.degree)


@dataclass
class Loop:
    """How one test is computed in one job."""

    statistic: Statistic  # in any of the job's variants
    largest_n: int
    samples: float  # that the job will compute, counted as samples of the largest n
    compiled: LifetimeTest | None = None  # a copy of the test that runs the compiled code
    gain: float = 1.0  # how many times faster that is
    obstacle: str | None = None  # why it will never be compiled

    @cached_property
    def python_seconds(self) -> float:
        """The time that Python takes for one sample of the largest n."""
        return _seconds_a_sample(self.statistic, self.largest_n, 3)

    def python_seconds_at(self, n: int) -> float:
        return float(self.python_seconds * (n / self.largest_n) ** self.statistic.test.degree)

    def compile_if_it_pays(self) -> None:
        test = self.statistic.test
        pays = _seconds_in_python[_code_of(test)] + self.samples * self.python_seconds >= COMPILE_SECONDS
        if not pays and not sys.modules.get("gpustat.loops.compiled_test"):  # so nothing is compiled yet
            return
        try:
            from gpustat.loops.compiled_test import CompiledTest
            from gpustat.loops.source import Unsupported
        except ImportError:
            warn(NO_NUMBA)
            self.obstacle = "Numba is not installed"
            return
        try:
            compiled = CompiledTest(test)
            if not compiled.was_compiled_before:
                if not pays:
                    return
                log.info("compiling %s with Numba", test.label)
                _seconds_in_python[_code_of(test)] = 0.0
            compiled.compile()
        except Unsupported as error:
            self.obstacle = _in_words(error)
            return
        self.compiled = replace(test, compiled=compiled)
        samples = max(3, min(256, int(0.02 / self.python_seconds)))
        seconds = _seconds_a_sample(replace(self.statistic, test=self.compiled), self.largest_n, 8 * samples)
        self.gain = max(1.0, self.python_seconds / (seconds + DRAW_SECONDS * self.largest_n))


def _in_words(error: Unsupported) -> str:
    if not error.line:
        return "Numba compiles only a plain function"
    text = printable(linecache.getline(error.file, error.line).strip())
    return f"Numba cannot compile line {error.line} of {error.file}" + (f": `{text}`" if text else "")


class Loops:
    """The choices of one job. With no workload, the job is taken to be long."""

    def __init__(self, workload: Workload | None) -> None:
        self.workload = workload
        self.chosen: dict[LifetimeTest, Loop] = {}
        self.lock = threading.Lock()

    def of(self, statistic: Statistic, n: int) -> Loop:
        """The choice for a test that has vectorized=False. The first call makes it."""
        with self.lock:
            if statistic.test not in self.chosen:
                loop = self.chosen[statistic.test] = self._new_loop(statistic, n)
                loop.compile_if_it_pays()
            return self.chosen[statistic.test]

    def _new_loop(self, statistic: Statistic, n: int) -> Loop:
        if self.workload is None:
            return Loop(statistic, n, samples=1e12)
        test = statistic.test
        own = [each for each in self.workload if any(other.test is test for other in each.statistics)]
        largest = max([n, *(each.sampling.n for each in own)])
        return Loop(
            statistic, largest, sum(each.reps * (each.sampling.n / largest) ** test.degree for each in own)
        )

    def fastest(self, statistic: Statistic, n: int) -> Statistic:
        """The statistic, with its compiled code in place of its Python if it has any."""
        compiled = None if statistic.test.vectorized else self.of(statistic, n).compiled
        return replace(statistic, test=compiled) if compiled else statistic

    def compiled(self, test: LifetimeTest) -> Loop | None:
        """The test's choice, if one has been made and it is to compile."""
        loop = self.chosen.get(test)
        return loop if loop and loop.compiled else None

    def record(self, test: LifetimeTest, seconds: float) -> None:
        """Counts time spent in Python, as a job may turn out longer than it looked."""
        with self.lock:
            if (loop := self.chosen.get(test)) and not (loop.compiled or loop.obstacle):
                _seconds_in_python[_code_of(test)] += seconds
                if _seconds_in_python[_code_of(test)] >= COMPILE_SECONDS:
                    loop.compile_if_it_pays()

    def explain(self, statistic: Statistic, n: int) -> None:
        """Tells the user how a looped test is computed, and why."""
        label = statistic.test.label
        if statistic.test.vectorized:
            note(f"{label} runs in a Python loop, as it takes `rng`. Numba needs vectorized=False")
        elif (loop := self.of(statistic, n)).compiled:
            note(f"{label} is compiled by Numba, and runs on the CPU")
        elif loop.obstacle:
            note(f"{label} runs in a Python loop: {loop.obstacle}")
        else:
            note(
                f"{label} runs in a Python loop, as the job looks too short to repay compiling it with Numba"
            )
