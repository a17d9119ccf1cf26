"""Recognise a test again, so that results of a changed one are never reused."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from gpustat import usercode
from gpustat.arrays import HOST
from gpustat.errors import GpustatError
from gpustat.planning.vetting import trial_samples
from gpustat.stats.declare import LifetimeTest, MomentTest
from gpustat.stats.evaluate import apply_test
from gpustat.stats.statistic import Statistic


def digest(seed: int, *parts: object) -> str:
    """A name in a study's folder. The 1 is part of the format."""
    return hashlib.sha256(repr((1, seed, *parts)).encode()).hexdigest()[:24]


@lru_cache(maxsize=4096)
def statistic_key(statistic: Statistic | None, as_before_0_3: bool = False) -> str:
    """Version 0.2 could miscompile a user's test, so what it stored of one must not be found again."""
    if statistic is None:
        return "sample"
    test = statistic.test
    words = [test.spec, fingerprint(test), statistic.form, statistic.estimator, statistic.method]
    if statistic.pivoted:
        words.append("pivoted")
    if test.is_users_array_code and not as_before_0_3:
        words.append("audited")
    return " ".join(words)


def helper_files(function: Callable[..., Any]) -> dict[str, Path]:
    """The user's own modules that a function's file imports, directly or through one another."""
    file = getattr(getattr(function, "func", function), "__globals__", {}).get("__file__")
    return usercode.imported_files(file) if file and not usercode.is_installed(file) else {}


def helper_modules(function: Callable[..., Any]) -> list[ModuleType]:
    return [
        sys.modules[name] for name in helper_files(function) if name in sys.modules and name != "__main__"
    ]


@lru_cache(maxsize=1024)
def fingerprint(test: LifetimeTest) -> str:
    """Changes whenever what the test computes may have changed."""
    parts = [test.spec, test.rejects]
    if isinstance(test, MomentTest):
        parts.append(repr(test.scaled(test.delta)))
    elif not test.built_in:
        function = test.function if test.vectorized else inspect.unwrap(test.function)  # as from Numba
        parts += [type(test).__name__, *_sources(function)]
        with suppress(GpustatError), np.errstate(all="ignore"):
            parts += [f"{value:.8e}" for value in apply_test(HOST, test, trial_samples(30))]
        parts += _constants(function, set())  # one that bites rarely would not show in those values
    if not test.built_in and test.min_n > 2:
        parts.append(f"min_n={test.min_n}")
    if test.may_fail:
        parts.append("may_fail")
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _sources(function: Callable[..., Any]) -> Iterator[str]:
    namespace = getattr(function, "__globals__", {})
    if "__source_digest__" in namespace:
        yield namespace["__source_digest__"]
    else:
        with suppress(OSError, TypeError):
            yield inspect.getsource(function)
    for file in helper_files(function).values():
        with suppress(OSError):
            yield hashlib.sha256(file.read_bytes()).hexdigest()


def _constants(function: Any, seen: set[object]) -> Iterator[str]:
    """The numbers, texts and arrays that a function reads from outside itself, wherever they came from."""
    if not usercode.is_users_function(function) or function in seen:
        return
    seen.add(function)
    for name, value in usercode.outside_values(function).items():
        if name.startswith("__"):
            continue
        if isinstance(value, np.ndarray) and value.dtype.kind != "O":
            yield f"{name}={hashlib.sha256(value.tobytes()).hexdigest()}"
        elif all(isinstance(item, Number | str) for item in (value if isinstance(value, tuple) else [value])):
            yield f"{name}={value!r}"
        yield from _constants(value, seen)
