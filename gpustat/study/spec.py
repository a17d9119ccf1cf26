"""Read a study file into checked cells. Every error names its key."""

from __future__ import annotations

import hashlib
import itertools
import os
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, TypeAlias

from gpustat import parsing
from gpustat.errors import GpustatError, unknown
from gpustat.jobs import grids
from gpustat.jobs.cells import Cell, CriticalCell
from gpustat.jobs.common import parse_seed
from gpustat.laws.censoring import parse_censoring
from gpustat.laws.sampling import STREAM_VERSION
from gpustat.stats.declare import LifetimeTest
from gpustat.stats.registry import resolve_tests
from gpustat.stats.statistic import ESTIMATORS, FORMS, METHODS, Statistic, parse_alternative
from gpustat.study.fingerprint import fingerprint

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

EXAMPLES = Path(__file__).parent / "examples"
DEFAULT_REPS = 100_000
_SHARED_KEYS = ("test", "parameters", "n", "form", "estimator", "censoring", "method", "alternative", "reps")
KEYS = {"critical_values": (*_SHARED_KEYS, "levels"), "power": (*_SHARED_KEYS, "alt", "alpha")}


@dataclass(frozen=True)
class Study:
    title: str
    seed: int | None
    reps: int
    cells: list[Cell]
    warnings: list[str]
    definition: Mapping[str, Any]

    def keyed_cells(self, seed: int) -> dict[str, Cell]:
        """Each distinct cell under a name that changes with anything that its row depends on."""
        keyed: dict[str, Cell] = {}
        for cell in self.cells:
            identity = statistic_key(cell.statistic), cell.sampling.key, cell.reps, *cell.describe().values()
            keyed.setdefault(digest(seed, *identity), cell)
        return keyed


def digest(seed: int, *parts: object) -> str:
    return hashlib.sha256(repr((STREAM_VERSION, seed, *parts)).encode()).hexdigest()[:24]


@lru_cache(maxsize=4096)
def statistic_key(statistic: Statistic | None) -> str:
    if statistic is None:
        return "sample"
    test = statistic.test
    return f"{test.spec} {fingerprint(test)} {statistic.form} {statistic.estimator} {statistic.method}"


def kind_of(cell: Cell) -> str:
    return "critical_values" if isinstance(cell, CriticalCell) else "power"


def example_text(name: str) -> str:
    names = sorted(path.stem for path in EXAMPLES.glob("*.toml"))
    return (EXAMPLES / f"{parsing.choice(name, 'example', names)}.toml").read_text()


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except GpustatError as error:
        raise GpustatError(f"{place}: {error}") from error.__cause__


def load_study(source: Source, *, seed: object = None, reps: object = None) -> Study:
    """`seed` and `reps` overrule those at the top of the file."""
    overrides = {key: value for key, value in (("seed", seed), ("reps", reps)) if value is not None}
    if isinstance(source, Mapping):
        return _study({**source, **overrides}, Path(), "study")
    path = Path(source)
    with _at(str(path)):
        try:
            definition = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        except OSError as error:
            raise GpustatError(f"cannot read it: {error.strerror}.") from None
        except UnicodeError:
            raise GpustatError("it is not UTF-8 text: save it as such.") from None
        except tomllib.TOMLDecodeError as error:
            raise GpustatError(f"it is not valid TOML: {error}.") from None
        return _study({**definition, **overrides}, path.parent, path.stem)


def _study(definition: Mapping[str, Any], folder: Path, title: str) -> Study:
    _check_keys(definition, ("title", "seed", "reps", *KEYS))
    seed = parse_seed(definition["seed"]) if "seed" in definition else None
    reps = parsing.replications(definition.get("reps", DEFAULT_REPS))
    # One object for each test in the whole file, so that its tables share their simulations.
    find_tests, with_parameters = cache(partial(resolve_tests, folder=folder)), cache(_with_parameters)
    cells: list[Cell] = []
    warnings: list[str] = []
    for kind in (key for key in definition if key in KEYS):
        for number, table in enumerate(parsing.listed(definition[kind]), 1):
            with _at(f"[[{kind}]] number {number}"):
                if not isinstance(table, Mapping):
                    raise GpustatError(f"{kind} must be tables, each headed [[{kind}]].")
                found = _Table(kind, table, find_tests, with_parameters).cells(reps, len(cells))
                with _at("keys 'test', 'n' and 'reps'"):
                    warnings += grids.check_cells(found)
            cells += found
    if not cells:
        raise GpustatError("there is nothing to run: add a [[critical_values]] or [[power]] table.")
    return Study(
        str(definition.get("title", title)), seed, reps, cells, list(dict.fromkeys(warnings)), definition
    )


def _check_keys(table: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for key in table:
        if key not in known:
            raise unknown("key", key, known)


def _with_parameters(test: LifetimeTest, values: tuple[tuple[str, float], ...]) -> LifetimeTest:
    return test(**dict(values)) if values else test


@dataclass
class _Table:
    kind: str
    table: Mapping[str, Any]
    find_tests: Callable[[Any], list[LifetimeTest]]
    with_parameters: Callable[[LifetimeTest, tuple[tuple[str, float], ...]], LifetimeTest]

    def read(self, key: str, parse: Callable[[Any], Any], default: Any = None) -> Any:
        if key not in self.table and default is None:
            raise GpustatError(f"the key {key!r} is missing.")
        with _at(f"key {key!r}"):
            value = self.table.get(key, default)
            if isinstance(value, Mapping) != (key == "parameters") or (isinstance(value, list) and not value):
                raise GpustatError(
                    "give a table, as in {s = [1, 2]}."
                    if key == "parameters"
                    else "give one value or a list of them."
                )
            return parse(value)

    def axis(self, key: str, parse: Callable[[Any], Any], default: Any) -> list[Any]:
        values: list[Any] = self.read(
            key, lambda found: [parse(value) for value in parsing.listed(found)], default
        )
        return values

    def cells(self, reps: int, earlier: int) -> list[Cell]:
        _check_keys(self.table, KEYS[self.kind])
        named = self.read("test", self._tests)
        tests = self.read("parameters", partial(self._parameter_grid, named), {})
        sizes = self.read("n", parsing.sample_sizes)
        if self.kind == "power":
            laws = self.read("alt", grids.resolve_laws)
            levels = self.read("alpha", partial(parsing.probabilities, what="alpha"), 0.05)
        else:
            laws = [None]
            levels = self.read("levels", partial(parsing.probabilities, what="a level"), grids.DEFAULT_LEVELS)
        axes = (
            self.axis("form", lambda value: parsing.choice(value, "form", FORMS), "invariant"),
            self.axis("estimator", lambda value: parsing.choice(value, "estimator", ESTIMATORS), "v"),
            self.axis("censoring", parse_censoring, "none"),
            self.axis("method", lambda v: parsing.choice(v, "method", METHODS), None)
            if "method" in self.table
            else [None],
            self.axis("alternative", parse_alternative, "ageing"),
            self.axis("reps", parsing.replications, reps),
        )
        combinations = list(itertools.product(*axes))
        grids.check_cell_count(
            earlier + len(combinations) * len(tests) * len(laws) * len(sizes) * len(levels)
        )
        cells: list[Cell] = []
        for form, estimator, censoring, method, alternative, count in combinations:
            with _at("keys 'test', 'form', 'estimator' and 'method'"):
                statistics = grids.choose_statistics(tests, form, estimator, method, censoring)
            with _at("keys 'n' and 'censoring'" if censoring else "keys 'n' and 'alt'"):
                if self.kind == "power":
                    cells += grids.power_cells(statistics, laws, sizes, levels, censoring, alternative, count)
                else:
                    cells += grids.critical_cells(statistics, sizes, levels, censoring, alternative, count)
        return cells

    def _tests(self, value: Any) -> list[LifetimeTest]:
        specs = [
            spec if isinstance(spec, str | LifetimeTest) else repr(spec) for spec in parsing.listed(value)
        ]
        return resolve_tests([test for spec in specs for test in self.find_tests(spec)])

    def _parameter_grid(self, tests: list[LifetimeTest], grid: Mapping[str, Any]) -> list[LifetimeTest]:
        """Each test at every combination of the listed parameters that it has."""
        _check_keys(grid, tuple(dict.fromkeys(name for test in tests for name in test.parameters)))
        axes = {
            name: [(name, parsing.number(v, name)) for v in parsing.comma_separated(grid[name], name)]
            for name in grid
        }
        return [
            self.with_parameters(test, values)
            for test in tests
            for values in itertools.product(*(axes[name] for name in test.parameters if name in axes))
        ]
