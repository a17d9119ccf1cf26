"""Recognise a test again, so that results of a changed one are never reused."""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from types import ModuleType

import numpy as np

from gpustat.arrays import HOST
from gpustat.errors import GpustatError
from gpustat.stats.declare import LifetimeTest, MomentTest
from gpustat.stats.evaluate import apply_test
from gpustat.stats.vetting import trial_samples


def helper_modules(test: LifetimeTest) -> list[ModuleType]:
    """The modules beside a user's test that it uses, directly or through one another."""
    namespace = getattr(test.function, "__globals__", {})
    if test.built_in or "__file__" not in namespace:
        return []
    folder, found, pending = Path(namespace["__file__"]).parent, {}, [namespace]
    while pending:
        for value in list(pending.pop().values()):
            owner = value.__module__ if inspect.isfunction(value) or inspect.isclass(value) else ""
            module = value if isinstance(value, ModuleType) else sys.modules.get(owner)
            file = getattr(module, "__file__", None)
            if module and file and Path(file).parent == folder and module.__name__ not in found:
                found[module.__name__] = module
                pending.append(vars(module))
    return [found[name] for name in sorted(found) if name != "__main__"]


@lru_cache(maxsize=1024)
def fingerprint(test: LifetimeTest) -> str:
    """Changes whenever what the test computes may have changed."""
    parts = [test.spec, test.rejects]
    if isinstance(test, MomentTest):
        parts.append(repr(test.scaled(test.delta)))
    elif not test.built_in:
        parts += [type(test).__name__, *_sources(test)]
        with suppress(GpustatError), np.errstate(all="ignore"):  # closures and globals show in values
            parts += [f"{value:.8e}" for value in apply_test(HOST, test, trial_samples(30))]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _sources(test: LifetimeTest) -> Iterator[str]:
    namespace = getattr(test.function, "__globals__", {})
    if "__source_digest__" in namespace:
        yield namespace["__source_digest__"]
    else:
        with suppress(OSError, TypeError):
            yield inspect.getsource(test.function)
    for module in helper_modules(test):
        with suppress(OSError):
            yield hashlib.sha256(Path(str(module.__file__)).read_bytes()).hexdigest()
