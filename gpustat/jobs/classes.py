"""Which ageing classes a distribution is in."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from gpustat import parsing, usercode
from gpustat.ageing.check import Checker
from gpustat.ageing.definitions import CLASSES
from gpustat.distributions.resolve import DistributionSpec, find_in_file, resolve_distributions
from gpustat.engine.progress import Progress
from gpustat.errors import GpustatError
from gpustat.fields import ClassRow
from gpustat.jobs.run import job, plain_meta
from gpustat.results import ClassesResult

ClassSpec: TypeAlias = str | Callable[..., Any]


@job
def classes(
    alt: DistributionSpec | Iterable[DistributionSpec],
    ageing_class: ClassSpec | Iterable[ClassSpec] | None = None,
    *,
    progress: bool = False,
) -> ClassesResult:
    """Check which ageing classes each distribution is in.

    Parameters
    ----------
    alt : str, distribution, callable, or a list of them
        As for `power`, but not a sampler, which has no distribution function.

    Returns
    -------
    ClassesResult
        A row for each alt and class. `holds` is "yes"; "dual" if the reverse inequality holds; "both"; "no";
        or None if the class does not apply, with a `reason`. Where the inequality fails, `fails_at` is a
        point, and `excess` is by how much. `last_age` and `last_survival` say how far the check went.

    Raises
    ------
    GpustatError
        If a class is not known, or if `alt` is a sampler.

    See Also
    --------
    departure : Whether a test can detect the distribution.

    Notes
    -----
    Each class's inequality is checked on a grid. A grid can refute a class, but never prove one. A
    refutation always exceeds the rounding error.

    Examples
    --------
    >>> classes("weibull:2", ["IFR", "NRBU"])["holds"].tolist()
    ['yes', 'no']
    >>> def nbue(life, t):
    ...     return life.renewal(t) <= life.survival(t)
    >>> classes("weibull:0.5", nbue)["holds"]
    'dual'
    """
    definitions = _resolve_classes(ageing_class)
    distributions = resolve_distributions(alt)
    hazards = [distribution.known_hazard() for distribution in distributions]
    rows: list[ClassRow] = []
    with Progress(progress).stage("checking classes", len(distributions)) as advance:
        for distribution, hazard in zip(distributions, hazards, strict=True):
            checker = Checker(hazard)
            rows += [_row(distribution.label, name, own, checker) for name, own in definitions.items()]
            advance(1)
    return ClassesResult("classes", rows, plain_meta())


def _row(alt: str, name: str, definition: Callable[..., Any], checker: Checker) -> ClassRow:
    holds, example, reason = checker.check(name, definition)
    return {
        "alt": alt,
        "class": name,
        "holds": holds,
        "fails_at": parsing.spelled(example.point) if example else None,
        "smaller_side": example.smaller if example else None,
        "larger_side": example.larger if example else None,
        "excess": example.smaller - example.larger if example else None,
        "reason": reason,
        "last_age": float(checker.ages[-1]),
        "last_survival": checker.last_survival,
    }


def _resolve_classes(specs: object) -> dict[str, Callable[..., Any]]:
    """The definitions that the user's `ageing_class` asks for, by the name that their rows will have."""
    definitions: dict[str, Callable[..., Any]] = {}
    for spec in parsing.specifications("all" if specs is None else specs, Path()):
        if callable(spec):
            name = getattr(spec, "__name__", "class")
            while name in definitions:  # two lambdas, say
                name += "'"
            definitions[name] = spec
        elif not isinstance(spec, str):
            raise GpustatError(f"a class is a name such as NBU, or a function, not {spec!r}.")
        elif reference := usercode.Reference.parse(spec.strip(), Path()):
            definitions[spec.strip()] = _from_file(reference, spec)
        elif (name := parsing.choice(spec, "class", [*map(str.lower, CLASSES), "all"]).upper()) == "ALL":
            definitions |= CLASSES
        else:
            definitions[name] = CLASSES[name]
    if not definitions:
        raise GpustatError("no class is named: give at least one, as in NBU.")
    return definitions


def _from_file(reference: usercode.Reference, label: str) -> Callable[..., Any]:
    function = find_in_file(reference, "class")
    if not callable(function):
        raise GpustatError(f"{label} is no function, so it cannot define a class.")
    values = parsing.parameters(reference.parameters, label, list(usercode.numeric_defaults(function)))
    return partial(function, **usercode.as_arguments(function, values))
