"""From what a user writes after --test to a test."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias, TypeVar

from gpustat import parsing, usercode
from gpustat.errors import GpustatError, NotApplicable, mistyped, unknown
from gpustat.notices import about_group, note
from gpustat.stats.builtin import (  # noqa: F401 (importing them declares their tests)
    ageing,
    characterisations,
    dispersion,
    distances,
    likelihood,
    spacings,
    transforms,
)
from gpustat.stats.builtin.common import SORTED_TESTS
from gpustat.stats.builtin.papers import PAPER_TESTS
from gpustat.stats.declare import LifetimeTest

TestSpec: TypeAlias = str | LifetimeTest
T = TypeVar("T")

# Scripts rely on the groups' members, and on the order of their rows.
_CLASSICAL = """
    hp-nbu hp-dmrl hp-nbue proschan-pyke deshpande klefsjo-ifr klefsjo-ifra kochar gini cox-oakes
    epps-pulley moran greenwood atkinson baringhaus-henze henze-meintanis ks cvm ad
""".split()
_RIVALS = """
    mrl-cvm mrl-ks klar henze gnedenko harris shapiro-wilk entropy weibull-lr ahsanullah rossberg lorenz
    pietra jackson frosini kimber-michael epstein wong-wong henze-meintanis-2 meintanis-cf patwardhan
""".split()

CLASSICAL_TESTS = [SORTED_TESTS[name] for name in _CLASSICAL]
# A test that is in neither list joins the rivals, at the end.
RIVAL_TESTS = [
    SORTED_TESTS[name] for name in dict.fromkeys([*_RIVALS, *SORTED_TESTS]) if name not in _CLASSICAL
]

TESTS: dict[str, LifetimeTest] = {test.name: test for test in (*PAPER_TESTS, *CLASSICAL_TESTS, *RIVAL_TESTS)}
_MEMBERS = {name: replace(test, in_group=True) for name, test in TESTS.items()}
GROUPS = {
    name: [_MEMBERS[test.name] for test in tests]
    for name, tests in (
        ("papers", PAPER_TESTS),
        ("classical", CLASSICAL_TESTS),
        ("rivals", RIVAL_TESTS),
        ("all", TESTS.values()),
    )
}
# What people may type for a test that has a short name here.
FULL_NAMES = {
    "anderson-darling": "ad",
    "cramer-von-mises": "cvm",
    "kolmogorov-smirnov": "ks",
    "lilliefors": "ks",
    "hollander-proschan": "hp-nbu",
}


def resolve_tests(specs: object, folder: Path = Path()) -> list[LifetimeTest]:
    """The tests named by `specs`; None means the five. Files are looked for in `folder`."""
    tests: list[LifetimeTest] = []
    for spec in parsing.specifications("papers" if specs is None else specs, folder):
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


def applicable(
    tests: Iterable[LifetimeTest], attempt: Callable[[LifetimeTest], T], group: str | None = None
) -> list[T]:
    """The result of `attempt` for each test. A member of a group that cannot apply is left out, with a note.

    `group` is that of the data, if it has several.
    """
    found, refusals = [], []
    for test in tests:
        try:
            found.append(attempt(test))
        except NotApplicable as refusal:
            if not test.in_group:
                raise
            refusals.append(refusal)
    if refusals and not found:
        raise refusals[0]
    note_skipped(refusals, group)
    return found


def note_skipped(refusals: Iterable[NotApplicable], group: str | None = None) -> None:
    """Notes which tests were skipped. It gives each cause once, without the advice that follows it."""
    alike: dict[str, list[str]] = {}
    for refusal in refusals:
        alike.setdefault(refusal.cause, []).append(refusal.label)
    for cause, (first, *others) in alike.items():
        likewise = f" Likewise {', '.join(others)}." if others else ""
        note(about_group(group, f"skipped: {first} {cause}.{likewise}"))


def shown_names(tests: Iterable[LifetimeTest]) -> dict[str, dict[str, str]]:
    """The part of a result's `meta` that has the `name=` and the `latex=` of a user's tests.

    The rows keep the label that the user wrote, such as mine.py:f, since programs select by that.
    """
    labels: dict[str, set[str]] = {}
    symbols = {}
    for test in tests:
        shown = test.label
        if test.latex:
            symbols[test.label] = test.latex
        if test.has_own_name and not test.built_in:
            shown = f"{test.name}:{parsing.spelled(test.given)}" if test.given else test.name
        labels.setdefault(shown, set()).add(test.label)
    # Two tests of one name could not be told apart by it.
    unique = {alike.pop(): shown for shown, alike in labels.items() if len(alike) == 1}
    names = {label: shown for label, shown in unique.items() if label != shown and shown != "combined"}
    return {key: found for key, found in (("test_names", names), ("test_symbols", symbols)) if found}


def resolve_test(spec: object, folder: Path = Path()) -> LifetimeTest:
    if isinstance(spec, LifetimeTest):
        # A user's function may read a variable that has changed, so no job reuses what another made of it.
        return spec if spec.built_in or spec.in_job else replace(spec, in_job=True)
    if not isinstance(spec, str):
        raise _undeclared(getattr(spec, "__name__", repr(spec)))
    spec = spec.strip()
    if reference := usercode.Reference.parse(spec, folder):
        return _as_written(resolve_test(_load(reference.path, reference.name)), reference.parameters, spec)
    name, _, text = spec.partition(":")
    key = name.strip().lower()
    if key not in TESTS:
        raise unknown("test", name, TESTS, meant=_meant(key))
    return _as_written(TESTS[key], text, spec)


def _meant(name: str) -> str | None:
    full_name = mistyped(name, list(FULL_NAMES))
    return mistyped(name, [*TESTS, *GROUPS]) or (FULL_NAMES[full_name] if full_name else None)


@lru_cache(maxsize=1024)
def _as_written(test: LifetimeTest, parameters: str, label: str) -> LifetimeTest:
    """A test with the parameters and the label that the user wrote.

    One spelling gives one object, so that a script's next call finds its traces and tables.
    """
    return replace(test(**parsing.parameters(parameters, test.name, list(test.parameters))), label=label)


def _undeclared(name: str) -> GpustatError:
    return GpustatError(
        f"{name} is not a test: give a test's name, or declare a function with "
        "@gpustat.moment_test, @gpustat.pairwise_test or @gpustat.sorted_test. For a function of one sample, "
        "use @gpustat.sorted_test(vectorized=False)."
    )


def _load(path: Path, name: str | None) -> LifetimeTest:
    names = usercode.load_file(path, "test")
    tests = {key: value for key, value in names.items() if isinstance(value, LifetimeTest)}
    tests |= {test.name: test for test in tests.values()}
    if name in tests:
        return tests[name]
    if name and name in names:
        raise _undeclared(f"{name} in {path}")
    if not name:
        raise GpustatError(
            f"name the test, as in {path}:NAME. The file declares: {', '.join(tests) or 'none'}."
        )
    raise unknown(f"test in {path}", name, tests)
