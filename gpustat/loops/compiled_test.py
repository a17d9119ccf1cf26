"""A user's test as Numba compiled it. Any sample that the compiled code cannot finish is left to Python."""

from __future__ import annotations

import re
import time
import warnings
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from gpustat import usercode
from gpustat.arrays import Floats
from gpustat.errors import GpustatError, log
from gpustat.loops.drivers import DRIVERS, with_fixed_arguments
from gpustat.loops.source import Unsupported
from gpustat.loops.translation import Translation
from gpustat.notices import note
from gpustat.stats.declare import Batch, LifetimeTest
from gpustat.stats.generators import generators
from gpustat.threads import stop_if_job_has_ended

CALL_SECONDS = 0.05  # in compiled code at a time, which Ctrl-C cannot stop
# Numba does not free a function's arrays when it raises an error. This allows about half a gigabyte.
MOST_LEAKED_VALUES = 2**24
NO_VALUES = np.empty((0, 0))

_compiled: dict[Hashable, Any] = {}  # the compiled code, or why there is none, by all that it depends on


class CompiledTest:
    """Making one is quick. `compile` does the work, unless an earlier job has done it."""

    def __init__(self, test: LifetimeTest) -> None:
        function = usercode.without_numba(test.function)
        if not usercode.is_users_function(function):
            raise Unsupported(0)
        self.test, self.translation = test, Translation(test.sources or usercode.sources_of(function))
        self.parameters = tuple(test.arguments.values())
        try:
            self.function = self.translation.translate(function, {"xp": np} if "xp" in test.accepted else {})
            self.identity = test.degree, *map(type, self.parameters), *self.translation.identity
            self.was_compiled_before = self.identity in _compiled
        except Unsupported:
            raise
        except Exception as error:  # as for `nonlocal`, which has no meaning once a function stands alone
            line = getattr(error, "lineno", None) or function.__code__.co_firstlineno
            raise Unsupported(line, self.translation.file_of(function)) from error
        self.translation.has_users_njit |= function is not test.function
        self.catches_errors = usercode.catches_errors(function)
        self.leaked_values = 0

    def compile(self) -> None:
        """Compiles the test, unless that has been done. Raises Unsupported if Numba cannot."""
        if not self.was_compiled_before:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    _compiled[self.identity] = self._new_code()
            except Exception as error:  # Numba raises errors of many kinds
                log.debug("Numba cannot compile %s: %s", self.test.label, error)
                _compiled[self.identity] = self._line_in_the_way(str(error))
        self.code = _compiled[self.identity]
        if isinstance(self.code, Unsupported):
            raise self.code

    def _new_code(self) -> Any:
        test = self.test
        keywords = ["events"] * (test.degree == 1 and test.has_km) + ["rng"] * test.takes_rng
        call = with_fixed_arguments(self.function, test.degree, keywords, list(test.arguments))
        arguments: tuple[Any, ...]
        if test.takes_rng:
            code, arguments = call, (np.empty(0), np.empty(0), np.random.default_rng(0), self.parameters)
        else:
            code = DRIVERS[test.degree](call)
            arguments = NO_VALUES, NO_VALUES, self.parameters, False, np.empty(0), np.zeros(2, dtype=np.int64)
        code.compile(tuple(map(numba.typeof, arguments)))
        return code

    def _line_in_the_way(self, message: str) -> Unsupported:
        """Numba's message names the innermost line first."""
        functions = list(self.translation.functions)
        files = {Path(file).name: file for file in map(self.translation.file_of, functions)}
        found = re.search(rf"({'|'.join(map(re.escape, files))})(?:\", line | \()(\d+)", message)
        if found:
            return Unsupported(int(found[2]), files[found[1]])
        return Unsupported(functions[0].__code__.co_firstlineno, self.translation.file_of(functions[0]))

    def __call__(self, batch: Batch, in_python: Callable[[int], float]) -> Floats:
        """The value for each row. `in_python` gives that of one row, from the user's own function."""
        values = np.empty(len(batch.x))
        run = self._runner(batch, values)
        rows, at_once = np.zeros(2, dtype=np.int64), 16  # the next row, and where to stop
        while (start := int(rows[0])) < len(values):
            stop_if_job_has_ended()
            if self.leaked_values > MOST_LEAKED_VALUES:
                note(f"{self.test.label} goes on in a Python loop, as it raises errors too often for Numba")
                values[start:] = [in_python(row) for row in range(start, len(values))]
                break
            rows[1], began = min(len(values), start + at_once), time.perf_counter()
            try:
                run(rows)
            except Exception as error:
                values[rows[0]] = self._after_error(error, in_python(int(rows[0])))
                self.leaked_values += batch.x.shape[1] + 16
                rows[0] += 1
            else:
                at_once = 1 + int((rows[0] - start) * CALL_SECONDS / (time.perf_counter() - began + 1e-6))
        if self.catches_errors:  # Python may have raised one where Numba gave NaN or infinity
            for row in np.flatnonzero(~np.isfinite(values)).tolist():
                values[row] = in_python(row)
        return values

    def _runner(self, batch: Batch, values: Floats) -> Callable[[Any], None]:
        x = np.ascontiguousarray(batch.x)
        second = NO_VALUES if batch.second is None else np.ascontiguousarray(batch.second)
        if not self.test.takes_rng:
            return lambda rows: self.code(x, second, self.parameters, batch.distinct, values, rows)

        def with_generators(rows: Any) -> None:
            """Runs these rows one by one, each with its generator.

            Only Python can set a generator's state.
            """
            assert batch.keys is not None
            for rng in generators(batch.keys[rows[0] : rows[1]]):
                events = second[rows[0]].copy() if second.size else np.empty(0)
                values[rows[0]] = self.code(x[rows[0]].copy(), events, rng, self.parameters)
                rows[0] += 1

        return with_generators

    def _after_error(self, error: Exception, pythons_value: float) -> float:
        """Python's value stands, unless it came from the user's own njit, which reads past an array's end."""
        if isinstance(error, IndexError) and self.translation.has_users_njit and not self.catches_errors:
            raise GpustatError(f"test {self.test.label} raised IndexError: an index is out of range.")
        return pythons_value
