"""From what a user writes after --test to a test."""

import hashlib
import re
import sys
from dataclasses import replace
from itertools import chain
from pathlib import Path
from types import ModuleType
from typing import TypeAlias

from gpustat import parsing
from gpustat.errors import GpustatError, unknown
from gpustat.stats.classical import CLASSICAL_TESTS
from gpustat.stats.declare import LifetimeTest
from gpustat.stats.papers import PAPER_TESTS

TestSpec: TypeAlias = str | LifetimeTest

TESTS: dict[str, LifetimeTest] = {test.name: test for test in (*PAPER_TESTS, *CLASSICAL_TESTS)}
GROUPS = {"papers": PAPER_TESTS, "classical": CLASSICAL_TESTS, "all": TESTS.values()}


def resolve_tests(specs: object, folder: Path = Path()) -> list[LifetimeTest]:
    """The tests named by `specs`; None means the five. Files are looked for in `folder`."""
    tests: list[LifetimeTest] = []
    for spec in chain.from_iterable(map(_split, parsing.listed("papers" if specs is None else specs))):
        group = GROUPS.get(spec.strip().lower()) if isinstance(spec, str) else None
        tests += group or [resolve_test(spec, folder)]
    if not tests:
        raise GpustatError("test is empty: name at least one. `gpustat list` shows them.")
    labelled: dict[str, LifetimeTest] = {}
    for test in tests:
        first = labelled.setdefault(test.label, test)
        if first.function is not test.function and ".py:" not in test.label:
            raise GpustatError(f"two different tests are called {test.label!r}: declare one with name=...")
    return list(labelled.values())


def _split(item: object) -> list[object]:
    """Commas separate names, as in odl,nbrul. After a colon they separate parameters."""
    names_only = isinstance(item, str) and ":" not in item and ".py" not in item
    return parsing.comma_separated(item, "test") if names_only else [item]


def resolve_test(spec: object, folder: Path = Path()) -> LifetimeTest:
    if isinstance(spec, LifetimeTest):
        return spec
    if not isinstance(spec, str):
        raise _undeclared(getattr(spec, "__name__", repr(spec)))
    spec = spec.strip()
    if in_file := re.fullmatch(r"(.+\.py)(?::([^:]*)(?::(.*))?)?", spec):
        test, text = _load(folder / Path(in_file[1]).expanduser(), in_file[2]), in_file[3] or ""
    else:
        name, _, text = spec.partition(":")
        test = TESTS[parsing.choice(name, "test", TESTS)]
    return replace(test(**parsing.parameters(text, test.name, list(test.parameters))), label=spec)


def _undeclared(name: str) -> GpustatError:
    return GpustatError(
        f"{name} is not a test: give a test's name, or declare a function with "
        "@gpustat.moment_test, @gpustat.pairwise_test or @gpustat.sorted_test."
    )


def _load(path: Path, name: str | None) -> LifetimeTest:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise GpustatError(f"cannot read the test file {path}: {error.strerror}.") from None
    module = ModuleType("gpustat_user_test")
    module.__file__ = str(path.resolve())
    vars(module)["__source_digest__"] = hashlib.sha256(source).hexdigest()
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # for the file's own helper modules
    # Registered only while it runs: a module that cannot be imported is sent to workers by value.
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise GpustatError(f"{path} failed to load: {type(error).__name__}: {error}") from error
    finally:
        sys.modules.pop(module.__name__, None)
    tests = {key: value for key, value in vars(module).items() if isinstance(value, LifetimeTest)}
    tests |= {test.name: test for test in tests.values()}
    if name in tests:
        return tests[name]
    if name and name in vars(module):
        raise _undeclared(f"{name} in {path}")
    if not name:
        raise GpustatError(
            f"name the test, as in {path}:NAME. The file declares: {', '.join(tests) or 'none'}."
        )
    raise unknown(f"test in {path}", name, tests)
