"""Read a study file into checked cells. Every error names its key."""

from __future__ import annotations

import itertools
import os
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, get_args

from gpustat import parsing
from gpustat.distributions.censoring import parse_censoring
from gpustat.distributions.resolve import resolve_distributions, resolve_nulls
from gpustat.engine.progress import Progress
from gpustat.errors import GpustatError, unknown
from gpustat.files import note_input
from gpustat.jobs.run import RunOptions, parse_seed, parse_stream
from gpustat.notices import Notices
from gpustat.options import ESTIMATORS, FORMS, METHODS, EfficiencyKind
from gpustat.planning import grids
from gpustat.planning.cells import Cell
from gpustat.planning.known_nulls import parse_null_source
from gpustat.planning.levels import DEFAULT_LEVELS, parse_levels
from gpustat.stats.declare import LifetimeTest
from gpustat.stats.registry import resolve_tests
from gpustat.stats.statistic import Variant, parse_alternative

if TYPE_CHECKING:
    from gpustat.jobs.efficiency import EfficiencyTable

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

EXAMPLES = Path(__file__).parent / "examples"
DEFAULT_REPS = 100_000
_SHARED_KEYS = (
    "test",
    "parameters",
    "n",
    "null",
    "form",
    "estimator",
    "censoring",
    "method",
    "alternative",
    "reps",
)
KEYS = {
    "critical_values": (*_SHARED_KEYS, "levels", "alpha", "approx", "exact"),
    "power": (*_SHARED_KEYS, "alt", "alpha", "approx"),
    "efficiency": ("test", "parameters", "alt", "form", "kind", "reference"),
}


@dataclass
class Study:
    """A study file that has been read and checked: its settings and its cells."""

    title: str
    seed: int | None
    stream: int
    reps: int
    definition: Mapping[str, Any]
    cells: list[Cell] = field(default_factory=list)
    # Each with the number of cells that come before it in the file.
    efficiencies: list[tuple[int, EfficiencyTable]] = field(default_factory=list)
    notices: Notices = field(default_factory=Notices)  # about its definition, so its folder keeps them

    def continues(self, origin: tuple[int, int], folder: Path) -> int:
        """The seed of a folder's results, if the study allows it and their stream."""
        seed, stream = origin
        if stream != self.stream:
            raise GpustatError(
                f"{folder} was made with random stream version {stream}, not {self.stream}: set stream = "
                f"{stream}, or choose another --out."
            )
        if self.seed not in (None, seed):
            raise GpustatError(
                f"{folder} holds results for seed {seed}, not {self.seed}: restore the seed, or choose "
                "another --out."
            )
        return seed


def example_text(name: str) -> str:
    names = sorted(path.stem for path in EXAMPLES.glob("*.toml"))
    return (EXAMPLES / f"{parsing.choice(name, 'example', names)}.toml").read_text(encoding="utf-8")


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except GpustatError as error:
        raise GpustatError(f"{place}: {error}") from error.__cause__


def load_study(source: Source, reps: object, run: RunOptions) -> Study:
    """Reads and checks a study.

    `reps`, and the seed and stream of `run`, overrule those at the top of the file.
    """
    given = {"seed": run.given_seed(), "stream": run.stream, "reps": reps}
    overrides = {key: value for key, value in given.items() if value is not None}
    if isinstance(source, Mapping):
        return _study({**source, **overrides}, Path(), "study", Progress(run.progress))
    if not isinstance(source, str | os.PathLike):
        raise GpustatError(f"a study is the path of a TOML file, or a dict, not a {type(source).__name__}.")
    note_input(path := Path(source))
    with _at(str(path)):
        return _study({**_read_toml(path), **overrides}, path.parent, path.stem, Progress(run.progress))


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise GpustatError(f"cannot read it: {error.strerror}.") from None
    if data.isascii() and b"\0" not in data:
        text = data.decode()
    else:
        from gpustat.reading.formats.source import decode

        with _at("it is not TOML"):
            text = decode(data, None)[0]
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        raise GpustatError(f"it is not valid TOML: {error}.") from None


def _study(definition: Mapping[str, Any], folder: Path, title: str, progress: Progress) -> Study:
    _check_keys(definition, ("title", "seed", "stream", "reps", *KEYS))
    study = Study(
        str(definition.get("title", title)),
        parse_seed(definition["seed"]) if "seed" in definition else None,
        parse_stream(definition.get("stream", 1)),
        parsing.replications(definition.get("reps", DEFAULT_REPS)),
        definition,
    )
    # One object for each test in the whole file, so that its tables share their simulations.
    find_tests, with_parameters = cache(partial(resolve_tests, folder=folder)), cache(_with_parameters)
    for kind in (key for key in definition if key in KEYS):
        for number, table in enumerate(parsing.listed(definition[kind]), 1):
            with _at(f"[[{kind}]] number {number}"), study.notices.listening():
                if not isinstance(table, Mapping):
                    raise GpustatError(f"{kind} must be tables, each headed [[{kind}]].")
                _check_keys(table, KEYS[kind])
                section = _Section(kind, table, folder, find_tests, with_parameters)
                if kind == "efficiency":
                    section.add_efficiencies(study)
                else:
                    section.add_cells(study, progress)
    if not study.cells and not study.efficiencies:
        raise GpustatError(
            "there is nothing to run: add a [[critical_values]], [[power]] or [[efficiency]] table."
        )
    return study


def _check_keys(table: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for key in table:
        if key not in known:
            raise unknown("key", key, known)


def _with_parameters(test: LifetimeTest, values: tuple[tuple[str, float], ...]) -> LifetimeTest:
    return test(**dict(values)) if values else test


@dataclass
class _Section:
    """One [[table]] of a study file, while it is being read."""

    kind: str
    table: Mapping[str, Any]
    folder: Path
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
        if key not in self.table and default is None:
            return [None]
        values: list[Any] = self.read(
            key, lambda found: [parse(value) for value in parsing.listed(found)], default
        )
        return values

    def choices(self, key: str, known: tuple[str, ...], default: str | None) -> list[Any]:
        return self.axis(key, lambda value: parsing.choice(value, key, known), default)

    def tests(self) -> list[LifetimeTest]:
        tests: list[LifetimeTest] = self.read(
            "parameters", partial(self._parameter_grid, self.read("test", self._named)), {}
        )
        return tests

    def add_efficiencies(self, study: Study) -> None:
        from gpustat.jobs.efficiency import DEFAULT_FAMILIES, EfficiencyTable

        tests, alt = self.tests(), self.read("alt", lambda value: value, DEFAULT_FAMILIES)
        kinds = self.choices("kind", get_args(EfficiencyKind), "pitman")
        for form, kind in itertools.product(self.choices("form", FORMS, "invariant"), kinds):
            with _at("keys 'test', 'alt' and 'reference'"):
                table = EfficiencyTable.of(tests, alt, form, self.table.get("reference"), kind, self.folder)
            study.efficiencies.append((len(study.cells), table))

    def add_cells(self, study: Study, progress: Progress) -> None:
        tests, schemes = (
            self.tests(),
            self.axis("censoring", partial(parse_censoring, folder=self.folder), "none"),
        )
        own_sizes = "n" not in self.table and all(scheme and scheme.fixed_size for scheme in schemes)
        sizes = None if own_sizes else self.read("n", parsing.sample_sizes)
        if self.kind == "power":
            distributions = self.read("alt", partial(resolve_distributions, folder=self.folder))
            levels = self.read("alpha", partial(parsing.probabilities, what="alpha"), 0.05)
        else:
            distributions = [None]
            if "alpha" in self.table:
                levels = self.read("alpha", partial(parse_levels, self.table.get("levels")))
            else:
                levels = self.read("levels", partial(parse_levels, alpha=None), DEFAULT_LEVELS)
        nulls = (
            self.read("null", partial(resolve_nulls, folder=self.folder)) if "null" in self.table else [None]
        )
        axes = (
            nulls,
            self.choices("form", FORMS, "invariant"),
            self.choices("estimator", ESTIMATORS, "v"),
            schemes,
            self.choices("method", METHODS, None),
            self.axis("alternative", parse_alternative, "ageing"),
            self.axis("reps", parsing.replications, study.reps),
            self.axis("approx", partial(parse_null_source, exact=self.table.get("exact")), "none"),
        )
        combinations = list(itertools.product(*axes))
        grids.check_cell_count(
            len(study.cells)
            + len(combinations) * len(tests) * len(distributions) * len(sizes or [0]) * len(levels)
        )
        with progress.stage("checking the study", len(combinations)) as advance:
            for null, form, estimator, scheme, method, alternative, reps, source in combinations:
                variant = Variant(form, estimator, method, alternative)
                with _at("keys 'test', 'form', 'estimator' and 'method'"):
                    grid = grids.Grid.of(tests, scheme, reps, variant, study.stream, source)
                with _at("key 'null'"):
                    grid = grid.under(null)
                with _at(f"keys 'test', 'n' and {'censoring' if scheme else 'alt'!r}"):
                    own = grid.sizes(sizes, "")
                    cells = (
                        grid.power_cells(distributions, own, levels)
                        if self.kind == "power"
                        else grid.critical_cells(own, levels)
                    )
                with _at("keys 'test', 'n' and 'reps'"):
                    grids.check_cells(cells)
                study.cells += cells
                advance(1)

    def _named(self, value: Any) -> list[LifetimeTest]:
        specs = [
            spec if isinstance(spec, str | LifetimeTest) else repr(spec) for spec in parsing.listed(value)
        ]
        return resolve_tests([test for spec in specs for test in self.find_tests(spec)])

    def _parameter_grid(self, tests: list[LifetimeTest], grid: Mapping[str, Any]) -> list[LifetimeTest]:
        """A copy of each test for every combination of the listed parameters that it has."""
        _check_keys(grid, tuple(dict.fromkeys(name for test in tests for name in test.parameters)))
        axes = {name: [(name, value) for value in _numbers(name, grid[name])] for name in grid}
        return [
            self.with_parameters(test, values)
            for test in tests
            for values in itertools.product(*(axes[name] for name in test.parameters if name in axes))
        ]


def _numbers(name: str, listed: Any) -> Iterator[float]:
    for item in parsing.comma_separated(listed, name):
        texts = parsing.expand_ranges(f":{item}") if isinstance(item, str) else None
        yield from (
            parsing.number(value, name) for value in ([text[1:] for text in texts] if texts else [item])
        )
